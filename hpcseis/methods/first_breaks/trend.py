"""What a few shots tell of the whole survey: the period of the first arrivals, and their time by offset.

The contrast of the traces is averaged in classes of offset. There the first arrival is the earliest ridge,
even where single traces hide it in noise, and a path that never slows down with offset follows it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from hpcseis.methods.first_breaks.offsets import OffsetClasses
from hpcseis.methods.first_breaks.windows import FASTEST, ArrivalWindows, Scale, earliest
from hpcseis.methods.kernels.jit import kernel
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.traces import Traces

_SLOWER = 1.25  # how far the mean slowness of a first arrival may grow with offset
_MOST_SAMPLES = 1500  # of a window: a hundred periods


@dataclass(frozen=True)
class Trend:
    """The time of the first arrival as a broken line over offset."""

    offsets: np.ndarray
    times: np.ndarray
    reach: float = np.inf  # the offset at which it fades, if a later wave is heard beyond

    @cached_property
    def _extended(self) -> tuple[np.ndarray, np.ndarray]:
        """With a point far beyond either end: in line with the first two, and with the far half."""
        x, t, far = self.offsets, self.times, 100 * self.offsets[-1]
        if len(x) < 2:
            return x, t
        middle = (len(x) - 1) // 2
        first, last = max((t[1] - t[0]) / (x[1] - x[0]), 0), max((t[-1] - t[middle]) / (x[-1] - x[middle]), 0)
        return np.r_[x[0] - far, x, x[-1] + far], np.r_[t[0] - first * far, t, t[-1] + last * far]

    def at(self, offsets: np.ndarray) -> np.ndarray:
        return np.interp(offsets, *self._extended)


def searched(axis: TimeAxis, scale: Scale) -> tuple[float, int]:
    """The first time and the number of samples of the windows in which the trend is looked for."""
    start = max(axis.start, -4 * scale.period)
    return start, int(np.clip((axis.end - start) / scale.step + 1, 2, _MOST_SAMPLES))


def contrast_by_class(gather: Traces, scale: Scale, classes: OffsetClasses) -> np.ndarray:
    """[class, sample]: the sum of the contrasts, and in the last column the number of traces."""
    start, count = searched(gather.axis, scale)
    blind = np.minimum(start + scale.period, abs(gather.headers["offset"]) / FASTEST[scale.units])
    contrast = ArrivalWindows.cut(gather, scale, np.full(len(gather), start), count).contrast(blind)
    member = classes.index(abs(gather.headers["offset"])) == np.arange(len(classes))[:, None]
    return np.column_stack([member.astype(np.float32) @ contrast, member.sum(axis=1)])


def follow_ridge(sums: np.ndarray, axis: TimeAxis, scale: Scale, classes: OffsetClasses) -> Trend:
    """The trend through the total of `contrast_by_class`."""
    start, count = searched(axis, scale)
    seen = sums[:, -1] > 0
    traces, offsets = sums[seen, -1], classes.centres[seen]
    mean = ndimage.uniform_filter1d(sums[seen, :-1] / traces[:, None], scale.count(0.25), axis=1)
    # Averaging lowers what noise reaches, and so an earlier ridge counts although it is weak.
    chance = 0.10 + 0.3 / np.sqrt(traces)
    scores = earliest(1.5 * (mean - chance[:, None]) + 0.25, scale) - 0.25
    times = start + scale.step * np.arange(count)
    scores[:, times < -scale.period] = -1
    path = _rising_path(scores * np.minimum(traces / 4, 1)[:, None], offsets, times, scale.period)
    strength, reach = scores[np.arange(len(path)), path].clip(0.003) ** 2 * np.minimum(traces, 8), np.inf
    strength /= strength.max()
    # Under a fast lid the first arrival fades, and the path leaps to a slower wave, which is no first break.
    sure = (strength > 0.2) & (times[path] > np.maximum(0.7 * scale.period, offsets / FASTEST[scale.units]))
    slowness = np.where(sure, times[path] / offsets.clip(1e-9), np.inf)
    slowness = np.minimum.accumulate(ndimage.maximum_filter1d(slowness, 3, mode="constant", cval=np.inf))
    if (leapt := times[path] > _SLOWER * slowness * offsets.clip(1e-9) + 1.5 * scale.period).any():
        heard = np.flatnonzero(sure & (times[path] < 1.1 * slowness * offsets) & (np.cumsum(leapt) == 0))
        kept = slice(heard[-1] + 1)
        offsets, path, strength, reach = offsets[kept], path[kept], strength[kept], offsets[heard[-1]]
    return Trend(offsets, smooth_curve(offsets, times[path], strength, scale.period), reach)


def smooth_curve(offsets: np.ndarray, times: np.ndarray, weights: np.ndarray, period: float) -> np.ndarray:
    """The times without outliers, and straight where they have no weight. They bend freely near the shot."""
    if len(offsets) < 4:
        return times
    slopes = np.diff(np.eye(len(offsets)), axis=0) / np.diff(offsets)[:, None]
    bends = np.diff(slopes, axis=0) * 0.1 * offsets[1:-1, None]
    fitted, trust = times, np.ones(len(times))
    for _ in range(4):
        used = weights * trust + 1e-9
        fitted = np.linalg.solve(np.diag(used) + bends.T @ bends, used * times)
        trust = 1 / (1 + ((times - fitted) / (0.5 * period)) ** 2)
    return fitted


@kernel
def _rising_path(scores: np.ndarray, offsets: np.ndarray, times: np.ndarray, period: float) -> np.ndarray:
    """The best path on which time grows with offset, though at most in proportion, give or take a little."""
    rows, count = scores.shape
    step = times[1] - times[0]
    totals, came = scores.astype(np.float64), np.zeros((rows, count), np.int64)
    slack = int(period / step) + 1
    for row in range(1, rows):
        growth = offsets[row] / max(offsets[row - 1], 1e-3 * offsets[row])
        for at in range(count):
            # The earliest time of the row before from which this one is reached without slowing down.
            proportional = (times[at] + 0.5 * period) / growth - 0.5 * period
            free = min(at, int((proportional - times[0]) / step))
            best = -1e30
            for before in range(max(0, free - slack), min(count, at + slack + 1)):
                value = totals[row - 1, before] - 1.5 * max(free - before, before - at, 0) / slack
                if value > best:
                    best, came[row, at] = value, before
            totals[row, at] += best
    path = np.zeros(rows, np.int64)
    path[-1] = totals[-1].argmax()
    for row in range(rows - 1, 0, -1):
        path[row - 1] = came[row, path[row]]
    return path


def arrival_spectrum(gather: Traces, times: np.ndarray, weights: np.ndarray, scale: Scale) -> np.ndarray:
    """The weighted sum of the power spectra, each of unit area, of the period that follows the picks."""
    axis, length = gather.axis, max(8, round(scale.period / scale.interval))
    at = np.rint((times - axis.start) / axis.interval).astype(int)[:, None] + np.arange(
        -length // 2, 3 * length // 2
    )
    windows = np.take_along_axis(gather.samples, at.clip(0, axis.samples - 1), axis=1).astype(float)
    taper = np.hanning(windows.shape[1])
    windows = np.nan_to_num(windows, posinf=0, neginf=0)
    windows -= (windows @ taper / taper.sum())[:, None]
    power = abs(fft.rfft(windows * taper, 8 * length)) ** 2
    return weights @ (power / (power.sum(axis=1, keepdims=True) + 1e-300))


def period_of(spectrum: np.ndarray, axis: TimeAxis) -> float:
    """The period at the middle of the strongest part of a power spectrum that ends at Nyquist."""
    hertz = np.linspace(0, 0.5 / axis.interval, len(spectrum))
    weights = (spectrum / (spectrum.max() + 1e-300)) ** 2 + 1e-30
    period = 1 / max(np.average(hertz, weights=weights), 1e-30)
    return float(max(min(period, (axis.end - axis.start) / 8), 5 * axis.interval))
