"""The Coulomb engine's kernel: all sources with one cluster of AO products at a time.

A source is W(∇) of a spherical charge, for a solid harmonic W of degree l. By Hobson's theorem its
potential at an offset d is W(d) f_l(d²), and by Leibniz's rule its energy with Λ_t is

    ∂^t [W f_l] = Σ c × d^a × (∂^s W) × f_(l+n),    with |s| + n ≤ |t|.

The c, a, s and n are the same for all sources of a site. So each source only adds to the few sums
Φ_sn = Σ (∂^s W) f_(l+n), and no recursion runs up to the order l + |t|.
"""

import functools
import itertools
import operator
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import factorial

from huzinumba.coulomb import hermite, radial
from huzinumba.coulomb.kernels import Gaussians, count_of, translation_derivative
from huzinumba.machine import simd
from huzinumba.machine.simd import WIDTH, fetch, inlined, kernel, like, load, store
from huzinumba.numerics.arrays import Array, Indices, offsets_of


class SourceArrays(NamedTuple):
    """The primitives of the sources, site by site and narrowest first.

    Arrays over rows have each primitive, then again each as the point multipole of itself and all
    those before it on its site.
    """

    centres: Array
    starts: Indices
    width: Array
    """1/q."""
    degrees: Indices
    """(rows, 2): the lowest and the highest |u|."""


class _Terms(NamedTuple):
    """A linear map whose coefficients are factor × d^a / a!, row by row."""

    starts: Indices
    monomial: Indices
    column: Indices
    factor: Array


class Plan(NamedTuple):
    """Index tables for one degree of the products. Φ_sn is numbered s × (degree + 1) + n."""

    degree: int
    axis: Indices
    once: Indices
    share: Array
    """d^a / a! is that of once[a], times d[axis[a]] × share[a]."""
    sums: Indices
    leibniz: _Terms
    """From Φ to t, or its transpose."""
    splits: _Terms
    """For each u, its parts s and a = u − s."""


def _terms(entries: list[tuple[Any, ...]], rows: int, dtype: type) -> _Terms:
    """Return the map with the entries (row, monomial, column, factor).

    Unsigned indices spare Numba its wrap-around tests.
    """
    row, monomial, column, factor = (np.array(part) for part in zip(*sorted(entries), strict=True))
    starts = offsets_of(np.bincount(row, minlength=rows)).astype(np.uint64)
    return _Terms(
        starts, monomial.astype(np.uint64), column.astype(np.uint64), factor.astype(dtype)
    )


def _below(t: Iterable[int]) -> Iterator[tuple[int, ...]]:
    """Yield the Hermite indices that exceed t along no axis."""
    return itertools.product(*(range(power + 1) for power in t))


@functools.cache
def plan(degree: int, highest: int, to_products: bool, dtype: type) -> Plan:
    """Return the tables for products of one degree and sources up to l = ``highest``.

    They follow from ∂^r f = Σ_k r! / (k! 2^|k|) × d^a / a! × f_(|r|−|k|), with a = r − 2k.
    """
    leibniz = []
    depth = min(degree, highest)
    all_powers = [tuple(t) for t in hermite.powers(max(degree, highest)).tolist()]
    position = {t: k for k, t in enumerate(all_powers)}
    t_factorials = factorials(max(degree, highest)).tolist()
    for row, t in enumerate(all_powers[: len(hermite.powers(degree))]):
        for s in (lower for lower in _below(t) if sum(lower) <= depth):
            r = tuple(map(operator.sub, t, s))
            for k in _below(power // 2 for power in r):
                factor = t_factorials[row] / (
                    t_factorials[position[s]] * t_factorials[position[k]] * 2 ** sum(k)
                )
                phi = position[s] * (degree + 1) + sum(r) - sum(k)
                a = position[tuple(power - 2 * pairs for power, pairs in zip(r, k, strict=True))]
                leibniz.append((row, a, phi, factor) if to_products else (phi, a, row, factor))
    splits = [
        (row, position[tuple(map(operator.sub, u, s))], position[s], 1.0)
        for row, u in enumerate(all_powers[: len(hermite.powers(highest))])
        for s in _below(u)
        if sum(s) <= depth
    ]
    rows = len(hermite.powers(degree)) if to_products else len(hermite.powers(depth)) * (degree + 1)
    tables = hermite.recursion(degree, max(highest, 1))
    share: Array = (1 / np.maximum(tables.factor + 1, 1)).astype(dtype)
    leibniz_terms = _terms(leibniz, rows, dtype)
    split_terms = _terms(splits, len(hermite.powers(highest)), dtype)
    return Plan(degree, tables.axis, tables.once, share, tables.sums, leibniz_terms, split_terms)


@functools.cache
def factorials(highest: int) -> Array:
    """Return u! for each index u. The kernel takes weights × u!, and gives integrals / u!."""
    return np.asarray(factorial(hermite.powers(highest)).prod(axis=1))


@functools.cache
def radial_tables(highest: int, dtype: type) -> tuple[Array | None, Array | None]:
    """Return the kernel's ``boys`` and ``series``, of which each precision needs one."""
    if dtype is np.float64:
        return radial.boys(highest), None
    return None, np.array([radial.lengthening(n) for n in range(highest + 1)], dtype)


@inlined
def _mapped(terms: _Terms, row: int, monomials: Array, vectors: Array, first: int) -> simd.Vector:
    """Return one row of a linear map, applied to the vectors from ``first`` on."""
    mapped = like(vectors, 0.0)
    for k in range(terms.starts[row], terms.starts[row + 1]):
        vector = fetch(vectors, np.uint64(first) + terms.column[k])
        mapped += terms.factor[k] * fetch(monomials, terms.monomial[k]) * vector
    return mapped


@inlined
def _to_sums(
    plan: Plan,
    ell: int,
    weights: Array,
    position: tuple[int, int, int],
    work: tuple[Array, Array, Array],
) -> None:
    """Add one source to Φ. ∂^s W = Σ_a (s + a)! w_(s+a) d^a / a!."""
    weight_set, row, first = position
    monomials, f, phi = work
    degree = plan.degree
    for k in range(min(ell, degree) + 1):
        low, high = np.uint64(count_of(ell - k - 1)), np.uint64(count_of(ell - k))
        for s in range(np.uint64(count_of(k - 1)), np.uint64(count_of(k))):
            w = like(f, 0.0)
            place = first + np.int64(s) * (degree + 1)
            for a in range(low, high):
                weight = weights[np.uint64(weight_set), np.uint64(row), plan.sums[s, a]]
                w += weight * fetch(monomials, a)
            for n in range(degree - k + 1):
                store(phi, place + n, fetch(phi, place + n) + w * fetch(f, ell + n))


@inlined
def _from_sums(
    plan: Plan, ell: int, row: int, work: tuple[Array, Array, Array], psi: Array, out: Array
) -> None:
    """Add the transpose of ``_to_sums`` to ``out``. It differs by traces, which harmonics lack."""
    monomials, f, phi = work
    degree = plan.degree
    splits = plan.splits
    for k in range(min(ell, degree) + 1):
        for s in range(count_of(k - 1), count_of(k)):
            summed = like(f, 0.0)
            for n in range(degree - k + 1):
                summed += fetch(phi, s * (degree + 1) + n) * fetch(f, ell + n)
            store(psi, s, summed)
    for u in range(np.uint64(count_of(ell - 1)), np.uint64(count_of(ell))):
        summed = like(f, 0.0)
        for term in range(splits.starts[u], splits.starts[u + np.uint64(1)]):
            summed += fetch(psi, splits.column[term]) * fetch(monomials, splits.monomial[term])
        out[np.uint64(row), u] += simd.total(summed)


@kernel
def interact(
    plan: Plan,
    boys: Array | None,
    series: Array | None,
    bra: tuple[Gaussians, Indices, Array, Array],
    ket: tuple[SourceArrays, Array, Array, Array],
) -> None:
    """Add the energy of Λ_t with weights[set, row, u] to on_products[cluster, set, t].

    With no ``weights``, the transpose of that goes to on_sources[row, u]. If there are ``moments``,
    of one degree less, ``on_sites`` takes their energy's gradient, and ``on_products`` starts at 0.
    """
    gaussians, chosen, on_products, moments = bra
    sources, weights, on_sources, on_sites = ket
    degree = plan.degree
    highest = sources.degrees.max()
    primitives = len(sources.width)
    count = count_of(degree)
    sums_per_set = count_of(min(degree, highest)) * (degree + 1)
    monomials = np.ones((count_of(max(degree, highest, 1)), WIDTH), weights.dtype)
    f = np.empty((degree + highest + 2, WIDTH), weights.dtype)
    phi = np.empty((max(len(weights), 1) * sums_per_set, WIDTH), weights.dtype)
    cluster_moments = np.empty((count, WIDTH), weights.dtype)
    psi = np.empty((count, WIDTH), weights.dtype)
    work = monomials, f, phi
    previous_derivative = np.empty(3)
    for cluster in chosen:
        cluster_values = on_products[cluster]
        width = like(f, load(gaussians.width, cluster))
        nearness = like(f, load(gaussians.nearness, cluster))
        previous_derivative[0] = previous_derivative[1] = previous_derivative[2] = 0.0
        for t in range(0 if len(weights) else count):
            store(cluster_moments, t, load(cluster_values, (0, t)))
        for site in range(len(sources.centres)):
            first, stop = sources.starts[site], sources.starts[site + 1]
            if first == stop:
                continue
            r_squared = like(f, 0.0)
            for k in range(3):
                offset = like(f, load(gaussians.centres, (cluster, k)) - sources.centres[site, k])
                store(monomials, 3 - k, offset)
                r_squared += offset * offset
            top_degree = max(degree, sources.degrees[primitives + stop - 1, 1])
            for a in range(np.uint64(4), np.uint64(count_of(top_degree))):
                along = fetch(monomials, np.uint64(3) - plan.axis[a]) * plan.share[a]
                store(monomials, a, fetch(monomials, plan.once[a]) * along)
            for k in range(len(phi)):
                store(phi, k, 0.0)
            for k in range(0 if len(weights) else sums_per_set):
                store(phi, k, _mapped(plan.leibniz, k, monomials, cluster_moments, 0))
            # The primitives before ``near`` are narrow enough to act as one point multipole.
            widest_point = simd.least(nearness * r_squared - width)
            near = first
            while near < stop and sources.width[near] < widest_point:
                near += 1
            for k in range(max(near - 1, first), stop):
                row = k + primitives if k < near else k
                low, high = sources.degrees[row, 0], sources.degrees[row, 1]
                if k < near:
                    radial.point(degree + high, r_squared, f)
                else:
                    joint_width = width + sources.width[k]
                    if boys is not None:
                        radial.smeared(degree + high, r_squared, joint_width, boys, f)
                    if series is not None:
                        radial.smeared_single(low, degree + high, r_squared, joint_width, series, f)
                for ell in range(low, high + 1):
                    for weight_set in range(len(weights)):
                        position = weight_set, row, weight_set * sums_per_set
                        _to_sums(plan, ell, weights, position, work)
                    if not len(weights):
                        _from_sums(plan, ell, row, work, psi, on_sources)
            for weight_set in range(len(weights)):
                for t in range(count):
                    potential = _mapped(plan.leibniz, t, monomials, phi, weight_set * sums_per_set)
                    at = weight_set, t
                    store(cluster_values, at, load(cluster_values, at) + potential)
            for k in range(3 if len(moments) else 0):  # the force on a site balances the products'
                derivative = translation_derivative(plan.sums, moments[cluster], cluster_values, k)
                on_sites[site, k] -= derivative - previous_derivative[k]
                previous_derivative[k] = derivative
