"""A Lewis structure, for the formats that know a charge only as the sum of the atoms' own.

It follows from distances and the usual valences. The charges always add up to the molecule's,
but around a metal or at a saddle they and the bond orders are no more than bookkeeping.
"""

import heapq
from typing import NamedTuple

import numpy as np

from huzinumba.atoms import bonds, elements
from huzinumba.atoms.units import BOHR
from huzinumba.formats.frame import Frame

_VALENCES = {"F": 1, "O": 2, "Cl": 1, "N": 3, "Br": 1, "I": 1, "S": 2, "Se": 2, "C": 4, "H": 1}
_VALENCES |= {"P": 3, "B": 3, "Si": 4}  # from the most electronegative down
_EXPANDED = {("S", 3): 4, ("S", 4): 6, ("P", 4): 5, ("P", 5): 5, ("S", 6): 6}  # by neighbours


class Structure(NamedTuple):
    """Each bond's two atoms and its order, and each atom's charge and unpaired electrons."""

    bonds: list[tuple[int, int, int]]
    charges: list[int]
    unpaired: list[int]


def structure(frame: Frame) -> Structure:
    """Of a frame with its charge and multiplicity."""
    symbols, places = frame.symbols, np.asarray(frame.coordinates) / BOHR
    numbers = np.array([elements.atomic_number(symbol) for symbol in symbols])
    pairs = bonds.bonds(numbers, places)
    pairs = pairs[np.argsort(bonds.stretch(numbers, places, pairs), kind="stable")].tolist()
    around: list[list[int]] = [[] for _ in symbols]  # the shortest bond first
    for first, second in pairs:
        if symbols[first] in _VALENCES and symbols[second] in _VALENCES:
            around[first].append(second)
            around[second].append(first)
    free = [
        _EXPANDED.get((symbol, len(own)), _VALENCES.get(symbol, 0)) - len(own)
        for symbol, own in zip(symbols, around, strict=True)
    ]
    orders = dict.fromkeys(map(frozenset, pairs), 1)
    _pair_up(around, free, orders)
    for atom in (k for k, symbol in enumerate(symbols) if symbol == "N" and not free[k]):
        # A lone pair makes a further bond in nitro groups and iminium ions.
        partners = [k for k in around[atom] if free[k] > 0]
        is_cation = bool(partners) and symbols[partners[0]] == "C" and (frame.charge or 0) > 0
        if len(partners) > 1 or is_cation:
            _raise(atom, partners[0], free, orders)
    charges = _charges(symbols, free, int(frame.charge or 0))
    left, unpaired = int(frame.multiplicity or 1) - 1, []
    for count in free:
        unpaired.append(own := max(min(count, left, 2), 0))
        left -= own
    return Structure(sorted((min(k), max(k), n) for k, n in orders.items()), charges, unpaired)


def _raise(first: int, second: int, free: list[int], orders: dict[frozenset[int], int]) -> None:
    orders[frozenset((first, second))] += 1
    free[first] -= 1
    free[second] -= 1


def _pair_up(around: list[list[int]], free: list[int], orders: dict[frozenset[int], int]) -> None:
    """Multiple bonds, first for the atoms with the least choice."""

    def partners(atom: int) -> list[int]:
        unfilled = (k for k in around[atom] if free[atom] > 0 and free[k] > 0)
        return [k for k in unfilled if orders[frozenset((atom, k))] < 3]

    queue = sorted((len(partners(atom)), atom) for atom in range(len(free)))
    while queue:
        atom = heapq.heappop(queue)[1]
        for other in partners(atom)[:1]:
            _raise(atom, other, free, orders)
            for near in (*around[atom], *around[other]):
                heapq.heappush(queue, (len(partners(near)), near))


def _charges(symbols: list[str], free: list[int], total: int) -> list[int]:
    """They use up free valences, and what is left over goes to a metal or the heaviest atom."""
    onium = {"N": 1, "O": 1, "B": -1}
    charges = [onium.get(s, 0) * (count == -1) for s, count in zip(symbols, free, strict=True)]
    metals = [k for k, symbol in enumerate(symbols) if symbol not in _VALENCES]
    ranks = {symbol: rank for rank, symbol in enumerate(_VALENCES)}
    unfilled = sorted((k for k, n in enumerate(free) if n > 0), key=lambda k: ranks[symbols[k]])
    missing = total - sum(charges)
    step = 1 if missing > 0 and not metals else -1
    for atom in unfilled[::-step]:
        if metals or missing:
            charges[atom], free[atom], missing = step, free[atom] - 1, missing - step
    heaviest = max(range(len(symbols)), key=lambda k: elements.atomic_number(symbols[k]))
    takers = metals or [heaviest]
    for k in range(abs(missing)):
        charges[takers[k % len(takers)]] += 1 if missing > 0 else -1
    return charges
