"""The records of SPS files as columns of numbers, in the original layout and in revision 2.1 (SEG, 2006).

A survey may have millions of records, but they come in few *shapes*: a line's shape is the line with every
digit made a 9. Where the fields lie, and whether they are numbers, is worked out once for each shape. The
values of all lines of that shape are then one product of their digits with a matrix of powers of ten.
"""

import csv
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate, count
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hpcseis.errors import InputError
from hpcseis.formats.disk.text import read_text
from hpcseis.formats.limits import MAX_SPS_BYTES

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
KINDS = {"S": ("source", _POINT), "R": ("receiver", _POINT), "X": ("relation", _RELATION)}
_NUMBER = re.compile(r"[+-]?(?:\d{1,10}(?:[.,]\d*)?|[.,]\d+)", re.ASCII)
_DELIMITED = re.compile(r'\s*"?[SRX]"? *([,;\t])', re.IGNORECASE)
_LAYOUT_FIX = "keep to the SPS columns, or save every SPS field in its order with tabs, commas or semicolons"
_DIGITS = b"0123456789"
_TO_SHAPE = bytes.maketrans(_DIGITS, b"9" * 10)
_NOT_DIGITS = bytes(set(range(256)) - set(_DIGITS))
_EXACT_DIGITS = 15  # that a float64 always holds; a spreadsheet's further decimals are left out
_TITLE_DIGITS = 16  # a title has fewer, and a record more
_FIRST_NAME = 1e11  # names of lines, such as "L12A", stand as numbers beyond any that _NUMBER allows
_BLOCK = 2**22  # characters worked on at once

Table = dict[str, np.ndarray]  # a column for each field, and the "file" and "row" that each record came from


def _grid_unit(header: str) -> str | None:
    """What an H20 record calls the unit of the coordinates, or what the factor of an H201 makes it."""
    if factor := re.match(r"(?i)H201(?!\d)\D*?(0?[.,]3048|1(?:[.,]0*)?(?![\d.,]))", header):
        return "ft" if "3048" in factor[1] else "m"
    if not re.match(r"(?i)H200?(?!\d)", header):
        return None
    words = r"(feet|foot|pieds?\b|pies\b|\b(?:us|i|s)?ft(?:us)?\b)|met(?:er|re|ro|ric)|\bm(?:trs?)?\b"
    found = re.findall(words, header.lower().replace("_", " "))
    return None if not found else "ft" if found[-1] else "m"  # the label may list both before the value


class Records:
    """The S, R and X records of some files, in order. Survey lines are numbered as they first appear."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self.stated_units: dict[str, Path] = {}  # with the first file that states each
        self._line_numbers: dict[float, int] = defaultdict(count(1).__next__)
        self._names: dict[str, float] = defaultdict(count(_FIRST_NAME).__next__)
        self._shape_of = lru_cache(4096)(_shape_of)
        self._pieces: dict[str, dict[str, list[np.ndarray]]] = {kind: defaultdict(list) for kind in KINDS}
        for number, path in enumerate(paths):
            self._read(path, number)

    def take(self, kind: str) -> Table:
        """Hand over the records of one kind. The table has no columns if there are none."""
        pieces = self._pieces.pop(kind)
        return {name: np.concatenate(pieces.pop(name)) for name in list(pieces)}

    def lines(self) -> dict[float, int]:
        """The number that each survey line was given, by its name as a recorder would store it."""
        lines = dict(self._line_numbers)
        spelt = [
            (digits[0], code) for name, code in self._names.items() if (digits := re.findall(r"\d+", name))
        ]
        if len({float(digits) for digits, _ in spelt}) == len(spelt):  # "R101" is 101, unless "S101" is too
            lines = {float(digits): lines[code] for digits, code in spelt if code in lines} | lines
        return lines

    def _read(self, path: Path, number: int) -> None:
        first_row, started, says_21 = 1, False, False
        for text in _blocks(read_text(path, MAX_SPS_BYTES)):
            block = _Block(text)
            from_21 = 0 if says_21 else len(block.shapes)  # the first line after an H00 that names 2.1
            for line, header in block.headers():
                if header[:3].upper() == "H00" and "2.1" in header:
                    from_21, says_21 = min(from_21, line), True
                if unit := _grid_unit(header):
                    self.stated_units.setdefault(unit, path)
            found, faults = defaultdict(list), []
            for lines in block.groups(from_21):
                in_21 = bool(lines[0] >= from_21)
                try:
                    if shape := self._shape_of(block.shapes[lines[0]].decode(), in_21):
                        found[shape.kind].append((lines, shape.values(block.digits(lines), self._names)))
                except ValueError as error:
                    faults.append((lines, isinstance(error, _MaybeTitle)))
            # Titles may stand above the first record.
            firsts = [lines[0] for groups in found.values() for lines, _ in groups]
            titles_end = 0 if started else min(firsts, default=len(block.shapes))
            wrong = [lines[lines >= (titles_end if title else 0)][:1] for lines, title in faults]
            for line in sorted(int(each[0]) for each in wrong if len(each))[:1]:
                try:
                    _shape_of(block.lines[line], line >= from_21)  # again, for a message with its own digits
                except ValueError as error:
                    place = f"line {first_row + line}"
                    raise InputError(str(error), _LAYOUT_FIX, file=path, place=place) from None
            if found:
                self._keep({kind: _in_order(kind, found[kind], first_row) for kind in found}, number)
            first_row, started = first_row + len(block.shapes), started or bool(found)
        if not started:
            raise InputError("the file holds no SPS records", _LAYOUT_FIX, file=path)

    def _keep(self, tables: dict[str, Table], file: int) -> None:
        """Give the survey lines their numbers, and store the columns as small as they go."""
        columns = [(table, name) for table in tables.values() for name in table if name.endswith("line")]
        order = np.argsort(np.concatenate([table["row"] for table, _ in columns]), kind="stable")
        given = np.concatenate([table[name] for table, name in columns])[order]
        lines, first = np.unique(given, return_index=True)
        numbers, by_appearance = np.empty(len(lines)), np.argsort(first)
        numbers[by_appearance] = [self._line_numbers[line] for line in lines[by_appearance].tolist()]
        for table, name in columns:
            table[name] = numbers[np.searchsorted(lines, table[name])]
        for kind, table in tables.items():
            for name, column in (table | {"file": np.full(len(table["row"]), file)}).items():
                self._pieces[kind][name].append(narrowed(column))


def narrowed(column: np.ndarray) -> np.ndarray:
    """A copy, which has the smallest integer type that holds its values if they are whole."""
    if (column != np.rint(column)).any():
        return column.copy()
    low, high = int(column.min()), int(column.max())
    return column.astype(np.min_scalar_type(high if low >= 0 else min(low, -high - 1)))


def _in_order(kind: str, groups: list[tuple[np.ndarray, np.ndarray]], first_row: int) -> Table:
    lines = np.concatenate([lines for lines, _ in groups])
    order = np.argsort(lines, kind="stable")
    columns = np.concatenate([values for _, values in groups], 1).take(order, 1)
    return dict(zip(KINDS[kind][1], columns, strict=True)) | {"row": first_row + lines[order]}


def _blocks(text: str) -> Iterator[str]:
    """Runs of whole lines, each without its last line end."""
    start = 0
    while start < len(text):
        if (stop := text.find("\n", start + _BLOCK)) < 0:
            stop = len(text)
        yield text[start:stop].replace("\u2212", "-")
        start = stop + 1


class _Block:
    """Lines of text, taken apart into their shapes and their digits."""

    def __init__(self, text: str) -> None:
        self._text, data = text, text.encode()
        self.shapes = data.translate(_TO_SHAPE).split(b"\n")
        self._known: dict[bytes, int] = defaultdict(count().__next__)
        self._numbers = np.fromiter(map(self._known.__getitem__, self.shapes), np.int64, len(self.shapes))
        self._digits = np.frombuffer(data.translate(None, _NOT_DIGITS), np.uint8) - ord("0")
        self._counts = np.array([shape.count(b"9") for shape in self._known])[self._numbers]
        self._starts = np.cumsum(self._counts) - self._counts

    @cached_property
    def lines(self) -> list[str]:
        return self._text.split("\n")

    def headers(self) -> Iterator[tuple[int, str]]:
        """The H records with their line numbers. These alone are read one by one."""
        is_header = np.array([shape.lstrip(b'" \t')[:1] in (b"H", b"h") for shape in self._known])
        for line in np.flatnonzero(is_header[self._numbers]).tolist():
            yield line, self.lines[line].lstrip('"')

    def groups(self, border: int) -> list[np.ndarray]:
        """The line numbers of each shape, apart for those before the line `border` and the others."""
        keys = 2 * self._numbers + (np.arange(len(self.shapes)) >= border)
        order = np.argsort(keys, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)

    def digits(self, lines: np.ndarray) -> np.ndarray:
        """uint8[line, digit] of lines of one shape."""
        return sliding_window_view(self._digits, self._counts[lines[0]])[self._starts[lines]]


class _Cell(NamedTuple):
    text: str
    digits_before: int  # in its line


class _MaybeTitle(ValueError):
    """The line is no record, and has few digits."""


@dataclass(frozen=True)
class _Shape:
    """How the digits of a record make its fields: value = max(weights @ digits[used] / scale, least)."""

    kind: str
    used: np.ndarray
    weights: np.ndarray  # [field, digit]
    scale: np.ndarray  # [field, 1]
    least: np.ndarray  # [field, 1]; also gives a blank field its value
    named: dict[int, _Cell]  # the fields that name a line with more than a number

    def values(self, digits: np.ndarray, names: dict[str, float]) -> np.ndarray:
        """float64[field, record]"""
        values = np.maximum(self.weights @ digits[:, self.used].T.astype(float) / self.scale, self.least)
        for field, (text, start) in self.named.items():
            own = np.c_[
                digits[:, start : start + text.count("9")] + ord("0"), np.zeros(len(digits), np.uint8)
            ]
            spellings, which = np.unique(own.copy().view(f"S{own.shape[1]}")[:, 0], return_inverse=True)
            blanks = text.upper().replace("%", "%%").replace("9", "%c")
            values[field] = np.array([names[blanks % tuple(each)] for each in spellings])[which]
        return values


def _shape_of(text: str, says_21: bool) -> _Shape | None:
    """None for a header, a comment, an end mark or an empty row. Raises ValueError if it is no record."""
    if not (delimiter := _DELIMITED.match(text)):
        text = text.rstrip(",;\t").strip('"')  # a sheet with the whole record in its first column
    kind, digits = text.lstrip('" \t')[:1].upper(), _count_digits(text)
    if not digits and kind != "H" and not _in_standard_order(text):
        raise ValueError("the columns are not those of SPS")
    if kind in ("H", "C", "#") or not digits:
        return None
    try:
        if kind not in KINDS:
            raise ValueError("the line is not an S, R or X record")
        fields = KINDS[kind][1]
        return _weigh(kind, _split(text, fields, delimiter[1]) if delimiter else _cut(text, fields, says_21))
    except (ValueError, csv.Error) as error:
        raise (_MaybeTitle if digits < _TITLE_DIGITS else ValueError)(str(error)) from None


def _weigh(kind: str, cells: list[_Cell]) -> _Shape:
    fields, named = KINDS[kind][1], {}
    used: list[int] = []
    weights = np.zeros((len(fields), _EXACT_DIGITS * len(fields)))
    scale, least = np.ones((len(fields), 1)), np.full((len(fields), 1), -np.inf)
    for field, ((name, (*_, blank)), (text, start)) in enumerate(zip(fields.items(), cells, strict=True)):
        text = text.strip()
        if _NUMBER.fullmatch(text):
            whole, _, decimals = text.lstrip("+-").replace(",", ".").partition(".")
            digits = min(len(whole) + len(decimals), _EXACT_DIGITS)
            powers = 10 ** np.arange(digits)[::-1]
            weights[field, len(used) : len(used) + digits] = -powers if text[0] == "-" else powers
            scale[field] = 10 ** (digits - len(whole))
            used += range(start, start + digits)
        elif name.endswith("line"):
            named[field] = _Cell(text, start)
        elif text or blank is None:
            raise ValueError(f"the {name.replace('_', ' ')} is {text[:20]!r}, which is not a number")
        if blank == 1:
            least[field] = 1
    return _Shape(kind, np.array(used), weights[:, : len(used)].copy(), scale, least, named)


def _count_digits(text: str) -> int:
    return len(text.encode().translate(None, _NOT_DIGITS))


def _split(text: str, fields: Fields, delimiter: str) -> list[_Cell]:
    cells = next(csv.reader([text.strip()], delimiter=delimiter, skipinitialspace=True))[:15]
    if len(cells) < (13 if fields is _POINT else 14):
        raise ValueError(f"the record has only {len(cells)} fields")
    before = [0, *accumulate(map(_count_digits, cells))]
    return [_Cell(cells[place] if place < len(cells) else "", before[place]) for place, *_ in fields.values()]


def _in_standard_order(heading: str) -> bool:
    """Fields are taken by position, so a row of column names must not put the coordinates elsewhere."""
    cells = re.split(r"[,;\t]", heading.lower())
    named = [(name, i) for i, cell in enumerate(cells) for name in ("easting", "northing") if name in cell]
    return len(cells) < 4 or all(_POINT[name][0] == place for name, place in named)


def _cut(text: str, fields: Fields, says_21: bool) -> list[_Cell]:
    """The fields of a fixed-column record. In revision 2.1 line names too are right-adjusted numbers."""
    text = text.lstrip()
    if "\t" in text:
        raise ValueError("the record holds a tab, so its columns are uncertain")
    if len(text) < (63 if fields is _POINT else 72):
        raise ValueError("the record is cut short")
    required = [text[first - 1 : last] for _, _, (first, last), blank in fields.values() if blank is None]
    if fields is _POINT:
        required = required[:2] if not text[21:23].strip() else [""]
    is_21 = all(_NUMBER.fullmatch(cell.strip() if says_21 else cell.lstrip()) for cell in required)
    columns = [new if is_21 else original for _, original, new, _ in fields.values()]
    return [_Cell(text[first - 1 : last], _count_digits(text[: first - 1])) for first, last in columns]
