"""A classical stand-in for the whole energy, on which atoms relax between quantum gradients.

The quantum atoms become point charges, fitted to the forces that they exert. What the gradient then
still lacks is added as it is (Kästner and others, 2007), so both have the same stationary point.
"""

import itertools
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np
from scipy.sparse import coo_array, eye_array, triu
from scipy.sparse.linalg import splu

from huzinumba.mm.classical import coulomb
from huzinumba.mm.layers import Layers
from huzinumba.numerics.arrays import Array, Indices
from huzinumba.numerics.quasi_newton import QuasiNewton

_CORRECTION_RANGE = 1.5  # bohr; the correction fades beyond, or it could pull a molecule for ever
_CHARGE_RESTRAINT = 3e-3  # Eh/bohr for each e by which a fitted charge leaves Mulliken's
_SPRING_CONSTANTS = (0.35, 0.06, 0.004)  # Eh/bohr², between atoms one, two and three bonds apart
_MIN_CURVATURE = 0.004  # Eh/bohr², of the preconditioner
_HISTORY_LENGTH = 8  # structures
_MIN_SECANT_COSINE = 0.03  # between a step and the change in the gradient


class Surrogate:
    """The energy as a function of the ``moving`` atoms, which are all classical.

    It is the force field, with point charges on the quantum atoms. ``correct`` refits those, and
    adds a linear and a quadratic term about the structure that it was given.
    """

    def __init__(self, layers: Layers, moving: Indices) -> None:
        self._layers = layers
        self._moving = moving
        self._quantum = layers.boundary.atoms
        moving_particles = layers.particles.moving_with(moving)
        self._pair_sums = layers.classical.pair_sums(moving_particles)
        moving_charges = np.flatnonzero(abs(layers.placement) @ moving_particles)
        self._embedding_charges = layers.embedding_charges[moving_charges]
        self._placement = layers.placement[moving_charges]
        self._quantum_charges = layers.force_field_charges[self._quantum]
        self._centre: Array = np.zeros((len(moving), 3))
        self._gradient_correction: Array = np.zeros_like(self._centre)
        self._curvature_factor: Array = np.zeros((0, 3 * len(moving)))
        # For each structure: the moving atoms' coordinates, the quantum model's gradient on them,
        # and the gradient from a unit charge on each quantum atom.
        self._history: deque[tuple[Array, Array, Array]] = deque(maxlen=_HISTORY_LENGTH)
        self._springs = self._bond_springs()
        self._minimizer = QuasiNewton()

    def _uncorrected(self, coordinates: Array, quantum_charges: Array) -> tuple[float, Array]:
        """The force field's energy and gradient, with these charges on the quantum atoms."""
        positions = self._layers.particles.positions(coordinates)
        parts = [self._layers.classical.openmm_forces, *self._pair_sums]
        energies, gradients = zip(*(part(positions) for part in parts), strict=True)
        energy, gradient = self._electrostatic(
            coordinates, positions, quantum_charges, sum(gradients)
        )
        return energy + sum(energies), gradient

    def _electrostatic(
        self,
        coordinates: Array,
        positions: Array,
        quantum_charges: Array,
        particle_gradient: Array | float = 0.0,
    ) -> tuple[float, Array]:
        """The energy of charges on the quantum atoms among the moving ones, and its gradient.

        A ``particle_gradient`` of other terms is carried to the atoms along with it.
        """
        is_charged = quantum_charges != 0
        charged_atoms = self._quantum[is_charged]
        energy, quantum_gradient, embedding_gradient = coulomb(
            quantum_charges[is_charged],
            coordinates[charged_atoms],
            self._embedding_charges,
            self._placement @ positions,
        )
        total = particle_gradient + self._placement.T @ embedding_gradient
        gradient = self._layers.particles.atom_gradient(coordinates, total)
        gradient[charged_atoms] += quantum_gradient
        return energy, gradient

    def __call__(self, coordinates: Array) -> tuple[float, Array]:
        """The energy and its gradient on all atoms, less terms that no moving one changes.

        For displacements d from the centre, the corrections are Σ_A g_A·d_A / √(1 + d_A²/range²)
        and ½ |V d|².
        """
        energy, gradient = self._uncorrected(coordinates, self._quantum_charges)
        g = self._gradient_correction
        d = coordinates[self._moving] - self._centre
        fading = 1 / np.sqrt(1 + (d**2).sum(axis=1, keepdims=True) / _CORRECTION_RANGE**2)
        linear_terms = (g * d).sum(axis=1, keepdims=True) * fading
        gradient[self._moving] += (g - linear_terms * fading * d / _CORRECTION_RANGE**2) * fading
        vd = self._curvature_factor @ d.ravel()
        gradient[self._moving] += (vd @ self._curvature_factor).reshape(-1, 3)
        return energy + float(linear_terms.sum() + vd @ vd / 2), gradient

    def correct(self, coordinates: Array, gradient: Array, charges: Array) -> None:
        """Make it exact to first order at a structure, from the QM/MM gradient and atomic charges.

        The quantum atoms' charges are fitted to the gradient by ridge regression about the given
        ones, at a fixed total.
        """
        start = charges[self._quantum]
        positions = self._layers.particles.positions(coordinates)
        _, classical_gradient = self._uncorrected(coordinates, np.zeros_like(start))
        quantum_gradient = (gradient - classical_gradient)[self._moving].ravel()
        unit_gradients = np.empty((len(start), len(quantum_gradient)))
        for atom, unit_charge in enumerate(np.eye(len(start))):
            _, unit_gradient = self._electrostatic(coordinates, positions, unit_charge)
            unit_gradients[atom] = unit_gradient[self._moving].ravel()

        design = unit_gradients - unit_gradients.mean(axis=0)  # so that the total charge stays
        normal_matrix = design @ design.T + _CHARGE_RESTRAINT**2 * np.eye(len(start))
        misfit = quantum_gradient - start @ unit_gradients
        self._quantum_charges = start + np.linalg.solve(normal_matrix, design @ misfit)

        self._centre = coordinates[self._moving]
        self._history.append((self._centre.ravel(), quantum_gradient, unit_gradients))
        residuals = [
            (x, exact - self._quantum_charges @ units) for x, exact, units in self._history
        ]
        _, latest_residual = residuals[-1]
        self._gradient_correction = latest_residual.reshape(-1, 3)
        self._curvature_factor = _secant_curvature(residuals)

    def relaxed(self, coordinates: Array, tolerance: float) -> Array:
        """All the coordinates, with the moving atoms at the nearest minimum."""

        def all_coordinates(x: Array) -> Array:
            moved = coordinates.copy()
            moved[self._moving] = x.reshape(-1, 3)
            return moved

        def energy_and_gradient(x: Array) -> tuple[float, Array]:
            energy, gradient = self(all_coordinates(x))
            return energy, gradient[self._moving].ravel()

        def preconditioner(x: Array) -> Callable[[Array], Array]:
            return self._inverse_spring_hessian(all_coordinates(x))

        start = coordinates[self._moving].ravel()
        minimum = self._minimizer.minimum(energy_and_gradient, start, tolerance, preconditioner)
        return all_coordinates(minimum)

    def _bond_springs(self) -> tuple[Indices, Array]:
        """The pairs up to three bonds apart that have a moving atom, and their spring constants."""
        graph = self._layers.boundary.graph
        reached = eye_array(len(self._layers.force_field_charges), format="csr")
        pairs = []
        constants = []
        for constant in _SPRING_CONSTANTS:
            one_bond_further = ((reached + reached @ graph) > 0).astype(float)
            new_pairs = np.transpose(triu(one_bond_further - reached).nonzero())
            new_pairs = new_pairs[np.isin(new_pairs, self._moving).any(axis=1)]
            pairs.append(new_pairs)
            constants.append(np.full(len(new_pairs), constant))
            reached = one_bond_further
        return np.vstack(pairs), np.concatenate(constants)

    def _inverse_spring_hessian(self, coordinates: Array) -> Callable[[Array], Array]:
        """A solver for the springs' Hessian BᵀkB, which takes stiff bonds out of the search."""
        pairs, constants = self._springs
        directions = coordinates[pairs[:, 0]] - coordinates[pairs[:, 1]]
        directions *= (np.sqrt(constants) / np.linalg.norm(directions, axis=1))[:, None]
        values = np.hstack([directions, -directions]).ravel()
        rows = np.arange(len(pairs)).repeat(6)
        columns = (3 * pairs[:, :, None] + np.arange(3)).ravel()
        wilson = coo_array((values, (rows, columns)), shape=(len(pairs), coordinates.size)).tocsc()
        wilson = wilson[:, (3 * self._moving[:, None] + np.arange(3)).ravel()]
        hessian = wilson.T @ wilson + _MIN_CURVATURE * eye_array(wilson.shape[1])
        return splu(hessian.tocsc(), "MMD_AT_PLUS_A", 0.0).solve  # type: ignore[no-any-return]


def _secant_curvature(residuals: Sequence[tuple[Array, Array]]) -> Array:
    """Rows V, so that VᵀV has the positive curvature of successive (coordinates, gradient) pairs.

    These are symmetric rank-one updates. Without them, a molecule whose rotation is softer in the
    surrogate than in truth swings back and forth.
    """
    rows = np.zeros((0, len(residuals[0][0])))
    for (old_x, old_gradient), (new_x, new_gradient) in itertools.pairwise(residuals):
        step = new_x - old_x
        change = new_gradient - old_gradient - rows @ step @ rows
        if step @ change > _MIN_SECANT_COSINE * np.linalg.norm(step) * np.linalg.norm(change):
            rows = np.vstack([rows, change / np.sqrt(step @ change)])
    return rows
