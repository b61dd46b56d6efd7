"""`pick_velocity` and `statics` in jobs."""

import numpy as np
import pytest
import segyio

from hpcseis.errors import InputError
from hpcseis.execution.communicator import ALONE
from hpcseis.flow.pipeline import Pipeline
from hpcseis.job.job import Job
from hpcseis.survey.traces import Traces
from tests.methods.statics.records import AXIS, line, record, ricker, station_delays
from tests.support.jobs import misfit, read_segy, run_job, write_job, write_segy

Field = segyio.TraceField
VELOCITY = {"times": [0, 2], "values": [2000, 3200]}
WRITE = {"op": "write", "file": "traces.sgy"}


def test_picks_serve_later_steps_on_any_number_of_ranks(tmp_path, run):
    headers = line(1200, 700)
    traces = record(headers, station_delays(headers, 0.003))
    order = np.random.default_rng(0).permutation(len(traces))
    plain, mixed = write_segy(tmp_path / "a.sgy", traces), write_segy(tmp_path / "b.sgy", traces[order])
    statics = [{"op": "statics", "file": "statics.csv", "iterations": 5}, WRITE]
    run(write_job(tmp_path, [plain], [{"op": "pick_velocity"}, *statics]))
    one = tmp_path / "out"
    three = run_job(tmp_path / "3", [mixed], [{"op": "pick_velocity"}, *statics], ranks=3)
    two = run_job(tmp_path / "2", [plain], statics, ranks=2, velocity={"file": one / "velocity.txt"})
    result = read_segy(one / "traces.sgy")
    assert misfit(read_segy(three / "traces.sgy"), result[order]) < 1e-3
    assert misfit(read_segy(two / "traces.sgy"), result) < 1e-3
    clean = record(headers, noise=0).samples
    assert misfit(traces.samples, clean) > 0.6 and misfit(result, clean) < 0.4  # the noise alone is 0.3
    rows = (one / "statics.csv").read_text().splitlines()[2:]
    assert len(rows) == headers["source"].max() + headers["receiver"].max() + 2
    report = (one / "report.html").read_text()
    assert all(title in report for title in ("Semblance panels", "Residual statics", "Convergence"))


def test_large_ensembles_are_thinned_alike_in_any_order(tmp_path, run, monkeypatch):
    monkeypatch.setattr("hpcseis.methods.velocity.driver.MOST_TRACES", 60)
    monkeypatch.setattr("hpcseis.methods.statics.driver._PILOT_TRACES", 30)
    headers = line(1200, 700)
    traces = record(headers, station_delays(headers, 0.002))
    steps = [{"op": "pick_velocity"}, {"op": "statics", "iterations": 2}, WRITE]
    results = []
    for name, order in (("plain", np.s_[:]), ("mixed", np.random.default_rng(0).permutation(len(traces)))):
        run(write_job(tmp_path / name, [write_segy(tmp_path / f"{name}.sgy", traces[order])], steps))
        results.append(read_segy(tmp_path / name / "out" / "traces.sgy"))
    assert misfit(results[1], results[0][order]) < 1e-3


def test_datum_uphole_and_header_statics(tmp_path, run):
    """A flat event under hills and a slow layer, shot below that layer, arrives at one time on the datum."""
    headers = line(600, 600)

    def surface(x):
        return 100 + 20 * np.sin(x / 90)

    def slow(x):  # thickness of a layer of 500 m/s over rock of 2000 m/s
        return 4 + x.clip(10, 550) / 60

    sx, gx = headers["sx"], headers["gx"]
    headers["source_z"], headers["receiver_z"] = surface(sx), surface(gx)
    depth, shot, geophone = 20, 2 * (headers["source"] % 3), -3 * (headers["receiver"] % 4)
    uphole = slow(sx) / 500 + (depth - slow(sx)) / 2000
    down, up = (surface(sx) - depth - 60) / 2000, (surface(gx) - slow(gx) - 60) / 2000 + slow(gx) / 500
    arrivals = 0.5 + down + up - (shot + geophone) / 1e3
    file = write_segy(tmp_path / "a.sgy", Traces(ricker(arrivals[:, None], AXIS), headers, AXIS))
    with segyio.open(file, "r+", ignore_geometry=True) as opened:
        for number, header in enumerate(opened.header):
            header.update(
                {
                    Field.SourceDepth: 100 * depth,
                    Field.ScalarTraceHeader: -10,
                    Field.SourceUpholeTime: round(1e4 * uphole[number]),
                    Field.SourceStaticCorrection: 10 * int(shot[number]),
                    Field.GroupStaticCorrection: 10 * int(geophone[number]),
                }
            )
    keys = {"datum": 60, "replacement_velocity": 2000, "uphole": True, "headers": "add", "residual": False}
    run(write_job(tmp_path, [file], [{"op": "statics", **keys}, WRITE]))
    out = tmp_path / "out"
    assert misfit(read_segy(out / "traces.sgy"), ricker(np.full((len(headers), 1), 0.5), AXIS)) < 0.02


@pytest.fixture(scope="module")
def hills(tmp_path_factory):
    headers = line(400, 300)
    headers["source_z"] = headers["receiver_z"] = 100
    return write_segy(tmp_path_factory.mktemp("hills") / "a.sgy", record(headers))


DATUM = {"op": "statics", "datum": 90, "replacement_velocity": 2000}


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ([{"op": "statics", "datum": 90}], "together"),
        ([{"op": "statics", "residual": False}], "nothing to do"),
        ([{"op": "statics", "headers": "add"}], "bytes 99-102"),
        ([{"op": "statics", "gate": [5, 6]}], "gate from 5"),
        ([DATUM | {"uphole": True}], "uphole times"),
        ([DATUM | {"datum": 3000}], "choose a datum near"),
        ([DATUM, DATUM], "already moved"),
        ([{"op": "nmo"}, {"op": "statics"}], "without NMO"),
        ([{"op": "pick_velocity", "min_velocity": 3000, "max_velocity": 2000}], "no usable range"),
        ([{"op": "pick_velocity", "spacing": 1e-9}], "larger spacing"),
    ],
)
def test_refused_before_any_work(tmp_path, hills, steps, message):
    with pytest.raises(InputError, match=message):
        Pipeline.of(Job.read(write_job(tmp_path, [hills], steps, velocity=VELOCITY)), ALONE)
