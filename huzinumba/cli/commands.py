"""Each command: call the library, and hand on the report and the files that were asked for."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import huzinumba as hz
from huzinumba.cli import inputs
from huzinumba.cli.inputs import Options, given
from huzinumba.drivers.outcome import Outcome
from huzinumba.errors import check_between, check_count, warn
from huzinumba.formats import fcidump, files, structures, writers
from huzinumba.models.model import Model
from huzinumba.molecule import sources
from huzinumba.report import inspection, text
from huzinumba.results import cubes, records
from huzinumba.results.result import record_of

_OUTPUTS = ("json", "molden", "plot", "output", "trajectory", "checkpoint", "animation")
_STEPPING = ("max_steps", "checkpoint", "trajectory")


@dataclass(frozen=True)
class Output:
    """What a command found."""

    report: str
    record: dict[str, Any]
    writers: dict[str, Callable[[Any], object]] = field(default_factory=dict)
    """By the option that names the file."""
    failure: Any = None
    """The error of an answer that reports its own."""


def write_each(jobs: Iterable[Callable[[], object]]) -> None:
    """A file that cannot be written does not cost the others."""
    failures = []
    for write in jobs:
        try:
            write()
        except hz.InputError as error:
            failures.append(str(error))
    if failures:
        raise hz.InputError(" ".join(failures))


def run(options: Options) -> Output:
    """Everything that can be refused is refused before the work starts."""
    if options["command"] == "qcschema":
        return _qcschema(options)
    named = inputs.structures(options := inputs.with_parameters(options))
    options, molecules = options | {"names": list(named)}, list(named.values())
    model = inputs.model(options, molecules[0])
    paths = [v for k, v in given(options, *_OUTPUTS).items() if (k, v) != ("json", "-")]
    paths += given(options, "fcidump").values()
    paths += [*options.get("ends", ()), *(path for _, path in _cubes(options))]
    files.check_writable(paths, [*sources(*molecules), *inputs.other_files(options)])
    _check_json(options.get("json", "-"))
    for path in (*given(options, "output").values(), *options.get("ends", ())):
        writers.check(path)
    if "plot" in options:
        from huzinumba.report import plots

        plots.picture_format(options["plot"])
    return _COMMANDS[options["command"]](options, model, *molecules)


def _check_json(target: str) -> None:
    """Its file is optional, so --json takes a structure's that happens to follow it."""
    if Path(target).is_file() and structures.holds_one(target):
        raise hz.InputError(
            f"--json would overwrite the structure in {target}: give it another name, or put it "
            "last to print the JSON."
        )


def _qcschema(options: Options) -> Output:
    from huzinumba import qcschema

    answer = qcschema.compute(qcschema.load(options["file"]))
    return Output(qcschema.dumps(answer), {}, failure=None if answer.success else answer.error)


def _point(options: Options, model: Model, molecule: hz.Molecule) -> Output:
    if not isinstance(model.chain.model, hz.Embedding):
        for what, _ in _cubes(options):
            cubes.check_without_region(what)
    result = (model.gradient if options["command"] == "gradient" else model.energy)(molecule)

    def write_cubes(_: object) -> None:
        spacing = options.get("cube_spacing", 0.2)
        write_each(partial(result.write_cube, to, what, spacing) for what, to in _cubes(options))

    more = {"molden": result.write_molden, "cube": write_cubes}
    return Output(text.report(result), record_of(result), more)  # type: ignore[arg-type]


def _cubes(options: Options) -> list[tuple[str, str]]:
    check_between("--cube-spacing", options.get("cube_spacing", 0.2), 0)
    if bare := next(filter(cubes.is_name, words := options.get("cube", ())), None):
        raise hz.InputError(f"--cube {bare} names no file: write --cube '{bare}=FILE'.")
    entries = (own.split("=", 1) if "=" in own else ["density", own] for own in words)
    return [(cubes.check_name(what), path) for what, path in entries]


def _inspect(options: Options, model: Model, molecule: hz.Molecule) -> Output:
    def draw(path: str) -> None:
        from huzinumba.report import drawing, plots

        figure = drawing.structure(
            molecule, getattr(model, "active", ()), getattr(model, "atoms", ())
        )
        files.write(path, plots.rendered(figure, path))

    found = inspection.findings(model, molecule)
    record = records.stamped("inspection", found, model, molecule)
    return Output(inspection.report(model, molecule, found), record, {"plot": draw})


def _fcidump(options: Options, model: Model, molecule: hz.Molecule) -> Output:
    fcidump.check_new(options["fcidump"])
    found = model.hamiltonian(molecule)
    (alpha, beta), reference = found.electrons, found.determinant_energy
    kind = "unrestricted" if found.unrestricted else "restricted"
    lines = (
        text.field("Hamiltonian", f"{alpha} + {beta} electrons in {found.size} {kind} orbitals"),
        text.field("Constant", f"{found.constant:.10f} hartree"),
        text.field("Determinant", f"{reference:.10f} hartree, with the constant"),
    )
    names = "constant", "determinant_energy", "electrons", "size", "unrestricted"
    numbers = {name: getattr(found, name) for name in names}
    record = records.stamped("hamiltonian", numbers, model, molecule)
    report = text.page(text.job(model, molecule), lines)
    return Output(report, record, {"fcidump": found.write_fcidump})


def _of(model: Model, outcome: Outcome, **more: Callable[[Any], object]) -> Output:
    """A saved report has no script beside it, so it names the bases too."""
    head, _, rest = str(outcome).removesuffix("\n").partition("\n\n")
    used = getattr(outcome, "model", model)  # with its region, if that was "auto"
    report = text.page([head, *text.functions(used)], [rest])
    return Output(report, outcome.record(), {"plot": outcome.plot, **more})


def _optimize(options: Options, model: Model, molecule: hz.Molecule) -> Output:
    if "qm" in options and not given(options, "output", "json", "trajectory", "checkpoint"):
        warn("The report lists only the quantum atoms: add --output to keep the whole structure.")
    arguments = given(options, "transition_state", "tolerance", *_STEPPING)
    found = hz.optimize(model, molecule, **arguments, **inputs.held(options, molecule))
    return _of(model, found, output=found.molecule.write)


def _scan(options: Options, model: Model, molecule: hz.Molecule) -> Output:
    check_count("--points", points := options.get("points", 11), 2)
    values = np.linspace(options["from"], options["to"], points).tolist()
    arguments = given(options, "tolerance", *_STEPPING) | inputs.held(options, molecule)
    atoms = inputs.atoms(options, "atoms", molecule)
    found = hz.scan(model, molecule, atoms, values, relaxed="rigid" not in options, **arguments)
    return _of(model, found)


def _neb(options: Options, model: Model, reactant: hz.Molecule, product: hz.Molecule) -> Output:
    arguments = given(options, "images", "climb", "max_force", *_STEPPING)
    found = hz.neb(model, reactant, product, **arguments, **inputs.held(options, reactant))
    return _of(model, found, output=found.highest.molecule.write)


def _frequencies(options: Options, model: Model, molecule: hz.Molecule) -> Output:
    atoms = inputs.atoms(options, "atoms", molecule) if "atoms" in options else None
    conditions = given(options, "temperature", "pressure", "concentration")
    arguments = conditions | given(options, "symmetry_number", "checkpoint")
    check_count("--mode", mode := options.get("mode", 1))
    found = hz.frequencies(model, molecule, atoms, **arguments)
    animation = partial(found.write_animation, mode=mode - 1)
    return _of(model, found, molden=found.write_molden, animation=animation)


def _irc(options: Options, model: Model, saddle: hz.Molecule) -> Output:
    found = hz.irc(model, saddle, **given(options, "step", "tolerance", *_STEPPING))
    ends = found.molecules[0], found.molecules[-1]
    return _of(model, found, ends=lambda paths: list(map(hz.Molecule.write, ends, paths)))


def _profile(options: Options, model: Model, *molecules: hz.Molecule) -> Output:
    named = dict(zip(options["names"], molecules, strict=True))
    if "choose" in options:
        model = hz.choose_active(model, named, **given(options, "tolerance"))  # type: ignore[type-var]
    arguments = given(options, "check", "tolerance", "checkpoint")
    arguments |= given(options, "free_energies", "temperature", "concentration")
    return _of(model, hz.profile(model, named, **arguments, **inputs.held(options, molecules[0])))


_COMMANDS: dict[str, Callable[..., Output]] = {
    "energy": _point,
    "gradient": _point,
    "inspect": _inspect,
    "fcidump": _fcidump,
    "optimize": _optimize,
    "scan": _scan,
    "neb": _neb,
    "irc": _irc,
    "frequencies": _frequencies,
    "profile": _profile,
}
