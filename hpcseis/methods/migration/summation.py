"""The Kirchhoff sum along planned curves.

It takes one segment at a time, one image sample in each lane. Those samples nearly always fall within 16
neighbouring cells of the trace, so one load and one permutation fetch them all. A processor that permutes
only 8 lanes at once takes a segment in two halves, each from 8 cells.

All bins of a tile take one group of segments before any takes the next, so the part of the bank that they
read stays in the first cache.
"""

from typing import Any

import numpy as np

from hpcseis.methods.kernels.jit import inline, kernel
from hpcseis.methods.kernels.lanes import (
    LANES,
    PART,
    element,
    gather,
    iota,
    iota_part,
    load,
    load_part,
    lowest_bit,
    permute,
    prefetch,
    store,
    trunc,
    uncounted,
)
from hpcseis.methods.migration.bank import TERMS
from hpcseis.methods.migration.curves import (
    BLEND,
    CURVE_ROWS,
    FILTERED,
    FIRST_CELL,
    HALF_POSITION,
    HALF_SHIFT,
    HALVED,
    LONG,
    NARROW,
    POSITION,
    RECEIVER_LIFT,
    SOURCE_LIFT,
    START,
    WEIGHT,
    WIDE,
    WINDOW_ROWS,
    Operator,
    Plan,
    Tile,
    deep_enough,
    find_legs,
    plan_group,
)

BATCH = 4  # groups that are planned before any is summed, so that the sum need not wait for its plan


@inline
def _segment_curves(plan: Plan, slot: int, lane: int, k: Any, constant: int) -> tuple[Any, Any, Any]:
    """Position, weight and share of the next filter level, at samples `k` of one segment.

    The position's first term is in row `constant`.
    """
    curves, at = plan.curves, slot * CURVE_ROWS * LANES + lane

    def term(row: int) -> Any:
        return element(curves, at + row * LANES)

    position = term(constant) + k * (term(POSITION + 1) + k * term(POSITION + 2))
    weight = term(WEIGHT) + k * (term(WEIGHT + 1) + k * term(WEIGHT + 2))
    return position, weight, term(BLEND) + k * term(BLEND + 1)


@inline
def _read_narrow(banks: np.ndarray, at: int, cells: int, position: Any) -> Any:
    inside = position - trunc(position)
    bend = permute(load_part(banks, at + 2 * cells), position)
    slope = permute(load_part(banks, at + cells), position) + inside * bend
    return permute(load_part(banks, at), position) + inside * slope


@inline
def _read_wide(banks: np.ndarray, at: int, cells: int, position: Any) -> Any:
    inside = position - trunc(position)
    value = 0 * inside
    for term in range(TERMS - 1, -1, -1):
        value = gather(banks, at + term * cells, position) + inside * value
    return value


@inline
def _window(plan: Plan, slot: int, row: int, lane: int) -> int:
    return element(plan.windows, (slot * WINDOW_ROWS + row) * LANES + lane)


@inline
def _narrow(plan: Plan, slot: int, lane: int, half: int, banks: np.ndarray, bank: int, filtered: bool) -> Any:
    """What one part of a narrow segment adds."""
    cells, at, constant = banks.shape[3], bank + _window(plan, slot, START, lane), POSITION
    if HALVED:
        at, constant = at + _window(plan, slot, HALF_SHIFT + half, lane), HALF_POSITION + half
    position, weight, blend = _segment_curves(plan, slot, lane, iota_part() + half * PART, constant)
    value = _read_narrow(banks, at, cells, position)
    if filtered:
        value += blend * (_read_narrow(banks, at + TERMS * cells, cells, position) - value)
    return weight * value


@inline
def _wide(plan: Plan, slot: int, lane: int, banks: np.ndarray, bank: int) -> Any:
    position, weight, blend = _segment_curves(plan, slot, lane, iota(), POSITION)
    cells, first = banks.shape[3], _window(plan, slot, FIRST_CELL, lane)
    at, position = bank + _window(plan, slot, START, lane) - first, min(max(position + first, 0.0), cells - 1)
    sharp = _read_wide(banks, at, cells, position)
    return weight * (sharp + blend * (_read_wide(banks, at + TERMS * cells, cells, position) - sharp))


@inline
def _add_narrow(
    plan: Plan, slot: int, lane: int, source: tuple, filtered: bool, long: bool, sums: np.ndarray, out: int
) -> None:
    banks, bank = source
    at = out + lane * LANES
    early = _narrow(plan, slot, lane, 0, banks, bank, filtered)
    if HALVED and long:
        late = _narrow(plan, slot, lane, 1, banks, bank, filtered)
        store(sums, at + PART, load_part(sums, at + PART) + late)
    store(sums, at, load_part(sums, at) + early)


@inline
def sum_group(plan: Plan, slot: int, banks: np.ndarray, trace: int, sums: np.ndarray, out: int) -> None:
    """Add one of `banks` [trace, level, term, cell] along one planned group, to `sums` from `out` on."""
    bank = trace * banks.shape[1] * TERMS * banks.shape[3]
    source = banks, bank
    left, filtered = plan.masks[slot, NARROW], plan.masks[slot, FILTERED] != 0
    long = plan.masks[slot, LONG] if HALVED else -1
    if filtered and left & long == (1 << LANES) - 1:  # the usual case, unrolled
        for lane in range(0, LANES, 4):
            _add_narrow(plan, slot, lane, source, True, True, sums, out)
            _add_narrow(plan, slot, lane + 1, source, True, True, sums, out)
            _add_narrow(plan, slot, lane + 2, source, True, True, sums, out)
            _add_narrow(plan, slot, lane + 3, source, True, True, sums, out)
        return
    while left:
        lane = lowest_bit(left)
        left &= left - 1
        _add_narrow(plan, slot, lane, source, filtered, long >> lane & 1 != 0, sums, out)
    left = plan.masks[slot, WIDE]
    while left:
        lane = lowest_bit(left)
        left &= left - 1
        at = out + lane * LANES
        store(sums, at, load(sums, at) + _wide(plan, slot, lane, banks, bank))


@inline
def _fetch_ahead(plan: Plan, slot: int, bin_: int, banks: np.ndarray, trace: int) -> None:
    """The next trace is read at nearly the same cells as this one. Each bin asks for one segment's."""
    lane, cells = (5 * bin_ + 3 * (bin_ // LANES)) % LANES, banks.shape[3]
    at = (trace + 1) * banks.shape[1] * TERMS * cells + _window(plan, slot, START, lane) + LANES // 2
    for row in range(2 * TERMS):
        prefetch(banks, at + row * cells)


@inline
def move_sums(sums: np.ndarray, row: int, edges: np.ndarray, image: np.ndarray) -> None:
    """Add a row of sums to that row of the image, and clear it. `edges` are those of the segments."""
    start, samples = row * sums.shape[1], image.shape[1]
    for segment in range(len(edges) - 1):  # close the gaps; no segment is longer than its vector
        store(sums, start + edges[segment], load(sums, start + segment * LANES))
    for sample in range(samples):
        image[row, sample] += element(sums, start + sample)
    for at in range(start, start + sums.shape[1], LANES):
        store(sums, at, 0 * iota())


@uncounted
@kernel
def sum_block(
    operator: Operator,
    tile: Tile,
    stations: np.ndarray,
    banks: np.ndarray,
    scratch: tuple,
    edges: np.ndarray,
    image: np.ndarray,
) -> None:
    """Add every trace to every bin of a tile."""
    legs, plan, planned, sums = scratch
    touched = 0
    for trace in range(len(banks)):
        reached = find_legs(operator, tile, stations, trace, legs)
        lifts = stations[trace, SOURCE_LIFT], stations[trace, RECEIVER_LIFT]
        touched |= reached
        for group in range(len(operator.present) if reached else 0):
            left = reached & deep_enough(tile, legs, group)
            while left:
                count = 0
                while left and count < BATCH:
                    planned[count] = bin_ = lowest_bit(left)
                    left &= left - 1
                    count += plan_group(operator, tile, legs, lifts, bin_, group, plan, count)
                for slot in range(count):
                    _fetch_ahead(plan, slot, planned[slot], banks, trace)
                    out = planned[slot] * sums.shape[1] + group * LANES * LANES
                    sum_group(plan, slot, banks, trace, sums, out)
    for row in range(len(image)):
        if touched >> row & 1:
            move_sums(sums, row, edges, image)
