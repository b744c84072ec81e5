"""What a calculation returns."""

import os
from dataclasses import dataclass, fields
from itertools import takewhile
from typing import Any

import numpy as np

from huzinumba.atoms.units import DEBYE, EV
from huzinumba.basis import molden
from huzinumba.errors import InputError
from huzinumba.formats import files, html, values
from huzinumba.formats.simulation import Setup
from huzinumba.molecule import Molecule, formula, named, sources, with_setup
from huzinumba.numerics.arrays import Array
from huzinumba.results import cubes, records
from huzinumba.results.restart import Restart
from huzinumba.results.stages import Stages

_SAME_ENERGY = 1e-5  # Eh; a step with loose thresholds errs by less


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result:
    """What a model returns, in atomic units. It prints as a short report.

    ``model.energy`` leaves the two gradients and the dipole None.

    Example:
        >>> water = hz.Molecule.read("tests/molecules/water.xyz")
        >>> hz.Single(method="HF", basis="STO-3G").gradient(water).save("water.json")
        >>> round(hz.Result.load("water.json").energy, 3)
        -74.961
    """

    energy: float
    """The total energy, in hartree."""
    gradient: Array | None = None
    """(atoms, 3), in hartree/bohr."""
    point_charge_gradient: Array | None = None
    """(charges, 3), or None if there are none."""
    dipole: Array | None = None
    """Relaxed, of the nuclei and electrons, about the origin, in e bohr."""
    components: dict[str, float]
    """Named parts of the energy, in hartree, which sum to it."""
    timings: dict[str, float]
    """Seconds in each stage."""
    iterations: dict[str, int]
    """The count of iterations in each stage."""
    n_active: tuple[int, ...] | None = None
    """Active orbitals in each spin channel, in an embedding."""
    n_virtual: tuple[int, ...] | None = None
    """The virtual orbitals that were kept in each, if they were truncated."""
    link_charge: float | None = None
    """ONIOM's z."""
    spin_squared: float
    """⟨S²⟩ of the final determinant."""
    t1_diagnostic: float | None = None
    """That of Lee and Taylor 1989, for coupled cluster."""
    correlation_series: dict[str, float] | None = None
    """Local coupled cluster's correlation energies: of "MP2", of "MP2 beyond the domains", and its
    own "not extrapolated"."""
    cavity_area: float | None = None
    """In a solvent, in bohr²."""
    escaped_charge: float | None = None
    """The electrons outside the cavity."""
    charges: Array | None = None
    """Mulliken's atomic charges, of the final determinant."""
    spin_populations: Array | None = None
    """Mulliken's, of the final determinant."""
    frontier_levels: dict[str, tuple[float | None, float | None]] | None = None
    """The orbital energies of the HOMO and the LUMO of each SCF."""
    model: Any
    """The model that was run."""
    molecule: Molecule
    """The structure that it was run on."""
    stages: Stages | None = None
    """Orbitals, potentials and multipliers, for study. A result that was stored has none."""
    restart: Restart | None = None
    """What ``previous=`` takes over. A result that was stored has none."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the numbers and the input as JSON. The orbitals are left out."""
        files.write(path, records.dumps(record_of(self)), sources(self.molecule))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Result":
        """Read what ``save`` or ``--json`` wrote. Its ``model`` can run its ``molecule`` again."""
        with records.reading(path, "result", "optimization") as record:
            model = values.decode(record["model"])
            molecule = records.molecule(record["molecule"])
            molecule = named(molecule, record.get("atom_names", ()))
            molecule = with_setup(molecule, Setup.from_record(record.get("setup", {})))
            return from_numbers(record, model, molecule)

    def write_molden(self, path: str | os.PathLike[str], orbitals: str = "all") -> None:
        """Write the "active" or the "environment" orbitals of an embedding, or "all" occupied."""
        stages = self._with_orbitals()
        sets = {"occupied": stages.whole.occupied}
        if stages.partition:
            sets = {"active": stages.partition.active, "environment": stages.partition.environment}
        chosen = {name: sets[name] for name in sets if str(orbitals).lower() in (name, "all")}
        if not chosen:
            raise InputError(f"There are no {orbitals!r} orbitals: use all or {' or '.join(sets)}.")
        text = molden.text(stages.basis, chosen, stages.whole.fock)
        files.write(path, text, sources(self.molecule))

    def write_cube(
        self, path: str | os.PathLike[str], what: str = "density", spacing: float = 0.2
    ) -> None:
        """Write a density or an orbital at points ``spacing`` Å apart.

        docs/reference/outputs.md lists the values of ``what``.
        """
        files.write(path, cubes.text(self._with_orbitals(), what, spacing), sources(self.molecule))

    def _with_orbitals(self) -> Stages:
        """The stages. A driver keeps only orbitals to restart from, so they are converged again."""
        if self.stages is None and self.restart is not None:
            again = self.model.energy(self.molecule, previous=self)
            if abs(again.energy - self.energy) > _SAME_ENERGY:
                raise InputError(
                    "The orbitals of this result were not kept, and a new SCF ends "
                    f"{again.energy - self.energy:+.1e} Eh away from it: run the model on its "
                    "molecule, with a nearby result as previous=."
                )
            object.__setattr__(self, "stages", again.stages)
        if self.stages is None and self.restart is not None:
            raise InputError(f"{self.model} gives no orbitals: use Hartree–Fock or a functional.")
        if self.stages is None:
            raise InputError("A stored result has no orbitals: run its model again.")
        return self.stages

    def _summary(self) -> list[tuple[str, str]]:
        rows = [("energy", f"{self.energy:.10f} hartree")]
        if self.gradient is not None and self.dipole is not None:
            rows.append(("largest gradient", f"{np.abs(self.gradient).max():.2e} hartree/bohr"))
            rows.append(("dipole", f"{DEBYE * np.linalg.norm(self.dipole):.4f} debye"))
        if self.molecule.multiplicity > 1 or self.spin_squared > 1e-6:
            rows.append(("<S^2>", f"{self.spin_squared:.4f}"))
        return rows + frontier_rows(self)

    def __repr__(self) -> str:
        return f"<Result of {self.model} for {formula(self.molecule)}, {self.energy:.10f} hartree>"

    def __str__(self) -> str:
        rows = (f"  {name:<30}{value}" for name, value in self._summary())
        return "\n".join([f"{self.model}, {self.molecule!r}", *rows])

    def _repr_html_(self) -> str:
        return html.table(f"{self.model}, {self.molecule!r}", ["", ""], self._summary())


def frontier_rows(result: Result) -> list[tuple[str, str]]:
    """The orbital energies of each SCF's HOMO and LUMO, as titles and text."""

    def text(energy: float | None) -> str:
        return "none" if energy is None else f"{EV * energy:.3f} eV"

    return [
        (f"HOMO, LUMO ({name})", f"{text(homo)}, {text(lumo)}")
        for name, (homo, lumo) in (result.frontier_levels or {}).items()
    ]


_NUMBERS = [f.name for f in takewhile(lambda field: field.name != "model", fields(Result))]
_NOT_IN_THE_FIRST_RELEASE = (
    "cavity_area",
    "escaped_charge",
    "charges",
    "spin_populations",
    "frontier_levels",
    "n_virtual",
    "correlation_series",
)


def numbers_of(result: Result) -> dict[str, Any]:
    """The fields that are plain numbers."""
    return {name: getattr(result, name) for name in _NUMBERS}


def from_numbers(numbers: dict[str, Any], model: Any, molecule: Molecule) -> Result:
    """The inverse of ``numbers_of``, for values that may have been through JSON."""
    stored = dict.fromkeys(_NOT_IN_THE_FIRST_RELEASE) | numbers
    arguments: Any = {name: stored[name] for name in _NUMBERS}
    shapes = {
        "gradient": (len(molecule), 3),
        "point_charge_gradient": (len(molecule.point_charges or ()), 3),
        "dipole": (3,),
        "charges": (len(molecule),),
        "spin_populations": (len(molecule),),
    }
    for name, shape in shapes.items():
        if arguments[name] is not None:
            arguments[name] = records.array(arguments[name], shape)
    arguments["energy"] = float(arguments["energy"])
    for name in ("n_active", "n_virtual"):
        if arguments[name]:
            arguments[name] = tuple(arguments[name])
    if arguments["frontier_levels"]:
        frontier = arguments["frontier_levels"].items()
        arguments["frontier_levels"] = {name: tuple(energies) for name, energies in frontier}
    return Result(**arguments, model=model, molecule=molecule)


def record_of(result: Result) -> dict[str, Any]:
    """A result as it is stored."""
    return records.stamped("result", numbers_of(result), result.model, result.molecule)
