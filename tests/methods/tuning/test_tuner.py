"""The trials, on records whose signal and noise are known."""

from dataclasses import replace

import numpy as np
import pytest

from hpcseis.methods.tuning import filters, imaging, mutes, near_surface, velocities, wavelet
from hpcseis.methods.tuning.tuner import tune
from hpcseis.methods.tuning.tuning import Choice, Tuning
from hpcseis.methods.wavelet.absorption import inverse_q
from hpcseis.methods.wavelet.phase import minimum_phase
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.traces import Traces, make_headers
from hpcseis.survey.velocity import Profile, VelocityModel
from tests.methods.statics.records import AXIS, MODEL, line, noise_like, record, ricker


def begun(traces):
    return Tuning(traces, Geometry.of(traces.headers))


def found(traces):
    imaging.look_for_reflections(tuning := begun(traces))
    return tuning


@pytest.fixture(scope="module")
def clean():
    return record(line(800, 600))


@pytest.fixture(scope="module")
def following(clean):
    """Begins on a version of the clean records, whose reflections are known."""
    reflections = found(clean).reflections

    def begin(samples=clean.samples):
        tuning = begun(clean.with_samples(samples))
        tuning.follow(reflections)
        return tuning

    return begin


def test_the_band_is_that_of_the_reflections_however_loud_the_ground_roll(clean):
    axis, offsets = TimeAxis(0.002, 400), clean.headers["offset"][:, None]
    samples = ricker(np.hypot([0.25, 0.4, 0.55], offsets / 2000), axis, 70)
    samples += noise_like(samples, 0.3) + 100 * ricker(offsets / [300, 420, 600, 800] + 0.05, axis, 14)
    tuning = found(Traces(samples, clean.headers, axis))
    assert tuning.band().peak < 20 and tuning.reflections.velocities == pytest.approx((2000, 2000), rel=0.05)
    filters.try_bands(tuning)
    _, low, high, _ = tuning.chosen("bandpass").keys["corners"]
    assert 2 * 14 < low < 70 < high


def test_the_score_falls_with_noise_and_with_lost_signal_but_not_with_scale(clean, following):
    tuning, noise = following(), noise_like(clean.samples, 3)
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


def test_filters_and_mutes_are_kept_only_where_their_noise_is(clean, following):
    offsets = clean.headers["offset"][:, None]
    for level in (0, 20):
        tuning = following(clean.samples + level * ricker(offsets / 340 + 0.03, AXIS, 30))
        filters.try_bands(tuning)
        mutes.try_mutes(tuning)
        assert bool(tuning.chosen("air wave mute")) == bool(level)
        assert level or "gains too little" in tuning.left_out("bottom mute")
        tuning = following(clean.samples + level * ricker(offsets / [450, 550, 650], AXIS, 18))
        filters.try_bands(tuning)
        filters.try_fans(tuning)
        assert bool(tuning.chosen("fan_filter")) == bool(level)
    assert tuning.chosen("fan_filter").keys["max_velocity"] > 650


def test_decon_has_the_phase_of_the_wavelet_and_is_kept_only_where_it_gains(clean, following):
    spectra = np.fft.rfft(clean.samples, 1024)
    amplitude = abs(np.fft.rfft(ricker(np.array([[0.5]]), AXIS)[0], 1024))
    causal = np.fft.irfft(spectra * np.exp(1j * minimum_phase(np.log(amplitude + 0.03 * amplitude.max()))))
    for samples, phase in ((causal[:, : AXIS.samples], "minimum"), (clean.samples, "zero")):
        filters.try_bands(tuning := following(samples))
        wavelet.try_decon(tuning)
        assert tuning.chosen("decon").keys == {"phase": phase}
    wavelet.try_decon(tuning)  # of traces that are white already
    assert "gains too little" in tuning.left_out("decon")


def test_inverse_q_is_kept_only_where_the_spectrum_decays(clean):
    axis, rng = TimeAxis(0.004, 450), np.random.default_rng(2)
    offsets, which = np.unique(abs(clean.headers["offset"]), return_inverse=True)
    hertz, times = np.fft.rfftfreq(1024, 0.004), np.hypot(rng.uniform(0.2, 1.7, (120, 1)), offsets / 2000)
    strengths, source = rng.normal(size=120), (hertz / 45) ** 2 * np.exp(-((hertz / 45) ** 2))
    for q in (np.inf, 40):
        spectra = np.tensordot(strengths, np.exp(-np.pi * hertz * times[..., None] * (2j + 1 / q)), 1)
        samples = np.fft.irfft(spectra * source)[which, : axis.samples]
        samples += 0.003 * samples.std() * rng.normal(size=samples.shape)
        tuning = found(traces := Traces(samples.astype("f4"), clean.headers, axis))
        filters.try_bands(tuning)
        wavelet.try_inverse_q(tuning)
        assert bool(tuning.chosen("inverse_q")) == np.isfinite(q), tuning.choices
    assert tuning.chosen("inverse_q").keys["q"] == pytest.approx(inverse_q(traces)[1][0], rel=0.05)


@pytest.mark.parametrize(("recorded", "interval"), [(0.002, None), (0.001, 0.002), (0.000125, 0.002)])
def test_only_heavily_oversampled_records_are_resampled(clean, recorded, interval):
    tuning = Tuning(clean, Geometry.of(clean.headers), TimeAxis(recorded, round(1.5 / recorded)))
    tuning.settle("bandpass", filters._bandpass(10, 70, AXIS))
    wavelet.plan_interval(tuning)
    assert [each.keys["interval"] for each in tuning.choices if each.op == "resample"] == [interval] * bool(
        interval
    )


def test_where_the_jobs_own_picks_would_fail_it_gets_those_of_the_trial(clean, following):
    velocities.try_picking(tuning := following())
    assert tuning.chosen("pick_velocity") and tuning.velocity is None
    picked = tuning.reflections.trend
    velocities.try_picking(tuning := following(noise_like(clean.samples, 1)))
    imaging.plan_image(tuning)
    assert [each.op for each in tuning.choices if each.kept] == ["interferometry", "migrate"]
    assert tuning.velocity.values == pytest.approx(np.interp(tuning.velocity.times, *picked), rel=0.06)


def test_velocities_are_refined_where_that_flattens_the_gathers(following):
    tuning = following()
    slow = VelocityModel(Profile((0.0, 2.0), (1860.0, 2980.0)))  # by 7%
    for model, wanted in ((MODEL, False), (slow, True)):
        tuning.reflections = replace(tuning.reflections, model=model)
        velocities.try_refinement(tuning)
        assert bool(tuning.chosen("refine_velocity")) == wanted, tuning.choices


def test_a_reflection_that_comes_first_is_no_first_break(clean):
    near_surface.try_first_breaks(tuning := begun(record(clean.headers, noise=0.02)))
    assert tuning.picks is None and "like a reflection" in tuning.left_out("first_breaks")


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
        (again := begun(traces)).shifted = True
        near_surface.try_elevations(again)
        assert "applied already" in again.left_out("statics")
        assert tuning.chosen(place).keys["replacement_velocity"] == pytest.approx(2100, rel=0.15)


@pytest.mark.parametrize(("peak", "interval"), [(15, 0.004), (60, 0.004), (200, 0.0005)])
def test_where_nothing_stacks_the_band_follows_the_energy_and_a_warning_says_so(peak, interval):
    axis, headers = TimeAxis(interval, 400), line(400, 400)
    noise = noise_like(ricker(np.full((len(headers), 1), axis.end / 2), axis, peak), 1)
    tuning = tune(begun(Traces(noise, headers, axis)))
    corners, window = tuning.chosen("bandpass").keys["corners"], tuning.chosen("agc").keys["window"]
    assert 0 < corners[0] < corners[1] < 0.7 * peak and 1.3 * peak < corners[2] < corners[3] < axis.nyquist
    assert 8 < window * peak < 16
    assert not tuning.chosen("pick_velocity") and not tuning.chosen("interferometry")
    assert tuning.choices[-1].op == "migrate" and "no reflection lines up" in tuning.warnings[0]


def test_a_few_shots_get_no_interferometry():
    headers = make_headers([0, 0], np.c_[np.arange(1, 61) * 15, np.zeros(60)])
    samples = ricker(np.hypot([0.4, 0.6, 0.8], headers["offset"][:, None] / 2200), AXIS)
    traces = replace(record(headers), samples=samples + noise_like(samples, 0.3))
    velocities.try_picking(tuning := found(traces))
    imaging.plan_image(tuning)
    assert tuning.chosen("pick_velocity") and "only 1" in tuning.left_out("interferometry")
