"""A result as a page of plain text."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from huzinumba.atoms.units import BOHR, DEBYE, KCAL
from huzinumba.basis import choice
from huzinumba.correlation.virtuals import spelled
from huzinumba.less.reduction import ReducedBases
from huzinumba.localization.partition import Partition
from huzinumba.methods.conventions import convention
from huzinumba.methods.method import resolve
from huzinumba.models.embedding import Embedding
from huzinumba.models.model import Model
from huzinumba.models.oniom import Oniom
from huzinumba.models.qmmm import qmmm_in
from huzinumba.models.single import Single
from huzinumba.molecule import Molecule, formula, label, namings
from huzinumba.numerics.arrays import Array
from huzinumba.report import layers
from huzinumba.results.result import Result, frontier_rows
from huzinumba.results.stages import Stages
from huzinumba.solvent.names import dielectric

_WIDTH = 100


def report(result: Result) -> str:
    """What was computed, how it went, and what came out."""
    sections = (_setup, _iterations, _energy, _electrons, _derivatives, _timings)
    return page(*(section(result) for section in sections))


def page(*sections: Iterable[str]) -> str:
    """Sections of lines, with a blank line between those that have any."""
    return "\n\n".join(filter(None, map("\n".join, sections))) + "\n"


def field(name: str, value: str) -> str:
    """A named entry, wrapped to the page."""
    return textwrap.fill(value, _WIDTH, initial_indent=f"{name:<17}", subsequent_indent=" " * 17)


def plain(text: str) -> str:
    """A user's name or file name, with nothing in it that a terminal would act on."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def table(caption: str, heads: Sequence[str], rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """The first column is set to the left, and the others to the right."""
    widths = [max(map(len, column)) for column in zip(heads, *rows, strict=True)]
    yield caption
    for first, *rest in (heads, *rows):
        cells = (cell.rjust(width + 3) for cell, width in zip(rest, widths[1:], strict=True))
        yield "  " + first.ljust(widths[0]) + "".join(cells)


def job(model: Model, molecule: Molecule) -> Iterator[str]:
    """The molecule and the method."""
    state = f"charge {molecule.charge}, multiplicity {molecule.multiplicity}"
    title, layered = str(model), qmmm_in(model)
    if layered:
        model, state = layered.model, "in QM/MM"
    yield field("Molecule", f"{formula(molecule)}, {len(molecule)} atoms, {state}")
    if molecule.point_charges:
        total = molecule.point_charges.charges.sum()
        yield field("Point charges", f"{len(molecule.point_charges)}, in all {total:+.4f} e")
    how = ""
    if isinstance(model, Embedding):
        how = f", {model.partition} partition, {model.projector} projector"
    if isinstance(model, Oniom):
        how = f", {model.scheme} scheme, {model.charges.capitalize()} charges"
    yield field("Method", plain(f"{title}{how}"))
    levels = (getattr(model.chain.model, name, None) for name in ("method", "high", "low"))
    sentences = dict.fromkeys(convention(resolve(own)) for own in levels if own is not None)
    yield from (field("", own) for own in sentences if own)
    if (solvent := model.chain.model.solvent) is not None:
        name = f"{solvent}, " if isinstance(solvent, str) else ""
        scheme = "ONIOM-PCM/X" if isinstance(model, Oniom) else "C-PCM"
        yield field(
            "Solvent", f"{name}dielectric {dielectric(solvent):g}, {scheme}, electrostatic only"
        )
    if isinstance(model, Embedding | Oniom):
        yield field("Active atoms", " ".join(label(molecule, a) for a in sorted(model.active)))
        if named := namings(molecule):
            residues = (named[atom].residue + named[atom].number for atom in sorted(model.active))
            yield field("Their residues", plain(" ".join(dict.fromkeys(residues))))
    by_reason: dict[str, list[str]] = {}
    for atom, reason in getattr(model, "reasons", {}).items():
        by_reason.setdefault(reason, []).append(label(molecule, atom))
    yield from (field("", f"{' '.join(atoms)}: {reason}") for reason, atoms in by_reason.items())
    for name, entry in layers.fields(layered, molecule) if layered else ():
        yield field(name, plain(entry))


def functions(model: Model) -> Iterator[str]:
    """The bases and their truncations, as they were asked for."""
    own = getattr(qmmm_in(model), "model", model).chain.model
    yield field("Basis", plain(choice.spelled(own.basis) + ", Cartesian" * own.cartesian))
    for title, name in (("Environment", "environment_basis"), ("Low level's", "low_basis")):
        if basis := getattr(own, name, None):
            yield field(title, plain(choice.spelled(basis)))
    for name in ("less", "virtuals"):
        if rule := getattr(own, name, None):
            yield field("Truncation", repr(rule))


def _basis(stages: Stages) -> str:
    names = " + ".join(dict.fromkeys(atom.name for atom in stages.basis.atoms))
    extras = {
        "near-dependent directions removed": stages.whole.spaces[0].dropped,
        "electrons in ECPs": sum(atom.ecp_electrons for atom in stages.basis.atoms),
    }
    notes = "".join(f", {count} {what}" for what, count in extras.items() if count)
    kind = "Cartesian" if stages.basis.cartesian else "spherical"
    return f"{names}, {stages.basis.size} {kind} functions{notes}"


def _setup(result: Result) -> Iterator[str]:
    molecule, stages = result.molecule, result.stages
    yield from job(result.model, molecule)
    if stages and stages.partition:
        yield from _orbitals(stages.partition)
    if stages:
        yield field("Basis", _basis(stages))
    if stages and stages.less:
        yield field("LESS keeps", _kept(stages.less, stages.basis.size))
    if stages and stages.correlated and (natural := stages.correlated.virtuals):
        every = spelled(map(len, natural.occupations))
        yield field("Virtuals kept", f"{spelled(natural.counts)} natural orbitals of {every}")
    if stages and stages.model_high:
        yield field("Model's basis", _basis(stages.model_high))
    if result.restart and result.restart.cuts is not None:
        real, capped = result.restart.molecule, result.restart.parts[0].molecule
        state = f"charge {capped.charge}, multiplicity {capped.multiplicity}"
        yield field("Model system", f"{formula(capped)}, {state}")
        links = " ".join("-".join(label(real, a) for a in cut) for cut in result.restart.cuts)
        charge = f"charge {result.link_charge:+.6f}"
        yield field("Link atoms", f"on {links}, {charge}" if links else "none")
    if result.cavity_area is not None:
        term, area = KCAL * result.components["solvation"], result.cavity_area * BOHR**2
        escaped = f"escaped charge {result.escaped_charge:.3f} electrons"
        yield field("Solvation", f"{term:.2f} kcal/mol; cavity area {area:.1f} A^2, {escaped}")
    if stages:
        yield field("State", _state(result, stages))
    multiplicity = getattr(result.model, "multiplicity", None) or molecule.multiplicity
    if multiplicity > 1 or result.model.chain.model.unrestricted:
        pure = (multiplicity**2 - 1) / 4
        yield field("<S^2>", f"{result.spin_squared:.4f} (a pure state has {pure:g})")
    if result.t1_diagnostic is not None:
        yield field("T1 diagnostic", f"{result.t1_diagnostic:.4f} (past 0.02, doubt the reference)")


def _state(result: Result, stages: Stages) -> str:
    parts = (stages, stages.model_low, stages.model_high)
    states = [own for part in parts if part for own in (part.whole, part.high) if own]
    if result.restart and (result.restart.in_doubt or result.restart.lower_states):
        return "may not be the lowest"
    if any(state.is_tested for state in states):
        return "stable, and the lowest that the search found"
    return "a closed shell with a wide gap, so not tested"


def _orbitals(partition: Partition) -> Iterator[str]:
    titles = ["Active, alpha", "Active, beta"] if partition.blocks[1:] else ["Active orbitals"]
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


def _kept(kept: ReducedBases, functions: int) -> str:
    parts = [f"{kept.basis.size} of {functions} AOs"]
    for use, fitting in kept.fittings.items():
        every = fitting.basis.keeping(None).size
        parts.append(f"{fitting.size} of {every} {use} fitting functions")
    return ", ".join(parts) + f"; {kept.stored_bytes / 2**20:.1f} MiB of integrals stored"


def _stage(result: Result, name: str) -> str:
    return name.removeprefix("low-level ") if isinstance(result.model.chain.model, Single) else name


def _iterations(result: Result) -> Iterator[str]:
    yield "Iterations"
    for name, count in result.iterations.items():
        yield f"  {_stage(result, name):<26}{count:>6}"


def _energy(result: Result) -> Iterator[str]:
    yield "Energy (hartree)"
    for name, value in (result.components | {"total": result.energy}).items():
        yield f"  {name:<26}{value:>20.10f}"


def _electrons(result: Result) -> Iterator[str]:
    if result.charges is None or result.spin_populations is None:
        return
    has_spin = np.abs(result.spin_populations).max() > 1e-6
    columns = [result.charges, result.spin_populations][: 1 + has_spin]
    rows = [
        (label(result.molecule, atom), *(f"{own[atom]:z.4f}" for own in columns))
        for atom in getattr(qmmm_in(result.model), "atoms", range(len(result.molecule)))
    ]
    yield from table("Mulliken populations", ("atom", "charge", "spin")[: 2 + has_spin], rows)
    yield from (f"  {name:<30}{value}" for name, value in frontier_rows(result))


def _row(name: str, vector: Array) -> str:
    return f"  {name:<8}" + "".join(f"{value:>z15.8f}" for value in vector)


def _derivatives(result: Result) -> Iterator[str]:
    if result.gradient is None or result.dipole is None:
        return
    yield "Gradient (hartree/bohr)"
    yield " " * 10 + "".join(f"{axis:>15}" for axis in "xyz")
    for atom in (listed := layers.listed_atoms(result.model, result.molecule)):
        yield _row(label(result.molecule, atom), result.gradient[atom])
    if more := len(result.molecule) - len(listed):
        yield f"  and {more} classical atoms, whose rows are in the JSON"
    if result.point_charge_gradient is not None:
        yield _row("charges", result.point_charge_gradient.sum(axis=0)) + "  (their sum)"
    rms, most = np.sqrt(np.mean(result.gradient**2)), np.abs(result.gradient).max()
    yield f"  RMS {rms:.2e}, largest {most:.2e}"
    yield f"\nRelaxed dipole (debye), {np.linalg.norm(result.dipole) * DEBYE:.4f} in all"
    yield _row("", result.dipole * DEBYE)


def _timings(result: Result) -> Iterator[str]:
    yield "Time (seconds)"
    for name, seconds in (result.timings | {"total": sum(result.timings.values())}).items():
        if seconds:
            yield f"  {_stage(result, name):<26}{seconds:>8.1f}"
