"""The executor of the Python API: one process, and plain arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from hpcseis.errors import InputError
from hpcseis.execution.executor import Key, MakeTile, Names, Shapes, Store, Work, in_blocks
from hpcseis.execution.image import Image, ImageShape, Summation, WholeBlocks
from hpcseis.execution.sums import Sums
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.traces import HEADER, State, Traces


@dataclass
class MemoryRows:
    arrays: dict[str, np.ndarray]

    def take(self, name: str, rows: np.ndarray) -> np.ndarray:
        return self.arrays[name][rows]

    def put(self, name: str, rows: np.ndarray, values: np.ndarray) -> None:
        self.arrays[name][rows] = values


@dataclass(frozen=True)
class MemoryStore(Store):
    """Row r is trace `order[r]`, so sorting moves no samples."""

    traces: Traces
    order: np.ndarray
    axis: TimeAxis
    starts: np.ndarray
    keys: np.ndarray

    @classmethod
    def sorted_by(cls, keys: np.ndarray, traces: Traces, order: np.ndarray) -> "MemoryStore":
        """One ensemble for each of the traces' `keys`, within which they come in `order`."""
        distinct, sizes = np.unique(keys, return_counts=True)
        order = order[np.argsort(keys[order], kind="stable")]
        return cls(traces, order, traces.axis, np.r_[0, np.cumsum(sizes)], distinct)

    @property
    def mute_windows(self) -> int:
        return self.traces.mute_windows

    def headers(self, start: int, stop: int) -> np.ndarray:
        return self.traces.headers.take(self.order[start:stop])

    def mutes(self, start: int, stop: int) -> np.ndarray | None:
        return None if self.traces.mute is None else self.traces.mute[self.order[start:stop]]

    def take(self, rows: np.ndarray) -> Traces:
        return self.traces.take(self.order[rows])

    def put(self, rows: np.ndarray, traces: Traces) -> None:
        self.traces.samples[self.order[rows]] = traces.samples
        self.traces.headers.put(self.order[rows], traces.headers)
        if self.traces.mute is not None:
            self.traces.mute[self.order[rows]] = traces.mute

    def with_keys(self, keys: np.ndarray) -> "MemoryStore":
        return replace(self, keys=keys)


@dataclass(frozen=True)
class MemoryImage(Image):
    shape: ImageShape
    layers: np.ndarray  # [layer, bin, sample]

    def read_layers(self, bins: np.ndarray) -> np.ndarray:
        return self.layers.swapaxes(0, 1)[bins]


class InMemory:
    """An `Executor`."""

    def __init__(self) -> None:
        self._names = Names()

    def sweep(
        self, name: str, costs: np.ndarray, work: Work, outputs: Sequence[Any] = (), share: float = 0.0
    ) -> Sums:
        self._names.claim(name)
        sums = Sums()
        for unit in range(len(costs)):
            work(unit, sums)
        return sums

    def regroup(self, name: str, source: MemoryStore, key: Key, share: float = 0.0) -> MemoryStore:
        self._names.claim(name)
        self._names.claim(f"{name}.layout")
        return MemoryStore.sorted_by(key(source.traces.headers), source.traces, source.order)

    def sum_image(self, name: str, source: Store, summation: Summation, share: float = 0.0) -> MemoryImage:
        self._names.claim(f"{name}.summed")
        shape, bins = summation.shape, np.arange(summation.shape.canvas.bins)
        layers = np.zeros((shape.layers, len(bins), shape.axis.samples), np.float32)
        blocks = in_blocks(len(source), summation.block)
        if isinstance(summation, WholeBlocks):
            blocks = [range(*each) for each in pairwise(summation.edges(source.starts))]
        for block in blocks:
            if len(traces := source.read(block.start, block.stop).live()):
                summation.add(summation.prepare(traces), bins, layers)
        return MemoryImage(shape, layers)

    def begun(self, name: str) -> bool:
        return False

    def map_image(
        self, name: str, shape: ImageShape, make: MakeTile, share: float = 0.0
    ) -> tuple[MemoryImage, Sums]:
        layers = np.empty((shape.layers, shape.canvas.bins, shape.axis.samples), np.float32)

        def fill(tile: int, sums: Sums) -> None:
            bins = shape.tiling.bins(tile)
            layers[:, bins] = make(bins, sums).reshape(len(bins), shape.layers, -1).swapaxes(0, 1)

        return MemoryImage(shape, layers), self.sweep(name, np.ones(len(shape.tiling)), fill)

    def rows(self, name: str, shapes: Shapes) -> MemoryRows:
        self._names.claim(f"{name}.layout")
        return MemoryRows({each: np.zeros(*shape) for each, shape in shapes.items()})

    def traces(
        self,
        name: str,
        sizes: np.ndarray,
        axis: TimeAxis,
        keys: np.ndarray | None = None,
        header: DTypeLike = HEADER,
        mute_windows: int = 0,
    ) -> MemoryStore:
        self._names.claim(f"{name}.layout")
        count, keys = int(sizes.sum()), np.arange(len(sizes)) if keys is None else keys
        mute = np.empty((count, mute_windows, 2)) if mute_windows else None
        traces = Traces(np.empty((count, axis.samples), np.float32), np.empty(count, header), axis, mute)
        return MemoryStore(traces, np.arange(count), axis, np.r_[0, np.cumsum(sizes)], keys)

    def discard(self, *outputs: Any) -> None:
        pass


def in_gathers(traces: Traces) -> MemoryStore:
    """A user's traces in source gathers, ordered as a job orders them, with `index` counting through them."""
    samples, headers = np.asarray(traces.samples, np.float32), traces.headers.copy()
    if samples.shape != (len(headers), traces.axis.samples):
        cause = f"the samples have shape {samples.shape}, not {(len(headers), traces.axis.samples)}"
        raise InputError(
            cause, "give one row for each header and one column for each sample of the time axis"
        )
    live = headers[traces.is_live]
    if not all(np.isfinite(live[name]).all() for name in ("sx", "sy", "gx", "gy", "offset")):
        raise InputError(
            "a live trace has a coordinate or an offset that is not finite", "leave that trace out"
        )
    headers["index"] = np.arange(len(headers))
    headers["state"][traces.is_live & ~np.isfinite(samples).all(axis=1)] = State.NOT_FINITE
    order = np.lexsort([headers["channel"], headers["receiver"]])
    return MemoryStore.sorted_by(headers["gather"], replace(traces, samples=samples, headers=headers), order)


def in_order_of(traces: Traces, result: Store) -> Traces:
    """What a driver made of `in_gathers(traces)`, with the order and the headers of `traces`."""
    rows = np.argsort(result.headers(0, len(result))["index"])
    return replace(result.take(rows), headers=traces.headers)
