"""The space in which an SCF looks for its orbitals, and the removal of linear dependence."""

from dataclasses import dataclass

import numpy as np

from huzinumba.hamiltonian.system import System
from huzinumba.machine.parallel import product
from huzinumba.numerics.arrays import Array
from huzinumba.numerics.linalg import triangle

_LEAST_OVERLAP_EIGENVALUE = 1e-7
_HIGHEST_UNSHIFTED_ENERGY = 1e3  # Eh; orbitals above this belong to the level shift


@dataclass(frozen=True, eq=False)
class Space:
    """An orthonormal basis X for the orbitals of one spin channel, with Xᵀ S X = 1.

    Orbitals are C = X C′, and the SCF diagonalizes F′ = Xᵀ F X for C′. For a whole molecule X
    spans the AOs. In an embedding with the Huzinaga projector, it leaves the environment out.
    """

    vectors: Array
    """X, as (AOs, vectors)."""
    shift: Array
    """The level-shift projector, which is diagonal here. It is kept apart from F, whose digits it
    would swamp. It is zero for any other kind of calculation."""
    dropped: int
    """How many of the overlap's lowest eigenvectors are left out as linearly dependent."""

    @classmethod
    def of(cls, system: System, dropped: int | None = None) -> "Space":
        """Canonical orthogonalization: all that the AOs span, less near-dependent directions."""
        values, vectors = system.overlap_spectrum
        if dropped is None:
            dropped = int((values < _LEAST_OVERLAP_EIGENVALUE).sum())
        x = vectors[:, dropped:] / np.sqrt(values[dropped:])
        # One Newton step on XᵀSX = 1: a core orbital turns its round-off into noise in the energy.
        x += product(x, np.eye(x.shape[1]) - product(x.T, system.overlap, x)) / 2
        return cls(x, np.zeros(x.shape[1]), dropped)

    def project(self, matrix: Array) -> Array:
        """M′ = Xᵀ M X, for an operator M in the AOs."""
        return product(self.vectors.T, matrix, self.vectors)

    def between(self, projected_fock: Array, left: Array, right: Array) -> Array:
        """leftᵀ (F′ + shift) right."""
        return product(left.T, product(projected_fock, right) + self.shift[:, None] * right)

    def shift_trace(self, occupied: Array) -> float:
        """The shift's expectation value, summed over the orbitals C′."""
        return float(self.shift @ (occupied**2).sum(axis=1))

    def diagonalize(
        self, projected_fock: Array, within: Array | None = None
    ) -> tuple[Array, Array]:
        """Orbital energies and C′ of F′ + shift, in all the space or ``within`` some columns."""
        if within is None:
            energies, eigenvectors = np.linalg.eigh(projected_fock + np.diag(self.shift))
        else:
            energies, rotation = np.linalg.eigh(self.between(projected_fock, within, within))
            eigenvectors = product(within, rotation)
        if self.shift.max(initial=0.0) > _HIGHEST_UNSHIFTED_ENERGY:
            # The shift costs six digits. The low orbitals are free of it: do them again alone.
            low = eigenvectors[:, energies < _HIGHEST_UNSHIFTED_ENERGY]
            count = low.shape[1]
            energies[:count], rotation = np.linalg.eigh(self.between(projected_fock, low, low))
            eigenvectors[:, :count] = low @ rotation
        return energies, eigenvectors

    def residual(self, fock: Array, occupied: Array) -> Array:
        """The lower triangle of F′D′ − D′F′, from F in the AOs and the occupied C′.

        Shifted directions are scaled down to the accuracy that they can reach.
        """
        fock_times_occupied = product(occupied.T, self.vectors.T, fock, self.vectors).T
        fock_times_occupied = fock_times_occupied + self.shift[:, None] * occupied
        scale = (1 + self.shift[:, None]) ** -0.5
        fd = product(scale * fock_times_occupied, (scale * occupied).T)
        return triangle(fd - fd.T)

    def backward(self, system: System, coefficients: Array, dL_dC: Array) -> Array | float:
        """∂L/∂S from keeping the orbitals C out of the dropped eigenvectors, which move with S."""
        if not self.dropped:
            return 0.0
        values, vectors = system.overlap_spectrum
        dropped, kept = np.split(vectors, [self.dropped], axis=1)
        gaps = np.subtract.outer(values[self.dropped :], values[: self.dropped])
        coupling = kept.T @ (coefficients @ (dL_dC.T @ dropped))
        return np.asarray(kept @ (coupling / gaps) @ dropped.T)
