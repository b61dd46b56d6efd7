"""How densely the traces of each offset cover the survey."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from hpcseis.survey.canvas import Canvas
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.traces import State, midpoints, receivers, sources

CLASSES = 32
MUTE_TIMES = 256  # zero-offset times, evenly from 0 to the record's end, at which mutes are counted
_CLASS_RATIO = 1.12  # between neighbouring offsets: finer than the taper of the stretch mute
_MOST_CELLS = 16384
_SMOOTHING = 1.5  # cells


@dataclass(frozen=True, eq=False)
class FoldMap:
    """Live traces by midpoint and offset, on a grid of bounded size.

    `canvas` is the survey's own, whatever is imaged: it covers every midpoint, and its spacing and azimuth
    are those at which the midpoints lie. Add up `count` over all traces, and hand the sum to `filled`.
    """

    canvas: Canvas
    max_offset: float
    lowest_station: float | None = None  # elevation; with a datum it tells where the image must be finest
    counts: np.ndarray | None = None
    unmuted: np.ndarray | None = None  # [class, MUTE_TIMES]: the share of the traces that mutes have left

    @classmethod
    def of(cls, geometry: Geometry) -> "FoldMap":
        """The empty map of a survey."""
        lowest = min(geometry.sources[:, 2].min(), geometry.receivers[:, 2].min())
        return cls(geometry.canvas(), geometry.max_offset, float(lowest))

    @property
    def offsets(self) -> np.ndarray:
        """Of each class."""
        return max(self.max_offset, 1e-6) * _CLASS_RATIO ** np.arange(1.0 - CLASSES, 1)

    @cached_property
    def shape(self) -> tuple[int, int]:
        """Cells along each axis of the canvas."""
        first, second = self.canvas.shape
        step = 1
        while math.ceil(first / step) * math.ceil(second / step) > _MOST_CELLS:
            step += 1
        return math.ceil(first / step), math.ceil(second / step)

    def count(self, headers: np.ndarray) -> np.ndarray:
        """Live traces [cell, class], each shared between its neighbours. Parts of a survey add up."""
        live = headers[headers["state"] == State.LIVE]
        cells, shares = self._corners(live)
        position = self._position(live)
        lower = np.minimum(position.astype(np.intp), CLASSES - 2)
        slots = (cells * CLASSES + lower[:, None])[..., None] + [0, 1]
        weights = shares[..., None] * np.stack([lower + 1 - position, position - lower], axis=-1)[:, None]
        size = math.prod(self.shape) * CLASSES
        return np.bincount(slots.ravel(), weights.ravel(), size).astype(float).reshape(-1, CLASSES)

    def _position(self, headers: np.ndarray) -> np.ndarray:
        """Of each trace among the classes, with its fraction."""
        offset = np.hypot(*(receivers(headers) - sources(headers)).T)
        return np.interp(offset, self.offsets, np.arange(CLASSES))

    def count_unmuted(self, headers: np.ndarray, unmuted: np.ndarray) -> np.ndarray:
        """Live traces [class, time] that are `unmuted` [trace, time] then. Parts of a survey add up."""
        return np.maximum(1 - abs(np.arange(CLASSES)[:, None] - self._position(headers)), 0) @ unmuted

    def filled(self, counts: np.ndarray, unmuted: np.ndarray | None = None) -> "FoldMap":
        """With the sums of `count`, and of `count_unmuted` where traces have a mute."""
        if unmuted is not None:
            unmuted = unmuted / np.maximum(counts.sum(axis=0), 1e-9)[:, None]
        return replace(self, counts=counts, unmuted=unmuted)

    def at(self, headers: np.ndarray) -> np.ndarray:
        """Traces per bin [trace, class] around each trace's midpoint."""
        cells, shares = self._corners(headers)
        return np.einsum("tk,tkc->tc", shares.astype(np.float32), self._fold[cells])

    def midpoints(self, count: int) -> np.ndarray:
        """Places [count, 2] along the canvas's axes, as thickly strewn as the traces."""
        below = np.cumsum(self._fold.sum(axis=1, dtype=float))
        cells = np.searchsorted(below, (np.arange(count) + 0.37) / count * below[-1])
        middles = np.column_stack(np.divmod(cells, self.shape[1])) + 0.5
        return (middles * self.canvas.shape / self.shape - 0.5) * self.canvas.spacing

    @property
    def middle(self) -> np.ndarray:
        """A place along the canvas's axes where traces lie, near the middle of all."""
        places = self.midpoints(101)
        return places[np.hypot(*(places - np.median(places, axis=0)).T).argmin()]

    @cached_property
    def typical(self) -> np.ndarray:
        """Traces per bin [class] around the average trace."""
        fold = self._fold.astype(float)
        weights = fold.sum(axis=1)
        return (weights @ fold / max(weights.sum(), 1e-30)).astype(np.float32)

    @property
    def trace_spacing(self) -> np.ndarray:
        """Between midpoints, along each axis. It is more than a bin where many bins are empty."""
        fold = float(self.typical.sum()) or 1.0
        dimensions = sum(count > 1 for count in self.canvas.shape) or 1
        return np.array(self.canvas.spacing, float) / min(fold, 1.0) ** (1 / dimensions)

    @cached_property
    def _fold(self) -> np.ndarray:
        """Smoothed, so that the neighbours of an empty bin make up for it."""
        if self.counts is None:
            raise ValueError("the fold map is empty: give it the survey's counts with `filled`")
        counts = self.counts.reshape(*self.shape, CLASSES)
        smooth = ndimage.gaussian_filter(counts, (_SMOOTHING, _SMOOTHING, 0), mode="reflect")
        return (smooth * math.prod(self.shape) / self.canvas.bins).reshape(-1, CLASSES).astype(np.float32)

    def _corners(self, headers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The four cells [trace, 4] around each midpoint, and their bilinear shares."""
        shape = np.array(self.shape)
        bins = self.canvas.to_local(midpoints(headers)) / self.canvas.spacing
        position = np.clip((bins + 0.5) * shape / self.canvas.shape - 0.5, 0, shape - 1)[:, None]
        corner = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
        lower = position.astype(np.intp)
        cells = np.minimum(lower + corner, shape - 1)
        shares = np.where(corner, position - lower, lower + 1 - position)
        return cells[..., 0] * shape[1] + cells[..., 1], shares[..., 0] * shares[..., 1]
