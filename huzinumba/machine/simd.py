"""A number type for Numba kernels that holds ``WIDTH`` floats, and computes on all at once.

A kernel reads like scalar code, and LLVM keeps the values in whatever vector registers the machine
has. Left to vectorize short loops itself, it spends most of its time testing for overlapping
arrays. Numba's cache does not notice a change in this file: delete the ``__pycache__`` folders.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import config, njit, types
from numba.core import cgutils, codegen
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    register_jitable,
    register_model,
    type_callable,
)

from huzinumba.machine import compiling
from huzinumba.numerics.arrays import Array

WIDTH = 32
HAS_WIDE_REGISTERS = "+avx512f" in (
    codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
)

Vector: TypeAlias = Any
"""For annotations. It takes +, −, × and / with its own kind and with plain numbers.

It is in single precision if it was fetched so, until it meets one in double.
"""

kernel = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
inlined = njit(nogil=True, error_model="numpy", fastmath={"contract"}, forceinline=True)
"""The decorators of a function that Python calls, and of one that only kernels call."""
compiling.announce()

_LINE = 64  # bytes
_ROUNDER = 1.5 * 2.0**52  # adding this rounds to an integer, which lands in the low bits
_LN2 = 0.693359375, -2.1219444005469057e-4  # in two parts, the first with few digits


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"huzinumba.Vector{WIDTH}({dtype})")


_DOUBLES, _SINGLES = _LanesType(types.float64), _LanesType(types.float32)


@register_model(_LanesType)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.VectorType(manager[kind.dtype].get_value_type(), WIDTH))


def _common(*kinds: Any) -> _LanesType:
    return _SINGLES if _SINGLES in kinds and _DOUBLES not in kinds else _DOUBLES


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
    return builder.shuffle_vector(vector, vector, mask)


def _vector(context: Any, builder: Any, value: Any, kind: Any, wanted: _LanesType) -> Any:
    run = context.get_value_type(wanted)
    if isinstance(kind, _LanesType):
        return (builder.fpext if wanted == _DOUBLES else builder.fptrunc)(value, run)
    number = context.cast(builder, value, kind, wanted.dtype)
    first = builder.insert_element(ir.Constant(run, None), number, ir.IntType(32)(0))
    return _shuffled(builder, first, [0] * WIDTH)


def _lowered(build: Callable[..., Any]) -> Callable[..., Any]:
    """Numba's form of ``build(builder, *vectors)``. Plain numbers are spread over the lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given, wanted = zip(values, signature.args, strict=True), _common(*signature.args)
        return build(builder, *(_vector(context, builder, *each, wanted) for each in given))

    return generate


def _typed(a: Any, b: Any) -> _LanesType | None:
    return _common(a, b) if _LanesType in (type(a), type(b)) else None


def _define(operation: Any, instruction: str) -> None:
    type_callable(operation)(lambda _: _typed)
    generate = _lowered(lambda builder, *ab: getattr(builder, instruction)(*ab, flags=["contract"]))
    for kinds in ((_LanesType,) * 2, (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(operation, *kinds)(generate)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, f"i{_name}"), _instruction)


def _place(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """A pointer to the run that starts at an index. Axes that the index leaves out start at 0."""
    kind, index_kind = signature.args[:2]
    several = isinstance(index_kind, types.BaseTuple)
    given = cgutils.unpack_tuple(builder, values[1]) if several else [values[1]]
    index = [
        context.cast(builder, value, own, types.intp)
        for value, own in zip(given, index_kind if several else [index_kind], strict=True)
    ]
    index += [context.get_constant(types.intp, 0)] * (kind.ndim - len(index))
    array = context.make_array(kind)(context, builder, values[0])
    first = cgutils.get_item_pointer(context, builder, kind, array, index)
    run = ir.VectorType(context.get_data_type(kind.dtype), WIDTH)
    return builder.bitcast(first, run.as_pointer()), run


def _holds_runs(array: Any) -> bool:
    return bool(array.layout == "C" and array.dtype in (types.float64, types.float32))


def _read(array: Any, index: Any, wanted: _LanesType) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, run = _place(context, builder, signature, values)
        found = builder.load(pointer, align=4, typ=run)
        return _vector(context, builder, found, _LanesType(array.dtype), wanted)

    return (wanted(array, index), generate) if _holds_runs(array) else None


def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _vector(context, builder, values[2], value, _LanesType(array.dtype))
        builder.store(vector, _place(context, builder, signature, values)[0], align=4)
        return context.get_dummy_value()

    return (types.none(array, index, value), generate) if _holds_runs(array) else None


def _like(_: Any, array: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _vector(context, builder, values[1], value, signature.return_type)

    return _LanesType(array.dtype)(array, value), generate


def _is_single(x: Any) -> bool:
    return isinstance(x.type.element, ir.FloatType)


def _square_root(builder: Any, x: Any) -> Any:
    kind, name = ir.FunctionType(x.type, [x.type]), f"llvm.sqrt.v{WIDTH}f{64 >> _is_single(x)}"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [x])


def _chosen(builder: Any, a: Any, b: Any, if_less: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), if_less, otherwise)


def _integers(bits: int, value: int) -> Any:
    return ir.VectorType(ir.IntType(bits), WIDTH)([value] * WIDTH)


def _exponential(builder: Any, x: Any) -> Any:
    """x = n ln 2 + rest: 2ⁿ goes into the exponent's bits, and the rest into Taylor's series."""
    bits, digits, terms, floor = (32, 23, 7, -40.0) if _is_single(x) else (64, 52, 12, -300.0)

    def number(value: float) -> Any:
        return x.type([value] * WIDTH)

    def fused(a: Any, b: Any, c: Any) -> Any:
        return builder.fadd(builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])

    x, rounder = _chosen(builder, x, number(floor), number(floor), x), number(1.5 * 2.0**digits)
    n = builder.fsub(rounded := fused(x, number(1 / math.log(2)), rounder), rounder)
    rest = fused(n, number(-_LN2[1]), fused(n, number(-_LN2[0]), x))
    series = number(1 / math.factorial(terms))
    for k in range(terms - 1, -1, -1):
        series = fused(series, rest, number(1 / math.factorial(k)))
    bias = _integers(bits, 2 ** (bits - digits - 2) - 1)
    power = builder.shl(
        builder.add(builder.bitcast(rounded, bias.type), bias), _integers(bits, digits)
    )
    return builder.fmul(series, builder.bitcast(power, x.type))


def _rough_inverse_root(builder: Any, x: Any) -> Any:
    """Halving the exponent's bits is right to 3.5 %."""
    magic = _integers(64, 0x5FE6EB50C7B537A9)
    halved = builder.lshr(builder.bitcast(x, magic.type), _integers(64, 1))
    return builder.bitcast(builder.sub(magic, halved), x.type)


def _reduction(join: Callable[[Any, Any, Any], Any]) -> Any:
    """Halves are joined in a fixed order, so that the result is the same on every machine."""

    def build(builder: Any, x: Any) -> Any:
        while (half := x.type.count // 2) > 0:
            x = join(builder, *(_shuffled(builder, x, [*range(k, k + half)]) for k in (0, half)))
        return builder.fpext(builder.extract_element(x, ir.IntType(32)(0)), ir.DoubleType())

    return intrinsic(lambda _, x: (types.float64(x), _lowered(build)))


def _unary(build: Callable[[Any, Any], Any]) -> Any:
    return intrinsic(lambda _, x: (_common(x)(x), _lowered(build)))


load: Any = intrinsic(lambda _, array, index: _read(array, index, _DOUBLES))
"""``load(array, index)``: the run of an array of floats that starts there, in double precision."""
fetch: Any = intrinsic(lambda _, array, index: _read(array, index, _LanesType(array.dtype)))
"""The same in the array's own precision."""
like: Any = intrinsic(_like)
"""``like(array, x)``: lanes or a number, as lanes of the array's precision."""
store: Any = intrinsic(_store)
"""``store(array, index, lanes)``. None of these checks the bounds."""
where_less: Any = intrinsic(
    lambda _, a, b, x, y: (_common(a, b, x, y)(a, b, x, y), _lowered(_chosen))
)
"""``where_less(a, b, x, y)`` is x where a < b, and y elsewhere."""
spread = _unary(lambda _, x: x)
sqrt = _unary(_square_root)
total = _reduction(lambda builder, a, b: builder.fadd(a, b))
least = _reduction(lambda builder, a, b: _chosen(builder, a, b, a, b))
most = _reduction(lambda builder, a, b: _chosen(builder, a, b, b, a))
exp = _unary(_exponential)
"""For x ≤ 0. It has a floor, so that products with it are not subnormal."""
_first_guess = _unary(_rough_inverse_root)


@register_jitable  # type: ignore[untyped-decorator]
def zeros(shape: tuple[int, ...], kind: Any) -> Array:
    """An array that starts with a line of the cache, so that no wide load or store is split."""
    size = 1
    for length in shape:
        size *= length
    room = np.zeros(size + _LINE // 4, kind)
    start = -np.intp(room.ctypes.data) % _LINE // room.itemsize
    return room[start : start + size].reshape(shape)


@inlined
def inverse_root(x: Vector) -> Vector:
    """1 / √x in double precision by Newton's steps, which beat the processor's divider."""
    y, half = _first_guess(x), -0.5 * x
    for _ in range(4):
        y = y * (1.5 + half * (y * y))
    return y


@inlined
def nearest_integer(x: Vector) -> Vector:
    """For |x| < 2⁵¹, in double precision."""
    return (x + _ROUNDER) - _ROUNDER
