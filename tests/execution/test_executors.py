"""Each survey-wide method gives the same result as a function and as a job."""

import numpy as np
import pytest

import hpcseis
from hpcseis.execution.executor import Scope
from hpcseis.execution.in_memory import InMemory, in_gathers
from hpcseis.execution.trace_table import TraceTable
from hpcseis.parallel.mpi.world import World
from hpcseis.parallel.workspace import Workspace
from tests.support.jobs import misfit, read_segy, run_job, write_job, write_segy
from tests.support.planes import SPEED, VELOCITY, flat_survey

MODEL = hpcseis.VelocityModel(hpcseis.Profile((0.0,), (SPEED,)))
WRITE = {"op": "write", "file": "image.sgy"}


def adaptive(traces, mode):
    return hpcseis.migrate_adaptive(traces, hpcseis.natural_canvas(traces.headers), MODEL, mode=mode).image


METHODS = {
    "statics": (
        [{"op": "statics"}, WRITE],
        lambda traces: hpcseis.residual_statics(traces, MODEL).apply(traces).samples,
    ),
    "interferometry": (
        [{"op": "interferometry"}, WRITE],
        lambda traces: hpcseis.interferometry(traces, MODEL).traces.samples,
    ),
    "station": ([{"op": "migrate", "adaptive": "station"}], lambda traces: adaptive(traces, "station")),
    "pair": ([{"op": "migrate", "adaptive": "pair"}], lambda traces: adaptive(traces, "pair")),
}


@pytest.fixture(scope="module")
def shots(tmp_path_factory):
    traces, rng = flat_survey(), np.random.default_rng(2)
    delays = rng.integers(-1, 2, (2, 50))
    for row, header in zip(traces.samples, traces.headers, strict=True):
        row[:] = np.roll(row, delays[0, header["source"]] + delays[1, header["receiver"]])
    noisy = traces.with_samples(traces.samples + 1e-4 * rng.normal(size=traces.samples.shape))
    return write_segy(tmp_path_factory.mktemp("executors") / "in.sgy", noisy)


@pytest.mark.parametrize(
    ("name", "ranks"), [("statics", 3), ("interferometry", 2), ("station", 2), ("pair", 1)]
)
def test_job_and_function_agree(shots, tmp_path, name, ranks):
    steps, function = METHODS[name]
    out = run_job(tmp_path, [shots], steps, ranks, velocity=VELOCITY)
    assert misfit(function(hpcseis.read_traces(shots)), read_segy(out / "image.sgy")) < 1e-4


def test_they_measure_the_band_on_the_same_traces_of_a_larger_survey(shots, tmp_path, run, monkeypatch):
    monkeypatch.setattr("hpcseis.methods.spectrum._MEASURED", 20)
    steps, function = METHODS["statics"]
    run(write_job(tmp_path, [shots], steps, velocity=VELOCITY))
    assert misfit(function(hpcseis.read_traces(shots)), read_segy(tmp_path / "out/image.sgy")) < 1e-5


@pytest.mark.parametrize("on_disk", [False, True])
def test_a_repeated_name_is_an_error_and_a_scope_avoids_it(tmp_path, on_disk):
    executor = Workspace(World.alone(), tmp_path) if on_disk else InMemory()

    def count(executor, units):
        return executor.sweep("count", np.ones(units), lambda unit, sums: sums.add("units"))["units"]

    assert [count(Scope(executor, f"round-{units}"), units) for units in (2, 3)] == [2, 3]
    with pytest.raises(RuntimeError, match=r"round-2\.count"):
        count(Scope(executor, "round-2"), 2)


def test_a_trace_table_is_read_for_any_traces_in_any_order():
    gathers = in_gathers(flat_survey())
    table = TraceTable.create(InMemory(), "table", gathers, [("twice", "f8")])
    for number in range(len(gathers.keys)):
        headers = gathers.ensemble(number).headers[::-1]
        table.write(headers, np.rec.fromarrays([2.0 * headers["index"]], names="twice"))
    some = gathers.take(np.random.default_rng(0).integers(len(gathers), size=50)).headers
    np.testing.assert_array_equal(table.of(some)["twice"], 2 * some["index"])
    assert len(table.of(some[:0])) == 0
