"""What an SCF is asked to solve, and one of its iterates."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from huzinumba.basis.density import Density
from huzinumba.errors import InputError
from huzinumba.fock.builder import FockBuilder
from huzinumba.hamiltonian.hamiltonian import Fock
from huzinumba.machine.parallel import product
from huzinumba.numerics.arrays import Array, Matrices, Orbitals
from huzinumba.numerics.linalg import flatten, largest, nearest_orthonormal
from huzinumba.scf.hessian import Expansion, OrbitalHessian
from huzinumba.scf.mean_field import MeanField, OccupiedVectors, shift_energy
from huzinumba.scf.space import Space

_EXACT_HESSIAN_BELOW = 2e-3  # a residual


@dataclass(frozen=True, eq=False)
class Problem:
    """Make E[D] + Tr(D v) stationary, with ``counts`` occupied orbitals inside the ``spaces``.

    For a whole molecule there is no v. For an embedded region, F + v is F̃ of Csóka 2024 Eq. 7.
    """

    name: str
    """For messages and the log, as in "low-level SCF"."""
    hamiltonian: FockBuilder
    spaces: tuple[Space, ...]
    counts: tuple[int, ...]
    max_iterations: int
    potential: Matrices | None = None
    """The embedding potential v."""

    has_cheap_newton_steps: ClassVar[bool] = False
    """Whether they cost less than going on with DIIS and exact Fock matrices."""

    def check_size(self) -> None:
        """Refuse more occupied orbitals than there are functions."""
        for count, space in zip(self.counts, self.spaces, strict=True):
            if count > space.vectors.shape[1]:
                raise InputError(
                    "The basis has too few functions for the electrons: take a larger one."
                )

    def operator(self, fock: Matrices, occupied: OccupiedVectors) -> Matrices:
        """What is diagonalized, F + v, from the Fock matrix of these orbitals."""
        return fock if self.potential is None else fock + self.potential

    def allowed(self, occupied: OccupiedVectors) -> OccupiedVectors:
        """The nearest orbitals that meet the problem's constraints. This one has none."""
        return occupied

    def expansion(self, iterate: "Iterate") -> Expansion:
        """The energy about an iterate, for a Newton step."""
        state = iterate.state()
        if iterate.error > _EXACT_HESSIAN_BELOW:
            return OrbitalHessian(state, self.hamiltonian.approximate_response(state.density))
        return OrbitalHessian(state, self.hamiltonian.response(state.density))

    def density(self, occupied: OccupiedVectors) -> Density:
        """D of these orbitals, in the AOs."""
        channels = zip(self.spaces, occupied, strict=True)
        return Density.of(tuple(product(space.vectors, vectors) for space, vectors in channels))

    def project(self, matrices: Matrices) -> list[Array]:
        """AO operators in each space's orthonormal basis. One channel may stand for both."""
        by_channel = np.broadcast_to(matrices, (len(self.spaces), *matrices.shape[1:]))
        return [space.project(m) for space, m in zip(self.spaces, by_channel, strict=True)]

    def nearest(self, orbitals: Orbitals) -> OccupiedVectors:
        """The orthonormal orbitals inside the spaces that are most like these ones in the AOs."""
        overlap = self.hamiltonian.system.overlap
        # Dividing by a level-shift projector removes the environment's part, as the SCF would.
        return tuple(
            nearest_orthonormal(space.vectors.T @ (overlap @ c) / (1 + space.shift[:, None]))
            for space, c in zip(self.spaces, orbitals, strict=True)
        )

    def energy(self, occupied: OccupiedVectors, density: Density, mean_field: float) -> float:
        """What is made stationary: the ``mean_field`` energy E[D], Tr(D v), and any level shift."""
        embedding = 0.0 if self.potential is None else np.sum(density.matrices * self.potential)
        return mean_field + float(embedding) + shift_energy(self.spaces, occupied)


class Iterate:
    """Trial orbitals with their Fock matrix, and how far they are from a solution."""

    def __init__(
        self, problem: Problem, occupied: OccupiedVectors, density: Density, fock: Fock
    ) -> None:
        self._spaces = problem.spaces
        self.occupied = occupied
        self.density = density
        self.fock = fock
        self.matrices = problem.operator(fock.matrices, occupied)
        """F + v."""
        channels = zip(problem.spaces, self.matrices, occupied, strict=True)
        self.residual = flatten([space.residual(f, vectors) for space, f, vectors in channels])
        """F D − D F, as one vector."""
        self.error = largest(self.residual)
        """Its largest element."""
        self.energy = problem.energy(occupied, density, fock.energy)

    def __str__(self) -> str:
        return f"energy {self.energy:.10f}  residual {self.error:.1e}"

    def state(self, iterations: int = 0) -> MeanField:
        """The same orbitals in canonical form."""
        energies = self.fock.energies
        return MeanField.canonical(self._spaces, self.occupied, self.matrices, energies, iterations)
