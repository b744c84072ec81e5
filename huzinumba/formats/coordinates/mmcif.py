"""Macromolecular CIF files and the PDB's ligand definitions, through gemmi."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from huzinumba.errors import InputError, warn
from huzinumba.formats import labels, state, text
from huzinumba.formats.coordinates import lewis, residues
from huzinumba.formats.frame import Frame, Frames, check_atom_count

SIGN = r"^[ \t]*_(?:atom_site|chem_comp_atom)\."
_POSITIONS = ("cartn_{}", "pdbx_model_cartn_{}_ideal", "model_cartn_{}", "{}")

_Table = dict[str, list[Any]]
"""Columns by their lower-case tags. A value that is unknown or left out is None or False."""


def frames(path: object, lines: list[str]) -> Frames:
    """Each model of each block."""
    from gemmi import cif

    found: Frames = []
    try:
        for block in cif.read_string("\n".join([*lines, ""]).replace("\N{NO-BREAK SPACE}", " ")):
            read = block.get_mmcif_category("_atom_site.")
            read = read or block.get_mmcif_category("_chem_comp_atom.")
            table = {tag.lower(): column for tag, column in read.items()}
            models: dict[str, list[int]] = {}
            for atom, model in enumerate(_column(table, "pdbx_pdb_model_num") if table else []):
                models.setdefault(model, []).append(atom)
            if cif.as_number(block.find_value("_cell.length_a") or "0") > 1:  # 1 Å stands for none
                warn(f"{path}: the periodic cell is ignored, and one copy is read.")
            title = block.find_value("_struct.title") or ""
            found += [functools.partial(_frame, path, table, own, title) for own in models.values()]
    except (ValueError, RuntimeError) as error:
        raise InputError(f"{path} is not valid mmCIF ({error}): check that it is whole.") from None
    return found


def _column(table: _Table, *tags: str) -> list[str]:
    """For each atom, the first of these columns' values that is known."""
    columns = [table[tag] for tag in tags if tag in table] or [
        [""] * len(next(iter(table.values())))
    ]
    return [next(filter(None, values), "") for values in zip(*columns, strict=True)]


def _frame(path: object, whole: _Table, atoms: Sequence[int], title: str) -> Frame:
    check_atom_count(len(atoms), str(path))
    table = {tag: [column[atom] for atom in atoms] for tag, column in whole.items()}
    numbers = _column(table, "auth_seq_id", "label_seq_id"), _column(table, "pdbx_pdb_ins_code")
    columns = (
        _column(table, "auth_atom_id", "label_atom_id", "atom_id"),
        _column(table, "auth_comp_id", "label_comp_id", "comp_id"),
        map("".join, zip(*numbers, strict=True)),
        _column(table, "auth_asym_id", "label_asym_id"),
    )
    namings = list(map(residues.naming, *columns))
    first: dict[object, str] = {}  # each residue's first alternate location
    marks = enumerate(_column(table, "label_alt_id"))
    kept = [k for k, own in marks if not own or first.setdefault(namings[k][2:], own) == own]
    if len(kept) < len(atoms):
        warn(f"{path} has alternate locations: the first of each residue is read.")
    choices = ([_column(table, tag.format(axis)) for axis in "xyz"] for tag in _POSITIONS)
    if not (axes := next((own for own in choices if all(map(all, own))), None)):
        raise InputError(f"{path} lacks Cartesian coordinates for some atoms: add or remove those.")
    coordinates = [[text.number(own[k], f"{path}, atom {k + 1}") for own in axes] for k in kept]
    stated = _column(table, "type_symbol")
    names = [stated[k].capitalize() or namings[k].atom for k in kept]
    symbols = labels.symbols(names, coordinates, path, kept, noun="atom")
    formal = _column(table, "pdbx_formal_charge", "charge")
    charge = sum(text.number(formal[k], f"{path}, atom {k + 1}") for k in kept if formal[k])
    multiplicity = state.in_title(title)[1]
    return Frame(symbols, coordinates, round(charge), multiplicity, tuple(namings[k] for k in kept))


def text_of(frames: Sequence[Frame]) -> str:
    """The frames as models."""
    from gemmi import cif

    rows: list[dict[str, Any]] = []
    for model, frame in enumerate(frames, 1):
        charges, places = lewis.structure(frame).charges, np.asarray(frame.coordinates)
        for k, own in enumerate(residues.written(frame)):
            number, code = residues.numbered(own)
            names = {
                "atom_id": own.atom.upper(),
                "comp_id": own.residue,
                "asym_id": own.chain or "A",
            }
            rows.append(
                {
                    "group_PDB": "HETATM",
                    "id": len(rows) + 1,
                    "type_symbol": frame.symbols[k].upper(),
                }
                | {
                    f"{kind}_{tag}": name
                    for kind in ("label", "auth")
                    for tag, name in names.items()
                }
                | {"label_alt_id": False, "label_seq_id": False, "auth_seq_id": number}
                | {f"Cartn_{a}": f"{value:z.6f}" for a, value in zip("xyz", places[k], strict=True)}
                | {"pdbx_PDB_ins_code": code or None, "occupancy": 1, "B_iso_or_equiv": 0}
                | {"pdbx_formal_charge": charges[k], "pdbx_PDB_model_num": model}
            )
    document = cif.Document()
    block = document.add_new_block("molecule")
    block.set_pair("_struct.title", cif.quote(state.title(frames[0])))
    block.set_mmcif_category("_atom_site.", {tag: [own[tag] for own in rows] for tag in rows[0]})
    return document.as_string()
