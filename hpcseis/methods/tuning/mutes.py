"""Trials of mutes: of the first breaks, of the air wave and of the cone of source noise."""

from dataclasses import replace
from typing import Any

import numpy as np

from hpcseis.methods import conditioning
from hpcseis.methods.tuning.tuning import WORTH_IT, Choice, Tuning, rounded
from hpcseis.survey import mute as mutes
from hpcseis.survey.traces import Traces
from hpcseis.survey.velocity import SOUND

_HARMLESS = -0.02  # gain enough for a mute of the first breaks, which cleans the image above the scored times
_RINGING = (2.0, 0.5)  # periods after the first break
_AIR_WAVE = (2.0, 5.0)  # periods that it may last


def _mute(why: str, keys: dict[str, Any], start: np.ndarray, end: np.ndarray, period: float) -> Choice:
    """Between the `start` and `end` of each trace of the sample."""
    taper = rounded(period)

    def apply(traces: Traces) -> Traces:
        rows, times = traces.headers["index"], traces.axis.times.astype(np.float32)
        outside = np.maximum(start[rows, None] - times, times - end[rows, None])
        samples = traces.samples * conditioning.ramp(outside / taper).astype(np.float32)
        mute = mutes.joined(traces.mute, mutes.window(start[rows], end[rows]))
        return replace(traces, samples=samples, mute=mute)

    return Choice("mute", why, {**keys, "taper": taper}, {"taper": "one dominant period"}, apply)


def try_mutes(tuning: Tuning) -> None:
    assert tuning.reflections is not None
    period = min(tuning.band().period, tuning.shots.axis.end / 10)
    distances = abs(tuning.shots.headers["offset"])
    never = np.full(len(distances), np.inf)
    if tuning.breaks is not None:
        why = "Mute the first breaks, and their ringing for a time in seconds."
        tops = [
            _mute(why, {"follow": "first_breaks", "times": [delay]}, -never, tuning.breaks + delay, period)
            for delay in (rounded(each * period) for each in _RINGING)
        ]
        tuning.keep_if_it_gains("top mute", tops, "times", _HARMLESS)

    why, arrival = "Cut out the air wave, for a length in seconds.", distances / SOUND[tuning.survey.units]
    gaps = [
        _mute(why, {"follow": "air_wave", "length": length}, arrival, arrival + length, period)
        for length in (rounded(each * period) for each in _AIR_WAVE)
    ]
    tuning.keep_if_it_gains("air wave mute", gaps, "length", WORTH_IT)

    # The far offsets have to stay clear of the cone to the end of the record, or the image would end early.
    clear = 0.6 * np.percentile(distances, 90) / tuning.recorded.end
    fastest = min(clear, 0.5 * tuning.reflections.velocities[0])
    why = f"Mute the cone of source noise, whose edge has a velocity in {tuning.speed_unit}."
    cones = [
        _mute(why, {"side": "bottom", "velocity": speed}, distances / speed, never, period)
        for speed in (rounded(fastest / 2), rounded(fastest))
    ]
    tuning.keep_if_it_gains("bottom mute", cones, "velocity", WORTH_IT)
