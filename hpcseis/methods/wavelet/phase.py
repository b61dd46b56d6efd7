"""The minimum phase that goes with an amplitude spectrum."""

import numpy as np
from scipy import fft


def minimum_phase(log_amplitude: np.ndarray) -> np.ndarray:
    """Radians [..., frequency], for natural logarithms on the frequencies of a real FFT of even length.

    This is Kolmogorov's factorisation: the cepstrum of a minimum-phase wavelet is zero before time zero.
    """
    cepstrum = fft.irfft(log_amplitude)
    half = cepstrum.shape[-1] // 2
    cepstrum[..., 1:half] *= 2
    cepstrum[..., half + 1 :] = 0
    return fft.rfft(cepstrum).imag


def even_length(samples: int) -> int:
    """The first even length from `samples` on whose real FFT is fast."""
    return 2 * fft.next_fast_len((samples + 1) // 2, real=True)
