"""MDL's MOL and SD files, V2000 and V3000. ASE's reader leaves the formal charges out."""

import functools
import re
from typing import NamedTuple

import numpy as np

from huzinumba.errors import InputError
from huzinumba.formats import labels, state, text
from huzinumba.formats.coordinates import formal_charges, lewis
from huzinumba.formats.frame import Frame, Frames, check_atom_count

_CHARGE_BY_CODE = {"": 0, "0": 0, "1": 3, "2": 2, "3": 1, "4": 0, "5": -1, "6": -2, "7": -3}
_DOUBLET_CODE = "4"
_UNPAIRED_BY_MARK = {2: 1, 3: 2}  # RAD is 2 for a doublet and 3 for a triplet
_PROPERTY = re.compile(r"\s*M\s+(CHG|RAD|END)(.*)", re.IGNORECASE)
_TOTAL_CHARGE_FIELD = re.compile(
    r">.*<(?:pubchem_)?(?:(?:total|net|formal|molecular)[_ ]?)?charge>", re.IGNORECASE
)


class _Atoms(NamedTuple):
    """A record's atoms. ``charges`` and ``radical_marks`` may leave out those that have none."""

    rows: list[int]
    words: list[list[str]]
    """Each atom's symbol, x, y and z."""
    charges: list[float]
    radical_marks: list[int]


def frames(path: object, lines: list[str]) -> Frames:
    """The file's structures: one for each record."""
    ends = [row for row, line in enumerate(lines) if line.startswith("$$$$")]
    starts = [0, *(end + 1 for end in ends)]
    spans = [range(start, stop) for start, stop in zip(starts, [*ends, len(lines)], strict=True)]
    return [functools.partial(_frame, path, lines, span) for span in spans if span]


def _frame(path: object, lines: list[str], span: range) -> Frame:
    marked_rows = (row for row in span[:8] if re.search(r"V[23]000\s*$", lines[row]))
    counts_row = next(marked_rows, span.start + 3)
    try:
        read_atoms = _v3000_atoms if "V3000" in lines[counts_row] else _v2000_atoms
        atoms = read_atoms(path, lines, range(counts_row, span.stop))
    except InputError:
        raise
    except (IndexError, ValueError):
        raise InputError(
            f"{path}, line {counts_row + 1}: the counts line does not match the atoms after it. "
            "Check that this is a whole MOL or SD file."
        ) from None
    coordinates = [
        [text.number(word, f"{path}, line {row + 1}") for word in words[1:]]
        for row, words in zip(atoms.rows, atoms.words, strict=True)
    ]
    dimension = lines[counts_row - 2][20:22].upper() if counts_row >= 2 else ""
    if dimension != "3D" and len(coordinates) > 1 and not any(z for _, _, z in coordinates):
        raise InputError(
            f"{path}, line {max(counts_row - 1, 1)}: the structure is a flat 2D drawing. Save a 3D "
            "conformer, or mark a planar molecule 3D in columns 21 and 22 of that line."
        )
    names = [words[0].capitalize() for words in atoms.words]
    symbols = labels.symbols(names, coordinates, path, atoms.rows)
    stated_charge, multiplicity = formal_charges.in_title("\n".join(lines[span.start : counts_row]))
    for row in span[:-1]:
        if stated_charge is None and _TOTAL_CHARGE_FIELD.match(lines[row]):
            stated_charge = formal_charges.parsed(re.sub(r"\.0*\s*$", "", lines[row + 1]))
    unpaired = sum(_UNPAIRED_BY_MARK.get(mark, 0) for mark in atoms.radical_marks)
    charge = functools.partial(formal_charges.total, atoms.charges, stated_charge, path)
    return Frame(symbols, coordinates, charge, multiplicity or unpaired + 1)


def _v2000_atoms(path: object, lines: list[str], span: range) -> _Atoms:
    """``span`` starts at the counts line. A count that does not fit raises ValueError."""
    count = int(lines[span.start][:3])
    rows = list(span[1 : count + 1])
    words = [
        [lines[row][31:34].strip(), *(lines[row][k : k + 10].strip() for k in (0, 10, 20))]
        for row in rows
    ]
    has_uncounted_atom = len(span) > count + 1 and lines[span[count + 1]][5:26:10] == "..."
    if not 0 < count == len(rows) or has_uncounted_atom or not all(atom[0] for atom in words):
        raise ValueError
    listed: dict[str, dict[int, float]] = {"CHG": {}, "RAD": {}}
    for row in span:
        if not (match := _PROPERTY.match(lines[row])):
            continue
        if match[1].upper() == "END":
            break
        entries = match[2].split()[1:]  # after their count come pairs of an atom and its value
        for atom, word in zip(entries[::2], entries[1::2], strict=False):
            place = f"{path}, line {row + 1}"
            listed[match[1].upper()][int(atom)] = formal_charges.number(word, place)
    # Those lines override the codes in the atoms' lines.
    codes = [lines[row][36:39].strip() for row in rows]
    charges = list(listed["CHG"].values()) or [
        _coded_charge(code, f"{path}, line {row + 1}")
        for row, code in zip(rows, codes, strict=True)
    ]
    radical_marks = [int(mark) for mark in listed["RAD"].values()]
    if not any(listed.values()):
        radical_marks = [2] * codes.count(_DOUBLET_CODE)
    return _Atoms(rows, words, charges, radical_marks)


def _coded_charge(code: str, place: str) -> float:
    """The charge for a code in an atom's line. One with a sign is no code, but the charge."""
    if code.lstrip("0") in _CHARGE_BY_CODE:
        return _CHARGE_BY_CODE[code.lstrip("0")]
    if re.fullmatch(formal_charges.SIGNED, code):
        return formal_charges.number(code, place)
    raise InputError(
        f"{place}: {code!r} in columns 37 to 39 is no code for a charge. Write 0 there, and list "
        "the charges in a line 'M  CHG'."
    )


def _v3000_atoms(path: object, lines: list[str], span: range) -> _Atoms:
    """As ``_v2000_atoms``. A line that ends in a hyphen goes on in the next."""
    entries = [lines[row][7:].strip() for row in span]
    start = entries.index("BEGIN ATOM") + 1
    stop = entries.index("END ATOM")
    check_atom_count(stop - start, str(path))
    rows = [span[k] for k in range(start, stop) if not entries[k - 1].endswith("-")]
    block = "\n".join(lines[row][7:].rstrip() for row in span[start:stop]).replace("-\n", "")
    words = [line.split()[1:5] for line in block.split("\n")]
    counts = next((entry.split() for entry in entries if entry.startswith("COUNTS")), [])
    if int(counts[1]) != len(words) or any(len(atom) < 4 for atom in words):
        raise ValueError
    charge_words = re.findall(r"(?i)\bCHG *= *(\S+)", block)
    charges = [formal_charges.number(word, f"{path}, CHG") for word in charge_words]
    radical_marks = [int(mark) for mark in re.findall(r"(?i)\bRAD *= *([0-9]+)", block)]
    return _Atoms(rows, words, charges, radical_marks)


def text_of(frame: Frame) -> str:
    """The frame as V2000, or as V3000 if it does not fit. The comment has the multiplicity."""
    structure = lewis.structure(frame)
    radical_marks = [count + 1 if count else 0 for count in structure.unpaired]
    properties = {"CHG": structure.charges, "RAD": radical_marks}
    counts_fit = max(len(frame.symbols), len(structure.bonds)) < 1000
    coordinates_fit = np.abs(np.asarray(frame.coordinates)).max() < 9999
    table_of = _v2000_table if counts_fit and coordinates_fit else _v3000_table
    header = ["", f"  {'huzinumb':<18}3D", state.title(frame)]
    return "\n".join([*header, *table_of(frame, structure, properties), "M  END", ""])


def _v2000_table(
    frame: Frame, structure: lewis.Structure, properties: dict[str, list[int]]
) -> list[str]:
    lines = [f"{len(frame.symbols):3}{len(structure.bonds):3}{'  0' * 8}999 V2000"]
    for symbol, (x, y, z) in zip(frame.symbols, np.asarray(frame.coordinates), strict=True):
        lines.append(f"{x:z10.4f}{y:z10.4f}{z:z10.4f} {symbol:<3} 0{'  0' * 11}")
    for first, second, order in structure.bonds:
        lines.append(f"{first + 1:3}{second + 1:3}{order:3}  0")
    for key, marks in properties.items():
        lines += [f"M  {key}  1{atom:4}{mark:4}" for atom, mark in enumerate(marks, 1) if mark]
    return lines


def _v3000_table(
    frame: Frame, structure: lewis.Structure, properties: dict[str, list[int]]
) -> list[str]:
    entries = ["BEGIN CTAB", f"COUNTS {len(frame.symbols)} {len(structure.bonds)} 0 0 0"]
    entries.append("BEGIN ATOM")
    for atom, (x, y, z) in enumerate(np.asarray(frame.coordinates)):
        keys = "".join(f" {key}={marks[atom]}" for key, marks in properties.items() if marks[atom])
        entries.append(f"{atom + 1} {frame.symbols[atom]} {x:z.6f} {y:z.6f} {z:z.6f} 0{keys}")
    entries += ["END ATOM", "BEGIN BOND"]
    for serial, (first, second, order) in enumerate(structure.bonds, 1):
        entries.append(f"{serial} {order} {first + 1} {second + 1}")
    entries += ["END BOND", "END CTAB"]
    return [f"{'  0' * 10}999 V3000", *(f"M  V30 {entry}" for entry in entries)]
