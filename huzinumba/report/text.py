"""A result as a page of plain text."""

import textwrap
from collections.abc import Iterator

import numpy as np
import scipy.constants

from huzinumba.arrays import Array
from huzinumba.less.reduction import Kept
from huzinumba.localization.partition import Partition
from huzinumba.models.embedding import Embedding
from huzinumba.models.result import Result
from huzinumba.models.single import Single
from huzinumba.molecule import formula, label

_DEBYE = scipy.constants.value("atomic unit of electric dipole mom.") * scipy.constants.c * 1e21
_WIDTH = 100


def report(result: Result) -> str:
    """What was computed, how it went, and what came out."""
    sections = (_setup, _iterations, _energy, _derivatives, _timings)
    return "\n\n".join(filter(None, ("\n".join(section(result)) for section in sections))) + "\n"


def _field(name: str, value: str) -> str:
    return textwrap.fill(value, _WIDTH, initial_indent=f"{name:<17}", subsequent_indent=" " * 17)


def _setup(result: Result) -> Iterator[str]:
    molecule, model, stages = result.molecule, result.model, result.stages
    state = f"charge {molecule.charge}, multiplicity {molecule.multiplicity}"
    yield _field("Molecule", f"{formula(molecule)}, {len(molecule)} atoms, {state}")
    if molecule.point_charges:
        total = molecule.point_charges.charges.sum()
        yield _field("Point charges", f"{len(molecule.point_charges)}, in all {total:+.4f} e")
    if isinstance(model, Single):
        yield _field("Method", str(model.method))
    if isinstance(model, Embedding):
        how = f"{model.partition} partition, {model.projector} projector"
        yield _field("Method", f"{model.high}-in-{model.low}, {how}")
    names = " + ".join(dict.fromkeys(atom.name for atom in stages.basis.atoms))
    extras = {
        "near-dependent directions removed": stages.whole.spaces[0].dropped,
        "electrons in ECPs": sum(atom.ecp_electrons for atom in stages.basis.atoms),
    }
    notes = "".join(f", {count} {what}" for what, count in extras.items() if count)
    yield _field("Basis", f"{names}, {stages.basis.size} functions{notes}")
    if isinstance(model, Embedding) and stages.partition:
        yield _field("Active atoms", " ".join(label(molecule, a) for a in sorted(model.active)))
        yield from _orbitals(stages.partition)
    if stages.less:
        yield _field("LESS keeps", _kept(stages.less, stages.basis.size))
    if molecule.multiplicity > 1:
        pure = (molecule.multiplicity**2 - 1) / 4
        yield _field("<S^2>", f"{result.spin_squared:.4f} (a pure state has {pure:g})")


def _orbitals(partition: Partition) -> Iterator[str]:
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
        yield _field(title, text)


def _kept(kept: Kept, functions: int) -> str:
    parts = [f"{kept.basis.size} of {functions} AOs"]
    for use, fitting in kept.fittings.items():
        parts.append(
            f"{fitting.size} of {fitting.basis.keeping(None).size} {use} fitting functions"
        )
    return ", ".join(parts) + f"; {kept.stored_bytes / 2**20:.1f} MiB of integrals stored"


def _stage(result: Result, name: str) -> str:
    return name.removeprefix("low-level ") if isinstance(result.model, Single) else name


def _iterations(result: Result) -> Iterator[str]:
    yield "Iterations"
    for name, count in result.iterations.items():
        yield f"  {_stage(result, name):<26}{count:>6}"


def _energy(result: Result) -> Iterator[str]:
    yield "Energy (hartree)"
    for name, value in (result.components | {"total": result.energy}).items():
        yield f"  {name:<26}{value:>20.10f}"


def _row(name: str, vector: Array) -> str:
    return f"  {name:<8}" + "".join(f"{value:>z15.8f}" for value in vector)


def _derivatives(result: Result) -> Iterator[str]:
    if result.gradient is None or result.dipole is None:
        return
    yield "Gradient (hartree/bohr)"
    yield " " * 10 + "".join(f"{axis:>15}" for axis in "xyz")
    for atom, row in enumerate(result.gradient):
        yield _row(label(result.molecule, atom), row)
    if result.point_charge_gradient is not None:
        yield _row("charges", result.point_charge_gradient.sum(axis=0)) + "  (their sum)"
    rms, most = np.sqrt(np.mean(result.gradient**2)), np.abs(result.gradient).max()
    yield f"  RMS {rms:.2e}, largest {most:.2e}"
    yield f"\nRelaxed dipole (debye), {np.linalg.norm(result.dipole) * _DEBYE:.4f} in all"
    yield _row("", result.dipole * _DEBYE)


def _timings(result: Result) -> Iterator[str]:
    yield "Time (seconds)"
    for name, seconds in (result.timings | {"total": sum(result.timings.values())}).items():
        if seconds:
            yield f"  {_stage(result, name):<26}{seconds:>8.1f}"
