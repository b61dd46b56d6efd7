"""What each step gained: the same few midpoint gathers are kept after every step, and compared at the end."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict
from functools import lru_cache
from pathlib import Path

import numpy as np

from hpcseis.errors import Damaged
from hpcseis.execution.executor import in_blocks
from hpcseis.execution.sums import Sums
from hpcseis.flow.pipeline import Task
from hpcseis.formats.hdf5 import checkpoint_file
from hpcseis.methods.coherence import Midpoints, coherence, levelled
from hpcseis.parallel.trace_store import TraceStore
from hpcseis.parallel.workspace import Workspace
from hpcseis.report.content import StepGain
from hpcseis.steps.setup import Setup
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.traces import Traces
from hpcseis.survey.velocity import VelocityModel

HEADERS = 20_000  # read at once
_RECORD = "midpoints"
_MOST = 4000  # traces, however uneven the fold


@lru_cache(maxsize=1)
def _chosen(geometry: Geometry, samples: int) -> Midpoints | None:
    return Midpoints.choose(geometry, samples) if geometry.has_coordinates and len(geometry.sample) else None


def measured_rows(setup: Setup, headers: np.ndarray) -> np.ndarray:
    """Those of some headers that belong to the gathers on which steps are compared."""
    chosen = _chosen(setup.geometry, setup.dataset.axis.samples)
    return np.flatnonzero(chosen.gather_of(headers) >= 0) if chosen else np.zeros(0, int)


def joined_rows(sums: Sums) -> np.ndarray:
    """What the units of a sweep kept as "rows N"."""
    rows = np.sort(np.concatenate([np.zeros(0, int), *sums.part("rows ").values()]))
    return rows[:: len(rows) // _MOST + 1]


def keep_midpoints(space: Workspace, setup: Setup, store: TraceStore) -> None:
    """Save those gathers of a step's result among its checkpoints. Collective."""
    if not setup.geometry.has_coordinates:
        return
    blocks = in_blocks(len(store), HEADERS)

    def find(unit: int, sums: Sums) -> None:
        if len(rows := measured_rows(setup, store.headers(blocks[unit].start, blocks[unit].stop))):
            sums.keep(f"rows {unit}", blocks[unit].start + rows)

    rows, values = joined_rows(space.sweep(None, np.ones(len(blocks)), find)), {}
    if len(rows):
        if space.world.leader:
            traces = store.take(rows)
            samples = levelled(traces).astype(np.float16)
            values = {"samples": samples, "headers": traces.headers, "axis": asdict(traces.axis)}
        space.save(_RECORD, values)


def _kept(folder: Path) -> Traces | None:
    with suppress(Damaged, OSError):
        if (path := folder / f"{_RECORD}.record.h5").exists():
            values = checkpoint_file.read_values(path)
            return Traces(values["samples"].astype(np.float32), values["headers"], TimeAxis(**values["axis"]))
    return None


def table(
    raw: Traces, folders: Mapping[Task, Path], velocities: Mapping[Task, VelocityModel]
) -> list[StepGain]:
    """A row for the `raw` gathers, and for each step that changes traces or velocity. Empty if none does.

    `velocities` are those in force after each step. Steps that come before the first are measured with it.
    """
    tasks = [task for task in folders if task.number and task.step.after(task.setup).image is None]
    tasks = [task for task in tasks if task.step.changes_data or task.step.supplies_velocity]
    if not tasks or not velocities or not len(raw):
        return []
    rows = list(_rows(raw.with_samples(levelled(raw)), tasks, folders, velocities))
    return rows if any(np.isfinite(row.coherence) for row in rows) else []


def _rows(
    raw: Traces, tasks: list[Task], folders: Mapping[Task, Path], velocities: Mapping[Task, VelocityModel]
) -> Iterator[StepGain]:
    chosen, first = _chosen(tasks[0].setup.geometry, raw.axis.samples), next(iter(velocities.values()))
    assert chosen is not None

    def row(label: str, traces: Traces | None, model: VelocityModel | None) -> StepGain:
        if traces is None:
            return StepGain(label, np.nan, np.nan)
        return StepGain(label, *coherence(traces, chosen.gather_of(traces.headers), model))

    yield row("As recorded", raw, first)
    traces: Traces | None = raw
    for task in tasks:
        if task.step.changes_data:
            traces = _kept(folders[task])
        yield row(
            task.label, traces, None if task.step.after(task.setup).moved_out else velocities.get(task, first)
        )
