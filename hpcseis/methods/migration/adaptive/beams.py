"""A pilot image as beams: short pieces of plane reflector, each with its wavelet and its dip.

Beams stand on a grid of cells about a wavelength apart, and at nodes two periods or more apart in time. A
beam is the pilot around its cell, stacked along the local dip under a Hann window that spans two nodes. It is
weighted by its semblance, so noise and crossing events count for little.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from hpcseis.methods.interpolation import value_at
from hpcseis.methods.kernels.jit import inline, kernel
from hpcseis.methods.kernels.lanes import uncounted
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.canvas import Canvas
from hpcseis.survey.velocity import VelocityModel

ReadBins = Callable[[np.ndarray], np.ndarray]
"""Gives the samples [bin, sample] of an image at bins given by number."""

SLOPES = 2  # a beam's first values are its time dips along the canvas axes, in seconds per unit distance
_STEEPEST = np.tan(np.radians(60))
_SAMPLES_PER_PATCH = 2_000_000  # of the pilot, held at once


@dataclass(frozen=True)
class BeamGrid:
    """Where the beams of an image stand. Cells are numbered like bins."""

    canvas: Canvas
    axis: TimeAxis  # of the image
    stride: tuple[int, int]  # bins from one cell to the next
    step: int  # samples from one node to the next; node k lies at sample (k + 1) * step

    @classmethod
    def fitting(cls, canvas: Canvas, axis: TimeAxis, model: VelocityModel, period: float) -> Self:
        """The grid for a dominant period in seconds."""
        centre = canvas.centres([canvas.bins // 2])
        wavelength = period * float(np.median(model.rms.at(centre, axis.times)))
        along, across = (int(np.clip(round(wavelength / spacing), 3, 8)) for spacing in canvas.spacing)
        return cls(canvas, axis, (along, across), int(np.clip(round(2 * period / axis.interval), 16, 256)))

    def bins_along(self, side: int) -> np.ndarray:
        """Where the cells stand along one axis of the canvas, in bins, with equal margins at both ends."""
        count, stride = self.canvas.shape[side], self.stride[side]
        return np.arange((count - 1) % stride // 2, count, stride)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.bins_along(0)), len(self.bins_along(1))

    @property
    def cells(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def beam_shape(self) -> tuple[int, int]:
        """[node, slopes then wavelet] of one cell."""
        return max(1, (self.axis.samples - 1) // self.step), SLOPES + 2 * self.step

    @property
    def cell_size(self) -> np.ndarray:
        return np.multiply(self.stride, self.canvas.spacing)

    def bins(self, cells: np.ndarray) -> np.ndarray:
        j, i = np.divmod(cells, self.shape[0])
        return self.bins_along(1)[j] * self.canvas.shape[0] + self.bins_along(0)[i]

    def patches(self) -> list[range]:
        """Runs of neighbouring cells whose part of the pilot is small enough to hold."""
        rows = min(2 * self.stride[1] - 1, self.canvas.shape[1])
        length = int(np.clip(_SAMPLES_PER_PATCH // (rows * self.stride[0] * self.axis.samples), 1, 64))
        width = self.shape[0]
        return [
            range(row + first, row + min(first + length, width))
            for row in range(0, self.cells, width)
            for first in range(0, width, length)
        ]


def form_beams(grid: BeamGrid, patch: range, pilot: ReadBins, model: VelocityModel) -> np.ndarray:
    """The beams of one of the grid's patches, as float32 [cell, *beam_shape]."""
    canvas, (nodes, values) = grid.canvas, grid.beam_shape
    bins = grid.bins(np.array(patch))
    row, columns = int(bins[0]) // canvas.shape[0], bins % canvas.shape[0]
    along = np.arange(
        max(columns[0] - grid.stride[0] + 1, 0), min(columns[-1] + grid.stride[0], canvas.shape[0])
    )
    across = np.arange(max(row - grid.stride[1] + 1, 0), min(row + grid.stride[1], canvas.shape[1]))
    samples = pilot((across[:, None] * canvas.shape[0] + along).ravel()).reshape(len(across), len(along), -1)

    times = grid.axis.start + (np.arange(nodes) + 1) * grid.step * grid.axis.interval
    velocity = model.rms.at(canvas.centres(bins), times) * 2 / (1 + (model.vp_vs or 1))
    steepest = 2 * _STEEPEST / (velocity[..., None] * grid.axis.interval) * canvas.spacing  # samples per bin
    lags = np.broadcast_to(np.minimum(np.ceil(steepest), grid.step), (len(bins), nodes, 2)).astype(
        np.int64, "C"
    )

    beams = np.zeros((len(bins), nodes, values), np.float32)
    loudest = abs(samples).max()
    if loudest > 0:
        # Padded so that no window leaves it, and scaled so that no product overflows.
        padded = np.pad(samples / loudest, ((0, 0), (0, 0), (grid.step, 3 * grid.step)))
        _form(padded.astype(np.float32), row - int(across[0]), columns - along[0], grid.stride, lags, beams)
        beams[..., :SLOPES] *= grid.axis.interval / np.array(canvas.spacing)
        beams[..., SLOPES:] *= loudest
    return beams


@kernel
def _form(
    pilot: np.ndarray,
    row: int,
    columns: np.ndarray,
    stride: tuple[int, int],
    lags: np.ndarray,
    beams: np.ndarray,
) -> None:
    """`pilot` is [row, column, sample], with one step of padding before time zero."""
    length = beams.shape[2] - SLOPES
    step = length // 2
    window = np.empty(length, np.float32)
    for k in range(length):
        window[k] = np.sin(np.pi * k / length) ** 2
    scratch, scores = np.empty(length, np.float32), np.empty(length + 1)
    stacks = np.empty((3, length), np.float32)
    for cell in range(len(beams)):
        centre = columns[cell]
        near = (max(centre - stride[0] + 1, 0), min(centre + stride[0], pilot.shape[1]))
        for node in range(beams.shape[1]):
            start = (node + 1) * step
            along = _scan_dip(pilot, near, 0, 1, start, lags[cell, node, 0], window, scratch, scores)
            across = _scan_dip(pilot, near, 1, 0, start, lags[cell, node, 1], window, scratch, scores)
            semblance = 0.0
            for attempt in range(3):
                semblance, more_along, more_across = _stack(
                    pilot, near, row, centre, stride, start, along, across, window, stacks
                )
                if attempt < 2:
                    along, across = along + more_along, across + more_across
            beam = beams[cell, node]
            beam[0], beam[1] = along, across
            for k in range(length):
                beam[SLOPES + k] = semblance * semblance * window[k] * stacks[0, k]


@uncounted
@kernel
def _scan_dip(
    pilot: np.ndarray,
    near: tuple[int, int],
    down: int,
    right: int,
    start: int,
    lags: int,
    window: np.ndarray,
    tapered: np.ndarray,
    scores: np.ndarray,
) -> float:
    """Samples per bin at which neighbours are most alike. The whole band votes, so it does not alias."""
    length = len(window)
    for lag in range(2 * lags + 1):
        scores[lag] = 0
    for j in range(len(pilot) - down):
        for i in range(near[0], near[1] - right):
            for k in range(length):
                tapered[k] = window[k] * pilot[j, i, start + k]
            for lag in range(2 * lags + 1):
                first = np.uint64(start + lag - lags)
                total = np.float32(0)
                for k in range(length):
                    total += tapered[k] * pilot[j + down, i + right, first + np.uint64(k)]
                scores[lag] += total
    best = lags
    for lag in range(2 * lags + 1):
        if scores[lag] > scores[best]:
            best = lag
    if best == 0 or best == 2 * lags:
        return float(best - lags)
    bend = 2 * scores[best] - scores[best - 1] - scores[best + 1]
    return best - lags + (0.5 * (scores[best + 1] - scores[best - 1]) / bend if bend > 0 else 0.0)


@inline
def _triangle(count: int, centre: int, stride: int) -> tuple[float, float, float]:
    """The sum of the weights `stride - |distance|` over some bins, and the distance's mean and variance."""
    total = first = second = 0.0
    for index in range(count):
        distance = index - centre
        weight = stride - abs(distance)
        total, first, second = total + weight, first + weight * distance, second + weight * distance**2
    return total, first / total, second / total - (first / total) ** 2


@uncounted
@kernel
def _stack(
    pilot: np.ndarray,
    near: tuple[int, int],
    row: int,
    column: int,
    stride: tuple[int, int],
    start: int,
    along: float,
    across: float,
    window: np.ndarray,
    stacks: np.ndarray,
) -> tuple[float, float, float]:
    """Stack along a plane into `stacks[0]`. Returns the semblance and a Gauss-Newton step for both dips."""
    length = len(window)
    total_i, mean_i, variance_i = _triangle(near[1] - near[0], column - near[0], stride[0])
    total_j, mean_j, variance_j = _triangle(len(pilot), row, stride[1])
    for k in range(length):
        stacks[0, k] = stacks[1, k] = stacks[2, k] = 0
    energy = 0.0
    for j in range(len(pilot)):
        for i in range(near[0], near[1]):
            trace = pilot[j, i]
            weight = (stride[0] - abs(i - column)) * (stride[1] - abs(j - row)) / (total_i * total_j)
            first = start + along * (i - column) + across * (j - row)
            for k in range(length):
                value = value_at(trace, first + k)
                energy += weight * window[k] * value * value
                stacks[0, k] += weight * value
                stacks[1, k] += weight * value * (i - column - mean_i)
                stacks[2, k] += weight * value * (j - row - mean_j)
    stacked = steepness = pull_i = pull_j = 0.0
    for k in range(2, length - 2):
        rate = (8 * (stacks[0, k + 1] - stacks[0, k - 1]) - (stacks[0, k + 2] - stacks[0, k - 2])) / 12
        stacked += window[k] * stacks[0, k] ** 2
        steepness += window[k] * rate * rate
        pull_i -= window[k] * rate * stacks[1, k]
        pull_j -= window[k] * rate * stacks[2, k]
    if energy < 1e-24:
        return 0.0, 0.0, 0.0
    # Damped by what did not stack, so that a window of noise is not sent to a wild dip.
    steepness += 0.1 * max(energy - stacked, 1e-6 * energy)
    return (
        stacked / energy,
        pull_i / (steepness * (variance_i + 1e-3)),
        pull_j / (steepness * (variance_j + 1e-3)),
    )
