"""The domain in which pilots are made: balanced traces after NMO, flattened on any horizons."""

import numpy as np

from hpcseis.methods.interferometry.design import Design
from hpcseis.methods.interferometry.sliding import HOP, balance, window_count
from hpcseis.methods.interpolation import resample
from hpcseis.methods.kernels.jit import kernel
from hpcseis.methods.moveout import Moveout, reflection_points

_BALANCE_PERIODS = 6


def balanced(samples: np.ndarray, design: Design) -> np.ndarray:
    return balance(samples, max(_BALANCE_PERIODS * design.period_samples, HOP))


class Flattening:
    """Takes the traces with these headers to the flat domain and back.

    Each horizon goes to its median time, and the times between two horizons are stretched evenly.
    """

    def __init__(
        self, headers: np.ndarray, design: Design, mute: np.ndarray | None = None, gated: bool = True
    ) -> None:
        self._moveout = Moveout(headers, design.axis, design.model, design.settings.stretch_limit, mute)
        self.live = self._moveout.live * (design.gate if gated else design.after_zero)  # [trace, sample]
        self._positions = self._moveout.positions
        self._restore = None
        if design.horizons:
            axis, order = design.axis, np.argsort(design.horizon_levels)
            points = reflection_points(headers, design.model)
            picks = np.stack([design.horizons[number].at(points) for number in order], axis=1)
            picks = np.maximum.accumulate((picks - axis.start) / axis.interval, axis=1)
            levels = (design.horizon_levels[order] - axis.start) / axis.interval
            index = np.arange(axis.samples)
            flatten = np.array([index + np.interp(index, levels, row - levels) for row in picks])
            self._restore = np.array([index - np.interp(index, row, row - levels) for row in picks])
            self._positions = np.array(
                [np.interp(at, index, row) for at, row in zip(flatten, self._positions, strict=True)],
                np.float32,
            )
            self.live = np.array(
                [np.interp(at, index, row, 0, 0) for at, row in zip(flatten, self.live, strict=True)],
                np.float32,
            )

    def apply(self, samples: np.ndarray) -> np.ndarray:
        """Flat traces, not muted."""
        return resample(samples, self._positions)

    def undo(self, flat: np.ndarray) -> np.ndarray:
        return self._moveout.undo(flat if self._restore is None else resample(flat, self._restore))

    def window_samples(self) -> np.ndarray:
        """The flat sample [trace, window] that was recorded at the peak of each window, or a muted one."""
        found = np.zeros((len(self.live), window_count(self.live.shape[1])), np.int64)
        _find_windows(self._positions, found)
        return found


@kernel
def _find_windows(positions: np.ndarray, found: np.ndarray) -> None:
    rows = len(found)
    place = np.full(rows, positions.shape[1] - 1)
    for row in range(rows):  # the last times of far traces lie beyond the record
        while place[row] > 0 and positions[row, place[row]] > found.shape[1] * HOP:
            place[row] = max(place[row] - HOP, 0)
    # Traces are the inner loop, so that the processor follows several of these walks at once.
    for first in range(0, rows, 8):
        for window in range(found.shape[1] - 1, -1, -1):
            # NMO stretches, so stepping back by the recorded samples still to go does not overshoot.
            for _ in range(3):
                for row in range(first, min(first + 8, rows)):
                    to_go = int(positions[row, place[row]]) - window * HOP
                    place[row] = max(place[row] - min(max(to_go, 0), HOP), 0)
                    found[row, window] = place[row]
