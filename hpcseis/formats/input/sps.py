"""The geometry that SPS source, receiver and relation files give, as small arrays that ranks can share."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hpcseis.errors import InputError
from hpcseis.execution.communicator import Communicator, together
from hpcseis.formats.input.options import InputOptions
from hpcseis.formats.input.reading import Columns, records
from hpcseis.formats.input.sps_records import KINDS, Records, Table, narrowed
from hpcseis.formats.problems import Problem
from hpcseis.formats.segy.layout import opened
from hpcseis.formats.segy.words import Words
from hpcseis.survey.tally import Lookup, Tally

SUFFIX = re.compile(r"\.[srx](ps|\d\d)?$", re.IGNORECASE)
_STATION = ("line", "static", "depth", "uphole", "easting", "northing", "elevation")
_CHANNELS = ("first_channel", "last_channel", "channel_step")
_RECEIVERS = ("receiver_line", "first_receiver", "last_receiver", "receiver_index")
_CHANNEL_BITS = 24


def is_sps(path: Path) -> bool:
    """Does this file start like SPS? Seismic files have zero bytes in their headers, and text has none."""
    try:
        with opened(path) as file:
            start = os.read(file, 65536)
    except InputError:
        return False
    wide = start[:2] in (b"\xff\xfe", b"\xfe\xff")
    if b"\0" in start and not wide:
        return False
    text = start.decode("utf-16" if wide else "utf-8-sig", "replace")
    record = re.search(r'(^|\r)"?(H\d\d|[SRX].{0,80}\d{3})', text, re.MULTILINE)
    return bool(SUFFIX.search(path.name) or record) and "\0" not in text


class Sps:
    """The stations of a survey, and the ones that each record and channel used."""

    name, key = "the SPS files", "sps"

    def __init__(self, paths: Sequence[Path], *, numbered: bool = False, related: bool = True) -> None:
        """Traces that are `numbered` name their own stations, and so can do without relation records.

        Those that are not `related` have no record and channel numbers that such records could mean.
        """
        read = Records(paths)
        self.paths, self.units, self._numbered = paths, next(iter(read.stated_units), None), numbered
        self._stated_units = read.stated_units
        tables = {kind: read.take(kind) for kind in KINDS}
        for kind, (name, _) in KINDS.items():
            if not tables[kind] and not (kind == "X" and numbered):
                fix = "name the source (S), receiver (R) and relation (X) files in input.sps"
                raise InputError(f"the SPS files hold no {name} records", fix, file=paths[0])
        self._lines = read.lines()
        self.sources, self._source_rows = self._points(tables["S"])
        self.receivers, self._receiver_rows = self._points(tables["R"])
        self._relations = self._ranges(tables["X"], self._source_rows) if tables["X"] and related else []

    def place(self, words: Words | np.ndarray) -> Columns:
        shot_rows, station_rows = self._related(words) if self._relations else self._named(words)
        placed = (shot_rows >= 0) & (station_rows >= 0)
        shots, stations = self.sources[shot_rows], self.receivers[station_rows]
        found = {
            "sx": shots["easting"],
            "sy": shots["northing"],
            "gx": stations["easting"],
            "gy": stations["northing"],
            "source_z": shots["elevation"],
            "receiver_z": stations["elevation"],
            "source_depth": shots["depth"],
            "uphole": shots["uphole"] / 1000,
            "source_static": shots["static"] / 1000,
            "receiver_static": stations["static"] / 1000,
            "line": stations["line"],
        }
        return {name: np.where(placed, values, 0.0) for name, values in found.items()} | {"unplaced": ~placed}

    def problems(self, sample: np.ndarray) -> list[Problem]:
        problems = self._disputed_stations(sample)
        if len(self._stated_units) > 1:
            cause = " and ".join(f"{path.name} states {unit}" for unit, path in self._stated_units.items())
            fix = "nothing is converted: give all in one unit, and set input.units"
            problems.append(Problem(f"the SPS files disagree on their unit: {cause}", fix))
        return problems

    def _disputed_stations(self, sample: np.ndarray) -> list[Problem]:
        if not (self._numbered and self._relations and len(sample)):
            return []
        related, named = np.array(self._related(sample)), np.array(self._named(sample))
        if not (share := ((related != named) & (named >= 0)).any(0).mean()):
            return []
        cause = (
            f"on {100 * share:.3g}% of the traces the recorder names other stations than the SPS relation "
            "records, which are used"
        )
        return [Problem(cause, "take the relation file out of input.sps if the recorder is right")]

    def mismatch(self) -> InputError:
        numbers, names = "a record and channel number", "`record` and `channel`"
        if not self._relations:
            numbers = "line and station numbers"
            names = "`source_line`, `shot_point`, `receiver_line` and `receiver_point`"
        fix = f"check that the files belong together, and name the right words as {names} in input.headers"
        return InputError(f"no trace has {numbers} that the SPS files place", fix, file=self.paths[0])

    def _related(self, words: Words | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.locate(records(words), words["channel"])

    def _named(self, words: Words | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows of the stations whose line, point and index the traces give."""

        def rows(lookup: Lookup, line: str, point: str, index: str) -> np.ndarray:
            given, which = np.unique(words[line].round(2), return_inverse=True)
            lines = np.array([self._lines.get(number, 0) for number in given.tolist()], int)[which]
            return lookup.rows(_key(lines, words[point], np.maximum(words[index], 1)))

        return (
            rows(self._source_rows, "source_line", "shot_point", "source_index"),
            rows(self._receiver_rows, "receiver_line", "receiver_point", "receiver_index"),
        )

    def locate(self, records: np.ndarray, channels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each trace a row of `sources` and one of `receivers`; -1 where the files have none."""
        source, receiver = np.full((2, len(records)), -1)
        for starts, ranges in self._relations:
            rows = np.searchsorted(starts, _channel_key(records, channels), "right") - 1
            record, first_channel = starts[rows] >> _CHANNEL_BITS, ranges["first_channel"][rows].astype(float)
            along, span = channels - first_channel, ranges["last_channel"][rows] - first_channel
            inside = (record == records) & (along >= 0) & (along <= span)
            inside &= along % ranges["channel_step"][rows] == 0
            rows, share = rows[inside], along[inside] / np.maximum(span[inside], 1)
            first, last = (ranges[end][rows].astype(float) for end in ("first_receiver", "last_receiver"))
            point = first + share * (last - first)
            source[inside] = ranges["source"][rows]
            receiver[inside] = self._receiver_rows.rows(
                _key(ranges["receiver_line"][rows], point, ranges["receiver_index"][rows])
            )
        return source, receiver

    def _refuse(self, table: Table, entry: int, other: int, cause: str, fix: str) -> InputError:
        there = f"{self.paths[table['file'][other]].name}, line {table['row'][other]}"
        path = self.paths[table["file"][entry]]
        return InputError(f"{cause} ({there})", fix, file=path, place=f"line {table['row'][entry]}")

    def _points(self, table: Table) -> tuple[np.ndarray, Lookup]:
        """Each point once, and the means to find it by its line, number and index."""
        keys = _key(table["line"], table["point"], table["index"])
        tally = Tally.of(keys, [np.arange(len(table["row"]))])
        kept, lookup = tally.low[0].astype(int), Lookup(tally)
        first = kept[lookup.rows(keys)]
        easting, northing = table["easting"], table["northing"]
        if len(moved := np.flatnonzero((easting[first] != easting) | (northing[first] != northing))):
            cause = f"point {table['point'][moved[0]]:g} already has other coordinates"
            fix = "delete one of them, or give it another point index"
            raise self._refuse(table, moved[0], first[moved[0]], cause, fix)
        points = np.empty(len(kept), [(name, table[name].dtype) for name in _STATION])
        for name in _STATION:
            points[name] = table[name][kept]
        return points, lookup

    def _ranges(self, table: Table, source_rows: Lookup) -> list[tuple[np.ndarray, Table]]:
        """Sorted channel ranges with their first keys: one set for each way of interleaving channels."""
        backwards = table["first_channel"] > table["last_channel"]
        for first, last in (("first_channel", "last_channel"), ("first_receiver", "last_receiver")):
            one, two = table[first], table[last]
            table[first], table[last] = np.where(backwards, two, one), np.where(backwards, one, two)
        table["source"] = narrowed(source_rows.rows(_key(table["line"], table["point"], table["index"])))
        series = _channel_key(table["channel_step"], table["first_channel"] % table["channel_step"])
        starts = _channel_key(table["record"], table["first_channel"])
        order = np.lexsort((starts, series))
        found = []
        for rows in np.split(order, np.flatnonzero(np.diff(series[order])) + 1):
            repeated = np.ones(len(rows) - 1, bool)  # a record that is given twice does no harm
            for column in (table[name][rows] for name in KINDS["X"][1]):
                repeated &= column[1:] == column[:-1]
            rows = rows[np.r_[True, ~repeated]]
            ends = _channel_key(table["record"][rows], table["last_channel"][rows])
            if len(clash := np.flatnonzero(starts[rows[1:]] <= ends[:-1])):
                other, entry = rows[clash[0] : clash[0] + 2]
                channel, record = table["first_channel"][entry], table["record"][entry]
                cause = f"channel {channel:.0f} of record {record:.0f} is assigned twice"
                fix = "delete the wrong relation. If record numbers repeat between tapes, renumber them"
                raise self._refuse(table, entry, other, cause, fix)
            ranges = {name: table[name][rows] for name in ("source", *_CHANNELS, *_RECEIVERS)}
            found.append((starts[rows], ranges))
        return found


def read_sps(options: InputOptions, ranks: Communicator, **traces: bool) -> Sps | None:
    """The job's SPS files, if it names any. Rank 0 reads them for all. `Sps` explains `traces`."""
    if not options.sps:
        return None
    mine = together(ranks, lambda: Sps(options.sps_paths(), **traces) if ranks.rank == 0 else None)
    return ranks.broadcast(mine)


def _key(line: np.ndarray, point: np.ndarray, index: np.ndarray) -> list[np.ndarray]:
    return [line.astype(np.int64), np.rint(100.0 * point).astype(np.int64), index.astype(np.int64)]


def _channel_key(records: np.ndarray, channels: np.ndarray) -> np.ndarray:
    return (records.astype(np.int64) << _CHANNEL_BITS) + channels.astype(np.int64).clip(
        0, 2**_CHANNEL_BITS - 1
    )
