"""A user's choice of basis: one name or file, or several by element or by atom."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any, TypeAlias

from huzinumba.atoms import elements
from huzinumba.basis import library, names
from huzinumba.basis.user_file import BasisFile
from huzinumba.errors import InputError
from huzinumba.molecule import Molecule, label

_NameOrFile: TypeAlias = library.Source | os.PathLike[str]
BasisChoice: TypeAlias = (
    _NameOrFile
    | Mapping[str | int, _NameOrFile]
    | Sequence[_NameOrFile]
    | tuple[tuple[str | int, _NameOrFile], ...]
)
"""A name or path; a mapping from atom index, element or "default" to one; or one for each atom."""

_SINGLE_SET_TYPES = (str, os.PathLike, BasisFile)
_LIKE_A_PATH = re.compile(r"^[/~]|[.\\]")  # which no name does


def checked(choice: object, argument: str, *, orbital: bool = True) -> BasisChoice:
    """The choice as a value that hashes and pickles, with every name known and every file read."""
    if isinstance(choice, _SINGLE_SET_TYPES):
        return _source(choice, orbital)
    listing = choice.items() if isinstance(choice, Mapping) else choice
    entries = list(listing) if isinstance(listing, Iterable) else []
    if entries:
        if all(isinstance(entry, _SINGLE_SET_TYPES) for entry in entries):
            sources = {entry: _source(entry, orbital) for entry in dict.fromkeys(entries)}
            return tuple(sources[entry] for entry in entries)
        if all(_is_keyed_set(entry) for entry in entries):
            return tuple((_key(key), _source(name, orbital)) for key, name in entries)
    raise InputError(
        f"{argument} is {choice!r}: give a name or a file's path, a list with one for each atom, "
        "or a mapping such as {'default': 'def2-SVP', 'Fe': 'def2-TZVP'}."
    )


def _is_keyed_set(entry: object) -> bool:
    """Whether this is one item of a mapping, such as ("Fe", "def2-TZVP")."""
    return isinstance(entry, tuple) and len(entry) == 2 and isinstance(entry[1], _SINGLE_SET_TYPES)


def _source(name_or_file: _NameOrFile, orbital: bool) -> library.Source:
    """A name that the catalogue knows, or a file's content.

    A name goes before a file of that name, so that the folder does not change its meaning.
    """
    if isinstance(name_or_file, BasisFile):
        return name_or_file
    if not isinstance(name_or_file, str):
        return BasisFile.read(name_or_file)
    name = names.listed(name_or_file)
    if name is None and (os.path.isfile(name_or_file) or _LIKE_A_PATH.search(name_or_file)):
        return BasisFile.read(name_or_file)
    library.check_name(name or name_or_file, orbital=orbital)
    return str(name)


def _key(key: object) -> str | int:
    """A mapping's key as an atom's index, an element's symbol or "default"."""
    if isinstance(key, Integral):
        return int(key)
    if isinstance(key, str) and key.lower() == "default":
        return "default"
    return elements.SYMBOLS[elements.atomic_number(key) - 1]


def _table(choice: BasisChoice) -> dict[str | int, Any]:
    """A checked choice as a mapping. It is empty for a list with one set for each atom."""
    if not isinstance(choice, Iterable) or isinstance(choice, str):
        return {"default": choice}
    return {entry[0]: entry[1] for entry in choice if isinstance(entry, tuple)}


def spelled(choice: BasisChoice) -> str:
    """A checked choice as the command line has it. Of a list, each name stands once."""
    if not (table := _table(choice)):
        listed: Any = choice
        return " + ".join(map(str, dict.fromkeys(listed)))
    words = []
    for key, name in table.items():
        atoms = key + 1 if isinstance(key, int) else key
        words.append(str(name) if key == "default" else f"{atoms}={name}")
    return " ".join(words)


def renumbered(choice: BasisChoice, new_indices: Mapping[int, int], count: int) -> BasisChoice:
    """A checked choice for ``count`` atoms, cut down to those that have ``new_indices``."""
    if isinstance(choice, _SINGLE_SET_TYPES):
        return choice
    if not (table := _table(choice)):
        listed: list[Any] = list(choice)
        if len(listed) != count:
            raise InputError(
                f"The basis lists {len(listed)} names for the structure's {count} atoms: give one "
                "for each, or a mapping from indices."
            )
        return {new: listed[old] for old, new in new_indices.items()}
    if stray := [key for key in table if isinstance(key, int) and key not in new_indices]:
        raise InputError(
            f"The basis names atom index {stray[0]}, which is not quantum: indices count from 0 in "
            "the whole structure."
        )
    return {new_indices[key] if isinstance(key, int) else key: name for key, name in table.items()}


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
    sources = []
    for atom in atoms:
        name = table.get(atom) or name_for_element(choice, molecule.symbols[atom])
        if name is None:
            where = label(molecule, atom)
            raise InputError(f"The basis names no set for atom {where}: add it or a 'default'.")
        sources.append(name)
    return sources
