"""How large a job is, and the least memory that it can run in."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from huzinumba.chains.job import Job
from huzinumba.correlation.local.method import LocalCoupledCluster
from huzinumba.embedding import quadrature
from huzinumba.errors import InputError, TooLittleMemory
from huzinumba.hamiltonian.functional import functional
from huzinumba.machine.memory import GIB, LIBRARIES, MATRICES_PER_SPIN, STORED_FRACTION, Budget
from huzinumba.methods.demands import check_multiplicity
from huzinumba.methods.method import Method
from huzinumba.scf.atoms import core_count

# Estimates, in numbers of 8 bytes. In-core integrals are not counted, since they can be direct.
_METRIC_COPIES = 0.5
_METRIC_COPIES_WITH_EXCHANGE = 2.5
_NUMBERS_PER_ATOM = 250_000  # for the grids, the fields on them and the Coulomb engine
_NUMBERS_PER_POINT = 9  # of a grid beyond the usual one
_SETUP_PER_POINT = 12  # while such a grid is built
_SOLVENT_NUMBERS_PER_ATOM = 120_000  # for the blocks and neighbours of its share of the cavity
_SMD_NUMBERS_PER_ATOM = 300_000  # it has twice the points, and keeps solutions and directions
_MOST_PAIRS_PER_AO = 250  # an AO overlaps some 500 others at most
_COSX_NUMBERS_PER_PAIR = 50  # for the Hermite expansions of its primitives, and their slopes
_COSX_PAYS_FROM = 400  # AOs


@dataclass(frozen=True)
class Size:
    """The numbers of functions and the memory of a job, as far as they are known with no SCF."""

    functions: dict[str, int]
    """The size of the AO basis and of each auxiliary basis. The keys are those of the JSON."""
    least: float
    """Bytes of the job's own arrays, with every integral direct. A smaller budget is refused."""
    ample: float = 0.0
    """Bytes of the in-core integrals and the other kept values that make the job fast."""
    notes: list[str] = field(default_factory=list)
    occupied: tuple[int, ...] = ()
    """The number of occupied orbitals in each spin channel, if the job has one whole SCF."""
    highest_angular_momentum: int = 0
    """That of the AO basis, if the job has only one."""

    def check(self, budget: Budget) -> None:
        """Refuse a job whose own arrays do not fit in the budget."""
        if self.least > budget.total:
            raise TooLittleMemory(
                f"This job needs at least {rounded_up(self.least / GIB):g} GiB, and has "
                f"{budget.total / GIB:.3g}: raise memory, or take a smaller basis or molecule. "
                f"Allow {LIBRARIES / GIB:g} GiB more for the libraries."
            )


def rounded_up(gibibytes: float) -> float:
    """A memory figure to two digits, or from 10 GiB to a tenth, and never too small to run in."""
    decimals = max(1 - math.floor(math.log10(gibibytes)), 1)
    return float(math.ceil(gibibytes * 10**decimals) / 10**decimals)


def _factor_numbers(method: Method, excitations: int, aos: int) -> float:
    """What correlation holds for each auxiliary function: (jb|P), or else all of (μν|P)."""
    if isinstance(method.correlation, LocalCoupledCluster):
        return aos * (aos + 1) / 4 / STORED_FRACTION  # in single precision
    return excitations / 2 / STORED_FRACTION if method.has_restricted_reference else excitations


def _finer_grid_numbers(
    job: Job, methods: Sequence[Method], active: Sequence[int]
) -> tuple[int, int]:
    """What a grid-sensitive functional's grids, and the fields on them, take beyond the usual.

    The second number is for its second derivatives, which are kept only if there is room.
    """
    system = job.system
    low, high = functional(methods[0].functional), functional(methods[-1].functional)
    if system.rule.at_nodes is None or not (low.is_grid_sensitive or high.is_grid_sensitive):
        return 0, 0
    evaluated = [(system.rule_for(low), low)] if low.is_grid_sensitive else []
    if active:
        zones = quadrature.likely_zones(system.basis, active)
        high_grid, low_grid = quadrature.subsystem_grids(system, zones, active, high, low)
        evaluated += [(high_grid, high), (low_grid, low)]
        if low.is_grid_sensitive and system.rule.smooths_nodes:
            evaluated.append((low_grid, low))
    numbers = [atom.number for atom in system.basis.atoms]
    points = {rule: rule.points(numbers) for rule, _ in evaluated}
    spins = len(job.counts)
    fields = sum(points[rule] * (2 * spins * f.components + 1) for rule, f in evaluated)
    grids = _NUMBERS_PER_POINT * sum(points.values()) + _SETUP_PER_POINT * max(points.values())
    kernels = sum(points[rule] * (spins * f.components) ** 2 for rule, f in set(evaluated))
    return fields + grids, kernels


def size_of(
    job: Job,
    *methods: Method,
    correlated: tuple[int, int] | None = None,
    active: Sequence[int] = (),
) -> Size:
    """The size of a job whose ``methods`` run from the low level to the high.

    The last correlates so many occupied and virtual orbitals as ``correlated`` gives, or else all.
    An embedding names its ``active`` atoms.
    """
    for method in methods:
        check_multiplicity(method, job.molecule.multiplicity)
    low = methods[0]
    high = methods[-1]
    basis = job.system.basis
    spin_channels = len(job.counts)
    if high.has_restricted_reference and len(methods) > 1 and spin_channels > 1:
        raise InputError(
            f"{high} needs restricted orbitals, and an open shell's embedding is unrestricted: run "
            "it on the whole molecule or in ONIOM, or embed FNO-CCSD(T)."
        )
    is_seminumerical = job.system.exchange_rule is not None
    scf_auxiliary = job.bases.for_scf(*methods)
    correlation_auxiliary = job.bases.for_correlation(high)

    functions = {"AOs": basis.size}
    if scf_auxiliary:
        functions["SCF fitting functions"] = scf_auxiliary.size
    if correlation_auxiliary:
        functions["correlation fitting functions"] = correlation_auxiliary.size

    numbers: float = MATRICES_PER_SPIN * spin_channels * basis.size**2
    if low_auxiliary := job.bases.for_scf(low):
        fits_exchange = functional(low.functional).exchange and not is_seminumerical
        copies = _METRIC_COPIES_WITH_EXCHANGE if fits_exchange else _METRIC_COPIES
        numbers += copies * low_auxiliary.size**2
    on_finer_grids, second_derivatives = _finer_grid_numbers(job, methods, active)
    numbers += _NUMBERS_PER_ATOM * len(basis.atoms) + on_finer_grids
    pairs = basis.size * min(basis.size / 2, _MOST_PAIRS_PER_AO)
    notes = []
    if functional(low.functional).exchange:
        if is_seminumerical:
            numbers += _COSX_NUMBERS_PER_PAIR * pairs
        elif basis.size > _COSX_PAYS_FROM:
            notes.append("At this size, exact exchange is faster with exchange='cosx' (--exchange)")
    if continuum := job.system.continuum:
        per_sphere = _SOLVENT_NUMBERS_PER_ATOM if continuum.is_conductor else _SMD_NUMBERS_PER_ATOM
        numbers += per_sphere * len(continuum.radii)

    # The auxiliary basis of each set of in-core integrals, or None for four-centre ones.
    ranges = () if is_seminumerical else functional(high.functional).exchange
    in_core = [scf_auxiliary for _ in ranges]
    if scf_auxiliary is None and not in_core:
        in_core.append(None)
    if high.correlation is not None:
        frozen = core_count(basis, range(len(basis.atoms))) if job.model.frozen_core else 0
        if spin_channels == 1 or sum(job.counts) - 2 * frozen > 1:
            high.correlation.check(spin_channels)
        occupied = max(job.counts[0] - frozen, 0)
        virtual = max(basis.size - job.counts[0], 0)
        numbers += high.correlation.working_numbers(*(correlated or (occupied, virtual)))
        if correlation_auxiliary and not correlated:
            numbers += (
                _factor_numbers(high, occupied * virtual, basis.size) * correlation_auxiliary.size
            )
        in_core.append(correlation_auxiliary)
    integrals = sum(pairs * (auxiliary.size if auxiliary else pairs) for auxiliary in in_core)
    return Size(
        functions,
        least=8.0 * numbers,
        ample=8.0 * (integrals + second_derivatives),
        notes=notes,
        occupied=tuple(job.counts),
        highest_angular_momentum=int(basis.shells.ell.max()),
    )
