"""Restricted open-shell Hartree–Fock (ROHF), and an SCF of one step, for local correlation."""

from dataclasses import dataclass, fields

import numpy as np

from huzinumba.numerics.arrays import Matrices
from huzinumba.numerics.linalg import symmetric, trace
from huzinumba.scf.acceleration import Accelerator
from huzinumba.scf.aufbau import Aufbau
from huzinumba.scf.mean_field import MeanField, OccupiedVectors
from huzinumba.scf.problem import Iterate, Problem
from huzinumba.scf.restricted_hessian import RestrictedOpenHessian
from huzinumba.scf.solver import converge


def nested(occupied: OccupiedVectors, counts: tuple[int, ...]) -> OccupiedVectors:
    """The most occupied natural orbitals for each channel, so that α's include β's."""
    natural = np.linalg.svd(np.hstack(occupied), full_matrices=False)[0]
    return tuple(natural[:, :count] for count in counts)


@dataclass(frozen=True, eq=False)
class RestrictedOpenProblem(Problem):
    """ROHF as constrained UHF (Tsuchimochi and Scuseria 2010).

    Between the closed and the virtual natural orbitals, both spins get the mean of the two Fock
    matrices. Nothing then polarizes the closed shells.
    """

    has_cheap_newton_steps = True

    @classmethod
    def of(cls, problem: Problem) -> "RestrictedOpenProblem":
        """The same problem, with that constraint."""
        return cls(**{field.name: getattr(problem, field.name) for field in fields(Problem)})

    def operator(self, fock: Matrices, occupied: OccupiedVectors) -> Matrices:
        x = self.spaces[0].vectors
        overlap = self.hamiltonian.system.overlap
        with_open, closed = (x @ vectors for vectors in nested(occupied, self.counts))
        polarizing = closed.T @ (fock[0] - fock[1]) / 2
        to_virtual = (polarizing @ x) @ x.T - (polarizing @ with_open) @ with_open.T
        constraint = 2 * symmetric((overlap @ closed) @ (to_virtual @ overlap))
        return np.array([fock[0] - constraint, fock[1] + constraint])

    def allowed(self, occupied: OccupiedVectors) -> OccupiedVectors:
        return nested(occupied, self.counts)

    def expansion(self, iterate: Iterate) -> RestrictedOpenHessian:
        """A step needs few digits, and a large basis cannot pay for exact exchange in each."""
        response = self.hamiltonian.response_for_steps(iterate.density)
        occupied = self.allowed(iterate.occupied)
        return RestrictedOpenHessian(self.spaces[0], occupied, iterate.fock.matrices, response)


def solve(problem: Problem, start: OccupiedVectors) -> MeanField:
    """The ROHF state that continues these orbitals. Its Fock matrices are the true ones."""
    restricted = RestrictedOpenProblem.of(problem)
    start = nested(start, problem.counts)
    tolerance = problem.hamiltonian.system.precision.orbitals
    accelerator = Accelerator(restricted, Aufbau(restricted, start), tolerance)
    iterate, iterations = converge(restricted, start, accelerator)
    fock = iterate.fock
    occupied = nested(iterate.occupied, problem.counts)
    return MeanField.canonical(problem.spaces, occupied, fock.matrices, fock.energies, iterations)


def one_step(problem: Problem, start: OccupiedVectors) -> MeanField:
    """One diagonalization of one Fock matrix, from the solution in a smaller basis.

    The energy gains Tr(F ΔD). That is the dual-basis SCF of Liang and Head-Gordon 2004.
    """
    if len(problem.counts) == 2:
        problem = RestrictedOpenProblem.of(problem)
    start = nested(start, problem.counts)
    density = problem.density(start)
    fock = problem.hamiltonian.fock(density)
    operator = problem.operator(fock.matrices, start)
    occupied = nested(Aufbau(problem, start)(problem.project(operator)), problem.counts)
    gain = trace(fock.matrices, problem.density(occupied).matrices - density.matrices)
    energies = fock.energies | {"dual-basis step": gain}
    return MeanField.canonical(problem.spaces, occupied, fock.matrices, energies, 1)
