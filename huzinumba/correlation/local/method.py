"""Local natural orbital coupled cluster (Rolik and others 2013; Nagy and Kállay 2019).

Each localized orbital I has a domain of its own natural orbitals, in which coupled cluster is
solved. With the shares E_I of the energy that belong to I,

    E = E^MP2 + Σ_I (E_I^CC − E_I^MP2, both in the domain of I).

Each difference is computed in three nested domains, and extrapolated to one that drops nothing.
"""

import logging
import math
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

import numpy as np

from huzinumba.correlation.local import cluster, factors, natural, second_order, triples
from huzinumba.correlation.local.extrapolation import Point, extrapolated
from huzinumba.correlation.local.natural import Domain
from huzinumba.correlation.local.orbitals import RestrictedWindow
from huzinumba.correlation.stage import Task, Wavefunction
from huzinumba.errors import InputError, check_between, check_flag
from huzinumba.formats.values import storable
from huzinumba.machine import parallel, ranks
from huzinumba.machine.progress import Progress
from huzinumba.numerics.arrays import Array

log = logging.getLogger(__name__)

THRESHOLD_STEP = 10**0.5
"""The ratio of two thresholds that follow each other."""
_STRONG_PAIRS = 10.0  # thresholds; an occupied LNO above that is a near neighbour
# What else is approximate follows the threshold, so that one number leads to the exact result.
_AUXILIARY_THRESHOLD_RATIO = 30.0  # Eh
_RESIDUAL_RATIO = 20.0
_FINEST_SINGLE_PRECISION_THRESHOLD = 9e-8
_MEMORY_REMEDY = "take a higher threshold, a smaller basis, or an embedding with LESS"


class RestrictedCorrelation:
    """A method of energies alone, in fitted integrals and in orbitals that both spins share.

    Its task has a ``RestrictedWindow``, and an open shell's SCF is restricted too (ROHF).
    """

    def check(self, channels: int) -> None:
        """Nothing is refused, since both spin cases are implemented."""

    def working_numbers(self, occupied: int, virtual: int) -> int:
        """The numbers held at once, as far as they are known with no orbitals."""
        return occupied * virtual**2

    def densities(self, task: Task, wavefunction: Wavefunction) -> NoReturn:
        """There are none."""
        self.refuse_gradient()

    def refuse_gradient(self) -> NoReturn:
        """Say that there is no gradient, and what to use."""
        raise InputError(
            "Local coupled cluster has energies only: find the structures with another level, such "
            "as FNO-CCSD(T) in an embedding or a functional, and compute its energy at those."
        )


@storable
@dataclass(frozen=True)
class RestrictedMP2(RestrictedCorrelation):
    """The second order alone, as local coupled cluster has it."""

    def solve(self, task: Task) -> Wavefunction:
        """The energy of MP2, or for an open shell of ZAPT2."""
        window = _window_of(task)
        dtype = _precision(task)
        with second_order.excitation_factors(task.repulsion, window, dtype) as excitations:
            return Wavefunction(second_order.energy(window.restricted, excitations))


class _Share(NamedTuple):
    """What one localized orbital's domain gives."""

    added: float
    dropped: float
    """These two are those of a ``Point``."""
    extrapolated: float
    squared_singles: float
    iterations: float


@storable
@dataclass(frozen=True, kw_only=True)
class LocalCoupledCluster(RestrictedCorrelation):
    """LNO-CCSD(T), for energies. An open shell has a restricted reference (ROHF).

    Example:
        >>> tight = hz.Method(correlation=hz.LocalCoupledCluster(threshold=1e-6))
        >>> model = hz.Single(method=tight, basis="def2-TZVPP")
    """

    threshold: float = 3e-5
    """An orbital's domain has the virtual natural orbitals with more electrons than this, and the
    occupied ones that lack four times as many."""
    triples: bool = True
    """Whether (T) is added."""

    def __post_init__(self) -> None:
        check_between("The LNO threshold", self.threshold, 0, 1e-2)
        check_flag("triples", self.triples)

    def solve(self, task: Task) -> Wavefunction:
        """The extrapolated correlation energy, and the energies that show its error."""
        window = _window_of(task)
        orbitals = window.restricted
        repulsion = task.repulsion
        dtype = _precision(task) if self.threshold > _FINEST_SINGLE_PRECISION_THRESHOLD else float
        count = orbitals.occupied_count
        if not count or orbitals.size == orbitals.closed_count:
            return Wavefunction(0.0)
        with second_order.excitation_factors(repulsion, window, dtype) as excitations:
            shares = natural.shares_of(orbitals, excitations, natural.localized(window))
        del excitations
        indices = parallel.rank_share(range(count))
        domains = [natural.domain_of(orbitals, shares, k, self.threshold) for k in indices]
        second_orders = np.trace(shares.energies, axis1=1, axis2=2)
        del shares

        sums = np.zeros(len(_Share._fields))
        largest = max((working_numbers(domain, dtype) for domain in domains), default=0)
        largest = max(ranks.gathered(largest))
        with (
            repulsion.budget.require(largest, "The arrays of a domain", _MEMORY_REMEDY),
            repulsion.ao_factors(dtype) as ao_factors,
            parallel.alone(),
        ):
            progress = Progress()
            for number, (index, domain) in enumerate(zip(indices, domains, strict=True), 1):
                in_domain = factors.between(ao_factors, window.coefficients @ domain.vectors)
                threshold = _AUXILIARY_THRESHOLD_RATIO * self.threshold
                in_domain = factors.in_natural_functions(in_domain, threshold)
                sums += self._share_of(domain, in_domain, second_orders[index], task)
                progress.report(f"domain {number} of {len(domains)}", number, len(domains))
        total = _Share(*map(float, parallel.sum_over_ranks(sums)))
        electrons = count + orbitals.closed_count
        mp2 = float(second_orders.sum())
        series = {
            "MP2": mp2,
            "MP2 beyond the domains": total.dropped,
            "not extrapolated": mp2 + total.added,
        }
        return Wavefunction(
            energy=mp2 + total.extrapolated,
            iterations=round(total.iterations / count),
            t1_diagnostic=math.sqrt(total.squared_singles / (2 * electrons)),
            series=series,
        )

    def _share_of(self, domain: Domain, in_domain: Array, mp2: float, task: Task) -> _Share:
        """That of an orbital whose second-order energy in the whole molecule is ``mp2``.

        Each domain lies within the next, and its amplitudes are a good guess there.
        """
        threshold = self.threshold
        strong_pairs = _STRONG_PAIRS * threshold
        nested = [
            (strong_pairs, THRESHOLD_STEP * threshold),
            (strong_pairs, threshold),
            (threshold, threshold),
        ]
        tolerance = max(_RESIDUAL_RATIO * threshold, task.tolerance)
        points: list[Point] = []
        solved = None
        last_size = 0
        for thresholds in nested:
            part, kept = domain.above(*thresholds)
            orbitals = part.orbitals
            electrons = orbitals.occupied_count + orbitals.closed_count
            dropped_pairs = mp2 - part.pair_energies.sum()
            if orbitals.size == last_size:  # a small molecule has no more to add
                points.append(points[-1])
            elif electrons < 2 or orbitals.size == orbitals.closed_count or not in_domain.size:
                points.append(Point(0.0, mp2, dropped_pairs))
            else:
                in_part = in_domain[np.ix_(kept, kept)]
                guess = solved.higher_orders if solved else None
                solved = cluster.solve(part, in_part, guess, tolerance, task.max_iterations)
                energy = solved.energy()
                if self.triples:
                    energy += triples.energy(solved, self._quadrature_points)
                kept_mp2 = _second_order_in(part, in_part)
                points.append(Point(energy - kept_mp2, mp2 - kept_mp2, dropped_pairs))
            last_size = orbitals.size
            sizes = orbitals.closed_count, orbitals.open_count, orbitals.size
            log.debug("%d closed and %d open of %d LNOs: %s", *sizes, points[-1])
        added, dropped, _ = points[-1]
        diagnostics = (solved.squared_singles(), solved.iterations) if solved else (0.0, 0)
        return _Share(added, dropped, extrapolated(*points), *diagnostics)

    @property
    def _quadrature_points(self) -> int:
        """Two down to a threshold of 1e-6, and one more for each power of ten below."""
        return max(round(-math.log10(self.threshold)) - 4, 2)


def _second_order_in(domain: Domain, in_domain: Array) -> float:
    """The central orbital's second-order energy, from the factors between the domain's LNOs."""
    orbitals = domain.orbitals
    holes = orbitals.holes.vectors
    excitations = factors.rotated(in_domain, holes, orbitals.particles.vectors)
    return second_order.energy_of_orbital(orbitals, excitations, holes.T @ domain.central)


def working_numbers(domain: Domain, dtype: Any) -> int:
    """The most that one domain holds at once, in numbers of eight bytes."""
    orbitals = domain.orbitals
    o = orbitals.occupied_count
    v = orbitals.size - orbitals.closed_count
    doubles = (2 * cluster.HISTORY + 12) * (o * v) ** 2 // 2
    iterations = (3 if orbitals.open_count else 1) * (doubles + v**4 // 4)
    in_triples = 3 * o * v * v * (o + v)
    return int(max(iterations, in_triples) * np.dtype(dtype).itemsize // 8)


def _window_of(task: Task) -> RestrictedWindow:
    assert isinstance(task.window, RestrictedWindow)
    return task.window


def _precision(task: Task) -> Any:
    """Single for a large molecule, unless the model asks for more digits than that has."""
    size = (max(task.window.occupied_counts) * max(task.window.virtual_counts)) ** 2
    is_loose = task.tolerance > _FINEST_SINGLE_PRECISION_THRESHOLD
    is_single = is_loose and task.strategy.single_precision_amplitudes.is_taken(size)
    return np.float32 if is_single else np.float64
