"""The direct sum of those parts of a trace that are not factorised, which are mostly its early times.

There a bin has few segments between the mute, the dip limit and the end of the part, so planning 16 segments
of one bin would leave most lanes empty. Here the lanes hold the same segment of 16 neighbouring bins. The
segments, curves and filters are those of the direct sum.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcseis.methods.kernels.jit import inline, kernel
from hpcseis.methods.kernels.lanes import LANES, aligned_zeros, below, iota, load, store, uncounted
from hpcseis.methods.migration import curves
from hpcseis.methods.migration.curves import (
    RECEIVER_LEG,
    RECEIVER_LIFT,
    SCALE,
    SHALLOWEST,
    SOURCE_LEG,
    SOURCE_LIFT,
    TILE_BINS,
    Operator,
    Plan,
    Tile,
    curve_at,
    curve_time,
    find_legs,
    plan_curves,
)
from hpcseis.methods.migration.migrator import Migrator
from hpcseis.methods.migration.segments import NODES
from hpcseis.methods.migration.summation import BATCH, sum_group
from hpcseis.methods.traveltime import SLOWNESS2, SLOWNESS_SLOW, VERTICAL, sample_medium

_VECTORS = TILE_BINS // LANES


class Parts(NamedTuple):
    """Some traces, and the recorded times that each is to add."""

    stations: np.ndarray  # [trace, column]
    banks: np.ndarray  # float32 [trace, level, term, cell]; they end soon after the last of the times
    times: np.ndarray  # [trace, (from, until)]


class EarlySum:
    """Adds parts of traces that end by the recorded time `until`, for stations down to a lift of `lowest`."""

    def __init__(self, migrator: Migrator, until: float, lowest: float) -> None:
        self.migrator, latest = migrator, until - min(lowest, 0) * (1 + migrator.vp_vs)
        axis, edges = migrator.image_axis, migrator.segments.edges
        starts = edges[edges < axis.samples]
        self.count = count = max(int(np.searchsorted(axis.times[starts], latest)), 1)
        self.edges = edges[: count + 1].clip(max=axis.samples)
        self.reach = migrator.reach_until(latest)
        shapes = aligned_zeros(count, 2, LANES)
        shapes[:] = migrator.operator.shapes.swapaxes(1, 2).reshape(-1, 2, 1)[:count]
        self.operator = migrator.operator._replace(shapes=shapes, reach=self.reach)
        legs, sums = aligned_zeros(curves.LEG_ROWS, TILE_BINS), aligned_zeros(_VECTORS, count, LANES, LANES)
        self.scratch = legs, Plan.empty(BATCH), np.zeros(BATCH, np.intp), sums

    def add(self, parts: Parts, bins: np.ndarray, image: np.ndarray, rows: np.ndarray) -> None:
        """The `bins` are those `rows` of `image` [row, sample]."""
        migrator, operator = self.migrator, self.operator._replace(cells=parts.banks.shape[3])
        j, i = np.divmod(bins, migrator.canvas.shape[0])
        order = np.lexsort((i, j, i // 4, j // 4 % 2, i // 8, j // 8))  # squares of 16 in squares of 64
        bins, rows = bins[order], rows[order]
        centres = migrator.centres(bins).T
        for first in range(0, len(bins), TILE_BINS):
            some = slice(first, first + TILE_BINS)
            medium = self._medium(bins[some]) if migrator.lateral else self._uniform
            tile = Tile(np.ascontiguousarray(centres[:, some]), *medium)
            _sum_parts(operator, tile, parts, self.scratch, self.edges, rows[some], image)

    @cached_property
    def _uniform(self) -> tuple[np.ndarray, np.ndarray]:
        return self._medium(np.zeros(1, int))

    def _medium(self, bins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The table [vector or 1, row, (segment, node, lane)], and the greatest V h [segment, bin]."""
        migrator = self.migrator
        times = migrator.segments.node_times.swapaxes(1, 2).ravel()[: NODES * self.count]
        table = sample_medium(
            migrator.model, migrator.canvas.centres(np.resize(bins, TILE_BINS)), times
        ).table
        depths = np.full((self.count, TILE_BINS), np.inf, np.float32)
        if migrator.settings.datum is None:
            squares = table[:, VERTICAL] ** 2 / np.minimum(table[:, SLOWNESS2], table[:, SLOWNESS_SLOW])
            depths[:] = np.sqrt(squares.reshape(len(table), -1, NODES).max(axis=2)).T
        lanes = np.broadcast_to(table, (max(len(table), LANES), *table.shape[1:]))
        lanes = lanes.reshape(-1, LANES, *table.shape[1:]).transpose(0, 2, 3, 1)
        return np.array(lanes, order="C").reshape(*lanes.shape[:2], -1), depths


@inline
def _stations(legs: np.ndarray, at: int, lift: float) -> tuple:
    return load(legs, at), load(legs, at + TILE_BINS), np.float32(lift), load(legs, at + 2 * TILE_BINS)


@uncounted
@kernel
def _sum_parts(
    operator: Operator,
    tile: Tile,
    parts: Parts,
    scratch: tuple,
    edges: np.ndarray,
    rows: np.ndarray,
    image: np.ndarray,
) -> None:
    legs, plan, planned, sums = scratch
    medium, segments = tile.medium, len(edges) - 1
    for trace in range(len(parts.banks)):
        reached = find_legs(operator, tile, parts.stations, trace, legs)
        for first in range(0, len(rows), LANES):
            near, vector = reached >> first & (1 << LANES) - 1, first // LANES
            source = _stations(legs, SOURCE_LEG * TILE_BINS + first, parts.stations[trace, SOURCE_LIFT])
            receiver = _stations(legs, RECEIVER_LEG * TILE_BINS + first, parts.stations[trace, RECEIVER_LIFT])
            shallowest = load(legs, SHALLOWEST * TILE_BINS + first)
            segment = 0 if near else segments
            while segment < segments:
                count = 0
                while segment < segments and count < BATCH:
                    planned[count] = own = segment
                    segment += 1
                    live = near & below(shallowest, load(tile.depths, own * TILE_BINS + first))
                    if not live:
                        continue
                    at = (
                        min(vector, len(medium) - 1) * medium.shape[1] * medium.shape[2] + own * NODES * LANES
                    )
                    early = curve_time(operator, medium, at, source, receiver)
                    late = curve_time(operator, medium, at + 2 * LANES, source, receiver)
                    middle, half = 0.5 * (early + late), 0.75 * abs(late - early)  # the nodes lie inside
                    live &= below(parts.times[trace, 0], middle + half)
                    live &= below(middle - half, parts.times[trace, 1])
                    if live:
                        nodes = (
                            curve_at(operator, medium, at, source, receiver),
                            curve_at(operator, medium, at + LANES, source, receiver),
                            curve_at(operator, medium, at + 2 * LANES, source, receiver),
                        )
                        scale = load(legs, SCALE * TILE_BINS + first)
                        count += plan_curves(operator, nodes, scale, own, live, plan, count)
                for slot in range(count):
                    out = (vector * segments + planned[slot]) * LANES * LANES
                    sum_group(plan, slot, parts.banks, trace, sums, out)

    for bin_ in range(len(rows)):
        vector, lane = divmod(bin_, LANES)
        for segment in range(segments):
            for k in range(edges[segment + 1] - edges[segment]):
                image[rows[bin_], edges[segment] + k] += sums[vector, segment, lane, k]
            store(sums, ((vector * segments + segment) * LANES + lane) * LANES, 0 * iota())
