"""What is known of a whole survey, in tables no larger than its stations."""

from dataclasses import dataclass

import numpy as np

from hpcseis.errors import InputError
from hpcseis.survey import traces
from hpcseis.survey.canvas import Canvas
from hpcseis.survey.pattern import find_pattern, frame, outline
from hpcseis.survey.stations import group_ranges
from hpcseis.survey.tally import mix

SAMPLE_SIZE = 4000
MAX_NATURAL_BINS = 20_000_000


@dataclass(frozen=True, eq=False)
class Geometry:
    """The same on every rank and, but for where gathers start, for any order of the traces."""

    sources: np.ndarray  # [station, (x, y, elevation)]
    receivers: np.ndarray
    gather_sizes: np.ndarray  # every trace, live or not, is in exactly one gather
    gather_starts: np.ndarray  # the first input index of each
    gathers_in_order: bool  # each gather is one unbroken run of the input
    dimensions: int
    units: str  # "m" or "ft"
    units_stated: bool  # False where metres are only assumed
    has_coordinates: bool
    has_offsets: bool
    max_offset: float
    receiver_spacing: float  # 0 where there is no second receiver
    azimuth: float  # of the line or of the receiver lines, from 0 up to 180
    bin_size: tuple[float, float]  # the natural one, along that azimuth and across it
    outline: np.ndarray  # corners [n, 2] of the convex hull of the live midpoints
    sample: np.ndarray  # HEADER of live traces, drawn evenly by a hash of their geometry
    sample_numbers: np.ndarray  # their header words [trace, (CDP, inline, crossline)]

    @staticmethod
    def of(headers: np.ndarray, units: str = "m", dimensions: int | None = None) -> "Geometry":
        """The geometry of traces in memory, whose stations and gathers are labelled already."""
        if units not in ("m", "ft"):
            raise InputError(f"there are no units {units!r}", 'give "m" or "ft"')
        live = headers[headers["state"] == traces.State.LIVE]
        if not len(live) or min(live["source"].min(), live["receiver"].min()) < 0:
            raise InputError("there are no live traces with stations", "make the headers with `make_headers`")
        tables = []
        for end, columns in (("source", ("sx", "sy", "source_z")), ("receiver", ("gx", "gy", "receiver_z"))):
            placed = headers[headers[end] >= 0]
            used, labels = np.unique(placed[end], return_inverse=True)
            points = np.stack([placed[column] for column in columns], -1).astype(float)
            middles = np.mean(group_ranges(labels, points, points), 0)
            # A part of a survey skips some labels. Their rows repeat a station that is in use.
            tables.append((middles, middles[np.searchsorted(used, np.arange(used[-1] + 1))]))
        max_offset = float(np.hypot(live["gx"] - live["sx"], live["gy"] - live["sy"]).max())
        pattern = find_pattern(tables[0][0][:, :2], tables[1][0][:, :2], max_offset, dimensions)
        sizes = np.bincount(headers["gather"])
        starts = np.zeros(len(sizes), np.int64)
        gathers, first = np.unique(headers["gather"], return_index=True)
        starts[gathers] = first
        drawn = np.argsort(mix([live[name].copy() for name in ("sx", "sy", "gx", "gy")]))[:SAMPLE_SIZE]
        sample = np.sort(live[drawn], order=["gather", "receiver"])
        return Geometry(
            sources=tables[0][1],
            receivers=tables[1][1],
            gather_sizes=sizes,
            gather_starts=starts,
            gathers_in_order=int(np.count_nonzero(np.diff(headers["gather"]))) + 1 == len(gathers),
            units=units,
            units_stated=True,
            has_coordinates=True,
            has_offsets=max_offset > 0,
            max_offset=max_offset,
            outline=outline(*traces.midpoints(live).T),
            sample=sample,
            sample_numbers=np.zeros((len(sample), 3), np.int64),
            **vars(pattern),
        )

    def require_coordinates(self) -> None:
        if not self.has_coordinates:
            raise InputError(
                "this needs source and receiver coordinates, and the input has no usable ones at bytes 73-88",
                "name SPS files in input.sps, or say where the coordinates are in input.headers. "
                "`hpcseis scan` tells what the headers hold",
            )

    def canvas(self) -> Canvas:
        """Natural bins over all midpoints, placed so that those of a regular survey lie at their centres.

        A line has one row of bins along its straight axis. Where natural bins would far outnumber the
        traces, they are widened.
        """
        self.require_coordinates()
        axes = frame(self.azimuth)
        centre = self.sources[0, :2]
        corners = (self.outline - centre) @ axes
        points = (traces.midpoints(self.sample) - centre) @ axes if len(self.sample) else corners
        most = min(max(16 * int(self.gather_sizes.sum()), 65_536), MAX_NATURAL_BINS)
        size = np.array(self.bin_size)
        while True:
            phase = np.angle(np.exp(2j * np.pi * points / size).sum(0)) / (2 * np.pi) * size
            # The slack matches Canvas.bin_of, and covers the rounding of the outline.
            first = np.floor((corners.min(0) - phase - 2e-3) / size + 0.5)
            last = np.floor((corners.max(0) - phase + 2e-3) / size + 0.502)
            origin, shape = phase + first * size, last - first + 1
            if self.dimensions == 2:
                origin[1], shape[1] = np.median(points[:, 1]), 1
            if shape.prod() <= most:
                break
            size *= 2
        east, north = np.round(centre + axes @ origin, 4) + 0.0
        return Canvas(
            (float(east), float(north)),
            self.azimuth,
            (float(size[0]), float(size[1])),
            (int(shape[0]), int(shape[1])),
        )
