"""What a job will cost, measured by a small trial run.

Three runs are made. The first loads the kernels. The difference between the other two is the cost of more
traces, free of whatever is paid only once. Summing into tiles is scaled by the work that the step declares.
"""

import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcseis.commands.plan.trial import central_gathers, trial_job
from hpcseis.flow import summary
from hpcseis.flow.journal import Journal
from hpcseis.flow.opening import scan_input
from hpcseis.flow.pipeline import Pipeline, Task
from hpcseis.flow.runner import Runner
from hpcseis.parallel.budget import peak_bytes
from hpcseis.parallel.imaging.summing import SUMMING
from hpcseis.parallel.mpi.world import World
from hpcseis.parallel.workspace import Workspace

_SAMPLES = (0, 2e6, 8e6)  # in the traces of each run
_LEAST_GATHERS = (2, 3, 9)


@dataclass(frozen=True)
class Cost:
    """Seconds of one pass."""

    label: str
    shared: float  # on one rank, of work that ranks share
    alone: float  # that more ranks do not shorten
    notes: Sequence[str] = ()  # on how it will sum

    def on(self, ranks: int) -> float:
        return self.shared / ranks + self.alone


@dataclass(frozen=True)
class Calibration:
    costs: list[Cost]
    traces: int  # in the largest run
    peak_bytes: int  # of this process, and what the whole job's sums need beyond the trial's


@dataclass(frozen=True)
class _Timing:
    task: Task  # the last of its pass
    label: str
    summing: float
    figures: float
    rest: float
    power: np.ndarray | None  # the spectrum of its input


def calibrate(pipeline: Pipeline, scratch: Path) -> Calibration:
    setup, runs = pipeline.setup, []
    order = central_gathers(setup)
    reached = np.cumsum(setup.geometry.gather_sizes[order]) * setup.axis.samples
    for number, (samples, least) in enumerate(zip(_SAMPLES, _LEAST_GATHERS, strict=True)):
        count = max(least, int(np.searchsorted(reached, samples)))
        runs.append(_run(trial_job(pipeline, order[:count], scratch / str(number))))
    first, small, large = runs
    second_a_byte = _disk_seconds(setup.budget.chunk, scratch)
    costs, more_memory = [], 0
    for before, now in zip(small, large, strict=True):
        task, part = pipeline.tasks[now.task.number], now.task
        traces, fewer = part.setup.dataset.traces, before.task.setup.dataset.traces
        each = now.rest / traces
        if traces > fewer:
            each = float(np.clip((now.rest - before.rest) / (traces - fewer), each / 4, each))
        rest = now.rest + each * (setup.dataset.traces - traces)
        if task.setup.image:
            rest = now.rest * task.setup.data_bytes / part.setup.data_bytes
        elif task.step.uses_canvas:
            rest += second_a_byte * max(task.step.disk(task.setup) - part.step.disk(part.setup), 0)
        whole, tried = (each.step.forecast(each.setup, now.power) for each in (task, part))
        summing = now.summing * whole.work / max(tried.work, 1e-30)
        costs.append(Cost(now.label, rest + summing, now.figures, whole.notes))
        more_memory = max(more_memory, whole.memory - tried.memory)
    start = time.perf_counter()
    fold = scan_input(setup, Workspace(World.alone(), scratch))["fold"] if setup.grid else None
    summary.job_sections(pipeline, fold)
    loading = sum(one.rest + one.figures for one in first) - sum(one.rest + one.figures for one in small)
    costs.append(Cost("report", 0.0, time.perf_counter() - start + float(np.clip(loading, 0, 2))))
    return Calibration(costs, large[0].task.setup.dataset.traces, peak_bytes() + more_memory)


def _run(pipeline: Pipeline) -> list[_Timing]:
    journal = Journal(pipeline.setup.output, speaks=False)
    runner = Runner(pipeline, {task: str(task.number) for task in pipeline.tasks}, World.alone(), journal)
    timings = []
    for tasks in runner.passes():
        journal.save()
        journal.state.seconds = {}
        runner.do(tasks)
        journal.save()
        seconds = Counter(journal.state.seconds)
        summing = sum(each for name, each in seconds.items() if name.endswith(SUMMING))
        label, rest = ", ".join(task.label for task in tasks), seconds.total() - summing - seconds["figures"]
        power = runner.outcomes[parent].power if (parent := tasks[-1].parent) in runner.outcomes else None
        timings.append(_Timing(tasks[-1], label, summing, seconds["figures"], rest, power))
    return timings


def _disk_seconds(size: int, scratch: Path) -> float:
    """For each byte that is written with its checksum and synced."""
    rows = np.ones((size // 4000 + 1, 1000), np.float32)
    file = Workspace(World.alone(), scratch).rows("probe", {"rows": (rows.shape, rows.dtype)})
    start = time.perf_counter()
    file.write("rows", 0, rows)
    file.sync()
    return (time.perf_counter() - start) / rows.nbytes
