"""PDB files, and their PQR variant. ASE's reader takes an α-carbon with no element for calcium."""

import functools
import re
from collections.abc import Sequence

import numpy as np

from huzinumba.atoms import elements
from huzinumba.errors import InputError, warn
from huzinumba.formats import ghosts, labels, state, text
from huzinumba.formats.coordinates import lewis, residues
from huzinumba.formats.frame import Frame, Frames, Naming, check_atom_count

_ATOMS = ("ATOM", "HETATM")
_DECIMAL = re.compile(r"[-+−]?(?<![0-9])[0-9]*+\.[0-9]++(?:[eEdD][-+]?[0-9]+)?")


def _models(lines: Sequence[str]) -> list[list[int]]:
    models: list[list[int]] = [[]]
    for row, line in enumerate(lines):
        if (record := line.lstrip()[:6].upper()).startswith(_ATOMS):
            models[-1].append(row)
        elif record.startswith(("END", "MODEL")) and models[-1]:
            models.append([])
    return [rows for rows in models if rows]


def frames(path: object, lines: list[str], *, pqr: bool = False) -> Frames:
    """Each model of the file."""
    if not (models := _models(lines)):
        raise InputError(f"{path} has no ATOM or HETATM line: check that it is a PDB file.")
    for row, line in enumerate(lines):
        if not line.startswith("CRYST1"):
            continue
        sides = [text.number(w, f"{path}, line {row + 1}") for w in _DECIMAL.findall(line)[:3]]
        if max(sides, default=0.0) > 1:  # a cell of 1 Å stands for none
            warn(f"{path}, line {row + 1}: the periodic cell is ignored, and one copy is read.")
            break
    return [functools.partial(_pqr if pqr else _pdb, path, lines, rows) for rows in models]


def _pdb(path: object, lines: list[str], rows: list[int]) -> Frame:
    check_atom_count(len(rows), str(path))
    first: dict[str, str] = {}  # each residue's first alternate location
    kept = [
        row
        for row in rows
        if (mark := lines[row][16:17]) in " " or first.setdefault(lines[row][21:27], mark) == mark
    ]
    if len(kept) < len(rows):
        warn(f"{path} has alternate locations: the first of each residue is read.")
    names, coordinates, charges = [], [], []
    for row in kept:
        line, place = lines[row].ljust(80), f"{path}, line {row + 1}"
        if line[34] + line[42] + line[50] != "..." or line[53] == " ":
            raise InputError(
                f"{place}: columns 31 to 54 do not hold three coordinates. Keep PDB's fixed "
                "columns, or save the structure as XYZ."
            )
        coordinates.append([text.number(line[k : k + 8].strip(), place) for k in (30, 38, 46)])
        for word, bare in ((line[12:16].strip(), False), (line[76:78].strip(), True)):
            if not text.is_number(word) and ghosts.is_ghost(word, bare=bare):
                ghosts.refuse(word, place)
        names.append(_element(line) or line[12:16].strip() or "?")
        if formal := re.fullmatch(r"([0-9])([+-])", line[78:80]):
            charges.append(int(formal[2] + formal[1]))
    symbols, namings = labels.symbols(names, coordinates, path, kept), (lines[row] for row in kept)
    remarks = "\n".join(lines[max(rows[0] - 2, 0) : rows[0]])
    multiplicity = state.in_title(remarks)[1]
    return Frame(symbols, coordinates, sum(charges), multiplicity, tuple(map(_naming, namings)))


def _naming(line: str) -> Naming:
    atom, residue, number = (own.strip().upper() for own in (line[12:16], line[17:21], line[22:27]))
    return Naming(atom, residue, number, line[21].strip())


def _pqr_naming(rest: str) -> Naming:
    """From the words before the coordinates. The chain may be missing."""
    words: list[str] = _DECIMAL.split(rest)[0].split()
    atom, residue, *others = [*words, "", ""]
    chain, number = ("", "", *filter(None, others))[-2:]
    return Naming(atom.upper(), residue.upper(), number.upper(), chain)


def _element(line: str) -> str | None:
    """From its own columns, or from where the name starts: a one-letter symbol is indented."""
    stated = line[76:78].strip().capitalize()
    if stated in elements.SYMBOLS or stated == "D":
        return stated
    if line[:4] == "ATOM" and re.fullmatch(r"H[A-Z][0-9]{2}", line[12:16]):  # as valine's HG11
        return "H"
    is_ion = line[12:16].strip() == line[17:21].strip()
    if line[12] in " 0123456789" and line[13] in "HCNOSP" and line[:4] == "ATOM" and not is_ion:
        two_letters = line[13:15].upper() in ("CL", "NA") or line[13:16] in ("SOD", "POT", "CAL")
        return None if two_letters or line[14].islower() else line[13]
    return None


def pqr_records(lines: Sequence[str]) -> list[int]:
    """The rows of the first model's atoms."""
    if len(models := _models(lines)) > 1 and any(line.startswith("MODEL") for line in lines):
        warn(f"The charges' file holds {len(models)} models. The first is used.")
        return models[0]
    return [row for rows in models for row in rows]


def pqr_fields(line: str, place: str) -> list[float]:
    """x, y, z and q. Wide coordinates may run into each other."""
    found = _DECIMAL.findall(line)
    if len(found) != 5:
        raise InputError(
            f"{place}: expected x, y, z, charge and radius, each with a decimal point. "
            "Give a PQR file, such as pdb2pqr writes."
        )
    return [text.number(word, place) for word in found[:4]]


def _pqr(path: object, lines: list[str], rows: list[int]) -> Frame:
    check_atom_count(len(rows), str(path))
    fields = [pqr_fields(lines[row], f"{path}, line {row + 1}") for row in rows]
    rests = [re.sub(r"^\s*[A-Za-z]+\s*[0-9]+", "", lines[row]) for row in rows]
    names = [ghosts.joined(rest).split()[0] for rest in rests]
    coordinates, total = [own[:3] for own in fields], sum(own[3] for own in fields)
    charge = round(total) if abs(total - round(total)) < 0.05 else None
    symbols = labels.symbols(names, coordinates, path, rows)
    return Frame(symbols, coordinates, charge, None, tuple(map(_pqr_naming, rests)))


def text_of(frames: Sequence[Frame]) -> str:
    """Several frames are models. The charge is in the atoms' formal charges."""
    lines = []
    for model, frame in enumerate(frames, 1):
        atoms, remark = _records(frame), f"REMARK 999 {state.title(frame)}"
        lines += [remark, f"MODEL {model:8}", *atoms, "ENDMDL"] if frames[1:] else [remark, *atoms]
    return "\n".join([*lines, "END", ""])


def _records(frame: Frame) -> list[str]:
    import gemmi

    places, charges = np.asarray(frame.coordinates), lewis.structure(frame).charges
    if not -999 < places.min() <= places.max() < 9999 or max(map(abs, charges)) > 9:
        raise InputError("The coordinates or charges do not fit PDB's columns: write mmCIF or XYZ.")
    lines = []
    for k, own in enumerate(residues.written(frame)):
        symbol, known = frame.symbols[k].upper(), gemmi.find_tabulated_residue(own.residue)
        record = "ATOM" if known is not None and known.is_standard() else "HETATM"
        name = " " * (len(symbol) == 1 and len(own.atom) < 4) + own.atom.upper()
        number, code = residues.numbered(own)
        number = number if -999 <= number <= 9999 else number % 10_000
        formal = f"{abs(charges[k])}{'+' if charges[k] > 0 else '-'}" if charges[k] else ""
        lines.append(
            f"{record:<6}{(k + 1) % 100_000:5} {name:<4.4} {own.residue.rjust(3):<4.4}"
            f"{own.chain:1.1}{number:4}{code:1}   {''.join(f'{x:z8.3f}' for x in places[k])}"
            f"  1.00  0.00{symbol:>12}{formal:2}"
        )
    return lines
