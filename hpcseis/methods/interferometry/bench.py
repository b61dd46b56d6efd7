"""Where the flow keeps traces and tables, and how it shares out work.

The flow is written once against `Bench`. A job gives it ranks, shared disk and checkpoints; `MemoryBench`
gives it plain arrays.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike

from hpcseis.methods.interferometry import stack
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.traces import End, Traces

Totals = dict[str, np.ndarray]
Shapes = Mapping[str, tuple[tuple[int, ...], DTypeLike]]
Reader = Callable[[np.ndarray], np.ndarray]  # rows by their numbers


def running(totals: Totals, name: str, *shape: int) -> np.ndarray:
    """A sum over the units of a sweep, to add to in place."""
    if name not in totals:
        totals[name] = np.zeros(shape)
    return totals[name]


class Table(Protocol):
    """Named arrays of rows."""

    def take(self, name: str, rows: np.ndarray) -> np.ndarray: ...

    def put(self, name: str, rows: np.ndarray, values: np.ndarray) -> None: ...


class Store(Protocol):
    """Traces in ensembles. Ensemble e has the key `keys[e]` and rows `starts[e]` up to `starts[e + 1]`."""

    @property
    def keys(self) -> np.ndarray: ...

    @property
    def starts(self) -> np.ndarray: ...

    @property
    def axis(self) -> TimeAxis: ...

    def headers(self, start: int, stop: int) -> np.ndarray: ...

    def take(self, rows: np.ndarray) -> Traces: ...

    def put(self, rows: np.ndarray, traces: Traces) -> None: ...


class Bench(Protocol):
    """Each piece of work has a name of its own, and a `share` of the time of the whole flow."""

    def table(self, name: str, shapes: Shapes) -> Table: ...

    def store(
        self, name: str, sizes: np.ndarray, keys: np.ndarray, axis: TimeAxis, header: np.dtype
    ) -> Store:
        """An empty store for a sweep to fill."""

    def sweep(
        self,
        name: str,
        costs: np.ndarray,
        work: Callable[[int, Totals], None],
        outputs: Sequence[Any],
        share: float,
    ) -> Totals:
        """Call `work` once for each unit."""

    def regroup(
        self, name: str, store: Store, key: Callable[[np.ndarray], np.ndarray], share: float
    ) -> Store:
        """The traces in one ensemble for each value of `key(headers)`."""

    def by_station(self, name: str, store: Store, end: End, share: float) -> Store:
        """The traces in ensembles whose keys are the stations of one end, or -1 for no station."""

    def stack(self, name: str, store: Store, stacker: stack.Stacker, share: float) -> tuple[Reader, Any]:
        """The stack's rows [cell, plane, column], and what to discard when they are no longer needed."""

    def last_reading(self, store: Store) -> None:
        """Advice: each trace of this store will be read once more, and then never again."""

    def discard(self, *unneeded: Any) -> None:
        """Free stores, tables and stacks. The flow's own input is never freed."""


@dataclass
class MemoryTable:
    arrays: dict[str, np.ndarray]

    def take(self, name: str, rows: np.ndarray) -> np.ndarray:
        return self.arrays[name][rows]

    def put(self, name: str, rows: np.ndarray, values: np.ndarray) -> None:
        self.arrays[name][rows] = values


@dataclass
class MemoryStore:
    """Row r is trace `order[r]`, so sorting moves no samples."""

    traces: Traces
    order: np.ndarray
    keys: np.ndarray
    starts: np.ndarray

    @classmethod
    def of(cls, traces: Traces) -> "MemoryStore":
        return cls(traces, np.arange(len(traces)), np.zeros(1, int), np.array([0, len(traces)]))

    @property
    def axis(self) -> TimeAxis:
        return self.traces.axis

    def headers(self, start: int, stop: int) -> np.ndarray:
        return self.traces.headers.take(self.order[start:stop])

    def take(self, rows: np.ndarray) -> Traces:
        rows = self.order[rows]
        return Traces(self.traces.samples.take(rows, axis=0), self.traces.headers.take(rows), self.axis)

    def put(self, rows: np.ndarray, traces: Traces) -> None:
        self.traces.samples[self.order[rows]] = traces.samples
        self.traces.headers.put(self.order[rows], traces.headers)


class MemoryBench:
    def table(self, name: str, shapes: Shapes) -> MemoryTable:
        return MemoryTable({each: np.zeros(*shape) for each, shape in shapes.items()})

    def store(
        self, name: str, sizes: np.ndarray, keys: np.ndarray, axis: TimeAxis, header: np.dtype
    ) -> MemoryStore:
        count = int(sizes.sum())
        traces = Traces(np.empty((count, axis.samples), np.float32), np.empty(count, header), axis)
        return MemoryStore(traces, np.arange(count), keys, np.r_[0, np.cumsum(sizes)])

    def sweep(
        self,
        name: str,
        costs: np.ndarray,
        work: Callable[[int, Totals], None],
        outputs: Sequence[Any],
        share: float,
    ) -> Totals:
        totals: Totals = {}
        for unit in range(len(costs)):
            work(unit, totals)
        return totals

    def regroup(
        self, name: str, store: Store, key: Callable[[np.ndarray], np.ndarray], share: float
    ) -> MemoryStore:
        assert isinstance(store, MemoryStore)
        values = key(store.traces.headers)
        keys, sizes = np.unique(values, return_counts=True)
        return MemoryStore(store.traces, np.argsort(values, kind="stable"), keys, np.r_[0, np.cumsum(sizes)])

    def by_station(self, name: str, store: Store, end: End, share: float) -> MemoryStore:
        return self.regroup(name, store, itemgetter(end), share)

    def stack(self, name: str, store: Store, stacker: stack.Stacker, share: float) -> tuple[Reader, None]:
        bins = np.arange(stacker.design.cells.bins)
        planes = np.zeros((2, len(bins), stack.plane_width(store.axis.samples)), np.float32)
        rows = np.arange(store.starts[-1])
        for first in rows[:: stacker.block]:
            if len(traces := store.take(rows[first : first + stacker.block]).live()):
                stacker.add(stacker.prepare(traces), bins, planes)
        return planes.swapaxes(0, 1).__getitem__, None

    def last_reading(self, store: Store) -> None:
        pass

    def discard(self, *unneeded: Any) -> None:
        pass
