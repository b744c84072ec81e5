"""Density-fitted J, K and MO integrals, from (μν|λσ) = Σ_P B_μν^P B_λσ^P (Csóka 2025 §2.4)."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from huzinumba.fitting import gradient
from huzinumba.fitting.integrals import FittedIntegrals
from huzinumba.integrals.repulsion import CoulombBuilder, Ket, MOIntegrals, PairTerm
from huzinumba.numerics.arrays import Array
from huzinumba.numerics.linalg import largest, symmetric


@dataclass(frozen=True, eq=False)
class FittedCoulomb(CoulombBuilder):
    """RI-J. See ``CoulombBuilder``."""

    b: FittedIntegrals

    def matrix(self, density: Array, scale: float | None = None) -> Array:
        """J_μν = Σ_P B_μν^P (Σ_λσ B_λσ^P D_λσ) (Csóka 2025 Eq. 15)."""
        scale = largest(density) if scale is None else scale
        fitted_density = self.b.contract_pairs(density, scale)
        return self.b.contract_auxiliary(fitted_density, scale)

    @property
    def is_direct(self) -> bool:
        return not self.b.tensor.has_metric


@dataclass(frozen=True, eq=False)
class FittedExchange:
    """RI-K. See ``ExchangeBuilder``."""

    b: FittedIntegrals

    def matrix(self, left: Array, right: Array) -> Array:
        """K_μν = Σ_iP B_μi^P B_νi^P, with one factor of the density in each B (Eq. 16)."""
        exchange = self.b.sum_over_orbitals(lambda b_left, b_right: b_left @ b_right.T, left, right)
        return symmetric(exchange)

    def times_orbitals(self, density: Array, orbitals: Array) -> Array:
        """(K C)_μi = Σ_λP B_μλ^P (Σ_σ D_λσ B_σi^P)."""
        columns = [orbitals[:, :0]]
        with self.b.tensor.wide_batches(orbitals.shape[1], 4):
            columns += [
                self.b.back_transform(t.z) for t in self.b.exchange_terms(orbitals, density)
            ]
        return np.hstack(columns)

    def times_occupied(self, occupied: Array) -> Array:
        """(K C)_μi = Σ_jP (μj|P) V⁻¹ (P|ij), in which only the pairs ij meet the metric.

        This is occ-RI-K (Manzer, Horn, Mardirossian and Head-Gordon 2015).
        """
        tensor = self.b.tensor

        def of_batch(j: slice) -> Array:
            half = tensor.half_transform(occupied[:, j])
            fitted_pairs = self.b.for_tensor(self.b.with_metric(np.tensordot(occupied.T, half, 1)))
            return half.reshape(len(half), -1) @ fitted_pairs.reshape(len(fitted_pairs), -1).T

        with tensor.wide_batches(occupied.shape[1], 2):
            return sum(map(of_batch, tensor.orbital_batches(occupied)), np.zeros_like(occupied))


class FittedMOIntegrals(MOIntegrals):
    """(ia|jb) = Σ_P B_ia^P B_jb^P."""

    def __init__(self, b: FittedIntegrals) -> None:
        super().__init__(b.tensor)
        self._b = b
        self.auxiliary_size = b.metric.size
        self.has_nafs = b.metric.is_truncated

    def prepare_for_all_orbitals(self) -> None:
        self._b.absorb_metric()  # there are fewer AO pairs to multiply than pairs μp

    @contextmanager
    def ao_factors(self, dtype: DTypeLike) -> Iterator[Array]:
        size = self.basis.size
        numbers = size * (size + 1) // 2 * self._b.metric.size * np.dtype(dtype).itemsize // 8
        with self.budget.require(numbers, "The integrals (μν|P)"):
            yield self._b.lower_triangle(dtype)

    def half_transform(self, orbitals: Array) -> Array:
        return self._b.half_transform(orbitals)

    def back_transform(self, z: Array) -> Array:
        return self._b.back_transform(z)

    @contextmanager
    def ket(self, occupied: Array, virtual: Array) -> Iterator[Ket]:
        shape = occupied.shape[1], virtual.shape[1], self._b.metric.size
        with self.budget.require(math.prod(shape), "The integrals (jb|P)"):
            b_jb = np.empty(shape)
            for j in self.orbital_batches(occupied):
                b_jb[j] = virtual.T @ self.half_transform(occupied[:, j]).swapaxes(0, 1)
            matrix = b_jb.reshape(-1, shape[2])

            def close(bra: Array, leading: int = shape[0]) -> Array:
                return (bra @ matrix[: leading * shape[1]].T).reshape(len(bra), leading, shape[1])

            def open_(weights: Array) -> Array:
                return weights.reshape(len(weights), len(matrix)) @ matrix

            yield Ket(close, open_)

    def gradient(self, pairs: Sequence[PairTerm] = ()) -> Array:
        return gradient.nuclear_gradient(self._b, (), (), pairs)

    def naf_derivative(self, pairs: Sequence[PairTerm]) -> Array | float:
        return gradient.naf_derivative(self._b, (), (), pairs) if self.has_nafs else 0.0
