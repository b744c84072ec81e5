"""The Coulomb metric V = (P|Q) of an auxiliary basis, and its inverse square root."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from huzinumba.basis.shells import Basis
from huzinumba.integrals.libcint import Tables
from huzinumba.machine import parallel
from huzinumba.numerics.arrays import Array, batches

_GRADIENT_ROWS = 128
_PANEL_ROWS = 320
_FEWEST_ROWS, _ROWS_AT_ONCE = 128, 1024


class _Panel(NamedTuple):
    """Some rows of L: what lies before the diagonal block, and that block."""

    rows: slice
    before: Array
    diagonal: Array

    def solve(self, array: Array, transpose: str) -> Array:
        """Each row of the array times the inverse of the diagonal block, or of its transpose."""
        return scipy.linalg.solve_triangular(
            self.diagonal, array.T, transpose, lower=True, check_finite=False
        ).T


def _by_row_batches(overwrite: Callable[[Array], None], matrix: Array) -> Array:
    """Work on our own threads: NumPy and SciPy each have a pool, and the idle one would spin."""
    rows_per_thread = -(-len(matrix) // parallel.thread_count())
    size = min(max(rows_per_thread, _FEWEST_ROWS), _ROWS_AT_ONCE)

    def work(pieces: Sequence[Array]) -> None:
        for piece in pieces:
            overwrite(piece)

    parallel.on_threads(work, [matrix[rows] for rows in batches(len(matrix), size)])
    return matrix


class Metric:
    """V + ε = L Lᵀ. Cholesky's L⁻¹ serves as V^−½, since L⁻ᵀ L⁻¹ = V⁻¹ is all that matters.

    The small constant ε stands in for removing near-dependent functions, of which the long-range
    operator has many. Unlike a cut in the spectrum, it leaves the energy smooth in the geometry.
    L is kept in panels, which halves its memory and turns most of a solve into matrix products.
    """

    def __init__(self, auxiliary: Basis, omega: float = 0.0, nafs: Array | None = None) -> None:
        self.auxiliary = auxiliary
        self._nafs = nafs
        self.size = auxiliary.size if nafs is None else nafs.shape[1]
        """The number of orthonormalized functions, or of the NAFs (Csóka 2025 Eq. 10)."""
        self._tables = Tables.of(auxiliary, omega=omega)
        epsilon = 1e-9 if omega else 1e-12
        while True:
            try:
                with parallel.serial_blas():
                    diagonal = self._factorize(epsilon)
                break
            except np.linalg.LinAlgError:
                epsilon *= 100
        self.bounds = np.sqrt(np.maximum.reduceat(diagonal, auxiliary.shells.offsets[:-1]))
        """max √(P|P) in each shell."""

    def _factorize(self, epsilon: float) -> Array:
        """Find L panel by panel, from the top down. Returns V's diagonal."""
        self._panels: list[_Panel] = []
        diagonal = np.empty(self.auxiliary.size)
        for shells in self.auxiliary.shell_batches(_PANEL_ROWS):
            rows = self.auxiliary.functions_of(shells)
            block = self._tables.block("int2c2e", shells, slice(0, shells.stop))
            before = self._forward_substitution(block[:, : rows.start].copy())
            square = block[:, rows]
            diagonal[rows] = square.diagonal()
            rest = square + epsilon * np.eye(len(square)) - before @ before.T
            self._panels.append(_Panel(rows, before, scipy.linalg.cholesky(rest, lower=True)))
        return diagonal

    def _forward_substitution(self, matrix: Array) -> Array:
        def overwrite(rows: Array) -> None:
            for panel in self._panels:
                known = rows[:, : panel.rows.start] @ panel.before.T
                rows[:, panel.rows] = panel.solve(rows[:, panel.rows] - known, "N")

        return _by_row_batches(overwrite, matrix)

    def _back_substitution(self, matrix: Array) -> Array:
        def overwrite(rows: Array) -> None:
            for panel in reversed(self._panels):
                solved = panel.solve(rows[:, panel.rows], "T")
                rows[:, panel.rows] = solved
                rows[:, : panel.rows.start] -= solved @ panel.before

        return _by_row_batches(overwrite, matrix)

    @property
    def is_truncated(self) -> bool:
        """Whether there are NAFs, and fewer of them than auxiliary functions."""
        return self.size < self.auxiliary.size

    def times_inverse_root(self, array: Array) -> Array:
        """Multiply by V^−½ along the last axis, overwriting the array. Then keep any NAFs."""
        rows = array.reshape(-1, self.auxiliary.size)
        product = self._forward_substitution(rows).reshape(array.shape)
        return product if self._nafs is None else product @ self._nafs

    def to_coefficients(self, array: Array) -> Array:
        """The transpose of that, also overwriting. After ``times_inverse_root``, it makes V⁻¹."""
        if self._nafs is not None:
            array = array @ self._nafs.T
        return self._back_substitution(array.reshape(-1, self.auxiliary.size)).reshape(array.shape)

    def to_symmetric(self, columns: Array) -> Array:
        """Columns over the orthonormalized functions, as the symmetric V^−½ would have them."""
        factor = np.zeros((self.auxiliary.size,) * 2)
        for rows, before, diagonal in self._panels:
            factor[rows, : rows.stop] = np.hstack([before, diagonal])
        values, vectors = np.linalg.eigh(factor @ factor.T)
        inverse_roots = np.maximum(values, 1e-16) ** -0.5
        return vectors @ (inverse_roots[:, None] * (vectors.T @ (factor @ columns)))

    def gradient(self, left: Array, right: Array, dense: Array | None = None) -> Array:
        """∇ Σ Γ_PQ (P|Q), where Γ = leftᵀ right + dense."""
        on_functions = np.zeros((self.auxiliary.size, 3))
        for shells in parallel.rank_share(self.auxiliary.shell_batches(_GRADIENT_ROWS)):
            rows = self.auxiliary.functions_of(shells)
            up_to = slice(0, rows.stop)
            weights = left[:, rows].T @ right[:, up_to] + right[:, rows].T @ left[:, up_to]
            if dense is not None:
                weights += dense[rows, up_to] + dense.T[rows, up_to]
            terms = self._tables.block("int2c2e_ip1", shells, slice(0, shells.stop)) * weights
            on_functions[rows] -= terms.sum(axis=2).T
            on_functions[: rows.start] += terms[:, :, : rows.start].sum(axis=1).T  # ∇_Q is −∇_P
        return self.auxiliary.by_atom(parallel.sum_over_ranks(on_functions))
