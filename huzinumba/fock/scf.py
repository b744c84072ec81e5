"""Which Fock matrix each iteration of one SCF gets.

Most get the coarse grid's, corrected by its error where that was last measured, and in a large
molecule exchange by COSX. The true one is built whenever the residual has fallen to the size of
that error. Only a true one can end the SCF.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from huzinumba.basis.density import Density
from huzinumba.fock.approximation import Approximation
from huzinumba.fock.builder import FockBuilder
from huzinumba.fock.exchange import RunningExchange, WithRunningExchange
from huzinumba.hamiltonian.hamiltonian import Fock, sum_of_terms
from huzinumba.hamiltonian.terms.two_electron import TwoElectron

STILL_FALLING = 0.7
"""A residual that falls by less than this factor has met round-off."""

_FIRST_CHECK = 3e-4  # about the coarse grid's own error
_CHECK_AFTER_A_NEARBY_GEOMETRY = 2e-5  # about what its correction leaves of that
_NEXT_CHECK = 3e-3  # about the share of the error which a correction leaves
_LEAST_REDUCTION = 15  # of the residual between two checks, or the approximation is given up


class _Judged(Protocol):
    """A Fock matrix with the largest element of the residual that it leaves."""

    fock: Fock
    error: float


Iterate = TypeVar("Iterate", bound=_Judged)


@dataclass(frozen=True, eq=False)
class Build(Generic[Iterate]):
    """One iteration's Fock matrix, as the SCF has judged it."""

    iterate: Iterate
    is_exact: bool
    superseded: Iterate | None = None
    """An approximate one at the same density, whose error the later ones will not have."""


class ScfBuilds:
    """The builds of one SCF, whose residual must reach ``tolerance``, and ``goal`` if it can."""

    def __init__(
        self, builder: FockBuilder, tolerance: float, goal: float, *, is_subsystem: bool
    ) -> None:
        self._builder = builder
        self._tolerance = tolerance
        self._goal = goal
        self._exchange = RunningExchange(builder, goal) if builder.analytic_exchange else None
        self._terms = builder.terms
        if self._exchange:
            running = WithRunningExchange(builder, self._exchange)
            self._terms = tuple(running if type(t) is TwoElectron else t for t in self._terms)
        uses_cosx = self._exchange is not None and self._exchange.uses_cosx
        self.approximates = builder.has_coarse_grid or uses_cosx
        """Whether the next build may be an approximate one."""
        known_error = builder.memory.coarse_grid_error if builder.has_coarse_grid else None
        self._approximation = Approximation(builder, self._terms, known_error)
        self._last_was_refined = False
        self._check_below = _FIRST_CHECK
        if known_error is not None and not uses_cosx:
            self._check_below = _CHECK_AFTER_A_NEARBY_GEOMETRY
        needs_two_checks = goal < _CHECK_AFTER_A_NEARBY_GEOMETRY / 10
        if needs_two_checks and builder.memory.expected_residual < _FIRST_CHECK:
            self._check_below = np.inf  # a step on the coarse grid would spoil those orbitals
        if is_subsystem and builder.system.continuum:
            self._check_below = np.inf  # it is highly charged, so the coarse surface is far off
        self._last_approximate_residual = np.inf
        self._last_checked_residual = np.inf

    def stop_approximating(self, *, virtuals_too: bool) -> None:
        """Build exactly from now on. With ``virtuals_too``, also among the virtual orbitals."""
        self.approximates = False
        if virtuals_too:
            self._exchange = None
            self._terms = self._builder.terms

    def build(self, density: Density, make_iterate: Callable[[Fock], Iterate]) -> Build[Iterate]:
        """The next iteration's Fock matrix. ``make_iterate`` finds the residual that one leaves."""
        self._last_was_refined = False
        if not self.approximates:
            iterate = make_iterate(sum_of_terms(self._terms, density))
            return Build(self._with_exact_exchange(iterate, density, make_iterate), is_exact=True)

        approximate = make_iterate(self._approximation.fock(density))
        if not self._is_time_to_check(approximate.error):
            return Build(approximate, is_exact=False)
        fock, self._approximation = self._approximation.refined(density, approximate.fock)
        self._last_was_refined = True
        exact = self._with_exact_exchange(make_iterate(fock), density, make_iterate)
        self.approximates = exact.error < self._last_checked_residual / _LEAST_REDUCTION
        self._check_below = _NEXT_CHECK * exact.error
        self._last_checked_residual = exact.error
        return Build(exact, is_exact=True, superseded=approximate)

    def finish(
        self, iterate: Iterate, density: Density, make_iterate: Callable[[Fock], Iterate]
    ) -> Iterate:
        """The converged iterate, with its Fock matrix right among the virtual orbitals too."""
        error = self._approximation.coarse_grid_error if self._last_was_refined else None
        self._builder.memory.forget()
        self._builder.memory.coarse_grid_error = error
        if self._exchange is None:
            return iterate
        fock = self._exchange.completed(iterate.fock, density)
        return iterate if fock is iterate.fock else make_iterate(fock)

    def _is_time_to_check(self, residual: float) -> bool:
        has_met_round_off = (
            STILL_FALLING * self._last_approximate_residual < residual < self._tolerance / 2
        )
        self._last_approximate_residual = residual
        return has_met_round_off or residual <= max(self._check_below, self._goal / 2)

    def _with_exact_exchange(
        self, iterate: Iterate, density: Density, make_iterate: Callable[[Fock], Iterate]
    ) -> Iterate:
        if self._exchange is None:
            return iterate
        fock = self._exchange.checked(iterate.fock, density, iterate.error)
        return iterate if fock is iterate.fock else make_iterate(fock)
