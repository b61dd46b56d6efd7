"""What interferometry estimates, and how it is applied to any version of the traces."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from hpcseis.errors import InputError
from hpcseis.execution.executor import Rows, Shapes, Store
from hpcseis.methods.interferometry.grid import RayGrid
from hpcseis.methods.interferometry.operators import tap_count
from hpcseis.methods.interferometry.radial_domain import RadialDomain
from hpcseis.methods.interferometry.sliding import apply_operators
from hpcseis.methods.interferometry.station import Station, blocks
from hpcseis.methods.interferometry.tau_p_domain import TauPDomain
from hpcseis.methods.statics.residual import Statics
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.stations import match_stations
from hpcseis.survey.traces import ENDS, End, Traces
from hpcseis.survey.velocity import VelocityModel


def table_shapes(stations: int, grid: RayGrid, half: int) -> Shapes:
    """The arrays of one pass, each [station, azimuth bin, signed ray, ...]."""
    each = (stations, *grid.signed_shape)
    return {
        "function": ((*each, 2 * half + 1), np.float32),
        "filter": ((*each, tap_count(half)), np.float32),
        "delay": (each, np.float32),
        "trust": (each, np.float32),
    }


@dataclass(frozen=True)
class Pass:
    """The surface functions of one end in one iteration, in a table of `table_shapes`."""

    end: End
    table: Rows
    filled: np.ndarray  # the stations that have a row: all that have a trace

    def take(self, name: str, stations: np.ndarray, shapes: Shapes) -> np.ndarray:
        """Rows of the table, with functions that do nothing for stations that have none."""
        values = np.zeros((len(stations), *shapes[name][0][1:]), np.float32)
        if name == "filter":
            values[..., values.shape[-1] // 2] = 1
        if (known := np.isin(stations, self.filled)).any():
            values[known] = self.table.take(name, stations[known])
        return values


@dataclass(frozen=True)
class SurfaceFunctions:
    """The whole correction: the statics, and then each pass's filters in turn."""

    axis: TimeAxis
    sources: np.ndarray  # [station, (x, y)]
    receivers: np.ndarray
    grid: RayGrid
    half: int  # of a function's length, in samples
    radial: RadialDomain | TauPDomain | None  # where the filters belong to radial or tau-p traces
    statics: Statics
    passes: list[Pass]

    def stations(self, end: End) -> np.ndarray:
        return self.sources if end == "source" else self.receivers

    def shapes(self, end: End) -> Shapes:
        return table_shapes(len(self.stations(end)), self.grid, self.half)

    def delays(self, end: End, stations: np.ndarray | None = None) -> np.ndarray:
        """All the delay that was removed at one end, in s: [station, azimuth bin, signed ray]."""
        rows = np.arange(len(self.stations(end))) if stations is None else stations
        total = np.zeros((len(rows), *self.grid.signed_shape), np.float32)
        total -= getattr(self.statics, end)[rows, None, None]
        for each in self.passes:
            if each.end == end:
                total += each.take("delay", rows, self.shapes(end))
        return total

    def match(self, geometry: Geometry, axis: TimeAxis) -> dict[End, np.ndarray]:
        """The row of each of a survey's stations, found by its position; -1 where there is none."""
        if axis.samples != self.axis.samples or not np.allclose(
            axis.times, self.axis.times, 0, axis.interval / 100
        ):
            have, need = (
                f"{a.samples} samples at {a.interval:g} s from {a.start:g} s" for a in (axis, self.axis)
            )
            raise InputError(
                f"the traces have {have}, and the surface functions are for {need}",
                "estimate them again on this time axis",
            )
        return {
            end: match_stations(points, self.stations(end), self.grid.max_offset, end, "surface functions")
            for end, points in zip(ENDS, (geometry.sources, geometry.receivers), strict=True)
        }

    def correct(self, station: Station, filters: np.ndarray, out: Store, model: VelocityModel | None) -> int:
        """Write a station's traces through `filters` [azimuth bin, signed ray, tap]; count those changed."""
        grid, end, polar = self.grid, station.end, self.grid.polar(filters)

        def in_place(traces: Traces) -> np.ndarray:
            return apply_operators(
                traces.samples, polar, grid.direction_of(traces.headers, end), grid.ray_of(traces.headers)
            )

        if self.radial is None:
            return station.rewrite(out, list(blocks(station.live)), in_place)
        groups = [rows for _, rows in self.radial.bins(station.headers, station.live, end)]
        return station.rewrite(out, groups, partial(self.radial.correct, end=end, filters=polar, model=model))
