"""Interaction energies with the counterpoise correction of Boys and Bernardi (1970)."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from huzinumba.atoms.units import KCAL
from huzinumba.basis import choice
from huzinumba.chains.fragments import Part, share_choices
from huzinumba.drivers.outcome import Outcome, Table
from huzinumba.drivers.surface import Request, opened
from huzinumba.errors import InputError, checked_atoms, warn
from huzinumba.models.embedding import Embedding
from huzinumba.models.model import Model
from huzinumba.models.single import Single
from huzinumba.molecule import Molecule, check_molecule, formula, refuse_ghosts
from huzinumba.results import records
from huzinumba.results.restart import Restart
from huzinumba.results.result import Result, numbers_of

_BASIS_ARGUMENTS = ("basis", "environment_basis", "fitting", "correlation_fitting")
_MOST_RISE_IN_LARGER_BASIS = 1e-4  # Eh


@dataclass(frozen=True, eq=False)
class Interaction(Outcome):
    """What ``counterpoise`` returns. Energies are in hartree, at the complex's geometry."""

    complex: Result
    in_own_basis: tuple[Result, ...] = field(repr=False)
    """Each fragment alone."""
    in_complex_basis: tuple[Result, ...] = field(repr=False)
    """Each fragment, with the others as ghost atoms."""

    @property
    def interaction_energy(self) -> float:
        """The corrected one: the complex's energy less its fragments' in the complex's basis."""
        return self.complex.energy - sum(result.energy for result in self.in_complex_basis)

    @property
    def uncorrected_interaction_energy(self) -> float:
        """The complex's energy less its fragments' in their own bases."""
        return self.complex.energy - sum(result.energy for result in self.in_own_basis)

    @property
    def bsse(self) -> float:
        """The basis set superposition error, as the positive amount that the correction adds."""
        return self.interaction_energy - self.uncorrected_interaction_energy

    @property
    def _main(self) -> Result:
        return self.complex

    def _tables(self) -> list[Table]:
        rows = []
        for alone, with_ghosts in zip(self.in_own_basis, self.in_complex_basis, strict=True):
            part = alone.molecule
            state = str(part.charge), str(part.multiplicity)
            rows.append((formula(part), *state, f"{alone.energy:.8f}", f"{with_ghosts.energy:.8f}"))
        heads = "fragment", "charge", "multiplicity", "own basis", "complex's basis"
        energies = {
            "uncorrected": self.uncorrected_interaction_energy,
            "BSSE": self.bsse,
            "corrected": self.interaction_energy,
        }
        totals = [(name, f"{e:z.8f}", f"{KCAL * e:z.3f}") for name, e in energies.items()]
        return [
            (f"Energies in hartree; the complex has {self.complex.energy:.8f}", heads, rows),
            ("Interaction energy", ("", "hartree", "kcal/mol"), totals),
        ]

    def _numbers(self) -> dict[str, Any]:
        names = "interaction_energy", "uncorrected_interaction_energy", "bsse"
        numbers = {name: getattr(self, name) for name in names}
        numbers["complex"] = numbers_of(self.complex)
        for name in ("in_own_basis", "in_complex_basis"):
            numbers[name] = [
                numbers_of(result) | {"molecule": records.molecule_record(result.molecule)}
                for result in getattr(self, name)
            ]
        return numbers

    def _figure(self) -> Any:
        from huzinumba.report import plots

        series = {
            "energy": KCAL * np.array([0, self.uncorrected_interaction_energy]),
            "corrected": KCAL * np.array([0, self.interaction_energy]),
        }
        return plots.reaction_profile(["fragments", "complex"], series, str(self.complex.model))


def counterpoise(
    model: Model,
    molecule: Molecule,
    fragments: Iterable[Iterable[int]],
    *,
    charges: Sequence[int] | None = None,
    multiplicities: Sequence[int] | None = None,
    executor: Executor | None = None,
) -> Interaction:
    """The interaction energy of ``fragments``, lists of atoms, with and without its BSSE.

    The fragments are neutral singlets, unless ``charges`` and ``multiplicities`` list their own.
    """
    refuse_ghosts(check_molecule(molecule), "The complex of a counterpoise correction")
    _check_model(model)
    atom_lists = _checked_fragments(fragments, len(molecule))
    states = _checked_states(molecule, len(atom_lists), charges, multiplicities)
    all_atoms = range(len(molecule))
    model.chain.size(molecule)
    parts = [Part(all_atoms, Restart(model, molecule))]
    places = ["the complex"]
    for number, (atoms, state) in enumerate(zip(atom_lists, states, strict=True), 1):
        try:
            parts += _fragment_parts(model, molecule, atoms, *state)
        except InputError as error:
            raise InputError(
                f"Fragment {number}: {error} Each fragment has its entry in charges and "
                "multiplicities (--fragment-charges, --fragment-multiplicities)."
            ) from None
        places += [f"fragment {number}", f"fragment {number} in the complex's basis"]

    def request(place: str, start: Restart, *, low_level: bool) -> Request:
        part_model = start.model
        if low_level:
            part_model = part_model.low_level(start.molecule) or part_model
        has_orbitals = start.whole.occupied is not None
        return Request(
            f"low level of {place}" if low_level else place,
            start.molecule,
            model=part_model,
            backward=False,
            start=start if has_orbitals else None,
            place=place,
        )

    with opened(model, [molecule], {}, None, None, executor) as surface:
        named_parts = list(zip(places, parts, strict=True))
        if isinstance(model, Embedding):
            requests = [request(place, part.start, low_level=True) for place, part in named_parts]
            for part, low in zip(parts, surface.evaluate(requests, "low level"), strict=True):
                assert low.restart is not None
                part.start = replace(low.restart, model=part.start.model)
            share_choices(parts[0], list(zip(parts[1::2], parts[2::2], strict=True)))
        requests = [request(place, part.start, low_level=False) for place, part in named_parts]
        results = surface.evaluate(requests, "counterpoise")
    interaction = Interaction(results[0], tuple(results[1::2]), tuple(results[2::2]))
    _warn_if_energies_rise(interaction)
    return interaction


def _check_model(model: Any) -> None:
    if not isinstance(model, Single | Embedding):
        raise InputError(f"counterpoise cannot take {model!s:.60}: give a Single or an Embedding.")
    high = model.chain.high
    if getattr(model, "n_active", None) or (high.virtuals and high.virtuals.count is not None):
        raise InputError(
            "One count of active or virtual orbitals cannot suit the complex and its fragments: "
            "leave it out, and let the threshold choose."
        )
    if high.counterpoise:
        warn("The method has a geometrical counterpoise term, so its BSSE is corrected twice.")


def _checked_fragments(fragments: Any, atom_count: int) -> list[list[int]]:
    listed = list(fragments) if isinstance(fragments, Iterable) else []
    if len(listed) < 2 or isinstance(fragments, str):
        raise InputError(f"fragments is {fragments!r:.60}: give two or more, as [[0, 1], [2, 3]].")
    atom_lists = [sorted(checked_atoms("fragment", atoms, atom_count)) for atoms in listed]
    times = np.bincount(np.concatenate(atom_lists), minlength=atom_count)
    if (times != 1).any():
        atom = int((times != 1).argmax())
        raise InputError(
            f"Atom {atom + 1} (index {atom}) is in {times[atom]} fragments: put it in exactly one."
        )
    return atom_lists


def _checked_states(
    molecule: Molecule, count: int, charges: Any, multiplicities: Any
) -> list[tuple[int, int]]:
    """Each fragment's charge and multiplicity, which must be able to make the complex's."""
    charges = [0] * count if charges is None else charges
    multiplicities = [1] * count if multiplicities is None else multiplicities
    for name, numbers in (("charges", charges), ("multiplicities", multiplicities)):
        if np.shape(numbers) != (count,) or np.asarray(numbers).dtype.kind != "i":
            raise InputError(f"{name} is {numbers!r}: list a whole number for each fragment.")
    if sum(charges) != molecule.charge:
        raise InputError(
            f"The fragments' charges add up to {sum(charges)}, and the complex has "
            f"{molecule.charge}: give each one's in charges (--fragment-charges)."
        )
    unpaired = np.array(multiplicities) - 1
    if not 2 * unpaired.max() - unpaired.sum() <= molecule.multiplicity - 1 <= unpaired.sum():
        raise InputError(
            f"Multiplicities {list(multiplicities)} cannot couple to {molecule.multiplicity}: give "
            "each fragment's in multiplicities (--fragment-multiplicities)."
        )
    return list(zip(charges, multiplicities, strict=True))


def _fragment_parts(
    model: Any, molecule: Molecule, atoms: list[int], charge: int, multiplicity: int
) -> list[Part]:
    """A fragment in its own basis and in the complex's. With no active atom it is low-level."""
    surroundings = charge, multiplicity, molecule.point_charges
    symbols = [molecule.symbols[atom] for atom in atoms]
    alone = Molecule(symbols, molecule.coordinates[atoms], "bohr", *surroundings)
    others = [atom for atom in range(len(molecule)) if atom not in atoms]
    with_ghosts = Molecule(molecule.symbols, molecule.coordinates, "bohr", *surroundings, others)

    new_index = {atom: index for index, atom in enumerate(atoms)}
    changes: dict[str, Any] = {}
    if active := [new_index[atom] for atom in model.active_atoms() or () if atom in new_index]:
        changes["active"] = active
    else:
        model = model.low_level(molecule) or model
    for name in _BASIS_ARGUMENTS:
        basis = getattr(model, name, None)
        if isinstance(basis, tuple):
            kept = tuple(e for e in basis if not (isinstance(e, tuple) and e[0] in others))
            changes[name] = choice.renumbered(kept, new_index, len(molecule)) if kept else None
    return [
        Part(atoms, Restart(replace(model, **changes), alone)),
        Part(range(len(molecule)), Restart(model, with_ghosts)),
    ]


def _warn_if_energies_rise(interaction: Interaction) -> None:
    pairs = zip(interaction.in_own_basis, interaction.in_complex_basis, strict=True)
    for number, (alone, with_ghosts) in enumerate(pairs, 1):
        rise = with_ghosts.energy - alone.energy
        if rise > _MOST_RISE_IN_LARGER_BASIS:
            warn(
                f"Fragment {number} lies {KCAL * rise:.2f} kcal/mol higher in the complex's basis, "
                "so the BSSE is unreliable: check its state, and make all its atoms active."
            )
