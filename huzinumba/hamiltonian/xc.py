"""The exchange–correlation term: its energy, potential, kernel and gradient."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from huzinumba.arrays import Array, Matrices
from huzinumba.density import Density
from huzinumba.grid.quadrature import Patch, Quadrature, factored
from huzinumba.hamiltonian.functional import Functional


def _order(functional: Functional) -> int:
    """The order of the AO derivatives that the density's components need."""
    return int(functional.components > 1)


def _whole(half: Matrices) -> Matrices:
    return np.asarray(half + half.swapaxes(1, 2))


def _apply(kernel: Array, change: Array) -> Array:
    return np.asarray(np.einsum("sctdg,tdg->scg", kernel, change))


def energy_and_potential(
    functional: Functional, quadrature: Quadrature, density: Density
) -> tuple[float, Matrices]:
    """E_xc = ∫ e(ρ), and F_xc = ∂E_xc/∂D."""
    channels = factored(density)

    def work(patches: Iterator[Patch]) -> tuple[float, Matrices]:
        energy, halves = 0.0, np.zeros(density.matrices.shape)
        for patch in patches:
            e, v = functional.derivatives(patch.density(channels, functional.components), 1)
            energy += float(patch.weights @ e)
            patch.add_half_matrices(v, halves)
        return energy, halves

    energy, halves = quadrature.summed(work, _order(functional))
    return energy, _whole(halves)


class Kernel:
    """d ↦ Σ (∂²E_xc/∂D ∂D) d at one density (Lee 2019 Eq. B6).

    The second derivatives are kept between calls if they take at most ``room`` numbers.
    """

    def __init__(
        self, functional: Functional, quadrature: Quadrature, density: Density, room: int
    ) -> None:
        self._functional, self._quadrature = functional, quadrature
        self._density = factored(density)
        self._keep = quadrature.size * (len(self._density) * functional.components) ** 2 <= room
        self._kept: dict[int, Array] = {}

    def __call__(self, change: Density) -> Matrices:
        functional, channels = self._functional, factored(change)

        def work(patches: Iterator[Patch]) -> Matrices:
            halves = np.zeros(change.matrices.shape)
            for patch in patches:
                if (f := self._kept.get(patch.index)) is None:
                    f = functional.derivatives(
                        patch.density(self._density, functional.components), 2
                    )[2]
                    if self._keep:
                        self._kept[patch.index] = f
                potential = _apply(f, patch.density(channels, functional.components))
                patch.add_half_matrices(potential, halves)
            return halves

        return _whole(self._quadrature.summed(work, _order(functional)))


@dataclass(frozen=True, eq=False)
class Term:
    """weight × (E_xc[D] + Tr(P F_xc[D])): two of the terms of Csóka 2024 Eq. 43."""

    functional: Functional
    weight: float
    density: Density
    multiplier: Density | None
    with_energy: bool = True


def gradient_at_fixed_weights(quadrature: Quadrature, terms: Sequence[Term]) -> tuple[Array, Array]:
    """The terms' gradient as functions and points move, and the integrand that the weights meet."""
    densities = [
        (factored(t.density), factored(t.multiplier) if t.multiplier else []) for t in terms
    ]

    def work(patches: Iterator[Patch]) -> tuple[Array, Array]:
        gradient = np.zeros((len(quadrature.basis.atoms), 3))
        integrand = np.zeros_like(quadrature.grid.weights)
        for patch in patches:
            for term, (d, p) in zip(terms, densities, strict=True):
                components = term.functional.components
                derivatives = term.functional.derivatives(
                    patch.density(d, components), 2 if p else 1
                )
                e, v, *f = (term.weight * derivative for derivative in derivatives)
                value, potential = term.with_energy * e, term.with_energy * v
                if p:
                    rho_p = patch.density(p, components)
                    patch.add_gradient(p, v, gradient)
                    value += np.einsum("scg,scg->g", v, rho_p)
                    potential += _apply(f[0], rho_p)
                patch.add_gradient(d, potential, gradient)
                integrand[patch.blocks] += value.reshape(len(patch.blocks), -1)
        return gradient, integrand

    order = 1 + max(_order(term.functional) for term in terms)
    return quadrature.summed(work, order)
