"""Smooth, physical RMS velocity functions, picked on velocity spectra.

Dynamic programming finds the path of greatest support whose slopes an interval velocity can give. The
peaks along it are the picks, each as certain as it is high and narrow. They are fitted by

    V(t)^2 = (1 / t) * integral from 0 to t of Vint^2        (C. H. Dix, Geophysics 20, 1955)

with a smooth, positive Vint, so every function is physical. That is done first on the mean of all
spectra, and then on each one near that trend. Where a location has no clear peaks, the trend stands.
"""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial import KDTree

from hpcseis.errors import InputError
from hpcseis.methods.traveltime import p_times
from hpcseis.methods.velocity.semblance import STEP, Scan, Spectrum
from hpcseis.methods.velocity.stated import with_picks
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.lateral import LateralField, Places
from hpcseis.survey.velocity import Profile, VelocityModel

_SLOPES = (-0.25, 3.0)  # d ln V / d ln t: interval velocities from 0.7 to 2.6 times the RMS velocity
_CORRIDOR = 0.2  # of ln V, to each side of the trend
_CHANCE = 2.5  # the support that noise reaches on one spectrum
_EVENTS = 6
_KNOTS = 40
# What is expected of a function, as standard deviations:
_ROUGHNESS = 0.08  # of ln Vint from one layer to the next
_LEAST_FREEDOM = 0.007  # of ln V from the trend, where neighbours show no lateral change
_BEND = 0.15  # of all peaks of one gather by statics, in widths of a peak
_GROWTH = 0.3  # of ln Vint over the record, as compaction gives it; assumed where no peak says otherwise


@dataclass(frozen=True)
class Peaks:
    times: np.ndarray
    velocities: np.ndarray
    errors: np.ndarray  # of ln V
    widths: np.ndarray  # half the width of each peak, in ln V


@dataclass(frozen=True)
class PickedVelocity:
    """One function for each supergather that had enough traces and offsets."""

    spectra: list[Spectrum]
    times: np.ndarray
    values: np.ndarray  # [location, time]
    peaks: list[Peaks]
    trend: np.ndarray
    trend_peaks: Peaks
    mean: np.ndarray  # of the spectra
    chance: float  # the support that noise reaches in that mean
    scan: Scan

    @property
    def points(self) -> np.ndarray:
        return np.array([spectrum.point for spectrum in self.spectra])

    @property
    def p_times(self) -> np.ndarray:
        """`times` as the two-way P times against which a model is given. Only converted waves differ."""
        return self.times if self.scan.stated is None else p_times(self.scan.stated, self.times)


def model_of(
    points: np.ndarray,
    times: np.ndarray,
    values: np.ndarray,
    geometry: Geometry,
    stated: VelocityModel | None,
) -> VelocityModel:
    """The model of functions [location, time] at map points [location, 2], with the rest as `stated`."""
    if len(values) == 1:
        return with_picks(stated, Profile(tuple(times.tolist()), tuple(values[0].tolist())))
    direction = geometry.canvas().axes[0] if geometry.dimensions == 2 else None
    return with_picks(stated, LateralField(Places(points, direction), times, values))


def pick(spectra: Sequence[Spectrum], scan: Scan) -> PickedVelocity:
    """Pick the spectra of one survey."""
    if spectra:
        traces, far = np.percentile([(each.traces, each.far) for each in spectra], 60, axis=0)
        spectra = [each for each in spectra if each.traces >= 0.3 * traces and each.far >= 0.55 * far]
    # Moveout, and so the power to tell velocities apart, grows with the square of the offset.
    weights = np.array([each.far**2 for each in spectra])
    mean = np.zeros((len(scan.times), len(scan.velocities)))
    for weight, each in zip(weights, spectra, strict=True):
        mean += weight / (weights.sum() + 1e-30) * each.support.astype(float)
    chance = _CHANCE * max(len(spectra), 1) ** -0.35
    # Ground roll leaves a long, low ridge, which must not add up to more than a few true peaks.
    found = _peaks(mean, _best_path(np.maximum(mean - chance, 0) ** 2 + 0.05 * mean, scan), scan, chance)
    if not len(found.times) or mean.max() < 1.6 * chance:
        fix = "filter out noise first (bandpass, fan_filter), or give the velocities in [velocity]"
        raise InputError("no reflection lines up at any trial velocity", fix)
    dix = _Dix(scan.times[-1] + scan.period)
    trend = dix.fit(found)
    away = np.log(scan.velocities / dix.rms(trend, scan.times)[:, None])
    corridor = np.exp(-0.5 * (away / _CORRIDOR) ** 4)
    paths = (_best_path(each.support * corridor - 2 * away**2, scan) for each in spectra)
    peaks = [_peaks(each.support, path, scan, _CHANCE) for each, path in zip(spectra, paths, strict=True)]
    # Lateral change blurs the mean spectrum. The peaks of all locations, less that change, are sharp.
    points, freedom = np.array([each.point for each in spectra]), _LEAST_FREEDOM
    for _ in range(3 if len(spectra) > 1 else 0):
        loose = [dix.rms(dix.fit(each, trend, _CORRIDOR / 2), found.times) for each in peaks]
        freedom = max(_LEAST_FREEDOM, _shared_change(points, np.log(loose)))
        trend = dix.fit(_pool([found] + [dix.on_trend(each, trend, freedom) for each in peaks]))
    values = np.array([dix.rms(dix.fit(each, trend, freedom), dix.times) for each in peaks])
    return PickedVelocity(
        list(spectra), dix.times, values, peaks, dix.rms(trend, dix.times), found, mean, chance, scan
    )


def _shared_change(points: np.ndarray, logs: np.ndarray) -> float:
    """The rms lateral change in `logs` [location, time] that neighbours share, as picking errors do not."""
    departures = logs - logs.mean(axis=0)
    nearest = KDTree(points).query(points, [2])[1][:, 0]
    return float(np.sqrt(max(0.0, (departures * departures[nearest]).mean())))


def _pool(sets: list[Peaks]) -> Peaks:
    times, velocities, errors, widths = np.hstack([astuple(each) for each in sets])
    # Neighbours share stations, and so some of their errors.
    return Peaks(times, velocities, errors * len(sets) ** 0.25, widths)


def _best_path(support: np.ndarray, scan: Scan) -> np.ndarray:
    """The index of the velocity at each time."""
    count, columns = len(scan.velocities), np.arange(len(scan.velocities))
    # Moves that are allowed add up over time, since late in the record each is less than one step.
    rise = np.log(scan.times) / STEP
    least, most = (np.diff(np.floor(slope * rise)).astype(int) for slope in _SLOPES)
    cost = 0.01 * np.maximum(support.max(axis=1), 0).mean()
    total, origins = support[0].astype(float), np.zeros(support.shape, np.intp)
    for row in range(1, len(support)):
        moves = np.arange(least[row - 1], most[row - 1] + 1)[:, None]
        before = columns - moves
        offers = np.where((before >= 0) & (before < count), total[before.clip(0, count - 1)], -np.inf)
        offers -= cost * abs(moves)
        best = offers.argmax(axis=0)
        origins[row], total = before[best, columns], offers[best, columns] + support[row]
    path = np.full(len(support), total.argmax())
    for row in range(len(support) - 1, 0, -1):
        path[row - 1] = origins[row, path[row]]
    return path


def _peaks(support: np.ndarray, path: np.ndarray, scan: Scan, chance: float) -> Peaks:
    """The peaks along a path that stand above chance, and that the offsets resolve in velocity."""
    picks, support = [], support.astype(float)
    along = support[np.arange(len(path)), path]
    for row in 1 + np.flatnonzero(
        (along[1:-1] > np.maximum(along[:-2], chance)) & (along[1:-1] >= along[2:])
    ):
        curve, top = support[row], path[row]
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
        picks.append(
            (time, velocity, np.hypot(0.002, width * (0.07 + chance / (along[row] - 0.8 * chance))), width)
        )
    times, velocities, errors, widths = np.reshape(picks, (-1, 4)).T
    # Crowded peaks are mostly legs and echoes of fewer events, so they are not independent.
    return Peaks(times, velocities, errors * np.sqrt(max(1, len(picks) / _EVENTS)), widths)


class _Dix:
    """RMS functions from the logarithm of the interval velocity in layers that thicken with time."""

    def __init__(self, end: float) -> None:
        self._edges = end * np.linspace(0, 1, _KNOTS + 1) ** 1.5
        self.times = self._edges[1:]

    def _shares(self, times: np.ndarray) -> np.ndarray:
        """[time, layer]: the share of each time that is spent in each layer."""
        return np.diff(np.minimum(self._edges, times[:, None]), axis=1) / times[:, None]

    def rms(self, layers: np.ndarray, times: np.ndarray) -> np.ndarray:
        return np.sqrt(self._shares(times) @ np.exp(2 * layers))

    def on_trend(self, peaks: Peaks, trend: np.ndarray, freedom: float) -> Peaks:
        """The peaks of one location without its smooth departure from the trend."""
        ratio = self.rms(trend, peaks.times) / self.rms(self.fit(peaks, trend, freedom), peaks.times)
        return replace(peaks, velocities=peaks.velocities * ratio)

    def fit(self, peaks: Peaks, trend: np.ndarray | None = None, freedom: float = 0.0) -> np.ndarray:
        """The smoothest layers that fit the peaks; with a `trend`, the smoothest departure from it.

        `freedom` is the departure to be expected, in ln V.

        Statics that bend a gather move all its peaks by one share of their width. That share is solved
        for as well, so that it does not pass for velocity.
        """
        steps = np.diff(np.eye(_KNOTS), axis=0)
        if trend is None:
            start = np.log(np.median(peaks.velocities)) + _GROWTH * self.times / self.times[-1]
            rough = steps / _ROUGHNESS
        else:
            start = trend
            rough = np.vstack([steps / (0.2 * freedom), np.eye(_KNOTS) / (freedom * np.sqrt(_KNOTS))])
        rough, start = block_diag(rough, 1 / (_BEND / 3 if trend is None else _BEND)), np.append(start, 0.0)
        shares, unknowns, trust = self._shares(peaks.times), start.copy(), np.ones(len(peaks.times))
        for iteration in range(15):
            parts = shares * np.exp(2 * unknowns[:-1])
            squares = parts.sum(axis=1)
            misfit = np.log(peaks.velocities / np.sqrt(squares)) - unknowns[-1] * peaks.widths
            if iteration >= 4:
                trust = 1 / np.sqrt(1 + (misfit / peaks.errors / 3) ** 2)  # a stray peak loses its pull
            slopes = np.column_stack([parts / squares[:, None], peaks.widths])
            # Rock changes in steps as well as smoothly, so a large step costs less than its square.
            easing = (1 + (rough @ (unknowns - start)) ** 2) ** -0.25
            prior = rough * easing[:, None] if trend is None else rough
            system = np.vstack([slopes * (trust / peaks.errors)[:, None], prior])
            wanted = np.concatenate([trust * misfit / peaks.errors, prior @ (start - unknowns)])
            unknowns += np.linalg.solve(system.T @ system, system.T @ wanted).clip(-0.3, 0.3)
        return unknowns[:-1]
