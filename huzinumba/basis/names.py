"""The catalogue of the Basis Set Exchange, and what other programs call its sets."""

import difflib
import functools
import re
from typing import Any

import basis_set_exchange as bse

from huzinumba.errors import InputError

_DEF2_SIZES = "SV(P)", "SVP", "TZVP", "TZVPP", "QZVP", "QZVPP"
MINIMALLY_AUGMENTED = {f"ma-def2-{size}": f"def2-{size}" for size in _DEF2_SIZES}
"""The sets that the catalogue lacks, each with the one that it adds diffuse functions to."""

_SPELLING_RULES = (
    # Pople's polarization, in brackets or as stars
    (r"g\(d,p\)$", "g**"),
    (r"g\(d\)$", "g*"),
    # Auxiliary bases as ORCA and Psi4 end them
    (r"(/c|-ri|-mp2fit)$", "rifit"),
    (r"[/-]jk$", "jkfit"),
    (r"/j$", "jfit"),
    (r"(?<=.)[-_](?=.)", ""),
)
_ALIASES = {
    "def2svpp": "def2-SV(P)",  # Gaussian's keyword, which cannot hold brackets
    **{name.replace("def2-", "").lower(): name for name in MINIMALLY_AUGMENTED},  # the paper's
    "w06": "def2-universal-JFIT",
    "dgdzvp": "dgauss-dzvp",
    "dgdzvp2": "dgauss-dzvp2",
    "dgtzvp": "dgauss-tzvp",
    "def2-mtzvpp/j": "def2-mTZVPP-RIJ",
    "vdzp": "Grimme vDZP",
}
# One Coulomb set and one JK set serve all the def2 bases.
_DEF2_AUXILIARY = re.compile(r"def2(?:sv\(p\)|(?:s|tz|qz)vpp?d?)?(jk?fit)")

_SDD = (
    "The basis {name!r} differs between programs. Gaussian's SDD is D95 up to Ar and a Stuttgart "
    "set with its ECP beyond, and its SDDAll has ECPs from Li on. ORCA's SDD is only the ECP. Name "
    "a set for each element, as in {{'default': '6-31G*', 'Pd': 'Stuttgart RSC 1997', 'I': "
    "'Stuttgart RLC'}}, or use def2-TZVP, which has Stuttgart ECPs from Rb on. To repeat another "
    "program's numbers, give the file of its functions."
)


@functools.cache
def _catalogue() -> dict[str, Any]:
    """The metadata of every set.

    A minimally augmented one has its parent's, and the auxiliary bases of the parent's D variant.
    """
    catalogue = dict(bse.get_metadata())
    for name, parent in MINIMALLY_AUGMENTED.items():
        relative = parent.replace("(P)", "P") + "D"
        catalogue[name.lower()] = catalogue[parent.lower()] | {
            "display_name": name,
            "auxiliaries": catalogue[relative.lower()]["auxiliaries"],
        }
    return catalogue


def _bare(name: str) -> str:
    """What all the spellings of a name share. Brackets and plus signs tell sets apart."""
    bare = re.sub("[\N{HYPHEN}-\N{EM DASH}\N{MINUS SIGN}]", "-", "".join(name.lower().split()))
    for pattern, replacement in _SPELLING_RULES:
        bare = re.sub(pattern, replacement, bare)
    return bare


@functools.cache
def _names_by_bare_spelling() -> dict[str, str]:
    names = [metadata["display_name"] for metadata in _catalogue().values()]
    return {_bare(name): name for name in names}


def listed(name: str) -> str | None:
    """The name as it is if the catalogue has it, or else the one that it is a spelling of."""
    if bse.misc.transform_basis_name(name.strip()) in _catalogue():
        return name
    bare = _bare(name)
    known = _names_by_bare_spelling()
    if bare not in known and (match := _DEF2_AUXILIARY.fullmatch(bare)):
        bare = f"def2universal{match[1]}"
    return known.get(bare) or _ALIASES.get(name.strip().lower())


def entry(name: str) -> Any:
    """The catalogue's metadata for a set: its role, family, elements and auxiliary bases."""
    listed_name = listed(name)
    if listed_name is None and _bare(name) in ("sdd", "sddall"):
        raise InputError(_SDD.format(name=name))
    if listed_name is None:
        known = _names_by_bare_spelling()
        nearest = [known[bare] for bare in difflib.get_close_matches(_bare(name), known)]
        hint = f" Did you mean {' or '.join(nearest)}?" if nearest else ""
        raise InputError(
            f"Unknown basis {name!r}: use a Basis Set Exchange name, or a file's path.{hint}"
        )
    return _catalogue()[bse.misc.transform_basis_name(listed_name.strip())]
