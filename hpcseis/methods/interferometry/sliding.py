"""Correlation and filtering in short overlapping windows, each with its own place in the ray grid.

Window b is a triangle that peaks at sample `b * HOP`, so the windows add up to one. A window is shared
linearly between the two azimuths and the two raypath parameters around it. Correlating in this way sums
along the paths of the radial-trace transform without ever interpolating between traces.
"""

from typing import Any

import numpy as np

from hpcseis.methods.kernels.jit import inline, kernel
from hpcseis.methods.kernels.lanes import LANES, element, iota, load, store, whole_vectors
from hpcseis.rounding import ceil_div

HOP = LANES  # a window is two vectors long
# The last columns of a row of correlations: what the windows held, for judging the evidence.
PILOT_ENERGY, TRACE_ENERGY, LIVE_SAMPLES = -3, -2, -1


def window_count(samples: int) -> int:
    return ceil_div(samples, HOP) + 1


def row_width(half: int) -> int:
    """The length of a row of correlations at lags -half to half."""
    return whole_vectors(2 * half + 1) + 3


@inline
def _copy(target: np.ndarray, to: int, source: np.ndarray, start: int, count: int) -> None:
    """Positions count from the start of each array, whatever its shape."""
    for k in range(0, count - LANES + 1, LANES):
        store(target, to + k, load(source, start + k))
    for k in range(count - count % LANES, count):
        target.flat[to + k] = element(source, start + k)


@inline
def _corners(azimuth: float, ray: float, shape: tuple[int, ...]) -> tuple[Any, ...]:
    """Where the rows of the four grid points around a place start, and their weights."""
    turn, step = int(azimuth), min(int(ray), shape[1] - 2)
    near = (turn * shape[1] + step) * shape[2]
    far = ((turn + 1 if turn + 1 < shape[0] else 0) * shape[1] + step) * shape[2]
    across, along, one = np.float32(azimuth - turn), np.float32(ray - step), np.float32(1)
    weights = (one - across) * (one - along), (one - across) * along, across * (one - along), across * along
    return (near, near + shape[2], far, far + shape[2]), weights


@kernel
def _correlate(
    pilots: np.ndarray,
    samples: np.ndarray,
    weights: np.ndarray,
    azimuth: np.ndarray,
    ray: np.ndarray,
    half: int,
    out: np.ndarray,
) -> None:
    count, lags, sums = pilots.shape[1], out.shape[2] - 3, out.ravel()
    size = (weights.shape[1] + 2) * HOP + lags
    pilot, trace = np.zeros(size, np.float32), np.zeros(size, np.float32)
    tapered, squares = np.empty(2 * HOP, np.float32), np.empty(2 * HOP, np.float32)
    carried = np.zeros(lags, np.float32)  # the rising half of the next window
    rising = iota() / HOP
    for row in range(len(pilots)):
        _copy(pilot, HOP, pilots, row * count, count)
        _copy(trace, HOP + half, samples, row * count, count)
        for lag in range(0, lags, LANES):
            store(carried, lag, rising * 0)
        for window in range(weights.shape[1]):
            weight, start = weights[row, window], window * HOP
            if weight <= 0 and weights[row, min(window + 1, weights.shape[1] - 1)] <= 0:
                continue
            first, second = load(pilot, start), load(pilot, start + HOP)
            store(tapered, 0, second * (1 - rising))
            store(tapered, HOP, second * rising)
            store(squares, 0, first * first * rising + second * second * (1 - rising))
            first, second = load(trace, start + half), load(trace, start + half + HOP)
            store(squares, HOP, first * first * rising + second * second * (1 - rising))
            pilot_energy = trace_energy = np.float32(0)
            for k in range(HOP):
                pilot_energy += element(squares, k)
                trace_energy += element(squares, HOP + k)
            if pilot_energy == 0 or trace_energy == 0:
                weight = np.float32(0)
            rows, shares = _corners(azimuth[row], ray[row, window], out.shape)
            for lag in range(0, lags, LANES):
                # Each load serves this window's falling half and the next one's rising half.
                a = b = c = d = rising * 0
                for k in range(0, HOP, 2):
                    even, odd = load(trace, start + HOP + lag + k), load(trace, start + HOP + lag + k + 1)
                    a += even * element(tapered, k)
                    b += odd * element(tapered, k + 1)
                    c += even * element(tapered, HOP + k)
                    d += odd * element(tapered, HOP + k + 1)
                total = (load(carried, lag) + (a + b)) * weight
                store(carried, lag, c + d)
                for corner in range(4):
                    store(sums, rows[corner] + lag, load(sums, rows[corner] + lag) + total * shares[corner])
            for corner in range(4):
                at, share = np.uint64(rows[corner] + lags), weight * shares[corner]
                sums[at] += share * pilot_energy
                sums[at + np.uint64(1)] += share * trace_energy
                sums[at + np.uint64(2)] += share * np.float32(HOP)


def _for_kernel(values: np.ndarray) -> np.ndarray:
    """One type and layout, so that each kernel is compiled once."""
    return np.require(values, np.float32, ["C", "W"])


def correlate(
    samples: np.ndarray,
    pilots: np.ndarray,
    weights: np.ndarray,
    azimuth: np.ndarray,
    ray: np.ndarray,
    shape: tuple[int, int],
    half: int,
) -> np.ndarray:
    """Sum the correlations of traces with their pilots [trace, sample] on a grid of `shape` (azimuth, ray).

    `azimuth` [trace] and `ray` [trace, window] are places in the grid, and `weights` is [trace, window].
    Returns [azimuth, ray, row_width(half)], whose column `half + k` is large where the traces are k
    samples earlier than their pilots.

    The windows stay on the pilot and the trace slides under them, as it will under the gate and the mute
    once it is shifted. Balanced traces are as loud at one lag as at another. Pilots are not: a sliding pilot
    would favour whichever lag brings its loudest event into the windows, even a cycle away.
    """
    out = np.zeros((*shape, row_width(half)), np.float32)
    samples, pilots, weights, azimuth, ray = map(_for_kernel, (samples, pilots, weights, azimuth, ray))
    _correlate(pilots, samples, weights, azimuth, ray, half, out)
    out[..., : 2 * half + 1] = out[..., 2 * half :: -1]
    return out


@kernel
def _filter(
    samples: np.ndarray,
    operators: np.ndarray,
    azimuth: np.ndarray,
    ray: np.ndarray,
    half: int,
    out: np.ndarray,
) -> None:
    count, width = samples.shape[1], operators.shape[2]
    size = (ray.shape[1] + 1) * HOP
    trace, change = np.zeros(size + width + LANES, np.float32), np.empty(size, np.float32)
    taps = np.zeros(2 * width, np.float32)  # of this window and the one before, by turns
    rising = iota() / HOP
    for row in range(len(samples)):
        _copy(trace, HOP + half, samples, row * count, count)
        for window in range(ray.shape[1]):
            rows, shares = _corners(azimuth[row], ray[row, window], operators.shape)
            new, old = (window & 1) * width, (~window & 1) * width
            for tap in range(0, width, LANES):
                near = load(operators, rows[0] + tap) * shares[0] + load(operators, rows[1] + tap) * shares[1]
                far = load(operators, rows[2] + tap) * shares[2] + load(operators, rows[3] + tap) * shares[3]
                store(taps, new + tap, near + far)
            a = b = c = d = rising * 0
            for tap in range(0, 2 * half + 1, 2):
                even, odd = load(trace, window * HOP + tap), load(trace, window * HOP + tap + 1)
                a += even * element(taps, new + tap)
                b += odd * element(taps, new + tap + 1)
                c += even * element(taps, old + tap)
                d += odd * element(taps, old + tap + 1)
            store(change, window * HOP, (a + b) * rising + (c + d) * (1 - rising))
        for k in range(count):
            value = samples[row, k]
            out[row, k] = value + element(change, HOP + k) if value != 0 else value


def apply_operators(
    samples: np.ndarray, operators: np.ndarray, azimuth: np.ndarray, ray: np.ndarray
) -> np.ndarray:
    """Convolve traces with the operators [azimuth, ray, tap] around each window's place in the grid.

    The middle tap is time zero. Under a unit spike a trace comes back bit for bit, and mutes stay zero.
    """
    count = operators.shape[-1]
    change = np.zeros((*operators.shape[:2], whole_vectors(count)), np.float32)
    change[..., :count] = operators[..., ::-1]
    change[..., count // 2] -= 1
    samples, azimuth, ray = map(_for_kernel, (samples, azimuth, ray))
    out = np.empty_like(samples)
    _filter(samples, change, azimuth, ray, count // 2, out)
    return out


@kernel
def _balance(samples: np.ndarray, memory: float, out: np.ndarray) -> None:
    count = samples.shape[1]
    blocks = (count + HOP - 1) // HOP
    trace = np.zeros(blocks * HOP, np.float32)
    energy, filled = np.zeros(blocks + 1), np.zeros(blocks + 1)  # of each block
    near, near_filled = np.zeros(blocks + 1), np.zeros(blocks + 1)  # around each edge of a block
    gain = np.empty(blocks + 1, np.float32)
    for row in range(len(samples)):
        _copy(trace, 0, samples, row * count, count)
        whole = 0.0
        for block in range(blocks):
            total = 0.0
            for k in range(HOP):
                total += np.float64(element(trace, block * HOP + k)) ** 2
            energy[block], filled[block] = total, HOP if total > 0 else 0
            whole += total
        before = before_filled = after = after_filled = 0.0
        for edge in range(blocks + 1):
            near[edge], near_filled[edge] = before, before_filled
            before, before_filled = memory * before + energy[edge], memory * before_filled + filled[edge]
        for edge in range(blocks, -1, -1):
            after, after_filled = memory * after + energy[edge], memory * after_filled + filled[edge]
            near[edge] += after
            near_filled[edge] += after_filled
        floor = 0.01 * whole / count + 1e-70  # quiet parts are lifted by 20 dB at most
        for edge in range(blocks + 1):
            gain[edge] = 1 / np.sqrt(near[edge] / (near_filled[edge] + 1e-9) + floor)
        for block in range(blocks):
            level = gain[block] + iota() * ((gain[block + 1] - gain[block]) / np.float32(HOP))
            store(trace, block * HOP, load(trace, block * HOP) * level)
        _copy(out, row * count, trace, 0, count)


@kernel
def subtract_share(pilots: np.ndarray, samples: np.ndarray, shares: np.ndarray) -> None:
    """Take `shares` [trace, window] of the samples from the pilots, in place. All are float32."""
    share = np.empty(shares.shape[1] * HOP, np.float32)
    for row in range(len(pilots)):
        for window in range(shares.shape[1] - 1):
            rise = (shares[row, window + 1] - shares[row, window]) / np.float32(HOP)
            store(share, window * HOP, iota() * rise + shares[row, window])
        for k in range(pilots.shape[1]):
            pilots[row, k] -= share[k] * samples[row, k]


def balance(samples: np.ndarray, length: float) -> np.ndarray:
    """Unit rms over about `length` samples each way, so that loud traces and times get no extra vote."""
    samples = _for_kernel(samples)
    out = np.empty_like(samples)
    _balance(samples, float(np.exp(-HOP / length)), out)
    return out
