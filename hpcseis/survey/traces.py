"""Traces with the header values that processing needs."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.mute import covers

End = Literal["source", "receiver"]
ENDS: tuple[End, End] = ("source", "receiver")
"""The two ends of a trace. Each is also the header field that numbers the station there."""


class State(IntEnum):
    """Why a trace is kept out of every estimate and sum, if it is."""

    LIVE = 0
    AUXILIARY = 1
    DEAD = 2
    EXCLUDED = 3
    ZERO = 4
    NOT_FINITE = 5
    SPIKED = 6


# Distances are in the survey's unit and times in seconds. A survey with offsets but no coordinates has
# its source at (0, 0) and its receiver at (offset, 0).
HEADER = np.dtype(
    [
        ("index", "<i8"),  # position in the input, counted from 0 through all files
        ("sx", "<f8"),
        ("sy", "<f8"),
        ("gx", "<f8"),
        ("gy", "<f8"),
        ("offset", "<f4"),  # signed along a 2D line, never negative in 3D
        ("source_z", "<f4"),  # elevation of the surface, positive up
        ("receiver_z", "<f4"),
        ("source_depth", "<f4"),
        ("uphole", "<f4"),
        ("source_static", "<f4"),
        ("receiver_static", "<f4"),
        ("record", "<i4"),  # field record number
        ("channel", "<i4"),
        ("line", "<i4"),  # receiver line, where the input names one; otherwise 0
        ("gather", "<i4"),  # source gather, one per shot, counted from 0
        ("source", "<i4"),  # row of Geometry.sources; -1 for a trace that has no station
        ("receiver", "<i4"),  # row of Geometry.receivers; likewise
        ("state", "<i4"),
    ]
)


def sources(headers: np.ndarray) -> np.ndarray:
    """[trace, (x, y)]"""
    return np.stack([headers["sx"], headers["sy"]], axis=-1)


def receivers(headers: np.ndarray) -> np.ndarray:
    """[trace, (x, y)]"""
    return np.stack([headers["gx"], headers["gy"]], axis=-1)


def midpoints(headers: np.ndarray) -> np.ndarray:
    """[trace, (x, y)]"""
    return (sources(headers) + receivers(headers)) / 2


def azimuths(headers: np.ndarray) -> np.ndarray:
    """From source to receiver, in degrees clockwise from north, 0 to 360."""
    return np.degrees(np.arctan2(headers["gx"] - headers["sx"], headers["gy"] - headers["sy"])) % 360


def make_headers(source: ArrayLike, receiver: ArrayLike) -> np.ndarray:
    """Headers for traces that come from arrays. All are live, and equal positions are one station.

    Args:
        source: Positions [trace, (x, y)] or [trace, (x, y, elevation)]. One source may serve all traces.
        receiver: Likewise.

    Returns:
        A structured array [trace], with one gather for each source.
    """
    ends = np.broadcast_arrays(np.atleast_2d(source).astype(float), np.atleast_2d(receiver).astype(float))
    headers = np.zeros(len(ends[0]), HEADER)
    headers["index"] = np.arange(len(headers))
    for end, station, x, y in zip(ends, ("source", "receiver"), ("sx", "gx"), ("sy", "gy"), strict=True):
        headers[x], headers[y] = end[:, 0], end[:, 1]
        headers[station] = np.unique(end[:, 0] + 1j * end[:, 1], return_inverse=True)[1]
        if end.shape[1] > 2:
            headers[f"{station}_z"] = end[:, 2]
    headers["offset"] = np.hypot(*(receivers(headers) - sources(headers)).T)
    headers["gather"] = headers["source"]
    headers["record"], headers["channel"] = headers["source"] + 1, headers["receiver"] + 1
    return headers


@dataclass(frozen=True)
class Traces:
    """Any set of traces on one time axis: a gather, a block or a whole small survey.

    Args:
        samples: float32 [trace, sample]
        headers: [trace], from `make_headers` or `read_traces`.
        axis: The sampling.
        mute: Times [trace, window, (start, end)] in seconds, between which samples are zero and count in no
            fold. A top mute starts at -inf.
    """

    samples: np.ndarray
    headers: np.ndarray
    axis: TimeAxis
    mute: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.headers)

    def __getitem__(self, rows: slice | np.ndarray) -> "Traces":
        mute = None if self.mute is None else self.mute[rows]
        return Traces(self.samples[rows], self.headers[rows], self.axis, mute)

    def take(self, rows: np.ndarray) -> "Traces":
        """A copy of the traces with these numbers. It is quicker than indexing."""
        mute = None if self.mute is None else self.mute[rows]
        return Traces(self.samples.take(rows, axis=0), self.headers.take(rows), self.axis, mute)

    @property
    def mute_windows(self) -> int:
        return 0 if self.mute is None else self.mute.shape[1]

    @property
    def is_live(self) -> np.ndarray:
        return self.headers["state"] == State.LIVE

    def live(self) -> "Traces":
        """The live traces, without a copy where all are."""
        return self if self.is_live.all() else self[self.is_live]

    def with_samples(self, samples: np.ndarray) -> "Traces":
        """The same traces with other samples, which are set to zero where the traces are muted."""
        if self.mute is not None:
            samples = np.where(covers(self.mute, self.axis.times), np.float32(0), samples)
        return replace(self, samples=np.ascontiguousarray(samples, np.float32))
