"""The non-local correlation of Vydrov and Van Voorhis 2010, on a grid of its own.

    E = β N + ½ ∫∫ ρ(r) Φ(r, r′) ρ(r′),    β = (3 / b²)^¾ / 32,
    ω₀² = C |∇ρ / ρ|⁴ + 4πρ / 3,    κ = b (3π / 2) (ρ / 9π)^⅙,

with the Φ of ``grid/pair_sums.py``. It sees only the density of both spins together. β N is nine
tenths of it, and is β Tr(DS) here, with no grid. What is left needs few points.

Far out, ρ is faded smoothly into the n that enters the double sum. The points beyond can then be
left out, and the energy still has no steps.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from huzinumba.basis.density import Density
from huzinumba.grid.atomic import AtomicRule, GridRule
from huzinumba.grid.kernels import BLOCK
from huzinumba.grid.molecular import Grid
from huzinumba.grid.pair_sums import PairSums
from huzinumba.grid.quadrature import Patch, Quadrature
from huzinumba.hamiltonian.functional import VV10Parameters
from huzinumba.hamiltonian.system import System
from huzinumba.hamiltonian.xc import plus_transpose
from huzinumba.numerics.arrays import Array, Indices, Matrices

_FAR = float("inf")
_COMPONENTS = 4  # ρ and ∇ρ
_FADED_BELOW = 3e-7  # e/bohr³
_UNFADED_ABOVE = 3e-6
_SINGLE_PRECISION_NOISE = 1e-9  # Eh, generously, in the energy and the potential

_GRID = GridRule(
    AtomicRule(24, ((0.5, 14), (1.0, 38), (6.0, 86), (_FAR, 38))),
    AtomicRule(36, ((0.2, 14), (0.5, 38), (3.5, 194), (_FAR, 50))),
    10,
)
_FINE_GRID = GridRule(
    AtomicRule(35, ((0.5, 14), (1.0, 50), (7.0, 194), (_FAR, 86))),
    AtomicRule(50, ((0.2, 14), (0.5, 86), (4.0, 302), (_FAR, 110))),
    15,
)
_FINE_FROM_SHELLS = 90  # radial ones, on a heavy atom of the model's grid


def grid_rule(model_rule: GridRule) -> GridRule:
    """The grid of the double sum. It follows a model's grid that is very small, or "fine"."""
    if model_rule.heavy.radial < _GRID.heavy.radial:
        return model_rule
    return _FINE_GRID if model_rule.heavy.radial >= _FINE_FROM_SHELLS else _GRID


def beta(parameters: VV10Parameters) -> float:
    """The energy for each electron, which makes the whole vanish for a uniform density."""
    return float((3 / parameters.b**2) ** 0.75 / 32)


def both_spins(density: Density) -> Density:
    """The total density, as one channel."""
    left = (np.hstack(density.left),)
    if all(a is b for a, b in zip(density.left, density.right, strict=True)):
        return Density(left, left)
    return Density(left, (np.hstack(density.right),))


def _faded(rho: Array) -> tuple[Array, Array, Array]:
    """n = ρ s(ρ) and its first two derivatives. The step s is a polynomial of degree 7."""
    width = _UNFADED_ABOVE - _FADED_BELOW
    t = np.clip((rho - _FADED_BELOW) / width, 0.0, 1.0)
    bump = t * (1 - t)
    s = (t * t) ** 2 * (35 - t * (84 - t * (70 - 20 * t)))
    ds = 140 * bump**2 * bump / width
    d2s = 420 * bump**2 * (1 - 2 * t) / width**2
    return rho * s, s + rho * ds, 2 * ds + rho * d2s


def _local_variables(parameters: VV10Parameters, field: Array) -> tuple[Array, Array, Array]:
    """n, ω₀ and κ as (3, points), and their derivatives by ρ and σ = |∇ρ|², of order 1 and 2."""
    rho = field[0]
    sigma = (field[1:] ** 2).sum(axis=0)
    first = np.zeros((3, 2, len(rho)))
    second = np.zeros((3, 2, 2, len(rho)))
    n, first[0, 0], second[0, 0, 0] = _faded(rho)

    c = parameters.c / (rho * rho) ** 2
    omega = np.sqrt(c * sigma**2 + 4 * np.pi / 3 * rho)
    first[1] = np.array([2 * np.pi / 3 - 2 * c * sigma**2 / rho, c * sigma]) / omega
    mixed = -4 * c * sigma / rho
    of_half_square = np.array([[10 * c * (sigma / rho) ** 2, mixed], [mixed, c]])
    second[1] = (of_half_square - first[1, :, None] * first[1]) / omega

    kappa = parameters.b * 1.5 * np.pi * (rho / (9 * np.pi)) ** (1 / 6)
    first[2, 0] = kappa / (6 * rho)
    second[2, 0, 0] = -5 * kappa / (36 * rho**2)
    return np.array([n, omega, kappa]), first, second


class DoubleSum:
    """½ Σ_ij w_i n_i Φ_ij w_j n_j at one density, as a function of ρ and ∇ρ at the points.

    Its methods take and give fields of (4, all the grid's points). Potentials are per unit weight.
    """

    def __init__(
        self, parameters: VV10Parameters, grid: Grid, field: Array, system: System
    ) -> None:
        self._size = grid.weights.size
        is_kept = (field[0] > _FADED_BELOW) & (grid.weights.ravel() != 0)
        self._kept: Indices = np.flatnonzero(is_kept)
        self._weights = grid.weights.ravel()[self._kept]
        self._nabla_rho = field[1:, self._kept]
        variables, self._first, self._second = _local_variables(parameters, field[:, self._kept])
        self._n = variables[0]
        positions = grid.blocks.points.swapaxes(0, 1).reshape(3, -1)[:, self._kept]
        may_be_single = system.precision.orbitals > _SINGLE_PRECISION_NOISE
        is_single = may_be_single and system.strategy.single_precision_vv10.is_taken(len(self._n))
        dtype = np.float32 if is_single else np.float64
        self._pairs = PairSums(self._weighted(variables), positions, dtype)
        self._sums = self._pairs.sums()
        self.energy = 0.5 * float((self._weights * self._n) @ self._sums[0])
        self._dE_dvariables = self._times_n(self._sums)
        self._v_rho, self._v_sigma = np.einsum("kg,kag->ag", self._dE_dvariables, self._first)
        self.potential = self._on_grid(
            np.vstack([self._v_rho, 2 * self._v_sigma * self._nabla_rho])
        )

    def _weighted(self, variables: Array) -> Array:
        """(n, ω₀, κ) as (w n, ω₀, κ)."""
        return np.vstack([self._weights * variables[0], variables[1:]])

    def _times_n(self, sums: Array) -> Array:
        """The pair sums as derivatives of the energy by n, ω₀ and κ, per unit weight."""
        return np.vstack([sums[0], self._n * sums[1:]])

    def _on_grid(self, rows: Array) -> Array:
        field = np.zeros((len(rows), self._size))
        field[:, self._kept] = rows
        return field

    def _local_changes(self, field_change: Array) -> tuple[Array, Array]:
        """The changes of (ρ, σ), and those of (n, ω₀, κ)."""
        change = field_change[:, self._kept]
        rho_sigma = np.array([change[0], 2 * (self._nabla_rho * change[1:]).sum(axis=0)])
        return rho_sigma, np.einsum("kag,ag->kg", self._first, rho_sigma)

    def _potential_change(self, field_change: Array, sum_changes: Array) -> Array:
        rho_sigma, variable_changes = self._local_changes(field_change)
        slope_changes = self._times_n(sum_changes)
        slope_changes[1:] += variable_changes[0] * self._sums[1:]
        dv_rho, dv_sigma = np.einsum("kg,kag->ag", slope_changes, self._first) + np.einsum(
            "kg,kabg,bg->ag", self._dE_dvariables, self._second, rho_sigma
        )
        dv_nabla = dv_sigma * self._nabla_rho + self._v_sigma * field_change[1:, self._kept]
        return self._on_grid(np.vstack([dv_rho, 2 * dv_nabla]))

    def response(self, field_change: Array) -> Array:
        """The change of the potential, to first order."""
        _, variable_changes = self._local_changes(field_change)
        sum_changes = self._pairs.changes(self._weighted(variable_changes))
        return self._potential_change(field_change, sum_changes)

    def lagrangian_derivatives(
        self, multiplier_field: Array, energy_weight: float
    ) -> tuple[Array, Array, Array]:
        """Of energy_weight × E + ∫ v · rho[P]: by the field, the weights and the points' places."""
        _, variable_changes = self._local_changes(multiplier_field)
        sum_changes, dL_dpoints = self._pairs.changes_and_gradient(
            self._weighted(variable_changes), energy_weight
        )
        dL_dfield = self._potential_change(multiplier_field, sum_changes)
        dL_dfield += energy_weight * self.potential
        # ∂E/∂w_i is n_i Σ_j q_j Φ_ij, and the multiplier's term has the change of that.
        dL_dweights = np.zeros(self._size)
        dL_dweights[self._kept] = (energy_weight * self._n + variable_changes[0]) * self._sums[0]
        dL_dweights[self._kept] += self._n * sum_changes[0]
        return dL_dfield, dL_dweights, self._on_grid(dL_dpoints)


@dataclass(frozen=True, eq=False)
class Nonlocal:
    """The double sum on one grid, as a function of the density matrix. It leaves β N out."""

    parameters: VV10Parameters
    quadrature: Quadrature
    system: System

    def evaluate(self, density: Density) -> DoubleSum:
        """The double sum at this density."""
        field = self._field(both_spins(density))
        return DoubleSum(self.parameters, self.quadrature.grid, field, self.system)

    def at(self, density: Density) -> tuple[float, Matrices]:
        """The energy, and its derivative by D as one matrix for both spins."""
        double_sum = self.evaluate(density)
        work = self._to_matrix(double_sum.potential)
        half = self.quadrature.integrate(both_spins(density), _COMPONENTS, work)
        return double_sum.energy, plus_transpose(half)

    def kernel(self, density: Density) -> Callable[[Density], Matrices]:
        """d ↦ the change of that matrix."""
        double_sum = self.evaluate(density)

        def response(change: Density) -> Matrices:
            total = change.matrices.sum(axis=0, keepdims=True)
            field_change = self.quadrature.integrate_change(total, _COMPONENTS, self._to_field)
            work = self._to_matrix(double_sum.response(field_change))
            return plus_transpose(self.quadrature.integrate_change(total, _COMPONENTS, work))

        return response

    def gradient(
        self, density: Density, multiplier: Density | None, with_energy: bool
    ) -> tuple[Array, Array]:
        """∇ (E[D] + Tr(P F[D])) at fixed weights, and the derivative by each point's weight.

        The AOs move with their atoms, and so do the points, whose distances Φ depends on.
        """
        grid = self.quadrature.grid
        double_sum = self.evaluate(density)
        densities = [both_spins(density)]
        multiplier_field = np.zeros_like(double_sum.potential)
        if multiplier:
            densities.append(both_spins(multiplier))
            multiplier_field = self._field(densities[1])
        dL_dfield, dL_dweights, dL_dpoints = double_sum.lagrangian_derivatives(
            multiplier_field, float(with_energy)
        )

        def integrate(patches: Iterator[Patch]) -> Array:
            gradient = np.zeros((len(self.quadrature.basis.atoms), 3))
            for patch in patches:
                if multiplier:
                    patch.include_in_gradient(1, _on_patch(double_sum.potential, patch))
                patch.include_in_gradient(0, _on_patch(dL_dfield, patch))
                patch.add_gradient(gradient)
            return gradient

        gradient = self.quadrature.integrate_gradient(densities, _COMPONENTS, integrate)
        np.add.at(gradient, grid.blocks.owners.ravel(), dL_dpoints.T)
        return gradient, dL_dweights.reshape(grid.weights.shape)

    def _field(self, density: Density) -> Array:
        """ρ and ∇ρ of a density with one channel, as (4, all the grid's points)."""
        return self.quadrature.integrate(density, _COMPONENTS, self._to_field)

    def _to_field(self, patches: Iterator[Patch]) -> Array:
        field = np.zeros((_COMPONENTS, *self.quadrature.grid.weights.shape))
        for patch in patches:
            field[:, patch.members] = patch.density(_COMPONENTS).reshape(_COMPONENTS, -1, BLOCK)
        return field.reshape(_COMPONENTS, -1)

    def _to_matrix(self, potential: Array) -> Callable[[Iterator[Patch]], Matrices]:
        """The work that gives M, where M + Mᵀ is the potential's AO matrix."""

        def integrate(patches: Iterator[Patch]) -> Matrices:
            half = np.zeros((1, self.quadrature.basis.size, self.quadrature.basis.size))
            for patch in patches:
                patch.add_half_matrices(_on_patch(potential, patch), half)
            return half

        return integrate


def _on_patch(field: Array, patch: Patch) -> Array:
    """A field of the whole grid on one patch, as (1 channel, components, points)."""
    return field.reshape(_COMPONENTS, -1, BLOCK)[:, patch.members].reshape(1, _COMPONENTS, -1)
