"""The correlation of each trace with the one that the pilot predicts: all that `station` needs of the data.

Both are divided by the recorded trace's running rms, which weights each sample by its noise. Both are then
whitened. That leaves their phases alone, and matters because the pilot has lost most of its high band: a
short filter would spend its few taps on that fall in amplitude, and get the phase there wrong.

Each trace is also correlated with its signal destroyed. That measures the noise in a station's sums, and
gives the operators that the null test applies.
"""

from functools import cache

import numpy as np
from scipy import fft

from hpcseis.methods.migration.adaptive.noise import balance, random_phases, transform_length
from hpcseis.methods.migration.adaptive.station import NULL, REAL, SIDES, ByEnd
from hpcseis.methods.migration.adaptive.wiener import FilterDesign
from hpcseis.survey.traces import Traces

BLOCK = 256  # traces that are predicted and correlated at once
_PILOT_FLOOR = 1e-4  # of the predicted trace's mean power; it has little noise to raise


def correlation_record(design: FilterDesign) -> np.dtype:
    """What is kept of each trace. One that is not live is all zeros: neither fitted nor held out."""
    flags = [("fitted", "?"), ("held_out", "?"), ("scale", "<f4")]  # the scale of a perfect correlation
    return np.dtype(
        [*((side, "<i4") for side in SIDES), ("spectra", "<c8", (2, design.frequencies)), *flags], align=True
    )


def correlate(
    traces: Traces, predicted: np.ndarray, design: FilterDesign, records: np.ndarray, moments: ByEnd
) -> None:
    """Fill in the `spectra` [trace, REAL or NULL, frequency] of short cross-correlations, and their `scale`.

    The fitted traces are added to each side's `moments` [station, autocorrelation by lag then noise power].
    """
    padded = transform_length(traces.axis, design)
    balanced, gain = balance(traces.samples, design)
    recorded = _whitened(fft.rfft(balanced, padded), design.taps, design.prewhitening)
    cross = _whitened(fft.rfft(predicted * gain, padded), design.taps, _PILOT_FLOOR)
    records["scale"] = 2 / padded * np.linalg.norm(recorded, axis=1) * np.linalg.norm(cross, axis=1)
    cross *= recorded.conj()

    lags = np.r_[: design.size // 2, -design.size // 2 : 0]
    correlations = np.empty((len(traces), 2, design.size), np.float32)
    correlations[:, REAL] = fft.irfft(cross, padded)[:, lags]
    cross *= random_phases(traces.headers, cross.shape[1]).conj()
    correlations[:, NULL] = fft.irfft(cross, padded)[:, lags]

    autocorrelations = _power(recorded) @ _cosines(padded, design.taps)
    noise = design.smooth_power(correlations[:, NULL, design.lags].astype(float))
    rows = np.hstack([autocorrelations, noise]) * records["fitted"][:, None]
    for side in SIDES:
        np.add.at(moments[side], records[side], rows)
    records["spectra"] = fft.rfft(correlations)


def _power(spectra: np.ndarray) -> np.ndarray:
    return spectra.real**2 + spectra.imag**2


def _whitened(spectra: np.ndarray, knots: int, floor: float) -> np.ndarray:
    """Level each spectrum between evenly spaced knots, down to `floor` times its mean power."""
    tents = _tents(spectra.shape[1], knots)
    power = _power(spectra) @ tents / np.maximum(tents.sum(axis=0), 1)
    power /= power.mean(axis=1, keepdims=True) + np.finfo(np.float32).tiny
    spectra *= 1 / np.sqrt(power + np.float32(floor)) @ tents.T
    return spectra


@cache
def _tents(frequencies: int, knots: int) -> np.ndarray:
    """[frequency, knot]: linear interpolation."""
    distance = np.linspace(0, knots - 1, frequencies)[:, None] - np.arange(knots)
    return np.maximum(1 - abs(distance), 0).astype(np.float32)


@cache
def _cosines(length: int, lags: int) -> np.ndarray:
    """[frequency, lag]: the first few samples of the inverse real FFT of a real spectrum."""
    cycles = fft.rfftfreq(length)
    counted = np.where(cycles % 0.5 > 1e-9, 2, 1)[:, None]
    return (counted / length * np.cos(2 * np.pi * np.outer(cycles, np.arange(lags)))).astype(np.float32)
