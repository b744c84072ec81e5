"""Real solid harmonics rˡ Y_lm as polynomials, and what a rotation does to them."""

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable

import numpy as np
import scipy.sparse

from huzinumba.basis.shells import Basis, momenta
from huzinumba.numerics.arrays import Array

Powers = tuple[int, int, int]
Polynomial = dict[Powers, float]
"""Coefficients by the powers of x, y and z."""
OrbitalRotation = Callable[[Array], Array]
"""A map from orbitals' coefficients to those of the same orbitals in a rotated molecule."""


@functools.cache
def solid_harmonics(ell: int, cartesian: bool = False) -> list[Polynomial]:
    """A shell's polynomials of degree l in the basis's order, orthonormal on the unit sphere."""
    return [
        _solid_harmonic(k, m, (ell - k) // 2)
        for k in momenta(ell, cartesian)
        for m in ((1, -1, 0) if k == 1 else range(-k, k + 1))
    ]


def on_monomials(ell: int, monomials: Iterable[Powers], cartesian: bool) -> Array:
    """The coefficients of a shell's polynomials, as [function, monomial]."""
    polynomials = solid_harmonics(ell, cartesian)
    return np.column_stack([[y.get(powers, 0.0) for y in polynomials] for powers in monomials])


def _solid_harmonic(ell: int, m: int, squares: int) -> Polynomial:
    """The real or imaginary part of (x + iy)^|m|, times the |m|-th derivative of Legendre's P_l.

    It is multiplied by r² ``squares`` times.
    """
    abs_m = abs(m)
    norm = (2 * ell + 1) / (4 * math.pi) * math.factorial(ell - abs_m) / math.factorial(ell + abs_m)
    norm = math.sqrt(2 * norm if m else norm)
    terms: Polynomial = defaultdict(float)
    for k in range((ell - abs_m) // 2 + 1):  # r^2k z^(l − |m| − 2k)
        legendre = (-1) ** k * math.comb(ell, k) * math.comb(2 * ell - 2 * k, ell) / 2**ell
        legendre *= math.perm(ell - 2 * k, abs_m)
        n = k + squares
        for y in range(m < 0, abs_m + 1, 2):
            planar = (-1) ** (y // 2) * math.comb(abs_m, y)
            for a in range(n + 1):
                for b in range(n - a + 1):
                    powers = (abs_m - y + 2 * a, y + 2 * b, ell - abs_m + 2 * (squares - a - b))
                    terms[powers] += (
                        norm * legendre * planar * math.comb(n, a) * math.comb(n - a, b)
                    )
    return {powers: c for powers, c in terms.items() if abs(c) > 1e-13}


def differentiate(polynomial: Polynomial, axis: int) -> Polynomial:
    """The polynomial's derivative along x, y or z."""
    return {
        (x - (axis == 0), y - (axis == 1), z - (axis == 2)): c * (x, y, z)[axis]
        for (x, y, z), c in polynomial.items()
        if (x, y, z)[axis]
    }


def orbital_rotation(basis: Basis, rotation: Array) -> OrbitalRotation:
    """The map for the coefficients of orbitals that follow their molecule through r → R r.

    Each l has one block, which is fitted to the harmonics' values at random points.
    """
    points = np.random.default_rng(0).normal(size=(64, 3))

    def values(ell: int, xyz: Array) -> Array:
        terms = [[c * np.prod(xyz**p, axis=1) for p, c in y.items()] for y in solid_harmonics(ell)]
        return np.array([sum(monomials) for monomials in terms]).T

    shell_momenta = [k for ell in basis.shells.ell.tolist() for k in momenta(ell, basis.cartesian)]
    blocks = {
        ell: np.linalg.lstsq(values(ell, points), values(ell, points @ rotation), rcond=None)[0]
        for ell in set(shell_momenta)
    }
    matrix = scipy.sparse.block_diag([blocks[k] for k in shell_momenta], format="csr")
    return lambda coefficients: np.asarray(matrix @ coefficients)
