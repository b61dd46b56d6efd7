"""What a recorder says of each trace, and the SEG-Y trace header that says the same.

The rest of the program reads such a header like any other. After its 240 standard bytes come the values
that those would round, as doubles.
"""

import numpy as np

from hpcseis.formats.segy.words import ABSENT, COORDINATES, STANDARD, Word

# Trace identification codes of SEG-Y.
OTHER, SEISMIC, DEAD, TIME_BREAK, UPHOLE, SWEEP, TIMING, WATER_BREAK = -1, 1, 2, 4, 5, 6, 7, 8
PRESSURE, VERTICAL, CROSSLINE, INLINE = 11, 12, 13, 14

_COPIED = {
    **{name: STANDARD[name] for name in ("record", "channel", "shot_point", "trace_code")},
    "stack": Word(31, "int16"),
    "gain": Word(121, "int16"),
    "correlated": Word(125, "int16"),  # 1 for no and 2 for yes
    "sweep_length": Word(131, "uint16"),  # ms
    "alias_filter": Word(141, "int16"),
    "alias_slope": Word(143, "int16"),
    "notch_filter": Word(145, "int16"),
    "low_cut": Word(149, "int16"),
    "high_cut": Word(151, "int16"),
    "low_cut_slope": Word(153, "int16"),
    "high_cut_slope": Word(155, "int16"),
    **{
        name: Word(157 + 2 * i, "int16") for i, name in enumerate(("year", "day", "hour", "minute", "second"))
    },
    # The standard has no words for these three.
    "source_line": Word(221),
    "receiver_line": Word(233),
    "receiver_point": Word(237),
}
LOADING = "SOURCE POINT AT BYTE 17 AND LINE AT 221, RECEIVER LINE AT 233 AND POINT AT 237"
_HEIGHTS = ("source_elevation", "receiver_elevation")
_STATIONS = ("source_line", "shot_point", "source_index", "receiver_line", "receiver_point", "receiver_index")
_EXACT = (*COORDINATES, *_STATIONS, "no_position")

NAMES = (*_COPIED, *COORDINATES, *_HEIGHTS, "source_index", "receiver_index", "delay", "uphole")
FIELDS = np.dtype([(name, "f8") for name in NAMES])
"""Times are in seconds. A coordinate that is not given is NaN, and any other such value is 0."""

HEADER_BYTES = 240 + 8 * len(_EXACT)
PLACES = STANDARD | {name: Word(241 + 8 * i, "float64") for i, name in enumerate(_EXACT)}
PLACES["coordinate_scalar"] = ABSENT

_DERIVED = (*COORDINATES, *_HEIGHTS, "offset", "delay", "uphole", "coordinate_units")
_WORDS = {
    **_COPIED,
    **{name: STANDARD[name] for name in (*_DERIVED, "coordinate_scalar", "elevation_scalar", "time_scalar")},
    "samples": Word(115, "uint16"),
    "interval": Word(117, "uint16"),
}
_HEADER = np.dtype(
    {
        "names": [*_WORDS, "exact"],
        "formats": [*(np.dtype(w.type).newbyteorder(">") for w in _WORDS.values()), (">f8", len(_EXACT))],
        "offsets": [*(word.byte - 1 for word in _WORDS.values()), 240],
    }
)
_LARGEST = np.array([[np.iinfo(word.type).max] for word in _WORDS.values()])
_DIVISORS = np.array([1.0, 10, 100, 1000])


def blank(count: int) -> np.ndarray:
    """FIELDS of traces of which nothing is known."""
    fields = np.zeros(count, FIELDS)
    for name in COORDINATES:
        fields[name] = np.nan
    return fields


def segy_headers(fields: np.ndarray, stated: tuple[int, int]) -> np.ndarray:
    """Big-endian headers uint8[trace, HEADER_BYTES]. `stated` is the sample count and the microseconds."""
    table = fields.view(float).reshape(len(fields), len(NAMES)).T
    with np.errstate(invalid="ignore"):
        words = dict(zip(NAMES, np.where(abs(table) < 1e12, table, np.nan), strict=True))
    ends = np.array([words[name] for name in COORDINATES])
    given = ~np.isnan(ends)
    ends, located = np.where(given, ends, 0), given.all(0)
    exact = [*(ends * located), *(words[name] for name in _STATIONS), ~located]

    words["offset"] = np.hypot(*(ends[2:] - ends[:2])) * located
    per_unit = np.where(abs(ends).max(0) < 2e6, 1000, 100)
    words |= dict(zip(COORDINATES, ends * per_unit, strict=True))
    words |= {name: 1000 * words[name] for name in _HEIGHTS}
    # Many readers ignore the time scalar, so it is used only where whole milliseconds will not do.
    counts = 1000 * _DIVISORS[:, None] * words["delay"]
    too_fine = 10 * np.maximum(abs(counts), 1000 * _DIVISORS[:, None] * abs(words["uphole"])) > 32767
    enough = (abs(counts - np.rint(counts)) < 1e-6) | too_fine
    enough[-1] = True
    per_ms = _DIVISORS[enough.argmax(0)]
    words |= {name: 1000 * per_ms * words[name] for name in ("delay", "uphole")}
    words |= {"coordinate_scalar": -per_unit, "time_scalar": np.where(per_ms > 1, -per_ms, 1)}
    same = {"elevation_scalar": -1000, "coordinate_units": 1, "samples": stated[0], "interval": stated[1]}

    values = np.empty((len(_WORDS), len(fields)))
    for row, name in enumerate(_WORDS):
        values[row] = same[name] if name in same else words[name]
    headers = np.zeros(len(fields), _HEADER)
    for name, column in zip(_WORDS, np.rint(np.where(abs(values) <= _LARGEST, values, 0)), strict=True):
        headers[name] = column
    headers["exact"] = np.transpose(exact)
    return headers.view(np.uint8).reshape(len(fields), HEADER_BYTES)
