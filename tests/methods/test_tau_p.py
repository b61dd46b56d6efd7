"""The tau-p transform against its definition, and as interferometry's domain."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcseis.methods.interferometry.in_memory import interferometry
from hpcseis.methods.tau_p import TauP
from hpcseis.survey.axis import TimeAxis
from tests.methods.interferometry.models import MODEL, Earth, line, patch, ricker

AXIS = TimeAxis(0.004, 200)
OFFSETS = np.random.default_rng(0).uniform(-500, 700, 150)


@given(st.lists(st.integers(-900, 900), min_size=1, max_size=25), st.floats(10, 125), st.integers(0, 99))
def test_the_slant_stack_is_the_adjoint_of_the_inverse(offsets, top, seed):
    transform, random = TauP(np.array(offsets), AXIS, 4e-4, top), np.random.default_rng(seed)
    gather = random.normal(size=(len(offsets), AXIS.samples))
    waves = random.normal(size=(len(transform.slownesses), transform.size))
    stacked = transform.slant_stack(gather)
    scale = np.linalg.norm(stacked) * np.linalg.norm(waves)
    assert (transform.inverse(waves) * gather).sum() == pytest.approx(
        (stacked * waves).sum(), abs=1e-5 * scale
    )
    assert np.linalg.norm(transform.inverse(transform.forward(gather)) - gather) < np.linalg.norm(gather)


def test_one_plane_wave_is_a_straight_event_and_back():
    transform = TauP(OFFSETS, AXIS, 4e-4, 110)
    row = len(transform.slownesses) * 4 // 5
    event = ricker(AXIS.times - 0.4 - transform.slownesses[row] * OFFSETS[:, None])
    waves = np.zeros((len(transform.slownesses), transform.size))
    waves[row, : AXIS.samples] = ricker(AXIS.times - 0.4)
    np.testing.assert_allclose(transform.inverse(waves), event, atol=1e-3)
    assert np.unravel_index(transform.forward(event).argmax(), waves.shape) == (row, 100)


@pytest.mark.parametrize("offsets", [OFFSETS, OFFSETS[:12], np.repeat(OFFSETS[:30], 3)], ids=len)
def test_reflections_come_back_at_irregular_sparse_and_repeated_offsets(offsets):
    gather = ricker(AXIS.times - np.hypot(0.4, offsets[:, None] / 2000))
    transform = TauP(offsets, AXIS, 4.5e-4, 110)
    error = transform.inverse(transform.forward(gather)) - gather
    assert np.linalg.norm(error) < 0.12 * np.linalg.norm(gather)


@pytest.mark.parametrize("headers", [line(24), patch()], ids=["2D", "3D"])
def test_interferometry_removes_delays_that_change_with_the_ray(headers):
    earth = Earth(headers)
    traces = earth.record(earth.raypath_delays(0.008), noise=0.2)
    result = interferometry(traces, MODEL, domain="tau-p", max_static=0)
    assert earth.error(result.traces) < 0.65 * earth.error(traces)
