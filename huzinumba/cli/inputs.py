"""The molecules, the model and the atoms that the options describe. Here atoms count from 1."""

import os
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

import huzinumba as hz
from huzinumba.errors import warn
from huzinumba.methods.method import resolve
from huzinumba.methods.options import Options as ModelOptions
from huzinumba.mm import reading
from huzinumba.mm import structures as with_topology
from huzinumba.models.model import Model
from huzinumba.molecule import read_frames, selector

Options = dict[str, Any]

_SHARED, _LESS = ([field.name for field in fields(kind)] for kind in (ModelOptions, hz.Less))
_COMMON = *_SHARED, "high", "low", "active", "less", "virtuals"
_VIRTUALS = {f"virtual_{field.name}": field.name for field in fields(hz.Virtuals)}
_EMBEDDING = [field.name for field in fields(hz.Embedding) if field.name not in _COMMON]
_QUANTUM = "charge", "multiplicity", "link_scale"
_ONIOM = [field.name for field in fields(hz.Oniom) if field.name not in _COMMON]
_BASES = "basis", "environment_basis", "low_basis", "fitting", "correlation_fitting"
_LAYERS_AND_BASIS = re.compile(  # the low layer's own brackets, as in 6-31G(d), come in pairs
    r"ONIOM\s*\(([^:]+):((?:[^:()]|\([^:()]*\))+)\)(?:\s*/\s*(.+))?", re.IGNORECASE
)


def given(options: Options, *keys: str) -> Options:
    """Those of these options that were given."""
    return {key: options[key] for key in keys if key in options}


def with_parameters(options: Options) -> Options:
    """For QM/MM, the topology is read first, since it knows the structures' charge."""
    if "qm" not in options:
        for key in given(options, "topology", "force_field", *(f"qm_{own}" for own in _QUANTUM)):
            raise hz.InputError(
                f"--{key.replace('_', '-')} is for QM/MM: name the quantum atoms with --qm."
            )
        return options
    words = options.get("force_field", ())
    files = [own for word in words for own in word.split(",") if own] or None
    topology = options.get("topology", options["files"][0])
    return options | {"parameters": reading.parameters(topology, files)}


def structures(options: Options) -> dict[str, hz.Molecule]:
    """By name: one for each file, or for a profile every frame of each."""
    arguments = given(options, "charge", "multiplicity", "unit")
    if "point_charges" in options:
        how = {"columns": options.get("charge_columns"), "unit": options.get("charge_unit")}
        arguments["point_charges"] = hz.PointCharges.read(options["point_charges"], **how)
    elif given(options, "charge_columns", "charge_unit"):
        raise hz.InputError(
            "--charge-columns and --charge-unit describe --point-charges: add that."
        )
    if "frame" in options:
        if options["frame"] == 0:
            raise hz.InputError("There is no frame 0: frames count from 1.")
        arguments["frame"] = options["frame"] - (options["frame"] > 0)
    names, found = [Path(file).stem for file in options["files"]], dict[str, Any]()
    if len(set(names)) < len(names):
        names = [f"{number}: {file}" for number, file in enumerate(options["files"], 1)]
    for name, file in zip(names, options["files"], strict=True):
        is_profile = options["command"] == "profile"
        if "parameters" in options:
            arguments |= {"every": is_profile, "any_spin": "qm_multiplicity" in options}
            frames = with_topology.read(options["parameters"], file, **arguments)
        elif is_profile:
            frames = read_frames(file, **arguments)
        else:
            frames = [hz.Molecule.read(file, **arguments)]
        found |= {f"{name} #{k}" if frames[1:] else name: own for k, own in enumerate(frames, 1)}
    return found


def _refuse(options: Options, keys: Iterable[str], kind: str, example: str) -> None:
    if stray := next((key for key in keys if key in options), None):
        raise hz.InputError(
            f"--{stray.replace('_', '-')} is for {kind}: leave it out, or name the method as in "
            f"--method {example}."
        )


def _split(level: str) -> tuple[str, str | None]:
    """A method and any basis after it. Some methods, as B3LYP/G, have a stroke themselves."""
    for end in (len(level), *(k for k in reversed(range(len(level))) if level[k] == "/")):
        with suppress(hz.InputError):
            resolve(level[:end])
            return level[:end], level[end + 1 :].strip() or None
    return level.partition("/")[0], None


def _without_bases(name: str, options: Options) -> tuple[str, Options]:
    """Take the bases out of B3LYP/def2-SVP, MP2-in-HF/cc-pVDZ or ONIOM(MP2/cc-pVDZ:HF/3-21G)."""
    if "/" not in name:
        return name, options
    if name.upper().startswith("ONIOM"):
        if not (layered := _LAYERS_AND_BASIS.fullmatch(name)):
            return name, options
        (high, inner), (low, outer) = map(_split, layered.groups()[:2])
        if (after := layered[3]) and inner and outer:
            raise hz.InputError(f"Both layers of {name} have a basis: leave {after} out.")
        found = {"basis": inner or after, "low_basis": outer or (inner and after)}
        name = f"ONIOM({high}:{low})"
    else:
        methods, bases = zip(*map(_split, re.split("(?i)-in-", name, maxsplit=1)), strict=True)
        name, found = "-in-".join(methods), {"basis": bases[0] or bases[-1]}
        found["environment_basis"] = bases[-1] if bases[0] and len(bases) > 1 else None
    found = {key: own for key, own in found.items() if own}
    if twice := next((key for key in found if key in options), None):
        raise hz.InputError(
            f"--method names a basis, and so does --{twice.replace('_', '-')}: leave one out."
        )
    return name, options | found


def other_files(options: Options) -> list[Path]:
    """Those that are read beside the structures and their charges."""
    options = _without_bases(options["method"].strip(), options)[1]
    words = [own for word in options.get("force_field", ()) for own in word.split(",")]
    for own in given(options, "topology", *_BASES).values():
        words += own.values() if isinstance(own, dict) else [own]
    return list(map(Path, filter(os.path.isfile, map(os.path.expanduser, filter(None, words)))))


def model(options: Options, molecule: hz.Molecule) -> Model:
    """The quantum model, inside any force field."""
    if "parameters" not in options:
        return _quantum(options, molecule)
    own = {key: options[f"qm_{key}"] for key in _QUANTUM if f"qm_{key}" in options}
    own |= {"atoms": atoms(options, "qm", molecule), "topology": options["parameters"]}
    return hz.QMMM(model=_quantum(options, molecule), **own)


def _quantum(options: Options, molecule: hz.Molecule) -> Model:
    """The kind of model follows from the way that the method is written."""
    name, options = _without_bases(options["method"].strip(), options)
    shared = given(options, *_SHARED)
    layered = re.fullmatch(r"ONIOM\s*\(([^:]+):([^:]+)\)", name, re.IGNORECASE)
    if not layered and name.upper().startswith("ONIOM"):
        raise hz.InputError(f"Cannot read {name!r}: write two layers, as in 'ONIOM(B3LYP:HF)'.")
    levels = layered.groups() if layered else re.split("(?i)-in-", name, maxsplit=1)
    if not layered:
        _refuse(options, _ONIOM, "ONIOM", "'ONIOM(B3LYP:HF)'")
    if layered or len(levels) == 1:
        _refuse(options, ("less", *_EMBEDDING, *_LESS), "embeddings", "PBE0-in-PBE")
        _refuse(options, ("virtuals", *_VIRTUALS), "embeddings", "CCSD-in-PBE")
    if len(levels) == 1:
        _refuse(options, ("active", "grow"), "embeddings and ONIOM", "PBE0-in-PBE")
        return hz.Single(method=name, **shared)
    if "active" not in options:
        raise hz.InputError(f"{name} needs active atoms: add them as in --active 1-4,9.")
    is_automatic = options["active"].strip().lower() == "auto"
    active: Any = "auto" if is_automatic else atoms(options, "active", molecule)
    if "grow" in options:
        if is_automatic:
            raise hz.InputError("--active auto grows the region itself: leave --grow out.")
        if options["grow"] < 0:
            raise hz.InputError(f"--grow is {options['grow']}: give a number of bonds from 0.")
        limit = (
            {*active, *atoms(options, "qm", molecule)} if "qm" in options else range(len(molecule))
        )
        active = [atom for atom in molecule.grow(active, options["grow"]) if atom in limit]
    shared |= {"high": levels[0].strip(), "low": levels[1].strip(), "active": active}
    if layered:
        return hz.Oniom(**shared, **given(options, *_ONIOM))
    if "level_shift" in options and options.get("projector") != "level-shift":
        warn("--level-shift has no effect on the Huzinaga projector: see --projector.")
    less: Options = {k: None if v == "none" else v for k, v in given(options, *_LESS).items()}
    if less or "less" in options:
        shared["less"] = hz.Less(**less)
    virtuals = {_VIRTUALS[key]: own for key, own in given(options, *_VIRTUALS).items()}
    if virtuals or "virtuals" in options:
        shared["virtuals"] = hz.Virtuals(**virtuals)
    return hz.Embedding(**shared, **given(options, *_EMBEDDING))


def atoms(options: Options, key: str, molecule: hz.Molecule, text: str | None = None) -> list[int]:
    """Indices from 0, out of a list such as 1-4,O9."""
    noun = "Active atom" if key == "active" else "Atom"
    return selector(molecule, options["files"][0], noun)(options[key] if text is None else text)


def held(options: Options, molecule: hz.Molecule) -> Options:
    """A driver's ``frozen``, ``mobile`` and ``constraints``, as far as they were given."""
    arguments: Any = {"frozen": atoms(options, "freeze", molecule)} if "freeze" in options else {}
    if "mobile" in options:
        arguments["mobile"] = atoms(options, "mobile", molecule)
    for entry in options.get("constrain", ()):
        which, sign, value = entry.partition("=")
        try:
            target = float(value) if sign else None
        except ValueError:
            raise hz.InputError(f"Cannot read {entry!r} in --constrain: write 1,2=1.5.") from None
        key = tuple(atoms(options, "constrain", molecule, which))
        if key in arguments.setdefault("constraints", {}):
            raise hz.InputError(f"--constrain has {which} twice: hold it once.")
        arguments["constraints"][key] = target
    return arguments
