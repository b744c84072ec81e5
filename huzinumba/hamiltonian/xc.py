"""A semilocal functional on a grid: E_xc, its potential, its kernel and its nuclear gradient.

"rho" stands for all that the functional sees of the density at a point: ρ, and ∇ρ and τ as far as
it needs them, as (channels, components, points). The grid is swept in patches of a few blocks.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from huzinumba.basis.density import Density
from huzinumba.grid.kernels import BLOCK
from huzinumba.grid.quadrature import Patch, Quadrature
from huzinumba.hamiltonian.functional import Functional
from huzinumba.hamiltonian.smoothing import PatchFunctional
from huzinumba.numerics.arrays import Array, Matrices
from huzinumba.numerics.linalg import symmetrize


class PointValues(NamedTuple):
    """On one patch: the density rho, the energy density e, and v = ∂e/∂rho."""

    rho: Array
    e: Array
    v: Array


@dataclass(eq=False)
class Evaluation:
    """The functional at one density."""

    density: Matrices
    energy: float
    potential: Matrices
    values: dict[int, PointValues]
    """By the index of each of this process's patches."""


def plus_transpose(half: Matrices) -> Matrices:
    """M + Mᵀ, in the place of M."""
    return np.multiply(symmetrize(half), 2, out=half)


class Semilocal:
    """One functional on one grid."""

    def __init__(self, functional: Functional, quadrature: Quadrature) -> None:
        self.functional = functional
        self.quadrature = quadrature
        self.on_patches = PatchFunctional(functional, quadrature)

    def at(self, density: Density) -> tuple[float, Matrices]:
        """E_xc, and F_xc = ∂E_xc/∂D."""
        evaluation = self.evaluate(density)
        return evaluation.energy, evaluation.potential

    def evaluate(self, density: Density) -> Evaluation:
        """E_xc = Σ_g w_g e(rho_g), and F_xc,μν = Σ_g w_g v_g ∂rho_g/∂D_μν."""
        components = self.functional.components
        values: dict[int, PointValues] = {}

        def integrate(patches: Iterator[Patch]) -> tuple[float, Matrices]:
            energy = 0.0
            half_potential = np.zeros(density.matrices.shape)
            for patch in patches:
                rho = patch.density(components)
                e, v = self.on_patches.derivatives(patch, rho, 1)
                energy += float(patch.weights @ e)
                patch.add_half_matrices(v, half_potential)
                values[patch.index] = PointValues(rho, e, v)
            return energy, half_potential

        energy, half = self.quadrature.integrate(density, components, integrate)
        return Evaluation(density.matrices, energy, plus_transpose(half), values)

    def second_derivatives(self, evaluation: Evaluation) -> Callable[[Patch], Array]:
        """f = ∂²e/∂rho² on any patch."""
        rho = {index: values.rho for index, values in evaluation.values.items()}
        return lambda patch: self.on_patches.derivatives(patch, rho[patch.index], 2)[2]

    def kernel(self, density: Density) -> Callable[[Density], Matrices]:
        """d ↦ Σ_g w_g (f_g · rho_g[d]) ∂rho_g/∂D, the change of F_xc (Lee 2019 Eq. B6)."""
        components = self.functional.components
        f = self.second_derivatives(self.evaluate(density))

        def integrate(patches: Iterator[Patch]) -> Matrices:
            half = np.zeros(density.matrices.shape)
            for patch in patches:
                patch.add_half_matrices(_times(f(patch), patch.density(components)), half)
            return half

        def response(change: Density) -> Matrices:
            return plus_transpose(
                self.quadrature.integrate_change(change.matrices, components, integrate)
            )

        return response

    def gradient(
        self, density: Density, multiplier: Density | None, with_energy: bool = True
    ) -> tuple[Array, Array]:
        """∇ (E_xc[D] + Tr(P F_xc[D])) at fixed weights, and the integrand at every point.

        These are two of the terms of Csóka 2024 Eq. 43, of which the first can be left out. Their
        integrand is e + v · rho[P]. It depends on the AOs through rho[D] and through rho[P].
        """
        quadrature = self.quadrature
        evaluation = self.evaluate(density)
        f = self.second_derivatives(evaluation) if multiplier else None
        energy_weight = float(with_energy)

        def integrate(patches: Iterator[Patch]) -> tuple[Array, Array]:
            gradient = np.zeros((len(quadrature.basis.atoms), 3))
            integrand = np.zeros_like(quadrature.grid.weights)
            for patch in patches:
                rho, e, v = evaluation.values[patch.index]
                rho_p = None
                value = energy_weight * e
                dvalue_drho = energy_weight * v
                if f:
                    rho_p = patch.include_in_gradient(1, v)
                    value += np.einsum("scg,scg->g", v, rho_p)
                    dvalue_drho += _times(f(patch), rho_p)
                patch.include_in_gradient(0, dvalue_drho)
                patch.add_gradient(gradient)
                self.on_patches.add_smoothing_gradient(patch, rho, rho_p, with_energy, gradient)
                integrand[patch.members] = value.reshape(-1, BLOCK)
            return gradient, integrand

        densities = [density, multiplier] if multiplier else [density]
        return quadrature.integrate_gradient(densities, self.functional.components, integrate)


def _times(f: Array, rho: Array) -> Array:
    """f · rho at each point, summed over the spins and components of rho."""
    return np.asarray(np.einsum("sctdg,tdg->scg", f, rho))
