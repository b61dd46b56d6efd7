"""`refine_velocity` in a job: what it hands on and writes, on any number of ranks."""

import numpy as np
import pytest

import hpcseis
from hpcseis.methods.velocity.refinement.update import VelocityTable
from tests.methods.migration import earth
from tests.methods.velocity.anisotropic import rock, shoot
from tests.support.jobs import misfit, read_segy, run_job, write_job, write_segy

STEP, START = {"op": "refine_velocity", "iterations": 2, "spacing": 400.0}, 2300.0


def small_patch(folder, stiffness):
    sources, receivers = (np.arange(-800, 801, step) for step in (200, 100))
    headers = earth.lay_out(earth.grid(sources + 20, sources + 20), earth.grid(receivers, receivers), 700)
    return write_segy(folder / "in.sgy", shoot(headers, stiffness, 60, ((400, 0, 0), (550, 5, 0)), noise=0.1))


@pytest.fixture(scope="module")
def shots(tmp_path_factory):
    return small_patch(tmp_path_factory.mktemp("cracked"), rock(2550, 2350))


@pytest.fixture(scope="module")
def refined(shots):
    keys = {key: value for key, value in STEP.items() if key != "op"}
    return hpcseis.refine_velocity(hpcseis.read_traces(shots), earth.uniform(START), **keys)


def same_table(path, refined):
    columns = refined.table.columns
    expected = np.column_stack([columns[name].ravel() for name in ("velocity", "slow")])
    written = np.loadtxt(path)[:, [-5, -4]]
    return written == pytest.approx(expected, rel=1e-4)


def test_later_steps_and_later_jobs_get_the_same_model(shots, refined, tmp_path, run):
    run(write_job(tmp_path, [shots], [STEP, {"op": "stack"}], velocity={"values": [START]}))
    table = tmp_path / "out/refined_velocity.txt"
    assert same_table(table, refined)
    assert refined.model.orthorhombic.fast_azimuth == pytest.approx(60, abs=10)
    assert "fast along" in (tmp_path / "out/report.html").read_text()
    run(write_job(tmp_path / "again", [shots], [{"op": "stack"}], velocity={"file": table}))
    assert misfit(read_segy(tmp_path / "again/out/stack.sgy"), read_segy(tmp_path / "out/stack.sgy")) < 1e-4


@pytest.mark.parametrize("ranks", [2, 3])
def test_job_and_function_agree(shots, refined, tmp_path, ranks):
    out = run_job(tmp_path, [shots], [STEP], ranks, velocity={"values": [START]})
    assert same_table(out / "refined_velocity.txt", refined)


def test_isotropic_rock_gets_no_fast_azimuth(tmp_path):
    traces = hpcseis.read_traces(small_patch(tmp_path, rock(2400)))
    model = hpcseis.refine_velocity(traces, earth.uniform(1.08 * 2400), spacing=400).model
    columns = VelocityTable.of(model, np.zeros((1, 2)), np.array([0.33, 0.46])).columns
    assert list(columns) == ["velocity"] and columns["velocity"] == pytest.approx(2400, rel=0.01)


@pytest.mark.parametrize(
    ("keys", "tables", "message"),
    [
        ({}, {}, "velocity"),
        ({"replacement_velocity": 2000.0}, {"velocity": {"values": [START]}}, "without a datum"),
    ],
)
def test_a_wrong_job_is_refused(shots, tmp_path, run, keys, tables, message):
    with pytest.raises(hpcseis.InputError, match=message):
        run(write_job(tmp_path, [shots], [STEP | keys], **tables))
