"""The kernels of ``pointwise`` for any shells and either precision. The lanes run over points."""

from typing import NamedTuple

import numpy as np

from huzinumba.coulomb import radial
from huzinumba.coulomb.kernels import Recursion, count_of, recur
from huzinumba.coulomb.pointwise_screening import FAR, NEAR, POINTS, PointBlock
from huzinumba.machine.simd import WIDTH, fetch, inlined, kernel, like, store, zeros
from huzinumba.numerics.arrays import Array, Indices

_Tables = tuple[Recursion, Array]
"""The recursion, and the series of ``radial.smeared_single``."""


class Expanded(NamedTuple):
    """Products of two angular momenta, in Hermite Gaussians."""

    degree: int
    gaussians: Array
    places: Indices
    expansion: Array
    """[product, m, m′, t], halved."""


Listed = tuple[Indices, Indices]
"""The lists of ``pointwise_screening.select`` for one precision, and their lengths."""


@inlined
def _tensor(
    tables: _Tables,
    gaussians: Array,
    p: int,
    degree: int,
    block: PointBlock,
    kind: int,
    work: Array,
    f: Array,
) -> None:
    """Write R_t of one product at all the points to work[2]."""
    recursion, series = tables
    d = work[0]
    radial_terms = work[1]
    width = gaussians[3, p] + block.width
    for g in range(0, POINTS, WIDTH):
        r_squared = like(d, 0.0)
        for k in range(3):
            offset = (gaussians[k, p] - block.middle[k]) - fetch(block.offsets, (k, g))
            store(d, (k, g), offset)
            r_squared += offset * offset
        if kind == FAR:
            radial.point(degree, r_squared, f)
        elif f.itemsize == 4:
            radial.smeared_single(0, degree, r_squared, like(d, width), series, f)
        else:
            radial.smeared(degree, r_squared, like(d, width), recursion.boys, f)
        for n in range(degree + 1):
            store(radial_terms, (n, g), fetch(f, n))
    recur(recursion, degree, d, radial_terms, work[2], POINTS)


@kernel
def apply(
    tables: _Tables,
    products: Expanded,
    listed: Listed,
    block: PointBlock,
    vectors: Array,
    out: Array,
) -> None:
    """Add Σ_ν A_μν F_ν to ``out``, for the listed products."""
    lists, lengths = listed
    expansion = products.expansion
    work = zeros((3, max(count_of(products.degree), 3), POINTS), out.dtype)
    r = work[2]
    f = zeros((products.degree + 2, WIDTH), out.dtype)
    for kind in (FAR, NEAR):
        for p in lists[kind, : lengths[kind]]:
            _tensor(tables, products.gaussians, p, products.degree, block, kind, work, f)
            for m in range(expansion.shape[1]):
                for n in range(expansion.shape[2]):
                    a = b = c = d = like(r, 0.0)  # four sums at a time keep the adders busy
                    for t in range(expansion.shape[3]):
                        e = expansion[p, np.uint64(m), np.uint64(n), np.uint64(t)]
                        a = a + e * fetch(r, (t, 0))
                        b = b + e * fetch(r, (t, WIDTH))
                        c = c + e * fetch(r, (t, 2 * WIDTH))
                        d = d + e * fetch(r, (t, 3 * WIDTH))
                    for g, potential in ((0, a), (WIDTH, b), (2 * WIDTH, c), (3 * WIDTH, d)):
                        i = products.places[p, 0] + m, g
                        j = products.places[p, 1] + n, g
                        store(out, i, fetch(out, i) + potential * fetch(vectors, j))
                        store(out, j, fetch(out, j) + potential * fetch(vectors, i))


@inlined
def _pair_density(products: Expanded, p: int, vectors: tuple[Array, Array], density: Array) -> None:
    """Write Γ_mn = L_m R_n + L_n R_m, for the functions of one product."""
    left, right = vectors
    width = products.expansion.shape[2]
    for m in range(products.expansion.shape[1]):
        for n in range(width):
            for g in range(0, POINTS, WIDTH):
                i = products.places[p, 0] + m, g
                j = products.places[p, 1] + n, g
                both = fetch(left, i) * fetch(right, j) + fetch(left, j) * fetch(right, i)
                store(density, (m * width + n, g), both)


@inlined
def _by_centre(
    raised: Indices, expansion: Array, p: int, density: Array, r: Array, out: Array
) -> None:
    """Write Σ Γ_mn E_mnt R_{t+1} for each axis: the derivative by the product's centre."""
    for k in range(3):
        for g in range(0, POINTS, WIDTH):
            store(out, (k, g), 0.0)
    for t in range(expansion.shape[3]):
        a = b = c = d = like(r, 0.0)
        for m in range(expansion.shape[1]):
            for n in range(expansion.shape[2]):
                row = m * expansion.shape[2] + n
                e = expansion[np.uint64(p), np.uint64(m), np.uint64(n), np.uint64(t)]
                a = a + e * fetch(density, (row, 0))
                b = b + e * fetch(density, (row, WIDTH))
                c = c + e * fetch(density, (row, 2 * WIDTH))
                d = d + e * fetch(density, (row, 3 * WIDTH))
        for k in range(3):
            higher = raised[t, 3 - k]
            for g, moment in ((0, a), (WIDTH, b), (2 * WIDTH, c), (3 * WIDTH, d)):
                store(out, (k, g), fetch(out, (k, g)) + moment * fetch(r, (higher, g)))


@inlined
def _by_separation(slopes: Array, p: int, density: Array, r: Array, out: Array) -> None:
    """Write Σ Γ_mn (∂E_mnt/∂A) R_t for each axis, summed over all but one vector of points."""
    x = y = z = like(r, 0.0)
    for m in range(slopes.shape[1]):
        for n in range(slopes.shape[2]):
            row = m * slopes.shape[2] + n
            a = fetch(density, (row, 0))
            b = fetch(density, (row, WIDTH))
            c = fetch(density, (row, 2 * WIDTH))
            d = fetch(density, (row, 3 * WIDTH))
            for t in range(slopes.shape[3]):
                energy = a * fetch(r, (t, 0)) + b * fetch(r, (t, WIDTH))
                energy += c * fetch(r, (t, 2 * WIDTH)) + d * fetch(r, (t, 3 * WIDTH))
                place = np.uint64(p), np.uint64(m), np.uint64(n), np.uint64(t)
                x = x + slopes[(*place, 0)] * energy
                y = y + slopes[(*place, 1)] * energy
                z = z + slopes[(*place, 2)] * energy
    store(out, 0, x)
    store(out, 1, y)
    store(out, 2, z)


@kernel
def differentiate(
    tables: _Tables,
    expanded: tuple[Expanded, Array, Array],
    listed: Listed,
    block: PointBlock,
    vectors: tuple[Array, Array],
    outs: tuple[Array, Array],
) -> None:
    """Add ∇ Σ L · A R of the listed products to [axis, point] and to [atom, axis, lane].

    They come with their expansion's slopes, and with the first primitive's share of each exponent.
    """
    products, slopes, first_shares = expanded
    lists, lengths = listed
    on_points, on_atoms = outs
    degree = products.degree + 1
    rows = max(count_of(degree), slopes.shape[1] * slopes.shape[2])
    work = zeros((5, rows, POINTS), slopes.dtype)
    density = work[3]
    by_centre = work[4]
    by_separation = zeros((3, WIDTH), slopes.dtype)
    f = zeros((degree + 1, WIDTH), slopes.dtype)
    for kind in (FAR, NEAR):
        for p in lists[kind, : lengths[kind]]:
            first_atom = products.places[p, 2]
            second_atom = products.places[p, 3]
            _pair_density(products, p, vectors, density)
            _tensor(tables, products.gaussians, p, degree, block, kind, work, f)
            _by_centre(tables[0].sums, products.expansion, p, density, work[2], by_centre)
            if first_atom != second_atom:  # or else it cancels
                _by_separation(slopes, p, density, work[2], by_separation)
            for k in range(3):
                on_both = like(f, 0.0)
                for g in range(0, POINTS, WIDTH):
                    on_both += fetch(by_centre, (k, g))
                    store(on_points, (k, g), fetch(on_points, (k, g)) - fetch(by_centre, (k, g)))
                store(on_atoms, (second_atom, k), fetch(on_atoms, (second_atom, k)) + on_both)
                if first_atom != second_atom:
                    on_first = first_shares[p] * on_both + fetch(by_separation, k)
                    store(on_atoms, (first_atom, k), fetch(on_atoms, (first_atom, k)) + on_first)
                    store(on_atoms, (second_atom, k), fetch(on_atoms, (second_atom, k)) - on_first)
