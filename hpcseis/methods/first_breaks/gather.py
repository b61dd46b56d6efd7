"""The picking of one source gather: first roughly, then again near the model."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from hpcseis.methods.first_breaks.model import ShotFit, TimeModel
from hpcseis.methods.first_breaks.spread import best_path, running_median
from hpcseis.methods.first_breaks.trend import Trend
from hpcseis.methods.first_breaks.wavelets import Wavelets
from hpcseis.methods.first_breaks.windows import ArrivalWindows, Scale, earliest
from hpcseis.survey.traces import Traces
from hpcseis.survey.velocity import SOUND

KEPT_BEFORE, KEPT = 4.5, 9.5  # periods of each trace that are kept for the later rounds
_CLEAR, _OWN = 4.0, 12.0  # heights over the noise at which a first swing is seen, and times its own trace
_NEIGHBOURS = 4  # on either side along the spread


@dataclass(frozen=True)
class GatherPicks:
    """Of the live traces of a gather, along the spread. Every trace has a time; a poor one has no weight."""

    times: np.ndarray
    weights: np.ndarray  # 0 to 1
    signs: np.ndarray  # of the first swing


def rough_picks(gather: Traces, trend: Trend, scale: Scale) -> tuple[GatherPicks, ArrivalWindows]:
    """The path of earliest contrast along the spread, and the part of each trace around it.

    It may lie far from the trend, as it does for a shot with a wrong trigger or position.
    """
    headers = gather.headers
    expected = trend.at(abs(headers["offset"]).astype(float))
    half = scale.count(np.clip(0.3 * trend.times[-1] / scale.period, 6, 14)) + scale.count(KEPT_BEFORE - 1.5)
    windows = ArrivalWindows.cut(gather, scale, expected - half * scale.step, 2 * half)
    start = np.maximum(windows.origins, gather.axis.start)
    contrast = windows.contrast(np.minimum(start + 1.5 * scale.period, expected - scale.period))
    contrast[abs(headers["offset"]) > 1.05 * trend.reach] = 0
    scores, cycle = earliest(contrast, scale), scale.period / scale.step
    away = np.arange(2 * half, dtype=np.float32)
    mean = contrast.mean(axis=0, keepdims=True)
    mean = earliest(1.5 * (mean - 0.1 - 0.3 / np.sqrt(len(gather))) + 0.25, scale)[0]
    centre = (mean - 0.01 * abs(away - half) / cycle).argmax()
    scores -= np.minimum(0.05 * abs(away - centre) / cycle, 0.25).astype(np.float32)
    gaps = abs(np.diff(headers["gx"] + 1j * headers["gy"], prepend=0))
    usual = np.median(gaps[1:]) if len(gaps) > 1 else 1.0
    path = best_path(scores, 0.35 / cycle / np.maximum(gaps / (usual + 1e-9), 1))
    rows = np.arange(len(gather))
    times = windows.origins + scale.step * path
    weights = ((contrast[rows, path] - 0.3) / 0.3).clip(0, 1).astype(float)
    swing = np.minimum(path[:, None] + np.arange(scale.count(0.4)), 2 * half - 1)
    signs = np.where(np.take_along_axis(windows.samples, swing, axis=1).sum(axis=1) < 0, -1.0, 1.0)
    middle = np.rint(running_median(path.astype(float), 2, 1))
    origins = windows.origins + scale.step * (middle - scale.count(KEPT_BEFORE))
    kept = ArrivalWindows(windows.about(origins, 0, scale.count(KEPT)), origins, scale)
    return GatherPicks(times, weights, signs), kept


@dataclass(frozen=True)
class Repicked:
    """A gather as picked again."""

    picks: GatherPicks
    fit: ShotFit
    expected: np.ndarray  # the model, bent to the picks of the neighbours
    upright: np.ndarray  # how much better each trace matches with the shot's polarity than against it
    airborne: np.ndarray  # the pick lies on the air wave


@dataclass(frozen=True, eq=False)
class Picker:
    """What one round of picking knows of the whole survey."""

    model: TimeModel
    wavelets: Wavelets
    polarity: np.ndarray  # of each receiver, 1 or -1; the last is for traces without a station

    def pick(self, headers: np.ndarray, windows: ArrivalWindows, before: GatherPicks) -> Repicked:
        period, rows = windows.scale.period, np.arange(len(headers))
        times = before.times + self.wavelets.late[self.model.classes.index(abs(headers["offset"]))]
        fit = self.model.fit(headers, times, before.weights)
        classes = self.model.classes.index(fit.offsets)
        local = fit.times + bend_of(times - fit.times, before.weights)
        found, likeness, scores = self.wavelets.match(
            windows, classes, np.array([fit.times, local]), 0.5 * period
        )
        wired = self.polarity[headers["receiver"]]
        upright = (scores[0] - scores[1]).clip(-0.5, 0.5) * before.weights
        shot = -1.0 if upright @ wired < 0 else 1.0
        side = (scores[1] - scores[0] > 0.25 * shot * wired).astype(int)
        times, likeness = found[side, rows], likeness[side, rows]

        near = np.rint((times - windows.origins) / windows.scale.step).astype(int)[:, None]
        near = near + np.arange(-1, windows.scale.count(0.3) + 1)
        contrast = windows.contrast(windows.scale.blind(fit.offsets))
        contrast = np.take_along_axis(contrast, near.clip(0, windows.samples.shape[1] - 1), axis=1)
        clear = ((likeness - 0.45) / 0.4).clip(0, 1) * ((contrast.max(axis=1) - 0.15) / 0.35).clip(0, 1)
        # The wavelet changes from place to place. Clear traces show what that does to the match.
        own, height = self.wavelets.own_onsets(windows, classes, times, 1.0 - 2 * side)
        own = np.where(abs(own) < 0.3 * period, own, np.nan)
        shared = bend_of(own, (height > _CLEAR) * clear)
        times += shared + np.nan_to_num(own - shared) * height**2 / (height**2 + _OWN**2)
        left = times - fit.times
        bend = bend_of(left, clear)
        # Noise matches now and then, but not on neighbouring traces at one time.
        agrees = 1 / (1 + ((left - bend) / np.maximum(0.25 * period, 2 * self.model.scatter[classes])) ** 4)
        support = ndimage.uniform_filter1d(clear * agrees, 2 * _NEIGHBOURS + 1, mode="reflect")
        plausible = 1 / (1 + (left / np.maximum(0.35 * period, 4 * self.model.scatter[classes])) ** 4)
        quality = clear * agrees * plausible * (support / 0.4).clip(0, 1)
        # The air wave comes first over slow soil. It is known by its speed and its high pitch.
        in_air = fit.offsets / SOUND[windows.scale.units]
        airborne = self.wavelets.shrill[classes] & (abs(times - in_air) < 0.06 * in_air + 0.1 * period)
        expected = fit.times + bend_of(left, quality)
        return Repicked(GatherPicks(times, quality, 1.0 - 2 * side), fit, expected, shot * upright, airborne)


def bend_of(residuals: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The residual that the clear picks around each trace share; 0 where there are too few."""
    return running_median(np.where(weights > 0.3, residuals, np.nan), _NEIGHBOURS, 3)
