"""Which traces have been summed into which tiles."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np


@dataclass(frozen=True)
class Ledger:
    """Disjoint rectangles [n, (first tile, end tile, first trace, end trace)] of the work grid.

    They speak of the survey and the canvas alone, so any number of ranks can go on from them, and there
    are only a few for each rank, however large the grid is.
    """

    done: np.ndarray = field(default_factory=lambda: np.zeros((0, 4), np.int64))

    def plus(self, rectangles: np.ndarray) -> "Ledger":
        """The union with further rectangles, which may overlap, in its one shortest form."""
        given = np.concatenate([self.done, np.asarray(rectangles, np.int64).reshape(-1, 4)])
        given = given[(given[:, 0] < given[:, 1]) & (given[:, 2] < given[:, 3])]
        slabs: list[tuple[int, int, list[tuple[int, int]]]] = []
        for first, end in pairwise(np.unique(given[:, :2]).tolist()):
            spans = _merged(given[(given[:, 0] <= first) & (given[:, 1] >= end), 2:])
            if slabs and slabs[-1][2] == spans:
                first = slabs.pop()[0]
            slabs.append((first, end, spans))
        done = [(first, end, *span) for first, end, spans in slabs for span in spans]
        return Ledger(np.array(done, np.int64).reshape(-1, 4))

    def summed(self, tiles: int) -> np.ndarray:
        """How many traces each tile has had."""
        steps = np.zeros(tiles + 1, np.int64)
        traces = self.done[:, 3] - self.done[:, 2]
        np.add.at(steps, self.done[:, 0], traces)
        np.add.at(steps, self.done[:, 1], -traces)
        return np.cumsum(steps)[:-1]

    def left(self, tiles: range, traces: range) -> Iterator[tuple[range, np.ndarray]]:
        """Runs of traces, each with the mask of those `tiles` that still lack it."""
        near = self.done[(self.done[:, 0] < tiles.stop) & (self.done[:, 1] > tiles.start)]
        edges = np.clip(np.append(near[:, 2:], [traces.start, traces.stop]), traces.start, traces.stop)
        for start, stop in pairwise(np.unique(edges).tolist()):
            lacking = np.ones(len(tiles), bool)
            for first, end in near[(near[:, 2] <= start) & (near[:, 3] >= stop), :2] - tiles.start:
                lacking[max(first, 0) : end] = False
            if lacking.any():
                yield range(start, stop), lacking


def _merged(spans: np.ndarray) -> list[tuple[int, int]]:
    merged: list[tuple[int, int]] = []
    for start, stop in sorted(spans.tolist()):
        if merged and start <= merged[-1][1]:
            start, earlier_stop = merged.pop()
            stop = max(stop, earlier_stop)
        merged.append((start, stop))
    return merged
