"""The Fock builder: a Hamiltonian that uses its caches, and knows cheaper versions of itself.

Its ``fock`` and ``response`` give what the plain Hamiltonian's give, to the screening threshold.
Its approximations only guide iterations: ``scf.py``, ``response.py`` and ``search.py`` say when.
"""

from dataclasses import dataclass, field, fields

from huzinumba.basis.density import Density
from huzinumba.fock import seminumerical
from huzinumba.fock.caches import Caches, Memory
from huzinumba.fock.coulomb import ROUGH_THRESHOLD, LooseCoulomb
from huzinumba.hamiltonian.cosx import Cosx
from huzinumba.hamiltonian.hamiltonian import Hamiltonian
from huzinumba.hamiltonian.term import Response, Term
from huzinumba.hamiltonian.terms.exchange_correlation import ExchangeCorrelation
from huzinumba.hamiltonian.terms.nonlocal_correlation import NonlocalCorrelation
from huzinumba.hamiltonian.terms.seminumerical_exchange import SeminumericalExchange
from huzinumba.hamiltonian.terms.solvent import Solvent
from huzinumba.hamiltonian.vv10 import Nonlocal
from huzinumba.hamiltonian.xc import Semilocal
from huzinumba.integrals.repulsion import CoulombBuilder, ExchangeBuilder
from huzinumba.numerics.arrays import Matrices
from huzinumba.solvent.reaction import ReactionField

RESPONSE_COST = 4.0
"""Of exchange in a response, over an SCF's: it has twice the rank, and all meets the metric."""


def is_on_a_grid(term: Term) -> bool:
    """Whether the term has a coarse version. The solvent's surface counts as its grid."""
    return type(term) in (ExchangeCorrelation, NonlocalCorrelation, SeminumericalExchange, Solvent)


@dataclass(frozen=True, eq=False, kw_only=True)
class FockBuilder(Hamiltonian):
    """One level's Hamiltonian in one calculation."""

    caches: Caches = field(default_factory=Caches)
    memory: Memory = field(default_factory=Memory)
    has_cosx: bool = False
    """Whether COSX stands in for analytic exchange, as it may in a ``cheaper`` one."""

    def coulomb(self) -> CoulombBuilder:
        return self.caches.coulomb(self)

    def cosx(self, omega: float) -> Cosx:
        return self.caches.cosx(self.system, omega)

    def semilocal(self) -> Semilocal:
        return self.caches.semilocal(self, self.system.quadrature(self.rule))

    def nonlocal_correlation(self) -> Nonlocal:
        return self.caches.nonlocal_correlation(self, super().nonlocal_correlation().quadrature)

    def reaction_field(self) -> ReactionField:
        return self.caches.reaction_field(self.system)

    @property
    def has_coarse_grid(self) -> bool:
        """Whether any term is to be approximated on a coarse grid."""
        return any(map(is_on_a_grid, self.terms)) and self.system.strategy.coarse_grid.is_taken()

    def cheaper(self, *, with_cosx: bool) -> "FockBuilder":
        """The same on the coarse grid, and perhaps with COSX. It is itself if neither applies."""
        has_cosx = with_cosx and seminumerical.is_worthwhile(self, RESPONSE_COST)
        if not (has_cosx or self.has_coarse_grid):
            return self
        return self._as(_CheapBuilder, has_cosx=has_cosx)

    def _as(self, kind: type["FockBuilder"], *, has_cosx: bool) -> "FockBuilder":
        shared = {field.name: getattr(self, field.name) for field in fields(FockBuilder)}
        shared["has_cosx"] = has_cosx
        return kind(**shared)

    def fock_for_guess(self, density: Density) -> Matrices:
        """A rough Fock matrix, for the first orbitals of an SCF."""
        return self.cheaper(with_cosx=True).fock(density).matrices

    def approximate_response(self, density: Density) -> Response:
        """A cheaper ``response`` that is good to about three digits."""
        return self.cheaper(with_cosx=False).response(density)

    def response_for_steps(self, density: Density) -> Response:
        """The same, and in a large molecule with seminumerical exchange."""
        return self.cheaper(with_cosx=True).response(density)

    def rough_response(self, density: Density) -> Response | None:
        """One that is good to two digits. None if the molecule is too small for that to pay."""
        if self.functional.is_grid_sensitive:
            return None
        if not self.system.strategy.rough_search.is_taken(self.system.basis.size):
            return None
        return self._as(_RoughBuilder, has_cosx=seminumerical.is_possible(self)).response(density)


@dataclass(frozen=True, eq=False, kw_only=True)
class _CheapBuilder(FockBuilder):
    def coulomb(self) -> CoulombBuilder:
        if self.has_cosx or self.functional.components:
            return LooseCoulomb(super().coulomb(), self.system.precision.integrals)
        return super().coulomb()

    def exchange(self, omega: float) -> ExchangeBuilder:
        if self.has_cosx:
            return self.caches.coarse_cosx(self.system, omega)
        return super().exchange(omega)

    def cosx(self, omega: float) -> Cosx:
        if self.has_cosx or self.has_coarse_grid:
            return self.caches.coarse_cosx(self.system, omega)
        return super().cosx(omega)

    def semilocal(self) -> Semilocal:
        if self.has_coarse_grid:
            return self.caches.semilocal(self, self.caches.coarse_quadrature(self.system))
        return super().semilocal()

    def nonlocal_correlation(self) -> Nonlocal:
        if self.has_coarse_grid:
            quadrature = self.caches.coarse_nonlocal_quadrature(self.system)
            return self.caches.nonlocal_correlation(self, quadrature)
        return super().nonlocal_correlation()

    def reaction_field(self) -> ReactionField:
        if self.has_coarse_grid:
            return self.caches.coarse_reaction_field(self.system)
        return super().reaction_field()


@dataclass(frozen=True, eq=False, kw_only=True)
class _RoughBuilder(_CheapBuilder):
    def coulomb(self) -> CoulombBuilder:
        accurate = self.caches.coulomb(self)
        return LooseCoulomb(accurate, self.system.precision.integrals, ROUGH_THRESHOLD)

    def exchange(self, omega: float) -> ExchangeBuilder:
        return self.cosx(omega) if self.has_cosx else super().exchange(omega)

    def cosx(self, omega: float) -> Cosx:
        return self.caches.coarse_cosx(self.system, omega).roughened()

    def semilocal(self) -> Semilocal:
        return self.caches.semilocal(self, self.caches.rough_quadrature(self.system))
