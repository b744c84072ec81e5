"""The base of a model around another, such as one that adds a restraint or a force field."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from huzinumba.chains.chain import Chain, Molecules, Restarts
from huzinumba.chains.size import Size
from huzinumba.correlation.stage import Correlation
from huzinumba.mm.surrogate import Surrogate
from huzinumba.models.model import Model, Previous
from huzinumba.molecule import Molecule, check_molecule
from huzinumba.numerics.arrays import Indices
from huzinumba.results.restart import LowerState, Restart
from huzinumba.results.result import Result


@dataclass(frozen=True, kw_only=True)
class Wrapper(Model):
    """A model that changes the result of another. A subclass writes ``outer``.

    If it is marked ``storable``, it works in every driver, checkpoint and report, also around
    another wrapper. Atom indices in ``model`` count in the whole structure. A subclass whose
    ``inner`` has other atoms overrides ``inner_model``, ``inner_atoms`` and ``around`` to match.
    """

    model: Model

    def __str__(self) -> str:
        return f"{type(self).__name__}({self.model})"

    def inner(self, molecule: Molecule) -> Molecule:
        """The molecule that the inner model is run on."""
        return molecule

    @property
    def inner_model(self) -> Model:
        """The inner model as it is run, with any indices counted in ``inner(molecule)``."""
        return self.model

    def inner_atoms(self, atoms: Sequence[int]) -> list[int]:
        """The indices in ``inner(molecule)`` of those of these atoms that it has."""
        return list(atoms)

    def around(self, model: Model) -> "Wrapper":
        """This wrapper around another model, which was derived from ``inner_model``."""
        return replace(self, model=model)

    def check(self, molecule: Molecule) -> None:
        """Refuse, or warn of, a structure that a job starts from."""

    @abstractmethod
    def outer(self, molecule: Molecule, inner: Result) -> Result:
        """The inner model's result, changed to this model's energy, components and any gradient."""

    @property
    def chain(self) -> Chain:
        inner_chain = self.inner_model.chain
        return _Around(inner_chain.model, inner_chain.high, inner_chain, self)

    def low_level(self, molecule: Molecule) -> Model | None:
        low = self.inner_model.low_level(self.inner(molecule))
        return None if low is None else self.around(low)

    def with_registered_terms(self) -> "Wrapper":
        model = self.model.with_registered_terms()
        return self if model is self.model else replace(self, model=model)

    def with_region(self, molecule: Molecule, previous: Previous = None) -> Model:
        if self.active_atoms() != "auto":
            return self
        self.check(check_molecule(molecule))
        return self.around(self.inner_model.with_region(self.inner(molecule), previous))

    def quantum_model(self) -> Any:
        return self.model.quantum_model()

    def active_atoms(self) -> Any:
        return self.model.active_atoms()

    def quantum_atoms(self, molecule: Molecule) -> Sequence[int]:
        return self.model.quantum_atoms(molecule)

    def capped_atoms(self, molecule: Molecule) -> Sequence[int]:
        return self.model.capped_atoms(molecule)

    def quantum_molecule(self, molecule: Molecule) -> Molecule:
        return self.inner_model.quantum_molecule(self.inner(molecule))

    def quantum_part(self, result: Result) -> Result:
        # What ``outer`` did cannot be undone, so the inner model runs again from its orbitals.
        inner_result = self.inner_model.energy(self.inner(result.molecule), previous=result)
        return self.inner_model.quantum_part(replace(inner_result, stages=None))

    def has_force_field(self) -> bool:
        return self.model.has_force_field()

    def classical_surrogate(self, moving_atoms: Indices) -> Surrogate | None:
        return self.model.classical_surrogate(moving_atoms)

    def default_charge(self) -> int:
        return self.model.default_charge()

    def report_fields(self, molecule: Molecule) -> Iterable[tuple[str, str]]:
        return self.model.report_fields(molecule)

    def inspection_findings(self, molecule: Molecule) -> dict[str, Any]:
        return self.model.inspection_findings(molecule)


@dataclass(frozen=True)
class _Around(Chain):
    """A wrapper's chain: the inner model's, and then ``Wrapper.outer``."""

    inside: Chain
    wrapper: Wrapper

    def compute(self, molecule: Molecule, previous: Restart | None, with_gradient: bool) -> Result:
        if previous is None:
            self.wrapper.check(molecule)
        inner = self.inside.run(self.wrapper.inner(molecule), previous, backward=with_gradient)
        if previous and inner.restart and inner.restart.outer is None:
            inner = replace(inner, restart=replace(inner.restart, outer=previous.outer))
        model = self.wrapper.with_registered_terms()
        return replace(self.wrapper.outer(molecule, inner), model=model, molecule=molecule)

    def size(self, molecule: Molecule) -> Size:
        self.wrapper.check(molecule)
        return self.inside.size(self.wrapper.inner(molecule))

    def correlated_by(self, correlation: Correlation) -> Chain:
        return replace(self, inside=self.inside.correlated_by(correlation))

    def even_handed(self, molecules: Molecules, lows: Restarts, connected: bool) -> Restarts:
        inner_molecules = [self.wrapper.inner(molecule) for molecule in molecules]
        return self.inside.even_handed(inner_molecules, lows, connected)

    def review(self, kept: Restart) -> tuple[list[str], Restart | None]:
        return self.inside.review(kept)

    def lower_states(self, kept: Restart) -> tuple[LowerState, ...]:
        return self.inside.lower_states(kept)
