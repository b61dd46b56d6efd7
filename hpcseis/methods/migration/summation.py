"""The Kirchhoff sum: `plan_pair` lays out one trace's curve for one bin, and `sum_pair` adds along it.

With P times ts and tr of the legs, vertical time h, and g = Vp/Vs (1 for P waves), the weight is

    3D:  w = area / (2 pi) * h (1 / ts^2 + g / tr^2) / V^2
    2D:  w = length / sqrt(2 pi) * h (1 / ts^2 + g / tr^2) / (V sqrt(1 / ts + g / tr))

These are the true-amplitude weights for common offset and constant velocity, less the spreading, which
`balance` has dealt with. By stationary phase a reflection keeps its amplitude.

Times, weights and filter levels are computed for 16 segments at once, one in each lane. The sum then takes
one segment at a time, one image sample in each lane. Those samples nearly always fall within 16 neighbouring
cells of the trace, so one load and one permutation fetch them all.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hpcseis.methods.jit import inline, kernel
from hpcseis.methods.lanes import (
    LANES,
    aligned_zeros,
    below,
    counting,
    element,
    gather,
    load,
    lowest_bit,
    octaves,
    pick,
    store,
    uncounted,
    whole,
)
from hpcseis.methods.migration.balance import smooth_step
from hpcseis.methods.migration.bank import LEVELS_PER_OCTAVE, TERMS
from hpcseis.methods.migration.segments import NODES
from hpcseis.methods.traveltime import (
    ETA,
    ETA_CROSS,
    ETA_SLOW,
    SLOWNESS,
    SLOWNESS_SLOW,
    VERTICAL,
    at_azimuth,
    from_station,
    leg_time,
    off_axis,
)

# Columns of a trace's stations. Positions are along the survey's axes; a lift is one-way time above datum.
SOURCE_X, SOURCE_Y, SOURCE_LIFT, RECEIVER_X, RECEIVER_Y, RECEIVER_LIFT = range(6)

# Rows of Operator.shapes.
HALF_LENGTH, PER_NODE_STEP = range(2)

# Rows of Plan.curves: terms in k, the sample within the segment. Positions are cells into the window.
POSITION, WEIGHT, BLEND, CURVE_ROWS = 0, 3, 6, 8

# Rows of Plan.windows, and columns of Plan.masks.
FIRST_CELL, LEVEL = range(2)
NARROW, WIDE = range(2)

_MEDIUM_ROWS = ETA_CROSS + 1
_APERTURE_TAPER = 0.2
_MARGIN = 1e-3  # cells, against rounding


class Operator(NamedTuple):
    """What is the same for every trace and bin."""

    shapes: np.ndarray  # float32 [group, row, lane]
    present: np.ndarray  # [group]: a bit for each segment that is part of the image
    isotropic: bool
    orthorhombic: bool
    fast_x: float
    fast_y: float
    vp_vs: float
    replacement2: float  # 0 without a datum
    line: bool
    scale: float  # of every weight
    least_time: float  # weights grow no further for legs shorter than this
    aperture: float
    reach: float
    cone: float  # tangent of the steepest dip
    steepest_cosine2: float
    dip_steepness: float  # 1 / the taper's width in squared cosine
    alias_x: float  # trace spacing / the delay that needs no filter
    alias_y: float
    levels: int
    cells: int
    cells_per_second: float
    cell_of_zero: float


class Tile(NamedTuple):
    """Some bins, and the medium below them. One row of `medium` and `depths` may serve all."""

    centres: np.ndarray  # [bin, 2], along the survey's axes
    medium: np.ndarray  # float32 [bin, group, node, row, lane]
    depths: np.ndarray  # [bin, group]: the greatest V h of each group


class Plan(NamedTuple):
    """One trace's curve for one bin. Segment `group * LANES + lane` is summed if a mask has bit `lane`."""

    curves: np.ndarray  # float32 [group, row, lane]
    windows: np.ndarray  # int32 [group, row, lane]
    masks: np.ndarray  # [group, 2]: segments that span at most LANES cells, and those that span more

    @classmethod
    def empty(cls, groups: int) -> "Plan":
        windows = aligned_zeros(groups, 2, LANES).view(np.int32)
        return cls(aligned_zeros(groups, CURVE_ROWS, LANES), windows, np.zeros((groups, 2), np.int64))


@uncounted
@inline
def _leg(operator: Operator, medium: np.ndarray, at: int, station: tuple) -> tuple[Any, Any, Any]:
    """Time, vertical time and 1 / V^2 of a leg to the nodes whose medium starts at `at`."""
    x, y, lift, sine2 = station
    vertical, slowness2 = load(medium, at + VERTICAL * LANES), load(medium, at + SLOWNESS * LANES)
    eta = load(medium, at + ETA * LANES)
    if operator.orthorhombic:
        slow, eta_slow = load(medium, at + SLOWNESS_SLOW * LANES), load(medium, at + ETA_SLOW * LANES)
        slowness2, eta = at_azimuth(
            sine2, slowness2, eta, slow, eta_slow, load(medium, at + ETA_CROSS * LANES)
        )
    if operator.replacement2:
        vertical, slowness2 = from_station(vertical, slowness2, lift, operator.replacement2)
    distance2 = x * x + y * y
    if operator.isotropic:
        return leg_time(vertical, distance2, slowness2, None), vertical, slowness2
    return leg_time(vertical, distance2, slowness2, eta), vertical, slowness2


@uncounted
@inline
def _node(operator: Operator, medium: np.ndarray, at: int, source: tuple, receiver: tuple) -> tuple:
    """Position in cells, weight without its scale, and filter level."""
    down, source_vertical, source_slowness2 = _leg(operator, medium, at, source)
    up, receiver_vertical, receiver_slowness2 = _leg(operator, medium, at, receiver)
    position = (down + operator.vp_vs * up) * operator.cells_per_second + operator.cell_of_zero
    slowness2 = 0.5 * (source_slowness2 + receiver_slowness2)
    down, up = max(down, operator.least_time), max(up, operator.least_time)
    per_both = 1 / (down * up)
    per_down, per_up = up * per_both, down * per_both
    per_shear = per_up * operator.vp_vs
    source_cosine, receiver_cosine = source_vertical * per_down, receiver_vertical * per_shear

    weight = source_cosine * per_down + receiver_cosine * per_up
    weight = weight * (math.sqrt(slowness2 / (per_down + per_shear)) if operator.line else slowness2)

    # The gradient of the time is normal to the reflector that is imaged, and gives the delay between traces.
    x2 = source[0] * per_down + receiver[0] * per_shear
    y2 = source[1] * per_down + receiver[1] * per_shear
    x2, y2 = x2 * x2 * slowness2, y2 * y2 * slowness2
    if operator.dip_steepness:
        z2 = (source_cosine + receiver_cosine) * (source_cosine + receiver_cosine)
        cosine2 = z2 / (x2 + y2 + z2 + 1e-20)
        weight = weight * smooth_step((cosine2 - operator.steepest_cosine2) * operator.dip_steepness)
    delay2 = max(x2 * operator.alias_x**2, y2 * operator.alias_y**2) * slowness2
    return position, weight, min(octaves(max(delay2, 1.0)) * (LEVELS_PER_OCTAVE / 2), operator.levels - 1)


@uncounted
@inline
def _store_parabola(curves: np.ndarray, at: int, nodes: tuple, half: Any, per_step: Any) -> None:
    """The terms of the parabola through three nodes, about the segment's first sample."""
    early, middle, late = nodes
    slope = 0.5 * (late - early) * per_step
    bend = (0.5 * (late + early) - middle) * per_step * per_step
    store(curves, at, middle - half * (slope - half * bend))
    store(curves, at + LANES, slope - 2 * half * bend)
    store(curves, at + 2 * LANES, bend)


@uncounted
@inline
def _station(operator: Operator, x: float, y: float, lift: float) -> tuple:
    sine2 = off_axis(x, y, operator.fast_x, operator.fast_y) if operator.orthorhombic else 0.0
    return np.float32(x), np.float32(y), np.float32(lift), np.float32(sine2)


@uncounted
@inline
def plan_pair(
    operator: Operator, tile: Tile, bin_: int, stations: np.ndarray, trace: int, plan: Plan
) -> bool:
    """Lay out the curve of one row of `stations` for one bin of the tile. False if it adds nothing."""
    x, y = tile.centres[bin_, 0], tile.centres[bin_, 1]
    sx, sy = stations[trace, SOURCE_X] - x, stations[trace, SOURCE_Y] - y
    gx, gy = stations[trace, RECEIVER_X] - x, stations[trace, RECEIVER_Y] - y
    distance = math.sqrt((sx + gx) ** 2 + (sy + gy) ** 2) / 2
    if not distance < operator.reach:
        return False
    scale = operator.scale * smooth_step((1 - distance / operator.aperture) / _APERTURE_TAPER)
    source = _station(operator, sx, sy, stations[trace, SOURCE_LIFT])
    receiver = _station(operator, gx, gy, stations[trace, RECEIVER_LIFT])

    # A reflector's normal meets the surface between source and receiver, so shallow points far from that
    # stretch are too steep.
    east, north = gx - sx, gy - sy
    nearest = min(max(-(sx * east + sy * north) / (east * east + north * north + 1e-20), 0.0), 1.0)
    shallowest = math.sqrt((sx + nearest * east) ** 2 + (sy + nearest * north) ** 2) / operator.cone

    medium, row, groups = tile.medium, min(bin_, len(tile.medium) - 1), len(operator.present)
    curves, masks, found = plan.curves, plan.masks, 0
    for group in range(groups):
        masks[group, NARROW] = masks[group, WIDE] = 0
        if tile.depths[row, group] < shallowest:
            continue
        step = _MEDIUM_ROWS * LANES
        at = (row * groups + group) * NODES * step
        p0, w0, u0 = _node(operator, medium, at, source, receiver)
        p1, w1, u1 = _node(operator, medium, at + step, source, receiver)
        p2, w2, u2 = _node(operator, medium, at + 2 * step, source, receiver)
        half = load(operator.shapes, (2 * group + HALF_LENGTH) * LANES)
        per_step = load(operator.shapes, (2 * group + PER_NODE_STEP) * LANES)

        extent = half * per_step
        rise, sag = 0.5 * abs(p2 - p0) * extent + _MARGIN, (0.5 * (p2 + p0) - p1) * extent * extent
        lowest, highest = p1 - rise + min(sag, 0.0), p1 + rise + max(sag, 0.0)
        live = below(0.0, w0 + w1 + w2) & below(lowest, operator.cells - LANES) & below(LANES, highest)
        live &= operator.present[group]
        first = whole(min(max(lowest, 0.0), operator.cells - LANES))
        narrow = below(highest - first, LANES) & below(0.0, lowest)
        masks[group, NARROW], masks[group, WIDE] = live & narrow, live & ~narrow
        found |= live

        level = whole(min(u1, operator.levels - 2))
        store(plan.windows, (2 * group + FIRST_CELL) * LANES, first)
        store(plan.windows, (2 * group + LEVEL) * LANES, level)
        at = group * CURVE_ROWS * LANES
        _store_parabola(curves, at + POSITION * LANES, (p0 - first, p1 - first, p2 - first), half, per_step)
        _store_parabola(curves, at + WEIGHT * LANES, (w0 * scale, w1 * scale, w2 * scale), half, per_step)
        change = min(max(0.5 * (u2 - u0), -0.5), 0.5) * per_step
        store(curves, at + BLEND * LANES, u1 - level - half * change)
        store(curves, at + (BLEND + 1) * LANES, change)
    return found != 0


@uncounted
@inline
def _parabola(curves: np.ndarray, at: int) -> Any:
    slope = element(curves, at + LANES) + counting() * element(curves, at + 2 * LANES)
    return element(curves, at) + counting() * slope


@uncounted
@inline
def segment_curves(plan: Plan, group: int, lane: int) -> tuple[Any, Any, Any]:
    """Position, weight and share of the next filter level, at each sample of one segment."""
    at = group * CURVE_ROWS * LANES + lane
    blend = element(plan.curves, at + BLEND * LANES) + counting() * element(
        plan.curves, at + (BLEND + 1) * LANES
    )
    return _parabola(plan.curves, at + POSITION * LANES), _parabola(plan.curves, at + WEIGHT * LANES), blend


@uncounted
@inline
def _read_narrow(banks: np.ndarray, at: int, cells: int, position: Any) -> Any:
    inside = position - whole(position)
    slope = pick(load(banks, at + cells), position) + inside * pick(load(banks, at + 2 * cells), position)
    return pick(load(banks, at), position) + inside * slope


@uncounted
@inline
def _read_wide(banks: np.ndarray, at: int, cells: int, position: Any) -> Any:
    inside = position - whole(position)
    value = 0 * inside
    for term in range(TERMS - 1, -1, -1):
        value = gather(banks, at + term * cells, position) + inside * value
    return value


@uncounted
@inline
def sum_pair(plan: Plan, banks: np.ndarray, trace: int, sums: np.ndarray, row: int) -> None:
    """Add one of `banks` [trace, level, term, cell] along the plan to a row of `sums` [row, slot]."""
    levels, cells = banks.shape[1], banks.shape[3]
    per_level = TERMS * cells
    for group in range(len(plan.masks)):
        out = row * sums.shape[1] + group * LANES * LANES
        left = plan.masks[group, NARROW]
        while left:
            lane = lowest_bit(left)
            left &= left - 1
            position, weight, blend = segment_curves(plan, group, lane)
            at = (trace * levels + element(plan.windows, (2 * group + LEVEL) * LANES + lane)) * per_level
            at += element(plan.windows, (2 * group + FIRST_CELL) * LANES + lane)
            sharp = _read_narrow(banks, at, cells, position)
            value = sharp + blend * (_read_narrow(banks, at + per_level, cells, position) - sharp)
            store(sums, out + lane * LANES, load(sums, out + lane * LANES) + weight * value)
        left = plan.masks[group, WIDE]
        while left:
            lane = lowest_bit(left)
            left &= left - 1
            position, weight, blend = segment_curves(plan, group, lane)
            position = min(
                max(position + element(plan.windows, (2 * group + FIRST_CELL) * LANES + lane), 0.0), cells - 1
            )
            at = (trace * levels + element(plan.windows, (2 * group + LEVEL) * LANES + lane)) * per_level
            sharp = _read_wide(banks, at, cells, position)
            value = sharp + blend * (_read_wide(banks, at + per_level, cells, position) - sharp)
            store(sums, out + lane * LANES, load(sums, out + lane * LANES) + weight * value)


@uncounted
@inline
def move_sums(sums: np.ndarray, row: int, slots: np.ndarray, image: np.ndarray, bin_: int) -> None:
    """Add a row of sums to its image trace, and clear it."""
    start = row * sums.shape[1]
    for sample in range(len(slots)):
        image[bin_, sample] += element(sums, start + slots[sample])
    for slot in range(start, start + sums.shape[1], LANES):
        store(sums, slot, 0 * counting())


@uncounted
@kernel
def sum_block(
    operator: Operator,
    tile: Tile,
    stations: np.ndarray,
    banks: np.ndarray,
    plan: Plan,
    sums: np.ndarray,
    slots: np.ndarray,
    image: np.ndarray,
) -> None:
    """Add every trace to every bin. Bins go `len(sums)` at a time, and share a trace while it is cached."""
    for first in range(0, len(image), len(sums)):
        count = min(len(sums), len(image) - first)
        for trace in range(len(banks)):
            for row in range(count):
                if plan_pair(operator, tile, first + row, stations, trace, plan):
                    sum_pair(plan, banks, trace, sums, row)
        for row in range(count):
            move_sums(sums, row, slots, image, first + row)
