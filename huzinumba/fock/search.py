"""The cheap Fock matrix with which a stability analysis goes downhill from many guesses.

It has every approximation that the builder knows, plus their error at the best solution so far.
"""

from dataclasses import dataclass, replace

import numpy as np

from huzinumba.basis.density import Density
from huzinumba.fock.builder import FockBuilder
from huzinumba.fock.coulomb import IncrementalCoulomb
from huzinumba.hamiltonian.hamiltonian import Fock, sum_of_terms
from huzinumba.hamiltonian.term import Term
from huzinumba.hamiltonian.terms.seminumerical_exchange import SeminumericalExchange
from huzinumba.hamiltonian.terms.two_electron import TwoElectron
from huzinumba.numerics.arrays import Array, Matrices
from huzinumba.numerics.linalg import trace

_COSX_ERROR = 2e-3  # Eh, of the distance between two states


@dataclass(frozen=True)
class _RoughTwoElectron(TwoElectron):
    """Both parts follow the change of the density, so that a small step has little noise."""

    running_coulomb: IncrementalCoulomb | None
    has_cosx: bool

    def coulomb_energy_and_matrix(self, total_density: Array) -> tuple[float, Array]:
        return (self.running_coulomb or self.level.coulomb()).energy_and_matrix(total_density)

    def exchange_energy_and_potential(self, density: Density) -> tuple[float, Matrices]:
        if not self.has_cosx:
            return super().exchange_energy_and_potential(density)
        energies, potential = SeminumericalExchange(self.level).at(density)
        return sum(energies.values()), potential


@dataclass(frozen=True, eq=False)
class SearchFock:
    """E[D] and F[D], smooth in D, and right to first order around one density."""

    terms: tuple[Term, ...]
    uncertainty: float
    """About how wrong it can have the distance between two states, in hartree."""
    correction: Matrices | float = 0.0

    @classmethod
    def of(cls, builder: FockBuilder) -> "SearchFock":
        """With no correction yet."""
        cheap = builder.cheaper(with_cosx=True)
        system = builder.system
        is_rough = system.strategy.rough_search.is_taken(system.basis.size)
        coulomb = IncrementalCoulomb(cheap.coulomb()) if is_rough else None
        rough = _RoughTwoElectron(cheap, coulomb, cheap.has_cosx)
        terms = tuple(rough if type(term) is TwoElectron else term for term in cheap.terms)
        on_small_grid = cheap.has_cosx or (builder.functional.exchange and system.exchange_rule)
        return cls(terms, _COSX_ERROR if on_small_grid else 0.0)

    def fock(self, density: Density) -> Fock:
        """The energy holds Tr(D correction), so that F is its slope."""
        fock = sum_of_terms(self.terms, density)
        correction = np.broadcast_to(self.correction, fock.matrices.shape)
        energies = fock.energies | {"correction": trace(density.matrices, correction)}
        return Fock(energies, fock.matrices + correction)

    def corrected(self, approximate: Fock, true_matrices: Matrices) -> "SearchFock":
        """The same, but exact at the density for which ``fock`` gave the ``approximate`` one."""
        return replace(self, correction=self.correction + true_matrices - approximate.matrices)
