"""How a large SCF finds its next orbitals: with a level shift, and seldom by diagonalizing.

A whole Roothaan step overshoots where charge can move far, as between a protein's residues. So the
occupied levels are lowered in proportion to the residual (Saunders and Hillier 1973).

In the eigenvectors of an earlier F, the occupied ones of a later F span the columns of (1, t),
where F_vo + F_vv t − t F_oo − t F_ov t = 0. Dividing that residual by the gaps is the
pseudodiagonalization of Stewart, Császár and Pulay 1982. A step costs a tenth of diagonalizing.
"""

from dataclasses import dataclass

import numpy as np

from huzinumba.machine.parallel import product
from huzinumba.numerics.arrays import Array, Matrices
from huzinumba.scf.aufbau import Aufbau
from huzinumba.scf.problem import Coordinates, Problem

_SHIFT_BY_RESIDUAL, _LARGEST_SHIFT = 6.0, 1.0
_LEAST_SHIFT = 0.08  # Eh, for the Coulomb response that a pure functional's gaps leave out
_WIDE_GAP = 0.02  # Eh; with less, a lasting shift could hold the wrong orbitals occupied
_TURNING_BELOW = 0.15  # the residual over the shifted gap
_STEPS = 4
_ENOUGH = 0.1  # of the first step may be left; DIIS takes care of that
_GAINING = 0.6
_DOUBT = 1.2  # by which a ratio grows while it is not measured
_ROUND_OFF = 1e-13


@dataclass(eq=False)
class _Channel:
    frame: Array
    orbitals: Array
    gaps: Array
    """Without the shift."""
    t: Array
    ratio: float = 1.0
    first: float = 0.0
    """Of one step to the one before, when that was last seen, and the first step of that call."""

    def settles(self, fock: Array, shift: float) -> bool:
        """False if F has moved too far."""
        t, start, first, last = self.t, self.t.copy(), 0.0, 0.0
        for count in range(_STEPS):
            applied = product(_spanned(self.orbitals, t).T, fock, self.orbitals).T
            residual = applied[t.shape[1] :] - t @ applied[: t.shape[1]] + shift * (t - start)
            t -= (step := residual / (self.gaps + shift))
            if (size := float(np.linalg.norm(step))) < _ROUND_OFF * np.sqrt(t.size + 1):
                return True
            if count:
                self.ratio, self.first = size / last, first
                if self.ratio > _GAINING:
                    return False
            elif (first := size) > self.first:  # F has gone further, so measure again
                self.ratio = 1.0
            if self.ratio * (last := size) < _ENOUGH * first:
                self.ratio *= _DOUBT
                return True
        return False

    def occupied(self) -> Array:
        spanned = _spanned(self.frame, self.t)
        factor = np.linalg.cholesky(spanned.T @ spanned)
        return spanned @ np.linalg.inv(factor).T  # SciPy's BLAS threads would fight NumPy's


def _spanned(vectors: Array, t: Array) -> Array:
    return vectors[:, : t.shape[1]] + product(vectors[:, t.shape[1] :], t)


class Turning:
    """For one SCF."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._channels, self._gap = problem, list[_Channel](), np.inf
        self._least = _LEAST_SHIFT * max(1 - 2 * problem.hamiltonian.functional.exchange_share, 0)
        self._try_below = np.inf

    def occupied(
        self, fock: Matrices, last: Coordinates, error: float, occupy: Aufbau
    ) -> Coordinates:
        """From F in the AOs, and the ``last`` orbitals with their residual."""
        least = self._least if self._gap > _WIDE_GAP else 0.0
        shift = float(np.clip(_SHIFT_BY_RESIDUAL * error, least, _LARGEST_SHIFT))
        if turned := self.turned(fock, shift):
            return turned
        if self._channels:
            self._channels, self._try_below = [], error
        projected = self._problem.project(fock)
        for own, occupied in zip(projected, last, strict=True):
            own -= shift * occupied @ occupied.T
        found, spaces = occupy(projected), self._problem.spaces
        self._gap = min(own.min(initial=np.inf) for own in occupy.gaps) - shift
        near = min(_TURNING_BELOW * (self._gap + shift), self._try_below)
        if self._gap > _WIDE_GAP and error <= near and shift < 2 * _LEAST_SHIFT:
            self._channels = [
                _Channel(frame, product(space.vectors, frame), gaps - shift, np.zeros_like(gaps))
                for space, frame, gaps in zip(spaces, occupy.frames, occupy.gaps, strict=True)
            ]
        occupy.frames = []
        return found

    def turned(self, fock: Matrices, shift: float) -> Coordinates | None:
        """None if there are no eigenvectors to start from, or if the steps do not settle."""
        settled = (own.settles(f, shift) for own, f in zip(self._channels, fock, strict=False))
        if self._channels and all(settled):
            return tuple(own.occupied() for own in self._channels)
        return None
