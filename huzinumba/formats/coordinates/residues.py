"""Elements from the atom names of force fields, in files that have residues but no symbols."""

import itertools
import re
from collections.abc import Sequence

from huzinumba.atoms import elements
from huzinumba.formats import ghosts, labels
from huzinumba.formats.frame import Frame, Naming

_IONS = {"SOD": "Na", "POT": "K", "CLA": "Cl", "CAL": "Ca", "LIT": "Li", "CES": "Cs"}
_IONS |= {"RUB": "Rb", "BAR": "Ba"}
_SITE = re.compile(r"MW[0-9]*|OM|LP\w*|EP\w*")  # the massless sites of water models and lone pairs


def symbols(
    names: Sequence[str],
    namings: Sequence[Naming],
    coordinates: Sequence[Sequence[float]],
    path: object,
    rows: Sequence[int],
) -> list[str]:
    """CA is calcium alone in a residue, carbon in an amino acid, and elsewhere as it is bonded."""
    import gemmi

    found: list[str] = []
    for (residue, *_), group in itertools.groupby(namings, key=lambda own: own[1:]):
        count, known = len(list(group)), gemmi.find_tabulated_residue(residue)
        is_standard = known is not None and known.is_standard()
        for atom in range(len(found), len(found) + count):
            if _SITE.fullmatch(names[atom].upper()):
                ghosts.refuse(names[atom], f"{path}, line {rows[atom] + 1}")
            found.append(_label(names[atom], is_alone=count == 1, is_standard=is_standard))
    return labels.symbols(found, coordinates, path, rows, quiet=True)


def _label(name: str, *, is_alone: bool, is_standard: bool) -> str:
    if name.capitalize() == name and name in elements.SYMBOLS:
        return name
    if not (match := re.match(r"[0-9]?([A-Za-z]{1,4})", name)):
        return name
    letters = match[1]
    if is_standard and letters[0] in "HCNOSP":
        return letters[0]
    if is_alone and letters.upper() in _IONS:
        return _IONS[letters.upper()]
    if is_alone and letters.capitalize() in elements.SYMBOLS:
        return letters.capitalize()
    return letters[:2] if letters[:2].upper() in ("CL", "BR") else letters


def naming(atom: str, residue: str, number: object, chain: str = "") -> Naming:
    """In the letter case that selections look for."""
    return Naming(atom.strip().upper(), residue.strip().upper(), str(number).strip().upper(), chain)


def written(frame: Frame) -> list[Naming]:
    """What a file is to call each atom. Without residues, all are in one and named C1, C2, Cl1."""
    if frame.namings:  # a symbol of two letters is told from a name such as CA by its case
        return [
            Naming(symbol + own.atom[2:], *own[1:])
            if len(symbol) == 2 and own.atom.startswith(symbol.upper())
            else Naming(own.atom or symbol, *own[1:])
            for symbol, own in zip(frame.symbols, frame.namings, strict=True)
        ]
    counters = {symbol: itertools.count(1) for symbol in set(frame.symbols)}
    return [Naming(f"{own}{next(counters[own])}"[:4], "MOL", "1", "") for own in frame.symbols]


def numbered(naming: Naming) -> tuple[int, str]:
    """The residue's number and its insertion code."""
    match = re.match(r"(-?[0-9]+)([A-Za-z]?)", naming.number)
    return (int(match[1]), match[2]) if match else (1, "")
