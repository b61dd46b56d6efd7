"""The sample interval that the band needs, and the way from it back to the image's own.

Migration only stretches a trace, so an image holds no frequency that the traces lack.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse

from hpcseis.methods.migration.bank import FLAT_BAND
from hpcseis.methods.spectrum import frequencies
from hpcseis.survey.axis import TimeAxis

_PARTS = 10  # of equal power, into which the band is cut
_LOST = 0.003**2  # share of the power that may lie above the flat band
_BULK = 0.5  # of the Nyquist frequency; the sum's errors grow with its cube, so most power must lie below
_LEAST_GAIN = 1.25  # below it, resampling is not worth its pass over the image
_MOST_COARSENESS = 1.16  # above it, the errors of reading between samples leave none for the nodes
_LOBES = 12  # of the resampling sinc, on each side


@dataclass(frozen=True)
class Content:
    """The frequencies that a sum has to carry, noise included, weighted by its derivative filter."""

    hertz: np.ndarray  # the middles of parts of equal power
    top: float

    @classmethod
    def of(cls, power: np.ndarray, interval: float, dimensions: int, highest: float) -> "Content":
        """From the traces' summed `power`. An image holds nothing above `highest`, its Nyquist frequency."""
        hertz = frequencies(power, interval)
        kept = (
            np.cos(np.pi / 2 * np.clip((hertz / min(highest, hertz[-1]) - FLAT_BAND) / (1 - FLAT_BAND), 0, 1))
            ** 4
        )
        weighted = (power if power[1:].any() else 1) * hertz ** (dimensions - 1) * kept
        below = np.cumsum(weighted) / (weighted.sum() or 1)
        found = np.interp([*(np.arange(0.5, _PARTS) / _PARTS), 1 - _LOST], below, hertz).clip(1e-3, highest)
        found = np.array([rounded(each) for each in found])
        return cls(found[:-1], float(found[-1]))

    @property
    def bulk(self) -> float:
        """Nearly all of the power lies below this frequency."""
        return float(self.hertz[-1])

    def amplitudes(self, hertz: np.ndarray) -> np.ndarray:
        """A spectrum that has these frequencies."""
        edges = np.r_[0, self.hertz, max(self.top, self.bulk)]
        below = np.interp(hertz, edges, np.r_[0, np.arange(0.5, _PARTS) / _PARTS, 1])
        return np.sqrt(np.diff(below, prepend=0))

    def fine_axis(self, image: TimeAxis) -> TimeAxis:
        """`image` itself, or a finer axis where the band is too near its Nyquist frequency to factorise."""
        interval = rounded(0.5 * _BULK / self.bulk)
        return image if image.interval < _MOST_COARSENESS * interval else _covering(image, interval)

    def summing_axis(self, image: TimeAxis) -> TimeAxis:
        """`image` itself, or a coarser axis that covers it."""
        interval = rounded(0.5 * min(FLAT_BAND / self.top, _BULK / self.bulk))
        span = image.end - image.start
        if interval < _LEAST_GAIN * image.interval or span < 4 * _LOBES * interval:
            return image
        return _covering(image, interval)


def _covering(image: TimeAxis, interval: float) -> TimeAxis:
    return TimeAxis(interval, math.ceil((image.end - image.start) / interval) + 1 + _LOBES, image.start)


def rounded(value: float) -> float:
    """To three digits, so that the order in which ranks added their sums decides nothing."""
    return float(f"{value:.3g}")


def resampled(samples: np.ndarray, summed: TimeAxis, own: TimeAxis) -> np.ndarray:
    """Traces [..., sample] on the axis on which they were summed, on the image's own."""
    rows = samples.reshape(-1, summed.samples)
    return (_sinc(summed, own) @ rows.T).T.reshape(*samples.shape[:-1], own.samples)


@cache
def _sinc(summed: TimeAxis, own: TimeAxis) -> sparse.csr_array:
    """A Kaiser-windowed sinc [own, summed]. Before its first sample a trace is taken to stay level."""
    places = (own.times - summed.start) / summed.interval
    taps = np.floor(places).astype(np.intp)[:, None] + np.arange(1 - _LOBES, _LOBES + 1)
    lags = places[:, None] - taps
    weights = np.sinc(lags) * np.i0(7 * np.sqrt(1 - (lags / _LOBES) ** 2)) / np.i0(7)
    where = np.repeat(np.arange(own.samples), 2 * _LOBES), taps.clip(0, summed.samples - 1).ravel()
    return sparse.csr_array((weights.astype(np.float32).ravel(), where), (own.samples, summed.samples))
