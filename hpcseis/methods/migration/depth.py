"""From image time to depth by a vertical stretch, and the checks that a velocity model is physical.

Dix's equation gives the interval velocity of a layer from the RMS velocities at its top and bottom:

    v^2 = (V2^2 t2 - V1^2 t1) / (t2 - t1)
"""

import math

import numpy as np

from hpcseis.errors import InputError
from hpcseis.methods.kernels.jit import kernel
from hpcseis.methods.traveltime import p_times
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.velocity import Field, VelocityModel

ETA_RANGE = (-0.375, 1.0)  # below the first a wavefront folds over itself; no rock comes near the second
_SLOWEST_LAYER = 0.1  # of the RMS velocity at its time
_POINTS_AT_ONCE = 256
_LOBES = 8  # of the interpolating sinc, on each side
_FINENESS = 256  # table entries to a lobe


def check_medium(model: VelocityModel, points: np.ndarray, axis: TimeAxis, *, depth: bool = False) -> None:
    """Refuse a model that is not physical at these map points. With `depth`, Dix velocities count too."""
    times = p_times(model, _from_zero(axis))
    extra = model.orthorhombic
    if model.vp_vs is not None and not 1 <= model.vp_vs < math.inf:
        raise InputError(f"Vp/Vs is {model.vp_vs:g}", "give a ratio of at least 1; about 2 is usual")
    for first in range(0, len(points), _POINTS_AT_ONCE):
        some = points[first : first + _POINTS_AT_ONCE]
        for field in (model.rms, *([extra.slow] if extra else [])):
            velocity = field.at(some, times)
            if not (good := (velocity > 0) & np.isfinite(velocity)).all():
                value, where = _first_fault(good, velocity, some, times)
                raise InputError(f"the velocity is {value:g} {where}", "give positive RMS velocities")
        for eta in _etas(model, some, times):
            if not (good := (eta > ETA_RANGE[0]) & (eta <= ETA_RANGE[1])).all():
                value, where = _first_fault(good, eta, some, times)
                raise InputError(
                    f"eta is {value:g} {where}, which is not physical",
                    f"keep it above {ETA_RANGE[0]:g} and at most {ETA_RANGE[1]:g} at every azimuth. "
                    "It is a fraction, not a percentage: shales have about 0.05 to 0.2",
                )
        if depth:
            _interval_velocities(model.rms, some, times)


def depth_axis(
    model: VelocityModel,
    points: np.ndarray,
    axis: TimeAxis,
    interval: float | None = None,
    end: float | None = None,
) -> TimeAxis:
    """An axis in the survey's unit of length, for an image on `axis` at these map points.

    By default it reaches the deepest sample, at a round interval that loses nothing in the slowest layer.
    """
    below = _depth_table(model, points, axis)[1]
    if interval is None:
        finest = max(float(np.diff(below).min()), below.max() / 30000)
        decade = 10.0 ** math.floor(math.log10(finest * 1.0001))
        interval = decade * max(step for step in (1, 2, 2.5, 4, 5) if step * decade <= finest * 1.0001)
    return TimeAxis(interval, int((below.max() if end is None else end) / interval + 1e-6) + 1)


def time_of_depth(model: VelocityModel, points: np.ndarray, depth: float, interval: float) -> float:
    """The image time, in whole steps of `interval`, that reaches `depth` at every one of these map points."""
    for samples in 2 ** np.arange(8, 17):
        # Layers below the depth wanted need not be physical, so they are not checked.
        times = interval * np.arange(samples)
        when = p_times(model, times)
        squares = np.diff(model.rms.at(points, when) ** 2 * when) / np.diff(when)
        reached = (np.sqrt(squares.clip(0)) * np.diff(when) / 2).cumsum(axis=1).min(axis=0) >= depth
        if reached.any():
            return float(times[1 + reached.argmax()])
    raise InputError(f"a depth of {depth:g} lies below {times[-1]:g} s", "give a depth in the survey's unit")


def to_depth(
    image: np.ndarray, axis: TimeAxis, model: VelocityModel, points: np.ndarray, depth: TimeAxis
) -> np.ndarray:
    """Stretch image traces [point, sample] at map points [point, 2] onto the axis `depth`.

    Amplitudes are kept. Where a depth sample spans more than a time sample, the frequencies that it cannot
    hold are filtered out, not aliased.
    """
    image = np.require(image, np.float32, ["C", "W"])
    if image.shape != (len(points), axis.samples):
        raise ValueError(f"the image is {image.shape}, not {(len(points), axis.samples)}")
    lobes = np.arange(_LOBES * _FINENESS + 2) / _FINENESS
    sinc = np.sinc(lobes) * np.i0(5 * np.sqrt(1 - np.minimum(lobes / _LOBES, 1) ** 2)) / np.i0(5)
    out = np.empty((len(image), depth.samples), np.float32)
    for first in range(0, len(image), _POINTS_AT_ONCE):
        rows = slice(first, first + _POINTS_AT_ONCE)
        times, below = _depth_table(model, points[rows], axis)
        samples = (times - axis.start) / axis.interval
        positions = np.stack(
            [np.interp(depth.times, row * (1 + 1e-9), samples, np.nan, np.nan) for row in below]
        )
        spans = np.stack([np.interp(depth.times, row[1:], depth.interval / np.diff(row)) for row in below])
        _stretch(image[rows], positions, np.maximum(spans, 1), sinc, out[rows])
    return out


@kernel
def _stretch(
    image: np.ndarray, positions: np.ndarray, spans: np.ndarray, sinc: np.ndarray, out: np.ndarray
) -> None:
    for trace in range(len(image)):
        row = min(trace, len(positions) - 1)
        for k in range(out.shape[1]):
            position, span, total = positions[row, k], spans[row, k], 0.0
            if not math.isnan(position):
                first, last = math.ceil(position - _LOBES * span), math.floor(position + _LOBES * span)
                per_sample = _FINENESS / span
                for sample in range(max(first, 0), min(last + 1, image.shape[1])):
                    total += image[trace, sample] * sinc[int(abs(sample - position) * per_sample + 0.5)]
            out[trace, k] = total / span


def _from_zero(axis: TimeAxis) -> np.ndarray:
    return axis.interval * np.arange(max(math.ceil(axis.end / axis.interval - 1e-6), 1) + 1)


def _depth_table(model: VelocityModel, points: np.ndarray, axis: TimeAxis) -> tuple[np.ndarray, np.ndarray]:
    """Image times from zero on, and their depths [point, time]."""
    times = _from_zero(axis)
    when = p_times(model, times)
    thickness = _interval_velocities(model.rms, points, when) * np.diff(when) / 2
    return times, np.pad(thickness.cumsum(axis=1), ((0, 0), (1, 0)))


def _interval_velocities(rms: Field, points: np.ndarray, times: np.ndarray) -> np.ndarray:
    velocity = rms.at(points, times).astype(float)
    squares = np.diff(velocity**2 * times) / np.diff(times)
    if not (good := squares >= (_SLOWEST_LAYER * velocity[:, 1:]) ** 2).all():
        square, where = _first_fault(good, squares, points, times)
        value = f"only {math.sqrt(square):.0f}" if square >= 0 else "imaginary"
        raise InputError(
            f"the RMS velocity falls so fast {where} that the Dix interval velocity is {value}",
            "smooth or repick the velocities there, or end the image above that time",
        )
    return np.sqrt(squares)


def _etas(model: VelocityModel, points: np.ndarray, times: np.ndarray) -> list[np.ndarray]:
    """Eta [point, time] at azimuths from the fast axis to the slow one."""
    fast = np.zeros((1, len(times))) if model.eta is None else model.eta.at(points, times)
    if (extra := model.orthorhombic) is None:
        return [fast]
    slow, cross = extra.eta_slow.at(points, times), extra.eta_cross.at(points, times)
    return [fast * (1 - s) + slow * s - cross * s * (1 - s) for s in (0, 1, 0.5, 0.25, 0.75)]


def _first_fault(
    good: np.ndarray, values: np.ndarray, points: np.ndarray, times: np.ndarray
) -> tuple[float, str]:
    sample, row = np.argwhere(~good.T)[0]
    place = f" below ({points[row, 0]:.0f}, {points[row, 1]:.0f})" if len(good) > 1 else ""
    return float(values[row, sample]), f"at {times[sample]:.3f} s{place}"
