"""Intrinsic atomic and bond orbitals (Knizia 2013).

The minimal basis X is the free atoms' occupied shells, each in that atom's own functions. It lies
within the molecule's basis, so P₁₂ drops out, and only s = XᵀSX and t = XᵀSC are needed.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from huzinumba.errors import InputError
from huzinumba.gradient.effective import EffectiveDensities
from huzinumba.hamiltonian.system import System
from huzinumba.localization.criteria import Localization
from huzinumba.localization.minimal import minimal_basis
from huzinumba.localization.partition import Block
from huzinumba.numerics.arrays import Array, Atoms
from huzinumba.numerics.linalg import symmetric

# The least that an occupied orbital must lie in the minimal basis. The hydride ion has over 0.7.
_MIN_SHARE = 0.2


class IntrinsicAtoms:
    """The IAOs A = [O Õ + (1 − O)(1 − Õ)] X of one spin's occupied orbitals C (Eq. 2).

    Õ projects on the depolarized orbitals X s⁻¹ t (Eq. 1), whose overlap is M = tᵀ s⁻¹ t. Then
    AᵀSC = t, and AᵀSA = G = s + t tᵀ − t M⁻¹ tᵀ. The orthonormal IAOs are A G^−½.
    """

    def __init__(self, system: System, occupied: Array) -> None:
        self.minimal, self.atom = minimal_basis(system.basis)
        """X, and the atom of each of its columns."""
        self._occupied = occupied
        self._sx = system.overlap @ self.minimal
        s = self._sx.T @ self.minimal
        self._t = self._sx.T @ occupied
        self._depolarized = np.linalg.solve(s, self._t)
        m = self._t.T @ self._depolarized
        share = np.linalg.eigvalsh(m).min(initial=1.0)
        if share < _MIN_SHARE:
            raise InputError(
                f"An occupied orbital lies only {max(share, 0):.0%} in the shells that the free "
                "atoms occupy, so it has no intrinsic atomic orbitals: use partition='spade'."
            )
        self._t_over_m = np.linalg.solve(m, self._t.T).T
        g = s + (self._t - self._t_over_m) @ self._t.T
        g_eigenvalues, self._g_vectors = np.linalg.eigh(g)
        self._g_roots = np.sqrt(g_eigenvalues)
        self._g_inverse_root = self._g_vectors / self._g_roots @ self._g_vectors.T

    def coordinates(self, orbitals: Array) -> Array:
        """R = G^−½ XᵀSL: occupied orbitals L in the orthonormal IAOs, which span them exactly."""
        return self._g_inverse_root @ (self._sx.T @ orbitals)

    def orbitals_backward(
        self, orbitals: Array, dE_dR: Array, effective: EffectiveDensities
    ) -> Array:
        """∂E/∂L at a fixed G. The derivative by S is added to ``effective``."""
        dE_dXSL = self._g_inverse_root @ dE_dR
        effective.add_overlap(self.minimal @ dE_dXSL @ orbitals.T)
        return self._sx @ dE_dXSL

    def occupied_backward(
        self, orbitals: Array, dE_dR: Array, effective: EffectiveDensities
    ) -> Array:
        """∂E/∂C through G. The derivative by S is added to ``effective``."""
        u = self._g_vectors
        roots = self._g_roots
        # In G's eigenvectors, d(G^−½)_ab = −dG_ab / [√g_a √g_b (√g_a + √g_b)].
        dE_dinverse_root = symmetric(u.T @ dE_dR @ (self._sx.T @ orbitals).T @ u)
        dE_dG = -u @ (dE_dinverse_root / np.outer(roots, roots) / np.add.outer(roots, roots)) @ u.T
        through_m = self._depolarized @ (self._t_over_m.T @ dE_dG @ self._t_over_m)
        dE_ds = dE_dG - through_m @ self._depolarized.T
        dE_dt = 2 * (dE_dG @ (self._t - self._t_over_m) + through_m)
        effective.add_overlap(self.minimal @ (dE_ds @ self.minimal.T + dE_dt @ self._occupied.T))
        return np.asarray(self._sx @ dE_dt)


@dataclass(frozen=True, eq=False)
class IntrinsicPopulations(Localization):
    """The criterion of intrinsic bond orbitals: the maximum of Σ_A Σ_i (Q^A_ii)⁴ (Eq. 4).

    Q^A = R_Aᵀ R_A is made from the rows of R on atom A. Unlike squares, fourth powers fix the
    π orbitals of a benzene ring.
    """

    iaos: IntrinsicAtoms
    _power: ClassVar[int] = 4

    def matrices(self, system: System, orbitals: Array) -> Array:
        r = self.iaos.coordinates(orbitals)
        atom_rows = (r[self.iaos.atom == atom] for atom in range(len(system.basis.atoms)))
        return np.array([r_atom.T @ r_atom for r_atom in atom_rows])

    def _populations(self, system: System, orbitals: Array, atoms: Atoms) -> Array:
        """Each orbital's population in the IAOs of ``atoms``."""
        rows = self.iaos.coordinates(orbitals)[np.isin(self.iaos.atom, atoms)]
        return np.asarray((rows**2).sum(axis=0))

    def _derivative_by_coordinates(self, orbitals: Array, weights: Array) -> Array:
        """The derivative of Σ_A weights^A · Q^A by R."""
        r = self.iaos.coordinates(orbitals)
        return 2 * np.vstack(
            [r[self.iaos.atom == atom] @ atom_weights for atom, atom_weights in enumerate(weights)]
        )

    def matrices_backward(
        self, system: System, orbitals: Array, weights: Array, effective: EffectiveDensities
    ) -> Array:
        dE_dR = self._derivative_by_coordinates(orbitals, weights)
        return self.iaos.orbitals_backward(orbitals, dE_dR, effective)

    def occupied_backward(
        self, system: System, block: Block, z: Array, effective: EffectiveDensities
    ) -> Array:
        """The constraint's derivative by C, since the IAOs follow the orbitals of both blocks."""
        weights = self._objective(system, block.orbitals).weights(z)
        dE_dR = self._derivative_by_coordinates(block.orbitals, weights)
        return self.iaos.occupied_backward(block.orbitals, dE_dR, effective)


@dataclass(frozen=True)
class IntrinsicBonds:
    """Intrinsic bond orbitals (IBOs), for which each spin has IAOs of its own."""

    def within(self, system: System, occupied: Array) -> IntrinsicPopulations:
        """The criterion for the blocks of these occupied orbitals."""
        return IntrinsicPopulations(IntrinsicAtoms(system, occupied))
