"""Basis sets, fitting sets and ECPs of single elements, from the Basis Set Exchange."""

import functools
import math
from dataclasses import dataclass
from typing import Any, Literal

import basis_set_exchange as bse
import numpy as np

from huzinumba import elements
from huzinumba.errors import InputError, suggestion

Role = Literal["jfit", "jkfit", "rifit"]
"""What a fitting set is made for: Coulomb alone, Coulomb and exchange, or correlation."""


@dataclass(frozen=True)
class Shell:
    """R(r) = Σ c exp(−α r²), such that R(r) rˡ Y_lm has unit norm."""

    ell: int
    exponents: tuple[float, ...]
    coefficients: tuple[float, ...]


@dataclass(frozen=True)
class EcpTerm:
    """c rⁿ⁻² exp(−α r²), acting on angular momentum ``ell``, or on all if that is −1."""

    ell: int
    power: int
    exponent: float
    coefficient: float


@dataclass(frozen=True)
class AtomBasis:
    """The functions of one element, in order of angular momentum, and its ECP if it has one."""

    name: str
    number: int
    shells: tuple[Shell, ...]
    ecp_electrons: int = 0
    ecp: tuple[EcpTerm, ...] = ()


@functools.cache
def _catalogue() -> dict[str, Any]:
    return dict(bse.get_metadata())


def _entry(name: str) -> Any:
    key = bse.misc.transform_basis_name(name.strip())
    if key not in _catalogue():
        hint = suggestion(name, (entry["display_name"] for entry in _catalogue().values()))
        raise InputError(f"Unknown basis {name!r}: use a Basis Set Exchange name.{hint}")
    return _catalogue()[key]


def _has(name: str, number: int) -> bool:
    entry = _entry(name)
    return str(number) in entry["versions"][entry["latest_version"]]["elements"]


def check_name(name: str, *, orbital: bool) -> None:
    """Refuse a name that is unknown, or a fitting set where orbitals are wanted."""
    if _entry(name)["role"] != "orbital" and orbital:
        raise InputError(f"{name} is an auxiliary set: give an orbital basis, such as def2-SVP.")


@functools.cache
def atom_basis(name: str, number: int, *, autoaux: bool = False) -> AtomBasis:
    """The named set for one element, or the AutoAux fitting set generated from it."""
    data: dict[str, Any] = {}
    if _has(name, number):
        fetched = bse.get_basis(
            name.strip(), elements=[number], optimize_general=True, get_aux=int(autoaux)
        )
        data = fetched["elements"][str(number)]
    if "electron_shells" not in data:
        symbol = elements.SYMBOLS[number - 1]
        raise InputError(
            f"The basis {name} has no functions for {symbol}: choose one that has (the def2 sets "
            f"reach radon), or give {symbol} a set of its own."
        )
    shells = [shell for entry in data["electron_shells"] for shell in _segmented(entry)]
    return AtomBasis(
        name=_entry(name)["display_name"] + ("-AutoAux" if autoaux else ""),
        number=number,
        shells=tuple(sorted(shells, key=lambda shell: shell.ell)),
        ecp_electrons=data.get("ecp_electrons", 0),
        ecp=_ecp_terms(data.get("ecp_potentials", [])),
    )


def fitting_set(orbital: AtomBasis, role: Role) -> AtomBasis:
    """The published fitting set for this basis and role, or AutoAux where there is none."""
    published = _entry(orbital.name)["auxiliaries"]
    for name in (published.get(role), published.get("jkfit") if role == "jfit" else None):
        if name is not None and _has(name, orbital.number):
            return atom_basis(name, orbital.number)
    return atom_basis(orbital.name, orbital.number, autoaux=True)


def _segmented(entry: dict[str, Any]) -> list[Shell]:
    """One normalized shell for each contraction, without its zero coefficients."""
    momenta, exponents = entry["angular_momentum"], np.array(entry["exponents"], dtype=float)
    shells = []
    for k, column in enumerate(np.array(entry["coefficients"], dtype=float)):
        ell = momenta[k] if len(momenta) > 1 else momenta[0]
        alpha, c = exponents[column != 0], column[column != 0]
        overlap = math.gamma(ell + 1.5) / 2 / np.add.outer(alpha, alpha) ** (ell + 1.5)
        c = c / np.sqrt(overlap.diagonal())
        shells.append(Shell(ell, tuple(alpha), tuple(c / np.sqrt(c @ overlap @ c))))
    return shells


def _ecp_terms(potentials: list[dict[str, Any]]) -> tuple[EcpTerm, ...]:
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
