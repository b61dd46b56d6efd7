"""Smooth, physical RMS velocity functions, picked on velocity spectra.

Dynamic programming finds the path of greatest support whose slopes an interval velocity can give. The
peaks along it are the picks, each as certain as it is high and narrow. They are fitted by

    V(t)^2 = (1 / t) * integral from 0 to t of Vint^2        (C. H. Dix, Geophysics 20, 1955)

with a smooth, positive Vint, so every function is physical. That is done first on the mean of all
spectra, and then on each one near that trend. Where a location has no clear peaks, the trend stands.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import signal

from hpcseis.errors import InputError
from hpcseis.methods.semblance import STEP, Scan, Spectrum, Supergathers, offsets_of
from hpcseis.methods.spectrum import Band
from hpcseis.survey.canvas import Canvas
from hpcseis.survey.lateral import LateralField, Places
from hpcseis.survey.traces import Traces
from hpcseis.survey.velocity import Profile, VelocityModel

_SLOPES = (-0.25, 2.0)  # d ln V / d ln t: interval velocities from 0.7 to 2.2 times the RMS velocity
_CORRIDOR = 0.2  # of ln V, to each side of the trend
_CHANCE = 2.5  # the support that noise reaches on one spectrum
_KNOTS = 40


@dataclass(frozen=True)
class Peaks:
    times: np.ndarray
    velocities: np.ndarray
    errors: np.ndarray  # relative


@dataclass(frozen=True)
class PickedVelocity:
    """One function for each supergather that had enough traces and offsets."""

    spectra: list[Spectrum]
    times: np.ndarray
    values: np.ndarray  # [location, time]
    peaks: list[Peaks]
    trend: np.ndarray
    trend_peaks: Peaks

    @property
    def points(self) -> np.ndarray:
        return np.array([spectrum.point for spectrum in self.spectra])

    def model(self, canvas: Canvas) -> VelocityModel:
        if len(self.values) == 1:
            return VelocityModel(Profile(tuple(self.times), tuple(self.values[0])))
        places = Places(self.points, canvas.axes[0] if canvas.shape[1] == 1 else None)
        return VelocityModel(LateralField(places, self.times, self.values))


def pick(spectra: Sequence[Spectrum], scan: Scan) -> PickedVelocity:
    """Pick the spectra of one survey."""
    if spectra:
        traces, far = np.percentile([(each.traces, each.far) for each in spectra], 75, axis=0)
        spectra = [each for each in spectra if each.traces >= 0.3 * traces and each.far >= 0.5 * far]
    mean = sum((each.support for each in spectra), np.zeros((len(scan.times), len(scan.velocities))))
    mean /= max(len(spectra), 1)
    found = _peaks(mean, _best_path(mean, scan), scan, _CHANCE * max(len(spectra), 1) ** -0.35)
    if not len(found.times):
        fix = "Filter out noise first (bandpass, fan_filter), or give the velocities in [velocity]."
        raise InputError("no reflection lines up at any trial velocity", fix)
    fit = _Dix(scan.times[-1] + scan.period)
    trend = fit.solve(found, None)
    away = np.log(scan.velocities) - np.log(np.interp(scan.times, fit.times, fit.rms(trend)))[:, None]
    corridor = np.exp(-0.5 * (away / _CORRIDOR) ** 4)
    peaks = []
    for each in spectra:
        near = each.support * corridor
        peaks.append(_peaks(near, _best_path(near - 2 * away**2, scan), scan, _CHANCE))
    values = np.array([fit.rms(fit.solve(each, trend)) for each in peaks])
    return PickedVelocity(list(spectra), fit.times, values, peaks, fit.rms(trend), found)


def _best_path(support: np.ndarray, scan: Scan) -> np.ndarray:
    """The index of the velocity at each time."""
    gains = support
    count, columns = len(scan.velocities), np.arange(len(scan.velocities))
    # Moves that are allowed add up over time, since late in the record each is less than one step.
    rise = np.log(scan.times) / STEP
    least, most = (np.diff(np.floor(slope * rise)).astype(int) for slope in _SLOPES)
    cost = 0.01 * np.maximum(gains.max(axis=1), 0).mean()
    total, origins = gains[0].astype(float), np.zeros(support.shape, np.intp)
    for row in range(1, len(support)):
        moves = np.arange(least[row - 1], most[row - 1] + 1)[:, None]
        before = columns - moves
        offers = np.where((before >= 0) & (before < count), total[before.clip(0, count - 1)], -np.inf)
        offers -= cost * abs(moves)
        best = offers.argmax(axis=0)
        origins[row], total = before[best, columns], offers[best, columns] + gains[row]
    path = np.full(len(support), total.argmax())
    for row in range(len(support) - 1, 0, -1):
        path[row - 1] = origins[row, path[row]]
    return path


def _peaks(support: np.ndarray, path: np.ndarray, scan: Scan, chance: float) -> Peaks:
    """The peaks along a path that stand above chance, and that the offsets resolve in velocity."""
    picks = []
    along = support[np.arange(len(path)), path]
    for row in signal.find_peaks(along, height=chance, distance=2)[0]:
        curve, top = support[row].astype(float), path[row]
        while 0 < top < len(curve) - 1 and curve[top] < curve[top - 1 : top + 2].max():
            top += int(curve[top - 1 : top + 2].argmax()) - 1
        low = np.flatnonzero(curve < 0.7 * curve[top])
        left, right = low[low < top], low[low > top]
        if not len(left) or not len(right):
            continue
        # The middle of the peak is steadier than its summit. Peaks are symmetric in 1 / V^2.
        span = slice(left[-1] + 1, right[0])
        weights = (curve[span] - 0.7 * curve[top]) * scan.velocities[span] ** -2
        velocity = np.average(scan.velocities[span] ** -2, weights=weights) ** -0.5
        width = STEP * (right[0] - left[-1]) / 2
        earlier, here, later = support[row - 1 : row + 2, max(top - 2, 0) : top + 3].max(axis=1)
        step = np.clip((later - earlier) / max(2 * (2 * here - earlier - later), 1e-9), -0.5, 0.5)
        time = np.interp(row + step, np.arange(len(path)), scan.times)
        picks.append((time, velocity, np.hypot(0.002, width * chance / (along[row] - 0.8 * chance))))
    return Peaks(*np.reshape(picks, (-1, 3)).T)


class _Dix:
    """RMS functions from the logarithm of the interval velocity in layers that thicken with time."""

    def __init__(self, end: float) -> None:
        self._edges = end * np.linspace(0, 1, _KNOTS + 1) ** 1.5
        self.times = self._edges[1:]

    def _shares(self, times: np.ndarray) -> np.ndarray:
        """[time, layer]: the share of each time that is spent in each layer."""
        return np.diff(np.minimum(self._edges, times[:, None]), axis=1) / times[:, None]

    def rms(self, layers: np.ndarray) -> np.ndarray:
        return np.sqrt(self._shares(self.times) @ np.exp(2 * layers))

    def solve(self, peaks: Peaks, trend: np.ndarray | None) -> np.ndarray:
        """The smoothest layers that fit the peaks; with a `trend`, the smoothest departure from it."""
        steps = np.diff(np.eye(_KNOTS), axis=0)
        if trend is None:
            start, rough = np.full(_KNOTS, np.log(np.median(peaks.velocities))), steps / _A
        else:
            start, rough = trend, np.vstack([steps / _B, np.eye(_KNOTS) / _C])
        shares, layers, trust = self._shares(peaks.times), start.copy(), np.ones(len(peaks.times))
        for iteration in range(25):
            parts = shares * np.exp(2 * layers)
            squares = parts.sum(axis=1)
            misfit = (np.log(peaks.velocities) - np.log(squares) / 2) / peaks.errors
            if iteration >= 5:
                trust = 1 / np.sqrt(1 + (misfit / 2) ** 2)  # a stray peak loses its pull
            system = np.vstack([parts * (trust / squares / peaks.errors)[:, None], rough])
            wanted = np.concatenate([trust * misfit, rough @ (start - layers)])
            layers += np.linalg.solve(system.T @ system, system.T @ wanted).clip(-0.3, 0.3)
        return layers


_A, _B, _C = 0.06, 0.025, 0.25


def pick_velocity(traces: Traces, canvas: Canvas, units: str = "m") -> VelocityModel:
    """Pick RMS velocities automatically on traces without NMO, in memory.

    `canvas` gives the midpoint bins, and is one bin wide for a 2D line. `units` is "m" or "ft".
    """
    live = traces.live()
    some = live[:: 1 + len(live) // 4000]
    scan = Scan(live.axis, Band.of(some.samples, live.axis.interval), offsets_of(live.headers).max(), units)
    location = Supergathers.spread_over(some.headers, len(live), canvas).location_of(live.headers)
    spectra = [scan.spectrum(live[location == each]) for each in np.unique(location[location >= 0])]
    return pick(spectra, scan).model(canvas)
