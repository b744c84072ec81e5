"""What other programs and the papers call the functionals. Keys are in ``plain`` form."""

import re

DASHES = str.maketrans(dict.fromkeys("‐‑‒–—−", "-"))
"""Maps the dashes that come along when a name is copied from a paper to a hyphen."""

# Names on which programs disagree, or which Libxc lacks.
CONVENTIONS = {
    "HF": "HF",
    "LDA": "LDA_X, LDA_C_VWN",
    "LDAX": "0.5*HF + 0.5*LDA_X, LDA_C_VWN",
    "SVWN3": "LDA_X, LDA_C_VWN_RPA",
    "PWLDA": "LDA_X, LDA_C_PW",
    "HFS": "LDA_X",
    "BPW91": "GGA_X_B88, GGA_C_PW91",
    "MPWLYP": "GGA_X_MPW91, GGA_C_LYP",
    "B3LYP": "HYB_GGA_XC_B3LYP",
    "PBE0": "HYB_GGA_XC_PBEH",
    "BMK": "HYB_MGGA_X_BMK, GGA_C_BMK",
    "VSXC": "MGGA_X_GVT4, MGGA_C_VSXC",
    "TAUHCTH": "MGGA_X_TAU_HCTH, GGA_C_TAU_HCTH",
    "TAUHCTHHYB": "HYB_MGGA_X_TAU_HCTH, GGA_C_HYB_TAU_HCTH",
    "M11": "HYB_MGGA_X_M11, MGGA_C_M11",
    "M08HX": "HYB_MGGA_X_M08_HX, MGGA_C_M08_HX",
    "M08SO": "HYB_MGGA_X_M08_SO, MGGA_C_M08_SO",
}

SYNONYMS = {
    # Gaussian
    "LSDA": "SVWN3",
    "SVWN5": "LDA",
    "PBEPBE": "PBE",
    "PBE1PBE": "PBE0",
    "HSEH1PBE": "HSE06",
    "PW91PW91": "PW91",
    "MPWPW91": "MPW91",
    "MPW1PW91": "MPW1PW",
    "TPSSTPSS": "TPSS",
    "REVTPSSREVTPSS": "REVTPSS",
    "PKZBPKZB": "PKZB",
    "B1B95": "B88B95",
    "THCTH": "TAUHCTH",
    "THCTHHYB": "TAUHCTHHYB",
    "HCTH": "HCTH407",
    **{f"HCTH/{size}": f"HCTH{size}" for size in (93, 147, 407)},
    # ORCA
    "LSD": "LDA",
    "VWN5": "LDA",
    "B3LYP/G": "B3LYP",
    "MPWPW": "MPW91",
    "SCANFUNC": "SCAN",
    # Psi4, PySCF and the papers
    "SCF": "HF",
    "B3LYPG": "B3LYP",
    "B970": "B97",
    "THCTHH": "TAUHCTHHYB",
    "BP": "BP86",
    "BHLYP": "BHANDHLYP",
    "BHHLYP": "BHANDHLYP",
    "BH&HLYP": "BHANDHLYP",
}


def plain(name: str) -> str:
    """A name without the differences that do not matter: ωB97X-D is WB97XD."""
    letters = str.maketrans({"ω": "w", "Ω": "w", "²": "2", "τ": "t"})
    return re.sub(r"[-_\s]", "", name.translate(DASHES).translate(letters)).upper()


def usual(name: str) -> str:
    """The ``plain`` name that stands for all of a functional's synonyms."""
    return SYNONYMS.get(plain(name), plain(name))
