"""SPADE (Claudino and Mayhall 2019): the orbitals that diagonalize the active atoms' population."""

from dataclasses import dataclass

import numpy as np

from huzinumba.gradient.effective import EffectiveDensities
from huzinumba.hamiltonian.system import System
from huzinumba.localization.partition import Block
from huzinumba.numerics.arrays import Array, Atoms

_MIN_ANGLE_GAP = 1e-4  # radians; two orbitals that are nearer in angle count as degenerate


@dataclass(frozen=True)
class Spade:
    """Q = Rᵀ R, where R is the active atoms' rows of S^½ C. The populations are Q's eigenvalues."""

    def localize(
        self, system: System, orbitals: Array, atoms: Atoms, start: Array | None
    ) -> tuple[Array, Array]:
        """Q's eigenvectors and eigenvalues, the most populated first. No ``start`` is needed."""
        rows = system.overlap_root[system.basis.on_atoms(atoms)] @ orbitals
        populations, rotation = np.linalg.eigh(rows.T @ rows)
        return rotation[:, ::-1], populations[::-1]

    def looseness(self, system: System, block: Block, atoms: Atoms) -> str | None:
        """The cause and the remedy, if an active and an environment orbital are degenerate in Q.

        Populations crowd near 0 and 1, so this compares the angles to the active atoms' AOs.
        """
        angles = np.arccos(np.sqrt(np.clip(block.populations, 0, 1)))
        if np.abs(np.subtract.outer(angles, angles))[block.across].min() > _MIN_ANGLE_GAP:
            return None
        return (
            "An active and an environment orbital have the same population, so the partition is "
            "arbitrary: change n_active or the active atoms"
        )

    def backward(
        self,
        system: System,
        block: Block,
        atoms: Atoms,
        orbital_gradient: Array,
        effective: EffectiveDensities,
    ) -> tuple[Array, Array]:
        """The multipliers z, and the derivative of the constraint Σ z_ij Q_ij by L.

        The sum is over pairs on opposite sides of the boundary. It cancels the orbital gradient g
        if z_ij = −g_ij / 2(Q_ii − Q_jj).
        """
        gaps = np.where(block.across, np.subtract.outer(block.populations, block.populations), 1.0)
        z = -0.5 * orbital_gradient / gaps

        on_active = system.basis.on_atoms(atoms)[:, None]
        dconstraint_dR = 2 * on_active * (system.overlap_root @ block.orbitals) @ z
        effective.add_overlap_root(system, dconstraint_dR, block.orbitals)
        return z, system.overlap_root @ dconstraint_dR
