"""The zones of recorded time, and for each the cheapest way to sum it within the accuracy.

All of it follows from the survey's fold map, its band, the velocity and the canvas, and never from the ranks.
Costs are counted in contributions of the direct sum, for one trace.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from hpcseis.methods.kernels.lanes import LANES
from hpcseis.methods.migration.factorised.accuracy import Isochron
from hpcseis.methods.migration.factorised.groups import Likeness, find_groups, half_offsets
from hpcseis.methods.migration.factorised.interpolators import TAPS
from hpcseis.methods.migration.migrator import Migrator
from hpcseis.methods.migration.rate import Content, rounded
from hpcseis.rounding import nearest
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.offset_classes import OffsetClasses
from hpcseis.survey.traces import State, make_headers, midpoints

ERROR = 0.016  # that a zone may have, rms
WIDEST_OFFSET = 0.8  # half-offset over the isochron's radius; wider isochrons are too slender to interpolate
TURNS_BACK = "traveltimes turn back within the dip limit"
RAMP = 12  # cells over which one zone gives way to the next
MARGIN = 3 * LANES // 2  # cells of a zone's bank beyond its edges: half a ramp, and an empty vector

_PATCH_CELLS, _PATCH_SAMPLES = 3_000_000, 10_000_000  # in the traces of a patch, as summed and as recorded
_MOST_CLASSES = 4  # that make a patch larger, since each is grouped by itself
_ZONE_RATIO = 1.4
_FIRST_CELLS = 3 * LANES  # the shortest zone
_SPACINGS = 0.3 * 0.93 ** np.arange(36)  # that are tried, as shares of the isochron's extent
_TRIED = 4  # every other one of them is grouped, from the widest that is accurate enough
_DISTANCES, _DRAWN = 48, 512
_NODE, _LAY_OUT, _SPREAD = 1.1, 8.0, 1.0  # costs of a sample: of a node for a trace and for a group; of a bin
_OVERLAP = 1.5 * LANES  # samples that a zone adds to each node's


@dataclass(frozen=True)
class Zone:
    start: float  # recorded time
    end: float
    direct_cost: float
    cost: float
    why_direct: str = ""
    node_cost: float = 0.0  # the part of the cost that grows with the number of nodes
    spacing: float = 0.0  # of the nodes
    spread: float = 0.0  # of a group
    likeness: Likeness | None = None
    turns_back: bool = False
    traces: float = 0.0  # in a typical group
    bytes: int = 0  # of the nodes of one group, with their packs

    @property
    def factorised(self) -> bool:
        return not self.why_direct

    def direct(self, why: str) -> "Zone":
        return Zone(self.start, self.end, self.direct_cost, self.direct_cost, why)

    def finer(self, share: float) -> "Zone":
        """With this share of its spacing, or direct if that is then faster."""
        assert self.likeness is not None
        more = share ** (-1 if self.likeness.line else -2)
        cost = self.cost + (more - 1) * self.node_cost
        if cost >= self.direct_cost:
            return self.direct("nodes that are close enough would be slower")
        spacing, size = rounded(share * self.spacing), int(more * self.bytes)
        return replace(self, cost=cost, node_cost=more * self.node_cost, spacing=spacing, bytes=size)

    def cells(self, axis: TimeAxis) -> range:
        """Its own, on the bank's axis."""
        return range(*(round((time - axis.start) / axis.interval) for time in (self.start, self.end)))

    def window(self, axis: TimeAxis, cells: range) -> np.ndarray:
        """Its weight in some cells of the bank. The weights of all zones add up to 1."""

        def after(edge: int) -> np.ndarray:
            return np.sin(np.pi / 2 * np.clip((np.array(cells) - edge) / RAMP + 0.5, 0, 1)) ** 2

        own = self.cells(axis)
        return ((after(own.start) if own.start else 1) - after(own.stop)).astype(np.float32)


@dataclass(frozen=True)
class Patches:
    """Blocks of traces with neighbouring midpoints. No group reaches beyond its block."""

    migrator: Migrator
    classes: OffsetClasses | None

    @property
    def traces(self) -> int:
        """That a patch should have."""
        cells, samples = self.migrator.bank.axis.samples, self.migrator.input_axis.samples
        return int(np.clip(min(_PATCH_CELLS // cells, _PATCH_SAMPLES // samples), 64, 6000))

    @cached_property
    def bins(self) -> int:
        """Of the survey's own, along each side."""
        migrator, shared = self.migrator, min(len(self.classes or [0]), _MOST_CLASSES)
        bins = shared * self.traces / max(float(migrator.fold.typical.sum()), 1e-3)
        side = bins ** (1 / (migrator.settings.dimensions - 1))
        return max(1, round(min(side, migrator.reach / 2 / max(migrator.fold.canvas.spacing))))

    @property
    def sides(self) -> np.ndarray:
        line = self.migrator.settings.dimensions == 2
        return self.bins * np.multiply(self.migrator.fold.canvas.spacing, (1, not line))

    @property
    def diagonal(self) -> float:
        return float(np.hypot(*self.sides))

    def key(self, headers: np.ndarray) -> np.ndarray:
        """One number for each patch and class, and -1 for traces that are not live."""
        survey, live = self.migrator.fold.canvas, headers["state"] == State.LIVE
        cells = nearest(survey.to_local(midpoints(headers[live])) / survey.spacing)
        i, j = (np.clip(cells, 0, np.subtract(survey.shape, 1)) // self.bins).T
        keys = np.full(len(headers), -1)
        keys[live] = j * (self.migrator.settings.dimensions - 2) * survey.shape[0] + i
        if self.classes:
            keys[live] = keys[live] * len(self.classes) + self.classes.of(headers[live])
        return keys

    def example(self) -> list[np.ndarray]:
        """The stations of the blocks of a patch of typical fold, with all azimuths."""
        migrator, rng = self.migrator, np.random.default_rng(0)
        fold, dimensions = migrator.fold, migrator.settings.dimensions
        shares = np.cumsum(fold.typical, dtype=float).round(3)
        count = int(np.clip(round(shares[-1] * self.bins ** (dimensions - 1), -1), 4, 5 * self.traces))
        offsets = np.interp(rng.uniform(0, shares[-1], count), shares, fold.offsets * 1.06)
        turn = rng.uniform(0, 2 * np.pi, count) if dimensions == 3 else np.pi * rng.integers(2, size=count)
        half = offsets.clip(0, fold.max_offset)[:, None] / 2 * np.column_stack([np.cos(turn), np.sin(turn)])
        middle = rng.uniform(size=(count, 2)) * self.sides
        headers = make_headers(*(fold.canvas.to_map(middle + side * half) for side in (-1, 1)))
        headers["source_z"] = headers["receiver_z"] = migrator.settings.datum or 0
        layers = self.classes.of(headers) if self.classes else np.zeros(count)
        return [migrator.stations(headers[layers == layer]) for layer in np.unique(layers)]


def onsets(migrator: Migrator, stations: np.ndarray) -> np.ndarray:
    """About the first recorded time that the stretch mute leaves to each trace."""
    times = np.linspace(0, migrator.input_axis.end, 64)[1:]
    radii = migrator.mean_velocity(times / migrator.settings.stretch_limit) * times / (1 + migrator.vp_vs)
    halves = np.maximum.accumulate(radii) * math.sqrt(1 - migrator.settings.stretch_limit**-2)
    return np.interp(half_offsets(stations), halves, times)


class Planner:
    """Lays out the zones of one migration."""

    def __init__(self, patches: Patches, content: Content) -> None:
        self.migrator, self.patches, self.content = patches.migrator, patches, content
        migrator, fold, canvas = self.migrator, self.migrator.fold, self.migrator.canvas
        self.line = migrator.settings.dimensions == 2
        # Points at each of some distances from some midpoints, and how far outside the canvas they lie.
        rng, step = np.random.default_rng(0), migrator.reach / _DISTANCES
        self.distances = (np.arange(_DISTANCES) + 0.5) * step
        turn = np.pi * rng.integers(2, size=_DRAWN) if self.line else rng.uniform(0, 2 * np.pi, _DRAWN)
        rays = self.distances[:, None, None] * np.column_stack([np.cos(turn), np.sin(turn)])
        points = canvas.to_local(fold.canvas.to_map(fold.midpoints(_DRAWN) + rays))
        sides = np.multiply(canvas.shape, canvas.spacing)
        outside = abs(points + np.divide(canvas.spacing, 2) - sides / 2) - sides / 2
        self._outside = outside[..., 0] if self.line else outside.max(axis=-1)
        self._rings = 2 * step * (np.ones(_DISTANCES) if self.line else np.pi * self.distances)
        self._bins = self._rings * (self._outside <= 0).mean(axis=1)
        self._bins /= math.prod(canvas.spacing[: migrator.settings.dimensions - 1])
        self.farthest = float(self.distances[self._bins > 0].max(initial=0) + step)
        # The recorded time [distance, image sample] of a zero-offset trace, where the dip limit leaves it.
        times = migrator.image_axis.times
        sideways = self.distances[:, None] * (1 + migrator.vp_vs) / migrator.mean_velocity(times)
        self._times = np.hypot(times, sideways)
        self._times[sideways > math.sin(math.radians(migrator.settings.max_dip)) * self._times] = np.inf

    @property
    def direct_cost(self) -> float:
        return float(self._bins @ (self._times <= self.migrator.input_axis.end).sum(axis=1))

    def edges(self) -> list[float]:
        """Recorded times between zones, each on a whole vector of the bank's cells."""
        axis, end = self.migrator.bank.axis, self.migrator.input_axis.end
        edges, vector = [axis.start], LANES * axis.interval
        while True:
            wanted = max(_ZONE_RATIO * edges[-1], max(edges[-1], 0) + _FIRST_CELLS * axis.interval)
            if wanted * math.sqrt(_ZONE_RATIO) > end:
                return [*edges, axis.start + vector * math.ceil((end - axis.start) / vector + 0.25)]
            edges.append(axis.start + vector * round((wanted - axis.start) / vector))

    def bins_at(self, distances: np.ndarray) -> np.ndarray:
        """In proportion to how many bins lie this far from a midpoint."""
        return np.interp(distances, self.distances, self._bins)

    def zones(self) -> list[Zone]:
        """Each as cheap as its isochron allows. They have yet to stand their trial."""
        return [self._cheapest(zone) for zone in self.direct_zones]

    @cached_property
    def direct_zones(self) -> list[Zone]:
        zones = []
        for start, end in pairwise(self.edges()):
            # Segments reach beyond a zone's end, and that counts where the work grows fast with time.
            times = np.add((start, end), _OVERLAP * self.migrator.bank.axis.interval)
            cost = self._samples(*times) * self._live_share(*times)
            zones.append(Zone(start, end, cost, cost, "it is faster there"))
        return zones

    def _inside(self, start: float, end: float) -> np.ndarray:
        return (self._times >= start) & (self._times < min(end, self.migrator.input_axis.end))

    def _samples(self, start: float, end: float) -> float:
        """Of the image, that an unmuted trace adds to."""
        return float(self._bins @ self._inside(start, end).sum(axis=1))

    def _live_share(self, start: float, end: float) -> float:
        """Of the traces' samples."""
        onset = np.concatenate([onset for _, onset in self.example])
        return float((end - onset.clip(start, end)).mean() / (end - start))

    @cached_property
    def example(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The stations and onsets of some typical blocks."""
        return [(stations, onsets(self.migrator, stations)) for stations in self.patches.example()]

    def _cheapest(self, best: Zone) -> Zone:
        """A direct zone, or that zone factorised."""
        migrator, start, end = self.migrator, best.start, best.end
        cells, last = (end - start) / migrator.bank.axis.interval, min(end, migrator.input_axis.end)
        inside, samples, share = (
            self._inside(start, end),
            self._samples(start, end),
            self._live_share(start, end),
        )
        live = [stations[onset < end] for stations, onset in self.example]
        traces, all_traces = sum(map(len, live)), sum(len(onset) for _, onset in self.example)
        if start <= 0 or not traces or not samples:
            return best

        # Errors are greatest at the top of a zone, and the energy is spread over all of it.
        half = rounded(np.percentile(half_offsets(np.concatenate(live)), 70))
        isochron = Isochron(
            migrator, start ** (2 / 3) * last ** (1 / 3), self.content.hertz, self.farthest, half
        )
        deepest = replace(isochron, time=last)
        likeness = Likeness(
            isochron.radius,
            isochron.velocity,
            migrator.vp_vs,
            reciprocal=migrator.vp_vs == 1 and migrator.settings.datum is None,
            line=self.line,
        )
        # What a node at each distance spans of the zone, in cells
        earliest = np.where(inside, self._times, np.inf).min(axis=1)
        spans = np.where(
            inside.any(axis=1), (last - earliest.clip(max=last)) / (end - start) * cells + _OVERLAP, 0
        )
        spacings = [rounded(each) for each in _SPACINGS * isochron.extent]
        spacings = [each for each in spacings if each >= 1.3 * min(migrator.canvas.spacing[: 2 - self.line])]
        widest = bisect_left(spacings, True, key=lambda spacing: isochron.spread(spacing, ERROR) > 0)
        if widest == len(spacings) and isochron.turns_back:
            return best.direct(TURNS_BACK)
        last_cost = math.inf
        for spacing in spacings[widest : widest + 2 * _TRIED : 2]:
            if not (spread := rounded(isochron.spread(spacing, ERROR))):
                continue
            counts = [len(find_groups(each, likeness, spread)[1]) for each in live if len(each)]
            nodes = self._rings * (self._outside <= (TAPS - 1) / 2 * spacing).mean(axis=1)
            node_samples = float(nodes @ spans) / spacing ** (2 - self.line)
            groups = sum(counts) / all_traces  # for each trace
            node_cost = node_samples * (_NODE * share + _LAY_OUT * groups)
            cost = node_cost + groups * samples * _SPREAD * (1 + 2 * _OVERLAP / cells)
            if cost < best.cost:
                side = (2 * min(deepest.extent, self.farthest) + self.patches.sides[0]) / spacing + TAPS + 2
                best = replace(
                    best,
                    cost=cost,
                    why_direct="",
                    node_cost=node_cost,
                    spacing=spacing,
                    spread=spread,
                    likeness=likeness,
                    turns_back=isochron.turns_back or deepest.turns_back,
                    traces=traces / sum(counts),
                    bytes=int(16 * side ** (2 - self.line) * (1.1 * cells + 4 * LANES)),
                )
            if cost > last_cost:
                break
            last_cost = cost
        return best
