"""Elevations that only mark a gap, such as 0 or -9999 among hills, and what stands in for them."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from hpcseis.formats.problems import Problem, counted

_HIGHEST = 30_000.0  # in metres or feet: above any mountain
# What programs write for "unknown", under any scalar.
_MARKS = np.outer([999, 999.25, 9999, 99_999, 999_999, 32_767, 32_768], 0.1 ** np.arange(5)).ravel()
_STEEPEST, _STEP = 0.3, 2.0  # the slope, and the further height, by which real neighbours may differ
_APART = 20.0  # a height this far from all others is none of them, wherever it lies
_KINDS = ("source", "receiver")


@dataclass(frozen=True)
class Gaps:
    """The values that stand for no elevation, at sources and at receivers."""

    marks: tuple[tuple[float, ...], ...] = ((), ())
    problems: tuple[Problem, ...] = ()

    def among(self, heights: np.ndarray, end: int) -> np.ndarray:
        return np.isin(heights, self.marks[end]) | (abs(heights) > _HIGHEST)


def fill_gaps(stations: list[np.ndarray], ranges: list[np.ndarray]) -> Gaps:
    """Give sources and receivers [station, (x, y, z)] that lack an elevation that of the nearest others.

    `ranges` [station, 2] are the least and the greatest elevation in the headers of each. Works in place.
    """
    odd = [_could_be_mark(each) for each in ranges]
    if not any(each.any() for each in odd):
        return Gaps()
    sound = [~each.all(axis=1) for each in odd]
    points = np.concatenate([each[rows, :2] for each, rows in zip(stations, sound, strict=True)])
    heights = np.concatenate(
        [np.where(o[:, 0], r[:, 1], r[:, 0])[rows] for r, o, rows in zip(ranges, odd, sound, strict=True)]
    )
    tree = KDTree(points) if len(points) else None
    marks = tuple(_marks(*each, tree, heights) for each in zip(stations, ranges, odd, strict=True))
    gaps, problems = Gaps(marks), []
    for end, (own, given) in enumerate(zip(stations, ranges, strict=True)):
        missing = gaps.among(given, end)
        if not len(rows := np.flatnonzero(missing.any(axis=1))):
            continue
        around = _around(own[rows, :2], tree, heights) if tree else 0.0
        own[rows, 2] = np.select([~missing[rows, 0], ~missing[rows, 1]], given[rows].T, around)
        which = "the" if len(rows) == len(own) else f"{len(rows):,} of"
        cause = (
            f"{which} {counted(len(own), _KINDS[end])} have no true elevation ({given[missing][0]:.7g} "
            f"cannot be one), and are given {'that of the stations around them' if tree else '0'}"
        )
        fix = (
            f"give it as input.headers.{_KINDS[end]}_elevation or in SPS files; if it is true, set "
            "input.fill_elevations = false"
        )
        problems.append(Problem(cause, fix, correction="elevations"))
    return Gaps(marks, tuple(problems))


def _could_be_mark(heights: np.ndarray) -> np.ndarray:
    marked = (heights == 0) | (abs(heights) > _HIGHEST)
    for mark in _MARKS[_MARKS > 9]:
        marked |= abs(abs(heights) - mark) < 1e-6 * mark
    return marked


def _marks(
    stations: np.ndarray, ranges: np.ndarray, odd: np.ndarray, tree: KDTree | None, heights: np.ndarray
) -> tuple[float, ...]:
    """Those of the suspect values that do not fit in among the `heights` of the sound stations."""
    found = []
    for value in np.unique(ranges[odd & (abs(ranges) <= _HIGHEST)]).tolist():
        rows = (ranges == value).any(axis=1)
        if tree is None:
            if value <= -999:
                found.append(value)
            continue
        distance, nearest = tree.query(stations[rows, :2])
        cliff = np.median(abs(heights[nearest] - value) - _STEEPEST * distance) > _STEP
        gap = max(heights.min() - value, value - heights.max())
        # Flat ground at 0 may well be most of a survey, and may have its shots below it.
        apart = gap > max(_APART, np.ptp(heights) / 2) and not 0.5 <= rows.mean() < 1
        buried = value == 0 and rows.all() and heights.max() < 0
        unsurveyed = value == 0 and rows.all() and len(np.unique(heights)) > 2
        if (cliff or apart or unsurveyed) and not buried:
            found.append(value)
    return tuple(found)


def _around(points: np.ndarray, tree: KDTree, heights: np.ndarray) -> np.ndarray:
    distance, nearest = tree.query(points, list(range(1, min(4, len(heights)) + 1)))
    weights = 1 / (distance + 1e-6) ** 2
    return (weights * heights[nearest]).sum(axis=1) / weights.sum(axis=1)
