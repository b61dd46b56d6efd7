"""From correlations to surface functions, and from those to the filters that undo them.

After Henley (2015), the surface function is the correlation c with the pilot, raised to an odd power and
tapered: f = hann * c^power. With F its spectrum, the filters are

    phase:    conj(F) / |F|
    inverse:  (A conj(F) + e) / (|F|^2 + e)

where A is the pilot's own autocorrelation treated in the same way, so that traces which already match
the pilot are left alone. Each is written as a pure delay times a remainder. Outside the signal band only
the delay is kept, which makes the filters short; where the evidence is weak, both fade smoothly to nothing.
"""

import numpy as np
from scipy import fft

from hpcseis.methods.conditioning import ramp
from hpcseis.methods.interferometry.sliding import LIVE_SAMPLES, PILOT_ENERGY, TRACE_ENERGY
from hpcseis.methods.spectrum import delayed

_EXTRA_TAPS = 2  # beyond the window, for the tails of a fractional delay
_STEPS_PER_PERIOD = 20  # a fifth power has five times the bandwidth
_NOISE, _SIGNAL = 2.0, 4.0  # correlation peaks, in standard deviations of chance, that get no and full weight
_OUT_OF_BAND = 0.03  # of the strongest frequency


def tap_count(half: int) -> int:
    return 2 * (half + _EXTRA_TAPS) + 1


def significance(peak: np.ndarray, sums: np.ndarray, period: float) -> np.ndarray:
    """A correlation's peak in standard deviations of chance. Two samples a period are independent."""
    energy = np.sqrt(sums[..., TRACE_ENERGY]) * np.sqrt(sums[..., PILOT_ENERGY])
    return peak / np.maximum(energy, 1e-12) * np.sqrt(2 * sums[..., LIVE_SAMPLES] / period)


class Operators:
    """Designs filters from correlations at lags of up to `half` samples. `period` is in samples too."""

    def __init__(self, half: int, period: float, power: int, prewhitening: float) -> None:
        self.half, self.period, self.power, self.prewhitening = half, period, power, prewhitening
        self.taps = tap_count(half)
        self._steps = steps = int(np.clip(np.ceil(_STEPS_PER_PERIOD / period), 1, 8))
        lags = np.arange(-half * steps, half * steps + 1) / steps
        distance = np.arange(-half, half + 1)[:, None] - lags
        self._lags = lags.astype(np.float32)
        self._refine = (np.sinc(distance) * np.cos(np.pi / 16 * distance.clip(-8, 8)) ** 2).astype(np.float32)
        self._hann = (np.cos(np.pi / 2 * lags / (half + 0.5)) ** 2).astype(np.float32)
        size = 2 * fft.next_fast_len(self.taps * 3 // 4)
        self._cycles = fft.rfftfreq(size)
        omega = 2 * np.pi * self._cycles
        # Transforms as real matrices: for so many short rows they are several times faster than FFTs.
        self._to_spectrum = np.exp(-1j * np.outer(lags, omega)).astype(np.complex64).view(np.float32)
        units = np.eye(2 * len(omega)).view(complex)
        taps = np.roll(fft.irfft(units, size), self.taps // 2, axis=1)[:, : self.taps]
        self._to_taps = (taps * ramp(2 - 2 * abs(np.linspace(-1, 1, self.taps + 2)[1:-1]))).astype(np.float32)

    def design(self, sums: np.ndarray, reference: np.ndarray | None = None) -> dict[str, np.ndarray]:
        """The surface `function` and `filter` [..., time], the `delay` removed in samples, and the `trust`.

        `sums` [..., column] come from `correlate`. With `reference`, the pilot's correlation with itself,
        the filters are inverse ones.
        """
        grid, sums = sums.shape[:-1], sums.reshape(-1, sums.shape[-1])
        shape, peak = self._shape(sums)
        function = self._function(shape)
        trust = np.clip((significance(peak, sums, self.period) - _NOISE) / (_SIGNAL - _NOISE), 0, 1)
        # A centroid, unlike the highest sample, never jumps from one peak to another on rounding.
        focus = _raised(np.maximum(shape, 0.05), 10) * self._hann
        early = focus @ self._lags / focus.sum(axis=1)
        spectrum = self._spectrum(function) * self._turn(-early)
        if reference is None:
            size = abs(spectrum)
            remainder = spectrum + (_OUT_OF_BAND * size.max(axis=1, keepdims=True) + 1e-12)
            remainder = trust[:, None] * remainder + (1 - trust[:, None]) * size
            remainder /= abs(remainder) + 1e-20
        else:
            remainder = 1 + trust[:, None] * (
                self._inverse(spectrum, self._function(self._shape(reference.reshape(sums.shape))[0])) - 1
            )
        early *= trust
        filters = (remainder * self._turn(early) - 1).view(np.float32) @ self._to_taps
        filters[trust == 0] = 0
        filters[:, self.taps // 2] += 1
        found = {"function": function[:, :: -self._steps], "filter": filters, "delay": -early, "trust": trust}
        return {name: values.reshape(*grid, *values.shape[1:]) for name, values in found.items()}

    def _shape(self, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Correlations at the fine lags, scaled to a largest size of 1, and their highest values."""
        fine = sums[:, : 2 * self.half + 1] @ self._refine
        peak = fine.max(axis=1)
        fine /= np.maximum(np.maximum(peak, -fine.min(axis=1)), 1e-20)[:, None]
        return fine, peak

    def _function(self, shape: np.ndarray) -> np.ndarray:
        # Adding and taking away 64 drops tiny values, whose powers would be slow subnormal numbers.
        return _raised(shape + np.float32(64) - np.float32(64), self.power) * self._hann

    def _spectrum(self, function: np.ndarray) -> np.ndarray:
        """conj(F), since the lags of `correlate` run against time."""
        return (function @ self._to_spectrum).view(np.complex64)

    def _turn(self, delays: np.ndarray) -> np.ndarray:
        """The spectra of pure delays."""
        return delayed(self._cycles, delays[:, None])

    def _inverse(self, spectrum: np.ndarray, reference: np.ndarray) -> np.ndarray:
        power, wanted = abs(spectrum) ** 2, abs(self._spectrum(reference))
        # Both were scaled by their peaks. Equal energy instead keeps the level of the traces.
        wanted *= np.sqrt(power.sum(axis=1) / ((wanted**2).sum(axis=1) + 1e-20))[:, None]
        floor = self.prewhitening * power.max(axis=1, keepdims=True) + 1e-20
        return (wanted * spectrum + floor) / (power + floor)


def _raised(values: np.ndarray, power: int) -> np.ndarray:
    """A whole power by squaring; `**` calls the far slower general routine."""
    if power == 1:
        return values
    half = _raised(values * values, power // 2)
    return half * values if power % 2 else half
