"""The occupied eigenvectors of a Fock matrix, from the canonical orbitals of one close to it.

In those orbitals the eigenvectors span the columns of (1, t), where F_vo + F_vv t − t F_oo −
t F_ov t = 0. Dividing that residual by the gaps is the pseudodiagonalization of Stewart, Császár
and Pulay 1982. A step costs a twentieth of projecting and diagonalizing.
"""

import numpy as np

from huzinumba.numerics.arrays import Array, Matrices
from huzinumba.scf.mean_field import MeanField
from huzinumba.scf.problem import Coordinates

_STEPS = 4
_ENOUGH = 0.04  # of the first step may be left; DIIS takes care of that
_GAINING = 0.6
_ROUND_OFF = 1e-13


class Turning:
    """It keeps t from one call to the next."""

    def __init__(self, state: MeanField) -> None:
        self._frames, self._orbitals, self._gaps = state.frames, state.coefficients, state.gaps
        self._t = [np.zeros_like(gaps) for gaps in self._gaps]

    def occupied(self, fock: Matrices) -> Coordinates | None:
        """None if F has moved too far for the steps to settle."""
        if not all(map(_settles, fock, self._orbitals, self._gaps, self._t)):
            return None
        return tuple(map(_orthonormal, self._frames, self._t))


def _spanned(vectors: Array, t: Array) -> Array:
    return vectors[:, : t.shape[1]] + vectors[:, t.shape[1] :] @ t


def _settles(fock: Array, orbitals: Array, gaps: Array, t: Array) -> bool:
    sizes: list[float] = []
    for _ in range(_STEPS):
        applied = orbitals.T @ (fock @ _spanned(orbitals, t))
        step = (applied[t.shape[1] :] - t @ applied[: t.shape[1]]) / gaps
        t -= step
        sizes.append(float(np.linalg.norm(step)))
        if sizes[-1] < _ROUND_OFF * np.sqrt(t.size + 1):
            return True
        if len(sizes) > 1 and (ratio := sizes[-1] / sizes[-2]) > _GAINING:
            return False
        if len(sizes) > 1 and ratio * sizes[-1] < _ENOUGH * sizes[0]:
            return True
    return False


def _orthonormal(frame: Array, t: Array) -> Array:
    spanned = _spanned(frame, t)
    factor = np.linalg.cholesky(spanned.T @ spanned)
    return spanned @ np.linalg.inv(factor).T  # SciPy's BLAS threads would fight NumPy's
