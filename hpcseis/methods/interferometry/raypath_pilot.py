"""The published pilot: common-raypath ensembles smoothed over location, and then over azimuth.

After Henley (2015). It follows changes of amplitude with raypath, but takes the geology for flat within its
radius unless horizons are given. Radial traces are zero where their bin was too sparse or is muted, and
such samples are left out of the averages.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from hpcseis.execution.executor import Executor, Store
from hpcseis.execution.sums import Sums
from hpcseis.methods.interferometry.design import Design
from hpcseis.methods.interferometry.estimate import radial_traces, used_rows
from hpcseis.methods.interferometry.station import Station
from hpcseis.methods.statics.residual import Statics
from hpcseis.survey.traces import End, Traces

# `ray` counts through the radial traces of all azimuth bins.
RADIAL_HEADER = np.dtype([("station", "<i4"), ("patch", "<i4"), ("ray", "<i4")])
_PATCH = 512  # stations in one common-raypath ensemble, however large the survey
_NEIGHBOURS = 33


@dataclass(frozen=True)
class Neighbourhood:
    """Each item's neighbours [item, k], itself first, and their weights; unused places weigh 0."""

    numbers: np.ndarray
    weights: np.ndarray

    @classmethod
    def on_map(cls, points: np.ndarray, radius: float | None) -> "Neighbourhood":
        """Stations within `radius`, under a Hann taper. By default it holds about a dozen."""
        count = min(_NEIGHBOURS if radius is None else 4 * _NEIGHBOURS, len(points))
        distances, numbers = KDTree(points).query(points, np.arange(1, count + 1))
        if radius is None:
            radius = float(np.median(distances[:, min(14, count - 1)])) or 1.0
        weights = np.where(distances < radius, np.cos(np.pi / 2 * distances / radius) ** 2, 0)
        used = int((weights > 0).any(axis=0).sum())
        numbers = np.where(weights > 0, numbers, numbers[:, :1])
        return cls(numbers[:, :used], weights[:, :used].astype(np.float32))

    @classmethod
    def around(cls, bins: int, rays: int) -> "Neighbourhood":
        """The same ray in the azimuth bins on either side. Past the last bin comes the first, reversed."""
        own = np.arange(bins * rays).reshape(bins, rays)
        ring = np.concatenate([own[-1:, ::-1], own, own[:1, ::-1]])
        numbers = np.stack([own, ring[:-2], ring[2:]], axis=-1).reshape(-1, 3)
        return cls(numbers, np.tile(np.array([1, 0.5, 0.5], np.float32), (len(numbers), 1)))

    def smooth(self, traces: np.ndarray, method: str, least: int) -> np.ndarray:
        """[item, sample] from `traces`, which are those of the items and then of any further neighbours.

        A sample is zero where fewer than `least` neighbours are live.
        """
        items = np.repeat(np.arange(len(self.numbers)), self.numbers.shape[1])
        mix = csr_array(
            (self.weights.ravel(), (items, self.numbers.ravel())), (len(self.numbers), len(traces))
        )
        live = (traces != 0).astype(np.float32)
        enough = (mix > 0).astype(np.float32) @ live >= least
        if method == "mix":
            return enough * (mix @ traces) / np.maximum(mix @ live, 1e-6)
        smooth = np.zeros(enough.shape, np.float32)
        for item in np.flatnonzero(enough.any(axis=1)):
            # The first eigenimage of the neighbourhood, from the eigenvectors of its small Gram matrix.
            # All count alike here: a taper would make each trace its own strongest pattern.
            weights = self.weights[item, self.weights[item] > 0]
            near = traces[self.numbers[item, self.weights[item] > 0]]
            strongest = np.linalg.eigh(near @ near.T)[1][:, -1]
            level = strongest[0] if method == "svd" else strongest @ weights / weights.sum()
            smooth[item] = level * (strongest @ near)
        return enough * smooth


def _patches(points: np.ndarray, stations: np.ndarray) -> list[np.ndarray]:
    """Compact groups of stations, by halving along the longer side."""
    if len(stations) <= _PATCH:
        return [stations]
    along = points[stations, np.ptp(points[stations], axis=0).argmax()]
    halves = np.array_split(stations[np.argsort(along, kind="stable")], 2)
    return [patch for half in halves for patch in _patches(points, half)]


class RaypathPilots:
    """The pilots of all stations of one end. A station near a patch's edge is also sent to the next patch."""

    def __init__(
        self,
        executor: Executor,
        name: str,
        store: Store,
        end: End,
        design: Design,
        statics: Statics | None,
        share: float,
    ) -> None:
        self._design, self._rays = design, design.grid.bins * len(design.radial.parameters)
        self._ensembles = np.argsort(store.keys, kind="stable")[np.count_nonzero(store.keys < 0) :]
        self._stations = store.keys[self._ensembles]
        points = design.stations(end)[self._stations]
        self._near = Neighbourhood.on_map(points, design.settings.pilot_radius)
        self._homes = _patches(points, np.arange(len(points)))
        self._members = [np.r_[home, np.setdiff1d(self._near.numbers[home], home)] for home in self._homes]
        radial = self._transform(executor, f"{name}-radial", store, end, statics, share / 5)
        radial.last_reading()
        common = executor.regroup(
            f"{name}-by-raypath",
            radial,
            lambda h: h["patch"].astype(np.int64) * self._rays + h["ray"],
            share / 5,
        )
        executor.discard(radial)
        smooth = self._over_location(executor, f"{name}-smooth", common, 2 * share / 5)
        executor.discard(common)
        smooth.last_reading()
        self.store = executor.regroup(
            f"{name}-by-station", smooth, lambda headers: headers["station"], share / 5
        )
        executor.discard(smooth)

    def _transform(
        self, executor: Executor, name: str, store: Store, end: End, statics: Statics | None, share: float
    ) -> Store:
        design, count = self._design, len(self._stations)
        patches: list[list[int]] = [[] for _ in range(count)]
        for patch, members in enumerate(self._members):
            for member in members:
                patches[member].append(patch)
        sizes = self._rays * np.array([len(each) for each in patches])
        out = executor.traces(name, sizes, design.axis, np.arange(count), RADIAL_HEADER)

        def work(unit: int, totals: Sums) -> None:
            station = Station(store, self._ensembles[unit], end, statics)
            radial = np.zeros(
                (design.grid.bins, len(design.radial.parameters), design.axis.samples), np.float32
            )
            for number, rows in design.radial.bins(station.headers, used_rows(station, design), end):
                radial[number] = radial_traces(station.take(rows), station, design)[0]
            rays = np.arange(self._rays)
            for copy, patch in enumerate(patches[unit]):
                traces = Traces(radial.reshape(self._rays, -1), _headers(unit, patch, rays), design.axis)
                out.put(out.starts[unit] + copy * self._rays + rays, traces)

        executor.sweep(name, sizes, work, [out], share)
        return out

    def _over_location(self, executor: Executor, name: str, common: Store, share: float) -> Store:
        design = self._design
        sizes = np.repeat([len(home) for home in self._homes], self._rays)
        out = executor.traces(name, sizes, design.axis, common.keys, RADIAL_HEADER)

        def work(unit: int, totals: Sums) -> None:
            patch, ray = divmod(unit, self._rays)
            home, members = self._homes[patch], self._members[patch]
            ensemble = common.take(np.arange(*common.starts[unit : unit + 2]))
            place = np.zeros(len(self._stations), int)
            place[members] = np.arange(len(members))
            traces = ensemble.samples[np.argsort(place[ensemble.headers["station"]])]
            near = Neighbourhood(place[self._near.numbers[home]], self._near.weights[home])
            smooth = near.smooth(traces, design.settings.pilot_method, design.settings.min_fold)
            out.put(
                out.starts[unit] + np.arange(len(home)),
                Traces(smooth, _headers(home, patch, ray), design.axis),
            )

        executor.sweep(name, sizes, work, [out], share)
        return out

    def of(self, station: int) -> np.ndarray:
        """[azimuth bin, radial trace, sample]"""
        design, unit = self._design, int(np.searchsorted(self._stations, station))
        ensemble = self.store.take(np.arange(*self.store.starts[unit : unit + 2]))
        pilot = ensemble.samples[np.argsort(ensemble.headers["ray"])]
        if design.grid.bins > 2:
            around = Neighbourhood.around(design.grid.bins, len(design.radial.parameters))
            pilot = around.smooth(pilot, design.settings.pilot_method, 1)
        return pilot.reshape(design.grid.bins, -1, design.axis.samples)


def _headers(station: int | np.ndarray, patch: int, ray: int | np.ndarray) -> np.ndarray:
    headers = np.empty(np.broadcast(station, ray).size, RADIAL_HEADER)
    headers["station"], headers["patch"], headers["ray"] = station, patch, ray
    return headers
