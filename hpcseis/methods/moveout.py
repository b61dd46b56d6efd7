"""Normal moveout and its inverse, with the traveltime that migration uses.

NMO reads each trace at the time t(t0) of a flat reflector with zero-offset time t0:

    corrected(t0) = mute(t / t0) * trace(t(t0))

The velocity is that of the trace's reflection point. Corrected traces keep the input's time axis.
"""

import math
from functools import cached_property

import numpy as np

from hpcseis.errors import InputError
from hpcseis.methods import traveltime
from hpcseis.methods.interpolation import resample
from hpcseis.methods.kernels.jit import kernel
from hpcseis.methods.traveltime import ETA, ETA_CROSS, ETA_SLOW, SLOWNESS2, SLOWNESS_SLOW, VERTICAL, Medium
from hpcseis.survey import mute as mutes
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.traces import Traces, receivers, sources
from hpcseis.survey.velocity import VelocityModel

STRETCH_LIMIT = 1.5
_TAPERED = 0.2  # of the allowed stretch: with a limit of 1.5, the mute closes from 1.4 on
_CHUNK = 128  # traces whose velocities are held at once
_NOWHERE = -1e8  # a position at which every trace reads zero


class Moveout:
    """The moveout of some traces, worked out once for any number of corrections and their inverses."""

    def __init__(
        self,
        headers: np.ndarray,
        axis: TimeAxis,
        model: VelocityModel,
        stretch_limit: float = STRETCH_LIMIT,
        mute: np.ndarray | None = None,
    ) -> None:
        if not stretch_limit > 1:
            raise InputError(f"stretch_limit is {stretch_limit:g}", "give a ratio above 1, such as 1.5")
        self.axis, self.mute = axis, mute
        self.stretch_limit = stretch_limit
        self.positions = _positions(headers, axis, model)  # [trace, sample], in samples of the recorded trace

    @cached_property
    def live(self) -> np.ndarray:
        """Weights [trace, sample]: 1 where NMO is sound; 0 if overstretched, muted or past the record."""
        live = np.empty_like(self.positions)
        _mute(self.positions, self.axis.start / self.axis.interval, float(self.stretch_limit), live)
        if self.mute is not None:
            live[mutes.covers(self._in_samples(self.mute), self.positions)] = 0
        return live

    def _in_samples(self, times: np.ndarray) -> np.ndarray:
        return ((times - self.axis.start) / self.axis.interval).astype(np.float32)

    def corrected_mute(self) -> np.ndarray:
        """The mute of corrected traces: their own windows, and two for all above and below what is `live`."""
        axis, live = self.axis, self.live > 0
        first = np.where(live.any(axis=1), live.argmax(axis=1), np.inf)
        last = axis.samples - 1 - live[:, ::-1].argmax(axis=1)
        above, below = (axis.start + axis.interval * edge for edge in (first - 0.5, last + 0.5))
        own = None if self.mute is None else self._moved(self.mute, self._inverse)
        return mutes.joined(mutes.joined(own, mutes.window(-np.inf, above)), mutes.window(below, np.inf))

    def recorded_mute(self, corrected: np.ndarray) -> np.ndarray:
        """The mute of corrected traces, at their recorded times."""
        return self._moved(corrected, self.positions)

    def _moved(self, mute: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """The edges of a mute, where sample k of a trace moves to `positions[trace, k]`."""
        samples = np.arange(self.axis.samples)
        moved = [
            np.interp(edges, samples, row, -np.inf, np.inf)
            for edges, row in zip(self._in_samples(mute), positions, strict=True)
        ]
        return self.axis.start + self.axis.interval * np.reshape(moved, mute.shape)

    def apply(self, samples: np.ndarray) -> np.ndarray:
        """Corrected samples, with the mute applied. A stack is their sum over the sum of `live`."""
        corrected = resample(samples, self.positions)
        corrected *= self.live
        return corrected

    def undo(self, corrected: np.ndarray) -> np.ndarray:
        """Put corrected samples back at their recorded times. What the mute took stays lost.

        Where velocity rises so fast that several zero-offset times share one recorded time, the latest of
        them is used: it is the least stretched.
        """
        return resample(corrected, self._inverse)

    def zero_offset_samples(self) -> np.ndarray:
        """The corrected sample [trace, sample] nearest each recorded one; 0 before any reflection."""
        return (self._inverse + 0.5).clip(0, self.axis.samples - 1).astype(np.intp)

    @cached_property
    def _inverse(self) -> np.ndarray:
        inverse = np.empty_like(self.positions)
        _invert(self.positions, inverse)
        return inverse


def nmo(
    traces: Traces, model: VelocityModel, stretch_limit: float = STRETCH_LIMIT
) -> tuple[np.ndarray, np.ndarray]:
    """Correct for normal moveout, with the traveltime that migration uses.

        out(t0) = weight * in(t),   t^2 = t0^2 + s - 2 eta s^2 / (t0^2 + (1 + 2 eta) s),   s = (offset / V)^2

    After T. Alkhalifah and I. Tsvankin, "Velocity analysis for transversely isotropic media", Geophysics 60,
    1995. Azimuthal anisotropy and converted waves are honoured.

    Args:
        traces: As recorded.
        model: The velocity, which is read at each trace's reflection point.
        stretch_limit: The largest t / t0, to which the weights taper. `math.inf` mutes nothing.

    Returns:
        The corrected samples, and their weights from 0 to 1; both float32 [trace, sample]. A stack is the sum
        of the first over the sum of the second.
    """
    moveout = Moveout(traces.headers, traces.axis, model, stretch_limit, traces.mute)
    return moveout.apply(traces.samples), moveout.live


def inverse_nmo(traces: Traces, model: VelocityModel, stretch_limit: float = math.inf) -> np.ndarray:
    """Put moveout back: out(t) = in(t0), with the t(t0) of `nmo`.

    Args:
        traces: Corrected for moveout.
        model: The velocity with which they were corrected.
        stretch_limit: Mute them first, as `nmo` does. By default nothing is muted.

    Returns:
        Samples at their recorded times, as float32 [trace, sample].
    """
    moveout = Moveout(traces.headers, traces.axis, model, stretch_limit)
    return moveout.undo(traces.samples if stretch_limit == math.inf else traces.samples * moveout.live)


def reflection_points(headers: np.ndarray, model: VelocityModel) -> np.ndarray:
    """Midpoints [trace, (x, y)], or for converted waves the conversion points of deep reflectors."""
    ratio = model.vp_vs or 1.0
    return (sources(headers) + ratio * receivers(headers)) / (1 + ratio)


def _positions(headers: np.ndarray, axis: TimeAxis, model: VelocityModel) -> np.ndarray:
    positions = np.empty((len(headers), axis.samples), np.float32)
    offsets, points = receivers(headers) - sources(headers), reflection_points(headers, model)
    medium = None
    for first in range(0, len(headers), _CHUNK):
        rows = slice(first, first + _CHUNK)
        if medium is None or len(medium.table) > 1:
            medium = traveltime.sample_medium(model, points[rows], axis.times)
        time_flat_reflectors(medium, offsets[rows], float(axis.start), float(axis.interval), positions[rows])
    return positions


@kernel
def time_flat_reflectors(
    medium: Medium, offsets: np.ndarray, start: float, interval: float, positions: np.ndarray
) -> None:
    """Fill `positions` [trace, time] with the recorded times, in samples, at `offsets` [trace, (x, y)]."""
    rate, first = 1 / interval, start / interval
    for trace in range(len(positions)):
        rows, out = medium.table[min(trace, len(medium.table) - 1)], positions[trace]
        east, north = offsets[trace, 0], offsets[trace, 1]
        offset2 = east * east + north * north
        sine2 = traveltime.off_axis(east, north, medium.fast_east, medium.fast_north)
        for k in range(len(out)):
            slowness2, eta = traveltime.at_azimuth(
                sine2,
                rows[SLOWNESS2, k],
                rows[ETA, k],
                rows[SLOWNESS_SLOW, k],
                rows[ETA_SLOW, k],
                rows[ETA_CROSS, k],
            )
            time = traveltime.moveout_time(rows[VERTICAL, k], offset2, slowness2, eta, medium.vp_vs)
            # Samples before time zero move with it, as one block.
            out[k] = time * rate - first + min(first + k, 0.0)


@kernel
def _mute(positions: np.ndarray, first: float, limit: float, live: np.ndarray) -> None:
    """`first` is the time of the first sample, in samples."""
    count = positions.shape[1]
    one, zero, last = np.float32(1), np.float32(0), np.float32(count - 0.99)
    # weight = room - (t - t0) * steepness, both by zero-offset time
    room, steepness = np.empty(count, np.float32), np.empty(count, np.float32)
    level = np.empty(count, np.float32)
    for k in range(count):
        level[k] = k
        room[k] = 1 / _TAPERED if first + k > -1e-3 or limit == np.inf else 0
        steepness[k] = 1 / (_TAPERED * (limit - 1) * max(first + k, 1e-2))
    for trace in range(len(live)):
        recorded, out = positions[trace], live[trace]
        for k in range(count):
            ramp = min(max(room[k] - (recorded[k] - level[k]) * steepness[k], zero), one)
            smooth = ramp * ramp * (np.float32(3) - ramp - ramp)
            out[k] = smooth if recorded[k] <= last else zero


@kernel
def _invert(positions: np.ndarray, inverse: np.ndarray) -> None:
    """For each recorded sample j, the last k with positions[k] <= j, refined linearly."""
    count = positions.shape[1]
    zero, one, end = np.float32(0), np.float32(1), np.float32(count)
    places, latest = np.empty(count, np.uint32), np.empty(count + 1, np.uint32)
    # Entry k + 1 describes the line from sample k to the next; entry 0 serves times that nothing reaches.
    origin, early, slope = (
        np.zeros(count + 1, np.float32),
        np.zeros(count + 1, np.float32),
        np.ones(count + 1, np.float32),
    )
    origin[0] = _NOWHERE
    for k in range(count):
        origin[k + 1] = k
    for trace in range(len(positions)):
        forward, out = positions[trace], inverse[trace]
        for k in range(count):
            # The allowance keeps a zero-offset trace whole, whichever way its times were rounded.
            place = np.ceil(forward[k] - np.float32(1e-3))
            places[k] = np.int32(max(place, zero) if place < end else end)
            latest[k] = 0
            early[k + 1] = forward[k]
        for k in range(count - 1):
            slope[k + 1] = one / max(forward[k + 1] - forward[k], np.float32(1e-3))
        for k in range(count):
            latest[places[k]] = k + 1
        line = np.uint32(0)
        for j in range(count):
            line = max(line, latest[j])
            out[j] = origin[line] + (np.float32(j) - early[line]) * slope[line]
