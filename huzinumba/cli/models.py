"""The model that the options describe."""

import os
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, cast

import huzinumba as hz
from huzinumba.basis.extrapolation import larger_basis
from huzinumba.cli import composites
from huzinumba.cli.inputs import (
    QMMM_ARGUMENTS,
    Options,
    atoms,
    coordinate_of,
    flag_of,
    force_field_files,
    selected,
)
from huzinumba.errors import warn
from huzinumba.methods.method import resolve
from huzinumba.methods.options import Options as ModelOptions
from huzinumba.models.model import Model
from huzinumba.models.xtb import alpb_solvent_like, is_xtb_name


def _field_names(dataclass: Any, without: Iterable[str] = ()) -> list[str]:
    return [field.name for field in fields(dataclass) if field.name not in without]


# Which options belong to which part of a model:
_SHARED = _field_names(ModelOptions)
_TWO_LEVEL = *_SHARED, "high", "low", "active", "less", "virtuals"
_EMBEDDING = _field_names(hz.Embedding, without=_TWO_LEVEL)
_ONIOM = _field_names(hz.Oniom, without=_TWO_LEVEL)
_LESS = _field_names(hz.Less)
_VIRTUALS = {f"virtual_{name}": name for name in _field_names(hz.Virtuals)}
_BASES = "basis", "environment_basis", "low_basis", "fitting", "correlation_fitting"

_LAYERS_AND_BASIS = re.compile(  # the low layer's own brackets, as in 6-31G(d), come in pairs
    r"ONIOM\s*\(([^:]+):((?:[^:()]|\([^:()]*\))+)\)(?:\s*/\s*(.+))?", re.IGNORECASE
)


def _renamed(options: Options, arguments: dict[str, str]) -> Options:
    """Those of some options that were given, under the names of the library's arguments."""
    return {argument: options[key] for key, argument in arguments.items() if key in options}


def _refuse(options: Options, keys: Iterable[str], models: str, example: str) -> None:
    """Refuse any of these options, which are only for other ``models``."""
    for key in selected(options, *keys):
        raise hz.InputError(
            f"{flag_of(key)} is for {models}: leave it out, or name the method as in "
            f"--method {example}."
        )


def _method_and_basis(level: str) -> tuple[str, str | None]:
    """A method and any basis after it. Some methods, as B3LYP/G, have a slash themselves."""
    slashes = [index for index, character in enumerate(level) if character == "/"]
    for end in (len(level), *reversed(slashes)):
        with suppress(hz.InputError):
            resolve(level[:end])
            return level[:end], level[end + 1 :].strip() or None
    return level.partition("/")[0], None


def _levels(name: str) -> list[str]:
    """The levels of an embedding's name from high to low, or the one level of any other."""
    return re.split("(?i)-in-", name, maxsplit=2)


def _without_bases(name: str, options: Options) -> tuple[str, Options]:
    """The method's name alone, and the options with the bases that it named.

    It takes them out of B3LYP/def2-SVP, MP2-in-HF/cc-pVDZ or ONIOM(MP2/cc-pVDZ:HF/3-21G).
    """
    name, _ = composites.without_corrections(name)
    if "/" not in name:
        return name, options
    if name.upper().startswith("ONIOM"):
        layers = _LAYERS_AND_BASIS.fullmatch(name)
        if not layers:
            return name, options
        high, high_basis = _method_and_basis(layers[1])
        low, low_basis = _method_and_basis(layers[2])
        common_basis = layers[3]
        if common_basis and high_basis and low_basis:
            raise hz.InputError(f"Both layers of {name} have a basis: leave {common_basis} out.")
        if high_basis:
            low_basis = low_basis or common_basis
        bases = {"basis": high_basis or common_basis, "low_basis": low_basis}
        name = f"ONIOM({high}:{low})"
    else:
        levels = [_method_and_basis(level) for level in _levels(name)]
        name = "-in-".join(method for method, _ in levels)
        named_bases = [basis for _, basis in levels if basis]
        if len(levels) > 2 and len(named_bases) > 1:
            raise hz.InputError(f"The layers of {name} share one basis: name it once, at the end.")
        bases = dict(zip(("basis", "environment_basis"), named_bases, strict=False))
    bases = {key: basis for key, basis in bases.items() if basis}
    for key in selected(options, *bases):
        raise hz.InputError(f"--method names a basis, and so does {flag_of(key)}: leave one out.")
    return name, options | bases


def other_files(options: Options) -> list[Path]:
    """The input files beside the structures and their charges: bases, topology and force field."""
    _, options = _without_bases(options["method"].strip(), options)
    words = force_field_files(options)
    for value in selected(options, "topology", "hessian", *_BASES).values():
        words += value.values() if isinstance(value, dict) else [value]
    words += options.get("frequencies", ())
    paths = [os.path.expanduser(word) for word in words if word]
    return [Path(path) for path in paths if os.path.isfile(path)]


def model(options: Options, molecule: hz.Molecule) -> Model:
    """The quantum model, inside any force field, with any restraints."""
    unrestrained = _unrestrained_model(options, molecule)
    if "restrain" not in options:
        return unrestrained
    restraints = [_restraint(options, molecule, entry) for entry in options["restrain"]]
    return hz.Restrained(model=unrestrained, restraints=restraints)


def _restraint(options: Options, molecule: hz.Molecule, entry: str) -> tuple[Any, ...]:
    """The coordinate of an entry of --restrain, and its target and force constant."""
    atom_list, _, numbers = entry.partition("=")
    try:
        target, force_constant = map(float, numbers.split(","))
    except ValueError:
        raise hz.InputError(
            f"Cannot read {entry!r} in --restrain: write 1,2=1.5,200 for a target of 1.5 Å and a "
            "force constant of 200 kcal/mol/Å²."
        ) from None
    return coordinate_of(options, "restrain", molecule, atom_list), (target, force_constant)


def _unrestrained_model(options: Options, molecule: hz.Molecule) -> Model:
    if "parameters" not in options:
        return _quantum_model(options, molecule)
    quantum_atoms = atoms(options, "qm", molecule)
    return hz.QMMM(
        model=_quantum_model(options, molecule),
        atoms=quantum_atoms,
        topology=options["parameters"],
        **_renamed(options, QMMM_ARGUMENTS),
    )


def cheaper_model(options: Options, method: str, molecule: hz.Molecule) -> Model:
    """One level for the whole molecule, with the options that all models share, and any QM/MM.

    It has the main model's basis, unless it names one or is a composite method.
    """
    _, options = _without_bases(options["method"].strip(), options)
    name, basis = _method_and_basis(method.strip())
    if len(_levels(method)) > 1 or method.upper().startswith("ONIOM"):
        raise hz.InputError(f"--frequency-method is {method}: give one level, as in PBE/def2-SVP.")
    shared = selected(options, *_SHARED, *QMMM_ARGUMENTS, "files", "qm", "parameters", "restrain")
    if is_xtb_name(method):
        shared = selected(options, *QMMM_ARGUMENTS, "files", "qm", "parameters", "restrain")
        if "solvent" in options:
            shared["solvent"] = alpb_solvent_like(options["solvent"])
        return model(shared | {"method": method}, molecule)
    if basis or resolve(name).basis:
        shared = {key: value for key, value in shared.items() if key not in _BASES}
    return model(shared | {"method": method}, molecule)


def _quantum_model(options: Options, molecule: hz.Molecule) -> Model:
    """The model without any force field, by the way that the method is written."""
    if is_xtb_name(options["method"]):
        return _xtb(options)
    _, corrections = composites.without_corrections(options["method"])
    name, options = _without_bases(options["method"].strip(), options)
    larger = larger_basis(options.get("basis"))
    if larger:
        options = options | {"basis": larger}
    levels = _levels(name)
    model: Any
    if len(levels) == 3:
        middle = atoms(options, "middle", molecule) if "middle" in options else None
        inner = _one_model(f"{levels[0]}-in-{levels[2]}", options, molecule)
        model = composites.three_layers(inner, levels[1].strip(), middle)
    else:
        _refuse(options, ("middle",), "three layers", "'CCSD(T)-in-MP2-in-PBE'")
        model = _one_model(name, options, molecule)
    if larger:
        model = hz.Composite.extrapolated(model)
    for method, basis in corrections:
        model = hz.Composite.focal_point(model, method, basis)
    return cast(Model, model)


def _one_model(name: str, options: Options, molecule: hz.Molecule) -> Model:
    """A Single, an Embedding or an Oniom, from a name without bases."""
    arguments = selected(options, *_SHARED)
    oniom = re.fullmatch(r"ONIOM\s*\(([^:]+):([^:]+)\)", name, re.IGNORECASE)
    if not oniom and name.upper().startswith("ONIOM"):
        raise hz.InputError(f"Cannot read {name!r}: write two layers, as in 'ONIOM(B3LYP:HF)'.")
    levels = oniom.groups() if oniom else _levels(name)
    if not oniom:
        _refuse(options, _ONIOM, "ONIOM", "'ONIOM(B3LYP:HF)'")
    if oniom or len(levels) == 1:
        _refuse(options, ("less", *_EMBEDDING, *_LESS), "embeddings", "PBE0-in-PBE")
    high: str | hz.Method = levels[0].strip() if oniom or len(levels) > 1 else name
    if oniom or len(levels) == 1:
        high = _with_virtuals(str(high), options)
    if "lno_threshold" in options:
        high = _with_lno_threshold(resolve(high), options)
    if len(levels) == 1:
        _refuse(options, ("active", "grow"), "embeddings and ONIOM", "PBE0-in-PBE")
        return hz.Single(method=high, **arguments)
    if "active" not in options:
        raise hz.InputError(f"{name} needs active atoms: add them as in --active 1-4,9.")
    arguments |= {"high": high, "low": levels[1].strip()}
    arguments["active"] = _active_atoms(options, molecule)
    if oniom:
        return hz.Oniom(**arguments, **selected(options, *_ONIOM))
    if "level_shift" in options and options.get("projector") != "level-shift":
        warn("--level-shift has no effect on the Huzinaga projector: see --projector.")
    less = selected(options, *_LESS)
    if less.get("fit_reduction") == "none":
        less["fit_reduction"] = None
    if less or "less" in options:
        arguments["less"] = hz.Less(**less)
    virtuals = _renamed(options, _VIRTUALS)
    if virtuals or "virtuals" in options:
        arguments["virtuals"] = hz.Virtuals(**virtuals)
    return hz.Embedding(**arguments, **selected(options, *_EMBEDDING))


def _xtb(options: Options) -> Model:
    arguments = _field_names(hz.Xtb)
    of_correlation = *_VIRTUALS, "lno_threshold"
    others = (*_TWO_LEVEL, "grow", "middle", *_EMBEDDING, *_ONIOM, *_LESS, *of_correlation)
    for key in selected(options, *others).keys() - arguments:
        flag = "--no-shortcuts" if key == "shortcuts" else flag_of(key)
        raise hz.InputError(f"{flag} means nothing to {options['method']}: leave it out.")
    return hz.Xtb(**selected(options, *arguments))


def _with_virtuals(name: str, options: Options) -> str | hz.Method:
    """Outside an embedding, the rule for frozen natural orbitals belongs to an FNO- method."""
    if not any(option in options for option in ("virtuals", *_VIRTUALS)):
        return name
    method = resolve(name)
    if method.virtuals is None:
        _refuse(options, ("virtuals", *_VIRTUALS), "embeddings and FNO methods", "FNO-CCSD")
    return replace(method, virtuals=hz.Virtuals(**_renamed(options, _VIRTUALS)))


def _with_lno_threshold(method: hz.Method, options: Options) -> hz.Method:
    if not isinstance(method.correlation, hz.LocalCoupledCluster):
        _refuse(options, ("lno_threshold",), "local coupled cluster", "'LNO-CCSD(T)'")
    local: Any = method.correlation
    return replace(method, correlation=replace(local, threshold=options["lno_threshold"]))


def _active_atoms(options: Options, molecule: hz.Molecule) -> list[int] | str:
    """The indices that --active and --grow give, or "auto"."""
    if options["active"].strip().lower() == "auto":
        if "grow" in options:
            raise hz.InputError("--active auto grows the region itself: leave --grow out.")
        return "auto"
    active = atoms(options, "active", molecule)
    if "grow" not in options:
        return active
    if options["grow"] < 0:
        raise hz.InputError(f"--grow is {options['grow']}: give a number of bonds from 0.")
    grown = molecule.grow(active, options["grow"])
    if "qm" not in options:
        return grown
    allowed = {*active, *atoms(options, "qm", molecule)}
    return [atom for atom in grown if atom in allowed]
