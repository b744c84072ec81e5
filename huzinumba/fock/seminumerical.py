"""Seminumerical exchange (COSX), with one electron on a small grid (Friesner 1985).

K_μν = Σ_g w_g φ_μ(g) Σ_λ A_νλ(g) Σ_σ D_λσ φ_σ(g), screened as Neese, Wennmohs, Hansen and Becker
2009 do. It is right to about a hundredth, which is enough to guide iterations.
"""

from collections.abc import Iterator

import numpy as np

from huzinumba.basis.shells import Basis
from huzinumba.coulomb.pointwise import HIGHEST_ELL, PointPotentials
from huzinumba.fitting.repulsion import FittedRepulsion
from huzinumba.fock.grids import EXCHANGE_GRID, FINER_EXCHANGE_GRID
from huzinumba.grid.molecular import Grid
from huzinumba.grid.quadrature import Patch, Quadrature
from huzinumba.hamiltonian.system import System
from huzinumba.hamiltonian.term import Level
from huzinumba.numerics.arrays import Array
from huzinumba.numerics.linalg import largest, symmetric

_AO_VALUES = 1e-4


def is_worthwhile(level: Level, relative_cost: float = 1.0) -> bool:
    """Whether it is much cheaper than an exact build that has this cost relative to an SCF's."""
    system = level.system
    if not level.functional.exchange or system.basis.shells.ell.max() > HIGHEST_ELL:
        return False
    repulsion = level.repulsion()
    if isinstance(repulsion, FittedRepulsion):
        operations = relative_cost * repulsion.integrals.metric_operations
        return system.strategy.seminumerical_exchange.is_taken(operations)
    return system.strategy.seminumerical_exchange_unfitted.is_taken(system.basis.size)


class SeminumericalExchange:
    """An ``ExchangeBuilder`` for one basis and one operator, 1/r or erf(ωr)/r.

    A term is left out below ``threshold`` times the density's largest element.
    """

    def __init__(self, basis: Basis, grid: Grid, omega: float, threshold: float) -> None:
        self._quadrature = Quadrature(basis, grid, _AO_VALUES)
        self._potentials = PointPotentials(basis, omega)
        self._threshold = threshold

    @classmethod
    def of(cls, system: System, omega: float) -> "SeminumericalExchange":
        """With the grid and the threshold that pay for this basis."""
        if system.strategy.finer_exchange_grid.is_taken(system.basis.size):
            return cls(system.basis, system.grid(FINER_EXCHANGE_GRID), omega, 1e-7)
        return cls(system.basis, system.grid(EXCHANGE_GRID), omega, 7e-7)

    def of_density(self, density: Array) -> Array:
        """K[D], for a symmetric D of any rank and size."""
        grid = self._quadrature.grid
        scale = largest(density) or 1.0
        scaled_density = (density / scale).astype(np.float32)

        def integrate(patches: Iterator[Patch]) -> Array:
            exchange = np.zeros_like(scaled_density)
            for patch in patches:
                for block, (functions, ao) in zip(patch.members, patch.values(), strict=True):
                    largest_ao = np.abs(ao).max(axis=0, initial=1e-10)  # so that screening sees it
                    weighted_ao = ao * np.float32(largest_ao * grid.weights[block])
                    f = scaled_density[functions].T @ weighted_ao
                    g = self._potentials.applied(grid.blocks.points[block], f, self._threshold)
                    exchange[functions] += (ao / largest_ao) @ g.T
            return exchange.astype(float)

        return scale * symmetric(self._quadrature.integrate_aos(integrate, np.float32))

    def matrix(self, left: Array, right: Array) -> Array:
        return self.of_density(symmetric(left @ right.T))

    def times_orbitals(self, density: Array, orbitals: Array) -> Array:
        return self.of_density(density) @ orbitals

    def times_occupied(self, occupied: Array) -> Array:
        return self.matrix(occupied, occupied) @ occupied
