"""Basis sets, fitting sets and ECPs of single elements, from the Basis Set Exchange or a file."""

import functools
from typing import Any, Literal, TypeAlias

import basis_set_exchange as bse

from huzinumba.atoms import elements
from huzinumba.basis import entries, fitness, names
from huzinumba.basis.functions import AtomBasis
from huzinumba.basis.own import BasisFile
from huzinumba.errors import InputError

__all__ = ["AtomBasis", "Role", "Source", "atom_basis", "check_name", "fitting_set"]

Role = Literal["jfit", "jkfit", "rifit"]
"""What a fitting set is made for: Coulomb alone, Coulomb and exchange, or correlation."""
Source: TypeAlias = str | BasisFile
"""A name of the catalogue, or a file's content."""

_FOR_SCF = ["cc-pVTZ-JKFIT", "def2-universal-JKFIT"]
_STAND_INS = {"jfit": _FOR_SCF, "jkfit": _FOR_SCF, "rifit": ["def2-TZVPPD-RIFIT"]}


def _has(name: str, number: int) -> bool:
    entry = names.entry(name)
    return str(number) in entry["versions"][entry["latest_version"]]["elements"]


def check_name(name: str, *, orbital: bool) -> None:
    """Refuse a name that is unknown, or no orbital basis where one is wanted."""
    entry = names.entry(name)
    if orbital or entry["role"] in ("orbital", "guess"):
        fitness.check_purpose(name, entry)


def atom_basis(source: Source, number: int, *, orbital: bool = True) -> AtomBasis:
    """The set for one element. A file does not say what it is for, so ``orbital`` does."""
    own = _fetched(source, number, autoaux=False)
    if orbital if isinstance(source, BasisFile) else names.entry(source)["role"] == "orbital":
        fitness.check_atom(own)
    return own


@functools.lru_cache(maxsize=4)
def _whole(title: str) -> dict[str, Any]:
    """The catalogue copies a whole set for each request, even for one element."""
    return dict(bse.get_basis(title))


@functools.cache
def _fetched(source: Source, number: int, *, autoaux: bool) -> AtomBasis:
    """The set, or the AutoAux fitting set generated from it."""
    symbol, data = elements.SYMBOLS[number - 1], {}
    if isinstance(source, BasisFile):
        title, data = source.name, source.entry(number)
        remedy = "add them to the file"
    else:
        title = names.entry(source)["display_name"]
        remedy = "choose one that has (the def2 sets reach radon)"
        if _has(source, number):
            data = entries.shortened(number, _whole(title)["elements"][str(number)])
    if not data.get("electron_shells"):
        raise InputError(
            f"The basis {source} has no functions for {symbol}: {remedy}, or give {symbol} a set "
            "of its own."
        )
    if autoaux:
        title, data = f"{title}-AutoAux", entries.autoaux(number, data)
    return entries.functions(title, number, data)


def fitting_set(source: Source, number: int, role: Role) -> AtomBasis:
    """The published fitting set for this basis and role, or else a stand-in, or else AutoAux."""
    orbital, published = _fetched(source, number, autoaux=False), {}
    # The correlation sets that are listed for Pople's bases miss MP2 energies by up to 5 mEh.
    if isinstance(source, str) and (entry := names.entry(source))["family"] != "pople":
        published = entry["auxiliaries"]
    for name in (published.get(role), published.get("jkfit") if role == "jfit" else None):
        if name is not None and _has(name, number):
            return atom_basis(name, number)
    momenta = {shell.ell for shell in orbital.shells}
    has_gap = len(momenta) <= max(momenta)  # AutoAux fails on s and d with no p
    stand_ins = [name for name in _STAND_INS[role] if _has(name, number)]
    is_for_cores = isinstance(source, str) and "CV" in orbital.name
    if stand_ins and (has_gap or (_is_small(orbital) and not is_for_cores)):
        sets = [atom_basis(name, number) for name in stand_ins]
        # The first that is as diffuse as the products of the orbital functions, or else the last.
        return next((own for own in sets if _widest(own) < 2 * _widest(orbital)), sets[-1])
    return _fetched(source, number, autoaux=True)


def _is_small(orbital: AtomBasis) -> bool:
    """Whether there are too few functions for AutoAux, which is made of their products.

    That holds up to the first l of polarization, unless a d shell is occupied. The stand-ins are
    not made for uncontracted or core–valence sets.
    """
    electrons = elements.electrons_by_l(orbital.number, orbital.ecp_electrons)
    momenta = [shell.ell for shell in orbital.shells]
    is_light = not electrons[2:].any() and max(momenta) <= (1 if orbital.number <= 2 else 2)
    has_few_s = momenta.count(0) <= elements.period(orbital.number) + 4
    return is_light and has_few_s


def _widest(own: AtomBasis) -> float:
    return min(min(shell.exponents) for shell in own.shells)
