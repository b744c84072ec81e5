"""Structures from other packages: ASE's ``Atoms`` and file formats, and PySCF's ``Mole``."""

import functools
import warnings
from pathlib import Path
from typing import Any

from huzinumba.errors import InputError
from huzinumba.formats.frame import Frame, Frames, check_atom_count, refuse_cell

_OURS = ("xyz", "extxyz")
_NO_GUESS = (".txt", ".dat", ".geom", "")


def of_atoms(atoms: Any, place: str) -> Frame:
    """In ångström."""
    if not hasattr(atoms, "get_chemical_symbols"):
        raise InputError(f"{place} are a {type(atoms).__name__}: give ASE's Atoms.")
    if atoms.pbc.any():
        refuse_cell(place)
    check_atom_count(len(atoms), place)
    charge, multiplicity = map(atoms.info.get, ("charge", "multiplicity"))
    return Frame(atoms.get_chemical_symbols(), atoms.positions, charge, multiplicity)


def of_mole(mole: Any) -> Frame:
    """In bohr."""
    if not hasattr(mole, "atom_pure_symbol"):
        raise InputError(f"The molecule is a {type(mole).__name__}: give a PySCF Mole.")
    if hasattr(mole, "lattice_vectors"):
        refuse_cell("The Cell")
    symbols = [mole.atom_pure_symbol(atom) for atom in range(mole.natm)]
    return Frame(symbols, mole.atom_coords(), mole.charge, abs(mole.spin) + 1)


def format_of(path: Path) -> str | None:
    """ASE's name for the format, if it reads one that we do not."""
    from ase.io import formats

    try:
        name = formats.filetype(str(path), guess=path.suffix.lower() not in _NO_GUESS)
    except Exception:  # it raises several kinds for what it does not know
        return None
    packed = path.suffix.lower() in (".gz", ".bz2", ".xz")
    readable = name in formats.ioformats and formats.ioformats[name].can_read
    return name if readable and (packed or name not in _OURS) else None


def frames(path: Path, name: str) -> Frames:
    """Every structure that ASE finds."""
    import ase.io

    try:
        with warnings.catch_warnings(action="ignore"):
            images = ase.io.read(
                path.resolve(), ":", name, parallel=False, do_not_split_by_at_sign=True
            )
            if name == "gaussian-in":
                with path.open() as file:
                    header = ase.io.gaussian.GaussianConfiguration.parse_gaussian_input(file)
                stated = header.get_parameters()
                images[0].info.update(charge=stated.get("charge"), multiplicity=stated.get("mult"))
    except Exception as error:  # its readers let whatever they meet escape
        raise InputError(
            f"ASE cannot read {path} as {name} ({type(error).__name__}: {str(error)[:200]!r}): "
            "check the file, or save it as XYZ."
        ) from None
    return [functools.partial(of_atoms, atoms, str(path)) for atoms in images]
