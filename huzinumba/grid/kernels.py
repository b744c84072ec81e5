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
    """A basis, with what the kernels need to screen and evaluate it."""

    shells: ShellArrays
    harmonics: HarmonicArrays
    reach: Array
    """The radius in bohr beyond which each shell is negligible."""
    cutoff: float
    """A primitive is zero where its α r² exceeds this."""


class Blocks(NamedTuple):
    """Some blocks of grid points, with the atom that each point moves with."""

    points: Array
    """(blocks, 3, BLOCK)."""
    distances: Array
    """(blocks, atoms): to the nearest point."""
    owners: Indices


class Values(NamedTuple):
    """The AO values on some blocks, each with its own list of functions, and scratch space."""

    buffer: Array
    components: int
    functions: Indices
    starts: Indices
    """Where each block's functions start in ``functions``."""
    counting: Indices
    """0, 1, 2, …"""
    scratch: Array
    """Five rows, each with room for a block's functions times that many or 5 BLOCK."""
    dE_dao: Array
    """(functions, components, BLOCK): half the derivative of an integral by each of the values."""


class Factored(NamedTuple):
    """A symmetric matrix, and factors with matrix = left @ right, or with no columns."""

    matrix: Array
    left: Array
    right: Array


@inlined
def _block(values: Values, b: int) -> tuple[Array, Indices]:
    """Return one block's AO values (components, functions, BLOCK), and its functions' numbers."""
    start = values.starts[b]
    stop = values.starts[b + 1]
    size = values.components * BLOCK
    ao = values.buffer[start * size : stop * size].reshape(values.components, stop - start, BLOCK)
    return ao, values.functions[start:stop]


@inlined
def _as_matrix(row: Array, height: int, width: int) -> Array:
    """Return the start of a row of scratch space as a matrix."""
    return row[: height * width].reshape(height, width)


@inlined
def _offsets(points: Array, b: int, g: int, centres: Array, atom: int, d: Array) -> Vector:
    """Fill in the points' offsets from an atom, and return r²."""
    r_squared = like(d, 0.0)
    for k in range(3):
        offset = like(d, load(points, (b, k, g)) - centres[atom, k])
        store(d, k, offset)
        r_squared += offset * offset
    return r_squared


@inlined
def _radial(basis: Functions, shell: int, r_squared: Vector, closest: float) -> tuple[Vector, ...]:
    """Return a shell's radial part R, with R′/r and (R′/r)′/r."""
    shells = basis.shells
    radial = first = second = 0 * r_squared
    for p in range(shells.primitives[shell], shells.primitives[shell + 1]):
        exponent = shells.exponents[p]
        if exponent * closest < basis.cutoff:
            x = -exponent * r_squared
            term = simd.where_less(-basis.cutoff, x, shells.coefficients[p] * simd.exp(x), 0.0)
            radial += term
            first -= 2 * exponent * term
            second += 4 * exponent * exponent * term
    return radial, first, second


@kernel
def _harmonics(
    table: HarmonicArrays, ell: int, components: int, d: Array, monomials: Array, y: Array
) -> None:
    """Write the solid harmonics of one l and their derivatives to y[m, component], at offsets d."""
    store(monomials, 0, 1.0)
    for k in range(1, (ell + 1) * (ell + 2) * (ell + 3) // 6):
        store(monomials, k, fetch(monomials, table.parent[k]) * fetch(d, table.axis[k]))
    first = table.first[ell]
    for m in range(table.first[ell + 1] - first):
        for c in range(components):
            entry = np.uint64(10 * (first + m) + c)
            harmonic = like(d, 0.0)
            for term in range(table.starts[entry], table.starts[entry + np.uint64(1)]):
                harmonic += table.coefficient[term] * fetch(monomials, table.monomial[term])
            store(y, (m, c), harmonic)


@kernel
def _fill(basis: Functions, blocks: Blocks, b: int, reaching: Indices, ao: Array) -> None:
    """Write to ``ao`` the values R Y of the ``reaching`` shells on one block."""
    shells = basis.shells
    size = len(basis.harmonics.parent)
    components = len(ao)
    d = np.empty((3, WIDTH), ao.dtype)
    monomials = np.empty((size, WIDTH), ao.dtype)
    y = np.empty((size, 4, WIDTH), ao.dtype)
    for g in range(0, BLOCK, WIDTH):
        f = 0
        atom = -1
        ell = -1
        r_squared = like(d, 0.0)
        closest = 0.0
        for shell in reaching:
            if shells.atom[shell] != atom:
                atom = shells.atom[shell]
                ell = -1
                r_squared = _offsets(blocks.points, b, g, shells.centres, atom, d)
                closest = simd.least(r_squared)
            if shells.ell[shell] != ell:
                ell = shells.ell[shell]
                _harmonics(basis.harmonics, ell, components, d, monomials, y)
            radial, slope, _ = _radial(basis, shell, r_squared, closest)
            for m in range(shells.offsets[shell + 1] - shells.offsets[shell]):
                store(ao, (0, f, g), radial * fetch(y, m))
                for c in range(1, components):
                    outward = slope * fetch(y, m) * fetch(d, c - 1)
                    store(ao, (c, f, g), radial * fetch(y, (m, c)) + outward)
                f += 1


@kernel
def function_counts(basis: Functions, distances: Array) -> Indices:
    """Return how many functions reach each block, given its distance to each atom."""
    shells = basis.shells
    counts = np.zeros(len(distances), np.int64)
    for b in range(len(distances)):
        for shell in range(len(shells.ell)):
            if distances[b, shells.atom[shell]] < basis.reach[shell]:
                counts[b] += shells.offsets[shell + 1] - shells.offsets[shell]
    return counts


@kernel
def evaluate(basis: Functions, blocks: Blocks, values: Values) -> None:
    """List the functions that reach each block, and fill in their values."""
    shells = basis.shells
    count = 0
    reaching = np.empty(len(basis.reach), np.int64)
    for b in range(len(blocks.points)):
        values.starts[b] = count
        shell_count = 0
        for shell in range(len(shells.ell)):
            if blocks.distances[b, shells.atom[shell]] < basis.reach[shell]:
                reaching[shell_count] = shell
                shell_count += 1
                for function in range(shells.offsets[shell], shells.offsets[shell + 1]):
                    values.functions[count] = function
                    count += 1
        values.starts[b + 1] = count
        _fill(basis, blocks, b, reaching[:shell_count], _block(values, b)[0])


@kernel
def _density_times(values: Values, density: Factored, functions: Indices, ao: Array) -> Array:
    """Return Σ_ν D_μν φ_ν, through D's factors if they are narrow. The next call overwrites it."""
    count = len(functions)
    width = density.left.shape[1]
    out = _as_matrix(values.scratch[0], count, ao.shape[1])
    if 0 < 2 * width < count:
        factor_columns = values.counting[:width]
        inner = _as_matrix(values.scratch[3], width, ao.shape[1])
        picked_product(density.right, factor_columns, functions, ao, inner)
        picked_product(density.left, functions, factor_columns, inner, out)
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
    """Add the density's values to rho (components, blocks, BLOCK)."""
    for b in range(rho.shape[1]):
        ao, functions = _block(values, b)
        if not len(functions):
            continue
        x = _density_times(values, density, functions, ao[0])
        for c in range(min(len(rho), 4)):
            _add_products(x, 0, ao, c, 2.0 if c else 1.0, rho[c, b])
        for k in range(1, 4 if len(rho) == 5 else 0):
            x = _density_times(values, density, functions, ao[k])
            _add_products(x, 0, ao, k, 0.5, rho[4, b])


@inlined
def _applied(ao: Array, i: int, u: Array, b: int, g: int, local: float) -> Vector:
    """Return local × u_ρ φ + u_∇ρ · ∇φ, for function i."""
    applied = local * fetch(u, (0, b, g)) * fetch(ao, (0, i, g))
    for c in range(1, min(len(u), 4)):
        applied += fetch(u, (c, b, g)) * fetch(ao, (c, i, g))
    return applied


@kernel
def add_half_matrix(values: Values, u: Array, half: Array) -> None:
    """Add to M, where M + Mᵀ = ∂/∂D of Σ u · rho, for u (components, blocks, BLOCK)."""
    for b in range(u.shape[1]):
        ao, functions = _block(values, b)
        count = len(functions)
        padded = -(-len(functions) // WIDTH) * WIDTH
        applied = _as_matrix(values.scratch[0], padded, BLOCK)
        part = _as_matrix(values.scratch[1], count, padded)
        applied[count:] = 0.0
        if count == 0:
            continue
        for k in range(4 if len(u) == 5 else 1):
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
def add_ao_derivatives(values: Values, density: Factored, u: Array, rho: Array) -> None:
    """Add half the derivatives of Σ u · rho by the AO values to ``dE_dao``, and add to rho.

    By φ that is a = D (u_ρ φ + u_∇ρ · ∇φ), and by ∇φ it is w = u_∇ρ D φ + ½ u_τ D ∇φ.
    """
    for b in range(u.shape[1]):
        ao, functions = _block(values, b)
        if not len(functions):
            continue
        joined = _as_matrix(values.scratch[4], len(functions), (5 if len(u) == 5 else 2) * BLOCK)
        for i in range(len(functions)):
            for g in range(0, BLOCK, WIDTH):
                store(joined, (i, g), fetch(ao, (0, i, g)))
                store(joined, (i, BLOCK + g), _applied(ao, i, u, b, g, 1.0))
                for k in range(1, 4 if len(u) == 5 else 0):
                    store(joined, (i, (1 + k) * BLOCK + g), fetch(ao, (k, i, g)))
        x = _density_times(values, density, functions, joined)
        dE_dao = values.dE_dao[values.starts[b] :]
        for c in range(min(len(rho), 4)):
            _add_products(x, 0, ao, c, 2.0 if c else 1.0, rho[c, b])
        for k in range(1, 4 if len(rho) == 5 else 0):
            _add_products(x, (1 + k) * BLOCK, ao, k, 0.5, rho[4, b])
        for i in range(len(functions)):
            for g in range(0, BLOCK, WIDTH):
                store(dE_dao, (i, 0, g), fetch(dE_dao, (i, 0, g)) + fetch(x, (i, BLOCK + g)))
                for k in range(1, values.components):
                    w = fetch(dE_dao, (i, k, g)) + fetch(u, (k, b, g)) * fetch(x, (i, g))
                    if len(u) == 5:
                        w += 0.5 * fetch(u, (4, b, g)) * fetch(x, (i, (1 + k) * BLOCK + g))
                    store(dE_dao, (i, k, g), w)


@kernel
def _add_block_gradient(
    basis: Functions, blocks: Blocks, b: int, dE_dao: Array, gradient: Array
) -> None:
    """Add 2 Σ_μ (a_μ ∇φ_μ + w_μ · ∇∇φ_μ) to each point's atom, and its opposite to μ's atom.

    Here a and w are the components of ``dE_dao``. Second derivatives of the AOs are used as they
    are computed, and never stored.
    """
    shells = basis.shells
    size = len(basis.harmonics.parent)
    d = np.empty((3, WIDTH))
    monomials = np.empty((size, WIDTH))
    y = np.empty((size, 10, WIDTH))
    w = np.zeros((3, WIDTH))
    on_points = np.empty((3, WIDTH))
    previous = np.empty(3)
    for g in range(0, BLOCK, WIDTH):
        f = 0
        atom = -1
        ell = -1
        r_squared = simd.spread(0.0)
        closest = 0.0
        for j in range(3):
            store(on_points, j, 0.0)
            previous[j] = 0.0
        for shell in range(len(shells.ell)):
            if blocks.distances[b, shells.atom[shell]] >= basis.reach[shell]:
                continue
            if shells.atom[shell] != atom:
                atom = shells.atom[shell]
                ell = -1
                r_squared = _offsets(blocks.points, b, g, shells.centres, atom, d)
                closest = simd.least(r_squared)
            if shells.ell[shell] != ell:
                ell = shells.ell[shell]
                _harmonics(basis.harmonics, ell, 10 if ell > 1 else 4, d, monomials, y)
            radial, slope, curvature = _radial(basis, shell, r_squared, closest)
            for m in range(shells.offsets[shell + 1] - shells.offsets[shell]):
                a = load(dE_dao, (f, 0, g))
                harmonic = load(y, m)
                outward = simd.spread(0.0)
                radial_factor = a * harmonic
                for k in range(dE_dao.shape[1] - 1):
                    w_k = load(dE_dao, (f, 1 + k, g))
                    store(w, k, w_k)
                    outward += w_k * load(d, k)
                    radial_factor += w_k * load(y, (m, 1 + k))
                along_d = slope * radial_factor + curvature * outward * harmonic
                along_y = radial * a + slope * outward
                along_w = slope * harmonic
                for j in range(3):
                    term = along_d * load(d, j) + along_y * load(y, (m, 1 + j))
                    term += along_w * load(w, j)
                    for k in range(3 if ell > 1 else 0):
                        term += radial * load(w, k) * load(y, (m, _SECOND[j, k]))
                    store(on_points, j, load(on_points, j) + term)
                f += 1
            for j in range(3):
                running_total = simd.total(load(on_points, j))
                gradient[atom, j] -= 2 * (running_total - previous[j])
                previous[j] = running_total
        for j in range(3):
            for lane in range(WIDTH):
                gradient[blocks.owners[b, g + lane], j] += 2 * on_points[j, lane]


@kernel
def add_gradient(basis: Functions, blocks: Blocks, values: Values, gradient: Array) -> None:
    """Add the gradient that follows from ``dE_dao``, as functions and points move with atoms."""
    for b in range(len(blocks.points)):
        _add_block_gradient(basis, blocks, b, values.dE_dao[values.starts[b] :], gradient)
