"""The default interferometry step on a 3D survey of 50,000 traces, against an FFT of those traces."""

import contextlib
import io
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.common import Row, cpu_seconds, fft_seconds
from hpcseis.flow.run import run_job
from hpcseis.formats.segy import segy_out
from hpcseis.methods.interferometry.in_memory import interferometry
from hpcseis.parallel.mpi.world import World
from hpcseis.synthetic.presets import preset
from hpcseis.synthetic.survey import SyntheticSurvey

JOB = """
[input]
files = ["shots.sgy"]

[velocity]
times = {times}
values = {values}

[[step]]
{step}
"""


def model(samples: int) -> SyntheticSurvey:
    """50,000 traces with station statics, raypath statics and noise."""
    interval = 0.002 if samples >= 1000 else 0.004
    times = np.linspace(0.2, 0.9, 8) * samples * interval
    design = preset(
        "patch",
        size=[1280, 1280],
        receiver_spacing=40,
        receiver_line_spacing=160,
        source_spacing=58,
        source_line_spacing=160,
        patch=[33, 9],
        samples=samples,
        interval=interval,
        reflectors=[{"time": time, "dip": 3, "strength": (-1) ** n} for n, time in enumerate(times)],
        statics=0.004,
        raypath_statics=0.003,
        noise=0.2,
    )
    return SyntheticSurvey(design)


def job_seconds(folder: Path, survey: SyntheticSurvey, step: str) -> float:
    times = np.linspace(0, survey.axis.end, 9)
    job = folder / "job.toml"
    job.write_text(JOB.format(times=times.tolist(), values=survey.rms_velocity(times).tolist(), step=step))
    with contextlib.redirect_stdout(io.StringIO()):
        return cpu_seconds(lambda: run_job(World.alone(), job, (), True), repeats=1)


def measure() -> Iterator[Row]:
    survey = model(1000)
    traces = survey.traces()
    baseline, size = fft_seconds(traces.samples), f"{len(traces):,} traces of {traces.axis.samples:,} samples"
    alone = cpu_seconds(lambda: interferometry(traces, survey.velocity()), repeats=1)
    yield Row(f"`interferometry` in memory, {size}", alone / baseline, "x FFT", at_most=80)
    with TemporaryDirectory() as name:
        folder = Path(name)
        with (folder / "shots.sgy").open("wb") as file:
            file.write(segy_out.file_header(traces.axis, "m", []))
            file.write(segy_out.shot_records(traces).data)
        whole = job_seconds(folder, survey, 'op = "interferometry"')
    yield Row(
        "The same as a job, with reading, transposes, checkpoints and report",
        whole / baseline,
        "x FFT",
        at_most=80,
    )
