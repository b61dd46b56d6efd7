"""Interpolation between places."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator

from hpcseis.survey.lateral import LateralField, Places


def field(points, values):
    return LateralField(Places(points), np.zeros(1), np.asarray(values, float)[:, None])


@given(seed=st.integers(0, 999), count=st.integers(2, 60), width=st.sampled_from([0, 1e-6, 0.005, 0.05, 1]))
def test_exact_at_the_places_and_never_beyond_their_values(seed, count, width):
    rng = np.random.default_rng(seed)
    turn = np.linalg.qr(rng.normal(size=(2, 2)))[0]
    points = rng.uniform(0, 1000, (count, 2)) * [1, width] @ turn + [5e5, 5e6]
    values = rng.uniform(2000, 3000, count)
    made, anywhere = field(points, values), rng.uniform(-3000, 3000, (300, 2)) + np.array([5e5, 5e6])
    np.testing.assert_allclose(made.at(points, np.zeros(1))[:, 0], values, rtol=1e-5)
    found = made.at(anywhere, np.zeros(1))
    assert values.min() - 1e-3 <= found.min() and found.max() <= values.max() + 1e-3


@pytest.mark.parametrize("seed", range(5))
def test_a_slightly_uneven_grid_has_no_jumps_at_its_rim(seed):
    rng = np.random.default_rng(seed)
    steps = np.arange(6) * 500.0
    grid = np.stack(np.meshgrid(steps, steps, indexing="ij"), -1).reshape(-1, 2)
    values = np.add.outer(*rng.uniform(1000, 1500, (2, 6)))
    points = rng.uniform(-400, 2900, (3000, 2))
    expected = RegularGridInterpolator((steps, steps), values)(points.clip(0, 2500))
    found = field(grid + rng.uniform(-1, 1, grid.shape), values.ravel()).at(points, np.zeros(1))
    np.testing.assert_allclose(found[:, 0], expected, atol=8)


def test_no_points():
    assert field([[0, 0], [9, 0], [0, 9]], [1, 2, 3]).at(np.zeros((0, 2)), np.zeros(4)).shape == (0, 4)
