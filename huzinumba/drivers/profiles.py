"""The value that holds the energies of several structures."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from huzinumba.atoms.units import KCAL
from huzinumba.drivers.outcome import Outcome, Table
from huzinumba.drivers.reactions import growth
from huzinumba.drivers.trajectory import write_results
from huzinumba.drivers.vibrations.frequencies import Vibrations, conditions_text, vibration_numbers
from huzinumba.formats import files
from huzinumba.molecule import Molecule, sources
from huzinumba.numerics.arrays import Array
from huzinumba.report import text
from huzinumba.report.text import plain
from huzinumba.results import records
from huzinumba.results.result import Result, numbers_of


@dataclass(frozen=True, eq=False)
class Profile(Outcome):
    """The energies of several structures, from ``profile``, ``scan``, ``neb`` or ``irc``."""

    positions: tuple[str, ...] | tuple[float, ...]
    """The structures' names, the scanned values, or the distances along the path."""
    results: tuple[Result, ...] = field(repr=False)
    """Each structure's result, which serves as ``previous=`` and can write orbitals."""
    _axis: str = field(default="structure", repr=False)
    corrected_energies: Array | None = field(default=None, repr=False)
    """With ``check=True``, the energies with the embedding's error corrected, in hartree."""
    compared_with: str | None = field(default=None, repr=False)
    """In words, what the corrected energies are."""
    vibrations: tuple[Vibrations, ...] = field(default=(), repr=False)
    """With ``free_energies=True``, the frequencies and thermochemistry of each structure."""
    _job: dict[str, Any] | None = field(default=None, repr=False)

    @property
    def free_energies(self) -> Array | None:
        """Quasi-RRHO free energies in hartree, on the corrected energies if there are any."""
        if not self.vibrations:
            return None
        thermal_corrections = [
            (vibrations.quasi_rrho_free_energy or 0) - vibrations.result.energy
            for vibrations in self.vibrations
        ]
        electronic = self.energies if self.corrected_energies is None else self.corrected_energies
        return electronic + thermal_corrections

    def _series(self) -> dict[str, Array]:
        """The sets of energies that this profile has, by their titles."""
        series = {
            "energy": self.energies,
            "corrected": self.corrected_energies,
            "free energy": self.free_energies,
        }
        return {title: energies for title, energies in series.items() if energies is not None}

    @property
    def model(self) -> Any:
        """The model, with the active region that was used."""
        return self.results[0].model

    @property
    def molecules(self) -> tuple[Molecule, ...]:
        """The structures."""
        return tuple(result.molecule for result in self.results)

    @property
    def energies(self) -> Array:
        """The energy of each structure, in hartree."""
        return np.array([result.energy for result in self.results])

    @property
    def relative_energies(self) -> Array:
        """Each energy minus the first structure's, in hartree."""
        return self.energies - self.energies[0]

    @property
    def barrier(self) -> float:
        """The highest of the relative energies, in hartree."""
        return float(self.relative_energies.max())

    @property
    def highest(self) -> Result:
        """The result of the highest structure, from which a transition-state search may start."""
        return self.results[int(self.energies.argmax())]

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the structures, in the format of the extension."""
        write_results(path, self.results)

    def _write(self, path: str | os.PathLike[str], content: str | bytes) -> None:
        files.write(path, content, sources(*self.molecules))

    @property
    def _main(self) -> Result:
        return self.results[0]

    def _tables(self) -> list[Table]:
        names = [plain(at) if isinstance(at, str) else f"{at:.4f}" for at in self.positions]
        heads = [self._axis]
        columns = [names]
        for title, energies in self._series().items():
            heads += ["hartree" if title == "energy" else f"{title}, hartree", "kcal/mol"]
            columns.append([f"{energy:.8f}" for energy in energies])
            columns.append([f"{KCAL * (energy - energies[0]):z.3f}" for energy in energies])
        caption = f"Energies, the highest {KCAL * self.barrier:.3f} kcal/mol above the first"
        return [(caption, heads, list(zip(*columns, strict=True)))]

    def _closing(self) -> Iterator[str]:
        if self.corrected_energies is not None:
            yield text.field("Corrected", f"is {self.compared_with}")
            error = growth.spread(self.corrected_energies - self.energies)
            yield text.field("Largest change", f"{error:.3f} kcal/mol between any two structures")
        free_energies = self.free_energies
        if free_energies is not None:
            barrier = KCAL * (free_energies.max() - free_energies[0])
            method = f"quasi-RRHO at {conditions_text(self.vibrations[0])}"
            yield text.field(
                "Free energies", f"{method}; the highest {barrier:.3f} kcal/mol above the first"
            )
            counts = (str((modes.frequencies < 0).sum()) for modes in self.vibrations)
            yield text.field("Imaginary modes", ", ".join(counts))
            numbers = (str(modes.symmetry_number or "none") for modes in self.vibrations)
            yield text.field("Symmetry numbers", ", ".join(numbers))

    def _numbers(self) -> dict[str, Any]:
        return {
            "positions": self.positions,
            "energies": self.energies,
            "relative_energies": self.relative_energies,
            "barrier": self.barrier,
            "corrected_energies": self.corrected_energies,
            "compared_with": self.compared_with,
            "free_energies": self.free_energies,
            "results": [
                numbers_of(result) | {"molecule": records.molecule_record(result.molecule)}
                for result in self.results
            ],
            "units": {"positions": self._axis},
            "vibrations": [vibration_numbers(vibrations) for vibrations in self.vibrations],
        }

    def _figure(self) -> Any:
        from huzinumba.report import plots

        title = str(self._main.model)
        if isinstance(self.positions[0], str):
            names = [plain(str(name)) for name in self.positions]
            series = {key: KCAL * (values - values[0]) for key, values in self._series().items()}
            return plots.reaction_profile(names, series, title)
        positions = np.array(self.positions)
        return plots.curve(positions, KCAL * self.relative_energies, self._axis, title)
