"""What a method that needs the whole survey may ask for.

Such a method has one *driver*: a function that is written against `Executor`. A job gives it ranks, shared
disk and checkpoints (`steps/stage.py`), and the Python API gives it plain arrays (`in_memory.py`).

Every rank runs the driver, and makes the same calls in the same order. After an interruption the driver is
simply run again, and each piece of work that was finished returns its stored result at once. So each piece
needs a name of its own. Its `share` is its part of the step's time, for the progress bar.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike

from hpcseis.execution.image import Image, ImageShape, Summation
from hpcseis.execution.sums import Sums
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.traces import HEADER, Traces

Shapes = Mapping[str, tuple[tuple[int, ...], DTypeLike]]
"""The shape, rows first, and the type of each array."""
Key = Callable[[np.ndarray], np.ndarray]
"""Gives an integer for each of some headers."""
ReadRows = Callable[[np.ndarray], np.ndarray]
"""Gives rows, or the bins of an image, by their numbers."""
MakeTile = Callable[[np.ndarray, Sums], np.ndarray]
"""Gives the samples of some bins of a new image, and may add to the sums."""
Work = Callable[[int, Sums], None]
"""Does one unit of a sweep, and adds its results to the sums."""


class Rows(Protocol):
    """Named arrays that may be too large for one rank."""

    def take(self, name: str, rows: np.ndarray) -> np.ndarray: ...

    def put(self, name: str, rows: np.ndarray, values: np.ndarray) -> None: ...


class Store:
    """Traces sorted into ensembles, such as source gathers. Those that are not live are stored too.

    Ensemble number e has the key `keys[e]`, and fills rows `starts[e]` up to `starts[e + 1]`. The order of
    the rows follows from the survey alone, never from the ranks that wrote them.
    """

    axis: TimeAxis
    starts: np.ndarray
    keys: np.ndarray

    @property
    def mute_windows(self) -> int:
        """How many windows the mute of each trace has."""
        raise NotImplementedError

    def headers(self, start: int, stop: int) -> np.ndarray:
        raise NotImplementedError

    def mutes(self, start: int, stop: int) -> np.ndarray | None:
        raise NotImplementedError

    def take(self, rows: np.ndarray) -> Traces:
        raise NotImplementedError

    def put(self, rows: np.ndarray, traces: Traces) -> None:
        raise NotImplementedError

    def with_keys(self, keys: np.ndarray) -> "Store":
        """The same ensembles under other keys."""
        raise NotImplementedError

    def last_reading(self) -> None:
        """Advice: each trace will be read once more, and then never again."""

    def __len__(self) -> int:
        return int(self.starts[-1])

    @property
    def sizes(self) -> np.ndarray:
        """Traces in each ensemble."""
        return np.diff(self.starts)

    def read(self, start: int, stop: int) -> Traces:
        return self.take(np.arange(start, stop))

    def ensemble(self, number: int) -> Traces:
        return self.read(self.starts[number], self.starts[number + 1])

    def write_ensemble(self, number: int, traces: Traces) -> None:
        rows = np.arange(self.starts[number], self.starts[number + 1])
        assert len(rows) == len(traces), "an ensemble keeps its size"
        self.put(rows, traces)


class Executor(Protocol):
    def sweep(
        self, name: str, costs: np.ndarray, work: Work, outputs: Sequence[Any] = (), share: float = 0.0
    ) -> Sums:
        """Call `work(unit, sums)` once, on some rank, for each unit, and return the sums to all ranks.

        `costs` has one entry for each unit; it must not depend on the ranks or the memory. A unit takes a
        second or so at most, and does not call the executor. It may write its own rows of `outputs`.
        """

    def regroup(self, name: str, source: Any, key: Key, share: float = 0.0) -> Store:
        """Sort a store into one ensemble for each `key(headers)`, keeping the order within it."""

    def sum_image(self, name: str, source: Any, summation: Summation, share: float = 0.0) -> Image:
        """Sum all live traces of a store into an image."""

    def begun(self, name: str) -> bool:
        """Whether an earlier run has summed any of the image of this name."""

    def map_image(
        self, name: str, shape: ImageShape, make: MakeTile, share: float = 0.0
    ) -> tuple[Image, Sums]:
        """A new image whose tiles are `make(bins, sums)`, as [bin, sample] or [bin, layer, sample]."""

    def rows(self, name: str, shapes: Shapes) -> Rows:
        """Empty arrays for a sweep to fill. A row is read only after a sweep has written it."""

    def traces(
        self,
        name: str,
        sizes: np.ndarray,
        axis: TimeAxis,
        keys: np.ndarray | None = None,
        header: DTypeLike = HEADER,
        mute_windows: int = 0,
    ) -> Store:
        """An empty store for a sweep to fill, with ensembles of the given sizes."""

    def discard(self, *outputs: Any) -> None:
        """Free stores, rows and images, as soon as the work that reads them has returned."""


def traces_like(executor: Executor, name: str, store: Store) -> Store:
    """An empty store for processed copies of the ensembles of `store`."""
    return executor.traces(name, store.sizes, store.axis, store.keys, mute_windows=store.mute_windows)


def filter_gathers(
    executor: Executor, gathers: Store, change: Callable[[Traces], np.ndarray], share: float
) -> Store:
    """The survey with new samples for its live traces."""
    out = traces_like(executor, "traces", gathers)

    def work(number: int, sums: Sums) -> None:
        gather = gathers.ensemble(number)
        if gather.is_live.all():
            samples = change(gather)
        else:
            samples = gather.samples.copy()
            if gather.is_live.any():
                samples[gather.is_live] = change(gather.live())
        out.write_ensemble(number, gather.with_samples(samples))

    executor.sweep("filter", gathers.sizes, work, [out], share)
    return out


class Names(set[str]):
    """Those that a step has used. Work under a repeated name would return the first one's stored result."""

    def claim(self, name: str) -> None:
        if name in self:
            raise RuntimeError(f"two pieces of work are named {name!r}: give each loop's work a `Scope`")
        self.add(name)


@dataclass(frozen=True)
class Scope:
    """An executor that puts `prefix` before all names, so that one driver can call another in a loop."""

    outer: Executor
    prefix: str

    def __getattr__(self, call: str) -> Any:
        method = getattr(self.outer, call)
        if call == "discard":
            return method
        return lambda name, *others, **more: method(f"{self.prefix}.{name}", *others, **more)


def in_blocks(count: int, size: int) -> list[range]:
    """`count` rows in runs of `size`, as the units of a sweep."""
    return [range(start, min(start + size, count)) for start in range(0, count, size)]
