"""The trials, on records whose signal and noise are known."""

from dataclasses import replace

import numpy as np
import pytest

from hpcseis.methods.tuning import filters, imaging, mutes, near_surface
from hpcseis.methods.tuning.tuner import tune
from hpcseis.methods.tuning.tuning import Choice, Tuning
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.traces import Traces, make_headers
from tests.methods.statics.records import AXIS, line, noise_like, record, ricker


def begun(traces):
    return Tuning(traces, Geometry.of(traces.headers))


def found(traces):
    imaging.look_for_reflections(tuning := begun(traces))
    return tuning


@pytest.fixture(scope="module")
def clean():
    return record(line(800, 600))


def test_the_band_is_that_of_the_reflections_however_loud_the_ground_roll(clean):
    axis, offsets = TimeAxis(0.002, 400), clean.headers["offset"][:, None]
    samples = ricker(np.hypot([0.25, 0.4, 0.55], offsets / 2000), axis, 70)
    samples += noise_like(samples, 0.3) + 100 * ricker(offsets / [300, 420, 600, 800] + 0.05, axis, 14)
    tuning = found(Traces(samples, clean.headers, axis))
    assert tuning.band().peak < 20 and tuning.reflections.velocities == pytest.approx((2000, 2000), rel=0.05)
    filters.try_bands(tuning)
    _, low, high, _ = tuning.chosen("bandpass").keys["corners"]
    assert 2 * 14 < low < 70 < high


def test_the_score_falls_with_noise_and_with_lost_signal_but_not_with_scale(clean):
    tuning, noise = found(clean), noise_like(clean.samples, 3)
    assert tuning.reflections.gate == pytest.approx((0.3, 1.1), abs=0.12)

    def changed(change):
        return Choice("", "", apply=lambda traces: traces.with_samples(change(traces)))

    plain, louder, noisy, narrow = tuning.scores(
        "bandpass",
        [
            None,
            changed(lambda traces: 1e3 * traces.samples),
            changed(lambda traces: traces.samples + noise[traces.headers["index"]]),
            filters._bandpass(10, 20, AXIS),
        ],
    )
    assert louder == pytest.approx(plain, rel=1e-3) and max(noisy, narrow) < 0.8 * plain


def test_filters_and_mutes_are_kept_only_where_their_noise_is(clean):
    offsets = clean.headers["offset"][:, None]
    noisy = clean.with_samples(clean.samples + 20 * ricker(offsets / 340 + 0.03, AXIS, 30))
    for traces, wanted in ((clean, False), (noisy, True)):
        tuning = found(traces)
        filters.try_bands(tuning)
        mutes.try_mutes(tuning)
        assert bool(tuning.chosen("air wave mute")) == wanted
        assert wanted or "gains too little" in tuning.left_out("bottom mute")
    rolling = clean.with_samples(clean.samples + 20 * ricker(offsets / [450, 550, 650], AXIS, 18))
    for traces, wanted in ((clean, False), (rolling, True)):
        filters.try_bands(tuning := found(traces))
        filters.try_fans(tuning)
        assert bool(tuning.chosen("fan_filter")) == wanted
    assert tuning.chosen("fan_filter").keys["max_velocity"] > 650


@pytest.mark.parametrize(("relief", "place"), [(0.1, None), (30, "statics"), (900, "result")])
def test_relief_gets_a_datum(clean, relief, place):
    headers = clean.headers.copy()
    headers["source_z"], headers["receiver_z"] = (
        500 + relief * np.sin(headers[x] / 70) for x in ("sx", "gx")
    )
    traces = record(headers, (headers["source_z"] + headers["receiver_z"] - 1000) / 2100)
    near_surface.try_elevations(tuning := found(traces))
    assert [each for each in ("statics", "result") if tuning.chosen(each)] == [place] * bool(place)
    if place:
        assert tuning.chosen(place).keys["datum"] == pytest.approx(500, abs=relief / 2)
    if place == "statics":
        assert tuning.chosen(place).keys["replacement_velocity"] == pytest.approx(2100, rel=0.15)


@pytest.mark.parametrize(("peak", "interval"), [(15, 0.004), (60, 0.004), (200, 0.0005)])
def test_where_nothing_stacks_the_band_follows_the_energy_and_a_warning_says_so(peak, interval):
    axis, headers = TimeAxis(interval, 400), line(400, 400)
    noise = noise_like(ricker(np.full((len(headers), 1), axis.end / 2), axis, peak), 1)
    tuning = tune(Traces(noise, headers, axis), Geometry.of(headers))
    corners, window = tuning.chosen("bandpass").keys["corners"], tuning.chosen("agc").keys["window"]
    assert 0 < corners[0] < corners[1] < 0.7 * peak and 1.3 * peak < corners[2] < corners[3] < axis.nyquist
    assert 8 < window * peak < 16
    assert not tuning.chosen("pick_velocity") and not tuning.chosen("interferometry")
    assert tuning.choices[-1].op == "migrate" and "no reflection lines up" in tuning.warnings[0]


def test_a_few_shots_get_no_interferometry():
    headers = make_headers([0, 0], np.c_[np.arange(1, 61) * 15, np.zeros(60)])
    samples = ricker(np.hypot([0.4, 0.6, 0.8], headers["offset"][:, None] / 2200), AXIS)
    traces = replace(record(headers), samples=samples + noise_like(samples, 0.3))
    imaging.plan_image(tuning := found(traces))
    assert tuning.chosen("pick_velocity") and "only 1" in tuning.left_out("interferometry")
