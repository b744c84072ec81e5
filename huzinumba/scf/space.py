"""The space in which an SCF looks for its orbitals, and the removal of linear dependence."""

from dataclasses import dataclass

import numpy as np

from huzinumba.hamiltonian.system import System
from huzinumba.machine.parallel import product
from huzinumba.numerics.arrays import Array
from huzinumba.numerics.linalg import triangle

_DEPENDENT = 1e-7
_SHIFTED = 1e3  # levels above this are not those of the molecule


@dataclass(frozen=True, eq=False)
class Space:
    """Orthonormal vectors X for one spin channel. An orbital is X u, and u are its coordinates."""

    vectors: Array
    shift: Array
    """A level shift on each vector. It is kept apart from F, whose digits it would swamp."""
    dropped: int
    """How many of the overlap's lowest eigenvectors the space leaves out."""

    @classmethod
    def of(cls, system: System, dropped: int | None = None) -> "Space":
        """All that the basis spans, less its near-dependent directions."""
        values, vectors = system.overlap_spectrum
        if dropped is None:
            dropped = int((values < _DEPENDENT).sum())
        kept = vectors[:, dropped:] / np.sqrt(values[dropped:])
        # One Newton step on XᵀSX = 1: a core level turns its round-off into noise in the energy.
        kept += product(kept, np.eye(kept.shape[1]) - product(kept.T, system.overlap, kept)) / 2
        return cls(kept, np.zeros(kept.shape[1]), dropped)

    def project(self, matrix: Array) -> Array:
        """An AO operator in these coordinates."""
        return product(self.vectors.T, matrix, self.vectors)

    def between(self, fock: Array, left: Array, right: Array) -> Array:
        """leftᵀ (f + shift) right."""
        return product(left.T, product(fock, right) + self.shift[:, None] * right)

    def shift_trace(self, occupied: Array) -> float:
        """The shift's expectation value, summed over orbitals."""
        return float(self.shift @ (occupied**2).sum(axis=1))

    def diagonalize(self, fock: Array, within: Array | None = None) -> tuple[Array, Array]:
        """Levels and coordinates of f + shift, in all the space or ``within`` part of it."""
        if within is None:
            levels, frame = np.linalg.eigh(fock + np.diag(self.shift))
        else:
            levels, turn = np.linalg.eigh(self.between(fock, within, within))
            frame = product(within, turn)
        if self.shift.max(initial=0.0) > _SHIFTED:
            # The shift costs six digits. The low levels are free of it: redo them alone.
            low = frame[:, levels < _SHIFTED]
            levels[: low.shape[1]], turn = np.linalg.eigh(self.between(fock, low, low))
            frame[:, : low.shape[1]] = low @ turn
        return levels, frame

    def residual(self, fock: Array, occupied: Array) -> Array:
        """The triangle of F D − D F for F in the AOs.

        Shifted directions are scaled down to the accuracy that they can reach.
        """
        applied = product(occupied.T, self.vectors.T, fock, self.vectors).T
        scale = (1 + self.shift[:, None]) ** -0.5
        half = product(scale * (applied + self.shift[:, None] * occupied), (scale * occupied).T)
        return triangle(half - half.T)

    def backward(self, system: System, coefficients: Array, derivative: Array) -> Array:
        """∂L/∂S from holding the orbitals clear of the dropped eigenvectors, which move with S.

        ``derivative`` is ∂L/∂C for the orbitals C.
        """
        values, vectors = system.overlap_spectrum
        gone, kept = vectors[:, : self.dropped], vectors[:, self.dropped :]
        gaps = np.subtract.outer(values[self.dropped :], values[: self.dropped])
        return np.asarray(kept @ (kept.T @ (coefficients @ (derivative.T @ gone)) / gaps) @ gone.T)
