"""One model on one molecule: what its stages work with, and what they add to."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from huzinumba.basis.library import Source
from huzinumba.chains.bases import Bases
from huzinumba.chains.clock import Clock
from huzinumba.chains.solvation import continuum
from huzinumba.chains.states import States
from huzinumba.gradient.effective import EffectiveDensities
from huzinumba.grid import atomic
from huzinumba.hamiltonian.core import Sites
from huzinumba.hamiltonian.functional import functional
from huzinumba.hamiltonian.hamiltonian import Hamiltonian
from huzinumba.hamiltonian.system import System
from huzinumba.machine.memory import Budget
from huzinumba.methods.method import Method
from huzinumba.methods.options import Options
from huzinumba.molecule import Molecule, electrons_by_spin
from huzinumba.numerics.precision import ON_THE_WAY, PRECISIONS
from huzinumba.results.restart import Restart


class Job:
    """Building one only checks the input. One ``within`` another shares its memory and timings."""

    def __init__(
        self,
        model: Options,
        molecule: Molecule,
        names: Sequence[Source],
        previous: Restart | None = None,
        within: "Job | None" = None,
    ) -> None:
        self.model, self.molecule, self.bases = model, molecule, Bases(model, molecule, names)
        basis, precision = self.bases.orbital, PRECISIONS[model.convergence]
        if within:
            precision = within.system.precision
        elif previous and previous.on_the_way:
            precision = ON_THE_WAY
        budget: Budget = within.system.budget if within else Budget(model.memory)
        sites = Sites.of(basis, molecule.point_charges)
        self.system: System = System(
            basis, sites, atomic.rule(model.grid), precision, budget, model.strategy
        )
        if model.solvent is not None and not within:
            self.system.continuum = continuum(model.solvent, molecule, budget, precision)
        self.counts = electrons_by_spin(molecule, int(basis.nuclear_charges.sum()))
        if model.unrestricted and len(self.counts) == 1:
            self.counts *= 2
        if previous and previous.occupied and len(previous.occupied) != len(self.counts):
            previous = replace(previous.guess(), occupied=None)  # the other spin case is no guess
        self.previous = previous.moved(molecule, basis) if previous else Restart(model, molecule)
        shared = (within.states.doubts, within.states.lower) if within else ([], [])
        self.states: States = States(model.stability, self.previous, *shared)
        self.timed: Clock = Clock(basis.size, within.timed.timings if within else {})
        self.components: dict[str, float] = {}

    @cached_property
    def effective(self) -> EffectiveDensities:
        """What the backward walk has collected."""
        return EffectiveDensities(self.system.basis)

    def hamiltonian(self, method: Method) -> Hamiltonian:
        """The method's SCF part, on the whole molecule."""
        return Hamiltonian(self.system, functional(method.functional), self.bases.for_scf(method))
