"""Orbital and auxiliary bases and ECPs of elements, from the Basis Set Exchange or a file."""

import functools
from typing import Any, Literal, TypeAlias

import basis_set_exchange as bse

from huzinumba.atoms import elements
from huzinumba.basis import entries, fitness, names
from huzinumba.basis.functions import AtomBasis
from huzinumba.basis.user_file import BasisFile
from huzinumba.errors import InputError

__all__ = ["AtomBasis", "Role", "Source", "atom_basis", "auxiliary_basis", "check_name"]

Role = Literal["jfit", "jkfit", "rifit"]
"""What an auxiliary basis is made for: Coulomb alone, Coulomb and exchange, or correlation."""
Source: TypeAlias = str | BasisFile
"""A name of the catalogue, or a file's content."""

_FOR_SCF = ["cc-pVTZ-JKFIT", "def2-universal-JKFIT"]
_FALLBACKS = {"jfit": _FOR_SCF, "jkfit": _FOR_SCF, "rifit": ["def2-TZVPPD-RIFIT"]}


def _covers(name: str, number: int) -> bool:
    """Whether a set of the catalogue covers the element with this atomic number."""
    entry = names.entry(name)
    return str(number) in entry["versions"][entry["latest_version"]]["elements"]


def check_name(name: str, *, orbital: bool) -> None:
    """Refuse a name that is unknown, or no orbital basis where one is needed."""
    entry = names.entry(name)
    if orbital or entry["role"] in ("orbital", "guess"):
        fitness.check_purpose(name, entry)


def atom_basis(source: Source, number: int, *, orbital: bool = True) -> AtomBasis:
    """The set for one element. A file does not say what it is for, so ``orbital`` does."""
    basis = _fetched(source, number, autoaux=False)
    if not isinstance(source, BasisFile):
        orbital = names.entry(source)["role"] == "orbital"
    if orbital:
        fitness.check_atom(basis)
    return basis


@functools.lru_cache(maxsize=4)
def _all_elements(title: str) -> dict[str, Any]:
    """A whole set, cached since the catalogue copies it all even when asked for one element."""
    return dict(bse.get_basis(title))


@functools.cache
def _fetched(source: Source, number: int, *, autoaux: bool) -> AtomBasis:
    """One element's set, or the auxiliary basis that AutoAux generates from it."""
    symbol = elements.SYMBOLS[number - 1]
    data = {}
    if isinstance(source, BasisFile):
        title = source.name
        data = source.entry(number)
        remedy = "add them to the file"
    else:
        title = names.entry(source)["display_name"]
        remedy = "choose one that has (the def2 sets reach radon)"
        if _covers(source, number):
            parent = names.MINIMALLY_AUGMENTED.get(title, title)
            data = entries.shortened(number, _all_elements(parent)["elements"][str(number)])
            if parent != title and number > 1:
                data = _minimally_augmented(data)
    if not data.get("electron_shells"):
        raise InputError(
            f"The basis {source} has no functions for {symbol}: {remedy}, or give {symbol} a set "
            "of its own."
        )
    if autoaux:
        title = f"{title}-AutoAux"
        data = entries.autoaux(number, data)
    return entries.functions(title, number, data)


def _minimally_augmented(entry: entries.Entry) -> entries.Entry:
    """An entry with one more s and p function, of a third of its smallest such exponents.

    That is the rule of Zheng, Xu and Truhlar 2011 for every element but hydrogen.
    """
    shells = list(entry["electron_shells"])
    for ell in (0, 1):
        blocks = [block for block in shells if block["angular_momentum"] == [ell]]
        smallest = min(float(exponent) for block in blocks for exponent in block["exponents"])
        shells.append(blocks[0] | {"exponents": [repr(smallest / 3)], "coefficients": [["1.0"]]})
    return entry | {"electron_shells": shells}


def auxiliary_basis(source: Source, number: int, role: Role) -> AtomBasis:
    """The published auxiliary basis for this basis and role, or else a general one, or AutoAux."""
    orbital = _fetched(source, number, autoaux=False)
    published = {}
    # The correlation sets that are listed for Pople's bases miss MP2 energies by up to 5 mEh.
    if isinstance(source, str) and names.entry(source)["family"] != "pople":
        published = names.entry(source)["auxiliaries"]
    for name in (published.get(role), published.get("jkfit") if role == "jfit" else None):
        if name is not None and _covers(name, number):
            return atom_basis(name, number)
    momenta = {shell.ell for shell in orbital.shells}
    has_gap = len(momenta) <= max(momenta)  # AutoAux fails on s and d with no p
    fallbacks = [name for name in _FALLBACKS[role] if _covers(name, number)]
    is_for_cores = isinstance(source, str) and "CV" in orbital.name
    if fallbacks and (has_gap or (_is_small(orbital) and not is_for_cores)):
        sets = [atom_basis(name, number) for name in fallbacks]
        # The first that is as diffuse as the products of the orbital functions, or else the last.
        most_diffuse_product = 2 * _smallest_exponent(orbital)
        diffuse_sets = (aux for aux in sets if _smallest_exponent(aux) < most_diffuse_product)
        return next(diffuse_sets, sets[-1])
    return _fetched(source, number, autoaux=True)


def _is_small(orbital: AtomBasis) -> bool:
    """Whether there are too few functions for AutoAux, which is made of their products.

    That holds up to the first l of polarization, unless a d shell is occupied. The fallbacks are
    not made for uncontracted or core–valence sets.
    """
    electrons = elements.electrons_by_l(orbital.number, orbital.ecp_electrons)
    momenta = [shell.ell for shell in orbital.shells]
    is_light = not electrons[2:].any() and max(momenta) <= (1 if orbital.number <= 2 else 2)
    has_few_s = momenta.count(0) <= elements.period(orbital.number) + 4
    return is_light and has_few_s


def _smallest_exponent(basis: AtomBasis) -> float:
    return min(min(shell.exponents) for shell in basis.shells)
