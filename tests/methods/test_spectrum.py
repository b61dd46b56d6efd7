import numpy as np
import pytest

from hpcseis.methods.spectrum import Band, power, prevailing_frequency
from hpcseis.survey.axis import TimeAxis
from tests.methods.wavelets import AXIS, linear_noise, reflections, ricker

FINE = TimeAxis(0.002, 1000)
ARRIVALS = np.linspace(0.3, 1.5, 60)


def test_power_adds_up_and_ignores_loudness_and_bad_traces():
    traces = np.random.default_rng(0).normal(size=(9, 301))
    np.testing.assert_allclose(power(traces[:4]) + power(1e20 * traces[4:]), power(traces), rtol=1e-4)
    spoiled = np.vstack([traces, np.zeros(301), np.full(301, np.nan)])
    np.testing.assert_allclose(power(spoiled), power(traces))


def test_band_of_a_ricker_wavelet():
    band = Band.of(ricker(ARRIVALS, FINE, 30), FINE.interval)
    # Its amplitude is r^2 * exp(1 - r^2) at r times the peak: 0.1 at r = 0.196, and 0.01 at r = 2.76.
    assert (band.low, band.peak, band.high) == pytest.approx((5.9, 30, 82.9), abs=1.5)


def test_band_ignores_hum_bias_and_white_noise():
    rng = np.random.default_rng(1)
    hum = 0.02 * np.sin(2 * np.pi * 150 * FINE.times)
    traces = ricker(ARRIVALS, FINE, 30) + hum + 3 + rng.normal(0, 0.02, (60, FINE.samples))
    band = Band.of(traces, FINE.interval)
    assert band.peak == pytest.approx(30, abs=2)
    assert 60 < band.high < 90


@pytest.mark.parametrize(
    "traces", [np.zeros((3, 100)), np.ones((3, 100)), np.ones((2, 1)), np.zeros((0, 50))]
)
def test_without_signal_the_band_is_still_usable(traces):
    band = Band.of(traces, 0.004)
    assert 0 < band.low <= band.peak <= band.high <= 125
    assert 0 < prevailing_frequency(traces, 0.004) <= 125


@pytest.mark.parametrize("axis", [AXIS, TimeAxis(0.0005, 3600)])
def test_reflections_prevail_under_loud_ground_roll(axis):
    offsets = np.arange(10.0, 1500, 50)
    gather = reflections(offsets, axis) + 5 * linear_noise(offsets, (500, 600), axis)
    assert Band.of(gather, axis.interval).peak < 15
    assert prevailing_frequency(gather, axis.interval) == pytest.approx(30, abs=4)


def test_white_noise_does_not_raise_the_prevailing_frequency():
    gather = reflections(np.arange(10.0, 1500, 50))
    noise = np.random.default_rng(2).normal(0, 2 * gather.std(), gather.shape)
    assert prevailing_frequency(gather + noise, AXIS.interval) == pytest.approx(30, abs=4)
