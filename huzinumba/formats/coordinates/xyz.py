"""XYZ files, plain and extended, with one frame or many."""

import functools
import re
from collections.abc import Sequence

import numpy as np

from huzinumba.atoms import elements
from huzinumba.errors import InputError, warn
from huzinumba.formats import ghosts, labels, state, text
from huzinumba.formats.coordinates import formal_charges
from huzinumba.formats.frame import Frame, Frames, check_atom_count, refuse_cell
from huzinumba.numerics.arrays import Array

_PROPERTIES = re.compile(r'\bproperties\s*=\s*"?((?:\w+:[SRIL]:[0-9]+:?)+)', re.IGNORECASE)
_PLAIN_PROPERTIES = "species:S:1:pos:R:3"
_CHARGE_COLUMNS = ("initial_charges", "charges", "charge", "formal_charges", "formal_charge")
_MOMENT_COLUMNS = ("initial_magmoms", "magmoms")
_CHARGE_SYNONYM = re.compile(r"(?i)\b(?:(?:net|formal|molecular)_charge|chrg)(?=\s*[=:])")
# A key without its equals sign, as in "charge -1 multiplicity 2" or "water, total charge 1".
_BARE_KEY = re.compile(
    r"(?i)((?:^\s*|[,;(]\s*|\b(?:total|net|with) )charge|\bmultiplicity|\bmult|\bcharge(?= +[-+−]))"
    r" +(?=[-+−]?[0-9]{1,2}[-+]?(?:[\s;)]|,(?![0-9])|$))"
)
_ION_LABEL = re.compile(r"([A-Za-z]{1,2})([1-9]?[-+−]|\+[1-9]|\+\+|--)")  # C-1 is atom 1


def frames(path: object, lines: list[str]) -> Frames:
    """Every structure in the file."""
    structures: Frames = []
    count_row = _next_filled_row(lines, 0)
    if _looks_like_atom(lines[count_row]):  # the file has no count and no comment
        rows = [row for row, line in enumerate(lines) if line.strip()]
        check_atom_count(len(rows), str(path))
        return [functools.partial(_frame, path, lines, rows, None)]
    last_count = 0
    while count_row < len(lines):
        count = text.count(lines[count_row])
        if count is None:
            break
        check_atom_count(count, f"{path}, line {count_row + 1},")
        atom_rows = range(count_row + 2, count_row + 2 + count)
        if count == 0 or atom_rows.stop > len(lines):
            raise InputError(
                f"{path}, line {count_row + 1}: the count is {count} atoms, but "
                f"{max(len(lines) - atom_rows.start, 0)} lines follow the comment line. Correct "
                "the count, and check that the second line is a comment."
            )
        structures.append(functools.partial(_frame, path, lines, atom_rows, count_row + 1))
        count_row = _next_filled_row(lines, atom_rows.stop)
        last_count = count
    if not structures:
        ghosts.check_lines(path, lines)
        raise InputError(
            f"{path}, line {count_row + 1}: expected the number of atoms, found "
            f"{lines[count_row][:40]!r}. Save the structure in XYZ format, or give the file its "
            "format's extension."
        )
    for row in range(count_row, len(lines)):
        if _looks_like_atom(lines[row]):
            ghosts.check_lines(path, lines, bare=False)
            raise InputError(
                f"{path}, line {row + 1}: an atom follows the {last_count} that were counted. "
                "Correct the count."
            )
    return structures


def is_counted(lines: list[str]) -> bool:
    """Whether a file starts as XYZ does, whatever its name and its comment."""
    return len(lines) > 2 and text.count(lines[0]) is not None and _looks_like_atom(lines[2])


def text_of(frame: Frame) -> str:
    """The frame as extended XYZ. The energy and forces are written in ASE's units."""
    from ase import units

    table = np.asarray(frame.coordinates)
    properties = _PLAIN_PROPERTIES
    if frame.gradient is not None:
        table = np.hstack([table, -frame.gradient * units.Hartree / units.Bohr])
        properties += ":forces:R:3"
    comment = f"Properties={properties} {state.title(frame)}"
    if frame.energy is not None:
        comment += f" energy={frame.energy * units.Hartree:.9f}"
    atom_lines = (
        f"{symbol:<2}" + "".join(f" {number:z17.10f}" for number in row)
        for symbol, row in zip(frame.symbols, table, strict=True)
    )
    return "\n".join([str(len(table)), f'{comment} pbc="F F F"', *atom_lines, ""])


def _next_filled_row(lines: list[str], row: int) -> int:
    while row < len(lines) and not lines[row].strip():
        row += 1
    return row


def _looks_like_atom(line: str) -> bool:
    words = ghosts.joined(line).split()
    return (
        len(words) >= 4
        and not words[0].startswith(("#", "!"))
        and all(map(text.is_number, words[1:4]))
    )


def _frame(path: object, lines: list[str], rows: Sequence[int], comment_row: int | None) -> Frame:
    comment = "" if comment_row is None else lines[comment_row]
    comment_place = f"{path}, line {(comment_row or 0) + 1}"
    _refuse_cell(comment, comment_place)
    columns = _columns(comment, comment_place)
    label_column = columns["species"].start
    x_column = columns["pos"].start
    names = []
    ion_charges = []
    coordinates = []
    for row in rows:
        place = f"{path}, line {row + 1}"
        words = ghosts.joined(lines[row]).split()
        if len(words) < max(label_column + 1, x_column + 3):
            raise InputError(
                f"{place}: expected an element and three coordinates, found {lines[row][:60]!r}. "
                "Separate them by spaces, and check the atom count."
            )
        ion = _ION_LABEL.fullmatch(words[label_column])
        names.append(ion[1].capitalize() if ion else words[label_column])
        ion_charges.append(formal_charges.number(ion[2], place) if ion else 0)
        coordinates.append([text.number(word, place) for word in words[x_column : x_column + 3]])
    names, ghost_atoms = ghosts.without_marks(names)
    all_symbols = ghosts.marked(labels.symbols(names, coordinates, path, rows), ghost_atoms)
    symbols = ghosts.real_symbols(all_symbols)
    keys = _keys(_PROPERTIES.sub("", comment), comment_place)

    def first_nonzero_column(column_names: Sequence[str]) -> Array:
        for span in (columns[name] for name in column_names if name in columns):
            cells = np.array([_cells(lines[row], span, f"{path}, line {row + 1}") for row in rows])
            if cells[ghost_atoms].any():
                raise InputError(
                    f"{path} gives a ghost atom a charge or a magnetic moment: set it to zero, or "
                    "give the charge and the multiplicity."
                )
            if cells.any():
                return cells
        return np.zeros(len(rows))

    def stated() -> state.State:
        charges = first_nonzero_column(_CHARGE_COLUMNS)
        moments = first_nonzero_column(_MOMENT_COLUMNS)
        return state.State(comment_place, symbols, keys, charges, moments)

    def charge() -> float | None:
        total = stated().charge()
        if total is None and any(ion_charges):
            total = round(sum(ion_charges))
            warn(
                f"{path}: the charge is taken as {total}, the sum over labels such as Na+. Give "
                "it yourself if some of them are oxidation states."
            )
        if total is None and (pair := _bare_charge_and_multiplicity(comment, symbols, path)):
            return pair[0]
        return total

    def multiplicity() -> int | None:
        if pair := _bare_charge_and_multiplicity(comment, symbols, path):
            return stated().multiplicity() or pair[1]
        return stated().multiplicity()

    return Frame(all_symbols, coordinates, charge, multiplicity)


def _bare_charge_and_multiplicity(
    comment: str, symbols: Sequence[str], path: object
) -> tuple[int, int] | None:
    """The two numbers of a comment such as "-1 2", as Psi4 reads it, if the electrons allow them.

    They might also count frames, so all but "0 1" bring a warning.
    """
    if not (match := re.fullmatch(r"\s*([-+−]?[0-9])[\s,]+([1-9])\s*", comment)):
        return None
    charge = formal_charges.parsed(match[1]) or 0
    multiplicity = int(match[2])
    paired_electrons = sum(map(elements.atomic_number, symbols)) - charge - (multiplicity - 1)
    if paired_electrons < 0 or paired_electrons % 2:
        return None
    if (charge, multiplicity) != (0, 1):
        warn(
            f"{path}: the comment {comment.strip()!r} is taken as the charge and multiplicity. "
            "Give both yourself if it means something else."
        )
    return charge, multiplicity


def _cells(line: str, columns: range, place: str) -> list[float]:
    """The numbers in these columns of an atom's line."""
    words = line.split()
    if len(words) < columns.stop:
        raise InputError(f"{place}: Properties names {columns.stop} columns or more. Add the rest.")
    return [formal_charges.number(words[column], place) for column in columns]


def _keys(comment: str, place: str) -> dict[str, float]:
    """What the comment says of charge and spin, by the keys of ``state.KEYS``."""
    comment = _BARE_KEY.sub(r"\1=", _CHARGE_SYNONYM.sub("charge", comment))
    keys = {}
    for key in state.KEYS:
        match = re.search(rf"(?<![\w-]){key}\s*[=:]\s*[\"']?([^\s,;\"')]+)", comment, re.IGNORECASE)
        # In a title, "UHF: −76.03" is an energy and "spin: high" a remark.
        if match and (key not in ("spin", "uhf") or re.fullmatch(r"[0-9]+(\.[05]0*)?", match[1])):
            is_spelled_charge = "charge" in key and re.search("[0-9]", match[1])
            read_number = formal_charges.number if is_spelled_charge else text.number
            number = float(read_number(match[1], place))
            keys[key] = int(number) if number.is_integer() else number
    return keys


def _refuse_cell(comment: str, place: str) -> None:
    """Refuse a periodic structure. A lattice means one, unless ``pbc`` says otherwise."""
    if flags := re.search(r'\bpbc\s*=\s*["\[]([^"\]]*)["\]]', comment, re.IGNORECASE):
        is_periodic = "T" in flags[1].upper()
    else:
        is_periodic = text.has(r"\blattice\s*=", comment)
    if is_periodic:
        refuse_cell(place)


def _columns(comment: str, place: str) -> dict[str, range]:
    """The columns of each property, by its name. Extended XYZ may put them in any order."""
    match = _PROPERTIES.search(comment)
    columns = {}
    start = 0
    for name, width in re.findall(r"(\w+):\w:([0-9]+)", match[1] if match else _PLAIN_PROPERTIES):
        stop = start + int(text.number(width, place))
        columns[name.lower()] = range(start, stop)
        start = stop
    if "z" in columns:
        columns.setdefault("species", columns["z"])
    if not {"species", "pos"} <= columns.keys():
        raise InputError(f"{place}: Properties names no species or no pos column. Add them.")
    return columns
