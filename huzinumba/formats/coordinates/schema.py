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
_HOLDERS = ("final_molecule", "molecule", "initial_molecule")
_TOTALS = ("molecular_charge", "molecular_multiplicity")
_PARTS = ("fragments", "fragment_charges", "fragment_multiplicities")


def loads(path: object, lines: list[str]) -> Any:
    """What a JSON file holds."""
    try:
        return json.loads("\n".join(lines))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}): check that it is whole.") from None


def frames(path: object, lines: list[str]) -> Frames:
    """The file's molecule. That of an optimization is its final one."""
    record = loads(path, lines)
    for own in (record, *(record.get(key) for key in _HOLDERS)):
        if isinstance(own, dict) and {"symbols", "geometry"} <= own.keys():
            return [functools.partial(frame_of, own, str(path))]
    raise InputError(f"{path} has no molecule with symbols and a geometry: give QCSchema's.")


def frame_of(record: Mapping[str, Any], place: str) -> Frame:
    """From the fields of a QCSchema molecule."""
    try:
        symbols = [str(symbol) for symbol in record["symbols"]]
        coordinates = np.array(record["geometry"], dtype=float).reshape(len(symbols), 3) * BOHR
        is_real = [] if record.get("real") is None else list(record["real"])
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{place}: the geometry has not three numbers for each symbol. Correct either list."
        ) from None
    check_atom_count(len(symbols), place)
    ghosts.check([s if r else f"Gh({s})" for s, r in zip(symbols, is_real, strict=False)], place)
    ghosts.check(symbols, place)
    symbols = [elements.SYMBOLS[elements.atomic_number(symbol) - 1] for symbol in symbols]
    totals = (functools.partial(_total, record, key, place) for key in _TOTALS)
    return Frame(symbols, coordinates, next(totals), next(totals), has_unit=True)


def _total(record: Mapping[str, Any], key: str, place: str) -> int:
    """QCElemental fills in what is not stated, from the fragments and the electrons."""
    if record.get(key) is not None:
        return state.whole(record[key], f"{place}: {key}")
    from qcelemental.models.v2 import Molecule

    given = {k: record[k] for k in ("symbols", "geometry", *_TOTALS, *_PARTS) if k in record}
    try:
        with contextlib.redirect_stdout(io.StringIO()):  # it prints its reasoning
            filled = Molecule(**given)
    except Exception as error:  # its errors have no common base
        raise InputError(
            f"{place}: QCElemental cannot work out {key} ({str(error)[:200]}). State it."
        ) from None
    return state.whole(getattr(filled, key), f"{place}: {key}")


def text_of(frame: Frame) -> str:
    """A molecule that is to stay where it is."""
    record = {
        "schema_name": "qcschema_molecule",
        "schema_version": 2,
        "symbols": frame.symbols,
        "geometry": (np.ravel(frame.coordinates) / BOHR).tolist(),
        "molecular_charge": frame.charge,
        "molecular_multiplicity": frame.multiplicity,
        "fix_com": True,
        "fix_orientation": True,
    }
    return json.dumps(record, indent=1) + "\n"
