"""The factorised sum of one block of traces, as a `Summation`.

Zones are windows of recorded time that add up to 1. Each factorised zone of a block is one piece of work.
All other parts of its traces go through the direct sum, in a few pieces more.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcseis.execution.image import ImageShape, WholeBlocks
from hpcseis.methods.kernels.lanes import whole_vectors
from hpcseis.methods.migration.curves import RECEIVER_LIFT, SOURCE_LIFT
from hpcseis.methods.migration.factorised.early import EarlySum, Parts
from hpcseis.methods.migration.factorised.groups import half_offsets, middles
from hpcseis.methods.migration.factorised.stages import WORKING_BYTES, GroupedZone
from hpcseis.methods.migration.factorised.zones import MARGIN, RAMP, WIDEST_OFFSET, Patches, Zone
from hpcseis.methods.migration.migrator import Migrator
from hpcseis.methods.migration.rate import Content
from hpcseis.survey.traces import Traces

_DIRECT_PIECES = 3
_TRACES = 128  # that are filtered at once
_BANK_BYTES = 4 << 20


@dataclass(frozen=True)
class Block:
    """Traces with neighbouring midpoints, after their gains and the derivative filter."""

    layer: int
    stations: np.ndarray  # [trace, column]
    filtered: np.ndarray  # float32 [trace, cell]
    onsets: np.ndarray  # [trace]: the first recorded time that is not muted
    grouped: np.ndarray  # [trace, zone]
    direct: np.ndarray  # [trace, zone]; a muted part is neither


@dataclass(frozen=True)
class Factorised(WholeBlocks):
    """A `Summation` of a store that is sorted by `patches.key`."""

    patches: Patches
    zones: list[Zone]
    content: Content
    layered: bool = True  # whether each class has its own layer
    adapt: Callable[[Traces], Traces] | None = None  # a filter that each trace goes through first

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
        return self.migrator.reach + self.patches.diagonal

    @property
    def block(self) -> int:
        return 3 * self.patches.traces // 2

    @property
    def pieces(self) -> int:
        return _DIRECT_PIECES + len(self.zones)

    @property
    def working_bytes(self) -> int:
        traces = 4 * self.block * (self.migrator.input_axis.samples + self.migrator.bank.axis.samples)
        return traces + WORKING_BYTES + max(zone.bytes for zone in self.zones)

    def cost(self, headers: np.ndarray, bins: np.ndarray) -> np.ndarray:
        share = sum(zone.cost for zone in self.zones) / (sum(zone.direct_cost for zone in self.zones) or 1)
        return self.migrator.cost(headers, bins) * share

    def prepare(self, traces: Traces) -> Block:
        migrator, classes = self.migrator, self.patches.classes
        layer = int(classes.of(traces.headers[:1])[0]) if classes and self.layered else 0
        filtered = np.empty((len(traces), migrator.bank.axis.samples), np.float32)
        onsets = np.empty(len(traces))
        for first in range(0, len(traces), _TRACES):
            rows = slice(first, first + _TRACES)
            balanced = migrator.balanced(self.adapt(traces[rows]) if self.adapt else traces[rows])
            heard = balanced != 0
            onsets[rows] = np.where(heard.any(axis=1), traces.axis.times[heard.argmax(axis=1)], np.inf)
            filtered[rows] = migrator.bank.differentiate(balanced)
        return self.block_of(layer, migrator.stations(traces.headers), filtered, onsets)

    def block_of(self, layer: int, stations: np.ndarray, filtered: np.ndarray, onsets: np.ndarray) -> Block:
        """Decide how each zone of each trace is summed."""
        migrator = self.migrator
        starts, ends = np.transpose([(zone.start, zone.end) for zone in self.zones])
        live = onsets[:, None] < ends + RAMP / 2 * migrator.bank.axis.interval
        times = onsets[:, None].clip(starts, ends)
        radii = migrator.mean_velocity(times) * times / (1 + migrator.vp_vs)
        grouped = live & (half_offsets(stations)[:, None] <= WIDEST_OFFSET * radii)
        grouped &= [zone.factorised for zone in self.zones]
        return Block(layer, stations, filtered, onsets, grouped, live & ~grouped)

    def add_piece(
        self, prepared: Block, piece: int, bins: np.ndarray, image: np.ndarray, rows: np.ndarray
    ) -> None:
        if piece < _DIRECT_PIECES:
            traces = np.flatnonzero(prepared.direct.any(axis=1))[piece::_DIRECT_PIECES]
            if len(traces):
                self.add_directly(prepared, traces, bins, image[prepared.layer], rows)
        elif len(traces := np.flatnonzero(prepared.grouped[:, piece - _DIRECT_PIECES])):
            zone = GroupedZone(
                self.patches, self.zones[piece - _DIRECT_PIECES], self.content, prepared.stations[traces]
            )
            zone.add(prepared.filtered, traces, bins, image[prepared.layer], rows)

    def add_directly(
        self, block: Block, traces: np.ndarray, bins: np.ndarray, image: np.ndarray, rows: np.ndarray
    ) -> None:
        """Add the direct parts of some `traces` of a block to `image` [row, sample]."""
        migrator, bank, chosen = self.migrator, self.migrator.bank, block.direct[traces]
        stations, slack = block.stations[traces], RAMP / 2 * bank.axis.interval
        lasts = len(self.zones) - 1 - chosen[:, ::-1].argmax(axis=1)
        starts, ends = np.transpose([(zone.start, zone.end) for zone in self.zones])
        firsts = np.maximum(starts[chosen.argmax(axis=1)], block.onsets[traces])
        times = np.column_stack([firsts - slack, ends[lasts] + slack])
        cells = min(whole_vectors(self.zones[lasts.max()].cells(bank.axis).stop + MARGIN), bank.axis.samples)
        windows = np.stack([zone.window(bank.axis, range(cells)) for zone in self.zones])

        early = EarlySum(migrator, times.max(), stations[:, [SOURCE_LIFT, RECEIVER_LIFT]].min())
        low, high, centres = (
            middles(stations).min(axis=0),
            middles(stations).max(axis=0),
            migrator.centres(bins),
        )
        near = np.hypot(*(centres - centres.clip(low, high)).T) < 1.001 * early.reach
        at_once = max(_BANK_BYTES // (4 * math.prod(bank.shape[:2]) * cells), 8)
        for first in range(0, len(traces) if near.any() else 0, at_once):
            some = slice(first, first + at_once)
            banks = bank.fill_part(block.filtered, 0, chosen[some].astype(np.float32) @ windows, traces[some])
            early.add(Parts(stations[some], banks, times[some]), bins[near], image, rows[near])
