"""What `pick_velocity` takes from the job's [velocity], and what it hands on."""

import numpy as np
import pytest

import hpcseis
from tests.methods.statics.records import line
from tests.methods.velocity.test_stated import P_TIMES, SPEED, converted
from tests.support.jobs import misfit, read_segy, run_job, write_job, write_segy

STEPS = [{"op": "pick_velocity"}, {"op": "stack"}]
STATED = {"values": [1500.0], "vp_vs": 2.0, "eta": 0.01, "fast_azimuth": 90.0, "slow": 1350.0}


@pytest.fixture(scope="module")
def shots(tmp_path_factory):
    return write_segy(tmp_path_factory.mktemp("converted") / "in.sgy", converted(line(700, 700), 2.0))


def test_later_steps_and_the_table_keep_what_was_not_picked(shots, tmp_path, run):
    run(write_job(tmp_path, [shots], STEPS, velocity=STATED))
    stack, table = read_segy(tmp_path / "out/stack.sgy"), tmp_path / "out/velocity.txt"
    run(write_job(tmp_path / "true", [shots], STEPS[1:], velocity={"values": [SPEED], "vp_vs": 2.0}))
    assert misfit(stack, read_segy(tmp_path / "true/out/stack.sgy")) < 0.2
    assert "also needs vp_vs = 2" in table.read_text()
    again = {"file": table, "vp_vs": 2.0, "fast_azimuth": 90.0}
    run(write_job(tmp_path / "again", [shots], STEPS[1:], velocity=again))
    assert misfit(stack, read_segy(tmp_path / "again/out/stack.sgy")) < 1e-4
    *_, velocity, eta, slow, _, _ = np.loadtxt(table).T
    assert slow == pytest.approx(0.9 * velocity, abs=0.01) and eta == pytest.approx(0.01)


def test_it_is_redone_for_the_stated_moveout_alone(shots, tmp_path, run):
    def redone(**tables):
        return "pick_velocity: started" in run(write_job(tmp_path, [shots], STEPS[:1], **tables))

    assert redone() and not redone(velocity={"values": [1500.0]})
    assert redone(velocity={"values": [1500.0], "vp_vs": 2.0})
    assert not redone(velocity={"values": [1600.0], "vp_vs": 2.0})
    assert redone(velocity={"values": [1600.0], "vp_vs": 2.0, "eta": 0.1})


def test_job_and_function_agree(shots, tmp_path):
    out = run_job(tmp_path, [shots], STEPS[:1], 3, velocity={"values": [1500.0], "vp_vs": 2.0})
    stated = hpcseis.VelocityModel(hpcseis.Profile.constant(1500.0), vp_vs=2.0)
    picked = hpcseis.pick_velocity(hpcseis.read_traces(shots), model=stated).rms
    assert np.loadtxt(out / "velocity.txt")[:, -1] == pytest.approx(picked.values.ravel(), rel=1e-4)
    assert picked.at(np.array([[350.0, 0]]), P_TIMES) == pytest.approx(SPEED, rel=0.03)
