"""The interaction of Hermite Gaussians (McMurchie and Davidson 1978), vectorized over AO products.

Λ_t is the derivative ∂^t/∂P^t of a unit Gaussian charge at P. It meets one at C with the energy
(−1)^|u| R_{t+u}, where R_t = ∂^t/∂P^t erf(√α |P − C|) / |P − C| and 1/α = 1/p + 1/q.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from huzinumba.arrays import Array, Indices

LANES = 64
"""Primitive products in a cluster. The loops read it from an array's length: given a constant,
LLVM unrolls them instead of vectorizing, which is 1.6 times slower."""

BOYS_STEP, BOYS_END, BOYS_TERMS = 1 / 16, 64.0, 7

_kernel = njit(
    cache=True, nogil=True, error_model="numpy", fastmath={"contract", "reassoc", "nnan"}
)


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
    """F_n(x) as [x / BOYS_STEP, n]. The last column holds exp(−x)."""


class Clouds(NamedTuple):
    """Clusters of primitive AO products, as arrays (clusters, …, LANES)."""

    centres: Array
    width: Array
    """1/p."""
    nearness: Array
    """A source is a point multipole to this product if 1/α < nearness × R²."""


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


@njit(cache=True, nogil=True, inline="always")
def _count(degree: int) -> int:
    return (degree + 1) * (degree + 2) * (degree + 3) // 6


@_kernel
def _point(order: int, squares: Array, base: Array) -> None:
    """(1/R d/dR)ⁿ 1/R."""
    for g in range(len(squares)):
        base[0, g] = 1 / np.sqrt(squares[g])
    for n in range(order):
        for g in range(len(squares)):
            base[n + 1, g] = -(2 * n + 1) * base[n, g] * base[0, g] * base[0, g]


@_kernel
def _smeared(
    order: int, squares: Array, widths: Array, width: float, boys: Array, base: Array, work: Array
) -> None:
    """2 √(α/π) (−2α)ⁿ F_n(α R²), the same for Gaussian charges."""
    alpha, x, exponential, scale, inverse = work[0], work[1], work[2], work[3], work[4]
    for g in range(len(squares)):
        alpha[g] = 1 / (widths[g] + width)
        x[g] = alpha[g] * squares[g]
        inverse[g] = 1 / max(x[g], 1.0)
        base[order, g] = np.sqrt(0.25 * np.pi * inverse[g])
        scale[g] = np.sqrt(4 / np.pi * alpha[g])
        exponential[g] = 0.0
    for n in range(order):
        for g in range(len(squares)):
            base[order, g] *= (n + 0.5) * inverse[g]
    top, last = np.uint64(order), np.uint64(boys.shape[1] - 1)
    for g in range(len(squares)):
        if x[g] < BOYS_END:
            row = np.uint64(x[g] / BOYS_STEP + 0.5)
            step, value, series = row * BOYS_STEP - x[g], 0.0, 0.0
            for k in range(BOYS_TERMS - 1, -1, -1):
                value = boys[row, top + np.uint64(k)] + value * step * (1 / (k + 1))
                series = 1 + series * step * (1 / (k + 1))
            base[top, g], exponential[g] = value, series * boys[row, last]
    for n in range(order, 0, -1):
        odd = 1 / (2 * n - 1)
        for g in range(len(squares)):
            base[n - 1, g] = (2 * x[g] * base[n, g] + exponential[g]) * odd
    for n in range(order + 1):
        for g in range(len(squares)):
            base[n, g] *= scale[g]
            scale[g] *= -2 * alpha[g]


@_kernel
def interact(
    tables: Recursion, clouds: Clouds, chosen: Indices, degree: int, on_clouds: Array,
    poles: Poles, on_poles: Array, to_clouds: bool,
) -> None:  # fmt: skip
    """Add Σ_u R_{t+u} on_poles[row, u] to on_clouds[cluster, t], or the transpose of that."""
    highest = degree + poles.degrees.max()
    r, base = np.zeros((_count(highest), LANES)), np.empty((highest + 1, LANES))
    d, squares, work = np.empty((3, LANES)), np.empty(clouds.width.shape[1]), np.empty((5, LANES))
    primitives = len(poles.width)
    for b in chosen:
        own = on_clouds[b]
        for site in range(len(poles.centres)):
            room = 1e300
            for k in range(3):
                for g in range(len(squares)):
                    d[k, g] = clouds.centres[b, k, g] - poles.centres[site, k]
            for g in range(len(squares)):
                squares[g] = d[0, g] ** 2 + d[1, g] ** 2 + d[2, g] ** 2
                room = min(room, clouds.nearness[b, g] * squares[g] - clouds.width[b, g])
            first, stop = poles.starts[site], poles.starts[site + 1]
            near = first
            while near < stop and poles.width[near] < room:
                near += 1
            for k in range(max(near - 1, first), stop):
                row = k + primitives if k < near else k
                order = degree + poles.degrees[row, 1]
                if k < near:
                    _point(order, squares, base)
                else:
                    _smeared(
                        order, squares, clouds.width[b], poles.width[k], tables.boys, base, work
                    )
                for n in range(order, -1, -1):  # in place: each t needs only lower ones
                    for t in range(_count(order - n) - 1, 0, -1):
                        axis, once, twice = tables.axis[t], tables.once[t], tables.twice[t]
                        factor = tables.factor[t]
                        for g in range(len(squares)):
                            r[np.uint64(t), g] = d[axis, g] * r[once, g] + factor * r[twice, g]
                    for g in range(len(squares)):
                        r[0, g] = base[n, g]
                for u in range(_count(poles.degrees[row, 0] - 1), _count(poles.degrees[row, 1])):
                    weight, total = on_poles[row, u], 0.0
                    for t in range(len(own)):
                        both = tables.sums[t, u]
                        if to_clouds:
                            for g in range(len(squares)):
                                own[t, g] += weight * r[both, g]
                        else:
                            for g in range(len(squares)):
                                total += own[t, g] * r[both, g]
                    if not to_clouds:
                        on_poles[row, u] = weight + total
