"""What a job would do, as far as that is known with no SCF."""

from collections.abc import Iterator
from typing import Any

from huzinumba.atoms import bonds
from huzinumba.chains.size import rounded_up
from huzinumba.machine.memory import GIB, LIBRARIES, Budget, to_hold
from huzinumba.models.model import Model
from huzinumba.molecule import Molecule, bonded_pairs, label
from huzinumba.report import text


def findings(model: Model, molecule: Molecule) -> dict[str, Any]:
    """The entries of ``inspect``'s JSON. Atoms count from 0, and memory is in GiB."""
    size = model.chain.size(molecule)
    all_bonds = bonded_pairs(molecule)
    direct_bytes = size.least + LIBRARIES
    return {
        **model.inspection_findings(molecule),
        "cut_bonds": bonds.leaving(all_bonds, model.active_atoms() or ()).tolist(),
        "functions": size.functions,
        "least_memory": size.least / GIB,
        "direct_memory": direct_bytes / GIB,
        "in_core_memory": max(direct_bytes, to_hold(size.ample / 8)) / GIB,
        "allowed_memory": Budget(model.chain.model.memory).total / GIB,
        "notes": size.notes,
        "units": {"memory": "GiB"},
    }


def report(model: Model, molecule: Molecule, entries: dict[str, Any]) -> str:
    """The ``findings`` as a page of text."""
    return text.page(_lines(model, molecule, entries))


def _lines(model: Model, molecule: Molecule, entries: dict[str, Any]) -> Iterator[str]:
    yield from text.job(model, molecule)
    if model.active_atoms() is not None:
        cuts = ("-".join(label(molecule, atom) for atom in cut) for cut in entries["cut_bonds"])
        yield text.field("Cut bonds", " ".join(cuts) or "none")
    counts = ", ".join(f"{count} {use}" for use, count in entries["functions"].items())
    counts = counts.replace("fitting", "auxiliary")  # the JSON's keys are those of the releases
    yield text.field("Basis", counts.replace("fitting", "auxiliary"))
    allowed = f"{entries['allowed_memory']:.3g} are allowed"
    if entries["least_memory"] > entries["allowed_memory"]:
        allowed = f"only {allowed}, so it would be refused"
    yield text.field(
        "Memory",
        f"at least {rounded_up(entries['least_memory']):g} GiB for the job's own arrays; {allowed}",
    )
    yield text.field(
        "",
        f"With the libraries, the process takes about {entries['direct_memory']:.1f} GiB with "
        f"direct integrals, and {entries['in_core_memory']:.1f} with all of them in core.",
    )
    for note in entries["notes"]:
        yield text.field("Note", note)
