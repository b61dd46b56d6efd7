"""Groups of traces whose traveltime surfaces are nearly alike, and the centre trace of each.

Along an isochron of radius R, a trace's delay behind the centre trace changes in proportion to

    s^2 = |dm|^2 + (0.6 |d(h h' / (1 - |h|^2 / R^2))| / R)^2

where dm is the difference of the midpoints, and h the half-offset vector. The divisor, which stops at 1/2,
allows for the slender isochrons of wide offsets. The outer product h h' is the same
when source and receiver change places. Converted waves and stations at their own elevations have no such
reciprocity: there the signed |h| h takes its place, and the stations' heights count too.
"""

import math
from dataclasses import dataclass

import numpy as np

from hpcseis.methods.migration.curves import RECEIVER_LIFT, RECEIVER_X, SOURCE_LIFT, SOURCE_X

_OFFSET_WEIGHT = 0.6
_HEIGHT_WEIGHT = 0.5
_OUTLIER = 2.0  # the farthest trace of a group, in rms spreads allowed
_SETTLING = 2  # rounds of k-means after each round of splitting
_MOST_SETTLED = 160  # groups; k-means on more would cost more than it saves


def ends(stations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The positions [..., 2] of sources and receivers."""
    return stations[..., SOURCE_X : SOURCE_X + 2], stations[..., RECEIVER_X : RECEIVER_X + 2]


def middles(stations: np.ndarray) -> np.ndarray:
    """The midpoints [..., 2]."""
    return np.add(*ends(stations)) / 2


def half_offsets(stations: np.ndarray) -> np.ndarray:
    """The lengths of the half-offsets."""
    return np.linalg.norm(np.subtract(*ends(stations)), axis=-1) / 2


@dataclass(frozen=True)
class Likeness:
    """The distance s between traces, at one recorded time."""

    radius: float  # of the zero-offset isochron
    velocity: float  # of P waves
    vp_vs: float
    reciprocal: bool
    line: bool

    def features(self, stations: np.ndarray) -> np.ndarray:
        """Coordinates [trace, feature] in which s is the ordinary distance."""
        source, receiver = ends(stations)
        middle, half = (source + self.vp_vs * receiver) / (1 + self.vp_vs), (receiver - source) / 2
        weight = _OFFSET_WEIGHT / self.radius * (math.sqrt(2) if self.line else 1)
        weight /= 1 - np.minimum((half**2).sum(axis=1) / self.radius**2, 0.5)
        if self.reciprocal:
            x, y = half.T
            return np.column_stack([middle, weight * x * x, weight * y * y, weight * math.sqrt(2) * x * y])
        heights = _HEIGHT_WEIGHT * self.velocity * stations[:, [SOURCE_LIFT, RECEIVER_LIFT]]
        return np.column_stack([middle, 1.3 * half * (weight * np.hypot(*half.T))[:, None], heights])

    def centres(self, stations: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """The stations [group, column] of the trace that lies closest to all of each group."""
        if not self.reciprocal:
            return _means(stations, labels)
        source, receiver = ends(stations)
        half = (receiver - source) @ [0.5, 0.5j]
        x, y, length2, real, imaginary = _means(
            np.column_stack([(source + receiver) / 2, abs(half) ** 2, (half**2).real, (half**2).imag]), labels
        ).T
        # The first eigenvector of the mean h h'.
        half = np.sqrt((length2 + np.hypot(real, imaginary)) / 2) * np.exp(0.5j * np.arctan2(imaginary, real))
        return np.column_stack([x - half.real, y - half.imag, 0 * x, x + half.real, y + half.imag, 0 * x])


def find_groups(stations: np.ndarray, likeness: Likeness, spread: float) -> tuple[np.ndarray, np.ndarray]:
    """The group of each trace, and the groups' centres. Each group's rms s is at most `spread`.

    Groups that are too wide are halved, and k-means lets all of them settle, until none is too wide.
    """
    # Regular layouts are full of ties, which rounding must not decide.
    features = likeness.features(stations)
    features += 1e-6 * spread * np.random.default_rng(0).standard_normal(features.shape)
    origin, labels, rows = features.mean(axis=0), np.zeros(len(stations), np.intp), np.arange(len(stations))
    features -= origin
    for turn in range(64):
        centres = likeness.centres(stations, labels)
        squares = (features + origin - likeness.features(centres)[labels]) ** 2
        by_feature = _means(squares, labels)
        wide = by_feature.sum(axis=1) > spread**2
        wide[labels[squares.sum(axis=1) > (_OUTLIER * spread) ** 2]] = True
        if not wide.any():
            break
        apart = features - _means(features, labels)[labels]
        beyond = apart[rows, _means(apart**2, labels).argmax(axis=1)[labels]] > 0
        labels = _renumbered(2 * labels + (beyond & wide[labels]))
        for _ in range(_SETTLING if turn < 16 and labels.max() < _MOST_SETTLED else 0):
            means = _means(features, labels)
            labels = _renumbered((features @ means.T - (means**2).sum(axis=1) / 2).argmax(axis=1))
    return labels, likeness.centres(stations, labels)


def _means(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    return np.stack([np.bincount(labels, each) for each in values.T], axis=1) / np.bincount(labels)[:, None]


def _renumbered(labels: np.ndarray) -> np.ndarray:
    """Without empty groups."""
    return (np.cumsum(np.bincount(labels) > 0) - 1)[labels]
