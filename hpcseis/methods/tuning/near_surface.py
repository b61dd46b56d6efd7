"""Trials of the steps that take raw records: noise, first breaks and statics."""

from dataclasses import replace
from typing import Any

import numpy as np

from hpcseis.errors import InputError
from hpcseis.methods.conditioning import agc
from hpcseis.methods.denoise.in_memory import denoise
from hpcseis.methods.first_breaks.in_memory import FirstBreaks, first_breaks
from hpcseis.methods.statics.field import elevation_statics
from hpcseis.methods.statics.refraction.in_memory import refraction_statics
from hpcseis.methods.statics.residual import apply_shifts
from hpcseis.methods.tuning.imaging import MIGRATE, apparent_velocity, look_for_reflections, usual_velocity
from hpcseis.methods.tuning.tuning import WORTH_IT, Choice, Tuning, rounded
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.traces import Traces

_FEWEST_PICKS = 0.3  # of the traces
_FLAT = 0.05  # of a period: ground whose relief delays the traces by less needs no statics
_LONGEST = 0.3  # of the record: stations are not moved further in time
_SPEEDS = (1.0, 0.7, 0.45)  # replacement velocities, as shares of that of the slowest reflection


def try_denoise(tuning: Tuning) -> None:
    choice = Choice("denoise", "")
    try:
        found = denoise(tuning.shots)
    except InputError as error:
        return tuning.settle("denoise", choice.left_out(error.cause))
    faults = ", ".join(f"{name} {count:,}" for name, count in found.counts.items() if count)
    if not faults and tuning.whole:
        return tuning.settle("denoise", choice.left_out("no trace has spikes, hum, bursts or a bad channel"))
    evidence = (
        f"Those of the sample, by fault: {faults}." if faults else "The sample has none, but other shots may."
    )
    why = f"Mend noisy traces. {evidence}"
    tuning.settle("denoise", Choice("denoise", why, apply=lambda shots: found.traces, on_shots=True))


def try_first_breaks(tuning: Tuning) -> None:
    """Picks, and the refraction statics that they give."""
    survey, choice = tuning.survey, Choice("first_breaks", "", {"file": "first_breaks.csv"})
    if not (survey.has_coordinates and survey.has_offsets):
        return
    try:
        picks = first_breaks(tuning.shots, units=survey.units)
    except InputError as error:
        return tuning.settle("first_breaks", choice.left_out(error.cause))
    if picks.picked < _FEWEST_PICKS:
        reason = f"only {picks.picked:.0%} of the traces have a clear onset, too few for refraction statics"
        return tuning.settle("first_breaks", choice.left_out(reason))
    if not apparent_velocity(tuning, picks.expected):
        return tuning.settle("first_breaks", choice.left_out("the onsets do not move out as any wave does"))
    if _curve_like_a_reflection(tuning.shots.headers, picks.time):
        reason = "the first arrival curves like a reflection, so the records have no first breaks"
        return tuning.settle("first_breaks", choice.left_out(reason))
    evidence = (
        f"{picks.picked:.0%} of the sample has a clear one, within {1e3 * picks.misfit:.2g} ms of a model"
    )
    tuning.settle("first_breaks", replace(choice, why=f"Pick the onset of each trace. {evidence}."))
    tuning.picks = picks
    tuning.zero_phase |= picks.zero_phase
    if tuning.shifted:
        return
    # As the job will, the model is judged on traces in which the ground roll no longer rules.
    shots = tuning.shots
    levelled = agc(shots.samples, shots.axis, max(8 * picks.period, 4 * shots.axis.interval))
    tuning.settle("statics", refraction := _refraction(tuning, picks, shots.with_samples(levelled)))
    tuning.refusal = "" if refraction.kept else refraction.why


def _curve_like_a_reflection(headers: np.ndarray, times: np.ndarray) -> bool:
    """First breaks get faster with offset. A reflection starts flat, well after the shot, and gets slower."""
    distances, times = abs(headers["offset"][np.isfinite(times)]), times[np.isfinite(times)]
    if len(np.unique(distances.round(2))) < 6:
        return False
    start, slope, bend = np.polynomial.polynomial.polyfit(distances / distances.max(), times, 2)
    return bool(bend > slope and start > 0.3 * (slope + bend))


def try_refraction_again(tuning: Tuning) -> None:
    """Statics that raw records could not confirm get a second hearing, in the band that the job keeps."""
    if tuning.picks and tuning.refusal:
        filtered = tuning.processed(np.arange(len(tuning.shots)), {"statics": None})
        if (choice := _refraction(tuning, tuning.picks, filtered, least_gain=1 + WORTH_IT)).kept:
            tuning.settle("statics", choice)
            tuning.settle("result", MIGRATE)
            look_for_reflections(tuning)


def _refraction(tuning: Tuning, picks: FirstBreaks, shots: Traces, least_gain: float = 0.0) -> Choice:
    datum, heights = _datum(tuning.survey)
    keys: dict[str, Any] = {"refraction": True, "datum": datum, "residual": False}
    why = "Replace the weathering by rock, from the first breaks."
    choice = Choice("statics", why, keys, {"datum": heights})
    try:
        found = refraction_statics(shots, picks, datum=datum, units=tuning.survey.units)
    except InputError as error:
        return choice.left_out(error.cause)
    if not found.accepted or found.stack_gain < least_gain:
        return choice.left_out(found.reason)
    evidence = f"spare picks fit within {1e3 * found.misfit:.2g} ms"
    if np.isfinite(found.stack_gain):
        evidence += f"; stack {found.stack_gain - 1:+.0%} over elevation statics"

    def apply(traces: Traces) -> Traces:
        return apply_shifts(traces, found.shifts[traces.headers["index"]])

    return replace(choice, apply=apply).backed_by(refraction=evidence)


def _datum(survey: Geometry) -> tuple[float, str]:
    """A round elevation in the middle of the stations, which keeps the statics small."""
    heights = np.r_[survey.sources[:, 2], survey.receivers[:, 2]]
    digits = 1 - int(np.floor(np.log10(max(np.ptp(heights), 1.0))))
    span = f"from {heights.min():g} to" if np.ptp(heights) else "all at"
    evidence = f"the stations lie {span} {heights.max():g} {survey.units}"
    if not heights.any():
        evidence = "the input has no elevations (bytes 41-48), so the ground is taken as flat"
    return round(float(np.median(heights)), digits) + 0.0, evidence


def try_elevations(tuning: Tuning) -> None:
    """Where first breaks gave no statics, move the stations to a datum through one velocity."""
    survey, refraction = tuning.survey, tuning.refusal
    if tuning.shifted:
        why = "the headers say that statics have been applied already (byte 103)"
        return tuning.settle("statics", Choice("statics", why, kept=False))
    if tuning.chosen("statics") or not survey.has_coordinates or not survey.has_offsets:
        return
    (datum, heights), (speed, origin) = _datum(survey), usual_velocity(tuning)
    shifts = sum(elevation_statics(survey.sample, datum, speed))
    if np.std(shifts) < _FLAT * tuning.band().period:
        return
    record = tuning.shots.axis.samples * tuning.shots.axis.interval
    if np.abs(shifts).max() > _LONGEST * record:
        why = (
            "Kirchhoff prestack time migration, from the stations' own elevations: statics would be too long."
        )
        migrate = Choice("migrate", why, {**MIGRATE.keys, "datum": datum}, {"datum": heights})
        tuning.settle("result", migrate)
        return

    def statics(velocity: float) -> Choice:
        def apply(traces: Traces) -> Traces:
            return apply_shifts(traces, np.sum(elevation_statics(traces.headers, datum, velocity), axis=0))

        why = "Move the stations to one elevation."
        why += f" Refraction statics are left out: {refraction}." if refraction else ""
        keys = {"datum": datum, "replacement_velocity": velocity, "residual": False}
        return Choice("statics", why, keys, {"datum": heights, "replacement_velocity": origin}, apply)

    tuning.settle("statics", statics(speed))
    look_for_reflections(tuning)
    if tuning.reflections:
        speed = usual_velocity(tuning)[0]
        shares = [each for each in _SPEEDS if np.abs(shifts).max() / each < _LONGEST * record]
        candidates = [statics(rounded(share * speed)) for share in shares]
        without, *scores = tuning.scores("statics", [None, *candidates])
        best = int(np.argmax(np.array(scores) * (1 + WORTH_IT) >= max(scores)))
        evidence = f"best of {len(scores)} tried; signal in the stack {scores[best] / without - 1:+.0%}"
        tuning.settle("statics", candidates[best].backed_by(replacement_velocity=evidence))
