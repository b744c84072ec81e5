"""AO values on blocks of points, and their products with densities and potentials.

AO values are stored as (components, functions, points), with the components 1, x, y, z. Densities
and potentials have 1, 4 or 5 components: ρ, then ∇ρ, then τ = ½ Σ |∇ψ|². The values and a block's
products have the precision of ``Values.buffer``. Sums over blocks are in double precision.
"""

from typing import NamedTuple

import numpy as np

from huzinumba.basis.shells import ShellArrays
from huzinumba.machine import simd
from huzinumba.machine.simd import WIDTH, Vector, fetch, inlined, kernel, like, load, store
from huzinumba.machine.tiles import inner_products, picked_product
from huzinumba.numerics.arrays import Array, Indices

BLOCK = 128
"""Points in a block: enough for a fast matrix product, few enough to screen well."""

_SECOND = np.array([[4, 5, 6], [5, 7, 8], [6, 8, 9]])  # the places of xx, xy, xz, yy, yz and zz


class HarmonicArrays(NamedTuple):
    """The solid harmonics and their derivatives as sums of monomials."""

    parent: Indices
    axis: Indices
    """Monomial k is monomial parent[k] times the coordinate axis[k]. They rise in degree."""
    first: Indices
    """The number of each l's first function."""
    starts: Indices
    """Where the terms of 10 × function + component start."""
    monomial: Indices
    coefficient: Array


class Functions(NamedTuple):
    """A basis, screened."""

    shells: ShellArrays
    harmonics: HarmonicArrays
    reach: Array
    """Of each shell."""
    cutoff: float
    """A primitive is zero where its α r² exceeds this."""


class Blocks(NamedTuple):
    """A run of blocks."""

    points: Array
    """(blocks, 3, BLOCK)."""
    distances: Array
    """(blocks, atoms): to the nearest point."""
    owners: Indices


class Values(NamedTuple):
    """AO values on a run of blocks, each with its own list of functions."""

    buffer: Array
    components: int
    functions: Indices
    starts: Indices
    """Where each block's functions start in ``functions``."""
    counting: Indices
    """0, 1, 2, …"""
    scratch: Array
    """Five rows, each with room for a block's functions times that many or 5 BLOCK."""
    wants: Array
    """(functions, components, BLOCK): half the derivative of an integral by each of the values."""


class Factored(NamedTuple):
    """A symmetric matrix, and factors with matrix = left @ right, or with no columns."""

    matrix: Array
    left: Array
    right: Array


@inlined
def _block(values: Values, b: int) -> tuple[Array, Indices]:
    start, stop, size = values.starts[b], values.starts[b + 1], values.components * BLOCK
    ao = values.buffer[start * size : stop * size].reshape(values.components, stop - start, BLOCK)
    return ao, values.functions[start:stop]


@inlined
def _room(row: Array, height: int, width: int) -> Array:
    return row[: height * width].reshape(height, width)


@inlined
def _offsets(points: Array, b: int, g: int, centres: Array, atom: int, d: Array) -> Vector:
    """Fill in the points' offsets from an atom, and return r²."""
    squares = like(d, 0.0)
    for k in range(3):
        offset = like(d, load(points, (b, k, g)) - centres[atom, k])
        store(d, k, offset)
        squares += offset * offset
    return squares


@inlined
def _radial(basis: Functions, shell: int, squares: Vector, closest: float) -> tuple[Vector, ...]:
    """R, R′/r and (R′/r)′/r."""
    shells = basis.shells
    value = first = second = 0 * squares
    for p in range(shells.primitives[shell], shells.primitives[shell + 1]):
        exponent = shells.exponents[p]
        if exponent * closest < basis.cutoff:
            x = -exponent * squares
            term = simd.where_less(-basis.cutoff, x, shells.coefficients[p] * simd.exp(x), 0.0)
            value += term
            first -= 2 * exponent * term
            second += 4 * exponent * exponent * term
    return value, first, second


@kernel
def _harmonics(
    table: HarmonicArrays, ell: int, components: int, d: Array, monomials: Array, y: Array
) -> None:
    store(monomials, 0, 1.0)
    for k in range(1, (ell + 1) * (ell + 2) * (ell + 3) // 6):
        store(monomials, k, fetch(monomials, table.parent[k]) * fetch(d, table.axis[k]))
    first = table.first[ell]
    for m in range(table.first[ell + 1] - first):
        for c in range(components):
            entry, value = np.uint64(10 * (first + m) + c), like(d, 0.0)
            for term in range(table.starts[entry], table.starts[entry + np.uint64(1)]):
                value += table.coefficient[term] * fetch(monomials, table.monomial[term])
            store(y, (m, c), value)


@kernel
def _fill(basis: Functions, blocks: Blocks, b: int, reaching: Indices, ao: Array) -> None:
    """Each function is R Y."""
    shells, size, components = basis.shells, len(basis.harmonics.parent), len(ao)
    d, monomials = np.empty((3, WIDTH), ao.dtype), np.empty((size, WIDTH), ao.dtype)
    y = np.empty((size, 4, WIDTH), ao.dtype)
    for g in range(0, BLOCK, WIDTH):
        f, atom, ell, squares, closest = 0, -1, -1, like(d, 0.0), 0.0
        for shell in reaching:
            if shells.atom[shell] != atom:
                atom, ell = shells.atom[shell], -1
                squares = _offsets(blocks.points, b, g, shells.centres, atom, d)
                closest = simd.least(squares)
            if shells.ell[shell] != ell:
                ell = shells.ell[shell]
                _harmonics(basis.harmonics, ell, components, d, monomials, y)
            radial, slope, _ = _radial(basis, shell, squares, closest)
            for m in range(shells.offsets[shell + 1] - shells.offsets[shell]):
                store(ao, (0, f, g), radial * fetch(y, m))
                for c in range(1, components):
                    outward = slope * fetch(y, m) * fetch(d, c - 1)
                    store(ao, (c, f, g), radial * fetch(y, (m, c)) + outward)
                f += 1


@kernel
def evaluate(basis: Functions, blocks: Blocks, values: Values) -> None:
    """List the functions that reach each block, and fill in their values."""
    shells, count, reaching = basis.shells, 0, np.empty(len(basis.reach), np.int64)
    for b in range(len(blocks.points)):
        values.starts[b], found = count, 0
        for shell in range(len(shells.ell)):
            if blocks.distances[b, shells.atom[shell]] < basis.reach[shell]:
                reaching[found], found = shell, found + 1
                for function in range(shells.offsets[shell], shells.offsets[shell + 1]):
                    values.functions[count] = function
                    count += 1
        values.starts[b + 1] = count
        _fill(basis, blocks, b, reaching[:found], _block(values, b)[0])


@kernel
def _times(values: Values, density: Factored, functions: Indices, ao: Array) -> Array:
    """Σ_ν D_μν φ_ν, through the factors where they are narrow. It lasts until the next call."""
    count, width = len(functions), density.left.shape[1]
    out = _room(values.scratch[0], count, ao.shape[1])
    if 0 < 2 * width < count:
        every, inner = values.counting[:width], _room(values.scratch[3], width, ao.shape[1])
        picked_product(density.right, every, functions, ao, inner)
        picked_product(density.left, functions, every, inner, out)
    else:
        picked_product(density.matrix, functions, functions, ao, out)
    return out


@inlined
def _add_products(x: Array, start: int, ao: Array, c: int, factor: float, out: Array) -> None:
    """Add factor × Σ_μ x_μ φ_μ, for one component of φ and the columns of x from ``start`` on."""
    for g in range(0, BLOCK, WIDTH):
        summed = like(ao, 0.0)
        for i in range(len(x)):
            summed += fetch(x, (i, start + g)) * fetch(ao, (c, i, g))
        store(out, g, load(out, g) + factor * summed)


@kernel
def add_density(values: Values, density: Factored, rho: Array) -> None:
    """Add to rho (components, blocks, BLOCK)."""
    for b in range(rho.shape[1]):
        ao, functions = _block(values, b)
        if not len(functions):
            continue
        x = _times(values, density, functions, ao[0])
        for c in range(min(len(rho), 4)):
            _add_products(x, 0, ao, c, 2.0 if c else 1.0, rho[c, b])
        for k in range(1, 4 if len(rho) == 5 else 0):
            _add_products(_times(values, density, functions, ao[k]), 0, ao, k, 0.5, rho[4, b])


@inlined
def _applied(ao: Array, i: int, u: Array, b: int, g: int, local: float) -> Vector:
    """local × u_ρ φ + u_∇ρ · ∇φ."""
    applied = local * fetch(u, (0, b, g)) * fetch(ao, (0, i, g))
    for c in range(1, min(len(u), 4)):
        applied += fetch(u, (c, b, g)) * fetch(ao, (c, i, g))
    return applied


@kernel
def add_half_matrix(values: Values, u: Array, half: Array) -> None:
    """Add to M, where M + Mᵀ = ∂/∂D of Σ u · rho, for u (components, blocks, BLOCK)."""
    for b in range(u.shape[1]):
        ao, functions = _block(values, b)
        count, padded = len(functions), -(-len(functions) // WIDTH) * WIDTH
        applied = _room(values.scratch[0], padded, BLOCK)
        part = _room(values.scratch[1], count, padded)
        applied[count:] = 0.0
        for k in range(0 if count == 0 else 4 if len(u) == 5 else 1):
            for i in range(count):
                for g in range(0, BLOCK, WIDTH):
                    if k:
                        store(applied, (i, g), 0.25 * fetch(u, (4, b, g)) * fetch(ao, (k, i, g)))
                    else:
                        store(applied, (i, g), _applied(ao, i, u, b, g, 0.5))
            inner_products(ao[k], applied, values.counting, values.scratch[2], part)
            for i in range(count):
                half[functions[i], functions[i]] += part[i, i]
                for j in range(i):
                    half[functions[i], functions[j]] += part[i, j] + part[j, i]


@kernel
def add_wants(values: Values, density: Factored, u: Array, rho: Array) -> None:
    """Add to ``wants`` those of Σ u · rho at fixed u, and add rho.

    By φ that is a = D (u_ρ φ + u_∇ρ · ∇φ), and by ∇φ it is w = u_∇ρ D φ + ½ u_τ D ∇φ.
    """
    for b in range(u.shape[1]):
        ao, functions = _block(values, b)
        if not len(functions):
            continue
        joined = _room(values.scratch[4], len(functions), (5 if len(u) == 5 else 2) * BLOCK)
        for i in range(len(functions)):
            for g in range(0, BLOCK, WIDTH):
                store(joined, (i, g), fetch(ao, (0, i, g)))
                store(joined, (i, BLOCK + g), _applied(ao, i, u, b, g, 1.0))
                for k in range(1, 4 if len(u) == 5 else 0):
                    store(joined, (i, (1 + k) * BLOCK + g), fetch(ao, (k, i, g)))
        x, wants = _times(values, density, functions, joined), values.wants[values.starts[b] :]
        for c in range(min(len(rho), 4)):
            _add_products(x, 0, ao, c, 2.0 if c else 1.0, rho[c, b])
        for k in range(1, 4 if len(rho) == 5 else 0):
            _add_products(x, (1 + k) * BLOCK, ao, k, 0.5, rho[4, b])
        for i in range(len(functions)):
            for g in range(0, BLOCK, WIDTH):
                store(wants, (i, 0, g), fetch(wants, (i, 0, g)) + fetch(x, (i, BLOCK + g)))
                for k in range(1, values.components):
                    w = fetch(wants, (i, k, g)) + fetch(u, (k, b, g)) * fetch(x, (i, g))
                    if len(u) == 5:
                        w += 0.5 * fetch(u, (4, b, g)) * fetch(x, (i, (1 + k) * BLOCK + g))
                    store(wants, (i, k, g), w)


@kernel
def _add_pulls(basis: Functions, blocks: Blocks, b: int, wants: Array, gradient: Array) -> None:
    """Add 2 Σ_μ (a_μ ∇φ_μ + w_μ · ∇∇φ_μ) to each point's owner, and its opposite to μ's atom.

    Second derivatives are used as they are made, and never stored.
    """
    shells, size = basis.shells, len(basis.harmonics.parent)
    d, monomials, y = np.empty((3, WIDTH)), np.empty((size, WIDTH)), np.empty((size, 10, WIDTH))
    w, pull, before = np.zeros((3, WIDTH)), np.empty((3, WIDTH)), np.empty(3)
    for g in range(0, BLOCK, WIDTH):
        f, atom, ell, squares, closest = 0, -1, -1, simd.spread(0.0), 0.0
        for j in range(3):
            store(pull, j, 0.0)
            before[j] = 0.0
        for shell in range(len(shells.ell)):
            if blocks.distances[b, shells.atom[shell]] >= basis.reach[shell]:
                continue
            if shells.atom[shell] != atom:
                atom, ell = shells.atom[shell], -1
                squares = _offsets(blocks.points, b, g, shells.centres, atom, d)
                closest = simd.least(squares)
            if shells.ell[shell] != ell:
                ell = shells.ell[shell]
                _harmonics(basis.harmonics, ell, 10 if ell > 1 else 4, d, monomials, y)
            radial, slope, bend = _radial(basis, shell, squares, closest)
            for m in range(shells.offsets[shell + 1] - shells.offsets[shell]):
                a, harmonic = load(wants, (f, 0, g)), load(y, m)
                outward, turned = simd.spread(0.0), a * harmonic
                for k in range(wants.shape[1] - 1):
                    w_k = load(wants, (f, 1 + k, g))
                    store(w, k, w_k)
                    outward += w_k * load(d, k)
                    turned += w_k * load(y, (m, 1 + k))
                along_d = slope * turned + bend * outward * harmonic
                along_y, along_w = radial * a + slope * outward, slope * harmonic
                for j in range(3):
                    own = along_d * load(d, j) + along_y * load(y, (m, 1 + j))
                    own += along_w * load(w, j)
                    for k in range(3 if ell > 1 else 0):
                        own += radial * load(w, k) * load(y, (m, _SECOND[j, k]))
                    store(pull, j, load(pull, j) + own)
                f += 1
            for j in range(3):
                so_far = simd.total(load(pull, j))
                gradient[atom, j] -= 2 * (so_far - before[j])
                before[j] = so_far
        for j in range(3):
            for lane in range(WIDTH):
                gradient[blocks.owners[b, g + lane], j] += 2 * pull[j, lane]


@kernel
def add_gradient(basis: Functions, blocks: Blocks, values: Values, gradient: Array) -> None:
    """Add what ``wants`` amounts to, as functions and points move with their atoms."""
    for b in range(len(blocks.points)):
        _add_pulls(basis, blocks, b, values.wants[values.starts[b] :], gradient)
