"""What a job leaves behind when it stops early: its finished points and its last structure."""

import itertools
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

import huzinumba as hz
from huzinumba.atoms.units import KCAL
from huzinumba.cli import outputs
from huzinumba.cli.inputs import Options
from huzinumba.molecule import namings, xyz_text
from huzinumba.report import text

_MOST_PRINTED_ATOMS = 100
_LONGEST_STEM = 200  # bytes, which leaves room for the mark in a file's name


def rescue(options: Options, error: hz.InputError | hz.ConvergenceError) -> str:
    """Save the last good structure, and return a page on it and on the finished points."""
    finished = getattr(error, "finished", None)
    if error.molecule is None and not finished:
        return ""
    table = _finished_table(finished) if finished else ()
    structure = () if error.molecule is None else _last_structure(options, error.molecule)
    return text.page(table, structure)


def _finished_table(finished: Mapping[str, hz.Result]) -> Iterator[str]:
    first_energy = next(iter(finished.values())).energy
    rows = [
        (name, f"{result.energy:.8f}", f"{KCAL * (result.energy - first_energy):z.3f}")
        for name, result in finished.items()
    ]
    heads = "point", "hartree", "kcal/mol"
    return text.table("Finished points of a job that is not converged", heads, rows)


def _last_structure(options: Options, molecule: hz.Molecule) -> list[str]:
    path = _save(options, molecule)
    saved = "could not be saved" if path is None else f"is saved in {text.plain(str(path))}"
    lines = [f"The last good structure {saved}."]
    if path is None or len(molecule) <= _MOST_PRINTED_ATOMS:
        lines += ["Last good structure, not converged (angstrom)", xyz_text(molecule).rstrip()]
    return lines


def _save(options: Options, molecule: hz.Molecule) -> Path | None:
    """Write NAME.not-converged.xyz, or .pdb to keep residues, and return its path.

    It is named after --output and lies beside it, or else after the input in the present folder.
    It never goes where a converged structure is expected, and never replaces a file.
    """
    namesakes = [Path(Path(options["files"][0]).name)]
    output = options.get("output")
    if output and (os.path.isfile(output) or not os.path.exists(output)):  # so not a device
        namesakes.insert(0, Path(output))
    extensions = (".pdb", ".xyz") if namings(molecule) else (".xyz",)
    promised = {os.path.realpath(path) for path in outputs.paths(options)}
    for namesake, extension in itertools.product(namesakes, extensions):
        stem = namesake.stem.partition(".not-converged")[0]
        stem = os.fsencode(stem)[:_LONGEST_STEM].decode(errors="ignore")
        for number in itertools.count(1):
            mark = "not-converged" if number == 1 else f"not-converged-{number}"
            path = namesake.with_name(f"{stem}.{mark}{extension}")
            if not os.path.lexists(path) and os.path.realpath(path) not in promised:
                break
        with suppress(hz.InputError):
            molecule.write(path)
            return path
    return None
