"""Traces under a quick gain control, in which the quiet parts of a record count as much as the loud."""

import numpy as np
from scipy import fft

_FLOOR = 1e-4  # of a trace's greatest rms: nothing is lifted further


def levelling(samples: np.ndarray, size: int) -> np.ndarray:
    """Gains [trace, sample] that bring every `size` samples to an rms of about 1, and change smoothly."""
    blocks = max(1, samples.shape[1] // size)
    whole, last = samples[:, : (blocks - 1) * size], samples[:, (blocks - 1) * size :]
    whole = whole.reshape(len(samples), blocks - 1, size)
    power = np.empty((len(samples), blocks + 2), np.float32)
    power[:, 1:-2] = np.einsum("tbs,tbs->tb", whole, whole) / size
    power[:, -2] = np.einsum("ts,ts->t", last, last) / last.shape[1]
    power[:, 0], power[:, -1] = power[:, 1], power[:, -2]
    power = power[:, 1:-1] / 2 + (power[:, :-2] + power[:, 2:]) / 4
    gains = 1 / np.sqrt(power + _FLOOR**2 * power.max(axis=1, keepdims=True) + np.float32(1e-30))
    # Linear from the middle of each block to the middle of the next.
    ends = gains.take(np.arange(blocks + 2)[:, None] + [-1, 0], axis=1, mode="clip").reshape(-1, 2)
    rise = (np.arange(size, dtype=np.float32) + 0.5) / size
    smooth = (ends @ np.array([1 - rise, rise])).reshape(len(samples), (blocks + 2) * size)
    return smooth[:, size // 2 :][:, : samples.shape[1]]


def silent(samples: np.ndarray) -> np.ndarray:
    """True in runs of exact zeros, such as mutes and padding."""
    zero = samples == 0
    pairs = zero[:, 1:] & zero[:, :-1]
    zero[:, :-1], zero[:, -1] = pairs, False
    zero[:, 1:] |= pairs
    return zero


def spectra_of(levelled: np.ndarray) -> np.ndarray:
    """[trace, frequency], from a transform of even length."""
    return fft.rfft(levelled, 2 * fft.next_fast_len((levelled.shape[1] + 1) // 2, real=True))
