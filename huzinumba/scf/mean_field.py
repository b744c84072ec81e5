"""The value that an SCF produces: canonical orbitals, their energies, and the Fock matrix."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from huzinumba.basis.density import Density
from huzinumba.numerics.arrays import Array, Matrices, Orbitals, occupancy
from huzinumba.numerics.linalg import complement, flatten, unflatten
from huzinumba.scf.space import Space

OccupiedVectors = tuple[Array, ...]
"""For each spin channel, the occupied orbitals C′ in the orthonormal basis of its ``Space``."""


@dataclass(frozen=True, eq=False)
class MeanField:
    """Canonical orbitals, the occupied ones first. Tuples run over the spin channels."""

    spaces: tuple[Space, ...]
    eigenvectors: tuple[Array, ...]
    """C′: all the orbitals, in the orthonormal basis of their space."""
    orbital_energies: tuple[Array, ...]
    """ε, in hartree."""
    counts: tuple[int, ...]
    """How many orbitals are occupied."""
    fock: Matrices
    """F in the AOs, with any embedding potential, but with no level shift."""
    energies: dict[str, float]
    """The terms of E[D], without the embedding potential and the level shift."""
    iterations: int
    is_stable: bool = False
    """Whether a stability analysis has run, and has found no lower state."""

    @classmethod
    def canonical(
        cls,
        spaces: Sequence[Space],
        occupied: OccupiedVectors,
        fock: Matrices,
        energies: dict[str, float],
        iterations: int,
    ) -> "MeanField":
        """Diagonalize F among the occupied orbitals and among the rest, which leaves D alone."""
        orbital_energies, eigenvectors = [], []
        for space, vectors, matrix in zip(spaces, occupied, fock, strict=True):
            projected = space.project(matrix)
            occupied_energies, occupied_vectors = space.diagonalize(projected, vectors)
            virtual_energies, virtual_vectors = space.diagonalize(projected, complement(vectors))
            orbital_energies.append(np.concatenate([occupied_energies, virtual_energies]))
            eigenvectors.append(np.hstack([occupied_vectors, virtual_vectors]))
        return cls(
            spaces=tuple(spaces),
            eigenvectors=tuple(eigenvectors),
            orbital_energies=tuple(orbital_energies),
            counts=tuple(vectors.shape[1] for vectors in occupied),
            fock=fock,
            energies=energies,
            iterations=iterations,
        )

    @property
    def energy(self) -> float:
        """E[D], without the nuclei's own energy."""
        return sum(self.energies.values())

    @cached_property
    def coefficients(self) -> Orbitals:
        """C = X C′: all the orbitals, in the AOs."""
        channels = zip(self.spaces, self.eigenvectors, strict=True)
        return tuple(space.vectors @ vectors for space, vectors in channels)

    @property
    def occupied(self) -> Orbitals:
        """C_i, the occupied columns of C."""
        return tuple(c[:, :n] for c, n in zip(self.coefficients, self.counts, strict=True))

    @property
    def virtual(self) -> Orbitals:
        """C_a, the virtual columns of C."""
        return tuple(c[:, n:] for c, n in zip(self.coefficients, self.counts, strict=True))

    @property
    def occupied_vectors(self) -> OccupiedVectors:
        """The occupied columns of C′."""
        return tuple(c[:, :n] for c, n in zip(self.eigenvectors, self.counts, strict=True))

    @cached_property
    def density(self) -> Density:
        """The density matrix D."""
        return Density.of(self.occupied)

    @property
    def gaps(self) -> tuple[Array, ...]:
        """ε_a − ε_i, as (virtual, occupied)."""
        channels = zip(self.orbital_energies, self.counts, strict=True)
        return tuple(np.subtract.outer(energies[n:], energies[:n]) for energies, n in channels)

    @property
    def frontier(self) -> tuple[float | None, float | None]:
        """The orbital energies of the HOMO and the LUMO, of either spin. None if there is none."""
        occupied, virtual = [], []
        for energies, n in zip(self.orbital_energies, self.counts, strict=True):
            occupied += energies[:n].tolist()
            virtual += energies[n:].tolist()
        return max(occupied, default=None), min(virtual, default=None)

    @property
    def orbital_gradient(self) -> Array:
        """F_ai of all channels as one vector, with any level shift. It vanishes at a solution."""
        channels = zip(self.spaces, self.fock, self.eigenvectors, self.counts, strict=True)
        return flatten([s.between(s.project(f), c[:, n:], c[:, :n]) for s, f, c, n in channels])

    def rotated(self, x: Array) -> OccupiedVectors:
        """The occupied orbitals after the rotation exp(x_ai − x_ia)."""
        rotated = []
        blocks = unflatten(x, self.gaps)
        for vectors, n, block in zip(self.eigenvectors, self.counts, blocks, strict=True):
            # In the singular vectors of x, each occupied orbital turns towards one virtual one.
            particles, angles, holes = np.linalg.svd(block, full_matrices=False)
            leaving = vectors[:, :n] @ holes.T
            entering = vectors[:, n:] @ particles
            change = leaving * (np.cos(angles) - 1) + entering * np.sin(angles)
            rotated.append(vectors[:, :n] + change @ holes)
        return tuple(rotated)

    @property
    def shift_energy(self) -> float:
        """The trace of the level-shift projector with D."""
        return shift_energy(self.spaces, self.occupied_vectors)


def shift_energy(spaces: Sequence[Space], occupied: OccupiedVectors) -> float:
    """The trace of the level-shift projector with the density of these orbitals."""
    traces = (space.shift_trace(vectors) for space, vectors in zip(spaces, occupied, strict=True))
    return occupancy(occupied) * float(sum(traces))


def spin_squared(density: Matrices, overlap: Array) -> float:
    """⟨S²⟩ of the determinant with this density."""
    if len(density) == 1:
        return 0.0
    alpha, beta = density @ overlap
    s_z = (np.trace(alpha) - np.trace(beta)) / 2
    return float(s_z * (s_z + 1) + np.trace(beta) - np.vdot(alpha, beta.T))
