"""The two steps, in jobs."""

import shutil

import h5py
import numpy as np
import pytest

from hpcseis import read_traces
from hpcseis.errors import InputError, Stopped
from hpcseis.formats.hdf5.surface_functions import read_surface_functions
from hpcseis.methods.interferometry.in_memory import interferometry
from hpcseis.parallel.workspace import Workspace
from hpcseis.survey.traces import midpoints
from tests.methods.interferometry.models import MODEL, VELOCITY, Earth, dome, line, patch
from tests.support.jobs import misfit, read_segy, run_job, write_job, write_segy

WRITE = {"op": "write", "file": "out.sgy"}
STEPS = [{"op": "interferometry"}, WRITE]


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    """A noisy 3D survey, its file, and the output directory of the default step on two ranks."""
    folder, earth = tmp_path_factory.mktemp("survey"), Earth(patch(), relief=0.02)
    traces = earth.record(earth.statics(0.006) + earth.raypath_delays(0.01), noise=1.0)
    traces.samples[7] = 0
    file = write_segy(folder / "shots.sgy", traces)
    return earth, traces, file, run_job(folder, [file], STEPS, 2, velocity=VELOCITY)


def test_the_job_corrects_as_the_function_does_and_reports(survey):
    earth, traces, _, out = survey
    corrected = traces.with_samples(read_segy(out / "out.sgy"))
    before, after, noise = (
        np.median(abs(earth.errors(each))) for each in (traces, corrected, earth.record(noise=1.0))
    )
    assert after < 1.5 * noise < 0.5 * before
    assert misfit(corrected.samples, interferometry(traces, MODEL).traces.samples) < 0.1
    report = (out / "report.html").read_text()
    for words in (
        "held-out",
        "bin population",
        "common-raypath",
        "Surface functions",
        "Delay by station",
        "Sparse",
        "How far the structure moved",
        "Iteration 2, on held-out traces",
    ):
        assert words in report


def test_ranks_trace_order_and_memory_change_nothing(survey, tmp_path):
    _, traces, _, out = survey
    order = np.random.default_rng(0).permutation(len(traces))
    file = write_segy(tmp_path / "shuffled.sgy", traces[order])
    other = run_job(tmp_path, [file], STEPS, 3, velocity=VELOCITY, run={"memory_mb": 100})
    assert misfit(read_segy(other / "out.sgy"), read_segy(out / "out.sgy")[order]) < 1e-5


def test_a_stopped_run_goes_on_although_earlier_passes_are_gone(survey, tmp_path, run, monkeypatch):
    _, _, file, out = survey
    job, sweep, worked = write_job(tmp_path, [file], STEPS, velocity=VELOCITY), Workspace.sweep, []

    def stop_once(self, name, costs, work, *more, **named):
        if name == "pass-4" and "stopped" not in worked:
            worked[:] = ["stopped"]
            raise Stopped("stopped")
        return sweep(self, name, costs, lambda *unit: (worked.append(name), work(*unit)), *more, **named)

    monkeypatch.setattr(Workspace, "sweep", stop_once)
    with pytest.raises(Stopped):
        run(job)
    run(job)
    assert {name for name in worked if name and name.startswith("pass")} == {"pass-4"}
    assert misfit(read_segy(tmp_path / "out/out.sgy"), read_segy(out / "out.sgy")) < 1e-5


def applying(folder, file, functions):
    return write_job(folder, [file], [{"op": "apply_surface_functions", "functions": functions}, WRITE])


def test_saved_functions_correct_a_louder_part_of_the_survey(survey, tmp_path, run):
    _, traces, _, out = survey
    rows = np.flatnonzero(traces.headers["source"] % 3)[::-1]
    file = write_segy(tmp_path / "part.sgy", traces.with_samples(3 * traces.samples)[rows])
    run(applying(tmp_path, file, out / "surface_functions.h5"))
    assert misfit(read_segy(tmp_path / "out/out.sgy"), 3 * read_segy(out / "out.sgy")[rows]) < 1e-5
    with h5py.File(out / "surface_functions.h5") as saved:
        shape = len(saved["source/position"]), len(saved["grid/azimuth"]), len(saved["grid/parameter"])
        assert saved["pass/1/function"].shape == (*shape, len(saved["grid/lag"])) and shape == (40, 6, 41)


def test_functions_that_are_damaged_or_of_another_survey_are_refused(survey, tmp_path, run):
    _, traces, file, out = survey
    good, bad = out / "surface_functions.h5", tmp_path / "bad.h5"
    moved = traces[np.arange(500)]
    moved.headers["sx"] += 5000
    moved.headers["gx"] += 5000
    with pytest.raises(InputError, match="sources are not where"):
        run(applying(tmp_path, write_segy(tmp_path / "moved.sgy", moved), good))
    bad.write_bytes(good.read_bytes()[:100_000])
    with pytest.raises(InputError, match="damaged"):
        run(applying(tmp_path, file, bad))
    for name, value, words in [("format_version", 99, "version 99"), ("samples", 900, "damaged")]:
        with h5py.File(shutil.copy(good, tmp_path / f"{name}.h5"), "r+") as saved:
            saved.attrs[name] = value
        with pytest.raises(InputError, match=words):
            read_surface_functions(tmp_path / f"{name}.h5")


def test_a_changed_filter_is_refused_until_its_checksums_are_removed(survey, tmp_path, run):
    _, _, file, out = survey
    edited = shutil.copy(out / "surface_functions.h5", tmp_path / "edited.h5")
    with h5py.File(edited, "r+") as saved:
        saved["pass/1/filter"][...] *= np.float32(2)
    with pytest.raises(InputError, match="/pass/1/filter, station 0: the values fail their checksum"):
        run(applying(tmp_path, file, edited))
    with h5py.File(shutil.copy(edited, tmp_path / "meant.h5"), "r+") as saved:
        del saved["checksum"]
    run(applying(tmp_path, file, tmp_path / "meant.h5"))
    assert misfit(read_segy(tmp_path / "out/out.sgy"), 2 * read_segy(out / "out.sgy")) < 1e-5


def test_the_published_flow_on_ranks_with_a_horizon_file_and_repeated_shots(tmp_path, run):
    headers = np.tile(line(24), 2)
    headers["record"][len(headers) // 2 :] += 100
    earth = Earth(headers, relief=0.03)
    traces = earth.record(earth.by_station("source", 0.007)[0])
    points = np.unique(midpoints(headers), axis=0)
    picks = np.column_stack([points, 0.58 + dome(points, earth.centre, 0.03)])
    np.savetxt(tmp_path / "top.txt", picks, "%.4f", header="x y time", comments="")
    file, step = write_segy(tmp_path / "shots.sgy", traces), {"flow": "published", "horizons": "top.txt"}
    out = run_job(tmp_path, [file], [STEPS[0] | step, WRITE], 2, velocity=VELOCITY)
    corrected = read_segy(out / "out.sgy")
    assert earth.error(traces.with_samples(corrected)) < 0.45 * earth.error(traces)
    again = [{"op": "apply_surface_functions", "functions": out / "surface_functions.h5"}, WRITE]
    run(write_job(tmp_path / "again", [file], again, velocity=VELOCITY))
    assert misfit(read_segy(tmp_path / "again/out/out.sgy"), corrected) < 1e-5


@pytest.mark.parametrize(
    ("step", "tables", "words"),
    [
        ({}, {}, "needs a velocity"),
        ({"gate": [5.0, 6.0]}, {"velocity": VELOCITY}, "gate"),
        ({"power": 2}, {"velocity": VELOCITY}, "even power"),
        ({"horizons": "far.txt"}, {"velocity": VELOCITY}, "far.txt"),
    ],
)
def test_bad_jobs_are_refused_before_any_work(survey, tmp_path, run, step, tables, words):
    (tmp_path / "far.txt").write_text("x y time\n900000 100 0.5\n900500 100 0.5\n900000 700 0.5\n")
    with pytest.raises(InputError, match=words):
        run(write_job(tmp_path, [survey[2]], [STEPS[0] | step], **tables))
    assert not list(tmp_path.rglob("*.h5"))


def test_tau_p_on_ranks_is_the_function_and_its_saved_functions_need_no_velocity(tmp_path, run):
    earth, keys = Earth(line(16)), {"domain": "tau-p", "iterations": 1, "max_static": 0.0}
    traces = earth.record(earth.raypath_delays(0.008), noise=0.2)
    file = write_segy(tmp_path / "shots.sgy", traces)
    out = run_job(tmp_path, [file], [STEPS[0] | keys, WRITE], 3, velocity=VELOCITY)
    corrected = read_segy(out / "out.sgy")
    assert misfit(corrected, traces.samples) > 0.1
    assert misfit(corrected, interferometry(read_traces(file), MODEL, **keys).traces.samples) < 1e-4
    run(applying(tmp_path / "again", file, out / "surface_functions.h5"))
    assert misfit(read_segy(tmp_path / "again/out/out.sgy"), corrected) < 1e-5
    with h5py.File(out / "surface_functions.h5") as saved:
        assert saved.attrs["format_version"] == 2  # so that an older program refuses it
