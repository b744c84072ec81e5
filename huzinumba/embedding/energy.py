"""The embedding potential, the energy expression, and their derivatives."""

from dataclasses import dataclass

import numpy as np

from huzinumba.arrays import Matrices, Orbitals, occupancy
from huzinumba.density import Density
from huzinumba.gradient.effective import EffectiveDensities, MeanFieldTerm
from huzinumba.hamiltonian.hamiltonian import Hamiltonian
from huzinumba.response.cpks import Multipliers
from huzinumba.scf.mean_field import MeanField


@dataclass(frozen=True, eq=False)
class Embedded:
    """The active orbitals at the low level, and what they feel of the rest."""

    active: Orbitals
    """C^A."""
    low_energy: float
    """E₂[D^A]."""
    whole_fock: Matrices
    """F₂[D^AB]."""
    potential: Matrices
    """v."""


def embed(low: Hamiltonian, whole_fock: Matrices, active: Orbitals) -> Embedded:
    """v = F₂[D^AB] − F₂[D^A] (Csóka 2024 Eq. 7, Lee 2019 Eq. 2)."""
    alone = low.fock(Density.of(active))
    return Embedded(active, alone.energy, whole_fock, whole_fock - alone.matrices)


def components(embedded: Embedded, high: MeanField) -> dict[str, float]:
    """−E₂[D^A] + E₁[D̃^A] + Tr{(D̃^A − D^A) v}: all but E₂[D^AB] of Csóka 2024 Eq. 4."""
    change = high.density - Density.of(embedded.active)
    return {
        "low level, active": -embedded.low_energy,
        "high level, active": high.energy,
        "embedding potential": float(np.vdot(change.matrices, embedded.potential)),
    }


def backward(
    low: Hamiltonian,
    embedded: Embedded,
    high: MeanField,
    multipliers: Multipliers,
    effective: EffectiveDensities,
) -> tuple[Density, Orbitals]:
    """Add −E₂[D^A] − Tr(P^A F₂[D^A]). Returns ∂E/∂F₂[D^AB], which is P^A, and ∂E/∂C^A."""
    density = Density.of(embedded.active)
    change = high.density - density  # Csóka 2024 Eq. 41
    if multipliers.relaxation:
        change += multipliers.relaxation
    effective.terms.append(MeanFieldTerm(low, -1.0, density, change))
    # F₂[D^A] + v = F₂[D^AB]. The kernel term is subtracted, against the sign in Lee 2019 Eq. B4.
    by_density = -embedded.whole_fock - low.response(density)(change)
    scale = 2 * occupancy(by_density)
    return change, tuple(scale * f @ c for f, c in zip(by_density, embedded.active, strict=True))
