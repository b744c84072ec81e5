"""Point-charge files: PQR, the sections of other programs' inputs, and plain tables."""

import os
import re
from typing import NamedTuple

import numpy as np

from huzinumba.errors import InputError, one_of, warn
from huzinumba.formats import text
from huzinumba.formats.coordinates import pdb
from huzinumba.formats.programs import fragments, gaussian, source, turbomole
from huzinumba.formats.programs.source import Line
from huzinumba.numerics.arrays import Array

MOST_CHARGES = 2_000_000
_LARGEST, _USUAL = 4.5, 1.2  # of a charge, in e
_OPTIONS = (
    "Say which it is, with columns='qxyz' or columns='xyzq' (--charge-columns), and add "
    "unit='bohr' (--charge-unit) if it is not in ångström."
)


class _Table(NamedTuple):
    """Its lines, and its columns and unit as far as the file states them."""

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
    columns = columns if columns is None else _checked(columns)
    unit = unit if unit is None else one_of("unit", unit, ("angstrom", "bohr"))
    every = text.read_lines(path)
    if records := pdb.pqr_records(every):
        if text.kind(path) in (".pdb", ".ent"):
            raise InputError(f"{path} is a PDB file, which holds no charges: give a PQR file.")
        check_charge_count(len(records), str(path))
        fields = (pdb.pqr_fields(every[row], f"{path}, line {row + 1}") for row in records)
        return np.array([[q, x, y, z] for x, y, z, q in fields]), unit or "angstrom"
    table = _section(path, every) or _plain(path, every)
    check_charge_count(len(table.lines), str(path))
    order = columns or table.columns or "qxyz"
    rows = np.reshape([_row(line, order, columns is not None) for line in table.lines], (-1, 4))
    if len(rows) and not (columns or table.columns):
        # A count or ORCA's extension speaks for the usual order.
        _check_order(path, rows, is_orcas=table.is_counted or text.kind(path) == ".pc")
    return rows, unit or table.unit or "angstrom"


def _checked(columns: object) -> str:
    order = re.sub(r"[\s,]", "", columns).lower() if isinstance(columns, str) else ""
    if sorted(order.replace("_", "")) != list("qxyz"):
        raise InputError(
            f"columns is {columns!r}: give the order of q, x, y and z, as in 'xyzq', with _ for "
            "a column to skip."
        )
    return order


def _section(path: str | os.PathLike[str], every: list[str]) -> _Table | None:
    """Q-Chem, Turbomole and Gaussian all put the charge last."""
    content = "\n".join(every)
    if text.has(r"^[ \t]*\$external_charges\b", content):
        job = source.uncommented(path, [*every, "$end"], "!")
        lines, in_bohr = source.group(job, "external_charges")[1:], fragments.qchem_is_in_bohr(job)
    elif text.has(r"^[ \t]*\$point_charges\b", content):
        lines, in_bohr = turbomole.table(path, every, "point_charges")
    elif text.kind(path) == ".gjf" or text.has(gaussian.SIGN, content):
        lines, in_bohr = gaussian.charges(path, every)
    else:
        return None
    return _Table(lines, "xyzq", "bohr" if in_bohr else "angstrom")


def _plain(path: object, every: list[str]) -> _Table:
    """Perhaps with a count, and with a line or a comment that names the columns."""
    stripped = (line.partition("#")[0].strip() for line in every)
    lines = [Line(path, row, line) for row, line in enumerate(stripped) if line]
    top = next((own.row for own in lines if re.match(r"[^\w]*[0-9]\S*[\s,]+\S*[0-9]", own.text)), 0)
    heads = {row: own for row, line in enumerate(every[:top]) if (own := _heads(line))}
    lines = [line for line in lines if line.row not in heads]
    if (counted := text.count(lines[0].text) if lines else None) is not None:
        check_charge_count(counted, str(path))
        if counted != len(lines) - 1:
            raise InputError(
                f"{lines[0].place}: the count is {counted} charges, but {len(lines) - 1} follow. "
                "Correct the count, or remove it."
            )
        lines = lines[1:]
    order, unit = next(reversed(heads.values()), (None, None))
    return _Table(lines, order, unit, counted is not None)


def _heads(line: str) -> tuple[str, str | None] | None:
    """The order and unit of a line such as ``# x y z charge (bohr)``."""
    words = re.findall(r"[^\W\d_]+", line.lower().replace("charge", "q"))
    units = {"in", "e", "bohr", "å", "a", "ang", "angstrom", "ångström"}
    order = "".join(word for word in words if word not in units)
    is_head = sorted(order) == list("qxyz")
    return (order, "bohr" if "bohr" in words else None) if is_head else None


def _row(line: Line, order: str, is_chosen: bool) -> list[float]:
    words, place = line.text.split(), line.place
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


def _likeness(column: Array) -> int:
    """How many marks of charges a column has: small values, a whole sum, and repeats."""
    if not 0 < np.abs(column).max() < _LARGEST:
        return -2
    is_whole = abs(column.sum() - round(column.sum())) < 0.005
    repeats = len(np.unique(column)) < 0.8 * len(column)
    return int(np.abs(column).max() < _USUAL) + int(is_whole) + int(repeats)


def _check_order(path: object, rows: Array, *, is_orcas: bool) -> None:
    """Refuse a table whose last column looks more like charges than its first."""
    first, last = rows[:, 0], rows[:, 3]
    is_usual = np.abs(first).max() < _USUAL or (first == first.round()).all()
    lead = _likeness(last) - _likeness(first)
    if _likeness(last) < 0 or lead < 0 or (is_orcas and np.abs(first).max() < _USUAL):
        return
    finding = f"{path} could be 'q x y z' or 'x y z q', since its last column looks like charges."
    if lead > is_usual:
        raise InputError(f"{finding} {_OPTIONS}")
    if not is_orcas:
        warn(f"{finding} It is read as 'q x y z'. {_OPTIONS}")
