"""Short windows about the first arrivals, and the jump in energy that marks an onset.

Every length is a share of the arrivals' period, so hammer and vibroseis records are treated alike.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcseis.methods.kernels.jit import kernel
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.traces import Traces

FASTEST = {"m": 7000.0, "ft": 23_000.0}  # P waves in basement, a second
_SAMPLES_A_PERIOD = 14


@dataclass(frozen=True)
class Scale:
    """The period of the first arrivals in seconds, beside the sampling of the records."""

    period: float
    axis: TimeAxis
    units: str

    @property
    def interval(self) -> float:
        return self.axis.interval

    def blind(self, offsets: np.ndarray) -> np.ndarray:
        """Until these times no onset counts: no wave can have come, and too little has been recorded before.

        Later in a record an impossibly early arrival does count, since it shows a wrong trigger.
        """
        fastest = FASTEST[self.units]
        return np.minimum(self.axis.start + 1.5 * self.period, abs(offsets) / fastest - 0.1 * self.period)

    @cached_property
    def stride(self) -> int:
        """Samples of a record for each sample of a window."""
        return max(1, round(self.period / self.interval / _SAMPLES_A_PERIOD))

    @cached_property
    def step(self) -> float:
        """Seconds between the samples of a window."""
        return self.stride * self.interval

    def count(self, periods: float) -> int:
        """That many periods in samples of a window; at least one."""
        return max(1, round(periods * self.period / self.step))


@dataclass(frozen=True)
class ArrivalWindows:
    """One window of each trace, scaled to a peak of 1, and zero where nothing was recorded."""

    samples: np.ndarray  # float32 [trace, sample]
    origins: np.ndarray  # the time of each window's first sample
    scale: Scale

    @classmethod
    def cut(cls, traces: Traces, scale: Scale, starts: np.ndarray, count: int) -> "ArrivalWindows":
        """`count` samples from the times `starts`, without drift and without the hiss of the air wave."""
        axis = traces.axis
        firsts = np.rint((starts - axis.start) / axis.interval).astype(np.int64)
        width = scale.stride
        triangle = (width - abs(np.arange(1 - width, width))).astype(np.float32)
        samples = np.zeros((len(traces), count), np.float32)
        recorded = np.ascontiguousarray(traces.samples, np.float32)
        _cut(recorded, firsts, scale.stride, triangle, scale.period / scale.step, samples)
        return cls(samples, axis.start + firsts * axis.interval, scale)

    def about(self, times: np.ndarray, before: int, count: int) -> np.ndarray:
        """`count` samples of each window, interpolated so that sample `before` lies at `times`."""
        out = np.zeros((len(times), count), np.float32)
        _interpolate(self.samples, (times - self.origins) / self.scale.step - before, out)
        return out

    def contrast(self, blind: np.ndarray | None = None) -> np.ndarray:
        """1 - (energy before / energy after)^(1/4) at each sample: 0 in steady noise, near 1 at an onset.

        It is 0 before the times `blind`. With little before it, any swing would pass for an onset.
        """
        out = np.zeros_like(self.samples)
        _contrast(self.samples, self.scale.count(3.0), self.scale.count(0.7), out)
        if blind is not None:
            counts = (blind - self.origins) / self.scale.step
            head = out[:, : int(counts.max(initial=0)) + 1]
            head *= np.arange(head.shape[1]) >= counts[:, None]
        return out


def earliest(contrast: np.ndarray, scale: Scale) -> np.ndarray:
    """The contrast [row, sample], less that of any clear onset which came a period or more before."""
    out = np.empty(contrast.shape, np.float32)
    _earliest(np.ascontiguousarray(contrast, np.float32), scale.count(1.0), out)
    return out


@kernel
def _cut(
    traces: np.ndarray, firsts: np.ndarray, stride: int, triangle: np.ndarray, period: float, out: np.ndarray
) -> None:
    half, length = len(triangle) // 2, traces.shape[1]
    leak = 0.8 / period  # a causal low-cut at an eighth of the dominant frequency, which moves no onset
    count = out.shape[1]
    padded = np.zeros((count - 1) * stride + len(triangle), np.float32)
    for row in range(len(traces)):
        trace, window, first = traces[row], out[row], firsts[row]
        low = min(count, max(0, (stride - 1 - first) // stride))
        high = min(count, (length - 1 - first) // stride + 1)
        if high - low < 2:
            continue
        start = first + low * stride - half
        size = (high - low - 1) * stride + len(triangle)
        if start >= 0 and start + size <= length:
            part = trace[start : start + size]
        else:
            part = padded
            for at in range(size):
                part[at] = trace[min(max(start + at, 0), length - 1)]
        live = window[low:high]
        for tap in range(len(triangle)):
            weight, taps = triangle[tap], part[tap:]
            if stride == 1:
                for at in range(len(live)):
                    live[at] += weight * taps[at]
            else:
                for at in range(len(live)):
                    live[at] += weight * taps[np.uintp(at * stride)]
        level, peak = float(live[: max(1, int(period / 2))].mean()) if low == 0 else float(live[0]), 0.0
        for at in range(len(live)):
            value = live[at] - level
            level = (1 - leak) * level + leak * live[at]
            live[at] = value
            peak = max(peak, abs(value))
        if 1e-30 < peak < 1e38 and np.isfinite(level):
            gain = np.float32(1 / peak)
            for at in range(len(live)):
                live[at] *= gain
        else:
            live[:] = 0


@kernel
def _interpolate(windows: np.ndarray, starts: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(windows)):
        if not np.isfinite(starts[row]):
            continue
        first = int(np.floor(starts[row]))
        share = np.float32(starts[row] - first)
        low, high = max(0, -first), min(out.shape[1], windows.shape[1] - 1 - first)
        if high > low:
            left, right, part = windows[row, first + low :], windows[row, first + low + 1 :], out[row, low:]
            for at in range(high - low):
                part[at] = left[at] + share * (right[at] - left[at])


@kernel
def _contrast(windows: np.ndarray, long: int, short: int, out: np.ndarray) -> None:
    count = windows.shape[1]
    total = np.zeros(long + count + short + 1)
    after, before = np.zeros(count, np.float32), np.zeros(count, np.float32)
    for row in range(len(windows)):
        window = windows[row]
        low, high = 0, count
        while low < count and window[low] == 0:
            low += 1
        while high > low and window[high - 1] == 0:
            high -= 1
        if high - low <= short:
            continue
        low = max(low - 1, 0)
        size, live, energy = high - low - short + 1, window[low:high], 0.0
        earlier, now, later, sums = total, total[long:], total[long + short :], total[long + 1 :]
        for at in range(len(live)):
            energy += live[at] * live[at]
            sums[at] = energy
        quietest = np.float32(np.inf)
        for at in range(size):
            after[at] = (later[at] - now[at]) / short
            before[at] = now[at] - earlier[at]
            quietest = min(quietest, after[at])
        # At the start of a record nothing comes before. The quietest stretch of the window stands in.
        spare, part = np.float32(0.25 * short), out[row, low:]
        floor = spare * np.float32(3) * quietest
        for at in range(size):
            seen = np.float32(min(at, long))
            missing = np.float32(at < short)
            noise = (before[at] + missing * floor) / (seen + missing * spare) + np.float32(1e-8)
            ratio = noise / (after[at] + np.float32(1e-20))
            part[at] = max(np.float32(1) - np.sqrt(np.sqrt(ratio)), np.float32(0))


@kernel
def _earliest(contrast: np.ndarray, gap: int, out: np.ndarray) -> None:
    chance = np.float32(0.25)  # what noise reaches
    for row in range(len(contrast)):
        values, scores, strongest = contrast[row], out[row], chance
        scores[:gap] = values[:gap]
        later, scores = values[gap:], scores[gap:]
        for at in range(len(later)):
            strongest = max(strongest, values[at])
            scores[at] = later[at] - (strongest - chance)
