"""½ Tr(D G[D]), with G = J − c K (Csóka 2024 Eq. 3). The two share their derivative integrals.

A range-separated functional has one c and one K for each range ω. A restricted channel holds both
spins, so its K is divided by the occupancy n = 2.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from huzinumba.basis.density import Density
from huzinumba.hamiltonian.system import System
from huzinumba.hamiltonian.term import MeanFieldShare, Response, ResponseOn, Term, TermDensities
from huzinumba.integrals.repulsion import CoulombTerm, ExchangeTerm, Repulsion
from huzinumba.numerics.arrays import Array, Matrices, Orbitals, occupancy
from huzinumba.numerics.linalg import trace

EXCHANGE = "exact exchange"

CoulombTerms = defaultdict[Repulsion, list[CoulombTerm]]
ExchangeTerms = defaultdict[Repulsion, list[ExchangeTerm]]


class TwoElectron(Term):
    """The Coulomb term, and exact exchange unless that is seminumerical."""

    def coulomb(self, density: Density) -> Array:
        """J[D], which is the same for both spins."""
        return self.level.coulomb().matrix(density.matrices.sum(axis=0))

    def coulomb_energy_and_matrix(self, total_density: Array) -> tuple[float, Array]:
        """½ Tr(D J), and J, of the density of both spins."""
        return self.level.coulomb().energy_and_matrix(total_density)

    def exchange(self, density: Density) -> Matrices:
        """−c K[D] / n within each spin, summed over the functional's ranges."""
        total = np.zeros(density.matrices.shape)
        for omega, c in self.level.analytic_exchange:
            builder = self.level.exchange(omega)
            for matrix, left, right in zip(total, density.left, density.right, strict=True):
                matrix -= c * builder.matrix(left, right)
        total /= occupancy(total)
        return total

    def exchange_energy_and_potential(self, density: Density) -> tuple[float, Matrices]:
        """½ Tr(D X), and X = ``exchange(D)``."""
        potential = self.exchange(density)
        return 0.5 * trace(density.matrices, potential), potential

    def exchange_times_occupied(self, density: Density) -> Orbitals:
        """``exchange(D)`` times the factor C of D = C Cᵀ, which costs less than the matrix."""
        n = occupancy(density.left)
        products = tuple(np.zeros_like(factor) for factor in density.left)
        for omega, c in self.level.analytic_exchange:
            for product, factor in zip(products, density.left, strict=True):
                product -= c / n * self.level.exchange(omega).times_occupied(factor)
        return products

    def at(self, density: Density) -> tuple[dict[str, float], Matrices]:
        total_density = density.matrices.sum(axis=0)
        if not self.level.analytic_exchange:
            coulomb_energy, coulomb = self.coulomb_energy_and_matrix(total_density)
            return {"Coulomb": coulomb_energy}, coulomb
        # Exchange goes first, since J can use the integrals that it leaves in core.
        exchange_energy, exchange = self.exchange_energy_and_potential(density)
        coulomb_energy, coulomb = self.coulomb_energy_and_matrix(total_density)
        return {"Coulomb": coulomb_energy, EXCHANGE: exchange_energy}, coulomb + exchange

    def response(self, density: Density) -> Response:
        """G is linear, so its response to d is G[d]."""
        return lambda change: self.coulomb(change) + self.exchange(change)

    def response_on(self, density: Density) -> ResponseOn:
        def on_orbitals(change: Density, orbitals: Orbitals) -> Orbitals:
            n = occupancy(orbitals)
            coulomb = self.coulomb(change)
            products = tuple(coulomb @ channel for channel in orbitals)
            for omega, c in self.level.analytic_exchange:
                for product, d, channel in zip(products, change.matrices, orbitals, strict=True):
                    product -= c / n * self.level.exchange(omega).times_orbitals(d, channel)
            return products

        return on_orbitals

    @staticmethod
    def products(shares: Sequence[MeanFieldShare]) -> tuple[CoulombTerms, ExchangeTerms]:
        """Σ weight × Tr{G[D] (½ D + P)}, as Coulomb and exchange terms for each ``Repulsion``."""
        coulomb, exchange = CoulombTerms(list), ExchangeTerms(list)
        for share in shares:
            level = share.level
            d = share.density.matrices
            p_g = share.weighted(0.5)  # Eqs. 40–42
            coulomb[level.repulsion()].append((d.sum(axis=0), p_g.sum(axis=0)))
            for omega, c in level.analytic_exchange:
                channels = zip(share.density.left, -c / occupancy(d) * p_g, strict=True)
                exchange[level.repulsion(omega)].extend(channels)
        return coulomb, exchange

    @classmethod
    def gradient(cls, system: System, densities: TermDensities, /) -> Array:
        """The gradient of those products, and of any two-particle densities that were kept."""
        coulomb, exchange = cls.products(densities.shares)
        pairs = dict(densities.pairs)
        gradient = np.zeros_like(system.basis.coordinates)
        for repulsion in dict.fromkeys([*coulomb, *exchange]):
            same_pass = pairs.pop(repulsion.mo, ())
            gradient += repulsion.gradient(coulomb[repulsion], exchange[repulsion], same_pass)
        for integrals, terms in pairs.items():
            gradient += integrals.gradient(terms)
        return gradient
