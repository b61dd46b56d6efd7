"""The geometry that SPS source, receiver and relation files give, as small arrays that ranks can share."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hpcseis.errors import InputError
from hpcseis.execution.communicator import Communicator, together
from hpcseis.formats.input.options import InputOptions
from hpcseis.formats.input.sps_records import KINDS, Records, Table, narrowed
from hpcseis.formats.segy.layout import opened
from hpcseis.survey.tally import Lookup, Tally

_SUFFIX = re.compile(r"\.[srx](ps|\d\d)?$", re.IGNORECASE)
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
    text = start.decode("utf-16" if wide else "utf-8-sig", "replace")
    record = re.search(r'(^|\r)"?(H\d\d|[SRX].{0,80}\d{3})', text, re.MULTILINE)
    return bool(_SUFFIX.search(path.name) or record) and "\0" not in text


class Sps:
    """The stations of a survey, and the ones that each record and channel used."""

    def __init__(self, paths: Sequence[Path]) -> None:
        records = Records(paths)
        self.paths, self.units = paths, records.units
        tables = {kind: records.take(kind) for kind in KINDS}
        for kind, (name, _) in KINDS.items():
            if not tables[kind]:
                fix = "name the source (S), receiver (R) and relation (X) files in input.sps"
                raise InputError(f"the SPS files hold no {name} records", fix, file=paths[0])
        self.sources, source_rows = self._points(tables["S"])
        self.receivers, self._receiver_rows = self._points(tables["R"])
        self._relations = self._ranges(tables["X"], source_rows)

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


def read_sps(options: InputOptions, ranks: Communicator) -> Sps | None:
    """The job's SPS files, if it names any. Rank 0 reads them for all."""
    if not options.sps:
        return None
    return ranks.broadcast(together(ranks, lambda: Sps(options.sps_paths()) if ranks.rank == 0 else None))


def _key(line: np.ndarray, point: np.ndarray, index: np.ndarray) -> list[np.ndarray]:
    return [line.astype(np.int64), np.rint(100.0 * point).astype(np.int64), index.astype(np.int64)]


def _channel_key(records: np.ndarray, channels: np.ndarray) -> np.ndarray:
    return (records.astype(np.int64) << _CHANNEL_BITS) + channels.astype(np.int64).clip(
        0, 2**_CHANNEL_BITS - 1
    )
