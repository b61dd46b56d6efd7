"""A table that sums up any number of traces in one row for each key, whatever their order."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

Columns = Sequence[np.ndarray] | np.ndarray  # [column][row]
_ODD = np.uint64(0x9E3779B97F4A7C15)


def mix(columns: Columns) -> np.ndarray:
    """A 64-bit hash of each row of some int64 or float64 columns."""
    total = np.full(len(columns[0]), _ODD)
    for column in columns:
        total ^= column.view(np.uint64)
        total ^= total >> np.uint64(32)
        total *= _ODD
    total ^= total >> np.uint64(29)
    return total


@dataclass(frozen=True)
class Tally:
    """For each key, how many traces have it and the least and greatest of their values."""

    keys: np.ndarray  # int64 [part of the key, row]
    low: np.ndarray  # [value, row]
    high: np.ndarray
    count: np.ndarray

    @staticmethod
    def of(keys: Columns, values: Columns) -> "Tally":
        columns = np.array(values, float)
        return Tally(np.array(keys, np.int64), columns, columns, np.ones(len(keys[0]), np.int64)).merged()

    @staticmethod
    def join(parts: Sequence["Tally"]) -> "Tally":
        names = ("keys", "low", "high", "count")
        return Tally(
            *(np.concatenate([getattr(part, name) for part in parts], -1) for name in names)
        ).merged()

    def __len__(self) -> int:
        return len(self.count)

    def __getitem__(self, rows: slice | np.ndarray) -> "Tally":
        return Tally(self.keys[:, rows], self.low[:, rows], self.high[:, rows], self.count[rows])

    def merged(self) -> "Tally":
        """One row for each key, in the order of their hashes."""
        if not len(self):
            return self
        # Traces mostly come in runs of one key, and merging those first leaves little to sort.
        starts = np.flatnonzero(np.r_[True, (self.keys[:, 1:] != self.keys[:, :-1]).any(0)])
        tally = self._reduce(None, starts) if 4 * len(starts) < len(self) else self
        hashes = mix(tally.keys)
        order = np.argsort(hashes)
        hashes = hashes[order]
        return tally._reduce(order, np.flatnonzero(np.r_[True, hashes[1:] != hashes[:-1]]))

    def _reduce(self, order: np.ndarray | None, starts: np.ndarray) -> "Tally":
        low, high, count = self.low, self.high, self.count
        if order is not None:
            low, count = low.take(order, 1), count[order]
            high = low if self.high is self.low else high.take(order, 1)
        return Tally(
            self.keys.take(starts if order is None else order[starts], 1),
            np.minimum.reduceat(low, starts, 1),
            np.maximum.reduceat(high, starts, 1),
            np.add.reduceat(count, starts),
        )


class Lookup:
    """Finds the rows of a merged tally by key."""

    def __init__(self, tally: Tally) -> None:
        self.hashes = mix(tally.keys)

    def rows(self, keys: Columns) -> np.ndarray:
        """The row of each key, or -1."""
        wanted = mix(keys)
        if not len(self.hashes):
            return np.full(len(wanted), -1)
        rows = np.minimum(np.searchsorted(self.hashes, wanted), len(self.hashes) - 1)
        return np.where(self.hashes[rows] == wanted, rows, -1)
