"""AO values on blocks of points, and their products with densities and potentials.

Every inner loop runs over the points of one block, so that it is vectorized. AO values are stored
as (components, functions, points), with the components 1, x, y, z, xx, xy, xz, yy, yz, zz.
Densities and potentials have 1, 4 or 5 components: ρ, then ∇ρ, then τ = ½ Σ |∇ψ|².
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from huzinumba.arrays import Array, Indices, Mask
from huzinumba.basis.shells import ShellArrays

BLOCK = 128
"""Points in a block: enough for a fast matrix product, few enough to screen well."""

_SECOND = np.array([[4, 5, 6], [5, 7, 8], [6, 8, 9]])
_ROUNDER = 1.5 * 2.0**52  # adding this rounds to an integer, which lands in the low bits
_TAYLOR = tuple(1 / math.factorial(k) for k in range(12, -1, -1))

_exact = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
_summing = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})


class HarmonicArrays(NamedTuple):
    """The solid harmonics and their derivatives as sums of monomials."""

    parent: Indices
    axis: Indices
    """Monomial k is monomial parent[k] times the coordinate axis[k]. They rise in degree."""
    starts: Indices
    """Where the terms of 10 (l² + m) + component start."""
    monomial: Indices
    coefficient: Array


class Values(NamedTuple):
    """AO values on a run of blocks, each with its own list of functions."""

    buffer: Array
    components: int
    functions: Indices
    starts: Indices
    """Where each block's functions start in ``functions``."""


class Factored(NamedTuple):
    """A symmetric matrix, and factors with matrix = left @ right.T."""

    matrix: Array
    left: Array
    right: Array


@njit(cache=True, nogil=True, inline="always")
def _block(values: Values, b: int) -> tuple[Array, Indices]:
    start, stop, size = values.starts[b], values.starts[b + 1], values.components * BLOCK
    ao = values.buffer[start * size : stop * size].reshape(values.components, stop - start, BLOCK)
    return ao, values.functions[start:stop]


@_exact
def _gaussian(exponent: float, coefficient: float, squares: Array, radial: Array) -> None:
    """Add one primitive to R, R′/r and (R′/r)′/r. The library's exp would not be vectorized."""
    for g in range(BLOCK):
        x = max(-exponent * squares[g], -300.0)
        rounded = x * 1.4426950408889634 + _ROUNDER
        n = rounded - _ROUNDER
        rest = (x - n * 0.6931471803691238) - n * 1.9082149292705877e-10  # ln 2, in two parts
        series = 0.0
        for k in range(13):
            series = series * rest + _TAYLOR[k]
        two_to_n = np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
        value = coefficient * series * two_to_n
        radial[0, g] += value
        radial[1, g] -= 2 * exponent * value
        radial[2, g] += 4 * exponent * exponent * value


@_exact
def _harmonics(
    table: HarmonicArrays, ell: int, components: int, d: Array, monomials: Array, out: Array
) -> None:
    for k in range(1, (ell + 1) * (ell + 2) * (ell + 3) // 6):
        parent, axis = table.parent[k], table.axis[k]
        for g in range(BLOCK):
            monomials[k, g] = monomials[parent, g] * d[axis, g]
    for m in range(2 * ell + 1):
        for c in range(components):
            entry = 10 * (ell * ell + m) + c
            for g in range(BLOCK):
                out[m, c, g] = 0.0
            for term in range(table.starts[entry], table.starts[entry + 1]):
                coefficient, k = table.coefficient[term], table.monomial[term]
                for g in range(BLOCK):
                    out[m, c, g] += coefficient * monomials[k, g]


@_exact
def _product_rule(radial: Array, y: Array, d: Array, ao: Array, f: int) -> None:
    """Function f is R Y."""
    for g in range(BLOCK):
        ao[0, f, g] = radial[0, g] * y[0, g]
    for j in range(3 if len(ao) > 1 else 0):
        for g in range(BLOCK):
            ao[1 + j, f, g] = radial[0, g] * y[1 + j, g] + radial[1, g] * d[j, g] * y[0, g]
        for k in range(j, 3 if len(ao) > 4 else 0):
            c, same = _SECOND[j, k], 1.0 if j == k else 0.0
            for g in range(BLOCK):
                ao[c, f, g] = (
                    radial[0, g] * y[c, g]
                    + radial[1, g]
                    * (same * y[0, g] + d[j, g] * y[1 + k, g] + d[k, g] * y[1 + j, g])
                    + radial[2, g] * d[j, g] * d[k, g] * y[0, g]
                )


@_exact
def evaluate(
    shells: ShellArrays, table: HarmonicArrays, points: Array, reached: Mask, values: Values
) -> None:
    """Fill ``values`` on points (blocks, BLOCK, 3), for the shells that reach each block."""
    d, radial, squares = np.empty((3, BLOCK)), np.empty((3, BLOCK)), np.empty(BLOCK)
    monomials = np.empty((len(table.parent), BLOCK))
    y = np.empty((len(table.parent), 10, BLOCK))
    for g in range(BLOCK):
        monomials[0, g] = 1.0
    for b in range(len(points)):
        ao, f, atom, ell, closest = _block(values, b)[0], 0, -1, -1, 0.0
        for shell in range(len(shells.ell)):
            if not reached[b, shell]:
                continue
            if shells.atom[shell] != atom:
                atom, ell, closest = shells.atom[shell], -1, np.inf
                for g in range(BLOCK):
                    for k in range(3):
                        d[k, g] = points[b, g, k] - shells.centres[atom, k]
                    squares[g] = d[0, g] ** 2 + d[1, g] ** 2 + d[2, g] ** 2
                    closest = min(closest, squares[g])
            if shells.ell[shell] != ell:
                ell = shells.ell[shell]
                _harmonics(table, ell, values.components, d, monomials, y)
            for g in range(BLOCK):
                radial[0, g] = radial[1, g] = radial[2, g] = 0.0
            for p in range(shells.primitives[shell], shells.primitives[shell + 1]):
                if shells.exponents[p] * closest < 50.0:
                    _gaussian(shells.exponents[p], shells.coefficients[p], squares, radial)
            for m in range(2 * ell + 1):
                _product_rule(radial, y[m], d, ao, f)
                f += 1


@_summing
def _times(density: Factored, functions: Indices, ao: Array) -> Array:
    """Σ_ν D_μν φ_ν, through the factors where they are narrow."""
    count, width = len(functions), density.left.shape[1]
    if 0 < 2 * width < count:
        left, right = np.empty((count, width)), np.empty((count, width))
        for i in range(count):
            for k in range(width):
                left[i, k] = density.left[functions[i], k]
                right[i, k] = density.right[functions[i], k]
        return np.dot(left, np.dot(right.T, ao))
    part = np.empty((count, count))
    for i in range(count):
        row = density.matrix[functions[i]]
        for j in range(count):
            part[i, j] = row[np.uint64(functions[j])]
    return np.dot(part, ao)


@_summing
def _add_products(first: Array, second: Array, factor: float, out: Array) -> None:
    for i in range(len(first)):
        for g in range(BLOCK):
            out[g] += factor * first[i, g] * second[i, g]


@_summing
def add_density(values: Values, density: Factored, rho: Array) -> None:
    """Add to rho (components, blocks, BLOCK)."""
    for b in range(rho.shape[1]):
        ao, functions = _block(values, b)
        x = _times(density, functions, ao[0])
        for c in range(min(len(rho), 4)):
            _add_products(x, ao[c], 2.0 if c else 1.0, rho[c, b])
        for k in range(1, 4 if len(rho) == 5 else 0):
            _add_products(_times(density, functions, ao[k]), ao[k], 0.5, rho[4, b])


@_summing
def _applied(ao: Array, u: Array, b: int, local: float) -> Array:
    """local × u_ρ φ + u_∇ρ · ∇φ."""
    out = np.empty((ao.shape[1], BLOCK))
    for i in range(len(out)):
        if len(u) == 1:
            for g in range(BLOCK):
                out[i, g] = local * u[0, b, g] * ao[0, i, g]
        else:
            for g in range(BLOCK):
                out[i, g] = (
                    local * u[0, b, g] * ao[0, i, g]
                    + u[1, b, g] * ao[1, i, g]
                    + u[2, b, g] * ao[2, i, g]
                    + u[3, b, g] * ao[3, i, g]
                )
    return out


@_summing
def add_half_matrix(values: Values, u: Array, half: Array) -> None:
    """Add to M, where M + Mᵀ = ∂/∂D of Σ u · rho, for u (components, blocks, BLOCK)."""
    for b in range(u.shape[1]):
        ao, functions = _block(values, b)
        applied = _applied(ao, u, b, 0.5)
        for k in range(4 if len(u) == 5 else 1):
            for i in range(len(functions) if k else 0):
                for g in range(BLOCK):
                    applied[i, g] = 0.25 * u[4, b, g] * ao[k, i, g]
            part = np.dot(ao[k], applied.T)
            for i in range(len(functions)):
                row = half[functions[i]]
                for j in range(len(functions)):
                    row[np.uint64(functions[j])] += part[i, j]


@_summing
def _add_pull(first: Array, second: Array, on_points: Array, on_functions: Array) -> None:
    for i in range(len(first)):
        total = 0.0
        for g in range(BLOCK):
            product = 2 * first[i, g] * second[i, g]
            on_points[g] += product
            total += product
        on_functions[i] -= total


@_summing
def add_gradient(
    values: Values, density: Factored, u: Array, function_atom: Indices, owners: Indices, out: Array
) -> None:
    """Add ∇ Σ u · rho at fixed u, as the functions and the points move with their atoms."""
    for b in range(u.shape[1]):
        ao, functions = _block(values, b)
        on_points, on_functions = np.zeros((3, BLOCK)), np.zeros((3, len(functions)))
        y = _times(density, functions, _applied(ao, u, b, 1.0))
        for j in range(3):
            _add_pull(ao[1 + j], y, on_points[j], on_functions[j])
        if len(u) > 1:
            x = _times(density, functions, ao[0])
            for k in range(3):
                kinetic = _times(density, functions, ao[1 + k]) if len(u) == 5 else x
                scale, last = 0.5 if len(u) == 5 else 0.0, len(u) - 1
                for i in range(len(functions)):
                    for g in range(BLOCK):
                        y[i, g] = u[1 + k, b, g] * x[i, g] + scale * u[last, b, g] * kinetic[i, g]
                for j in range(3):
                    _add_pull(ao[_SECOND[j, k]], y, on_points[j], on_functions[j])
        for j in range(3):
            for i in range(len(functions)):
                out[function_atom[functions[i]], j] += on_functions[j, i]
            for g in range(BLOCK):
                out[owners[b, g], j] += on_points[j, g]
