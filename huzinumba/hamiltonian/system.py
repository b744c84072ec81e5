"""One basis at one geometry, with the integrals and grids that every Hamiltonian on it shares."""

import copy
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from huzinumba.basis.shells import Basis
from huzinumba.coulomb.engine import Engine
from huzinumba.fitting.choice import Fitting
from huzinumba.fitting.fitted import FittedRepulsion
from huzinumba.grid.atomic import GridRule
from huzinumba.grid.molecular import Grid
from huzinumba.grid.quadrature import Quadrature
from huzinumba.hamiltonian.core import Sites, core_hamiltonian
from huzinumba.hamiltonian.functional import Functional
from huzinumba.hamiltonian.seminumerical import Seminumerical
from huzinumba.hamiltonian.xc import Semilocal
from huzinumba.integrals import one_electron
from huzinumba.integrals.exact import ExactRepulsion
from huzinumba.integrals.pairs import Pairs
from huzinumba.integrals.repulsion import Repulsion
from huzinumba.machine.memory import Budget
from huzinumba.numerics.arrays import Array, Mask
from huzinumba.numerics.precision import Precision
from huzinumba.numerics.strategy import Strategy
from huzinumba.solvent.reaction import Continuum, ReactionField

_DRAFT_AO_VALUES = 1e-5


@dataclass(eq=False)
class System:
    """Everything is made when it is first asked for, and lives as long as the calculation."""

    basis: Basis
    sites: Sites
    rule: GridRule
    precision: Precision
    budget: Budget
    strategy: Strategy
    continuum: Continuum | None = None
    grids: dict[GridRule, Grid] = field(default_factory=dict)
    _repulsions: dict[tuple[object, float], Repulsion] = field(default_factory=dict, init=False)
    _fields: dict[bool, ReactionField] = field(default_factory=dict, init=False)
    _quadratures: dict[GridRule, Quadrature] = field(default_factory=dict, init=False)
    _semilocals: dict[tuple[object, GridRule], Semilocal] = field(default_factory=dict, init=False)
    _sketches: dict[float, Seminumerical] = field(default_factory=dict, init=False)

    def keeping(self, shells: Mask | None) -> "System":
        """A system of some of the shells. It shares the grids and the budget, and nothing else."""
        return replace(self, basis=self.basis.keeping(shells))

    def among(self, sites: Sites) -> "System":
        """With other charges around it. It shares all that has been made so far, except h."""
        changed = copy.copy(self)
        changed.sites = sites
        vars(changed).pop("core", None)
        return changed

    @cached_property
    def overlap(self) -> Array:
        """S."""
        return one_electron.overlap(self.basis)

    @cached_property
    def overlap_spectrum(self) -> tuple[Array, Array]:
        """The eigenvalues of S, rising, and its eigenvectors."""
        values, vectors = np.linalg.eigh(self.overlap)
        return np.maximum(values, 1e-16), vectors

    @cached_property
    def overlap_root(self) -> Array:
        """S^½, which takes coefficients to Löwdin's orthogonal AOs."""
        values, vectors = self.overlap_spectrum
        return np.asarray(vectors * np.sqrt(values) @ vectors.T)

    @cached_property
    def position(self) -> Array:
        """⟨μ|r|ν⟩, from the atoms' centroid."""
        return one_electron.position(self.basis)

    @cached_property
    def core(self) -> Array:
        """h."""
        return core_hamiltonian(self.engine, self.sites)

    @cached_property
    def engine(self) -> Engine:
        """For the potentials of nuclei, point charges and fitted densities."""
        return Engine(self.basis, self.precision.integrals, self.strategy)

    @cached_property
    def pairs(self) -> Pairs:
        """The AO products that survive screening."""
        return Pairs.of(self.basis, self.precision.integrals)

    def repulsion(self, fitting: Fitting | None, omega: float = 0.0) -> Repulsion:
        """The two-electron integrals of one range: fitted, or exact with no fitting basis."""
        if (fitting, omega) not in self._repulsions:
            self._repulsions[fitting, omega] = (
                ExactRepulsion(self.pairs, self.budget, omega)
                if fitting is None
                else FittedRepulsion(self.pairs, self.engine, fitting, self.budget, omega)
            )
        return self._repulsions[fitting, omega]

    def rule_for(self, functional: Functional) -> GridRule:
        """The grid on which a functional is as accurate as most are on ``rule``."""
        return (self.rule.finer or self.rule) if functional.is_rough else self.rule

    def semilocal(self, functional: Functional, rule: GridRule) -> Semilocal:
        """A functional's term on one grid."""
        if (functional, rule) not in self._semilocals:
            term = Semilocal(functional, self.quadrature(rule), self.budget)
            self._semilocals[functional, rule] = term
        return self._semilocals[functional, rule]

    def seminumerical(self, omega: float) -> Seminumerical:
        """The sketch of exchange, for one range."""
        if omega not in self._sketches:
            self._sketches[omega] = Seminumerical.of(self.basis, self._grid, omega)
        return self._sketches[omega]

    def reaction_field(self, *, draft: bool = False) -> ReactionField:
        """The solvent's, on this basis."""
        assert self.continuum is not None
        if draft not in self._fields:
            places, own = self.sites.positions, None if draft else self.reaction_field(draft=True)
            self._fields[draft] = ReactionField(self.continuum, self.engine, places, own)
        return self._fields[draft]

    def stored_bytes(self) -> int:
        """The size of the two-electron integrals that this process has in core now."""
        return sum(repulsion.tensor.stored_bytes for repulsion in self._repulsions.values())

    def _grid(self, rule: GridRule) -> Grid:
        if rule not in self.grids:
            numbers = np.array([atom.number for atom in self.basis.atoms])
            self.grids[rule] = Grid.of(numbers, self.basis.coordinates, rule)
        return self.grids[rule]

    def quadrature(self, rule: GridRule) -> Quadrature:
        """This basis on one grid."""
        if rule not in self._quadratures:
            threshold = _DRAFT_AO_VALUES if rule.is_draft else self.precision.ao_values
            self._quadratures[rule] = Quadrature(
                self.basis,
                self._grid(rule),
                threshold,
                self.strategy,
                single_precision=rule.is_draft
                and self.strategy.single_precision.is_taken(self.basis.size),
            )
        return self._quadratures[rule]
