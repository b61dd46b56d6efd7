"""Finds reflections in raw records, where the loudest energy is ground roll.

The supergathers are scanned for velocity in one octave after another. Each octave gets a score:

    sum over time of max(support on the picked velocity - support without moveout - chance, 0)^2

Ground roll leaves low support, since it lines up over few offsets. Ringing that is the same on all traces
needs no moveout, and so counts for nothing. A high octave has more times to sum over, as it tells more
events apart.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from hpcseis.errors import InputError
from hpcseis.methods.conditioning import bandpass
from hpcseis.methods.spectrum import Band
from hpcseis.methods.velocity.picking import PickedVelocity, model_of, pick
from hpcseis.methods.velocity.semblance import Scan, Supergathers
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.traces import Traces
from hpcseis.survey.velocity import VelocityModel

_SUPERGATHERS, _TRACES = 7, 300  # the most that are used, and the most traces in each
_OCTAVES = 8
_RATIO = 1.6  # from one octave's lowest frequency to the next one's
_LEAST_SCORE = 10.0  # noise stays below it
_SHOWING = 0.2  # of the best score: an octave with less shows too little of the reflections
_PERIODS = 200  # scanned from the start of the record. No frequency outlasts many more.


@dataclass(frozen=True)
class StackingEvents:
    """What stacks. The velocities and the gate are those of the octave that shows it best."""

    hertz: float  # the lowest frequency of an octave in the middle of the reflections' band
    model: VelocityModel
    trend: tuple[np.ndarray, np.ndarray]  # times, and the mean RMS velocity at them
    gate: tuple[float, float]  # the zero-offset times between which they lie
    velocities: tuple[float, float]  # the least and the greatest RMS velocity in the gate
    band: tuple[float, float]  # Hz, between which they show
    score: float


def supergathers(traces: Traces, geometry: Geometry) -> list[np.ndarray]:
    """The rows of a few of the fullest supergathers, spread over the traces, each in order of offset."""
    location = np.where(traces.is_live, Supergathers.spread_over(geometry).location_of(traces.headers), -1)
    numbers, sizes = np.unique(location[location >= 0], return_counts=True)
    numbers = numbers[sizes >= 0.5 * np.percentile(sizes, 75)] if len(sizes) else numbers
    gathers = []
    for number in _evenly(numbers, _SUPERGATHERS):
        rows = np.flatnonzero(location == number)
        gathers.append(_evenly(rows[np.argsort(abs(traces.headers["offset"][rows]), kind="stable")], _TRACES))
    return gathers


def _evenly(values: np.ndarray, most: int) -> np.ndarray:
    count = min(most, len(values))
    return values[((np.arange(count) + 0.5) * len(values) / max(count, 1)).astype(int)]


def octave(hertz: float) -> tuple[float, float, float, float]:
    """Band-pass corners that keep from `hertz` to twice that."""
    return 0.7 * hertz, hertz, 2 * hertz, 2.8 * hertz


def find_reflections(gathers: list[Traces], geometry: Geometry, band: Band) -> StackingEvents | None:
    """The best of all octaves in and above the `band` of the energy, or None if nothing lines up."""
    axis = gathers[0].axis
    lowest = max(band.peak / 3, 5 / (axis.samples * axis.interval))
    highest = max(min(band.high / 1.5, axis.nyquist / 2.5, 12 * band.peak), min(lowest, axis.nyquist / 2.5))
    count = int(np.clip(np.ceil(np.log(highest / lowest) / np.log(_RATIO)) + 1, 1, _OCTAVES))
    ladder, scores, found = np.geomspace(min(lowest, highest), highest, count), np.zeros(count), []
    for number, hertz in enumerate(ladder):
        with suppress(InputError):  # nothing lines up in this octave, or the record is too short for it
            found.append(_in_octave(gathers, geometry, float(hertz)))
            scores[number] = found[-1].score
    if scores.max() < _LEAST_SCORE:
        return None
    # Between the octaves, and falling to nothing beyond them.
    logs = np.log(np.r_[ladder[0] / _RATIO, ladder, ladder[-1] * _RATIO])
    fine = np.linspace(logs[0], logs[-1], 200)
    showing = np.exp(fine[np.interp(fine, logs, np.r_[0, scores, 0]) >= _SHOWING * scores.max()])
    middle = float(np.exp(np.average(logs[1:-1], weights=scores)))
    best = max(found, key=lambda each: each.score)
    return replace(best, hertz=middle, band=(min(showing[0], middle), 1.4 * max(showing[-1], 1.5 * middle)))


def _in_octave(gathers: list[Traces], geometry: Geometry, hertz: float) -> StackingEvents:
    axis = gathers[0].axis
    axis = replace(axis, samples=min(axis.samples, int(_PERIODS / (1.6 * hertz) / axis.interval)))
    scan = Scan(axis, Band(hertz, 1.6 * hertz, 3 * hertz), geometry.max_offset, geometry.units)
    some = (each[:: 1 + len(each) // (_TRACES // 2 + 1)] for each in gathers)
    filtered = (
        replace(each, samples=bandpass(each.samples[:, : axis.samples], axis, octave(hertz)), axis=axis)
        for each in some
    )
    picked = pick([scan.spectrum(each) for each in filtered], scan)
    strength = _strength(picked)
    share = np.cumsum(strength) / (strength.sum() + 1e-30)
    first, last = np.interp([0.01, 0.99], share, scan.times)
    gate = max(first - 2 * scan.period, axis.start, 0.0), min(last + 2 * scan.period, axis.end)
    speeds = np.interp(np.linspace(first, last), picked.times, picked.trend)
    model = model_of(picked.points, picked.times, picked.values, geometry, None)
    trend, score = (picked.times, picked.trend), float((strength**2).sum())
    return StackingEvents(hertz, model, trend, gate, (speeds.min(), speeds.max()), octave(hertz)[1:3], score)


def _strength(picked: PickedVelocity) -> np.ndarray:
    """By time, the support that the picks have above chance. What needs no moveout counts for little."""
    scan, strength = picked.scan, []
    for spectrum, function in zip(picked.spectra, picked.values, strict=True):
        columns = np.searchsorted(scan.velocities[:-1], np.interp(scan.times, picked.times, function))
        support = spectrum.support[np.arange(len(columns)), columns]
        strength.append(support - 0.8 * np.maximum(spectrum.support[:, -1], 0))
    return np.maximum(np.mean(strength, axis=0) - picked.chance, 0)
