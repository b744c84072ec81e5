"""Two-electron integrals between the correlated orbitals, and the way back from them.

They are one matrix with the rows of a ``Layout``: the factors (pq|P) if they are fitted, and else
(pq|rs) itself. The two-particle density is the derivative by that matrix, and has its shape.
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from huzinumba.correlation.cc.layout import TILE, Layout, Run
from huzinumba.correlation.contractions import arithmetic
from huzinumba.correlation.stage import Task, Window
from huzinumba.integrals.repulsion import Ket, PairTerm
from huzinumba.machine import parallel
from huzinumba.numerics.arrays import Array, Indices, Orbitals

_NEGLIGIBLE = 1e-12  # in single precision, products of less would be subnormal, and slow


def layout_of(task: Task) -> Layout:
    """For the task's window and integrals."""
    levels = zip(task.window.occupied_levels, task.window.virtual_levels, strict=True)
    functions = task.repulsion.auxiliary_size
    return Layout(tuple((len(o), len(v)) for o, v in levels), functions, TILE)


@dataclass(frozen=True, eq=False)
class Integrals:
    """Any block of (pq|rs), on demand."""

    layout: Layout
    matrix: Array

    def between(self, rows: slice, columns: slice) -> Array:
        """For two runs of pairs."""
        if self.layout.functions is None:
            return self.matrix[rows, columns]
        return self.matrix[rows] @ self.matrix[columns].T

    def shares(self, rows: Any, columns: Any, weights: Array) -> list[tuple[Any, Array]]:
        """What Σ weights · (rows|columns) adds to the density, and where. No pair may repeat."""
        if self.layout.functions is None:
            return [
                ((rows, columns) if isinstance(rows, slice) else np.ix_(rows, columns), weights)
            ]
        return [(rows, weights @ self.matrix[columns]), (columns, weights.T @ self.matrix[rows])]

    def block(self, rows: Indices, columns: Indices) -> Array:
        """For any two arrays of pairs. All ranks must ask for the same."""
        unique, places = np.unique(columns.ravel(), return_inverse=True)
        if self.layout.functions is None:
            found = self.matrix[np.ix_(rows.ravel(), unique)]
        else:
            found = arithmetic.multiply(self.matrix[rows.ravel()], self.matrix[unique].T)
        return found.take(places, axis=1).reshape(rows.shape + columns.shape)

    def add(self, density: Array, rows: Indices, columns: Indices, weights: Array) -> None:
        """Add the derivative of Σ weights · block(rows, columns). Only columns may repeat."""
        unique, places = np.unique(columns.ravel(), return_inverse=True)
        ones = np.ones(columns.size, weights.dtype), (np.arange(columns.size), places)
        merge = scipy.sparse.csr_array(ones, shape=(columns.size, len(unique)))
        merged = weights.reshape(rows.size, columns.size) @ merge
        for at, share in self.shares(rows.ravel(), unique, merged):
            density[at] += share


@dataclass(frozen=True)
class Factor:
    """The map from the matrix to its part [p, q, P] for two spaces."""

    layout: Layout
    first: Run
    second: Run

    @property
    def shapes(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        return self.layout.shape, (self.first.size, self.second.size, self.layout.rank)

    def forward(self, array: Array) -> Array:
        rows = self.layout.index(self.first, self.second)
        return np.ascontiguousarray(array[rows, : self.layout.rank])

    def transposed(self, array: Array) -> Array:
        matrix = np.zeros(self.layout.shape, array.dtype)
        for rows, own in zip(self.layout.index(self.first, self.second), array, strict=True):
            matrix[rows, : self.layout.rank] += own
        return matrix


def _orbitals(window: Window) -> Orbitals:
    return tuple(map(np.hstack, zip(window.occupied, window.virtual, strict=True)))


@contextmanager
def _exact_kets(task: Task, layout: Layout) -> Iterator[Sequence[Ket]]:
    """The |rs) of each channel. Fitted integrals need none."""
    with ExitStack() as stack:
        channels = _orbitals(task.window) if layout.functions is None else ()
        yield [stack.enter_context(task.repulsion.ket(own, own)) for own in channels]


def transformed(task: Task, layout: Layout, precision: type[np.floating[Any]]) -> Integrals:
    """The integrals of the task's window."""
    repulsion, matrix = task.repulsion, np.zeros(layout.shape, precision)
    repulsion.prepare_for_all_orbitals()
    with _exact_kets(task, layout) as kets:
        for orbitals, index in zip(_orbitals(task.window), layout.indices, strict=True):
            for batch in repulsion.orbital_batches(orbitals):
                half = repulsion.half_transform(orbitals[:, batch])
                for p in parallel.hand(range(batch.start, batch.stop)):
                    rows = bra = orbitals[:, : p + 1].T @ half[:, p - batch.start]
                    if kets:
                        rows = np.empty((p + 1, len(matrix)))
                        for ket, columns in zip(kets, layout.indices, strict=True):
                            rows[:, columns] = ket.close(bra)
                    if precision is np.float32:
                        rows[np.abs(rows) < _NEGLIGIBLE] = 0.0
                    matrix[index[p, : p + 1]] = rows
    return Integrals(layout, arithmetic.total(matrix))


def backward(
    task: Task, layout: Layout, density: Array
) -> tuple[Orbitals, Array, list[PairTerm], Array | float]:
    """∂/∂C and the nuclear gradient of Σ density · matrix.

    The gradient's last batch is handed on, to share the SCF's pass over the derivative integrals.
    """
    repulsion, channels = task.repulsion, _orbitals(task.window)
    halved = [0.5 + 0.5 * np.eye(len(index)) for index in layout.indices]  # pq and qp share a row

    def opened(s: int, p: int) -> Array:
        """Σ_rs Γ_pqrs |rs) as [q, P], for a Γ with all the symmetry of the integrals."""
        rows, weights = layout.indices[s][p], 0.5 * halved[s][p, :, None]
        if not kets:
            return np.asarray(weights * density[rows])
        gamma = weights * (density[rows] + density[:, rows].T)
        parts = zip(kets, layout.indices, halved, strict=True)
        return np.asarray(sum(ket.open(gamma[:, index] * own) for ket, index, own in parts))

    pending: list[PairTerm] = []
    by_orbitals = tuple(map(np.zeros_like, channels))
    gradient = np.zeros((len(repulsion.basis.atoms), 3))
    naf: Array | float = 0.0
    with _exact_kets(task, layout) as kets:
        for s, (orbitals, derivative) in enumerate(zip(channels, by_orbitals, strict=True)):
            for batch in repulsion.orbital_batches(orbitals):
                if pending:
                    naf += repulsion.naf_derivative(pending)
                    gradient += repulsion.gradient([pending.pop()])
                half = repulsion.half_transform(orbitals[:, batch])
                z = np.zeros_like(half)
                for k in parallel.hand(range(half.shape[1])):
                    own = opened(s, batch.start + k)
                    derivative += 4 * half[:, k] @ own.T  # q stands for all four indices
                    z[:, k] = orbitals @ own
                pending.append(PairTerm(orbitals[:, batch], half, parallel.total(z)))
    return parallel.total(by_orbitals), gradient, pending, naf
