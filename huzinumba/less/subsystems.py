"""The two subsystems that live in the kept AOs: one for each projector."""

from dataclasses import dataclass

from huzinumba.basis.density import Density
from huzinumba.embedding.projectors import LevelShift
from huzinumba.embedding.subsystem import (
    Embedded,
    Subsystem,
    SubsystemDerivatives,
    through_density,
)
from huzinumba.fock.builder import FockBuilder
from huzinumba.gradient.effective import EffectiveDensities
from huzinumba.hamiltonian.hamiltonian import Hamiltonian
from huzinumba.hamiltonian.term import MeanFieldShare
from huzinumba.less.reduction import Reduction
from huzinumba.numerics.arrays import Matrices, Orbitals, add_orbitals
from huzinumba.response import cpks
from huzinumba.scf import solver
from huzinumba.scf.mean_field import MeanField
from huzinumba.scf.problem import Problem


def kept_block(reduction: Reduction, matrices: Matrices) -> Matrices:
    """The block of AO matrices between the kept functions, P_tᵀ M P_t (Lee 2019 Eq. C2)."""
    functions = reduction.system.basis.functions
    return matrices[:, functions[:, None], functions]


@dataclass(frozen=True, eq=False)
class Projected(Subsystem):
    """Csóka 2025 Eq. 1, with the projected active density as D^A in every subsystem term."""

    reduction: Reduction

    def backward(
        self, high: MeanField, multipliers: cpks.Multipliers, effective: EffectiveDensities
    ) -> SubsystemDerivatives:
        in_kept_aos = super().backward(high, multipliers, effective)
        dL_dF = in_kept_aos.dL_dF_whole.mapped(self.reduction.system.basis.spread)
        dL_dA, dL_dB = self.reduction.backward(
            in_kept_aos.dL_dC_active, in_kept_aos.dL_dC_environment, effective
        )
        return SubsystemDerivatives(dL_dF, dL_dA, dL_dB)


@dataclass(frozen=True, eq=False)
class TypeInType(Subsystem):
    """Lee 2019 Eq. C1. The low level is solved in the kept AOs too, so that their errors cancel.

    The potential comes from the untruncated orbitals, so ``for_potential`` is in all the AOs.
    ``embedded`` holds the re-solved γ̄^A.
    """

    projector: LevelShift
    untruncated_active: Orbitals
    reference: MeanField
    """The low level's solution in the kept AOs."""

    @classmethod
    def of(
        cls,
        low: FockBuilder,
        untruncated: Hamiltonian,
        whole: MeanField,
        active: Orbitals,
        projector: LevelShift,
        reduction: Reduction,
        max_iterations: int,
    ) -> "TypeInType":
        """Solve Eq. D3, in the state that the whole molecule is in."""
        active_fock = untruncated.fock(Density.of(active)).matrices
        potential = kept_block(reduction, whole.fock - active_fock)
        spaces = projector.spaces(reduction.space)
        counts = tuple(orbitals.shape[1] for orbitals in active)
        problem = Problem("truncated low-level SCF", low, spaces, counts, max_iterations, potential)
        reference = solver.follow(problem, problem.nearest(reduction.active))
        whole_fock = kept_block(reduction, whole.fock)
        embedded = Embedded(reference.occupied, reference.energy, whole_fock, potential)
        return cls(low, untruncated, embedded, projector, spaces, active, reference)

    def components(self, high: MeanField) -> dict[str, float]:
        # The projector term carries μ, which Eq. C1 leaves out.
        shift = high.shift_energy - self.reference.shift_energy
        return super().components(high) | {"level shift": shift}

    def backward(
        self, high: MeanField, multipliers: cpks.Multipliers, effective: EffectiveDensities
    ) -> SubsystemDerivatives:
        """Eqs. D6 to D11."""
        stationary = cpks.backward(self.low, self.reference, None, effective, weight=-1.0)
        from_high = self.projector.backward(high, multipliers, effective)
        from_low = self.projector.backward(self.reference, stationary, effective, weight=-1.0)

        p_a = self.relaxed_change(high, multipliers).mapped(self.low.system.basis.spread)
        density = Density.of(self.untruncated_active)
        share = MeanFieldShare(self.for_potential, -1.0, density, p_a, with_energy=False)
        effective.shares.append(share)
        dL_dD = -self.for_potential.response(density)(p_a)
        return SubsystemDerivatives(
            dL_dF_whole=p_a,
            dL_dC_active=through_density(dL_dD, self.untruncated_active),
            dL_dC_environment=add_orbitals(from_high, from_low),
        )
