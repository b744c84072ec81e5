"""The value that an optimization returns, and its report."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from huzinumba.atoms.bonds import stretch
from huzinumba.atoms.units import KCAL
from huzinumba.drivers import coordinates, microiterations
from huzinumba.drivers.coordinates import FixedCoordinates
from huzinumba.drivers.outcome import Outcome, Table
from huzinumba.drivers.stepping.frame import projected_gradient
from huzinumba.drivers.stepping.primitives import Primitives
from huzinumba.drivers.trajectory import write_results
from huzinumba.molecule import Molecule, atomic_numbers, xyz_text
from huzinumba.numerics.arrays import Array
from huzinumba.numerics.linalg import largest
from huzinumba.results import records
from huzinumba.results.result import Result, numbers_of

_LISTED_CHANGES = 4  # of bonds, of angles and of torsions
_LONGEST_PARTIAL_BOND = 1.65  # over the sum of the covalent radii


def largest_gradient(result: Result, held: FixedCoordinates) -> float:
    """The largest component that no frozen atom or constraint takes up, in Eh/bohr."""
    return largest(projected_gradient(result.molecule, np.array(result.gradient), held))


@dataclass(frozen=True, eq=False)
class Optimization(Outcome):
    """A converged structure, and the steps that led to it."""

    result: Result
    """The result at that structure. It serves as ``previous=``."""
    _steps: tuple[Result, ...] = field(repr=False)
    _frozen: tuple[int, ...] = field(default=(), repr=False)
    _job: dict[str, Any] | None = field(default=None, repr=False)
    gradient_calls: int | None = field(default=None, repr=False)
    """How many gradients the job took, probes and Hessians included. None if from release 0.2."""

    molecule = property(lambda self: self.result.molecule, doc="The converged structure.")
    energy = property(lambda self: self.result.energy, doc="Its energy, in hartree.")

    @property
    def trajectory(self) -> tuple[Molecule, ...]:
        """The structure of every step, from the first to ``molecule``."""
        return tuple(step.molecule for step in self._steps)

    @property
    def energies(self) -> Array:
        """The energy of each structure of the trajectory, in hartree."""
        return np.array([step.energy for step in self._steps])

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the trajectory, in the format of the extension."""
        write_results(path, self._steps)

    @property
    def _main(self) -> Result:
        return self.result

    @property
    def _held(self) -> FixedCoordinates:
        constraints = (self._job or {}).get("held", {}).get("values", ())
        return FixedCoordinates(self._frozen, constraints)

    def _forces(self) -> list[float]:
        return [largest_gradient(step, self._held) for step in self._steps]

    def _coordinate_rows(self) -> list[tuple[str, ...]]:
        """The first and last values of the held coordinates, and of those that changed most."""
        first = self._steps[0].molecule
        last = self.molecule
        held = self._held
        core = microiterations.core_of(self.result.model, last, held)
        mobile = np.setdiff1d(core, held.frozen)
        primitives = Primitives(atomic_numbers(last), last.coordinates, mobile)
        remarks = {coordinate: "held" for coordinate, _ in held.values}
        unheld = dict.fromkeys(primitives.largest_changes(first.coordinates, _LISTED_CHANGES), "")
        if (self._job or {}).get("transition_state"):
            pairs = primitives.partial_bonds
            is_short = (
                stretch(atomic_numbers(last), last.coordinates, pairs) < _LONGEST_PARTIAL_BOND
            )
            partial_bonds = pairs[is_short][: 2 * _LISTED_CHANGES].tolist()
            unheld |= {tuple(pair): "partial bond" for pair in partial_bonds}
        remarks |= {atoms: remark for atoms, remark in unheld.items() if not held.holds(atoms)}
        rows: list[tuple[str, ...]] = []
        for coordinate, remark in remarks.items():
            ends = np.array([coordinates.measure(end, coordinate) for end in (first, last)])
            if len(coordinate) == 4:
                ends = 180 - (180 - ends.round(4)) % 360
            digits = 4 if len(coordinate) == 2 else 2
            numbers = (f"{end:z.{digits}f}" for end in ends)
            rows.append((coordinates.name(last, coordinate), *numbers, remark))
        return rows

    def _tables(self) -> list[Table]:
        steps = enumerate(zip(self.energies, self._forces(), strict=True))
        rows = [(str(k), f"{energy:.8f}", f"{force:.1e}") for k, (energy, force) in steps]
        gradient = "largest projected gradient" if self._held.values else "largest gradient"
        tables: list[Table] = [("Optimization, converged", ("step", "hartree", gradient), rows)]
        # A pickle that names no version is from before held coordinates were recorded.
        changes = self._coordinate_rows() if self._program else []
        if changes:
            caption = "Coordinates that were held, or changed most"
            tables.append((caption, ("coordinate", "first", "last", ""), changes))
        return tables

    def _closing(self) -> Iterator[str]:
        model = self.result.model
        if model.has_force_field():
            yield f"{len(self.molecule) - len(self._frozen)} atoms were mobile."
            yield "Final quantum atoms and links (angstrom); --output writes the whole structure"
            yield xyz_text(model.quantum_molecule(self.molecule), self.energy).rstrip()
            return
        yield "Final structure (angstrom)"
        yield xyz_text(self.molecule, self.energy).rstrip()

    def _numbers(self) -> dict[str, Any]:
        return numbers_of(self.result) | {
            "energies": self.energies,
            "trajectory": [molecule.coordinates for molecule in self.trajectory],
            "units": {"trajectory": records.UNITS["coordinates"]},
        }

    def _figure(self) -> Any:
        from huzinumba.report import plots

        relative_energies = KCAL * (self.energies - self.energy)
        return plots.optimization(relative_energies, self._forces(), str(self.result.model))
