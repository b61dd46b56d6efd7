"""The wavelet of the first arrival at each offset: a stack of many traces, on which the onset is clear.

A trace is timed by its best match with that wavelet, which noise disturbs far less than it does an onset.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcseis.methods.first_breaks.spread import weighted_median
from hpcseis.methods.first_breaks.windows import ArrivalWindows, Scale
from hpcseis.methods.kernels.jit import kernel

_BEFORE, _AFTER = 2.0, 4.5  # periods of a stack on either side of the picks
CENTRE = 0.5  # periods before the centre of a zero-phase wavelet, which stand in for its onset
_SYMMETRIC = 0.92  # a wavelet that correlates so well with its mirror image has zero phase
_SHRILL = 1.5  # times the usual pitch
_FIRST_LOBE = 0.12  # of the arrival's peak: a weaker swing before it is a precursor


def stack_shape(scale: Scale) -> tuple[int, int]:
    """The sample of a stack at which the picks lie, and its length."""
    return scale.count(_BEFORE), scale.count(_BEFORE) + scale.count(_AFTER)


def aligned(windows: ArrivalWindows, times: np.ndarray) -> np.ndarray:
    """The windows about their picks, scaled so that the period after the pick has an rms of 1."""
    before, count = stack_shape(windows.scale)
    samples = windows.about(times, before, count)
    arrival, early = samples[:, before : before + windows.scale.count(1.0)], samples[:, :before]
    power = np.einsum("ij,ij->i", arrival, arrival) / arrival.shape[1]
    # A trace with loud noise before its pick must not bury the onset of the stack.
    power += 4 * np.einsum("ij,ij->i", early, early) / before
    return samples / np.sqrt(power + 1e-20)[:, None]


def first_swing(stack: np.ndarray, scale: Scale) -> tuple[float, int]:
    """The samples of the onset and of the crest of the first clear swing of a stack."""
    pick = scale.count(_BEFORE)
    first, last = pick - scale.count(1.0), pick + scale.count(1.0)
    noise, size = np.sqrt(np.mean(stack[:first] ** 2)), abs(stack[first:last])
    crest = first + int(np.argmax(size >= min(max(_FIRST_LOBE * size.max(), 4 * noise), 0.6 * size.max())))
    swing = stack * np.sign(stack[crest])
    while crest < last and swing[crest + 1] > swing[crest]:
        crest += 1
    return (_onset(swing.astype(np.float32), crest, 0.0) if size.any() else pick), crest


@kernel
def _onset(swing: np.ndarray, crest: int, base: float) -> float:
    """Where the line through a quarter and three quarters of a rising flank has an eighth of its height.

    An eighth is what the smoothing of the windows leaves at the very start of a sharp arrival.
    """
    at, upper, lower = crest, 0.0, 0.0
    for share in (0.75, 0.25):
        level = base + share * (swing[crest] - base)
        while at > 0 and swing[at] > level:
            at -= 1
        upper, lower = lower, at + min(max((level - swing[at]) / (swing[at + 1] - swing[at] + 1e-30), 0), 1)
    return lower - (upper - lower) / 4


@kernel
def _own_onsets(
    samples: np.ndarray, signs: np.ndarray, pick: int, rises: np.ndarray, out: np.ndarray
) -> None:
    swing = np.empty(samples.shape[1], np.float32)
    for row in range(len(samples)):
        for at in range(len(swing)):
            swing[at] = signs[row] * samples[row, at]
        crest = min(pick + round(rises[row]), len(swing) - 2)
        while crest > pick - 2 and swing[crest - 1] > swing[crest]:
            crest -= 1
        while crest < len(swing) - 2 and swing[crest + 1] > swing[crest]:
            crest += 1
        quiet = max(2, min(pick - 1, crest - 2 * round(rises[row])))
        base, noise = swing[quiet // 2 : quiet].mean(), swing[:quiet].std()
        if swing[crest] > base:
            out[0, row] = _onset(swing, crest, base) - pick
            out[1, row] = (swing[crest] - base) / (noise + 1e-6)


def _centre(stack: np.ndarray, scale: Scale) -> tuple[float, float]:
    """The sample of the main swing of a stack, and how symmetric the stack is about it, up to 1.

    The picks may lie on a side lobe, well before it. The mirror image reaches back past them, so that an
    arrival which begins suddenly and rings on is not symmetric.
    """
    pick = scale.count(_BEFORE)
    first, size = pick - scale.count(0.7), abs(stack)
    searched = size[first : pick + scale.count(2.5)]
    top = first + int(np.argmax(searched >= 0.9 * searched.max()))
    top += int(size[top : top + scale.count(0.25) + 1].argmax())
    left, middle, right = size[top - 1 : top + 2]
    centre = top + float(np.clip((right - left) / (2 * (2 * middle - left - right) + 1e-30), -0.5, 0.5))
    reach = min(max(top - pick, 0) + scale.count(0.7), len(stack) - 2 - top)
    part = np.interp(centre + np.arange(-reach, reach + 1), np.arange(len(stack)), stack)
    return centre, float(part @ part[::-1] / (part @ part + 1e-30))


@dataclass(frozen=True)
class Wavelets:
    """For each class of offset, the stack from a period before its onset to nearly a period after."""

    shapes: np.ndarray  # float32 [class, sample], of unit length under the taper
    taper: np.ndarray
    late: np.ndarray  # seconds by which each onset followed the picks that were stacked
    signs: np.ndarray  # of each first swing
    rises: np.ndarray  # samples from its onset to its crest
    zero_phase: bool  # then each onset is taken to lie `CENTRE` periods before the centre
    scale: Scale

    @classmethod
    def of(cls, sums: np.ndarray, weights: np.ndarray, scale: Scale, zero_phase: bool | None) -> "Wavelets":
        """From weighted sums [class, sample] of `aligned` windows. A thin class borrows from the next.

        If `zero_phase` is None, the symmetry of the stacks decides it.
        """
        distance = abs(np.subtract.outer(np.arange(len(sums)), np.arange(len(sums))))
        borrowed = (6 / (weights + 6))[:, None] ** distance
        stacks = borrowed @ sums / (borrowed @ weights + 1e-30)[:, None]
        crests, symmetry = np.array([_centre(stack, scale) for stack in stacks]).T
        if zero_phase is None:
            zero_phase = weighted_median(symmetry, weights) >= _SYMMETRIC
        if zero_phase:
            onsets = crests - CENTRE * scale.period / scale.step
        else:
            onsets, crests = np.array([first_swing(stack, scale) for stack in stacks]).T
        signs = np.where(stacks[np.arange(len(stacks)), crests.round().astype(int)] < 0, -1.0, 1.0)
        lags = np.arange(-scale.count(1.0), scale.count(1.1))
        periods = lags * scale.step / scale.period
        taper = np.interp(periods, [-1.1, -0.5, 0.6, 1.15], [0, 1, 1, 0])
        at = np.arange(stacks.shape[1])
        shapes = np.array([np.interp(o + lags, at, stack) for o, stack in zip(onsets, stacks, strict=True)])
        shapes /= np.sqrt(shapes**2 @ taper + 1e-30)[:, None]
        late = (onsets - scale.count(_BEFORE)) * scale.step
        shapes, taper = (shapes * taper).astype(np.float32), taper.astype(np.float32)
        return cls(shapes, taper, late, signs, crests - onsets, zero_phase, scale)

    @cached_property
    def shrill(self) -> np.ndarray:
        """Whether the wavelet of each class begins at a much higher pitch than is usual."""
        start = self.shapes[:, self.scale.count(0.9) : self.scale.count(1.6)]
        pitch = np.linalg.norm(np.diff(start), axis=1) / (np.linalg.norm(start, axis=1) + 1e-30)
        return pitch > _SHRILL * np.median(pitch)

    def own_onsets(
        self, windows: ArrivalWindows, classes: np.ndarray, times: np.ndarray, signs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Seconds from each match to the trace's own onset, and its first swing's height over the noise."""
        before, out = self.scale.count(1.0), np.zeros((2, len(times)))
        if not self.zero_phase:
            samples = windows.about(times, before, 2 * before)
            _own_onsets(samples, signs * self.signs[classes], before, self.rises[classes], out)
        return out[0] * self.scale.step, out[1]

    def match(
        self, windows: ArrivalWindows, classes: np.ndarray, guesses: np.ndarray, width: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The best match of each trace near either of its two `guesses` [2, trace] of the onset.

        Returns times, correlations and scores, each [(upright, reversed), trace]. A score is the
        correlation less a toll for the distance from the nearer guess, in units of `width` seconds.
        """
        step, lead = self.scale.step, self.scale.count(1.0)
        out = np.zeros((3, 2, len(classes)))
        places = (guesses - windows.origins) / step - lead
        _match(
            windows.samples,
            self.shapes,
            self.taper,
            classes,
            places,
            width / step,
            self.scale.count(0.8),
            out,
        )
        return windows.origins + (out[0] + lead) * step, out[1], out[2]


@kernel
def _match(
    windows: np.ndarray,
    shapes: np.ndarray,
    taper: np.ndarray,
    classes: np.ndarray,
    places: np.ndarray,
    width: float,
    reach: int,
    out: np.ndarray,
) -> None:
    length, count = len(taper), windows.shape[1]
    cross, energy = np.zeros(count, np.float32), np.zeros(count, np.float32)
    for row in range(len(windows)):
        one, other = places[0, row], places[1, row]
        low = max(0, int(min(one, other)) - reach)
        size = min(count - length + 1, int(max(one, other)) + reach + 2) - low
        out[0, :, row], out[2, :, row] = one, -1.0
        if size < 3:
            continue
        cross[:size], energy[:size] = 0, 1e-20
        for tap in range(length):
            part, shape, weight = windows[row, low + tap :], shapes[classes[row], tap], taper[tap]
            for at in range(size):
                cross[at] += shape * part[at]
                energy[at] += weight * part[at] * part[at]
        for at in range(size):
            cross[at] /= np.sqrt(energy[at])
        for at in range(1, size - 1):
            left, middle, right = abs(cross[at - 1]), abs(cross[at]), abs(cross[at + 1])
            if middle > left and middle >= right:
                side, sign = (0, 1.0) if cross[at] > 0 else (1, -1.0)
                left, right = sign * cross[at - 1], sign * cross[at + 1]
                shift = (right - left) / (2 * (2 * middle - left - right))
                place, height = low + at + shift, min(middle + (right - left) * shift / 4, 1.0)
                away = (min(abs(place - one), abs(place - other)) / width) ** 2
                score = height - 0.5 * away / (1 + away)
                if score > out[2, side, row]:
                    out[0, side, row], out[1, side, row], out[2, side, row] = place, height, score
