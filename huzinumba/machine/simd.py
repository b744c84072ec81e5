"""A number type for Numba kernels that holds ``WIDTH`` floats, and computes on all at once.

A kernel reads like scalar code, and LLVM keeps the values in whatever vector registers the machine
has. Left to vectorize short loops itself, it spends most of its time testing for overlapping
arrays. Each of the ``WIDTH`` places in a vector is called a lane.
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
"""The annotation for such a number. It takes +, −, × and / with vectors and with plain numbers.

It is in single precision if it was fetched so, until it is combined with one in double.
"""

kernel = compiling.cached_njit(nogil=True, error_model="numpy", fastmath={"contract"})
"""The decorator of a compiled function that Python calls."""
inlined = njit(nogil=True, error_model="numpy", fastmath={"contract"}, forceinline=True)
"""The decorator of one that only kernels call."""

_CACHE_LINE = 64  # bytes
_ROUNDER = 1.5 * 2.0**52  # adding this rounds to an integer, which lands in the low bits
_LN2 = 0.693359375, -2.1219444005469057e-4  # in two parts, the first with few digits


class _VectorType(types.Type):  # type: ignore[misc]
    """Numba's type of a vector."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"huzinumba.Vector{WIDTH}({dtype})")


_DOUBLES = _VectorType(types.float64)
_SINGLES = _VectorType(types.float32)


@register_model(_VectorType)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    """Tells Numba to hold a vector as one of LLVM's."""

    def __init__(self, manager: Any, vector_type: Any) -> None:
        super().__init__(
            manager, vector_type, ir.VectorType(manager[vector_type.dtype].get_value_type(), WIDTH)
        )


def _common(*operand_types: Any) -> _VectorType:
    """Return the type of an operation's result: single only if all its vectors are single."""
    return _SINGLES if _SINGLES in operand_types and _DOUBLES not in operand_types else _DOUBLES


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
    return builder.shuffle_vector(vector, vector, mask)


def _as_vector(
    context: Any, builder: Any, operand: Any, operand_type: Any, vector_type: _VectorType
) -> Any:
    """Emit the conversion of a number or a vector to a vector of this precision."""
    llvm_type = context.get_value_type(vector_type)
    if isinstance(operand_type, _VectorType):
        convert = builder.fpext if vector_type == _DOUBLES else builder.fptrunc
        return convert(operand, llvm_type)
    number = context.cast(builder, operand, operand_type, vector_type.dtype)
    first = builder.insert_element(ir.Constant(llvm_type, None), number, ir.IntType(32)(0))
    return _shuffled(builder, first, [0] * WIDTH)


def _lowered(build: Callable[..., Any]) -> Callable[..., Any]:
    """Return Numba's code generator for ``build(builder, *vectors)``. Numbers become vectors."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector_type = _common(*signature.args)
        vectors = [
            _as_vector(context, builder, argument, argument_type, vector_type)
            for argument, argument_type in zip(arguments, signature.args, strict=True)
        ]
        return build(builder, *vectors)

    return generate


def _result_type(a: Any, b: Any) -> _VectorType | None:
    """Return the type of ``a + b`` and its like, or None if neither is a vector."""
    return _common(a, b) if _VectorType in (type(a), type(b)) else None


def _define_operator(operation: Any, instruction: str) -> None:
    """Make a Python operator on vectors compile to this LLVM instruction."""
    type_callable(operation)(lambda _: _result_type)
    generate = _lowered(lambda builder, *ab: getattr(builder, instruction)(*ab, flags=["contract"]))
    for operand_types in (
        (_VectorType,) * 2,
        (_VectorType, types.Number),
        (types.Number, _VectorType),
    ):
        lower_builtin(operation, *operand_types)(generate)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, f"i{_name}"), _instruction)


def _pointer_to(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit a pointer to the floats at an index, with their type. Omitted axes start at 0."""
    array_type, index_type = signature.args[:2]
    if isinstance(index_type, types.BaseTuple):
        parts = list(zip(cgutils.unpack_tuple(builder, arguments[1]), index_type, strict=True))
    else:
        parts = [(arguments[1], index_type)]
    index = [context.cast(builder, part, part_type, types.intp) for part, part_type in parts]
    index += [context.get_constant(types.intp, 0)] * (array_type.ndim - len(index))
    array = context.make_array(array_type)(context, builder, arguments[0])
    first = cgutils.get_item_pointer(context, builder, array_type, array, index)
    llvm_type = ir.VectorType(context.get_data_type(array_type.dtype), WIDTH)
    return builder.bitcast(first, llvm_type.as_pointer()), llvm_type


def _holds_vectors(array: Any) -> bool:
    """Return whether vectors can be read from an array of this Numba type."""
    return bool(array.layout == "C" and array.dtype in (types.float64, types.float32))


def _read(array: Any, index: Any, vector_type: _VectorType) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, llvm_type = _pointer_to(context, builder, signature, arguments)
        loaded = builder.load(pointer, align=4, typ=llvm_type)
        return _as_vector(context, builder, loaded, _VectorType(array.dtype), vector_type)

    return (vector_type(array, index), generate) if _holds_vectors(array) else None


def _store(_: Any, array: Any, index: Any, operand: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = _as_vector(context, builder, arguments[2], operand, _VectorType(array.dtype))
        builder.store(vector, _pointer_to(context, builder, signature, arguments)[0], align=4)
        return context.get_dummy_value()

    return (types.none(array, index, operand), generate) if _holds_vectors(array) else None


def _like(_: Any, array: Any, operand: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _as_vector(context, builder, arguments[1], operand, signature.return_type)

    return _VectorType(array.dtype)(array, operand), generate


def _is_single(x: Any) -> bool:
    return isinstance(x.type.element, ir.FloatType)


def _square_root(builder: Any, x: Any) -> Any:
    bits = 32 if _is_single(x) else 64
    function_type = ir.FunctionType(x.type, [x.type])
    name = f"llvm.sqrt.v{WIDTH}f{bits}"
    return builder.call(cgutils.get_or_insert_function(builder.module, function_type, name), [x])


def _where_less(builder: Any, a: Any, b: Any, if_less: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), if_less, otherwise)


def _integers(bits: int, value: int) -> Any:
    return ir.VectorType(ir.IntType(bits), WIDTH)([value] * WIDTH)


def _exponential(builder: Any, x: Any) -> Any:
    """Emit exp(x), for x = n ln 2 + rest: 2ⁿ from the exponent's bits, and Taylor's series."""
    bits, digits, terms, floor = (32, 23, 7, -40.0) if _is_single(x) else (64, 52, 12, -300.0)

    def number(value: float) -> Any:
        return x.type([value] * WIDTH)

    def fused(a: Any, b: Any, c: Any) -> Any:
        return builder.fadd(builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])

    x = _where_less(builder, x, number(floor), number(floor), x)
    rounder = number(1.5 * 2.0**digits)
    rounded = fused(x, number(1 / math.log(2)), rounder)
    n = builder.fsub(rounded, rounder)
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
    """Emit an estimate of 1 / √x by halving the exponent's bits, which is right to 3.5 %."""
    magic = _integers(64, 0x5FE6EB50C7B537A9)
    halved = builder.lshr(builder.bitcast(x, magic.type), _integers(64, 1))
    return builder.bitcast(builder.sub(magic, halved), x.type)


def _reduction(join: Callable[[Any, Any, Any], Any]) -> Any:
    """Return an intrinsic that joins all lanes, in an order that is the same on every machine."""

    def build(builder: Any, x: Any) -> Any:
        while (half := x.type.count // 2) > 0:
            lower = _shuffled(builder, x, list(range(half)))
            upper = _shuffled(builder, x, list(range(half, 2 * half)))
            x = join(builder, lower, upper)
        return builder.fpext(builder.extract_element(x, ir.IntType(32)(0)), ir.DoubleType())

    return intrinsic(lambda _, x: (types.float64(x), _lowered(build)))


def _unary(build: Callable[[Any, Any], Any]) -> Any:
    return intrinsic(lambda _, x: (_common(x)(x), _lowered(build)))


load: Any = intrinsic(lambda _, array, index: _read(array, index, _DOUBLES))
"""``load(array, index)``: the ``WIDTH`` floats that start at an index, in double precision."""
fetch: Any = intrinsic(lambda _, array, index: _read(array, index, _VectorType(array.dtype)))
"""``fetch(array, index)``: the ``WIDTH`` floats that start there, in the array's precision."""
like: Any = intrinsic(_like)
"""``like(array, x)``: a vector or a number, as a vector of the array's precision."""
store: Any = intrinsic(_store)
"""``store(array, index, vector)`` writes ``WIDTH`` floats. None of these checks the bounds."""
where_less: Any = intrinsic(
    lambda _, a, b, x, y: (_common(a, b, x, y)(a, b, x, y), _lowered(_where_less))
)
"""``where_less(a, b, x, y)`` is x where a < b, and y elsewhere."""
spread = _unary(lambda _, x: x)
"""``spread(number)``: the vector that has this number in every lane."""
sqrt = _unary(_square_root)
total = _reduction(lambda builder, a, b: builder.fadd(a, b))
"""``total(x)``: the sum over the lanes. ``least`` and ``most`` are the minimum and maximum."""
least = _reduction(lambda builder, a, b: _where_less(builder, a, b, a, b))
most = _reduction(lambda builder, a, b: _where_less(builder, a, b, b, a))
exp = _unary(_exponential)
"""``exp(x)`` for x ≤ 0. It has a floor, so that products with it are not subnormal."""
_first_guess = _unary(_rough_inverse_root)


@register_jitable  # type: ignore[untyped-decorator]
def zeros(shape: tuple[int, ...], dtype: Any) -> Array:
    """Return zeros aligned to a cache line, so that no wide load or store is split."""
    size = 1
    for length in shape:
        size *= length
    padded = np.zeros(size + _CACHE_LINE // 4, dtype)
    start = -np.intp(padded.ctypes.data) % _CACHE_LINE // padded.itemsize
    return padded[start : start + size].reshape(shape)


@inlined
def inverse_root(x: Vector) -> Vector:
    """Return 1 / √x in double precision by Newton's steps, which beat the processor's divider."""
    y = _first_guess(x)
    half = -0.5 * x
    for _ in range(4):
        y = y * (1.5 + half * (y * y))
    return y


@inlined
def nearest_integer(x: Vector) -> Vector:
    """Return x rounded to an integer, for |x| < 2⁵¹ in double precision."""
    return (x + _ROUNDER) - _ROUNDER
