"""The embedding energy of any active region, to first order and with no SCF.

At the low level's density, that energy is E₂[D] + (E₁ − E₂)[D^A]. Only exchange and correlation
differ between the levels, and the orbitals near the region are few, so many regions can be tried.
"""

from collections.abc import Iterator

import numpy as np

from huzinumba.basis.density import Density
from huzinumba.fock.grids import NONLOCAL_GRID, cheapest_quadrature
from huzinumba.grid import atomic
from huzinumba.grid.quadrature import Patch
from huzinumba.hamiltonian import vv10
from huzinumba.hamiltonian.functional import Functional
from huzinumba.hamiltonian.term import Level
from huzinumba.numerics.arrays import Array, Atoms, Orbitals, occupancy
from huzinumba.numerics.linalg import nearest_orthonormal

_LEAST_POPULATION = 1e-3  # of an orbital on the atoms, for it to count as near them


class Forecast:
    """For regions among these ``atoms``. The high level must have an auxiliary basis."""

    def __init__(self, high: Level, low: Functional, occupied: Orbitals, atoms: Atoms) -> None:
        assert high.auxiliary is not None
        system = high.system
        self._functionals = high.functional, low
        self._overlap = system.overlap
        lowdin_rows = system.overlap_root[system.basis.on_atoms(atoms)]
        self._near: list[Array] = []
        """The occupied orbitals that reach the atoms. Any region's orbitals are made of them."""
        for c in occupied:
            on_atoms = lowdin_rows @ c
            populations, rotation = np.linalg.eigh(on_atoms.T @ on_atoms)
            self._near.append(c @ rotation[:, populations > _LEAST_POPULATION])

        self._exchange: list[tuple[float, list[Array]]] = []
        """For each range: the high level's excess of exchange, and B_ij^P of the near orbitals."""
        for omega, excess in exchange_excess(high.functional, low).items():
            if excess:
                integrals = system.new_fitted_repulsion(high.auxiliary, omega).integrals
                self._exchange.append((excess, [integrals.between(c) for c in self._near]))
        if high.functional.is_smooth_at_nodes and low.is_smooth_at_nodes:
            self._quadrature = cheapest_quadrature(system)
        else:
            self._quadrature = system.quadrature(atomic.RULES["coarse"])

        self._nonlocal: list[tuple[int, vv10.Nonlocal]] = []
        """The sign and the VV10 of each level that has it, unless they cancel."""
        for sign, functional in zip((1, -1), self._functionals, strict=True):
            if functional.vv10 and high.functional.vv10 != low.vv10:
                quadrature = cheapest_quadrature(system, NONLOCAL_GRID)
                double_sum = vv10.Nonlocal(functional.vv10, quadrature, system)
                self._nonlocal.append((sign, double_sum))

    def difference(self, active: Orbitals) -> float:
        """(E₁ − E₂)[D^A]."""
        rotations = [
            nearest_orthonormal(near.T @ self._overlap @ c_a)
            for near, c_a in zip(self._near, active, strict=True)
        ]
        energy = 0.0
        for excess, b_near in self._exchange:
            for rotation, b_ij in zip(rotations, b_near, strict=True):
                b_active = rotation.T @ np.tensordot(rotation.T, b_ij, 1)
                energy -= 0.5 * excess * occupancy(active) * float(np.vdot(b_active, b_active))
        orbitals = tuple(c @ rotation for c, rotation in zip(self._near, rotations, strict=True))
        density = Density.of(orbitals)
        electrons = occupancy(active) * sum(c.shape[1] for c in active)
        for sign, double_sum in self._nonlocal:
            energy += sign * vv10.beta(double_sum.parameters) * electrons
            energy += sign * double_sum.evaluate(density).energy
        return energy + self._semilocal_difference(density)

    def _semilocal_difference(self, density: Density) -> float:
        components = max(functional.components for functional in self._functionals)
        if not components:
            return 0.0

        def integrate(patches: Iterator[Patch]) -> float:
            total = 0.0
            for patch in patches:
                rho = patch.density(components)
                for sign, functional in zip((1, -1), self._functionals, strict=True):
                    if functional.components:
                        e = functional.derivatives(rho[:, : functional.components], 0)[0]
                        total += sign * float(patch.weights @ e)
            return total

        return self._quadrature.integrate(density, components, integrate)


def exchange_excess(high: Functional, low: Functional) -> dict[float, float]:
    """For each range ω, the high level's share of exact exchange less the low level's."""
    excess = dict(high.exchange)
    for omega, weight in low.exchange:
        excess[omega] = excess.get(omega, 0.0) - weight
    return excess
