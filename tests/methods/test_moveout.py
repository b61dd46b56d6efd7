import math
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

from hpcseis.errors import InputError
from hpcseis.methods.moveout import Moveout, inverse_nmo, nmo, reflection_points
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.traces import Traces, make_headers
from hpcseis.survey.velocity import Orthorhombic, Profile, VelocityModel

AXIS = TimeAxis(0.004, 500)
CONSTANT = VelocityModel(Profile.constant(2000.0))
OFFSETS = np.linspace(0, 1400, 15)


def spread(offsets=OFFSETS, azimuth=90.0, source=(5e5, 6e6)):
    direction = [np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))]
    return make_headers(source, np.add(source, np.outer(offsets, direction)))


def ricker(times, hertz=30.0):
    square = (np.pi * hertz * times) ** 2
    return ((1 - 2 * square) * np.exp(-square)).astype(np.float32)


def arrival_times(headers, axis, model):
    """The recorded time of each zero-offset time [trace, sample]."""
    return axis.start + axis.interval * Moveout(headers, axis, model).positions


def gather(arrivals, axis=AXIS, headers=None):
    return Traces(ricker(axis.times - arrivals[:, None]), spread() if headers is None else headers, axis)


@pytest.mark.parametrize("start", [0.0, 0.3, -0.101])
def test_a_hyperbola_is_flattened_without_dulling(start):
    axis = TimeAxis(0.004, 500, start)
    arrivals = np.hypot(1.0, OFFSETS / 2000)
    corrected, _ = nmo(gather(arrivals, axis), CONSTANT)
    expected = ricker(np.hypot(axis.times, OFFSETS[:, None] / 2000) - arrivals[:, None])
    assert abs(corrected - expected).max() < 0.004


@pytest.mark.parametrize("start", [0.0, 0.3, -0.101])
def test_the_inverse_returns_the_gather(start):
    model = VelocityModel(Profile((0.0, 2.0), (1800.0, 2800.0)), Profile.constant(0.1))
    traces = gather(np.hypot(1.0, OFFSETS / 2300), TimeAxis(0.004, 500, start))
    corrected, _ = nmo(traces, model)
    assert abs(inverse_nmo(traces.with_samples(corrected), model) - traces.samples).max() < 0.005


@settings(max_examples=25, deadline=None, derandomize=True)
@given(samples=st.integers(1, 3000), start=st.sampled_from([0.0, 0.1, -0.05]))
def test_zero_offset_is_left_alone(samples, start):
    trace = np.random.default_rng(samples).normal(size=(1, samples)).astype(np.float32)
    moveout = Moveout(spread([0.0]), TimeAxis(0.002, samples, start), CONSTANT, math.inf)
    np.testing.assert_allclose(moveout.undo(moveout.apply(trace)), trace, atol=1e-5)


def test_the_mute_tapers_to_nothing_at_the_stretch_limit_and_the_end_of_the_record():
    _, live = nmo(gather(np.ones(15)), CONSTANT, stretch_limit=1.5)
    recorded = np.hypot(AXIS.times, OFFSETS[:, None] / 2000)
    assert not live[(recorded > 1.501 * AXIS.times) | (recorded > AXIS.end + 1e-4)].any()
    assert (live[(recorded < 1.399 * AXIS.times) & (recorded < AXIS.end)] == 1).all()
    assert np.diff(live[-1]).max() < 0.1


def test_folded_moveout_is_undone_along_its_latest_branch():
    model = VelocityModel(Profile((0.2, 0.5), (900.0, 3000.0)))
    headers = spread([1200.0])
    forward = arrival_times(headers, AXIS, model)[0]
    assert np.diff(forward).min() < 0
    restored = inverse_nmo(Traces(ricker(AXIS.times - 0.8)[None], headers, AXIS), model)[0]
    arrival = np.hypot(0.8, 1200 / 3000)
    assert abs(AXIS.times[restored.argmax()] - arrival) <= 0.002
    assert abs(restored[abs(AXIS.times - arrival) > 0.05]).max() < 1e-3


def test_velocity_is_taken_at_each_midpoint():
    @dataclass(frozen=True)
    class Eastward:
        lateral = True

        def at(self, points, times):
            return 2000 + 0.5 * points[:, :1] + 0 * times

    offsets = np.linspace(0, 1400, 300)
    times = arrival_times(spread(offsets, source=(0, 0)), AXIS, VelocityModel(Eastward()))
    np.testing.assert_allclose(times[:, 250], np.hypot(1.0, offsets / (2000 + offsets / 4)), atol=1e-5)


def test_an_elliptical_medium_is_fast_along_its_axis():
    none = Profile.constant(0.0)
    model = VelocityModel(Profile.constant(2400.0), None, Orthorhombic(30.0, CONSTANT.rms, none, none))
    for azimuth, velocity in ((30, 2400), (210, 2400), (120, 2000)):
        times = arrival_times(spread(azimuth=azimuth), AXIS, model)[:, 250]
        np.testing.assert_allclose(times, np.hypot(1.0, OFFSETS / velocity), atol=1e-5)


def test_converted_waves_follow_fermats_path():
    model = VelocityModel(CONSTANT.rms, vp_vs=2.0)
    depth = 1.2 / (1 / 2000 + 1 / 1000)

    def fastest(offset):
        return minimize_scalar(lambda x: np.hypot(depth, x) / 2000 + np.hypot(depth, offset - x) / 1000)

    times = arrival_times(spread(), AXIS, model)[:, 300]
    np.testing.assert_allclose(times, [fastest(offset).fun for offset in OFFSETS], atol=2e-4)
    point = reflection_points(spread([30.0], source=(0, 0)), model)
    np.testing.assert_allclose(point, [[fastest(30.0).x, 0]], atol=0.01)


def test_an_empty_gather_and_a_senseless_limit():
    assert nmo(gather(np.ones(15))[:0], CONSTANT)[0].shape == (0, 500)
    with pytest.raises(InputError, match="stretch_limit"):
        nmo(gather(np.ones(15)), CONSTANT, 0.5)
