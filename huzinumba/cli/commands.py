"""Each command: call the library, and hand on the report and the files that were asked for."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

import huzinumba as hz
from huzinumba.cli import inputs, outputs, stages
from huzinumba.cli.inputs import Options, selected
from huzinumba.drivers.outcome import Outcome
from huzinumba.drivers.reactions.stages import side_by_side
from huzinumba.drivers.structures import MOST_STRUCTURES
from huzinumba.drivers.vibrations.frequencies import most_modes, moving_atoms
from huzinumba.errors import check_count, warn
from huzinumba.formats import fcidump, files
from huzinumba.machine.memory import Budget
from huzinumba.models.model import Model
from huzinumba.report import inspection, text
from huzinumba.results import cubes, records
from huzinumba.results.result import record_of

_STEP_OPTIONS = ("max_steps", "checkpoint", "trajectory")
_ON_ONE_STRUCTURE = ("energy", "gradient", "fcidump", "optimize", "frequencies", "irc")


@dataclass(frozen=True)
class Output:
    """The results of a command, before any of them is printed or written."""

    report: str
    record: dict[str, Any]
    """The content of the JSON."""
    writers: dict[str, Callable[[Any], object]] = field(default_factory=dict)
    """For each option that names a file, the function that writes it."""
    failure: Any = None
    """The error that a QCSchema answer holds, if the job failed."""


def run(options: Options) -> Output:
    """Run the command. Everything that can be refused is refused before the work starts."""
    if options["command"] == "qcschema":
        return _qcschema(options)
    for flag in options.get("replaced", ()):
        warn(f"{flag} is given more than once, and only the last counts.")
    options = inputs.with_parameters(options)
    if options["command"] == "profile":
        options = options | {"stages": stages.stages(options)}
        molecules = [molecule for stage in options["stages"].values() for molecule in stage]
        first = side_by_side(next(iter(options["stages"].values())))
    else:
        molecules = list(inputs.structures(options).values())
        first = molecules[0]
    model = inputs.model(options, first)
    outputs.check_names(options, molecules)
    if options["command"] in _ON_ONE_STRUCTURE:
        model = model.with_region(first)
    return _COMMANDS[options["command"]](options, model, *molecules)


def _qcschema(options: Options) -> Output:
    from huzinumba import qcschema

    answer = qcschema.compute(qcschema.load(options["file"]))
    return Output(qcschema.dumps(answer), {}, failure=None if answer.success else answer.error)


def _single_point(options: Options, model: Model, molecule: hz.Molecule) -> Output:
    model.chain.size(molecule).check(Budget(model.chain.model.memory))  # as inspect shows it
    outputs.check_orbital_files(options, model, molecule)
    if "cube_spacing" in options and "cube" not in options:
        warn("--cube-spacing has no effect: ask for a --cube too.")
    compute = model.gradient if options["command"] == "gradient" else model.energy
    result = compute(molecule)

    def write_cubes(_: object) -> None:
        spacing = options.get("cube_spacing", cubes.DEFAULT_SPACING)
        requests = outputs.requested_cubes(options)
        outputs.write_all(
            partial(result.write_cube, path, what, spacing) for what, path in requests
        )

    writers: dict[str, Any] = {"molden": result.write_molden, "cube": write_cubes}
    return Output(text.report(result), record_of(result), writers)


def _inspect(options: Options, model: Model, molecule: hz.Molecule) -> Output:
    def draw(path: str) -> None:
        from huzinumba.report import drawing, plots

        quantum_atoms = model.quantum_atoms(molecule) if model.has_force_field() else ()
        figure = drawing.structure(molecule, model.active_atoms() or (), quantum_atoms)
        files.write(path, plots.rendered(figure, path))

    findings = inspection.findings(model, molecule)
    record = records.stamped("inspection", findings, model, molecule)
    return Output(inspection.report(model, molecule, findings), record, {"plot": draw})


def _fcidump(options: Options, model: Model, molecule: hz.Molecule) -> Output:
    fcidump.check_new(options["fcidump"])
    hamiltonian = model.hamiltonian(molecule)
    alpha, beta = hamiltonian.electrons
    orbitals = f"{hamiltonian.size} {'unrestricted' if hamiltonian.unrestricted else 'restricted'}"
    determinant = f"{hamiltonian.determinant_energy:.10f} hartree, with the constant"
    lines = (
        text.field("Hamiltonian", f"{alpha} + {beta} electrons in {orbitals} orbitals"),
        text.field("Constant", f"{hamiltonian.constant:.10f} hartree"),
        text.field("Determinant", determinant),
    )
    names = "constant", "determinant_energy", "electrons", "size", "unrestricted"
    numbers = {name: getattr(hamiltonian, name) for name in names}
    record = records.stamped("hamiltonian", numbers, model, molecule)
    report = text.page(text.job(model, molecule), lines, text.provenance(model, molecule))
    return Output(report, record, {"fcidump": hamiltonian.write_fcidump})


def _driver_output(model: Model, outcome: Outcome, **writers: Callable[[Any], object]) -> Output:
    """A driver's report and files. With no script beside it, the report names the bases too."""
    head, _, tables = str(outcome).removesuffix("\n").partition("\n\n")
    model = getattr(outcome, "model", model)  # with its region, if that was "auto"
    report = text.page([head, *text.bases(model)], [tables])
    return Output(report, outcome.record(), {"plot": outcome.plot, **writers})


def _solvation(options: Options, model: Model, molecule: hz.Molecule) -> Output:
    return _driver_output(model, hz.solvation(model, molecule))


def _optimize(options: Options, model: Model, molecule: hz.Molecule) -> Output:
    if "qm" in options and not selected(options, "output", "json", "trajectory", "checkpoint"):
        warn("The report lists only the quantum atoms: add --output to keep the whole structure.")
    arguments = selected(options, "transition_state", "tolerance", *_STEP_OPTIONS)
    arguments |= selected(options, "recompute_hessian", "trust_radius")
    if "follow" in options and "follow_mode" in options:
        raise hz.InputError("--follow and --follow-mode both say what to follow: leave one out.")
    if "follow" in options:
        arguments["follow"] = inputs.coordinate_of(options, "follow", molecule)
    if "follow_mode" in options:
        check_count("--follow-mode", options["follow_mode"])
        arguments["follow"] = options["follow_mode"] - 1
    optimization = hz.optimize(
        model, molecule, **arguments, **inputs.constraint_arguments(options, molecule)
    )
    return _driver_output(model, optimization, output=optimization.molecule.write)


def _scan_axis(options: Options, molecule: hz.Molecule, prefix: str) -> tuple[Any, list[float]]:
    """A scanned coordinate and its values, from the options whose names have this prefix."""
    flag = f"--{prefix.replace('_', '-')}"
    for key in ("atoms", "from", "to"):
        if prefix + key not in options:
            raise hz.InputError(f"The second coordinate lacks {flag}{key}: add it.")
    points = options.get(f"{prefix}points", 11)
    check_count(f"{flag}points", points, 2)
    if points > MOST_STRUCTURES:
        raise hz.InputError(
            f"{flag}points is {points}, and a scan takes at most {MOST_STRUCTURES:,}: give fewer."
        )
    with np.errstate(all="ignore"):  # the scan refuses values that are not finite
        values = np.linspace(options[f"{prefix}from"], options[f"{prefix}to"], points).tolist()
    return inputs.coordinate_of(options, f"{prefix}atoms", molecule), values


def _scan(options: Options, model: Model, molecule: hz.Molecule) -> Output:
    atoms, values = _scan_axis(options, molecule, "")
    arguments = selected(options, "tolerance", *_STEP_OPTIONS)
    arguments |= inputs.constraint_arguments(options, molecule)
    if any(key.startswith("second_") for key in options):
        arguments["second"] = _scan_axis(options, molecule, "second_")
    profile = hz.scan(model, molecule, atoms, values, relaxed="rigid" not in options, **arguments)
    return _driver_output(model, profile)


def _neb(options: Options, model: Model, reactant: hz.Molecule, product: hz.Molecule) -> Output:
    arguments = selected(options, "images", "climb", "max_force", *_STEP_OPTIONS)
    path = hz.neb(
        model, reactant, product, **arguments, **inputs.constraint_arguments(options, reactant)
    )
    return _driver_output(model, path, output=path.highest.molecule.write)


def _frequencies(options: Options, model: Model, molecule: hz.Molecule) -> Output:
    atoms = inputs.atoms(options, "atoms", molecule) if "atoms" in options else None
    mode = options.get("mode", 1)
    check_count("--mode", mode)
    count = most_modes(molecule, moving_atoms(model, molecule, atoms))
    if mode > count and selected(options, "mode", "animation"):
        raise hz.InputError(f"--mode is {mode}, and there are {count} modes: take one of those.")
    if "mode" in options and "animation" not in options:
        warn("--mode has no effect: ask for an --animation too.")
    conditions = selected(options, "temperature", "pressure", "concentration", "symmetry_number")
    checkpoint = options.get("checkpoint")
    vibrations = hz.frequencies(model, molecule, atoms, **conditions, checkpoint=checkpoint)
    animation = partial(vibrations.write_animation, mode=mode - 1)
    return _driver_output(model, vibrations, molden=vibrations.write_molden, animation=animation)


def _irc(options: Options, model: Model, transition_state: hz.Molecule) -> Output:
    arguments = selected(options, "step", "tolerance", *_STEP_OPTIONS)
    arguments |= inputs.constraint_arguments(options, transition_state)
    path = hz.irc(model, transition_state, **arguments)

    def write_ends(names: list[str]) -> None:
        first, *_, last = path.molecules
        outputs.write_all([partial(first.write, names[0]), partial(last.write, names[1])])

    return _driver_output(model, path, ends=write_ends)


def _profile(options: Options, model: Model, *molecules: hz.Molecule) -> Output:
    structures = options["stages"]
    first_stage = side_by_side(next(iter(structures.values())))
    atom_map = stages.atom_map(options)
    arguments = selected(options, "check", "tolerance", "checkpoint")
    arguments |= selected(options, "temperature", "concentration")
    arguments |= inputs.constraint_arguments(options, first_stage)
    arguments |= {"atom_map": atom_map, "free_energies": stages.free_energies(options, first_stage)}
    if "choose" in options:
        model = hz.choose_active(
            model, structures, atom_map=atom_map, **selected(options, "tolerance")
        )
    profile = hz.profile(model, structures, **arguments)
    return _driver_output(model, profile, si=profile.write_supporting_information)


def _counterpoise(options: Options, model: Model, molecule: hz.Molecule) -> Output:
    interaction = hz.counterpoise(
        model,
        molecule,
        [inputs.atoms(options, "fragments", molecule, atoms) for atoms in options["fragments"]],
        charges=options.get("fragment_charges"),
        multiplicities=options.get("fragment_multiplicities"),
    )
    return _driver_output(model, interaction)


_COMMANDS: dict[str, Callable[..., Output]] = {
    "energy": _single_point,
    "gradient": _single_point,
    "inspect": _inspect,
    "fcidump": _fcidump,
    "solvation": _solvation,
    "optimize": _optimize,
    "scan": _scan,
    "neb": _neb,
    "irc": _irc,
    "frequencies": _frequencies,
    "counterpoise": _counterpoise,
    "profile": _profile,
}
