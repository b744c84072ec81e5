"""The interaction of Hermite Gaussians (McMurchie and Davidson 1978), vectorized over AO products.

Λ_t is the derivative ∂^t/∂P^t of a unit Gaussian charge at P. It meets one at C with the energy
(−1)^|u| R_{t+u}, where R_t = ∂^t/∂P^t erf(√α |P − C|) / |P − C| and 1/α = 1/p + 1/q.
"""

from typing import NamedTuple

import numpy as np

from huzinumba.basis.shells import ShellArrays
from huzinumba.coulomb import radial
from huzinumba.machine import simd
from huzinumba.machine.simd import WIDTH, fetch, inlined, kernel, load, store
from huzinumba.numerics.arrays import Array, Indices


class Recursion(NamedTuple):
    """Tables for the recursion of R_t over the Hermite indices t, and the Boys function."""

    axis: Indices
    once: Indices
    twice: Indices
    """t, lowered once and twice along axis[t]."""
    factor: Array
    sums: Indices
    """The index of t + u."""
    boys: Array


class Gaussians(NamedTuple):
    """The Gaussians of primitive AO products, as arrays (clusters, …, WIDTH)."""

    centres: Array
    width: Array
    """1/p."""
    nearness: Array
    """A source is a point multipole to this product if 1/α < nearness × R²."""


Batch = tuple[Gaussians, int, Array, Indices]
"""The products' Gaussians, their degree, their Hermite expansion and their AO pairs' rows."""
_Range = tuple[int, int]
_Outs = tuple[Array, Array]


@inlined
def count_of(degree: int) -> int:
    """Return the number of Hermite indices t with |t| up to this degree."""
    return (degree + 1) * (degree + 2) * (degree + 3) // 6


@inlined
def recur(
    tables: Recursion, order: int, d: Array, radial_terms: Array, r: Array, lanes: int
) -> None:
    """Write R_t to r, from the radial derivatives. It works in place, as t needs only lower t."""
    for n in range(order, -1, -1):
        for t in range(count_of(order - n) - 1, 0, -1):
            k = np.uint64(t)
            axis = tables.axis[k]
            once = tables.once[k]
            twice = tables.twice[k]
            factor = tables.factor[k]
            for g in range(0, lanes, WIDTH):
                lower = fetch(d, (axis, g)) * fetch(r, (once, g))
                store(r, (t, g), lower + factor * fetch(r, (twice, g)))
        for g in range(0, lanes, WIDTH):
            store(r, (0, g), fetch(radial_terms, (n, g)))


@inlined
def translation_derivative(sums: Indices, moments: Array, potentials: Array, axis: int) -> float:
    """Return the derivative of Σ moments × potentials as the whole cluster moves along an axis."""
    summed = simd.spread(0.0)
    for s in range(len(moments)):
        for t in range(moments.shape[1]):
            summed += load(moments, (s, t)) * load(potentials, (s, sums[t, 3 - axis]))
    return simd.total(summed)  # type: ignore[no-any-return]


class AuxiliaryArrays(NamedTuple):
    """An auxiliary basis, for the kernels. Arrays run over its shells or their primitives."""

    shells: ShellArrays
    width: Array
    weight: Array
    """A function is Σ weight × Y(∇) of a unit Gaussian charge, over its primitives."""
    starts: Indices
    """Where the terms of the solid harmonic Y numbered l² + m start."""
    power: Indices
    coefficient: Array


@inlined
def _potentials(
    tables: Recursion,
    gaussians: Gaussians,
    cluster: int,
    degree: int,
    auxiliary: AuxiliaryArrays,
    shell: int,
    work: Array,
) -> None:
    """Write to work[0, m × count + t] the energy of Λ_t with each function m of a shell."""
    shells = auxiliary.shells
    potentials = work[0]
    r = work[1]
    radial_terms = work[2]
    contracted = work[3]
    d = work[4]
    ell = shells.ell[shell]
    r_squared = simd.spread(0.0)
    for k in range(3):
        offset = load(gaussians.centres, (cluster, k)) - shells.centres[shells.atom[shell], k]
        store(d, k, offset)
        r_squared += offset * offset
    for p in range(shells.primitives[shell], shells.primitives[shell + 1]):
        width = load(gaussians.width, cluster) + auxiliary.width[p]
        radial.smeared(degree + ell, r_squared, width, tables.boys, radial_terms)
        for n in range(degree + ell + 1):
            term = auxiliary.weight[p] * load(radial_terms, n)
            if p != shells.primitives[shell]:
                term = term + load(contracted, n)
            store(contracted, n, term)
    recur(tables, degree + ell, d, contracted, r, WIDTH)
    for m in range(2 * ell + 1):
        for t in range(count_of(degree)):
            potential = simd.spread(0.0)
            for k in range(auxiliary.starts[ell * ell + m], auxiliary.starts[ell * ell + m + 1]):
                potential += auxiliary.coefficient[k] * load(r, tables.sums[t, auxiliary.power[k]])
            store(potentials, m * count_of(degree) + t, potential)


@inlined
def _scratch(degree: int, auxiliary: AuxiliaryArrays) -> Array:
    """Return the scratch space of ``_potentials``."""
    ell = auxiliary.shells.ell.max()
    return np.zeros((5, max(count_of(degree + ell), (2 * ell + 1) * count_of(degree), 3), WIDTH))


@kernel
def add_integrals(
    tables: Recursion,
    batch: Batch,
    auxiliary: AuxiliaryArrays,
    shell_range: _Range,
    origin: int,
    out: Array,
) -> None:
    """Add (μν|P) to out[row, P − origin], for a range of auxiliary shells.

    ``expansion`` is [cluster, μν, t, lane], and ``rows`` is [cluster, μν, lane].
    """
    gaussians, degree, expansion, rows = batch
    start, stop = shell_range
    work = _scratch(degree, auxiliary)
    count = count_of(degree)
    offsets = auxiliary.shells.offsets
    potentials = work[0]
    integrals = work[1]
    for cluster in range(len(rows)):
        for shell in range(start, stop):
            _potentials(tables, gaussians, cluster, degree, auxiliary, shell, work)
            for pair in range(rows.shape[1]):
                for m in range(offsets[shell + 1] - offsets[shell]):
                    integral = simd.spread(0.0)
                    for t in range(count):
                        coefficient = load(expansion, (cluster, pair, t))
                        integral += coefficient * load(potentials, m * count + t)
                    store(integrals, 0, integral)
                    column = np.uint64(offsets[shell] + m - origin)
                    for g in range(WIDTH):
                        out[rows[cluster, pair, g], column] += integrals[0, g]


@kernel
def add_weighted_potentials(
    tables: Recursion,
    batch: Batch,
    auxiliary: AuxiliaryArrays,
    shell_range: _Range,
    weights: Array,
    outs: _Outs,
) -> None:
    """Add to out[cluster, μν, t] the energy of Λ_t with Σ_P weights[row, P] P, to one degree more.

    ``on_sites`` takes the gradient of Σ weights × (μν|P) through P.
    """
    gaussians, degree, expansion, rows = batch
    start, stop = shell_range
    out, on_sites = outs
    work = _scratch(degree + 1, auxiliary)
    count = count_of(degree + 1)
    shells = auxiliary.shells
    potentials = work[0]
    pair_weights = work[1]
    atom_potentials = np.zeros((rows.shape[1], count, WIDTH))
    for cluster in range(len(rows)):
        for shell in range(start, stop):
            _potentials(tables, gaussians, cluster, degree + 1, auxiliary, shell, work)
            size = 2 * shells.ell[shell] + 1
            left = shells.offsets[shell] - shells.offsets[start]
            for pair in range(len(atom_potentials)):
                for m in range(size):
                    for g in range(WIDTH):
                        pair_weights[m, g] = weights[rows[cluster, pair, g], np.uint64(left + m)]
                for t in range(count):
                    potential = load(atom_potentials, (pair, t))
                    for m in range(size):
                        potential += load(pair_weights, m) * load(potentials, m * count + t)
                    store(atom_potentials, (pair, t), potential)
            if shell + 1 == stop or shells.atom[shell + 1] != shells.atom[shell]:
                for k in range(3):
                    on_sites[shells.atom[shell], k] -= translation_derivative(
                        tables.sums, expansion[cluster], atom_potentials, k
                    )
                for pair in range(len(atom_potentials)):
                    for t in range(count):
                        at = cluster, pair, t
                        store(out, at, load(out, at) + load(atom_potentials, (pair, t)))
                        store(atom_potentials, (pair, t), 0.0)
