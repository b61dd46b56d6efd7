"""The published adaptive sum: a phase filter of its own for every input trace and image trace.

For each pair, the pilot's peaks and troughs are demigrated to the trace's time axis, the Wiener filter from
the trace to those spikes is reduced to its phase, and the filtered trace is summed as usual.

The trace is matched as it is summed, after its gain and the derivative filter. Every pair then arrives in the
pilot's phase, and no stationary-phase rotation is left for the derivative to undo.

The arithmetic is arranged so that a pair costs little more than its convolution. The normal matrix is
inverted once per trace, and merged with the Fourier transform. A pilot trace's spikes are found once for a
whole block of traces, and each adds one short stretch of the trace to the right-hand side.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from hpcseis.methods.kernels.jit import inline, kernel
from hpcseis.methods.kernels.lanes import (
    LANES,
    aligned_zeros,
    load,
    lowest_bit,
    store,
    uncounted,
    whole_vectors,
)
from hpcseis.methods.migration.adaptive.beams import ReadBins
from hpcseis.methods.migration.adaptive.wiener import RUN, FilterDesign, filter_run
from hpcseis.methods.migration.bank import TERMS, cell_taps, fit_cells
from hpcseis.methods.migration.curves import (
    BLEND,
    FILTERED,
    FIRST_CELL,
    LEG_ROWS,
    LEVEL,
    NARROW,
    POSITION,
    RECEIVER_LIFT,
    SOURCE_LIFT,
    START,
    TILE_BINS,
    WEIGHT,
    WIDE,
    Operator,
    Plan,
    Tile,
    deep_enough,
    find_legs,
    plan_group,
)
from hpcseis.methods.migration.migrator import Migrator, Prepared
from hpcseis.methods.migration.summation import move_sums, sum_group
from hpcseis.survey.traces import Traces


@dataclass(frozen=True)
class PreparedPairs:
    """A prepared block, with what matching needs of each trace."""

    plain: Prepared
    levels: np.ndarray  # [trace, level, margin + cell + margin]: the bank's copies, sampled at cell centres
    solvers: np.ndarray  # [trace, tap, real then imaginary]: from right-hand side to the filter's spectrum

    def __len__(self) -> int:
        return len(self.plain)


class _Spikes(NamedTuple):
    """The peaks and troughs of some pilot traces, in order of time."""

    starts: np.ndarray  # [bin, segment + 1]: the first spike of each segment
    places: np.ndarray  # float32 [bin, spike]: samples from the start of its segment
    heights: np.ndarray  # float32 [bin, spike]


class _Scratch(NamedTuple):
    legs: np.ndarray
    cells: np.ndarray  # int32 [spike], demigrated
    heights: np.ndarray  # [spike], demigrated
    target: np.ndarray  # the right-hand side
    spectrum: np.ndarray
    taps: np.ndarray
    blended: np.ndarray  # [margin + cell + margin], anti-aliased for this pair
    filtered: np.ndarray  # likewise
    fitted: np.ndarray  # [term, lane]
    bank: np.ndarray  # [1, 2, term, cell]; the second level stays empty


class PairMigrator:
    """Takes the place of a `Migrator`. Its sum does not depend on how traces and bins are split."""

    def __init__(self, migrator: Migrator, design: FilterDesign, pilot: ReadBins) -> None:
        self.migrator, self.design, self.pilot = migrator, design, pilot
        # Frequencies midway between those of an FFT, so that neither 0 Hz nor the Nyquist is a special case.
        count = whole_vectors(3 * design.taps)
        angles = np.pi * (np.arange(count) + 0.5) / count
        self._forward = _cosines_and_sines(design.lags, angles)
        self._length = 2 * design.taps - 1  # of the phase filter, which is longer than the Wiener filter
        self._inverse = aligned_zeros(2 * count, whole_vectors(self._length))
        lags = np.arange(self._length) - self._length // 2
        self._inverse[:, : self._length] = _cosines_and_sines(lags, angles).T / count
        self._margin = whole_vectors(design.taps) + 2 * RUN

    def prepare(self, traces: Traces) -> PreparedPairs:
        plain = self.migrator.prepare(traces)
        count, depth, _, cells = plain.banks.shape
        levels = aligned_zeros(count, depth, cells + 2 * self._margin)
        centres = np.array([1, 0.5, 0.25], np.float32)
        np.matmul(centres, plain.banks, out=levels[..., self._margin : -self._margin])

        loudest = np.maximum(abs(levels[:, 0]).max(axis=1, keepdims=True), np.finfo(np.float32).tiny)
        size = fft.next_fast_len(levels.shape[2], real=True)
        autocorrelations = fft.irfft(abs(fft.rfft(levels[:, 0] / loudest, size)) ** 2, size)
        matrices = self.design.normal_matrices(autocorrelations[:, : self.design.taps])
        solvers = aligned_zeros(count, *self._forward.shape)
        solvers[...] = np.linalg.inv(matrices) @ self._forward / loudest[..., None].clip(1e-30)
        return PreparedPairs(plain, levels, solvers)

    def add(self, prepared: PreparedPairs, bins: np.ndarray, image: np.ndarray) -> None:
        """Sum a prepared block into `image` [bin, sample], whose rows are the bins numbered `bins`."""
        migrator, segments = self.migrator, self.migrator.segments
        if image.shape != (len(bins), migrator.image_axis.samples):
            raise ValueError(f"the image is {image.shape}, not {(len(bins), migrator.image_axis.samples)}")
        if not len(prepared):
            return
        plan, sums = Plan.empty(segments.groups), aligned_zeros(TILE_BINS, segments.width)
        block = (prepared.plain.stations, prepared.plain.banks, prepared.levels, prepared.solvers)
        filtering = (self._inverse, self._length, cell_taps())
        scratch = self._scratch()
        for first in range(0, len(bins), TILE_BINS):
            rows = slice(first, first + TILE_BINS)
            part = np.zeros(image[rows].shape, np.float32)
            tile, spikes = migrator.tile(bins[rows]), self._spikes(bins[rows])
            _sum_pairs(
                migrator.operator, tile, spikes, block, filtering, plan, scratch, sums, segments.edges, part
            )
            image[rows] += part

    def _spikes(self, bins: np.ndarray) -> _Spikes:
        pilot, edges = np.array(self.pilot(bins), np.float32), self.migrator.segments.edges
        places, heights = np.zeros((2, len(pilot), pilot.shape[1] + LANES), np.float32)
        spikes = _Spikes(np.empty((len(pilot), len(edges)), np.int64), places, heights)
        pilot /= np.maximum(abs(pilot).max(axis=1, keepdims=True), np.finfo(np.float32).tiny)
        _find_spikes(pilot, edges, spikes)
        return spikes

    def _scratch(self) -> _Scratch:
        spikes, cells = self.migrator.image_axis.samples + LANES, self.migrator.bank.axis.samples
        return _Scratch(
            aligned_zeros(LEG_ROWS, TILE_BINS),
            np.zeros(spikes, np.int32),
            aligned_zeros(spikes),
            aligned_zeros(whole_vectors(self.design.taps) + LANES),
            aligned_zeros(self._inverse.shape[0]),
            aligned_zeros(self._inverse.shape[1]),
            aligned_zeros(cells + 2 * self._margin),
            aligned_zeros(cells + 2 * self._margin),
            aligned_zeros(TERMS, LANES),
            aligned_zeros(1, 2, TERMS, cells),
        )


def _cosines_and_sines(lags: np.ndarray, angles: np.ndarray) -> np.ndarray:
    return np.hstack([np.cos(np.outer(lags, angles)), np.sin(np.outer(lags, angles))])


@uncounted
@kernel
def _find_spikes(pilot: np.ndarray, edges: np.ndarray, spikes: _Spikes) -> None:
    """Positive peaks and negative troughs, each at the vertex of the parabola through three samples."""
    for row in range(len(pilot)):
        count = 0
        for segment in range(len(edges) - 1):
            spikes.starts[row, segment] = count
            for k in range(max(edges[segment], 1), min(edges[segment + 1], pilot.shape[1] - 1)):
                height = pilot[row, k]
                rise, fall = height - pilot[row, k - 1], height - pilot[row, k + 1]
                if rise * height > 0 and fall * height >= 0:
                    shift = (rise - fall) / (2 * (rise + fall))
                    spikes.places[row, count] = k - edges[segment] + shift
                    spikes.heights[row, count] = height + (rise - fall) * shift / 4
                    count += 1
        spikes.starts[row, len(edges) - 1] = count


@inline
def _plan_pair(operator: Operator, tile: Tile, legs: np.ndarray, lifts: tuple, bin_: int, plan: Plan) -> bool:
    """Plan every group of one bin, each in its own slot. False if none adds anything."""
    found = False
    for group in range(len(plan.masks)):
        plan.masks[group, NARROW] = plan.masks[group, WIDE] = 0
        if deep_enough(tile, legs, group) >> bin_ & 1:
            found |= plan_group(operator, tile, legs, lifts, bin_, group, plan, group)
    return found


@inline
def _demigrate(plan: Plan, spikes: _Spikes, bin_: int, cells: int, scratch: _Scratch) -> tuple[int, int, int]:
    """Map one bin's spikes to cells. Returns their number, and the range of cells that the sum will read."""
    curves, row = plan.curves, bin_ * spikes.places.shape[1]
    count, low, high = 0, cells, 0
    for group in range(len(plan.masks)):
        left = plan.masks[group, NARROW] | plan.masks[group, WIDE]
        while left:
            lane = lowest_bit(left)
            left &= left - 1
            start, first = spikes.starts[bin_, group * LANES + lane], plan.windows[group, FIRST_CELL, lane]
            k = load(spikes.places, row + start)
            position = curves[group, POSITION + 1, lane] + k * curves[group, POSITION + 2, lane]
            position = first + curves[group, POSITION, lane] + k * position
            weight = curves[group, WEIGHT + 1, lane] + k * curves[group, WEIGHT + 2, lane]
            weight = curves[group, WEIGHT, lane] + k * weight
            store(scratch.cells, count, min(max(position, 0.0), cells - 1))
            store(scratch.heights, count, weight * load(spikes.heights, row + start))
            count += spikes.starts[bin_, group * LANES + lane + 1] - start
            low, high = min(low, first), max(high, first + LANES)
            if plan.masks[group, WIDE] >> lane & 1:
                most = abs(curves[group, POSITION + 1, lane]) + LANES * abs(curves[group, POSITION + 2, lane])
                high = max(high, first + int(min(curves[group, POSITION, lane] + LANES * most + 1, cells)))
    return count, low - low % LANES, min(high - high % -LANES, cells)


@inline
def _correlate(levels: np.ndarray, start: int, taps: int, count: int, scratch: _Scratch) -> bool:
    """The right-hand side; False if it is zero. `levels[start]` is cell 0 of the trace at the first lag."""
    cells, heights, target = scratch.cells, scratch.heights, scratch.target
    cells[count] = heights[count] = 0
    for lag in range(0, taps, 2 * LANES):
        a = b = c = d = load(heights, 0) * 0
        for spike in range(0, count, 2):
            one, two = start + lag + cells[spike], start + lag + cells[spike + 1]
            a += heights[spike] * load(levels, one)
            b += heights[spike] * load(levels, one + LANES)
            c += heights[spike + 1] * load(levels, two)
            d += heights[spike + 1] * load(levels, two + LANES)
        store(target, lag, a + c)
        store(target, lag + LANES, b + d)
    found = False
    for tap in range(taps):
        found |= target[tap] != 0
    return found


@inline
def _phase_filter(solvers: np.ndarray, trace: int, inverse: np.ndarray, scratch: _Scratch) -> None:
    _, taps, width = solvers.shape
    target, spectrum, count = scratch.target, scratch.spectrum, width // 2
    for column in range(0, count, LANES):
        real = imaginary = load(inverse, 0) * 0
        for tap in range(taps):
            at = (trace * taps + tap) * width + column
            real += target[tap] * load(solvers, at)
            imaginary += target[tap] * load(solvers, at + count)
        scale = 1 / math.sqrt(real * real + imaginary * imaginary + 1e-36)
        store(spectrum, column, real * scale)
        store(spectrum, column + count, imaginary * scale)
    length = inverse.shape[1]
    for column in range(0, length, LANES):
        even = odd = load(inverse, 0) * 0
        for row in range(count):
            even += spectrum[row] * load(inverse, row * length + column)
            odd += spectrum[row + count] * load(inverse, (row + count) * length + column)
        store(scratch.taps, column, even + odd)


@inline
def _anti_alias(
    plan: Plan, levels: np.ndarray, trace: int, margin: int, low: int, high: int, blended: np.ndarray
) -> None:
    """Blend the levels along the trace as the plan asks, and leave the plan reading level 0 alone.

    The blend changes slowly, so it may come before the filter, which then runs once instead of once a level.
    """
    _, depth, width = levels.shape
    cursor, at, share = margin + low, 0, np.float32(0)
    for group in range(len(plan.masks)):
        left = plan.masks[group, NARROW] | plan.masks[group, WIDE]
        while left:
            lane = lowest_bit(left)
            left &= left - 1
            at = (trace * depth + plan.windows[group, LEVEL, lane]) * width
            share = plan.curves[group, BLEND, lane] + plan.curves[group, BLEND + 1, lane] * np.float32(4)
            while cursor <= plan.windows[group, FIRST_CELL, lane] + margin:
                sharp = load(levels, at + cursor)
                store(blended, cursor, sharp + share * (load(levels, at + width + cursor) - sharp))
                cursor += LANES
            plan.windows[group, START, lane] = plan.windows[group, FIRST_CELL, lane]
            plan.curves[group, BLEND, lane] = plan.curves[group, BLEND + 1, lane] = 0
        plan.masks[group, FILTERED] = 0
    for cell in range(cursor, margin + high, LANES):
        sharp = load(levels, at + cell)
        store(blended, cell, sharp + share * (load(levels, at + width + cell) - sharp))


@inline
def _filter(scratch: _Scratch, length: int, fitting: np.ndarray, margin: int, low: int, high: int) -> None:
    """Convolve the blended trace, and make cells `low` to `high` of the pair's own bank from the result."""
    blended, filtered, taps, bank = scratch.blended, scratch.filtered, scratch.taps, scratch.bank
    for cell in range(margin + low - LANES // 2, margin + high + LANES // 2, RUN):
        filter_run(blended, cell - length // 2, taps, length, filtered, cell)
    cells = bank.shape[3]
    for cell in range(low, high, LANES):
        fit_cells(filtered, margin + cell, fitting, scratch.fitted, 0, LANES)
        for term in range(TERMS):
            store(bank, term * cells + cell, load(scratch.fitted, term * LANES))
    for term in range(TERMS):  # times beyond the trace read its end cells
        bank[0, 0, term, 0] = bank[0, 0, term, cells - 1] = 0


@uncounted
@kernel
def _sum_pairs(
    operator: Operator,
    tile: Tile,
    spikes: _Spikes,
    block: tuple,
    filtering: tuple,
    plan: Plan,
    scratch: _Scratch,
    sums: np.ndarray,
    edges: np.ndarray,
    image: np.ndarray,
) -> None:
    stations, banks, levels, solvers = block
    inverse, length, fitting = filtering
    _, depth, width = levels.shape
    cells, taps = banks.shape[3], solvers.shape[1]
    margin = (width - cells) // 2
    reach = (taps // LANES + 2) * LANES  # of the filter and the cell fit together
    for trace in range(len(banks)):
        lifts = stations[trace, SOURCE_LIFT], stations[trace, RECEIVER_LIFT]
        reached = find_legs(operator, tile, stations, trace, scratch.legs)
        for row in range(len(image)):
            if not (reached >> row & 1 and _plan_pair(operator, tile, scratch.legs, lifts, row, plan)):
                continue
            count, low, high = _demigrate(plan, spikes, row, cells, scratch)
            source, index = banks, trace
            if _correlate(levels, trace * depth * width + margin - taps // 2, taps, count, scratch):
                _phase_filter(solvers, trace, inverse, scratch)
                _anti_alias(plan, levels, trace, margin, low - reach, high + reach, scratch.blended)
                _filter(scratch, length, fitting, margin, low, high)
                source, index = scratch.bank, 0
            for group in range(len(plan.masks)):
                sum_group(plan, group, source, index, sums, row * sums.shape[1] + group * LANES * LANES)
    for row in range(len(image)):
        move_sums(sums, row, edges, image)
