"""Coordinates and charges that a caller passes as arrays, checked as those of a file are."""

import numpy as np
from numpy.typing import ArrayLike

from huzinumba.atoms.units import BOHR
from huzinumba.errors import InputError, one_of
from huzinumba.formats.text import LARGEST
from huzinumba.numerics.arrays import Array, read_only


def finite(numbers: ArrayLike, noun: str) -> Array:
    """A copy as an array of finite floats. A refusal calls them ``noun``, such as "charges"."""
    try:
        array = np.array(numbers, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"The {noun} are not an array of numbers: check each row.") from None
    if not np.isfinite(array).all():
        raise InputError(f"The {noun} hold a NaN or an infinity: give finite numbers.")
    if np.abs(array).max(initial=0) > LARGEST:
        raise InputError(f"The {noun} hold a number too large to mean anything: correct it.")
    return array


def coordinates_in_bohr(coordinates: ArrayLike, count: int, unit: str) -> Array:
    """A read-only array (count, 3) in bohr, from coordinates in "angstrom" or "bohr"."""
    array = finite(coordinates, "coordinates")
    if array.shape != (count, 3) and (count or array.size):
        raise InputError(
            f"The coordinates have shape {array.shape}: give x, y and z for each, ({count}, 3)."
        )
    in_bohr = one_of("unit", unit, ("angstrom", "bohr")) == "bohr"
    return read_only(array.reshape(count, 3) / (1.0 if in_bohr else BOHR))
