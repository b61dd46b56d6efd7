"""Trials of the band, the gain and the fan filter."""

import numpy as np

from hpcseis.methods import conditioning
from hpcseis.methods.fan import Fan, estimate_noise
from hpcseis.methods.receiver_lines import ReceiverLines, signed_offsets, split_by_offset
from hpcseis.methods.spectrum import Band, prevailing_frequency
from hpcseis.methods.tuning.tuning import WORTH_IT, WORTH_WHITENING, Choice, Tuning, compared, rounded
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.traces import Traces

_AGC_PERIODS = (12, 7, 4)  # tried in this order, since a longer window keeps more of the true amplitudes
_AS_GOOD = 0.98  # of the best score. The gentlest filter that reaches it is taken.
_RAMPS = (1.8, 3.0)  # upper over lower corner of the low cut. The long one tames loud lows, and keeps some.
_HIGHS = (0.7, 1.0, 1.4)  # of the highest frequency at which reflections show
_FAN_SPEEDS = (0.25, 0.45, 0.7)  # of the slowest reflection's velocity


def _bandpass(low: float, high: float, axis: TimeAxis, ramp: float = _RAMPS[0]) -> Choice:
    """The low cut is half way up at 0.75 times `low`, whatever its `ramp`."""
    high = min(high, 0.7 * axis.nyquist)
    low = min(low, high / 2)
    corners = [rounded(each) for each in (0.75 * low / ramp**0.5, 0.75 * low * ramp**0.5, high, 1.35 * high)]

    def apply(traces: Traces) -> Traces:
        return traces.with_samples(conditioning.bandpass(traces.samples, traces.axis, corners))

    return Choice("bandpass", "Keep the band of the reflections (Hz).", {"corners": corners}, apply=apply)


def _agc(window: float, axis: TimeAxis) -> Choice:
    window = rounded(max(min(window, axis.samples * axis.interval / 2), 4 * axis.interval))

    def apply(traces: Traces) -> Traces:
        return traces.with_samples(conditioning.agc(traces.samples, traces.axis, window))

    return Choice("agc", "Even out amplitudes, over a window in seconds.", {"window": window}, apply=apply)


def _band_by_energy(tuning: Tuning) -> None:
    """A band and a gain for records in which nothing stacks.

    The band reaches about an octave each way from a centre between two estimates. The strongest frequency
    errs low, towards the ground roll; the one that prevails over most of the record errs high, towards the
    noise of its quiet parts. First breaks are body waves, like reflections, so a higher frequency of theirs
    is taken instead.
    """
    live, axis = tuning.shots.live(), tuning.shots.axis
    samples = live.samples[:: len(live) // 400 + 1]
    centre = np.sqrt(Band.of(samples, axis.interval).peak * prevailing_frequency(samples, axis.interval))
    source = "the prevailing frequency"
    if tuning.picks and 1 / tuning.picks.period > centre:
        centre, source = 1 / tuning.picks.period, "the frequency of the first breaks"
    band = _bandpass(0.55 * centre, 2.1 * centre, axis)
    tuning.settle("bandpass", band.backed_by(corners=f"around {source}, since nothing stacks"))
    tuning.settle("agc", _agc(12 / centre, axis).backed_by(window="12 periods of that frequency"))


def try_bands(tuning: Tuning) -> None:
    """A band that stacks about as well as the best, within the octaves that show reflections."""
    found, axis = tuning.reflections, tuning.shots.axis
    if found is None:
        return _band_by_energy(tuning)
    tuning.settle("agc", _agc(_AGC_PERIODS[0] / (1.5 * found.hertz), axis))
    lows, highs = _third_octaves(found.band[0], found.hertz), found.band[1] * np.array(_HIGHS)
    high = highs[_gentlest(tuning.scores("bandpass", [_bandpass(lows[-1], each, axis) for each in highs]))]
    bands = [[_bandpass(low, high, axis, ramp) for ramp in _RAMPS] for low in lows]
    scores = np.array([tuning.scores("bandpass", each) for each in bands])
    # Cutting strong lows whitens the stack, which scores, though it takes signal away for good.
    low = _gentlest(scores.max(axis=1), 1 / (1 + WORTH_WHITENING))
    seen = "reflections stack from {:.0f} to {:.0f} Hz".format(*found.band)
    evidence = f"{seen}; {scores.size + len(highs) - 1} bands tried"
    tuning.settle("bandpass", bands[low][scores[low].argmax()].backed_by(corners=evidence))


def try_gains(tuning: Tuning) -> None:
    """The longest window that stacks about as well as the best."""
    period = tuning.band().period
    gains = [_agc(periods * period, tuning.shots.axis) for periods in _AGC_PERIODS]
    gains = list({each.keys["window"]: each for each in gains}.values())
    scores = tuning.scores("agc", gains)
    best = _gentlest(scores)
    evidence = compared(gains, "window", scores / scores[best] - 1)
    tuning.settle("agc", gains[best].backed_by(window=f"signal in the stack: {evidence}"))


def _third_octaves(low: float, high: float) -> np.ndarray:
    return np.geomspace(low, high, round(3 * np.log2(high / low)) + 1)


def _gentlest(scores: np.ndarray, share: float = _AS_GOOD) -> int:
    """The first candidate that is about as good as the best."""
    return int(np.argmax(scores >= share * scores.max()))


def try_fans(tuning: Tuning) -> None:
    assert tuning.reflections is not None
    survey, sample = tuning.survey, tuning.sample
    lines = ReceiverLines.find(sample.receivers, sample.receiver_spacing) if survey.dimensions == 3 else None

    def fan_filter(speed: float) -> Choice:
        def apply(shots: Traces) -> Traces:
            samples, gathers = shots.samples.copy(), np.where(shots.is_live, shots.headers["gather"], -1)
            for rows in (np.flatnonzero(gathers == each) for each in np.unique(gathers[gathers >= 0])):
                headers = shots.headers[rows]
                split = lines.split(headers) if lines else split_by_offset(headers)
                offsets = signed_offsets(headers, split) if lines else headers["offset"].astype(float)
                samples[rows] -= estimate_noise(samples[rows], offsets, split, shots.axis, Fan(speed))[0]
            return shots.with_samples(samples)

        why = f"Subtract ground roll and other source noise, up to a velocity in {tuning.speed_unit}."
        return Choice("fan_filter", why, {"max_velocity": speed}, apply=apply, on_shots=True)

    speeds = [rounded(share * tuning.reflections.velocities[0]) for share in _FAN_SPEEDS]
    # A fan that never spreads from one receiver to the next is refused.
    fans = [fan_filter(each) for each in speeds if each * tuning.shots.axis.end > 2 * survey.receiver_spacing]
    if fans:
        tuning.keep_if_it_gains("fan_filter", fans, "max_velocity", WORTH_IT)
