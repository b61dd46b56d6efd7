"""One factorised zone of one block: its groups, their nodes, and the order of the two stages."""

import math
from collections.abc import Iterator

import numpy as np

from hpcseis.methods.kernels.lanes import LANES, PART, aligned_zeros, whole_vectors
from hpcseis.methods.migration import curves
from hpcseis.methods.migration.curves import RECEIVER_LIFT, SOURCE_LIFT, Plan
from hpcseis.methods.migration.factorised.groups import ends, find_groups, half_offsets, middles
from hpcseis.methods.migration.factorised.interpolators import SPLINE_BAND, TAPS, lateral_taps, prefilter
from hpcseis.methods.migration.factorised.nodes import PAD, TIMES, Lattice, Packs, lay_out, sum_packs, unpack
from hpcseis.methods.migration.factorised.spreading import Bins, Volume, scratch_for, spread
from hpcseis.methods.migration.factorised.zones import MARGIN, RAMP, Patches, Zone
from hpcseis.methods.migration.rate import Content
from hpcseis.methods.migration.summation import BATCH
from hpcseis.methods.traveltime import sample_medium

_SLOPE = 0.93  # cells in a step of u at most, so that a segment of any trace fits its window
_SHORT = 200  # steps of u from time zero, before which a segment is half a vector long
_BANK_BYTES = 1 << 20
_VOLUME_BYTES = 24 << 20  # that wait to be spread together, where the bins' velocities must be looked up
_MEDIUM_SAMPLES = 1 << 16  # that are looked up at once
WORKING_BYTES = _VOLUME_BYTES + (8 << 20)


class GroupedZone:
    """The groups into which one zone puts some traces of a block."""

    def __init__(self, patches: Patches, zone: Zone, content: Content, stations: np.ndarray) -> None:
        assert zone.likeness is not None
        self.migrator = migrator = patches.migrator
        self.zone, self.likeness, self.line = zone, zone.likeness, zone.likeness.line
        # Places count from the traces' middle, which keeps them exact in single precision. A node lies there,
        # so each block has a lattice of its own, and the errors of neighbours do not add up.
        self.origin = middles(stations).mean(axis=0)
        self.anchor = migrator.canvas.to_local(migrator.fold.canvas.to_map(self.origin))
        self.stations = stations - np.r_[self.origin, 0, self.origin, 0]
        self.labels, self.centres = find_groups(self.stations, zone.likeness, zone.spread)

        early, late, apart = self._delays()
        ramp = RAMP / 2 * migrator.bank.axis.interval
        self.radii = migrator.reach_until(zone.end + ramp) + apart.clip(max=patches.diagonal / 2)
        self.step = min(_SLOPE * migrator.bank.axis.interval, SPLINE_BAND / content.bulk)  # of u
        self.length = LANES if zone.start > _SHORT * self.step else LANES // 2  # of a segment
        self.starts = zone.start - ramp - early  # the first u of each group
        self.segments = np.ceil((zone.end + ramp + late - self.starts) / (self.length * self.step)).astype(
            int
        )

    def add(
        self, filtered: np.ndarray, traces: np.ndarray, bins: np.ndarray, image: np.ndarray, rows: np.ndarray
    ) -> None:
        """Add those `traces` of `filtered` [trace, cell] to the `bins`, which are those `rows` of `image`.

        There is one for each station pair, or -1 for a silent one.
        """
        migrator, axes = self.migrator, (1, not self.line)
        points = migrator.centres(bins) - self.origin
        near = np.flatnonzero(
            np.hypot(*points.T) <= (self.radii + np.hypot(*middles(self.centres).T)).max() + 1
        )
        if not len(near):
            return
        near = near[np.argsort(bins[near], kind="stable")]
        bins, rows, points = bins[near], rows[near], points[near]
        places = (migrator.canvas.local_centres(bins) - self.anchor) * axes / self.zone.spacing
        nodes, fractions = np.floor(places).astype(np.intp), places - np.floor(places)
        corner = nodes.min(axis=0)
        counts = (nodes.max(axis=0) - corner + TAPS - 1) * axes + 1
        nodes -= corner

        for volumes in self._in_batches(self._first_stage(filtered, traces, corner, counts)):
            first, times = self._image_times(volumes)
            width = max(volume.values.shape[2] for volume in volumes)
            scratch = scratch_for(counts[0], width, len(times))
            at_once = max(_MEDIUM_SAMPLES // len(times), 1) if migrator.lateral else len(bins)
            for at in range(0, len(bins), at_once):
                some = slice(at, at + at_once)
                on_map = migrator.canvas.centres(bins[some] if migrator.lateral else bins[:1])
                medium = sample_medium(migrator.model, on_map, times).table
                targets = Bins(rows[some], points[some], nodes[some], fractions[some], medium, first)
                for volume in volumes:
                    spread(migrator.operator, volume, targets, lateral_taps(), scratch, image)

    def _in_batches(self, volumes: Iterator[Volume]) -> Iterator[list[Volume]]:
        """One at a time stays in the cache. Several share the cost of a velocity that varies laterally."""
        batch: list[Volume] = []
        for volume in volumes:
            batch.append(volume)
            if not self.migrator.lateral or sum(each.values.nbytes for each in batch) > _VOLUME_BYTES:
                yield batch
                batch.clear()
        if batch:
            yield batch

    def _image_times(self, volumes: list[Volume]) -> tuple[int, np.ndarray]:
        """The first image sample that the volumes feed, and the times from there on, with room to spare."""
        axis, spans = self.migrator.image_axis, np.concatenate([volume.spans for volume in volumes])
        first = int(np.clip(spans[..., 0].min(), 0, axis.samples))
        end = int(np.clip(spans[..., 1].max() + LANES // 2, first, axis.samples))
        return first, axis.start + axis.interval * np.arange(first, end + 2 * LANES)

    def _first_stage(
        self, filtered: np.ndarray, traces: np.ndarray, corner: np.ndarray, counts: np.ndarray
    ) -> Iterator[Volume]:
        """The partial image of each group, on `counts` nodes. The third is `corner` from the anchor."""
        zone, migrator, step, length = self.zone, self.migrator, self.step, self.length
        bank, image, whole = migrator.bank, migrator.image_axis, migrator.operator
        cells = range(zone.cells(bank.axis).start - MARGIN, zone.cells(bank.axis).stop + MARGIN)
        window = zone.window(bank.axis, cells)[None]
        shapes, gauss_step = aligned_zeros(1, 2, LANES), math.sqrt((3 * length**2 - 7) / 20)
        shapes[0, curves.HALF_LENGTH], shapes[0, curves.PER_NODE_STEP] = (length - 1) / 2, 1 / gauss_step
        operator = whole._replace(
            shapes=shapes, cells=len(cells), cell_of_zero=whole.cell_of_zero - cells.start
        )
        dip = math.radians(migrator.settings.max_dip + 1) + 1.5 * zone.spread / self.likeness.radius
        wide = operator._replace(steepest_cosine2=math.cos(min(dip, math.pi / 2)) ** 2)

        j, i = np.divmod(np.arange(counts.prod()), counts[0])
        places = (np.column_stack([i, j]) + corner - (TAPS // 2 - 1)) * (1, not self.line) * zone.spacing
        on_map = migrator.canvas.to_map((self.anchor + places) * (1, not self.line))
        lowest = min(float(self.centres[:, [SOURCE_LIFT, RECEIVER_LIFT]].min()), 0)
        deepest = (self.starts + self.segments * length * step).max() - lowest * (1 + migrator.vp_vs)
        times = np.arange(TIMES) * deepest / (TIMES - 2)
        beyond = TAPS / 2 * zone.spacing if zone.turns_back else 0.0
        lattice = Lattice(
            points=(migrator.fold.canvas.to_local(on_map) - self.origin) * (1, not self.line),
            spacing=float(zone.spacing),
            medium=sample_medium(migrator.model, on_map, times).table,
            first_time=0.0,
            step=step * whole.cells_per_second,
            length=length,
            gauss_step=gauss_step,
            extension=beyond * (1 + migrator.vp_vs) / self.likeness.velocity * whole.cells_per_second,
        )

        packs, plan = Packs.empty(len(on_map), self.segments.max()), Plan.empty(BATCH)
        at_once = int(np.clip(_BANK_BYTES // (4 * math.prod(bank.shape[:2]) * len(cells)), 16, 128))
        stride = int(np.clip((PART - 1) * step / image.interval + 1, 1, PART))
        for group, centre in enumerate(self.centres):
            start, segments, radius = self.starts[group], self.segments[group], self.radii[group]
            members = np.flatnonzero((self.labels == group) & (traces >= 0))
            if not len(members):
                continue
            own = lattice._replace(first_time=start * operator.cells_per_second + operator.cell_of_zero)
            spans = np.zeros((len(on_map), 2), np.float32)
            if not (count := lay_out(wide, own, centre[None], radius + beyond, segments, packs, spans)):
                continue
            for first in range(0, len(members), at_once):
                some = members[first : first + at_once]
                banks = bank.fill_part(filtered, cells.start, window, traces[some])
                sum_packs(operator, packs, count, self.stations[some], banks, plan)
            width = whole_vectors(PAD + (segments - 1) * length + LANES + PAD)
            values = aligned_zeros(len(on_map), width)
            unpack(packs, count, length, segments, prefilter(), aligned_zeros(width + 3 * LANES), values)
            samples = (spans * np.float32(times[1]) - np.float32(image.start)) / np.float32(image.interval)
            shape = counts[1], counts[0], -1
            yield Volume(
                values.reshape(shape),
                samples.reshape(shape),
                centre,
                radius,
                1 / step,
                PAD - start / step,
                stride,
            )

    def _delays(self) -> np.ndarray:
        """Three values for each group: how much later than its centre any trace is at the zone's start, how
        much earlier at its end, and the farthest that any midpoint lies from the centre's."""
        migrator, centres = self.migrator, self.centres[self.labels]
        turns = np.arange(8) * np.pi / (1 if self.line else 4)
        rays = np.r_[np.column_stack([np.cos(turns), np.sin(turns)]), [[0, 0]]][:, None]
        dip = math.radians(migrator.settings.dip_taper[0] + 5)
        found = np.zeros((3, len(self.centres)))
        for row, (time, sign) in enumerate([(self.zone.start, 1), (self.zone.end, -1)]):
            velocity = float(migrator.mean_velocity(time * max(math.cos(dip), 0.5)))
            radius = velocity * time / (1 + migrator.vp_vs)
            depth = np.sqrt(np.maximum(radius**2 - half_offsets(centres) ** 2, (0.4 * radius) ** 2))
            aside = np.minimum(depth * math.sin(dip), migrator.reach)
            points = middles(centres) + rays * aside[:, None]
            below = np.sqrt(depth**2 - aside**2 * (rays**2).sum(axis=-1))
            own, central = (self._times(each, points, below, velocity) for each in (self.stations, centres))
            np.maximum.at(found[row], self.labels, 1.1 * (sign * (own - central)).max(axis=0))
        np.maximum.at(found[2], self.labels, np.hypot(*(middles(self.stations) - middles(centres)).T))
        return found

    def _times(
        self, stations: np.ndarray, points: np.ndarray, depths: np.ndarray, velocity: float
    ) -> np.ndarray:
        """Rough times [ray, trace], along straight rays. They only bound the u that a group needs."""
        down, up = (
            np.sqrt(((end - points) ** 2).sum(axis=-1) + (depths + velocity * stations[:, lift]) ** 2)
            for end, lift in zip(ends(stations), (SOURCE_LIFT, RECEIVER_LIFT), strict=True)
        )
        return (down + self.migrator.vp_vs * up) / velocity
