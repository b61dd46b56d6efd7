"""Correlation and resampling against sums and sines that are written out."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import hpcseis
from hpcseis import InputError, TimeAxis
from hpcseis.methods.wavelet.correlation import linear_sweep, spreading

AXIS = TimeAxis(0.004, 900)


def chirp(first=10, last=70, length=2.0, taper=0.2):
    times = np.arange(round(length / 0.004) + 1) * 0.004
    level = np.interp(times, [0, taper, length - taper, length], [0, 1, 1, 0])
    return level * signal.chirp(times, first, length, last, phi=-90)


@pytest.mark.parametrize("band", [(10, 70), (90, 12)])
def test_a_linear_sweep_is_scipys_chirp(band):
    np.testing.assert_allclose(linear_sweep(band, 2.0, (0.2, 0.2), AXIS), chirp(*band), atol=1e-9)


@given(st.integers(8, 200), st.integers(1, 300), st.integers(0, 99))
def test_correlation_is_the_plain_sum(length, more, seed):
    rng = np.random.default_rng(seed)
    pilot, record = rng.normal(size=length), rng.normal(size=length + more)
    out, axis = hpcseis.correlate(record[None], TimeAxis(0.002, len(record), -0.1), pilot)
    assert axis == TimeAxis(0.002, more + 1, -0.1)
    np.testing.assert_allclose(out[0], np.correlate(record, pilot) / (pilot @ pilot), atol=1e-5)


def test_a_reflection_comes_back_at_its_time_and_size_and_can_be_made_causal():
    record = -3 * np.pad(chirp(), (150, 249))[None]
    out, axis = hpcseis.correlate(record, AXIS, [10, 70], 2.0, 0.2)
    assert out[0].argmin() == 150 and out[0, 150] == pytest.approx(-3, rel=1e-5) and axis.samples == 400
    causal, _ = hpcseis.correlate(record, AXIS, [10, 70], 2.0, 0.2, to_minimum_phase=True)
    assert (causal[0, :150] ** 2).sum() < 1e-3 * (causal**2).sum()
    spectra = [abs(np.fft.rfft(each[0])) for each in (causal, out)]
    np.testing.assert_allclose(*spectra, atol=0.02 * spectra[1].max())
    assert spreading(record, chirp()) < 0.1 < 10 < spreading(out, chirp())


@pytest.mark.parametrize(
    ("sweep", "length", "words"),
    [
        ([10, 70], 4.0, "the sweep lasts 4 s"),
        ([10, 140], 2.0, "Nyquist frequency of 125 Hz"),
        ([30, 30], 2.0, "covers no band"),
        ([10, 70], None, "`length`"),
        (np.zeros(300), None, "dead"),
    ],
)
def test_impossible_sweeps_are_refused(sweep, length, words):
    with pytest.raises(InputError, match=words):
        hpcseis.correlate(np.ones((1, 900)), AXIS, sweep, length)


def burst(times, hertz):
    return np.exp(-(((times - 0.5) / 0.08) ** 2)) * np.cos(2 * np.pi * hertz * times + 1)


@given(st.sampled_from([0.0005, 0.0015, 0.002, 0.004]), st.floats(5, 75), st.floats(-0.02, 0.3))
def test_resampling_gives_the_same_curve_at_the_new_times(interval, hertz, start):
    axis = TimeAxis(0.001, 1024, -0.021)
    out, new = hpcseis.resample(burst(axis.times, hertz), axis, interval, start, 0.9)
    assert new.start == start and 0.9 - interval < new.end <= 0.9 + 1e-8
    np.testing.assert_allclose(out, burst(new.times, hertz), atol=1e-4)


def test_nothing_is_aliased_and_time_zero_stays_a_sample():
    axis = TimeAxis(0.001, 1024, -0.021)
    out, new = hpcseis.resample(burst(axis.times, 150) + 2, axis, 0.004)
    assert abs(out - 2).max() < 1e-4 and new.start == pytest.approx(-0.02)


def test_a_cut_alone_changes_no_sample():
    samples = np.random.default_rng(0).normal(size=(3, 900)).astype("f4")
    out, new = hpcseis.resample(samples, AXIS, start=0.2, end=1.0)
    assert new == TimeAxis(0.004, 201, 0.2) and np.array_equal(out, samples[:, 50:251])


@pytest.mark.parametrize("keys", [{"interval": 4.0}, {"interval": 0.0040001}, {"start": 2.0, "end": 1.0}])
def test_impossible_axes_are_refused(keys):
    with pytest.raises(InputError):
        hpcseis.resample(np.ones((1, 900)), AXIS, **keys)
