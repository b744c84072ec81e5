"""The second derivatives of a restricted open shell's energy, for Newton steps.

Both spins turn with one antisymmetric X, whose free elements κ_pq take electrons from q to p. With
the occupations n of one spin, its density matrix becomes n + [X, n] + ½ [X, [X, n]], and so

    ∂E/∂κ_pq = 2 Σ_σ F_pq (n_q − n_p),
    (H κ)_pq = Σ_σ ([F, d]_pq + ([F, X] + 2 V[d])_pq (n_q − n_p)),    where d = [X, n].
"""

import numpy as np
import scipy.linalg

from huzinumba.basis.density import Density
from huzinumba.hamiltonian.term import Response
from huzinumba.numerics.arrays import Array, Matrices
from huzinumba.numerics.linalg import complement
from huzinumba.scf.hessian import LEAST_DIAGONAL
from huzinumba.scf.mean_field import OccupiedVectors
from huzinumba.scf.space import Space


class RestrictedOpenHessian:
    """Half of H, about ``occupied`` orbitals of which β's are the first of α's."""

    scale = 2.0

    def __init__(
        self, space: Space, occupied: OccupiedVectors, fock: Matrices, response: Response
    ) -> None:
        alpha, beta = occupied
        self._counts = alpha.shape[1], beta.shape[1]
        self._response = response
        mean_fock = space.project(fock.mean(axis=0))
        runs = beta, alpha[:, beta.shape[1] :], complement(alpha)
        self._vectors = np.hstack([space.diagonalize(mean_fock, run)[1] for run in runs])
        self._orbitals = space.vectors @ self._vectors
        self._fock = self._orbitals.T @ fock @ self._orbitals
        n = np.array([np.arange(len(mean_fock)) < count for count in self._counts], float)
        self._differences = n[:, None, :] - n[:, :, None]
        """n_q − n_p, as [σ, p, q]."""
        self._is_free = self._differences.sum(axis=0) > 0

    @property
    def gradient(self) -> Array:
        """Half of ∂E/∂κ."""
        return self._free_elements(self._fock * self._differences)

    @property
    def diagonal(self) -> Array:
        """The gaps between orbital energies, kept positive for use as a preconditioner."""
        energies = self._fock.diagonal(axis1=1, axis2=2)
        gaps = energies[:, :, None] - energies[:, None, :]
        return np.maximum(self._free_elements(gaps * self._differences), 0.0) + LEAST_DIAGONAL

    def __call__(self, kappa: Array) -> Array:
        """Half of H κ."""
        c, f = self._orbitals, self._fock
        x = self._generator(kappa)
        d = x * self._differences
        left = tuple(2 * c[:, count:] @ x[count:, :count] for count in self._counts)
        right = tuple(c[:, :count] for count in self._counts)
        potential = c.T @ self._response(Density(left, right)) @ c
        terms = (f @ d - d @ f) + (f @ x - x @ f + 2 * potential) * self._differences
        return self._free_elements(terms) / 2

    def rotated(self, kappa: Array) -> OccupiedVectors:
        """The occupied orbitals after the rotation exp(X)."""
        vectors = self._vectors @ scipy.linalg.expm(self._generator(kappa))
        return tuple(vectors[:, :count] for count in self._counts)

    def _generator(self, kappa: Array) -> Array:
        lower = np.zeros(self._is_free.shape)
        lower[self._is_free] = kappa
        return lower - lower.T

    def _free_elements(self, by_spin: Matrices) -> Array:
        return np.asarray(by_spin.sum(axis=0)[self._is_free])
