"""The pattern in which stations were laid out: a line or an area, its direction and its intervals."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from hpcseis.survey.canvas import Canvas
from hpcseis.survey.stations import nearest_distances


@dataclass(frozen=True)
class Pattern:
    dimensions: int
    azimuth: float  # of the line or the receiver lines, from 0 up to 180
    receiver_spacing: float  # 0 where there is no second receiver
    bin_size: tuple[float, float]  # along that azimuth and across it


def frame(azimuth: float) -> np.ndarray:
    """`points @ frame(azimuth)` is their distance along the azimuth and to the left of it."""
    return Canvas((0.0, 0.0), azimuth, (1.0, 1.0), (1, 1)).axes.T


def find_pattern(
    sources: np.ndarray, receivers: np.ndarray, max_offset: float, dimensions: int | None = None
) -> Pattern:
    """The pattern of stations [n, 2]."""
    spread = receivers if len(receivers) > 1 else np.r_[sources, receivers]
    if len(spread) < 2 or not np.ptp(spread, axis=0).any():
        return Pattern(dimensions or 2, 90.0, 0.0, (1.0, 1.0))
    azimuth = _azimuth(np.linalg.eigh(np.cov((spread - spread[0]).T))[1][:, 1])
    local = (spread - spread[0]) @ frame(azimuth)
    local = local[np.argsort(local[:, 0])]
    steps = np.hypot(*np.diff(local, axis=0).T)
    spacing = _typical(steps[steps > 0])
    # Taken in order along their axis, the receivers of a line make a path little longer than the axis,
    # however crooked the line is. Those of an area zigzag.
    one_line = len(steps) * np.median(steps) < 1.8 * np.ptp(local[:, 0])
    if dimensions is None:
        shots = (sources - spread[0]) @ frame(azimuth)
        aside = abs(shots[:, 1] - np.interp(shots[:, 0], *local.T))
        aside = np.minimum(aside, KDTree(local).query(shots)[0])
        dimensions = 2 if one_line and np.percentile(aside, 80) <= 0.1 * max_offset + spacing / 2 else 3
    if not one_line:
        line_azimuth, spacing = _receiver_lines(spread)
        azimuth = line_azimuth if dimensions == 3 else azimuth
    if dimensions == 2:
        # Shots that are closer together than the receivers set the midpoint interval.
        shot_spacing = _typical(np.diff(np.sort(sources @ frame(azimuth)[:, 0])))
        along = shot_spacing if spacing / 8.5 < shot_spacing < 0.6 * spacing else spacing
        size = along / 2, along / 2
    else:
        across = min(_interval_across(ends @ frame(azimuth), spacing) for ends in (sources, receivers))
        size = spacing / 2, (spacing if np.isinf(across) else np.clip(across, spacing / 8, 8 * spacing)) / 2
    return Pattern(dimensions, azimuth, spacing if len(receivers) > 1 else 0.0, (size[0], float(size[1])))


def _azimuth(vector: np.ndarray) -> float:
    azimuth = float(np.degrees(np.arctan2(*vector)))
    whole = round(azimuth)
    return (float(whole) if abs(azimuth - whole) < 1e-4 else round(azimuth, 6)) % 180


def _typical(lengths: np.ndarray) -> float:
    """The mean of the lengths near their median, as a round number where it is one within rounding."""
    if not len(lengths):
        return np.inf
    middle = np.sort(lengths)[(len(lengths) - 1) // 2]
    mean = float(lengths[abs(lengths - middle) <= 0.25 * middle].mean())
    tidy = float(f"{mean:.3g}")
    return tidy if abs(tidy - mean) < 2e-4 * mean else float(f"{mean:.7g}")


def _neighbours(points: np.ndarray, count: int) -> np.ndarray:
    """Vectors [point, neighbour, 2] to the nearest others, nearest first, from up to 50,000 points."""
    chosen = points[:: len(points) // 50_000 + 1]
    rows = KDTree(points).query(chosen, list(range(2, min(count + 1, len(points)) + 1)))[1]
    return points[rows] - chosen[:, None]


def _receiver_lines(receivers: np.ndarray) -> tuple[float, float]:
    """The direction in which receivers are closest together, and their interval along it."""
    vectors = _neighbours(receivers, 4).reshape(-1, 2) @ [1, 1j]
    nearest = np.median(nearest_distances(receivers))
    vectors = vectors[(abs(vectors) > 0) & (abs(vectors) < 1.3 * nearest)]
    if not len(vectors):
        return 90.0, 1.0
    # Four times the angle is the same for both axes of a grid, and for both senses of each.
    first = np.exp(1j * np.angle(((vectors / abs(vectors)) ** 4).sum()) / 4)
    found = []
    for axis in (first, 1j * first):
        turned = vectors / axis
        turned = np.where(turned.real < 0, -turned, turned)[abs(turned.real) >= abs(turned.imag)]
        if len(turned):
            # Along a line the vectors add up to the one between its ends, so errors of position cancel.
            direction = turned.sum() / abs(turned.sum())
            azimuth = _azimuth(np.array([(axis * direction).real, (axis * direction).imag]))
            spacing = _typical((turned / direction).real)
            found.append((round(len(turned) / len(vectors), 2), -round(azimuth), azimuth, spacing))
    return max(found)[2:]


def _interval_across(local: np.ndarray, spacing: float) -> float:
    """The interval of stations across the receiver lines; infinite if they all lie along one."""
    if len(local) < 2:
        return np.inf
    vectors = _neighbours(local, 8)
    across = abs(vectors[..., 1])
    sideways = across > np.maximum(0.5 * np.hypot(vectors[..., 0], across), spacing / 10)
    has_one = sideways.any(1)
    if has_one.mean() > 0.5:
        return _typical(across[has_one, sideways[has_one].argmax(1)])
    positions = np.sort(local[:, 1])
    rows = np.split(positions, np.flatnonzero(np.diff(positions) > spacing / 2) + 1)
    return _typical(np.diff([row.mean() for row in rows]))


def outline(x: np.ndarray, y: np.ndarray, spare: int = 0) -> np.ndarray:
    """The corners [n, 2] of the convex hull of points, to a thousandth of a unit, in no order.

    This is quickhull. Unlike Qhull it accepts points that lie on one line. Where no more than `spare`
    points lie beyond an edge they are all kept, which is quicker and leaves the hull the same.
    """
    if not len(x):
        return np.empty((0, 2))
    along = x if np.ptp(x) >= np.ptp(y) else y
    first, last = ((x[i], y[i]) for i in (along.argmin(), along.argmax()))
    kept, edges = [np.array([first, last])], [(first, last, x, y), (last, first, x, y)]
    rounding = 1e-14 * (abs(first[0]) + abs(first[1]) + np.ptp(along)) * np.ptp(along)
    while edges:
        a, b, x, y = edges.pop()
        east, north = b[0] - a[0], b[1] - a[1]
        outside = y * east - x * north
        on_edge = a[1] * east - a[0] * north + 1e-3 * math.hypot(east, north) + rounding
        beyond = (outside > on_edge).nonzero()[0]
        if len(beyond) > spare:
            farthest = outside.argmax()
            corner, x, y = (x[farthest], y[farthest]), x[beyond], y[beyond]
            kept.append(np.array([corner]))
            edges += [(a, corner, x, y), (corner, b, x, y)]
        elif len(beyond):
            kept.append(np.stack([x[beyond], y[beyond]], 1))
    return np.concatenate(kept)
