"""Deconvolution: find each trace's wavelet from the spectrum of its reflections, and divide it out."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal

import numpy as np
from pydantic import Field, PositiveFloat, ValidationError
from scipy import fft, ndimage

from hpcseis.errors import InputError, warn
from hpcseis.execution.executor import Executor, Store, filter_gathers
from hpcseis.execution.in_memory import InMemory, in_gathers, in_order_of
from hpcseis.execution.sums import Sums
from hpcseis.methods.spectrum import Band
from hpcseis.methods.wavelet.decomposition import SpectrumMeter, Terms, decompose
from hpcseis.methods.wavelet.phase import even_length, minimum_phase
from hpcseis.methods.wavelet.reflections import Reflections, check_gate
from hpcseis.options import Options, refusal
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.traces import Traces

_PERIODS = 5  # in an operator, by default
_MOST_KNOTS = 256
# Of the knots. All traces see much the same reflectors, whose fine spectral detail is no part of the wavelet.
_SMOOTHING = 1.0
_BLOCK = 128  # traces that are filtered at once, and stay in the processor's cache


class DeconSettings(Options):
    """The parameters of deconvolution."""

    design: Literal["surface", "trace"] = "surface"
    """One operator for each source and each receiver, and one for the mean wavelet; or one for each trace."""
    gap: PositiveFloat | None = None
    """Predictive deconvolution: keep this much (s) of the wavelet. By default it is spiked."""
    phase: Literal["minimum", "zero"] = "minimum"
    """"zero" only whitens the spectrum, for a wavelet that is zero-phase already."""
    operator_length: PositiveFloat | None = None
    """The longest ringing (s) that is removed. By default five dominant periods."""
    prewhitening: float = Field(1e-3, ge=1e-6, le=1)
    """White noise that limits the gain at weak frequencies, as a share of the mean power."""
    gate: tuple[float, float] | None = None
    """The first and last recorded time (s) of the design. Source noise is left out in any case."""

    def check_against(self, axis: TimeAxis) -> None:
        check_gate(self.gate, axis)
        if self.gap and self.phase == "zero":
            raise InputError("a `gap` needs the minimum phase", "leave out `gap` or `phase`")
        longest = (axis.end - axis.start) / 2
        for key, value in (("gap", self.gap), ("operator_length", self.operator_length)):
            if value and not axis.interval <= value <= longest:
                cause = f"`{key}` is {value:g} s, on records of {2 * longest:g} s"
                raise InputError(cause, f"give it in seconds, from {axis.interval:g} to {longest:g}")
        if self.gap and self.operator_length and self.gap >= self.operator_length:
            raise InputError("the `gap` is no shorter than the operator", "raise `operator_length`")


@dataclass(frozen=True)
class Inverse:
    """The filters that undo wavelets, whose log spectra are given at even knots of frequency from 0 Hz."""

    step: float  # between the knots, Hz
    mean: np.ndarray  # of the wavelet that all traces share
    signal: np.ndarray  # 1 at a knot that holds signal, and 0 at one that holds only noise
    gap: float | None
    phase: str

    @property
    def knots(self) -> np.ndarray:
        return self.step * np.arange(len(self.mean))

    def levels(self, terms: np.ndarray) -> np.ndarray:
        """The mean of log spectra [..., knot] over the signal's band."""
        return terms @ (self.signal + 1e-6) / (self.signal + 1e-6).sum()

    def apply(self, samples: np.ndarray, axis: TimeAxis, terms: np.ndarray) -> np.ndarray:
        """Deconvolve traces whose wavelets differ from the mean by the log spectra `terms` [trace, knot]."""
        size = even_length(axis.samples + min(math.ceil(1 / (self.step * axis.interval)), axis.samples))
        to_amplitude, to_phase = _fine_grid(self.step, len(self.mean), size, axis.interval)
        level = self.levels(terms)[:, None]
        wavelets = self.mean + self.signal * (terms - level)
        # Where there is only noise, the gain is no higher than at the strongest frequency of the signal.
        strongest = self.mean.max(where=self.signal >= 0.5 * self.signal.max(), initial=-np.inf)
        divisors = level + wavelets + (1 - self.signal) * np.maximum(strongest - wavelets, 0)
        out = np.empty(samples.shape, np.float32)
        for first in range(0, len(out), _BLOCK):
            rows = slice(first, first + _BLOCK)
            spectra, wavelet = fft.rfft(samples[rows], size), wavelets[rows].astype(np.float32)
            if self.gap:
                whole = _from_polar(np.exp(wavelet @ to_amplitude), wavelet @ to_phase)
                kept = fft.rfft(fft.irfft(whole, size)[:, : round(self.gap / axis.interval)], size) / whole
                signal = self.signal.astype(np.float32) @ to_amplitude
                kept /= 1 + (1 - signal) * np.maximum(abs(kept) - 1, 0)
                spectra *= kept * np.exp(-level[rows]).astype(np.float32)
            else:
                gain = np.exp(-divisors[rows].astype(np.float32) @ to_amplitude)
                spectra *= gain if self.phase == "zero" else _from_polar(gain, -wavelet @ to_phase)
            out[rows] = fft.irfft(spectra, size, overwrite_x=True)[:, : axis.samples]
        return out


def _from_polar(amplitude: np.ndarray, phase: np.ndarray) -> np.ndarray:
    values = np.empty(phase.shape, np.complex64)
    values.real, values.imag = amplitude * np.cos(phase), amplitude * np.sin(phase)
    return values


def _tents(step: float, knots: int, hertz: np.ndarray) -> np.ndarray:
    """[knot, frequency]: linear interpolation, constant beyond the last knot."""
    return np.maximum(1 - abs(np.arange(knots)[:, None] - np.minimum(hertz / step, knots - 1)), 0)


@lru_cache(maxsize=2)
def _fine_grid(step: float, knots: int, size: int, interval: float) -> tuple[np.ndarray, np.ndarray]:
    """[knot, frequency]: what each knot adds to the log amplitude, and to the minimum phase, of an FFT."""
    tents = _tents(step, knots, fft.rfftfreq(size, interval))
    return tents.astype(np.float32), minimum_phase(tents).astype(np.float32)


@dataclass(frozen=True)
class Deconvolved:
    """What deconvolution found. Without `terms`, each trace had an operator of its own."""

    reflections: Reflections
    inverse: Inverse
    terms: Terms | None


def deconvolve(
    executor: Executor, gathers: Store, geometry: Geometry, period: float, settings: DeconSettings
) -> tuple[Store, Deconvolved]:
    """`period` is the dominant one of the whole records."""
    axis = gathers.axis
    reflections = Reflections.find(executor, gathers, geometry.max_offset, period, settings.gate)
    length = settings.operator_length or min(
        _PERIODS * reflections.period + (settings.gap or 0), (axis.end - axis.start) / 4
    )
    hertz = fft.rfftfreq(even_length(axis.samples), axis.interval)
    top = min(1.5 * hertz[reflections.signal(hertz) > 0].max(initial=1 / period), axis.nyquist)
    knots = int(np.clip(math.ceil(2 * length * top), 4, _MOST_KNOTS))
    step = top / knots
    bands = (_tents(step, knots + 1, hertz) * (hertz <= top)).T
    meter = SpectrumMeter(reflections, (bands / bands.sum(axis=0)).astype(np.float32), settings.prewhitening)
    signal = reflections.signal(step * np.arange(knots + 1))

    def smoothed(spectra: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter1d(spectra, _SMOOTHING, mode="mirror")

    if settings.design == "surface":
        terms = decompose(executor, gathers, geometry, meter, signal, 0.5)
        mean = smoothed(terms.mean)
    else:
        terms, mean = None, smoothed(_mean_spectrum(executor, gathers, meter))
    # The mean operator keeps the power of the signal.
    mean -= 0.5 * np.log(np.average(np.exp(2 * (mean - mean.max())), weights=signal + 1e-6)) + mean.max()
    inverse = Inverse(step, mean, signal, settings.gap, settings.phase)

    def change(traces: Traces) -> np.ndarray:
        if terms is not None:
            return inverse.apply(traces.samples, axis, terms.of(traces.headers))
        spectra, shares = meter(traces)
        own = (smoothed(spectra) - mean) * (shares > 0.2)[:, None]  # too short a window says nothing
        return inverse.apply(traces.samples, axis, own - inverse.levels(own)[:, None])

    return filter_gathers(executor, gathers, change, 0.4), Deconvolved(reflections, inverse, terms)


def _mean_spectrum(executor: Executor, gathers: Store, meter: SpectrumMeter) -> np.ndarray:
    chosen = np.unique(np.linspace(0, len(gathers.keys) - 1, 32).astype(int))

    def add(unit: int, sums: Sums) -> None:
        spectra, shares = meter(gathers.ensemble(chosen[unit]).live())
        sums.add("total", shares.astype(float) @ np.c_[np.ones(len(shares)), spectra])

    total = executor.sweep("mean", gathers.sizes[chosen], add)["total"]
    return total[1:] / max(total[0], 1e-30)


def decon(traces: Traces, **settings: Any) -> Traces:
    """Deconvolution; by default surface-consistent and spiking.

        log |trace| = mean + source + receiver + offset + midpoint       at each frequency
        out = trace / minimum_phase(exp(mean + source + receiver))

    The spectra are measured on reflections, and frequencies that hold only noise are not lifted. After
    M. T. Taner and F. Koehler, "Surface consistent corrections", Geophysics 46, 1981, and for the gap
    K. L. Peacock and S. Treitel, "Predictive deconvolution: theory and practice", Geophysics 34, 1969.

    Args:
        traces: Without NMO, and with a minimum-phase wavelet unless `phase="zero"`.
        **settings: The keys of the job step: `design`, `gap`, `phase`, `operator_length`, `prewhitening` and
            `gate`. `hpcseis steps decon` explains each.

    Returns:
        The traces in their own order. What a job would warn of is a Python warning here.
    """
    try:
        chosen = DeconSettings(**settings)
    except ValidationError as error:
        raise refusal(error) from None
    chosen.check_against(traces.axis)
    executor, gathers = InMemory(), in_gathers(traces)
    period = Band.of_survey(executor, gathers).period
    out, found = deconvolve(executor, gathers, Geometry.of(traces.headers), period, chosen)
    warn([*found.reflections.warnings, *(found.terms.warnings if found.terms else ())])
    return in_order_of(traces, out)
