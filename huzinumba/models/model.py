"""What every model can do."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from huzinumba.arrays import Array
from huzinumba.differences import STEP, slope
from huzinumba.errors import InputError, check_between
from huzinumba.models.options import Options
from huzinumba.models.result import Result
from huzinumba.molecule import Molecule


@dataclass(frozen=True, kw_only=True)
class Model(Options, ABC):
    """A frozen recipe that turns molecules into results."""

    def energy(self, molecule: Molecule, *, previous: Result | None = None) -> Result:
        """The energy. ``previous`` lends its orbitals and keeps its discrete choices."""
        return self._run(_checked(molecule), previous, backward=False)

    def gradient(self, molecule: Molecule, *, previous: Result | None = None) -> Result:
        """The energy, its analytic gradient, and the relaxed dipole."""
        return self._run(_checked(molecule), previous, backward=True)

    @abstractmethod
    def _run(self, molecule: Molecule, previous: Result | None, *, backward: bool) -> Result: ...


def _checked(molecule: object) -> Molecule:
    if not isinstance(molecule, Molecule):
        raise InputError(
            f"The molecule is a {type(molecule).__name__}: give a Molecule, as from Molecule.read."
        )
    return molecule


def numerical_gradient(
    model: Model, molecule: Molecule, *, step: float = STEP, previous: Result | None = None
) -> Array:
    """The gradient from 12 energies an atom, ``step`` bohr apart, all on one smooth surface.

    It needs only ``model.energy``. With convergence="tight" it is good to about 1e-8 Eh/bohr.
    """
    check_between("step", step, 0)
    centre = model.energy(molecule, previous=previous)

    def along(direction: Array) -> float:
        def energy(distance: float) -> float:
            moved = molecule.moved(molecule.coordinates + distance * direction)
            return model.energy(moved, previous=centre).energy

        return float(slope(energy, step))

    directions = np.eye(3 * len(molecule)).reshape(-1, len(molecule), 3)
    return np.reshape([along(direction) for direction in directions], (-1, 3))
