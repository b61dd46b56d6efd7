"""Trials of the steps that shorten the wavelet, and the choice of the sample interval."""

from dataclasses import replace
from typing import Literal

import numpy as np

from hpcseis.errors import InputError
from hpcseis.execution.executor import Store
from hpcseis.execution.in_memory import InMemory, in_gathers, in_order_of
from hpcseis.methods.spectrum import Band
from hpcseis.methods.tuning.filters import try_bands, try_gains
from hpcseis.methods.tuning.tuning import WORTH_IT, WORTH_WHITENING, Choice, Tuning, rounded
from hpcseis.methods.wavelet.absorption import Compensation, QSettings, compensate
from hpcseis.methods.wavelet.deconvolution import DeconSettings, deconvolve

_MAX_GAINS = (20.0, 35.0)  # dB
_OVERSAMPLED = 0.25  # of the Nyquist frequency: a band that ends below it is resampled
_FILLED = 0.6  # of the new Nyquist frequency, at most
_FEWEST_SAMPLES = 100


def _period(tuning: Tuning) -> float:
    """The dominant one of the shots as they stand, as the step will measure it."""
    live = tuning.shots.live()
    return Band.of(live.samples[:: len(live) // 2000 + 1], live.axis.interval).period


def try_inverse_q(tuning: Tuning) -> None:
    shots, period = tuning.shots, _period(tuning)
    choice = Choice("inverse_q", "Undo absorption, with a mean Q and a gain of at most so many dB.")

    def compensated(settings: QSettings) -> tuple[Store, Compensation]:
        return compensate(InMemory(), in_gathers(shots), tuning.sample.max_offset, period, settings)

    def inverse_q(q: float, max_gain: float) -> Choice:
        restored = in_order_of(shots, compensated(QSettings(q=q, max_gain=max_gain))[0])
        keys, evidence = {"q": q, "max_gain": max_gain}, {"q": "from the decay of the spectrum with time"}
        return replace(choice, keys=keys, evidence=evidence, apply=lambda _: restored, on_shots=True)

    try:
        q = compensated(QSettings())[1].estimates[0].q
    except InputError as error:
        return tuning.settle("inverse_q", choice.left_out(error.cause))
    if np.isinf(q):
        return tuning.settle("inverse_q", choice.left_out("the spectrum does not clearly decay with time"))
    _keep_if_it_gains(tuning, [inverse_q(rounded(q), each) for each in _MAX_GAINS], "max_gain", WORTH_IT)


def try_decon(tuning: Tuning) -> None:
    """Of minimum phase, unless the source is a vibrator or the stack shows a symmetric wavelet."""
    shots, period = tuning.shots, _period(tuning)
    choice = Choice("decon", "Shorten the wavelet, and make it the same at every station.")

    def decon(phase: Literal["minimum", "zero"]) -> Choice:
        out, _ = deconvolve(InMemory(), in_gathers(shots), tuning.sample, period, DeconSettings(phase=phase))
        sharper = in_order_of(shots, out)
        return replace(choice, keys={"phase": phase}, apply=lambda _: sharper, on_shots=True)

    try:
        candidates = [decon("zero")] if tuning.zero_phase else [decon("minimum"), decon("zero")]
    except InputError as error:
        return tuning.settle("decon", choice.left_out(error.cause))
    _keep_if_it_gains(tuning, [tuning.spikiest("decon", candidates)], "phase", WORTH_WHITENING)


def _keep_if_it_gains(tuning: Tuning, candidates: list[Choice], key: str, least: float) -> None:
    """Another spectrum needs its band and its gain chosen anew."""
    tuning.keep_if_it_gains(place := candidates[0].op, candidates, key, least)
    if tuning.chosen(place):
        try_bands(tuning)
        try_gains(tuning)


def plan_interval(tuning: Tuning) -> None:
    """Double the interval as often as the band allows, where the records are heavily oversampled."""
    band, axis = tuning.chosen("bandpass"), tuning.recorded
    # A job that makes no image hands the traces on, as finely as they were recorded.
    if band is None or not tuning.images or (top := band.keys["corners"][-1]) > _OVERSAMPLED * axis.nyquist:
        return
    factor = 2 ** int(np.log2(min(_FILLED * axis.nyquist / top, axis.samples / _FEWEST_SAMPLES)))
    if factor > 1:
        evidence = f"recorded at {1e3 * axis.interval:g} ms, and the band ends at {top:g} Hz"
        why = f"Keep one sample in {factor}, for the sake of time and disk."
        keys = {"interval": rounded(factor * axis.interval, 12)}
        tuning.settle("resample", Choice("resample", why, keys, {"interval": evidence}))
