"""Where the traces of one SEG-Y or SU file lie, and reading them. No file is kept open."""

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from hpcseis.errors import InputError
from hpcseis.formats.problems import Problem
from hpcseis.formats.segy import words
from hpcseis.formats.segy.sample_formats import FORMATS, decode

# Up to this record length it is quicker to read straight through than to ask for each header.
_READ_THROUGH = 16384
_BUFFER = 2**19  # bytes; stays in the processor's cache


@contextmanager
def opened(path: Path) -> Iterator[int]:
    """A file descriptor for reading. Whatever the system refuses becomes an InputError."""
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            fix = f'name the files themselves, or use a pattern such as "{path}/*.sgy"'
            raise InputError("this is a folder or a device, not a file", fix, file=path)
        descriptor = os.open(path, os.O_RDONLY)
        try:
            yield descriptor
        finally:
            os.close(descriptor)
    except FileNotFoundError:
        fix = "check the name. In a job, paths are relative to the job file"
        raise InputError("the file does not exist", fix, file=path) from None
    except OSError as error:
        fix = "check its permissions and that its disk is mounted on every node"
        raise InputError(f"the file cannot be read: {error.strerror}", fix, file=path) from None


@dataclass(frozen=True)
class Layout:
    path: Path
    container: str  # "segy" or "su"; a recorder's is "seg2" or "segd"
    order: str  # ">" for big-endian, "<" for little-endian
    sample_format: int  # the SEG-Y code
    samples: int
    traces: int
    first_byte: int = 0  # of the first trace
    header_bytes: int = 240
    label_bytes: int = 0  # of a tape label before the text header
    text_headers: int = 0  # extended ones
    revision: int = 0
    interval: float | None = None
    units: str | None = None
    stated: tuple[int, int] = (0, 0)  # samples and microseconds in the first trace header
    extended_coordinates: bool = False
    problems: tuple[Problem, ...] = ()

    @property
    def record_bytes(self) -> int:
        return self.header_bytes + self.samples * FORMATS[self.sample_format].size

    @property
    def places(self) -> dict[str, words.Word]:
        """Where this kind of file keeps its header words."""
        if self.container == "su":
            return words.SU
        return words.EXTENDED if self.extended_coordinates else words.STANDARD

    @property
    def size(self) -> int:
        """Of the file, in bytes."""
        return self.byte_of(self.traces)

    def kind(self) -> dict[str, Any]:
        """The format, as `scan` reports it."""
        return {
            "container": self.container,
            "revision": self.revision if self.container == "segy" else None,
            "byte_order": "big" if self.order == ">" else "little",
            "sample_format": FORMATS[self.sample_format].name,
        }

    def byte_of(self, trace: int) -> int:
        return self.first_byte + trace * self.record_bytes

    def place(self, trace: int) -> str:
        """A trace counted from 0, as messages name it."""
        return f"trace {trace + 1:,} at byte {self.byte_of(trace):,}"

    def read_headers(self, start: int, stop: int) -> np.ndarray:
        """uint8[trace, header byte]"""
        headers = np.empty((stop - start, self.header_bytes), np.uint8)
        with opened(self.path) as file:
            if self.record_bytes > _READ_THROUGH:
                for row, trace in enumerate(range(start, stop)):
                    self._fill(file, headers[row], trace)
                return headers
            buffer = np.empty((_BUFFER // self.record_bytes, self.record_bytes), np.uint8)
            for row in range(0, len(headers), len(buffer)):
                records = buffer[: len(headers) - row]
                self._fill(file, records, start + row)
                headers[row : row + len(records)] = records[:, : self.header_bytes]
        return headers

    def read_records(self, traces: np.ndarray) -> np.ndarray:
        """uint8[trace, record byte]. Each run of consecutive traces takes one read."""
        records = np.empty((len(traces), self.record_bytes), np.uint8)
        edges = [0, *(np.flatnonzero(np.diff(traces) != 1) + 1).tolist(), len(traces)]
        with opened(self.path) as file:
            for first, last in pairwise(edges):
                self._fill(file, records[first:last], int(traces[first]))
        return records

    def read_samples(self, traces: np.ndarray) -> np.ndarray:
        """float32[trace, sample]"""
        return self.decode(self.read_records(traces))

    def decode(self, records: np.ndarray) -> np.ndarray:
        """float32[trace, sample]. A value too large for single precision becomes infinite."""
        with np.errstate(over="ignore", invalid="ignore"):
            return decode(records[:, self.header_bytes :], self.sample_format, self.order).astype(np.float32)

    def _fill(self, file: int, buffer: np.ndarray, trace: int) -> None:
        rest, position = buffer.data.cast("B"), self.byte_of(trace)
        while rest:
            count = os.preadv(file, [rest], position)
            if not count:
                fix = "wait until it has been copied in full, then run again"
                raise InputError("the file shrank while it was being read", fix, file=self.path)
            rest, position = rest[count:], position + count
