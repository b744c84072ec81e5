"""The command line's grammar, and the molecule and model that it describes."""

import argparse
import re
from collections import Counter
from typing import Any, NoReturn

import huzinumba as hz
from huzinumba.less.fitting import THRESHOLDS
from huzinumba.models.embedding import CRITERIA, PROJECTORS
from huzinumba.precision import PRECISIONS

_EXAMPLE = """example:
  huzinumba gradient ethanol.xyz --method PBE0-in-PBE --basis def2-SVP --active 1-2"""
_COMMANDS = {
    "energy": "compute the energy",
    "gradient": "compute the energy, its gradient and the dipole",
}
_SHARED = ("basis", "fitting", "correlation_fitting", "frozen_core", "grid", "convergence",
           "max_iterations", "memory")  # fmt: skip
_EMBEDDING = ("environment_basis", "partition", "population_threshold", "n_active",
              "separate_core", "projector", "level_shift")  # fmt: skip
_LESS = ("ao_threshold", "fit_reduction", "fit_threshold")


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # Abbreviations would break as soon as a later option shared their letters.
        super().__init__(
            allow_abbrev=False,
            epilog=_EXAMPLE,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            **options,
        )

    def error(self, message: str) -> NoReturn:
        raise hz.InputError(f"{message[0].upper()}{message[1:]}: see {self.prog} --help.")


def parser() -> argparse.ArgumentParser:
    """An option that is not given is absent from the result, so that the models' defaults hold."""
    top = _Parser(prog="huzinumba", description=hz.__doc__)
    top.add_argument("--version", action="version", version=f"huzinumba {hz.__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in _COMMANDS.items():
        _add_options(
            commands.add_parser(
                name, help=summary, description=summary, argument_default=argparse.SUPPRESS
            )
        )
    return top


def _add_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("molecule").add_argument
    add("file", help="XYZ file, in angstrom")
    add("--charge", type=int, help="default: charge= on the comment line, or 0")
    add("--multiplicity", type=int, help="2S + 1; default: multiplicity= on the comment line, or 1")
    add("--point-charges", metavar="FILE", help="lines of 'q x y z', in angstrom")
    add("--frame", type=int, metavar="N", help="which structure of the file, from 1")

    add = command.add_argument_group("method").add_argument
    add("--method", required=True, help="such as PBE-D3BJ or MP2; HIGH-in-LOW for an embedding")
    add("--basis", required=True, type=_basis, help="a name, or as in 'def2-SVP Fe=def2-TZVP'")
    for flag in ("--fitting", "--correlation-fitting"):
        add(flag, type=_fitting, metavar="BASIS", help="auto (default), a name, or none for exact")
    add("--frozen-core", action=argparse.BooleanOptionalAction, help="in correlation (default: on)")
    add("--grid", type=_grid, help="coarse, default, fine, or RADIAL,ANGULAR as in 99,590")
    add("--convergence", type=str.lower, choices=PRECISIONS)
    add("--max-iterations", type=int, metavar="N", help="of each SCF and response (default: 100)")
    add("--memory", type=float, metavar="GIB", help="default: most of what the process may use")

    add = command.add_argument_group("embedding").add_argument
    add("--active", metavar="ATOMS", help="the high-level atoms, from 1, as in 1-4,9")
    add("--environment-basis", type=_basis, metavar="BASIS", help="for the other atoms")
    add("--partition", type=str.lower, choices=CRITERIA, help="default: spade")
    add("--population-threshold", type=float, metavar="P", help="of active orbitals (default: 0.4)")
    add(
        "--n-active",
        type=_counts,
        metavar="N",
        help="so many active orbitals instead; or ALPHA,BETA",
    )
    add("--separate-core", action=argparse.BooleanOptionalAction, help="default: on")
    add("--projector", type=str.lower, choices=PROJECTORS, help="default: huzinaga")
    add("--level-shift", type=float, metavar="MU", help="in hartree (default: 1e6)")

    add = command.add_argument_group(
        "LESS: only the functions that the high level needs"
    ).add_argument
    add("--less", action="store_true", help="turn it on; each option below does so too")
    add("--ao-threshold", type=float, metavar="Q", help="default: 1e-4; 0 keeps every AO")
    add("--fit-reduction", type=str.lower, choices=[*THRESHOLDS, "none"], help="default: domains")
    add("--fit-threshold", type=float, metavar="T", help="default: the paper's for that reduction")

    command.add_argument("-v", "--verbose", action="store_true", help="show every iteration")


def _basis(text: str) -> str | dict[str | int, str]:
    if "=" not in text:
        return text
    entries = (word.rpartition("=") for word in text.split())
    return {int(key) - 1 if key.isdecimal() else key or "default": name for key, _, name in entries}


def _fitting(text: str) -> str | dict[str | int, str] | None:
    return None if text.lower() == "none" else _basis(text)


def _counts(text: str) -> tuple[int, ...]:
    if not re.fullmatch(r"\s*[0-9]+\s*(,\s*[0-9]+\s*)?", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a count or a pair of counts")
    return tuple(map(int, text.split(",")))


def _grid(text: str) -> str | tuple[int, ...]:
    return _counts(text) if "," in text else text


def molecule(options: dict[str, Any]) -> hz.Molecule:
    """The molecule that the options describe."""
    given: dict[str, Any] = {
        key: options[key] for key in ("charge", "multiplicity", "point_charges") if key in options
    }
    if "frame" in options:
        if options["frame"] < 1:
            raise hz.InputError(f"There is no frame {options['frame']}: frames count from 1.")
        given["frame"] = options["frame"] - 1
    return hz.Molecule.read(options["file"], **given)


def model(options: dict[str, Any], atoms: int) -> hz.Single | hz.Embedding:
    """The model that the options describe, for a molecule with so many atoms."""
    given = {key: options[key] for key in (*_SHARED, *_EMBEDDING) if key in options}
    levels = re.split("-in-", options["method"], maxsplit=1, flags=re.IGNORECASE)
    if len(levels) == 1:
        if stray := next(
            (key for key in ("active", "less", *_EMBEDDING, *_LESS) if key in options), None
        ):
            raise hz.InputError(
                f"--{stray.replace('_', '-')} is for embeddings: leave it out, or name two "
                f"levels, as in --method {levels[0]}-in-PBE."
            )
        return hz.Single(method=levels[0], **given)
    if "active" not in options:
        raise hz.InputError(
            f"{options['method']} needs active atoms: add them as in --active 1-4,9."
        )
    less: dict[str, Any] = {
        key: None if options[key] == "none" else options[key] for key in _LESS if key in options
    }
    if less or "less" in options:
        given["less"] = hz.Less(**less)
    active = _active_atoms(options["active"], options["file"], atoms)
    return hz.Embedding(high=levels[0], low=levels[1], active=active, **given)


def _active_atoms(text: str, file: str, atoms: int) -> list[int]:
    """Indices from 0, out of a list such as 1-4,9."""
    numbers: list[int] = []
    for piece in text.split(","):
        match = re.fullmatch(r"\s*([0-9]{1,9})\s*(?:[-–]\s*([0-9]{1,9})\s*)?", piece)
        if match is None or int(match[1]) > int(match[2] or match[1]):
            raise hz.InputError(
                f"Cannot read {piece!r} in --active: give numbers and rising ranges, as in 1-4,9."
            )
        first, last = int(match[1]), int(match[2] or match[1])
        if first < 1 or last > atoms:
            raise hz.InputError(
                f"Active atom {first if first < 1 else last} does not exist: {file} has {atoms} "
                "atoms, counted from 1."
            )
        numbers += range(first, last + 1)
    number, times = Counter(numbers).most_common(1)[0]
    if times > 1:
        raise hz.InputError(f"Active atom {number} is listed {times} times: list each atom once.")
    return [number - 1 for number in numbers]
