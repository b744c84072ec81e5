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

_REACH = 1.5  # bohr; the correction fades beyond, or it could pull a molecule away for ever
_RIDGE = 3e-3  # Eh/bohr for each e by which a charge leaves Mulliken's
_SPRINGS = (0.35, 0.06, 0.004)  # Eh/bohr², between atoms one, two and three bonds apart
_SOFTEST = 0.004
_REMEMBERED, _ALONG = 8, 0.03  # structures, and the least cosine at which a secant counts


class Surrogate:
    """For the ``moving`` atoms, all classical. Until it is corrected it is the force field."""

    def __init__(self, layers: Layers, moving: Indices) -> None:
        self._layers, self._moving, self._quantum = layers, moving, layers.boundary.atoms
        following = layers.particles.following(moving)
        self._sums = layers.classical.pair_sums(following)
        changing = np.flatnonzero(abs(layers.placement) @ following)
        self._felt, self._placement = layers.felt[changing], layers.placement[changing]
        self._charges = layers.fixed_charges[self._quantum]
        self._centre: Array = np.zeros((len(moving), 3))
        self._correction: Array = np.zeros_like(self._centre)
        self._stiffer: Array = np.zeros((0, 3 * len(moving)))
        self._seen: deque[tuple[Array, Array, Array]] = deque(maxlen=_REMEMBERED)
        self._springs, self._search = self._springs_of_bonds(), QuasiNewton()

    def _uncorrected(self, coordinates: Array, charges: Array) -> tuple[float, Array]:
        positions = self._layers.particles.positions(coordinates)
        parts = [
            self._layers.classical.openmm_forces(positions),
            *(own(positions) for own in self._sums),
        ]
        energy, gradient = self._electrostatic(
            coordinates, positions, charges, sum(g for _, g in parts)
        )
        return energy + sum(own for own, _ in parts), gradient

    def _electrostatic(
        self, coordinates: Array, positions: Array, charges: Array, more: Array | float = 0.0
    ) -> tuple[float, Array]:
        """``more`` is a gradient on the particles to take along."""
        charged = self._quantum[charges != 0]
        energy, on_quantum, on_felt = coulomb(
            charges[charges != 0], coordinates[charged], self._felt, self._placement @ positions
        )
        gradient = self._layers.particles.on_atoms(coordinates, more + self._placement.T @ on_felt)
        gradient[charged] += on_quantum
        return energy, gradient

    def __call__(self, coordinates: Array) -> tuple[float, Array]:
        """The energy and its gradient on all atoms, less terms that no moving one changes."""
        energy, gradient = self._uncorrected(coordinates, self._charges)
        moved = coordinates[self._moving] - self._centre
        fading = 1 / np.sqrt(1 + (moved**2).sum(axis=1, keepdims=True) / _REACH**2)
        work = (self._correction * moved).sum(axis=1, keepdims=True) * fading
        gradient[self._moving] += (self._correction - work * fading * moved / _REACH**2) * fading
        strain = self._stiffer @ moved.ravel()
        gradient[self._moving] += (strain @ self._stiffer).reshape(-1, 3)
        return energy + float(work.sum() + strain @ strain / 2), gradient

    def correct(self, coordinates: Array, gradient: Array, charges: Array) -> None:
        """Make it exact to first order at a structure, from the whole result there."""
        guess, positions = charges[self._quantum], self._layers.particles.positions(coordinates)
        quantum = (gradient - self._uncorrected(coordinates, 0 * guess)[1])[self._moving].ravel()
        each = (self._electrostatic(coordinates, positions, own)[1] for own in np.eye(len(guess)))
        fields = np.array([own[self._moving].ravel() for own in each])
        neutral = fields - fields.mean(axis=0)  # so the total stays
        normal = neutral @ neutral.T + _RIDGE**2 * np.eye(len(guess))
        self._charges = guess + np.linalg.solve(normal, neutral @ (quantum - guess @ fields))
        self._centre = coordinates[self._moving]
        self._seen.append((self._centre.ravel(), quantum, fields))
        lacking = [(x, own - self._charges @ unit) for x, own, unit in self._seen]
        self._correction, self._stiffer = lacking[-1][1].reshape(-1, 3), _secants(lacking)

    def relaxed(self, coordinates: Array, tolerance: float) -> Array:
        """All the coordinates, with the moving atoms at the nearest minimum."""

        def whole(flat: Array) -> Array:
            found = coordinates.copy()
            found[self._moving] = flat.reshape(-1, 3)
            return found

        def function(flat: Array) -> tuple[float, Array]:
            energy, gradient = self(whole(flat))
            return energy, gradient[self._moving].ravel()

        start = coordinates[self._moving].ravel()
        found = self._search.minimum(function, start, tolerance, lambda x: self._inverse(whole(x)))
        return whole(found)

    def _springs_of_bonds(self) -> tuple[Indices, Array]:
        graph, count = self._layers.boundary.graph, len(self._layers.fixed_charges)
        within, pairs, constants = eye_array(count, format="csr"), [], []
        for constant in _SPRINGS:
            wider = ((within + within @ graph) > 0).astype(float)
            own = np.transpose(triu(wider - within).nonzero())
            pairs.append(own := own[np.isin(own, self._moving).any(axis=1)])
            constants.append(np.full(len(own), constant))
            within = wider
        return np.vstack(pairs), np.concatenate(constants)

    def _inverse(self, coordinates: Array) -> Callable[[Array], Array]:
        """Of the springs' Hessian, which takes the stiff bonds and angles out of the search."""
        pairs, constants = self._springs
        along = coordinates[pairs[:, 0]] - coordinates[pairs[:, 1]]
        along *= (np.sqrt(constants) / np.linalg.norm(along, axis=1))[:, None]
        columns = (3 * pairs[:, :, None] + np.arange(3)).ravel()
        entries = np.hstack([along, -along]).ravel(), (np.arange(len(pairs)).repeat(6), columns)
        wilson = coo_array(entries, shape=(len(pairs), coordinates.size)).tocsc()
        wilson = wilson[:, (3 * self._moving[:, None] + np.arange(3)).ravel()]
        hessian = wilson.T @ wilson + _SOFTEST * eye_array(wilson.shape[1])
        return splu(hessian.tocsc(), "MMD_AT_PLUS_A", 0.0).solve  # type: ignore[no-any-return]


def _secants(lacking: Sequence[tuple[Array, Array]]) -> Array:
    """Rows V, so that VᵀV has the positive curvature that successive corrections show.

    Without it, a molecule whose turning is softer here than in truth swings back and forth.
    """
    rows = np.zeros((0, len(lacking[0][0])))
    for (old, before), (new, after) in itertools.pairwise(lacking):
        step = new - old
        change = after - before - rows @ step @ rows
        if step @ change > _ALONG * np.linalg.norm(step) * np.linalg.norm(change):
            rows = np.vstack([rows, change / np.sqrt(step @ change)])
    return rows
