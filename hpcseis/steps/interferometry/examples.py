"""What the report needs from inside the first iteration."""

import numpy as np

from hpcseis.execution.sums import Sums
from hpcseis.methods.interferometry.design import Design
from hpcseis.methods.interferometry.estimate import Pilot, radial_pair
from hpcseis.methods.interferometry.station import Station
from hpcseis.rounding import nearest
from hpcseis.survey.traces import azimuths

BIN_COUNTS = np.array([36, 18, 12, 9, 6, 4, 3, 2, 1])  # in 180 degrees
_MOST_TRACES = 1000  # in one bin of the histogram
_SURVEYED_STATIONS = 200
_ENSEMBLE_STATIONS = 60


class Examples:
    """Bin populations, and one common-raypath ensemble along a row of stations in the survey's middle."""

    def __init__(self, design: Design) -> None:
        self.design, self.end = design, design.settings.passes[0]
        points = design.stations(self.end)
        self.middle = int(np.hypot(*(points - np.median(points, axis=0)).T).argmin())
        relative = points - points[self.middle]
        distance = np.hypot(*relative.T)
        in_row = np.ones(len(points), bool)
        along = design.cells.axes[0]
        if not design.line and distance.any():
            nearest = np.where(distance > 0, distance, np.inf).argmin()
            candidates = np.array([*design.cells.axes, relative[nearest] / distance[nearest]])
            beside = abs(relative @ (candidates[:, ::-1] * [1, -1]).T) < 0.7 * distance[nearest]
            along, in_row = candidates[beside.sum(axis=0).argmax()], beside[:, beside.sum(axis=0).argmax()]
        row = np.flatnonzero(in_row)
        row = row[np.argsort(distance[row], kind="stable")[:_ENSEMBLE_STATIONS]]
        self.stations = row[np.argsort(relative[row] @ along)]
        self.distances = relative[self.stations] @ along
        self.ray = int(np.searchsorted(design.radial.parameters, 0.25 * design.grid.parameters[-1]))
        self._stride = 1 + len(points) // _SURVEYED_STATIONS

    def add(self, number: int, station: Station, pilot: Pilot, totals: Sums) -> None:
        design, settings = self.design, self.design.settings
        if number > len(settings.passes):
            return
        headers = station.headers.take(station.live)
        bins = design.grid.bin_of(headers, station.end)[0]
        sizes = np.bincount(bins)
        sparse = (sizes > 0) & (sizes < settings.min_fold)
        totals.array("bins", 2)[:] += np.count_nonzero(sizes), sparse.sum()
        if number > 1:
            return
        if not design.line and station.number % self._stride == 0:
            turned = (azimuths(headers) - design.grid.azimuth) / 180
            populations = totals.array("populations", (len(BIN_COUNTS), _MOST_TRACES + 1))
            for histogram, count in zip(populations, BIN_COUNTS, strict=True):
                found = np.bincount(nearest(turned * count) % count, minlength=count)
                np.add.at(histogram, np.minimum(found, _MOST_TRACES), 1)
        rows = station.live[bins == 0]
        if station.number in self.stations and len(rows) >= settings.min_fold:
            radial, pilots, _ = radial_pair(station.take(rows), 0, station, pilot, design)
            ensemble = totals.array("ensemble", (2, len(self.stations), design.axis.samples))
            ensemble[:, self.stations.tolist().index(station.number)] = radial[self.ray], pilots[self.ray]
