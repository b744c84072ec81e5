"""Whether a set of the catalogue can hold an atom's electrons under our Hamiltonian."""

import functools
import re
from typing import Any

import numpy as np

from huzinumba.atoms import elements
from huzinumba.basis.functions import AtomBasis
from huzinumba.errors import InputError, warn

_OTHER_PURPOSES = {"paw": "a valence set for the PAW method", "pb": "a set for protons"}
_RELATIVISTIC = re.compile(r"DK|X2C|ZORA|^ANO-R|^DYALL|/SF/")
_LAST_NONRELATIVISTIC_ELEMENT = 18

# Over the catalogue, all-electron sets hold at least 0.90 of a bare nucleus's 1s and 0.80 of its
# 2p. Valence sets that pass the first bound hold at most 0.45 of the 2p.
_LEAST_SHARE_OF_1S = 0.8
_LEAST_SHARE_OF_2P = 0.7


def check_purpose(name: str, entry: dict[str, Any]) -> None:
    """Refuse an entry of the catalogue that is an orbital basis for no element."""
    if entry["role"] != "orbital":
        purpose = "a potential for guesses" if entry["role"] == "guess" else "an auxiliary set"
    elif entry["function_types"] == ["scalar_ecp"]:
        purpose = "an ECP without functions"
    elif entry["family"] in _OTHER_PURPOSES:
        purpose = _OTHER_PURPOSES[entry["family"]]
    else:
        return
    raise InputError(f"{name} is {purpose}: give an orbital basis, such as def2-SVP.")


def check_atom(basis: AtomBasis) -> None:
    """Refuse functions that leave out a shell, and warn of those for another Hamiltonian."""
    symbol = elements.SYMBOLS[basis.number - 1]
    if defect := _defect(basis):
        example = "def2-TZVP" if basis.number <= 86 else "Stuttgart RLC"
        hint = f", such as {example}" if basis.number <= 103 else ""
        raise InputError(
            f"For {symbol}, the basis {basis.name} {defect}: give it another set{hint}."
        )
    if (
        basis.number > _LAST_NONRELATIVISTIC_ELEMENT
        and not basis.ecp
        and _RELATIVISTIC.search(basis.name.upper())
    ):
        warn(
            f"The basis {basis.name} is made for a relativistic Hamiltonian, which is not "
            f"available, so the result for {symbol} is unreliable: use a set with an ECP or a "
            "non-relativistic one, such as def2-TZVP."
        )


@functools.cache
def _defect(basis: AtomBasis) -> str | None:
    """Why the functions cannot hold the atom's electrons, or None if they can."""
    if basis.ecp:
        return None if basis.shells[0].ell == 0 else "has no s functions beside its ECP"
    if _share(basis, 0) < _LEAST_SHARE_OF_1S or (
        basis.number > 10 and _share(basis, 1) < _LEAST_SHARE_OF_2P
    ):
        return "has only valence functions, and comes without its ECP"
    return None


def _share(basis: AtomBasis, ell: int) -> float:
    """How much of the bare nucleus's lowest orbital with this l the functions can describe."""
    r = np.geomspace(1e-4, 1e3, 300)[:, None] / basis.number
    measure = r ** (ell + 1.5)  # rˡ, and the root of r² dr on a logarithmic grid
    exact = measure * np.exp(-basis.number * r / (ell + 1))
    radial = [np.exp(-(r**2) * s.exponents) @ s.coefficients for s in basis.shells if s.ell == ell]
    span = measure * np.reshape(radial, (len(radial), len(r))).T
    nearest = span @ np.linalg.lstsq(span, exact, rcond=1e-6)[0]
    return float(np.vdot(nearest, exact) / np.vdot(exact, exact))
