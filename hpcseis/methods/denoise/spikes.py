"""Spikes: a few wild samples, too abrupt for any wave that the recorder lets through."""

import numpy as np

from hpcseis.methods.denoise.spread import ShotLines, widened
from hpcseis.methods.kernels.jit import kernel
from hpcseis.rounding import ceil_div

_BLOCK = 16  # samples
_LONGEST = 8  # samples in one spike
_ABOVE_NEIGHBOURS, _ABOVE_ITSELF = 3.0, 10.0
_BEND = np.diff(np.eye(5 * _BLOCK), 2, axis=0)  # gives the curvature around a block
_MOST = 200  # spikes in a trace. With more it is noise, not a trace with spikes.


def mend_spikes(samples: np.ndarray, spread: ShotLines) -> np.ndarray:
    """Replace the spikes of traces [trace, sample] in place, and return which traces had any.

    A spike's curvature, |x[t-1] - 2 x[t] + x[t+1]|, is ten times what is usual around it on its own trace,
    and three times the greatest that is usual on its neighbours at about that time. A sharp first break is
    therefore none. Its samples are replaced by the smoothest curve through those on either side.
    """
    peaks = np.empty((len(samples), ceil_div(samples.shape[1], _BLOCK)), np.float32)
    _greatest_curvature(samples, peaks)
    # A geophone of high gain is as much more abrupt everywhere.
    level = np.sort(peaks, axis=1)[:, peaks.shape[1] // 2]
    gain = np.clip(level / (np.sort(level[spread.neighbours], axis=1)[:, 4] + np.float32(1e-30)), 1, 10)
    usual = spread.usual(widened(peaks)) * gain[:, None]
    suspect = peaks > _ABOVE_NEIGHBOURS * usual
    rows, blocks = np.nonzero(suspect & (suspect.sum(axis=1, keepdims=True) <= _MOST))
    calm = peaks[rows[:, None], (blocks[:, None] + [-2, -1, 1, 2]).clip(0, peaks.shape[1] - 1)].min(axis=1)
    likely = (peaks[rows, blocks] > 3 * calm) & _doubles_back(samples, rows, blocks)
    mended = np.zeros(len(samples), bool)
    for row, block in zip(rows[likely], blocks[likely], strict=True):
        for _ in range(3):  # a block may hold several
            if not _mend_one(samples[row], block, usual[row, block]):
                break
            mended[row] = True
    return mended


@kernel
def _greatest_curvature(samples: np.ndarray, peaks: np.ndarray) -> None:
    """Fill peaks [trace, block]."""
    curvature = np.zeros(peaks.shape[1] * _BLOCK, np.float32)
    bits = curvature.view(np.int32)  # are in the order of the values, and their maximum vectorises
    for row in range(len(samples)):
        trace, out = samples[row], peaks[row].view(np.int32)
        for n in range(len(trace) - 2):
            curvature[n + 1] = abs(trace[n] + trace[n + 2] - trace[n + 1] - trace[n + 1])
        for block in range(len(out)):
            peak = bits[block * _BLOCK]
            for n in range(_BLOCK):
                peak = max(peak, bits[block * _BLOCK + n])
            out[block] = peak


def _doubles_back(samples: np.ndarray, rows: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """Whether the sharpest bend in each of these blocks is undone at once, unlike the onset of a wave."""
    places = (blocks[:, None] * _BLOCK + np.arange(-2, _BLOCK + 2)).clip(0, samples.shape[1] - 1)
    bends = np.diff(samples[rows[:, None], places].astype(float), 2)
    before, peak, after = np.take_along_axis(
        bends, abs(bends[:, 1:-1]).argmax(axis=1)[:, None] + np.arange(3), 1
    ).T
    return np.minimum(before * peak, after * peak) < -0.3 * peak**2


def _mend_one(trace: np.ndarray, block: int, usual: float) -> bool:
    """Mend the most abrupt place in a block of a trace, if it is a spike."""
    start = max(0, min((block - 2) * _BLOCK, len(trace) - 5 * _BLOCK))
    part = trace[start : start + 5 * _BLOCK]
    bend, first = _BEND[: len(part) - 2, : len(part)], block * _BLOCK - start
    curvature = np.zeros(len(part))
    curvature[1:-1] = abs(bend @ part)
    peak = first + int(curvature[first : first + _BLOCK].argmax())
    if curvature[peak] <= _ABOVE_NEIGHBOURS * usual:
        return False
    # The louder side counts, since an arrival may be abrupt and then goes on.
    sides = curvature[max(0, peak - 2 * _BLOCK) : peak + 1], curvature[peak : peak + 2 * _BLOCK]
    own = max(np.sort(side)[len(side) // 2] for side in sides if len(side) > min(_BLOCK, len(part) // 2))
    if curvature[peak] <= _ABOVE_ITSELF * own:
        return False
    wild = np.flatnonzero(curvature > max(min(1.5 * usual, curvature[peak] / 3), 4 * own))
    runs = np.split(wild, np.flatnonzero(np.diff(wild) > _LONGEST - 1) + 1)
    low, high = next((run[0], run[-1]) for run in runs if run[0] <= peak <= run[-1])
    # Curvature reaches one sample beyond a spike on each side, except at the ends of the trace.
    low, high = (
        0 if low == 1 else min(low + 1, peak),
        high + 1 if high == len(part) - 2 else max(high - 1, peak),
    )
    if high - low >= _LONGEST:
        return False
    gap, smooth = slice(low, high + 1), part.astype(float)
    smooth[gap] = 0
    if low > 0 and high < len(part) - 1:
        smooth[gap] = np.linalg.solve(bend[:, gap].T @ bend[:, gap], -(bend @ smooth) @ bend[:, gap])
    else:
        smooth[gap] = smooth[high + 1] if low == 0 else smooth[low - 1]
    # The corner at which a wave sets in cannot be smoothed away.
    if abs(bend[max(0, low - 3) : high + 2] @ smooth).max() > max(curvature[peak] / 5, 2.5 * own):
        return False
    part[gap] = smooth[gap]
    return True
