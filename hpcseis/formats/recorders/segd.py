"""Demultiplexed SEG-D files: one record or many, each a series of channel sets.

The traces of a set have one length, so a file keeps only a row for each set, which is called a run here.
Trace headers are read when they are asked for.
"""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import NoReturn

import numpy as np

from hpcseis.errors import InputError
from hpcseis.formats.input.options import InputOptions
from hpcseis.formats.limits import MAX_DELAY, MAX_SAMPLES
from hpcseis.formats.problems import Problem
from hpcseis.formats.recorders import headers, segd_traces
from hpcseis.formats.recorders.layout import MAX_RATIO, RecorderLayout, stated
from hpcseis.formats.recorders.packed import gain_ranged, twenty_bit
from hpcseis.formats.recorders.segd_record import (
    BLOCK,
    CONVERT,
    FAIRFIELD,
    FORMATS,
    SMARTSOLO,
    ChannelSet,
    Record,
    data_bytes,
    label_bytes,
    opens_record,
)
from hpcseis.formats.recorders.segd_traces import HEADER
from hpcseis.formats.segy.layout import opened
from hpcseis.formats.segy.sample_formats import CODES, decode

_WHOLE = ("first", "count", "position", "header", "stride", "samples", "code", "set", "dialect", "channel")
# "first" counts traces and "position" bytes. "channel" is added to the trace numbers, or is the first of an
# auxiliary set's, which count down from -1.
_RUN = np.dtype(
    [*((name, "i8") for name in _WHOLE), ("interval", "f8"), ("factor", "f8"), ("fields", headers.FIELDS)]
)
_COPY_AGAIN = "copy the file again, or take it out of input.files"


def is_segd(start: bytes) -> bool:
    return opens_record(start[label_bytes(start) :][:BLOCK])


@dataclass(frozen=True, eq=False, kw_only=True)
class SegdLayout(RecorderLayout):
    runs: np.ndarray
    channels_before: int = 0  # of the nodes in earlier files

    def _parts(self, traces: np.ndarray) -> Iterator[tuple[np.void, slice, np.ndarray]]:
        """The traces by run: their rows in `traces`, and their numbers within the run."""
        numbers = np.searchsorted(self.runs["first"], traces, "right") - 1
        for start, stop in pairwise([*np.flatnonzero(np.diff(numbers, prepend=-1)).tolist(), len(traces)]):
            run = self.runs[numbers[start]]
            yield run, slice(start, stop), traces[start:stop] - run["first"]

    def fields(self, traces: np.ndarray) -> np.ndarray:
        fields = np.empty(len(traces), headers.FIELDS)
        with opened(self.path) as file, np.errstate(invalid="ignore"):
            for run, rows, within in self._parts(traces):
                positions = run["position"] + run["stride"] * within
                raw, own = self.read_blocks(file, positions, int(run["header"])), fields[rows]
                sets = segd_traces.set_numbers(raw)
                known = np.isin(sets, self.runs["set"]) if self.node_channels else sets == run["set"]
                if (wrong := ~known | (HEADER + BLOCK * raw[:, 9].astype(int) != run["header"])).any():
                    place = f"{self.place(int(traces[rows][wrong][0]))} at byte {positions[wrong][0]:,}"
                    cause = f"this is not a trace of channel set {run['set']}: bytes are lost or damaged"
                    raise InputError(cause, _COPY_AGAIN, file=self.path, place=place)
                own[:] = run["fields"]
                if self.node_channels:
                    own["record"] = 0
                segd_traces.describe(own, raw, int(run["dialect"]))
                if run["channel"] < 0:
                    own["channel"] = run["channel"] - within
                elif self.node_channels:  # each trace is of another shot, or another slice of time
                    own["channel"] = (
                        self.channels_before + 1 + np.searchsorted(np.unique(self.runs["set"]), sets)
                    )
                    by_shot = own["shot_point"] * (
                        run["dialect"] in (segd_traces.FAIRFIELD, segd_traces.WIDE)
                    )
                    own["record"] = np.select(
                        [own["record"] > 0, by_shot > 0], [own["record"], by_shot], within + 1
                    )
                else:
                    own["channel"] = run["channel"] + np.where(own["channel"], own["channel"], within + 1)
        return fields

    def values(self, file: int, traces: np.ndarray) -> np.ndarray:
        values = np.empty((len(traces), self.samples), np.float32)
        for run, rows, within in self._parts(traces):
            positions = run["position"] + run["header"] + run["stride"] * within
            raw = self.read_blocks(file, positions, int(run["stride"] - run["header"]))
            stored = _decoded(raw, int(run["code"]))[:, : run["samples"]]
            values[rows] = self.fitted(stored * run["factor"], float(run["interval"]))
        return values


def _decoded(raw: np.ndarray, code: int) -> np.ndarray:
    size, name = FORMATS[code]
    if code == 8015:
        return twenty_bit(raw, ">", (12, 8, 4, 0)) / 2**15
    if name in CODES:
        return decode(raw, CODES[name], "<" if code > 9000 else ">")
    return gain_ranged(raw, int(size), 4 if name.startswith("quaternary") else 16)


def probe_segd(path: Path, file: int, options: InputOptions) -> SegdLayout:
    probe = _Probe(path, file, options)
    try:
        with np.errstate(invalid="ignore"):
            return probe.layout()
    except InputError as error:
        raise error.locate(path, f"the record at byte {probe.start:,}" if probe.start > 128 else "") from None


class _Probe:
    def __init__(self, path: Path, file: int, options: InputOptions) -> None:
        self.path, self.file, self.options = path, file, options
        self.size, self.start = os.fstat(file).st_size, label_bytes(os.pread(file, 8, 0))  # of this record
        self.runs: list[np.ndarray] = []
        self.problems: list[Problem] = []
        self.traces, self.horizontal, self.by_receiver = 0, False, False

    def refuse(self, cause: str, fix: str = _COPY_AGAIN) -> NoReturn:
        raise InputError(cause, fix)

    def read(self, offset: int, count: int) -> bytes:
        if self.start + offset + count > self.size:
            self.refuse(f"the file is cut short: its SEG-D headers lead past its end at byte {self.size:,}")
        return os.pread(self.file, count, self.start + offset)

    def layout(self) -> SegdLayout:
        first = self.add_record()
        while opens_record(rest := os.pread(self.file, 4096, self.start)):
            self.add_record()
        left, self.start = self.size - self.start, 0
        if not self.runs:
            self.refuse("the file has SEG-D headers but no traces")
        runs = np.concatenate(self.runs)
        if left > 0 and (rest.strip(b"\0") or left > 2**16):  # a few zeros only fill a block
            cause = f"the last {left:,} bytes of the file are no SEG-D record"
            if left >= runs["stride"].min():
                self.refuse(
                    cause, f"copy the file again, or keep its whole records with `head -c {self.size - left}`"
                )
            self.problems.append(Problem(cause + ", and are passed over"))
        samples, interval = self.axis(runs)
        if self.by_receiver and not (first.is_node and not first.is_continuous) and first.revision < 3:
            cause = "this is a node's continuous record, in slices that name no shots"
            self.problems.append(
                Problem(cause, "to make an image, cut it at the shot times with the node's software")
            )
        return SegdLayout(
            path=self.path,
            container="segd",
            samples=samples,
            traces=self.traces,
            revision=first.revision,
            interval=interval,
            stated=stated(samples, interval),
            problems=tuple(self.problems),
            file_bytes=self.size,
            stored_order="little" if first.code > 9000 else "big",
            stored_format=FORMATS[first.code][1],
            node_channels=len(np.unique(runs["set"])) if self.by_receiver else 0,
            horizontal=self.horizontal,
            runs=runs,
        )

    def add_record(self) -> Record:
        record = Record(self.read)
        offset, channels, auxiliary = record.header_bytes, 0, 0
        for each in record.sets:
            run = self.run_of(record, each, offset)
            start, count, stride = self.start + offset, each.channels, int(run["stride"][0])
            last_of_node = record.is_node and each is record.sets[-1]
            if last_of_node and not opens_record(os.pread(self.file, BLOCK, start + count * stride)):
                # A node's file may hold more traces than a channel set can count.
                run["count"] = count = max(count, (self.size - start) // stride)
            if (lacking := start + count * stride - self.size) > 0:
                self.refuse(f"the file is cut short: channel set {each.number} lacks {lacking:,} bytes")
            if each.fields["trace_code"] == headers.SEISMIC:
                lowest, highest = self.look_at(record, run, offset)
                run["channel"] = channels if lowest <= channels else 0  # sets may each count from 1
                channels = int(run["channel"][0]) + highest
            else:
                run["channel"], auxiliary = -1 - auxiliary, auxiliary + count
            self.runs.append(run)
            offset, self.traces = offset + count * stride, self.traces + count
        self.start += offset + record.trailer_bytes
        return record

    def run_of(self, record: Record, each: ChannelSet, offset: int) -> np.ndarray:
        first = self.read(offset, HEADER)
        number = int(segd_traces.set_numbers(np.frombuffer(first, np.uint8)[None])[0])
        if number != each.number and not (record.is_node and number):
            self.refuse(f"there is no trace of channel set {each.number} at byte {self.start + offset:,}")
        header, samples = HEADER + BLOCK * first[9], each.samples
        if record.revision < 3:
            given = int.from_bytes(self.read(offset + HEADER + 7, 3)) if first[9] and record.revision else 0
            samples = given or self.count_samples(record, each, offset + header, first)
        if not 0 < samples <= MAX_SAMPLES:
            cause = (
                f"channel set {each.number} claims {samples:,} samples a trace; the limit is {MAX_SAMPLES:,}"
            )
            self.refuse(cause, "export shorter records, or copy the file again")
        if not abs(each.factor) < 1e30:
            self.refuse(f"the descale multiplier of channel set {each.number} is not a number")
        if abs(each.fields["delay"]) > MAX_DELAY and self.options.delay is None:
            cause = (
                f"channel set {each.number} starts at {each.fields['delay']:g} s; the limit is {MAX_DELAY}"
            )
            self.refuse(cause, "set input.delay")
        dialect = segd_traces.WIDE if record.revision == 3 else segd_traces.SERCEL * record.is_sercel
        if record.is_node:
            dialect = segd_traces.CONTINUOUS if record.is_continuous else segd_traces.FAIRFIELD
        fields = headers.blank(1)
        for name, value in (record.fields | each.fields).items():
            fields[name] = value
        sizes = header, header + data_bytes(record.code, samples), samples, record.code
        where = self.traces, each.channels, self.start + offset
        return np.array(
            [(*where, *sizes, each.number, dialect, 0, each.interval, each.factor, fields[0])], _RUN
        )

    def count_samples(self, record: Record, each: ChannelSet, data: int, header: bytes) -> int:
        """Recorders differ on whether there is a sample at the end time. What follows the trace tells."""
        for samples in (each.samples, each.samples + 1):
            end = self.start + data + data_bytes(record.code, max(samples, 0))
            after = os.pread(self.file, BLOCK, end)
            if after[:3] == header[:3] or opens_record(after) or end + record.trailer_bytes == self.size:
                return samples
        return each.samples

    def look_at(self, record: Record, run: np.ndarray, offset: int) -> tuple[int, int]:
        """Learn from a few seismic traces what kind they are. Returns the first and last trace numbers."""
        count, stride, header = (int(run[name][0]) for name in ("count", "stride", "header"))
        traces = sorted({*range(min(count, 4)), count - 1})
        raw = np.array([np.frombuffer(self.read(offset + n * stride, header), np.uint8) for n in traces])
        fields = run["fields"].repeat(len(traces))
        segd_traces.describe(fields, raw, int(run["dialect"][0]))
        self.horizontal |= bool(fields["trace_code"].max() > headers.VERTICAL)
        one_station = count > 1 and not np.ptp(fields["receiver_point"] + 1e7 * fields["receiver_line"])
        one_station &= not np.ptp(fields["trace_code"][fields["trace_code"] != headers.DEAD].tolist() or [0])
        of_nodes = record.maker in (FAIRFIELD, SMARTSOLO) and header > HEADER
        self.by_receiver |= record.is_node or bool(one_station and (of_nodes or np.ptp(fields["shot_point"])))
        return int(fields["channel"][0]) or 1, int(fields["channel"][-1]) or count

    def axis(self, runs: np.ndarray) -> tuple[int, float | None]:
        """The sample count and interval of the seismic traces. The runs' intervals become ratios."""
        seismic = runs["channel"] >= 0
        samples, interval = (runs[name][seismic.argmax()].item() for name in ("samples", "interval"))
        runs["interval"] = (runs["interval"] / interval).round(6) if 0 < interval <= 1 else 1
        other = (runs["samples"] != samples) | (runs["interval"] != 1)
        unfit = (runs["interval"] < 1 / MAX_RATIO) | (runs["interval"] > MAX_RATIO)
        for run in runs[(other & seismic) | unfit][:1]:
            cause = (
                f"SEG-D whose channel sets differ in length or interval is not read: set {run['set']} has "
                f"{run['samples']:,} samples at {1e3 * interval * run['interval']:g} ms, and the first "
                f"seismic one {samples:,} at {1e3 * interval:g} ms"
            )
            self.refuse(cause, CONVERT)
        if other.any():
            self.problems.append(Problem("traces that are not seismic are resampled, cut or padded to match"))
        if self.options.delay is not None:
            runs["fields"]["delay"] = 0
        return samples, self.options.interval or (interval if 0 < interval <= 1 else None)
