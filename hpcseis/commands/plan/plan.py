"""What a job will need, before it is run."""

import os
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any

from hpcseis.commands.plan.calibration import Calibration, Cost, calibrate
from hpcseis.errors import InputError
from hpcseis.execution.communicator import ALONE
from hpcseis.execution.tiling import TILE_BINS
from hpcseis.flow import summary
from hpcseis.flow.pipeline import Pipeline
from hpcseis.flow.state import CHECKPOINTS
from hpcseis.formats.problems import counted
from hpcseis.job.job import Job
from hpcseis.parallel.budget import PROGRAM_MB
from hpcseis.parallel.imaging.summing import choose_split, tile_costs

_MPI_BYTES = 17_000_000  # that the built-in MPI adds to a rank. The trial runs without it


@dataclass(frozen=True)
class JobPlan:
    pipeline: Pipeline
    ranks: int
    splits: dict[str, str]
    costs: list[Cost]
    basis: str  # of the times
    memory: int  # bytes on the fullest rank

    @property
    def seconds(self) -> float:
        return sum(cost.on(self.ranks) for cost in self.costs)

    def as_json(self) -> dict[str, Any]:
        return {
            "ranks": self.ranks,
            "splits": self.splits,
            "sums": {cost.label: list(cost.notes) for cost in self.costs if cost.notes},
            "memory_mb": self.memory / 1e6,
            "disk_mb": self.pipeline.disk(self.pipeline.tasks) / 1e6,
            "seconds": self.seconds,
            "step_seconds": {cost.label: cost.on(self.ranks) for cost in self.costs},
        }

    def lines(self) -> Iterator[str]:
        pipeline = self.pipeline
        yield from summary.survey_lines(pipeline)
        yield f"\nOn {counted(self.ranks, 'rank')}:"
        width = max(len(cost.label) for cost in self.costs)
        for cost in self.costs:
            split = f"   split {self.splits[cost.label]}" if cost.label in self.splits else ""
            yield f"  {cost.label:<{width}} {_duration(cost.on(self.ranks)):>10}{split}"
            yield from (f"      {note}" for note in cost.notes)
        yield f"\ntime    about {_duration(self.seconds)} from the start, {self.basis}"
        allowed = pipeline.job.run.memory_mb
        yield f"memory  about {self.memory / 1e6:,.0f} MB a rank (run.memory_mb is {allowed:g})"
        needed, free = pipeline.disk(pipeline.tasks) / 1e6, pipeline.free_bytes() / 1e6
        yield f"disk    up to {needed:,.0f} MB in {pipeline.job.output} ({free:,.0f} MB free)"


def make_plan(path: Path, settings: list[str], ranks: int, started: float) -> JobPlan:
    """Refuses what `run` would refuse. The program began at the monotonic time `started`."""
    if ranks < 1:
        raise InputError(f"cannot plan for {ranks} ranks", "give -n a number of 1 or more")
    pipeline = Pipeline.of(Job.read(path, settings), ALONE)
    start_up = time.monotonic() - started
    pipeline.check_disk([] if (pipeline.job.output / CHECKPOINTS).is_dir() else pipeline.tasks)
    splits, panel = {}, 0
    for task in pipeline.tasks:
        if (summation := task.step.image_sum(task.setup)) is not None:
            tiles = tile_costs(summation, pipeline.setup.geometry.sample, ALONE)
            split = choose_split(summation, tiles, task.setup.budget, ranks, task.setup.split)
            splits[task.label] = str(split)
            panel = max(
                panel, min(split.largest_panel * TILE_BINS * summation.shape.row_bytes, summation.shape.bytes)
            )
    calibration, basis = _calibrated(pipeline)
    costs = [Cost("start", 0.0, start_up), *calibration.costs]
    return JobPlan(pipeline, ranks, splits, costs, basis, calibration.peak_bytes + _MPI_BYTES + panel)


def _calibrated(pipeline: Pipeline) -> tuple[Calibration, str]:
    near = pipeline.nearest_folder() if os.access(pipeline.nearest_folder(), os.W_OK) else None
    with tempfile.TemporaryDirectory(prefix=".hpcseis-plan-", dir=near) as scratch:
        try:
            calibration = calibrate(pipeline, Path(scratch))
        except InputError as error:
            costs = [Cost(task.label, task.step.seconds(task.setup), 1.0) for task in pipeline.tasks]
            basis = f"a rough guess: the job cannot be tried on a few shots ({error.cause})"
            return Calibration(costs, 0, int(1e6 * PROGRAM_MB)), basis
    return (
        calibration,
        f"if every rank has a core and a disk as fast as a trial on {calibration.traces:,} traces had",
    )


def _duration(seconds: float) -> str:
    return f"{seconds:.1f} s" if seconds < 60 else str(timedelta(seconds=round(seconds)))
