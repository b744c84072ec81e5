"""One model on one molecule: what its stages work with, and what they add to."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from huzinumba.basis.library import Source
from huzinumba.chains.bases import Bases
from huzinumba.chains.clock import Clock
from huzinumba.chains.solvation import continuum
from huzinumba.chains.states import Findings, States
from huzinumba.fitting.auxiliary import AuxiliaryBasis
from huzinumba.fock.builder import FockBuilder
from huzinumba.fock.caches import Caches, Memory
from huzinumba.gradient.effective import EffectiveDensities
from huzinumba.grid import atomic
from huzinumba.grid.atomic import GridRule
from huzinumba.hamiltonian import cosx
from huzinumba.hamiltonian.core import Sites
from huzinumba.hamiltonian.functional import Functional, functional
from huzinumba.hamiltonian.system import System
from huzinumba.machine.memory import Budget
from huzinumba.methods import terms
from huzinumba.methods.method import Method
from huzinumba.methods.options import Options
from huzinumba.molecule import Molecule, electrons_by_spin
from huzinumba.numerics.precision import LOOSE, LOOSE_RESIDUALS, PRECISIONS
from huzinumba.results.restart import Restart, WholeScfRestart


class Job:
    """Building one only checks the input, and computes nothing.

    The ``names`` are those of each atom's basis. A job ``within`` another, as ONIOM's model system
    is, shares that one's memory, thresholds and timings.
    """

    def __init__(
        self,
        model: Options,
        molecule: Molecule,
        names: Sequence[Source],
        previous: Restart | None = None,
        within: "Job | None" = None,
    ) -> None:
        self.model = model
        self.molecule = molecule
        self.term_classes = terms.density_terms(model.terms)
        self.bases = Bases(model, molecule, names)
        basis = self.bases.orbital

        precision = (
            LOOSE if previous and previous.loose_thresholds else PRECISIONS[model.convergence]
        )
        self.system: System = System(
            basis,
            Sites.of(basis, molecule.point_charges),
            atomic.rule(model.grid),
            within.system.precision if within else precision,
            within.system.budget if within else Budget(model.memory),
            model.strategy,
        )
        if self.system.precision is LOOSE and self.system.is_nearly_dependent:
            self.system.precision = LOOSE_RESIDUALS
        if model.exchange == "cosx":
            self.system.exchange_rule = cosx.grid_rule(model.grid, self.system.rule)
        if model.solvent is not None and not within:
            self.system.continuum = continuum(model.solvent, molecule, self.system)

        self.counts = electrons_by_spin(molecule, int(basis.nuclear_charges.sum()))
        """How many orbitals are occupied in each spin channel."""
        if model.unrestricted and len(self.counts) == 1:
            self.counts *= 2
        if (
            previous
            and previous.whole.occupied
            and len(previous.whole.occupied) != len(self.counts)
        ):
            previous = replace(previous.only_orbitals(), whole=WholeScfRestart())  # other spin case
        self.previous = previous.moved(molecule, basis) if previous else Restart(model, molecule)
        self.previous = replace(self.previous, whole=self.previous.whole.predicted(self.system))

        findings = within.states.findings if within else Findings()
        self.states: States = States(model.stability, self.previous, findings)
        self.caches: Caches = within.caches if within else Caches()
        self.timed: Clock = Clock(basis.size, within.timed.timings if within else {})
        self.components: dict[str, float] = {}
        """The parts of the energy that the stages have found so far."""

    @cached_property
    def effective(self) -> EffectiveDensities:
        """What the backward pass has collected so far."""
        return EffectiveDensities(self.system.basis)

    def hamiltonian(self, method: Method) -> FockBuilder:
        """The mean-field part of a method, on the whole molecule."""
        return self.hamiltonian_on(
            self.system,
            functional(method.functional),
            self.bases.for_scf(method),
            memory=self.previous.whole.fock_memory,
        )

    def hamiltonian_on(
        self,
        system: System,
        functional: Functional,
        auxiliary: AuxiliaryBasis | None,
        grid: GridRule | None = None,
        memory: Memory | None = None,
    ) -> FockBuilder:
        """A functional with all the model's terms, on any system of this job."""
        return FockBuilder(
            system,
            functional,
            auxiliary,
            grid,
            self.term_classes,
            caches=self.caches,
            memory=memory or Memory(),
        )
