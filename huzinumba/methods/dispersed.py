"""Which functional and which parameters a name with a dispersion suffix stands for."""

from typing import NamedTuple

from huzinumba.errors import InputError
from huzinumba.hamiltonian.dispersion import MODELS, Dispersion, NoParameters
from huzinumba.hamiltonian.functional import BARE, functional
from huzinumba.hamiltonian.names import plain, usual

Parameters = str | tuple[float, ...]

REFITTED: dict[tuple[str, str], tuple[str, str, str]] = {
    # Lin, Li, Mao and Chai 2013
    **{("WB97X", suffix): (f"ωB97X-D3{BARE}", "D3ZERO", "wB97X") for suffix in ("D3", "D3ZERO")},
    # Najibi and Goerigk 2018 and 2020
    **{
        (plain(stem), model): (f"{stem}-V{BARE}", model, plain(stem))
        for stem in ("ωB97X", "ωB97M", "B97M")
        for model in ("D3BJ", "D4")
    },
    # Grimme 2010 and 2011. The D4 parameters of plain B97 are those of Becke's hybrid.
    **{("B97", model): (f"B97-D{BARE}", model, "B97D") for model in ("D3BJ", "D3ZERO")},
    **{("B97D", model): (f"B97-D{BARE}", model, "B97D") for model in MODELS},
}
"""Names whose suffix changes the functional too.

Each (core, suffix) has its functional, its dispersion model, and the name of its parameters.
"""


class DoubleHybridFit(NamedTuple):
    """A double hybrid whose coefficients were all fitted together with its dispersion."""

    recipe: str
    opposite_spin: float
    same_spin: float
    damping: tuple[float, float, float, float]
    """(s6, s8, a1, a2)."""


DOUBLE_HYBRIDS = {
    # Kozuch and Martin 2013
    ("DSDBLYP", "D3BJ"): DoubleHybridFit(
        "0.71*HF + 0.29*B88, 0.54*LYP", 0.47, 0.40, (0.57, 0.0, 0.0, 5.4)
    ),
    # Santra, Sylvetsky and Martin 2019
    ("REVDSDPBEP86", "D3BJ"): DoubleHybridFit(
        "0.69*HF + 0.31*PBE, 0.4296*P86", 0.5785, 0.0799, (0.4377, 0.0, 0.0, 5.5)
    ),
    ("REVDSDPBEP86", "D4"): DoubleHybridFit(
        "0.69*HF + 0.31*PBE, 0.4210*P86", 0.5922, 0.0636, (0.5132, 0.0, 0.44, 3.6)
    ),
}
"""The fit for each (core, suffix)."""

_NO_SUFFIX = "it was fitted with a correction, which the name must say"
_D2 = "its dispersion is of the D2 kind"
_COMPOSITE = "its basis and corrections are not available"
INCOMPLETE = {
    "WB97M": (_NO_SUFFIX, "ωB97M-V, ωB97M-D4 or ωB97M-D3BJ"),
    "B97M": (_NO_SUFFIX, "B97M-V, B97M-D4 or B97M-D3BJ"),
    "REVDSDPBEP86": (_NO_SUFFIX, "revDSD-PBEP86-D4 or revDSD-PBEP86-D3BJ"),
    "B97D": (_D2, "B97-D3BJ, B97-D3ZERO or B97D-D4"),
    "B2PLYPD": (_D2, "B2PLYP-D3BJ or B2PLYP-D4"),
    "APFD": ("it has a dispersion model of its own", "PBE0-D3BJ or PBE0-D4"),
    **dict.fromkeys(("HF3C", "B973C", "PBEH3C", "B3LYP3C", "WB97X3C"), (_COMPOSITE, "r2SCAN-3c")),
}
"""Methods that cannot be computed in full, each with the reason and its nearest relatives."""

# What dftd3 and dftd4 call some functionals.
_LIBRARY_NAMES = {
    "B3LYP5": "B3LYP",
    "B88B95": "B1B95",
    "BHANDHLYP": "BHLYP",
    "BPW91": "BPW",
    "MPW91": "MPWPW",
    "PBEH": "PBE0",
}
# Missing from dftd3. From Bousquet and others 2015, as tabulated in Psi4.
_EXTRA_PARAMETERS = {("PBE0DH", "D3BJ"): (0.84, 0.095, 0.0, 6.102)}


def check_complete(name: str) -> None:
    """Refuse a method that lacks a part here, and name its relatives."""
    if plain(name) in INCOMPLETE:
        reason, relatives = INCOMPLETE[plain(name)]
        raise InputError(
            f"{name} cannot be computed in full: {reason}. Use a relative, such as {relatives}."
        )


def check_no_vv10(name: str) -> None:
    """Refuse to add dispersion to a functional that has VV10."""
    if functional(name).vv10:
        raise InputError(
            f"{name} has VV10, so a correction would count its dispersion twice: leave that out. "
            "ωB97M, ωB97X and B97M with -D4 or -D3BJ have the correction in the place of VV10."
        )


def check_not_refitted(name: str, core: str) -> None:
    """Refuse a ``core`` that was refitted only with other suffixes than that of ``name``."""
    fits = (*REFITTED, *DOUBLE_HYBRIDS)
    alternatives = [f"{core}-{suffix}" for stem, suffix in fits if stem == plain(core)]
    if plain(core) == "B97":
        alternatives += ["B97D-D4", "B97-0-D4 for Becke's hybrid"]
    if alternatives:
        raise InputError(
            f"{name} is ambiguous, or was never fitted: use {' or '.join(alternatives)}."
        )


def parameters(name: str, core: str, suffix: str) -> Parameters:
    """The published parameters of the dispersion model ``suffix`` for the functional ``core``.

    If there are none, the refusal lists the models that have some.
    """
    if suffix in MODELS and (published := _published(core, suffix)):
        return published
    available = [model for model in MODELS if _is_available(core, model)]
    similar = [model for model in available if model.startswith(suffix)]
    alternatives = [f"{core}-{model}" for model in similar or available]
    remedy = f"use {' or '.join(alternatives)}" if alternatives else "leave the suffix out"
    if suffix not in MODELS:
        raise InputError(
            f"{name} is ambiguous, since D3 has zero damping in some programs and Becke and "
            f"Johnson's in others: {remedy}."
        )
    raise InputError(
        f"There are no {MODELS[suffix].title} parameters for {core}: {remedy}, or give your own "
        f"as Method(dispersion=({', '.join(MODELS[suffix].numbers)}), dispersion_model={suffix!r})."
    )


def _published(core: str, model: str) -> Parameters | None:
    """A functional's parameters for one dispersion model, or None if it has none."""
    library_name = _LIBRARY_NAMES.get(usual(core), usual(core))
    name_or_numbers = _EXTRA_PARAMETERS.get((library_name, model), library_name)
    try:
        return Dispersion(name_or_numbers, model).parameters
    except NoParameters:
        return None


def _is_available(core: str, model: str) -> bool:
    """Whether the model's package is installed, and has parameters for the functional."""
    try:
        return _published(core, model) is not None
    except InputError:  # the package is missing
        return False
