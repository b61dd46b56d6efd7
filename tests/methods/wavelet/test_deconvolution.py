"""Deconvolution and amplitudes on lines whose filters are known."""

from dataclasses import replace

import numpy as np
import pytest

import hpcseis
from hpcseis import InputError
from hpcseis.execution.in_memory import InMemory, in_gathers
from hpcseis.methods.wavelet.deconvolution import DeconSettings, Inverse, deconvolve
from hpcseis.methods.wavelet.phase import minimum_phase
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.traces import State
from tests.support.wavelet_line import SPEED, Line, likeness

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
BAND = [8, 14, 55, 70]


def sharpness(traces, line):
    return likeness(hpcseis.bandpass(traces.samples, traces.axis, BAND), line.traces(line.band(BAND)).samples)


def test_the_minimum_phase_is_that_of_a_filter_with_its_zeros_inside_the_circle():
    spectrum = np.fft.rfft(np.poly([0.5, -0.7, 0.6 + 0.5j, 0.6 - 0.5j]), 256)
    np.testing.assert_allclose(minimum_phase(np.log(abs(spectrum))), np.unwrap(np.angle(spectrum)), atol=1e-9)


@pytest.mark.parametrize(("gap", "left"), [(None, [1]), (0.032, [1, 0.5])])
def test_a_known_wavelet_is_spiked_or_cut_at_the_gap(gap, left):
    axis, ringing = hpcseis.TimeAxis(0.004, 400), np.zeros(400)
    ringing[::10] = (-0.5) ** np.arange(40)
    wavelet = np.convolve(ringing, [1, 0.5])[:400]
    inverse = Inverse(125 / 200, np.log(abs(np.fft.rfft(wavelet))), np.ones(201), gap, "minimum")
    out = inverse.apply(wavelet[None].astype("f4"), axis, np.zeros((1, 201)))
    np.testing.assert_allclose(out[0], np.pad(left, (0, 400 - len(left))), atol=0.01)


@pytest.mark.parametrize("design", ["surface", "trace"])
def test_the_source_and_the_ringing_of_each_station_go(design):
    line = Line(1)
    raw = line.traces(line.source() * line.ringing(), noise=0.05)
    assert sharpness(raw, line) < 0.5 and sharpness(hpcseis.decon(raw, design=design), line) > 0.92


def test_whitening_keeps_a_zero_phase():
    line = Line(2)
    raw = line.traces(abs(line.source(8, 25) * line.ringing()), noise=0.01)
    assert sharpness(raw, line) < 0.8 and sharpness(hpcseis.decon(raw, phase="zero"), line) > 0.94


def test_bad_traces_and_ground_roll_do_not_shape_the_operators():
    line = Line(3)
    clean = line.traces(line.source() * line.ringing(), noise=0.05)
    times, offsets = line.axis.times, clean.headers["offset"][:, None]
    late = times - offsets / 450
    roll = 15 * np.exp(-((late / 0.09) ** 2)) * np.sin(2 * np.pi * 9 * late)
    bad = line.rng.random(len(clean)) < 0.08
    hum = 20 * bad[:, None] * np.sin(2 * np.pi * 50 * times)
    noisy = clean.with_samples(clean.samples + clean.samples.std() * (roll + hum))
    _, found = deconvolve(InMemory(), in_gathers(noisy), Geometry.of(noisy.headers), 0.05, DeconSettings())
    out = found.inverse.apply(clean.samples, clean.axis, found.terms.of(clean.headers))
    assert sharpness(clean.with_samples(out), line) > 0.9 and found.terms.outliers > 0.06


def test_frequencies_that_hold_only_noise_are_not_lifted():
    line = Line(4)
    raw = line.traces(line.source() * line.band([4, 8, 45, 55]), noise=0.1)
    hertz, taper = np.fft.rfftfreq(line.axis.samples, line.axis.interval), np.hanning(line.axis.samples)
    before, after = (
        (abs(np.fft.rfft(each.samples * taper)) ** 2).mean(axis=0) for each in (raw, hpcseis.decon(raw))
    )
    assert (after / before)[hertz > 75].mean() <= (after / before)[(hertz > 15) & (hertz < 40)].mean()


def test_a_design_window_that_is_all_muted_is_refused():
    raw = Line(shots=6).traces(1.0)
    muted = replace(raw, mute=np.tile([[[-np.inf, 1.0]]], (len(raw), 1, 1))).with_samples(raw.samples)
    with pytest.raises(InputError, match="muted or empty on every trace"):
        hpcseis.decon(muted, gate=(0.2, 0.9))


def test_pure_noise_gets_a_warning():
    raw = Line(shots=12).traces(1.0)
    with pytest.warns(UserWarning) as caught:
        hpcseis.decon(raw.with_samples(np.random.default_rng(0).normal(size=raw.samples.shape)))
    assert any("agree at no frequency" in str(each.message) for each in caught)


def test_station_gains_come_back_and_the_trend_with_offset_stays():
    line = Line(5)
    headers = line.headers
    true = line.traces(line.source() * (1 - 0.5 * (headers["offset"][:, None] / 500) ** 2), noise=0.05)
    decibels = sum(line.rng.normal(0, 6, 48)[headers[end]] for end in ("source", "receiver"))
    out = hpcseis.amplitudes(
        true.with_samples(true.samples * 10 ** (decibels[:, None] / 20)), spreading=False
    )
    left = 20 * np.log10(out.samples.std(axis=1) / true.samples.std(axis=1))
    assert abs(left - left.mean()).max() < 0.5


def test_spreading_follows_newman():
    line = Line(shots=8)
    raw, model = (
        line.traces(line.source()),
        hpcseis.VelocityModel(hpcseis.Profile((0, 2), (SPEED, 2 * SPEED))),
    )
    gain = hpcseis.amplitudes(raw, model).samples / hpcseis.amplitudes(raw, spreading=False).samples
    row, zero_offset = raw.headers["offset"].argmax(), np.array([0.5, 1.0, 1.5])
    speeds = SPEED * (1 + zero_offset / 2)
    times = np.hypot(zero_offset, raw.headers["offset"][row] / speeds)
    np.testing.assert_allclose(
        np.interp(times, raw.axis.times, gain[row]), times * (speeds / SPEED) ** 2, rtol=0.01
    )


def test_one_component_of_three_is_deconvolved():
    line = Line(1)
    raw = line.traces(line.source() * line.ringing(), noise=0.05)
    three = raw[np.arange(len(raw)).repeat(3)]
    component = np.arange(len(three)) % 3
    three.headers["channel"] = 3 * three.headers["channel"] + component
    three.headers["state"][component != 1] = State.EXCLUDED
    assert sharpness(hpcseis.decon(three)[component == 1], line) > 0.92
