"""How a large SCF finds its next orbitals: with a level shift, and seldom by diagonalizing.

A whole Roothaan step overshoots where charge can move far, as between a protein's residues. So the
occupied orbitals' energies are lowered in proportion to the residual (Saunders and Hillier 1973).

In the eigenvectors of an earlier F, the occupied ones of a later F span the columns of (1, t),
where F_vo + F_vv t − t F_oo − t F_ov t = 0. Dividing that residual by the gaps is the
pseudodiagonalization of Stewart, Császár and Pulay 1982. A step costs a tenth of diagonalizing.
"""

from dataclasses import dataclass

import numpy as np

from huzinumba.machine.parallel import product
from huzinumba.numerics.arrays import Array, Matrices
from huzinumba.scf.aufbau import Aufbau
from huzinumba.scf.mean_field import OccupiedVectors
from huzinumba.scf.problem import Problem

_SHIFT_PER_RESIDUAL = 6.0
_LARGEST_SHIFT = 1.0  # Eh
_LEAST_SHIFT = 0.08  # Eh, for the Coulomb response that a pure functional's gaps leave out
_WIDE_GAP = 0.02  # Eh; with less, a lasting shift could hold the wrong orbitals occupied
_LARGEST_RESIDUAL_PER_GAP = 0.15  # beyond this, t would not be small
_MOST_STEPS = 4
_SHARE_LEFT = 0.1  # of the first step may be left undone, since DIIS takes care of that
_SLOWEST_RATE = 0.6  # of one step to the one before
_RATE_GROWTH = 1.2  # by which that rate is assumed to worsen while it is not measured
_ROUND_OFF = 1e-13


def _columns_of_t(vectors: Array, t: Array) -> Array:
    """vectors @ (1, t)."""
    occupied = t.shape[1]
    return vectors[:, :occupied] + product(vectors[:, occupied:], t)


@dataclass(eq=False)
class _Channel:
    """The last eigenvectors of one spin, and the t that leads from them to the present ones."""

    eigenvectors: Array
    """C′."""
    orbitals: Array
    """C = X C′."""
    gaps: Array
    """ε_a − ε_i, without the shift."""
    t: Array
    rate: float = 1.0
    """The size of one step over that of the one before, when it was last measured."""
    measured_at: float = 0.0
    """The size of the first step on that occasion."""

    def converge(self, fock: Array, shift: float) -> bool:
        """Update t for this F in the AOs. Returns False if F has moved too far."""
        t = self.t
        start = t.copy()
        occupied = t.shape[1]
        first_size = last_size = 0.0
        for count in range(_MOST_STEPS):
            applied = product(_columns_of_t(self.orbitals, t).T, fock, self.orbitals).T
            residual = applied[occupied:] - t @ applied[:occupied] + shift * (t - start)
            step = residual / (self.gaps + shift)
            t -= step
            size = float(np.linalg.norm(step))
            if size < _ROUND_OFF * np.sqrt(t.size + 1):
                return True
            if count == 0:
                first_size = size
                if size > self.measured_at:  # F has gone further, so measure again
                    self.rate = 1.0
            else:
                self.rate = size / last_size
                self.measured_at = first_size
                if self.rate > _SLOWEST_RATE:
                    return False
            last_size = size
            if self.rate * size < _SHARE_LEFT * first_size:
                self.rate *= _RATE_GROWTH
                return True
        return False

    def occupied(self) -> Array:
        """The columns of (1, t) as orthonormal C′."""
        columns = _columns_of_t(self.eigenvectors, self.t)
        factor = np.linalg.cholesky(columns.T @ columns)
        return columns @ np.linalg.inv(factor).T  # SciPy's BLAS threads would fight NumPy's


class Pseudodiagonalization:
    """It takes the place of diagonalizing in one SCF, and falls back on ``aufbau``."""

    def __init__(self, problem: Problem, aufbau: Aufbau) -> None:
        self._problem = problem
        self._aufbau = aufbau
        self._channels: list[_Channel] = []
        self._gap = np.inf
        exchange = problem.hamiltonian.functional.exchange_share
        self._least_shift = _LEAST_SHIFT * max(1 - 2 * exchange, 0)
        self._failed_at_residual = np.inf

    @staticmethod
    def suits(problem: Problem) -> bool:
        """Whether the problem is large enough, and has no level-shift projector."""
        if any(space.shift.any() for space in problem.spaces):
            return False
        orbitals = min(space.vectors.shape[1] for space in problem.spaces)
        return problem.hamiltonian.system.strategy.pseudodiagonalization.is_taken(orbitals)

    def occupied(self, fock: Matrices, last: OccupiedVectors, residual: float) -> OccupiedVectors:
        """The next orbitals, from F in the AOs, and the ``last`` orbitals with their residual."""
        least_shift = self._least_shift if self._gap > _WIDE_GAP else 0.0
        shift = float(np.clip(_SHIFT_PER_RESIDUAL * residual, least_shift, _LARGEST_SHIFT))
        occupied = self.without_diagonalizing(fock, shift)
        if occupied is not None:
            return occupied
        if self._channels:
            self._channels = []
            self._failed_at_residual = residual
        return self._by_diagonalizing(fock, last, shift, residual)

    def without_diagonalizing(self, fock: Matrices, shift: float) -> OccupiedVectors | None:
        """None if there are no eigenvectors to start from, or if the steps do not converge."""
        if not self._channels:
            return None
        for channel, matrix in zip(self._channels, fock, strict=True):
            if not channel.converge(matrix, shift):
                return None
        return tuple(channel.occupied() for channel in self._channels)

    def _by_diagonalizing(
        self, fock: Matrices, last: OccupiedVectors, shift: float, residual: float
    ) -> OccupiedVectors:
        """The eigenvectors are kept for the next iterations if those will be close enough."""
        projected = self._problem.project(fock)
        for matrix, vectors in zip(projected, last, strict=True):
            matrix -= shift * vectors @ vectors.T
        channels = self._aufbau.diagonalize(projected)
        self._gap = min(channel.gaps.min(initial=np.inf) for channel in channels) - shift
        close = min(_LARGEST_RESIDUAL_PER_GAP * (self._gap + shift), self._failed_at_residual)
        if self._gap > _WIDE_GAP and residual <= close and shift < 2 * _LEAST_SHIFT:
            self._channels = [
                _Channel(
                    vectors, product(space.vectors, vectors), gaps - shift, np.zeros_like(gaps)
                )
                for space, (vectors, gaps) in zip(self._problem.spaces, channels, strict=True)
            ]
        return tuple(channel.occupied for channel in channels)
