"""The exchange–correlation term: its energy, potential, kernel and gradient."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from huzinumba.basis.density import Density
from huzinumba.grid.kernels import BLOCK
from huzinumba.grid.quadrature import Patch, Quadrature
from huzinumba.hamiltonian.functional import Functional
from huzinumba.machine import ranks
from huzinumba.machine.memory import Budget
from huzinumba.numerics.arrays import Array, Matrices
from huzinumba.numerics.linalg import largest, symmetrize

_NEAR = 1e-2  # a density this close to a known one is reached from there
_SAME = 1e-13
_KNOWN = 2  # the whole molecule's density, and the active region's


class _Fields(NamedTuple):
    """On one patch: the density, the energy density e, and v = ∂e/∂rho."""

    rho: Array
    e: Array
    v: Array


@dataclass(eq=False)
class _Evaluation:
    """The term at one density. The dictionaries run over this process's patches."""

    density: Matrices
    energy: float
    potential: Matrices
    fields: dict[int, _Fields]
    kernels: dict[int, Array] | None = None
    """f = ∂²e/∂rho², for as long as the budget lends room for it."""

    def forget_kernels(self) -> None:
        self.kernels = None


def _whole(half: Matrices) -> Matrices:
    return np.multiply(symmetrize(half), 2, out=half)


class Semilocal:
    """One functional on one quadrature.

    It remembers the fields of its last densities. The kernel and the gradient then find them
    ready, and the next iteration of an SCF sweeps the grid with only the change.
    """

    def __init__(self, functional: Functional, quadrature: Quadrature, budget: Budget) -> None:
        self._functional, self.quadrature, self._budget = functional, quadrature, budget
        self._known: list[_Evaluation] = []

    def at(self, density: Density) -> tuple[float, Matrices]:
        """E_xc = ∫ e(ρ), and F_xc = ∂E_xc/∂D."""
        found = self._evaluation(density)
        rest = float(np.vdot(found.potential, density.matrices - found.density))
        return found.energy + rest, found.potential

    def _evaluation(self, density: Density) -> _Evaluation:
        for known in (own for own in self._known if len(own.density) == len(density.left)):
            distance = largest(density.matrices - known.density)
            if distance < _SAME:
                return known
            if distance < _NEAR:
                self._known.remove(known)
                break
        else:
            known = None
            del self._known[_KNOWN - 1 :]
        self._known.insert(0, self._evaluated(density, known))
        return self._known[0]

    def _evaluated(self, density: Density, near: _Evaluation | None) -> _Evaluation:
        functional, fields = self._functional, dict[int, _Fields]()

        def work(patches: Iterator[Patch]) -> tuple[float, Matrices]:
            energy, halves = 0.0, np.zeros(density.matrices.shape)
            for patch in patches:
                added = patch.density(functional.components)
                old_rho, old_e, old_v = near.fields.pop(patch.index) if near else (0.0, 0.0, 0.0)
                e, v = functional.derivatives(rho := old_rho + added, 1)
                fields[patch.index] = _Fields(rho, e, v)
                energy += float(patch.weights @ (e - old_e - (old_v * added).sum(axis=(0, 1))))
                patch.add_half_matrices(v - old_v, halves)
            return energy, halves

        if near is None:
            energy, halves = self.quadrature.of_density(density, functional.components, work)
            return _Evaluation(density.matrices, energy, _whole(halves), fields)
        # The first order comes from the matrices, which are screened less than the change is.
        change = density.matrices - near.density
        energy, halves = self.quadrature.of_change(change, functional.components, work)
        energy += near.energy + float(np.vdot(near.potential, change))
        return _Evaluation(density.matrices, energy, near.potential + _whole(halves), fields)

    def _response(self, density: Density) -> Callable[[Patch, Array], Array]:
        """f applied to a change of rho on a patch."""
        found, size = self._evaluation(density), len(density.left) * self._functional.components
        numbers = len(self.quadrature.counts) * BLOCK * size**2
        if found.kernels is None and numbers <= min(ranks.gathered(self._budget.free)):
            found.kernels = {}
            self._budget.lend(numbers, found.forget_kernels)
        rho = {index: own.rho for index, own in found.fields.items()}

        def apply(patch: Patch, change: Array) -> Array:
            kept = {} if found.kernels is None else found.kernels
            if (f := kept.get(patch.index)) is None:
                f = kept[patch.index] = self._functional.derivatives(rho[patch.index], 2)[2]
            return np.asarray(np.einsum("sctdg,tdg->scg", f, change))

        return apply

    def kernel(self, density: Density) -> Callable[[Density], Matrices]:
        """d ↦ Σ (∂²E_xc/∂D ∂D) d at one density (Lee 2019 Eq. B6)."""
        respond, components = self._response(density), self._functional.components

        def work(patches: Iterator[Patch]) -> Matrices:
            halves = np.zeros(density.matrices.shape)
            for patch in patches:
                patch.add_half_matrices(respond(patch, patch.density(components)), halves)
            return halves

        return lambda change: _whole(self.quadrature.of_change(change.matrices, components, work))

    def gradient(
        self, density: Density, multiplier: Density | None, with_energy: bool = True
    ) -> tuple[Array, Array]:
        """∇ (E_xc[D] + Tr(P F_xc[D])) at fixed weights, and the integrand that the weights meet.

        These are two of the terms of Csóka 2024 Eq. 43. The first can be left out.
        """
        quadrature, fields = self.quadrature, self._evaluation(density).fields
        respond = self._response(density) if multiplier else None

        def work(patches: Iterator[Patch]) -> tuple[Array, Array]:
            gradient = np.zeros((len(quadrature.basis.atoms), 3))
            integrand = np.zeros_like(quadrature.grid.weights)
            for patch in patches:
                _, e, v = fields[patch.index]
                value, by_rho = with_energy * e, with_energy * v
                if respond:
                    rho_p = patch.want(1, v)
                    value += np.einsum("scg,scg->g", v, rho_p)
                    by_rho += respond(patch, rho_p)
                patch.want(0, by_rho)
                patch.add_gradient(gradient)
                integrand[patch.members] = value.reshape(-1, BLOCK)
            return gradient, integrand

        densities = [density, multiplier] if multiplier else [density]
        return quadrature.for_gradient(densities, self._functional.components, work)
