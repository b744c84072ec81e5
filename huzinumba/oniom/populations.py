"""Atomic charges q_A = Z_A − Σ_μ∈A n_μ, where the populations n are linear in the density P."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from huzinumba.gradient.effective import EffectiveDensities
from huzinumba.hamiltonian.system import System
from huzinumba.numerics.arrays import Array, Matrices
from huzinumba.numerics.linalg import symmetric
from huzinumba.scf.mean_field import MeanField


class ChargeModel(ABC):
    """A population analysis, with the derivatives of a weighted sum of its charges, Σ_A w_A q_A.

    In ONIOM's gradient the ``weights`` w are ∂E/∂q_A: the potentials Δφ_A on the embedding
    charges, and B′ on the model region (Tripathy 2023 Eqs. 31 and 32).
    """

    @abstractmethod
    def populations(self, system: System, density: Matrices) -> Array:
        """The electrons n_μ in each AO, summed over the spin channels."""

    @abstractmethod
    def operator(self, system: System, weights: Array) -> Array:
        """The AO matrix O = ∂(Σ_A w_A q_A)/∂P, so that the sum is Σ_A w_A Z_A + Tr(P O)."""

    @abstractmethod
    def backward(
        self, system: System, state: MeanField, weights: Array, effective: EffectiveDensities
    ) -> Array:
        """Add the derivative of Σ_A w_A q_A by S to ``effective``, and return that by P."""

    def charges(self, system: System, state: MeanField) -> Array:
        """The charge q_A of each atom, in units of e."""
        populations = self.populations(system, state.density.matrices)
        return system.basis.nuclear_charges - system.basis.by_atom(populations)


@dataclass(frozen=True)
class Mulliken(ChargeModel):
    """Mulliken's populations, n_μ = Σ_ν P_μν S_μν (Tripathy 2023 Eq. 12).

    They change with both P and S (Eq. 13).
    """

    def populations(self, system: System, density: Matrices) -> Array:
        return np.asarray((density * system.overlap).sum(axis=(0, 2)))

    def operator(self, system: System, weights: Array) -> Array:
        """O = −S′ made symmetric, where S′_μν = w_A S_μν for μ on atom A (Eq. 32)."""
        s_prime = _ao_weights(system, weights) * system.overlap
        return -symmetric(s_prime)

    def backward(
        self, system: System, state: MeanField, weights: Array, effective: EffectiveDensities
    ) -> Array:
        """The derivative by S is −P′, where P′_μν = w_A P_μν for μ on atom A (Eqs. 30, 31)."""
        p_prime = _ao_weights(system, weights) * state.density.matrices.sum(axis=0)
        effective.add_overlap(-p_prime)
        return self.operator(system, weights)


@dataclass(frozen=True)
class Lowdin(ChargeModel):
    """Löwdin's populations, n_μ = (S^½ P S^½)_μμ. Below, W is diagonal, with w_A for μ on A."""

    def populations(self, system: System, density: Matrices) -> Array:
        root = system.overlap_root
        return np.asarray((root @ density * root).sum(axis=(0, 2)))

    def operator(self, system: System, weights: Array) -> Array:
        """O = −S^½ W S^½."""
        root = system.overlap_root
        return -symmetric(root @ (_ao_weights(system, weights) * root))

    def backward(
        self, system: System, state: MeanField, weights: Array, effective: EffectiveDensities
    ) -> Array:
        """The derivative by S^½ is −2 W S^½ P."""
        weighted_root = -2 * _ao_weights(system, weights) * system.overlap_root
        effective.add_overlap_root(system, weighted_root, state.density.matrices.sum(axis=0))
        return self.operator(system, weights)


def _ao_weights(system: System, weights: Array) -> Array:
    """The weight of each AO's atom, as a column (AOs, 1) that scales a matrix's rows."""
    return weights[system.basis.function_atom, None]


CHARGE_MODELS: dict[str, ChargeModel] = {"mulliken": Mulliken(), "lowdin": Lowdin()}
