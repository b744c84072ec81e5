"""A mean-field level of theory: E[D], F = ∂E/∂D and V[d] = (∂F/∂D) d (Csóka 2024 Eqs. 2, 3)."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np

from huzinumba.basis.density import Density
from huzinumba.errors import InputError
from huzinumba.hamiltonian.term import Level, Response, ResponseOn, Term
from huzinumba.hamiltonian.terms import BUILT_IN_TERMS
from huzinumba.numerics.arrays import Matrices, Orbitals

_OTHER_COMPONENTS = "nuclear repulsion", "correlation", "dropped virtuals, MP2"


@dataclass(frozen=True, eq=False)
class Fock:
    """The electronic energy at one density, term by term, and its derivative F = ∂E/∂D."""

    energies: dict[str, float]
    matrices: Matrices

    @property
    def energy(self) -> float:
        """E[D], without the nuclei's own energy."""
        return sum(self.energies.values())


def _check_new_names(owner: object, names: Iterable[str], in_use: Collection[str]) -> None:
    """Refuse a term whose energy would overwrite another one of the same name."""
    for name in names:
        if name in in_use:
            raise InputError(
                f"{type(owner).__name__} calls its energy {name!r}, as another part does: give it "
                "a name of its own."
            )


def sum_of_terms(terms: Iterable[Term], density: Density, start: Fock | None = None) -> Fock:
    """The energies and potentials of these terms at one density, added to those of ``start``."""
    energies = dict(start.energies) if start else {}
    matrices = start.matrices.copy() if start else np.zeros(density.matrices.shape)
    for term in terms:
        term_energies, potential = term.at(density)
        _check_new_names(term, term_energies, [*_OTHER_COMPONENTS, *energies])
        energies |= term_energies
        matrices += potential
    return Fock(energies, matrices)


@dataclass(frozen=True, eq=False)
class Hamiltonian(Level):
    """The sum of a level's terms. It keeps nothing from one density to the next."""

    term_classes: tuple[type[Term], ...] = BUILT_IN_TERMS

    @property
    def terms(self) -> tuple[Term, ...]:
        """The terms that apply at this level: Hartree–Fock, for one, has no semilocal term."""
        return tuple(term(self) for term in self.term_classes if term.applies(self))

    def fock(self, density: Density) -> Fock:
        """E[D] and F[D]."""
        return sum_of_terms(self.terms, density)

    def response(self, density: Density) -> Response:
        """d ↦ V[d], the change of F when this density changes by d (Lee 2019 Eq. B8)."""
        responses = [term.response(density) for term in self.terms if not term.is_linear]
        return lambda change: np.asarray(sum(response(change) for response in responses))

    def response_on(self, density: Density) -> ResponseOn:
        """d, C ↦ V[d] C, which is cheaper than V[d] where d has a high rank."""
        responses = [term.response_on(density) for term in self.terms if not term.is_linear]

        def on_orbitals(change: Density, orbitals: Orbitals) -> Orbitals:
            by_term = [response(change, orbitals) for response in responses]
            return tuple(np.sum(channel, axis=0) for channel in zip(*by_term, strict=True))

        return on_orbitals
