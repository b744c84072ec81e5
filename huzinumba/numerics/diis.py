"""Pulay's extrapolation of the Fock matrix (Pulay 1982)."""

from collections import deque

import numpy as np

from huzinumba.numerics.arrays import Array

_HISTORY = 12
_AT_ONCE = 2**14


class Diis:
    """Remembers the last Fock matrix and residual, each as one vector, and the steps to them.

    With ``single_precision`` the steps take half the memory. They shrink with the residual, and so
    does their rounding error.
    """

    def __init__(self, *, single_precision: bool = False) -> None:
        self._dtype = np.float32 if single_precision else np.float64
        self._last: tuple[Array, Array] | None = None
        self._steps: deque[tuple[Array, Array]] = deque(maxlen=_HISTORY)

    def extrapolate(self, fock: Array, residual: Array) -> Array:
        """The mixture, with weights that sum to one, whose residual is smallest."""
        if self._last:
            steps = fock - self._last[0], residual - self._last[1]
            self._steps.append((steps[0].astype(self._dtype), steps[1].astype(self._dtype)))
        self._last, mixture = (fock, residual), fock.copy()
        for weight, (step, _) in zip(self._weights(residual), self._steps, strict=True):
            mixture -= weight * step
        return mixture

    def _weights(self, residual: Array) -> Array:
        """Of the steps that cancel most of it."""
        vectors = [*(step for _, step in self._steps), residual]
        overlaps = np.zeros((len(vectors),) * 2)
        for start in range(0, len(residual), _AT_ONCE):
            pieces = np.array([own[start : start + _AT_ONCE] for own in vectors])
            overlaps += pieces @ pieces.T
        # Residuals span ten orders of magnitude, so equilibrate before solving.
        scale = 1 / np.sqrt(overlaps.diagonal()[:-1] + 1e-100)
        matrix, rhs = overlaps[:-1, :-1] * np.outer(scale, scale), scale * overlaps[-1, :-1]
        return scale * np.linalg.lstsq(matrix, rhs, rcond=1e-13)[0]

    def correct(self, fock: Array, residual: Array) -> None:
        """Add a correction to everything remembered, as if it had been known from the start."""
        if self._last:
            self._last = self._last[0] + fock, self._last[1] + residual
