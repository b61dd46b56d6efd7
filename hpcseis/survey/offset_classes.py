"""The classes into which image gathers sort traces."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcseis.rounding import nearest
from hpcseis.survey.canvas import Canvas
from hpcseis.survey.traces import receivers, sources


@dataclass(frozen=True)
class OffsetRanges:
    """Ranges of distance from source to receiver: 0 to `width`, and so on."""

    width: float
    max_offset: float
    azimuths = None

    def __len__(self) -> int:
        return max(1, math.ceil(self.max_offset / self.width - 1e-6))

    @property
    def offsets(self) -> np.ndarray:
        """The middle of each class."""
        return (np.arange(len(self)) + 0.5) * self.width

    def of(self, headers: np.ndarray) -> np.ndarray:
        distance = np.hypot(*(receivers(headers) - sources(headers)).T)
        return np.minimum(np.floor(distance / self.width + 1e-3).astype(int), len(self) - 1)


@dataclass(frozen=True)
class OffsetVectorTiles:
    """Rectangles of the vector from source to receiver, along the canvas axes, with one centred on zero.

    Tiles that no offset can reach are left out. The rest are in order of offset and then of azimuth.
    """

    widths: tuple[float, float]
    max_offset: float
    canvas: Canvas

    @property
    def _rings(self) -> np.ndarray:
        """Tiles on each side of the middle one, along each axis."""
        return np.ceil(self.max_offset / np.array(self.widths) - 0.5).astype(int)

    @cached_property
    def _cells(self) -> np.ndarray:
        along, across = (np.arange(-ring, ring + 1) for ring in self._rings)
        cells = np.stack(np.meshgrid(along, across), axis=-1).reshape(-1, 2)
        nearest = np.hypot(*((abs(cells) - 0.5).clip(0) * self.widths).T)
        cells = cells[nearest <= 1.001 * self.max_offset]
        return cells[np.lexsort((self._azimuths(cells), np.hypot(*(cells * self.widths).T)))]

    def _azimuths(self, cells: np.ndarray) -> np.ndarray:
        return np.degrees(np.arctan2(*((cells * self.widths) @ self.canvas.axes).T)) % 360

    def __len__(self) -> int:
        return len(self._cells)

    @property
    def offsets(self) -> np.ndarray:
        return np.hypot(*(self._cells * self.widths).T)

    @property
    def azimuths(self) -> np.ndarray:
        """Degrees clockwise from north."""
        return self._azimuths(self._cells)

    def of(self, headers: np.ndarray) -> np.ndarray:
        vectors = (receivers(headers) - sources(headers)) @ self.canvas.axes.T
        cells = nearest(vectors / self.widths).clip(-self._rings, self._rings)
        numbers = np.full(2 * self._rings + 1, len(self) - 1)
        numbers[*(self._cells + self._rings).T] = np.arange(len(self))
        return numbers[*(cells + self._rings).T]


OffsetClasses = OffsetRanges | OffsetVectorTiles
