"""`hpcseis scan` and `hpcseis init`."""

import json
import tomllib

import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d

from hpcseis.commands import scan
from hpcseis.commands.init.first_job import write_first_job
from hpcseis.errors import InputError
from hpcseis.job.job import Job
from hpcseis.survey.axis import TimeAxis
from tests.formats.field_files import grid, line, noise, on_map, pick, segy, shooting, su
from tests.support.jobs import hpcseis, read_segy


def facts(*files, settings=()):
    return scan.InputScan.of(scan.input_options(scan.input_table(files, settings))).facts()


def reflections(traces, peak_hz, axis):
    hertz = np.fft.rfftfreq(axis.samples, axis.interval) / peak_hz
    return np.fft.irfft(np.fft.rfft(noise(traces, axis.samples)) * hertz**2 * np.exp(-(hertz**2)))


def test_scan_in_words_and_as_json(tmp_path):
    samples = reflections(48, 30, TimeAxis(0.002, 500))
    samples[3], samples[5, 100], samples[9, 9] = 0, 1e4, np.nan
    path = segy(tmp_path / "a\x1b[2J\n.sgy", samples, line() | {"scalar": 1, "delay": -20, "ns": 7})
    found = json.loads(hpcseis("scan", path, "--json").stdout)
    assert [found[key] for key in ("traces", "samples", "interval_s", "delay_s")] == [48, 500, 0.002, -0.02]
    assert found["geometry"]["fold"] == {"mean": 48 / 18, "max": 4, "estimated": False}
    assert found["geometry"]["azimuth"] == pytest.approx(60, abs=0.01)
    assert found["band_hz"]["peak"] == pytest.approx(30, rel=0.15)
    assert found["offsets"]["max"] == pytest.approx(262.5, abs=0.02)
    text = scan.in_words(found)
    assert "Fix: set input.coordinate_scale" in text and "1 all zero, 1 not finite, 1 spiked" in text
    assert "a\\x1b[2J\\n.sgy" in text


def test_scan_never_assumes_an_interval(tmp_path):
    path = su(tmp_path / "a.su", noise(4), {"dt": 0})
    found = facts(path)
    assert found["interval_s"] is found["band_hz"] is None and "input.interval" in scan.in_words(found)
    assert facts(path, settings=["input.interval=0.001", "headers.offset=115"])["interval_s"] == 0.001
    with pytest.raises(InputError, match=r"input\.interval"):
        write_first_job([path], [], tmp_path / "job.toml", replace=False)
    for setting, message in (
        ("intervall=1", r"input\.interval="),
        ("interval=-1", "seconds"),
        ("interval=true", "true is not a number"),
    ):
        with pytest.raises(InputError, match=message):
            facts(path, settings=[setting])


@pytest.mark.parametrize("lines", [[0], 200 * np.arange(5)], ids=["2D", "3D"])
def test_the_fold_estimate_of_large_surveys(tmp_path, monkeypatch, lines):
    sources = grid(20 + 160 * np.arange(10), [0] if len(lines) == 1 else 25 + 50 * np.arange(16))
    words = shooting(on_map(sources), on_map(grid(40 * np.arange(40), lines)))
    path = segy(tmp_path / "a.sgy", noise(len(words["sx"]), 1), words)
    counted = facts(path)["geometry"]["fold"]
    monkeypatch.setattr(scan, "_COUNTED_TRACES", 0)
    assert facts(path)["geometry"]["fold"] == pytest.approx(counted | {"estimated": True}, rel=0.25)


def test_init_names_many_files_by_a_pattern_and_keeps_settings(tmp_path):
    folder = tmp_path / 'Süd "[1]"\n\\'
    folder.mkdir()
    words = line(11)
    paths = [segy(folder / f"s{i}.sgy", noise(12), pick(words, words["record"] == i)) for i in range(1, 12)]
    settings = ["units=ft", "input.headers.cdp=0", "exclude_shots=[2, '4-5']"]
    write_first_job(paths, settings, tmp_path / "jobs/first.toml", replace=False)
    job = Job.read(tmp_path / "jobs/first.toml")
    assert job.document.tables["input"]["files"] == [f"../{folder.name}/s*.sgy"]
    assert [path.resolve() for path in job.input.paths()] == paths
    assert (job.input.units, job.input.exclude_shots, job.input.places()["cdp"].byte) == ("ft", [2, "4-5"], 0)
    assert job.steps[-1][0] == "migrate"
    write_first_job(paths[:5], [], tmp_path / "five.toml", replace=False)
    assert Job.read(tmp_path / "five.toml").input.paths() == paths[:5]


def test_init_keeps_a_header_map_without_a_suffix_a_file(tmp_path):
    path, header_map = segy(tmp_path / "a.sgy", noise(48), line()), tmp_path / "standard"
    header_map.write_text("cdp = 25")
    write_first_job([path], [f"header_map={header_map}"], tmp_path / "job.toml", replace=False)
    assert Job.read(tmp_path / "job.toml").input.side_paths() == [header_map]


def test_init_replaces_a_job_only_when_told_and_an_input_never(tmp_path, run):
    path = su(tmp_path / "a.su", noise(6, 100))
    (job := tmp_path / "job.toml").write_text("mine")
    assert "--force" in hpcseis("init", "a.su", cwd=tmp_path, expect=2).stderr and job.read_text() == "mine"
    with pytest.raises(InputError, match="one of the inputs"):
        write_first_job([path], [], path, replace=True)
    write_first_job([path], [], job, replace=True)
    run(job)
    assert read_segy(tmp_path / "out/traces.sgy").shape == (6, 100)


def test_init_picks_up_sps_files(field_data, tmp_path):
    names = [field_data / "shots/Line_001.*", field_data / "shots/poland2d_example_ffid_231.sgy"]
    write_first_job(names, [], tmp_path / "job.toml", replace=False)
    job = tomllib.loads((tmp_path / "job.toml").read_text())
    assert (len(job["input"]["sps"]), len(job["input"]["files"]), job["step"][-1]["op"]) == (3, 1, "migrate")


@pytest.mark.parametrize(
    ("name", "reflectors"),
    [
        ("east-texas/east_texas_asis.su", (0.9, 1.35, 2.1)),
        ("loma-blanca/loma_blanca_sh.sgy", (0.155,)),
    ],
)
def test_field_lines_reach_an_image_with_no_editing(field_data, tmp_path, run, name, reflectors):
    hpcseis("init", field_data / name, cwd=tmp_path)
    run(tmp_path / "job.toml")
    image, interval = read_segy(tmp_path / "out/image.sgy"), facts(tmp_path / "out/image.sgy")["interval_s"]
    middle = image[len(image) // 3 : 2 * len(image) // 3]
    flat = uniform_filter1d(middle.mean(0) ** 2, 15)
    for time in reflectors:
        assert flat[int(0.93 * time / interval) : int(1.07 * time / interval)].max() > 4 * np.median(flat)
