"""Noise bursts and noisy channels: times and frequencies at which a trace outshouts its neighbours."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from hpcseis.methods.denoise.spread import ShotLines, ranked, widened
from hpcseis.methods.kernels.jit import kernel
from hpcseis.rounding import ceil_div
from hpcseis.survey.axis import TimeAxis

THRESHOLD = 3.5  # amplitude over that of the neighbours
_PERIODS = 1.5  # in a window
_DIPS = (1 / 3, 2 / 3, 1.0)  # as shares of the steepest
_SKIRT = 1.3  # amplitude over that of the neighbours, down to which a burst is followed
_MATTERS = 0.3  # of a window's power. Noise that nowhere reaches this share is left.
_COUPLING = 3.0  # the gain, over its neighbours', that any geophone may have
NOISY = 0.5  # of a trace's length. Noise that fills less is a burst.
_DOUBT = 2.0
_QUIETEST = 1e-4  # of the neighbours' greatest amplitude: nothing below it is noise


@dataclass(frozen=True)
class ShortTimeFourier:
    """A short-time Fourier transform with sine windows that overlap by half, and its bands of an octave."""

    hop: int

    @classmethod
    def for_period(cls, period: float, samples: int) -> "ShortTimeFourier":
        """For a dominant `period`, in samples."""
        return cls(fft.next_fast_len(max(8, int(min(_PERIODS * period / 2, samples / 6))), real=True))

    @property
    def taper(self) -> np.ndarray:
        return np.sin(np.pi * (np.arange(2 * self.hop, dtype=np.float32) + 0.5) / (2 * self.hop))

    @property
    def bands(self) -> np.ndarray:
        """[frequency, band]: 1 where the frequency belongs to the band."""
        octave = np.log2(np.minimum(np.arange(self.hop + 1), 0.7 * self.hop).clip(1)).astype(int)
        return np.eye(octave[-1] + 1, dtype=np.float32)[octave]

    def forward(self, samples: np.ndarray) -> np.ndarray:
        """Spectra [trace, window, frequency]. Window n is centred on sample n * hop."""
        windows = np.zeros((len(samples), ceil_div(samples.shape[1], self.hop) + 1, 2 * self.hop), np.float32)
        _cut(samples, self.taper, windows)
        return fft.rfft(windows, overwrite_x=True)

    def inverse(self, spectra: np.ndarray, samples: int) -> np.ndarray:
        windows = fft.irfft(spectra) * self.taper
        return (windows[:, :-1, self.hop :] + windows[:, 1:, : self.hop]).reshape(len(spectra), -1)[
            :, :samples
        ]

    def by_band(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """The real part of the product of two spectra, summed in each band."""
        product = (one.view(np.float32) * other.view(np.float32)).reshape(-1, 2 * self.hop + 2)
        return (product @ np.repeat(self.bands, 2, axis=0)).reshape(*one.shape[:2], -1)


@kernel
def _cut(samples: np.ndarray, taper: np.ndarray, windows: np.ndarray) -> None:
    """Fill those samples of windows [trace, window, sample] that lie within the traces."""
    hop = len(taper) // 2
    for row in range(len(samples)):
        for number in range(windows.shape[1]):
            early = hop if number == 0 else 0
            part, weights = samples[row, (number - 1) * hop + early :], taper[early:]
            out = windows[row, number, early:]
            for n in range(min(len(part), len(out))):
                out[n] = part[n] * weights[n]


def mend_bursts(
    samples: np.ndarray,
    spread: ShotLines,
    axis: TimeAxis,
    period: float,
    threshold: float,
    kinds: Collection[str],
) -> np.ndarray:
    """Mend traces [trace, sample] in place. Returns the share of each one's length that was noisy.

    Where a trace is `threshold` times louder than its neighbours, it is weighted by the share of its power
    that they lead one to expect, and the rest is made up from the two next to it, as far as those agree.
    `kinds` says which are mended: "bursts", "noisy" or both.
    """
    windows, noisy = ShortTimeFourier.for_period(period, axis.samples), np.zeros(len(samples))
    spectra = windows.forward(samples)
    level = np.sqrt(windows.by_band(spectra, spectra))
    wide = widened(level)
    usual = spread.usual(wide)
    usual = np.maximum(usual, _QUIETEST * usual.max(axis=(1, 2), keepdims=True) + np.float32(1e-15))
    rows = np.flatnonzero(_matters(level, level > threshold * usual))
    if not len(rows):
        return noisy
    # The few suspects get a closer look: their gain may be high, or a slow wave may be passing.
    own, near = level[rows], spread.neighbours[rows]
    typical = ranked(level, near, np.ones(near.shape, np.float32), 4)
    gain, overall = _gains(own, typical)
    limit = np.maximum(usual[rows], _along_dips(wide, rows, spread, axis, windows.hop))
    # A trace that is a little louder all over gets the benefit of the doubt.
    allowed = limit * np.maximum(gain, np.minimum(overall, _DOUBT))
    loud = own > threshold * allowed
    # An arrival that is merely of another pitch than on the neighbours starts no burst.
    louder = np.linalg.norm(own, axis=2) > threshold / 2 * np.linalg.norm(allowed, axis=2)
    bad = _matters(own, loud & louder[..., None])
    rows, own, typical, gain = rows[bad], own[bad], typical[bad], gain[bad]
    if not len(rows):
        return noisy
    kept = _signal_share(own, loud[bad], gain * typical, gain * np.maximum(typical, limit[bad] / 2))
    spoiled = (np.square(own) * (kept - 0.5)).sum(axis=2) < 0
    share = np.maximum(spoiled.mean(axis=1), 1 / own.shape[1])
    wanted = np.where(share < NOISY, "bursts" in kinds, "noisy" in kinds)
    rows, kept = rows[wanted], kept[wanted]
    if not len(rows):
        return noisy
    noisy[rows] = share[wanted]

    lost = (1 - kept) @ windows.bands.T
    change = -lost * spectra[rows]
    spectra[rows] += change
    change += lost * _between_neighbours(spectra, rows, spread, windows)
    samples[rows] += windows.inverse(change, axis.samples)
    return noisy


def _signal_share(own: np.ndarray, loud: np.ndarray, typical: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Wiener's weights for noisy traces, from the `typical` level of signal and the most `expected`."""
    touching = np.pad(ndimage.generate_binary_structure(2, 1)[None], ((1, 1), (0, 0), (0, 0)))
    noise = ndimage.binary_propagation(loud, touching, own > _SKIRT * expected)
    kept = np.square(np.where(noise, expected / np.maximum(own, expected), 1))
    # Noise that fills most of a band is also under the arrivals that it does not outshout.
    steady = np.square(np.median(own * noise, axis=1, keepdims=True))
    signal = np.maximum(np.square(typical), np.square(own) - 4 * steady) + 1e-30
    return np.minimum(kept, signal / (signal + steady))


def _matters(level: np.ndarray, loud: np.ndarray) -> np.ndarray:
    """Whether the `loud` bands hold much of the power in any window of each trace."""
    surplus = np.square(level) * (loud - np.float32(_MATTERS))
    return (surplus @ np.ones(level.shape[2], np.float32) > 0).any(axis=1)


def _gains(own: np.ndarray, typical: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of traces over their neighbours [trace, 1, 1]: at the strongest arrivals, and overall."""
    own, typical = (np.log(each.reshape(len(own), -1) + 1e-15) for each in (own, typical))
    strongest = np.argsort(-typical, axis=1)[:, : max(4, own.shape[1] // 10)]
    ratios = np.take_along_axis(own - typical, strongest, axis=1)
    gain = np.exp(np.median(ratios, axis=1))
    # Any gain is believed of a trace that rises and falls with its neighbours.
    alike = np.median(abs(own - typical - np.log(gain)[:, None]), axis=1) < 0.5
    gain = np.clip(gain, 1, np.where(alike, np.inf, _COUPLING))
    return gain[:, None, None], np.exp(np.median(own - typical, axis=1))[:, None, None]


def _along_dips(
    level: np.ndarray, rows: np.ndarray, spread: ShotLines, axis: TimeAxis, hop: int
) -> np.ndarray:
    """The usual level among the neighbours of `rows`, along the dip at which it is greatest.

    The steepest dip is that of a wave which comes straight from the source.
    """
    neighbours, step = spread.neighbours[rows], hop * axis.interval
    stretch, windows = spread.distance[neighbours] / spread.distance[rows, None], np.arange(level.shape[1])
    usual = np.zeros((len(rows), *level.shape[1:]), np.float32)
    for dip in _DIPS:
        later = dip * (stretch[..., None] - 1) * np.maximum(windows + axis.start / step, 0)
        cells = neighbours[..., None] * len(windows) + np.rint(windows + later).clip(0, windows[-1]).astype(
            int
        )
        passing = level.reshape(-1, level.shape[2]).take(cells, axis=0)
        # Waves fade on their way, so the nearer neighbours overstate what is usual.
        scales = spread.allowance[rows] * np.minimum(stretch, 1)
        own = np.arange(neighbours.size).reshape(neighbours.shape)
        np.maximum(usual, ranked(passing.reshape(-1, *level.shape[1:]), own, scales, 3), out=usual)
    return usual


def _between_neighbours(
    spectra: np.ndarray, rows: np.ndarray, spread: ShotLines, windows: ShortTimeFourier
) -> np.ndarray:
    """The mean of the traces on either side of `rows`, faded out where they are unlike, as on steep dips."""
    sides = np.clip([rows - 1, rows + 1], 0, len(spread) - 1)
    inside = ((sides != rows) & (spread.line[sides] == spread.line[rows])).all(axis=0) & (
        spread.line[rows] >= 0
    )
    left, right = spectra[sides]
    cross, power = windows.by_band(left, right), windows.by_band(left, left) + windows.by_band(right, right)
    likeness = np.maximum(2 * cross / (power + 1e-30), 0) * inside[:, None, None]
    return (left + right) / 2 * (likeness @ windows.bands.T)
