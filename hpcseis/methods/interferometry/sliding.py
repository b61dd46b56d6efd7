"""Correlation and filtering in short overlapping windows, each with its own place in the ray grid.

Window b is a triangle that peaks at sample `b * HOP`, so the windows add up to one. A window is shared
linearly between the two azimuths and the two raypath parameters around it. Correlating in this way sums
along the paths of the radial-trace transform without ever interpolating between traces.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from hpcseis.methods.jit import inline, kernel

HOP = 16
LANES = 2 * HOP
# The last columns of a row of correlations: what the windows held, for judging the evidence.
TRACE_ENERGY, PILOT_ENERGY, LIVE_SAMPLES = -3, -2, -1

_TRIANGLE = (1 - abs(np.arange(LANES) - HOP) / HOP).astype(np.float32)


def window_count(samples: int) -> int:
    return (samples + HOP - 1) // HOP + 1


def row_width(half: int) -> int:
    """The length of a row of correlations at lags -half to half."""
    return -(-(2 * half + 4) // LANES) * LANES


@intrinsic
def _slide(typing: Any, out: Any, weights: Any, pairs: Any, signal: Any, start: Any) -> Any:
    """out[j] = sum over k < 2 * pairs of weights[k] * signal[start + k + j], for j < LANES.

    The sums stay in vector registers, which the compiler will not arrange for a loop over an array.
    """
    if not all(array.dtype == types.float32 and array.layout == "C" for array in (out, weights, signal)):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = ir.VectorType(ir.FloatType(), LANES)
        first_lane = ir.VectorType(ir.IntType(32), LANES)(None)
        index = ir.IntType(64)

        def address(slot: int, at: Any) -> Any:
            return builder.gep(
                context.make_array(signature.args[slot])(context, builder, values[slot]).data, [at]
            )

        sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in range(2)]
        with cgutils.for_range(builder, values[2]) as loop:
            for parity, total in enumerate(sums):
                k = builder.add(builder.mul(loop.index, index(2)), index(parity))
                weight = builder.insert_element(vector(None), builder.load(address(1, k)), ir.IntType(32)(0))
                run = builder.bitcast(address(3, builder.add(values[4], k)), vector.as_pointer())
                product = builder.fmul(
                    builder.shuffle_vector(weight, weight, first_lane),
                    builder.load(run, align=4),
                    flags=["contract"],
                )
                builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        result = builder.fadd(*(builder.load(total) for total in sums))
        builder.store(result, builder.bitcast(address(0, index(0)), vector.as_pointer()), align=4)
        return context.get_dummy_value()

    return types.void(out, weights, types.int64, signal, types.int64), generate


@inline
def _pad(padded: np.ndarray, lead: int, trace: np.ndarray) -> None:
    inner = padded[lead:]
    for k in range(len(trace)):
        inner[k] = trace[k]


@inline
def _corner(azimuth: float, ray: float, corner: int, azimuths: int, rays: int) -> tuple[int, np.float32]:
    """Row and weight of one of the four grid points around a place."""
    turn, step = int(azimuth), min(int(ray), rays - 2)
    across = azimuth - turn if corner & 1 else 1 - (azimuth - turn)
    along = ray - step if corner & 2 else 1 - (ray - step)
    turn += corner & 1
    return (turn if turn < azimuths else turn - azimuths) * rays + step + (corner >> 1), np.float32(
        across * along
    )


@kernel
def _correlate(
    samples: np.ndarray,
    pilots: np.ndarray,
    weights: np.ndarray,
    azimuth: np.ndarray,
    ray: np.ndarray,
    half: int,
    out: np.ndarray,
) -> None:
    azimuths, rays, width = out.shape
    rows = out.reshape(azimuths * rays, width)
    size = (weights.shape[1] + 1) * HOP + width
    trace, pilot = np.zeros(size, np.float32), np.zeros(size + LANES, np.float32)
    tapered, lags = np.empty(LANES, np.float32), np.empty(width, np.float32)
    for row in range(len(samples)):
        _pad(trace, HOP, samples[row])
        _pad(pilot, HOP + half, pilots[row])
        for window in range(weights.shape[1]):
            weight = weights[row, window]
            if weight <= 0:
                continue
            start = np.uint64(window * HOP)
            trace_energy = pilot_energy = np.float32(0)
            for k in range(LANES):
                value, other = trace[start + np.uint64(k)], pilot[start + np.uint64(half) + np.uint64(k)]
                tapered[k] = value * _TRIANGLE[k]
                trace_energy += value * value * _TRIANGLE[k]
                pilot_energy += other * other * _TRIANGLE[k]
            if trace_energy == 0 or pilot_energy == 0:
                continue
            for first in range(0, width, LANES):
                _slide(lags[first:], tapered, HOP, pilot, window * HOP + first)
            lags[width - 3], lags[width - 2], lags[width - 1] = trace_energy, pilot_energy, HOP
            for corner in range(4):
                place, share = _corner(azimuth[row], ray[row, window], corner, azimuths, rays)
                share *= weight
                for first in range(0, width if share > 0 else 0, LANES):
                    for k in range(LANES):
                        at = np.uint64(first) + np.uint64(k)
                        rows[np.uint64(place), at] += share * lags[at]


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
    """
    out = np.zeros((*shape, row_width(half)), np.float32)
    _correlate(
        *(np.require(each, np.float32, "CW") for each in (samples, pilots, weights, azimuth, ray)), half, out
    )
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
    azimuths, rays, width = operators.shape
    rows = operators.reshape(azimuths * rays, width)
    size = (ray.shape[1] + 1) * HOP
    trace, total = np.zeros(size + width + LANES, np.float32), np.zeros(size, np.float32)
    taps, part = np.empty(width, np.float32), np.empty(LANES, np.float32)
    for row in range(len(samples)):
        _pad(trace, HOP + half, samples[row])
        for window in range(ray.shape[1]):
            a, share_a = _corner(azimuth[row], ray[row, window], 0, azimuths, rays)
            b, share_b = _corner(azimuth[row], ray[row, window], 1, azimuths, rays)
            c, share_c = _corner(azimuth[row], ray[row, window], 2, azimuths, rays)
            d, share_d = _corner(azimuth[row], ray[row, window], 3, azimuths, rays)
            for first in range(0, width, LANES):
                for k in range(LANES):
                    at = np.uint64(first) + np.uint64(k)
                    near = share_a * rows[np.uint64(a), at] + share_b * rows[np.uint64(b), at]
                    taps[at] = near + share_c * rows[np.uint64(c), at] + share_d * rows[np.uint64(d), at]
            _slide(part, taps, half + 1, trace, window * HOP)
            start = np.uint64(window * HOP)
            for k in range(HOP):
                total[start + np.uint64(k)] += part[k] * _TRIANGLE[k]
                total[start + np.uint64(HOP + k)] = part[HOP + k] * _TRIANGLE[HOP + k]
        source, result, change = samples[row], out[row], total[HOP:]
        for k in range(len(result)):
            result[k] = source[k] + change[k] if source[k] != 0 else 0


def apply_operators(
    samples: np.ndarray, operators: np.ndarray, azimuth: np.ndarray, ray: np.ndarray
) -> np.ndarray:
    """Convolve traces with the operators [azimuth, ray, tap] around each window's place in the grid.

    The middle tap is time zero. Under a unit spike a trace comes back bit for bit, and mutes stay zero.
    """
    count = operators.shape[-1]
    change = np.zeros((*operators.shape[:2], row_width(count // 2 - 1)), np.float32)
    change[..., :count] = operators[..., ::-1]
    change[..., count // 2] -= 1
    samples, azimuth, ray = (np.require(each, np.float32, "CW") for each in (samples, azimuth, ray))
    out = np.empty_like(samples)
    _filter(samples, change, azimuth, ray, count // 2, out)
    return out


@kernel
def _balance(samples: np.ndarray, memory: float, out: np.ndarray) -> None:
    count = samples.shape[1]
    blocks = (count + HOP - 1) // HOP
    trace = np.zeros(blocks * HOP, np.float32)
    energy, filled = np.empty(blocks), np.empty(blocks)
    before, before_filled = np.zeros(blocks + 1), np.zeros(blocks + 1)
    gain = np.empty(blocks + 1, np.float32)
    for row in range(len(samples)):
        _pad(trace, 0, samples[row])
        floor = 1e-70
        for block in range(blocks):
            total = 0.0
            for k in range(HOP):
                total += np.float64(trace[np.uint64(block * HOP) + np.uint64(k)]) ** 2
            energy[block], filled[block] = total, HOP if total > 0 else 0
            floor += 0.01 * total / count
            before[block + 1] = memory * before[block] + total
            before_filled[block + 1] = memory * before_filled[block] + filled[block]
        after, after_filled = 0.0, 1e-9
        for edge in range(blocks, -1, -1):
            if edge < blocks:
                after, after_filled = memory * after + energy[edge], memory * after_filled + filled[edge]
            gain[edge] = 1 / np.sqrt(
                (before[edge] + after) / (before_filled[edge] + after_filled + 1e-9) + floor
            )
        for block in range(blocks):
            level, slope = gain[block], (gain[block + 1] - gain[block]) / np.float32(HOP)
            for k in range(HOP):
                trace[np.uint64(block * HOP) + np.uint64(k)] *= level + slope * np.float32(k)
        _pad(out[row], 0, trace[:count])


def balance(samples: np.ndarray, length: float) -> np.ndarray:
    """Unit rms over about `length` samples each way, so that loud traces and times get no extra vote."""
    samples = np.require(samples, np.float32, "CW")
    out = np.empty_like(samples)
    _balance(samples, float(np.exp(-HOP / length)), out)
    return out
