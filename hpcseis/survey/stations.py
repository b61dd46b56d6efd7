"""Stations from positions that scatter a little from trace to trace."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from hpcseis.errors import InputError


def nearest_distances(points: np.ndarray) -> np.ndarray:
    """From each point [n, 2] to its nearest neighbour; infinite for a point that is alone."""
    return KDTree(points).query(points, 2)[0][:, 1]


def match_stations(
    points: np.ndarray, saved: np.ndarray, max_offset: float, end: str, what: str
) -> np.ndarray:
    """For each station, the row of the `saved` one at its position, or -1. Most have to be found."""
    distance, nearest = KDTree(saved).query(points[:, :2])
    rows = np.where(
        distance <= min(0.25 * np.median(nearest_distances(saved)), 0.05 * max_offset), nearest, -1
    )
    if (missing := int((rows < 0).sum())) > len(points) / 2:
        cause = f"{missing:,} of the {len(points):,} {end}s are not where the {what} have one"
        raise InputError(cause, "apply them to the survey that they came from, with the same coordinates")
    return rows


def group_ranges(labels: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least of `low` and the greatest of `high` [n, ...] for each label from 0 up, all being in use."""
    order = np.argsort(labels, kind="stable")
    starts = np.flatnonzero(np.diff(labels[order], prepend=-1))
    return np.minimum.reduceat(low[order], starts), np.maximum.reduceat(high[order], starts)


def link(points: np.ndarray, tolerance: float) -> np.ndarray:
    """A label for each chain of points [n, 2] that lie within about `tolerance` of one another."""
    # Cells a fraction of the tolerance wide bound the number of pairs, however dense a cloud is.
    cells = np.rint(points / (tolerance / 4)) if tolerance > 1e-6 else points
    distinct, labels = np.unique(cells[:, 0] + 1j * cells[:, 1], return_inverse=True)
    if tolerance <= 1e-6:
        return labels
    pairs = KDTree(np.c_[distinct.real, distinct.imag]).query_pairs(4.01, output_type="ndarray")
    graph = coo_array((np.ones(len(pairs), bool), pairs.T), shape=(len(distinct),) * 2)
    return connected_components(graph, directed=False)[1][labels]


def find_stations(points: np.ndarray, largest: float, fewest: int = 1) -> np.ndarray:
    """A station label for each position [n, 2].

    Scatter shows as clouds that are much smaller than the distances between them. The tolerance is halved
    from `largest` until the linked groups look like that; closely spaced stations link into long chains,
    which do not. There are at least `fewest` stations.
    """
    exact = link(points, 0)
    points = group_ranges(exact, points, points)[0]
    closest = nearest_distances(points).min()
    tolerance = largest
    while tolerance >= max(closest, 1e-3):
        labels = link(points, tolerance)
        low, high = group_ranges(labels, points, points)
        widest = np.hypot(*(high - low).T).max()
        apart = np.median(nearest_distances((low + high) / 2))
        if len(low) >= fewest and widest <= min(2 * largest, apart / 3):
            return labels[exact]
        tolerance /= 2
    return exact
