"""A mean-field level of theory: E[D], F = ∂E/∂D and V[d] = (∂F/∂D) d (Csóka 2024 Eqs. 2, 3)."""

from dataclasses import dataclass, replace

import numpy as np

from huzinumba.basis.density import Density
from huzinumba.coulomb.pointwise import HIGHEST_ELL
from huzinumba.errors import InputError
from huzinumba.hamiltonian.term import Level, Response, ResponseOn, Term
from huzinumba.hamiltonian.terms import PLAIN_TERMS, TERMS
from huzinumba.numerics.arrays import Matrices

_RESPONSE_EFFORT = 4.0  # it has twice the rank, and all of it meets the metric
_OTHER_COMPONENTS = "nuclear repulsion", "correlation", "dropped virtuals, MP2"


@dataclass(frozen=True, eq=False)
class Fock:
    """The electronic energy at one density, term by term, and its derivative."""

    energies: dict[str, float]
    matrices: Matrices
    xc: Matrices
    """The part of ``matrices`` that comes from the grid."""
    draft_error: Matrices | None = None
    """That part less its draft, if both were made."""

    @property
    def energy(self) -> float:
        """E[D], without the nuclei's own energy."""
        return sum(self.energies.values())


class Hamiltonian(Level):
    """The sum of a level's terms."""

    @property
    def terms(self) -> list[Term]:
        """Those that it has."""
        return [kind(self) for kind in TERMS if kind.applies(self)]

    @property
    def uses_grid(self) -> bool:
        """Whether it differs from its ``draft``."""
        return any(term.uses_grid for term in self.terms)

    @property
    def draft(self) -> "Hamiltonian":
        """The same on a small grid, on which iterations find their way. No result rests on it."""
        return replace(self, grid=self.rule.draft or self.rule)

    def favours_sketch(self, effort: float = 1.0) -> bool:
        """Whether a sketch of exchange is much cheaper than ``effort`` builds in an SCF."""
        if not self.functional.exchange or self.system.basis.shells.ell.max() > HIGHEST_ELL:
            return False
        return self.system.repulsion(self.fitting).favours_sketch(effort)

    @property
    def sketch(self) -> "Hamiltonian":
        """The draft, with any dear exchange on a grid too. It is not smooth in the density."""
        return replace(self.draft, is_sketch=self.favours_sketch(_RESPONSE_EFFORT))

    def fock(self, density: Density, draft: Fock | None = None) -> Fock:
        """E[D] and F[D]. Of a ``draft`` at this density, all but the grid's part is taken over."""
        energies, xc = dict(draft.energies if draft else {}), np.zeros(density.matrices.shape)
        rest = draft.matrices - draft.xc if draft else xc.copy()
        taken = set(_OTHER_COMPONENTS)
        for term in self.terms:
            if term.uses_grid or not draft:
                named, potential = term.at(density)
                if twice := taken.intersection(named):
                    raise InputError(
                        f"{type(term).__name__} calls its energy {min(twice)!r}, as another part "
                        "does: give it a name of its own."
                    )
                taken.update(named)
                energies |= named
                (xc if term.uses_grid else rest)[...] += potential
        return Fock(energies, np.add(rest, xc, out=rest), xc)

    def response(self, density: Density) -> Response:
        """V at this density (Lee 2019 Eq. B8)."""
        each = [term.response(density) for term in self.terms if not term.is_linear]
        return lambda change: np.asarray(sum(own(change) for own in each))

    def response_on(self, density: Density) -> ResponseOn:
        """The same on some orbitals, which is cheaper where the change has a high rank."""
        each = [term.response_on(density) for term in self.terms if not term.is_linear]
        return lambda d, c: tuple(map(np.add.reduce, zip(*(f(d, c) for f in each), strict=True)))


class PlainHamiltonian(Hamiltonian):
    """With no term but Kohn and Sham's, for what is cached from one calculation to the next."""

    @property
    def terms(self) -> list[Term]:
        return [kind(self) for kind in PLAIN_TERMS if kind.applies(self)]
