"""Elements from the labels that programs give atoms: 6, Cl, CL, C12, OW, 1HB, CA."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from huzinumba.atoms import bonds, elements
from huzinumba.atoms.units import BOHR
from huzinumba.errors import InputError, warn
from huzinumba.formats import ghosts
from huzinumba.numerics.arrays import Indices

_LABEL = re.compile(r"([0-9]?)([A-Za-z]{1,4})[_(:-]?[0-9]*\)?[A-Za-z]?['\"*]{0,2}")
_ORGANIC = {"H": 1, "C": 6, "N": 7, "O": 8, "P": 15, "S": 16}
_NEVER_BONDED = (2, 10, *range(97, 119))  # HE and NE, and those without a radius, such as OG and SG
_CHLORINE = 17
# In units of the sum of two covalent radii.
_SHORTEST_BOND = 0.85
_LONGEST_BOND = 1.15


def _readings(label: str) -> tuple[int, int]:
    """Two atomic numbers, or 0: that of all letters, and that of the first as in a force field."""
    match = _LABEL.fullmatch(label)
    prefix = match[1] if match else ""
    letters = match[2] if match else label
    try:
        spelled = 0 if prefix and len(letters) > 1 else elements.atomic_number(letters)
    except InputError:
        spelled = 0
    one_case = match is not None and len(letters) > 1 and (letters.isupper() or letters.islower())
    return spelled, _ORGANIC.get(letters[0].upper(), 0) if one_case else 0


def symbols(
    labels: Sequence[str],
    coordinates: Sequence[Sequence[float]],
    path: object,
    rows: Sequence[int],
    *,
    noun: str = "line",
    quiet: bool = False,
) -> list[str]:
    """The element of each label. The coordinates are in ångström, and ``rows`` count from 0.

    Where a label has two readings, as CA has, the distance to the nearest atom decides. That brings
    a warning, unless ``quiet`` says that such labels are the format's custom.
    """
    readings = {label: _readings(label) for label in set(labels)}
    spelled, initial = np.array([readings[label] for label in labels]).T

    def place(atom: int) -> str:
        return f"{path}, {noun} {rows[atom] + 1}"

    if ghost_atoms := [labels.index(label) for label in readings if ghosts.is_ghost(label)]:
        atom = min(ghost_atoms)
        ghosts.refuse(labels[atom], place(atom))
    is_unknown = spelled + initial == 0
    if is_unknown.any():
        atom = int(is_unknown.argmax())
        raise InputError(
            f"{place(atom)}: Unknown element {labels[atom][:40]!r}: give a symbol such as 'C' or "
            "an atomic number."
        )
    takes_initial = _is_bonded_as_initial(spelled, initial, coordinates)
    is_unknown = (spelled == 0) & ~takes_initial
    if is_unknown.any():
        atom = int(is_unknown.argmax())
        raise InputError(
            f"{place(atom)}: Unknown element {labels[atom]!r}, which is not bonded as "
            f"{labels[atom][0].upper()} would be: give its symbol."
        )
    is_ambiguous = takes_initial & (spelled > 0)
    if is_ambiguous.any() and not quiet:
        atom = int(is_ambiguous.argmax())
        taken = elements.SYMBOLS[initial[atom] - 1]
        rejected = elements.SYMBOLS[spelled[atom] - 1]
        warn(
            f"{place(atom)}: {labels[atom]} is read as {taken}, not {rejected}, since it is bonded "
            f"like {taken} ({is_ambiguous.sum()} such labels). Write {rejected} if you mean it."
        )
    return [elements.SYMBOLS[number - 1] for number in np.where(takes_initial, initial, spelled)]


def _is_bonded_as_initial(
    spelled: Indices, initial: Indices, coordinates: Sequence[Sequence[float]]
) -> NDArray[np.bool_]:
    """For each atom, whether its shortest bond fits its label's first letter, and not all of it."""
    if not initial.any() or len(initial) < 2:
        return np.zeros(len(initial), dtype=bool)
    points = np.array(coordinates) / BOHR
    # A tiny shift keeps a search among many atoms at one spot from taking quadratic time.
    points += 1e-6 * np.random.default_rng(0).random(points.shape)
    distances, neighbours = KDTree(points).query(points, k=2)
    distance = distances[:, 1]
    likely = np.asarray(np.where((initial == 0) | (spelled == _CHLORINE), spelled, initial))
    neighbour_radius = bonds.covalent_radii(likely)[neighbours[:, 1]]
    longest = np.where(spelled > 0, _LONGEST_BOND, bonds.LONGEST)
    fits_initial = distance < longest * (bonds.covalent_radii(initial) + neighbour_radius)
    too_close = distance < _SHORTEST_BOND * (bonds.covalent_radii(spelled) + neighbour_radius)
    is_spelled_unlikely = (spelled == 0) | too_close | np.isin(spelled, _NEVER_BONDED)
    return np.asarray((initial > 0) & fits_initial & is_spelled_unlikely)
