"""What it costs to prove results and checkpoints whole, in a job that also writes all its traces."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.common import Row
from benchmarks.jobs import activities, run, watch, write_job
from benchmarks.scaling import FLOW, survey

STEPS = f'{FLOW}aperture = 200.0\nadaptive = "station"\n'.replace(
    'op = "migrate"', 'op = "write"\nfile = "traces.sgy"\n[[step]]\nop = "migrate"'
)


def measure() -> Iterator[Row]:
    with TemporaryDirectory() as name:
        job = write_job(survey(Path(name), 3200), "proof", STEPS)
        for _ in range(2):  # the first run may compile
            watch(run(job, 2))
        seconds = activities(job)
    share = 100 * seconds["proving"] / sum(seconds.values())
    yield Row("Proofs, in a whole flow that writes its 64,000 traces", share, "% of the time", at_most=3)
