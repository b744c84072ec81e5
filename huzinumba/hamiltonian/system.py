"""One basis at one geometry, with the integrals and grids that every Hamiltonian on it shares."""

import copy
import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from huzinumba.basis.shells import Basis
from huzinumba.coulomb.engine import Engine
from huzinumba.coulomb.pointwise import PointPotentials
from huzinumba.fitting.auxiliary import AuxiliaryBasis
from huzinumba.fitting.repulsion import FittedRepulsion
from huzinumba.grid.atomic import GridRule
from huzinumba.grid.molecular import Grid
from huzinumba.grid.quadrature import Quadrature
from huzinumba.hamiltonian.core import Sites, core_hamiltonian
from huzinumba.hamiltonian.cosx import Cosx
from huzinumba.hamiltonian.functional import Functional
from huzinumba.hamiltonian.overlap_fit import OverlapFit
from huzinumba.integrals import one_electron
from huzinumba.integrals.exact import ExactRepulsion
from huzinumba.integrals.pairs import Pairs
from huzinumba.integrals.repulsion import Repulsion
from huzinumba.machine.memory import Budget
from huzinumba.numerics.arrays import Array, Mask
from huzinumba.numerics.precision import NEAR_LINEAR_DEPENDENCE, Precision
from huzinumba.numerics.strategy import Strategy
from huzinumba.solvent.reaction import Continuum, ReactionField

_USUAL_COSX_POINTS = 4000  # for each atom


@dataclass(eq=False)
class System:
    """Everything that depends on the geometry and the basis, but on no density.

    Each part is computed when it is first asked for, and lives as long as the calculation.
    """

    basis: Basis
    sites: Sites
    """The nuclei and the point charges."""
    rule: GridRule
    """The integration grid that the model asks for."""
    precision: Precision
    budget: Budget
    strategy: Strategy
    continuum: Continuum | None = None
    exchange_rule: GridRule | None = None
    """The grid of seminumerical exchange. With none, exchange is analytic."""
    grids: dict[GridRule, Grid] = field(default_factory=dict)
    _repulsions: dict[tuple[object, float], Repulsion] = field(default_factory=dict, init=False)
    _reaction_fields: list[ReactionField] = field(default_factory=list, init=False)
    _quadratures: dict[GridRule, Quadrature] = field(default_factory=dict, init=False)

    def keeping(self, shells: Mask | None) -> "System":
        """A system of some of the shells. It shares the grids and the budget, and nothing else."""
        return replace(self, basis=self.basis.keeping(shells))

    def among(self, sites: Sites) -> "System":
        """The same with other charges on its sites. It shares all the integrals but h."""
        changed = copy.copy(self)
        changed.sites = sites
        vars(changed).pop("core", None)
        return changed

    def forget_large_matrices(self) -> None:
        """Let go of h and of the functions of S. They are made again if they are asked for."""
        for name in ("core", "overlap_spectrum", "overlap_root"):
            vars(self).pop(name, None)

    @cached_property
    def overlap(self) -> Array:
        """The overlap matrix S."""
        return one_electron.overlap(self.basis)

    @cached_property
    def overlap_spectrum(self) -> tuple[Array, Array]:
        """The eigenvalues of S, rising, and its eigenvectors."""
        values, vectors = np.linalg.eigh(self.overlap)
        return np.maximum(values, 1e-16), vectors

    @cached_property
    def is_nearly_dependent(self) -> bool:
        """Whether the basis is near linear dependence, as one with diffuse functions often is."""
        return bool((self.overlap_spectrum[0] < NEAR_LINEAR_DEPENDENCE).any())

    @property
    def strategy_for_densities(self) -> Strategy:
        """The strategy, but with no single precision near linear dependence.

        There a density is far smaller than its elements, whose round-off would swamp it.
        """
        if self.strategy.single_precision.suits(self.basis.size) and self.is_nearly_dependent:
            return self.strategy.with_thresholds(math.inf, "single_precision")
        return self.strategy

    @cached_property
    def overlap_root(self) -> Array:
        """S^½, which takes coefficients to Löwdin's orthogonal AOs."""
        values, vectors = self.overlap_spectrum
        return np.asarray(vectors * np.sqrt(values) @ vectors.T)

    @cached_property
    def position(self) -> Array:
        """⟨μ| r − c |ν⟩ as (3, AOs, AOs), about the atoms' centroid c, which moves with them."""
        return one_electron.position(self.basis)

    def position_about(self, origin: ArrayLike) -> Array:
        """⟨μ| r − origin |ν⟩ as (3, AOs, AOs), about a point that stays fixed, in bohr."""
        shift = self.basis.coordinates.mean(axis=0) - np.asarray(origin, dtype=float)
        return self.position + shift[:, None, None] * self.overlap

    @cached_property
    def core(self) -> Array:
        """The core Hamiltonian h."""
        return core_hamiltonian(self.engine, self.sites)

    @cached_property
    def engine(self) -> Engine:
        """What computes the potentials of nuclei, point charges and fitted densities."""
        return Engine(self.basis, self.precision.integrals, self.strategy_for_densities)

    @cached_property
    def pairs(self) -> Pairs:
        """The AO products that survive screening."""
        return Pairs.of(self.basis, self.precision.integrals)

    def repulsion(self, auxiliary: AuxiliaryBasis | None, omega: float = 0.0) -> Repulsion:
        """The two-electron integrals of one range: fitted, or exact with no auxiliary basis."""
        key = auxiliary, omega
        if key not in self._repulsions:
            if auxiliary is None:
                self._repulsions[key] = ExactRepulsion(self.pairs, self.budget, omega)
            else:
                self._repulsions[key] = self.new_fitted_repulsion(auxiliary, omega)
        return self._repulsions[key]

    def new_fitted_repulsion(self, auxiliary: AuxiliaryBasis, omega: float) -> FittedRepulsion:
        """Fitted integrals that are not shared, and so give their memory back after use."""
        return FittedRepulsion(self.pairs, self.engine, auxiliary, self.budget, omega)

    def cosx(self, omega: float) -> Cosx:
        """Seminumerical exchange of one range."""
        return replace(self._cosx, omega=omega)

    @cached_property
    def _cosx(self) -> Cosx:
        assert self.exchange_rule is not None
        threshold = self.precision.seminumerical_exchange
        is_mixed = self.strategy.density_screening.is_taken()
        potentials = PointPotentials(self.basis, 10 * threshold, single_precision=is_mixed)
        fit = OverlapFit(self.quadrature(self.exchange_rule), self.overlap)
        # Each point may lose that much, so a grid of more points must lose less at each.
        points_per_atom = fit.quadrature.grid.weights.size / len(self.basis.atoms)
        return Cosx(fit, potentials, 0.0, threshold * min(_USUAL_COSX_POINTS / points_per_atom, 1))

    def in_core_bytes(self) -> int:
        """The size of the two-electron integrals that this process has in core now."""
        return sum(repulsion.tensor.in_core_bytes for repulsion in self._repulsions.values())

    def reaction_field(self) -> ReactionField:
        """The solvent's reaction field in this basis."""
        assert self.continuum is not None
        if not self._reaction_fields:
            positions = self.sites.positions
            self._reaction_fields.append(ReactionField(self.continuum, self.engine, positions))
        return self._reaction_fields[0]

    def rule_for(self, functional: Functional) -> GridRule:
        """The grid on which this functional is as accurate as most are on ``rule``."""
        if functional.is_grid_sensitive and self.rule.finer:
            return self.rule.finer
        return self.rule

    def grid(self, rule: GridRule) -> Grid:
        """The molecule's points and weights under a rule."""
        if rule not in self.grids:
            numbers = np.array([atom.number for atom in self.basis.atoms])
            self.grids[rule] = Grid.of(numbers, self.basis.coordinates, rule)
        return self.grids[rule]

    def quadrature(self, rule: GridRule) -> Quadrature:
        """This basis on that grid."""
        if rule not in self._quadratures:
            threshold = self.precision.ao_values
            quadrature = Quadrature(self.basis, self.grid(rule), threshold, self.strategy)
            self._quadratures[rule] = quadrature
        return self._quadratures[rule]
