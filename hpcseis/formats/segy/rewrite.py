"""The input's own headers for big-endian IEEE output, changed only where they would now be untrue."""

import struct
from collections.abc import Iterable
from itertools import pairwise

import numpy as np
from segyio import BinField, binfield

from hpcseis.formats.input.reading import Reading
from hpcseis.formats.recorders.headers import LOADING
from hpcseis.formats.recorders.layout import NAMES, RecorderLayout
from hpcseis.formats.segy import segy_out
from hpcseis.formats.segy.layout import Layout, opened
from hpcseis.formats.segy.probe import EXT_INTERVAL, EXTRA_HEADERS
from hpcseis.formats.segy.sample_formats import IEEE
from hpcseis.formats.segy.words import (
    COORDINATES,
    INTERVAL,
    SAMPLES,
    SCALARS,
    STANDARD,
    Word,
    Words,
    put,
    scaled,
    swap_order,
)
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.traces import State, midpoints

_TIMES = ("uphole", "source_static", "receiver_static")
_HEIGHTS = {
    "source_elevation": "source_z",
    "receiver_elevation": "receiver_z",
    "source_depth": "source_depth",
}
_UNITS = {None: b"\0\0", "m": b"\0\1", "ft": b"\0\2"}  # the measurement system, at byte 3255
_ALL = slice(None)


def file_header(layout: Layout, axis: TimeAxis, units: str | None) -> bytes:
    """Those of this file, with its extended text headers; new ones for SU and for recorders' files."""
    if layout.container != "segy":
        lines = [f"Traces of {layout.path.name}"]
        if isinstance(layout, RecorderLayout):
            lines = [f"Descaled {NAMES[layout.container]} traces, starting with {layout.path.name}", LOADING]
        made = segy_out.file_header(axis, units or "m", lines, ensemble_traces=0)
        return made[:3254] + _UNITS[units] + made[3256:]
    with opened(layout.path) as descriptor, open(descriptor, "rb", closefd=False) as file:
        file.seek(layout.label_bytes)
        head = bytearray(file.read(3600 + 3200 * layout.text_headers))

    def store(byte: int, form: str, value: float) -> None:
        struct.pack_into(f">{form}", head, byte - 1, value)

    if layout.order == "<":
        starts = sorted(byte - 1 for byte in binfield.keys.values() if byte <= BinField.ExtTraces)
        for first, last in pairwise(starts):
            head[first:last] = head[first:last][::-1]
    microseconds = round(axis.interval * 1e6, 6)
    extended = axis.samples > 65535 or microseconds > 65535 or microseconds % 1 != 0
    # Later revisions gave meaning to bytes that may hold leftovers, and segyio reads some of them.
    head[BinField.ExtTraces - 1 : 3300] = bytes(3301 - BinField.ExtTraces)
    if extended or layout.revision == 2:
        head[EXTRA_HEADERS - 1 : 3532] = bytes(3533 - EXTRA_HEADERS)
        store(BinField.ExtSamples, "I", axis.samples)
        store(EXT_INTERVAL, "d", microseconds)
        store(3297, "I", 0x01020304)  # shows the byte order
    store(BinField.SEGYRevision, "H", 0x200 if extended or layout.revision == 2 else 0x100)
    store(BinField.Interval, "H", round(microseconds) if microseconds <= 65535 else 0)
    store(BinField.Samples, "H", axis.samples if axis.samples <= 65535 else 0)
    store(BinField.Format, "H", IEEE)
    store(BinField.TraceFlag, "H", 1)
    store(BinField.ExtendedHeaders, "H", layout.text_headers)
    if units:
        head[3254:3256] = _UNITS[units]
    return bytes(head)


def trace_headers(
    layout: Layout,
    words: Words,
    used: np.ndarray,
    reading: Reading,
    largest: float,
    axis: TimeAxis | None = None,
) -> np.ndarray:
    """uint8[trace, 240]. `used` is their HEADER, and `largest` the survey's largest coordinate.

    `axis` is that of traces which a step has taken off the input's.
    """
    options, su = reading.options, layout.container == "su"
    moved = {name: word for name, word in words.places.items() if word != STANDARD[name]}
    raw = words.raw[:, swap_order(su, (*moved.values(),)) if layout.order == "<" else slice(240)].copy()
    written = Words(raw, ">", STANDARD)
    if isinstance(layout, RecorderLayout):
        for sequence in (Word(1), Word(5)):
            put(raw, sequence, used["index"] + 1, _ALL)
    for name, word in moved.items():
        if word.byte and STANDARD[name].byte and name not in COORDINATES:
            put(raw, STANDARD[name], words[name], _ALL)
    if "time_scalar" in moved and not moved["time_scalar"].byte:  # a leftover there would now scale the times
        scalars = written.at(STANDARD["time_scalar"])
        put(raw, STANDARD["time_scalar"], 0, np.isin(scalars, SCALARS) & (scalars != 1))
    microseconds = round(1e6 * (layout.interval or 0))
    if options.interval or layout.stated[1] not in (0, microseconds):
        put(raw, INTERVAL, microseconds if microseconds <= 65535 else 0, _ALL)
    if reading.has_coordinates:
        _put_geometry(
            raw, words, used, reading, largest, any(n in moved for n in (*COORDINATES, "coordinate_scalar"))
        )
        if not su:
            _keep_midpoints_true(raw, words, used, moved.values())
    if axis is not None:
        for word, value in ((SAMPLES, axis.samples), (INTERVAL, round(1e6 * axis.interval))):
            put(raw, word, value if value <= 65535 else 0, _ALL)
        _put_delay(raw, axis.start)
    elif options.delay is not None:
        _put_delay(raw, options.delay)
    return raw


def _put_geometry(
    raw: np.ndarray, words: Words, used: np.ndarray, reading: Reading, largest: float, moved: bool
) -> None:
    coordinates = reading.coordinates
    moved = moved or bool(coordinates.floats)
    if not (
        reading.tables or moved or coordinates.scales or coordinates.angle or reading.options.coordinate_units
    ):
        return
    ends = [used[name] for name in ("sx", "sy", "gx", "gy")]
    if reading.tables:
        rows = ~reading.tables.place(words)["unplaced"]
    else:
        rows = np.any([words[name] != 0 for name in COORDINATES], 0) | (used["state"] == State.LIVE)
    scalars = coordinates.scalars(words)
    if reading.tables or moved or coordinates.angle or (scalars % 1).any() or (abs(scalars) > 32767).any():
        scalar = next((-n for n in (1000, 100, 10) if n * largest < 2e9), 1)
        for name, values in zip(COORDINATES, ends, strict=True):
            put(raw, STANDARD[name], values * abs(scalar), rows)
        put(raw, STANDARD["coordinate_scalar"], scalar, rows)
    else:
        put(raw, STANDARD["coordinate_scalar"], scalars, _ALL)
    written = Words(raw, ">", STANDARD)
    put(raw, STANDARD["coordinate_units"], 1, rows & (written["coordinate_units"] > 1))
    put(
        raw,
        STANDARD["offset"],
        used["offset"],
        rows & (abs(abs(written["offset"]) - abs(used["offset"])) > 1),
    )
    if reading.tables:
        for datum in map(Word, range(53, 69, 4)):  # datums and water depths share the scalar
            put(raw, datum, 100 * scaled(written.at(datum), written["elevation_scalar"]), rows)
        put(raw, STANDARD["elevation_scalar"], -100, rows)
        for word, name in _HEIGHTS.items():
            put(raw, STANDARD[word], 100 * used[name], rows)
        for name in _TIMES:
            put(raw, STANDARD[name], 1000 * used[name] / _time_unit(raw), rows)


def _keep_midpoints_true(raw: np.ndarray, words: Words, used: np.ndarray, moved: Iterable[Word]) -> None:
    """The CDP's position shares the coordinate scalar, so a new scalar would misplace it."""
    if any(word.columns.start < 188 and word.columns.stop > 180 for word in moved):
        return  # those bytes hold something else
    written = Words(raw, ">", STANDARD)
    scalars, places = written["coordinate_scalar"], (Word(181), Word(185))
    rows = (scalars != words["coordinate_scalar"]) & np.any([written.at(place) != 0 for place in places], 0)
    for place, values in zip(places, midpoints(used).T, strict=True):
        put(raw, place, values / scaled(np.ones(len(raw)), scalars), rows)


def _time_unit(raw: np.ndarray) -> np.ndarray:
    """Milliseconds in one count of a time word."""
    scalars = Words(raw, ">", STANDARD)["time_scalar"]
    return scaled(np.ones(len(raw)), np.where(np.isin(scalars, SCALARS), scalars, 1))


def _put_delay(raw: np.ndarray, delay: float) -> None:
    """Change the time scalar, and the words under it, only where it cannot express this delay."""
    unit = _time_unit(raw)
    counts = 1000 * delay / unit
    unfit = (abs(counts - np.rint(counts)) > 1e-6) | (abs(counts) > 32767)
    if unfit.any():
        possible = [n for n in (1, 10, 100, 1000) if abs(1000 * delay * n) <= 32767]
        divisor = next((n for n in possible if round(1000 * delay * n, 6) % 1 == 0), possible[-1])
        times = raw[:, 94:114].view(">i2")  # bytes 95 to 114
        times[unfit] = np.rint(times[unfit] * unit[unfit, None] * divisor).clip(-32768, 32767)
        put(raw, STANDARD["time_scalar"], -divisor if divisor > 1 else 1, unfit)
    put(raw, STANDARD["delay"], 1000 * delay / _time_unit(raw), _ALL)
