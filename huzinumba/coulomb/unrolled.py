"""R_t of two spherical charges as straight-line code in single precision, for Numba kernels.

Values over the powers t are tuples, whose length fixes the degree when a kernel is compiled. With
no array and no table left in it, LLVM vectorizes a loop over charges and keeps it in registers.
Numba's cache does not notice a change in this file: delete the ``__pycache__`` folder.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from huzinumba.coulomb import hermite
from huzinumba.coulomb.radial import lengthening

_FLOAT, _INTEGER = ir.FloatType(), ir.IntType(32)
_POINT_LIKE = 30.0  # α R²
_ROUNDER = 1.5 * 2.0**23  # adding this rounds to an integer, which lands in the low bits


@dataclass(frozen=True)
class _Value:
    """Arithmetic on it writes the instructions."""

    builder: Any
    code: Any

    def _with(self, name: str, other: "_Value | float", *flags: str) -> "_Value":
        second = other.code if isinstance(other, _Value) else _FLOAT(float(other))
        return self.of(getattr(self.builder, name)(self.code, second, flags=["contract", *flags]))

    def of(self, code: Any) -> "_Value":
        return _Value(self.builder, code)

    def __add__(self, other: "_Value | float") -> "_Value":
        return self._with("fadd", other)

    def __mul__(self, other: "_Value | float") -> "_Value":
        return self._with("fmul", other)

    def summed(self, other: "_Value") -> "_Value":
        """A sum that a loop may split over several lanes."""
        return self._with("fadd", other, "reassoc", "nsz")

    def inverse_root(self) -> "_Value":
        root = self.builder.module.declare_intrinsic("llvm.sqrt", [_FLOAT])
        return self.of(self.builder.fdiv(_FLOAT(1), self.builder.call(root, [self.code])))

    def series(self, coefficients: Sequence[float]) -> "_Value":
        value = self.of(_FLOAT(float(coefficients[-1])))
        for coefficient in coefficients[-2::-1]:
            value = value * self + coefficient
        return value

    def decay(self) -> tuple["_Value", "_Value"]:
        """x and exp(−x), or two zeros where that is too small to count."""
        builder = self.builder
        counts = builder.fcmp_ordered("<", self.code, _FLOAT(_POINT_LIKE))
        x = self.of(builder.select(counts, self.code, _FLOAT(0)))
        rounded = x * (-1 / math.log(2)) + _ROUNDER
        rest = (rounded + -_ROUNDER) * math.log(2) + x
        biased = builder.add(builder.bitcast(rounded.code, _INTEGER), _INTEGER(127))
        power = builder.bitcast(builder.shl(biased, _INTEGER(23)), _FLOAT)
        power = self.of(builder.select(counts, power, _FLOAT(0)))
        return x, power * rest.series([(-1) ** k / math.factorial(k) for k in range(8)])


def _values(builder: Any, code: Any) -> list[_Value]:
    return [_Value(builder, own) for own in cgutils.unpack_tuple(builder, code)]


def _dot(first: Sequence[_Value], second: Sequence[_Value | float]) -> _Value:
    return functools.reduce(_Value.__add__, (a * b for a, b in zip(first, second, strict=True)))


def _degree(values: Any) -> int:
    return next(n for n in range(len(values)) if len(hermite.powers(n)) == len(values))


def _point(degree: int, squares: _Value) -> list[_Value]:
    """(1/R d/dR)ⁿ 1/R."""
    radial = [root := squares.inverse_root()]
    inverse = root * root
    for n in range(degree):
        radial.append(radial[n] * inverse * (-2 * n - 1))
    return radial


def _smeared(degree: int, squares: _Value, width: _Value) -> list[_Value]:
    """The same of erf(√α R) / R, by Boys' recursion downwards from a ``lengthening``."""
    root = width.inverse_root()
    x, decay = (squares * (alpha := root * root)).decay()
    terms = lengthening(degree).tolist()
    radial = _point(degree, width * decay * x.series(terms) + squares)
    edges = [root * decay * (2 / math.sqrt(math.pi))]
    for n in range(1, degree):
        edges.append(edges[n - 1] * alpha * -2)
    for n in range(degree, 0, -1):
        radial[n - 1] = (squares * radial[n] * -1 + edges[n - 1]) * (1 / (2 * n - 1))
    return radial


def _tensor(_: Any, like: Any, d: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
        degree, apart = _degree(like), _values(builder, given[1])
        squares = _dot(apart[:3], apart[:3])
        radial = _point(degree, squares) if len(d) == 3 else _smeared(degree, squares, apart[3])

        @functools.cache
        def r(n: int, t: tuple[int, ...]) -> _Value:
            """The recursion of ``hermite.recursion``, along the axis that needs least."""
            if not any(t):
                return radial[n]
            power, axis = min((own, k) for k, own in enumerate(t) if own)
            lower = [r(n + 1, (*t[:axis], power - k, *t[axis + 1 :])) for k in (1, 2)[:power]]
            return _dot(lower, (apart[axis], power - 1)[:power])

        found = [r(0, tuple(t)).code for t in hermite.powers(degree).tolist()]
        return context.make_tuple(builder, like, found)

    return like(like, d), generate


def _added(_: Any, sums: Any, charge: Any, r: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
        terms = zip(_values(builder, given[0]), _values(builder, given[2]), strict=True)
        found = [old.summed(new * new.of(given[1])).code for old, new in terms]
        return context.make_tuple(builder, sums, found)

    return sums(sums, types.float32, r), generate


def _felt(_: Any, moments: Any, r: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        own, tensor = (_values(builder, code) for code in given)
        places = [range(len(own))] if len(own) == len(r) else hermite.raised(_degree(own)).tolist()
        found = [_dot(own, [tensor[t] for t in row]).code for row in places]
        return context.make_tuple(builder, signature.return_type, found)

    return types.UniTuple(types.float32, 1 if len(moments) == len(r) else 3)(moments, r), generate


def _read(_: Any, like: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
        own = context.make_array(array)(context, builder, given[1])
        places = ([context.get_constant(types.intp, t)] for t in range(len(like)))
        found = (cgutils.get_item_pointer(context, builder, array, own, t) for t in places)
        rounded = [builder.fptrunc(builder.load(pointer), _FLOAT) for pointer in found]
        return context.make_tuple(builder, like, rounded)

    return like(like, array), generate


tensor: Any = intrinsic(_tensor)
"""``tensor(like, (x, y, z))``: R_t of points, or of Gaussians if a fourth number gives 1/α."""
added: Any = intrinsic(_added)
"""``added(sums, charge, r)`` is sums + charge × r."""
felt: Any = intrinsic(_felt)
"""``felt(moments, r)``: (Σ moments × r,), or its three derivatives if r has one degree more."""
read: Any = intrinsic(_read)
"""``read(like, array)``: the start of an array of doubles, as such a tuple."""
