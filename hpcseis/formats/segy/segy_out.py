"""New SEG-Y files: images, image gathers and modelled shots.

Every record has the same length and depends on nothing but its own trace, so ranks encode their parts
separately and write them at `HEADER_BYTES + position * record_bytes(axis)`. Files are revision 1, big-endian,
with IEEE samples. An axis that the 16-bit words cannot state goes in the extended words of revision 2.
"""

import textwrap
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hpcseis import __version__
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.canvas import Canvas
from hpcseis.survey.traces import State, Traces, midpoints

FORMAT_VERSION = 1
HEADER_BYTES = 3600
DEPTH_MARK = "VERTICAL AXIS: DEPTH"

_TRACE_WORDS = {  # first byte, counted from 1 as in the standard, and type
    "line_sequence": (1, ">i4"),
    "file_sequence": (5, ">i4"),
    "record": (9, ">i4"),
    "channel": (13, ">i4"),
    "source_point": (17, ">i4"),
    "cdp": (21, ">i4"),
    "cdp_trace": (25, ">i4"),
    "identity": (29, ">i2"),
    "offset": (37, ">i4"),
    "receiver_z": (41, ">i4"),
    "source_z": (45, ">i4"),
    "source_depth": (49, ">i4"),
    "datums": (53, "(2,)>i4"),
    "elevation_scalar": (69, ">i2"),
    "scalar": (71, ">i2"),
    "source": (73, "(2,)>i4"),
    "receiver": (81, "(2,)>i4"),
    "coordinate_units": (89, ">i2"),
    "uphole": (95, ">i2"),
    "source_static": (99, ">i2"),
    "receiver_static": (101, ">i2"),
    "delay": (109, ">i2"),
    "samples": (115, ">u2"),
    "interval": (117, ">u2"),
    "centre": (181, "(2,)>i4"),
    "inline": (189, ">i4"),
    "crossline": (193, ">i4"),
    "shot_point": (197, ">i4"),
    "shot_point_scalar": (201, ">i2"),
    "time_scalar": (215, ">i2"),
    "azimuth": (233, ">i4"),
}
_BINARY_WORDS = {
    "ensemble_traces": (3213, ">u2"),
    "interval": (3217, ">u2"),
    "samples": (3221, ">u2"),
    "format": (3225, ">i2"),
    "fold": (3227, ">u2"),
    "sorting": (3229, ">i2"),
    "units": (3255, ">i2"),
    "extended_samples": (3269, ">i4"),
    "extended_interval": (3273, ">f8"),
    "byte_order": (3297, ">i4"),
    "revision": (3501, "u1"),
    "fixed_length": (3503, ">i2"),
}
_SHORT, _WORD, _LONG = 2**15 - 1, 2**16 - 1, 2**31 - 1
_CARD_WIDTH, _FREE_CARDS = 76, 38
# These five characters differ between EBCDIC code pages.
_PORTABLE = str.maketrans("[]!^|", "()...")


@dataclass(frozen=True)
class Ties:
    """What an interpreter needs to tie an image to wells and maps."""

    datum: float | None = None  # the elevation of time or depth zero
    shot_points: tuple[float, float] = (1.0, 1.0)  # of a line: at the first bin, and the step for each bin

    @classmethod
    def of(cls, canvas: Canvas, datum: float | None, headers: np.ndarray, numbers: np.ndarray) -> "Ties":
        """With the shot point `numbers` of some traces, if they rise or fall evenly along the line."""
        along = canvas.to_local(np.c_[headers["sx"], headers["sy"]])[:, 0] / canvas.spacing[0]
        if len(along) < 2 or not np.ptp(numbers) or np.ptp(along) < 1:
            return cls(datum)
        step, first = np.polyfit(along, numbers, 1)
        even = np.median(abs(first + step * along - numbers)) <= max(abs(step), 0.01 * np.ptp(numbers))
        fits = abs(first) + abs(step) * canvas.shape[0] < _LONG
        return cls(datum, (round(float(first), 6), round(float(step), 9))) if even and fits else cls(datum)


def doubts(axis: TimeAxis, depth: bool = False, units: str = "") -> list[str]:
    """Warnings about an axis that many other programs will misread."""
    interval, found = _interval(axis, depth), []
    step = f"{axis.interval:g} {units if depth else 's'}"
    if interval > _SHORT or interval != round(interval):
        largest = f"32 {units}" if depth else "0.032 s, in whole microseconds"
        found.append(
            f"the sample interval of {step} does not fit SEG-Y's 16-bit word, so many programs will misread "
            f"it. Give them the interval yourself, or choose one of at most {largest}"
        )
    if axis.samples > _SHORT:
        found.append(
            f"{axis.samples:,} samples a trace are more than many programs read from SEG-Y, {_SHORT:,}"
        )
    return found


def record_bytes(axis: TimeAxis) -> int:
    return 240 + 4 * axis.samples


def file_header(
    axis: TimeAxis,
    units: str,
    text_lines: Iterable[str] = (),
    *,
    canvas: Canvas | None = None,
    depth: bool = False,
    ensemble_traces: int = 1,
    vector: bool = False,
    ties: Ties | None = None,
) -> bytes:
    """The text and binary headers of an image on `canvas`, or of shot records if there is none.

    `ensemble_traces` counts the traces of each bin or shot. With `depth` the axis is in `units`, and the
    interval word holds thousandths of them. The traces of `vector` gathers have azimuths too.
    """
    interval = _interval(axis, depth)
    header = np.zeros((), _layout(_BINARY_WORDS, HEADER_BYTES))
    header["interval"], header["samples"] = _word(round(interval)), _word(axis.samples)
    header["ensemble_traces"] = _word(ensemble_traces)
    header["fold"] = 0 if canvas is None else _word(ensemble_traces)
    header["format"], header["fixed_length"], header["revision"] = 5, 1, 1
    header["sorting"] = 1 if canvas is None else 2 if ensemble_traces > 1 else 4  # as recorded, CDP, stacked
    header["units"] = 2 if units == "ft" else 1
    extended = max(axis.samples, interval) > _SHORT or interval != round(interval)
    if extended:
        header["revision"], header["byte_order"] = 2, 0x01020304
        header["extended_samples"], header["extended_interval"] = axis.samples, interval

    unit = units.upper() if depth else "S"
    cards = [
        f"HPCSEIS {'SHOTS' if canvas is None else 'IMAGE'} FORMAT {FORMAT_VERSION}, BY HPCSEIS {__version__}",
        DEPTH_MARK + f", INTERVAL WORD IN 0.001 {unit}" if depth else "VERTICAL AXIS: TIME",
        f"{axis.samples} SAMPLES, EVERY {axis.interval:.9g} {unit} FROM {axis.start:.9g} {unit}",
        f"DISTANCES IN {'FEET' if units == 'ft' else 'METRES'}, COORDINATE SCALAR AT BYTE 71",
    ]
    if canvas is not None:
        cards += [
            "INLINE AT BYTE 189, CROSSLINE AT 193, BIN CENTRE X AT 181 AND Y AT 185",
            f"{canvas.shape[1]} INLINES, {canvas.spacing[1]:g} APART, OF {canvas.shape[0]} CROSSLINES, "
            f"{canvas.spacing[0]:g} APART",
            f"FIRST BIN AT X {canvas.origin[0]:.3f} Y {canvas.origin[1]:.3f}",
            f"INLINES RUN {canvas.azimuth:g} DEGREES CLOCKWISE FROM NORTH",
        ]
        if ensemble_traces > 1:
            cards.append(f"{ensemble_traces} TRACES A BIN: OFFSET AT BYTE 37, AZIMUTH (0.01 DEGREE) AT 233")
        if vector:
            cards += [
                "OFFSET-VECTOR TILES. OFFSETS REPEAT WITHIN A BIN, SO LOAD BY INLINE,",
                "CROSSLINE AND THE TILE NUMBER AT BYTE 25. IN SEGYIO: IGNORE_GEOMETRY",
            ]
        if canvas.shape[1] == 1:
            cards.append("2D LINE: CDP AT BYTE 21, SHOT POINT AT 197 (SCALAR AT 201) AND ROUNDED AT 17")
        if ties and ties.datum is not None:
            cards.append(f"DATUM {ties.datum:.9g} {units.upper()}, AT BYTES 53 AND 57 (SCALAR AT 69)")
        elif ties:
            cards.append("NO DATUM WAS APPLIED HERE: ZERO IS THAT OF THE RECORDS")
    ending = ["SEG-Y_REV2.0" if extended else "SEG Y REV1", "END TEXTUAL HEADER"]
    return _text([*cards, "", *text_lines], ending) + header.tobytes()[3200:]


def image_records(
    canvas: Canvas,
    axis: TimeAxis,
    bins: ArrayLike,
    samples: np.ndarray,
    offsets: ArrayLike | None = None,
    azimuths: ArrayLike | None = None,
    depth: bool = False,
    ties: Ties | None = None,
) -> np.ndarray:
    """Records [trace, byte] of an image [bin, sample] or of image gathers [bin, class, sample].

    `offsets` and `azimuths` (degrees) hold one value for each class, or for each trace. Source and receiver
    are placed about the bin's centre to match them, for programs that work both out from coordinates.
    """
    classes = samples.shape[1] if samples.ndim == 3 else 1
    bins = np.repeat(np.asarray(bins, np.int64), classes)
    member = np.arange(len(bins)) % classes
    offset = np.broadcast_to(0.0 if offsets is None else offsets, samples.shape[:-1]).ravel()
    azimuth = np.broadcast_to(canvas.azimuth if azimuths is None else azimuths, samples.shape[:-1]).ravel()
    half = offset[:, None] / 2 * np.c_[np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))]

    # The scalar follows from the canvas alone, so that it is the same in every part of the file. The margin
    # leaves room for the sources and receivers of gathers.
    scalar, factor = _scalar(abs(canvas.corner_centres).max() + 1e5, _LONG)
    centres = canvas.centres(bins)
    records = _records(axis, samples.reshape(len(bins), axis.samples), bins * classes + member, depth)
    records["cdp"], records["cdp_trace"] = bins + 1, member + 1
    records["inline"], records["crossline"] = bins // canvas.shape[0] + 1, bins % canvas.shape[0] + 1
    records["scalar"], records["centre"] = scalar, np.rint(centres * factor)
    records["source"] = np.rint((centres - half) * factor)
    records["receiver"] = np.rint((centres + half) * factor)
    records["offset"] = np.rint(offset)
    ties = ties or Ties()
    if ties.datum is not None:
        records["elevation_scalar"], factor = _scalar(abs(ties.datum), _LONG)
        records["datums"] = round(ties.datum * factor)
    if canvas.shape[1] == 1:
        first, step = ties.shot_points
        points = first + step * bins
        whole = first % 1 == step % 1 == 0 or abs(first) + abs(step) * canvas.bins > _LONG / 100
        records["shot_point_scalar"] = 1 if whole else -100
        records["source_point"], records["shot_point"] = (
            np.rint(points),
            np.rint(points * (1 if whole else 100)),
        )
    if azimuths is not None:
        records["azimuth"] = np.rint(azimuth * 100) % 36000
    return records.view(np.uint8).reshape(len(bins), record_bytes(axis))


def shot_records(traces: Traces, largest_coordinate: float | None = None) -> np.ndarray:
    """Records [trace, byte] of prestack traces.

    Give the survey's `largest_coordinate`, without sign, for one coordinate scalar throughout a file that is
    encoded in parts.
    """
    headers = traces.headers
    ends = np.stack([headers[name] for name in ("sx", "sy", "gx", "gy")], axis=-1)
    scalar, factor = _scalar(max(abs(ends).max(initial=0), largest_coordinate or 0), _LONG)
    records = _records(traces.axis, traces.samples, headers["index"], False)
    records["record"], records["channel"] = headers["record"], headers["channel"]
    records["source_point"] = headers["source"] + 1
    records["identity"] = np.select([traces.is_live, headers["state"] == State.AUXILIARY], [1, -1], 2)
    records["offset"] = np.rint(headers["offset"])
    records["scalar"], records["centre"] = scalar, np.rint(midpoints(headers) * factor)
    records["source"], records["receiver"] = np.rint(ends[:, :2] * factor), np.rint(ends[:, 2:] * factor)
    records["elevation_scalar"] = -1000
    for name in ("source_z", "receiver_z", "source_depth"):
        records[name] = np.rint(headers[name].astype(float) * 1000)

    times = {name: headers[name] * 1e3 for name in ("uphole", "source_static", "receiver_static")}
    times["delay"] = np.array([traces.axis.start * 1e3])
    every = np.concatenate(list(times.values()))
    # Many readers ignore the time scalar, so it is used only where whole milliseconds will not do.
    whole = abs(every).max() <= _SHORT and np.allclose(every, np.rint(every), rtol=0, atol=1e-3)
    records["time_scalar"], factor = (1, 1.0) if whole else _scalar(abs(every).max(), _SHORT)
    for name, milliseconds in times.items():
        records[name] = np.rint(milliseconds * factor)
    return records.view(np.uint8).reshape(len(headers), record_bytes(traces.axis))


def _records(axis: TimeAxis, samples: np.ndarray, positions: np.ndarray, depth: bool) -> np.ndarray:
    words = {**_TRACE_WORDS, "data": (241, f"({axis.samples},)>f4")}
    records = np.zeros(len(samples), _layout(words, record_bytes(axis)))
    records["line_sequence"] = records["file_sequence"] = positions % _LONG + 1
    records["identity"] = records["coordinate_units"] = records["elevation_scalar"] = 1
    records["samples"], records["interval"] = _word(axis.samples), _word(round(_interval(axis, depth)))
    records["data"] = samples
    return records


def _layout(words: dict[str, tuple[int, str]], size: int) -> np.dtype:
    offsets, formats = [byte - 1 for byte, _ in words.values()], [kind for _, kind in words.values()]
    return np.dtype({"names": list(words), "offsets": offsets, "formats": formats, "itemsize": size})


def _interval(axis: TimeAxis, depth: bool) -> float:
    return round(axis.interval * (1e3 if depth else 1e6), 6)


def _word(value: int) -> int:
    """Zero, which means "not given", rather than a value that has wrapped round."""
    return value if value <= _WORD else 0


def _scalar(largest: float, limit: int) -> tuple[int, float]:
    """The finest SEG-Y scalar, down to thousandths, that keeps `largest` within `limit`; and its factor."""
    for power in range(3, -5, -1):
        if largest * 10.0**power <= limit:
            return (-(10**power) if power > 0 else 10**-power), 10.0**power
    raise OverflowError(f"{largest:g} does not fit a SEG-Y header word")


def _text(lines: list[str], ending: list[str]) -> bytes:
    """Forty numbered cards of 80 EBCDIC characters, whatever the lines hold."""
    cards: list[str] = []
    for line in lines:
        letters = unicodedata.normalize("NFKD", " ".join(line[: _CARD_WIDTH * _FREE_CARDS].split()))
        plain = "".join(c if " " <= c <= "~" else "?" for c in letters if not unicodedata.combining(c))
        cards += textwrap.wrap(plain.translate(_PORTABLE), _CARD_WIDTH) or [""]
    if len(cards) > _FREE_CARDS:
        cards[_FREE_CARDS - 1 :] = ["..."]
    cards += [""] * (_FREE_CARDS - len(cards)) + ending
    return "".join(f"C{n:2d} {card:{_CARD_WIDTH}}" for n, card in enumerate(cards, 1)).encode("cp037")
