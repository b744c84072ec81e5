"""The periodic table: symbols, shell filling and core orbitals."""

import re
from numbers import Integral

import numpy as np
from basis_set_exchange import lut

from huzinumba.errors import InputError
from huzinumba.numerics.arrays import Indices

SYMBOLS = tuple(lut.element_sym_from_Z(number, normalize=True) for number in range(1, 119))
_NUMBERS = {symbol.lower(): number for number, symbol in enumerate(SYMBOLS, 1)} | {"d": 1, "t": 1}
_NOBLE_GASES = (0, 2, 10, 18, 36, 54, 86)
_SUBSHELLS = [(n, ell) for n in range(1, 8) for ell in range(min(n, 4))]
_MADELUNG_ORDER = sorted(_SUBSHELLS, key=lambda shell: (sum(shell), shell[0]))
_D_BEFORE_F = (57, 89, 90)
_SHALLOW_CORES = (range(19, 24), range(37, 42), range(55, 74), range(87, 106))

NONMETALS = {
    *("H", "He", "B", "C", "N", "O", "F", "Ne", "Si", "P", "S", "Cl", "Ar"),
    *("As", "Se", "Br", "Kr", "Te", "I", "Xe", "At", "Rn"),
}
OPEN_F_CORES = range(57, 71)
"""La to Yb: an ECP may hold their open 4f shell, and so an odd number of electrons."""


def atomic_number(element: object) -> int:
    """The atomic number of a symbol in any letter case, or of a number."""
    text = str(element).strip().lower() if isinstance(element, str | Integral) else ""
    if text in _NUMBERS:
        return _NUMBERS[text]
    if re.fullmatch("[0-9]{1,3}", text) and 1 <= int(text) <= len(SYMBOLS):
        return int(text)
    raise InputError(f"Unknown element {element!r}: give a symbol such as 'C' or an atomic number.")


def period(number: int) -> int:
    """The row of the periodic table, from 1."""
    return sum(number > gas for gas in _NOBLE_GASES)


def _fill(electrons: int, order: list[tuple[int, int]]) -> dict[tuple[int, int], int]:
    """The electrons in each subshell (n, l), when the subshells fill up in this order."""
    filled = {}
    for n, ell in order:
        filled[n, ell] = min(electrons, 2 * (2 * ell + 1))
        electrons -= filled[n, ell]
    return filled


def _count_outside_ecp(filled: dict[tuple[int, int], int], replaced: int) -> Indices:
    """The s, p, d and f electrons of filled subshells, less the ``replaced`` innermost ones."""
    # Small cores are whole shells ([Kr] 4d 4f holds 60). Large ones are noble gases.
    inner = _fill(replaced, _MADELUNG_ORDER if replaced in _NOBLE_GASES else _SUBSHELLS)
    counts = np.zeros(4, dtype=np.int64)
    for (n, ell), electrons in filled.items():
        counts[ell] += max(electrons - inner[n, ell], 0)
    return counts


def electrons_by_l(number: int, replaced: int, *, f_in_core: bool = False) -> Indices:
    """The s, p, d and f electrons of a neutral atom, less those that an ECP replaces."""
    if f_in_core:  # 5s, 5p and 6s are full, and 5d has the rest
        return np.array([4, 6, number - replaced - 10, 0])
    filled = _fill(number, _MADELUNG_ORDER)
    if number in _D_BEFORE_F:
        n = period(number)
        filled[n - 1, 2] = filled[n - 2, 3]
        filled[n - 2, 3] = 0
    return _count_outside_ecp(filled, replaced)


def core_electrons_by_l(number: int, replaced: int) -> Indices:
    """The s, p, d and f electrons of the core: the preceding noble gas's, less an ECP's.

    From potassium on, groups 1 to 5 and the f block keep that gas's outer s and p shells out of
    the core, since these lie among the 2s levels of N, O and F.
    """
    n = period(number)
    filled = _fill(_NOBLE_GASES[n - 1], _MADELUNG_ORDER)
    if any(number in metals for metals in _SHALLOW_CORES):
        filled[n - 1, 0] = filled[n - 1, 1] = 0
    return _count_outside_ecp(filled, replaced)
