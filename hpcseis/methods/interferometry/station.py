"""The traces of one station, a piece at a time, since a receiver may have recorded any number of shots."""

from collections.abc import Callable, Iterator

import numpy as np

from hpcseis.execution.executor import Store
from hpcseis.methods.statics.residual import Statics
from hpcseis.survey.traces import End, State, Traces

_BLOCK = 256  # traces that are worked on together, and stay in the processor's cache
_HELD_SAMPLES = 3_000_000  # a smaller ensemble is read once, and written in one piece


class Station:
    """One ensemble of a store. `statics` are applied to its traces as they are read."""

    def __init__(self, store: Store, ensemble: int, end: End, statics: Statics | None = None) -> None:
        self.number, self.end = int(store.keys[ensemble]), end
        self._store, self._statics = store, statics
        self._first, stop = store.starts[ensemble : ensemble + 2].tolist()
        self._held = None
        if (stop - self._first) * store.axis.samples <= _HELD_SAMPLES:
            self._held = self._read(np.arange(stop - self._first))
        self.headers = store.headers(self._first, stop) if self._held is None else self._held.headers
        live = np.flatnonzero((self.headers["state"] == State.LIVE) & (self.number >= 0))
        # Sums run in an order that the geometry fixes, so the order of the input cannot change a bit.
        other = "receiver" if end == "source" else "source"
        self.live = live[np.lexsort([self.headers[name][live] for name in ("gather", other)])]

    def _read(self, rows: np.ndarray) -> Traces:
        traces = self._store.take(self._first + rows)
        return traces if self._statics is None else self._statics.apply(traces)

    def take(self, rows: np.ndarray) -> Traces:
        return self._read(rows) if self._held is None else self._held.take(rows)

    def rewrite(self, out: Store, groups: list[np.ndarray], change: Callable[[Traces], np.ndarray]) -> int:
        """Write the ensemble to the same rows of `out`, with the samples of each group of rows changed.

        Returns how many traces now differ.
        """
        changed, untouched = 0, np.ones(len(self.headers), bool)
        for rows in groups:
            before = self.take(rows)
            after = before.with_samples(change(before))
            changed += int((after.samples != before.samples).any(axis=1).sum())
            untouched[rows] = False
            if self._held is None:
                out.put(self._first + rows, after)
            else:
                self._held.samples[rows] = after.samples
        if self._held is not None:
            out.put(self._first + np.arange(len(self.headers)), self._held)
        else:
            for rows in blocks(np.flatnonzero(untouched)):
                out.put(self._first + rows, self._read(rows))
        return changed


def blocks(rows: np.ndarray) -> Iterator[np.ndarray]:
    """Nearly equal runs of about a block."""
    count = max(1, round(len(rows) / _BLOCK))
    return (rows[len(rows) * k // count : len(rows) * (k + 1) // count] for k in range(count) if len(rows))
