"""One step's folder of checkpoints, and the resumable work that is done in it.

A step that is started again simply makes the same calls again. Each piece of work has a name: one that
is finished returns its stored result at once, and one that was interrupted goes on.
"""

import uuid
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from hpcseis.errors import Damaged
from hpcseis.execution.executor import Names, Shapes, Work
from hpcseis.execution.image import ImageShape
from hpcseis.execution.sums import Sums
from hpcseis.execution.trace_table import TraceTable
from hpcseis.formats.disk import atomic, shared
from hpcseis.formats.hdf5 import checkpoint_file
from hpcseis.formats.hdf5.checkpoint_file import RowFile, Values
from hpcseis.parallel.budget import Budget
from hpcseis.parallel.imaging.split import deal
from hpcseis.parallel.imaging.store import ImageStore
from hpcseis.parallel.mpi.world import World
from hpcseis.parallel.pacer import Pacer
from hpcseis.parallel.stopwatch import spent
from hpcseis.parallel.sums import over_ranks
from hpcseis.parallel.trace_store import TraceStore
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.traces import HEADER

Output = RowFile | TraceStore | TraceTable | ImageStore
Report = Callable[[float, bool, bool], None]
"""Hears how far a step is, whether that much is on disk, and whether nothing beyond it is."""


def previous(path: Path) -> Path:
    """Where the checkpoint before this one is kept."""
    return path.with_suffix(".previous.h5")


class Workspace:
    """Every method is collective. `share` is the part of the step's time that a piece of work takes."""

    def __init__(
        self,
        world: World,
        directory: Path,
        budget: Budget = Budget(),  # noqa: B008 - frozen
        pacer: Pacer | None = None,
        report: Report = lambda done, safe, last: None,
        log: Callable[[str], None] = lambda line: None,
    ) -> None:
        self.world = world
        self.directory = directory
        self.budget = budget
        self.pacer = pacer or Pacer(world, np.inf)
        self.log = log
        self.names = Names()
        self._report = report
        self._done: list[float] = []  # of the step, by each piece of work
        world.on_leader(lambda: shared.make_folder(directory))

    def progress(self, share: float) -> Callable[[float, bool], None]:
        """The function to which the next piece of work reports."""
        piece = len(self._done)
        self._done.append(0.0)

        def report(done: float, safe: bool) -> None:
            # Every checkpoint has to show, since a batch job that gains nothing is not requeued.
            self._done[piece] = max(share, 1e-6) * done
            self._report(0.99 * min(sum(self._done), 1.0), safe, safe and done < 1)

        return report

    def load(self, name: str) -> Values | None:
        """The newest sound record of this name."""

        def newest() -> Values | None:
            path = self.directory / f"{name}.record.h5"
            for each in (path, previous(path)):
                if each.exists():
                    try:
                        return checkpoint_file.read_values(each)
                    except Damaged as fault:
                        self.log(f"warning: checkpoint {fault}; going on from the one before it")
                        shared.remove(each)
            return None

        return self.world.on_leader(newest)

    def save(self, name: str, values: Values, keep_previous: bool = False) -> None:
        def write() -> None:
            path = self.directory / f"{name}.record.h5"
            checkpoint_file.write_values(path, values, previous(path) if keep_previous else None)
            if not keep_previous:
                shared.remove(previous(path))

        with spent("checkpoints"):
            self.world.on_leader(write)

    def once(self, name: str, compute: Callable[[], Values]) -> Values:
        """Small values that all ranks compute together, unless they are stored. Rank 0's are kept."""
        self.names.claim(name)
        if (values := self.load(name)) is None:
            self.save(name, compute())
            values = self.load(name)
        assert values is not None
        return values

    def rows(self, name: str, shapes: Shapes) -> RowFile:
        """A file for results that are too large for one rank. Name it among the `outputs` of a sweep."""
        path = self.directory / f"{name}.h5"

        def create() -> Values:
            return {"layout": RowFile.create(path, shapes).layout(), "token": uuid.uuid4().hex}

        with spent("writing"):
            values = self.once(f"{name}.layout", lambda: self.world.on_leader(create))
        file = RowFile.from_layout(path, values["layout"])
        file.token = values["token"]
        return file

    def traces(
        self,
        name: str,
        sizes: np.ndarray,
        axis: TimeAxis,
        keys: np.ndarray | None = None,
        header: DTypeLike = HEADER,
        mute_windows: int = 0,
    ) -> TraceStore:
        """An empty store for ensembles of the given sizes."""
        starts = np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)
        count = int(starts[-1])
        shapes: dict[str, Any] = {
            "headers": ((count,), header),
            "samples": ((count, axis.samples), np.float32),
        }
        if mute_windows:
            shapes["mute"] = (count, mute_windows, 2), np.float64
        file = self.rows(name, shapes)
        return TraceStore(file, axis, starts, np.arange(len(sizes)) if keys is None else keys)

    def traces_like(self, name: str, store: TraceStore) -> TraceStore:
        return self.traces(name, store.sizes, store.axis, store.keys, mute_windows=store.mute_windows)

    def image(self, name: str, shape: ImageShape) -> ImageStore:
        """An empty image, for a sweep over its tiles to fill."""
        return ImageStore(self.rows(name, shape.arrays), shape)

    def discard(self, *outputs: Output) -> None:
        """Free the disk of files that no unfinished work needs."""
        files = _files(outputs)
        for file in files:
            file.close()
        self.world.barrier()
        with spent("writing"):
            for file in files if self.world.leader else ():
                shared.remove(file.path)

    def or_unproved(self, draft: Path, write: Callable[[], None]) -> None:
        """Call `write`. If any rank finds this draft missing or wrong, all raise `Unproved`."""
        try:
            with self.world.together():
                write()
        except Damaged as fault:
            if fault.file != str(draft):
                raise
            raise atomic.Unproved(fault.cause) from None

    def sweep(
        self,
        name: str | None,
        costs: np.ndarray,
        work: Work,
        outputs: Sequence[Output] = (),
        share: float = 0.0,
    ) -> Sums:
        """See `Executor.sweep`. One without a name keeps no checkpoint."""
        if name:
            self.names.claim(name)
        report = self.progress(share)
        sweep = _Sweep(self, name, np.asarray(costs, float), work, _files(outputs))
        if not sweep.done.all():
            for file in sweep.files:
                file.being_written = True
            self.pacer.run(sweep, lambda done, safe: report(done, safe and name is not None))
            if name:
                self.pacer.checkpoint(sweep.save)
            else:
                sweep.save()
            for file in sweep.files:
                file.being_written = False
        report(1.0, name is not None)
        return sweep.total


def _files(outputs: Sequence[Any]) -> list[RowFile]:
    return [each if isinstance(each, RowFile) else each.file for each in outputs]


class _Sweep:
    def __init__(
        self,
        space: Workspace,
        name: str | None,
        costs: np.ndarray,
        work: Work,
        files: list[RowFile],
    ) -> None:
        self.space, self.name, self.work, self.files = space, name, work, files
        costs = costs + 1e-3 * (costs.mean() if costs.any() else 1)
        self.parts = costs / costs.sum()
        self.tokens = [file.token for file in files]
        self.done = np.zeros(len(costs), bool)
        self.total, self.mine = Sums(), Sums()
        stored = space.load(name) if name else None
        if stored and stored["tokens"] == self.tokens and len(stored["done"]) == len(costs):
            self.done, self.total = stored["done"], Sums(stored).part("sum ")

    def deal(self) -> Iterator[float]:
        world, left = self.space.world, np.flatnonzero(~self.done)
        for unit in left[deal(self.parts[left], world.size, world.rank)].tolist():
            self.work(unit, self.mine)
            self.done[unit] = True
            yield self.parts[unit]

    def compare_notes(self) -> float:
        self.done = self.space.world.reduce(self.done, np.logical_or)
        return float(self.parts[self.done].sum())

    def save(self) -> None:
        for file in self.files:
            file.sync()
        gained = over_ranks(self.mine, self.space.world, self.space.budget.round)
        self.total, self.mine = self.total.plus(gained), Sums()
        if self.name:
            sums = {f"sum {name}": value for name, value in self.total.items()}
            values = {"done": self.done, "tokens": self.tokens, **sums}
            self.space.save(self.name, values, keep_previous=not self.done.all())
