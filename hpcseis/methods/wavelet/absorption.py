"""Inverse Q filtering: give back the high frequencies and the phase that absorption took."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pydantic import Field, PositiveFloat, ValidationError, model_validator
from scipy import fft, linalg, ndimage

from hpcseis.errors import warn
from hpcseis.execution.executor import Executor, Store, filter_gathers, in_blocks
from hpcseis.execution.in_memory import InMemory, in_gathers, in_order_of
from hpcseis.methods.spectrum import Band
from hpcseis.methods.wavelet.phase import even_length
from hpcseis.methods.wavelet.reflections import Reflections
from hpcseis.options import Options, refusal
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.traces import Traces

LOWEST_Q = 5.0
_RUN = 64  # output samples that share one band of the filter's matrix
_NEGLIGIBLE = 1e-6  # of a run's energy lies outside its band
_STEPS = 7
_COHERENT = 0.6  # of the best coherence, for a window and a frequency to count in the estimate
_DYNAMIC_RANGE = np.log(1e5)  # of power below a window's peak; beyond it the taper leaks


class QSettings(Options):
    """The parameters of inverse Q filtering."""

    q: float | tuple[float, ...] | None = None
    """The mean Q from the surface down: one number, or one for each of `times`. By default estimated."""
    times: tuple[float, ...] | None = None
    """The rising times (s) of several values of `q`."""
    max_gain: float = Field(20.0, ge=0, le=60)
    """The most (dB) by which any frequency is lifted. With 0 only the phase is corrected."""
    reference_frequency: PositiveFloat | None = None
    """The frequency (Hz) whose arrival times stay. By default the dominant one, so that velocities hold."""
    gate: tuple[float, float] | None = None
    """The first and last recorded time (s) from which Q and the band of the signal are estimated."""

    @model_validator(mode="after")
    def _physical(self) -> Self:
        values = np.atleast_1d(np.inf if self.q is None else self.q)
        if not len(values) or values.min() < LOWEST_Q:
            raise ValueError(
                f"a Q below {LOWEST_Q:g} is no wave any more; rock has 30 to 300. Give Q, not 1 / Q"
            )
        if len(self.times or [0]) != len(values) or (np.diff(self.times or [0]) <= 0).any():
            raise ValueError("give one rising time in `times` for each value of `q`")
        return self


@dataclass(frozen=True)
class Decay:
    """log amplitude(f, t) = a(t) + b(f) - rate * f * t, where rate = pi / Q."""

    rate: float
    error: float  # its standard error

    @classmethod
    def fit(cls, reflections: Reflections, halves: Sequence[int]) -> Self:
        """To the windows and frequencies at which those halves of the sample are coherent."""
        pairs, windows = reflections.pairs[list(halves)], reflections.windows
        power = (
            np.einsum("hw,hwf->wf", pairs, reflections.log_power[list(halves)])
            / pairs.sum(axis=0).clip(1)[:, None]
        )
        coherence, pairs = reflections.together(reflections.coherence), pairs.sum(axis=0)
        best, chance = np.percentile(coherence, 95), 3 / np.sqrt(pairs.clip(1))[:, None]
        # Cells are chosen by their neighbourhood. Choosing the loud ones themselves would hide the decay.
        around, level = (ndimage.uniform_filter1d(each, 5, mode="nearest") for each in (coherence, power))
        used = around > np.maximum(_COHERENT * best, chance)
        used &= (np.percentile(coherence, 85, axis=1) > 0.75 * best)[:, None]  # the window holds reflections
        used &= level > power.max(axis=1, keepdims=True) - _DYNAMIC_RANGE
        used[:, :2] = False  # the taper blurs them with 0 Hz
        window, band = np.nonzero(used)
        if len(window) < 12:
            return cls(0.0, np.inf)
        free = np.hstack([np.eye(len(power))[window], np.eye(power.shape[1])[band]])
        decay, measured = -2 * windows.times[window] * windows.hertz[band], power[used]
        basis = linalg.orth(free)
        decay -= basis @ (basis.T @ decay)
        spare = len(window) - basis.shape[1] - 1
        if spare < 3 or decay @ decay < 1e-9:
            return cls(0.0, np.inf)
        # Least squares, then steps towards Whittle's likelihood, in which a spectral notch counts less.
        rate, misfit, target = 0.0, measured, measured
        for _ in range(_STEPS):
            step = decay @ target / (decay @ decay)
            rate, misfit = rate + step, misfit - step * decay - basis @ (basis.T @ target)
            target = np.expm1(misfit.clip(None, 1.5))
        # Neighbouring windows overlap, and so do neighbouring frequencies: about a third are independent.
        return cls(float(rate), float(np.sqrt(3 * (target @ target) / spare / (decay @ decay))))

    @property
    def q(self) -> float:
        """Infinite where the data show no decay."""
        return max(np.pi / self.rate, LOWEST_Q) if self.rate > 2 * self.error else np.inf


class QFilter:
    """The filter as a matrix. Each run of output samples needs only a band of the input."""

    def __init__(
        self, axis: TimeAxis, q: np.ndarray, reference: float, max_gain: float, reflections: Reflections
    ) -> None:
        size = even_length(2 * axis.samples)
        hertz = fft.rfftfreq(size, axis.interval)
        signal, dispersion = reflections.signal(hertz), np.log(reference / hertz.clip(hertz[1]))
        # The gain (loss + s) / (loss^2 + s) peaks at the limit for this s, and falls back to 1 beyond.
        limit = 10 ** (max_gain / 20)
        stabiliser = 1 / (4 * limit * (limit - 1)) if max_gain else 0.0
        # A delay by part of a sample rings at the Nyquist frequency, so the correction fades out below it.
        fading = np.sin(np.pi / 2 * (10 * (1 - hertz / axis.nyquist)).clip(0, 1)) ** 2
        self._runs = []
        for run in in_blocks(axis.samples, _RUN):
            loss_time = (axis.times[run].clip(0) / q[run])[:, None]
            change = np.exp(2j * hertz * loss_time * dispersion)
            if max_gain:
                loss = np.exp(-np.pi * hertz * loss_time)
                change *= 1 + signal * ((loss + stabiliser) / (loss**2 + stabiliser) - 1)
            response = (1 + fading * (change - 1)).conj() * np.exp(
                -2j * np.pi * hertz * axis.interval * np.c_[run]
            )
            rows = fft.irfft(response, size)[:, : axis.samples]
            energy = np.cumsum((rows**2).sum(axis=0))
            first, last = np.searchsorted(energy, energy[-1] * np.array([_NEGLIGIBLE, 1 - _NEGLIGIBLE]))
            self._runs.append(
                (run, slice(first, last + 1), np.ascontiguousarray(rows[:, first : last + 1].T, np.float32))
            )

    def apply(self, samples: np.ndarray) -> np.ndarray:
        out = np.empty(samples.shape, np.float32)
        for run, band, matrix in self._runs:
            out[:, run.start : run.stop] = samples[:, band] @ matrix
        return out


@dataclass(frozen=True)
class Compensation:
    """What the filter used. The estimates are those of the whole sample, and then of each half."""

    reflections: Reflections
    q: np.ndarray  # at each sample
    reference: float
    estimates: list[Decay]

    @property
    def warnings(self) -> list[str]:
        found = self.reflections.warnings
        if self.estimates:
            whole, one, other = self.estimates
            if whole.q == np.inf:
                found.append(
                    "the spectrum does not clearly decay with time, so nothing was changed: give `q`"
                )
            elif whole.error > 0.25 * whole.rate:
                found.append(f"Q is uncertain by {whole.error / whole.rate:.0%}: give `q` if you know it")
            elif np.isfinite(one.error + other.error) and abs(one.rate - other.rate) > 0.5 * whole.rate:
                found.append(f"one half of the shots gives a Q of {one.q:.0f}, and the other {other.q:.0f}")
        return found


def compensate(
    executor: Executor, gathers: Store, max_offset: float, period: float, settings: QSettings
) -> tuple[Store, Compensation]:
    axis = gathers.axis
    reflections = Reflections.find(executor, gathers, max_offset, period, settings.gate)
    if settings.q is None:
        estimates = [Decay.fit(reflections, halves) for halves in ((0, 1), (0,), (1,))]
        q = np.full(axis.samples, estimates[0].q)
    else:
        estimates, q = [], np.interp(axis.times, settings.times or [0], np.atleast_1d(settings.q))
    found = Compensation(reflections, q, settings.reference_frequency or 1 / reflections.period, estimates)
    inverse = QFilter(axis, q, found.reference, settings.max_gain, reflections)
    return filter_gathers(executor, gathers, lambda traces: inverse.apply(traces.samples), 0.9), found


def inverse_q(
    traces: Traces, q: float | Sequence[float] | None = None, **settings: Any
) -> tuple[Traces, np.ndarray]:
    """Compensate for absorption, in phase and amplitude.

        out(t) = sum over f of spectrum(f) * gain * exp(2 pi i f t (1 + log(reference / f) / (pi Q)))
        gain = (loss + s) / (loss^2 + s),   loss = exp(-pi f t / Q)

    The stabiliser s follows from `max_gain`, and frequencies that hold only noise are not lifted. After
    Y. Wang, "Inverse Q-filter for seismic resolution enhancement", Geophysics 71, 2006.

    Args:
        traces: Without NMO.
        q: The mean Q from the surface down: one number, or one for each of `times`. By default it is
            estimated from the decay of the reflections' spectrum with time.
        **settings: The other keys of the job step: `times`, `max_gain`, `reference_frequency` and `gate`.
            `hpcseis steps inverse_q` explains each.

    Returns:
        The traces in their own order, and the Q that was used at each sample. What a job would warn of is a
        Python warning here.
    """
    try:
        chosen = QSettings.model_validate({"q": q, **settings})
    except ValidationError as error:
        raise refusal(error) from None
    executor, gathers = InMemory(), in_gathers(traces)
    period, farthest = (
        Band.of_survey(executor, gathers).period,
        float(abs(traces.live().headers["offset"]).max(initial=0)),
    )
    out, found = compensate(executor, gathers, farthest, period, chosen)
    warn(found.warnings)
    return in_order_of(traces, out), found.q
