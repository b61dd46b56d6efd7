"""Mains hum: steady tones, which are fitted and subtracted. Unlike a notch filter, that leaves the signal."""

from functools import lru_cache

import numpy as np
from scipy import fft

from hpcseis.methods.denoise.levelled import levelling, silent, spectra_of
from hpcseis.methods.kernels.jit import kernel
from hpcseis.rounding import ceil_div
from hpcseis.survey.axis import TimeAxis

MAINS = (50.0, 60.0)  # Hz
_DRIFT = 0.004  # of the frequency
_HARMONICS = 15
_FLANK = np.r_[-9:-2, 3:10]  # bins of the spectrum, from a tone, that it is compared with
_FEWEST_CYCLES = 4  # in the record
# A tone's power over that of the spectrum around it: to be fitted, and then to be believed.
_SUSPECT, _CERTAIN = 7.0, 25.0
_SLIGHT = 0.03  # of the power of a levelled trace: a weaker tone is left
_BLOCKS, _ZOOM = 64, 8  # the search for a tone's exact frequency: its length, and how much it is padded


def suspected(spectra: np.ndarray, axis: TimeAxis, mains: tuple[float, ...]) -> np.ndarray:
    """The multiple of `mains`, in Hz, that stands out most in the spectra of levelled traces; or 0."""
    frequencies, near, flanks = _tones(axis, spectra.shape[1], mains)
    if not len(frequencies):
        return np.zeros(len(spectra))
    power = np.square(abs(spectra[:, near]))
    # A tone between two bins shares its power between them.
    power = (power[:, 1:] + power[:, :-1]).max(axis=1)
    excess = power / (np.square(abs(spectra[:, flanks])).mean(axis=1) + 1e-20)
    excess *= power > _SLIGHT / 4 * axis.samples * (spectra.shape[1] - 1)
    return np.where(excess.max(axis=1) > _SUSPECT, frequencies[excess.argmax(axis=1)], 0)


def remove_hum(
    samples: np.ndarray, tones: np.ndarray, axis: TimeAxis, block: int, mains: tuple[float, ...]
) -> np.ndarray:
    """Subtract the `suspected` tones from traces [trace, sample] in place, and then any that they hid.

    Returns which traces had hum. The traces are levelled in blocks of `block` samples.
    """
    rows, humming = np.flatnonzero(tones), np.zeros(len(samples), bool)
    tones, gains = tones[rows], levelling(samples[rows], block) * ~silent(samples[rows])
    for turn in range(_HARMONICS):
        # At first the hum itself distorts the gains.
        for _ in range(1 if turn else 2):
            rest = _without_tone(samples[rows], gains, tones * axis.interval)
            gains = levelling(rest, block) * (gains > 0)
        real = _is_real(samples[rows] - rest, rest, gains, tones * axis.interval, harmonic=turn > 0)
        rows, rest, gains = rows[real], rest[real], gains[real]
        samples[rows], humming[rows] = rest, True
        tones = suspected(spectra_of(rest * gains), axis, mains)
        if not tones.any():
            break
        rows, gains, tones = rows[tones > 0], gains[tones > 0], tones[tones > 0]
    return humming


def _is_real(
    hum: np.ndarray, rest: np.ndarray, gains: np.ndarray, cycles: np.ndarray, harmonic: bool
) -> np.ndarray:
    """Whether each fitted tone matters, and is far stronger than a fit at frequencies near it would be."""
    weights = np.square(gains)
    energy = np.einsum("ts,ts,ts->t", hum, hum, weights)
    spectra = spectra_of(rest * weights)
    last = spectra.shape[1] - 1
    flanks = abs(np.rint(2 * last * cycles[:, None]).astype(int) + _FLANK).clip(1, last)
    chance = np.square(abs(np.take_along_axis(spectra, flanks, axis=1))).mean(axis=1)
    chance *= 2 / weights.sum(axis=1)
    ease = 2 if harmonic else 1  # one tone makes others likely
    return (energy > _CERTAIN / ease * chance) & (energy > _SLIGHT / ease**2 * hum.shape[1])


@lru_cache(maxsize=4)
def _tones(axis: TimeAxis, bins: int, mains: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The frequencies that a record can tell, with the bins [bin, tone] where each may lie, and around it."""
    step = axis.nyquist / (bins - 1)
    tones = np.unique(np.outer(mains, np.arange(1, _HARMONICS + 1)))
    tones = tones[(tones >= _FEWEST_CYCLES * step) & (tones < 0.95 * axis.nyquist)]
    low, high = (np.rint(tones * (1 + drift) / step).astype(int) for drift in (-_DRIFT, _DRIFT))
    near = np.minimum(low - 1 + np.arange((high - low).max(initial=0) + 3)[:, None], high + 1)
    flanks = _FLANK[:, None] + np.where(_FLANK[:, None] < 0, low, high)
    return tones, near.clip(0, bins - 1), abs(flanks).clip(1, bins - 1)


def _without_tone(samples: np.ndarray, gains: np.ndarray, cycles: np.ndarray) -> np.ndarray:
    """Traces less the tone near `cycles` [trace] a sample that fits each best.

    The fit is by least squares on the levelled traces, so first breaks and ground roll have no say in it.
    """
    weights, size = np.square(gains / gains.max(axis=1, keepdims=True)), ceil_div(samples.shape[1], _BLOCKS)
    sums = np.zeros((len(samples), ceil_div(samples.shape[1], size)), np.complex64)
    _demodulate(samples, weights, cycles, size, sums)
    rest = np.empty_like(samples)
    _subtract_fit(samples, weights, _exact(sums, cycles, size), rest)
    return rest


def _exact(sums: np.ndarray, cycles: np.ndarray, size: int) -> np.ndarray:
    """The frequency, in cycles a sample, of the highest peak close to `cycles`, from `_demodulate`'s sums."""
    zoom = abs(fft.fft(sums, _ZOOM * _BLOCKS))
    step, away = 1 / (_ZOOM * _BLOCKS * size), fft.fftfreq(_ZOOM * _BLOCKS, size)
    best = (zoom * (abs(away) <= _DRIFT * cycles[:, None])).argmax(axis=1)
    before, top, after = zoom[np.arange(len(zoom)), (best + np.arange(-1, 2)[:, None]) % len(away)]
    between = (after - before) / (2 * np.maximum(2 * top - before - after, 1e-6 * top + 1e-30))
    return cycles + np.clip(away[best] + step * between, -_DRIFT * cycles, _DRIFT * cycles)


@kernel
def _waves(cycles: float, cosine: np.ndarray, sine: np.ndarray) -> None:
    """Fill them by doubling: each half is the one before it, turned."""
    cosine[0], sine[0], known = 1, 0, 1
    while known < len(cosine):
        c, s = np.float32(np.cos(2 * np.pi * cycles * known)), np.float32(np.sin(2 * np.pi * cycles * known))
        new_cosine, new_sine = cosine[known:], sine[known:]
        for n in range(min(known, len(new_cosine))):
            new_cosine[n], new_sine[n] = c * cosine[n] - s * sine[n], s * cosine[n] + c * sine[n]
        known *= 2


@kernel
def _demodulate(
    samples: np.ndarray, weights: np.ndarray, cycles: np.ndarray, size: int, sums: np.ndarray
) -> None:
    """Fill sums [trace, block] of `size` weighted samples, with the frequency `cycles` moved to zero."""
    cosine, sine = np.empty(samples.shape[1], np.float32), np.empty(samples.shape[1], np.float32)
    for row in range(len(samples)):
        _waves(cycles[row], cosine, sine)
        trace, weight = samples[row], weights[row]
        for block in range(sums.shape[1]):
            real = imaginary = np.float32(0)
            for n in range(np.uint32(block * size), np.uint32(min(len(trace), (block + 1) * size))):
                real += trace[n] * weight[n] * cosine[n]
                imaginary -= trace[n] * weight[n] * sine[n]
            sums[row, block] = complex(real, imaginary)


@kernel
def _subtract_fit(samples: np.ndarray, weights: np.ndarray, cycles: np.ndarray, rest: np.ndarray) -> None:
    """Fill `rest` with the traces less their best tone of `cycles`, and with 0 where they have no weight."""
    cosine, sine = np.empty(samples.shape[1], np.float32), np.empty(samples.shape[1], np.float32)
    for row in range(len(samples)):
        _waves(cycles[row], cosine, sine)
        trace, weight, out = samples[row], weights[row], rest[row]
        cc = cs = ss = cx = sx = np.float32(0)
        for n in range(len(trace)):
            c, s = weight[n] * cosine[n], weight[n] * sine[n]
            cc, cs, ss = cc + c * cosine[n], cs + c * sine[n], ss + s * sine[n]
            cx, sx = cx + c * trace[n], sx + s * trace[n]
        size = max(cc * ss - cs * cs, 1e-6 * cc * ss + 1e-30)
        a, b = np.float32((ss * cx - cs * sx) / size), np.float32((cc * sx - cs * cx) / size)
        for n in range(len(trace)):
            out[n] = trace[n] - a * cosine[n] - b * sine[n] if weight[n] > 0 else np.float32(0)
