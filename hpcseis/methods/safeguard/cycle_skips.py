"""Finds stretches of stations that have skipped a cycle together, and unwraps them.

Such a stretch stacks nearly as well as a right one, so held-out traces cannot show it. It shows as a step of
about a period between neighbouring stations. The ground makes steps too, so each is put to `Witnesses`.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from hpcseis.execution.executor import Executor
from hpcseis.methods.safeguard.regions import in_words, station_points
from hpcseis.methods.safeguard.witnesses import Witnesses
from hpcseis.survey.geometry import Geometry

_STEP = 0.6  # periods. A reversed geophone makes 0.5, and a skip at the top of the band about 0.7.
_NEIGHBOURS = 4
_MOST_STEPS = 512  # that are put to the witnesses: those between the longest stretches
_STRETCH = 3  # stations. Fewer make no structure, so they get no warning.


@dataclass(frozen=True)
class Skips:
    """What was found in the shifts of all stations, with the sources first."""

    shifts: np.ndarray  # s, unwrapped
    unwrapped: np.ndarray  # the stations that were moved
    doubtful: np.ndarray  # map points [n, 2] of the steps that stay, although nothing bears them out


def neighbours(points: np.ndarray, count: int = _NEIGHBOURS) -> np.ndarray:
    """Pairs [n, 2] of stations that stand next to each other, with the closest first."""
    if len(points) < 2:
        return np.zeros((0, 2), int)
    distances, others = KDTree(points).query(points, np.arange(2, min(count + 1, len(points)) + 1))
    close = (distances <= 3.2 * np.median(distances[:, 0])) & (distances > 0)
    pairs = np.unique(np.sort(np.column_stack([np.nonzero(close)[0], others[close]])), axis=0)
    lengths = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
    return pairs[np.argsort(lengths.round(3), kind="stable")]


def find_skips(executor: Executor, witnesses: Witnesses, shifts: np.ndarray, unwrap: bool = True) -> Skips:
    """Test `shifts`, the seconds that are added to each station's traces. Smooth ones cost no reading."""
    geometry, period = witnesses.geometry, witnesses.period
    points, sources = station_points(geometry), len(geometry.sources)
    pairs = np.vstack([neighbours(points[:sources]), sources + neighbours(points[sources:])])
    stretch, pairs = _stretches(shifts, pairs, _STEP * period)
    if not len(pairs):
        return Skips(shifts, np.zeros(0, int), np.zeros((0, 2)))
    recorded, reflections, picks = witnesses.ask(executor, shifts, pairs)
    late = np.where(np.isnan(reflections), picks, reflections)
    late[picks == 0] = 0
    pairs, late = pairs[recorded], late[recorded]
    change = _unwrapping(stretch, pairs, late) if unwrap else np.zeros(len(shifts))
    mended = shifts + change
    left = (abs(np.diff(mended[pairs])[:, 0]) > _STEP * period) & (late != 0)
    left &= np.bincount(stretch)[stretch[pairs]].min(axis=1) >= _STRETCH
    left &= np.isfinite(late) | ~_other_end_agrees(geometry, mended, pairs)
    for end in np.split(np.arange(len(shifts)), [sources]):  # the mean shift of each end stays
        mended[end] -= change[end].mean()
    once = np.unique(np.sort(stretch[pairs[left]]), axis=0, return_index=True)[1]
    return Skips(mended, np.flatnonzero(change), points[pairs[left][once]].mean(axis=1))


def _stretches(shifts: np.ndarray, pairs: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
    """The number of each station's stretch, and the pairs that lie across the border of two."""
    joined = pairs[abs(np.diff(shifts[pairs])[:, 0]) <= step]
    graph = coo_array((np.ones(len(joined)), tuple(joined.T)), (len(shifts), len(shifts)))
    stretch = connected_components(graph, directed=False)[1]
    across = pairs[stretch[pairs[:, 0]] != stretch[pairs[:, 1]]]
    smaller = np.bincount(stretch)[stretch[across]].min(axis=1)
    return stretch, across[np.argsort(-smaller, kind="stable")[:_MOST_STEPS]]


def _unwrapping(stretch: np.ndarray, pairs: np.ndarray, late: np.ndarray) -> np.ndarray:
    """The change of each station's shift. From the shortest stretch up, each joins its longest neighbour.

    It moves only if three quarters of the pairs on its border that have a witness want it to go one way.
    """
    stretch, late, change = stretch.copy(), late.copy(), np.zeros(len(stretch))
    sizes = np.bincount(stretch)
    while (across := stretch[pairs[:, 0]] != stretch[pairs[:, 1]]).any():
        bordering = np.unique(stretch[pairs[across]])
        shortest = bordering[sizes[bordering].argmin()]
        side = np.diff((stretch[pairs] == shortest).astype(int))[:, 0]  # 1 where it has the second station
        wanted = (-side * late)[(side != 0) & np.isfinite(late)]
        enough = len(wanted) >= min(2, int(abs(side).sum()))  # one alone may be chance
        if enough and max((wanted > 0).mean(), (wanted < 0).mean()) >= 0.75:
            move = np.median(wanted)
            change[stretch == shortest] += move
            late += side * move
            late[(side != 0) & (abs(late) < abs(move) / 2)] = 0
        others = np.setdiff1d(stretch[pairs[side != 0]], shortest)
        longest = others[sizes[others].argmax()]
        stretch[stretch == shortest] = longest
        sizes[longest] += sizes[shortest]
    return change


def _other_end_agrees(geometry: Geometry, shifts: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Whether the nearest stations of the other end, one beyond each of a pair, make half its step."""
    points, agrees = station_points(geometry), np.zeros(len(pairs), bool)
    is_source = np.arange(len(points)) < len(geometry.sources)
    for number, (first, second) in enumerate(pairs):
        relative = points - (points[first] + points[second]) / 2
        across = points[second] - points[first]
        distance, place = np.hypot(*relative.T), relative @ across / (across @ across)  # the pair is at ±0.5
        usable = (is_source != is_source[first]) & (distance < geometry.max_offset / 4)
        sides = usable & (place < -0.49), usable & (place > 0.49)
        if sides[0].any() and sides[1].any():
            one, other = (np.where(side, distance, np.inf).argmin() for side in sides)
            agrees[number] = (shifts[other] - shifts[one]) / (shifts[second] - shifts[first]) > 0.5
    return agrees


def skip_warnings(doubtful: np.ndarray, geometry: Geometry) -> list[str]:
    if not len(doubtful):
        return []
    return [
        f"The station delays step by about a period at {in_words(doubtful, geometry)}, and neither first "
        "breaks, near offsets nor the other end bear that out. It may be a cycle skip, so do not trust a "
        "fault there. Apply refraction statics first, or allow smaller shifts."
    ]
