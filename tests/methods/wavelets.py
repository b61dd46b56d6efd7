"""Analytic gathers, with every wavelet at its exact time."""

import numpy as np

from hpcseis.survey.axis import TimeAxis

AXIS = TimeAxis(0.004, 450)


def ricker(arrivals, axis=AXIS, peak=30.0):
    """One wavelet on each trace."""
    square = (np.pi * peak * (axis.times - np.asarray(arrivals, float)[:, None])) ** 2
    return ((1 - 2 * square) * np.exp(-square)).astype(np.float32)


def reflections(offsets, axis=AXIS):
    rng = np.random.default_rng(4)
    times = np.cumsum(rng.uniform(0.05, 0.11, 17)) + 0.25
    strengths = (rng.uniform(0.5, 1, 17) * rng.choice([-1, 1], 17)).tolist()
    return sum(
        strength * ricker(np.hypot(time, np.asarray(offsets) / (1900 + 600 * time)), axis)
        for time, strength in zip(times, strengths, strict=True)
    )


def linear_noise(offsets, velocities=(430, 560, 700, 850), axis=AXIS, peak=11.0, origin=(0, 0)):
    distances = np.abs(np.asarray(offsets) - origin[0])
    return sum(4 * ricker(origin[1] + distances / velocity, axis, peak) for velocity in velocities)


def dispersive_noise(offsets, axis=AXIS):
    """A surface wave whose phase velocity falls from 950 to 480, with cylindrical spreading."""
    hertz, distances = np.fft.rfftfreq(4096, axis.interval), np.abs(offsets)[:, None]
    delays = distances / (480 + 470 * np.exp(-hertz / 11)) - axis.start
    traces = np.fft.irfft(hertz**2 * np.exp(-((hertz / 11) ** 2) - 2j * np.pi * hertz * delays))
    traces = traces[:, : axis.samples] / np.sqrt(distances + 25)
    return (traces / traces.std()).astype(np.float32)


def decibels(first, second):
    return 20 * np.log10(np.linalg.norm(np.float64(first)) / np.linalg.norm(np.float64(second)))
