"""`hpcseis synth`, as a user runs it."""

import resource
import signal
import subprocess
import time

import numpy as np
import pytest
import segyio

from hpcseis.commands.synth_settings import read_design
from hpcseis.errors import InputError
from hpcseis.formats.input.dataset import read_survey
from hpcseis.formats.input.options import InputOptions
from hpcseis.synthetic.design import SurveyDesign
from hpcseis.synthetic.survey import SyntheticSurvey
from tests.support.jobs import command, hpcseis, read_segy

SETTINGS = ["size=[200, 80]", "source_spacing=80", "noise=0.1", "ground_roll=5", "statics=0.002", "units=ft"]
FLAGS = ["--preset", "patch", *(word for setting in SETTINGS for word in ("--set", setting))]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.name != "run.log"}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("synth") / "a survey"
    hpcseis("synth", folder, *FLAGS, "--clean", "--truth")
    return folder


def test_files_hold_the_modelled_survey(made):
    design = read_design("patch", SETTINGS)
    survey = SyntheticSurvey(design)
    traces = survey.traces()
    assert set(contents(made)) == {"shots.sgy", "clean.sgy", "truth.sgy", "velocity.txt", "migrate.toml"}
    np.testing.assert_array_equal(read_segy(made / "shots.sgy"), traces.samples)
    np.testing.assert_array_equal(
        read_segy(made / "clean.sgy"), SyntheticSurvey(design.clean()).traces().samples
    )
    np.testing.assert_array_equal(
        segyio.tools.cube(str(made / "truth.sgy")).reshape(-1, 176), survey.true_image()
    )

    dataset, geometry = read_survey(InputOptions(files=[made / "shots.sgy"]))
    headers = dataset.headers(0, dataset.traces)
    assert (geometry.dimensions, geometry.units, dataset.notes) == (3, "ft", [])
    for name in ("sx", "sy", "gx", "gy"):
        np.testing.assert_allclose(headers[name], traces.headers[name], rtol=0, atol=1e-6)


@pytest.mark.parametrize("ranks", [2, 3])
def test_files_are_the_same_on_any_ranks_even_more_than_shots(made, tmp_path, ranks):
    output = hpcseis("synth", tmp_path, *FLAGS, "--clean", "--truth", "-n", ranks).stdout
    assert output.count("2 shots") == 1
    assert contents(tmp_path) == contents(made)


def test_a_new_survey_leaves_no_truth_of_the_old_one(made, tmp_path):
    for name, data in contents(made).items():
        (tmp_path / name).write_bytes(data)
    hpcseis("synth", tmp_path, *FLAGS, "--set", "seed=2")
    assert set(contents(tmp_path)) == {"shots.sgy", "velocity.txt", "migrate.toml"}
    assert contents(tmp_path)["shots.sgy"][3600:] != contents(made)["shots.sgy"][3600:]


def test_someone_elses_shots_are_not_replaced(tmp_path):
    (tmp_path / "shots.sgy").write_bytes(b"field data")
    message = hpcseis("synth", tmp_path, "-n", 2, expect=2).stderr
    assert message.count("error:") == 1 and "shots.sgy" in message
    assert contents(tmp_path) == {"shots.sgy": b"field data"}


def test_a_failed_write_leaves_nothing(tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000_000, 100_000_000))

    words = command("synth", tmp_path, "--preset", "field", "--set", "size=[1200, 1200]")
    done = subprocess.run(words, capture_output=True, text=True, preexec_fn=limit, timeout=200)
    assert done.returncode == 1 and "disk is full" in done.stderr
    assert not contents(tmp_path)


def test_a_survey_larger_than_the_disk_is_refused_at_once(tmp_path):
    large = ["size=[1e7, 0]", "patch=[50000, 1]", "samples=2000"]
    message = hpcseis("synth", tmp_path, *(f"--set={setting}" for setting in large), expect=2).stderr
    assert "MB are free" in message
    assert not contents(tmp_path)


def test_a_stop_keeps_the_earlier_survey(made, tmp_path):
    for name, data in contents(made).items():
        (tmp_path / name).write_bytes(data)
    words = command("synth", tmp_path, "--preset", "field", "--set", "size=[1200, 1200]", "-n", 2)
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and not any(tmp_path.glob(".velocity.txt.*.part")):
            time.sleep(0.01)
        process.send_signal(signal.SIGTERM)
        assert "no file was changed" in process.communicate(timeout=200)[1]
    assert process.returncode == 1
    assert contents(tmp_path) == contents(made)


@pytest.mark.parametrize(
    ("preset", "setting", "words"),
    [
        ("lines", "noise=1", "use one of: line"),
        ("line", "noise", "KEY=VALUE"),
        ("line", "noize=1", "did you mean `noise`"),
        ("line", "noise=-1", "greater than or equal to 0"),
        ("line", "noise=much", "valid number"),
        ("line", "reflectors=[{time=0.3, dips=2}]", "unknown key `dips`"),
        ("line", "frequency=200", "Nyquist.*\nFix: lower frequency"),
    ],
)
def test_wrong_settings_say_cause_and_fix(preset, setting, words):
    with pytest.raises(InputError, match=words):
        read_design(preset, [setting])


def test_list_names_every_key():
    listing = hpcseis("synth", "--list").stdout
    assert all(f"\n  {key}  (" in listing for key in SurveyDesign.model_fields)
