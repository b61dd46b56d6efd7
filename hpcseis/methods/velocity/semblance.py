"""Velocity spectra of supergathers.

After M. T. Taner and F. Koehler, "Velocity spectra: digital computer derivation and applications of
velocity functions", Geophysics 34, 1969. Traces are read along t^2 = t0^2 + (x / V)^2, and summed into
classes c of similar offset. With < > a mean over time,

    semblance = <(sum c)^2 - sum c^2> / ((n - 1) <sum c^2>)

for the n classes that the stretch mute leaves. Products within a class are left out, because ground roll
and first breaks agree with themselves at one offset, whatever the velocity. A panel holds
(n - 1) * semblance, the *support*: a low velocity that leaves only a few near offsets cannot outscore a
reflection that lines up across the spread.

Where a job states eta, azimuthal anisotropy or converted waves, the traveltime of `methods/traveltime.py`
takes the place of the hyperbola. V is then the P velocity along the fast axis.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage
from scipy.spatial import KDTree

from hpcseis.errors import InputError
from hpcseis.methods import spectrum, traveltime
from hpcseis.methods.conditioning import ramp
from hpcseis.methods.kernels.jit import kernel
from hpcseis.methods.moveout import reflection_points
from hpcseis.methods.spectrum import Band
from hpcseis.methods.velocity.stated import beyond_hyperbola
from hpcseis.rounding import ceil_div
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.canvas import Canvas
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.mute import covers
from hpcseis.survey.traces import Traces, midpoints, receivers, sources
from hpcseis.survey.velocity import VelocityModel

STEP = 0.01  # between trial velocities, in their logarithm
STRETCH_LIMIT = 1.4
MAX_LOCATIONS = 200
_SLOWEST, _FASTEST = 50.0, 7500.0  # m/s, from shear waves in soil to P waves in basement
_WHITE = 0.1  # of the greatest power: weaker frequencies are not raised to the level of the rest
_LOW_CUT = 0.75  # of the dominant frequency; ground roll lies below it
_CLASSES = 32
_WANTED, MOST_TRACES = 250, 1000  # in a supergather
_FINE = 3  # samples of the scan to each of a panel


@dataclass(frozen=True)
class Supergathers:
    """Where velocities are analysed: all midpoints within `radius` of a centre make one supergather."""

    centres: np.ndarray  # [location, (x, y)], along the canvas's axes
    radius: float
    canvas: Canvas
    stated: VelocityModel | None = None  # converted waves are gathered at their conversion points

    @classmethod
    def spread_over(
        cls, geometry: Geometry, spacing: float | None = None, stated: VelocityModel | None = None
    ) -> "Supergathers":
        """A lattice over the midpoints, clear of the edges, where offsets are short.

        A few shots, or shots without coordinates, are analysed whole, as if the layers were flat.
        """
        if not geometry.has_coordinates or min(len(geometry.sources), len(geometry.receivers)) < 6:
            return cls(np.zeros((1, 2)), np.inf, Canvas((0.0, 0.0), 90.0, (1.0, 1.0), (1, 1)))
        canvas, line, traces = geometry.canvas(), geometry.dimensions == 2, geometry.gather_sizes.sum()
        points = _on_canvas(geometry.sample, canvas, stated)
        far = float(np.percentile(offsets_of(geometry.sample), 95)) or geometry.max_offset
        edge = 15 if np.ptp(points, axis=0).max() < 4 * far else 5  # per cent of the midpoints
        low, high = np.percentile(points, [edge, 100 - edge], axis=0)
        # A spread averages the velocity over much of its length, so closer locations add only noise.
        counts = np.rint((high - low) / (spacing or far / 3)).clip(0, 1e6).astype(int) + 1
        if spacing is None:
            # Odd, since the middle has the best offsets.
            counts = (counts // 2 * 2 + 1).clip(1, 49 if line else 11)
        elif counts.prod() > MAX_LOCATIONS:
            cause = f"a spacing of {spacing:g} gives more than {MAX_LOCATIONS} velocity locations"
            raise InputError(cause, "give a larger spacing, or leave it out")
        steps = [
            np.linspace(a, b, n) if n > 1 else [(a + b) / 2]
            for a, b, n in zip(low, high, counts, strict=True)
        ]
        centres = np.stack(np.meshgrid(*steps), axis=-1).reshape(-1, 2)
        tree, near = KDTree(points), min(len(points), 100)
        reach = np.median(tree.query(points[::10], [near])[0])
        radius = reach * (_WANTED * len(points) / (near * traces)) ** (1 if line else 0.5)
        radius = max(min(radius, 0.1 * far), 2.1 * max(canvas.spacing[: 2 - line]))
        return cls(centres, radius, canvas, stated)

    def location_of(self, headers: np.ndarray) -> np.ndarray:
        """The supergather of each trace, or -1."""
        distance, nearest = KDTree(self.centres).query(_on_canvas(headers, self.canvas, self.stated))
        return np.where(distance <= self.radius, nearest, -1)


def _points(headers: np.ndarray, stated: VelocityModel | None) -> np.ndarray:
    return midpoints(headers) if stated is None else reflection_points(headers, stated)


def _on_canvas(headers: np.ndarray, canvas: Canvas, stated: VelocityModel | None) -> np.ndarray:
    return canvas.to_local(_points(headers, stated)) * [1, canvas.shape[1] > 1]


def offsets_of(headers: np.ndarray) -> np.ndarray:
    return np.hypot(*(receivers(headers) - sources(headers)).T)


@dataclass(frozen=True)
class Spectrum:
    """The velocity spectrum of one supergather."""

    point: np.ndarray  # its mean midpoint
    traces: int
    far: float  # its largest offset
    support: np.ndarray  # float32 [time, velocity]


class Scan:
    """The trial times and velocities, which all supergathers of a survey share."""

    def __init__(
        self,
        axis: TimeAxis,
        band: Band,
        far: float,
        units: str,
        limits: tuple[float | None, float | None] = (None, None),
        stretch_limit: float = STRETCH_LIMIT,
        stated: VelocityModel | None = None,
    ) -> None:
        """`far` is the survey's largest offset, and `limits` override the range of velocities.

        `stated` gives all of the moveout but the RMS velocity.
        """
        self.stated = beyond_hyperbola(stated)
        # Ground roll may set the peak of the spectrum far below the reflections.
        self.period = 1 / float(np.clip(band.high / 3, band.peak, 2.5 * band.peak))
        self._top = min(band.high, 2.2 / self.period)
        self.stretch_limit = stretch_limit
        first, interval = max(axis.start, 0.0) + self.period, self.period / (2 * _FINE)
        count = int((axis.end - first) / (_FINE * interval))
        if count < 6:
            raise InputError("the record is too short to pick velocities on", "give them in [velocity]")
        self._fine = TimeAxis(interval, _FINE * count, first)
        self.times = self._fine.times[_FINE // 2 :: _FINE]
        metres = 0.3048 if units == "ft" else 1.0
        # Slower events never reach a twentieth of the spread; faster ones move out by a tenth of a period.
        slowest = limits[0] or max(_SLOWEST / metres, far / (20 * axis.end))
        fastest = limits[1] or max(min(_FASTEST / metres, 2 * far / self.period), 2 * slowest)
        if not 1.1 * slowest <= fastest <= 1000 * slowest:
            cause = f"the velocities to search, {slowest:.5g} to {fastest:.5g} {units}/s, are no usable range"
            raise InputError(cause, "set min_velocity and max_velocity, from 1.1 to 1000 times apart")
        self.velocities = slowest * np.exp(STEP * np.arange(int(np.log(fastest / slowest) / STEP) + 1))

    def spectrum(self, gather: Traces) -> Spectrum:
        """Scan one supergather of live traces, which may be in any order."""
        headers = gather.headers
        offsets = offsets_of(headers)
        order = np.lexsort([*sources(headers).T, *receivers(headers).T, offsets])
        order = order[:: ceil_div(len(order), MOST_TRACES)]
        offsets = offsets[order]
        samples, interval = self.balanced(gather[order])
        # Classes of equal count, but traces of one offset are never parted.
        ranks = np.searchsorted(offsets, offsets - offsets[-1] / (8 * _CLASSES))
        classes = np.unique(ranks * _CLASSES // len(offsets), return_inverse=True)[1]
        starts = np.searchsorted(classes, np.arange(classes[-1] + 2))
        times = (self._fine.times / interval).astype(np.float32)
        lateral = np.outer(1 / (self.velocities * interval), offsets).astype(np.float32)
        point = _points(headers, self.stated).mean(axis=0)
        shape, vp_vs = self._stated_moveout(headers[order], point)
        sums = np.zeros((2, len(self.velocities), len(times)), np.float32)
        start = gather.axis.start / interval
        _scan(samples, starts, lateral, times, start, self.stretch_limit, shape, vp_vs, sums)
        excess = ndimage.gaussian_filter1d(sums[0] ** 2 - sums[1], 0.25 * 2 * _FINE)
        # The longer mean keeps the centre of a wavelet above its flanks, which line up just as well.
        energy = ndimage.gaussian_filter1d(sums[1], 0.25 * 2 * _FINE)
        energy = 0.5 * energy + 0.5 * ndimage.gaussian_filter1d(sums[1], 1.5 * 2 * _FINE)
        support = excess / (energy + 0.02 * energy.mean() + 1e-30)
        panel = np.ascontiguousarray(support[:, _FINE // 2 :: _FINE].T)
        return Spectrum(point, len(headers), float(offsets[-1]), panel)

    def _stated_moveout(self, headers: np.ndarray, point: np.ndarray) -> tuple[np.ndarray, float]:
        """(Fast velocity / velocity along the trace)^2 and eta as [trace, 2, time], and Vp/Vs.

        The array is empty where moveout is a hyperbola.
        """
        if self.stated is None:
            return np.empty((0, 2, 0), np.float32), 1.0
        medium = traveltime.sample_medium(self.stated, point[None], self._fine.times)
        rows, (east, north) = medium.table[0], (receivers(headers) - sources(headers)).T[..., None]
        sine2 = traveltime.off_axis(east, north, medium.fast_east, medium.fast_north)
        slowness2, eta = traveltime.at_azimuth(sine2, *rows[traveltime.SLOWNESS2 :])
        return np.stack([slowness2 / rows[traveltime.SLOWNESS2], eta], 1).astype(np.float32), medium.vp_vs

    def balanced(self, gather: Traces) -> tuple[np.ndarray, float]:
        """Traces evened out in time and frequency, and their interval: fine enough to be read linearly."""
        axis = gather.axis
        samples = _level(gather.samples, 10 * self.period / axis.interval, 1e-5)
        smoothing = max(1, axis.samples * axis.interval / (16 * self.period))
        power = ndimage.gaussian_filter1d(spectrum.power(samples), smoothing)
        size = fft.next_fast_len(axis.samples + int(4 * self.period / axis.interval), real=True)
        hertz = fft.rfftfreq(size, axis.interval)
        power = np.interp(hertz, spectrum.frequencies(power, axis.interval), power / (power.max() + 1e-30))
        weights = (
            ramp(hertz * self.period / _LOW_CUT) * ramp(3 * (1 - hertz / self._top)) / np.sqrt(power + _WHITE)
        )
        fine = fft.next_fast_len(math.ceil(size * axis.interval * 8 * self._top), real=True)
        interval = axis.interval * size / fine
        dense = fft.irfft(fft.rfft(samples, size) * weights.astype(np.float32), fine)
        count = int((axis.samples - 1) * axis.interval / interval) + 1
        dense = dense[:, :count]
        if gather.mute is not None:
            dense[covers(gather.mute, axis.start + interval * np.arange(count))] = 0
        return _level(dense, 5 * self.period / interval, 3e-3), interval


def _level(samples: np.ndarray, window: float, floor: float) -> np.ndarray:
    """A gain control that does not raise silence to the level of a signal.

    `window` is in samples, and `floor` is a share of each trace's greatest power.
    """
    samples = (samples / np.maximum(abs(samples).max(axis=1, keepdims=True), 1e-30)).astype(np.float32)
    power = samples**2
    for _ in range(2):
        power = ndimage.uniform_filter1d(power, 2 * int(window / 3) + 1)
    return np.ascontiguousarray(samples / np.sqrt(abs(power) + np.float32(floor)))


@kernel
def _scan(
    samples: np.ndarray,
    starts: np.ndarray,
    lateral: np.ndarray,
    times: np.ndarray,
    start: float,
    limit: float,
    shape: np.ndarray,
    vp_vs: float,
    sums: np.ndarray,
) -> None:
    """Add each class of traces to `sums[0]`, and its square to `sums[1]`. Times are counted in samples.

    `lateral` is offset / velocity [trial, trace], and `shape` is that of `Scan._stated_moveout`.
    """
    count, last = len(times), np.float32(samples.shape[1] - 1)
    step, slope = times[1] - times[0], math.sqrt(limit * limit - 1)
    stack, positions = np.empty(count, np.float32), np.empty(count, np.float32)
    for trial in range(len(lateral)):
        for group in range(len(starts) - 1):
            for k in range(count):
                stack[k] = 0
            for row in range(starts[group], starts[group + 1]):
                trace, across = samples[row], lateral[trial, row]
                if len(shape):
                    first = 0
                    for k in range(count):
                        time = traveltime.moveout_time(
                            times[k] / (1 + vp_vs), across * across, shape[row, 0, k], shape[row, 1, k], vp_vs
                        )
                        positions[k] = time - start
                    while first < count and positions[first] + start > limit * times[first]:
                        first += 1
                else:
                    first = max(0, int((across / slope - times[0]) / step + 1))
                    for k in range(first, count):
                        positions[k] = math.sqrt(times[k] * times[k] + across * across) - np.float32(start)
                for k in range(first, count):
                    if positions[k] >= last:
                        break
                    below = int(positions[k])
                    stack[k] += trace[below] + (positions[k] - np.float32(below)) * (
                        trace[below + 1] - trace[below]
                    )
            for k in range(count):
                sums[0, trial, k] += stack[k]
                sums[1, trial, k] += stack[k] * stack[k]
