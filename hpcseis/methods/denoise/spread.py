"""Which traces of a shot are neighbours, and the level that is usual among them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcseis.methods.kernels.jit import kernel

_SIDE = 4  # neighbours on each side
FEWEST_TRACES = 4  # that can be compared with each other
# A trace may be louder than one farther from the source by this power of the ratio of their distances,
# and by more where it is less than half as far.
_DECAY = 2.0


@dataclass(frozen=True)
class ShotLines:
    """Traces of a shot, line after line and in order along each."""

    rows: np.ndarray  # [trace] in the gather
    line: np.ndarray  # [trace] counted from 0; -1 for traces that are on no line of any length
    distance: np.ndarray  # [trace] from the source
    neighbours: np.ndarray  # [trace, 8] the nearest others on its line

    @classmethod
    def of(cls, offsets: np.ndarray, lines: list[np.ndarray], usable: np.ndarray) -> "ShotLines":
        """The `usable` traces of a gather, given the rows on each of its receiver lines.

        Traces on very short lines, such as scattered nodes, are compared in order of distance. If they are
        too few even for that, they are left out.
        """
        distance, strays = np.maximum(abs(offsets), 1e-6).astype(np.float32), usable.copy()
        runs = [rows for rows in (rows[usable[rows]] for rows in lines) if len(rows) >= FEWEST_TRACES]
        numbers = list(range(len(runs)))
        for rows in runs:
            strays[rows] = False
        if strays.sum() >= FEWEST_TRACES:
            runs.append(np.flatnonzero(strays)[np.argsort(distance[strays], kind="stable")])
            numbers.append(-1)
        sizes = np.array([len(rows) for rows in runs], int)
        rows = np.concatenate([np.zeros(0, int), *runs])
        first, size = np.repeat(np.cumsum(sizes) - sizes, sizes)[:, None], np.repeat(sizes, sizes)[:, None]
        place = np.arange(len(rows))[:, None] - first
        # At the end of a line all neighbours lie on one side, and on a short line some count twice.
        others = np.minimum(size - 1, 2 * _SIDE)
        chosen = np.clip(place - _SIDE, 0, size - 1 - others) + np.arange(2 * _SIDE) * others // (2 * _SIDE)
        return cls(rows, np.repeat(numbers, sizes), distance[rows], first + chosen + (chosen >= place))

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def allowance(self) -> np.ndarray:
        """[trace, neighbour]: by how much a trace's amplitude may exceed a neighbour's for being nearer."""
        ratio = np.clip(self.distance[self.neighbours] / self.distance[:, None], 1, 6)
        return ratio ** np.maximum(ratio, _DECAY)

    def usual(self, amplitudes: np.ndarray) -> np.ndarray:
        """For amplitudes [trace, ...], the third greatest among each trace's neighbours.

        Two bad neighbours do not raise it, and the edge of a loud event does not lower it.
        """
        return ranked(amplitudes, self.neighbours, self.allowance, 3)


def ranked(values: np.ndarray, rows: np.ndarray, scales: np.ndarray, rank: int) -> np.ndarray:
    """Of the choices values[rows] * scales, for rows [trace, choice], the first to fourth greatest."""
    out = np.empty((len(rows), *values.shape[1:]), np.float32)
    flat = np.ascontiguousarray(values, np.float32).reshape(len(values), -1)
    _ranked(flat, rows, scales, rank, out.reshape(len(rows), -1))
    return out


@kernel
def _ranked(values: np.ndarray, rows: np.ndarray, scales: np.ndarray, rank: int, out: np.ndarray) -> None:
    """Each choice sinks through the four greatest so far."""
    top = np.empty((4, values.shape[1]), np.float32)
    first, second, third, fourth = top[0], top[1], top[2], top[3]
    for trace in range(len(out)):
        top[:] = -np.inf
        for choice in range(rows.shape[1]):
            other, scale = values[rows[trace, choice]], np.float32(scales[trace, choice])
            for cell in range(len(other)):
                new, a, b, c = other[cell] * scale, first[cell], second[cell], third[cell]
                first[cell], second[cell] = max(a, new), max(b, min(a, new))
                third[cell], fourth[cell] = max(c, min(b, new)), max(fourth[cell], min(c, new))
        wanted, mine = top[rank - 1], out[trace]
        for cell in range(len(mine)):
            mine[cell] = wanted[cell]


def widened(values: np.ndarray) -> np.ndarray:
    """The greatest of each value [trace, time, ...] and those just before and after it."""
    wide = values.copy()
    np.maximum(wide[:, 1:], values[:, :-1], out=wide[:, 1:])
    np.maximum(wide[:, :-1], values[:, 1:], out=wide[:, :-1])
    return wide
