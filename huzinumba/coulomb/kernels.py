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
    """Index tables over the powers t, which rise in degree, and the Boys function."""

    axis: Indices
    once: Indices
    twice: Indices
    """t, lowered once and twice along axis[t]."""
    factor: Array
    sums: Indices
    """The index of t + u."""
    boys: Array


class Clouds(NamedTuple):
    """Clusters of primitive AO products, as arrays (clusters, …, WIDTH)."""

    centres: Array
    width: Array
    """1/p."""
    nearness: Array
    """A source is a point multipole to this product if 1/α < nearness × R²."""


Batch = tuple[Clouds, int, Array, Indices]
_Run = tuple[int, int]
_Outs = tuple[Array, Array]


@inlined
def count_of(degree: int) -> int:
    return (degree + 1) * (degree + 2) * (degree + 3) // 6


@inlined
def recur(tables: Recursion, order: int, d: Array, base: Array, r: Array, lanes: int) -> None:
    """R_t from the radial derivatives. It works in place, as each t needs only lower ones."""
    for n in range(order, -1, -1):
        for t in range(count_of(order - n) - 1, 0, -1):
            k = np.uint64(t)
            axis, once, twice = tables.axis[k], tables.once[k], tables.twice[k]
            factor = tables.factor[k]
            for g in range(0, lanes, WIDTH):
                lower = fetch(d, (axis, g)) * fetch(r, (once, g))
                store(r, (t, g), lower + factor * fetch(r, (twice, g)))
        for g in range(0, lanes, WIDTH):
            store(r, (0, g), fetch(base, (n, g)))


@inlined
def pull(sums: Indices, moments: Array, felt: Array, axis: int) -> float:
    """The derivative of Σ moments × felt as the whole cluster moves."""
    summed = simd.spread(0.0)
    for s in range(len(moments)):
        for t in range(moments.shape[1]):
            summed += load(moments, (s, t)) * load(felt, (s, sums[t, 3 - axis]))
    return simd.total(summed)  # type: ignore[no-any-return]


class Fits(NamedTuple):
    """A fitting basis. Arrays run over its shells, or over their ``primitives``."""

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
    tables: Recursion, clouds: Clouds, b: int, degree: int, fits: Fits, shell: int, work: Array
) -> None:
    """Leave in work[0, m × count + t] what Λ_t feels of each function m of a shell."""
    shells, (felt, r, base, summed, d) = fits.shells, (work[0], work[1], work[2], work[3], work[4])
    ell, squares = shells.ell[shell], simd.spread(0.0)
    for k in range(3):
        apart = load(clouds.centres, (b, k)) - shells.centres[shells.atom[shell], k]
        store(d, k, apart)
        squares += apart * apart
    for p in range(shells.primitives[shell], shells.primitives[shell + 1]):
        radial.smeared(
            degree + ell, squares, load(clouds.width, b) + fits.width[p], tables.boys, base
        )
        for n in range(degree + ell + 1):
            term = fits.weight[p] * load(base, n)
            store(summed, n, term if p == shells.primitives[shell] else term + load(summed, n))
    recur(tables, degree + ell, d, summed, r, WIDTH)
    for m in range(2 * ell + 1):
        for t in range(count_of(degree)):
            value = simd.spread(0.0)
            for k in range(fits.starts[ell * ell + m], fits.starts[ell * ell + m + 1]):
                value += fits.coefficient[k] * load(r, tables.sums[t, fits.power[k]])
            store(felt, m * count_of(degree) + t, value)


@inlined
def _work(degree: int, fits: Fits) -> Array:
    ell = fits.shells.ell.max()
    return np.zeros((5, max(count_of(degree + ell), (2 * ell + 1) * count_of(degree), 3), WIDTH))


@kernel
def add_integrals(
    tables: Recursion, batch: Batch, fits: Fits, run: _Run, origin: int, out: Array
) -> None:
    """Add (μν|P) to out[row, P − origin], for the fitting shells from ``start`` to ``stop``.

    ``expansion`` is [cluster, μν, t, lane], and ``rows`` is [cluster, μν, lane].
    """
    (clouds, degree, expansion, rows), (start, stop) = batch, run
    work, count, offsets = _work(degree, fits), count_of(degree), fits.shells.offsets
    felt, found = work[0], work[1]
    for b in range(len(rows)):
        for shell in range(start, stop):
            _potentials(tables, clouds, b, degree, fits, shell, work)
            for pair in range(rows.shape[1]):
                for m in range(offsets[shell + 1] - offsets[shell]):
                    value = simd.spread(0.0)
                    for t in range(count):
                        value += load(expansion, (b, pair, t)) * load(felt, m * count + t)
                    store(found, 0, value)
                    column = np.uint64(offsets[shell] + m - origin)
                    for g in range(WIDTH):
                        out[rows[b, pair, g], column] += found[0, g]


@kernel
def add_weighted_potentials(
    tables: Recursion, batch: Batch, fits: Fits, run: _Run, weights: Array, outs: _Outs
) -> None:
    """Add to out[cluster, μν, t] what Λ_t feels of Σ_P weights[row, P] P, to one degree more.

    ``on_sites`` takes the gradient of Σ weights × (μν|P) through P.
    """
    (clouds, degree, expansion, rows), (start, stop), (out, on_sites) = batch, run, outs
    work, count, shells = _work(degree + 1, fits), count_of(degree + 1), fits.shells
    felt, gathered = work[0], work[1]
    own = np.zeros((rows.shape[1], count, WIDTH))
    for b in range(len(rows)):
        for shell in range(start, stop):
            _potentials(tables, clouds, b, degree + 1, fits, shell, work)
            size, left = 2 * shells.ell[shell] + 1, shells.offsets[shell] - shells.offsets[start]
            for pair in range(len(own)):
                for m in range(size):
                    for g in range(WIDTH):
                        gathered[m, g] = weights[rows[b, pair, g], np.uint64(left + m)]
                for t in range(count):
                    value = load(own, (pair, t))
                    for m in range(size):
                        value += load(gathered, m) * load(felt, m * count + t)
                    store(own, (pair, t), value)
            if shell + 1 == stop or shells.atom[shell + 1] != shells.atom[shell]:
                for k in range(3):
                    on_sites[shells.atom[shell], k] -= pull(tables.sums, expansion[b], own, k)
                for pair in range(len(own)):
                    for t in range(count):
                        store(out, (b, pair, t), load(out, (b, pair, t)) + load(own, (pair, t)))
                        store(own, (pair, t), 0.0)
