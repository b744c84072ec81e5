"""What a term of the Hamiltonian is given, and what it must give."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from huzinumba.basis.density import Density
from huzinumba.basis.shells import Basis
from huzinumba.fitting.choice import Fitting
from huzinumba.grid.atomic import GridRule
from huzinumba.hamiltonian.functional import Functional
from huzinumba.hamiltonian.system import System
from huzinumba.integrals.repulsion import PairTerm, Repulsion
from huzinumba.numerics.arrays import Array, Matrices, Orbitals

Response = Callable[[Density], Matrices]
"""d ↦ V[d]: how the Fock matrix changes when the density changes by d."""
ResponseOn = Callable[[Density, Orbitals], Orbitals]
"""d, C ↦ V[d] C."""


@dataclass(frozen=True, eq=False)
class Level:
    """A functional on a system, with the fitting basis of its Coulomb and exchange terms."""

    system: System
    functional: Functional
    fitting: Fitting | None
    grid: GridRule | None = None
    """Instead of the system's."""
    is_sketch: bool = False
    """If so, exact exchange is on a small grid too."""
    running_exchange: Callable[[Density], tuple[float, Matrices]] | None = None
    """What gives the exchange energy and potential instead, in one SCF."""

    @property
    def rule(self) -> GridRule:
        """The grid that defines the energy."""
        return self.grid or self.system.rule_for(self.functional)


@dataclass(frozen=True, eq=False)
class MeanFieldShare:
    """weight × (E[D] + Tr(P F[D])), the form of every two-electron line of Csóka 2024 Eq. 43."""

    level: Level
    weight: float
    density: Density
    """D, as ``Density.of`` makes it."""
    multiplier: Density | None
    """P (Csóka 2024 Eqs. 40–42)."""
    with_energy: bool = True
    """If not, it is only weight × Tr(P F[D])."""

    def weighted(self, share: float) -> Matrices:
        """weight × (share × D + P): what multiplies h for a share of 1, and G[D] for ½."""
        own = share * self.with_energy * self.density.matrices
        return self.weight * (own + self.multiplier.matrices if self.multiplier else own)


class TermDensities:
    """The part of the Lagrangian that depends on the geometry through the terms."""

    def __init__(self, basis: Basis) -> None:
        self.basis, self.shares = basis, list[MeanFieldShare]()
        self.pairs: dict[Repulsion, list[PairTerm]] = {}
        """Two-particle densities that are small enough to keep."""

    def one_particle(self) -> Array:
        """P^h, the relaxed density of both spins (Csóka 2024 Eq. 39)."""
        total = np.zeros((self.basis.size,) * 2)
        for share in self.shares:
            own = share.level.system.basis.functions
            total[np.ix_(own, own)] += share.weighted(1.0).sum(axis=0)
        return total


@dataclass(frozen=True)
class Term(ABC):
    """One term at one level: its energy, potential, response and force, in atomic units."""

    level: Level
    uses_grid: ClassVar[bool] = False
    is_linear: ClassVar[bool] = False
    """If so, its response is zero, and is not asked for."""

    @staticmethod
    def applies(level: Level) -> bool:
        """Whether a level has this term."""
        return True

    @abstractmethod
    def at(self, density: Density) -> tuple[dict[str, float], Matrices]:
        """E[D] by name, and F = ∂E/∂D. One matrix may stand for both spins."""

    def response(self, density: Density) -> Response:
        """V[d] = (∂F/∂D) d. Here too one matrix may stand for both spins."""
        raise NotImplementedError(f"Give {type(self).__name__} a response, or is_linear = True.")

    def response_on(self, density: Density) -> ResponseOn:
        """For a density d of any rank."""
        response = self.response(density)

        def on(change: Density, orbitals: Orbitals) -> Orbitals:
            matrices = np.broadcast_to(response(change), change.matrices.shape)
            return tuple(map(np.matmul, matrices, orbitals))

        return on

    @classmethod
    @abstractmethod
    def gradient(cls, system: System, wanted: TermDensities) -> Array:
        """Of this term in all the shares at once, on the nuclei and perhaps on the other sites."""
