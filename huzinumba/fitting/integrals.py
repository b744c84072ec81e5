"""The fitted three-centre integrals B = (μν|Q) V^−½_QP (Csóka 2025 Eq. 14), in batches.

The paper calls them J_μν^P, and calls V^−½ L. With them, (μν|λσ) = Σ_P B_μν^P B_λσ^P. This file
decides whether B is in core and when V^−½ is applied, and shares the work among the processes.
``fitting/builders.py`` has the equations.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import DTypeLike

from huzinumba.coulomb.engine import Engine
from huzinumba.coulomb.sources import Sources
from huzinumba.coulomb.three_centre import ThreeCentre
from huzinumba.fitting.auxiliary import AuxiliaryBasis
from huzinumba.fitting.metric import Metric
from huzinumba.integrals.pairs import Pairs
from huzinumba.integrals.repulsion import PairTerm
from huzinumba.integrals.tensor import PairTensor
from huzinumba.machine import parallel
from huzinumba.machine.memory import Budget
from huzinumba.numerics.arrays import Array


class FittedIntegrals:
    """B for one basis, one auxiliary basis and one operator, 1/r or erf(ωr)/r."""

    def __init__(
        self, pairs: Pairs, engine: Engine, auxiliary: AuxiliaryBasis, budget: Budget, omega: float
    ) -> None:
        self.engine = engine
        """It contracts (μν|P) with a density or with coefficients, and keeps no integral."""
        self.sources = Sources.of_basis(auxiliary.basis)
        self.metric = Metric(auxiliary.basis, omega, auxiliary.natural.get(omega))
        self.tensor = PairTensor(ThreeCentre(pairs, auxiliary.basis, omega), budget)
        self.metric_operations = len(pairs) * self.metric.size**2
        """The cost of multiplying all the integrals by V^−½."""
        self._pairs = pairs
        self._omega = omega
        self._rows = len(pairs)
        self._rows_multiplied = 0

    @property
    def tensor_with_all_columns(self) -> PairTensor:
        """The in-core integrals may hold only the NAFs, but derivatives need every function."""
        is_cut = self.tensor.columns < self.metric.auxiliary.size
        return PairTensor(self.tensor.kets, self.tensor.budget) if is_cut else self.tensor

    def absorb_metric(self) -> None:
        """Keep B itself in core, if it fits, so that no later contraction needs V^−½."""
        self.tensor.absorb_metric(self.metric.times_inverse_root)

    def with_metric(self, from_tensor: Array) -> Array:
        """What the tensor has given as […, P], times V^−½ unless the tensor holds that already."""
        if self.tensor.has_metric:
            return from_tensor
        return parallel.rows_over_ranks(self.metric.times_inverse_root, from_tensor)

    def for_tensor(self, weights: Array) -> Array:
        """The transpose of that: weights […, P] of B, as those of what the tensor holds."""
        if self.tensor.has_metric:
            return weights
        return parallel.rows_over_ranks(self.metric.to_coefficients, weights.copy())

    def contract_pairs(self, density: Array, scale: float | None = None) -> Array:
        """Σ_μν D_μν B_μν^P, screened as if D's largest element were ``scale``."""
        if self.tensor.has_metric:
            return np.asarray(
                parallel.sum_over_ranks(self.tensor.pairs.pack(density) @ self.tensor.in_core)
            )
        return self.metric.times_inverse_root(self.engine.integrals(self.sources, density, scale))

    def contract_auxiliary(self, weights: Array, scale: float) -> Array:
        """Σ_P B_μν^P w_P. The weights are overwritten."""
        if self.tensor.has_metric:
            return parallel.sum_over_ranks(self.tensor.pairs.unpack(self.tensor.in_core @ weights))
        return self.engine.matrix(self.sources, self.metric.to_coefficients(weights), scale)

    def half_transform(self, orbitals: Array) -> Array:
        """B_μi^P = Σ_ν B_μν^P C_νi, as [μ, i, P] (Csóka 2025 Eq. 16)."""
        return self.with_metric(self.tensor.half_transform(orbitals))

    def back_transform(self, z: Array) -> Array:
        """Σ_μP B_μν^P Z[μ, i, P], as [ν, i]."""
        return self.tensor.back_transform(self.for_tensor(z))

    def between(self, orbitals: Array) -> Array:
        """B_ij^P between these orbitals, as [i, j, P]."""
        if not orbitals.size:
            return np.zeros((0, 0, 1))
        return self.with_metric(self.tensor.pair_transform(orbitals, orbitals))

    def lower_triangle(self, dtype: DTypeLike) -> Array:
        """All of B on every rank, as [μ ≥ ν, P], and halved where μ is ν."""
        size = self._pairs.basis.size
        auxiliary = self.metric.auxiliary
        triangle = np.zeros((size * (size + 1) // 2, self.metric.size), dtype)
        for pairs in self._pairs.in_parts(self.tensor.budget.batch // auxiliary.size):
            with parallel.alone():
                kets = ThreeCentre(pairs, auxiliary, self._omega)
            block = self.metric.times_inverse_root(kets.block(slice(0, len(kets.offsets) - 1)))
            block[pairs.first == pairs.second] /= 2
            mu = np.maximum(pairs.first, pairs.second)
            triangle[mu * (mu + 1) // 2 + np.minimum(pairs.first, pairs.second)] = block
        return triangle

    def sum_over_orbitals(
        self, function: Callable[[Array, Array], Array], left: Array, right: Array
    ) -> Array:
        """The sum of a function of B_μi^P for the ``left`` and for the ``right`` orbitals.

        It is handed batches of (i, P) as [μ, iP], and returns a matrix in the AOs.
        """
        factors = [left] if left is right else [left, right]

        def of_batch(batch: slice) -> Array:
            orbitals = np.hstack([factor[:, batch] for factor in factors])
            halves = self.half_transform(orbitals).reshape(len(left), len(factors), -1)
            columns = parallel.rank_slice(halves.shape[2])
            return function(halves[:, 0, columns], halves[:, -1, columns])

        total = np.zeros((len(left), len(left)))
        with self.tensor.wide_batches(left.shape[1], 2 * len(factors)):
            self._absorb_metric_if_it_pays(len(factors) * left.size)
            for batch in self.tensor.orbital_batches(left):
                total += of_batch(batch)
        return parallel.sum_over_ranks(total)

    def _absorb_metric_if_it_pays(self, rows: int) -> None:
        """Where that is dear, wait until as much work has gone into half-transformed ``rows``."""
        self._rows_multiplied += rows
        is_dear = self.engine.strategy.occ_ri_k.suits(self.metric_operations)
        if not is_dear or self._rows_multiplied > self._rows:
            self.absorb_metric()

    def exchange_terms(self, orbitals: Array, other: Array) -> Iterator[PairTerm]:
        """Tr(P K[C Cᵀ]) = Σ B_μi^P P_μν B_νi^P, as one term for each batch of the orbitals C."""
        for batch in self.tensor_with_all_columns.orbital_batches(orbitals):
            half = self.half_transform(orbitals[:, batch])
            yield PairTerm(orbitals[:, batch], half, np.tensordot(other, half, 1))
