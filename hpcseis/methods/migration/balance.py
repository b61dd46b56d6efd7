"""The gain that a trace gets before migration: stretch mute, fold balancing and spreading.

All three follow a flat reflector under the trace's midpoint, met at recorded time t for zero-offset time t0:

    gain(t) = mute(t0 / t) * spreading(t) / fold(t0)

`fold` counts the traces per bin that this mute and the traces' own leave at t0, so the sum is their mean at
every time. It has a floor, which lets the image fade at the edge of the survey instead of raising a few noisy
traces. `spreading` is Newman's V^2 t / V(0), which is the length of the ray where the velocity is constant.
"""

import math
from typing import Any

import numpy as np

from hpcseis.methods.kernels.jit import inline, kernel
from hpcseis.methods.kernels.lanes import LANES, load, store
from hpcseis.methods.migration.fold import CLASSES, MUTE_TIMES, FoldMap
from hpcseis.methods.migration.settings import MigrationSettings
from hpcseis.methods.traveltime import (
    ETA,
    ETA_CROSS,
    ETA_SLOW,
    SLOWNESS2,
    SLOWNESS_SLOW,
    VERTICAL,
    Medium,
    at_azimuth,
    from_station,
    moveout_time,
    off_axis,
    sample_medium,
)
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.traces import Traces, midpoints, receivers, sources
from hpcseis.survey.velocity import VelocityModel

_MUTE_TAPER = 0.25  # share of the range of t0 / t that the limit leaves
_LEAST_FOLD = 0.25  # of the typical fold at that time
_KNOT_RATIO = 1.04  # between the zero-offset times at which the gain is computed
_END_TAPER = 8  # samples; a record that stops in mid-swing would leave a smile in the image


@inline
def smooth_step(position: Any) -> Any:
    """0 up to position 0, and 1 from position 1 on."""
    inside = min(max(position, 0.0), 1.0)
    return inside * inside * (3 - 2 * inside)


def balance(
    traces: Traces,
    model: VelocityModel,
    settings: MigrationSettings,
    fold: FoldMap,
    lifts: np.ndarray,
    replacement_velocity: float,
) -> np.ndarray:
    """Gained samples [trace, sample]. `lifts` [trace] is its stations' mean one-way time above datum."""
    headers, axis = traces.headers, traces.axis
    knots = _knots(axis)
    medium = sample_medium(model, midpoints(headers), knots)
    unmuted = np.ones((CLASSES, len(knots)), np.float32)
    if fold.unmuted is not None:
        unmuted[:] = [np.interp(knots, np.linspace(0, axis.end, MUTE_TIMES), row) for row in fold.unmuted]
    gains = np.empty(traces.samples.shape, np.float32)
    _gains(
        medium,
        receivers(headers) - sources(headers),
        np.ascontiguousarray(lifts, float),
        float(replacement_velocity) ** 2,
        fold.offsets**2,
        fold.at(headers),
        fold.typical,
        unmuted,
        min(1.0, float(fold.typical.sum()) / 2) or 1.0,
        1 / settings.stretch_limit,
        bool(settings.spreading),
        axis.times,
        gains,
    )
    from_end = np.minimum(np.arange(axis.samples), np.arange(axis.samples)[::-1]) + 0.5
    gains *= (np.sin(np.pi / 2 * np.minimum(from_end / _END_TAPER, 1)) ** 2).astype(np.float32)
    return np.multiply(gains, traces.samples, out=gains, casting="same_kind")


def _knots(axis: TimeAxis) -> np.ndarray:
    """Zero, and then times in even ratios to the end of the record: whole vectors of them."""
    first = 2 * axis.interval
    last = max(axis.end, 2 * first)
    vectors = math.ceil((math.log(last / first, _KNOT_RATIO) + 2) / LANES)
    return np.concatenate([[0], np.geomspace(first, last, vectors * LANES - 1)])


@kernel
def _gains(
    medium: Medium,
    offsets: np.ndarray,
    lifts: np.ndarray,
    replacement2: float,
    class_offsets2: np.ndarray,
    folds: np.ndarray,
    typical_fold: np.ndarray,
    unmuted: np.ndarray,
    least_fold: float,
    least_ratio: float,
    spreading: bool,
    times: np.ndarray,
    gains: np.ndarray,
) -> None:
    table, vp_vs = medium.table, medium.vp_vs
    _, rows, knots = table.shape
    arrivals, values = np.empty(knots, np.float32), np.empty(knots, np.float32)
    steepness = 1 / (_MUTE_TAPER * (1 - least_ratio))
    for trace in range(len(gains)):
        point = min(trace, len(table) - 1)
        east, north = offsets[trace, 0], offsets[trace, 1]
        sine2 = off_axis(east, north, medium.fast_east, medium.fast_north)
        for knot in range(0, knots, LANES):
            at = point * rows * knots + knot
            slowness2, eta = at_azimuth(
                sine2,
                load(table, at + SLOWNESS2 * knots),
                load(table, at + ETA * knots),
                load(table, at + SLOWNESS_SLOW * knots),
                load(table, at + ETA_SLOW * knots),
                load(table, at + ETA_CROSS * knots),
            )
            vertical = load(table, at + VERTICAL * knots)
            vertical, slowness2 = from_station(vertical, slowness2, lifts[trace], replacement2)
            fold = typical = arrival = mute = 0 * vertical
            for index in range(CLASSES + 1):  # the last round is the trace's own offset
                offset2 = class_offsets2[index] if index < CLASSES else east * east + north * north
                arrival = moveout_time(vertical, offset2, slowness2, eta, vp_vs)
                mute = smooth_step((vertical * (1 + vp_vs) / arrival - least_ratio) * steepness)
                if index < CLASSES:
                    left = mute * load(unmuted, index * knots + knot)
                    fold += folds[trace, index] * left
                    typical += typical_fold[index] * left
            value = mute / max(max(fold, _LEAST_FOLD * typical), least_fold)
            if spreading:
                value = value * (math.sqrt(table[point, SLOWNESS2, 0]) / vp_vs) / slowness2
            store(arrivals, knot, arrival)
            store(values, knot, value)
        _spread_out(arrivals, values, times, gains[trace])
        if spreading:
            for sample in range(len(times)):
                gains[trace, sample] *= times[sample]


@inline
def _spread_out(arrivals: np.ndarray, values: np.ndarray, times: np.ndarray, gain: np.ndarray) -> None:
    """Interpolate to `times`, from the bottom up. Where moveout curves cross, the deeper reflector counts."""
    sample = len(times) - 1
    later, later_value = 1e30, float(values[-1])
    for knot in range(len(arrivals) - 1, -2, -1):
        # Above the shallowest reflector the gain fades out.
        time, value = (float(arrivals[knot]), float(values[knot])) if knot >= 0 else (0.9 * later, 0.0)
        if time < later:
            slope = (later_value - value) / (later - time)
            while sample >= 0 and times[sample] >= time:
                gain[sample] = value + slope * (times[sample] - time)
                sample -= 1
            later, later_value = time, value
    for rest in range(sample + 1):
        gain[rest] = 0
