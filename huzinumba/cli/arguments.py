"""The command line's grammar."""

import argparse
import re
from typing import Any, NoReturn

import huzinumba as hz
from huzinumba.chains.oniom import SCHEMES
from huzinumba.cli import converters
from huzinumba.cli.commands import COMMANDS
from huzinumba.cli.commands.command import Add
from huzinumba.cli.commands.vibrations import add_thermochemistry
from huzinumba.drivers.vibrations.frequencies import SCHEMES as HESSIAN_SCHEMES
from huzinumba.errors import suggestion
from huzinumba.less.auxiliary import THRESHOLDS
from huzinumba.methods.options import EXCHANGE_SCHEMES
from huzinumba.models.embedding import CRITERIA, PROJECTORS
from huzinumba.numerics.precision import PRECISIONS
from huzinumba.oniom.populations import CHARGE_MODELS

_EXAMPLE = """examples:
  huzinumba gradient ethanol.xyz --method PBE0-in-PBE --basis def2-SVP --active 1-2
  huzinumba optimize ethanol.xyz --method PBE --basis def2-SVP --output minimum.xyz"""

_METHOD = "as PBE-D4, MP2/cc-pVDZ, MP2/CBS, CCSD-in-PBE, 'ONIOM(B3LYP:HF)'"
_ACTIVE = "the high-level atoms, as in 1-4,O9, HIS27@NE2 or 'within 3 of Zn1'; or auto"

_ONE_LIST = "join them in one, as in 1-4,9"
_ONE_COORDINATE = "a scan follows one coordinate for each flag, so give another by --second-atoms"
_TWO_AT_MOST = "a scan has at most two coordinates, so hold others by --constrain"
_ONE_FILE = "name one file"
_NEVER_REPEATED = {
    **dict.fromkeys(("active", "qm", "freeze", "mobile", "atoms"), _ONE_LIST),
    **dict.fromkeys(("from", "to", "points"), _ONE_COORDINATE),
    **dict.fromkeys(("second_atoms", "second_from", "second_to", "second_points"), _TWO_AT_MOST),
    "follow": "follow one coordinate, which may be a difference as in '1,2 minus 2,3'",
    **dict.fromkeys(("output", "fcidump", "json", "molden", "plot", "trajectory"), _ONE_FILE),
    **dict.fromkeys(("animation", "checkpoint", "ends", "topology", "si"), _ONE_FILE),
    "point_charges": "put all the charges in one file",
    "mode": "animate one mode in a run, or write them all with --molden",
    "frame": "take one frame, or leave it out for a profile of all",
}
"""Options of which a second value may be meant to add to the first, each with the remedy."""


class _Store(argparse.Action):
    """Stores an option's value, and lets no second one replace it in silence."""

    def __call__(
        self, parser: Any, namespace: Any, values: Any, option_string: str | None = None
    ) -> None:
        options = vars(namespace)
        if option_string and options.get(self.dest, values) != values:
            remedy = _NEVER_REPEATED.get(self.dest)
            if self.dest == "atoms" and parser.prog.endswith("scan"):
                remedy = _ONE_COORDINATE
            if isinstance(values, dict) and "default" not in values:
                remedy = "join them in one, as in 'def2-SVP Fe=def2-TZVP'"
            if remedy:
                raise hz.InputError(f"{option_string} is given twice: {remedy}.")
            options.setdefault("replaced", []).append(option_string)
        options[self.dest] = values


class _Scheme(_Store):
    """--scheme is ONIOM's, or with one of its own words that of a Hessian."""

    def __call__(
        self, parser: Any, namespace: Any, values: Any, option_string: str | None = None
    ) -> None:
        dest = "scheme" if values in SCHEMES else "hessian_scheme"
        _Store(self.option_strings, dest)(parser, namespace, values, option_string)


class _Parser(argparse.ArgumentParser):
    """A parser whose errors are one line, with a suggestion for a misspelt word."""

    def __init__(self, **options: Any) -> None:
        # Abbreviations would break as soon as a later option shared their letters.
        layout = argparse.RawDescriptionHelpFormatter
        options.setdefault("epilog", _EXAMPLE)
        super().__init__(allow_abbrev=False, formatter_class=layout, **options)
        self.register("action", None, _Store)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:  # type: ignore[override]
        """A misspelt flag is named first, since it also makes the right one seem missing."""
        if args and self.prog != "huzinumba":
            flags = re.findall(r"--[a-z][a-z-]*", self.format_help().replace(self.epilog or "", ""))
            for word in args:
                flag = word.partition("=")[0]
                if re.match("--[A-Za-z]", flag) and flag not in flags:
                    raise hz.InputError(
                        f"Unknown option {flag}: see {self.prog} --help.{suggestion(flag, flags)}"
                    )
        return super().parse_known_args(args, namespace)

    def error(self, message: str) -> NoReturn:
        wrong = re.search(r"invalid choice: '(.*?)' \(choose from (.*)\)", message)
        hint = suggestion(wrong[1], re.findall(r"[\w-]+", wrong[2])) if wrong else ""
        raise hz.InputError(f"{message[0].upper()}{message[1:]}: see {self.prog} --help.{hint}")


def parser() -> argparse.ArgumentParser:
    """The parser. An option that is not given stays absent, so the library's defaults hold."""
    top = _Parser(prog="huzinumba", description=hz.__doc__)
    top.add_argument("--version", action="version", version=f"huzinumba {hz.__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, definition in COMMANDS.items():
        summary = definition.summary
        command = commands.add_parser(
            name,
            help=summary,
            description=summary,
            epilog=f"example:\n  huzinumba {name} {definition.example}",
            argument_default=argparse.SUPPRESS,
        )
        _molecule(command.add_argument_group("molecule").add_argument, definition.file_count)
        _method(command)
        add = command.add_argument_group(name).add_argument
        definition.add_options(add)
        add("--json", nargs="?", const="-", metavar="FILE", help="write JSON there, or print it")
        add("-v", "--verbose", action="store_true", help="show every iteration")
    add_thermochemistry(commands)
    summary = "answer a QCSchema AtomicInput, as JSON"
    commands.add_parser("qcschema", help=summary, description=summary).add_argument("file")
    return top


def _molecule(add: Add, file_count: int | str) -> None:
    formats = "XYZ, PDB, another program's file, and more; FILE:-1,2 sets charge and multiplicity"
    add("files", nargs=file_count, metavar="FILE", help=formats)
    add("--charge", type=int, help="default: the file's, or 0")
    add("--multiplicity", "--mult", type=int, help="2S + 1; default: the file's, or 1")
    add("--point-charges", metavar="FILE", help="lines of 'q x y z' in angstrom, or PQR")
    add("--charge-columns", metavar="ORDER", help="of that file, as xyzq; _ skips a column")
    add("--charge-unit", type=str.lower, choices=("angstrom", "bohr"), help="of that file")
    add("--frame", type=int, metavar="N", help="which of the file's, from 1; -1 is the last")
    add("--unit", type=str.lower, choices=("angstrom", "bohr"), help="of the structure's file")


def _method(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("method").add_argument
    add("--method", required=True, help=_METHOD)
    add("--basis", type=converters.basis, help="a name or a file, or as in 'def2-SVP Fe=def2-TZVP'")
    add("--cartesian", action="store_true", help="six d functions, as Gaussian runs 6-31G(d)")
    auxiliary: Any = {"type": converters.auxiliary_basis, "metavar": "BASIS"}
    for_scf = "the auxiliary basis of density fitting: auto (default), a name, or none for exact"
    add("--fitting", "--auxbasis", help=for_scf, **auxiliary)
    add("--correlation-fitting", help="the same for MP2 and coupled cluster", **auxiliary)
    seminumerical = "exact exchange: fitted (default), or cosx, which is faster in large molecules"
    add("--exchange", type=str.lower, choices=EXCHANGE_SCHEMES, help=seminumerical)
    add("--frozen-core", action=argparse.BooleanOptionalAction, help="in correlation (default: on)")
    add(
        "--grid", type=converters.grid, help="coarse, default, fine, or RADIAL,ANGULAR as in 99,590"
    )
    add("--convergence", type=str.lower, choices=PRECISIONS)
    add(
        "--max-iterations",
        type=converters.count,
        metavar="N",
        help="of each SCF and response (default: 100)",
    )
    add(
        "--memory",
        type=converters.memory,
        metavar="GIB",
        help="or as 4GB; default: most of what there is",
    )
    plain = "run the plain algorithm, with none of the speed-ups for large molecules"
    add("--no-shortcuts", dest="shortcuts", action="store_false", help=plain)
    when = "SCF stability analysis: auto (default, where a lower state is likely), true or false"
    add("--stability", nargs="?", const=True, type=converters.stability, metavar="WHEN", help=when)
    add("--no-stability", dest="stability", action="store_false", help="as --stability false")
    add("--unrestricted", action="store_true", help="let a singlet break its spin symmetry")
    continuum = "'SMD(water)'; or for C-PCM a name such as water, or a dielectric constant"
    add("--solvent", metavar="NAME", help=continuum)
    add("--active", metavar="ATOMS", help=_ACTIVE)
    add("--middle", metavar="ATOMS", help="MP2's atoms in CCSD(T)-in-MP2-in-PBE, beside --active")
    add("--grow", type=int, metavar="BONDS", help="add the atoms this near, and their hydrogens")
    restraint = (
        "add k (x - x0)^2 / 2 for a distance (1,2=1.5,200), difference ('1,2 minus 2,3=0.1,200'), "
        "angle or dihedral; x0 in angstrom or degrees, k in kcal/mol per A^2 or rad^2; repeatable"
    )
    add("--restrain", action="append", metavar="ATOMS=X0,K", help=restraint)

    add = command.add_argument_group("embedding").add_argument
    add("--environment-basis", type=converters.basis, metavar="BASIS", help="for the other atoms")
    add("--partition", type=str.lower, choices=CRITERIA, help="default: spade")
    add("--population-threshold", type=float, metavar="P", help="of active orbitals (default: 0.4)")
    add(
        "--n-active",
        type=converters.counts,
        metavar="N",
        help="so many orbitals instead; or ALPHA,BETA",
    )
    add("--separate-core", action=argparse.BooleanOptionalAction, help="default: on")
    add("--projector", type=str.lower, choices=PROJECTORS, help="default: huzinaga")
    add("--level-shift", type=float, metavar="MU", help="in hartree (default: 1e6)")

    add = command.add_argument_group("LESS: only the functions that are needed").add_argument
    add("--less", action="store_true", help="turn it on; each option below does so too")
    add("--ao-threshold", type=float, metavar="Q", help="default: 1e-4; 0 keeps every AO")
    add(
        "--fit-reduction",
        type=str.lower,
        choices=[*THRESHOLDS, "none"],
        help="of the auxiliary basis (default: domains, for local density fitting)",
    )
    add("--fit-threshold", type=float, metavar="T", help="default: the paper's for that reduction")

    add = command.add_argument_group(
        "frozen natural orbitals (FNO), for coupled cluster"
    ).add_argument
    add("--virtuals", action="store_true", help="turn it on; each option below does so too")
    least = f"the least occupation that is kept (default: {hz.Virtuals.threshold:g})"
    add("--virtual-threshold", type=float, metavar="N", help=least)
    add(
        "--virtual-count",
        type=converters.counts,
        metavar="N",
        help="so many instead; or ALPHA,BETA",
    )
    add = command.add_argument_group("local natural orbitals (LNO), for energies").add_argument
    least = f"the least occupation in a domain (default: {hz.LocalCoupledCluster.threshold:g})"
    add("--lno-threshold", type=float, metavar="N", help=least)

    add = command.add_argument_group("ONIOM").add_argument
    schemes = [*SCHEMES, *(HESSIAN_SCHEMES if command.prog.endswith("frequencies") else ())]
    add("--scheme", action=_Scheme, type=str.lower, choices=schemes, help="default: stepwise")
    add("--charges", type=str.lower, choices=CHARGE_MODELS, help="default: mulliken")
    add("--low-basis", type=converters.basis, metavar="BASIS", help="default: --basis")
    add("--link-scale", type=float, metavar="G", help="default: from the covalent radii")
    add("--active-charge", type=int, metavar="Q", help="default: the molecule's")
    add("--active-multiplicity", type=int, metavar="M", help="default: the molecule's")

    add = command.add_argument_group("QM/MM: the method inside a force field").add_argument
    quantum = "the quantum atoms, as in 'side chain of HIS27'"
    add("--qm", "--qm-atoms", metavar="ATOMS", help=quantum)
    topologies = "prmtop, psf, top, PDB, mmCIF or a System's XML (with --qm, default: FILE)"
    add("--topology", metavar="FILE", help=topologies)
    files = "OpenMM's, as in amber14-all.xml,amber14/tip3p.xml, or CHARMM's rtf, prm and str"
    add("--force-field", action="extend", nargs="+", metavar="FILES", help=files)
    add("--qm-charge", type=int, metavar="Q", help="default: from the force field")
    add("--qm-multiplicity", type=int, metavar="M", help="default: the structure's")
    add("--qm-link-scale", type=float, metavar="G", help="default: from the covalent radii")
