"""A Lewis structure, for the formats that know a charge only as the sum of formal charges.

It follows from distances and the usual valences. The charges always add up to the molecule's, but
around a metal or at a transition state they and the bond orders are no more than bookkeeping.
"""

import heapq
from typing import NamedTuple

import numpy as np

from huzinumba.atoms import bonds, elements
from huzinumba.atoms.units import BOHR
from huzinumba.formats.frame import Frame

_VALENCES = {"F": 1, "O": 2, "Cl": 1, "N": 3, "Br": 1, "I": 1, "S": 2, "Se": 2, "C": 4, "H": 1}
_VALENCES |= {"P": 3, "B": 3, "Si": 4}  # from the most electronegative down
_HYPERVALENCES = {("S", 3): 4, ("S", 4): 6, ("P", 4): 5, ("P", 5): 5, ("S", 6): 6}
"""By the element and its number of neighbours."""
_CHARGE_WITH_AN_EXTRA_BOND = {"N": 1, "O": 1, "B": -1}

_BondOrders = dict[frozenset[int], int]


class Structure(NamedTuple):
    """Each bond's two atoms and its order, and each atom's charge and unpaired electrons."""

    bonds: list[tuple[int, int, int]]
    charges: list[int]
    unpaired: list[int]


def structure(frame: Frame) -> Structure:
    """A Lewis structure that has the frame's charge and, as far as it can, its multiplicity."""
    symbols = frame.symbols
    total_charge = int(frame.charge or 0)
    pairs = _bonds_from_the_shortest(frame)
    neighbours: list[list[int]] = [[] for _ in symbols]
    for first, second in pairs:
        if symbols[first] in _VALENCES and symbols[second] in _VALENCES:
            neighbours[first].append(second)
            neighbours[second].append(first)
    free_valences = [
        _HYPERVALENCES.get((symbol, len(bonded)), _VALENCES.get(symbol, 0)) - len(bonded)
        for symbol, bonded in zip(symbols, neighbours, strict=True)
    ]
    orders = {frozenset(pair): 1 for pair in pairs}
    _add_multiple_bonds(neighbours, free_valences, orders)
    for atom, symbol in enumerate(symbols):
        if symbol != "N" or free_valences[atom]:
            continue
        # A lone pair makes a further bond in nitro groups and iminium ions.
        partners = [other for other in neighbours[atom] if free_valences[other] > 0]
        is_iminium = bool(partners) and symbols[partners[0]] == "C" and total_charge > 0
        if len(partners) > 1 or is_iminium:
            _raise_order(atom, partners[0], free_valences, orders)
    charges = _assign_charges(symbols, free_valences, total_charge)
    unpaired = _unpaired_electrons(free_valences, int(frame.multiplicity or 1) - 1)
    bond_list = sorted((min(pair), max(pair), order) for pair, order in orders.items())
    return Structure(bond_list, charges, unpaired)


def _bonds_from_the_shortest(frame: Frame) -> list[list[int]]:
    """The bonded pairs, in the order of their length over the sum of their radii."""
    coordinates = np.asarray(frame.coordinates) / BOHR
    numbers = np.array([elements.atomic_number(symbol) for symbol in frame.symbols])
    pairs = bonds.bonds(numbers, coordinates)
    return pairs[np.argsort(bonds.stretch(numbers, coordinates, pairs), kind="stable")].tolist()


def _raise_order(first: int, second: int, free_valences: list[int], orders: _BondOrders) -> None:
    orders[frozenset((first, second))] += 1
    free_valences[first] -= 1
    free_valences[second] -= 1


def _add_multiple_bonds(
    neighbours: list[list[int]], free_valences: list[int], orders: _BondOrders
) -> None:
    """Pair up neighbours' free valences, first for the atoms with the least choice."""

    def partners(atom: int) -> list[int]:
        if free_valences[atom] <= 0:
            return []
        unfilled = (other for other in neighbours[atom] if free_valences[other] > 0)
        return [other for other in unfilled if orders[frozenset((atom, other))] < 3]

    queue = sorted((len(partners(atom)), atom) for atom in range(len(free_valences)))
    while queue:
        atom = heapq.heappop(queue)[1]
        if candidates := partners(atom):
            _raise_order(atom, candidates[0], free_valences, orders)
            for affected in (*neighbours[atom], *neighbours[candidates[0]]):
                heapq.heappush(queue, (len(partners(affected)), affected))


def _assign_charges(symbols: list[str], free_valences: list[int], total: int) -> list[int]:
    """Formal charges that add up to ``total``. They use up ``free_valences``.

    What is left over goes to the metals, or else to the heaviest atom.
    """
    atoms = range(len(symbols))
    charges = [
        _CHARGE_WITH_AN_EXTRA_BOND.get(symbols[atom], 0) if free_valences[atom] == -1 else 0
        for atom in atoms
    ]
    metals = [atom for atom in atoms if symbols[atom] not in _VALENCES]
    ranks = {symbol: rank for rank, symbol in enumerate(_VALENCES)}
    unfilled = [atom for atom in atoms if free_valences[atom] > 0]
    unfilled.sort(key=lambda atom: ranks[symbols[atom]])
    missing = total - sum(charges)
    sign = 1 if missing > 0 and not metals else -1
    if sign > 0:  # the least electronegative atoms become cations
        unfilled.reverse()
    for atom in unfilled:
        if metals or missing:
            charges[atom] = sign
            free_valences[atom] -= 1
            missing -= sign
    heaviest = max(atoms, key=lambda atom: elements.atomic_number(symbols[atom]))
    carriers = metals or [heaviest]
    for unit in range(abs(missing)):
        charges[carriers[unit % len(carriers)]] += 1 if missing > 0 else -1
    return charges


def _unpaired_electrons(free_valences: list[int], total: int) -> list[int]:
    """Up to two for each atom that has free valences, until ``total`` are placed."""
    unpaired = []
    for free in free_valences:
        count = max(min(free, total, 2), 0)
        unpaired.append(count)
        total -= count
    return unpaired
