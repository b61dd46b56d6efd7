"""`pair` against the published recipe, followed literally."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, signal

from hpcseis.methods.migration.adaptive.pair import PairMigrator
from hpcseis.methods.migration.adaptive.wiener import FilterDesign
from hpcseis.methods.migration.bank import low_pass
from hpcseis.methods.migration.in_memory import migrator_for
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.canvas import Canvas
from hpcseis.survey.traces import Traces
from hpcseis.survey.velocity import Profile, VelocityModel
from tests.methods.migration.earth import line, misfit, patch
from tests.methods.migration.exact import curve

MODEL = VelocityModel(Profile((0.0, 1.0), (2000.0, 2500.0)), Profile.constant(0.05))
CANVAS = Canvas((-90.0, 0.0), 90.0, (45.0, 45.0), (5, 1))
BINS = np.arange(CANVAS.bins)
SURVEYS = {"2D": line(120, 300), "3D": patch(150, 200)}


def noise(count, samples, seed):
    """Up to a third of the Nyquist frequency."""
    white = np.random.default_rng(seed).normal(size=(count, samples))
    return signal.fftconvolve(white, signal.firwin(41, [0.05, 0.33], pass_zero=False)[None], "same").astype(
        "f4"
    )


def setting(survey, axis, image_axis=None, model=MODEL, **options):
    headers = SURVEYS[survey]
    traces = Traces(noise(len(headers), axis.samples, 1), headers, axis)
    migrator = migrator_for(traces, CANVAS, model, image_axis, **options)
    return migrator, traces[:: len(traces) // 6], noise(CANVAS.bins, migrator.image_axis.samples, 2)


def summed(summer, traces, pilot, bins=BINS):
    image = np.zeros_like(pilot[bins])
    summer.add(summer.prepare(traces), bins, image)
    return image


def literal(migrator, traces, pilot, design):
    """One demigration, Toeplitz solve and long FFT for every pair. Also the result without filters."""
    axis, half = migrator.bank.axis, design.taps // 2
    hertz = np.fft.rfftfreq(2048, axis.interval)
    images = np.zeros((2, *pilot.shape))
    fine = np.arange(16 * pilot.shape[1]) / 16
    for header, trace in zip(
        traces.headers, migrator.bank.differentiate(migrator.balanced(traces)), strict=True
    ):
        for bin_, point in enumerate(CANVAS.centres(BINS)):
            time, weight, alias = curve(migrator, header, point)
            live = (weight > 0) & (time < axis.end)
            rising = live & (time > np.maximum.accumulate(np.r_[0, (time * live)[:-1]]))
            if rising.sum() < 2:
                continue
            source = np.interp(axis.times, time[rising], np.flatnonzero(rising))
            demigrated = np.interp(source, fine, signal.resample(pilot[bin_], len(fine)))
            rise, fall = demigrated - np.roll(demigrated, 1), demigrated - np.roll(demigrated, -1)
            spikes = demigrated * ((rise * demigrated > 0) & (fall * demigrated > 0))
            spikes *= np.interp(axis.times, time[rising], weight[rising])

            column = np.correlate(trace, trace, "full")[len(trace) - 1 :][: design.taps].astype(float)
            column[0] *= 1 + design.prewhitening
            target = np.correlate(spikes, trace, "full")[len(trace) - 1 + design.lags]
            wiener = np.fft.rfft(
                np.roll(np.pad(linalg.solve_toeplitz(column, target), (0, 2047 - 2 * half)), -half)
            )
            waves = np.exp(2j * np.pi * hertz * (time[live, None] - axis.start)) * low_pass(
                hertz, alias[live, None]
            )
            response = np.fft.irfft(np.exp(1j * np.angle(wiener)))
            response[2 * half + 1 : -2 * half] = 0  # the tails are cut at twice the operator's length
            for image, phase in zip(images, (np.fft.rfft(response), 1), strict=True):
                image[bin_, live] += weight[live] * (waves @ (np.fft.rfft(trace, 2048) * phase)).real / 1024
    return images


@pytest.mark.parametrize(
    ("survey", "design", "start"),
    [
        ("2D", FilterDesign(21), 0.0),
        ("3D", FilterDesign(11, 0.2), 0.04),
        ("2D", FilterDesign(41, 0.001), -0.02),
    ],
)
def test_it_follows_the_published_recipe(survey, design, start):
    migrator, traces, pilot = setting(survey, TimeAxis(0.002, 300, start))
    expected, conventional = literal(migrator, traces[:4], pilot, design)
    image = summed(PairMigrator(migrator, design, pilot.__getitem__), traces[:4], pilot)
    # The fast sum picks spikes before it demigrates them, and takes the phase at fewer frequencies.
    assert misfit(image, expected) < 0.15 < 1 < misfit(conventional, expected)


def test_an_empty_pilot_or_trace_gives_the_conventional_sum():
    migrator, traces, pilot = setting("3D", TimeAxis(0.002, 300))
    pilot[2] = 0
    adapted = PairMigrator(migrator, FilterDesign(21), pilot.__getitem__)
    np.testing.assert_allclose(
        summed(adapted, traces, pilot)[2], summed(migrator, traces, pilot)[2], rtol=1e-5
    )
    assert not summed(adapted, traces.with_samples(0 * traces.samples), pilot).any()


@pytest.mark.parametrize("scale", [1e-15, 1e15])
def test_the_scale_of_the_data_and_of_the_pilot_does_not_matter(scale):
    migrator, traces, pilot = setting("2D", TimeAxis(0.002, 300))
    plain = summed(PairMigrator(migrator, FilterDesign(21), pilot.__getitem__), traces, pilot)
    adapted = PairMigrator(migrator, FilterDesign(21), (pilot / scale).__getitem__)
    assert misfit(summed(adapted, traces.with_samples(scale * traces.samples), pilot) / scale, plain) < 1e-3


@settings(max_examples=15)
@given(
    survey=st.sampled_from(list(SURVEYS)),
    half=st.integers(1, 64),
    samples=st.integers(60, 400),
    start=st.sampled_from([-0.05, 0.0, 0.2]),
    interval=st.sampled_from([0.0007, 0.002, 0.005]),
    deep=st.sampled_from([900.0, 2500.0, 9000.0]),
)
def test_no_pair_depends_on_those_before_it(survey, half, samples, start, interval, deep):
    axis, model = TimeAxis(0.002, samples, start), VelocityModel(Profile((0.1, 0.25), (2000.0, deep)))
    migrator, traces, pilot = setting(survey, axis, axis.from_zero(interval), model, max_dip=90.0)
    adapted = PairMigrator(migrator, FilterDesign(2 * half + 1), pilot.__getitem__)
    whole = summed(adapted, traces, pilot)
    apart = [
        sum(summed(adapted, traces[k : k + 1], pilot, BINS[[b]]) for k in range(len(traces))) for b in BINS
    ]
    np.testing.assert_allclose(np.vstack(apart), whole, atol=1e-3 * abs(whole).max())
