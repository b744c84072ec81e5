"""Reading a structure with the help of its topology, which knows its charge, names and sites."""

import os
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from huzinumba.atoms import elements
from huzinumba.errors import InputError
from huzinumba.formats import ghosts, structures, text
from huzinumba.formats.coordinates.pdb import PeriodicCellWarning
from huzinumba.formats.frame import Frame
from huzinumba.mm import reading, terms
from huzinumba.mm.library import openmm
from huzinumba.mm.parameters import Parameters
from huzinumba.molecule import Molecule, PointCharges, may_have, molecule_of
from huzinumba.numerics.arrays import Indices

_AMBER_EXTENSIONS = (".inpcrd", ".rst7", ".rst", ".restrt", ".ncrst")
_PDB_EXTENSIONS = (".pdb", ".ent", ".cif", ".mmcif")


def read(
    parameters: Parameters,
    path: str | os.PathLike[str],
    *,
    every: bool = False,
    any_spin: bool = False,
    charge: int | None = None,
    multiplicity: int | None = None,
    point_charges: PointCharges | None = None,
    frame: int | None = None,
    unit: str | None = None,
) -> list[Molecule]:
    """The molecule of one ``frame`` of a file, or those of ``every`` frame.

    The charge is the force field's by default. With ``any_spin``, a default multiplicity that the
    electrons cannot have gives way to the lowest that they can.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PeriodicCellWarning)  # the report says so
        if openmm_frame := _read_with_openmm(parameters, path, frame):
            frames = [openmm_frame]
        elif every and frame is None:
            frames = structures.read_all(path, check_unit=unit is None)
        else:
            frames = [structures.read(path, frame, check_unit=unit is None)]
    catalogue = parameters.catalogue
    total_charge = round(parameters.charge) if charge is None else charge
    molecules = []
    for structure in frames:
        ghosts.check(structure.symbols, f"{path}, for QM/MM")
        numbers = np.array([elements.atomic_number(symbol) for symbol in structure.symbols])
        frame_multiplicity = multiplicity
        # A structure of other atoms is to be refused for that, and not for its electrons.
        is_free = multiplicity is None and (any_spin or _has_other_atoms(parameters, numbers))
        if is_free and not may_have(numbers, total_charge, int(structure.multiplicity or 1)):
            frame_multiplicity = 1 + (int(numbers.sum()) - total_charge) % 2
        if not structure.namings and len(catalogue.names) == len(numbers):
            structure = replace(structure, namings=catalogue.names)
        molecule = molecule_of(
            structure, unit, total_charge, frame_multiplicity, point_charges, Path(path)
        )
        parameters.check_atoms(molecule)
        molecules.append(molecule)
    return molecules


def _has_other_atoms(parameters: Parameters, numbers: Indices) -> bool:
    """Whether these atomic numbers differ from the topology's, as far as that knows them."""
    catalogue = parameters.catalogue
    if catalogue.symbols:
        return catalogue.symbols != tuple(elements.SYMBOLS[z - 1] for z in numbers)
    return len(numbers) != len(catalogue.masses)


def _read_with_openmm(
    parameters: Parameters, path: str | os.PathLike[str], frame: int | None
) -> Frame | None:
    """The atoms of a file that only OpenMM can read, or None for any other file.

    Those are Amber's coordinates, and PDB or mmCIF files that list the virtual sites too.
    """
    mm = openmm()
    catalogue = parameters.catalogue
    n_atoms = len(catalogue.masses)
    n_particles = n_atoms + parameters.sites
    with reading.openmm_errors(path, "check that it is whole"):
        if text.kind(path) in _AMBER_EXTENSIONS:
            text.read_bytes(path)  # for its refusals
            file = mm.app.AmberInpcrdFile(os.fspath(path))
        elif parameters.sites and text.kind(path) in _PDB_EXTENSIONS:
            file = reading.macromolecule("\n".join([*text.read_lines(path), ""]))
            if file is None or len(file.positions) != n_particles:
                return None
        else:
            return None
        positions = np.array(file.positions.value_in_unit(mm.unit.angstrom))
    n_frames = file.getNumFrames() if hasattr(file, "getNumFrames") else 1
    if frame not in (None, 0) or n_frames > 1:
        raise InputError(f"Only one frame of {path} can be read: save the one that you need.")
    if len(positions) == n_particles:
        positions = positions[~terms.is_virtual_site(parameters.tree())]
    if len(positions) != n_atoms:
        raise InputError(
            f"{path} does not match its topology, {parameters.origin[0]}: it has {len(positions)} "
            f"atoms, and the topology {n_atoms}. Give the two files of one system."
        )
    if not catalogue.symbols:
        raise InputError(
            f"Neither {path} nor {parameters.origin[0]} tells atoms from sites by their elements: "
            "give a structure of the atoms alone, as PDB or XYZ."
        )
    return Frame(list(catalogue.symbols), positions, namings=catalogue.names, has_unit=True)
