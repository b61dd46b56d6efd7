import numpy as np
import pytest

from hpcseis.errors import InputError
from hpcseis.methods.conditioning import agc, bandpass, gain, mute, unmuted
from hpcseis.survey.axis import TimeAxis

AXIS = TimeAxis(0.002, 2001, -0.1)
ONES = np.ones((2, AXIS.samples), np.float32)


@pytest.mark.parametrize(
    ("corners", "hertz", "passed"),
    [
        *(
            ((10, 20, 60, 80), hertz, passed)
            for hertz, passed in [(5, 0), (15, 0.5), (40, 1), (70, 0.5), (95, 0)]
        ),
        ((0, 0, 60, 80), 0, 1),
        ((10, 20, 400, 500), 240, 1),
    ],
)
def test_bandpass_scales_a_cosine_and_keeps_its_phase(corners, hertz, passed):
    wave = np.cos(2 * np.pi * hertz * AXIS.times)[None]
    np.testing.assert_allclose(
        bandpass(wave, AXIS, corners)[:, 500:-500], passed * wave[:, 500:-500], atol=2e-3
    )


def test_bandpass_neither_wraps_round_nor_rings_on_a_bias():
    trace = np.full((1, AXIS.samples), 10.0)
    trace[0, -2] += 1
    filtered = bandpass(trace, AXIS, (4, 8, 60, 80))[0]
    assert np.abs(filtered[:200]).max() < 2e-3 * filtered.max()


def test_agc_divides_by_the_rms_of_the_unmuted_window():
    trace = np.random.default_rng(0).normal(size=AXIS.samples) * np.exp(-2 * AXIS.times)
    trace[:300] = 0
    windows = [trace[max(300, k - 50) : k + 51] for k in range(300, AXIS.samples)]
    levelled = agc(trace[None], AXIS, 0.2)[0]
    np.testing.assert_allclose(
        levelled[300:], trace[300:] / [np.sqrt(np.mean(w**2)) for w in windows], rtol=1e-4
    )
    assert not levelled[:300].any()


@pytest.mark.parametrize("size", [0, 1e-30, 1e30])
def test_agc_and_balance_take_any_amplitude(size):
    np.testing.assert_allclose(agc(size * ONES, AXIS, 100.0), float(size > 0), rtol=1e-5)
    np.testing.assert_allclose(gain(size * ONES, AXIS, 0, balance=True), float(size > 0), rtol=1e-5)


def test_agc_does_not_lift_rounding_noise():
    trace = np.full((1, AXIS.samples), 1e-9)
    trace[0, 1000] = 1
    assert agc(trace, AXIS, 0.2)[0, :800].max() < 0.01


def test_gain_counts_time_from_the_shot():
    gained = gain(ONES, AXIS, 1.5, 6.0)[0]
    assert gained[1050] == pytest.approx(2**1.5 * 10 ** (12 / 20), rel=1e-5)
    assert (gained[:50] == gained[50]).all()


def test_mute_zeroes_one_side_and_tapers_the_other():
    top = mute(ONES, AXIS, [0.1, 0.5], taper=0.02)
    assert top[0, [100, 105, 110]] == pytest.approx([0, 0.5, 1], abs=1e-5)
    assert not top[1, :300].any()
    bottom = mute(ONES, AXIS, [0.1, 0.5], "bottom", 0)
    assert bottom.sum(axis=1).tolist() == [101, 301]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bandpass(ONES, AXIS, (20, 10, 60, 80)), "ascending"),
        (lambda: bandpass(ONES, AXIS, (0, 0, 0, 0)), "ascending"),
        (lambda: bandpass(ONES, AXIS, (260, 270, 300, 400)), "250 Hz"),
        (lambda: agc(ONES, AXIS, 0.001), "two samples"),
        (lambda: gain(ONES, AXIS, 0, 400), "overflow"),
        (lambda: mute(ONES, AXIS, [0, 0], "left"), "side"),
    ],
)
def test_bad_settings_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_only_zeros_at_the_ends_of_a_trace_count_as_muted():
    traces = np.array([[0, 1, 0, -1, 0], [1, 0, 0, 0, 1], [0, 0, 0, 0, 0]])
    assert unmuted(traces).tolist() == [[0, 1, 1, 1, 0], [1, 1, 1, 1, 1], [0, 0, 0, 0, 0]]
