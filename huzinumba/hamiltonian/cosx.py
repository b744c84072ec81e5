"""Seminumerical exchange (COSX), with one electron on a grid (Neese and others 2009).

    F_λ(g) = Σ_σ D_λσ X̃_σ(g)         X̃ are the overlap-fitted values of the AOs at the point g
    G_ν(g) = Σ_λ A_νλ(g) F_λ(g)       A_νλ is the potential of the product of two AOs
    K_μν   = Σ_g w_g X̃_μ(g) G_ν(g)    and is then made symmetric

So Tr(P K[D]) = Σ_g w_g F[P] · A F[D] is symmetric in P and D, and K is the energy's derivative.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from huzinumba.coulomb.pointwise import PointPotentials, PotentialDerivatives
from huzinumba.coulomb.pointwise_vectors import padded, shell_maxima, times_values
from huzinumba.grid.atomic import INNER_SPHERES, AtomicRule, GridRule
from huzinumba.grid.quadrature import Patch, Work
from huzinumba.hamiltonian.overlap_fit import OverlapFit
from huzinumba.machine.tiles import add_inner_products, picked_product
from huzinumba.numerics.arrays import Array
from huzinumba.numerics.linalg import largest, symmetric, trace

_FAR = float("inf")
_GRIDS = {
    "coarse": GridRule(
        AtomicRule(26, ((0.5, 6), (1.0, 26), (6.0, 110), (_FAR, 38))),
        AtomicRule(35, ((0.2, 14), (0.5, 38), (3.5, 194), (_FAR, 50))),
        10,
        inner_spheres=INNER_SPHERES,
    ),
    "default": GridRule(
        AtomicRule(30, ((0.5, 6), (1.0, 38), (6.0, 194), (_FAR, 50))),
        AtomicRule(38, ((0.2, 14), (0.5, 50), (3.5, 302), (_FAR, 86))),
        12,
        inner_spheres=INNER_SPHERES,
    ),
    "fine": GridRule(
        AtomicRule(40, ((0.4, 26), (0.8, 86), (7.0, 302), (_FAR, 86))),
        AtomicRule(55, ((0.2, 26), (0.5, 110), (4.0, 434), (_FAR, 110))),
        15,
        inner_spheres=INNER_SPHERES,
    ),
}


def grid_rule(name: object, model_rule: GridRule) -> GridRule:
    """The grid that goes with a model's preset of this name. One given by its size serves as is."""
    return _GRIDS[name] if isinstance(name, str) else model_rule


class Derivatives(NamedTuple):
    """Those of Tr(P K[D])."""

    gradient: Array
    """By the nuclei, with the points moving along, at fixed weights and Q."""
    dL_dweights: Array
    dL_dQ: Array


@dataclass(frozen=True, eq=False)
class Cosx:
    """An ``ExchangeBuilder`` for one basis, one grid and one operator, 1/r or erf(ωr)/r."""

    fit: OverlapFit
    potentials: PointPotentials
    omega: float
    threshold: float
    """A product of two primitives is left out of a block if it adds less at each point."""

    def of_density(self, density: Array) -> Array:
        """K[D]."""
        return self._summed(density, self.fit.quadrature.integrate_aos)

    def of_change(self, change: Array) -> Array:
        """K[d] for a change of the density, screened relative to its largest element."""
        scale = largest(change) or 1.0
        return scale * self.of_density(change / scale)

    def energy_and_matrix(self, density: Array) -> tuple[float, Array]:
        """½ Tr(D K), and K."""
        exchange = self.of_density(density)
        return 0.5 * trace(density, exchange), exchange

    def matrix(self, left: Array, right: Array) -> Array:
        if left is right:
            return self.of_density(left @ left.T)
        return self.of_change(symmetric(left @ right.T))

    def times_orbitals(self, density: Array, orbitals: Array) -> Array:
        return self.of_change(density) @ orbitals

    def times_occupied(self, occupied: Array) -> Array:
        return self.matrix(occupied, occupied) @ occupied

    def _summed(self, density: Array, sweep: Callable[[Work[Array]], Array]) -> Array:
        """K, from a ``sweep`` over the grid, in the precision of its AO values."""
        grid = self.fit.quadrature.grid
        size = len(density)
        shells = self.potentials.shell_offsets
        fitted_density = density @ self.fit.matrix
        every_ao = np.ones(size)

        def integrate(patches: Iterator[Patch]) -> Array:
            half = np.zeros((size, padded(size)))
            matrix = fitted_density
            for patch in patches:
                for block, (functions, ao) in zip(patch.members, patch.values(), strict=True):
                    if not len(functions):  # a small change reaches fewer blocks
                        continue
                    matrix = matrix.astype(ao.dtype, copy=False)
                    f = times_values(matrix, functions, ao)
                    weighted_ao = ao * grid.weights[block].astype(ao.dtype)
                    sizes = shell_maxima(f, np.abs(weighted_ao).max(axis=0), shells)
                    weights = every_ao, sizes / self.threshold
                    g = self.potentials.applied(grid.blocks.points[block], self.omega, f, weights)
                    add_inner_products(weighted_ao, g, functions, half)
            return half

        return symmetric(self.fit.matrix @ sweep(integrate)[:, :size])

    def derivatives(
        self, density: Array, multiplier: Array, slopes: PotentialDerivatives
    ) -> Derivatives:
        """Those of L = Σ_g w_g F[P] · A F[D]. It is cheaper if P is D."""
        quadrature = self.fit.quadrature
        grid = quadrature.grid
        size = len(density)
        shells = self.potentials.shell_offsets
        dtype = quadrature.gradient_dtype
        matrices = [density] if multiplier is density else [density, multiplier]
        fitted = [(matrix @ self.fit.matrix).astype(dtype) for matrix in matrices]
        transposed = [np.ascontiguousarray(matrix.T) for matrix in fitted]
        every_ao = np.arange(size, dtype=np.uint32)
        count = 2 / len(matrices)  # of the terms that each matrix stands for

        def integrate(patches: Iterator[Patch]) -> tuple[Array, Array, Array]:
            gradient = np.zeros((len(quadrature.basis.atoms), 3))
            dL_dweights = np.zeros_like(grid.weights)
            halves = np.zeros((len(matrices), size, padded(size)))
            for patch in patches:
                dL_dvalues = []
                for block, (functions, ao) in zip(patch.members, patch.values(), strict=True):
                    w = grid.weights[block].astype(dtype)
                    f = [times_values(matrix, functions, ao) for matrix in fitted]
                    sizes = [shell_maxima(x, np.sqrt(abs(w)), shells) for x in f]
                    weights = sizes[0], sizes[-1] / self.threshold
                    points = grid.blocks.points[block], w
                    g, on_points = slopes.add_gradient(points, self.omega, f, weights, gradient)
                    np.add.at(gradient, grid.blocks.owners[block], on_points.T)
                    dL_dweights[block] = np.einsum("mg,mg->g", f[0], g[-1], dtype=float)
                    by_values: Array = np.empty((len(matrices), *ao.shape), dtype)
                    for matrix, x, out in zip(transposed, g[::-1], by_values, strict=True):
                        picked_product(matrix, functions, every_ao, x[:size], out)
                    dL_dvalues.append(count * w * by_values.sum(axis=0))
                    for half, x in zip(halves, g, strict=True):
                        add_inner_products(ao * w, x, functions, half)
                patch.include_value_derivatives(np.vstack(dL_dvalues))
                patch.add_gradient(gradient)
            return gradient, dL_dweights, halves[:, :, :size]

        gradient, dL_dweights, halves = quadrature.integrate_aos(integrate, dtype)
        dL_dQ = count * sum(d @ half.T for d, half in zip(matrices, halves[::-1], strict=True))
        return Derivatives(gradient, dL_dweights, np.asarray(dL_dQ))
