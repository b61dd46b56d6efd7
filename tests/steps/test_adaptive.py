"""The adaptive modes of `migrate` as jobs: files, ranks, checkpoints and refusals."""

import h5py
import numpy as np
import pytest

from hpcseis.errors import InputError, Stopped
from hpcseis.formats.input.in_memory import read_traces
from hpcseis.methods.migration.adaptive import driver
from hpcseis.methods.migration.adaptive.in_memory import migrate_adaptive
from hpcseis.methods.migration.adaptive.station import SIDES
from hpcseis.parallel.mpi import signals
from hpcseis.parallel.workspace import Workspace
from hpcseis.survey.canvas import Canvas
from hpcseis.survey.traces import receivers
from hpcseis.synthetic.presets import preset
from hpcseis.synthetic.survey import SyntheticSurvey
from tests.methods.migration.earth import uniform
from tests.support.jobs import hpcseis, misfit, read_segy, write_job, write_segy

SURVEY = SyntheticSurvey(
    preset("patch", size=(320, 240), source_spacing=60, gradient=0, statics=0.002, noise=0.2, samples=120)
)
CANVAS = Canvas(SURVEY.layout.canvas().origin, 70.0, (20.0, 20.0), (17, 12))
TABLES = {"velocity": {"times": [0.0], "values": [2000.0]}, "canvas": vars(CANVAS)}


@pytest.fixture(scope="module")
def shots(tmp_path_factory):
    return write_segy(tmp_path_factory.mktemp("shots") / "shots.sgy", SURVEY.traces())


@pytest.fixture
def job(shots, tmp_path):
    def job(name="job", tables=None, **keys):
        return write_job(tmp_path / name, [shots], [{"op": "migrate", **keys}], **TABLES | (tables or {}))

    return job


def result(job, name="image.sgy"):
    return read_segy(job.parent / "out" / name)


def test_station_writes_its_pilot_and_operators_and_agrees_with_the_array_function(job, run, shots):
    adaptive = job(adaptive="station")
    assert "null test" in (log := run(adaptive)) and "warning" not in log
    traces = SURVEY.traces()
    expected = migrate_adaptive(read_traces(shots), CANVAS, uniform(2000.0))
    assert misfit(result(adaptive, "pilot.sgy"), expected.pilot) < 1e-4
    assert misfit(result(adaptive), expected.image) < 1e-4 and misfit(expected.pilot, expected.image) > 0.05

    with h5py.File(adaptive.parent / "out" / "operators.h5") as file:
        assert file.attrs["format_version"] == 1
        positions, filters, lags = file["receiver/positions"][:], file["receiver/filters"][:], file["lags"][:]
    rows = np.linalg.norm(receivers(traces.headers)[:, None] - positions[:, :2], axis=2).argmin(axis=1)
    advances = np.angle(filters @ np.exp(-2j * np.pi * 30 * lags)) / (2 * np.pi * 30)
    delays = SURVEY.below_receivers.delays(traces.headers["receiver"], np.zeros((len(traces), 1, 2)))
    assert np.corrcoef(advances[rows], delays.ravel())[0, 1] > 0.9


@pytest.mark.parametrize(
    ("mode", "ranks", "split"), [("station", 3, "input"), ("station", 2, "canvas"), ("pair", 3, "auto")]
)
def test_any_number_of_ranks_gives_one_image(job, run, mode, ranks, split):
    alone, shared = job("alone", adaptive=mode), job("shared", {"run": {"split": split}}, adaptive=mode)
    assert ("warning" in run(alone)) == (mode == "pair")
    hpcseis("run", shared, "-n", ranks)
    assert misfit(result(shared), result(alone)) < 1e-3


def test_a_run_that_is_stopped_after_every_sweep_loses_nothing(job, run, monkeypatch):
    monkeypatch.setattr("hpcseis.methods.migration.adaptive.station.TURNS", ("midpoint", *SIDES))
    whole, broken = (job(name, adaptive="station", iterations=3) for name in ("whole", "broken"))
    run(whole)
    sweep, correlate, seen, blocks = Workspace.sweep, driver.correlate, set(), []

    def sweep_then_stop(space, name, *rest, **keys):
        sums = sweep(space, name, *rest, **keys)
        if name and name.startswith(("adaptive", "null")) and name not in seen:
            seen.add(name)
            raise Stopped("by the test")
        return sums

    def correlate_then_ask_to_stop(traces, *rest):
        blocks.append(len(traces))
        if len(blocks) == 2:
            signals.requested.set()
        return correlate(traces, *rest)

    monkeypatch.setattr(Workspace, "sweep", sweep_then_stop)
    monkeypatch.setattr(driver, "correlate", correlate_then_ask_to_stop)
    for _ in range(60):
        try:
            log = run(broken)
            break
        except Stopped:
            signals.requested.clear()
    assert len(seen) > 24 and sum(blocks) == 3 * SURVEY.layout.traces
    assert "adaptive-1: split" not in log  # that image is gone from the disk, and is not made again
    assert misfit(result(broken), result(whole)) < 1e-4


def test_a_pilot_in_time_serves_depth_gathers_and_an_empty_one_changes_nothing(job, run):
    own = job("own", adaptive="station", domain="depth", gathers="offset")
    run(own)
    pilot = own.parent / "out" / "pilot.sgy"
    given = job("given", adaptive="station", domain="depth", pilot=pilot)
    run(given)
    assert misfit(result(given), result(own)) < 1e-3
    assert misfit(result(own, "gathers.sgy").reshape(CANVAS.bins, 12, -1).sum(axis=1), result(own)) < 1e-4
    assert not (given.parent / "out" / "pilot.sgy").exists()

    conventional = read_segy(pilot)
    records = np.memmap(pilot, ">f4", "r+", 3600).reshape(CANVAS.bins, -1)
    records[:, 60:] = 0
    records.flush()
    for mode in ("station", "pair"):
        assert "pilot is empty" in run(empty := job(mode, adaptive=mode, pilot=pilot))
        assert misfit(result(empty), conventional) < 1e-5

    records[7, 100] = np.nan
    records.flush()
    moved = {"canvas": vars(CANVAS) | {"azimuth": 75.0}}
    for wrong, words in (
        (job("nan", adaptive="pair", pilot=pilot), "trace 8 holds NaN"),
        (job("moved", moved, adaptive="station", pilot=pilot), "another canvas"),
        (job("short", adaptive="station", pilot=pilot, end=0.3), "another time axis"),
        (job("deep", adaptive="pair", pilot=own.parent / "out" / "image.sgy"), "in depth"),
        (job("unused", pilot=pilot), "no effect"),
        (job("long", adaptive="station", operator_length=40.0), "in seconds"),
        (job("own", adaptive="pair", pilot=pilot, file="pilot.sgy"), "pilot.sgy"),
    ):
        with pytest.raises(InputError, match=words):
            run(wrong)
