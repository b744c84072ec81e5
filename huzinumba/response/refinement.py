"""Solving the CPKS equations by iterative refinement.

Each round measures the true residual once, and then removes most of it with the Fock builder's
approximate response, which is much cheaper. Without an approximation, one round does it all.
"""

from typing import NamedTuple

import numpy as np

from huzinumba.basis.density import Density
from huzinumba.errors import ConvergenceError
from huzinumba.fock.builder import FockBuilder
from huzinumba.fock.response import ResponseBuilds
from huzinumba.numerics import linalg
from huzinumba.numerics.arrays import Array, Orbitals, add_orbitals
from huzinumba.scf.hessian import OrbitalHessian, rotation_density
from huzinumba.scf.mean_field import MeanField

# Factors by which a round must shrink the residual.
_LEAST_REDUCTION_WHILE_APPROXIMATE = 15
_LEAST_REDUCTION = 3


class Solution(NamedTuple):
    """The u_ai that solves the equations, and V[d_fixed + d(u)] C_i with it."""

    u: Array
    response_on_occupied: Orbitals
    iterations: int


def solve_cpks(
    hamiltonian: FockBuilder,
    state: MeanField,
    orbital_gradient: Array,
    fixed_density: Density,
    tolerance: float,
    max_iterations: int,
    guess: Array | None = None,
) -> Solution:
    """Solve (ε_a − ε_i) u_ai + V[d_fixed + d(u)]_ai + g_ai = 0, where g is the orbital gradient.

    For the Z-vector, u is z/2n. d(u) is its density, and d_fixed is all else that multiplies F.
    """
    builds = ResponseBuilds(hamiltonian, state.density, state.occupied)

    def residual_of(u: Array, response_on_occupied: Orbitals) -> Array:
        channels = zip(state.virtual, response_on_occupied, strict=True)
        response_ai = linalg.flatten([c_a.T @ product for c_a, product in channels])
        return -orbital_gradient - linalg.flatten(state.gaps) * u - response_ai

    def correction_for(residual: Array) -> linalg.Solution:
        hessian = OrbitalHessian(state, builds.approximate)
        goal = max(tolerance / 2, builds.error * linalg.largest(residual))
        return linalg.solve(
            hessian, residual, hessian.diagonal, goal, "coupled-perturbed", max_iterations
        )

    u = np.zeros_like(orbital_gradient) if guess is None else guess
    iterations = 0
    if guess is None and builds.error:  # the first round needs no true residual
        first = correction_for(residual_of(u, builds.approximate_on_occupied(fixed_density)))
        u, iterations = first.x, first.iterations
        del first
    start = fixed_density + rotation_density(state, u) if u.any() else fixed_density
    response = builds.exact_on_occupied(start)
    del start, fixed_density  # a protein's matrices are large

    last_error = np.inf
    while True:
        residual = residual_of(u, response)
        error = linalg.largest(residual)
        if error < tolerance:
            return Solution(u, response, iterations)
        if builds.error and error > last_error / _LEAST_REDUCTION_WHILE_APPROXIMATE:
            builds.stop_approximating()
        elif error > last_error / _LEAST_REDUCTION:
            raise ConvergenceError(
                f"The coupled-perturbed equations stall at a residual of {error:.1e}: the basis "
                "may be nearly dependent. Take one with fewer diffuse functions."
            )
        last_error = error
        correction = correction_for(residual)
        u = u + correction.x
        iterations += correction.iterations
        change = builds.exact_on_occupied(rotation_density(state, correction.x))
        response = add_orbitals(response, change)
