"""Point-charge files: PQR, the sections of other programs' inputs, and plain tables."""

import os
import re
from typing import NamedTuple

import numpy as np

from huzinumba.errors import InputError, one_of
from huzinumba.formats import text
from huzinumba.formats.coordinates import pdb
from huzinumba.formats.frame import MOST_ATOMS
from huzinumba.formats.programs import fragments, gaussian, source, turbomole
from huzinumba.formats.programs.source import Line
from huzinumba.numerics.arrays import Array

MOST_CHARGES = 2_000_000
_MOST_LINES = MOST_CHARGES + 2 * MOST_ATOMS  # an input has its atoms, too
_LARGEST_CHARGE = 4.5  # in e
_LARGEST_PARTIAL_CHARGE = 1.2  # in e


class _Table(NamedTuple):
    """The lines of charges, with their column order and unit as far as the file states them."""

    lines: list[Line]
    columns: str | None
    unit: str | None
    is_counted: bool = False


def check_charge_count(count: int, place: str) -> None:
    """Refuse more charges than the limit."""
    if count > MOST_CHARGES:
        raise InputError(
            f"{place} has {count:,} point charges, past the limit of {MOST_CHARGES:,}: leave the "
            "distant ones out."
        )


def read(path: str | os.PathLike[str], columns: str | None, unit: str | None) -> tuple[Array, str]:
    """A row [q, x, y, z] for each charge, and the unit. The arguments overrule the file."""
    if columns is not None:
        columns = _checked(columns)
    if unit is not None:
        unit = one_of("unit", unit, ("angstrom", "bohr"))
    content = text.decoded(path, text.read_bytes(path))
    if text.line_count(content) > _MOST_LINES:
        raise InputError(
            f"{path} has {text.line_count(content):,} lines, past the limit of {MOST_CHARGES:,} "
            "point charges: leave the distant ones out."
        )
    lines = text.split_lines(path, content)
    if records := pdb.pqr_records(lines):
        if text.kind(path) in (".pdb", ".ent"):
            raise InputError(f"{path} is a PDB file, which holds no charges: give a PQR file.")
        check_charge_count(len(records), str(path))
        fields = (pdb.pqr_fields(lines[row], f"{path}, line {row + 1}") for row in records)
        return np.array([[q, x, y, z] for x, y, z, q in fields]), unit or "angstrom"
    table = _input_section(path, lines) or _plain_table(path, lines)
    check_charge_count(len(table.lines), str(path))
    order = columns or table.columns or "qxyz"
    rows = np.reshape([_row(line, order, columns is not None) for line in table.lines], (-1, 4))
    if len(rows) and not (columns or table.columns):
        _check_order(path, rows, is_counted=table.is_counted)
    return rows, unit or table.unit or "angstrom"


def _checked(columns: object) -> str:
    """The user's column order, as a word such as "xyzq"."""
    order = re.sub(r"[\s,]", "", columns).lower() if isinstance(columns, str) else ""
    if sorted(order.replace("_", "")) != list("qxyz"):
        raise InputError(
            f"columns is {columns!r}: give the order of q, x, y and z, as in 'xyzq', with _ for "
            "a column to skip."
        )
    return order


def _input_section(path: str | os.PathLike[str], lines: list[str]) -> _Table | None:
    """The charges in an input of Q-Chem, Turbomole or Gaussian, which all put the charge last."""
    content = "\n".join(lines)
    if text.has(r"^[ \t]*\$external_charges\b", content):
        job = source.uncommented(path, [*lines, "$end"], "!")
        section = source.group(job, "external_charges")[1:]
        in_bohr = fragments.qchem_is_in_bohr(job)
    elif text.has(r"^[ \t]*\$point_charges\b", content):
        section, in_bohr = turbomole.table(path, lines, "point_charges")
    elif text.kind(path) == ".gjf" or text.has(gaussian.SIGN, content):
        section, in_bohr = gaussian.charges(path, lines)
    else:
        return None
    return _Table(section, "xyzq", "bohr" if in_bohr else "angstrom")


def _plain_table(path: object, raw_lines: list[str]) -> _Table:
    """A table of numbers, perhaps under a count and a line or comment that names the columns."""
    stripped = (line.partition("#")[0].strip() for line in raw_lines)
    lines = [Line(path, row, line) for row, line in enumerate(stripped) if line]
    two_numbers = re.compile(r"[^\w]*[0-9]\S*[\s,]+\S*[0-9]")
    first_row = next((line.row for line in lines if two_numbers.match(line.text)), 0)
    order = unit = None
    heading_rows = set()
    for row, raw_line in enumerate(raw_lines[:first_row]):
        if heading := _heading(raw_line):
            order, unit = heading
            heading_rows.add(row)
    lines = [line for line in lines if line.row not in heading_rows]
    count = text.count(lines[0].text) if lines else None
    if count is not None:
        check_charge_count(count, str(path))
        if count != len(lines) - 1:
            raise InputError(
                f"{lines[0].place}: the count is {count} charges, but {len(lines) - 1} follow. "
                "Correct the count, or remove it."
            )
        lines = lines[1:]
    return _Table(lines, order, unit, count is not None)


def _heading(line: str) -> tuple[str, str | None] | None:
    """The order and unit of a line such as ``# x y z charge (bohr)``, or None for another line."""
    words = re.findall(r"[^\W\d_]+", line.lower().replace("charge", "q"))
    units = {"in", "e", "bohr", "å", "a", "ang", "angstrom", "ångström"}
    order = "".join(word for word in words if word not in units)
    if sorted(order) != list("qxyz"):
        return None
    return order, "bohr" if "bohr" in words else None


def _row(line: Line, order: str, is_chosen: bool) -> list[float]:
    """The [q, x, y, z] of a line. ``is_chosen`` says that the user gave the order."""
    words = line.text.split()
    place = line.place
    if line.text.count(",") == 3 and "." in line.text:
        words = [word.strip() for word in line.text.split(",")]
    # A fifth number could be an index before the charge as well as a radius after z.
    is_longer = len(words) > len(order) and text.is_number(words[len(order)])
    if len(words) < len(order) or (is_longer and not is_chosen):
        raise InputError(
            f"{place}: expected four numbers, found {line.text[:60]!r}. Write each charge as "
            f"'{' '.join(order)}', or name the columns as in columns='_xyzq' (--charge-columns)."
        )
    return [text.number(words[order.index(name)], place) for name in "qxyz"]


def _marks_of_charges(column: Array) -> int | None:
    """How many of small values, a whole sum and repeats a column has. None if it has no charges."""
    if not 0 < np.abs(column).max() < _LARGEST_CHARGE:
        return None
    is_small = np.abs(column).max() < _LARGEST_PARTIAL_CHARGE
    has_whole_sum = abs(column.sum() - round(column.sum())) < 0.005
    has_repeats = len(np.unique(column)) < 0.8 * len(column)
    return int(is_small) + int(has_whole_sum) + int(has_repeats)


def _check_order(path: object, rows: Array, *, is_counted: bool) -> None:
    """Refuse a table that could as well be 'x y z q'.

    A count above the table is ORCA's format, and speaks for 'q x y z'. A file's name does not.
    """
    first = _marks_of_charges(rows[:, 0])
    last = _marks_of_charges(rows[:, 3])
    if last is None:
        return
    has_partial_charges = [np.abs(rows[:, k]).max() < _LARGEST_PARTIAL_CHARGE for k in (0, 3)]
    if first is None:
        is_ambiguous = True
    elif is_counted:
        is_usual = has_partial_charges[0] or (rows[:, 0] == rows[:, 0].round()).all()
        is_ambiguous = last > first + (1 if is_usual else 0)
    else:
        is_ambiguous = last >= first - (1 if has_partial_charges[1] else 0)
    if is_ambiguous:
        raise InputError(
            f"{path} could be 'q x y z' or 'x y z q', since its last column looks like charges. "
            "Say which it is, with columns='qxyz' or columns='xyzq' (--charge-columns), and add "
            "unit='bohr' (--charge-unit) if it is not in ångström."
        )
