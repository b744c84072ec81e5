"""From one element's entry, as the Basis Set Exchange lays it out, to its functions and ECP."""

import math
from typing import Any

import numpy as np
from basis_set_exchange import manip

from huzinumba.basis.functions import AtomBasis, EcpTerm, Shell

Entry = dict[str, Any]


def functions(name: str, number: int, entry: Entry) -> AtomBasis:
    """The functions and ECP of the element with this atomic number. The entry must have shells."""
    shells = [shell for block in entry["electron_shells"] for shell in _segmented(block)]
    shells.sort(key=lambda shell: shell.ell)
    ecp = _ecp_terms(entry.get("ecp_potentials", []))
    return AtomBasis(name, number, tuple(shells), entry.get("ecp_electrons", 0), ecp)


def shortened(number: int, entry: Entry) -> Entry:
    """An entry for the same space, with the fewest primitives in its general contractions."""
    pruned = manip.prune_basis(manip.optimize_general(_as_set(number, entry)))
    return dict(pruned["elements"][str(number)])


def autoaux(number: int, entry: Entry) -> Entry:
    """The auxiliary basis that Stoychev, Auer and Neese 2017 generate from an entry with shells."""
    return dict(manip.autoaux_basis(_as_set(number, entry))["elements"][str(number)])


def _as_set(number: int, entry: Entry) -> dict[str, Any]:
    """One entry as a whole basis set, which is what the library's functions take."""
    about = dict.fromkeys(("name", "version", "revision_description"), "")
    return {"elements": {str(number): entry}, **about}


def _segmented(block: dict[str, Any]) -> list[Shell]:
    """One normalized shell for each contraction, without its zero coefficients."""
    momenta = block["angular_momentum"]
    exponents = np.array(block["exponents"], dtype=float)
    shells = []
    for k, column in enumerate(np.array(block["coefficients"], dtype=float)):
        ell = momenta[k] if len(momenta) > 1 else momenta[0]
        alpha = exponents[column != 0]
        c = column[column != 0]
        overlap = math.gamma(ell + 1.5) / 2 / np.add.outer(alpha, alpha) ** (ell + 1.5)
        c = c / np.sqrt(overlap.diagonal())
        shells.append(Shell(ell, tuple(alpha), tuple(c / np.sqrt(c @ overlap @ c))))
    return shells


def _ecp_terms(potentials: list[dict[str, Any]]) -> tuple[EcpTerm, ...]:
    """The terms that are not zero. The potential of the highest l is the local one."""
    local = max((p["angular_momentum"][0] for p in potentials), default=0)
    return tuple(
        EcpTerm(-1 if ell == local else ell, power, float(exponent), float(coefficient))
        for p in potentials
        for ell in p["angular_momentum"]
        for power, exponent, coefficient in zip(
            p["r_exponents"], p["gaussian_exponents"], p["coefficients"][0], strict=True
        )
        if float(coefficient) != 0
    )
