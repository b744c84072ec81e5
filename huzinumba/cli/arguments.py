"""The command line's grammar."""

import argparse
import os
import re
import shlex
from collections.abc import Callable
from typing import Any, NoReturn

import huzinumba as hz
from huzinumba.chains.oniom import SCHEMES
from huzinumba.drivers.internal import TOLERANCES
from huzinumba.errors import suggestion
from huzinumba.less.fitting import THRESHOLDS
from huzinumba.models.embedding import CRITERIA, PROJECTORS
from huzinumba.numerics.precision import PRECISIONS
from huzinumba.oniom.populations import CHARGE_MODELS

_EXAMPLE = """examples:
  huzinumba gradient ethanol.xyz --method PBE0-in-PBE --basis def2-SVP --active 1-2
  huzinumba optimize ethanol.xyz --method PBE --basis def2-SVP --output minimum.xyz"""

_ACTIVE = "the high-level atoms, as in 1-4,O9, HIS27@NE2 or 'within 3 of Zn1'; or auto"

Add = Callable[..., object]


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # Abbreviations would break as soon as a later option shared their letters.
        layout = argparse.RawDescriptionHelpFormatter
        super().__init__(allow_abbrev=False, epilog=_EXAMPLE, formatter_class=layout, **options)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:  # type: ignore[override]
        """A misspelt flag is named first, since it also makes the right one seem missing."""
        flags = re.findall(r"--[a-z][a-z-]*", self.format_help().replace(_EXAMPLE, ""))
        for word in args if args and self.prog != "huzinumba" else ():
            if re.match("--[A-Za-z]", word) and (flag := word.partition("=")[0]) not in flags:
                raise hz.InputError(
                    f"Unknown option {flag}: see {self.prog} --help.{suggestion(flag, flags)}"
                )
        return super().parse_known_args(args, namespace)

    def error(self, message: str) -> NoReturn:
        wrong = re.search(r"invalid choice: '(.*?)' \(choose from (.*)\)", message)
        hint = suggestion(wrong[1], re.findall(r"[\w-]+", wrong[2])) if wrong else ""
        raise hz.InputError(f"{message[0].upper()}{message[1:]}: see {self.prog} --help.{hint}")


def _result(add: Add) -> None:
    add("--molden", metavar="FILE", help="write the active and environment orbitals")
    cube = "write density, spin, active, environment or an orbital such as homo-1; repeatable"
    add("--cube", action="append", metavar="[WHAT=]FILE", help=cube)
    add("--cube-spacing", type=float, metavar="A", help="in angstrom (default: 0.2)")


def _picture(add: Add) -> None:
    add("--plot", metavar="FILE", help="write a picture: .png, .svg or .pdf")


def _fcidump(add: Add) -> None:
    add("-o", "--output", dest="fcidump", required=True, metavar="FILE", help="a new file")


def _long(add: Add) -> None:
    _picture(add)
    add("--checkpoint", metavar="FILE", help="write each step there, and resume from it")


def _moving(add: Add) -> None:
    _long(add)
    add("--freeze", metavar="ATOMS", help="atoms that stay in place, as in 1-4,9")
    add("--mobile", metavar="ATOMS", help="freeze all others, as in 'within 6 of HIS27'")
    add("--max-steps", type=int, metavar="N", help="default: 200")
    add("--trajectory", metavar="FILE", help="write the structures as they come")


def _relaxing(add: Add) -> None:
    _moving(add)
    held = "hold a distance (1,2=1.5), angle or dihedral, in angstrom or degrees; repeatable"
    add("--constrain", action="append", metavar="ATOMS[=VALUE]", help=held)
    add("--tolerance", type=str.lower, choices=TOLERANCES)


def _optimize(add: Add) -> None:
    add("--transition-state", action="store_true", help="search for a saddle, not a minimum")
    add("-o", "--output", metavar="FILE", help="write the last structure, as its extension says")
    _relaxing(add)


def _scan(add: Add) -> None:
    add("--atoms", required=True, help="two, three or four, as in 1,2")
    add("--from", required=True, type=float, metavar="VALUE", help="in angstrom or degrees")
    add("--to", required=True, type=float, metavar="VALUE")
    add("--points", type=int, metavar="N", help="default: 11")
    add("--rigid", action="store_true", help="leave the other coordinates as they are")
    _relaxing(add)


def _neb(add: Add) -> None:
    add("--images", type=int, metavar="N", help="with the two ends (default: 7)")
    add("--climb", action=argparse.BooleanOptionalAction, help="default: on")
    add("--max-force", type=float, metavar="F", help="in hartree/bohr (default: 1e-3)")
    add("-o", "--output", metavar="FILE", help="write the highest image")
    _moving(add)


def _irc(add: Add) -> None:
    add("--step", type=float, metavar="A", help="in angstrom (default: 0.1)")
    add("--ends", nargs=2, metavar="FILE", help="write the two minima")
    add("--max-steps", type=int, metavar="N", help="on each side (default: 200)")
    add("--tolerance", type=str.lower, choices=TOLERANCES, help="of the minima")
    add("--trajectory", metavar="FILE", help="write the path")
    _long(add)


def _conditions(add: Add) -> None:
    add("--temperature", type=float, metavar="K", help="default: 298.15")
    add("--concentration", type=float, metavar="MOL/L", help="as the standard state, such as 1")


def _frequencies(add: Add) -> None:
    add("--atoms", "--mobile", help="move only these, as in 1-4,9")
    _conditions(add)
    add("--pressure", type=float, metavar="PA", help="default: 101325")
    number = "for rotation, or auto to find the point group (default: 1)"
    add(
        "--symmetry-number", type=lambda n: int(n) if n.isdecimal() else n, metavar="N", help=number
    )
    add("--molden", metavar="FILE", help="write the modes")
    add("--animation", metavar="FILE", help="write one period of a mode as XYZ")
    add("--mode", type=int, metavar="N", help="which, from 1 (default: the lowest)")
    _long(add)


def _profile(add: Add) -> None:
    add("--check", action="store_true", help="measure the embedding's error, and correct it")
    add("--choose", action="store_true", help="grow --active until it meets the tolerance")
    add("--tolerance", type=float, metavar="KCAL", help="of these two, and of auto (default: 0.5)")
    add("--free-energies", action="store_true", help="from the frequencies of each structure")
    add("--mobile", metavar="ATOMS", help="the atoms that vibrate in those (default: all)")
    _conditions(add)
    _long(add)


_COMMANDS: dict[str, tuple[str, int | str, Callable[[Add], None]]] = {
    "energy": ("compute the energy", 1, _result),
    "gradient": ("compute the energy, its gradient and the dipole", 1, _result),
    "inspect": ("show the active region, basis sizes and memory, with no SCF", 1, _picture),
    "fcidump": ("write the high level's Hamiltonian for another solver", 1, _fcidump),
    "optimize": ("find a minimum or a transition state", 1, _optimize),
    "scan": ("follow a distance, an angle or a dihedral", 1, _scan),
    "neb": ("find the path between a reactant and a product", 2, _neb),
    "irc": ("follow a saddle down to its two minima", 1, _irc),
    "frequencies": ("compute frequencies, IR intensities and thermochemistry", 1, _frequencies),
    "profile": ("compare the energies of several structures", "+", _profile),
}


def parser() -> argparse.ArgumentParser:
    """An option that is not given is absent from the result, so the library's defaults hold."""
    top = _Parser(prog="huzinumba", description=hz.__doc__)
    top.add_argument("--version", action="version", version=f"huzinumba {hz.__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (summary, count, own_options) in _COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, description=summary, argument_default=argparse.SUPPRESS
        )
        _molecule(command.add_argument_group("molecule").add_argument, count)
        _method(command)
        add = command.add_argument_group(name).add_argument
        own_options(add)
        add("--json", nargs="?", const="-", metavar="FILE", help="write JSON there, or print it")
        add("-v", "--verbose", action="store_true", help="show every iteration")
    summary = "answer a QCSchema AtomicInput, as JSON"
    commands.add_parser("qcschema", help=summary, description=summary).add_argument("file")
    return top


def _molecule(add: Add, count: int | str) -> None:
    add("files", nargs=count, metavar="FILE", help="XYZ, PDB, another program's file, and more")
    add("--charge", type=int, help="default: the file's, or 0")
    add("--multiplicity", "--mult", type=int, help="2S + 1; default: the file's, or 1")
    add("--point-charges", metavar="FILE", help="lines of 'q x y z' in angstrom, or PQR")
    add("--charge-columns", metavar="ORDER", help="of that file, as xyzq; _ skips a column")
    add("--charge-unit", type=str.lower, choices=("angstrom", "bohr"), help="of that file")
    add("--frame", type=int, metavar="N", help="which of the file's, from 1; -1 is the last")
    add("--unit", type=str.lower, choices=("angstrom", "bohr"), help="of the structure's file")


def _method(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("method").add_argument
    add("--method", required=True, help="as PBE-D4, MP2/cc-pVDZ, CCSD-in-PBE, 'ONIOM(B3LYP:HF)'")
    add("--basis", type=_basis, help="a name or a file, or as in 'def2-SVP Fe=def2-TZVP'")
    add("--cartesian", action="store_true", help="six d functions, as Gaussian runs 6-31G(d)")
    for flag in ("--fitting", "--correlation-fitting"):
        add(flag, type=_fitting, metavar="BASIS", help="auto (default), a name, or none for exact")
    add("--frozen-core", action=argparse.BooleanOptionalAction, help="in correlation (default: on)")
    add("--grid", type=_grid, help="coarse, default, fine, or RADIAL,ANGULAR as in 99,590")
    add("--convergence", type=str.lower, choices=PRECISIONS)
    add("--max-iterations", type=int, metavar="N", help="of each SCF and response (default: 100)")
    add("--memory", type=_memory, metavar="GIB", help="or as 4GB; default: most of what there is")
    when = "look for a lower SCF state: auto (default, where there is doubt), true or false"
    add("--stability", nargs="?", const=True, type=_stability, metavar="WHEN", help=when)
    add("--no-stability", dest="stability", action="store_false", help="as --stability false")
    add("--unrestricted", action="store_true", help="let a singlet break its spin symmetry")
    add("--solvent", metavar="NAME", help="a continuum: a name such as water, or its dielectric")
    add("--active", metavar="ATOMS", help=_ACTIVE)
    add("--grow", type=int, metavar="BONDS", help="add the atoms this near, and their hydrogens")

    add = command.add_argument_group("embedding").add_argument
    add("--environment-basis", type=_basis, metavar="BASIS", help="for the other atoms")
    add("--partition", type=str.lower, choices=CRITERIA, help="default: spade")
    add("--population-threshold", type=float, metavar="P", help="of active orbitals (default: 0.4)")
    add("--n-active", type=_counts, metavar="N", help="so many orbitals instead; or ALPHA,BETA")
    add("--separate-core", action=argparse.BooleanOptionalAction, help="default: on")
    add("--projector", type=str.lower, choices=PROJECTORS, help="default: huzinaga")
    add("--level-shift", type=float, metavar="MU", help="in hartree (default: 1e6)")

    add = command.add_argument_group("LESS: only the functions that are needed").add_argument
    add("--less", action="store_true", help="turn it on; each option below does so too")
    add("--ao-threshold", type=float, metavar="Q", help="default: 1e-4; 0 keeps every AO")
    add("--fit-reduction", type=str.lower, choices=[*THRESHOLDS, "none"], help="default: domains")
    add("--fit-threshold", type=float, metavar="T", help="default: the paper's for that reduction")

    add = command.add_argument_group("fewer virtual orbitals, for coupled cluster").add_argument
    add("--virtuals", action="store_true", help="turn it on; each option below does so too")
    least = f"the least occupation that is kept (default: {hz.Virtuals.threshold:g})"
    add("--virtual-threshold", type=float, metavar="N", help=least)
    add("--virtual-count", type=_counts, metavar="N", help="so many instead; or ALPHA,BETA")

    add = command.add_argument_group("ONIOM").add_argument
    add("--scheme", type=str.lower, choices=SCHEMES, help="default: stepwise")
    add("--charges", type=str.lower, choices=CHARGE_MODELS, help="default: mulliken")
    add("--low-basis", type=_basis, metavar="BASIS", help="default: --basis")
    add("--link-scale", type=float, metavar="G", help="default: from the covalent radii")
    add("--active-charge", type=int, metavar="Q", help="default: the molecule's")
    add("--active-multiplicity", type=int, metavar="M", help="default: the molecule's")

    add = command.add_argument_group("QM/MM: the method inside a force field").add_argument
    add(
        "--qm", "--qm-atoms", metavar="ATOMS", help="the quantum atoms, as in 'side chain of HIS27'"
    )
    add("--topology", metavar="FILE", help="PDB, mmCIF, prmtop or a System's XML (default: FILE)")
    files = "OpenMM's, as in amber14-all.xml,amber14/tip3p.xml"
    add("--force-field", action="extend", nargs="+", metavar="FILES", help=files)
    add("--qm-charge", type=int, metavar="Q", help="default: from the force field")
    add("--qm-multiplicity", type=int, metavar="M", help="default: the structure's")
    add("--qm-link-scale", type=float, metavar="G", help="default: from the covalent radii")


def _basis(text: str) -> str | dict[str | int, str]:
    if "=" not in text or os.path.isfile(text):
        return text
    entries = [word.rpartition("=") for word in shlex.split(text)]
    if any(key.isdecimal() and not int(key) for key, _, _ in entries):
        raise argparse.ArgumentTypeError("atoms count from 1 here, so there is no atom 0")
    return {int(key) - 1 if key.isdecimal() else key or "default": name for key, _, name in entries}


def _fitting(text: str) -> str | dict[str | int, str] | None:
    return None if text.lower() == "none" else _basis(text)


def _memory(text: str) -> float:
    """Units are powers of 1024, as a scheduler's are. Gaussian's words have eight bytes."""
    match = re.fullmatch(r"(.*?)\s*(?:([kmgt])(i?b|w)?)?", text.strip().lower())
    assert match is not None
    scale = 1024.0 ** ("kmgt".index(match[2] or "g") - 2) * (8 if match[3] == "w" else 1)
    try:
        return float(match[1]) * scale
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a size such as 4, 4GB or 500MB"
        ) from None


def _stability(text: str) -> bool | str:
    words: dict[str, bool | str] = {"auto": "auto"}
    words |= dict.fromkeys(("true", "on", "yes"), True)
    words |= dict.fromkeys(("false", "off", "no"), False)
    if text.lower() not in words:
        raise argparse.ArgumentTypeError(f"{text!r} is not auto, true or false")
    return words[text.lower()]


def _counts(text: str) -> tuple[int, ...]:
    if not re.fullmatch(r"\s*[0-9]+\s*(,\s*[0-9]+\s*)?", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a count or a pair of counts")
    return tuple(map(int, text.split(",")))


def _grid(text: str) -> str | tuple[int, ...]:
    return _counts(text) if "," in text else text
