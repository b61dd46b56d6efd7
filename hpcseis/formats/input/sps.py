"""SPS source, receiver and relation files, in the original layout and in revision 2.1 (SEG, 2006)."""

import csv
import os
import re
from array import array
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hpcseis.errors import InputError
from hpcseis.formats.disk.text import read_text
from hpcseis.formats.limits import MAX_SPS_BYTES
from hpcseis.formats.segy.layout import opened
from hpcseis.survey.tally import Lookup, Tally

# Each field: its place in a delimited row, its columns in the original layout and in 2.1, and its value
# when blank (None if it is required).
Fields = dict[str, tuple[int, tuple[int, int], tuple[int, int], float | None]]
_POINT: Fields = {
    "line": (1, (2, 17), (2, 11), None),
    "point": (2, (18, 25), (12, 21), None),
    "index": (3, (26, 26), (24, 24), 1),
    "static": (5, (29, 32), (27, 30), 0),
    "depth": (6, (33, 36), (31, 34), 0),
    "uphole": (8, (41, 42), (39, 40), 0),
    "easting": (10, (47, 55), (47, 55), None),
    "northing": (11, (56, 65), (56, 65), None),
    "elevation": (12, (66, 71), (66, 71), 0),
}
_RELATION: Fields = {
    "record": (2, (8, 11), (8, 15), None),
    "line": (5, (14, 29), (18, 27), None),
    "point": (6, (30, 37), (28, 37), None),
    "index": (7, (38, 38), (38, 38), 1),
    "first_channel": (8, (39, 42), (39, 43), None),
    "last_channel": (9, (43, 46), (44, 48), None),
    "channel_step": (10, (47, 47), (49, 49), 1),
    "receiver_line": (11, (48, 63), (50, 59), None),
    "first_receiver": (12, (64, 71), (60, 69), None),
    "last_receiver": (13, (72, 79), (70, 79), None),
    "receiver_index": (14, (80, 80), (80, 80), 1),
}
_KINDS = {"S": ("source", _POINT), "R": ("receiver", _POINT), "X": ("relation", _RELATION)}
_SUFFIX = re.compile(r"\.[srx](ps|\d\d)?$", re.IGNORECASE)
_NUMBER = re.compile(r"[+-]?(?:\d{1,10}(?:[.,]\d*)?|[.,]\d+)")
_DELIMITED = re.compile(r'\s*"?[SRX]"? *([,;\t])', re.IGNORECASE)
_LAYOUT_FIX = "keep to the SPS columns, or save every SPS field in its order with tabs, commas or semicolons"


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
        self.paths = paths
        self.units: str | None = None
        self._lines: dict[str | float, int] = {}
        rows = {kind: array("d") for kind in _KINDS}
        for number, path in enumerate(paths):
            self._read(path, number, rows)
        tables = {}
        for kind, (name, fields) in _KINDS.items():
            if not rows[kind]:
                fix = "name the source (S), receiver (R) and relation (X) files in input.sps"
                raise InputError(f"the SPS files hold no {name} records", fix, file=paths[0])
            tables[kind] = np.frombuffer(rows[kind], [(field, "f8") for field in (*fields, "file", "row")])
        self.sources, self._source_rows = self._points(tables["S"])
        self.receivers, self._receiver_rows = self._points(tables["R"])
        self._relations = self._ranges(tables["X"])

    def locate(self, records: np.ndarray, channels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each trace a row of `sources` and one of `receivers`; -1 where the files have none."""
        source, receiver = np.full((2, len(records)), -1)
        for starts, ranges in self._relations:
            found = ranges[np.searchsorted(starts, _channel_key(records, channels), "right") - 1]
            along = channels - found["first_channel"]
            span = found["last_channel"] - found["first_channel"]
            inside = (found["record"] == records) & (along >= 0) & (along <= span)
            inside &= along % found["channel_step"] == 0
            found, share = found[inside], along[inside] / np.maximum(span[inside], 1)
            point = found["first_receiver"] + share * (found["last_receiver"] - found["first_receiver"])
            source[inside] = self._source_rows.rows(_key(found["line"], found["point"], found["index"]))
            receiver[inside] = self._receiver_rows.rows(
                _key(found["receiver_line"], point, found["receiver_index"])
            )
        return source, receiver

    def _read(self, path: Path, number: int, rows: dict[str, array]) -> None:
        row, started, says_21 = 0, False, False
        for row, match in enumerate(re.finditer(r".*\n|.+", read_text(path, MAX_SPS_BYTES)), 1):
            text = match[0].rstrip("\n").replace("\u2212", "-")
            delimiter = _DELIMITED.match(text)
            if not delimiter:
                text = text.rstrip(",;\t").strip('"')  # a sheet with the whole record in its first column
            kind = text.lstrip('" \t')[:1].upper()
            if kind == "H":
                says_21 |= text[:3].upper() == "H00" and "2.1" in text
                if re.match(r"H20\b.*\b(FEET|FOOT|FT)\b", text, re.IGNORECASE):
                    self.units = "ft"
            # A record holds many digits, a title a few, and an end mark or an empty row none.
            digits = sum(map(text.count, "0123456789"))
            if not digits and kind != "H" and not _in_standard_order(text):
                raise InputError(
                    "the columns are not those of SPS", _LAYOUT_FIX, file=path, place=f"line {row}"
                )
            if kind in ("H", "C", "#") or not digits:
                continue
            try:
                if kind not in _KINDS:
                    raise ValueError("the line is not an S, R or X record")
                fields = _KINDS[kind][1]
                cells = (
                    _split(text, fields, delimiter[1]) if delimiter else _cut(text.lstrip(), fields, says_21)
                )
                values = [self._value(name, cell, fields) for name, cell in zip(fields, cells, strict=True)]
            except (ValueError, csv.Error) as error:
                if not started and digits < 16:
                    continue
                raise InputError(str(error), _LAYOUT_FIX, file=path, place=f"line {row}") from None
            rows[kind].extend([*values, number, row])
            started = True
        if not started:
            raise InputError("the file holds no SPS records", _LAYOUT_FIX, file=path)

    def _value(self, name: str, cell: str, fields: Fields) -> float:
        cell, blank = cell.strip(), fields[name][3]
        number = float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else None
        if name.endswith("line"):
            return self._lines.setdefault(cell.upper() if number is None else number, len(self._lines) + 1)
        if number is not None:
            return max(number, 1) if blank == 1 else number
        if cell or blank is None:
            raise ValueError(f"the {name.replace('_', ' ')} is {cell[:20]!r}, which is not a number")
        return blank

    def _refuse(self, entry: np.void, other: np.void, cause: str, fix: str) -> InputError:
        there = f"{self.paths[int(other['file'])].name}, line {other['row']:.0f}"
        path = self.paths[int(entry["file"])]
        return InputError(f"{cause} ({there})", fix, file=path, place=f"line {entry['row']:.0f}")

    def _points(self, table: np.ndarray) -> tuple[np.ndarray, Lookup]:
        keys = _key(table["line"], table["point"], table["index"])
        tally = Tally.of(keys, [np.arange(len(table))])
        points, lookup = table[tally.low[0].astype(int)], Lookup(tally)
        first = points[lookup.rows(keys)]
        moved = np.flatnonzero(
            (first["easting"] != table["easting"]) | (first["northing"] != table["northing"])
        )
        if len(moved):
            entry, other = table[moved[0]], first[moved[0]]
            cause = f"point {entry['point']:g} already has other coordinates"
            raise self._refuse(entry, other, cause, "delete one of them, or give it another point index")
        return points, lookup

    def _ranges(self, table: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Sorted channel ranges with their first keys: one set for each way of interleaving channels."""
        table = table[np.sort(np.unique(table[list(_RELATION)], return_index=True)[1])]
        backwards = table["first_channel"] > table["last_channel"]
        for end in ("channel", "receiver"):
            first, last = table[f"first_{end}"], table[f"last_{end}"]
            first[backwards], last[backwards] = last[backwards], first[backwards]
        series = table["channel_step"] + 1j * (table["first_channel"] % table["channel_step"])
        found = []
        for one in np.unique(series):
            ranges = np.sort(table[series == one], order=["record", "first_channel", "file", "row"])
            starts = _channel_key(ranges["record"], ranges["first_channel"])
            clash = np.flatnonzero(starts[1:] <= _channel_key(ranges["record"], ranges["last_channel"])[:-1])
            if len(clash):
                other, entry = ranges[clash[0]], ranges[clash[0] + 1]
                cause = (
                    f"channel {entry['first_channel']:.0f} of record {entry['record']:.0f} is assigned twice"
                )
                fix = "delete the wrong relation. If record numbers repeat between tapes, renumber them"
                raise self._refuse(entry, other, cause, fix)
            found.append((starts, ranges))
        return found


def _split(text: str, fields: Fields, delimiter: str) -> list[str]:
    cells = next(csv.reader([text.strip()], delimiter=delimiter, skipinitialspace=True))
    if len(cells) < (13 if fields is _POINT else 14):
        raise ValueError(f"the record has only {len(cells)} fields")
    return [cells[place] if place < len(cells) else "" for place, *_ in fields.values()]


def _in_standard_order(heading: str) -> bool:
    """Fields are taken by position, so a row of column names must not put the coordinates elsewhere."""
    cells = re.split(r"[,;\t]", heading.lower())
    named = [(name, i) for i, cell in enumerate(cells) for name in ("easting", "northing") if name in cell]
    return len(cells) < 4 or all(_POINT[name][0] == place for name, place in named)


def _cut(text: str, fields: Fields, says_21: bool) -> list[str]:
    """The fields of a fixed-column record. In revision 2.1 line names too are right-adjusted numbers."""
    if "\t" in text:
        raise ValueError("the record holds a tab, so its columns are uncertain")
    if len(text) < (63 if fields is _POINT else 72):
        raise ValueError("the record is cut short")
    cells = [text[first - 1 : last] for _, _, (first, last), _ in fields.values()]
    required = [cell for cell, field in zip(cells, fields.values(), strict=True) if field[3] is None]
    if fields is _POINT:
        required = required[:2] if not text[21:23].strip() else [""]
    if all(_NUMBER.fullmatch(cell.strip() if says_21 else cell.lstrip()) for cell in required):
        return cells
    return [text[first - 1 : last] for _, (first, last), _, _ in fields.values()]


def _key(line: np.ndarray, point: np.ndarray, index: np.ndarray) -> list[np.ndarray]:
    return [np.rint(column).astype(np.int64) for column in (line, 100 * point, index)]


def _channel_key(records: np.ndarray, channels: np.ndarray) -> np.ndarray:
    return (records.astype(np.int64) << 24) + channels.clip(0, 2**24 - 1).astype(np.int64)
