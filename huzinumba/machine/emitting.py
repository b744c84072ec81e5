"""Writing straight-line code for Numba kernels by running ordinary Python arithmetic.

A formula with recursions and tables is run once, on ``Value``s, while its kernel is compiled.
What is left has no loop, no table and no array, so LLVM keeps it in registers.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from llvmlite import ir
from numba.core import cgutils

FLOAT = ir.FloatType()
_INTEGER = ir.IntType(32)
_ROUNDER = 1.5 * 2.0**23  # adding this rounds to an integer, which lands in the low bits


def constant(llvm_type: Any, number: float) -> Any:
    """Return a number of this LLVM type, in every lane if that is a vector."""
    if isinstance(llvm_type, ir.VectorType):
        return llvm_type([llvm_type.element(number)] * llvm_type.count)
    return llvm_type(number)


@dataclass(frozen=True, eq=False)
class Value:
    """A single-precision number, or a vector of them. Arithmetic on it emits the instructions."""

    builder: Any
    code: Any
    operands: tuple[tuple["Value", "Value | float"], ...] = ()
    """What it was added or multiplied from, each with the derivative by that."""
    position: int = field(default_factory=itertools.count().__next__)
    """It is higher than that of any operand."""

    def of(self, code: Any) -> "Value":
        """Return the value of some other code in the same kernel."""
        return Value(self.builder, code)

    def _code_of(self, other: "Value | float") -> Any:
        return other.code if isinstance(other, Value) else constant(self.code.type, float(other))

    def _with(
        self, name: str, other: "Value | float", slopes: tuple["Value | float", "Value | float"]
    ) -> "Value":
        code = getattr(self.builder, name)(self.code, self._code_of(other), flags=["contract"])
        pairs = zip((self, other), slopes, strict=True)
        return Value(self.builder, code, tuple((x, d) for x, d in pairs if isinstance(x, Value)))

    def __add__(self, other: "Value | float") -> "Value":
        return self._with("fadd", other, (1.0, 1.0))

    def __sub__(self, other: "Value | float") -> "Value":
        return self._with("fsub", other, (1.0, -1.0))

    def __mul__(self, other: "Value | float") -> "Value":
        if not isinstance(other, Value) and abs(other - 1) < 1e-12:
            return self
        return self._with("fmul", other, (other, self))

    def summed(self, other: "Value") -> "Value":
        """Return a sum that a loop may reorder, and so split over several lanes."""
        flags = ["contract", "reassoc", "nsz"]
        return self.of(self.builder.fadd(self.code, other.code, flags=flags))

    def inverse_root(self) -> "Value":
        """Return 1 / √x. A vector gets the processor's estimate and one Newton step."""
        kind = self.code.type
        is_vector = isinstance(kind, ir.VectorType)
        name = f"llvm.sqrt.v{kind.count}f32" if is_vector else "llvm.sqrt.f32"
        signature = ir.FunctionType(kind, [kind])
        root = cgutils.get_or_insert_function(self.builder.module, signature, name)
        flags = ["fast"] if is_vector else []
        rooted = self.builder.call(root, [self.code], fastmath=flags)
        return self.of(self.builder.fdiv(self._code_of(1.0), rooted, flags=flags))

    def series(self, coefficients: Sequence[float]) -> "Value":
        """Return the polynomial with these coefficients, lowest first, by Horner's rule."""
        polynomial = self.of(self._code_of(coefficients[-1]))
        for coefficient in coefficients[-2::-1]:
            polynomial = polynomial * self + coefficient
        return polynomial

    def decay(self, negligible_from: float) -> tuple["Value", "Value"]:
        """Return x and exp(−x), or two zeros where x is so large."""
        builder = self.builder
        kind = self.code.type
        integer = ir.VectorType(_INTEGER, kind.count) if kind != FLOAT else _INTEGER
        is_significant = builder.fcmp_ordered("<", self.code, self._code_of(negligible_from))
        x = self.of(builder.select(is_significant, self.code, self._code_of(0.0)))
        rounded = x * (-1 / math.log(2)) + _ROUNDER
        rest = (rounded - _ROUNDER) * math.log(2) + x
        biased = builder.add(builder.bitcast(rounded.code, integer), constant(integer, 127))
        power = builder.bitcast(builder.shl(biased, constant(integer, 23)), kind)
        power = self.of(builder.select(is_significant, power, self._code_of(0.0)))
        return x, power * rest.series([(-1) ** k / math.factorial(k) for k in range(8)])


def dot(
    first: Sequence[Value], second: Sequence[Value | float], start: Value | None = None
) -> Value:
    """Return the sum of the products, added to ``start``."""
    for a, b in zip(first, second, strict=True):
        start = a * b if start is None else start + a * b
    assert start is not None
    return start


def derivatives(weights: Mapping[Value, Value], inputs: Sequence[Value]) -> dict[Value, Value]:
    """Return the derivatives of Σ weight × value by the inputs that it depends on.

    This is the chain rule run backwards, for about twice the operations of the values. It stops
    at the inputs.
    """
    reached = set(weights)
    pending = list(weights)
    while pending:
        value = pending.pop()
        if value not in inputs:
            new = {operand for operand, _ in value.operands} - reached
            reached |= new
            pending += new
    slopes = dict(weights)
    for value in sorted(reached.difference(inputs), key=lambda x: -x.position):
        for operand, slope in value.operands:
            term = slopes[value] * slope
            slopes[operand] = slopes[operand] + term if operand in slopes else term
    return {value: slopes[value] for value in inputs if value in slopes}
