"""A profile as a paper's supporting information: methods, references, energies and coordinates."""

import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from huzinumba.atoms.units import BOHR
from huzinumba.drivers.reactions import summary
from huzinumba.drivers.reactions.refinement.refined import Refinement
from huzinumba.drivers.vibrations.spectrum import Vibrations, conditions_text, isotopes_text
from huzinumba.drivers.vibrations.stationary import is_stationary
from huzinumba.models.composite import Composite
from huzinumba.models.embedding import Embedding
from huzinumba.models.model import Model
from huzinumba.molecule import Molecule, formula, label
from huzinumba.numerics.linalg import largest
from huzinumba.report import citations, text
from huzinumba.report.provenance import Provenance
from huzinumba.results.result import Result

_PAGE_WIDTH = 100


def _has_embedding(model: Model) -> bool:
    quantum_model = model.quantum_model()
    parts = quantum_model.models if isinstance(quantum_model, Composite) else [quantum_model]
    return any(isinstance(part, Embedding) for part in parts)


def further_works(
    model: Model, vibrations: Sequence[Vibrations], refinement: Refinement | None
) -> dict[str, str]:
    """What a profile cites beside its model's works: from each reference to its subject."""
    works = dict(refinement.works) if refinement else {}
    if _has_embedding(model):
        works[citations.EVEN_HANDED] = "even-handed selection"
    if vibrations:
        works[citations.QUASI_RRHO] = "quasi-RRHO"
    for modes in vibrations:
        works |= Provenance(modes.result.model, modes.result.molecule).works
    return works


def methods(
    model: Model,
    first: Molecule,
    compared_with: str | None,
    refinement: Refinement | None,
    vibrations: Sequence[Vibrations],
    program: str,
) -> tuple[list[str], list[str]]:
    """The lines of the methods paragraph, and those of its numbered references."""
    provenance = Provenance(model, first, program)
    works = provenance.works.copy()
    for reference, subject in further_works(model, vibrations, refinement).items():
        works.setdefault(reference, subject)
    numbers: dict[str, list[str]] = {}
    for number, subject in enumerate(works.values(), 1):
        numbers.setdefault(subject, []).append(str(number))
    settings = dict(provenance.settings)
    level = summary.level_of(model)
    sentences = [f"Energies were computed at the {level} level in {settings.pop('Program')}."]
    sentences.append("The structures were taken as given. [Add here how they were optimized.]")
    sentences += _model_sentences(model, first)
    sentences += [f"{title}: {setting}." for title, setting in settings.items()]
    if compared_with:
        sentences.append(f"The corrected energy is {compared_with}.")
    if refinement:
        sentences.append(
            f"The refined energy estimates {refinement.method} on the same structures, with "
            f"density fitting and Hartree-Fock orbitals: {refinement.description}. Its uncertainty "
            "comes from its convergence with the bases, the regions and the virtual orbitals."
        )
    if vibrations:
        sentences.append(
            f"Free energies add{' to it' if refinement else ''} G - E from harmonic "
            f"frequencies of {summary.frequency_level(vibrations)}, for each molecule as an ideal "
            "gas at "
            f"{conditions_text(vibrations[0])} with its own symmetry number. Soft modes have the "
            "quasi-RRHO entropy, and imaginary ones are left out."
        )
    if numbers:
        cited = (f"{subject} [{', '.join(listed)}]" for subject, listed in numbers.items())
        sentences.append(f"The sources are: {'; '.join(cited)}.")
    paragraph = textwrap.wrap(" ".join(sentences), _PAGE_WIDTH, break_on_hyphens=False)
    references = [f"[{number}] {reference}." for number, reference in enumerate(works, 1)]
    return ["Methods", *paragraph], ["References", *references]


def _model_sentences(model: Model, first: Molecule) -> Iterator[str]:
    """The sentences on the region, the bases, the solvent and any wrapper."""
    active = model.active_atoms()
    if active and not isinstance(model.quantum_model(), Composite):  # whose parts name theirs
        names = " ".join(label(first, atom) for atom in sorted(active))
        yield f"The high level was used for the same {len(active)} atoms in every stage ({names})."
    if _has_embedding(model):
        yield "Every stage has the same number of environment orbitals of each spin."
    # The report's entries are reused, so that the two cannot disagree.
    lines = "\n".join([*text.job(model, first), *text.bases(model)])
    for entry in re.split(r"\n(?=\S)", lines):
        title, description = re.split(r"\s{2,}|(?<=^.{17})", entry, maxsplit=1)
        if title not in ("Molecule", "Active atoms", "Basis", "Truncation"):
            yield f"{title.strip()}: {' '.join(description.split()).rstrip('.')}."


def _caveats(vibrations: Vibrations) -> Iterator[str]:
    """What a reader must know of one molecule's frequencies: other isotopes, and any slope."""
    if isotopes := isotopes_text(vibrations):
        yield f"  isotopes: {isotopes}"
    result = vibrations.result
    if result.gradient is not None:
        gradient = np.array(result.gradient)[list(vibrations.moving_atoms())]
        if not is_stationary(gradient):
            force = largest(gradient)
            yield f"  not stationary for the frequencies' level: gradient up to {force:.1e} Eh/bohr"


def species_block(
    name: str, result: Result, better: Mapping[str, float], vibrations: Vibrations | None
) -> Iterator[str]:
    """One molecule's state, energies in hartree, and coordinates in ångström.

    ``better`` has further energies by their titles, of which the free energy takes the last.
    """
    molecule = result.molecule
    yield name if name.endswith(f": {formula(molecule)}") else f"{name} ({formula(molecule)})"
    yield f"  charge {molecule.charge}, multiplicity {molecule.multiplicity}"
    energies = {"energy": result.energy, **better}
    *_, best = energies.values()
    if vibrations:
        correction = summary.thermal_correction(vibrations)
        energies["zero-point energy"] = vibrations.zero_point_energy
        energies["H - E"] = vibrations.enthalpy - vibrations.result.energy
        energies["G - E"] = correction
        energies["free energy"] = best + correction
    yield from (f"  {title:<22}{energy:>18.8f} hartree" for title, energy in energies.items())
    if molecule.multiplicity > 1:
        yield f"  <S^2> {result.spin_squared:.4f}"
    if vibrations:
        imaginary = [
            f"{-wavenumber:.1f}i" for wavenumber in vibrations.frequencies if wavenumber < 0
        ]
        yield f"  imaginary frequencies (1/cm): {', '.join(imaginary) or 'none'}"
        yield from _caveats(vibrations)
    if active := result.model.active_atoms():
        yield f"  active atoms: {' '.join(label(molecule, atom) for atom in sorted(active))}"
    yield "  coordinates (angstrom):"
    for symbol, position in zip(molecule.symbols, molecule.coordinates * BOHR, strict=True):
        yield f"  {symbol:<3}" + "".join(f"{x:>z15.8f}" for x in position)
