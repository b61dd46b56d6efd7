"""Reversed geophones: traces that look more like the negative of their neighbours than like them."""

from dataclasses import dataclass

import numpy as np

from hpcseis.methods.denoise.spread import ShotLines
from hpcseis.methods.kernels.jit import kernel

_UPPER = (0.4, 1.0)  # the low flank of the upper band
_FINE = 16  # lags in a period
_LAGS = 2.5  # periods, within which statics and dip may move a trace against the next
_BAND = (0.1, 0.3, 5.0, 7.0)  # corners of the frequencies that are compared, in units of the dominant one
VOTES = 6  # sums for each receiver
_STEADY = 3.0  # standard errors, by which a reversed receiver disagrees over many shots
_FAINT = 0.3  # the least sum of usual agreements on which a receiver is judged
_PLAIN, _LEAST = 0.15, 0.015  # the usual and the least agreement near a trace that one shot may judge
_STEPS = (1, 2)  # a trace is compared with those this far along its line


@dataclass(frozen=True)
class Evidence:
    """What one shot says of each trace's polarity.

    Two traces agree by the highest peak of their normalised correlation less its deepest trough, so a static
    of half a period is no reversal. Each pair counts as far as the pairs around it agree, which they do not
    where ground roll is aliased.
    """

    own: np.ndarray  # the sum over the trace's pairs of agreement times usual agreement
    usual: np.ndarray  # the sum of the usual agreement squared: `own` is about this, or minus this
    plain: np.ndarray  # -1 or 1 where this shot alone leaves no doubt, and otherwise 0

    @classmethod
    def of(cls, spectra: np.ndarray, spread: ShotLines, period: float) -> "Evidence":
        """From the spectra of levelled traces, whose dominant `period` is in samples."""
        bands, paired = _pairs(spectra, spread, period)
        # The upper band tells more where there is ground roll, and the whole where there is hiss.
        usual = np.maximum(np.sort(bands[..., spread.neighbours], axis=-1)[..., 4], 0).sum(
            axis=1, keepdims=True
        )
        weights = np.square(usual.mean(axis=2, keepdims=True)) + 1e-12
        pairs = (bands * weights).sum(axis=0) / weights.sum()
        usual = np.maximum(np.sort(pairs[:, spread.neighbours], axis=2)[..., 4], 0) * paired
        # A reversed trace must not count against its neighbours, so the likeliest are turned first.
        signs, expected = np.ones(len(spread)), _of_traces(usual**2).sum(axis=0)
        for _ in range(4):
            own = _of_traces(pairs * usual * _products(signs)).sum(axis=0)
            around = np.pad(own, 2, constant_values=np.inf)
            worst = (own < 0) & np.all([own < around[shift:][: len(own)] for shift in (0, 1, 3, 4)], axis=0)
            if not worst.any():
                break
            signs[worst] *= -1
        settled = pairs * _products(signs)
        own = _of_traces(settled * usual).sum(axis=0)
        # A trace is plainly reversed only if turning it makes all its pairs agree, and all those near it.
        least = _of_traces(np.where(paired, settled, np.inf)).min(axis=0)
        steady = np.minimum(least, least[spread.neighbours].min(axis=1)) > _LEAST
        plain = (steady | (signs > 0)) & (expected > _PLAIN**2) & (own > 0.5 * expected)
        return cls(own * signs, expected, plain * signs)

    def vote(self, votes: np.ndarray, receivers: np.ndarray) -> None:
        """Add it to the votes [VOTES, receiver] of the traces' receivers."""
        # The root keeps a few shots from outvoting the rest.
        own, usual = np.array([self.own, self.usual]) / np.sqrt(self.usual + 1e-12)
        np.add.at(votes.T, receivers, np.c_[own, usual, own**2, own * usual, usual**2, usual > 0])


def verdicts(votes: np.ndarray) -> np.ndarray:
    """Whether each receiver is reversed: it disagrees steadily, and about as much as others agree."""
    own, usual, own_own, own_usual, usual_usual, shots = votes
    ratio = own / np.maximum(usual, 1e-12)
    scatter = np.maximum(own_own - 2 * ratio * own_usual + ratio**2 * usual_usual, 0)
    error = np.sqrt(scatter * shots / np.maximum(shots - 2, 1e-6))
    return (own < -_STEADY * error) & (ratio < -0.4) & (usual > _FAINT) & (shots > 2)


def _pairs(spectra: np.ndarray, spread: ShotLines, period: float) -> tuple[np.ndarray, np.ndarray]:
    """The agreement [band, step, trace] of each trace with one further along, and whether there is one."""
    length = 2 * (spectra.shape[1] - 1)
    bins = min(spectra.shape[1], int(_BAND[-1] * length / period) + 2)
    # A flatter spectrum has smaller side lobes, which look like the reverse of the main one.
    usual = np.convolve(abs(spectra[:: len(spectra) // 32 + 1, :bins]).mean(axis=0), np.ones(9) / 9)[4:-4]
    band = np.interp(np.arange(bins) * period / length, _BAND, [0, 1, 1, 0])
    weights = np.square(band / np.hypot(usual, 0.4 * (band * usual).max() + 1e-12)).astype(np.float32)
    # Short lags need no fine spectrum, so neighbouring frequencies are summed.
    width = max(1, int(length / (6 * _LAGS * period)))
    cross = np.zeros((1 + len(_STEPS), len(spread), bins // width, 2), np.float32)
    _cross_spectra(spectra.view(np.float32), weights, width, cross)
    frequencies = (width * np.arange(bins // width) + (width - 1) / 2) / length
    phase = 2 * np.pi * np.outer(frequencies, period * np.arange(-_LAGS, _LAGS, 1 / _FINE)).astype(np.float32)
    to_lags = np.stack([np.cos(phase), np.sin(phase)], axis=1).reshape(-1, phase.shape[1])
    pairs, paired = np.zeros((2, len(_STEPS), len(spread))), np.zeros((len(_STEPS), len(spread)), bool)
    for band, flank in zip(
        pairs, (np.ones(len(phase)), np.interp(frequencies * period, _UPPER, [0, 1])), strict=True
    ):
        size = np.sqrt(cross[0, ..., 0] @ flank) + 1e-12
        transform = to_lags.T * np.repeat(flank, 2).astype(np.float32)
        for row, step in enumerate(_STEPS):
            correlation = transform @ cross[step, :-step].reshape(len(spread) - step, -1).T
            band[row, :-step] = (correlation.max(axis=0) + correlation.min(axis=0)) / (
                size[step:] * size[:-step]
            )
            paired[row, :-step] = (spread.line[step:] == spread.line[:-step]) & (spread.line[step:] >= 0)
    return pairs * paired, paired


@kernel
def _cross_spectra(parts: np.ndarray, weights: np.ndarray, width: int, cross: np.ndarray) -> None:
    """Fill cross[step, trace, band, (real, imaginary)] from spectra whose parts alternate."""
    for trace in range(len(parts)):
        for step in range(min(len(cross), len(parts) - trace)):
            one, other = parts[trace + step], parts[trace]
            for band in range(cross.shape[2]):
                real, imaginary = np.float32(0), np.float32(0)
                for n in range(np.uint32(band * width), np.uint32((band + 1) * width)):
                    re, im = np.uint32(2 * n), np.uint32(2 * n + 1)
                    real += weights[n] * (one[re] * other[re] + one[im] * other[im])
                    imaginary += weights[n] * (one[im] * other[re] - one[re] * other[im])
                cross[step, trace, band, 0], cross[step, trace, band, 1] = real, imaginary


def _rolled(values: np.ndarray, step: int) -> np.ndarray:
    """`np.roll`, at a tenth of its cost on short rows."""
    return np.concatenate([values[-step:], values[:-step]])


def _products(signs: np.ndarray) -> np.ndarray:
    return np.array([signs * _rolled(signs, -step) for step in _STEPS])


def _of_traces(pairs: np.ndarray) -> np.ndarray:
    """Values [pair, trace] of the pairs that each trace belongs to."""
    return np.array([*pairs, *(_rolled(row, step) for row, step in zip(pairs, _STEPS, strict=True))])
