"""Band-limited interpolation between the samples of a trace.

The weights are a Kaiser-windowed sinc of 16 taps, tabulated at 512 fractions of a sample. Up to 0.8 of
the Nyquist frequency the error stays below 0.5%, so repeated moveout or statics do not dull a wavelet.
A trace counts as zero beyond its ends.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import ArrayLike

from hpcseis.methods.kernels.jit import inline, kernel

TAPS = 16
_LEAD = TAPS // 2 - 1  # taps before the sample at or below the position
_FRACTION_BITS = 9
_FRACTIONS = 1 << _FRACTION_BITS


def _sinc_table() -> np.ndarray:
    """[fraction * TAPS + tap]. Each set sums to 1, and the first is an exact copy."""
    distance = np.arange(TAPS) - _LEAD - np.arange(_FRACTIONS)[:, None] / _FRACTIONS
    weights = np.sinc(distance) * np.i0(5.0 * np.sqrt(1 - (2 * distance / TAPS) ** 2))
    weights[0] = distance[0] == 0
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32).ravel()


_SINC = _sinc_table()


@intrinsic
def _dot(typing: Any, first: Any, first_start: Any, second: Any, second_start: Any) -> Any:
    """TAPS products as one generic vector, which the compiler does not make of so short a loop."""
    if not all(array.dtype == types.float32 and array.layout == "C" for array in (first, second)):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        single = ir.FloatType()
        vector = ir.VectorType(single, TAPS)

        def load(slot: int) -> Any:
            data = context.make_array(signature.args[slot])(context, builder, values[slot]).data
            return builder.load(
                builder.bitcast(builder.gep(data, [values[slot + 1]]), vector.as_pointer()), align=4
            )

        total = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(single, [single, vector]), f"llvm.vector.reduce.fadd.v{TAPS}f32"
        )
        return builder.call(total, [single(-0.0), builder.fmul(load(0), load(2))], fastmath=("reassoc",))

    return types.float32(first, types.int64, second, types.int64), generate


@intrinsic
def _read_group(typing: Any, padded: Any, firsts: Any, weights: Any, start: Any, table: Any, out: Any) -> Any:
    """`_dot` for TAPS outputs from `start` on, which share their shuffles by being added pairwise."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = ir.VectorType(ir.FloatType(), TAPS)

        def address(slot: int, index: Any) -> Any:
            data = context.make_array(signature.args[slot])(context, builder, values[slot]).data
            return builder.gep(data, [index])

        def load(slot: int, index: Any) -> Any:
            return builder.load(builder.bitcast(address(slot, index), vector.as_pointer()), align=4)

        def every_other(one: Any, two: Any, first: int) -> Any:
            lanes = ir.Constant(ir.VectorType(ir.IntType(32), TAPS), list(range(first, 2 * TAPS, 2)))
            return builder.shuffle_vector(one, two, lanes)

        sums = []
        for lane in range(TAPS):
            k = builder.add(values[3], values[3].type(lane))
            sums.append(
                builder.fmul(load(0, builder.load(address(1, k))), load(4, builder.load(address(2, k))))
            )
        while len(sums) > 1:
            pairs = zip(sums[::2], sums[1::2], strict=True)
            sums = [builder.fadd(every_other(*pair, 0), every_other(*pair, 1)) for pair in pairs]
        builder.store(sums[0], builder.bitcast(address(5, values[3]), vector.as_pointer()), align=4)

    return types.void(padded, firsts, weights, types.int64, table, out), generate


@inline
def _fixed_point(position: float) -> int:
    """The position in fractions of a sample. Anything far outside a trace, or NaN, lands far before it."""
    return int(np.rint(position * np.float32(_FRACTIONS))) if abs(position) < 1e9 else -(1 << 40)


@inline
def _read(trace: np.ndarray, fixed: int) -> np.float32:
    first = (fixed >> _FRACTION_BITS) - _LEAD
    weights = (fixed & (_FRACTIONS - 1)) * TAPS
    if 0 <= first <= len(trace) - TAPS:
        return _dot(trace, first, _SINC, weights)
    total = np.float32(0)
    for tap in range(max(0, -first), min(TAPS, len(trace) - first)):
        total += trace[first + tap] * _SINC[weights + tap]
    return total


@inline
def value_at(trace: np.ndarray, position: float) -> np.float32:
    """For kernels: a contiguous float32 trace at a position counted in samples."""
    return _read(trace, _fixed_point(position))


@kernel
def _resample(samples: np.ndarray, positions: np.ndarray, out: np.ndarray) -> None:
    count, wanted_count = samples.shape[1], out.shape[1]
    # Zeros on both sides, and positions clipped to them, spare every test for the ends.
    padded = np.zeros(count + 4 * TAPS, np.float32)
    middle = padded[2 * TAPS :]
    lowest, highest = np.float32(-TAPS), np.float32(count + TAPS)
    firsts, weights = np.empty(wanted_count, np.int32), np.empty(wanted_count, np.int32)
    grouped = wanted_count - wanted_count % TAPS
    for row in range(len(out)):
        trace, result = samples[row], out[row]
        for k in range(count):
            middle[k] = trace[k]
        if row < len(positions):
            wanted = positions[row]
            for k in range(wanted_count):
                inside = min(wanted[k], highest) if wanted[k] > lowest else lowest
                fixed = np.int32(np.rint(inside * np.float32(_FRACTIONS)))
                firsts[k] = (fixed >> _FRACTION_BITS) + (2 * TAPS - _LEAD)
                weights[k] = (fixed & (_FRACTIONS - 1)) * TAPS
        for k in range(0, grouped, TAPS):
            _read_group(padded, firsts, weights, k, _SINC, result)
        for k in range(grouped, wanted_count):
            result[k] = _dot(padded, firsts[k], _SINC, weights[k])


@kernel
def _shift(samples: np.ndarray, shifts: np.ndarray, out: np.ndarray) -> None:
    count = samples.shape[1]
    for row in range(len(out)):
        trace, result, start = samples[row], out[row], _fixed_point(-shifts[row])
        first = (start >> _FRACTION_BITS) - _LEAD
        weights = np.uint64((start & (_FRACTIONS - 1)) * TAPS)
        # Away from the ends this is a plain convolution, which runs along whole vectors.
        low = min(max(0, -first), count)
        high = max(min(count, count - TAPS - first + 1), low)
        for k in range(low):
            result[k] = _read(trace, start + k * _FRACTIONS)
        for k in range(high, count):
            result[k] = _read(trace, start + k * _FRACTIONS)
        inner, source = result[low:high], trace[max(0, first + low) :]
        for k in range(len(inner)):
            total = np.float32(0)
            for tap in range(TAPS):
                total += source[k + tap] * _SINC[weights + np.uint64(tap)]
            inner[k] = total


def _rows(values: ArrayLike) -> np.ndarray:
    # Writeable, because a read-only array would have every kernel compiled a second time.
    return np.require(np.atleast_2d(values), np.float32, ["C", "W"])


def resample(samples: ArrayLike, positions: ArrayLike) -> np.ndarray:
    """Read `samples` [trace, sample] at `positions` [trace, n], counted in samples; one row may serve all."""
    traces, wanted = _rows(samples), _rows(positions)
    if len(wanted) not in (1, len(traces)):
        raise ValueError(f"{len(wanted)} rows of positions for {len(traces)} traces")
    out = np.empty((len(traces), wanted.shape[1]), np.float32)
    _resample(traces, wanted, out)
    return out


def shift(samples: ArrayLike, shifts: ArrayLike) -> np.ndarray:
    """Delay each trace of `samples` [trace, sample] by `shifts` [trace] samples; negative is earlier."""
    traces = _rows(samples)
    out = np.empty_like(traces)
    _shift(traces, np.array(np.broadcast_to(shifts, len(traces)), np.float64), out)
    return out
