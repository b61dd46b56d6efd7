"""SEG-2 files: a table of pointers, then for each trace a block of strings and a block of samples.

The strings are read once. A file keeps one row of what its traces have in common, and a column for each value
that varies. Files share the columns that they have alike, such as those of a fixed spread.
"""

import os
import struct
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import groupby
from pathlib import Path
from typing import NoReturn

import numpy as np

from hpcseis.errors import InputError
from hpcseis.formats.input.options import InputOptions
from hpcseis.formats.limits import MAX_DELAY, MAX_SAMPLES, MAX_SEG2_STRINGS
from hpcseis.formats.problems import Problem
from hpcseis.formats.recorders import headers
from hpcseis.formats.recorders.layout import MAX_RATIO, RecorderLayout, is_seismic, stated
from hpcseis.formats.recorders.packed import twenty_bit
from hpcseis.formats.recorders.seg2_strings import AT, UNITS, UNREADABLE, UNSET, Strings
from hpcseis.formats.segy.words import COORDINATES

_ORDERS = {b"\x55\x3a": "<", b"\x3a\x55": ">"}
_TRACE_MARK = 0x4422
_FORMATS = {1: ("int16", 2), 2: ("int32", 4), 3: ("float20", 2.5), 4: ("float32", 4), 5: ("float64", 8)}
_LENGTHS = [AT[name] for name in (*COORDINATES, "source_elevation", "receiver_elevation")]
_BLOCK = [AT[name] for name in ("format", "samples", "interval")]
_COPY_AGAIN = "copy the file again, or take it out of input.files"


def is_seg2(start: bytes) -> bool:
    return start[:2] in _ORDERS


@dataclass(frozen=True, eq=False, kw_only=True)
class Seg2Layout(RecorderLayout):
    first: np.ndarray  # the first trace's row, whose columns `AT` names
    varying: dict[int, np.ndarray]  # by column

    def rows(self, traces: np.ndarray) -> np.ndarray:
        rows = self.first[None].repeat(len(traces), 0)
        for column, values in self.varying.items():
            rows[:, column] = values[traces]
        return rows

    def column(self, name: str) -> np.ndarray:
        """A value for each trace, or a single one for all."""
        return self.varying.get(AT[name], self.first[AT[name] : AT[name] + 1])

    def with_column(self, name: str, values: np.ndarray, note: Problem | None = None) -> "Seg2Layout":
        first, varying = self.first.copy(), {at: old for at, old in self.varying.items() if at != AT[name]}
        first[AT[name]] = values[0]
        if len(values) > 1:
            varying[AT[name]] = values
        return replace(self, first=first, varying=varying, problems=self.problems + ((note,) if note else ()))

    def fields(self, traces: np.ndarray) -> np.ndarray:
        return self.rows(traces)[:, : len(headers.NAMES)].copy().view(headers.FIELDS)[:, 0]

    def values(self, file: int, traces: np.ndarray) -> np.ndarray:
        rows, order = self.rows(traces), ">" if self.stored_order == "big" else "<"
        values, start = np.empty((len(traces), self.samples), np.float32), 0
        for (code, samples, ratio), alike in groupby(rows[:, _BLOCK].tolist()):
            run = slice(start, start := start + len(list(alike)))
            positions = rows[run, AT["position"]].astype(np.int64)
            raw = self.read_blocks(file, positions, _data_bytes(int(code), int(samples)))
            if code == 3:
                stored = twenty_bit(raw, order, (0, 4, 8, 12))[:, : int(samples)]
            else:
                stored = raw.view(order + np.dtype(_FORMATS[int(code)][0]).str[1:])
            values[run] = self.fitted(stored * rows[run, AT["factor"], None], ratio)
        return values


def _data_bytes(code: int, samples: int) -> int:
    return 10 * ((samples + 3) // 4) if code == 3 else samples * int(_FORMATS[code][1])


@lru_cache(256)
def _shared(values: bytes) -> np.ndarray:
    return np.frombuffer(values)


def probe_seg2(path: Path, file: int, options: InputOptions) -> Seg2Layout:
    return _Probe(path, file, options).layout()


class _Probe:
    def __init__(self, path: Path, file: int, options: InputOptions) -> None:
        self.path, self.file, self.options = path, file, options
        self.size, self.head = os.fstat(file).st_size, os.pread(file, 32, 0)
        self.order = _ORDERS[self.head[:2]]
        self.problems: list[Problem] = []

    def refuse(self, cause: str, fix: str = _COPY_AGAIN, trace: int | None = None) -> NoReturn:
        raise InputError(cause, fix, file=self.path, place="" if trace is None else f"trace {trace + 1:,}")

    def layout(self) -> Seg2Layout:
        rows = np.array(self.read_rows())
        column = dict(zip(AT, rows.T, strict=True))
        codes, components = column["trace_code"], column["component"]
        np.copyto(codes, components, where=(codes == headers.SEISMIC) & (components != 0))
        samples, interval = self.axis(column)
        self.descale(column)
        if self.options.delay is not None:
            column["delay"][:] = 0
        elif (wrong := abs(column["delay"]) > MAX_DELAY).any():
            cause = f"DELAY is not a number of seconds within the limit of {MAX_DELAY}"
            self.refuse(cause, "set input.delay", int(wrong.argmax()))
        if not column["channel"].all() or (len(rows) > 1 and not np.ptp(column["channel"])):
            column["channel"][:] = np.arange(1, len(rows) + 1)
        np.copyto(column["record"], column["raw_record"], where=column["record"] == 0)
        units, length = list(UNITS.values())[int(column["unit"][0])]
        if length != 1:
            rows[:, _LENGTHS] *= length
        bits = rows.view(np.int64)  # in which NaN equals itself
        return Seg2Layout(
            path=self.path,
            container="seg2",
            samples=samples,
            traces=len(rows),
            revision=struct.unpack_from(f"{self.order}H", self.head, 2)[0],
            interval=interval,
            units=units,
            stated=stated(samples, interval),
            problems=tuple(self.problems),
            file_bytes=self.size,
            stored_order="big" if self.order == ">" else "little",
            stored_format=_FORMATS[int(column["format"][0])][0],
            horizontal=bool(codes.max() > headers.VERTICAL),
            first=rows[0].copy(),
            varying={
                at: _shared(rows[:, at].tobytes()) for at in (bits != bits[0]).any(0).nonzero()[0].tolist()
            },
        )

    def read_pointers(self) -> tuple[tuple[int, ...], int]:
        """Where each trace starts, and where the file's own strings do."""
        if len(self.head) < 32:
            self.refuse("the file is cut short within the first 32 bytes of a SEG-2 header")
        room, count = struct.unpack_from(f"{self.order}HH", self.head, 4)
        if not count:
            self.refuse("the file has a SEG-2 header but no traces")
        if 4 * count > room:
            self.refuse(f"the SEG-2 header counts {count:,} traces, but has room for {room // 4:,} pointers")
        if 32 + room > self.size:
            self.refuse("the file is cut short within its SEG-2 trace pointers")
        return struct.unpack(f"{self.order}{count}I", os.pread(self.file, 4 * count, 32)), 32 + room

    def read_rows(self) -> list[list[float]]:
        """A row for each trace. Blocks may not overlap, so the work is bounded by the size of the file."""
        pointers, end = self.read_pointers()
        terminator = self.head[9 : 9 + self.head[8]] if self.head[8] <= 2 else b""
        strings = Strings(self.order, terminator if terminator.strip(b" \0") else b"")
        common, descriptor = UNSET.copy(), struct.Struct(f"{self.order}HHIIB")
        length = min(max(min(pointers) - end, 0), MAX_SEG2_STRINGS)
        strings.enter(os.pread(self.file, length, end), common)
        rows: list[list[float]] = [common] * len(pointers)
        for trace in sorted(range(len(pointers)), key=pointers.__getitem__):
            start = pointers[trace]
            block = os.pread(self.file, 1024, start)
            if len(block) < 32:
                self.refuse(f"the file is cut short: it ends before byte {start:,}", trace=trace)
            mark, size, declared, samples, code = descriptor.unpack_from(block)
            if mark != _TRACE_MARK or size < 32:
                self.refuse(
                    f"there is no SEG-2 trace at byte {start:,}, where its pointer leads", trace=trace
                )
            if start < end:
                self.refuse(f"this trace starts at byte {start:,}, within the block before it", trace=trace)
            if code not in _FORMATS:
                self.refuse(f"the sample format is {code}, and SEG-2 has only 1 to 5", trace=trace)
            if samples > MAX_SAMPLES:
                self.refuse(f"it claims {samples:,} samples; the limit is {MAX_SAMPLES:,}", trace=trace)
            needed = _data_bytes(code, samples)
            if (end := start + size + needed) > self.size:
                self.refuse(
                    f"the file is cut short: it lacks {end - self.size:,} bytes of this trace", trace=trace
                )
            if not 0 <= declared - needed < 32 and not self.problems:
                cause = "the size of a data block does not suit its sample count and format, which are used"
                self.problems.append(Problem(cause, "look at the traces in the report"))
            row = rows[trace] = common.copy()
            block = block[:size] if size <= len(block) else os.pread(self.file, size, start)
            strings.enter(block[32:], row)
            row[AT["position"] : AT["format"] + 1] = start + size, samples, code
        return rows

    def axis(self, column: dict[str, np.ndarray]) -> tuple[int, float | None]:
        """The sample count and interval of the seismic traces. The intervals become ratios to it."""
        counts, intervals = column["samples"], column["interval"]
        seismic = is_seismic(column["trace_code"]) & (counts > 0)
        first = int(seismic.argmax() if seismic.any() else counts.argmax())
        samples, interval = int(counts[first]), float(intervals[first])
        if not samples:
            self.refuse("the traces have no samples")
        known = 1e-7 <= interval <= 1 and not self.options.interval
        intervals[:] = np.where(intervals == 0, 1, intervals / interval).round(6) if known else 1
        if (other := (counts != samples) | (intervals != 1)).any():
            column["trace_code"][counts == 0] = headers.DEAD
            if (wrong := seismic & (counts != samples)).any():
                cause = (
                    f"the trace length varies: {counts[wrong][0]:,.0f} samples here, and {samples:,} before"
                )
                self.refuse(cause, "export the record with one length", int(wrong.argmax()))
            unfit = (intervals < 1 / MAX_RATIO) | (intervals > MAX_RATIO)
            if (wrong := (seismic & other) | unfit).any():
                cause = f"the interval changes from {interval:g} to {interval * intervals[wrong][0]:g} s"
                self.refuse(cause, "set input.interval if only the string is wrong", int(wrong.argmax()))
            intervals[counts == 0] = 1
            self.problems.append(Problem("traces that are not seismic are resampled, cut or padded to match"))
        return samples, self.options.interval or (interval if known else None)

    def descale(self, column: dict[str, np.ndarray]) -> None:
        """The signal of one shot is sample x DESCALING_FACTOR / STACK."""
        factors = column["factor"]
        if (wrong := factors == UNREADABLE).any():
            self.refuse("DESCALING_FACTOR is not a number", trace=int(wrong.argmax()))
        if not factors.all():
            self.problems.append(Problem("a DESCALING_FACTOR of 0 is taken as 1"))
            factors[factors == 0] = 1
        factors /= np.maximum(column["stack"], 1)
        if column["polarity"].min() < 0 < column["polarity"].max():
            self.problems.append(
                Problem("POLARITY is -1 on some traces; their samples keep the sign as stored")
            )
