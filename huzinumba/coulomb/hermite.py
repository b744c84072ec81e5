"""The numbering of the Hermite Gaussians, and the tables that the kernel reads."""

import functools

import numpy as np

from huzinumba.basis.harmonics import on_monomials
from huzinumba.coulomb import radial
from huzinumba.coulomb.kernels import Recursion
from huzinumba.numerics.arrays import Array, Indices


@functools.cache
def powers(degree: int) -> Indices:
    """Return all Hermite indices (t_x, t_y, t_z) up to this degree, lower degrees first."""
    triples = [
        (x, y, n - x - y) for n in range(degree + 1) for x in range(n + 1) for y in range(n - x + 1)
    ]
    return np.array(triples, dtype=np.int64).reshape(-1, 3)


def index(t: Indices) -> Indices:
    """Return the positions in ``powers`` of Hermite indices t, which have shape (…, 3)."""
    n = t.sum(axis=-1)
    x = t[..., 0]
    y = t[..., 1]
    return n * (n + 1) * (n + 2) // 6 + x * (2 * n + 3 - x) // 2 + y


def raised(degree: int) -> Indices:
    """Return (3, t): the position of each index up to this degree, raised along each axis."""
    return index(powers(degree) + np.eye(3, dtype=np.int64)[:, None])


@functools.cache
def harmonics(ell: int, cartesian: bool = False) -> tuple[Indices, Array]:
    """Return the monomials of degree l, and the solid harmonics' coefficients on them."""
    monomials = powers(ell)[len(powers(ell - 1)) :]
    return monomials, on_monomials(ell, map(tuple, monomials), cartesian)


@functools.cache
def recursion(product_degree: int, source_degree: int) -> Recursion:
    """Return the tables of Rⁿ_t = d Rⁿ⁺¹_{t−1} + (t − 1) Rⁿ⁺¹_{t−2}, along an axis with t > 0."""
    t = powers(product_degree + source_degree)
    axis = t.argmax(axis=1)
    step = np.eye(3, dtype=np.int64)[axis]
    return Recursion(
        axis=axis.astype(np.uint64),  # unsigned indices spare Numba its wrap-around tests
        once=index(np.maximum(t - step, 0)).astype(np.uint64),
        twice=index(np.maximum(t - 2 * step, 0)).astype(np.uint64),
        factor=t.max(axis=1) - 1.0,
        sums=index(powers(product_degree)[:, None] + powers(source_degree)).astype(np.uint64),
        boys=radial.boys(product_degree + source_degree),
    )
