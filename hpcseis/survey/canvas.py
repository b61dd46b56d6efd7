"""The grid of bins on which an image is made."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hpcseis.rounding import nearest


@dataclass(frozen=True)
class Canvas:
    """A rectangular grid on the map.

    Bin (i, j) lies i steps along the first axis and j along the second. Its number is `j * shape[0] + i`,
    its crossline i + 1 and its inline j + 1, so a 2D line is one inline.

    Args:
        origin: The centre (x, y) of the first bin.
        azimuth: Of the first axis, degrees clockwise from north. The second is 90 degrees to its left.
        spacing: Between bins, along each axis.
        shape: How many bins lie along each axis.
    """

    origin: tuple[float, float]
    azimuth: float
    spacing: tuple[float, float]
    shape: tuple[int, int]

    @property
    def bins(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def axes(self) -> np.ndarray:
        """Unit vectors [axis, (east, north)]."""
        east, north = np.sin(np.radians(self.azimuth)), np.cos(np.radians(self.azimuth))
        return np.array([[east, north], [-north, east]])

    @property
    def corner_centres(self) -> np.ndarray:
        """Map positions [4, 2] of the bins at the corners."""
        return self.centres([0, self.shape[0] - 1, self.bins - self.shape[0], self.bins - 1])

    def to_local(self, points: ArrayLike) -> np.ndarray:
        """Map points [..., 2] as distances along the two axes, small enough for single precision."""
        return (np.asarray(points, float) - self.origin) @ self.axes.T

    def to_map(self, local: ArrayLike) -> np.ndarray:
        return np.asarray(local, float) @ self.axes + self.origin

    def local_centres(self, bins: ArrayLike) -> np.ndarray:
        j, i = np.divmod(np.asarray(bins), self.shape[0])
        return np.stack([i, j], axis=-1) * np.asarray(self.spacing, float)

    def centres(self, bins: ArrayLike) -> np.ndarray:
        """Map positions [..., 2] of bins given by number."""
        return self.to_map(self.local_centres(bins))

    def bin_of(self, points: ArrayLike, *, line: bool = False) -> np.ndarray:
        """The bin that holds each map point, or -1. With `line`, distance across the canvas is ignored."""
        # The small shift sends points that lie on a bin's edge to one side, whatever their rounding.
        cell = nearest(self.to_local(points) / self.spacing)
        if line:
            cell[..., 1] = 0
        inside = ((cell >= 0) & (cell < self.shape)).all(axis=-1)
        return np.where(inside, cell[..., 1] * self.shape[0] + cell[..., 0], -1)
