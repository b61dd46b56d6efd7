"""Find the receiver lines of a survey, and split a shot into them.

Lines are found once, from the table of stations. Stations are chained to their neighbours, short and
straight links first, so that lines may have any orientation, bend, and go on after a skip.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from hpcseis.survey.traces import receivers, sources

# Rounds of linking: the greatest cost of a link in station spacings, and the sharpest turn in degrees.
_ROUNDS = ((2.5, 70), (5.0, 70), (12.0, 50), (40.0, 30))
_SIDESTEP = 3.0  # a link costs its length, plus this many times the distance by which it leaves the line
_SAME_STATION = 0.25  # spacings; a station that was surveyed twice
_STRAY = 3.0  # spacings; how far off its line a station may have been moved


@dataclass(frozen=True)
class ReceiverLines:
    """Where each receiver station lies on its line."""

    line: np.ndarray  # [station] counted from 0
    along: np.ndarray  # [station] distance along the line

    @classmethod
    def find(cls, stations: np.ndarray, spacing: float | None = None) -> "ReceiverLines":
        """The lines through stations [station, (x, y)], whose usual spacing is measured if not given."""
        if len(stations) < 2:
            return cls(np.zeros(len(stations), int), np.zeros(len(stations)))
        stations = np.asarray(stations, float)[:, :2]
        stations = stations - stations.min(axis=0)
        tree = KDTree(stations)
        if not spacing:
            nearest = tree.query(stations, 2)[0][:, 1]
            spacing = float(np.percentile(nearest, 75, method="lower")) or 1.0
        twins = tree.query_pairs(_SAME_STATION * spacing, output_type="ndarray")
        graph = coo_array((np.ones(len(twins)), tuple(twins.T)), shape=(len(stations),) * 2)
        _, first, merged = np.unique(
            connected_components(graph, directed=False)[1], return_index=True, return_inverse=True
        )
        points = (stations[first] @ [1, 1j]) / spacing
        line, along = _adopt_strays(points, _Chains(points).linked())
        return cls(np.unique(line, return_inverse=True)[1][merged], along[merged] * spacing)

    def split(self, headers: np.ndarray) -> list[np.ndarray]:
        """The rows of a shot on each line, in order along it. Traces without a station are on none."""
        rows = _placed(headers)
        station = headers["receiver"][rows]
        return _runs(rows, self.line[station], self.along[station])


def split_by_header(headers: np.ndarray) -> list[np.ndarray]:
    """The rows of a shot with each `line` number, in order along the direction in which they spread most."""
    rows = _placed(headers)
    _, line, sizes = np.unique(headers["line"][rows], return_inverse=True, return_counts=True)
    points = receivers(headers[rows])
    east, north = (points[:, k] - (np.bincount(line, points[:, k]) / sizes)[line] for k in (0, 1))
    angle = np.arctan2(np.bincount(line, 2 * east * north), np.bincount(line, east**2 - north**2))[line] / 2
    return _runs(rows, line, east * np.cos(angle) + north * np.sin(angle))


def split_by_offset(headers: np.ndarray) -> list[np.ndarray]:
    """A 2D shot as one line, in order of signed offset."""
    rows = _placed(headers)
    return [rows[np.argsort(headers["offset"][rows], kind="stable")]] if len(rows) else []


def signed_offsets(headers: np.ndarray, lines: list[np.ndarray]) -> np.ndarray:
    """Distances from the source, negative for receivers that come before its projection onto their line."""
    reach = receivers(headers) - sources(headers)
    offsets = np.hypot(*reach.T)
    for rows in lines:
        # The projection lies beside the nearest receiver, which also holds where the line bends.
        nearest = int(np.argmin(offsets[rows]))
        heading = reach[rows[min(nearest + 1, len(rows) - 1)]] - reach[rows[max(nearest - 1, 0)]]
        offsets[rows[: nearest + int(reach[rows[nearest]] @ heading < 0)]] *= -1
    return offsets


def _placed(headers: np.ndarray) -> np.ndarray:
    """The rows that have a station, in an order that settles ties whatever the order of the input."""
    rows = np.lexsort((headers["channel"], headers["receiver"]))
    return rows[headers["receiver"][rows] >= 0]


def _runs(rows: np.ndarray, line: np.ndarray, along: np.ndarray) -> list[np.ndarray]:
    order = np.lexsort((along, line))
    return np.split(rows[order], np.flatnonzero(np.diff(line[order])) + 1) if len(rows) else []


def _tree(points: np.ndarray) -> KDTree:
    return KDTree(np.stack([points.real, points.imag], axis=-1))


def _usual_heading(points: np.ndarray) -> complex:
    """The commonest direction from a station to its nearest neighbour, as a complex number of length 1."""
    tree = _tree(points)
    doubled = np.exp(2j * np.angle(points[tree.query(tree.data, 2)[1][:, 1]] - points))
    # A mean alone would fall between the two directions of a square grid.
    trials = np.exp(2j * np.pi * np.arange(36) / 36)
    best = trials[np.argmax([np.count_nonzero(np.abs(doubled - trial) < 0.5) for trial in trials])]
    return complex(np.exp(0.5j * np.angle(doubled[np.abs(doubled - best) < 0.5].mean())))


class _Chains:
    """Stations (complex, in spacings), each with at most two links and no closed loop."""

    def __init__(self, points: np.ndarray) -> None:
        self.points = points
        self.places: list[complex] = points.tolist()
        self.links: list[list[int]] = [[] for _ in points]
        self.far_end = list(range(len(points)))  # for the end of a chain, its other end

    def linked(self) -> list[list[int]]:
        """The stations of each chain, in order."""
        if len(self.points) > 1:
            usual = _usual_heading(self.points)
            for dearest, turn in _ROUNDS:
                for first, second in self._candidates(usual, dearest):
                    self._link(first, second, np.cos(np.radians(turn)))
        ends = [end for end, links in enumerate(self.links) if len(links) < 2 and end <= self.far_end[end]]
        return [self._walk(end, len(self.links)) for end in ends]

    def _walk(self, end: int, stations: int) -> list[int]:
        chain = [end, *self.links[end]]
        while len(chain) < stations and len(onward := self.links[chain[-1]]) == 2:
            chain.append(onward[0] + onward[1] - chain[-2])
        return chain

    def _heading(self, end: int) -> complex:
        """The way in which a chain points at its end, over a few stations; 0 for a lone station."""
        step = self.places[end] - self.places[self._walk(end, 5)[-1]]
        return step / abs(step) if step else 0j

    def _candidates(self, usual: complex, dearest: float) -> list[list[int]]:
        """Pairs of ends that might be linked, cheapest first."""
        ends = np.array([end for end, links in enumerate(self.links) if len(links) < 2])
        tree = _tree(self.points[ends])
        found = tree.query(tree.data, 25, distance_upper_bound=dearest)[1]
        first, column = np.nonzero((found < len(ends)) & (found > np.arange(len(ends))[:, None]))
        pairs = np.stack([first, found[first, column]])
        headings = np.array([self._heading(end) or usual for end in ends.tolist()])
        steps = np.diff(self.points[ends[pairs]], axis=0)[0]
        costs = np.abs(steps) + _SIDESTEP * np.abs((steps * headings[pairs].conj()).imag).mean(axis=0)
        order = np.argsort(costs, kind="stable")
        return ends[pairs[:, order[costs[order] <= dearest]]].T.tolist()

    def _link(self, first: int, second: int, least_cosine: float) -> None:
        if len(self.links[first]) == 2 or len(self.links[second]) == 2 or self.far_end[first] == second:
            return
        step = self.places[second] - self.places[first]
        for end, onward in ((first, step), (second, -step)):
            if self.links[end] and (onward / self._heading(end)).real < least_cosine * abs(step):
                return
        self.links[first].append(second)
        self.links[second].append(first)
        start, finish = self.far_end[first], self.far_end[second]
        self.far_end[start], self.far_end[finish] = finish, start


def _adopt_strays(points: np.ndarray, chains: list[list[int]]) -> tuple[np.ndarray, np.ndarray]:
    """Each station's line and distance along it. Very short chains join a line that passes close by."""
    line, along = np.zeros(len(points), int), np.zeros(len(points))
    heading = np.zeros(len(points), complex)  # stays 0 on very short chains
    for number, chain in enumerate(chains):
        line[chain] = number
        along[chain[1:]] = np.cumsum(np.abs(np.diff(points[chain])))
        if len(chain) > 3:
            heading[chain] = np.exp(1j * np.angle(np.gradient(points[chain])))
    settled, strays = np.flatnonzero(heading), np.flatnonzero(heading == 0)
    if len(settled) and len(strays):
        distance, nearest = _tree(points[settled]).query(_tree(points[strays]).data)
        strays, host = strays[distance <= _STRAY], settled[nearest[distance <= _STRAY]]
        line[strays] = line[host]
        along[strays] = along[host] + ((points[strays] - points[host]) / heading[host]).real
    return line, along
