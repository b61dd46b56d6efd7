"""The first stage: a group of traces is summed onto coarse nodes, at even steps of its centre trace's time u.

The curves and the sum are those of the direct kernel. Only the lanes are filled otherwise: each holds one
segment of one node, and a *pack* holds the next 16 segments that can receive anything. So no lane is spent on
times that the dip limit leaves empty, and the lanes of a pack read nearly the same cells of a trace.

Times are counted in cells of the zone's bank.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hpcseis.methods.kernels.jit import inline, kernel
from hpcseis.methods.kernels.lanes import LANES, aligned_zeros, below, iota, load, store, uncounted
from hpcseis.methods.migration.curves import (
    RECEIVER_X,
    SOURCE_X,
    Operator,
    Plan,
    aperture_scale,
    curve_at,
    plan_curves,
)
from hpcseis.methods.migration.factorised.interpolators import PREFILTER_REACH
from hpcseis.methods.migration.segments import NODES
from hpcseis.methods.migration.summation import BATCH, sum_group
from hpcseis.methods.traveltime import ETA, ETA_CROSS, off_axis

TIMES = 4 * LANES  # image times at which a node's medium is tabulated
PAD = LANES // 2  # empty samples before a node's first, for the tails of the prefilter

# Rows of a pack beyond those of the medium: the cells to add to a trace's time, and the lanes' x and y.
_SHIFT, _PLACE, _PACK_ROWS = ETA_CROSS + 1, ETA_CROSS + 2, ETA_CROSS + 3
_ROW = NODES * LANES


class Lattice(NamedTuple):
    """The nodes of one zone around one block of traces."""

    points: np.ndarray  # [node, 2], along the survey's axes
    spacing: float
    medium: np.ndarray  # float32 [node or 1, row, TIMES], from image time 0 on
    first_time: float  # u of each node's first sample
    step: float  # of u
    length: int  # samples in a segment
    gauss_step: float  # samples between the three points of a segment
    extension: float  # how far nodes go on before their earliest time, where that is not within the taper


class Packs(NamedTuple):
    """Room for the segments of one group."""

    table: np.ndarray  # float32 [pack, row, (point, lane)]
    owners: np.ndarray  # [(pack, lane), (node, segment)]
    sums: np.ndarray  # float32 [(pack, lane), sample]; cleared
    places: np.ndarray  # float32 [node, (segment, point)]: the image time, as an index into the medium
    firsts: np.ndarray  # [node]: its first segment
    curve: np.ndarray  # float32 [(time, weight), TIMES]

    @classmethod
    def empty(cls, nodes: int, segments: int) -> "Packs":
        packs = nodes * segments // LANES + 1
        return cls(
            aligned_zeros(packs, _PACK_ROWS, _ROW),
            np.zeros((packs * LANES, 2), np.int32),
            aligned_zeros(packs * LANES, LANES),
            np.zeros((nodes, segments * NODES), np.float32),
            np.zeros(nodes, np.intp),
            aligned_zeros(2, TIMES),
        )


@inline
def _packs_of(segments: int) -> int:
    return (segments + LANES - 1) // LANES


@inline
def _station(operator: Operator, stations: np.ndarray, trace: int, column: int, x: Any, y: Any) -> tuple:
    """A station as seen from points x, y."""
    east, north = stations[trace, column] - x, stations[trace, column + 1] - y
    sine2 = off_axis(east, north, operator.fast_x, operator.fast_y) if operator.orthorhombic else east
    return east, north, np.float32(stations[trace, column + 2]), sine2


@inline
def _time_of(lattice: Lattice, segment: int, point: int) -> float:
    sample = segment * lattice.length + (lattice.length - 1) / 2 + (point - 1) * lattice.gauss_step
    return lattice.first_time + sample * lattice.step


@inline
def _invert(curve: np.ndarray, top: int, index: int, time: float) -> tuple[int, float]:
    """Where the curve has this time, between `top` and `index`: as an index, and with its fraction."""
    while index > top and curve[0, index] > time:
        index -= 1
    share = (time - curve[0, index]) / max(curve[0, index + 1] - curve[0, index], 1e-6)
    return index, index + min(max(share, 0.0), 1.0)


@uncounted
@kernel
def lay_out(
    operator: Operator,
    lattice: Lattice,
    centre: np.ndarray,
    radius: float,
    end: int,
    packs: Packs,
    spans: np.ndarray,
) -> int:
    """Pack the first `end` segments of the nodes within `radius` of a `centre` trace, and count them.

    The `operator` has a dip limit that is wide enough for all of the group. `spans` [node, 2] gets the image
    times between which the segments lie, as indices into the medium.
    """
    points, medium, curve, table = lattice.points, lattice.medium, packs.curve, packs.table
    earliest, latest = (
        lattice.first_time - lattice.step,
        lattice.first_time + end * lattice.length * lattice.step,
    )
    for node in range(len(points)):
        packs.firsts[node] = end
        east = (centre[0, SOURCE_X] + centre[0, RECEIVER_X]) / 2 - points[node, 0]
        north = (centre[0, SOURCE_X + 1] + centre[0, RECEIVER_X + 1]) / 2 - points[node, 1]
        distance = math.sqrt(east * east + north * north)
        if distance > radius + 1.5 * lattice.spacing:  # no bin asks for its span
            spans[node, 0], spans[node, 1] = TIMES, 0
            continue
        x, y = points[node, 0] + 0 * iota(), points[node, 1] + 0 * iota()
        source = _station(operator, centre, 0, SOURCE_X, x, y)
        receiver = _station(operator, centre, 0, RECEIVER_X, x, y)
        at = min(node, len(medium) - 1) * medium.shape[1] * TIMES
        for index in range(0, TIMES, LANES):
            time, weight, _ = curve_at(operator, medium, at + index, source, receiver)
            store(curve, index, time)
            store(curve, TIMES + index, weight)
        # Where velocity rises fast, times fall again towards the surface. Only the deep branch is summed.
        top = TIMES - 2
        for index in range(TIMES - 2, -1, -1):
            if curve[0, index] < curve[0, top]:
                top = index
            if curve[1, index] <= 0:
                break
        index, spans[node, 1] = _invert(curve, top, TIMES - 2, latest)
        for segment in range(end - 1, -1, -1):
            if distance > radius or _time_of(lattice, segment, 2) < curve[0, top] - lattice.extension:
                break
            packs.firsts[node] = segment
            for point in range(NODES - 1, -1, -1):
                index, place = _invert(curve, top, index, _time_of(lattice, segment, point))
                packs.places[node, segment * NODES + point] = place
        spans[node, 0] = _invert(curve, top, index, earliest)[1]

    count, rows = 0, medium.shape[1] if operator.orthorhombic else ETA + 1
    for segment in range(end):
        for node in range(len(points)):
            if packs.firsts[node] > segment:
                continue
            pack, lane, own = count // LANES, count % LANES, min(node, len(medium) - 1)
            packs.owners[count, 0], packs.owners[count, 1] = node, segment
            table[pack, _PLACE, lane], table[pack, _PLACE, LANES + lane] = points[node, 0], points[node, 1]
            for point in range(NODES):
                place = packs.places[node, segment * NODES + point]
                index = min(int(place), TIMES - 2)
                for row in range(rows):
                    above, under = medium[own, row, index], medium[own, row, index + 1]
                    table[pack, row, point * LANES + lane] = above + (place - index) * (under - above)
                table[pack, _SHIFT, point * LANES + lane] = _time_of(lattice, segment, point)
            count += 1

    # The image times are rough. A trace is read at u plus its delay behind the centre, so u is exact.
    for at in range(0, _packs_of(count) * _PACK_ROWS * _ROW, _PACK_ROWS * _ROW):
        x, y = load(table, at + _PLACE * _ROW), load(table, at + _PLACE * _ROW + LANES)
        source = _station(operator, centre, 0, SOURCE_X, x, y)
        receiver = _station(operator, centre, 0, RECEIVER_X, x, y)
        for point in range(at, at + _ROW, LANES):
            time = curve_at(operator, table, point, source, receiver)[0]
            store(table, point + _SHIFT * _ROW, load(table, point + _SHIFT * _ROW) - time)
    return count


@inline
def _shifted(operator: Operator, table: np.ndarray, at: int, source: tuple, receiver: tuple) -> tuple:
    time, weight, delay2 = curve_at(operator, table, at, source, receiver)
    return time + load(table, at + _SHIFT * _ROW), weight, delay2


@uncounted
@kernel
def sum_packs(
    operator: Operator, packs: Packs, count: int, stations: np.ndarray, banks: np.ndarray, plan: Plan
) -> None:
    """Add every trace to the first `count` segments."""
    table, total = packs.table, _packs_of(count)
    for first in range(0, total, BATCH):
        for trace in range(len(banks)):
            planned = 0
            for slot in range(min(BATCH, total - first)):
                at = (first + slot) * _PACK_ROWS * _ROW
                x, y = load(table, at + _PLACE * _ROW), load(table, at + _PLACE * _ROW + LANES)
                source = _station(operator, stations, trace, SOURCE_X, x, y)
                receiver = _station(operator, stations, trace, RECEIVER_X, x, y)
                x, y = source[0] + receiver[0], source[1] + receiver[1]
                scale = aperture_scale(operator, 0.5 * math.sqrt(x * x + y * y))
                present = below(0.0, scale) & below(iota(), count - (first + slot) * LANES)
                nodes = (
                    _shifted(operator, table, at, source, receiver),
                    _shifted(operator, table, at + LANES, source, receiver),
                    _shifted(operator, table, at + 2 * LANES, source, receiver),
                )
                planned |= plan_curves(operator, nodes, scale, 0, present, plan, slot) << slot
            for slot in range(BATCH):
                if planned >> slot & 1:
                    sum_group(plan, slot, banks, trace, packs.sums, (first + slot) * LANES * LANES)


@uncounted
@kernel
def unpack(
    packs: Packs, count: int, length: int, end: int, taps: np.ndarray, line: np.ndarray, volume: np.ndarray
) -> None:
    """Move the sums into the empty `volume` [node, sample], as the coefficients of their splines.

    `line` is zeros for one node's samples and a vector on each side.
    """
    width = volume.shape[1]
    for each in range(count):  # a node's segments come in order, so each covers the spare lanes of the last
        at = packs.owners[each, 0] * width + PAD + packs.owners[each, 1] * length
        store(volume, at, load(packs.sums, each * LANES))
        store(packs.sums, each * LANES, 0 * iota())
    for node in range(len(volume)):
        if packs.firsts[node] < end:
            for at in range(0, width, LANES):
                store(line, LANES + at, load(volume, node * width + at))
            store(line, LANES + PAD + end * length, 0 * iota())
            for at in range(LANES, LANES + width, LANES):
                value = taps[0] * load(line, at)
                for lag in range(1, PREFILTER_REACH + 1):
                    value += taps[lag] * (load(line, at + lag) + load(line, at - lag))
                store(volume, node * width + at - LANES, value)
