"""The semilocal term from the change of the density, with its values on the grid kept."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from huzinumba.basis.density import Density
from huzinumba.grid.kernels import BLOCK
from huzinumba.grid.quadrature import Patch, Quadrature
from huzinumba.hamiltonian.functional import Functional
from huzinumba.hamiltonian.xc import (
    Evaluation,
    PointValues,
    Semilocal,
    plus_transpose,
)
from huzinumba.machine import ranks
from huzinumba.machine.memory import MATRICES_PER_SPIN, Budget
from huzinumba.numerics.arrays import Array, Matrices
from huzinumba.numerics.linalg import largest

_NEAR = 1e-2  # a density this close to a known one is reached from there
_SAME = 1e-13


@dataclass(eq=False)
class _KeptEvaluation(Evaluation):
    second_derivatives: dict[int, Array] | None = None
    """By patch, for as long as the budget lends room for them."""

    def forget_second_derivatives(self) -> None:
        self.second_derivatives = None


class IncrementalSemilocal(Semilocal):
    """It keeps rho, e and v at its last densities.

    The kernel and the gradient then find them ready, and the next iteration of an SCF sweeps the
    grid with only the change of the density, which can be screened much more loosely.
    """

    def __init__(
        self, functional: Functional, quadrature: Quadrature, budget: Budget, densities_kept: int
    ) -> None:
        super().__init__(functional, quadrature)
        self._budget = budget
        self._densities_kept = densities_kept
        self._kept: list[_KeptEvaluation] = []

    def at(self, density: Density) -> tuple[float, Matrices]:
        evaluation = self.evaluate(density)
        first_order = float(np.vdot(evaluation.potential, density.matrices - evaluation.density))
        return evaluation.energy + first_order, evaluation.potential

    def evaluate(self, density: Density) -> Evaluation:
        for kept in self._kept:
            if len(kept.density) != len(density.left):
                continue
            distance = largest(density.matrices - kept.density)
            if distance < _SAME:
                return kept
            if distance < _NEAR:
                self._kept.remove(kept)
                evaluation = self._updated(kept, density)
                break
        else:
            kept = None  # type: ignore[assignment]  # the oldest must go before a new one comes
            del self._kept[self._densities_kept - 1 :]
            evaluation = super().evaluate(density)
        self._kept.insert(0, _KeptEvaluation(**vars(evaluation)))
        return self._kept[0]

    def _updated(self, old: Evaluation, density: Density) -> Evaluation:
        """The evaluation at a density near an ``old`` one, whose values are used up."""
        components = self.functional.components
        values: dict[int, PointValues] = {}

        def integrate(patches: Iterator[Patch]) -> tuple[float, Matrices]:
            higher_orders = 0.0
            half_change = np.zeros(density.matrices.shape)
            for patch in patches:
                before = old.values.pop(patch.index)
                rho_change = patch.density(components)
                rho = before.rho + rho_change
                e, v = self.on_patches.derivatives(patch, rho, 1)
                first_order = (before.v * rho_change).sum(axis=(0, 1))
                higher_orders += float(patch.weights @ (e - before.e - first_order))
                patch.add_half_matrices(v - before.v, half_change)
                values[patch.index] = PointValues(rho, e, v)
            return higher_orders, half_change

        change = density.matrices - old.density
        higher_orders, half = self.quadrature.integrate_change(change, components, integrate)
        # The first order comes from the matrices, which are screened less than the change is.
        energy = higher_orders + (old.energy + float(np.vdot(old.potential, change)))
        potential = old.potential + plus_transpose(half)
        return Evaluation(density.matrices, energy, potential, values)

    def second_derivatives(self, evaluation: Evaluation) -> Callable[[Patch], Array]:
        assert isinstance(evaluation, _KeptEvaluation)
        variables = len(evaluation.density) * self.functional.components
        numbers = len(self.quadrature.counts) * BLOCK * variables**2
        is_new = evaluation.second_derivatives is None
        for_matrices = MATRICES_PER_SPIN * evaluation.density.size
        if is_new and numbers + for_matrices <= min(ranks.gathered(self._budget.free)):
            evaluation.second_derivatives = {}
            self._budget.lend(numbers, evaluation.forget_second_derivatives)
        compute = super().second_derivatives(evaluation)

        def on_patch(patch: Patch) -> Array:
            kept = evaluation.second_derivatives
            if kept is None:
                return compute(patch)
            if patch.index not in kept:
                kept[patch.index] = compute(patch)
            return kept[patch.index]

        return on_patch
