"""The sliding kernels against plain loops, and the filters against known delays."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcseis.methods.interferometry.operators import Operators
from hpcseis.methods.interferometry.raypath_pilot import Neighbourhood
from hpcseis.methods.interferometry.sliding import HOP, apply_operators, balance, correlate, window_count
from tests.methods.interferometry.models import ricker

SHAPE = 4, 5


def places(random, traces, samples):
    azimuth = random.uniform(0, SHAPE[0] - 0.01, traces).astype(np.float32)
    ray = random.uniform(-1, SHAPE[1], (traces, window_count(samples))).clip(0, SHAPE[1] - 1)
    return azimuth, ray.astype(np.float32)


def shares(azimuth, ray, samples):
    """[window, sample] of the triangles, and [window, azimuth, ray] of their places."""
    triangles = np.maximum(1 - abs(np.arange(samples) / HOP - np.arange(len(ray))[:, None]), 0)
    turn = abs((np.arange(SHAPE[0]) - azimuth + SHAPE[0] / 2) % SHAPE[0] - SHAPE[0] / 2)
    along = np.maximum(1 - abs(np.arange(SHAPE[1]) - ray[:, None]), 0)
    return triangles, np.maximum(1 - turn, 0)[:, None] * along[:, None]


def lagged(trace, half):
    """[lag, sample]: the trace read `lag - half` samples later."""
    return np.lib.stride_tricks.sliding_window_view(np.pad(trace, half), len(trace))


@given(st.integers(0, 999), st.integers(1, 90), st.integers(2, 40))
def test_correlations_match_a_plain_sum(seed, samples, half):
    random = np.random.default_rng(seed)
    traces, pilots = random.normal(size=(2, 3, samples))
    azimuth, ray = places(random, 3, samples)
    weights = random.uniform(-0.7, 1, ray.shape).clip(0)
    expected = 0
    for row in range(3):
        triangles, grid = shares(azimuth[row], ray[row], samples)
        windows = (weights[row, :, None] * triangles * pilots[row]) @ lagged(traces[row], half)[::-1].T
        expected += np.einsum("war,wl->arl", grid, windows)
    found = correlate(traces, pilots, weights, azimuth, ray, SHAPE, half)
    np.testing.assert_allclose(found[..., : 2 * half + 1], expected, atol=1e-4)


@given(st.integers(0, 999), st.integers(1, 90), st.integers(2, 40))
def test_filtering_matches_a_plain_sum(seed, samples, half):
    random = np.random.default_rng(seed)
    traces, operators = random.normal(size=(3, samples)), random.normal(size=(*SHAPE, 2 * half + 1))
    azimuth, ray = places(random, 3, samples)
    found = apply_operators(traces, operators, azimuth, ray)
    for row in range(3):
        triangles, grid = shares(azimuth[row], ray[row], samples)
        each = np.einsum("war,arl->wl", grid, operators) @ lagged(traces[row], half)[::-1]
        np.testing.assert_allclose(found[row], (triangles * each).sum(axis=0), atol=1e-4)


@pytest.mark.parametrize("scale", [1e-25, 1.0, 1e25])
def test_balance_evens_out_any_scale(scale):
    trace = np.random.default_rng(0).normal(size=(1, 2000)) * np.linspace(1, 4, 2000) * scale
    levels = balance(np.vstack([trace, 0 * trace]), 60).reshape(2, 4, -1).std(axis=2)
    np.testing.assert_allclose(levels, [[1] * 4, [0] * 4], atol=0.08)


@pytest.mark.parametrize("interval", [0.001, 0.004])
@pytest.mark.parametrize("delay", [-0.0113, 0.0, 0.0017, 0.009])
def test_the_phase_filter_removes_a_delay_between_samples(interval, delay):
    times = np.arange(0, 0.8, interval)
    pilot, trace = (np.tile(ricker(times - 0.4 - late), (9, 1)) for late in (0, delay))
    operators = Operators(round(0.042 / interval), 0.033 / interval, 5, 0.01)
    azimuth, ray = np.zeros(9), np.zeros((9, window_count(len(times))))
    found = operators.design(correlate(trace, pilot, ray + 1, azimuth, ray, (1, 2), operators.half))
    assert found["delay"][0, 0] * interval == pytest.approx(delay, abs=3e-4)
    assert (found["function"][0, 0].argmax() - operators.half) * interval == pytest.approx(
        delay, abs=interval
    )
    np.testing.assert_allclose(apply_operators(trace, found["filter"], azimuth, ray), pilot, atol=0.05)
    assert found["trust"][0, 1] == 0 and np.count_nonzero(found["filter"][0, 1]) == 1


@pytest.mark.parametrize("method", ["mix", "svd", "both"])
def test_neighbours_are_those_on_the_map_and_dead_ones_are_left_out(method):
    points = np.array([[0, 0], [900, 0], [10, 0], [0, 10], [5, 5], [900, 10], [905, 5]], float)
    near, far = np.random.default_rng(0).normal(size=(2, 30)).astype(np.float32)
    traces = np.array([near, far, near, near, 0 * near, far, 0 * far])
    smooth = Neighbourhood.on_map(points, 50.0).smooth(traces, method, 3)
    assert np.corrcoef(smooth[0], near)[0, 1] > 0.9999
    assert not smooth[1].any()  # two live neighbours are too few
