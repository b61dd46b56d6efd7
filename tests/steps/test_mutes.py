"""A mute survives every later step, and counts in every fold."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcseis.methods.moveout import Moveout
from hpcseis.survey import mute
from hpcseis.survey.velocity import Profile, VelocityModel
from tests.support.jobs import misfit, read_segy, run_job, write_job, write_segy
from tests.support.planes import SPEED, VELOCITY, flat_survey

# It takes the reflection at 0.3 s from all traces beyond about 150 m, and leaves that at 0.5 s.
MUTE = {"op": "mute", "offsets": [0, 145, 155, 400], "times": [0.1, 0.1, 0.41, 0.43], "taper": 0.008}
ALL_PASS = {"op": "bandpass", "corners": [0, 0, 110, 125]}
WRITE = {"op": "write", "file": "traces.sgy"}


@pytest.fixture(scope="module")
def records(tmp_path_factory):
    """Two reflections of one strength at every offset, in a little noise."""
    traces = flat_survey()
    offsets = traces.headers["offset"][:, None]
    noise = 0.005 * np.random.default_rng(1).normal(size=traces.samples.shape)
    traces = traces.with_samples(traces.samples * SPEED * np.maximum(traces.axis.times, 0.1) + noise)
    times = np.interp(offsets, MUTE["offsets"], MUTE["times"])
    return write_segy(tmp_path_factory.mktemp("mutes") / "in.sgy", traces), traces.axis.times - times


def image(run, folder, file, steps):
    last = {**steps[-1], "file": "image.sgy"}
    run(write_job(folder, [file], [*steps[:-1], last], velocity=VELOCITY))
    return read_segy(folder / "out/image.sgy")[25:-25]


@pytest.mark.parametrize("before", [[MUTE], [MUTE, {"op": "nmo"}], [{"op": "nmo", "stretch_limit": 1.05}]])
def test_a_filter_after_a_mute_leaves_the_stack_as_strong(records, tmp_path, run, before):
    plain = image(run, tmp_path, records[0], [*before, {"op": "stack"}])
    filtered = image(run, tmp_path, records[0], [*before, ALL_PASS, {"op": "stack"}])
    assert misfit(filtered, plain) < 0.02
    assert filtered[:, 75].mean() == pytest.approx(1, abs=0.15)


def test_the_migration_balances_for_what_a_mute_has_left(records, tmp_path, run):
    migrate = {"op": "migrate", "spreading": False}
    whole, muted = (image(run, tmp_path, records[0], [*first, migrate]) for first in ([], [MUTE, ALL_PASS]))
    assert muted[:, 75].mean() == pytest.approx(whole[:, 75].mean(), rel=0.1)
    assert muted[:, 125].mean() == pytest.approx(whole[:, 125].mean(), rel=0.01)


def test_agc_does_not_brighten_the_edge_of_a_filtered_mute(records, tmp_path, run):
    agc = {"op": "agc", "window": 0.2}
    plain, filtered = (
        image(run, tmp_path, records[0], [MUTE, *more, agc, WRITE]) for more in ([], [ALL_PASS])
    )
    edge = abs(records[1][25:-25] - 0.03) < 0.02
    assert filtered[edge].std() == pytest.approx(plain[edge].std(), rel=0.05)


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_a_mute_survives_filters_transposes_and_checkpoints(records, tmp_path, ranks):
    file, since = records
    steps = [
        MUTE,
        {"op": "heal", "velocity": 6000.0},
        {"op": "fan_filter", "max_velocity": 600.0},
        {"op": "statics", "iterations": 1, "max_shift": 0.002},
        {"op": "interferometry", "iterations": 1, "max_static": 0},
        {"op": "nmo", "stretch_limit": 10.0},
        {"op": "nmo", "inverse": True},
    ]
    run_job(tmp_path, [file], steps, ranks, velocity=VELOCITY)
    steps += [{"op": "bandpass", "corners": [10, 15, 40, 50]}, WRITE]
    out = run_job(tmp_path, [file], steps, velocity=VELOCITY)
    assert "interferometry: taken from its checkpoint" in (out / "run.log").read_text()
    samples = read_segy(out / "traces.sgy")
    assert not samples[since < -0.005].any() and samples[(since > 0.009) & (since < 0.2)].all()


@given(st.floats(0.05, 0.6), st.floats(0.02, 0.2))
def test_a_window_moves_with_moveout_as_the_hyperbola_says(start, length):
    traces = flat_survey()[:40]
    lateral = traces.headers["offset"][:, None] / SPEED
    windows = mute.window(np.full(40, start), start + length)
    moveout = Moveout(traces.headers, traces.axis, VelocityModel(Profile.constant(SPEED)), np.inf, windows)
    arrivals = np.hypot(traces.axis.times, lateral)
    clear = (abs(arrivals - start) > 0.004) & (abs(arrivals - start - length) > 0.004) & (arrivals < 0.7)
    muted = (arrivals > start) & (arrivals < start + length)
    np.testing.assert_array_equal((moveout.live == 0)[clear], muted[clear])
    np.testing.assert_array_equal(
        mute.covers(moveout.corrected_mute(), traces.axis.times)[clear], muted[clear]
    )
