"""The value that holds the energies of several structures."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from huzinumba.atoms.units import KCAL
from huzinumba.drivers.outcome import Outcome, Table
from huzinumba.drivers.reactions import growth
from huzinumba.drivers.surface import write_results
from huzinumba.drivers.vibrations.frequencies import Vibrations, vibration_numbers
from huzinumba.formats import files
from huzinumba.molecule import Molecule, sources
from huzinumba.numerics.arrays import Array
from huzinumba.report import text
from huzinumba.report.text import plain
from huzinumba.results import records
from huzinumba.results.result import Result, numbers_of


@dataclass(frozen=True, eq=False)
class Profile(Outcome):
    """What ``profile``, ``scan``, ``neb`` and ``irc`` return."""

    positions: tuple[str, ...] | tuple[float, ...]
    """The structures' names, the scanned values, or the distance along the band in ångström."""
    results: tuple[Result, ...] = field(repr=False)
    """Each serves as ``previous=``."""
    _axis: str = field(default="structure", repr=False)
    corrected_energies: Array | None = field(default=None, repr=False)
    """From ``check=True``, in hartree."""
    compared_with: str | None = field(default=None, repr=False)
    """What those are."""
    vibrations: tuple[Vibrations, ...] = field(default=(), repr=False)
    """From ``free_energies=True``."""
    _job: dict[str, Any] | None = field(default=None, repr=False)

    @property
    def free_energies(self) -> Array | None:
        """Quasi-RRHO ones in hartree, on top of the corrected energies if there are any."""
        if not self.vibrations:
            return None
        thermal = [(own.quasi_rrho_free_energy or 0) - own.result.energy for own in self.vibrations]
        return (
            self.energies if self.corrected_energies is None else self.corrected_energies
        ) + thermal

    def _series(self) -> dict[str, Array]:
        every = self.energies, self.corrected_energies, self.free_energies
        kinds = zip(("energy", "corrected", "free energy"), every, strict=True)
        return {kind: own for kind, own in kinds if own is not None}

    @property
    def model(self) -> Any:
        """With the region that was used."""
        return self.results[0].model

    @property
    def molecules(self) -> tuple[Molecule, ...]:
        """The structures."""
        return tuple(result.molecule for result in self.results)

    @property
    def energies(self) -> Array:
        """In hartree."""
        return np.array([result.energy for result in self.results])

    @property
    def relative_energies(self) -> Array:
        """From the first structure, in hartree."""
        return self.energies - self.energies[0]

    @property
    def barrier(self) -> float:
        """The highest of the relative energies, in hartree."""
        return float(self.relative_energies.max())

    @property
    def highest(self) -> Result:
        """The result there: from a band or a scan, the start for a transition-state search."""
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
        names = [plain(own) if isinstance(own, str) else f"{own:.4f}" for own in self.positions]
        heads, columns = [self._axis], [names]
        for kind, own in self._series().items():
            heads += ["hartree" if kind == "energy" else f"{kind}, hartree", "kcal/mol"]
            columns += [f"{e:.8f}" for e in own], [f"{KCAL * (e - own[0]):z.3f}" for e in own]
        caption = f"Energies, the highest {KCAL * self.barrier:.3f} kcal/mol above the first"
        return [(caption, heads, list(zip(*columns, strict=True)))]

    def _closing(self) -> Iterator[str]:
        if self.corrected_energies is not None:
            yield text.field("Corrected", f"is {self.compared_with}")
            error = growth.spread(self.corrected_energies - self.energies)
            yield text.field("Largest change", f"{error:.3f} kcal/mol between any two structures")
        if (free := self.free_energies) is not None:
            first, barrier = self.vibrations[0], KCAL * (free.max() - free[0])
            state = (
                f"{first.concentration:g} mol/L"
                if first.concentration
                else f"{first.pressure:g} Pa"
            )
            how = f"quasi-RRHO at {first.temperature:g} K and {state}"
            yield text.field(
                "Free energies", f"{how}; the highest {barrier:.3f} kcal/mol above the first"
            )
            counts = (str((own.frequencies < 0).sum()) for own in self.vibrations)
            yield text.field("Imaginary modes", ", ".join(counts))
            numbers = (str(own.symmetry_number or "none") for own in self.vibrations)
            yield text.field("Symmetry numbers", ", ".join(numbers))

    def _numbers(self) -> dict[str, Any]:
        names: tuple[str, ...] = ("positions", "energies", "relative_energies", "barrier")
        names += ("corrected_energies", "compared_with", "free_energies")
        record = records.molecule_record
        each = [numbers_of(own) | {"molecule": record(own.molecule)} for own in self.results]
        more = {"results": each, "units": {"positions": self._axis}}
        more["vibrations"] = list(map(vibration_numbers, self.vibrations))
        return {name: getattr(self, name) for name in names} | more

    def _figure(self) -> Any:
        from huzinumba.report import plots

        energies, title = KCAL * self.relative_energies, str(self._main.model)
        if isinstance(self.positions[0], str):
            series = {kind: KCAL * (own - own[0]) for kind, own in self._series().items()}
            return plots.levels([plain(str(own)) for own in self.positions], series, title)
        return plots.curve(np.array(self.positions), energies, self._axis, title)
