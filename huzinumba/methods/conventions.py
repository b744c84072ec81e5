"""Which method was run, where programs mean different things by one name."""

from huzinumba.hamiltonian.functional import BARE
from huzinumba.hamiltonian.names import plain
from huzinumba.methods.dispersed import DOUBLE_HYBRIDS
from huzinumba.methods.method import CORRELATED, Method

_GAUSSIAN = "is Libxc's {}, whose constants differ from Gaussian's in their last digits"
_VWN5 = "has VWN5, as ORCA's LDA has, and not the VWN-RPA of Gaussian's and Psi4's SVWN (SVWN3)"
_LIBXC = "is Libxc's, and programs differ in its local correlation"
_FUNCTIONALS = {
    "B3LYP": "has VWN-RPA, as in Gaussian and Psi4, and not VWN5, as in ORCA (B3LYP5)",
    **dict.fromkeys(("LDA", "SVWN"), _VWN5),
    **dict.fromkeys(("LSDA", "SVWN3"), "has VWN-RPA, as in Gaussian, and not VWN5 (SVWN5)"),
    **dict.fromkeys(
        ("BP86", "BP"), "has Perdew and Zunger's local part, as in Gaussian, and not ORCA's PW92"
    ),
    **dict.fromkeys(("B3P86", "O3LYP", "X3LYP"), _LIBXC),
    "PBEPBE": _GAUSSIAN.format("PBE"),
    "PBE1PBE": _GAUSSIAN.format("PBE0"),
    "HSEH1PBE": "is Libxc's HSE06",
    "PBEH": "is PBE0, and not Gaussian's PBEh exchange of 1998",
    "RPBE": "is Hammer's revision, and neither revPBE nor restricted PBE",
    "RSCAN": "is regularized SCAN, and not restricted SCAN",
    "RCAMB3LYP": "is the refitted rCAM-B3LYP, and not restricted CAM-B3LYP",
    "B97": "is Becke's hybrid, and not the functional of B97-D",
}
_DSD_BLYP = "DSD-BLYP is the fit of 2013 {}, as in Psi4, and not that of 2010"
_REVDSD = (
    "revDSD-PBEP86 is the fit of 2019, with Perdew and Zunger's local part, and not ORCA's of 2021"
)
_RECIPES = {
    CORRELATED["DSD-BLYP"][0]: _DSD_BLYP.format("without dispersion"),
    DOUBLE_HYBRIDS["DSDBLYP", "D3BJ"].recipe: _DSD_BLYP.format("with D3(BJ)"),
    DOUBLE_HYBRIDS["REVDSDPBEP86", "D3BJ"].recipe: _REVDSD,
    DOUBLE_HYBRIDS["REVDSDPBEP86", "D4"].recipe: _REVDSD,
}
_TWO_BODY = "has no three-body term"
_DISPERSION = {
    "D3BJ": f"D3(BJ) {_TWO_BODY}",
    "D3ZERO": f"D3(0) {_TWO_BODY}",
    "D4": "D4 includes its three-body term",
}


def convention(method: Method) -> str | None:
    """A sentence for the report on which variant was run, or None if the name is unambiguous."""
    name = method.functional
    clauses = []
    if plain(name) in _FUNCTIONALS:
        clauses.append(f"{name} {_FUNCTIONALS[plain(name)]}")
    elif name in _RECIPES and method.correlation is not None:
        clauses.append(_RECIPES[name])
    elif name.endswith(f"-V{BARE}"):
        clauses.append(f"The functional is that of {name.removesuffix(BARE)}, without VV10")
    has_variants = method.dispersion_model in _DISPERSION and method.counterpoise is None
    if method.dispersion is not None and has_variants:
        clauses.append(_DISPERSION[method.dispersion_model])
    return "; ".join(clauses) + "." if clauses else None
