"""MDL's MOL and SD files, V2000 and V3000. ASE's reader leaves the formal charges out."""

import functools
import re

import numpy as np

from huzinumba.errors import InputError
from huzinumba.formats import labels, state, text
from huzinumba.formats.coordinates import lewis
from huzinumba.formats.frame import Frame, Frames, check_atom_count

_OLD_CHARGES = {"1": 3, "2": 2, "3": 1, "5": -1, "6": -2, "7": -3}
_UNPAIRED = {2: 1, 3: 2}  # RAD is 2 for a doublet and 3 for a triplet

_Atoms = tuple[list[int], list[list[str]], list[int], list[int]]
"""Their rows, their words [symbol, x, y, z], and the formal charges and radical marks."""


def frames(path: object, lines: list[str]) -> Frames:
    """Each record of the file."""
    ends = [row for row, line in enumerate(lines) if line.startswith("$$$$")]
    spans = zip([0, *(end + 1 for end in ends)], [*ends, len(lines)], strict=True)
    return [functools.partial(_frame, path, lines, range(a, b)) for a, b in spans if b > a]


def _frame(path: object, lines: list[str], span: range) -> Frame:
    marked = (row for row in span[:8] if re.search(r"V[23]000\s*$", lines[row]))
    top = next(marked, span.start + 3)
    try:
        read = _v3000 if "V3000" in lines[top] else _v2000
        rows, words, charges, radicals = read(path, lines, range(top, span.stop))
    except InputError:
        raise
    except (IndexError, ValueError):
        raise InputError(
            f"{path}, line {top + 1}: the counts line does not match the atoms after it. Check "
            "that this is a whole MOL or SD file."
        ) from None
    coordinates = [
        [text.number(word, f"{path}, line {row + 1}") for word in own[1:]]
        for row, own in zip(rows, words, strict=True)
    ]
    dimension = lines[top - 2][20:22].upper() if top >= 2 else ""
    if dimension != "3D" and len(rows) > 1 and not any(z for _, _, z in coordinates):
        raise InputError(
            f"{path}, line {max(top - 1, 1)}: the structure is a flat 2D drawing. Save a 3D "
            "conformer, or mark a planar molecule 3D in columns 21 and 22 of that line."
        )
    symbols = labels.symbols([own[0].capitalize() for own in words], coordinates, path, rows)
    marked_spin = 1 + sum(_UNPAIRED.get(own, 0) for own in radicals)
    titled = state.in_title(lines[top - 1])[1] if top else None
    return Frame(symbols, coordinates, sum(charges), titled or marked_spin)


def _v2000(path: object, lines: list[str], span: range) -> _Atoms:
    count = int(lines[span.start][:3])
    rows = list(span[1 : count + 1])
    words = [
        [lines[r][31:34].strip(), *(lines[r][k : k + 10].strip() for k in (0, 10, 20))]
        for r in rows
    ]
    one_more = len(span) > count + 1 and lines[span[count + 1]][5:26:10] == "..."
    if not 0 < count == len(rows) or one_more or not all(own[0] for own in words):
        raise ValueError
    codes = [lines[row][36:39].strip() for row in rows]
    listed: dict[str, list[int]] = {"CHG": [], "RAD": []}
    for line in (lines[row] for row in span):
        if line.startswith("M  END"):
            break
        if line.startswith(("M  CHG", "M  RAD")):
            listed[line[3:6]] += map(int, line.split()[4::2])
    if listed["CHG"] or listed["RAD"]:  # these lines override the atoms' own columns
        return rows, words, listed["CHG"], listed["RAD"]
    return rows, words, [_OLD_CHARGES.get(code, 0) for code in codes], [2] * codes.count("4")


def _v3000(path: object, lines: list[str], span: range) -> _Atoms:
    entries = [lines[row][7:].strip() for row in span]
    start, stop = entries.index("BEGIN ATOM"), entries.index("END ATOM")
    check_atom_count(stop - start - 1, str(path))
    firsts = [k for k in range(start + 1, stop) if not entries[k - 1].endswith("-")]
    joined = "\n".join(lines[row][7:].rstrip() for row in span[start + 1 : stop]).replace("-\n", "")
    words = [line.split()[1:5] for line in joined.split("\n")]
    counts = next((entry.split() for entry in entries if entry.startswith("COUNTS")), [])
    if int(counts[1]) != len(words) or any(len(own) < 4 for own in words):
        raise ValueError
    charges, radicals = (re.findall(rf"\b{key}=(-?[0-9]+)", joined) for key in ("CHG", "RAD"))
    return [span[k] for k in firsts], words, list(map(int, charges)), list(map(int, radicals))


def text_of(frame: Frame) -> str:
    """V2000, or V3000 for what does not fit its columns. The comment has the multiplicity."""
    drawn, places = lewis.structure(frame), np.asarray(frame.coordinates)
    marks = {"CHG": drawn.charges, "RAD": [count and count + 1 for count in drawn.unpaired]}
    atoms = list(zip(frame.symbols, places, strict=True))
    lines = ["", f"  {'huzinumb':<18}3D", state.title(frame)]
    if max(len(atoms), len(drawn.bonds)) < 1000 and np.abs(places).max() < 9999:
        lines.append(f"{len(atoms):3}{len(drawn.bonds):3}{'  0' * 8}999 V2000")
        lines += [f"{x:z10.4f}{y:z10.4f}{z:z10.4f} {s:<3} 0{'  0' * 11}" for s, (x, y, z) in atoms]
        lines += [f"{a + 1:3}{b + 1:3}{order:3}  0" for a, b, order in drawn.bonds]
        for key, values in marks.items():
            lines += [f"M  {key}  1{k:4}{own:4}" for k, own in enumerate(values, 1) if own]
        return "\n".join([*lines, "M  END", ""])
    table = ["BEGIN CTAB", f"COUNTS {len(atoms)} {len(drawn.bonds)} 0 0 0", "BEGIN ATOM"]
    for k, (symbol, (x, y, z)) in enumerate(atoms):
        keys = "".join(f" {key}={values[k]}" for key, values in marks.items() if values[k])
        table.append(f"{k + 1} {symbol} {x:z.6f} {y:z.6f} {z:z.6f} 0{keys}")
    table += ["END ATOM", "BEGIN BOND"]
    table += [f"{k} {order} {a + 1} {b + 1}" for k, (a, b, order) in enumerate(drawn.bonds, 1)]
    entries = (f"M  V30 {entry}" for entry in (*table, "END BOND", "END CTAB"))
    return "\n".join([*lines, f"{'  0' * 10}999 V3000", *entries, "M  END", ""])
