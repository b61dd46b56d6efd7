"""Traces with their signal destroyed: random phases under each one's own spectrum and envelope."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from hpcseis.methods.kernels.jit import kernel
from hpcseis.methods.migration.adaptive.wiener import FilterDesign
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.tally import mix
from hpcseis.survey.traces import Traces

_PHASE_TABLE = 1 << 16
_BALANCE_OPERATORS = 3  # half the window of the running rms, in operator lengths


def scramble(headers: np.ndarray) -> np.ndarray:
    """A random-looking 64-bit number for each trace, which follows from its shot and its receiver alone."""
    return mix([headers[name].astype(float) for name in ("gather", "receiver")])


@cache
def _phase_table(frequencies: int) -> np.ndarray:
    turns = np.random.default_rng(0).random(_PHASE_TABLE + frequencies - 1)
    return sliding_window_view(np.exp(2j * np.pi * turns).astype(np.complex64), frequencies)


def random_phases(headers: np.ndarray, frequencies: int) -> np.ndarray:
    """Unit spectra [trace, frequency], the same for a trace on any rank and in any order."""
    return _phase_table(frequencies)[scramble(headers) % np.uint64(_PHASE_TABLE)]


def transform_length(axis: TimeAxis, design: FilterDesign) -> int:
    """Of the FFT on which traces are correlated, and on which their phases are made random."""
    return fft.next_fast_len(axis.samples + design.size, real=True)


def balance(samples: np.ndarray, design: FilterDesign) -> tuple[np.ndarray, np.ndarray]:
    """Traces over their running rms, and the gain that does so to a trace of unit rms."""
    balanced = np.array(samples, np.float32, order="C")
    gain = np.empty_like(balanced)
    _balance(balanced, _BALANCE_OPERATORS * design.taps, gain)
    return balanced, gain


@kernel
def _balance(samples: np.ndarray, half: int, gains: np.ndarray) -> None:
    count = samples.shape[1]
    running = np.zeros(count + 2 * half + 1)  # energy up to each sample, continued level at both ends
    inside, later = running[half + 1 :], running[2 * half + 1 :]
    spans = np.empty(count)
    for k in range(count):
        spans[k] = count / (min(k + half + 1, count) - max(k - half, 0))
    for row in range(len(samples)):
        trace, gain, energy = samples[row], gains[row], 0.0
        for k in range(count):
            energy += np.float64(trace[k]) ** 2
            inside[k] = energy
        for k in range(count, count + half):
            inside[k] = energy
        per_energy = 1 / energy if energy > 0 else 0.0
        scale = np.sqrt(count * per_energy)
        for k in range(count):
            power = np.float32((later[k] - running[k]) * spans[k] * per_energy + 0.1)
            gain[k] = np.float32(1) / np.sqrt(power)
        for k in range(count):
            trace[k] *= gain[k] * scale


def destroy_signal(traces: Traces, design: FilterDesign) -> Traces:
    """Noise with the spectrum and the slow envelope of each trace."""
    padded = transform_length(traces.axis, design)
    _, gain = balance(traces.samples, design)
    spectra = fft.rfft(traces.samples * gain, padded)
    noise = fft.irfft(spectra * random_phases(traces.headers, spectra.shape[1]), padded)
    return traces.with_samples(noise[:, : traces.axis.samples] / gain)
