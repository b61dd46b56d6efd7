"""Healing and the fan filter against one FFT there and back of the same traces."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.common import Row, cpu_seconds, fft_seconds
from hpcseis.methods.conditioning import bandpass
from hpcseis.methods.fan import Fan, estimate_noise
from hpcseis.methods.healing import Healing, heal_lines
from hpcseis.methods.receiver_lines import ReceiverLines, signed_offsets
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.traces import make_headers, receivers

SPACING = 25.0
SHOTS = {  # receiver lines, channels on each, time axis
    "2D shot of 240 x 2000": (1, 240, TimeAxis(0.002, 2000)),
    "3D shot of 12 x 80 x 1000": (12, 80, TimeAxis(0.004, 1000)),
}


def _stations(lines: int, channels: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    along, across = np.meshgrid(SPACING * np.arange(channels), 200.0 * np.arange(lines))
    return np.stack([along.ravel(), across.ravel()], axis=-1) + rng.uniform(-1, 1, (along.size, 2))


def _shot(name: str, lines: int, channels: int, axis: TimeAxis) -> Iterator[Row]:
    stations = _stations(lines, channels)
    headers = make_headers(stations.mean(axis=0) + 10, stations)
    headers["receiver"] = np.arange(len(stations))
    found = ReceiverLines.find(stations)
    noise = np.random.default_rng(1).normal(size=(len(stations), axis.samples))
    samples, live = bandpass(noise, axis, (5, 10, 45, 70)), np.ones(len(stations), bool)

    def heal(points: int) -> None:
        operator = Healing(15000.0, points)
        heal_lines(samples, receivers(headers), found.split(headers), live, axis, operator, SPACING)

    def filter_fan() -> np.ndarray:
        rows = found.split(headers)
        return samples - estimate_noise(samples, signed_offsets(headers, rows), rows, axis, Fan(1500.0))[0]

    baseline = fft_seconds(samples)
    for points in (3, 5):
        ratio = cpu_seconds(partial(heal, points), repeats=5) / baseline
        yield Row(f"One {points}-point healing step, {name}", ratio, "x FFT", at_most=3)
    yield Row(f"Fan filter, {name}", cpu_seconds(filter_fan) / baseline, "x FFT", at_most=30)


def measure() -> Iterator[Row]:
    for name, shot in SHOTS.items():
        yield from _shot(name, *shot)
    stations = _stations(100, 500)
    seconds = cpu_seconds(lambda: ReceiverLines.find(stations), repeats=1)
    yield Row("Finding the lines of 50,000 receivers, once a job", seconds, "s")
