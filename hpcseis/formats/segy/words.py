"""Trace header words: where the standard puts them, and reading them from any place."""

from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np
from segyio import TraceField as Field
from segyio import tracefield

from hpcseis.formats.segy.sample_formats import CODES, FORMATS, decode


class Word(NamedTuple):
    byte: int  # counted from 1; 0 for a word that the file does not have
    type: str = "int32"

    @property
    def columns(self) -> slice:
        return slice(self.byte - 1, self.byte - 1 + FORMATS[CODES[self.type]].size)


ABSENT = Word(0)
STANDARD = {
    "record": Word(Field.FieldRecord),
    "channel": Word(Field.TraceNumber),
    "shot_point": Word(Field.EnergySourcePoint),
    "cdp": Word(Field.CDP),
    "trace_code": Word(Field.TraceIdentificationCode, "int16"),
    "offset": Word(Field.offset),
    "receiver_elevation": Word(Field.ReceiverGroupElevation),
    "source_elevation": Word(Field.SourceSurfaceElevation),
    "source_depth": Word(Field.SourceDepth),
    "elevation_scalar": Word(Field.ElevationScalar, "int16"),
    "coordinate_scalar": Word(Field.SourceGroupScalar, "int16"),
    "source_x": Word(Field.SourceX),
    "source_y": Word(Field.SourceY),
    "receiver_x": Word(Field.GroupX),
    "receiver_y": Word(Field.GroupY),
    "coordinate_units": Word(Field.CoordinateUnits, "int16"),
    "uphole": Word(Field.SourceUpholeTime, "int16"),
    "source_static": Word(Field.SourceStaticCorrection, "int16"),
    "receiver_static": Word(Field.GroupStaticCorrection, "int16"),
    "total_static": Word(Field.TotalStaticApplied, "int16"),
    "gain": Word(Field.InstrumentGainConstant, "int16"),
    "weighting": Word(Field.TraceWeightingFactor, "int16"),
    "delay": Word(Field.DelayRecordingTime, "int16"),
    "inline": Word(Field.INLINE_3D),
    "crossline": Word(Field.CROSSLINE_3D),
    "time_scalar": Word(Field.ScalarTraceHeader, "int16"),
    "receiver_line": ABSENT,
    # With `shot_point` and `receiver_line`, these name a trace's two stations in SPS files or station tables.
    "receiver_point": ABSENT,
    "receiver_index": ABSENT,
    "source_line": ABSENT,
    "source_index": ABSENT,
    "no_position": ABSENT,  # not 0 where the coordinate words are empty
}
SAMPLES = Word(Field.TRACE_SAMPLE_COUNT, "uint16")
INTERVAL = Word(Field.TRACE_SAMPLE_INTERVAL, "uint16")
COORDINATES = ("source_x", "source_y", "receiver_x", "receiver_y")

# Seismic Unix uses the last 60 bytes for its own ends.
SU = STANDARD | dict.fromkeys(("inline", "crossline", "time_scalar"), ABSENT)
# Revision 2 may repeat the coordinates, unscaled and in double precision, in a second trace header.
EXTENDED = STANDARD | {name: Word(337 + 8 * i, "float64") for i, name in enumerate(COORDINATES)}
EXTENDED["coordinate_scalar"] = ABSENT

# Every word of some traces, once it has left the file.
TABLE = np.dtype([(name, "f8") for name in STANDARD])

SCALARS = (-10000, -1000, -100, -10, 1, 10, 100, 1000, 10000)  # those that the standard allows


class Words:
    """Headers uint8[trace, byte] of one file. `words[name]` is that word of each trace, as float64."""

    def __init__(self, raw: np.ndarray, order: str, places: Mapping[str, Word]) -> None:
        self.raw, self.order, self.places = raw, order, places
        self._read: dict[str, np.ndarray] = {}

    def __len__(self) -> int:
        return len(self.raw)

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._read:
            self._read[name] = self.at(self.places[name])
        return self._read[name]

    def at(self, word: Word) -> np.ndarray:
        if not word.byte:
            return np.zeros(len(self))
        with np.errstate(invalid="ignore"):
            values = decode(self.raw[:, word.columns], CODES[word.type], self.order)[:, 0].astype(float)
        if "int" not in word.type:
            values[~(abs(values) < 1e15)] = 0
        return values

    def table(self, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        chosen = Words(self.raw[rows], self.order, self.places)
        table = np.empty(len(chosen), TABLE)
        for name in STANDARD:
            table[name] = chosen[name]
        return table


def put(raw: np.ndarray, word: Word, values: np.ndarray | float, rows: np.ndarray | slice) -> None:
    """Set an integer word in some rows of big-endian headers, from a value for every row."""
    kind = np.dtype(word.type).newbyteorder(">")
    whole = np.clip(np.rint(values), np.iinfo(kind).min, np.iinfo(kind).max)
    raw[:, word.columns].view(kind)[rows, 0] = np.broadcast_to(whole, len(raw))[rows]


def scaled(values: np.ndarray, scalars: np.ndarray) -> np.ndarray:
    """Apply SEG-Y scalars: a positive one multiplies, a negative one divides, and 0 means 1."""
    if len(scalars) and (scalars == scalars[0]).all():
        return values / -scalars[0] if scalars[0] < 0 else values * (scalars[0] or 1)
    return values * np.maximum(scalars, 1) / np.maximum(-scalars, 1)


def seconds(words: Words | np.ndarray, name: str) -> np.ndarray:
    """A time word. Old files hold leftovers in the time scalar, so only a power of ten counts."""
    values = words[name]
    if not (values != 0).any():
        return values
    scalars = words["time_scalar"]
    return scaled(values, np.where(np.isin(scalars, SCALARS), scalars, 1)) / 1000


@cache
def swap_order(su: bool, custom: tuple[Word, ...]) -> np.ndarray:
    """The permutation that turns a little-endian trace header into a big-endian one."""
    starts = sorted(byte - 1 for byte in tracefield.keys.values())
    if su:
        starts = [start for start in starts if start < 180] + [*range(180, 208, 4), *range(208, 240, 2)]
    spans = [slice(*pair) for pair in zip(starts, [*starts[1:], 240], strict=True)]
    if not su:
        spans = [span for span in spans if span.start < 232]  # the last eight bytes are a name
    own = [word.columns for word in custom if word.byte and word.columns.stop <= 240]
    spans = [span for span in spans if not any(span.start < o.stop and o.start < span.stop for o in own)]
    order = np.arange(240)
    for span in spans + own:
        order[span] = np.arange(span.start, span.stop)[::-1]
    return order
