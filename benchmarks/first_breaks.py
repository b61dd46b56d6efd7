"""`first_breaks` against an FFT there and back, the refraction solve on a million picks, and their growth."""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.spatial import KDTree

import hpcseis
from benchmarks.common import Row, cpu_seconds, fft_seconds
from benchmarks.denoise import SURVEYS, shots_of
from benchmarks.jobs import run, synthesise, watch, write_job
from benchmarks.scaling import MEMORY, growth

STATIONS = Path(__file__).resolve().parents[2] / "shared/data/tenerife-3d"
STEPS = """
[[step]]
op = "first_breaks"
file = "picks.csv"
[[step]]
op = "statics"
refraction = true
residual = false
"""
SOIL, ROCK, DATUM = 700.0, 2200.0, 100.0


def picking() -> Iterator[Row]:
    for title, (shots, name, changes) in SURVEYS.items():
        traces = shots_of(shots, name, changes)
        baseline = shots * fft_seconds(traces.samples[: len(traces) // shots])
        ratio = cpu_seconds(partial(hpcseis.first_breaks, traces), repeats=2) / baseline
        yield Row(f"First breaks of {title}", ratio, "x FFT", at_most=10)


def solving() -> Iterator[Row]:
    """Each source into its 300 nearest receivers, with picks that err by 1 ms and are wild one time in 20."""
    if not STATIONS.is_dir():
        print("(the refraction solve is left out: the Tenerife stations are not in ../shared/data)")
        return
    sources, receivers = (
        np.loadtxt(STATIONS / f"{name}.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3))
        for name in ("sources", "receivers")
    )
    nearest = np.sort(KDTree(receivers[:, :2]).query(sources[:, :2], 300)[1])
    ends = np.repeat(sources, 300, axis=0), receivers[nearest.ravel()]
    headers, random = hpcseis.make_headers(*ends), np.random.default_rng(0)
    soil = sum(
        20 + 7 * np.sin(x / 700) * np.cos(y / 500) + 3 * np.sin((x + y) / 90)
        for x, y, _ in map(np.transpose, ends)
    )
    true = soil * (1 / SOIL - 1 / ROCK) + (ends[0][:, 2] + ends[1][:, 2] - 2 * DATUM) / ROCK
    times = np.minimum(
        headers["offset"] / SOIL, headers["offset"] / ROCK + soil * np.sqrt(SOIL**-2 - ROCK**-2)
    )
    times += random.normal(0, 0.001, len(times)) * np.where(random.random(len(times)) < 0.05, 30, 1)
    axis = hpcseis.TimeAxis(0.004, 24)  # too short to stack
    wavelet = (np.hanning(axis.samples) * np.sin(2 * np.pi * 30 * axis.times)).astype(np.float32)
    traces = hpcseis.Traces(np.broadcast_to(wavelet, (len(times), axis.samples)), headers, axis)
    hpcseis.refraction_statics(traces[:3000], times[:3000])  # compiles
    start = time.process_time()
    found = hpcseis.refraction_statics(traces, times, datum=DATUM)
    what = f"Refraction statics from {len(times):,} picks on the Tenerife stations"
    yield Row(what, time.process_time() - start, "s on one core", at_most=60)
    yield Row("Their error", 1e3 * (found.shifts + true).std(), "ms rms", at_most=1)


def growing() -> Iterator[Row]:
    with TemporaryDirectory() as scratch:
        sizes = {"short": [900, 500], "long": [9000, 500]}
        folders = [synthesise(Path(scratch) / name, "raw_patch", size=size) for name, size in sizes.items()]
        jobs = [write_job(folder, "statics", MEMORY + STEPS) for folder in folders]
        watch(run(jobs[0], 1))  # compiles
        what = "traces through first breaks and refraction statics"
        yield from growth(what, *(watch(run(job, 1)) for job in jobs))


def measure() -> Iterator[Row]:
    for part in (picking, solving, growing):
        yield from part()
