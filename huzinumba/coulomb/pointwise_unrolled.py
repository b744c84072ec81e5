"""The kernels of ``pointwise`` in single precision, as straight-line code for each pair of shells.

A shell is passed as a tuple with one member for each function, so that its type says which shell it
is. The lanes run over points. ``obara_saika.py`` has the equations.
"""

import math
import statistics
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from huzinumba.basis.harmonics import Polynomial, solid_harmonics
from huzinumba.basis.shells import width
from huzinumba.coulomb import obara_saika, unrolled
from huzinumba.coulomb.pointwise_screening import FAR, NEAR, POINTS
from huzinumba.coulomb.products import Products
from huzinumba.machine import emitting
from huzinumba.machine.emitting import FLOAT, Value, dot
from huzinumba.machine.simd import kernel
from huzinumba.numerics.arrays import Array, Indices

HIGHEST_DEGREE = 5
"""Of a product. The code for a higher one would take too long to compile."""

_LANES = 16  # one register with AVX-512, and two without
_VECTOR = ir.VectorType(FLOAT, _LANES)
_INDEX = ir.IntType(64)
_CHARGE, _WIDTH, _FROM_FIRST, _FROM_SECOND, _FIRST_SHARE, _FIRST_EXPONENT = 0, 1, 2, 5, 8, 9

Shells = tuple[tuple[int, ...], tuple[int, ...]]
ProductArrays = tuple[Array, Indices, Array]
"""The ``gaussians`` and the ``places`` of ``pointwise``, and the ``factors_of`` the products."""
Block = tuple[Array, Array, float]
"""The points' offsets, the box's middle and the operator's width."""


def factors_of(products: Products) -> Array:
    """Return each product's charge, 1/p, P − A, P − B, a/p and a, as [product, 10]."""
    shells = products.shells
    p, centres = products.gaussian()
    a = shells.exponents[products.first]
    from_first, from_second = (centres - shells.centres[atoms] for atoms in products.atoms)
    overlap = np.exp(-a * (from_first**2).sum(axis=1) - (p - a) * (from_second**2).sum(axis=1))
    coefficients = shells.coefficients[products.first] * shells.coefficients[products.second]
    charge = products.weight / 2 * coefficients * overlap * (np.pi / p) ** 1.5
    return np.column_stack([charge, 1 / p, from_first, from_second, a / p, a]).astype(np.float32)


def _shell_of(functions: int) -> tuple[int, float, list[Polynomial]]:
    """Return l, a common factor, and the polynomials without it, of a shell of this width."""
    kinds = [(ell, cartesian) for cartesian in (False, True) for ell in range(HIGHEST_DEGREE)]
    ell, cartesian = next(kind for kind in kinds if width(*kind) == functions)
    polynomials = solid_harmonics(ell, cartesian)
    factor = statistics.mode(round(abs(c), 14) for y in polynomials for c in y.values())
    return ell, factor, [{powers: c / factor for powers, c in y.items()} for y in polynomials]


class _Memory:
    """Emits the reading and writing of a kernel's C-ordered arrays."""

    def __init__(self, context: Any, builder: Any) -> None:
        self._context = context
        self.builder = builder

    def arrays(self, tuple_type: Any, code: Any) -> list[Any]:
        """Return the members of a compiled tuple, with its arrays opened."""
        members = zip(tuple_type, cgutils.unpack_tuple(self.builder, code), strict=True)
        return [self.opened(*member) for member in members]

    def opened(self, kind: Any, code: Any) -> Any:
        """Return an array with its type, and anything else as it is."""
        if not isinstance(kind, types.Array):
            return code
        assert kind.layout == "C"
        return kind, self._context.make_array(kind)(self._context, self.builder, code)

    def _pointer(self, array: Any, index: Sequence[Any]) -> Any:
        index = [_INDEX(k) if isinstance(k, int) else k for k in index]
        return cgutils.get_item_pointer(self._context, self.builder, *array, index)

    def number(self, array: Any, *index: Any) -> Any:
        return self.builder.load(self._pointer(array, index))

    def index(self, array: Any, *index: Any) -> Any:
        return self.builder.zext(self.number(array, *index), _INDEX)

    def spread(self, number: Any) -> Value:
        """Return a number in every lane."""
        builder = self.builder
        single = builder.fptrunc(number, FLOAT)
        first = builder.insert_element(_VECTOR(None), single, ir.IntType(32)(0))
        everywhere = emitting.constant(ir.VectorType(ir.IntType(32), _LANES), 0)
        return Value(builder, builder.shuffle_vector(first, first, everywhere))

    def _vector(self, array: Any, row: Any, below: int, point: Any) -> Any:
        builder = self.builder
        place = builder.add(builder.mul(row, _INDEX(POINTS)), point)
        first = builder.gep(builder.gep(array[1].data, [place]), [_INDEX(below * POINTS)])
        return builder.bitcast(first, _VECTOR.as_pointer())

    def rows(self, array: Any, first: Any, count: int, point: Any) -> list[Value]:
        """Return the lanes from a point on, in some rows of an array [row, point]."""
        pointers = (self._vector(array, first, k, point) for k in range(count))
        return [Value(self.builder, self.builder.load(p, align=4, typ=_VECTOR)) for p in pointers]

    def write(self, array: Any, first: Any, point: Any, values: Sequence[Value]) -> None:
        for k, value in enumerate(values):
            self.builder.store(value.code, self._vector(array, first, k, point), align=4)


class _Product:
    """Emits the code for one product of primitives on a block of points."""

    def __init__(
        self, memory: _Memory, widths: Sequence[int], arrays: list[Any], block: list[Any], p: Any
    ) -> None:
        builder = memory.builder
        gaussians, places, factors = arrays
        self._offsets, middle, operator_width = block
        self._memory = memory
        self._widths = widths
        ells, scales, self._polynomials = zip(*map(_shell_of, widths), strict=True)
        self._degree = sum(ells)
        self._functions = [memory.index(places, p, k) for k in (0, 1)]
        self._atoms = [memory.index(places, p, k) for k in (2, 3)]
        self._centre = [
            memory.spread(builder.fsub(memory.number(gaussians, k, p), memory.number(middle, k)))
            for k in range(3)
        ]
        self._factors = [memory.spread(memory.number(factors, p, k)) for k in range(10)]
        self._charge = self._factors[_CHARGE] * math.prod(scales)
        self._half_width = self._factors[_WIDTH] * 0.5
        self._smearing = self._factors[_WIDTH] + memory.spread(operator_width)
        self._from_atoms = (
            self._factors[_FROM_FIRST:_FROM_SECOND],
            self._factors[_FROM_SECOND:_FIRST_SHARE],
        )

    def _spherical(self, order: int, r_squared: Value, is_near: Any) -> list[Value]:
        """Return (0|0)^m, which is the charge times (−1/2p)^m (1/R d/dR)^m of the operator."""
        builder = self._memory.builder
        slots = [cgutils.alloca_once(builder, _VECTOR) for _ in range(order + 1)]
        with builder.if_else(is_near) as (near, far):
            with near:
                scale = self._charge
                radial = unrolled.smeared(order, r_squared, self._smearing)
                for slot, term in zip(slots, radial, strict=True):
                    builder.store((term * scale).code, slot)
                    scale = scale * self._half_width * -1
            with far:
                root = r_squared.inverse_root()
                ratio = root * root * self._half_width
                term = root * self._charge
                for m, slot in enumerate(slots):
                    builder.store(term.code, slot)
                    term = term * (ratio * (2 * m + 1))
        return [r_squared.of(builder.load(slot)) for slot in slots]

    def _potentials(
        self, point: Any, is_near: Any, extra_order: int
    ) -> tuple[list[list[Value]], list[Value], list[Value]]:
        """Return A_mn, with the (0|0)^m and the C − P that it was made from."""
        offsets = self._memory.rows(self._offsets, _INDEX(0), 3, point)
        to_point = [c - p for c, p in zip(offsets, self._centre, strict=True)]
        spherical = self._spherical(self._degree + extra_order, dot(to_point, to_point), is_near)
        potentials = obara_saika.potentials(
            self._polynomials, spherical, self._from_atoms, to_point, self._half_width
        )
        return potentials, spherical, to_point

    def _of_shells(self, vectors: Any, point: Any) -> list[list[Value]]:
        shells = zip(self._functions, self._widths, strict=True)
        return [self._memory.rows(vectors, first, count, point) for first, count in shells]

    def _add_applied(
        self, a: list[list[Value]], f: list[list[Value]], out: Any, point: Any
    ) -> None:
        """Add A F to the rows of both shells, one after the other as they may be the same."""
        transposed = [list(column) for column in zip(*a, strict=True)]
        sides = (a, f[1]), (transposed, f[0])
        for first, (matrix, vector) in zip(self._functions, sides, strict=True):
            old = self._memory.rows(out, first, len(matrix), point)
            new = [dot(row, vector, start) for row, start in zip(matrix, old, strict=True)]
            self._memory.write(out, first, point, new)

    def apply(self, point: Any, is_near: Any, vectors: list[Any], outs: list[Any]) -> None:
        """Add A F to G."""
        potentials, _, _ = self._potentials(point, is_near, 0)
        self._add_applied(potentials, self._of_shells(vectors[0], point), outs[0], point)

    def differentiate(self, point: Any, is_near: Any, vectors: list[Any], outs: list[Any]) -> None:
        """Add A F to each G, and to the two atoms ∇ (L · A R), or with one F ∇ (F · A F)/2."""
        potentials, spherical, to_point = self._potentials(point, is_near, 1)
        f = [self._of_shells(array, point) for array in vectors]
        for vector, out in zip(f, outs, strict=False):
            self._add_applied(potentials, vector, out, point)
        weights = {
            a: dot([vector[0][m] for vector in f], [vector[1][n] for vector in f[::-1]])
            for m, row in enumerate(potentials)
            for n, a in enumerate(row)
        }
        inputs = [*spherical, *to_point, *self._from_atoms[0], *self._from_atoms[1]]
        slopes = emitting.derivatives(weights, inputs)
        on_atoms = self._on_atoms(slopes, spherical, to_point)
        for atom, terms in zip(self._atoms, on_atoms, strict=True):
            first = self._memory.builder.mul(atom, _INDEX(3))
            old = self._memory.rows(outs[-1], first, 3, point)
            new = [
                dot(slopes, shares, start)
                for (slopes, shares), start in zip(terms, old, strict=True)
            ]
            self._memory.write(outs[-1], first, point, new)

    def _on_atoms(
        self, slopes: dict[Value, Value], spherical: list[Value], to_point: list[Value]
    ) -> tuple[list[Any], list[Any]]:
        """Return the derivative by each atom along each axis, as the factors of a ``dot``."""
        first_share = self._factors[_FIRST_SHARE]
        minus_second_share = first_share - 1.0
        exponent = self._factors[_FIRST_EXPONENT]
        by_spherical = [slopes[term] for term in spherical[:-1]]
        energy = dot(by_spherical, spherical[:-1])
        # d(0|0)^m / dR² is −p (0|0)^(m+1).
        root = self._factors[_WIDTH].inverse_root()
        by_distance = dot(by_spherical, spherical[1:]) * (root * root * -2)
        first, second = [], []
        for d, from_first, from_second in zip(to_point, *self._from_atoms, strict=True):
            by_point = dot([by_distance], [d], slopes.get(d))
            by_separation = energy * (exponent * from_first * 2)  # through the charge
            for offset, share in ((from_first, minus_second_share), (from_second, first_share)):
                if offset in slopes:
                    by_separation = by_separation + slopes[offset] * share
            first.append(([by_point, by_separation], [first_share * -1, 1.0]))
            second.append(([by_point, by_separation], [minus_second_share, -1.0]))
        return first, second


@contextmanager
def _each_product(memory: _Memory, lists: Any, lengths: Any) -> Iterator[tuple[Any, Any]]:
    """Emit a loop over both lists, and yield the product's number and whether it is near."""
    builder = memory.builder
    assert (FAR, NEAR) == (0, 1)
    with (
        cgutils.for_range(builder, _INDEX(2)) as kind,
        cgutils.for_range(builder, memory.number(lengths, kind.index)) as place,
    ):
        is_near = builder.icmp_signed("==", kind.index, _INDEX(NEAR))
        yield memory.index(lists, kind.index, place.index), is_near


def _over_products(step: Callable[[_Product, Any, Any, list[Any], list[Any]], None]) -> Any:
    """Return an intrinsic that takes this step for every listed product and every point."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        memory = _Memory(context, builder)
        widths = [len(shell) for shell in signature.args[0]]
        products, listed, block, vectors, outs = map(
            memory.arrays, signature.args[1:], arguments[1:]
        )
        with _each_product(memory, *listed) as (p, is_near):
            product = _Product(memory, widths, products, block, p)
            with cgutils.for_range(builder, _INDEX(POINTS // _LANES)) as lanes:
                step(product, builder.mul(lanes.index, _INDEX(_LANES)), is_near, vectors, outs)
        return context.get_dummy_value()

    def typed(_: Any, shells: Any, products: Any, listed: Any, block: Any, f: Any, g: Any) -> Any:
        return types.none(shells, products, listed, block, f, g), generate

    return intrinsic(typed)


_apply = _over_products(_Product.apply)
_differentiate = _over_products(_Product.differentiate)


@kernel
def apply(
    shells: Shells,
    products: ProductArrays,
    listed: tuple[Indices, Indices],
    block: Block,
    vectors: Array,
    out: Array,
) -> None:
    """Add Σ_ν A_μν F_ν to ``out``, for the listed products."""
    _apply(shells, products, listed, block, (vectors,), (out,))


@kernel
def differentiate(
    shells: Shells,
    products: ProductArrays,
    listed: tuple[Indices, Indices],
    block: Block,
    vectors: tuple[Array, ...],
    outs: tuple[Array, ...],
) -> None:
    """Add A F of one or two vectors to the first ``outs``, and a gradient to the last.

    That is of L · A R, or with one vector of ½ F · A F, as [atom and axis, point].
    """
    _differentiate(shells, products, listed, block, vectors, outs)
