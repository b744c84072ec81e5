"""The value that a scan of two coordinates returns."""

import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from huzinumba.atoms.units import KCAL
from huzinumba.drivers.outcome import Outcome, Table
from huzinumba.drivers.trajectory import write_results
from huzinumba.molecule import Molecule
from huzinumba.numerics.arrays import Array
from huzinumba.results import records
from huzinumba.results.result import Result, numbers_of


@dataclass(frozen=True, eq=False)
class Grid(Outcome):
    """The energies over two coordinates, with a row for each value of the first."""

    positions: tuple[tuple[float, ...], ...]
    """The values of the first coordinate, and those of the second."""
    results: tuple[Result, ...] = field(repr=False)
    """Each point's result, row after row."""
    _axes: tuple[str, ...] = field(repr=False)
    _job: dict[str, Any] | None = field(default=None, repr=False)
    gradient_calls: int | None = field(default=None, repr=False)
    """How many gradients the job took."""

    @property
    def model(self) -> Any:
        """The model, with the active region that was used."""
        return self.results[0].model

    @property
    def molecules(self) -> tuple[Molecule, ...]:
        """The structures, row after row."""
        return tuple(result.molecule for result in self.results)

    @property
    def energies(self) -> Array:
        """The energies in hartree, as (values of the first coordinate, values of the second)."""
        return np.reshape([result.energy for result in self.results], (len(self.positions[0]), -1))

    @property
    def relative_energies(self) -> Array:
        """Each energy minus that of the first point, in hartree."""
        return np.asarray(self.energies - self.energies[0, 0])

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the structures row after row, in the format of the extension."""
        write_results(path, self.results)

    @property
    def _main(self) -> Result:
        return self.results[0]

    def _tables(self) -> list[Table]:
        first_values, second_values = self.positions
        rows = [
            (
                f"{first_values[row]:z.4f}",
                f"{second_values[column]:z.4f}",
                f"{energy:.8f}",
                f"{KCAL * (energy - self._main.energy):z.3f}",
            )
            for (row, column), energy in np.ndenumerate(self.energies)
        ]
        return [("Energies, against the first", (*self._axes, "hartree", "kcal/mol"), rows)]

    def _numbers(self) -> dict[str, Any]:
        return {
            "positions": self.positions,
            "energies": self.energies,
            "relative_energies": self.relative_energies,
            "results": [
                numbers_of(result) | {"molecule": records.molecule_record(result.molecule)}
                for result in self.results
            ],
            "units": {"positions": self._axes},
        }

    def _figure(self) -> Any:
        from huzinumba.report import plots

        energies = KCAL * self.relative_energies
        return plots.contours(self.positions, energies, self._axes, str(self.model))
