"""Each fault is found and mended, and traces without one keep their samples."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter1d

import hpcseis
from hpcseis.methods.denoise.bursts import ShortTimeFourier
from hpcseis.methods.denoise.spread import ShotLines
from hpcseis.methods.quality import screen
from hpcseis.survey.traces import State
from hpcseis.synthetic.bad_channels import FAULTS
from hpcseis.synthetic.presets import preset
from hpcseis.synthetic.survey import SyntheticSurvey

SURVEYS = {
    "line": ("raw", {"size": (1000, 0), "patch": (80, 1)}),
    "vibroseis in 3D and feet": (
        "raw_patch",
        {"size": (600, 300), "samples": 300, "units": "ft", "first_break_wavelet": "zero_phase", "mains": 60},
    ),
    "hammer": ("hammer", {}),
}


@cache
def modelled(name, **faults):
    """Traces with just these faults, and their flags."""
    design, keys = SURVEYS[name]
    survey = SyntheticSurvey(preset(design, **keys | dict.fromkeys(FAULTS.names, 0) | faults))
    return survey.traces(), np.concatenate([survey.true_faults(n) for n in range(survey.layout.shots)])


def one_shot():
    traces = modelled("line")[0]
    return traces.take(np.flatnonzero(traces.headers["gather"] == 12))


def likeness(one, other):
    one, other = one.astype(float), other.astype(float)
    return (one * other).sum(axis=1) / np.linalg.norm(one, axis=1) / np.linalg.norm(other, axis=1)


@pytest.mark.parametrize("name", SURVEYS)
@pytest.mark.parametrize(
    ("fault", "found", "decibels"),
    [("spikes", 0.9, 30), ("hum", 0.95, 20), ("bursts", 0.8, 12), ("noisy", 0.9, 8), ("reversed", 0.6, 60)],
)
def test_a_fault_is_mended_and_the_rest_left_alone(name, fault, found, decibels):
    good, (bad, truth) = modelled(name)[0].samples, modelled(name, **{fault: 0.04})
    result, faulty = hpcseis.denoise(bad), truth[fault]
    # A long burst and a noisy trace are a matter of degree.
    kinds = ("bursts", "noisy") if fault in ("bursts", "noisy") else (fault,)
    flagged = np.any([result.mended[kind] for kind in kinds], axis=0)
    assert faulty.sum() > 10 and flagged[faulty].mean() >= found
    before, after = (np.linalg.norm((each.samples - good)[faulty], axis=1) for each in (bad, result.traces))
    assert np.median(after / before) < 10 ** (-decibels / 20)
    assert likeness(result.traces.samples[~faulty], good[~faulty]).min() > 0.99
    untouched = result.mended == np.zeros((), result.mended.dtype)
    assert untouched[~faulty].mean() > 0.99
    np.testing.assert_array_equal(result.traces.samples[untouched], bad.samples[untouched])


@pytest.mark.parametrize(
    "keys",
    [
        {"preset": "line"},
        {"preset": "wide_band"},
        {"preset": "weathering", "statics": 0.012},
        {"preset": "ground_roll", "receiver_spacing": 50, "ground_roll": 100, "ground_roll_velocity": 300},
        {"preset": "line", "frequency": 50, "second_arrival": 0.9, "second_arrival_delay": 0.02, "noise": 1},
    ],
    ids=["no noise", "sharp wavelet", "large statics", "aliased ground roll", "ringing at 50 Hz"],
)
def test_signal_that_resembles_a_fault_is_left_alone(keys):
    traces, _ = hpcseis.synthetic_survey(**keys, source_spacing=200)
    coupling = np.random.default_rng(0).lognormal(0, 0.5, traces.headers["receiver"].max() + 1)
    traces = traces.with_samples(traces.samples * coupling[traces.headers["receiver"], None])
    heard = abs(traces.samples).max(axis=1) > 1  # far traces may hold nothing but noise
    assert likeness(hpcseis.denoise(traces).traces.samples, traces.samples)[heard].min() > 0.99


def test_spiked_traces_come_back_to_life_unless_they_are_beyond_repair():
    good, shot = one_shot(), one_shot()
    shot.samples[10, 300], shot.samples[20, [0, -1]], shot.samples[30, 400:405] = 1e30, 5e3, -8e3
    shot.samples[50], shot.samples[60, 7] = 1e12 * np.random.default_rng(0).normal(size=501), np.nan
    shot.headers["state"] = screen(shot)
    assert list(np.flatnonzero(shot.headers["state"] == State.SPIKED)) == [10, 20, 30, 50]
    result = hpcseis.denoise(shot).traces
    assert list(np.flatnonzero(~result.is_live)) == [50, 60]
    assert likeness(result.live().samples, good.samples[result.is_live]).min() > 0.999


def test_hum_on_every_trace_is_removed_and_a_mute_stays_empty():
    good = one_shot()
    good.samples[:, :60] = good.samples[:, -40:] = 0
    phases = np.random.default_rng(0).random((len(good), 1))
    hum = 3 * np.sin(2 * np.pi * (16.7 * good.axis.times + phases)) * (good.samples != 0)
    result = hpcseis.denoise(good.with_samples(good.samples + hum), mains=16.7).traces.samples
    assert np.median((result - good.samples).std(axis=1)) < 0.05 * hum.std()
    assert not result[good.samples == 0].any()


def test_one_record_shows_a_reversed_trace_and_a_repaired_geophone_is_not_turned():
    traces, _ = hpcseis.synthetic_survey("line", noise=0.1, size=(1000, 0))
    headers = traces.headers
    wrong = (headers["receiver"] == 40) & (headers["gather"] < 20)
    wrong |= (headers["receiver"] == 20) & (headers["gather"] == 3)
    result = hpcseis.denoise(traces.with_samples(np.where(wrong[:, None], -traces.samples, traces.samples)))
    np.testing.assert_array_equal(result.mended["reversed"], wrong)


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.integers(1, 80), st.integers(16, 501), st.integers(-25, 25), st.integers(0, 99))
def test_the_result_owes_nothing_to_order_or_scale(count, samples, power, seed):
    rng, shot = np.random.default_rng(seed), one_shot()[:count]
    noisy = shot.samples[:, :samples].copy()
    noisy[rng.integers(count)] += 50 * gaussian_filter1d(rng.normal(size=samples), 2)
    noisy[rng.integers(count), rng.integers(samples)] = 500
    shot = hpcseis.Traces(noisy, shot.headers, hpcseis.TimeAxis(0.002, samples))
    order, scale = rng.permutation(count), np.float32(4.0**power)
    plain = hpcseis.denoise(shot).traces.samples
    other = hpcseis.denoise(shot.with_samples(noisy * scale)[order]).traces.samples
    np.testing.assert_allclose(other / scale, plain[order], atol=1e-3 * abs(plain).max())


def test_only_the_faults_asked_for_are_mended():
    traces, _ = modelled("line", spikes=0.02, bursts=0.02, hum=0.04, noisy=0.04, reversed=0.04)
    for fault in ("spikes", "hum", "bursts", "noisy", "reversed"):
        assert [name for name, n in hpcseis.denoise(traces[:800], mend=[fault]).counts.items() if n] == [
            fault
        ]


@pytest.mark.parametrize("keys", [{"mend": "hum"}, {"mend": ["wind"]}, {"threshold": 0.5}, {"mains": 400}])
def test_bad_settings_are_refused(keys):
    with pytest.raises(hpcseis.InputError, match="cannot"):
        hpcseis.denoise(one_shot(), **keys)


def test_windows_give_the_traces_back():
    samples = np.random.default_rng(0).normal(size=(3, 101)).astype(np.float32)
    np.testing.assert_allclose(
        ShortTimeFourier(12).inverse(ShortTimeFourier(12).forward(samples), 101), samples, atol=1e-5
    )


def test_neighbours_are_other_usable_traces_of_the_same_line():
    lines = np.split(np.arange(40), [20, 25, 27, 29, 30])
    spread = ShotLines.of(np.arange(40.0), lines, np.arange(40) != 3)
    assert sorted(spread.rows) == [row for row in range(40) if row != 3]
    assert (spread.line[spread.neighbours] == spread.line[:, None]).all()
    assert (spread.neighbours != np.arange(39)[:, None]).all()
    assert list(spread.rows[spread.neighbours[5]]) == [1, 2, 4, 5, 7, 8, 9, 10]
    values = np.random.default_rng(0).random((39, 50), np.float32)
    expected = np.sort(values[spread.neighbours] * spread.allowance[..., None], axis=1)[:, -3]
    np.testing.assert_allclose(spread.usual(values), expected, rtol=1e-6)
