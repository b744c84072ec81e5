"""One model on one molecule: its bases, its clock, and the stages that all models share."""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from huzinumba import parallel
from huzinumba.arrays import Array, Matrices
from huzinumba.basis import library
from huzinumba.basis.choice import BasisChoice, name_for
from huzinumba.basis.shells import Basis
from huzinumba.correlation import stage as correlation
from huzinumba.fitting.choice import Fitting
from huzinumba.gradient.assembly import assemble
from huzinumba.gradient.effective import EffectiveDensities
from huzinumba.grid import atomic
from huzinumba.hamiltonian import core
from huzinumba.hamiltonian.dispersion import Dispersion
from huzinumba.hamiltonian.functional import functional
from huzinumba.hamiltonian.hamiltonian import Hamiltonian
from huzinumba.hamiltonian.system import System
from huzinumba.memory import Budget
from huzinumba.models.method import Method
from huzinumba.models.options import Options
from huzinumba.models.previous import Previous
from huzinumba.models.result import Result, Stages
from huzinumba.molecule import Molecule, atomic_numbers, electrons_by_spin
from huzinumba.precision import PRECISIONS
from huzinumba.response.cpks import Demand
from huzinumba.scf import atoms, solver
from huzinumba.scf.mean_field import MeanField, spin_squared
from huzinumba.scf.space import Space

log = logging.getLogger(__name__)


class Job:
    """Building one checks the input, and does no heavy work."""

    def __init__(
        self, model: Options, molecule: Molecule, names: Sequence[str], previous: Result | None
    ) -> None:
        self.model, self.molecule = model, molecule
        self._numbers = atomic_numbers(molecule)
        basis = Basis(
            molecule.coordinates, tuple(map(library.atom_basis, names, self._numbers.tolist()))
        )
        self.system = System(
            basis,
            core.Sites.of(basis, molecule.point_charges),
            atomic.rule(model.grid),
            PRECISIONS[model.convergence],
            Budget(model.memory),
        )
        self.counts = electrons_by_spin(molecule, int(basis.nuclear_charges.sum()))
        self.previous = None if previous is None else Previous(previous, molecule, basis)
        self.components: dict[str, float] = {}
        self.effective = EffectiveDensities(basis)
        self._timings = {"low-level SCF": 0.0}
        self._fittings: dict[tuple[library.AtomBasis, ...], Fitting] = {}

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        """Count the time inside towards a stage."""
        log.info("%s", stage)
        start = time.perf_counter()
        with parallel.for_basis(self.system.basis.size):
            yield
        self._timings[stage] = self._timings.get(stage, 0.0) + time.perf_counter() - start

    def fitting(self, *methods: Method) -> Fitting | None:
        """The fitting basis that the SCF terms of these methods share."""
        exchange = any(functional(method.functional).exchange for method in methods)
        return self._fitting(self.model.fitting, "jkfit" if exchange else "jfit")

    def correlation_fitting(self, method: Method) -> Fitting | None:
        """Left on "auto", correlation has exact integrals whenever the SCF has."""
        choice = self.model.correlation_fitting
        exact = method.correlation is None or (choice == "auto" and self.model.fitting is None)
        return None if exact else self._fitting(choice, "rifit")

    def _fitting(self, choice: BasisChoice | None, role: library.Role) -> Fitting | None:
        if choice is None:
            return None
        sets = tuple(
            library.fitting_set(own, role)
            if choice == "auto"
            else library.atom_basis(name_for(choice, self.molecule, atom), own.number)
            for atom, own in enumerate(self.system.basis.atoms)
        )
        # One object for equal sets, so that their integrals are shared.
        return self._fittings.setdefault(sets, Fitting(Basis(self.molecule.coordinates, sets)))

    def hamiltonian(self, method: Method) -> Hamiltonian:
        """The method's SCF part, on the whole molecule."""
        return Hamiltonian(self.system, functional(method.functional), self.fitting(method))

    def whole_scf(self, hamiltonian: Hamiltonian, name: str) -> MeanField:
        """The first stage of every chain."""
        with self.timed("low-level SCF"):
            before = self.previous
            space = Space.of(self.system, before.stages.whole.spaces[0].dropped if before else None)
            guess = (
                before.occupied(before.stages.whole)
                if before
                else atoms.superposition(self.system.basis)
            )
            problem = solver.Problem(name, hamiltonian, (space,) * len(self.counts))
            return solver.solve(problem, self.counts, guess, self.model.max_iterations)

    def correlate(
        self,
        method: Method,
        system: System,
        fitting: Fitting | None,
        state: MeanField,
        among: Sequence[int],
    ) -> correlation.Correlated | None:
        """Add the method's correlation energy, if it has any, for orbitals ``among`` some atoms."""
        if method.correlation is None:
            return None
        with self.timed("correlation"):
            frozen = among if self.model.frozen_core else ()
            correlated = correlation.forward(
                method.correlation, system, system.repulsion(fitting), state, frozen
            )
        self.components["correlation"] = correlated.energy
        return correlated

    def correlate_backward(
        self,
        system: System,
        fitting: Fitting | None,
        state: MeanField,
        correlated: correlation.Correlated | None,
    ) -> Demand | None:
        """The backward half of ``correlate``."""
        if correlated is None:
            return None
        with self.timed("correlation densities"):
            return correlation.backward(
                system.repulsion(fitting), state, correlated, self.effective
            )

    def add_dispersion(self, method: Method, among: Sequence[int], weight: float = 1.0) -> None:
        """Add the method's dispersion among some atoms, if it has any."""
        if method.dispersion is None:
            return
        chosen = list(among)
        energy, gradient = Dispersion(method.dispersion).energy_and_gradient(
            self._numbers[chosen], self.molecule.coordinates[chosen]
        )
        self.components["dispersion"] = self.components.get("dispersion", 0.0) + weight * energy
        self.effective.contracted[chosen] += weight * gradient

    def result(self, stages: Stages, density: Matrices) -> Result:
        """Sum the energy, and assemble the gradient if the chain was walked back."""
        on_atoms: Array | None = None
        on_charges = dipole = None
        if stages.whole_multipliers is not None:
            with self.timed("gradient assembly"):
                gradient = assemble(self.effective, self.system)
                on_atoms, on_charges = np.split(gradient, [len(self.molecule)])
                dipole = core.dipole(self.system.basis, self.effective.one_particle())
        iterated = {
            "low-level SCF": stages.whole,
            "high-level SCF": stages.high,
            "high-level Z-vector": stages.high_multipliers,
            "CPKS": stages.whole_multipliers,
        }
        self._timings.setdefault("high-level SCF", 0.0)
        return Result(
            energy=float(sum(self.components.values())),
            gradient=on_atoms,
            point_charge_gradient=None if self.molecule.point_charges is None else on_charges,
            dipole=dipole,
            components=self.components,
            timings=self._timings,
            iterations={name: s.iterations for name, s in iterated.items() if s and s.iterations},
            n_active=stages.partition.counts if stages.partition else None,
            spin_squared=spin_squared(density, self.system.overlap),
            model=self.model,
            molecule=self.molecule,
            stages=stages,
        )
