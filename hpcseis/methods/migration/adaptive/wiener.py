"""What both adaptive modes share: the short Wiener filter, and its reduction to a pure phase filter.

The filter f of an odd number of taps, centred on lag zero, that best turns a trace x into a target d solves

    sum_j (r[i - j] + prewhitening * r[0] * delta[i - j]) f[j] = g[i]

with r the autocorrelation of x, and g[i] = sum_t d[t] x[t - i].
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import fft

from hpcseis.errors import InputError
from hpcseis.methods.kernels.jit import inline, kernel
from hpcseis.methods.kernels.lanes import LANES, load, store
from hpcseis.rounding import ceil_div
from hpcseis.survey.axis import TimeAxis

PREWHITENING = 0.01
RUN = 4 * LANES  # samples that are filtered together, so that four sums are under way at once
_LONGEST = 128  # samples
_PERIODS = 1.5  # the default operator length, in dominant periods


@dataclass(frozen=True)
class FilterDesign:
    """The length and the damping of the matching filters."""

    taps: int
    prewhitening: float = PREWHITENING

    @classmethod
    def fitting(
        cls, axis: TimeAxis, period: float, length: float | None, prewhitening: float, most: int
    ) -> Self:
        """An operator of `length` seconds, or else one of up to `most` taps to suit the dominant period."""
        if not 0 < prewhitening <= 1:
            raise InputError(f"prewhitening is {prewhitening:g}", "give a share up to 1, such as 0.01")
        if length is None:
            half = np.clip(round(_PERIODS * period / axis.interval / 2), 3, most // 2)
            return cls(2 * int(half) + 1, prewhitening)
        shortest, longest = 2 * axis.interval, min(_LONGEST, max(axis.samples // 2, 2)) * axis.interval
        if not 0.999 * shortest <= length <= 1.001 * longest:
            raise InputError(
                f"operator_length is {length:g} s, and samples are {axis.interval:g} s apart",
                f"give it in seconds, from {shortest:g} to {longest:g}, or leave it out",
            )
        return cls(2 * round(length / axis.interval / 2) + 1, prewhitening)

    @property
    def lags(self) -> np.ndarray:
        return np.arange(self.taps) - self.taps // 2

    @property
    def size(self) -> int:
        """The length of a station's phase operator, and of the correlations from which it is made."""
        return 16 * ceil_div(3 * self.taps, 16)

    @property
    def frequencies(self) -> int:
        """In the spectrum of a station's operator."""
        return self.size // 2 + 1

    def normal_matrices(self, autocorrelations: np.ndarray) -> np.ndarray:
        """[n, tap, tap] from [n, lag]. An empty trace gets the identity, so that its filter is zero."""
        taps = np.arange(self.taps)
        matrices = autocorrelations.astype(float)[:, abs(taps[:, None] - taps)]
        energy = matrices[:, 0, :1]
        matrices[:, taps, taps] += np.where(energy > 0, self.prewhitening * energy, 1)
        return matrices

    def spectra(self, filters: np.ndarray) -> np.ndarray:
        """Of real filters [..., tap], as complex128 [..., frequency]."""
        return (filters @ self._fourier).view(complex)

    def smooth_power(self, correlations: np.ndarray) -> np.ndarray:
        """The power [..., frequency] of correlations [..., tap] under a Hann window."""
        spectra = self.spectra(correlations * np.cos(np.pi * self.lags / (self.taps + 1)) ** 2)
        return spectra.real**2 + spectra.imag**2

    @cached_property
    def _fourier(self) -> np.ndarray:
        return np.exp(-2j * np.pi * np.outer(self.lags, fft.rfftfreq(self.size))).view(float)


def unit(spectra: np.ndarray) -> np.ndarray:
    """Each value over its own amplitude. Zero becomes one, the filter that changes nothing."""
    amplitude = abs(spectra)
    return np.divide(spectra, amplitude, out=np.ones_like(spectra), where=amplitude > 1e-300)


@inline
def filter_run(
    source: np.ndarray, first: int, taps: np.ndarray, count: int, out: np.ndarray, at: int
) -> None:
    """`out[at + i] = sum_k taps[k] * source[first + i + k]` for RUN values of i."""
    a = b = c = d = 0 * load(source, first)
    for tap in range(count):
        a += taps[tap] * load(source, first + tap)
        b += taps[tap] * load(source, first + tap + LANES)
        c += taps[tap] * load(source, first + tap + 2 * LANES)
        d += taps[tap] * load(source, first + tap + 3 * LANES)
    store(out, at, a)
    store(out, at + LANES, b)
    store(out, at + 2 * LANES, c)
    store(out, at + 3 * LANES, d)


def convolve(samples: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """Each trace through its own filter [trace, size], whose lag zero is at `size // 2`."""
    filtered = np.array(samples, np.float32, order="C")
    _convolve(filtered, np.ascontiguousarray(filters[:, ::-1], np.float32))
    return filtered


@kernel
def _convolve(samples: np.ndarray, reversed_filters: np.ndarray) -> None:
    count, size = samples.shape[1], reversed_filters.shape[1]
    padded, out = np.zeros(count + size + RUN, np.float32), np.zeros(count + RUN, np.float32)
    middle = padded[size - 1 - size // 2 :]
    for row in range(len(samples)):
        trace, taps = samples[row], reversed_filters[row]
        for k in range(count):
            middle[k] = trace[k]
        for k in range(0, count, RUN):
            filter_run(padded, k, taps, size, out, k)
        for k in range(count):
            trace[k] = out[k]
