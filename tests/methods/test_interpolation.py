import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcseis.methods.interpolation import resample, shift


@pytest.mark.parametrize("share_of_nyquist", [0.05, 0.3, 0.6, 0.8])
def test_a_cosine_is_read_between_its_samples(share_of_nyquist):
    positions = np.random.default_rng(1).uniform(20, 180, (1, 2000))
    read = resample(np.cos(np.pi * share_of_nyquist * np.arange(200)), positions)
    assert abs(read - np.cos(np.pi * share_of_nyquist * positions)).max() < 0.005


def test_whole_positions_copy_and_the_outside_is_zero():
    samples = np.random.default_rng(2).normal(size=(3, 40)).astype(np.float32)
    np.testing.assert_array_equal(resample(samples, np.arange(40)), samples)
    assert not resample(samples, [-9.5, 48.5, 1e30, -np.inf, np.nan]).any()


@settings(max_examples=60, deadline=None, derandomize=True)
@given(count=st.integers(1, 70), eighths=st.integers(-800, 800))
def test_ends_behave_as_if_padded_with_zeros(count, eighths):
    samples = np.random.default_rng(count).normal(size=(2, count))
    positions = np.arange(count) - eighths / 8
    expected = resample(np.pad(samples, ((0, 0), (200, 200))), positions + 200)
    np.testing.assert_allclose(resample(samples, positions), expected, atol=1e-5)
    np.testing.assert_allclose(shift(samples, eighths / 8), expected, atol=1e-5)


def test_a_positive_shift_delays():
    spikes = np.zeros((2, 50))
    spikes[:, 20] = 1
    assert shift(spikes, [3, -4]).argmax(axis=1).tolist() == [23, 16]


def test_positions_must_fit_the_traces():
    with pytest.raises(ValueError, match="2 rows of positions for 3 traces"):
        resample(np.zeros((3, 9)), np.zeros((2, 9)))
