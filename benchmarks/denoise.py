"""`denoise` against one FFT there and back of the same traces, and on ten times as many."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.common import Row, cpu_seconds, fft_seconds
from benchmarks.jobs import run, watch, write_job
from benchmarks.scaling import MEMORY, growth, survey
from hpcseis.methods.denoise.in_memory import denoise
from hpcseis.survey.traces import Traces
from hpcseis.synthetic.presets import preset
from hpcseis.synthetic.survey import SyntheticSurvey

SURVEYS = {  # shots, preset, and its changes
    "2D shots of 240 x 2000": (40, "raw", {"size": (3000, 0), "patch": (240, 1), "samples": 2000}),
    "3D shots of 12 x 80 x 1000": (
        16,
        "raw_patch",
        {"size": (1600, 1100), "patch": (80, 12), "samples": 1000},
    ),
    "hammer shots of 48 x 4000": (36, "hammer", {"samples": 4000}),
}


def shots_of(shots: int, name: str, changes: dict[str, object]) -> Traces:
    made = SyntheticSurvey(preset(name, **changes))
    parts = [made.shot(number) for number in range(shots)]
    headers = np.concatenate([part.headers for part in parts])
    return Traces(np.vstack([part.samples for part in parts]), headers, made.axis)


def measure() -> Iterator[Row]:
    for title, (shots, name, changes) in SURVEYS.items():
        traces = shots_of(shots, name, changes)
        # Shot by shot, as the traces would be filtered: the whole survey does not fit the processor's cache.
        baseline = shots * fft_seconds(traces.samples[: len(traces) // shots])
        ratio = cpu_seconds(partial(denoise, traces), repeats=2) / baseline
        yield Row(f"Denoising {title}, a tenth of the traces bad", ratio, "x FFT", at_most=15)
    with TemporaryDirectory() as scratch:
        folders = [survey(Path(scratch) / str(length), length) for length in (640, 6400)]
        jobs = [write_job(folder, "denoise", f'{MEMORY}[[step]]\nop = "denoise"\n') for folder in folders]
        yield from growth("traces through `denoise`", *(watch(run(job, 1)) for job in jobs))
