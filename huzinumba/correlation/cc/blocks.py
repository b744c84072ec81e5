"""Coupled cluster's two-electron integrals between the correlated orbitals, and their density.

They are one matrix with the rows of a ``Layout``: the factors (pq|P) with density fitting, and else
(pq|rs) itself. The two-particle density is the derivative by that matrix, and has its shape.
"""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from huzinumba.correlation import transformation
from huzinumba.correlation.cc.layout import TILE, Layout, OrbitalRange
from huzinumba.correlation.contractions import arithmetic
from huzinumba.correlation.contractions.graph import Shape
from huzinumba.correlation.stage import Densities, Task
from huzinumba.integrals.repulsion import Ket
from huzinumba.numerics.arrays import Array, Indices

Contributions = list[tuple[Any, Array]]
"""What is to be added to an array, as pairs of an index into it and the numbers to add there."""

_SMALLEST_SINGLE_PRECISION_INTEGRAL = 1e-12  # products of smaller ones would be subnormal, and slow


def layout_of(task: Task) -> Layout:
    """The layout for the task's orbitals and integrals."""
    counts = zip(task.window.occupied_counts, task.window.virtual_counts, strict=True)
    return Layout(tuple(counts), task.repulsion.auxiliary_size, TILE)


@dataclass(frozen=True, eq=False)
class Integrals:
    """Makes any block of (pq|rs) from the matrix. Bras and kets are given as its rows."""

    layout: Layout
    matrix: Array

    def between(self, bras: slice, kets: slice) -> Array:
        """The integrals between two sets of consecutive pairs, as [pq, rs]."""
        if self.layout.auxiliary_size is None:
            return self.matrix[bras, kets]
        return self.matrix[bras] @ self.matrix[kets].T

    def density_contributions(self, bras: Any, kets: Any, weights: Array) -> Contributions:
        """What Σ weights · (bras|kets) adds to the density. No pair may repeat in either."""
        if self.layout.auxiliary_size is not None:
            return [(bras, weights @ self.matrix[kets]), (kets, weights.T @ self.matrix[bras])]
        index = (bras, kets) if isinstance(bras, slice) else np.ix_(bras, kets)
        return [(index, weights)]

    def block(self, bras: Indices, kets: Indices) -> Array:
        """The integrals between any two arrays of pairs. All ranks must ask for the same."""
        unique_kets, positions = np.unique(kets.ravel(), return_inverse=True)
        if self.layout.auxiliary_size is None:
            integrals = self.matrix[np.ix_(bras.ravel(), unique_kets)]
        else:
            integrals = arithmetic.multiply(self.matrix[bras.ravel()], self.matrix[unique_kets].T)
        return integrals.take(positions, axis=1).reshape(bras.shape + kets.shape)

    def add_density(self, density: Array, bras: Indices, kets: Indices, weights: Array) -> None:
        """Add the derivative of Σ weights · block(bras, kets). Only the kets may repeat."""
        unique_kets, positions = np.unique(kets.ravel(), return_inverse=True)
        ones = np.ones(kets.size, weights.dtype)
        add_repeats = scipy.sparse.csr_array(
            (ones, (np.arange(kets.size), positions)), shape=(kets.size, len(unique_kets))
        )
        merged = weights.reshape(bras.size, kets.size) @ add_repeats
        for index, contribution in self.density_contributions(bras.ravel(), unique_kets, merged):
            density[index] += contribution


@dataclass(frozen=True)
class FactorBlock:
    """The linear map from the matrix to its block [p, q, P], for p and q in two orbital spaces."""

    layout: Layout
    first: OrbitalRange
    second: OrbitalRange

    @property
    def shapes(self) -> tuple[Shape, Shape]:
        """The shapes of the matrix and of the block."""
        return self.layout.shape, (self.first.size, self.second.size, self.layout.factor_columns)

    def forward(self, array: Array) -> Array:
        """Copy the block out of the matrix."""
        rows = self.layout.index(self.first, self.second)
        return np.ascontiguousarray(array[rows, : self.layout.factor_columns])

    def transposed(self, array: Array) -> Array:
        """Add the block into a matrix of zeros. It goes one p at a time, as qp has pq's row."""
        matrix = np.zeros(self.layout.shape, array.dtype)
        for p, rows in enumerate(self.layout.index(self.first, self.second)):
            matrix[rows, : self.layout.factor_columns] += array[p]
        return matrix


def _exact_kets(task: Task) -> AbstractContextManager[list[Ket]]:
    """The |rs) of each channel if the integrals are exact. Fitted factors need none."""
    orbitals = task.window.orbitals() if task.repulsion.auxiliary_size is None else ()
    return transformation.kets(task.repulsion, orbitals, orbitals)


def transformed(task: Task, layout: Layout, precision: type[np.floating[Any]]) -> Integrals:
    """The integrals between the task's orbitals, in this precision."""
    matrix = np.zeros(layout.shape, precision)
    task.repulsion.prepare_for_all_orbitals()
    with _exact_kets(task) as kets:
        for orbitals, index in zip(task.window.orbitals(), layout.indices, strict=True):
            for p, half in transformation.half_transformed(task.repulsion, orbitals):
                bra = orbitals[:, : p + 1].T @ half  # (pq|P) for q ≤ p
                rows = bra
                if kets:
                    rows = np.empty((p + 1, len(matrix)))
                    for ket, columns in zip(kets, layout.indices, strict=True):
                        rows[:, columns] = ket.close(bra)
                if precision is np.float32:
                    rows[np.abs(rows) < _SMALLEST_SINGLE_PRECISION_INTEGRAL] = 0.0
                matrix[index[p, : p + 1]] = rows
    return Integrals(layout, arithmetic.sum_over_ranks(matrix))


def backward(task: Task, layout: Layout, density: Array) -> Densities:
    """The derivatives of Σ density · matrix by the orbitals and by the nuclei."""
    # pq and qp share a row of the matrix, so each gets half of that row's density.
    pair_weights = [0.5 + 0.5 * np.eye(len(index)) for index in layout.indices]
    with _exact_kets(task) as kets:

        def three_index_density(s: int, p: int, _: Array) -> Array:
            """Σ_rs Γ_pqrs |rs) as [q, P], for a Γ with all the symmetry of the integrals."""
            rows = layout.indices[s][p]
            weights = 0.5 * pair_weights[s][p, :, None]  # the other half is the second electron's
            if not kets:
                return np.asarray(weights * density[rows])
            gamma = weights * (density[rows] + density[:, rows].T)
            opened = (
                ket.open(gamma[:, layout.indices[t]] * pair_weights[t])
                for t, ket in enumerate(kets)
            )
            return np.asarray(sum(opened))

        return transformation.back_transform(
            task.repulsion, three_index_density, task.window.orbitals(), leaves_last_batch=True
        )
