"""A user's choice of basis: one name or file, or several by element or by atom."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any, TypeAlias

from huzinumba.atoms import elements
from huzinumba.basis import library, names
from huzinumba.basis.own import BasisFile
from huzinumba.errors import InputError
from huzinumba.molecule import Molecule, label

_Given: TypeAlias = library.Source | os.PathLike[str]
BasisChoice: TypeAlias = (
    _Given | Mapping[str | int, _Given] | Sequence[_Given] | tuple[tuple[str | int, _Given], ...]
)
"""A name or path; a mapping from atom index, element or "default" to one; or one for each atom."""

_ONE = (str, os.PathLike, BasisFile)
_LIKE_A_PATH = re.compile(r"^[/~]|[.\\]")  # which no name does


def checked(choice: object, argument: str, *, orbital: bool = True) -> BasisChoice:
    """The choice as a value that hashes and pickles, with every name known and every file read."""
    if isinstance(choice, _ONE):
        return _source(choice, orbital)
    entries = list(choice.items()) if isinstance(choice, Mapping) else choice
    if isinstance(entries, Iterable) and (entries := list(entries)):
        if all(isinstance(entry, _ONE) for entry in entries):
            sources = {entry: _source(entry, orbital) for entry in dict.fromkeys(entries)}
            return tuple(sources[entry] for entry in entries)
        if all(isinstance(e, tuple) and len(e) == 2 and isinstance(e[1], _ONE) for e in entries):
            return tuple((_key(key), _source(value, orbital)) for key, value in entries)
    raise InputError(
        f"{argument} is {choice!r}: give a name or a file's path, a list with one for each atom, "
        "or a mapping such as {'default': 'def2-SVP', 'Fe': 'def2-TZVP'}."
    )


def _source(given: _Given, orbital: bool) -> library.Source:
    """A name goes before a file of that name, so that the folder does not change its meaning."""
    if isinstance(given, BasisFile):
        return given
    if not isinstance(given, str):
        return BasisFile.read(given)
    name = names.listed(given)
    if name is None and (os.path.isfile(given) or _LIKE_A_PATH.search(given)):
        return BasisFile.read(given)
    library.check_name(name or given, orbital=orbital)
    return str(name)


def _key(key: object) -> str | int:
    if isinstance(key, Integral):
        return int(key)
    if isinstance(key, str) and key.lower() == "default":
        return "default"
    return elements.SYMBOLS[elements.atomic_number(key) - 1]


def _table(choice: BasisChoice) -> dict[str | int, Any]:
    if not isinstance(choice, Iterable) or isinstance(choice, str):
        return {"default": choice}
    return {entry[0]: entry[1] for entry in choice if isinstance(entry, tuple)}


def spelled(choice: BasisChoice) -> str:
    """A checked choice as the command line has it. Of a list, each name stands once."""
    if not (table := _table(choice)):
        listed: Any = choice
        return " + ".join(map(str, dict.fromkeys(listed)))
    keys = ("" if k == "default" else f"{k + 1 if isinstance(k, int) else k}=" for k in table)
    return " ".join(f"{key}{name}" for key, name in zip(keys, table.values(), strict=True))


def renumbered(choice: BasisChoice, place: Mapping[int, int], count: int) -> BasisChoice:
    """A checked choice for ``count`` atoms, for those of them that have a new ``place``."""
    if isinstance(choice, _ONE):
        return choice
    if not (table := _table(choice)):
        listed: list[Any] = list(choice)
        if len(listed) != count:
            raise InputError(
                f"The basis lists {len(listed)} names for the structure's {count} atoms: give one "
                "for each, or a mapping from indices."
            )
        return {new: listed[old] for old, new in place.items()}
    if stray := [key for key in table if isinstance(key, int) and key not in place]:
        raise InputError(
            f"The basis names atom index {stray[0]}, which is not quantum: indices count from 0 in "
            "the whole structure."
        )
    return {place[key] if isinstance(key, int) else key: own for key, own in table.items()}


def name_for_element(choice: BasisChoice, symbol: str) -> Any:
    """The ``Source`` that a checked choice gives an element, if it has one."""
    table = _table(choice)
    return table.get(symbol, table.get("default"))


def names_for(
    choice: BasisChoice, molecule: Molecule, atoms: Iterable[int] | None = None
) -> list[library.Source]:
    """The ``Source`` that a checked choice gives each atom. Its index goes before its element."""
    atoms = range(len(molecule)) if atoms is None else atoms
    if not (table := _table(choice)) and isinstance(choice, Iterable):
        listed: list[Any] = list(choice)
        if len(listed) != len(molecule):
            raise InputError(
                f"The basis lists {len(listed)} names for {len(molecule)} atoms: give one for each."
            )
        return [listed[atom] for atom in atoms]
    for key in table:
        if isinstance(key, int) and not 0 <= key < len(molecule):
            raise InputError(
                f"The basis names atom index {key}, but the molecule has {len(molecule)} atoms: "
                "indices count from 0."
            )
    found = []
    for atom in atoms:
        if (name := table.get(atom) or name_for_element(choice, molecule.symbols[atom])) is None:
            where = label(molecule, atom)
            raise InputError(f"The basis names no set for atom {where}: add it or a 'default'.")
        found.append(name)
    return found
