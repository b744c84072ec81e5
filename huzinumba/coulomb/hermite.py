"""The numbering of the Hermite Gaussians, and the tables that the kernel reads."""

import functools

import numpy as np

from huzinumba.basis.harmonics import on_monomials
from huzinumba.coulomb import radial
from huzinumba.coulomb.kernels import Recursion
from huzinumba.numerics.arrays import Array, Indices


@functools.cache
def powers(degree: int) -> Indices:
    """All (t_x, t_y, t_z) up to this degree. Those of a lower degree keep their places."""
    found = [
        (x, y, n - x - y) for n in range(degree + 1) for x in range(n + 1) for y in range(n - x + 1)
    ]
    return np.array(found, dtype=np.int64).reshape(-1, 3)


def index(t: Indices) -> Indices:
    """The places of powers (…, 3) in ``powers``."""
    n, x, y = t.sum(axis=-1), t[..., 0], t[..., 1]
    return n * (n + 1) * (n + 2) // 6 + x * (2 * n + 3 - x) // 2 + y


def raised(degree: int) -> Indices:
    """(3, t): the place of each power up to this degree, after a derivative along each axis."""
    return index(powers(degree) + np.eye(3, dtype=np.int64)[:, None])


@functools.cache
def harmonics(ell: int, cartesian: bool = False) -> tuple[Indices, Array]:
    """The powers of degree l, and the solid harmonics' coefficients on them."""
    own = powers(ell)[len(powers(ell - 1)) :]
    return own, on_monomials(ell, map(tuple, own), cartesian)


@functools.cache
def recursion(cloud_degree: int, pole_degree: int) -> Recursion:
    """Rⁿ_t = d Rⁿ⁺¹_{t−1} + (t − 1) Rⁿ⁺¹_{t−2} along any axis where t is not zero."""
    t = powers(cloud_degree + pole_degree)
    axis = t.argmax(axis=1)
    step = np.eye(3, dtype=np.int64)[axis]
    return Recursion(
        axis=axis.astype(np.uint64),  # unsigned indices spare Numba its wrap-around tests
        once=index(np.maximum(t - step, 0)).astype(np.uint64),
        twice=index(np.maximum(t - 2 * step, 0)).astype(np.uint64),
        factor=t.max(axis=1) - 1.0,
        sums=index(powers(cloud_degree)[:, None] + powers(pole_degree)).astype(np.uint64),
        boys=radial.boys(cloud_degree + pole_degree),
    )
