"""A recorder's file, seen as SEG-Y: made-up headers before descaled samples in IEEE floats."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from hpcseis.errors import InputError
from hpcseis.formats.recorders import headers
from hpcseis.formats.segy.layout import Layout, opened
from hpcseis.formats.segy.sample_formats import IEEE
from hpcseis.formats.segy.words import Word

NAMES = {"seg2": "SEG-2", "segd": "SEG-D"}
MAX_RATIO = 64  # of an auxiliary trace's sample interval to that of the others, either way


@dataclass(frozen=True, eq=False, kw_only=True)
class RecorderLayout(Layout):
    """`order`, `sample_format` and `header_bytes` describe the records that are handed on, not the file."""

    order: str = ">"
    sample_format: int = IEEE
    header_bytes: int = headers.HEADER_BYTES
    file_bytes: int
    stored_order: str
    stored_format: str
    node_channels: int = 0  # not 0 if it holds the receiver gathers of a node, one for each of its channels
    horizontal: bool = False  # some sensors are
    by_component: bool = False  # vertical sensors have their own code, rather than that of seismic data

    @property
    def places(self) -> dict[str, Word]:
        return headers.PLACES

    @property
    def size(self) -> int:
        return self.file_bytes

    def kind(self) -> dict[str, Any]:
        stored = {"byte_order": self.stored_order, "sample_format": self.stored_format}
        return super().kind() | {"revision": self.revision} | stored

    def place(self, trace: int) -> str:
        return f"trace {trace + 1:,}"

    def fields(self, traces: np.ndarray) -> np.ndarray:
        """FIELDS of these traces, which are counted from 0 and rise."""
        raise NotImplementedError

    def values(self, file: int, traces: np.ndarray) -> np.ndarray:
        """Their descaled samples [trace, sample]."""
        raise NotImplementedError

    def read_headers(self, start: int, stop: int) -> np.ndarray:
        return headers_of([(self, np.arange(start, stop))])

    def read_records(self, traces: np.ndarray) -> np.ndarray:
        records = np.empty((len(traces), self.record_bytes), np.uint8)
        records[:, : self.header_bytes] = headers_of([(self, traces)])
        records[:, self.header_bytes :].view(">f4")[:] = self.read_samples(traces)
        return records

    def read_samples(self, traces: np.ndarray) -> np.ndarray:
        with opened(self.path) as file, np.errstate(over="ignore", invalid="ignore"):
            return self.values(file, traces).astype(np.float32, copy=False)

    def read_blocks(self, file: int, positions: np.ndarray, size: int) -> np.ndarray:
        """uint8[position, byte]"""
        data = b"".join([os.pread(file, size, position) for position in positions.tolist()])
        if len(data) < size * len(positions):
            fix = "wait until it has been copied in full, then run again"
            raise InputError("the file shrank while it was being read", fix, file=self.path)
        return np.frombuffer(data, np.uint8).reshape(len(positions), size)

    def fitted(self, values: np.ndarray, ratio: float) -> np.ndarray:
        """Traces [trace, sample] whose interval is `ratio` times the file's, on the file's own axis."""
        if ratio != 1:
            from scipy.signal import resample_poly  # slow to load, and few files need it

            up, down = Fraction(ratio).limit_denominator(MAX_RATIO).as_integer_ratio()
            values = resample_poly(values[:, : int(self.samples / ratio) + 1].astype(float), up, down, axis=1)
        if values.shape[1] < self.samples:
            values = np.pad(values, ((0, 0), (0, self.samples - values.shape[1])))
        return values[:, : self.samples]


def stated(samples: int, interval: float | None) -> tuple[int, int]:
    """The sample count and microseconds of a SEG-Y trace header: 0 for a value that does not fit."""
    microseconds = round(1e6 * (interval or 0))
    return samples if samples < 65536 else 0, microseconds if microseconds < 65536 else 0


def headers_of(parts: Sequence[tuple[RecorderLayout, np.ndarray]]) -> np.ndarray:
    """The headers of some traces of each of several files. Small files are much quicker together."""
    fields = np.concatenate([layout.fields(traces).view(float) for layout, traces in parts])
    fields, first = fields.view(headers.FIELDS), parts[0][0]
    if not first.by_component:
        fields["trace_code"][fields["trace_code"] == headers.VERTICAL] = headers.SEISMIC
    return headers.segy_headers(fields, first.stated)


def is_seismic(codes: np.ndarray) -> np.ndarray:
    return (codes == headers.SEISMIC) | (codes >= headers.PRESSURE)
