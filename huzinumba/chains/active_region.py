"""Setting the active region up for the high level, with or without LESS."""

from dataclasses import dataclass, replace

from huzinumba.chains.chain import Chain
from huzinumba.chains.job import Job
from huzinumba.embedding import quadrature
from huzinumba.embedding.forecast import exchange_excess
from huzinumba.embedding.projectors import Huzinaga, LevelShift
from huzinumba.embedding.subsystem import Subsystem, SubsystemDerivatives, embed
from huzinumba.fitting.auxiliary import AuxiliaryBasis
from huzinumba.fock.builder import FockBuilder
from huzinumba.gradient.effective import EffectiveDensities
from huzinumba.hamiltonian.functional import Functional, functional
from huzinumba.hamiltonian.term import Level
from huzinumba.less.options import Less
from huzinumba.less.reduction import Reduction
from huzinumba.less.subsystems import Projected, TypeInType, kept_block
from huzinumba.localization.partition import Partition, Partitioner
from huzinumba.methods.method import Method
from huzinumba.numerics.arrays import Indices, add_orbitals
from huzinumba.response.cpks import Multipliers
from huzinumba.results.restart import HighScfRestart
from huzinumba.scf.mean_field import MeanField


@dataclass(frozen=True)
class EmbeddingSettings(Chain):
    """The resolved arguments of an embedding, beside its high level."""

    low: Method
    partitioner: Partitioner
    """It splits the occupied orbitals into active and environment ones."""
    level_shift: float | None
    """μ of the level-shift projector. None means the Huzinaga projector."""
    less: Less | None


@dataclass(frozen=True, eq=False)
class ActiveRegion:
    """The embedded subsystem, and the high level that is to be solved in it."""

    high: FockBuilder
    correlation_level: Level
    """The high level with the auxiliary basis for correlation."""
    subsystem: Subsystem
    grid_zones: Indices
    reduction: Reduction | None
    carried: HighScfRestart
    """What earlier structures say of the high level's orbitals."""

    @property
    def _exchange_excess(self) -> dict[float, float]:
        return exchange_excess(self.high.functional, self.subsystem.low.functional)

    def components(self, high: MeanField) -> dict[str, float]:
        """The subsystem's terms of the energy.

        The Coulomb error of natural auxiliary functions cancels between the levels. The exchange
        error does not, so its first order is added back. Csóka 2025 has no such term.
        """
        terms = self.subsystem.components(high)
        lost = self.high.auxiliary.lost_exchange if self.high.auxiliary else {}
        if lost:
            parts = (excess * lost[omega] for omega, excess in self._exchange_excess.items())
            terms["exchange beyond the NAFs"] = float(sum(parts))
        return terms

    def backward(
        self, high: MeanField, multipliers: Multipliers, effective: EffectiveDensities
    ) -> SubsystemDerivatives:
        """The derivatives of those terms, also through any natural auxiliary functions."""
        derivatives = self.subsystem.backward(high, multipliers, effective)
        if self.reduction is None or not self.reduction.has_nafs:
            return derivatives
        dL_dA, dL_dB = self.reduction.nafs_backward(self._exchange_excess, effective)
        return SubsystemDerivatives(
            derivatives.dL_dF_whole,
            add_orbitals(derivatives.dL_dC_active, dL_dA),
            add_orbitals(derivatives.dL_dC_environment, dL_dB),
        )


def auxiliary_bases(
    job: Job, settings: EmbeddingSettings, reduction: Reduction | None = None
) -> tuple[AuxiliaryBasis | None, AuxiliaryBasis | None]:
    """Those for the SCF and for correlation. Both levels share the first, so its errors cancel."""
    for_scf = job.bases.for_scf(settings.high, settings.low)
    for_correlation = job.bases.for_correlation(settings.high)
    if reduction is None:
        return for_scf, for_correlation
    if job.system.exchange_rule:
        reduced = reduction.coulomb_auxiliary(for_scf)
    else:
        functionals = [functional(method.functional) for method in (settings.high, settings.low)]
        omegas = [omega for level in functionals for omega, _ in level.exchange]
        reduced = reduction.auxiliary("SCF", for_scf, omegas)
    return reduced, reduction.auxiliary("correlation", for_correlation)


def active_region(
    job: Job,
    settings: EmbeddingSettings,
    whole: MeanField,
    partition: Partition,
    reduction: Reduction | None,
) -> ActiveRegion:
    """The embedding potential and the projector, in all the AOs or in those that LESS keeps."""
    high = functional(settings.high.functional)
    low = functional(settings.low.functional)
    if high != low:
        quadrature.check_nodes(low, partition.counts, whole.counts)
    atoms = settings.partitioner.atoms
    zones = job.previous.grid_zones
    if zones is None:
        zones = quadrature.zones(job.system, partition.active, atoms)
    high_grid, low_grid = quadrature.subsystem_grids(job.system, zones, atoms, high, low)
    scf_auxiliary, correlation_auxiliary = auxiliary_bases(job, settings, reduction)

    for_potential = low
    if partition.counts != whole.counts:  # with no environment, the low level must cancel exactly
        high, low, for_potential = quadrature.smoothed(job.system.rule, zones, atoms, high, low)

    system = reduction.system if reduction else job.system
    low_level = job.hamiltonian_on(system, low, scf_auxiliary, low_grid)
    carried = job.previous.high.predicted(system)
    return ActiveRegion(
        high=job.hamiltonian_on(system, high, scf_auxiliary, high_grid, carried.fock_memory),
        correlation_level=Level(system, high, correlation_auxiliary),
        subsystem=_subsystem(
            job, low_level, for_potential, settings.level_shift, whole, partition, reduction
        ),
        grid_zones=zones,
        reduction=reduction,
        carried=carried,
    )


def _subsystem(
    job: Job,
    low: FockBuilder,
    for_potential: Functional,
    mu: float | None,
    whole: MeanField,
    partition: Partition,
    reduction: Reduction | None,
) -> Subsystem:
    """One of four: with either projector, and with or without LESS."""
    smooth = low if for_potential == low.functional else replace(low, functional=for_potential)
    if reduction is None:
        projector: Huzinaga | LevelShift
        if mu is None:
            projector = Huzinaga(job.system, partition.environment)
        else:
            projector = LevelShift(job.system, job.system.basis, partition.environment, mu)
        embedded = embed(low, smooth, whole.fock, partition.active)
        return Subsystem(low, smooth, embedded, projector, projector.spaces(whole.spaces[0]))
    if mu is None:
        huzinaga = Huzinaga(reduction.system, reduction.environment)
        embedded = embed(low, smooth, kept_block(reduction, whole.fock), reduction.active)
        return Projected(
            low, smooth, embedded, huzinaga, huzinaga.spaces(reduction.space), reduction
        )
    shift = LevelShift(job.system, reduction.system.basis, partition.environment, mu)
    untruncated = job.hamiltonian_on(job.system, for_potential, low.auxiliary, low.grid)
    return TypeInType.of(
        low, untruncated, whole, partition.active, shift, reduction, job.model.max_iterations
    )
