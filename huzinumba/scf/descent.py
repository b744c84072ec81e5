"""Direct minimization: going downhill from any orbitals, for one Fock build a step.

This is L-BFGS on the orbital rotations (Van Voorhis and Head-Gordon 2002). Unlike DIIS it is not
drawn to saddle points, and unlike Newton's method it is cheap enough to try many starts with.
"""

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from huzinumba.basis.density import Density
from huzinumba.hamiltonian.hamiltonian import Fock
from huzinumba.numerics.arrays import Array, occupancy
from huzinumba.numerics.linalg import flatten, unflatten
from huzinumba.numerics.quasi_newton import inverse_hessian_times
from huzinumba.scf.mean_field import MeanField, OccupiedVectors
from huzinumba.scf.problem import Iterate, Problem

_HISTORY = 20
_LONGEST_STEP = 0.5
_LEAST_CURVATURE = 0.1  # Eh; a smaller gap says little about the curvature
_ROUND_OFF = 1e-9  # Eh


def descend(
    problem: Problem, start: OccupiedVectors, fock_of: Callable[[Density], Fock]
) -> Iterator[Iterate]:
    """Ever lower iterates, until no step gains or the iterations run out."""

    def evaluate(occupied: OccupiedVectors) -> Iterate:
        density = problem.density(occupied)
        return Iterate(problem, occupied, density, fock_of(density))

    iterate = evaluate(start)
    yield iterate
    state = iterate.state()
    gradient = state.orbital_gradient
    history: deque[tuple[Array, Array]] = deque(maxlen=_HISTORY)
    step_scale = 1.0
    for _ in range(problem.max_iterations):
        step = step_scale * _quasi_newton_step(state, gradient, history)
        trial = evaluate(state.rotated(step))
        rise = trial.energy - iterate.energy
        if rise > 0:
            slope = 2 * occupancy(start) * float(gradient @ step)
            if slope > -_ROUND_OFF:
                return
            step_scale *= max(slope / (2 * (slope - rise)), 0.1)  # to the parabola's lowest point
            continue
        iterate = trial
        yield iterate

        new_state = iterate.state()
        new_gradient = new_state.orbital_gradient
        transport = _transport(state, new_state)
        history = deque(((transport(s), transport(y)) for s, y in history), _HISTORY)
        step = transport(step)
        gradient_change = new_gradient - transport(gradient)
        if step @ gradient_change > 0:
            history.append((step, gradient_change))
        state, gradient = new_state, new_gradient
        step_scale = 1.0


def _quasi_newton_step(
    state: MeanField, gradient: Array, history: deque[tuple[Array, Array]]
) -> Array:
    """The L-BFGS step, with the gaps as the first Hessian, and no longer than is safe."""
    diagonal = np.maximum(flatten(state.gaps), _LEAST_CURVATURE)
    step = -inverse_hessian_times(gradient, history, lambda vector: vector / diagonal)
    return step * min(1.0, _LONGEST_STEP / max(float(np.linalg.norm(step)), 1e-100))


def _transport(old: MeanField, new: MeanField) -> Callable[[Array], Array]:
    """The map from rotations κ_ai of one state's orbitals to those of the next state's."""
    shapes = old.gaps
    overlaps = [
        (after[:, n:].T @ before[:, n:], before[:, :n].T @ after[:, :n])
        for before, after, n in zip(old.eigenvectors, new.eigenvectors, old.counts, strict=True)
    ]

    def transport(kappa: Array) -> Array:
        channels = zip(overlaps, unflatten(kappa, shapes), strict=True)
        return flatten([virtual @ block @ occupied for (virtual, occupied), block in channels])

    return transport
