"""The Coulomb matrix S of the surface's Gaussians, which is applied and inverted but never stored.

S_ij = erf(ζ_ij r) / r, and S_ii = ζ_i √(2/π) / F_i, where F_i is the point's exposure. It is the
matrix of point charges, and a sparse correction between neighbours.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array, diags_array, triu
from scipy.sparse.linalg import LinearOperator, cg
from scipy.spatial.distance import cdist
from scipy.special import erf, gammainc

from huzinumba.errors import ConvergenceError
from huzinumba.machine import parallel, ranks
from huzinumba.machine.memory import Budget
from huzinumba.numerics.arrays import Array, batches
from huzinumba.numerics.strategy import DEFAULT, Strategy
from huzinumba.solvent.cavity import Cavity
from huzinumba.solvent.kernels import CLOSEST, potential
from huzinumba.solvent.preconditioner import inverse_factor

_ALWAYS_FACTORIZED = 512  # points
_ROWS_AT_ONCE = 32
_MOST_ITERATIONS = 2000
_ROUND_OFF = 1e-14


class Surface:
    """Solves S q = v: by Cholesky's factor if it is small, and by conjugate gradients if not."""

    def __init__(
        self, cavity: Cavity, budget: Budget, tolerance: float, strategy: Strategy = DEFAULT
    ) -> None:
        self.cavity = cavity
        self._budget = budget
        self._tolerance = tolerance
        self._strategy = strategy
        self._diagonal = cavity.exponents * np.sqrt(2 / np.pi) / cavity.exposure

    @cached_property
    def _near(self) -> csr_array:
        """S less the matrix of point charges."""
        i, j, zeta, r = self.cavity.overlapping_pairs()
        shape = (len(self._diagonal),) * 2
        upper = csr_array((erf(zeta * r) / r - 1 / np.maximum(r, CLOSEST), (i, j)), shape)
        return csr_array(upper + upper.T + diags_array(self._diagonal - 1 / CLOSEST))

    def apply(self, charges: Array) -> Array:
        """S q."""
        return potential(self.cavity.points, self.cavity.points, charges) + self._near @ charges

    @cached_property
    def _factor(self) -> Array | csr_array:
        """Cholesky's factor of S, or else a sparse one that comes near that of its inverse."""
        count = len(self._diagonal)
        fits = 2 * count**2 <= min(ranks.gathered(self._budget.free))
        iteration = self._strategy.iterative_surface_charges
        if count > _ALWAYS_FACTORIZED and (iteration.is_taken(count) or not fits):
            return inverse_factor(self.cavity, self._diagonal)
        self._budget.lend(count**2, self._forget)
        return self._cholesky()

    def factorize(self) -> bool:
        """Do the work that all solves share. Returns whether they then need no iteration."""
        return isinstance(self._factor, np.ndarray)

    def _forget(self) -> None:
        del self._factor

    def _cholesky(self) -> Array:
        points = self.cavity.points
        matrix = np.zeros((len(points),) * 2)

        def fill(row_batches: Sequence[slice]) -> None:
            for rows in row_batches:  # the other triangle is never touched
                distances = cdist(points[rows], points[rows.start :])
                np.divide(1, np.maximum(distances, CLOSEST), out=matrix[rows, rows.start :])

        parallel.on_threads(fill, batches(len(points), _ROWS_AT_ONCE))
        near = triu(self._near, format="coo")
        matrix[near.coords] += near.data
        factor, failed = scipy.linalg.lapack.dpotrf(
            matrix.T, lower=True, clean=False, overwrite_a=True
        )
        if failed:
            raise ConvergenceError("The solvent's surface is singular: move an atom slightly.")
        return factor

    def solve(self, potentials: Array) -> Array:
        """S⁻¹ v."""
        factor = self._factor
        if isinstance(factor, np.ndarray):
            half = scipy.linalg.blas.dtrsv(factor, potentials, lower=True)
            return np.asarray(scipy.linalg.blas.dtrsv(factor, half, lower=True, trans=True))
        matrix = LinearOperator(factor.shape, self.apply, dtype=float)
        inverse = LinearOperator(factor.shape, lambda v: factor.T @ (factor @ v), dtype=float)
        norm = self._tolerance * np.sqrt(len(potentials))
        charges, failed = cg(
            matrix, potentials, M=inverse, rtol=_ROUND_OFF, atol=norm, maxiter=_MOST_ITERATIONS
        )
        if failed:
            raise ConvergenceError(
                "The solvent's surface charges did not converge: check the structure, or raise "
                "memory so that they are solved for directly."
            )
        return charges

    def backward(self, first: Array, second: Array) -> tuple[Array, Array]:
        """The derivatives of firstᵀ S second by each point's place, and by its ln F."""
        points = self.cavity.points
        on_points = first[:, None] * potential(points, points, second, slope=True)
        on_points += second[:, None] * potential(points, points, first, slope=True)
        i, j, zeta, r = self.cavity.overlapping_pairs()
        lacking = (r >= CLOSEST) - gammainc(1.5, (zeta * r) ** 2)  # of the charge within r
        weight = (first[i] * second[j] + first[j] * second[i]) * lacking / r**3
        on_pairs = weight[:, None] * (points[i] - points[j])
        np.add.at(on_points, i, on_pairs)
        np.add.at(on_points, j, -on_pairs)
        return on_points, -first * second * self._diagonal
