"""One phase operator for each source and for each receiver, from the correlations of their traces.

A station's normal equations are the sums of those of its traces, each seen through the operator of its other
end, and sources and receivers are solved in turn. The traces themselves are not needed again for that: an
operator acts on a short correlation just as it does on the trace, and leaves the autocorrelation as it is.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from hpcseis.methods.kernels.jit import kernel
from hpcseis.methods.migration.adaptive.wiener import FilterDesign, convolve, unit
from hpcseis.survey.traces import ENDS, Traces

TURNS = ENDS * 3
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


def impulse_responses(spectra: np.ndarray) -> np.ndarray:
    """The filters [n, size] of operators, with lag zero at `size // 2`. Their endless tails are tapered."""
    responses = fft.fftshift(fft.irfft(spectra), axes=-1)
    from_end = 1 - abs(np.arange(responses.shape[-1], dtype=np.float32) * 2 / responses.shape[-1] - 1)
    return responses * np.sin(np.pi / 2 * np.minimum(2 * from_end, 1)) ** 2


def add_targets(
    targets: np.ndarray,
    side: str,
    stations: np.ndarray,
    correlations: np.ndarray,
    operators: StationOperators,
) -> None:
    """Add traces to one side's right-hand sides, which are complex [REAL or NULL, station, frequency].

    `stations` has the fields `source` and `receiver` of the traces, and `correlations` is from `correlate`.
    """
    other = ENDS[1 - ENDS.index(side)]
    own, others = (stations[name].astype(np.intp) for name in (side, other))
    _add_through(np.ascontiguousarray(correlations), operators.spectra[other], others, own, targets)


@kernel
def _add_through(
    correlations: np.ndarray, spectra: np.ndarray, others: np.ndarray, own: np.ndarray, targets: np.ndarray
) -> None:
    for trace in range(len(own)):
        for kind in range(2):
            for k in range(targets.shape[2]):
                through = spectra[kind, others[trace], k].conjugate()
                targets[kind, own[trace], k] += correlations[trace, kind, k] * through


def estimate(
    places: ByEnd,
    spread: float,
    moments: ByEnd,
    design: FilterDesign,
    add_up: Callable[[int, str, StationOperators], np.ndarray],
) -> StationOperators:
    """Solve the two sides in turn. `add_up(turn, side, operators)` runs `add_targets` over all traces.

    `places` are the stations [station, 2] along the survey's axes, `spread` is the largest offset, and
    `moments` are the sums of each station's moments from `correlate`.
    """
    neutral: ByEnd = {
        side: np.ones((2, len(places[side]), design.frequencies), np.complex64) for side in ENDS
    }
    operators = StationOperators(neutral, {})
    for turn, side in enumerate(TURNS):
        phases, trust = _solve(add_up(turn, side, operators), moments[side], design)
        phases *= _common_phase(phases * trust, _Neighbourhood(places[side], spread / 2)).conj()
        operators.spectra[side] = unit(trust * phases + (1 - trust)).astype(np.complex64, order="C")
        operators.trust[side] = trust.astype(np.float32)
    return operators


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
        self._cells = tuple(((places - places.min(axis=0)) / cell + 0.501).astype(int).T)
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
