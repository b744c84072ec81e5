"""The geometries that programs print, each with the charge and multiplicity of its job.

cclib stops at any section that it does not know, takes an ECP's charge for an element, and leaves
out what it misses. So it is shown single tables, or is only the last resort.
"""

import re

from huzinumba.formats import text
from huzinumba.formats.frame import Steps
from huzinumba.formats.programs.outputs import (
    adf,
    dalton,
    fallback,
    gamess,
    gaussian,
    jaguar,
    molpro,
    mopac,
    nwchem,
    orca,
    psi4,
    qchem,
    turbomole,
    xtb,
)
from huzinumba.formats.programs.outputs.printout import Printout, Reader

_BANNER_CHARACTERS = 500_000  # NWChem and Molpro echo the whole input above their banners
_LOST_BLOCK = 512  # bytes

PROGRAMS: dict[str, tuple[str, Reader]] = {
    "Gaussian": (r"Entering Gaussian System|Gaussian, Inc\.|^ Gaussian \d\d: ", gaussian.frames),
    "ORCA": (r"\* O   R   C   A \*", orca.frames),
    "Q-Chem": (r"Welcome to Q-Chem|A Quantum Leap Into The Future", qchem.frames),
    "Psi4": (r"(?i:Psi4): An Open-Source Ab Initio|^\*\*\* tstart\(\) called", psi4.frames),
    "NWChem": (r"Northwest Computational Chemistry Package", nwchem.frames),
    "Molpro": (r"PROGRAM SYSTEM MOLPRO|^[1 ]PROGRAM \* \w", molpro.frames),
    "Turbomole": (r"^(?![#$]).{0,80}(?:: TURBOMOLE\b|TURBOMOLE (?:rev\.|V\d))", turbomole.frames),
    "GAMESS": (
        r"GAMESS VERSION|Firefly (?:\(PC GAMESS\)|version)|PC GAMESS version",
        gamess.frames,
    ),
    "Jaguar": (r"Jaguar version \d", jaguar.frames),
    "AMS": (r"Amsterdam Modeling Suite \(AMS\)", adf.ams_frames),
    "ADF": (r"Amsterdam Density Functional", adf.frames),
    "Dalton": (r"(?i:Dalton(?:20\d\d)? - An electronic structure program)", dalton.frames),
    "MOPAC": (r"^ {0,40}\*.{0,60}\bMOPAC(?: ?20\d\d| v\d|: +VERSION)", mopac.frames),
    "CREST": (r"Conformer-Rotamer Ensemble Sampling Tool", xtb.crest_frames),
    "xtb": (r"\| {1,40}x T B {1,40}\||\* xtb version \d", xtb.frames),
}
"""By name: the pattern of a program's banner, and its reader."""

_UNREAD = {
    "TeraChem": r"\* {1,40}TeraChem v",
    "CP2K": r"^ CP2K\| version",
    "CFOUR": r"CFOUR Coupled-Cluster techniques",
    "DIRAC": r"\*\*\* {1,40}D I R A C|Release DIRAC",
    "MRCC": r"MRCC program system",
    "DFTB+": r"\|  DFTB\+ (?:release|development)",
    "PySCF": r"^PySCF version \d",
}


def printout_of(path: object, content: str) -> Printout | None:
    """The output of the program whose banner comes first, since one program may call another."""
    head = content[:_BANNER_CHARACTERS]
    banners = {name: banner for name, (banner, _) in PROGRAMS.items()} | fallback.BANNERS | _UNREAD
    starts = {}
    for name, banner in banners.items():
        if match := re.search(banner, head, re.MULTILINE):
            starts[name] = match.start()
            head = head[: match.end()]
    if not starts:
        return None
    program = min(starts, key=starts.__getitem__)
    return Printout(path, program, banners[program], content)


def printout_with_nulls(path: object, data: bytes) -> Printout | None:
    """The same for a file with null bytes, which Fortran prints for a string that was never set.

    A long run of them is a block lost in a crash, and so is any in an output of ORCA.
    """
    if b"\0" * _LOST_BLOCK in data:
        return None
    lines = text.lines_of(path, data.replace(b"\0", b" "))
    printout = printout_of(path, "\n".join([*lines, ""]))
    return printout if printout and printout.program != "ORCA" else None


def frames(printout: Printout) -> Steps:
    """Every geometry that is printed whole."""
    if printout.program in _UNREAD:
        printout.refuse("that program's outputs are not read")
    reader = PROGRAMS[printout.program][1] if printout.program in PROGRAMS else fallback.frames
    steps = Steps(reader(printout))
    if not steps:
        printout.refuse("prints no whole geometry", "give the job's input or an XYZ file")
    return steps
