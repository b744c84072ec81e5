"""What an SCF is asked, and one trial answer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from huzinumba.basis.density import Density
from huzinumba.hamiltonian.hamiltonian import Fock, Hamiltonian
from huzinumba.machine.parallel import product
from huzinumba.numerics.arrays import Array, Matrices, Orbitals, occupancy
from huzinumba.numerics.linalg import flatten, largest, nearest_orthonormal
from huzinumba.scf.mean_field import MeanField
from huzinumba.scf.space import Space

Coordinates = tuple[Array, ...]
"""Of the occupied orbitals in each channel's space."""
Occupy = Callable[[Sequence[Array]], Coordinates]
"""From each channel's Fock matrix, in that space, to the occupied orbitals."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Make E[D] + Tr(D v) stationary, with ``counts`` orbitals inside each of the ``spaces``."""

    name: str
    hamiltonian: Hamiltonian
    spaces: tuple[Space, ...]
    counts: tuple[int, ...]
    max_iterations: int
    potential: Matrices | float = 0.0
    """v."""
    draft_error: Matrices | None = None
    """That of a geometry nearby."""

    def density(self, occupied: Coordinates) -> Density:
        """D."""
        return Density.of(tuple(map(product, (s.vectors for s in self.spaces), occupied)))

    def project(self, matrices: Matrices) -> list[Array]:
        """AO operators in the spaces' coordinates. One channel stands for all."""
        every = np.broadcast_to(matrices, (len(self.spaces), *matrices.shape[1:]))
        return list(map(Space.project, self.spaces, every))

    def nearest(self, orbitals: Orbitals) -> Coordinates:
        """The orthonormal orbitals inside the spaces that are most like these."""
        overlap = self.hamiltonian.system.overlap
        return tuple(
            nearest_orthonormal(s.vectors.T @ (overlap @ c) / (1 + s.shift[:, None]))
            for s, c in zip(self.spaces, orbitals, strict=True)
        )

    def energy(self, occupied: Coordinates, density: Density, bare: float) -> float:
        """What is made stationary, given E[D]."""
        shifts = occupancy(occupied) * sum(map(Space.shift_trace, self.spaces, occupied))
        return bare + float(np.sum(density.matrices * self.potential)) + shifts


class Iterate:
    """Coordinates of orbitals, and their F + v. A draft has a ``correction`` to F."""

    def __init__(
        self,
        problem: Problem,
        occupied: Coordinates,
        density: Density,
        fock: Fock,
        correction: Matrices | float | None = None,
    ) -> None:
        self.occupied, self.fock, self.is_draft = occupied, fock, correction is not None
        self._problem, self.density = problem, density
        added = 0.0 if correction is None else correction
        self.matrices = fock.matrices + (problem.potential + added)
        self.residual = flatten(list(map(Space.residual, problem.spaces, self.matrices, occupied)))
        self.error = largest(self.residual)
        bare = fock.energy + float(np.sum(density.matrices * added))
        self.energy = problem.energy(occupied, density, bare)

    def __str__(self) -> str:
        return f"energy {self.energy:.10f}  residual {self.error:.1e}" + "  (draft)" * self.is_draft

    def on_real_grid(self) -> "Iterate":
        """A draft's orbitals with their true Fock matrix, which notes the draft grid's error."""
        hamiltonian, fock = self._problem.hamiltonian, self.fock
        if hamiltonian.uses_grid:
            real = hamiltonian.fock(self.density, draft=fock)
            fock = replace(real, draft_error=real.xc - fock.xc)
        return self.with_fock(fock)

    def with_fock(self, fock: Fock) -> "Iterate":
        """These orbitals with a Fock matrix that needs no correction."""
        if fock is self.fock and not self.is_draft:
            return self
        return Iterate(self._problem, self.occupied, self.density, fock)

    def state(self, iterations: int = 0) -> MeanField:
        """In canonical form."""
        spaces, energies = self._problem.spaces, self.fock.energies
        state = MeanField.canonical(spaces, self.occupied, self.matrices, energies, iterations)
        return replace(state, draft_error=self.fock.draft_error)
