"""How time and memory grow with the survey and the image, and what a second rank and checkpoints cost."""

import json
import subprocess
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.common import Row
from benchmarks.jobs import Usage, activities, hpcseis, run, synthesise, watch, write_job
from hpcseis.job.tables import RunOptions
from hpcseis.parallel.imaging.summing import SUMMING

MEMORY = "[run]\nmemory_mb = 600\n"  # of which 120 MB hold image tiles
OFTEN = 8.0  # seconds between checkpoints, where their cost is measured
FLOW = """
[[step]]
op = "fan_filter"
max_velocity = 1200.0
[[step]]
op = "interferometry"
[[step]]
op = "migrate"
"""


def survey(folder: Path, length: int) -> Path:
    """12,800 traces for every 640 m."""
    layout = {"size": [length, 800], "patch": [40, 4], "samples": 500, "interval": 0.004, "frequency": 25}
    return synthesise(folder, "field", **layout)


def image_job(folder: Path, name: str, shape: tuple[int, int], extra: str = MEMORY) -> Path:
    canvas = f"[canvas]\nshape = {list(shape)}\nspacing = [{640 / shape[0]}, {800 / shape[1]}]\n"
    return write_job(folder, name, f'{extra}{canvas}[[step]]\nop = "migrate"\naperture = 75.0\n')


def growth(what: str, small: Usage, large: Usage) -> Iterator[Row]:
    yield Row(f"Time, ten times the {what}", large.seconds / small.seconds, "x", at_most=11)
    yield Row(f"Peak memory, ten times the {what}", large.peak_mb / small.peak_mb, "x", at_most=1.25)


def plan_error(what: str, job: Path, ranks: int, used: Usage) -> Iterator[Row]:
    said = subprocess.run(hpcseis("plan", job, "-n", ranks, "--json"), capture_output=True, check=True).stdout
    plan = json.loads(said)
    yield Row(f"`plan` time, {what}", plan["seconds"] / used.seconds, "x measured", 0.6, 1.4)
    yield Row(f"`plan` memory, {what}", plan["memory_mb"] / used.peak_mb, "x measured", 0.75, 1.25)


def checkpoint_cost(job: Path) -> Row:
    """From a run with frequent checkpoints. All its transposing and waiting is counted against them."""
    watch(run(job, 2))
    seconds = activities(job)
    cost = sum(seconds[name] for name in ("checkpoints", "transposing", "waiting"))
    checkpoints = 1 + sum(each for name, each in seconds.items() if name.endswith(SUMMING)) // OFTEN
    share = cost / checkpoints / RunOptions().checkpoint_seconds
    return Row(
        "One checkpoint of a 0.8 GB image on 2 ranks", 100 * share, "% of the default interval", at_most=2
    )


def measure() -> Iterator[Row]:
    with TemporaryDirectory() as scratch:
        short, long = survey(Path(scratch) / "short", 640), survey(Path(scratch) / "long", 6400)
        jobs = [write_job(each, "flow", f"{MEMORY}{FLOW}aperture = 200.0\n") for each in (short, long)]
        watch(run(jobs[0], 2))  # compiles
        small, large = (watch(run(job, 2)) for job in jobs)
        yield from growth("traces", small, large)
        yield from plan_error("whole flow on 2 ranks", jobs[1], 2, large)

        # The smaller image fills the memory of both ranks, and the larger takes ten waves.
        jobs = [image_job(short, "small", (280, 280)), image_job(short, "large", (896, 875))]
        small, large = (watch(run(job, 2)) for job in jobs)
        yield from growth("image", small, large)
        yield from plan_error("image of 1.6 GB on 2 ranks", jobs[1], 2, large)

        twins = [write_job(long, name, f"{FLOW}aperture = 700.0\n") for name in ("one", "other")]
        apart, together = watch(*(run(job, 1) for job in twins)), watch(run(twins[0], 2))
        what = "Throughput of 2 ranks on the whole flow, with start-up and report"
        yield Row(what, apart.seconds / 2 / together.seconds, "x two 1-rank jobs", at_least=0.9)
        yield checkpoint_cost(image_job(short, "saved", (640, 640), f"[run]\ncheckpoint_seconds = {OFTEN}\n"))
