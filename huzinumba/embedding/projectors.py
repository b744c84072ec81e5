"""The two ways to keep the active orbitals out of the environment's."""

from dataclasses import dataclass, replace

import numpy as np

from huzinumba.basis.shells import Basis
from huzinumba.gradient.effective import EffectiveDensities
from huzinumba.hamiltonian.system import System
from huzinumba.numerics.arrays import Array, Orbitals
from huzinumba.numerics.linalg import complement
from huzinumba.response.cpks import Multipliers
from huzinumba.scf.mean_field import MeanField
from huzinumba.scf.space import Space


@dataclass(frozen=True, eq=False)
class Huzinaga:
    """Exact orthogonality (Csóka 2024 Eq. 5), by solving in the complement of the environment.

    The solution is that of the Huzinaga matrix (Eq. 8), which is never formed. That matrix flips
    the sign of the environment's orbital energies, so that in an anion they can fall among the
    occupied ones.
    """

    system: System
    environment: Orbitals
    """C^B."""

    def spaces(self, space: Space) -> tuple[Space, ...]:
        """The part of ``space`` that is orthogonal to the environment, for each channel."""
        spaces = []
        for c_b in self.environment:
            vectors = space.vectors @ complement(space.vectors.T @ self.system.overlap @ c_b)
            spaces.append(replace(space, vectors=vectors, shift=np.zeros(vectors.shape[1])))
        return tuple(spaces)

    def backward(
        self, state: MeanField, multipliers: Multipliers, effective: EffectiveDensities
    ) -> Orbitals:
        """Add the constraint Σ y C̃ᵀ S C^B (Csóka 2024 Eq. 30), and return its ∂/∂C^B."""
        derivatives = []
        for c, c_b, dL_dC in zip(
            state.coefficients, self.environment, multipliers.orbital_derivative, strict=True
        ):
            y = -dL_dC.T @ c_b  # Eqs. 16 and A7
            effective.add_overlap(c @ y @ c_b.T, self.system.basis)
            derivatives.append(self.system.overlap @ c @ y)
        return tuple(derivatives)


@dataclass(frozen=True, eq=False)
class LevelShift:
    """The operator μ S γ^B S (Lee 2019 Eq. 4).

    γ^B holds two electrons an orbital, so each spin's environment rises by 2μ, in open shells too.
    """

    whole: System
    basis: Basis
    """The functions that it acts in: all, or those of Lee 2019 Eq. C3."""
    environment: Orbitals
    """C^B, in all the functions."""
    mu: float

    @property
    def _overlap(self) -> Array:
        """S between ``basis`` and all the functions."""
        return self.whole.overlap[self.basis.functions]

    def spaces(self, space: Space) -> tuple[Space, ...]:
        """``space`` rotated so that the shift is diagonal, with the shifted vectors first."""
        spaces = []
        for c_b in self.environment:
            rotation, overlaps, _ = np.linalg.svd(space.vectors.T @ self._overlap @ c_b)
            shift = np.pad(2 * self.mu * overlaps**2, (0, len(rotation) - len(overlaps)))
            spaces.append(replace(space, vectors=space.vectors @ rotation, shift=shift))
        return tuple(spaces)

    def backward(
        self,
        state: MeanField,
        multipliers: Multipliers,
        effective: EffectiveDensities,
        weight: float = 1.0,
    ) -> Orbitals:
        """Add μ Tr(d̃_rel S γ^B S) (Lee 2019 Eq. 33), and return its ∂/∂C^B (Eq. B4)."""
        derivatives = []
        for s, c_b in enumerate(self.environment):
            # C̃ᵀ S C^B is of order 1/μ. From C′ it keeps the digits that a sum over AOs would lose.
            shifted = slice(0, c_b.shape[1])
            x_s_b = state.spaces[s].vectors[:, shifted].T @ self._overlap @ c_b
            c_s_b = state.eigenvectors[s][shifted].T @ x_s_b
            dL_dSB = 4 * weight * self.mu * state.coefficients[s] @ (multipliers.relaxed[s] @ c_s_b)
            effective.add_overlap(self.basis.spread(dL_dSB) @ c_b.T)
            derivatives.append(self._overlap.T @ dL_dSB)
        return tuple(derivatives)
