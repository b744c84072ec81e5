"""The Coulomb metric V = (P|Q) of a fitting basis."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg

from huzinumba.basis.shells import Basis
from huzinumba.integrals.libcint import Tables
from huzinumba.machine import parallel
from huzinumba.numerics.arrays import Array, batches

_GRADIENT_ROWS, _PANEL_ROWS = 128, 320
_FEWEST_ROWS, _ROWS_AT_ONCE = 128, 1024


class _Panel(NamedTuple):
    """Some rows of L: what lies before the diagonal block, and that block."""

    rows: slice
    before: Array
    diagonal: Array

    def solve(self, array: Array, transpose: str) -> Array:
        given = self.diagonal, array.T, transpose
        return scipy.linalg.solve_triangular(*given, lower=True, check_finite=False).T


def _in_pieces(work: Callable[[Array], None], matrix: Array) -> Array:
    """On our own threads: NumPy and SciPy each have a pool, and the idle one would spin."""
    size = min(max(-(-len(matrix) // parallel.thread_count()), _FEWEST_ROWS), _ROWS_AT_ONCE)
    parallel.share(
        lambda hand: list(map(work, hand)), [matrix[own] for own in batches(len(matrix), size)]
    )
    return matrix


class Metric:
    """V + ε = L Lᵀ. The rows of an array are whitened by L⁻¹, so that V⁻¹ drops out of products.

    The small constant ε stands in for removing near-dependent functions, of which the long-range
    operator has many. Unlike a cut in the spectrum, it leaves the energy smooth in the geometry.
    L is kept in panels, which halves its memory and turns most of a solve into matrix products.
    """

    def __init__(self, fitting: Basis, omega: float = 0.0, natural: Array | None = None) -> None:
        self.fitting, self._natural = fitting, natural
        self.size = fitting.size if natural is None else natural.shape[1]
        """Of whitened functions: fewer, if only the ``natural`` ones stay (Csóka 2025 Eq. 10)."""
        self._tables, ridge = Tables.of(fitting, omega=omega), 1e-9 if omega else 1e-12
        while True:
            try:
                with parallel.serial_blas():
                    diagonal = self._factorize(ridge)
                break
            except np.linalg.LinAlgError:
                ridge *= 100
        self.bounds = np.sqrt(np.maximum.reduceat(diagonal, fitting.shells.offsets[:-1]))
        """max √(P|P) in each shell."""

    def _factorize(self, ridge: float) -> Array:
        """Cholesky's, from the top down. Returns V's diagonal."""
        self._panels: list[_Panel] = []
        diagonal = np.empty(self.fitting.size)
        for shells in self.fitting.shell_batches(_PANEL_ROWS):
            rows = self.fitting.functions_of(shells)
            block = self._tables.block("int2c2e", shells, slice(0, shells.stop))
            before, own = self._forward(block[:, : rows.start].copy()), block[:, rows]
            diagonal[rows] = own.diagonal()
            rest = own + ridge * np.eye(len(own)) - before @ before.T
            self._panels.append(_Panel(rows, before, scipy.linalg.cholesky(rest, lower=True)))
        return diagonal

    def _forward(self, matrix: Array) -> Array:
        def work(rows: Array) -> None:
            for panel in self._panels:
                known = rows[:, : panel.rows.start] @ panel.before.T
                rows[:, panel.rows] = panel.solve(rows[:, panel.rows] - known, "N")

        return _in_pieces(work, matrix)

    def _backward(self, matrix: Array) -> Array:
        def work(rows: Array) -> None:
            for panel in reversed(self._panels):
                rows[:, panel.rows] = found = panel.solve(rows[:, panel.rows], "T")
                rows[:, : panel.rows.start] -= found @ panel.before

        return _in_pieces(work, matrix)

    @property
    def is_truncated(self) -> bool:
        """Whether some of the whitened functions are left out."""
        return self.size < self.fitting.size

    def whiten(self, array: Array) -> Array:
        """Apply L⁻¹ along the last axis, overwriting the array."""
        whitened = self._forward(array.reshape(-1, self.fitting.size)).reshape(array.shape)
        return whitened if self._natural is None else whitened @ self._natural

    def to_coefficients(self, whitened: Array) -> Array:
        """Apply L⁻ᵀ along the last axis, overwriting the array. After ``whiten``, that is V⁻¹."""
        array = whitened if self._natural is None else whitened @ self._natural.T
        return self._backward(array.reshape(-1, self.fitting.size)).reshape(array.shape)

    def to_symmetric(self, columns: Array) -> Array:
        """Columns over the whitened functions, as they would be had V^−½ done the whitening."""
        factor = np.zeros((self.fitting.size,) * 2)
        for rows, before, diagonal in self._panels:
            factor[rows, : rows.stop] = np.hstack([before, diagonal])
        values, vectors = np.linalg.eigh(factor @ factor.T)
        inverse_roots = np.maximum(values, 1e-16) ** -0.5
        return vectors @ (inverse_roots[:, None] * (vectors.T @ (factor @ columns)))

    def gradient(self, left: Array, right: Array, dense: Array | None = None) -> Array:
        """∇ Σ Γ_PQ (P|Q), where Γ = leftᵀ right + dense."""
        on_functions = np.zeros((self.fitting.size, 3))
        for shells in parallel.hand(self.fitting.shell_batches(_GRADIENT_ROWS)):
            rows = self.fitting.functions_of(shells)
            up_to = slice(0, rows.stop)
            weights = left[:, rows].T @ right[:, up_to] + right[:, rows].T @ left[:, up_to]
            if dense is not None:
                weights += dense[rows, up_to] + dense.T[rows, up_to]
            moved = self._tables.block("int2c2e_ip1", shells, slice(0, shells.stop)) * weights
            on_functions[rows] -= moved.sum(axis=2).T
            on_functions[: rows.start] += moved[:, :, : rows.start].sum(axis=1).T  # ∇_Q is −∇_P
        return self.fitting.by_atom(parallel.total(on_functions))
