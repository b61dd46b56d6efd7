"""Scripts, job files, checkpoints and pickles of a release keep working. `pin.py` stored them."""

import json
import pickle
import shutil

import h5py
import numpy as np
import pytest

import hpcseis
from hpcseis.commands.status import job_status
from tests.release.pin import STORED, interface, public_values
from tests.support.jobs import misfit, read_segy

RELEASES = sorted(path.stem for path in STORED.glob("release-*.json"))


@pytest.fixture(params=RELEASES)
def promised(request):
    return json.loads((STORED / f"{request.param}.json").read_text())


@pytest.fixture(params=RELEASES)
def stored(request, tmp_path):
    shutil.unpack_archive(STORED / f"{request.param}.tar.xz", tmp_path)
    return tmp_path


def test_calls_keep_their_arguments(promised):
    today = interface()["calls"]
    for name, arguments in promised["calls"].items():
        by_place = [each for each in arguments if each[1].startswith("POSITIONAL")]
        assert today[name][: len(by_place)] == by_place, name
        assert [each for each in arguments if each not in today[name]] == [], name
        added = [each for each in today[name] if each not in arguments]
        assert all(default is not None or kind.startswith("VAR") for _, kind, default in added), name


@pytest.mark.parametrize("part", ["members", "flags"])
def test_names_stay(promised, part):
    today = interface()[part]
    assert {name: set(words) - set(today[name]) for name, words in promised[part].items()} == {
        name: set() for name in promised[part]
    }


def test_job_keys_keep_their_defaults_and_no_new_one_is_required(promised):
    today = interface()["keys"]
    for name, keys in promised["keys"].items():
        for key, default in keys.items():
            assert key in today[name] and default in (today[name][key], "required"), f"{name}.{key}"
        assert all(keys.get(key) == default for key, default in today[name].items() if default == "required")


def contents(path):
    """The numbers of a result, by name."""
    if path.suffix == ".sgy":
        return {"samples": read_segy(path)}
    if path.suffix == ".csv":
        table = np.genfromtxt(path, delimiter=",", skip_header=1, names=True)
        return {name: table[name] for name in table.dtype.names[1:]}
    with h5py.File(path) as file:
        names = []
        file.visit(names.append)
        return {name: file[name][()] for name in names if isinstance(file[name], h5py.Dataset)}


@pytest.mark.parametrize("name", ["statics", "interferometry", "adaptive"])
def test_a_job_that_was_stopped_inside_a_step_goes_on(stored, name, run):
    job = stored / name / "job.toml"
    assert job_status(job)["state"] == "stopped" and 0 < job_status(job)["done"] < 1
    checkpoints = stored / name / "out/checkpoints"
    finished = {path: path.read_bytes() for path in checkpoints.glob("*/*.layout.record.h5")}
    said = run(job)
    assert "read: taken from its checkpoint" in said
    assert "warning: checkpoint" not in said and "redone" not in said and "have changed" not in said
    assert finished and all(path.read_bytes() == before for path, before in finished.items())
    for wanted in (stored / name / "unbroken").iterdir():
        found = contents(stored / name / "out" / wanted.name)
        for key, values in contents(wanted).items():
            assert np.linalg.norm(found[key] - values) <= 1e-3 * np.linalg.norm(values), (wanted.name, key)


def test_pickled_values_open_whole_and_still_work(stored):
    old, new = pickle.loads((stored / "values.pickle").read_bytes()), public_values()
    assert {name: type(value) for name, value in old.items()} == {name: type(new[name]) for name in old}
    assert (old["canvas"], old["error"].cause) == (new["canvas"], "a cause")
    traces, model = old["traces"], old["model"]
    np.testing.assert_array_equal(traces[:5].live().samples, new["traces"].samples[:5])
    assert misfit(old["statics"].apply(traces).samples, new["statics"].apply(traces).samples) < 1e-3
    assert misfit(old["corrected"].traces.samples, new["corrected"].traces.samples) < 1e-3
    assert old["corrected"].functions.passes[0].table.take("filter", np.arange(1)).size
    assert misfit(old["adaptive"].image, new["adaptive"].image) < 0.03
    assert misfit(hpcseis.migrate(traces, old["canvas"], model), old["adaptive"].pilot) < 0.03
    assert misfit(hpcseis.nmo(traces, old["picked"])[0], hpcseis.nmo(traces, model)[0]) < 0.3


def test_work_whose_method_has_changed_is_redone_with_a_note(stored, run):
    said = run(stored / "muted/job.toml")
    assert "1. gain: taken from its checkpoint" in said and "4. stack: started" in said
    assert "note: 2. mute and the steps that depend on it are redone" in said and "survive" in said
    run(stored / "muted/job.toml", "output.directory=anew")
    old, redone, anew = (
        read_segy(stored / "muted" / name / "stack.sgy") for name in ("unbroken", "out", "anew")
    )
    assert misfit(redone, anew) < 1e-6 and misfit(redone, old) > 1e-3
