"""The engine's kernel: all sources meet one cluster of products at a time, in either precision.

A source is W(∇) of a spherical charge, for a solid harmonic W of degree l. By Hobson's theorem its
potential at an offset d is W(d) f_l(d²), and by Leibniz's rule Λ_t feels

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
from huzinumba.coulomb.kernels import Clouds, count_of, pull
from huzinumba.machine import simd
from huzinumba.machine.simd import WIDTH, fetch, inlined, kernel, like, load, store
from huzinumba.numerics.arrays import Array, Indices, offsets_of


class Poles(NamedTuple):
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


def _terms(entries: list[tuple[Any, ...]], rows: int, kind: type) -> _Terms:
    """From (row, monomial, column, factor). Unsigned indices spare Numba its wrap-around tests."""
    row, monomial, column, factor = map(np.array, zip(*sorted(entries), strict=True))
    starts = offsets_of(np.bincount(row, minlength=rows)).astype(np.uint64)
    return _Terms(starts, monomial.astype(np.uint64), column.astype(np.uint64), factor.astype(kind))


def _below(t: Iterable[int]) -> Iterator[tuple[int, ...]]:
    return itertools.product(*(range(own + 1) for own in t))


@functools.cache
def plan(degree: int, highest: int, to_clouds: bool, kind: type) -> Plan:
    """For sources up to l = ``highest``. ∂^r f = Σ_k r! / (k! 2^|k|) × d^a / a! × f_(|r|−|k|)."""
    leibniz, depth = [], min(degree, highest)
    every = list(map(tuple, hermite.powers(max(degree, highest)).tolist()))
    place, sizes = {t: k for k, t in enumerate(every)}, factorials(max(degree, highest)).tolist()
    for row, t in enumerate(every[: len(hermite.powers(degree))]):
        for s in (own for own in _below(t) if sum(own) <= depth):
            r = tuple(map(operator.sub, t, s))
            for k in _below(own // 2 for own in r):
                factor = sizes[row] / (sizes[place[s]] * sizes[place[k]] * 2 ** sum(k))
                phi = place[s] * (degree + 1) + sum(r) - sum(k)
                a = place[tuple(own - 2 * pairs for own, pairs in zip(r, k, strict=True))]
                leibniz.append((row, a, phi, factor) if to_clouds else (phi, a, row, factor))
    splits = [
        (row, place[tuple(map(operator.sub, u, s))], place[s], 1.0)
        for row, u in enumerate(every[: len(hermite.powers(highest))])
        for s in _below(u)
        if sum(s) <= depth
    ]
    rows = len(hermite.powers(degree)) if to_clouds else len(hermite.powers(depth)) * (degree + 1)
    tables = hermite.recursion(degree, max(highest, 1))
    share: Array = (1 / np.maximum(tables.factor + 1, 1)).astype(kind)
    maps = _terms(leibniz, rows, kind), _terms(splits, len(hermite.powers(highest)), kind)
    return Plan(degree, tables.axis, tables.once, share, tables.sums, *maps)


@functools.cache
def factorials(highest: int) -> Array:
    """u!, by which the kernel's weights are larger, and what it leaves on the poles is smaller."""
    return np.asarray(factorial(hermite.powers(highest)).prod(axis=1))


@functools.cache
def radial_tables(highest: int, kind: type) -> tuple[Array | None, Array | None]:
    """The kernel's ``boys`` and ``series``, of which each precision needs one."""
    if kind is np.float64:
        return radial.boys(highest), None
    return None, np.array([radial.lengthening(n) for n in range(highest + 1)], kind)


@inlined
def _mapped(terms: _Terms, row: int, monomials: Array, given: Array, first: int) -> simd.Vector:
    value = like(given, 0.0)
    for k in range(terms.starts[row], terms.starts[row + 1]):
        own = fetch(given, np.uint64(first) + terms.column[k])
        value += terms.factor[k] * fetch(monomials, terms.monomial[k]) * own
    return value


@inlined
def _to_sums(
    plan: Plan, ell: int, weights: Array, at: tuple[int, int, int], work: tuple[Array, Array, Array]
) -> None:
    """Add one source to Φ. ∂^s W = Σ_a (s + a)! w_(s+a) d^a / a!."""
    (which, row, first), (monomials, f, phi), degree = at, work, plan.degree
    for k in range(min(ell, degree) + 1):
        low, high = np.uint64(count_of(ell - k - 1)), np.uint64(count_of(ell - k))
        for s in range(np.uint64(count_of(k - 1)), np.uint64(count_of(k))):
            w, place = like(f, 0.0), first + np.int64(s) * (degree + 1)
            for a in range(low, high):
                w += weights[np.uint64(which), np.uint64(row), plan.sums[s, a]] * fetch(
                    monomials, a
                )
            for n in range(degree - k + 1):
                store(phi, place + n, fetch(phi, place + n) + w * fetch(f, ell + n))


@inlined
def _from_sums(
    plan: Plan, ell: int, row: int, work: tuple[Array, Array, Array], psi: Array, out: Array
) -> None:
    """The transpose of that. It differs by traces, which no solid harmonic has."""
    (monomials, f, phi), degree, splits = work, plan.degree, plan.splits
    for k in range(min(ell, degree) + 1):
        for s in range(count_of(k - 1), count_of(k)):
            value = like(f, 0.0)
            for n in range(degree - k + 1):
                value += fetch(phi, s * (degree + 1) + n) * fetch(f, ell + n)
            store(psi, s, value)
    for u in range(np.uint64(count_of(ell - 1)), np.uint64(count_of(ell))):
        value = like(f, 0.0)
        for term in range(splits.starts[u], splits.starts[u + np.uint64(1)]):
            value += fetch(psi, splits.column[term]) * fetch(monomials, splits.monomial[term])
        out[np.uint64(row), u] += simd.total(value)


@kernel
def interact(
    plan: Plan,
    boys: Array | None,
    series: Array | None,
    bra: tuple[Clouds, Indices, Array, Array],
    ket: tuple[Poles, Array, Array, Array],
) -> None:
    """Add what Λ_t feels of weights[set, row, u] to on_clouds[cluster, set, t].

    With no ``weights``, the transpose of that goes to on_poles[row, u]. If there are ``moments``,
    of one degree less, ``on_sites`` takes their energy's gradient, and ``on_clouds`` starts at 0.
    """
    (clouds, chosen, on_clouds, moments), (poles, weights, on_poles, on_sites) = bra, ket
    degree, highest, primitives = plan.degree, poles.degrees.max(), len(poles.width)
    count, each = count_of(degree), count_of(min(degree, highest)) * (degree + 1)
    monomials = np.ones((count_of(max(degree, highest, 1)), WIDTH), weights.dtype)
    f = np.empty((degree + highest + 2, WIDTH), weights.dtype)
    phi = np.empty((max(len(weights), 1) * each, WIDTH), weights.dtype)
    held, psi = np.empty((count, WIDTH), weights.dtype), np.empty((count, WIDTH), weights.dtype)
    work, pulled = (monomials, f, phi), np.empty(3)
    for b in chosen:
        own, width = on_clouds[b], like(f, load(clouds.width, b))
        nearness = like(f, load(clouds.nearness, b))
        pulled[0] = pulled[1] = pulled[2] = 0.0
        for t in range(0 if len(weights) else count):
            store(held, t, load(own, (0, t)))
        for site in range(len(poles.centres)):
            first, stop = poles.starts[site], poles.starts[site + 1]
            if first == stop:
                continue
            squares = like(f, 0.0)
            for k in range(3):
                apart = like(f, load(clouds.centres, (b, k)) - poles.centres[site, k])
                store(monomials, 3 - k, apart)
                squares += apart * apart
            top = max(degree, poles.degrees[primitives + stop - 1, 1])
            for a in range(np.uint64(4), np.uint64(count_of(top))):
                along = fetch(monomials, np.uint64(3) - plan.axis[a]) * plan.share[a]
                store(monomials, a, fetch(monomials, plan.once[a]) * along)
            for k in range(len(phi)):
                store(phi, k, 0.0)
            for k in range(0 if len(weights) else each):
                store(phi, k, _mapped(plan.leibniz, k, monomials, held, 0))
            room, near = simd.least(nearness * squares - width), first
            while near < stop and poles.width[near] < room:
                near += 1
            for k in range(max(near - 1, first), stop):
                row = k + primitives if k < near else k
                low, high = poles.degrees[row, 0], poles.degrees[row, 1]
                if k < near:
                    radial.point(degree + high, squares, f)
                else:
                    both = width + poles.width[k]
                    if boys is not None:
                        radial.smeared(degree + high, squares, both, boys, f)
                    if series is not None:
                        radial.smeared_roughly(low, degree + high, squares, both, series, f)
                for ell in range(low, high + 1):
                    for which in range(len(weights)):
                        _to_sums(plan, ell, weights, (which, row, which * each), work)
                    if not len(weights):
                        _from_sums(plan, ell, row, work, psi, on_poles)
            for which in range(len(weights)):
                for t in range(count):
                    felt = _mapped(plan.leibniz, t, monomials, phi, which * each)
                    store(own, (which, t), load(own, (which, t)) + felt)
            for k in range(3 if len(moments) else 0):  # a site feels the opposite of what it adds
                so_far = pull(plan.sums, moments[b], own, k)
                on_sites[site, k] -= so_far - pulled[k]
                pulled[k] = so_far
