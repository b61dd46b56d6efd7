"""The null test: how much of the pilot does an adaptive migration draw from traces that hold no signal?

A sample of the traces gets random phases, which keeps each one's spectrum and loudness and destroys its
events. With N what adapting adds to the migration of that noise, C the conventional migration of the same
traces as they were, and P the pilot, the share is

    <N, P> / <C, P>

It is 0 where adapting invents nothing, and 1 where noise comes out as like the pilot as the real data do.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft

from hpcseis.methods.migration.adaptive.noise import scramble
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.canvas import Canvas

LARGE_SHARE = 0.2
_LARGE_IN_A_BAND = 0.5  # one band's share is noisier than the whole
_BANDS = 8
_CHANCE = 3.0  # standard errors; a likeness below this could be chance, and is no base for a ratio


def in_sample(headers: np.ndarray, traces: int) -> np.ndarray:
    """Which of these belong to the test's sample of a survey of `traces`: one in 40, from 100 to 1,000."""
    share = np.clip(traces / 40, 100, 1000) / max(traces, 1)
    return (scramble(headers) >> np.uint64(40)) < share * 2**24


def sample_bins(canvas: Canvas) -> np.ndarray:
    """The image traces at which the test compares: one in four, from 256 to 16,384."""
    count = min(int(np.clip(canvas.bins // 4, 256, 16384)), canvas.bins)
    return np.sort(np.random.default_rng(0).choice(canvas.bins, count, replace=False))


def likeness(invented: np.ndarray, real: np.ndarray, pilot: np.ndarray) -> np.ndarray:
    """By frequency: <N, P>, <C, P> and the variance of the latter, for images [bin, sample]. They add up."""
    size = 2 * fft.next_fast_len((pilot.shape[1] + 1) // 2, real=True)
    spectra = fft.rfft(pilot, size).conj().astype(complex)
    drawn, whole = (fft.rfft(image, size) * spectra for image in (invented, real))
    return np.stack([drawn.real, whole.real, whole.imag**2]).sum(axis=1)


@dataclass(frozen=True)
class NullTest:
    """The share of the pilot that adapting draws from noise."""

    traces: int  # in the sample
    share: float
    edges: np.ndarray  # of the frequency bands, in Hz
    shares: np.ndarray  # in each band

    @classmethod
    def of(cls, traces: int, sums: np.ndarray, axis: TimeAxis) -> Self:
        """From the sum of `likeness` over the sample, for an image on `axis`."""
        hertz = np.linspace(0, axis.nyquist, sums.shape[1])
        weight = np.cumsum(abs(sums[1]))
        top = hertz[np.searchsorted(weight, 0.999 * weight[-1])] if weight[-1] > 0 else hertz[-1]
        edges = np.linspace(0, max(top, hertz[1]), _BANDS + 1)
        bands = np.stack([np.histogram(hertz, edges, weights=part)[0] for part in sums])
        return cls(traces, float(_share(*sums.sum(axis=1))), edges, _share(*bands))

    @property
    def warning(self) -> str | None:
        """What to tell the user, if the share is large overall or in one band."""
        worst = int(self.shares.argmax())
        if self.share > LARGE_SHARE:
            part = f"{self.share:.0%} of the pilot"
        elif self.shares[worst] > _LARGE_IN_A_BAND:
            low, high = self.edges[worst : worst + 2]
            part = f"{self.shares[worst]:.0%} of the pilot at {low:.0f} to {high:.0f} Hz"
        else:
            return None
        return f"null test: traces without signal reproduce {part}, so new detail may be invented"


def _share(drawn: np.ndarray, whole: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return drawn / np.maximum(whole, _CHANCE * np.sqrt(abs(variance)) + np.finfo(float).tiny)
