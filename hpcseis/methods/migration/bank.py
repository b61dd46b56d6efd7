"""The filters that a trace goes through before it is summed.

Summing along a traveltime curve integrates a reflection by half an order for each surface dimension, so the
trace is first filtered with (-i w)^(1/2) in 2D and with -i w in 3D.

Where the curve moves by a delay q from one trace to the next, it aliases above fa = 1 / (2 q). Each trace
therefore gets a bank of low-passed copies, 0.4 octaves apart, and the sum blends the
two around the fa that it needs. A copy is kept as the parabola that fits it best within each sample's cell,
so reading it between samples takes two multiplications.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import fft

from hpcseis.methods.kernels.jit import inline, kernel
from hpcseis.methods.kernels.lanes import (
    LANES,
    aligned_empty,
    aligned_zeros,
    load,
    store,
    uncounted,
    whole_vectors,
)
from hpcseis.survey.axis import TimeAxis

LEVELS_PER_OCTAVE = 2.5
TERMS = 3  # of a cell's parabola
MOST_SAMPLES = 250_000  # of a trace, so that single precision can count the values of its bank
_TOGETHER = 4  # levels that are filtered at once
_LEAD = 2 * LANES  # empty samples before and after a trace
_MOST_LEVELS = 22
_LOW_PASS_PERIODS = 1.8  # of the alias frequency, on each side of a filter's centre
FLAT_BAND = 0.8  # share of the Nyquist frequency that is kept whole
_CELL_REACH = 6  # samples on each side from which a cell's parabola is fitted


def low_pass(frequency: np.ndarray, alias_frequency: float) -> np.ndarray:
    """The anti-alias response: 1 up to fa / 2, a half at fa, and 0 from 2 fa on."""
    position = np.log(np.maximum(frequency / alias_frequency, 1e-9)) / math.log(4)
    return (1 - np.sin(np.pi * np.clip(position, -0.5, 0.5))) / 2


@dataclass(frozen=True)
class Bank:
    """Turns traces into banks [level, term, cell]. Level 0 is not low-passed."""

    input_axis: TimeAxis
    image_interval: float
    dimensions: int
    highest_frequency: float | None
    longest_delay: float  # between neighbouring traces, on the steepest curve
    oversampling: float = 1.0  # cells are this many times closer than the band that is kept needs

    @cached_property
    def _length(self) -> int:
        """Of the forward transform. The half derivative has a long tail, which must not wrap around."""
        return fft.next_fast_len(self.input_axis.samples + math.ceil(4 * _LEAD * self._coarsening), real=True)

    @property
    def _coarsening(self) -> float:
        return max(1.0, self.image_interval / self.input_axis.interval) / self.oversampling

    @property
    def _resampled_length(self) -> int:
        return int(self._length / self._coarsening + 1e-6)

    @cached_property
    def axis(self) -> TimeAxis:
        """The centres of the cells. Unless oversampled, they are never closer than the image's samples."""
        interval = self.input_axis.interval * self._length / self._resampled_length
        cells = math.ceil(self.input_axis.samples * self.input_axis.interval / interval) + 2 * _LEAD
        return TimeAxis(interval, whole_vectors(cells), self.input_axis.start - _LEAD * interval)

    @property
    def top_frequency(self) -> float:
        return min(self.highest_frequency or math.inf, self.axis.nyquist / self.oversampling)

    @property
    def unaliased_delay(self) -> float:
        """The largest delay between neighbouring traces that needs no filter.

        The delay that a level serves doubles with every LEVELS_PER_OCTAVE levels.
        """
        return 1 / (4 * self.top_frequency)

    @property
    def levels(self) -> int:
        steps = LEVELS_PER_OCTAVE * math.log2(max(self.longest_delay / self.unaliased_delay, 1))
        return min(max(math.ceil(steps) + 1, 2), _MOST_LEVELS)

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.levels, TERMS, self.axis.samples

    def differentiate(self, samples: np.ndarray) -> np.ndarray:
        """Traces [trace, sample] after the derivative filter, as [trace, cell]."""
        spectra = fft.rfft(samples, self._length)[:, : len(self._derivative)]
        spectra *= self._derivative
        return np.ascontiguousarray(fft.irfft(spectra, self._resampled_length)[:, : self.axis.samples])

    def fill(self, samples: np.ndarray) -> np.ndarray:
        """The banks [trace, level, term, cell] of float32 traces [trace, sample]."""
        whole = np.ones((1, self.axis.samples), np.float32)
        return self.fill_part(self.differentiate(samples), 0, whole, np.arange(len(samples)))

    def fill_part(
        self, differentiated: np.ndarray, first: int, windows: np.ndarray, rows: np.ndarray
    ) -> np.ndarray:
        """The banks of some rows from cell `first` on, times `windows` [trace or 1, cell] of whole vectors.

        The windows are applied after the filters, so banks whose windows add up to 1 add up to the whole.
        """
        cells = windows.shape[1]
        banks = aligned_empty(len(rows), self.levels, TERMS, cells)
        taps, reaches = self._low_passes
        scratch = aligned_zeros(1 + _TOGETHER, cells + 2 * whole_vectors(taps.shape[1]))
        _fill(differentiated, rows, first, windows, taps, reaches, cell_taps(), scratch, banks)
        return banks

    @cached_property
    def _derivative(self) -> np.ndarray:
        hertz = fft.rfftfreq(self._resampled_length, self.axis.interval)[: self._length // 2 + 1]
        response = (-2j * np.pi * hertz) ** ((self.dimensions - 1) / 2)
        roll_off = np.clip(
            (hertz * self.oversampling / self.axis.nyquist - FLAT_BAND) / (1 - FLAT_BAND), 0, 1
        )
        delay = np.exp(-2j * np.pi * hertz * _LEAD * self.axis.interval)
        scale = self._resampled_length / self._length
        return (response * np.cos(np.pi / 2 * roll_off) ** 2 * delay * scale).astype(np.complex64)

    @cached_property
    def _low_passes(self) -> tuple[np.ndarray, np.ndarray]:
        """The taps [level, lag] of symmetric filters, with spare levels of zeros, and each one's last lag.

        They are fitted so that their blends, and not they themselves, come closest to `low_pass`.
        """
        top, levels = 0.5 / self.unaliased_delay * self.axis.interval, np.arange(self.levels)
        reaches = np.clip(
            np.ceil(_LOW_PASS_PERIODS * 2 ** (levels / LEVELS_PER_OCTAVE) / top),
            _CELL_REACH,
            self.axis.samples,
        )
        reaches = reaches.astype(np.intp)
        cycles = fft.rfftfreq(2 * fft.next_fast_len(4 * int(reaches.max())))
        between = np.arange(1 / 16, self.levels - 1, 1 / 8)
        wanted = np.stack([low_pass(cycles, top * 2 ** (-level / LEVELS_PER_OCTAVE)) for level in between])
        shares = np.maximum(1 - abs(between[:, None] - levels), 0)
        responses = np.linalg.lstsq(shares[:, 1:], wanted - shares[:, :1])[0]
        taps = np.pad(fft.irfft(responses)[:, : reaches.max() + 1], ((1, 0), (0, 0)))
        taps[0, 0], reaches[0] = 1, 0
        taps[np.arange(taps.shape[1]) > reaches[:, None]] = 0
        return np.pad(taps.astype(np.float32), ((0, _TOGETHER), (0, 0))), reaches


@cache
def cell_taps() -> np.ndarray:
    """Filters [term, lag] for a cell's parabola about its centre: even, odd and even in the lag.

    They are the least-squares fit to every sinusoid of the flat band at every place in the cell.
    """
    angle, place = (
        a.ravel() for a in np.meshgrid(np.linspace(0, np.pi * FLAT_BAND, 64), np.arange(0.5, 16) / 32)
    )
    phases = angle[:, None] * np.arange(_CELL_REACH + 1)
    even, odd = 2 * np.cos(phases), 2 * np.sin(phases) * place[:, None]
    level, bend = np.linalg.lstsq(np.hstack([even, even * place[:, None] ** 2]), np.cos(angle * place))[
        0
    ].reshape(2, -1)
    return np.stack([level, np.linalg.lstsq(odd, np.sin(angle * place))[0], bend]).astype(np.float32)


@inline
def fit_cells(
    trace: np.ndarray, start: int, taps: np.ndarray, out: np.ndarray, first: int, cells: int
) -> None:
    """Fit the cells of the samples from `trace[start]` on. Terms go to rows of `cells` from `out[first]` on.

    Within a cell the trace is `term 0 + f * (term 1 + f * term 2)`, with f from 0 at its start to 1.
    """
    for cell in range(0, cells, LANES):
        centre = 2 * load(trace, start + cell)
        level, slope, bend = taps[0, 0] * centre, taps[1, 0] * centre, taps[2, 0] * centre
        for lag in range(1, _CELL_REACH + 1):
            later, earlier = load(trace, start + cell + lag), load(trace, start + cell - lag)
            level += taps[0, lag] * (later + earlier)
            slope += taps[1, lag] * (later - earlier)
            bend += taps[2, lag] * (later + earlier)
        store(out, first + cell, level - 0.5 * slope + 0.25 * bend)
        store(out, first + cells + cell, slope - bend)
        store(out, first + 2 * cells + cell, bend)


@inline
def _filter_four(scratch: np.ndarray, at: int, taps: np.ndarray, level: int, reach: int, gain: Any) -> None:
    """One vector of row 0 through four filters, into the next four rows. They share its loads."""
    x, width = load(scratch, at), scratch.shape[1]
    a, b, c, d = taps[level, 0] * x, taps[level + 1, 0] * x, taps[level + 2, 0] * x, taps[level + 3, 0] * x
    for lag in range(1, reach + 1):
        x = load(scratch, at + lag) + load(scratch, at - lag)
        a += taps[level, lag] * x
        b += taps[level + 1, lag] * x
        c += taps[level + 2, lag] * x
        d += taps[level + 3, lag] * x
    store(scratch, at + width, a * gain)
    store(scratch, at + 2 * width, b * gain)
    store(scratch, at + 3 * width, c * gain)
    store(scratch, at + 4 * width, d * gain)


@uncounted
@kernel
def _fill(
    traces: np.ndarray,
    rows: np.ndarray,
    first_cell: int,
    windows: np.ndarray,
    taps: np.ndarray,
    reaches: np.ndarray,
    cell_taps: np.ndarray,
    scratch: np.ndarray,
    banks: np.ndarray,
) -> None:
    count, levels, _, cells = banks.shape
    width = scratch.shape[1]
    plain = (width - cells) // 2  # where each row of scratch has its first cell; filtered levels follow
    before = first_cell - plain
    for trace in range(count):
        for cell in range(max(before, 0), min(before + width, traces.shape[1])):
            scratch[0, np.uintp(cell - before)] = traces[rows[trace], np.uintp(cell)]
        window = min(trace, len(windows) - 1) * cells - plain
        for first in range(0, levels, _TOGETHER):
            end = min(first + _TOGETHER, levels)
            for at in range(plain, plain + cells, LANES):
                _filter_four(scratch, at, taps, first, reaches[end - 1], load(windows, window + at))
            for level in range(first, end):
                filtered = (1 + level - first) * width + plain
                fit_cells(
                    scratch, filtered, cell_taps, banks, (trace * levels + level) * TERMS * cells, cells
                )
                for term in range(TERMS):  # times beyond the trace read its end cells
                    banks[trace, level, term, 0] = banks[trace, level, term, cells - 1] = 0
