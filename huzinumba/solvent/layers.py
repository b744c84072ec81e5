"""The single-layer matrix S and the double-layer matrix D of a surface of Gaussians.

With d = r_i − r_j, the normal n_j and the sphere's radius R_i (Lange and Herbert 2010),

    S_ij = erf(ζ_ij r) / r,      S_ii = ζ_i √(2/π) / F_i,
    D_ij = n_j·∂S_ij/∂r_j,       D_ii = −ζ_i √(2/π) / (2 R_i).

D always meets the points' areas A, as M = D A / 2π. Each matrix is that of points, which is never
stored, and a sparse correction between neighbours.
"""

from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist
from scipy.special import erf

from huzinumba.numerics.arrays import Array
from huzinumba.solvent.cavity import Cavity
from huzinumba.solvent.layer_kernels import CLOSEST, PointLayers

_POINT_LIKE = 6.0  # ζ r beyond which a Gaussian's potential and field are those of a point
_SERIES_BELOW = 0.02  # ζ r, where the closed form of the field loses digits


class Layers:
    """S and M for one cavity: their products with vectors, and their derivatives."""

    def __init__(self, cavity: Cavity) -> None:
        self._points = cavity.points
        radii = cavity.radii[cavity.owner]
        self._normals = (cavity.points - cavity.centres[cavity.owner]) / radii[:, None]
        self._weights = cavity.patch * cavity.exposure / (2 * np.pi)
        self._of_points = PointLayers(cavity.points, self._normals)
        self.self_potentials = cavity.exponents * np.sqrt(2 / np.pi)
        """S_ii of a point that is fully exposed."""
        self.diagonal = self.self_potentials / cavity.exposure
        """S_ii."""

        i, j, zeta, r = cavity.overlapping_pairs()
        overlaps = (zeta * r < _POINT_LIKE) | (r < CLOSEST)
        self._pairs = i, j, zeta, r = i[overlaps], j[overlaps], zeta[overlaps], r[overlaps]
        d = self._points[i] - self._points[j]
        potential = erf(zeta * r) / r - 1 / np.maximum(r, CLOSEST)
        field = _field_over_r(zeta, r) - np.maximum(r, CLOSEST) ** -3
        each_point = np.arange(len(radii))
        places = np.concatenate([i, j, each_point]), np.concatenate([j, i, each_point])
        near_s = [potential, potential, self.diagonal - 1 / CLOSEST]
        near_d = [
            field * np.einsum("px,px->p", d, self._normals[j]),
            -field * np.einsum("px,px->p", d, self._normals[i]),
            -self.self_potentials / (2 * radii),
        ]
        self._near_s = csr_array((np.concatenate(near_s), places))
        self._near_d = csr_array((np.concatenate(near_d), places))

    def matrices(self) -> tuple[Array, Array]:
        """S and M, as (points, points)."""
        s = cdist(self._points, self._points)
        np.reciprocal(np.maximum(s, CLOSEST, out=s), out=s)
        m = self._points @ self._normals.T
        m -= m.diagonal().copy()
        for _ in range(3):  # in place, to divide by r³
            m *= s
        for matrix, near in ((s, self._near_s.tocoo()), (m, self._near_d.tocoo())):
            matrix[near.coords] += near.data
        m *= self._weights
        return s, m

    def products(self, s: Array, t: Array, x: Array, y: Array, dtype: Any) -> Array:
        """The rows S s, S t, M x and Mᵀ y. Distant points are summed in this precision."""
        dipoles = self._weights * x
        products = self._of_points.products(s, t, dipoles, y, dtype)
        products[0] += self._near_s @ s
        products[1] += self._near_s @ t
        products[2] += self._near_d @ dipoles
        products[3] += y @ self._near_d
        products[3] *= self._weights
        return products

    def gradient(self, a: Array, b: Array, y: Array, x: Array) -> Array:
        """The derivative of Σ_k a_kᵀ S b_k + y_kᵀ M x_k by the points' places, as (points, 3).

        Each argument is (terms, points).
        """
        u = self._weights * x
        on_points = self._of_points.gradient(a, b, y, u)

        i, j, zeta, r = self._pairs
        d = self._points[i] - self._points[j]

        def on_pairs(at_i: Array, at_j: Array) -> Array:
            return np.einsum("kp,kp->p", at_i[:, i], at_j[:, j])

        w = on_pairs(a, b) + on_pairs(b, a)
        m = on_pairs(y, u)[:, None] * self._normals[j] - on_pairs(u, y)[:, None] * self._normals[i]
        field = _field_over_r(zeta, r)
        field_slope = (4 / np.sqrt(np.pi) * zeta**3 * np.exp(-((zeta * r) ** 2)) - 3 * field) / r**2
        point_field = np.maximum(r, CLOSEST) ** -3
        beyond_cutoff = np.where(r < CLOSEST, 0.0, point_field)
        radial = w * (beyond_cutoff - field)
        radial += np.einsum("px,px->p", m, d) * (field_slope + 3 * beyond_cutoff / r**2)
        slopes = (field - point_field)[:, None] * m + radial[:, None] * d
        for axis, slope in enumerate(slopes.T):
            on_points[:, axis] += np.bincount(i, slope, len(on_points))
            on_points[:, axis] -= np.bincount(j, slope, len(on_points))
        return on_points


def _field_over_r(zeta: Array, r: Array) -> Array:
    """−(1/r) d/dr of erf(ζ r)/r: the share of a Gaussian's charge that lies within r, over r³."""
    x = zeta * r
    closed_form = (erf(x) - 2 / np.sqrt(np.pi) * x * np.exp(-(x**2))) / x**3
    series = 4 / np.sqrt(np.pi) * (1 / 3 - x**2 / 5 + x**4 / 14)
    return zeta**3 * np.where(x < _SERIES_BELOW, series, closed_form)
