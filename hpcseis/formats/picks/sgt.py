"""pyGIMLi's unified data format for traveltimes: a list of positions, then shot, geophone and seconds.

    2 # positions
    #x y
    0 606.5
    5 605.5
    1 # picks
    #s g t
    1 2 0.0051

Positions are counted from 1. On a line they are a distance and an elevation; otherwise x, y and z.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from hpcseis.errors import InputError
from hpcseis.formats.disk.text import read_text
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.pattern import frame

LEAST_TIME = -0.5  # seconds. Programs mark a missing pick by -1, -999 or the like.


def _along(geometry: Geometry) -> np.ndarray:
    """The distance of the sources, then the receivers, along a line. One that runs east keeps its x."""
    points = np.vstack([geometry.sources, geometry.receivers])[:, :2]
    if not np.ptp(points[:, 1]):
        return points[:, 0]
    distance = points @ frame(geometry.azimuth)[:, 0]
    return distance - distance[len(geometry.sources) :].min()


class SgtWriter:
    """A shot at a geophone shares its position, as pyGIMLi expects."""

    def __init__(self, geometry: Geometry) -> None:
        stations = np.vstack([geometry.sources, geometry.receivers])
        if geometry.dimensions == 2:
            stations = np.column_stack([_along(geometry), stations[:, 2]])
        self._positions, numbers = np.unique(stations.round(3) + 0.0, axis=0, return_inverse=True)
        self._sources, self._receivers = np.split(numbers.ravel() + 1, [len(geometry.sources)])

    def heading(self, picks: int) -> str:
        names = "#x y" if self._positions.shape[1] == 2 else "#x y z"
        rows = (" ".join(f"{value:.3f}" for value in row) for row in self._positions)
        first, last = f"{len(self._positions)} # shot/geophone points", f"{picks} # measurements"
        return "\n".join([first, names, *rows, last, "#s g t\n"])

    def rows(self, headers: np.ndarray, picks: np.ndarray) -> str:
        known = np.isfinite(picks["time"])
        columns = (
            self._sources[headers["source"][known]],
            self._receivers[headers["receiver"][known]],
            picks["time"][known],
        )
        return "".join(map("{} {} {:.6f}\n".format, *(column.tolist() for column in columns)))


@dataclass(frozen=True, eq=False)
class SgtPicks:
    # Each station's position in the file, from 1; 0 for none. The last is for traces without a station.
    sources: np.ndarray
    receivers: np.ndarray
    keys: np.ndarray  # of shot and geophone, sorted
    times: np.ndarray

    def of(self, headers: np.ndarray) -> np.ndarray:
        keys = self.sources[headers["source"]] * 2**32 + self.receivers[headers["receiver"]]
        at = np.searchsorted(self.keys, keys).clip(max=len(self.keys) - 1)
        return np.where(self.keys[at] == keys, self.times[at], np.nan)


def _block(
    path: Path, lines: Iterator[tuple[int, str]], what: str, least: int
) -> tuple[list[str], np.ndarray, list[int]]:
    """The column names, the numbers and the line numbers of the next counted block."""
    names: list[str] = []
    rows: list[list[float]] = []
    count, numbers = None, []
    fix = "a .sgt file has a count and that many positions, then a count and that many rows `s g t`"
    for number, line in lines:
        text, _, remark = line.partition("#")
        if not (cells := text.replace(",", ".").split()):
            words = re.sub(r"[/(\[]\S*", "", remark.lower()).split()
            names = words if count is not None and not rows and {"x", "s"} & set(words) else names
            continue
        try:
            values = [float(cell) for cell in cells]
            if count is None:
                (count,) = (int(cell) for cell in cells)
                if count < 1:
                    raise InputError(f"it holds no {what}", fix, file=path, place=f"line {number}")
                continue
            if len(values) < max(least, len(names)) or (rows and len(values) != len(rows[0])):
                raise ValueError
        except ValueError:
            cause = f"{text.strip()[:40]!r} is not {'the count' if count is None else 'a row'} of the {what}"
            raise InputError(cause, fix, file=path, place=f"line {number}") from None
        rows.append(values)
        numbers.append(number)
        if len(rows) == count:
            return names, np.array(rows), numbers
    raise InputError(f"it ends after {len(rows):,} of its {what}", fix, file=path)


def read_sgt(path: Path, geometry: Geometry) -> SgtPicks:
    geometry.require_coordinates()
    lines = enumerate(read_text(path).split("\n"), 1)
    _, positions, numbers = _block(path, lines, "positions", 2)
    if len(wrong := np.flatnonzero(~np.isfinite(positions).all(axis=1))):
        raise InputError(
            "this position is not finite", "correct it", file=path, place=f"line {numbers[wrong[0]]}"
        )
    names, rows, numbers = _block(path, lines, "picks", 3)
    names = names or ["s", "g", "t"]
    if not {"s", "g", "t"} <= set(names):
        raise InputError(f"its picks have the columns {' '.join(names)[:60]}", "give s, g and t", file=path)
    ends, times = rows[:, [names.index("s"), names.index("g")]], rows[:, names.index("t")]
    if len(wrong := np.flatnonzero(~np.isin(ends, np.arange(len(positions)) + 1).all(axis=1))):
        cause = f"this pick is not between two of the positions 1 to {len(positions)}"
        raise InputError(cause, "count the positions from 1", file=path, place=f"line {numbers[wrong[0]]}")
    valid = (
        np.isfinite(times)
        & (times > LEAST_TIME)
        & (rows[:, names.index("valid")] != 0 if "valid" in names else True)
    )
    shots, geophones = ends.astype(np.int64).T
    sources, receivers = _match(path, positions, np.unique(shots), np.unique(geophones), geometry)
    order = np.argsort(keys := shots * 2**32 + geophones, kind="stable")
    return SgtPicks(sources, receivers, keys[order], np.where(valid, times, np.nan)[order])


def _match(
    path: Path, positions: np.ndarray, shots: np.ndarray, geophones: np.ndarray, geometry: Geometry
) -> list[np.ndarray]:
    """The file's position for each source and each receiver. A line may be measured from either end."""
    stations, count = np.vstack([geometry.sources, geometry.receivers]), len(geometry.sources)
    on_map = (
        positions.shape[1] > 2
        and np.ptp(positions[:, 1]) > 0
        and (geometry.dimensions == 3 or np.ptp(positions[:, 2]) > 0)
    )
    views = [(positions[:, :2], stations[:, :2], np.zeros(len(positions)))]
    if geometry.dimensions == 2 and not on_map:
        heights, x = positions[:, 1:3].sum(axis=1), positions[:, :1]
        along = _along(geometry)[:, None]
        # Files measure from zero at the first geophone or the first station, or keep the survey's own x.
        zeroed = [way - way[first:].min() for way in (along, -along) for first in (count, 0)]
        views = [(x, way, heights) for way in (along, stations[:, :1], *zeroed)] + views
    tolerance = max(0.3 * geometry.receiver_spacing, 0.002)
    tried: list[tuple[float, float, int, list[np.ndarray]]] = []
    for theirs, ours, heights in views:
        found, met, steps = [], 0.0, []
        for used, rows in ((shots, slice(count)), (geophones, slice(count, None))):
            distance, nearest = KDTree(theirs[used - 1]).query(ours[rows])
            near = distance <= tolerance
            found.append(np.append(np.where(near, used[nearest], 0), 0))
            met += len(np.unique(nearest[near])) / min(len(used), len(near)) / 2
            steps += list(heights[used[nearest[near]] - 1] - stations[rows][near, 2])
        # Of two ways that fit, as on a symmetric spread, the elevations tell the right one.
        tried.append((-round(met, 2), round(float(np.std(steps or [0])), 2), len(tried), found))
    missed, _, _, found = min(tried)
    if missed > -0.75:
        low, high = positions[:, 0].min(), positions[:, 0].max()
        cause = (
            f"only {-missed:.0%} of its shots and geophones, at x = {low:g} to {high:g}, lie at stations "
            "of this survey"
        )
        fix = (
            f"give the picks of this survey, in {geometry.units}, at x, y and z or at distances from the "
            "first geophone"
        )
        raise InputError(cause, fix, file=path)
    return found
