"""The factorised sum of one block of traces, as a `Summation`.

`prepare` does the first stage for every zone, and `add` the second for one tile. Zones are windows of
recorded time that add up to 1. A trace's zones that are not factorised go through the direct sum.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpcseis.execution.image import ImageShape, WholeBlocks
from hpcseis.methods.kernels.lanes import LANES, PART, aligned_zeros, whole_vectors
from hpcseis.methods.migration import curves
from hpcseis.methods.migration.curves import TILE_BINS, Plan
from hpcseis.methods.migration.factorised.groups import ends, find_groups, half_offsets, middles
from hpcseis.methods.migration.factorised.interpolators import SPLINE_BAND, TAPS, lateral_taps, prefilter
from hpcseis.methods.migration.factorised.nodes import PAD, TIMES, Lattice, Packs, lay_out, sum_packs, unpack
from hpcseis.methods.migration.factorised.spreading import Bins, Volumes, spread
from hpcseis.methods.migration.factorised.zones import WIDEST_OFFSET, Patches, Zone
from hpcseis.methods.migration.migrator import Migrator, Prepared
from hpcseis.methods.migration.rate import Content
from hpcseis.methods.migration.summation import BATCH
from hpcseis.methods.traveltime import sample_medium
from hpcseis.survey.traces import Traces

_RAMP = 12  # cells over which one zone gives way to the next
_MARGIN = 3 * LANES // 2  # cells of a zone's bank beyond its edges: half a ramp, and an empty vector
_SLOPE = 0.93  # cells in a step of u at most, so that a segment of any trace fits its window
_SHORT = 200  # steps of u from time zero, before which a segment is half a vector long
_TRACES = 128  # that are filtered at once
_BANK_BYTES = 2 << 20


@dataclass(frozen=True)
class Block:
    """What the first stage made of a block."""

    layer: int
    direct: Prepared | None
    zones: list[Volumes]


@dataclass(frozen=True)
class Factorised(WholeBlocks):
    """A `Summation` of a store that is sorted by `patches.key`."""

    patches: Patches
    zones: list[Zone]
    content: Content
    layered: bool = True  # whether each class has its own layer
    filter: Callable[[Traces], Traces] | None = None  # that each trace goes through first

    @property
    def migrator(self) -> Migrator:
        return self.patches.migrator

    @cached_property
    def shape(self) -> ImageShape:
        layers = len(self.patches.classes or [0]) if self.layered else 1
        return ImageShape(self.migrator.canvas, self.migrator.image_axis, layers)

    @property
    def line(self) -> bool:
        return self.migrator.settings.dimensions == 2

    @property
    def reach(self) -> float:
        return self.migrator.reach + self._slack

    @property
    def _slack(self) -> float:
        """How far beyond `migrator.reach` of a group's centre its bins may lie."""
        return float(np.hypot(*self.patches.sides))

    @property
    def block(self) -> int:
        return 3 * self.patches.traces // 2

    @property
    def working_bytes(self) -> int:
        traces = 4 * self.block * (self.migrator.input_axis.samples + self.migrator.bank.axis.samples)
        return self.migrator.prepared_bytes + traces + int(1.5 * sum(zone.bytes for zone in self.zones))

    def cost(self, headers: np.ndarray, bins: np.ndarray) -> np.ndarray:
        share = sum(zone.cost for zone in self.zones) / (sum(zone.direct_cost for zone in self.zones) or 1)
        return self.migrator.cost(headers, bins) * share

    def prepare(self, traces: Traces, box: np.ndarray | None = None) -> Block:
        """Only the nodes that the bins within `box` [(low, high), canvas axis] need are summed."""
        migrator, canvas, classes = self.migrator, self.migrator.canvas, self.patches.classes
        layer = int(classes.of(traces.headers[:1])[0]) if classes and self.layered else 0
        if box is None:
            box = canvas.local_centres([0, canvas.bins - 1])
        filtered = np.empty((len(traces), migrator.bank.axis.samples), np.float32)
        onsets = np.empty(len(traces))
        for first in range(0, len(traces), _TRACES):
            rows = slice(first, first + _TRACES)
            balanced = migrator.balanced(self.filter(traces[rows]) if self.filter else traces[rows])
            heard = balanced != 0
            onsets[rows] = np.where(heard.any(axis=1), traces.axis.times[heard.argmax(axis=1)], np.inf)
            filtered[rows] = migrator.bank.differentiate(balanced)
        stations = migrator.stations(traces.headers)
        halves = half_offsets(stations)

        direct, volumes = np.zeros((len(traces), len(self.zones)), bool), []
        for number, zone in enumerate(self.zones):
            direct[:, number] = live = onsets < zone.end + _RAMP * migrator.bank.axis.interval
            if zone.factorised:
                time = onsets.clip(zone.start, zone.end)
                radii = migrator.mean_velocity(time) * time / (1 + migrator.vp_vs)
                grouped = np.flatnonzero(live & (halves <= WIDEST_OFFSET * radii))
                direct[grouped, number] = False
                if len(grouped) and (found := _FirstStage(self, number, stations[grouped], box)).wanted:
                    volumes.append(found.sum(filtered, grouped))
        return Block(layer, self._direct(traces, stations, filtered, direct), volumes)

    def _direct(
        self, traces: Traces, stations: np.ndarray, filtered: np.ndarray, chosen: np.ndarray
    ) -> Prepared | None:
        """The banks of the `chosen` [trace, zone], up to the last of them."""
        if not len(rows := np.flatnonzero(chosen.any(axis=1))):
            return None
        bank, last = self.migrator.bank, np.flatnonzero(chosen.any(axis=0))[-1]
        cells = min(whole_vectors(self.edge(last + 1) + _MARGIN), bank.axis.samples)
        windows = np.stack([self.window(number, 0, cells) for number in range(len(self.zones))])
        banks = bank.fill_part(filtered, 0, chosen[rows].astype(np.float32) @ windows, rows)
        return Prepared(traces[:0], stations[rows], banks, self.zones[last].end + _RAMP * bank.axis.interval)

    def edge(self, number: int) -> int:
        """The cell at which a zone starts, or at which the last one ends."""
        axis = self.migrator.bank.axis
        time = self.zones[number].start if number < len(self.zones) else self.zones[-1].end
        return round((time - axis.start) / axis.interval)

    def window(self, number: int, first: int, cells: int) -> np.ndarray:
        """A zone's weight in some cells."""

        def after(edge: int) -> np.ndarray:
            return np.sin(np.pi / 2 * np.clip((first + np.arange(cells) - edge) / _RAMP + 0.5, 0, 1)) ** 2

        return ((after(self.edge(number)) if number else 1) - after(self.edge(number + 1))).astype(np.float32)

    def add(self, prepared: Block, bins: np.ndarray, image: np.ndarray) -> None:
        migrator, layer = self.migrator, image[prepared.layer]
        if prepared.direct:
            migrator.add(prepared.direct, bins, layer)
        for first in range(0, len(bins) if prepared.zones else 0, TILE_BINS):
            some = bins[first : first + TILE_BINS]
            medium = self._medium(some) if migrator.lateral else self._uniform
            tile = Bins(migrator.canvas.local_centres(some), migrator.centres(some), medium)
            for volumes in prepared.zones:
                scratch = self._scratch(*volumes.values.shape[2:])
                spread(
                    migrator.operator,
                    volumes,
                    tile,
                    lateral_taps(),
                    scratch,
                    layer[first : first + TILE_BINS],
                )

    def _medium(self, bins: np.ndarray) -> np.ndarray:
        axis = self.migrator.image_axis
        times = replace(axis, samples=axis.samples + 2 * LANES).times
        return sample_medium(self.migrator.model, self.migrator.canvas.centres(bins), times).table

    @cached_property
    def _uniform(self) -> np.ndarray:
        return self._medium(np.zeros(1, int))

    @cached_property
    def _room(self) -> list[np.ndarray]:
        samples = self.migrator.image_axis.samples + 2 * LANES
        return [
            np.zeros(0, np.float32),
            np.zeros(0, np.float32),
            aligned_zeros(samples),
            aligned_zeros(samples),
        ]

    def _scratch(self, columns: int, width: int) -> tuple[np.ndarray, ...]:
        for index, size in enumerate((columns * width, width + LANES)):
            if len(self._room[index]) < size:
                self._room[index] = aligned_zeros(size)
        return tuple(self._room)


class _FirstStage:
    """The groups of one zone of a block, and their nodes."""

    def __init__(self, owner: Factorised, number: int, stations: np.ndarray, box: np.ndarray) -> None:
        self.owner, self.number, self.migrator = owner, number, owner.migrator
        self.zone = zone = owner.zones[number]
        assert zone.likeness is not None
        migrator, canvas, survey = self.migrator, self.migrator.canvas, self.migrator.fold.canvas
        # Places count from the block's middle, which keeps them exact in single precision.
        self.origin = middles(stations).mean(axis=0)
        self.stations = stations - np.r_[self.origin, 0, self.origin, 0]
        self.labels, self.centres = find_groups(self.stations, zone.likeness, zone.spread)
        self.early, self.late, apart = self._delays()
        self.radii = migrator.reach_until(zone.end + self._ramp) + apart.clip(max=owner._slack / 2)

        # Each block has a lattice of its own, so that the errors of neighbours do not add up.
        self.anchor = canvas.to_local(survey.to_map(self.origin))
        farthest = float((self.radii + np.hypot(*middles(self.centres).T)).max())
        low, high = np.maximum(box[0] - self.anchor, -farthest), np.minimum(box[1] - self.anchor, farthest)
        self.wanted = bool((low <= high)[: 2 - owner.line].all())
        self.corner = np.floor(low / zone.spacing - 1e-6).astype(np.int64) - (TAPS // 2 - 1)
        self.counts = np.floor(high / zone.spacing + 1e-6).astype(np.int64) + TAPS // 2 + 1 - self.corner
        if owner.line:
            self.corner[1], self.counts[1], self.anchor[1] = 0, 1, 0

    @property
    def _ramp(self) -> float:
        return _RAMP / 2 * self.migrator.bank.axis.interval

    def _delays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each group: how much later any trace is than the centre at the zone's start, how much
        earlier at its end, and the farthest that any midpoint lies from the centre's."""
        migrator, centres = self.migrator, self.centres[self.labels]
        middle, half = middles(centres), half_offsets(centres)
        turns = np.arange(8) * np.pi / (1 if self.owner.line else 4)
        rays = np.r_[np.column_stack([np.cos(turns), np.sin(turns)]), [[0, 0]]][:, None]
        found = np.zeros((3, len(self.centres)))
        np.maximum.at(found[2], self.labels, np.hypot(*(middles(self.stations) - middle).T))
        dip = math.radians(migrator.settings.dip_taper[0] + 5)
        for row, (time, sign) in enumerate([(self.zone.start, 1), (self.zone.end, -1)]):
            velocity = float(migrator.mean_velocity(time * max(math.cos(dip), 0.5)))
            radius = velocity * time / (1 + migrator.vp_vs)
            depth = np.sqrt(np.maximum(radius**2 - half**2, (0.4 * radius) ** 2))
            aside = np.minimum(depth * math.sin(dip), migrator.reach)
            points = middle + rays * aside[:, None]
            below = np.sqrt(depth**2 - aside**2 * (rays**2).sum(axis=-1))
            paths = [
                sum(
                    slow
                    * np.hypot(np.hypot(*(end - points).transpose(2, 0, 1)), below + velocity * each[:, lift])
                    for end, slow, lift in zip(ends(each), (1, migrator.vp_vs), (2, 5), strict=True)
                )
                for each in (self.stations, centres)
            ]
            np.maximum.at(
                found[row], self.labels, np.max(sign * np.subtract(paths[0], paths[1]), axis=0) / velocity
            )
        return 1.1 * found[0], 1.1 * found[1], found[2]

    def sum(self, filtered: np.ndarray, rows: np.ndarray) -> Volumes:
        """The traces are those `rows` of `filtered` [trace, cell]."""
        owner, zone, migrator, bank = self.owner, self.zone, self.migrator, self.migrator.bank
        first_cell = owner.edge(self.number) - _MARGIN
        cells = owner.edge(self.number + 1) + _MARGIN - first_cell
        window = owner.window(self.number, first_cell, cells)[None]
        step = min(_SLOPE * bank.axis.interval, SPLINE_BAND / owner.content.bulk)
        length = LANES if zone.start > _SHORT * step else LANES // 2
        # Every group's first segment starts at its own earliest time.
        starts, stops = zone.start - self._ramp - self.early, zone.end + self._ramp + self.late
        firsts = np.floor((starts - starts.min()) / (length * step) + 1e-6).astype(int)
        lasts = np.ceil((stops - starts.min()) / (length * step)).astype(int)
        start, segments = float(starts.min()), int(lasts.max())

        shapes, gauss_step = aligned_zeros(1, 2, LANES), math.sqrt((3 * length**2 - 7) / 20)
        shapes[0, curves.HALF_LENGTH], shapes[0, curves.PER_NODE_STEP] = (length - 1) / 2, 1 / gauss_step
        whole = migrator.operator
        operator = whole._replace(shapes=shapes, cells=cells, cell_of_zero=whole.cell_of_zero - first_cell)
        assert zone.likeness is not None
        dip = min(
            math.radians(migrator.settings.max_dip + 1) + 1.5 * zone.spread / zone.likeness.radius, np.pi / 2
        )
        wide = operator._replace(steepest_cosine2=math.cos(dip) ** 2)

        j, i = np.divmod(np.arange(self.counts.prod()), self.counts[0])
        on_map = migrator.canvas.to_map(self.anchor + (np.column_stack([i, j]) + self.corner) * zone.spacing)
        points = (migrator.fold.canvas.to_local(on_map) - self.origin) * (1, not owner.line)
        lowest = min(float(self.centres[:, [curves.SOURCE_LIFT, curves.RECEIVER_LIFT]].min()), 0)
        deepest = start + segments * length * step - lowest * (1 + migrator.vp_vs)
        times = np.arange(TIMES) * deepest / (TIMES - 2)
        beyond = TAPS / 2 * zone.spacing
        lattice = Lattice(
            points,
            sample_medium(migrator.model, on_map, times).table,
            start * operator.cells_per_second + operator.cell_of_zero,
            step * operator.cells_per_second,
            length,
            gauss_step,
            zone.turns_back * beyond * (1 + migrator.vp_vs) / zone.likeness.velocity * whole.cells_per_second,
        )

        width = whole_vectors(PAD + (segments - 1) * length + LANES + PAD)
        values = aligned_zeros(len(self.centres), len(points), width)
        spans = np.zeros((len(self.centres), len(points), 2), np.float32)
        packs, plan, line = (
            Packs.empty(len(points), segments),
            Plan.empty(BATCH),
            aligned_zeros(width + 3 * LANES),
        )
        at_once = int(np.clip(_BANK_BYTES // (4 * math.prod(bank.shape[:2]) * cells), 16, 128))
        for group, centre in enumerate(self.centres):
            radius = float(self.radii[group] + (beyond if zone.turns_back else 0))
            count = lay_out(
                wide, lattice, centre[None], radius, firsts[group], lasts[group], packs, spans[group]
            )
            members = np.flatnonzero(self.labels == group)
            for first in range(0, len(members) if count else 0, at_once):
                some = members[first : first + at_once]
                banks = bank.fill_part(filtered, first_cell, window, rows[some])
                sum_packs(operator, packs, count, self.stations[some], banks, plan)
            unpack(packs, count, length, lasts[group], prefilter(), line, values[group])

        image, shape = migrator.image_axis, (len(self.centres), self.counts[1], self.counts[0], -1)
        samples = (spans * np.float32(times[1]) - np.float32(image.start)) / np.float32(image.interval)
        stride = int(np.clip((PART - 1) * step / image.interval + 1, 1, PART))
        return Volumes(
            values.reshape(shape),
            samples.reshape(shape),
            self.centres,
            self.radii,
            self.origin,
            self.anchor,
            self.corner,
            float(zone.spacing),
            1 / step,
            PAD - start / step,
            stride,
        )
