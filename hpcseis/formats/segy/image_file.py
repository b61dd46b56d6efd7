"""A SEG-Y image, read back bin by bin: a pilot, or a result to be drawn."""

import re
import struct
import warnings
from itertools import pairwise
from pathlib import Path

import numpy as np
import segyio
from numpy.typing import ArrayLike

from hpcseis.errors import InputError
from hpcseis.formats.segy.segy_out import DEPTH_MARK, FORMAT_VERSION, HEADER_BYTES
from hpcseis.formats.segy.words import scaled
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.canvas import Canvas

_REMAKE = "use an image that `migrate` or `stack` wrote with the same [canvas] and time axis"
_CHECKED_BINS = 2000
_SAMPLE_FORMATS = (1, 2, 3, 5, 6, 8)


class ImageFile:
    """An image with one trace for each bin, inline after inline. It holds no open file."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        try:
            with self.path.open("rb") as file:
                head = file.read(HEADER_BYTES)
        except OSError as error:
            raise self._error(f"cannot be read: {error.strerror}", "check the path") from None
        if len(head) < HEADER_BYTES:
            raise self._error(f"has {len(head)} bytes, too few for a SEG-Y image")
        self._endian, order = ("big", ">") if head[3224] == 0 else ("little", "<")
        if struct.unpack_from(order + "H", head, 3224)[0] not in _SAMPLE_FORMATS:
            raise self._error("is not a SEG-Y image: its binary header names no usable sample format")

        text = head[:3200].decode("cp037")
        version = re.match(r"C 1 HPCSEIS IMAGE FORMAT (\d+)", text)
        if version and int(version[1]) > FORMAT_VERSION:
            cause = f"has image format {version[1]}, and this hpcseis reads up to format {FORMAT_VERSION}"
            raise self._error(cause, "upgrade hpcseis")
        self.depth = text.startswith(DEPTH_MARK, 84)

        with self._open() as image:
            self.traces: int = image.tracecount
            samples, first = len(image.samples), image.header[0]
            extended = struct.unpack_from(order + "d", head, 3272)[0] if head[3500] == 2 else 0
            interval = extended or image.bin[3217] % 2**16 or first[117] % 2**16
            start = scaled(np.array([first[109]]), np.array([first[215]]))[0] / 1e3
        if not 0 < interval < np.inf or not samples:
            raise self._error("gives no sample interval or no sample count")
        self.axis = TimeAxis(interval / (1e3 if self.depth else 1e6), samples, float(start))

    def check(self, canvas: Canvas, axis: TimeAxis) -> None:
        """Refuse an image that is not on this canvas and this time axis."""
        if self.depth:
            raise self._error("is an image in depth, where one in time is needed")
        drift = abs(self.axis.start - axis.start) + abs(self.axis.end - axis.end)
        if self.axis.samples != axis.samples or drift > 0.01 * axis.interval:
            raise self._error(f"has another time axis: {_describe(self.axis)}, not {_describe(axis)}")
        if self.traces != canvas.bins:
            shape = f"{canvas.shape[0]} x {canvas.shape[1]} = {canvas.bins}"
            raise self._error(f"is on another canvas: it has {self.traces} traces, not {shape}")

        bins = np.unique(np.linspace(0, canvas.bins - 1, _CHECKED_BINS).astype(np.int32))
        with self._open() as image:
            x, y, scalar = (image.attributes(byte)[bins] for byte in (181, 185, 71))
        step = scaled(np.ones(len(bins)), scalar)
        found, wanted = np.c_[x * step, y * step], canvas.centres(bins)
        astray = np.flatnonzero(np.hypot(*(found - wanted).T) > 0.05 * min(canvas.spacing) + step)
        if len(astray):
            here, there = (f"({x:.2f}, {y:.2f})" for x, y in (found[astray[0]], wanted[astray[0]]))
            raise self._error(f"is on another canvas: trace {bins[astray[0]] + 1} is at {here}, not {there}")

    def read(self, bins: ArrayLike) -> np.ndarray:
        """Samples [bin, sample] of any bins. Runs of neighbours are read at once."""
        bins = np.asarray(bins, np.int64)
        samples = np.empty((len(bins), self.axis.samples), np.float32)
        if not len(bins):
            return samples
        if bins.min() < 0 or bins.max() >= self.traces:
            raise IndexError(f"{self.path} has bins 0 to {self.traces - 1}")
        edges = np.r_[0, np.flatnonzero(np.diff(bins) != 1) + 1, len(bins)]
        with self._open() as image:
            for start, stop in pairwise(edges):
                samples[start:stop] = image.trace.raw[int(bins[start]) : int(bins[stop - 1]) + 1]
        broken = bins[~np.isfinite(samples).all(axis=1)]
        if len(broken):
            raise self._error(f"trace {broken[0] + 1} holds NaN or infinite samples")
        return samples

    def _open(self) -> segyio.SegyFile:
        try:
            with warnings.catch_warnings(action="ignore"):
                return segyio.open(str(self.path), ignore_geometry=True, endian=self._endian)
        except (OSError, RuntimeError, ValueError, IndexError):
            raise self._error("is cut short or is not a SEG-Y image: its size fits no whole traces") from None

    def _error(self, cause: str, fix: str = _REMAKE) -> InputError:
        return InputError(cause, fix, file=self.path)


def _describe(axis: TimeAxis) -> str:
    return f"{axis.samples} samples every {axis.interval:g} s from {axis.start:g} s"
