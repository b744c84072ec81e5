"""A result as a page of plain text."""

import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from huzinumba.atoms.units import BOHR, DEBYE, KCAL
from huzinumba.basis import choice
from huzinumba.chains.composite import part_label
from huzinumba.correlation.virtuals import spelled
from huzinumba.hamiltonian.terms.solvent import Cds
from huzinumba.less.reduction import ReducedBases
from huzinumba.localization.partition import Partition
from huzinumba.methods.conventions import convention
from huzinumba.methods.method import resolve
from huzinumba.models.composite import Composite
from huzinumba.models.embedding import Embedding
from huzinumba.models.model import Model
from huzinumba.models.oniom import Oniom
from huzinumba.models.single import Single
from huzinumba.models.xtb import Xtb, is_xtb
from huzinumba.molecule import Molecule, formula, label, namings
from huzinumba.numerics.arrays import Array
from huzinumba.report.provenance import Provenance
from huzinumba.results.result import Result, frontier_rows
from huzinumba.results.stages import Stages
from huzinumba.solvent.names import dielectric, smd_descriptors

_PAGE_WIDTH = 100
_TITLE_WIDTH = 17


def report(result: Result) -> str:
    """The report of an energy or a gradient: the setup, the iterations and the numbers."""
    sections = (_setup, _iterations, _energy, _electrons, _derivatives, _timings)
    closing = provenance(result.model, result.molecule)
    return page(*(section(result) for section in sections), closing)


def page(*sections: Iterable[str]) -> str:
    """Join sections of lines, with a blank line between those that have any."""
    paragraphs = ["\n".join(lines) for lines in sections]
    return "\n\n".join(paragraph for paragraph in paragraphs if paragraph) + "\n"


def field(name: str, value: str) -> str:
    """A named entry, wrapped to the page."""
    title = name.ljust(_TITLE_WIDTH)
    indent = " " * _TITLE_WIDTH
    return textwrap.fill(value, _PAGE_WIDTH, initial_indent=title, subsequent_indent=indent)


def plain(text: str) -> str:
    """A user's name or file name, with nothing in it that a terminal would act on."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def table(caption: str, heads: Sequence[str], rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """The lines of a table. The first column is set to the left, and the others to the right."""
    widths = [max(len(cell) for cell in column) for column in zip(heads, *rows, strict=True)]
    yield caption
    for first, *rest in (heads, *rows):
        cells = (cell.rjust(width + 3) for cell, width in zip(rest, widths[1:], strict=True))
        yield "  " + first.ljust(widths[0]) + "".join(cells)


def job(model: Model, molecule: Molecule) -> Iterator[str]:
    """The lines that describe the molecule and the method."""
    quantum_model = model.quantum_model()
    state = f"charge {molecule.charge}, multiplicity {molecule.multiplicity}"
    if model.has_force_field():
        state = "in QM/MM"
    atom_count = len(molecule) - len(molecule.ghosts)
    yield field("Molecule", f"{formula(molecule)}, {atom_count} atoms, {state}")
    if molecule.ghosts:
        labels = " ".join(label(molecule, atom) for atom in molecule.ghosts)
        yield field("Ghost atoms", f"{labels}: basis functions only")
    if molecule.point_charges:
        total = molecule.point_charges.charges.sum()
        yield field("Point charges", f"{len(molecule.point_charges)}, in all {total:+.4f} e")
    if isinstance(quantum_model, Composite):
        yield from _parts(str(model), quantum_model, molecule)
    else:
        yield from _method(str(model), quantum_model)
        if quantum_model.active_atoms() is not None:
            yield from _region(quantum_model, molecule)
    for title, entry in model.report_fields(molecule):
        yield field(title, plain(entry))


def provenance(
    model: Model,
    molecule: Molecule,
    further_works: Mapping[str, str] | None = None,
    program: str | None = None,
) -> Iterator[str]:
    """The lines on the version, the settings as they were resolved, and the works to cite.

    ``program`` names the versions that computed the numbers, if they are not those of now.
    """
    for title, entry in Provenance(model, molecule, program).fields(further_works):
        yield field(title, plain(entry))


def _method(name: str, model: Single | Embedding | Oniom | Xtb) -> Iterator[str]:
    if isinstance(model, Xtb):
        yield field("Method", plain(name))
        if model.solvent is not None:
            yield field("Solvent", f"{model.solvent}, ALPB")
        return
    if isinstance(model, Embedding):
        name += f", {model.partition} partition, {model.projector} projector"
    if isinstance(model, Oniom):
        name += f", {model.scheme} scheme, {model.charges.capitalize()} charges"
    yield field("Method", plain(name))
    levels = [model.method] if isinstance(model, Single) else [model.high, model.low]
    for sentence in dict.fromkeys(convention(resolve(level)) for level in levels):
        if sentence:
            yield field("", sentence)
    if terms := getattr(model, "terms", ()):
        names = (getattr(term, "__name__", type(term).__name__) for term in terms)
        yield field("Added terms", plain(", ".join(names)))
    if not model.shortcuts:
        yield field("Shortcuts", "off: the plain algorithm, with no speed-ups for large molecules")
    if model.solvent is not None:
        solvent = f"dielectric {dielectric(model.solvent):g}"
        if isinstance(model.solvent, str):
            solvent = f"{model.solvent}, {solvent}"
        if smd_descriptors(model.solvent):
            scheme = "IEF-PCM as ONIOM-PCM/X" if isinstance(model, Oniom) else "IEF-PCM"
            yield field("Solvent", f"{solvent}, {scheme}, with the CDS term")
        else:
            scheme = "ONIOM-PCM/X" if isinstance(model, Oniom) else "C-PCM"
            yield field("Solvent", f"{solvent}, {scheme}, electrostatic only")


def _parts(name: str, model: Composite, molecule: Molecule) -> Iterator[str]:
    """A line for each part of a sum, and one for each setting that any part has."""
    yield field("Method", plain(name))
    settings: list[str] = []
    for number, (weight, part) in enumerate(model.parts, 1):
        method, *of_part = _method(part_label(part), part)
        entry = f"{weight:+.6g} {' '.join(method.split()[1:])}"
        if active := part.active_atoms():
            entry += f"; active {' '.join(label(molecule, atom) for atom in sorted(active))}"
        if part.solvent != model.solvent:
            entry += "; in vacuum" if part.solvent is None else f"; in {part.solvent}"
        yield field(f"Part {number}", plain(entry))
        settings += of_part
    yield from dict.fromkeys(settings)


def _region(model: Embedding | Oniom, molecule: Molecule) -> Iterator[str]:
    active = sorted(model.active)
    yield field("Active atoms", " ".join(label(molecule, atom) for atom in active))
    if names := namings(molecule):
        residues = (names[atom].residue + names[atom].number for atom in active)
        yield field("Their residues", plain(" ".join(dict.fromkeys(residues))))
    labels_by_reason: dict[str, list[str]] = {}
    for atom, reason in getattr(model, "reasons", {}).items():
        labels_by_reason.setdefault(reason, []).append(label(molecule, atom))
    for reason, labels in labels_by_reason.items():
        yield field("", f"{' '.join(labels)}: {reason}")


def bases(model: Model) -> Iterator[str]:
    """The lines that name the bases and their truncations, as they were asked for."""
    if is_xtb(model):
        return
    quantum_model = model.quantum_model()
    if isinstance(quantum_model, Composite):
        yield from dict.fromkeys(line for part in quantum_model.models for line in bases(part))
        return
    name = choice.spelled(quantum_model.basis)
    yield field("Basis", plain(f"{name}, Cartesian" if quantum_model.cartesian else name))
    for title, argument in (("Environment", "environment_basis"), ("Low level's", "low_basis")):
        if basis := getattr(quantum_model, argument, None):
            yield field(title, plain(choice.spelled(basis)))
    for argument in ("less", "virtuals"):
        if truncation := getattr(quantum_model, argument, None):
            yield field("Truncation", repr(truncation))


def _basis(stages: Stages) -> str:
    """The AO basis that a calculation had, with its size."""
    names = " + ".join(dict.fromkeys(atom.name for atom in stages.basis.atoms))
    extras = {
        "near-dependent directions removed": stages.whole.spaces[0].dropped,
        "electrons in ECPs": sum(atom.ecp_electrons for atom in stages.basis.atoms),
    }
    notes = "".join(f", {count} {what}" for what, count in extras.items() if count)
    harmonics = "Cartesian" if stages.basis.cartesian else "spherical"
    return f"{names}, {stages.basis.size} {harmonics} functions{notes}"


def _setup(result: Result) -> Iterator[str]:
    model = result.model
    stages = result.stages
    yield from job(model, result.molecule)
    if stages:
        if isinstance(model.quantum_model(), Composite):
            yield field("Orbitals", "and their basis and populations are those of part 1")
        yield from _spaces(stages)
    if result.restart and result.restart.oniom.low and result.restart.oniom.cuts is not None:
        cuts = result.restart.oniom.cuts
        real = result.restart.molecule
        capped = result.restart.oniom.low.molecule
        state = f"charge {capped.charge}, multiplicity {capped.multiplicity}"
        yield field("Model system", f"{formula(capped)}, {state}")
        links = " ".join("-".join(label(real, atom) for atom in cut) for cut in cuts)
        charge = f"charge {result.link_charge:+.6f}"
        yield field("Link atoms", f"on {links}, {charge}" if links else "none")
    if result.cavity_area is not None:
        energy = f"{KCAL * result.components['solvation']:.2f} kcal/mol"
        if Cds.name in result.components:
            cds = KCAL * result.components[Cds.name]
            energy = f"polarization {energy}, CDS {cds:.2f} kcal/mol"
        area = result.cavity_area * BOHR**2
        escaped = f"escaped charge {result.escaped_charge:.3f} electrons"
        yield field("Solvation", f"{energy}; cavity area {area:.1f} A^2, {escaped}")
    if stages:
        yield field("State", _stability(result, stages))
    multiplicity = model.quantum_molecule(result.molecule).multiplicity
    if multiplicity > 1 or model.quantum_model().unrestricted:
        pure = (multiplicity**2 - 1) / 4
        yield field("<S^2>", f"{result.spin_squared:.4f} (a pure state has {pure:g})")
    if result.t1_diagnostic is not None:
        advice = "past 0.02, one determinant may be a poor reference"
        yield field("T1 diagnostic", f"{result.t1_diagnostic:.4f} ({advice})")
    if series := result.correlation_series:
        energies = ", ".join(f"{name} {energy:.6f}" for name, energy in series.items())
        yield field("LNO correlation", energies)


def _spaces(stages: Stages) -> Iterator[str]:
    """The lines on the orbitals and functions that the calculation worked with."""
    if stages.partition:
        yield from _active_orbitals(stages.partition)
    yield field("Basis", _basis(stages))
    if stages.less:
        yield field("LESS keeps", _kept_by_less(stages.less, stages.basis.size))
    if stages.correlated and stages.correlated.virtuals:
        natural = stages.correlated.virtuals
        total = spelled(len(occupations) for occupations in natural.occupations)
        yield field("Virtuals kept", f"{spelled(natural.counts)} natural orbitals of {total} (FNO)")
    if stages.model_high:
        yield field("Model's basis", _basis(stages.model_high))


def _stability(result: Result, stages: Stages) -> str:
    """What the stability analysis says of the SCF states."""
    parts = (stages, stages.model_low, stages.model_high)
    states = [state for part in parts if part for state in (part.whole, part.high) if state]
    stability = result.restart.stability if result.restart else None
    if stability and (stability.is_pending or stability.lower_states):
        return "may not be the lowest"
    if any(state.is_stable for state in states):
        return "stable, and the lowest that the stability analysis found"
    return "a closed shell with a wide gap, so it had no stability analysis"


def _active_orbitals(partition: Partition) -> Iterator[str]:
    titles = (
        ["Active orbitals"] if len(partition.blocks) == 1 else ["Active, alpha", "Active, beta"]
    )
    for title, (core, valence) in zip(titles, partition.blocks, strict=True):
        populations = np.concatenate([core.populations, valence.populations])
        active = np.concatenate([core.active, valence.active])
        text = f"{active.sum()} of {len(active)}"
        if core.active.any():
            text += f" ({core.active.sum()} core)"
        if active.any() and not active.all():
            text += (
                f"; population on the active atoms at least {populations[active].min():.2f}, "
                f"others at most {populations[~active].max():.2f}"
            )
        yield field(title, text)


def _kept_by_less(kept: ReducedBases, functions: int) -> str:
    parts = [f"{kept.basis.size} of {functions} AOs"]
    for use, auxiliary in kept.fittings.items():
        total = auxiliary.basis.keeping(None).size
        parts.append(f"{auxiliary.size} of {total} {use} auxiliary functions")
    return ", ".join(parts) + f"; {kept.stored_bytes / 2**20:.1f} MiB of integrals stored in core"


def _stage(result: Result, name: str) -> str:
    """A stage's name as it is printed. A Single has only one level."""
    model = result.model.quantum_model()
    if all(isinstance(part, Single) for part in getattr(model, "models", [model])):
        return name.removeprefix("low-level ")
    return name


def _iterations(result: Result) -> Iterator[str]:
    if result.iterations:
        yield "Iterations"
    for name, count in result.iterations.items():
        yield f"  {_stage(result, name):<26}{count:>6}"


def _energy(result: Result) -> Iterator[str]:
    yield "Energy (hartree)"
    width = max(26, *map(len, result.components))
    for name, value in (result.components | {"total": result.energy}).items():
        yield f"  {plain(name):<{width}}{value:>20.10f}"


def _electrons(result: Result) -> Iterator[str]:
    if result.charges is None:
        return
    columns = {"charge": result.charges}
    if result.spin_populations is not None and np.abs(result.spin_populations).max() > 1e-6:
        columns["spin"] = result.spin_populations
    rows = [
        (label(result.molecule, atom), *(f"{column[atom]:z.4f}" for column in columns.values()))
        for atom in result.model.quantum_atoms(result.molecule)
    ]
    yield from table("Mulliken populations", ("atom", *columns), rows)
    yield from (f"  {name:<30}{value}" for name, value in frontier_rows(result))


def _row(name: str, vector: Array) -> str:
    return f"  {name:<8}" + "".join(f"{value:>z15.8f}" for value in vector)


def _derivatives(result: Result) -> Iterator[str]:
    if result.gradient is None or result.dipole is None:
        return
    yield "Gradient (hartree/bohr)"
    yield " " * 10 + "".join(f"{axis:>15}" for axis in "xyz")
    listed = result.model.capped_atoms(result.molecule)
    for atom in listed:
        yield _row(label(result.molecule, atom), result.gradient[atom])
    unlisted = len(result.molecule) - len(listed)
    if unlisted:
        yield f"  and {unlisted} classical atoms, whose rows are in the JSON"
    if result.point_charge_gradient is not None:
        yield _row("charges", result.point_charge_gradient.sum(axis=0)) + "  (their sum)"
    rms = np.sqrt(np.mean(result.gradient**2))
    yield f"  RMS {rms:.2e}, largest {np.abs(result.gradient).max():.2e}"
    yield f"\nRelaxed dipole (debye), {np.linalg.norm(result.dipole) * DEBYE:.4f} in all"
    yield _row("", result.dipole * DEBYE)


def _timings(result: Result) -> Iterator[str]:
    yield "Time (seconds)"
    for name, seconds in (result.timings | {"total": sum(result.timings.values())}).items():
        if seconds:
            yield f"  {_stage(result, name):<26}{seconds:>8.1f}"
