"""Interpolation between places on the map: linear among them, and constant beyond them."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import Delaunay

_THIN = 0.02  # places whose width is less than this share of their length lie on a line
_SLIVER = np.cos(np.radians(140))


class Places:
    """Distinct map points, and the weights that interpolate between values given at them.

    Points on a line, or on a crooked line with the general `direction` (east, north), are interpolated
    along it. Others are joined into Delaunay triangles. Beyond the triangles the nearest point of their rim
    counts. Weights are never negative, so nothing overshoots.
    """

    def __init__(self, points: np.ndarray, direction: np.ndarray | None = None) -> None:
        self.points = np.asarray(points, float).reshape(-1, 2)
        self._centre = self.points.mean(axis=0)
        local = self.points - self._centre
        spread, axes = np.linalg.eigh(local.T @ local)
        if direction is None and spread[0] <= _THIN**2 * spread[1]:
            direction = axes[:, 1]
        self.direction = direction
        if direction is not None:
            self._order = np.argsort(local @ direction, kind="stable")
            self._along = (local @ direction)[self._order]
        else:
            self._mesh = Delaunay(local)
            self._kept, self._rim = _peel(self._mesh)

    def __len__(self) -> int:
        return len(self.points)

    def weights(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The places [point, k] that each map point draws on, and their weights, which sum to 1."""
        local = np.asarray(points, float).reshape(-1, 2) - self._centre
        if self.direction is not None:
            lower, upper, share = brackets(self._along, local @ self.direction)
            return self._order[np.stack([lower, upper], axis=1)], np.stack([1 - share, share], axis=1)
        triangle = self._mesh.find_simplex(local)
        transform = self._mesh.transform[triangle]
        two = np.einsum("pij,pj->pi", transform[:, :2], local - transform[:, 2])
        rows, weights = self._mesh.simplices[triangle], np.column_stack([two, 1 - two.sum(axis=1)])
        outside = np.flatnonzero((triangle < 0) | ~self._kept[triangle])
        for part in np.array_split(outside, 1 + len(outside) * len(self._rim) // 2**19):
            rows[part], weights[part] = self._on_rim(local[part])
        return rows, weights.clip(0, 1)

    def _on_rim(self, local: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        start, end = (self._mesh.points[self._rim[:, side]] @ [1, 1j] for side in (0, 1))
        # [point, edge], in a frame in which each edge runs from 0 to 1
        relative = ((local @ [1, 1j])[:, None] - start) / (end - start)
        share = relative.real.clip(0, 1)
        edge = (abs(relative - share) * abs(end - start)).argmin(axis=1)
        share = share[np.arange(len(local)), edge]
        return self._rim[edge][:, [0, 1, 1]], np.column_stack([1 - share, share, np.zeros_like(share)])

    def gap(self, points: np.ndarray) -> np.ndarray:
        """How far each map point lies beyond the places; on a line, measured along it."""
        rows, weights = self.weights(points)
        step = np.asarray(points).reshape(-1, 2) - np.einsum("pk,pkj->pj", weights, self.points[rows])
        return np.hypot(*step.T) if self.direction is None else abs(step @ self.direction)


def _peel(mesh: Delaunay) -> tuple[np.ndarray, np.ndarray]:
    """Which triangles to keep, and the edges [edge, 2] of their rim.

    A place just inside the hull is cut off by a sliver that joins its far neighbours. Values would jump
    across that sliver, so slivers are peeled from the rim.
    """
    corners = mesh.points[mesh.simplices] @ [1, 1j]
    angle = np.angle((np.roll(corners, -1, axis=1) - corners) / (np.roll(corners, 1, axis=1) - corners))
    blunt = np.cos(angle) < _SLIVER  # [triangle, corner]; neighbour k lies opposite corner k
    kept = np.ones(len(corners), bool)
    suspects = np.flatnonzero(blunt.any(axis=1))
    on_rim = np.zeros(len(mesh.points), bool)
    on_rim[mesh.convex_hull] = True
    while True:
        beside = mesh.neighbors[suspects]
        exposed = blunt[suspects] & ((beside < 0) | ~kept[beside]) & kept[suspects, None]
        # A sliver whose tip is on the rim already is all that holds that place in the mesh.
        exposed &= ~on_rim[mesh.simplices[suspects]]
        which, corner = np.nonzero(exposed)
        tips, once = np.unique(mesh.simplices[suspects[which], corner], return_index=True)
        if not len(tips):
            break
        kept[suspects[which[once]]], on_rim[tips] = False, True
    triangle, corner = np.nonzero(kept[:, None] & ((mesh.neighbors < 0) | ~kept[mesh.neighbors]))
    return kept, np.stack([mesh.simplices[triangle, (corner + step) % 3] for step in (1, 2)], axis=1)


def brackets(knots: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The knots below and above each value, and the weight of the upper one."""
    position = np.interp(at, knots, np.arange(len(knots)))
    lower = position.astype(np.intp)
    return lower, np.minimum(lower + 1, len(knots) - 1), position - lower


@dataclass(frozen=True, eq=False)
class LateralField:
    """A field given as a function of time at each of several places."""

    places: Places
    times: np.ndarray
    values: np.ndarray  # [place, time]

    @property
    def lateral(self) -> bool:
        return True

    def at(self, points: np.ndarray, times: np.ndarray) -> np.ndarray:
        rows, weights = self.places.weights(points)
        used, columns = np.unique(rows.ravel(), return_inverse=True)
        lower, upper, share = brackets(self.times, np.asarray(times, float))
        functions = self.values[used]
        starts = np.arange(len(rows) + 1) * rows.shape[1]
        mix = csr_array((weights.ravel(), columns, starts), shape=(len(rows), len(used)))
        return mix @ (functions[:, lower] * (1 - share) + functions[:, upper] * share)
