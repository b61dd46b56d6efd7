"""A vector of 16 single-precision lanes for Numba kernels.

Lanes take `+ - * /`, `abs`, `min`, `max` and `math.sqrt`, with each other and with plain numbers. They are
generic LLVM vectors, which become one AVX-512, two AVX2 or four NEON registers. Only `permute` names a
processor's own instruction, and it has a generic form too. It works on a part, the PART lanes that this
processor permutes cheaply. Parts take the same operators.

Nothing here checks bounds. Arrays are C-contiguous, and an index counts elements from the array's start.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils, codegen
from numba.extending import intrinsic, is_jitted, lower_builtin, models, register_model, type_callable

from hpcseis.rounding import ceil_div

_FEATURES = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES

LANES = 16
PART = LANES if "+avx512f" in _FEATURES.split(",") else LANES // 2

F = TypeVar("F", bound=Callable[..., Any])

_INT = ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self, count: int) -> None:
        super().__init__(f"Lanes{count}")
        self.floats, self.ints = ir.VectorType(ir.FloatType(), count), ir.VectorType(_INT, count)
        self.count = count


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.floats)


_lanes, _part = _LanesType(LANES), _LanesType(PART)
_FLOATS, _INTS = _lanes.floats, _lanes.ints


def whole_vectors(count: int) -> int:
    """The least multiple of LANES that holds `count` values."""
    return ceil_div(count, LANES) * LANES


def aligned_empty(*shape: int) -> np.ndarray:
    """A float32 array that starts on a cache line, so that no whole vector of it straddles two."""
    size = math.prod(shape)
    spare = np.empty(size + LANES, np.float32)
    first = -spare.ctypes.data % (4 * LANES) // 4
    return spare[first : first + size].reshape(shape)


def aligned_zeros(*shape: int) -> np.ndarray:
    array = aligned_empty(*shape)
    array.fill(0)
    return array


def uncounted(compiled: F) -> F:
    """Compile a `kernel`, and what it inlines, without Numba's reference counts. It can allocate nothing.

    Each array in a tuple otherwise costs two atomic operations for every call, inlined or not.
    """
    if is_jitted(compiled):
        cast(Any, compiled).targetoptions["_nrt"] = False
    return compiled


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _all(kind: Any, value: float) -> Any:
    return ir.Constant(kind, [value] * kind.count)


def _shuffle(builder: Any, first: Any, second: Any, order: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT, len(order)), list(order)))


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any, lanes: Any = _lanes) -> Any:
    if kind == lanes:
        return value
    number = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(ir.Constant(_FLOATS, ir.Undefined), number, _INT(0))
    return _shuffle(builder, first, first, [0] * lanes.count)


def _define(function: Callable[..., Any], operands: int, emit: Callable[..., Any]) -> None:
    """Give a Python operator its meaning for lanes."""

    def result(*kinds: Any) -> Any:
        vectors = {kind for kind in kinds if not isinstance(kind, types.Number)}
        return vectors.pop() if vectors in ({_lanes}, {_part}) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_as_lanes(context, builder, *pair, signature.return_type) for pair in pairs))

    if operands == 1:
        type_callable(function)(lambda context: lambda a: result(a))
        lower_builtin(function, _LanesType)(lower)
    else:
        type_callable(function)(lambda context: lambda a, b: result(a, b))
        for kinds in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
            lower_builtin(function, *kinds)(lower)


for _function in (operator.add, operator.iadd):
    _define(_function, 2, lambda builder, a, b: builder.fadd(a, b))
_define(operator.sub, 2, lambda builder, a, b: builder.fsub(a, b))
_define(operator.mul, 2, lambda builder, a, b: builder.fmul(a, b))
_define(operator.truediv, 2, lambda builder, a, b: builder.fdiv(a, b))
# Where a lane is NaN these give their second operand, so clamping makes any value a safe index.
_define(min, 2, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
_define(max, 2, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
_define(abs, 1, lambda builder, a: _call(builder, f"llvm.fabs.v{a.type.count}f32", a.type, a))
_define(math.sqrt, 1, lambda builder, a: _call(builder, f"llvm.sqrt.v{a.type.count}f32", a.type, a))


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [index])


def _is_singles(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float32


def _loading(lanes: Any, array: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, *values)
        return builder.load(builder.bitcast(address, lanes.floats.as_pointer()), align=4)

    return (lanes(array, types.intp), emit) if _is_singles(array) else None


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """The 16 values from `index` on."""
    return _loading(_lanes, array)


@intrinsic
def load_part(typing: Any, array: Any, index: Any) -> Any:
    """The PART values from `index` on."""
    return _loading(_part, array)


@intrinsic
def element(typing: Any, array: Any, index: Any) -> Any:
    """The one value at `index`. Constant strides in the index take no registers, as an array's own do."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values))

    return (array.dtype(array, types.intp), emit) if array.layout == "C" else None


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to bring the value at `index` into the second cache. It may lie outside the array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = builder.bitcast(_address(context, builder, array, *values), cgutils.voidptr_t)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, _INT(0), _INT(2), _INT(1))

    return types.void(array, types.intp), emit


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write lanes from `index` on, to a float32 array or, cut to whole numbers, to an int32 one."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = values[2] if _is_singles(array) else builder.fptosi(values[2], value.ints)
        address = _address(context, builder, array, *values[:2])
        builder.store(vector, builder.bitcast(address, vector.type.as_pointer()), align=4)

    fits = value in (_lanes, _part) and array.layout == "C" and array.dtype in (types.float32, types.int32)
    return (types.void(array, types.intp, value), emit) if fits else None


@intrinsic
def gather(typing: Any, array: Any, index: Any, position: Any) -> Any:
    """`array[index + int(position)]` in each lane, loaded one by one."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, *values[:2])
        cells, result = builder.fptosi(values[2], _INTS), ir.Constant(_FLOATS, ir.Undefined)
        for lane in map(_INT, range(LANES)):
            value = builder.load(builder.gep(address, [builder.extract_element(cells, lane)]))
            result = builder.insert_element(result, value, lane)
        return result

    return (_lanes(array, types.intp, _lanes), emit) if _is_singles(array) else None


def _iota(lanes: Any) -> Any:
    return lanes(), lambda *_: ir.Constant(lanes.floats, [float(lane) for lane in range(lanes.count)])


@intrinsic
def iota(typing: Any) -> Any:
    """0, 1, ... 15"""
    return _iota(_lanes)


@intrinsic
def iota_part(typing: Any) -> Any:
    """0, 1, ... PART - 1"""
    return _iota(_part)


@intrinsic
def trunc(typing: Any, value: Any) -> Any:
    """The whole part of values below 2^31."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.sitofp(builder.fptosi(values[0], value.ints), value.floats)

    return (value(value), emit) if value in (_lanes, _part) else None


@intrinsic
def log2(typing: Any, value: Any) -> Any:
    """The base-2 logarithm of positive values, within 0.008, and exact at powers of two."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.sub(builder.bitcast(values[0], _INTS), _all(_INTS, 127 << 23))
        fraction = builder.sitofp(builder.and_(bits, _all(_INTS, (1 << 23) - 1)), _FLOATS)
        # Read as an integer, the bits are a logarithm that is linear within each octave. A parabola bends it.
        bend = builder.fsub(
            _all(_FLOATS, 0.346 * 2.0**-23), builder.fmul(fraction, _all(_FLOATS, 0.346 * 2.0**-46))
        )
        linear = builder.fmul(builder.sitofp(bits, _FLOATS), _all(_FLOATS, 2.0**-23))
        return builder.fadd(linear, builder.fmul(fraction, bend))

    return _lanes(_lanes), emit


@intrinsic
def below(typing: Any, first: Any, second: Any) -> Any:
    """An integer whose bit k is set where lane k of `first` is less than that of `second`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b = (_as_lanes(context, builder, *pair) for pair in zip(values, signature.args, strict=True))
        bits = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(LANES))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(first, second), emit


@intrinsic
def lowest_bit(typing: Any, bits: Any) -> Any:
    """The first lane that is set in a result of `below`."""
    return types.int64(types.int64), lambda _, builder, __, values: builder.cttz(values[0], cgutils.true_bit)


@intrinsic
def permute(typing: Any, window: Any, position: Any) -> Any:
    """Lane `int(position) % PART` of the part `window`, for each lane of the part `position`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        triple, _, features = context.codegen().magic_tuple()
        cells = builder.fptosi(values[1], _part.ints)
        return emit_permute(builder, values[0], cells, triple, features.split(","))

    return _part(_part, _part), emit


def emit_permute(builder: Any, window: Any, cells: Any, triple: str, features: list[str]) -> Any:
    """The instructions of `permute` for one kind of processor, whose part is as wide as `window`."""
    count = window.type.count
    if "+avx512f" in features:
        return _call(builder, "llvm.x86.avx512.permvar.sf.512", window.type, window, cells)
    if "+avx2" in features:
        return _call(builder, "llvm.x86.avx2.permps", window.type, window, cells)
    cells = builder.and_(cells, _all(cells.type, count - 1))
    if triple.startswith(("aarch64-", "arm64-")):  # a table look-up over two registers, byte by byte

        def registers(vector: Any) -> list[Any]:
            octets = builder.bitcast(vector, ir.VectorType(ir.IntType(8), 32))
            return [_shuffle(builder, octets, octets, range(first, first + 16)) for first in (0, 16)]

        places = builder.add(builder.mul(cells, _all(cells.type, 0x04040404)), _all(cells.type, 0x03020100))
        low, high = (
            _call(builder, "llvm.aarch64.neon.tbl2.v16i8", half.type, *registers(window), half)
            for half in registers(places)
        )
        return builder.bitcast(_shuffle(builder, low, high, range(32)), window.type)
    result = window
    for lane in map(_INT, range(count)):
        value = builder.extract_element(window, builder.extract_element(cells, lane))
        result = builder.insert_element(result, value, lane)
    return result
