"""Inverse Q filtering of lines that were absorbed frequency by frequency."""

import numpy as np
import pytest
from scipy.signal import hilbert

import hpcseis
from hpcseis import InputError, TimeAxis
from tests.support.wavelet_line import Line, likeness

DEEP = slice(330, 420)


def deep(samples, line):
    return hilbert(hpcseis.bandpass(samples, line.axis, [6, 10, 35, 45]))[:, DEEP]


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_q_of_60_is_found_and_the_phase_comes_back(seed):
    line = Line(seed, shots=10, q=60, reference=100, reflectors=300, axis=TimeAxis(0.004, 750))
    raw = line.traces(line.source(8, 70), noise=0.005)
    out, q = hpcseis.inverse_q(raw, reference_frequency=100)
    wanted = deep(line.without_absorption().traces(line.source(8, 70)).samples, line)
    before, after = (
        abs(np.angle(np.vdot(deep(each.samples, line), wanted), deg=True)) for each in (raw, out)
    )
    assert q[0] == pytest.approx(60, rel=0.2) and before > 60 and after < 15


def test_within_the_limit_of_the_gain_the_earth_without_absorption_comes_back():
    line = Line(3, shots=8, q=100)
    out, _ = hpcseis.inverse_q(line.traces(line.source()), 100, reference_frequency=30, max_gain=60)
    got, wanted = (
        deep(each.samples, line).real for each in (out, line.without_absorption().traces(line.source()))
    )
    assert np.linalg.norm(got - wanted) < 0.03 * np.linalg.norm(wanted)


@pytest.mark.parametrize("limit", [0, 12])
def test_no_frequency_is_lifted_past_the_limit(limit):
    line = Line(4, shots=8, q=40)
    raw = line.traces(line.source(8, 70))
    out, _ = hpcseis.inverse_q(raw, 40, max_gain=limit)
    before, after = (
        (abs(np.fft.rfft(each.samples[:, 200:440] * np.hanning(240))) ** 2)[:, 8:48]
        .reshape(-1, 5, 8)
        .mean((0, 2))
        for each in (raw, out)
    )
    assert limit - 1.5 < 10 * np.log10(after / before).max() < limit + 1


def test_q_may_change_with_time():
    line = Line(5, shots=6, q=50)
    raw = line.traces(line.source())
    varying, q = hpcseis.inverse_q(raw, (200, 50), times=(0.2, 1.0))
    constant, _ = hpcseis.inverse_q(raw, 50)
    assert (
        q[150] == pytest.approx(125)
        and likeness(varying.samples[:, 260:], constant.samples[:, 260:]) > 0.9999
    )
    assert np.linalg.norm(varying.samples[:, :100]) < 0.9 * np.linalg.norm(constant.samples[:, :100])


def test_without_absorption_nothing_changes_and_it_says_so():
    line = Line(0, shots=8)
    raw = line.traces(line.source(8, 70), noise=0.05)
    with pytest.warns(UserWarning, match="does not clearly decay"):
        out, q = hpcseis.inverse_q(raw)
    assert q[0] == np.inf and abs(out.samples - raw.samples).max() < 1e-4 * abs(raw.samples).max()


@pytest.mark.parametrize(
    ("keys", "words"), [({"q": 0.02}, "Give Q, not 1 / Q"), ({"q": (50, 80)}, "`times`")]
)
def test_an_impossible_q_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        hpcseis.inverse_q(Line(shots=4).traces(1.0), **keys)
