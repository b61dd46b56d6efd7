"""The tau-p transform (slant stack) of traces at any offsets.

A gather d(x, t) is taken as a sum of plane waves m(p, tau), each with one slowness p:

    d(x, t) = sum over p of m(p, t - p x)

That sum is `inverse`, and `slant_stack` is its adjoint. `forward` finds the m that gives back the gather.
By Snell's law a ray keeps its p through flat layers, so each tau-p trace left its station in one direction,
whatever the velocities below. All three work frequency by frequency, where a delay is a turn of phase.
"""

import math

import numpy as np
from scipy import fft

from hpcseis.methods.kernels.jit import kernel
from hpcseis.survey.axis import TimeAxis

# Step lengths of the iteration in `forward`. The weighted operator's eigenvalues lie near 1 and under 2, and
# these are the reciprocals of Chebyshev's roots for that range. Fixed steps keep the transform linear.
_STEPS = (1 / 1.9, 1 / 1.25, 1 / 0.6)
_OVERSAMPLING = 1.25  # of the slownesses, so that what a filter moves past the spread does not wrap into it


class TauP:
    """The transform of one gather, for slownesses within `steepest` each way and frequencies up to `top`.

    `offsets` are signed, in any order, and may repeat. There are at least `fewest` slownesses. The tau axis
    starts with the gather's, and is longer and circular: earlier times lie at its end.
    """

    def __init__(
        self, offsets: np.ndarray, axis: TimeAxis, steepest: float, top: float, fewest: int = 3
    ) -> None:
        offsets = np.asarray(offsets, float)
        span = float(np.ptp(offsets))
        each_way = max(math.ceil(_OVERSAMPLING * steepest * top * span), fewest // 2)
        self.slownesses = np.linspace(-steepest, steepest, 2 * each_way + 1)
        self._samples = axis.samples
        self.size = fft.next_fast_len(
            axis.samples + math.ceil(steepest * span / 2 / axis.interval), real=True
        )
        hertz = fft.rfftfreq(self.size, axis.interval)[: (self.size + 1) // 2]
        hertz = hertz[hertz <= top]
        turns = 2 * np.pi * np.outer(offsets, hertz)
        self._first, self._step = (_unit(turns * p) for p in (-steepest, steepest / each_way))
        resolution = 1 / (2 * steepest * hertz.clip(0.5 / (self.size * axis.interval)))
        self._weights = (1 / (len(self.slownesses) * _crowding(offsets, resolution))).astype(np.float32)[
            :, None
        ]

    def slant_stack(self, samples: np.ndarray, weighted: bool = False) -> np.ndarray:
        """[slowness, tau]: the sums of a gather [trace, sample] along the lines t = tau + p x.

        `weighted` makes up for uneven offsets and for the gain at low frequencies, so that it is a first
        approximation of `forward`.
        """
        spectra = self._spectra(samples)
        return self._in_time(self._stack(spectra * self._weights if weighted else spectra))

    def forward(self, samples: np.ndarray) -> np.ndarray:
        """[slowness, tau]: the least plane waves that add up to the gather, as nearly as they can."""
        spectra = self._spectra(samples)
        waves = self._stack(_STEPS[0] * self._weights * spectra)
        for step in _STEPS[1:]:
            waves += self._stack(step * self._weights * (spectra - self._spread(waves)))
        return self._in_time(waves)

    def inverse(self, waves: np.ndarray) -> np.ndarray:
        """The gather [trace, sample] of plane waves [slowness, tau], at exactly its own offsets."""
        return self._in_time(self._spread(self._spectra(waves)))[:, : self._samples]

    def _spectra(self, rows: np.ndarray) -> np.ndarray:
        """[row, (real, imaginary), frequency]"""
        spectra = fft.rfft(np.asarray(rows, np.float32), self.size)[:, : self._first.shape[2]]
        return np.stack([spectra.real, spectra.imag], axis=1)

    def _in_time(self, spectra: np.ndarray) -> np.ndarray:
        return fft.irfft(spectra[:, 0] + np.complex64(1j) * spectra[:, 1], self.size)

    def _stack(self, spectra: np.ndarray) -> np.ndarray:
        waves = np.zeros((len(self.slownesses), *spectra.shape[1:]), np.float32)
        _stack(spectra, self._first, self._step, waves)
        return waves

    def _spread(self, waves: np.ndarray) -> np.ndarray:
        spectra = np.zeros(self._first.shape, np.float32)
        _spread(waves, self._first, self._step, spectra)
        return spectra


def _unit(angles: np.ndarray) -> np.ndarray:
    """exp(i angles), as [row, (real, imaginary), column]."""
    near = (angles - 2 * np.pi * np.rint(angles / (2 * np.pi))).astype(np.float32)
    return np.stack([np.cos(near), np.sin(near)], axis=1)


def _crowding(offsets: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """[trace, width]: how many traces lie around each, counted under a triangle that reaches so far."""
    ordered, here = np.sort(offsets), offsets[:, None]
    totals = np.r_[0, np.cumsum(ordered)]

    def hinge(edge: np.ndarray) -> np.ndarray:
        """The sum over the traces x of max(edge - x, 0)."""
        below = np.searchsorted(ordered, edge)
        return below * edge - totals[below]

    return (hinge(here + widths) - 2 * hinge(here) + hinge(here - widths)) / widths


@kernel
def _stack(spectra: np.ndarray, first: np.ndarray, step: np.ndarray, waves: np.ndarray) -> None:
    """Add each trace to every wave; its phase turns by `step` from one slowness to the next."""
    count = spectra.shape[2]
    real, imaginary = np.empty(count, np.float32), np.empty(count, np.float32)
    for row in range(len(spectra)):
        for k in range(count):
            a, b, c, s = spectra[row, 0, k], spectra[row, 1, k], first[row, 0, k], first[row, 1, k]
            real[k], imaginary[k] = a * c - b * s, a * s + b * c
        for wave in range(len(waves)):
            for k in range(count):
                a, b, c, s = real[k], imaginary[k], step[row, 0, k], step[row, 1, k]
                waves[wave, 0, k] += a
                waves[wave, 1, k] += b
                real[k], imaginary[k] = a * c - b * s, a * s + b * c


@kernel
def _spread(waves: np.ndarray, first: np.ndarray, step: np.ndarray, spectra: np.ndarray) -> None:
    """The adjoint of `_stack`, by Horner's rule."""
    count = spectra.shape[2]
    real, imaginary = np.empty(count, np.float32), np.empty(count, np.float32)
    for row in range(len(spectra)):
        real[:], imaginary[:] = 0, 0
        for wave in range(len(waves) - 1, -1, -1):
            for k in range(count):
                a, b, c, s = real[k], imaginary[k], step[row, 0, k], step[row, 1, k]
                real[k], imaginary[k] = a * c + b * s + waves[wave, 0, k], b * c - a * s + waves[wave, 1, k]
        for k in range(count):
            a, b, c, s = real[k], imaginary[k], first[row, 0, k], first[row, 1, k]
            spectra[row, 0, k], spectra[row, 1, k] = a * c + b * s, b * c - a * s
