"""Screened loops over shell pairs that call libcint by address.

Bras and kets are both ``ShellPairs``, and a ``routine`` is the ``arguments`` of a ``Routine``.
libcint writes its first index fastest.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from huzinumba.machine.compiling import cached_njit
from huzinumba.numerics.arrays import Array, Indices


class ShellPairs(NamedTuple):
    """The rows or the columns of an integral matrix, in runs that belong to one shell pair."""

    shells: Indices
    """(pairs, 2) rows of libcint's table."""
    offsets: Indices
    """The first row or column of each."""
    bounds: Array
    """The Schwarz factor of each, at least √(ab|ab)."""


@intrinsic
def _call(typing_context: Any, address: Any, arguments: Any) -> Any:
    """Call int f(out, dims, shls, atm, natm, bas, nbas, env, opt, cache) at an address.

    An integer address, unlike a ctypes function, lets Numba cache the caller.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = ir.IntType(8).as_pointer()
        integer = ir.IntType(32)
        parameter_types = [integer if k in (4, 6) else pointer for k in range(10)]
        function = builder.inttoptr(
            values[0], ir.FunctionType(integer, parameter_types).as_pointer()
        )
        words = [builder.extract_value(values[1], k) for k in range(10)]
        passed = [
            builder.trunc(word, parameter_type)
            if parameter_type is integer
            else builder.inttoptr(word, parameter_type)
            for word, parameter_type in zip(words, parameter_types, strict=True)
        ]
        return builder.call(function, passed)

    return types.int32(types.intp, types.UniTuple(types.intp, 10)), generate


@cached_njit(nogil=True, inline="always")
def _evaluate(routine: Any, shells: Indices, out: int, scratch: int) -> int:
    """Call libcint. Return 0 if all integrals vanish, or with no ``out`` the scratch size."""
    address, optimizer, atm, bas, env, _ = routine
    atoms = np.intp(atm.ctypes.data), len(atm)
    functions = np.intp(bas.ctypes.data), len(bas)
    tables = (*atoms, *functions, np.intp(env.ctypes.data))
    arguments = (np.intp(out), 0, np.intp(shells.ctypes.data), *tables, optimizer, np.intp(scratch))
    return _call(address, arguments)  # type: ignore[no-any-return,call-arg]


@cached_njit(nogil=True, inline="always")
def _width(ell: int, cartesian: bool) -> int:
    """Return the number of functions in a shell."""
    return (ell + 1) * (ell + 2) // 2 if cartesian else 2 * ell + 1


@cached_njit(nogil=True)
def _mix(mixing: Array, bas: Indices, shells: Indices, components: int, work: Array) -> None:
    """Take the integrals in work[0] from libcint's monomials to our functions, index by index."""
    size = components
    step = 1
    for shell in shells:
        size *= _width(bas[shell, 1], True)
    for shell in shells:
        ell = bas[shell, 1]
        width = _width(ell, True)
        for start in range(0, size if ell > 1 else 0, step * width):
            for k in range(step * width):
                work[1, k] = work[0, start + k]
                work[0, start + k] = 0.0
            for function in range(width):
                for monomial in range(width):
                    factor = mixing[ell, function, monomial]
                    for k in range(step if factor else 0):
                        work[0, start + function * step + k] += (
                            factor * work[1, monomial * step + k]
                        )
        step *= width


@cached_njit(nogil=True)
def scratch_size(routine: Any) -> int:
    """Return a length that holds libcint's scratch space, or its output, for any four shells."""
    shells = np.empty(4, dtype=np.int32)
    size = 0
    for shell in range(len(routine[3])):
        shells[:] = shell
        width = _width(routine[3][shell, 1], len(routine[5]) > 0)
        size = max(size, _evaluate(routine, shells, 0, 0), 3 * width**4)
    return 2 * size


@cached_njit(nogil=True)
def schwarz(routine: Any, pairs: Indices, work: Array) -> Array:
    """Return √‖(ab|ab)‖ for each shell pair. The Frobenius norm does not change with rotation."""
    bas = routine[3]
    mixing = routine[5]
    cartesian = len(routine[5]) > 0
    values = work[0]
    shells = np.empty(4, dtype=np.int32)
    bounds = np.zeros(len(pairs))
    for p in range(len(pairs)):
        shells[0] = shells[2] = pairs[p, 0]
        shells[1] = shells[3] = pairs[p, 1]
        if _evaluate(routine, shells, values.ctypes.data, work[1].ctypes.data):
            if cartesian:
                _mix(mixing, bas, shells, 1, work)
            size = _width(bas[shells[0], 1], cartesian) * _width(bas[shells[1], 1], cartesian)
            for k in range(size * size):
                bounds[p] += values[k] ** 2
            bounds[p] = np.sqrt(np.sqrt(bounds[p]))
    return bounds


@cached_njit(nogil=True)
def fill(
    routine: Any, bras: ShellPairs, chosen: Indices, kets: ShellPairs, work: Array, out: Array
) -> None:
    """Write (bra|ket) into the rows of ``out`` that belong to the ``chosen`` bras."""
    bas = routine[3]
    mixing = routine[5]
    cartesian = len(routine[5]) > 0
    values = work[0]
    target = values.ctypes.data
    scratch = work[1].ctypes.data
    shells = np.empty(4, dtype=np.int32)
    for p in chosen:
        shells[0] = bras.shells[p, 0]
        shells[1] = bras.shells[p, 1]
        top, height = bras.offsets[p], bras.offsets[p + 1] - bras.offsets[p]
        for q in range(len(kets.shells)):
            shells[2] = kets.shells[q, 0]
            shells[3] = kets.shells[q, 1]
            left, width = kets.offsets[q] - kets.offsets[0], kets.offsets[q + 1] - kets.offsets[q]
            is_nonzero = _evaluate(routine, shells, target, scratch)
            if cartesian and is_nonzero:
                _mix(mixing, bas, shells, 1, work)
            for row in range(height):
                for column in range(width):
                    out[top + row, left + column] = (
                        values[column * height + row] if is_nonzero else 0.0
                    )


@cached_njit(nogil=True)
def contract_derivative(
    routine: Any,
    bras: ShellPairs,
    kets: ShellPairs,
    weights: Array,
    threshold: float,
    work: Array,
    gradient: Array,
) -> None:
    """Add Σ weights[bra, ket] ∇(bra|ket), for a routine that differentiates its first function.

    The ket takes nothing: the weights are symmetric, and its turn comes as a bra. Translational
    invariance spares the integrals of the atom that has the most primitives.
    """
    bas = routine[3]
    mixing = routine[5]
    cartesian = len(routine[5]) > 0
    values = work[0]
    target = values.ctypes.data
    scratch = work[1].ctypes.data
    shells = np.empty(4, dtype=np.int32)
    primitives = np.zeros(len(gradient))
    for shell in range(len(bas)):
        primitives[bas[shell, 0]] += bas[shell, 2]
    spared = primitives.argmax()
    for p in range(len(bras.shells)):
        top, height = bras.offsets[p], bras.offsets[p + 1] - bras.offsets[p]
        first_size = _width(bas[bras.shells[p, 0], 1], cartesian)
        second_size = height // first_size
        for q in range(len(kets.shells)):
            left, width = kets.offsets[q] - kets.offsets[0], kets.offsets[q + 1] - kets.offsets[q]
            largest_weight = 0.0
            for row in range(top, top + height):
                for column in range(left, left + width):
                    largest_weight = max(largest_weight, abs(weights[row, column]))
            if largest_weight * bras.bounds[p] * kets.bounds[q] < threshold:
                continue
            shells[2] = kets.shells[q, 0]
            shells[3] = kets.shells[q, 1]
            for side in range(2):
                shells[0] = bras.shells[p, side]
                shells[1] = bras.shells[p, 1 - side]
                atom = bas[shells[0], 0]
                if atom == spared or not _evaluate(routine, shells, target, scratch):
                    continue
                if cartesian:
                    _mix(mixing, bas, shells, 3, work)
                first_step = 1 if side == 0 else second_size
                second_step = first_size if side == 0 else 1
                for x in range(3):
                    total = 0.0
                    for b in range(second_size):
                        for a in range(first_size):
                            row = top + b * first_size + a
                            position = x * width * height + a * first_step + b * second_step
                            for column in range(width):
                                total += (
                                    weights[row, left + column] * values[position + column * height]
                                )
                    gradient[atom, x] -= total
                    gradient[spared, x] += total


@cached_njit(nogil=True)
def add_exchange(
    block: Array, chosen: Indices, pairs: tuple[Any, ...], left: int, density: Array, out: Array
) -> None:
    """Add to K_μλ the terms (μν|λσ) D_νσ of the ``chosen`` rows of a four-centre block.

    A row or column stands for ``weight`` orders of its two functions, and ``left`` is the pair of
    the block's first column.
    """
    first, second, weight = pairs
    for row in chosen:
        mu = first[row]
        nu = second[row]
        for column in range(block.shape[1]):
            lam = first[left + column]
            sigma = second[left + column]
            integral = 0.25 * weight[row] * weight[left + column] * block[row, column]
            out[mu, lam] += integral * density[nu, sigma]
            out[mu, sigma] += integral * density[nu, lam]
            out[nu, lam] += integral * density[mu, sigma]
            out[nu, sigma] += integral * density[mu, lam]
