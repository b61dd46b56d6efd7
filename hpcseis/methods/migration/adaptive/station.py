"""One phase operator for each source and for each receiver, from the correlations of their traces.

A station's normal equations are the sums of those of its traces, each seen through the operator of its other
end, and sources and receivers are solved in turn. The traces themselves are not needed again for that: an
operator acts on a short correlation just as it does on the trace, and leaves the autocorrelation as it is.

At the top of the band the pilot is the small remainder of a sum that nearly cancels, so its own phase is far
out, and differently from place to place. Each small region of midpoints therefore takes a turn too. Its
operator soaks up that error, which the stations would otherwise copy, and is never applied.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from hpcseis.methods.kernels.jit import kernel
from hpcseis.methods.migration.adaptive.wiener import FilterDesign, convolve, unit
from hpcseis.rounding import nearest
from hpcseis.survey.traces import ENDS, Traces

SIDES = (*ENDS, "midpoint")
TURNS = ("midpoint", *SIDES * 6)
REAL, NULL = range(2)  # from the traces as they are, and from the same with their signal destroyed

_CONVINCING = 2.0  # a correlation this many times its noise gets half of its phase correction
_STATIONS_AT_ONCE = 512
_MOST_CELLS = 4096

ByEnd = dict[str, np.ndarray]


@dataclass(frozen=True)
class StationOperators:
    """For each side, arrays [REAL or NULL, station, frequency] on the grid of a short real FFT."""

    spectra: ByEnd  # of unit amplitude
    trust: ByEnd  # from 0, where the phase is left alone for want of evidence, to 1

    def apply(self, traces: Traces, kind: int = REAL) -> Traces:
        """Filter each trace with the operators of its source and its receiver."""
        source, receiver = (self.spectra[side][kind, traces.headers[side]] for side in ENDS)
        return traces.with_samples(convolve(traces.samples, impulse_responses(source * receiver)))

    def weakened(self, shares: ByEnd) -> "StationOperators":
        """With each station's correction faded to its share, from 0 to 1."""
        spectra, trust = ByEnd(), ByEnd()
        for end in ENDS:
            share = shares[end].astype(np.float32)[:, None]
            spectra[end], trust[end] = unit(share * self.spectra[end] + 1 - share), share * self.trust[end]
        return StationOperators(spectra, trust)

    def delays(self, end: str, power: np.ndarray) -> np.ndarray:
        """The samples that each operator takes out, or NaN: the slope of its phase, weighted by `power`."""
        cycles = np.linspace(0, 0.5, self.trust[end].shape[-1])
        weights = np.histogram(np.linspace(0, 0.5, len(power)), cycles, weights=power)[0]
        spectra = self.spectra[end][REAL] * self.trust[end][REAL]
        steps = (spectra[:, 1:] * spectra[:, :-1].conj()) @ weights
        return np.where(abs(steps) > 0.1 * weights.sum(), np.angle(steps) / (2 * np.pi * cycles[1]), np.nan)


def impulse_responses(spectra: np.ndarray) -> np.ndarray:
    """The filters [n, size] of operators, with lag zero at `size // 2`. Their endless tails are tapered."""
    responses = fft.fftshift(fft.irfft(spectra), axes=-1)
    from_end = 1 - abs(np.arange(responses.shape[-1], dtype=np.float32) * 2 / responses.shape[-1] - 1)
    return responses * np.sin(np.pi / 2 * np.minimum(2 * from_end, 1)) ** 2


def add_targets(targets: np.ndarray, side: str, records: np.ndarray, spectra: ByEnd) -> None:
    """Add traces to one side's right-hand sides, which are complex [REAL or NULL, station, frequency].

    `records` hold each trace's number on all `SIDES`, its `spectra` from `correlate`, and if it is `fitted`.
    """
    one, other = (name for name in SIDES if name != side)
    numbers = np.array([records[name] for name in (side, one, other)], np.intp)
    numbers[0, ~records["fitted"]] = -1
    _add_through(np.ascontiguousarray(records["spectra"]), spectra[one], spectra[other], numbers, targets)


@kernel
def _add_through(
    correlations: np.ndarray, one: np.ndarray, other: np.ndarray, numbers: np.ndarray, targets: np.ndarray
) -> None:
    for trace in range(len(correlations)):
        for kind in range(2 if numbers[0, trace] >= 0 else 0):
            own, total = correlations[trace, kind], targets[kind, numbers[0, trace]]
            first, second = one[kind, numbers[1, trace]], other[kind, numbers[2, trace]]
            for k in range(len(own)):
                total[k] += own[k] * (first[k] * second[k]).conjugate()


def agreements(records: np.ndarray, spectra: ByEnd) -> np.ndarray:
    """The correlation coefficient of each trace, seen through the operators of all sides, with its pilot."""
    through = np.prod([spectra[side][REAL, records[side]] for side in SIDES], axis=0)
    return (records["spectra"][:, REAL] * through.conj()).real.mean(axis=1) / records["scale"]


def estimate(
    places: ByEnd,
    spread: float,
    moments: ByEnd,
    design: FilterDesign,
    add_up: Callable[[int, str, ByEnd], np.ndarray],
) -> tuple[StationOperators, ByEnd, ByEnd]:
    """Solve the sides in turn. `add_up(turn, side, spectra)` runs `add_targets` over all traces.

    `places` are the stations [station, 2] along the survey's axes, `spread` is the largest offset, and
    `moments` are the sums of the moments from `correlate`. Returns the operators, and for `agreements` the
    spectra of all sides before any station had its turn and after the last.
    """
    spectra = {side: np.ones((2, len(moments[side]), design.frequencies), np.complex64) for side in SIDES}
    near, trusts = {end: _Neighbourhood(places[end], spread) for end in ENDS}, ByEnd()
    for turn, side in enumerate(TURNS):
        phases, trust = _solve(add_up(turn, side, spectra), moments[side], design)
        if side in near:
            phases *= _common_phase(phases * trust, near[side]).conj()
            trusts[side] = trust.astype(np.float32)
        spectra[side] = unit(trust * phases + (1 - trust)).astype(np.complex64, order="C")
        if not turn:
            first = dict(spectra)
    return StationOperators({end: spectra[end] for end in ENDS}, trusts), first, spectra


def _solve(targets: np.ndarray, moments: np.ndarray, design: FilterDesign) -> tuple[np.ndarray, np.ndarray]:
    """The phase of each station's Wiener filter, and how far to trust it."""
    right_sides = fft.irfft(targets)[..., design.lags]
    filters = np.empty_like(right_sides)
    for first in range(0, len(moments), _STATIONS_AT_ONCE):
        some = slice(first, first + _STATIONS_AT_ONCE)
        matrices = design.normal_matrices(moments[some, : design.taps])
        filters[:, some] = np.linalg.solve(matrices, right_sides[:, some].transpose(1, 2, 0)).transpose(
            2, 0, 1
        )
    signal, noise = design.smooth_power(right_sides), _CONVINCING**2 * moments[:, design.taps :]
    odds = np.divide(signal, noise, out=np.zeros_like(signal), where=noise > 0) ** 3
    return unit(design.spectra(filters)), odds / (1 + odds)


class _Neighbourhood:
    """Gaussian sums over the stations of one side, by way of a coarse grid."""

    def __init__(self, places: np.ndarray, width: float) -> None:
        extent = np.ptp(places, axis=0)
        cell = max(width / 3, extent.max() / _MOST_CELLS, np.sqrt(extent.prod() / _MOST_CELLS), 1e-6)
        self._cells = tuple(nearest((places - places.min(axis=0)) / cell).T)
        self._shape = tuple(index.max() + 1 for index in self._cells)
        self._width = width / cell

    def sums(self, values: np.ndarray) -> np.ndarray:
        """`values` and the result are [kind, station, frequency]."""
        grid = np.zeros((*self._shape, len(values), values.shape[2]), values.dtype)
        np.add.at(grid, self._cells, values.swapaxes(0, 1))
        axes = [axis for axis in (0, 1) if self._shape[axis] > 1]
        return ndimage.gaussian_filter(grid, self._width, mode="constant", axes=axes)[self._cells].swapaxes(
            0, 1
        )


def _common_phase(spectra: np.ndarray, near: _Neighbourhood) -> np.ndarray:
    """The mean phase of the stations around each one.

    Over more than a spread length the data cannot tell the near surface from structure, so that part of
    the operators would only copy the pilot's own errors. Where phases scatter widely their plain mean is
    ill-defined, but their steps from one frequency to the next still agree. So those are averaged and summed
    up, and the constant is taken from those lower frequencies at which the stations agree best. Higher ones
    have no say: above the signal's band stations may agree perfectly on a phase that means nothing.
    """
    steps = unit(near.sums(spectra[..., 1:] * spectra[..., :-1].conj()))
    drift = np.cumprod(np.concatenate([np.ones_like(steps[..., :1]), steps], axis=-1), axis=-1)
    means = near.sums(spectra) * drift.conj()
    return drift * unit(np.cumsum(means * abs(means) ** 8, axis=-1))
