"""Bad traces are found, and healthy ones never are."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from hpcseis.methods.quality import screen
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.traces import State, Traces, make_headers

AXIS = TimeAxis(0.004, 300)
OFFSETS = 1 + 40.0 * np.arange(24)


def gather(samples):
    return Traces(samples.astype(np.float32), make_headers([0, 0], np.c_[OFFSETS, 0 * OFFSETS]), AXIS)


def arrivals(peak_hz=30.0, start=0.1):
    square = (np.pi * peak_hz * (AXIS.times - start - OFFSETS[:, None] / 2000)) ** 2
    return (1 - 2 * square) * np.exp(-square)


@pytest.mark.parametrize("noise", [0.0, 0.2])
def test_each_fault_gets_its_state_in_any_order(noise):
    rng = np.random.default_rng(0)
    samples = arrivals() + noise * rng.normal(size=(24, 300))
    samples[2], samples[4, 9], samples[5, 0], samples[7] = 0, np.nan, -np.inf, np.nan
    samples[0, 200], samples[10, [50, 51, 250]], samples[11, -1] = 40, (-1e4, 8e3, 9e3), 1e30
    samples[20], samples[16, 220:225] = 1e12 * rng.normal(size=300), 500
    traces = gather(samples)
    traces.headers["state"][7] = State.DEAD
    expected = np.zeros(24)
    expected[2], expected[4:6], expected[7] = State.ZERO, State.NOT_FINITE, State.DEAD
    expected[[0, 10, 11, 16, 20]] = State.SPIKED
    order = rng.permutation(24)
    assert np.array_equal(screen(traces), expected) and np.array_equal(screen(traces[order]), expected[order])


@given(
    st.floats(5, 62),
    st.floats(-0.2, 1.1),
    st.sampled_from([0, 1e-4, 0.1]),
    st.integers(0, 3),
    st.integers(0, 99),
)
@example(59.0, 0.0, 0, 2, 0)
def test_loud_weak_and_noise_free_traces_are_healthy(peak_hz, start, noise, decay, seed):
    rng = np.random.default_rng(seed)
    samples = arrivals(peak_hz, start) + noise * rng.normal(size=(24, 300))
    coupling = 10 ** rng.uniform(-2, 1, (24, 1))
    assert State.SPIKED not in screen(gather(samples * coupling / np.maximum(OFFSETS[:, None], 5) ** decay))


def test_impulses_as_a_test_signal_are_healthy():
    samples = np.zeros((24, 300))
    samples[np.arange(24), 10 + np.arange(24)] = 1 / OFFSETS**2
    assert not screen(gather(samples)).any()
