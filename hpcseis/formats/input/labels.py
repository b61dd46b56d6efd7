"""The numbers of stations and gathers, worked out from the header scan and looked up for any trace."""

import numpy as np

from hpcseis.formats.input.elevations import Gaps, fill_gaps
from hpcseis.formats.input.header_scan import CHANNEL, INDEX, LIVE, PART, RECORD, HeaderScan, shot_keys
from hpcseis.formats.input.reading import Columns, Reading
from hpcseis.survey.pattern import find_pattern, frame
from hpcseis.survey.stations import find_stations, group_ranges, link, nearest_distances
from hpcseis.survey.tally import Lookup, Tally
from hpcseis.survey.traces import HEADER

_MOST_SCATTER = 10.0  # in the survey's unit


class Labels:
    """Stations are numbered along the line or receiver lines, and gathers by record number."""

    def __init__(self, scan: HeaderScan, reading: Reading) -> None:
        self.reading, self.shots, self.receiver_positions = reading, scan.shots, scan.receivers
        shots, receivers = scan.shots.tally, scan.receivers.tally
        self._shot_rows, self._receiver_rows = Lookup(shots), Lookup(receivers)
        live = shots.keys[LIVE] == 1
        # For each row of the two tallies, its station.
        self._source, self._receiver = np.full(len(shots), -1), np.full(len(receivers), -1)
        self.sources = self.receivers = np.empty((0, 3))
        self.scatter = 0.0
        if live.any() and (reading.has_coordinates or scan.max_offset):
            largest = min(_MOST_SCATTER, 0.02 * scan.max_offset) if reading.has_coordinates else 0
            # One shot records a station once for each component, and there are four at most.
            channels = np.median((shots.high[CHANNEL] - shots.low[CHANNEL] + 1).clip(0, shots.count)[live])
            self.receivers, self._receiver = self._stations(receivers, largest, int(channels) // 4)
            largest = min(largest, np.median(nearest_distances(self.receivers[:, :2])) / 4)
            self.sources, self._source[live] = self._stations(shots[live], largest)
        dimensions = reading.options.dimensions if reading.has_coordinates else 2
        self.pattern = find_pattern(self.sources[:, :2], self.receivers[:, :2], scan.max_offset, dimensions)
        self.sources, self._source = self._in_order(self.sources, self._source)
        self.receivers, self._receiver = self._in_order(self.receivers, self._receiver)
        self.gaps = Gaps()
        if reading.options.fill_elevations and reading.has_coordinates and len(self.sources):
            ends = (self._source[live], shots[live]), (self._receiver, receivers)
            ranges = [np.hstack(group_ranges(rows, each.low[2:3].T, each.high[2:3].T)) for rows, each in ends]
            self.gaps = fill_gaps([self.sources, self.receivers], ranges)
        self._adopt(shots, live)
        file = shots.keys[PART] >> 32  # as Reading.parts packs it; 0 unless files set gathers apart
        keys = np.stack([file, shots.keys[RECORD], shots.keys[PART], self._source], 1)
        self._gather = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        self.gather_sizes = np.bincount(self._gather, shots.count).astype(np.int64)
        self.gather_sources = self._source[np.unique(self._gather, return_index=True)[1]]
        # [gather, value of the shot tally]
        self.low, self.high = group_ranges(self._gather, shots.low.T, shots.high.T)
        self.live_sizes = np.bincount(self._gather, shots.count * live).astype(np.int64)
        self.gather_starts = self.low[:, INDEX].astype(np.int64)
        self.in_order = bool((self.high[:, INDEX] - self.gather_starts + 1 == self.gather_sizes).all())

    def _stations(self, positions: Tally, largest: float, fewest: int = 1) -> tuple[np.ndarray, np.ndarray]:
        low, high, told = positions.low[:3].T, positions.high[:3].T, self.reading.options.station_tolerance
        points = (low[:, :2] + high[:, :2]) / 2
        labels = find_stations(points, largest, fewest) if told is None else link(points, told)
        low, high = group_ranges(labels, low, high)
        self.scatter = max(self.scatter, float((high - low)[:, :2].max()))
        return (low + high) / 2, labels

    def _in_order(self, stations: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not len(stations):
            return stations, labels
        along, across = ((stations[:, :2] - stations[:, :2].min(0)) @ frame(self.pattern.azimuth)).T
        rows = np.zeros(len(stations))
        if self.pattern.dimensions == 3:
            order = np.argsort(across)
            rows[order[1:]] = np.cumsum(np.diff(across[order]) > self.pattern.bin_size[1])
        order = np.lexsort((across, along, rows))
        return stations[order], np.r_[np.argsort(order), -1][labels]

    def _adopt(self, shots: Tally, live: np.ndarray) -> None:
        """Traces that are not live join a live shot of their record: the one at their position, if any."""
        strays = np.flatnonzero(~live)
        if not len(strays) or not live.any():
            return
        keys = shots.keys[:, strays]
        record = [RECORD, PART]
        by_record = Tally.of(shots.keys[record][:, live], [self._source[live]])
        first = np.r_[by_record.low[0], -1][Lookup(by_record).rows(keys[record])]
        keys[LIVE] = 1
        twin = self._shot_rows.rows(keys)
        self._source[strays] = np.where(twin >= 0, self._source[twin], first)

    def headers(self, found: Columns, index: np.ndarray, file: np.ndarray | int) -> np.ndarray:
        """HEADER rows. A trace that the header scan did not see has gather -1."""
        headers = np.zeros(len(index), HEADER)
        for name in found.keys() - {"unplaced"}:
            limit = 2**31 - 1 if HEADER[name].kind == "i" else 1e30
            headers[name] = found[name].clip(-limit, limit)
        headers["index"] = index
        rows = self._shot_rows.rows(
            shot_keys(self.shots, self.reading, found, self.reading.parts(index, file))
        )
        headers["gather"], headers["source"] = np.where(rows < 0, -1, self._gather[rows]), self._source[rows]
        rows = self._receiver_rows.rows(self.receiver_positions.keys(found["gx"], found["gy"]))
        headers["receiver"] = np.where(rows < 0, -1, self._receiver[rows]) if len(self._receiver) else -1
        if self.gaps.problems:
            for end, (name, stations) in enumerate((("source", self.sources), ("receiver", self.receivers))):
                rows = self.gaps.among(found[f"{name}_z"], end) & (headers[name] >= 0)
                headers[f"{name}_z"][rows] = stations[headers[name][rows], 2]
        if self.reading.has_coordinates and self.pattern.dimensions == 2:
            east, north = frame(self.pattern.azimuth)[:, 0]
            behind = (found["gx"] - found["sx"]) * east + (found["gy"] - found["sy"]) * north < 0
            headers["offset"][behind] *= -1
        return headers
