"""What the backward walk collects: the matrices that multiply each kind of derivative integral."""

from dataclasses import dataclass

import numpy as np

from huzinumba.arrays import Array, Indices, Matrices
from huzinumba.basis.shells import Basis
from huzinumba.density import Density
from huzinumba.hamiltonian.hamiltonian import Hamiltonian
from huzinumba.integrals.repulsion import PairTerm, Repulsion
from huzinumba.linalg import symmetric


@dataclass(frozen=True, eq=False)
class MeanFieldTerm:
    """weight × (E[D] + Tr(P F[D])), the form of every two-electron line of Csóka 2024 Eq. 43."""

    hamiltonian: Hamiltonian
    weight: float
    density: Density
    """D, as ``Density.of`` makes it."""
    multiplier: Density | None
    """P (Csóka 2024 Eqs. 40–42)."""
    with_energy: bool = True
    """If not, the term is only weight × Tr(P F[D])."""

    def weighted(self, share: float) -> Matrices:
        """weight × (share × D + P): what multiplies h for a share of 1, and G[D] for ½."""
        own = share * self.with_energy * self.density.matrices
        return self.weight * (own + self.multiplier.matrices if self.multiplier else own)


class EffectiveDensities:
    """The Lagrangian's explicit dependence on the geometry. Each stage adds its own terms."""

    def __init__(self, basis: Basis) -> None:
        self.basis = basis
        self.terms: list[MeanFieldTerm] = []
        self.overlap = np.zeros((basis.size, basis.size))
        """P^S (Csóka 2024 Eq. 34)."""
        self.position = np.zeros((3, basis.size, basis.size))
        """P^loc (Csóka 2024 Eq. 36)."""
        self.pairs: dict[Repulsion, list[PairTerm]] = {}
        """Two-particle densities that are small enough to keep."""
        self.contracted = np.zeros((len(basis.atoms), 3))
        """The gradient of terms whose densities are too large to keep, and so meet their integrals
        batch by batch: the last term of Csóka 2024 Eq. 43."""

    def add_overlap(self, matrix: Array, basis: Basis | None = None) -> None:
        """Add ∂L/∂S, over the functions of ``basis`` if that is only part of the whole."""
        self.overlap[self._place(basis or self.basis)] += symmetric(matrix)

    def one_particle(self) -> Array:
        """P^h, the relaxed density of both spins (Csóka 2024 Eq. 39)."""
        total = np.zeros_like(self.overlap)
        for term in self.terms:
            total[self._place(term.hamiltonian.system.basis)] += term.weighted(1.0).sum(axis=0)
        return total

    @staticmethod
    def _place(basis: Basis) -> tuple[Indices, ...]:
        return np.ix_(basis.functions, basis.functions)
