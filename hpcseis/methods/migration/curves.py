"""The curve along which a trace is summed into a bin: its times, weights and filter levels.

With P times ts and tr of the legs, vertical time h, and g = Vp/Vs (1 for P waves), the weight is

    3D:  w = area / (2 pi) * h (1 / ts^2 + g / tr^2) / V^2
    2D:  w = length / sqrt(2 pi) * h (1 / ts^2 + g / tr^2) / (V sqrt(1 / ts + g / tr))

These are the true-amplitude weights for common offset and constant velocity, less the spreading, which
`balance` has dealt with. By stationary phase a reflection keeps its amplitude.

A curve is planned one group of 16 segments at a time, with one segment in each lane.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hpcseis.methods.kernels.jit import inline
from hpcseis.methods.kernels.lanes import (
    LANES,
    PART,
    aligned_zeros,
    below,
    element,
    iota,
    load,
    log2,
    store,
    trunc,
)
from hpcseis.methods.migration.balance import smooth_step
from hpcseis.methods.migration.bank import LEVELS_PER_OCTAVE, TERMS
from hpcseis.methods.migration.segments import NODES
from hpcseis.methods.traveltime import (
    ETA,
    ETA_CROSS,
    ETA_SLOW,
    SLOWNESS2,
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

# Whether this processor sums a segment in two halves, each from a window of its own.
HALVED = PART < LANES

# Rows of Plan.curves: terms in k, the sample within the segment. Positions are cells into the window.
# HALF_POSITION has a row for each half: the constant term, counted from that half's window.
POSITION, WEIGHT, BLEND, HALF_POSITION = 0, 3, 6, 8
CURVE_ROWS = HALF_POSITION + (2 if HALVED else 0)

# Rows of Plan.windows. START counts from the beginning of a trace's bank to that cell of that level.
# The window of a half begins HALF_SHIFT cells later.
FIRST_CELL, LEVEL, START, HALF_SHIFT = range(4)
WINDOW_ROWS = HALF_SHIFT + (2 if HALVED else 0)

# Columns of Plan.masks: segments that fit their windows, those that do not, those of either kind that need
# more than level 0 of the bank, and those that have a second half.
NARROW, WIDE, FILTERED, LONG = range(4)

TILE_BINS = 64  # at most: a set of them is the bits of one integer

# Rows of a trace's legs [row, bin]. A station has three: its place as seen from the bin, and `off_axis`.
SOURCE_LEG, RECEIVER_LEG, SCALE, SHALLOWEST, LEG_ROWS = 0, 3, 6, 7, 8

APERTURE_TAPER = 0.2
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
    longest_delay2: float  # (the delay that the last level serves / the largest that needs no filter)^2
    levels: int
    cells: int
    cells_per_second: float
    cell_of_zero: float


class Tile(NamedTuple):
    """Up to TILE_BINS bins, and the medium below them. One bin's `medium` may serve all."""

    centres: np.ndarray  # [2, bin], along the survey's axes
    medium: np.ndarray  # float32 [bin, row, (group, node, lane)]
    depths: np.ndarray  # float32 [group, TILE_BINS]: the greatest V h of each group


class Plan(NamedTuple):
    """Some groups of segments, each in a slot. Segment `lane` of one is summed if a mask has bit `lane`."""

    curves: np.ndarray  # float32 [slot, row, lane]
    windows: np.ndarray  # int32 [slot, row, lane]
    masks: np.ndarray  # [slot, column]

    @classmethod
    def empty(cls, slots: int) -> "Plan":
        windows = aligned_zeros(slots, WINDOW_ROWS, LANES).view(np.int32)
        return cls(aligned_zeros(slots, CURVE_ROWS, LANES), windows, np.zeros((slots, 4), np.int64))


@inline
def find_legs(operator: Operator, tile: Tile, stations: np.ndarray, trace: int, legs: np.ndarray) -> int:
    """Fill `legs` for one row of `stations`, and return a bit for each bin within its reach."""
    bins, reached = tile.centres.shape[1], 0
    for row, column in ((SOURCE_LEG, SOURCE_X), (RECEIVER_LEG, RECEIVER_X)):
        x, y = stations[trace, column], stations[trace, column + 1]
        for bin_ in range(bins):  # in double precision, so that no result depends on the tile
            legs[row, bin_], legs[row + 1, bin_] = x - tile.centres[0, bin_], y - tile.centres[1, bin_]
    for at in range(0, bins, LANES):
        sx, sy = load(legs, SOURCE_LEG * TILE_BINS + at), load(legs, (SOURCE_LEG + 1) * TILE_BINS + at)
        gx, gy = load(legs, RECEIVER_LEG * TILE_BINS + at), load(legs, (RECEIVER_LEG + 1) * TILE_BINS + at)
        store(legs, (SOURCE_LEG + 2) * TILE_BINS + at, off_axis(sx, sy, operator.fast_x, operator.fast_y))
        store(legs, (RECEIVER_LEG + 2) * TILE_BINS + at, off_axis(gx, gy, operator.fast_x, operator.fast_y))
        distance = 0.5 * math.sqrt((sx + gx) * (sx + gx) + (sy + gy) * (sy + gy))
        reached |= below(distance, operator.reach) << at
        store(legs, SCALE * TILE_BINS + at, aperture_scale(operator, distance))
        # A reflector's normal meets the surface between source and receiver, so shallow points far from that
        # stretch are too steep.
        east, north = gx - sx, gy - sy
        back = min(max((sx * east + sy * north) / (east * east + north * north + 1e-20), -1.0), 0.0)
        x_off, y_off = sx - back * east, sy - back * north
        store(
            legs, SHALLOWEST * TILE_BINS + at, math.sqrt(x_off * x_off + y_off * y_off) * (1 / operator.cone)
        )
    return reached if bins == TILE_BINS else reached & ~(-1 << bins)


@inline
def deep_enough(tile: Tile, legs: np.ndarray, group: int) -> int:
    """A bit for each bin of which the dip limit may leave something in this group."""
    bins = 0
    for at in range(0, TILE_BINS, LANES):
        bins |= (
            below(load(legs, SHALLOWEST * TILE_BINS + at), load(tile.depths, group * TILE_BINS + at)) << at
        )
    return bins


@inline
def _leg(operator: Operator, medium: np.ndarray, at: int, station: tuple) -> tuple[Any, Any, Any]:
    """Time, vertical time and 1 / V^2 of a leg to the nodes whose medium starts at `at`."""
    x, y, lift, sine2 = station
    row = medium.shape[2]
    vertical, slowness2 = load(medium, at + VERTICAL * row), load(medium, at + SLOWNESS2 * row)
    eta = load(medium, at + ETA * row)
    if operator.orthorhombic:
        slow, eta_slow = load(medium, at + SLOWNESS_SLOW * row), load(medium, at + ETA_SLOW * row)
        slowness2, eta = at_azimuth(sine2, slowness2, eta, slow, eta_slow, load(medium, at + ETA_CROSS * row))
    if operator.replacement2:
        vertical, slowness2 = from_station(vertical, slowness2, lift, operator.replacement2)
    distance2 = x * x + y * y
    if operator.isotropic:
        return leg_time(vertical, distance2, slowness2, None), vertical, slowness2
    return leg_time(vertical, distance2, slowness2, eta), vertical, slowness2


@inline
def curve_time(operator: Operator, medium: np.ndarray, at: int, source: tuple, receiver: tuple) -> Any:
    """The recorded time of the points whose medium starts at `at`."""
    return _leg(operator, medium, at, source)[0] + operator.vp_vs * _leg(operator, medium, at, receiver)[0]


@inline
def aperture_scale(operator: Operator, distance: Any) -> Any:
    """The part of the weight that is the same at all times, at this distance from the midpoint."""
    return operator.scale * smooth_step((1 - distance * (1 / operator.aperture)) * (1 / APERTURE_TAPER))


@inline
def curve_at(operator: Operator, medium: np.ndarray, at: int, source: tuple, receiver: tuple) -> tuple:
    """Three values: the position in cells, the weight without its scale, and the need for a filter.

    The last is (delay between neighbouring traces / the largest delay that does not alias)^2.
    """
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
    return position, weight, min(max(delay2, 1.0), operator.longest_delay2)


@inline
def _store_parabola(curves: np.ndarray, at: int, nodes: tuple, half: Any, per_step: Any) -> None:
    """The terms of the parabola through three nodes, about the segment's first sample."""
    early, middle, late = nodes
    slope = 0.5 * (late - early) * per_step
    bend = (0.5 * (late + early) - middle) * per_step * per_step
    store(curves, at, middle - half * (slope - half * bend))
    store(curves, at + LANES, slope - 2 * half * bend)
    store(curves, at + 2 * LANES, bend)


@inline
def _plan_half(plan: Plan, slot: int, which: int, last: Any) -> int:
    """Give one half of each segment, up to sample `last`, its window. Returns a bit for each that fits."""
    at = (slot * CURVE_ROWS + POSITION) * LANES
    curves = plan.curves
    start, slope, bend = load(curves, at), load(curves, at + LANES), load(curves, at + 2 * LANES)
    half = 0.5 * (last - which * PART)
    k = last - half
    middle, sag = start + k * (slope + k * bend), bend * half * half
    rise = abs(slope + 2 * k * bend) * half + _MARGIN
    shift = trunc(min(max(middle - rise + min(sag, 0.0), 0.0), LANES - PART))
    store(plan.windows, (slot * WINDOW_ROWS + HALF_SHIFT + which) * LANES, shift)
    store(curves, (slot * CURVE_ROWS + HALF_POSITION + which) * LANES, start - shift)
    return below(middle + rise + max(sag, 0.0) - shift, PART)


@inline
def _station(legs: np.ndarray, at: int, lift: float) -> tuple:
    return (
        element(legs, at),
        element(legs, at + TILE_BINS),
        np.float32(lift),
        element(legs, at + 2 * TILE_BINS),
    )


@inline
def plan_group(
    operator: Operator,
    tile: Tile,
    legs: np.ndarray,
    lifts: tuple,
    bin_: int,
    group: int,
    plan: Plan,
    slot: int,
) -> bool:
    """Plan one group of one bin into a slot, given the stations' `lifts`. False if it adds nothing."""
    source = _station(legs, SOURCE_LEG * TILE_BINS + bin_, lifts[0])
    receiver = _station(legs, RECEIVER_LEG * TILE_BINS + bin_, lifts[1])
    medium = tile.medium
    at = min(bin_, len(medium) - 1) * medium.shape[1] * medium.shape[2] + group * NODES * LANES
    nodes = (
        curve_at(operator, medium, at, source, receiver),
        curve_at(operator, medium, at + LANES, source, receiver),
        curve_at(operator, medium, at + 2 * LANES, source, receiver),
    )
    scale = element(legs, SCALE * TILE_BINS + bin_) + 0 * iota()
    return plan_curves(operator, nodes, scale, group, operator.present[group], plan, slot)


@inline
def plan_curves(
    operator: Operator, nodes: tuple, scale: Any, shape: int, present: int, plan: Plan, slot: int
) -> bool:
    """Plan the `present` lanes from `curve_at` their three nodes. `shape` is a row of `operator.shapes`."""
    (p0, w0, d0), (p1, w1, d1), (p2, w2, d2) = nodes
    half = load(operator.shapes, (2 * shape + HALF_LENGTH) * LANES)
    per_step = load(operator.shapes, (2 * shape + PER_NODE_STEP) * LANES)

    extent = half * per_step
    rise, sag = 0.5 * abs(p2 - p0) * extent + _MARGIN, (0.5 * (p2 + p0) - p1) * extent * extent
    lowest, highest = p1 - rise + min(sag, 0.0), p1 + rise + max(sag, 0.0)
    live = below(0.0, w0 + w1 + w2) & below(lowest, operator.cells - LANES) & below(LANES, highest)
    live &= present
    if not live:
        return False
    first = trunc(min(max(lowest, 0.0), operator.cells - LANES))
    narrow = below(highest - first, LANES) & below(0.0, lowest)
    masks = plan.masks
    masks[slot, FILTERED] = live & below(1.0, max(max(d0, d1), d2))

    middle = log2(d1) * (LEVELS_PER_OCTAVE / 2)
    level = trunc(min(middle, operator.levels - 2))
    at = slot * WINDOW_ROWS * LANES
    store(plan.windows, at + FIRST_CELL * LANES, first)
    store(plan.windows, at + LEVEL * LANES, level)
    store(plan.windows, at + START * LANES, first + level * (TERMS * operator.cells))
    curves, at = plan.curves, slot * CURVE_ROWS * LANES
    _store_parabola(curves, at + POSITION * LANES, (p0 - first, p1 - first, p2 - first), half, per_step)
    _store_parabola(curves, at + WEIGHT * LANES, (w0 * scale, w1 * scale, w2 * scale), half, per_step)
    # This quotient is nearly half the natural logarithm of d2 / d0.
    change = (d2 - d0) / (d2 + d0) * (LEVELS_PER_OCTAVE / 2 / math.log(2))
    change = min(max(change, -0.5), 0.5) * per_step
    store(curves, at + BLEND * LANES, middle - level - half * change)
    store(curves, at + (BLEND + 1) * LANES, change)
    if HALVED:
        long = masks[slot, LONG] = below(PART - 1, 2 * half)
        narrow &= _plan_half(plan, slot, 0, min(2 * half, PART - 1))
        narrow &= _plan_half(plan, slot, 1, 2 * half) | ~long
    masks[slot, NARROW], masks[slot, WIDE] = live & narrow, live & ~narrow
    return True
