"""The Fock matrix of an SCF's early iterations, which have the coarse grid."""

from dataclasses import dataclass

import numpy as np

from huzinumba.basis.density import Density
from huzinumba.fock.builder import FockBuilder, is_on_a_grid
from huzinumba.hamiltonian.hamiltonian import Fock, sum_of_terms
from huzinumba.hamiltonian.term import Term
from huzinumba.numerics.arrays import Matrices


@dataclass(frozen=True, eq=False)
class ApproximateFock(Fock):
    """It keeps its exact part, so that only the grid's terms need be built again to refine it."""

    off_grid: Fock


@dataclass(frozen=True, eq=False)
class Approximation:
    """F[D] with the grid's terms on the coarse grid, plus that grid's error at a density nearby."""

    builder: FockBuilder
    terms: tuple[Term, ...]
    coarse_grid_error: Matrices | None

    def fock(self, density: Density) -> ApproximateFock:
        """The approximate E[D] and F[D]. The energy holds Tr(D error), so that F is its slope."""
        off_grid = sum_of_terms((term for term in self.terms if not is_on_a_grid(term)), density)
        coarse_terms = filter(is_on_a_grid, self.builder.cheaper(with_cosx=False).terms)
        fock = sum_of_terms(coarse_terms, density, off_grid)
        if self.coarse_grid_error is not None:
            fock.energies["grid error"] = float(np.vdot(density.matrices, self.coarse_grid_error))
            fock.matrices[...] += self.coarse_grid_error
        return ApproximateFock(fock.energies, fock.matrices, off_grid)

    def refined(self, density: Density, fock: Fock) -> tuple[Fock, "Approximation"]:
        """From what ``fock`` gave for a density: the true one, and an approximation exact there."""
        assert isinstance(fock, ApproximateFock)
        if not self.builder.has_coarse_grid:
            return Fock(fock.energies, fock.matrices), self
        exact = sum_of_terms(filter(is_on_a_grid, self.terms), density, fock.off_grid)
        error = exact.matrices - fock.matrices
        if self.coarse_grid_error is not None:
            error += self.coarse_grid_error
        return exact, Approximation(self.builder, self.terms, error)
