"""Any model as an ASE calculator, for ASE's optimizers and dynamics."""

from collections.abc import Sequence
from typing import Any

from ase import units
from ase.calculators import calculator

from huzinumba.errors import InputError
from huzinumba.models.model import Model
from huzinumba.models.result import Result
from huzinumba.molecule import Molecule, PointCharges

__all__ = ["Calculator"]


class Calculator(calculator.Calculator):  # type: ignore[misc]
    """Energy (eV), forces (eV/Å) and dipole (e Å). Each step takes the last as ``previous=``."""

    implemented_properties = ("energy", "free_energy", "forces", "dipole")  # type: ignore[assignment]

    def __init__(
        self,
        model: Model,
        charge: int = 0,
        multiplicity: int = 1,
        *,
        point_charges: PointCharges | None = None,
    ) -> None:
        if not isinstance(model, Model):
            raise InputError(f"The model is {model!r}: give a Single, an Embedding or an Oniom.")
        self.result: Result | None = None
        """The last one, in atomic units."""
        super().__init__()
        self._model, self._point_charges = model, point_charges
        self._charge, self._multiplicity = charge, multiplicity

    def _get_name(self) -> str:
        return "huzinumba"

    def calculate(
        self,
        atoms: Any = None,
        properties: Sequence[str] = ("energy",),
        system_changes: Sequence[str] = tuple(calculator.all_changes),
    ) -> None:
        """The backward walk is made only if forces or the dipole are asked for."""
        super().calculate(atoms, properties, system_changes)
        molecule = Molecule.from_ase(
            self.atoms,
            charge=self._charge,
            multiplicity=self._multiplicity,
            point_charges=self._point_charges,
        )
        same = self.result is not None and self.result.molecule.symbols == molecule.symbols
        run = self._model.gradient if {"forces", "dipole"} & set(properties) else self._model.energy
        self.result = result = run(molecule, previous=self.result if same else None)
        self.results = dict.fromkeys(("energy", "free_energy"), result.energy * units.Hartree)
        if result.gradient is not None and result.dipole is not None:
            self.results["forces"] = -result.gradient * units.Hartree / units.Bohr
            self.results["dipole"] = result.dipole * units.Bohr

    def drift(self) -> list[str]:
        """How a fresh choice at the last structure differs from the kept one. Empty if it holds.

        To choose afresh, set ``result`` to None and call ``reset``.
        """
        carry = self.result and self.result._carry
        return self._model._review(carry)[0] if carry else []
