"""The active region as the high level meets it: a potential, a space, and an energy expression.

Level 2 is the low one and level 1 the high one. D^A is the active orbitals' density at the low
level, D̃^A that at the high level, and D^AB the whole molecule's at the low level.
"""

from dataclasses import dataclass

import numpy as np

from huzinumba.basis.density import Density
from huzinumba.embedding.projectors import Huzinaga, LevelShift
from huzinumba.fock.builder import FockBuilder
from huzinumba.gradient.effective import EffectiveDensities
from huzinumba.hamiltonian.hamiltonian import Hamiltonian
from huzinumba.hamiltonian.term import MeanFieldShare
from huzinumba.numerics.arrays import Matrices, Orbitals, occupancy
from huzinumba.response.cpks import Multipliers
from huzinumba.scf.mean_field import MeanField
from huzinumba.scf.space import Space


@dataclass(frozen=True, eq=False)
class Embedded:
    """The active orbitals at the low level, and the embedding potential that they are in."""

    active: Orbitals
    """C^A."""
    low_energy: float
    """E₂[D^A]."""
    whole_fock: Matrices
    """F₂[D^AB]."""
    potential: Matrices
    """The embedding potential v."""


def embed(
    low: Hamiltonian, for_potential: Hamiltonian, whole_fock: Matrices, active: Orbitals
) -> Embedded:
    """The embedding potential, v = F₂[D^AB] − F₂[D^A] (Csóka 2024 Eq. 7, Lee 2019 Eq. 2).

    The high-level SCF adds it to its own Fock matrix, F̃ = F₁[D̃^A] + v, in ``scf.problem.Iterate``.
    The level ``for_potential`` is ``low`` itself, or a smoother version of it.
    """
    density = Density.of(active)
    active_fock = low.fock(density)
    in_potential = active_fock if for_potential is low else for_potential.fock(density)
    potential = whole_fock - in_potential.matrices
    return Embedded(active, active_fock.energy, whole_fock, potential)


@dataclass(frozen=True, eq=False)
class SubsystemDerivatives:
    """The Lagrangian's derivatives with respect to what the subsystem was made from."""

    dL_dF_whole: Density
    """∂L/∂F₂[D^AB]."""
    dL_dC_active: Orbitals
    """∂L/∂C^A."""
    dL_dC_environment: Orbitals
    """∂L/∂C^B."""


@dataclass(frozen=True, eq=False)
class Subsystem:
    """The high level is solved in ``spaces``, under ``embedded.potential``."""

    low: FockBuilder
    for_potential: Hamiltonian
    """What gives the F₂[D^A] in v: ``low`` itself, unless its potential has spikes."""
    embedded: Embedded
    projector: Huzinaga | LevelShift
    spaces: tuple[Space, ...]

    def components(self, high: MeanField) -> dict[str, float]:
        """−E₂[D^A] + E₁[D̃^A] + Tr{(D̃^A − D^A) v}: all but E₂[D^AB] of Csóka 2024 Eq. 4."""
        change = high.density - Density.of(self.embedded.active)
        terms = {
            "low level, active": -self.embedded.low_energy,
            "high level, active": high.energy,
            "embedding potential": float(np.vdot(change.matrices, self.embedded.potential)),
        }
        if isinstance(self.projector, LevelShift):
            terms["level shift"] = high.shift_energy  # Lee 2019 Eq. 1
        return terms

    def relaxed_change(self, high: MeanField, multipliers: Multipliers) -> Density:
        """P^A = D̃^A − D^A + d̃, which multiplies v (Csóka 2024 Eq. 41)."""
        change = high.density - Density.of(self.embedded.active)
        return change + multipliers.relaxation if multipliers.relaxation else change

    def backward(
        self, high: MeanField, multipliers: Multipliers, effective: EffectiveDensities
    ) -> SubsystemDerivatives:
        """Add the projector's terms and −E₂[D^A] − Tr(P^A F₂[D^A]) (Csóka 2024 Eqs. 18, A8)."""
        active = self.embedded.active
        active_density = Density.of(active)
        p_a = self.relaxed_change(high, multipliers)
        # D^A is in −E₂[D^A], which gives −F₂[D^A], and in P^A, which gives −v: together −F₂[D^AB].
        # It is also inside v, which gives −V[P^A]. Lee 2019 Eq. B4 prints the other sign for that.
        dL_dD = -self.embedded.whole_fock - self.for_potential.response(active_density)(p_a)
        if self.for_potential is self.low:
            effective.shares.append(MeanFieldShare(self.low, -1.0, active_density, p_a))
        else:  # the two F₂[D^A] differ, and do not cancel
            dL_dD += self.embedded.whole_fock - self.embedded.potential
            dL_dD -= self.low.fock(active_density).matrices
            effective.shares += [
                MeanFieldShare(self.low, -1.0, active_density, None),
                MeanFieldShare(self.for_potential, -1.0, active_density, p_a, with_energy=False),
            ]
        return SubsystemDerivatives(
            dL_dF_whole=p_a,
            dL_dC_active=through_density(dL_dD, active),
            dL_dC_environment=self.projector.backward(high, multipliers, effective),
        )


def through_density(dL_dD: Matrices, orbitals: Orbitals) -> Orbitals:
    """∂L/∂C = 2n (∂L/∂D) C, for D = n C Cᵀ."""
    n = occupancy(orbitals)
    return tuple(2 * n * matrix @ c for matrix, c in zip(dL_dD, orbitals, strict=True))
