"""A model with its names resolved: all that drivers and reports know of it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

from huzinumba.chains.size import Size
from huzinumba.correlation.hamiltonian import OrbitalHamiltonian
from huzinumba.correlation.local.method import RestrictedCorrelation
from huzinumba.correlation.solvers import Deferred
from huzinumba.correlation.stage import Correlation
from huzinumba.errors import InputError
from huzinumba.formats import values
from huzinumba.machine import parallel
from huzinumba.methods.method import Method, check_hartree_fock
from huzinumba.methods.options import Options
from huzinumba.molecule import Molecule
from huzinumba.numerics.strategy import Strategy, logging_shortcuts
from huzinumba.results import records
from huzinumba.results.restart import LowerState, Restart
from huzinumba.results.result import Result

Molecules = Sequence[Molecule]
Restarts = Sequence[Restart | None]


@dataclass(frozen=True)
class Chain(ABC):
    """The stages that a quantum ``model`` runs. ``high`` is its best method."""

    model: Options
    high: Method

    @property
    def strategy(self) -> Strategy:
        """The shortcuts that its calculations may take."""
        return self.model.strategy

    def run(self, molecule: Molecule, previous: Restart | None, *, backward: bool) -> Result:
        """The energy, and with ``backward`` the gradient too. All MPI ranks call it together."""
        if backward:
            self.check_gradient()
        chain = replace(self, model=self.model.with_registered_terms())

        def description() -> bytes:
            job = {"model": values.encode(chain.model), "backward": backward, "guess": not previous}
            return records.dumps(job | records.molecule_record(molecule)).encode()

        with parallel.job(description), logging_shortcuts():
            return chain.compute(molecule, previous, backward)

    def check_gradient(self) -> None:
        """Refuse, before any work, a method that has energies only."""
        if isinstance(self.high.correlation, RestrictedCorrelation):
            self.high.correlation.refuse_gradient()

    @abstractmethod
    def compute(self, molecule: Molecule, previous: Restart | None, with_gradient: bool) -> Result:
        """Run the stages. Callers use ``run``, which sets the threads and the log up first."""

    @abstractmethod
    def size(self, molecule: Molecule) -> Size:
        """How large the job is, found with no SCF."""

    def correlated_by(self, correlation: Correlation) -> "Chain":
        """The same, with another correlation method on the high level's SCF."""
        return replace(self, high=replace(self.high, correlation=correlation))

    def hamiltonian(self, molecule: Molecule, previous: Restart | None) -> OrbitalHamiltonian:
        """What the correlation stage is given. Its constant has all the rest of the energy."""
        check_hartree_fock(self.high, "A Hamiltonian for another solver")
        stage = Deferred(keeps_integrals=True)
        uncorrelated = self.correlated_by(stage).run(molecule, previous, backward=False).energy
        hamiltonian = stage.hamiltonian
        if hamiltonian is None:
            raise InputError(
                "Fewer than two electrons are correlated, so there is nothing to solve: take the "
                "Hartree–Fock energy, make more atoms active, or set frozen_core=False."
            )
        return replace(hamiltonian, constant=uncorrelated - hamiltonian.determinant_energy)

    def even_handed(self, molecules: Molecules, lows: Restarts, connected: bool) -> Restarts:
        """Even-handed selection: restarts with one set of discrete choices for all the structures.

        ``lows`` hold their low-level orbitals. ``connected`` structures form a path.
        """
        return lows

    def review(self, kept: Restart) -> tuple[list[str], Restart | None]:
        """How fresh choices differ from the kept ones, and wider ones to go on with, if any."""
        return [], None

    def lower_states(self, kept: Restart) -> tuple[LowerState, ...]:
        """Run the stability analysis that carried states have put off, and say what it finds."""
        if self.model.stability is False or not kept.stability.is_pending:
            return kept.stability.lower_states
        mean_field = replace(self.high, correlation=None, virtuals=None)
        analysis = replace(self, model=replace(self.model, stability=True), high=mean_field)
        restart = analysis.run(kept.molecule, kept, backward=False).restart
        return restart.stability.lower_states if restart else ()
