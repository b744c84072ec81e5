"""The SCF loop.

Most iterations take the semilocal term from a draft grid, plus the difference to the real grid
where that was last measured. Only an iteration on the real grid can end the loop.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from huzinumba.arrays import Array, Matrices, Orbitals, occupancy
from huzinumba.density import Density
from huzinumba.errors import ConvergenceError, InputError
from huzinumba.hamiltonian.hamiltonian import Fock, Hamiltonian
from huzinumba.linalg import flatten, largest, nearest_orthonormal, unflatten
from huzinumba.scf.diis import Diis
from huzinumba.scf.mean_field import MeanField
from huzinumba.scf.newton import Newton
from huzinumba.scf.space import Space

log = logging.getLogger(__name__)

Coordinates = tuple[Array, ...]
"""Of the occupied orbitals in each channel's space."""

_FIRST_CHECK = 3e-4  # about the draft grid's own error
_WARM_CHECK = 2e-5  # about what is left of that after a correction from the last geometry
_NEXT_CHECK = 3e-3  # about the share of that error which a correction leaves
_NEAR = 1e-3
_GAINING = 0.7  # a residual that falls by less has met round-off
_PATIENCE = 8  # iterations in which DIIS must halve the residual


@dataclass(frozen=True, eq=False)
class Problem:
    """Make E[D] + Tr(D v) stationary, with the orbitals inside ``spaces``."""

    name: str
    hamiltonian: Hamiltonian
    spaces: tuple[Space, ...]
    potential: Matrices | float = 0.0
    """v."""
    draft_error: Matrices | None = None
    """That of a geometry nearby."""

    def density(self, occupied: Coordinates) -> Density:
        """D."""
        return Density.of(tuple(s.vectors @ u for s, u in zip(self.spaces, occupied, strict=True)))

    def project(self, matrices: Matrices) -> list[Array]:
        """AO operators in the spaces' coordinates."""
        return list(map(Space.project, self.spaces, matrices))

    def state(self, occupied: Coordinates, fock: Fock, iterations: int) -> MeanField:
        """The canonical form of an iterate."""
        matrices = fock.matrices + self.potential
        state = MeanField.canonical(self.spaces, occupied, matrices, fock.energies, iterations)
        return replace(state, draft_error=fock.draft_error)


def solve(
    problem: Problem, counts: Sequence[int], guess: Orbitals | Density, max_iterations: int
) -> MeanField:
    """Occupy the ``counts`` lowest orbitals, starting from orbitals or from any density."""
    spaces, hamiltonian = problem.spaces, problem.hamiltonian
    if any(n > len(space.shift) for n, space in zip(counts, spaces, strict=True)):
        raise InputError("The basis has too few functions for the electrons: take a larger one.")

    def aufbau(fock: Sequence[Array]) -> Coordinates:
        channels = zip(spaces, fock, counts, strict=True)
        return tuple(space.diagonalize(f)[1][:, :n] for space, f, n in channels)

    if isinstance(guess, Density):
        fock = hamiltonian.fock(guess, draft=True).matrices + problem.potential
        start = aufbau(problem.project(np.broadcast_to(fock, (len(counts), *fock.shape[1:]))))
    else:
        start = tuple(
            nearest_orthonormal(
                s.vectors.T @ (hamiltonian.system.overlap @ c) / (1 + s.shift[:, None])
            )
            for s, c in zip(spaces, guess, strict=True)
        )
    tolerance = hamiltonian.system.precision.orbitals
    return problem.state(
        *converge(problem, start, aufbau, tolerance, max_iterations, Newton(hamiltonian))
    )


class _Drafts:
    """Fock builds that use the draft grid for as long as it helps."""

    def __init__(self, problem: Problem, tolerance: float) -> None:
        self._problem, self._tolerance, self._last = problem, tolerance, np.inf
        self.goal = tolerance * problem.hamiltonian.system.precision.polish
        self.in_use = problem.hamiltonian.uses_grid
        self._correction: Matrices | float = 0.0
        self._check_below, self._last_checked = _FIRST_CHECK, np.inf
        if problem.draft_error is not None:
            self._correction, self._check_below = problem.draft_error, _WARM_CHECK

    def build(self, occupied: Coordinates, diis: Diis) -> "_Iterate":
        """One iteration's Fock matrix. A new correction goes into the history of ``diis`` too."""
        problem, density = self._problem, self._problem.density(occupied)
        fock = problem.hamiltonian.fock(density, draft=self.in_use)
        if not self.in_use:
            return _Iterate(problem, occupied, density, fock, None)
        draft = _Iterate(problem, occupied, density, fock, self._correction)
        at_floor, self._last = (
            _GAINING * self._last < draft.error < self._tolerance / 2,
            draft.error,
        )
        if draft.error > max(self._check_below, self.goal / 2) and not at_floor:
            return draft
        real = problem.hamiltonian.with_xc(fock, density)
        self._correction = real.xc - fock.xc
        true = _Iterate(
            problem, occupied, density, replace(real, draft_error=self._correction), None
        )
        diis.correct(flatten(true.f) - flatten(draft.f), true.residual - draft.residual)
        self.in_use = true.error < self._last_checked / 15
        self._check_below, self._last_checked = _NEXT_CHECK * true.error, true.error
        return true


class _Iterate:
    """Orbitals and their Fock matrix f, in coordinates. A draft has a ``correction``."""

    def __init__(
        self,
        problem: Problem,
        occupied: Coordinates,
        density: Density,
        fock: Fock,
        correction: Matrices | float | None,
    ) -> None:
        self.occupied, self.fock, self.is_draft = occupied, fock, correction is not None
        external = problem.potential + (0.0 if correction is None else correction)
        self.f = problem.project(fock.matrices + external)
        self.residual = flatten(list(map(Space.residual, problem.spaces, self.f, occupied)))
        self.error = largest(self.residual)
        shifts = sum(map(Space.shift_trace, problem.spaces, occupied))
        self.energy = fock.energy + float(np.sum(density.matrices * external))
        self.energy += occupancy(occupied) * shifts


def converge(
    problem: Problem,
    occupied: Coordinates,
    occupy: Callable[[Sequence[Array]], Coordinates],
    tolerance: float,
    max_iterations: int,
    fallback: Newton | None,
) -> tuple[Coordinates, Fock, int]:
    """Iterate with DIIS and ``occupy``. If that stalls, go on with ``fallback`` from the best."""
    drafts, diis, newton = _Drafts(problem, tolerance), Diis(), None
    best, errors = None, list[float]()
    for iteration in range(1, max_iterations + 1):
        now = drafts.build(occupied, diis)
        log.debug(
            "%s %3d  energy %.10f  residual %.1e%s%s", problem.name, iteration, now.energy,
            now.error, "  (draft)" if now.is_draft else "", "  (Newton)" if newton else "",
        )  # fmt: skip
        gaining = now.error < _GAINING * min(errors[-1:], default=np.inf)
        wanted = drafts.goal if gaining and iteration < max_iterations else tolerance
        if now.error < wanted and not now.is_draft:
            return occupied, now.fock, iteration
        errors.append(now.error)
        # Near the end the energy tells less than the residual, and differs between the grids.
        if best is None or now.energy < best.energy or now.error < min(best.error, _NEAR):
            best = now
        stalled = min(errors[-_PATIENCE:]) > min(errors[:-_PATIENCE], default=np.inf) / 2
        if newton:
            state = problem.state(occupied, now.fock, iteration)
            occupied = newton.step(state, now.energy, now.error)
        elif stalled and fallback:
            # Close to a solution, suspect the drafts first: subsystem densities have near-nodes.
            if not (drafts.in_use and best.error < _NEAR):
                newton = fallback
            occupied, drafts.in_use, diis, best, errors = best.occupied, False, Diis(), None, []
        else:
            occupied = occupy(unflatten(diis.extrapolate(flatten(now.f), now.residual), now.f))
    raise ConvergenceError(
        f"The {problem.name} did not converge in {max_iterations} iterations (residual "
        f"{now.error:.1e}, wanted {tolerance:.0e}): raise max_iterations, or check the geometry, "
        "charge and multiplicity."
    )
