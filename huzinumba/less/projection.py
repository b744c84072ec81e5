"""The low-level orbitals of one spin, carried into the kept AOs, and the way back.

Csóka 2025 §2.2 cuts rows from the coefficients. That is fragile: the high-level SCF then converges
only if nearly null environment directions are kept too. Here the orbitals are projected instead.
"""

from dataclasses import dataclass

import numpy as np

from huzinumba.gradient.effective import EffectiveDensities
from huzinumba.hamiltonian.system import System
from huzinumba.numerics.arrays import Array
from huzinumba.numerics.linalg import symmetric
from huzinumba.scf.space import Space

_CUT_WINDOW = 1e-3, 1e-1  # squared norms between which the environment's directions are cut off


def directions_to_keep(norms: Array) -> int:
    """How many of these squared norms lie above the widest gap, by ratio, in the window.

    The widest is taken because the derivative divides by that gap.
    """
    low, high = _CUT_WINDOW
    edges = np.concatenate([[low], np.sort(norms[(norms > low) & (norms < high)]), [high]])
    widest = int((edges[1:] / edges[:-1]).argmax())
    return int((norms > np.sqrt(edges[widest] * edges[widest + 1])).sum())


@dataclass(frozen=True, eq=False)
class Projector:
    """C′ = s⁻¹ T C, where s is the kept AOs' overlap and T their overlap with all the AOs."""

    whole: System
    kept: System
    space: Space
    """The orthonormal combinations of the kept AOs, without any linearly dependent ones."""

    def _inverse_overlap(self, vectors: Array) -> Array:
        """s⁻¹ times some vectors."""
        return self.space.vectors @ (self.space.vectors.T @ vectors)

    def forward(self, orbitals: Array) -> Array:
        """The projections C′ of the ``orbitals`` C, as (kept AOs, orbitals)."""
        return self._inverse_overlap(self.whole.overlap[self.kept.basis.functions] @ orbitals)

    def backward(
        self, orbitals: Array, dE_dprojected: Array, effective: EffectiveDensities
    ) -> Array:
        """∂E/∂C = Tᵀ y, where y = s⁻¹ ∂E/∂C′. The derivatives by s and T go into ``effective``."""
        basis = self.kept.basis
        projected = self.forward(orbitals)
        y = self._inverse_overlap(dE_dprojected)
        t = self.whole.overlap[basis.functions]
        effective.add_overlap(basis.spread(y) @ (orbitals - basis.spread(projected)).T)
        linear_dependence_term = self.space.backward(
            self.kept, np.hstack([projected, y]), np.hstack([dE_dprojected, t @ orbitals])
        )
        effective.add_overlap(linear_dependence_term, basis)
        return t.T @ y


class Projection:
    """The environment directions that survive, and the active orbitals made orthogonal to them.

    A′ and B′ are the projections of the active and the environment orbitals. The eigenvectors V
    of the Gram matrix B′ᵀ s B′ with the largest eigenvalues n give the new environment orbitals,
    B = B′ V n^−½. The new active ones are A′ − B Bᵀ s A′, symmetrically orthonormalized.
    ``directions`` fixes how many eigenvectors are kept.
    """

    def __init__(
        self, projector: Projector, active: Array, environment: Array, directions: int | None
    ) -> None:
        self._projector = projector
        self._original_active = active
        self._original_environment = environment
        s = projector.kept.overlap
        self._a_prime = a_prime = projector.forward(active)
        self._b_prime = b_prime = projector.forward(environment)

        norms, self._directions = np.linalg.eigh(b_prime.T @ s @ b_prime)
        self.norms = norms
        """The eigenvalues n, rising: how much of each direction the kept AOs hold, out of 1."""
        count = directions_to_keep(norms) if directions is None else directions
        self._is_kept = is_kept = np.arange(len(norms)) >= len(norms) - count
        self.environment = b_prime @ self._directions[:, is_kept] / np.sqrt(norms[is_kept])

        orthogonal = a_prime - self.environment @ (self.environment.T @ s @ a_prime)
        active_norms, u = np.linalg.eigh(orthogonal.T @ s @ orthogonal)
        self.fidelity = float(active_norms.min(initial=1.0))
        """What is left of the active orbital that fares worst, out of 1."""
        self._inverse_root = u / np.sqrt(np.maximum(active_norms, 1e-16)) @ u.T
        self.active = orthogonal @ self._inverse_root

    def backward(
        self, dE_dactive: Array, dE_denvironment: Array, effective: EffectiveDensities
    ) -> tuple[Array, Array]:
        """The derivatives by the original active and environment orbitals, from those by the new.

        The derivative by the overlap is added to ``effective``.
        """
        s = self._projector.kept.overlap
        a_prime = self._a_prime
        b_prime = self._b_prime
        b = self.environment
        dE_ds = np.zeros_like(s)

        def before_normalizing(normalized: Array, derivative: Array) -> Array:
            """E does not depend on rotations within the set, so only the norms' change counts."""
            w = symmetric(normalized.T @ derivative)
            dE_ds[...] -= 0.5 * normalized @ w @ normalized.T
            return derivative - s @ normalized @ w

        # Back through A′ − B Bᵀ s A′.
        dE_dorthogonal = before_normalizing(self.active, dE_dactive) @ self._inverse_root
        along_b = b.T @ dE_dorthogonal
        dE_da_prime = dE_dorthogonal - s @ b @ along_b
        dE_ds -= b @ along_b @ a_prime.T
        dE_db = dE_denvironment - dE_dorthogonal @ (a_prime.T @ s @ b) - s @ a_prime @ along_b.T

        # Back through B′ V. The kept eigenvectors mix with the dropped ones as B′ᵀ s B′ changes.
        kept = self._directions[:, self._is_kept]
        dropped = self._directions[:, ~self._is_kept]
        dE_dbv = before_normalizing(b, dE_db) / np.sqrt(self.norms[self._is_kept])
        gaps = self.norms[self._is_kept] - self.norms[~self._is_kept, None]
        dE_dgram = symmetric(dropped @ (dropped.T @ b_prime.T @ dE_dbv / gaps) @ kept.T)
        dE_db_prime = dE_dbv @ kept.T + 2 * s @ b_prime @ dE_dgram
        dE_ds += b_prime @ dE_dgram @ b_prime.T

        effective.add_overlap(dE_ds, self._projector.kept.basis)
        return (
            self._projector.backward(self._original_active, dE_da_prime, effective),
            self._projector.backward(self._original_environment, dE_db_prime, effective),
        )
