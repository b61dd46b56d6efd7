"""The keyword strings of SEG-2 (Pullan, 1990, Geophysics 55, 1260), as values for a row of numbers."""

import math
import re
import struct
from contextlib import suppress
from datetime import date
from functools import lru_cache
from itertools import chain, repeat

from hpcseis.formats.recorders import headers

NAMES = (
    *headers.NAMES,
    *("position", "samples", "format"),  # of the data block
    *("interval", "factor", "polarity", "unit", "raw_record", "component"),
)
AT = {name: column for column, name in enumerate(NAMES)}
UNSET = [*headers.blank(1)[0].tolist(), *(float(name == "factor") for name in NAMES[len(headers.NAMES) :])]
UNSET[AT["trace_code"]] = headers.SEISMIC
UNREADABLE = math.inf

# By the start of the word: the survey's unit, and the length of the file's unit in it.
UNITS = {"": (None, 1.0), "MET": ("m", 1.0), "CENTI": ("m", 0.01), "F": ("ft", 1.0), "INCH": ("ft", 1 / 12)}

_NUMBERS = {
    "ALIAS_FILTER": ("alias_filter", "alias_slope"),
    "CHANNEL_NUMBER": ("channel",),
    "DELAY": ("delay",),
    "DESCALING_FACTOR": ("factor",),
    "FIXED_GAIN": ("gain",),
    "HIGH_CUT_FILTER": ("high_cut", "high_cut_slope"),
    "LOW_CUT_FILTER": ("low_cut", "low_cut_slope"),
    "NOTCH_FREQUENCY": ("notch_filter",),
    "POLARITY": ("polarity",),
    "RECEIVER_LINE_NUMBER": ("receiver_line",),
    "RECEIVER_LOCATION": ("receiver_x", "receiver_y", "receiver_elevation"),
    "RECEIVER_STATION_NUMBER": ("receiver_point",),
    "SAMPLE_INTERVAL": ("interval",),
    "SHOT_SEQUENCE_NUMBER": ("record",),
    "SOURCE_LINE_NUMBER": ("source_line",),
    "SOURCE_LOCATION": ("source_x", "source_y", "source_elevation"),
    "SOURCE_STATION_NUMBER": ("shot_point",),
    "STACK": ("stack",),
}
_TYPES = {
    "SEIS|RADAR|UNKNOWN|UNDEF": headers.SEISMIC,
    "DEAD": headers.DEAD,
    "UP.?HOLE": headers.UPHOLE,
    "PILOT|SWEEP": headers.SWEEP,
    "TIME.?BREAK": headers.TIME_BREAK,
    "": headers.OTHER,
}
_COMPONENTS = {"VERTICAL|^Z$": headers.VERTICAL, "CROSS|TRANSVERSE|OTHER|^Y$": headers.CROSSLINE}
_COMPONENTS["HORIZONTAL|^X$"] = headers.INLINE
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_STRING = re.compile(r"\s*(\w+)[ \t=:]*([ -~\t]*)")
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d+)?")
_LONGEST = 160  # bytes of a string that are looked at
_USUAL = 100  # strings in a block, at most


class Strings:
    """Reads the strings of one file. Each begins with the distance to the next."""

    def __init__(self, order: str, terminator: bytes) -> None:
        self._order, self._terminator = order, terminator
        self._distances: list[int] = []
        self._splitter: struct.Struct | None = None

    def enter(self, block: bytes, row: list[float]) -> None:
        """Put the values in a block of strings into `row`."""
        strings = self._like_the_last(block) or self._walk(block)
        for column, value in chain.from_iterable(map(_meaning, strings, repeat(self._terminator))):
            row[column] = value

    def _like_the_last(self, block: bytes) -> tuple[bytes, ...]:
        """Most blocks have strings of the same lengths as the one before, and are split in one call."""
        if self._splitter is None or len(block) < self._splitter.size:
            return ()
        parts = self._splitter.unpack_from(block)
        return parts[1::2] if list(parts[::2]) == self._distances else ()

    def _walk(self, block: bytes) -> list[bytes]:
        high, low = (0, 1) if self._order == ">" else (1, 0)
        strings, sizes, start = [], [], 0
        while start + 2 <= len(block) and (size := block[start + high] << 8 | block[start + low]) >= 2:
            strings.append(block[start + 2 : start + size][:_LONGEST])
            sizes.append(size)
            start += size
        self._distances = [*sizes, 0]
        self._splitter = _splitter(self._order, tuple(sizes)) if len(sizes) <= _USUAL else None
        return strings


@lru_cache(256)
def _splitter(order: str, sizes: tuple[int, ...]) -> struct.Struct:
    kept = [min(size - 2, _LONGEST) for size in sizes]
    return struct.Struct(
        order + "".join(f"H{n}s{size - 2 - n}x" for n, size in zip(kept, sizes, strict=True)) + "H"
    )


def last_number(name: str) -> int:
    """The last run of digits in a file's name, without its folder and its suffix; 0 if it has none."""
    stem = re.sub(r"\.\d*[A-Za-z]\w*$", "", re.split(r"[\\/]", name)[-1])
    digits = re.findall(r"[0-9]+", stem)
    return int(digits[-1]) if digits and len(digits[-1].lstrip("0")) < 10 else 0


@lru_cache(16384)  # nearly every string recurs, on other traces and in other files
def _meaning(string: bytes, terminator: bytes) -> tuple[tuple[int, float], ...]:
    if terminator:
        string = string.partition(terminator)[0]
    match = _STRING.match(string.decode("latin-1").upper())
    values = _values(match[1], match[2].strip()) if match and match[2].strip() else {}
    return tuple((AT[name], float(value)) for name, value in values.items())


def _values(key: str, text: str) -> dict[str, float]:
    if key in _NUMBERS:
        numbers = _numbers(text)
        if not numbers and key in ("DELAY", "DESCALING_FACTOR", "SAMPLE_INTERVAL"):
            numbers = [UNREADABLE]
        if len(numbers) == 1 and key.endswith("LOCATION"):
            numbers.append(0)
        return dict(zip(_NUMBERS[key], numbers, strict=False))
    if key == "TRACE_TYPE":
        return {"trace_code": next(code for words, code in _TYPES.items() if re.search(words, text))}
    if key in ("RECEIVER", "REGISTRATION_DIRECTION"):
        return {"component": next((code for words, code in _COMPONENTS.items() if re.search(words, text)), 0)}
    if key == "UNITS":
        text = {"M": "MET", "CM": "CENTI"}.get(text, text)
        return {"unit": max(number for number, start in enumerate(UNITS) if text.startswith(start))}
    if key == "RAW_RECORD":
        return {"raw_record": last_number(text)}
    if key == "ACQUISITION_TIME":
        return dict(zip(("hour", "minute", "second"), map(int, re.findall(r"\d\d?", text)), strict=False))
    return _date(text) if key == "ACQUISITION_DATE" else {}


def _numbers(text: str) -> list[float]:
    """Those that the text starts with. A recorder's computer may write decimal commas."""
    decimal_commas = "." not in text and not re.search(r",\s|,\S*,", text)
    numbers = []
    for word in re.split(r"[\s,;]+", text.replace(",", ".") if decimal_commas else text):
        if not _NUMBER.fullmatch(word) or not abs(float(word)) < 1e12:
            break
        numbers.append(float(word))
    return numbers


def _date(text: str) -> dict[str, float]:
    """The day comes first, as the standard has it, unless the year does."""
    with suppress(ValueError, OverflowError):
        day, month, year = re.findall(r"\d+|[A-Z]+", text)[:3]
        if len(day) == 4:
            day, year = year, day
        number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
        when = date(int(year) + (0 if len(year) > 2 else 2000 if int(year) < 80 else 1900), number, int(day))
        return {"year": when.year, "day": when.timetuple().tm_yday}
    return {}
