"""QCSchema's molecule in JSON, alone or inside an input or a result."""

import contextlib
import functools
import io
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from huzinumba.atoms import elements
from huzinumba.atoms.units import BOHR
from huzinumba.errors import InputError
from huzinumba.formats import ghosts, state
from huzinumba.formats.frame import Frame, Frames, check_atom_count

SIGN = r'(?s)\A\s*\{.*"geometry"\s*:'
_MOLECULE_KEYS = ("final_molecule", "molecule", "initial_molecule")
_STATE_KEYS = ("molecular_charge", "molecular_multiplicity")
_FRAGMENT_KEYS = ("fragments", "fragment_charges", "fragment_multiplicities")


def loads(path: object, lines: list[str]) -> Any:
    """What a JSON file holds."""
    try:
        return json.loads("\n".join(lines))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}): check that it is whole.") from None


def frames(path: object, lines: list[str]) -> Frames:
    """The file's molecule. That of an optimization is its final one."""
    record = loads(path, lines)
    for molecule in (record, *(record.get(key) for key in _MOLECULE_KEYS)):
        if isinstance(molecule, dict) and {"symbols", "geometry"} <= molecule.keys():
            return [functools.partial(frame_of, molecule, str(path))]
    raise InputError(f"{path} has no molecule with symbols and a geometry: give QCSchema's.")


def frame_of(record: Mapping[str, Any], place: str) -> Frame:
    """The frame for the fields of a QCSchema molecule."""
    try:
        symbols = [str(symbol) for symbol in record["symbols"]]
        coordinates = np.array(record["geometry"], dtype=float).reshape(len(symbols), 3) * BOHR
        is_real = [] if record.get("real") is None else list(record["real"])
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{place}: the geometry has not three numbers for each symbol. Correct either list."
        ) from None
    check_atom_count(len(symbols), place)
    if is_real and (len(is_real) != len(symbols) or any(flag not in (0, 1) for flag in is_real)):
        raise InputError(f"{place}: real has not one true or false for each symbol. Correct it.")
    ghosts.check(symbols, place)
    symbols = [elements.SYMBOLS[elements.atomic_number(symbol) - 1] for symbol in symbols]
    symbols = ghosts.marked(symbols, [atom for atom, flag in enumerate(is_real) if not flag])
    charge = functools.partial(_total, record, "molecular_charge", place)
    multiplicity = functools.partial(_total, record, "molecular_multiplicity", place)
    return Frame(symbols, coordinates, charge, multiplicity, has_unit=True)


def _total(record: Mapping[str, Any], key: str, place: str) -> int:
    """The charge or multiplicity. If it is not stated, QCElemental works it out from the rest."""
    synonym = key.removeprefix("molecular_")  # not QCSchema's, but what people write
    if record.get(key) is None and record.get(synonym) is not None:
        key = synonym
    if record.get(key) is not None:
        return state.whole(record[key], f"{place}: {key}")
    from qcelemental.models.v2 import Molecule

    names = ("symbols", "geometry", "real", *_STATE_KEYS, *_FRAGMENT_KEYS)
    fields = {name: record[name] for name in names if name in record}
    if record.get("charge") is not None:
        fields.setdefault("molecular_charge", record["charge"])
    try:
        with contextlib.redirect_stdout(io.StringIO()):  # it prints its reasoning
            filled = Molecule(**fields)
    except Exception as error:  # its errors have no common base
        raise InputError(
            f"{place}: QCElemental cannot work out {key} ({str(error)[:200]}). State it."
        ) from None
    return state.whole(getattr(filled, key), f"{place}: {key}")


def text_of(frame: Frame) -> str:
    """The frame as a QCSchema molecule that is to be neither moved nor turned.

    It has no ``schema_version``: QCElemental's v1 models accept only 2, and its v2 models only 3.
    """
    symbols, ghost_atoms = ghosts.split(frame.symbols)
    record = {
        "schema_name": "qcschema_molecule",
        "symbols": symbols,
        "geometry": (np.ravel(frame.coordinates) / BOHR).tolist(),
        "molecular_charge": frame.charge,
        "molecular_multiplicity": frame.multiplicity,
        "fix_com": True,
        "fix_orientation": True,
    }
    if ghost_atoms:
        record["real"] = [atom not in ghost_atoms for atom in range(len(symbols))]
    return json.dumps(record, indent=1) + "\n"
