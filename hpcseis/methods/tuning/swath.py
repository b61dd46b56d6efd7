"""The part of a large survey on which trials run: neighbouring shots into a strip of receivers."""

import numpy as np

from hpcseis.survey.geometry import Geometry
from hpcseis.survey.pattern import frame

_FEWEST_SHOTS = 40  # among which the traces are shared out, for the sake of fold
_FOLD = 20  # of a line. Where it is higher, shots are passed over so that the sample reaches further.


class Swath:
    """A test line through the middle of a survey, along its receiver lines, with about `traces` traces."""

    def __init__(self, geometry: Geometry, traces: int) -> None:
        self.channels = min(int(np.median(geometry.gather_sizes)) + 1, traces // _FEWEST_SHOTS)
        self._line = geometry.dimensions == 2
        axes, receivers = frame(geometry.azimuth), geometry.receivers[:, :2]
        # Under a shot that has live traces, and on a receiver line.
        sources = geometry.sources[:, :2]
        used = sources[np.unique(geometry.sample["source"])]
        middle = used[np.linalg.norm(used - np.median(used, axis=0), axis=1).argmin()]
        middle = receivers[np.linalg.norm(receivers - middle, axis=1).argmin()]
        self._aside = abs((receivers - middle) @ axes[:, 1])
        along, aside = abs((sources - middle) @ axes).T
        shots = max(traces * len(sources) // (self.channels * len(geometry.gather_sizes)), 1)
        if self._line:
            order = np.argsort(along, kind="stable")
            within = int(np.sum(along <= geometry.max_offset / 2 + along.min()))
            order = order[: shots * max(within // _FOLD, 1)]
            order = order[np.argsort((sources[order] - middle) @ axes[:, 0], kind="stable")]
            self.sources = order[:: max(len(order) // shots, 1)]
        else:
            # A strip 16 times as long as it is wide, which ends where its shots no longer share midpoints.
            beyond = (along - geometry.max_offset).clip(0)
            self.sources = np.argsort(np.maximum(16 * aside, along + 16 * beyond), kind="stable")[:shots]
        self.reach = int(np.ceil(2 * geometry.max_offset / max(geometry.receiver_spacing, 1e-9)))

    def rows_of(self, shot: np.ndarray) -> np.ndarray:
        """Which of one shot's headers belong to the swath: those of the lines nearest to it."""
        rows = np.flatnonzero(shot["receiver"] >= 0)
        if not self._line:
            nearest = np.argsort(self._aside[shot["receiver"][rows]], kind="stable")
            rows = rows[nearest[: max(self.channels, min(self.reach, 4 * self.channels))]]
        # Of a line with too many channels, every second or third keeps the range of offsets.
        rows = rows[np.argsort(shot["receiver"][rows], kind="stable")]
        return rows[:: max(int(np.ceil(len(rows) / self.channels - 0.25)), 1)]
