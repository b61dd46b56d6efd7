"""A picked reflection: its zero-offset time over the map."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from hpcseis.survey.lateral import Places


class Horizon:
    """Two-way times in seconds at map points [pick, 2]: linear between picks, constant beyond them.

    `direction` (east, north) is that of a 2D line, along which the picks are then interpolated.
    """

    def __init__(
        self, points: ArrayLike, times: ArrayLike, name: str = "", direction: np.ndarray | None = None
    ) -> None:
        self.name = name
        self.places = Places(np.asarray(points, float), direction)
        self.times = np.asarray(times, float)
        self._tree = KDTree(self.places.points)
        some = self.places.points[:: 1 + len(self.times) // 2000]
        self._spacing = float(np.median(self._tree.query(some, k=2)[0][:, 1])) if len(some) > 1 else 0.0

    def at(self, points: ArrayLike) -> np.ndarray:
        """Times [...] at map points [..., 2]."""
        points = np.asarray(points, float)
        rows, weights = self.places.weights(points)
        return (self.times[rows] * weights).sum(axis=1).reshape(points.shape[:-1])

    def covers(self, points: ArrayLike) -> np.ndarray:
        """Whether each map point [..., 2] lies among the picks, or within half their spacing beyond."""
        points = np.asarray(points, float)
        inside = self.places.gap(points) <= 0.5 * self._spacing + 1e-6
        if self.places.direction is not None:
            # A line may be crooked, but it does not cover what lies far to one side of it.
            along = np.sort(self.places.points @ self.places.direction)
            reach = 0.5 * np.diff(along).max(initial=0) + 0.1 * np.ptp(along) + 1e-6
            inside &= self._tree.query(points.reshape(-1, 2))[0] <= max(reach, self._spacing)
        return inside.reshape(points.shape[:-1])
