"""The stages of a reaction: their molecules, and which atom is which from stage to stage."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import Any, NamedTuple

import numpy as np

from huzinumba.atoms import bonds, elements
from huzinumba.atoms.matching import BondGraph, Match, best_matches
from huzinumba.chains.environments import Layout
from huzinumba.drivers.structures import MOST_STRUCTURES, difference_between
from huzinumba.errors import InputError, checked_atoms, is_whole, warn
from huzinumba.models.model import Model
from huzinumba.molecule import Molecule, atomic_numbers, check_molecule, formula, label
from huzinumba.numerics.arrays import Indices
from huzinumba.report.text import plain

Stage = Molecule | Sequence[Molecule]
Stages = Sequence[Stage] | Mapping[str, Stage]
AtomMap = Mapping[str | int, Mapping[int, int]]
"""For a stage's name or index: from atoms of the stage before to the atoms that they become."""

_GAP = 200.0  # bohr, between the molecules of a stage when they are set side by side
_MOST_NEEDLESS_CHANGES = 4  # bonds, for which alike structures still keep their atoms' order
_MOST_NAMED_BONDS = 12


class BondChanges(NamedTuple):
    """The bonds that form and break on the way to a stage, as pairs of common indices."""

    formed: list[tuple[int, int]]
    broken: list[tuple[int, int]]


@dataclass(frozen=True, eq=False)
class Reaction:
    """Stages whose atoms balance. A species is one molecule of one stage."""

    names: tuple[str, ...]
    """Of the stages."""
    species: tuple[Molecule, ...]
    layout: Layout
    structures: tuple[Molecule, ...]
    """Each stage as one structure in the common order, to judge bonds by. None is ever computed."""
    is_alike: bool
    """Whether every stage is one molecule, with the same atoms in one order, charge and spin."""
    is_mapped: bool = True
    """If not, too many bonds change for a map, and atoms are paired only by their elements."""

    @classmethod
    def of_alike(cls, molecules: Sequence[Molecule], names: Sequence[str] = ()) -> "Reaction":
        """The reaction through structures of one molecule."""
        count = len(molecules)
        layout = Layout(tuple(range(count)), (np.arange(len(molecules[0])),) * count)
        names = names or [str(number) for number in range(1, count + 1)]
        return cls(tuple(names), tuple(molecules), layout, tuple(molecules), is_alike=True)

    def species_names(self) -> list[str]:
        """A name for each species: its stage's, with its formula where the stage has several."""
        names = []
        for name, members in zip(self.names, self.layout.members(), strict=True):
            formulas = [formula(self.species[species]) for species in members]
            for number, written in enumerate(formulas, 1):
                suffix = f" #{number}" if formulas.count(written) > 1 else ""
                names.append(plain(f"{name}: {written}{suffix}" if len(members) > 1 else name))
        return names

    def bond_changes(self) -> list[BondChanges]:
        """The changes on the way to each stage but the first, from the stage before."""
        graphs = [_bond_set(structure) for structure in self.structures]
        return [BondChanges(sorted(new - old), sorted(old - new)) for old, new in pairwise(graphs)]


def bond_names(molecule: Molecule, pairs: Iterable[Sequence[int]]) -> str:
    """Bonds as text, as in "C1-Cl2 C1-O6"."""
    names = ["-".join(label(molecule, atom) for atom in pair) for pair in pairs]
    more = f" and {len(names) - _MOST_NAMED_BONDS} more" if len(names) > _MOST_NAMED_BONDS else ""
    return " ".join(names[:_MOST_NAMED_BONDS]) + more


def _bond_set(molecule: Molecule) -> set[tuple[int, int]]:
    pairs = bonds.bonds(atomic_numbers(molecule), molecule.coordinates)
    return {(a, b) for a, b in pairs.tolist()}


def side_by_side(molecules: Sequence[Molecule]) -> Molecule:
    """The molecules of a stage as one structure, in order and far apart, with parallel spins."""
    if len(molecules) == 1:
        return molecules[0]
    blocks = []
    edge = 0.0
    for molecule in molecules:
        blocks.append(molecule.coordinates - molecule.coordinates.min(axis=0) + [edge, 0, 0])
        edge = blocks[-1][:, 0].max() + _GAP
    symbols = [symbol for molecule in molecules for symbol in molecule.symbols]
    charge = sum(molecule.charge for molecule in molecules)
    unpaired = sum(molecule.multiplicity - 1 for molecule in molecules)
    return Molecule(symbols, np.vstack(blocks), "bohr", charge, unpaired + 1)


def _checked_stages(stages: Stages) -> tuple[list[str], list[list[Molecule]]]:
    """The stages' names and molecules, from a sequence or a mapping from names."""
    listed: list[Any] = []
    if isinstance(stages, Molecule):
        listed = [stages]
    elif isinstance(stages, Iterable):
        entries = stages.values() if isinstance(stages, Mapping) else stages
        listed = list(islice(entries, MOST_STRUCTURES + 1))
    if not listed:
        raise InputError("There are no structures: give a list of them, or a mapping from names.")
    if len(listed) > MOST_STRUCTURES:
        raise InputError(f"A job takes at most {MOST_STRUCTURES:,} structures: give fewer.")
    keys = stages if isinstance(stages, Mapping) else range(1, len(listed) + 1)
    molecules = []
    for number, stage in enumerate(listed, 1):
        members = stage if isinstance(stage, list | tuple) else [stage]
        if not members:
            raise InputError(f"Stage {number} is empty: give a molecule, or a list of them.")
        molecules.append([check_molecule(member) for member in members])
    return [str(key) for key in keys], molecules


def _check_balance(structures: Sequence[Molecule]) -> None:
    first = Counter(structures[0].symbols)
    for number, structure in enumerate(structures, 1):
        atoms = Counter(structure.symbols)
        differences = {"has {} too much": atoms - first, "lacks {}": first - atoms}
        findings = [text.format(_formula(extra)) for text, extra in differences.items() if extra]
        if findings:
            raise InputError(
                f"Stage {number} differs from the first in its atoms: it {' and '.join(findings)}. "
                "Balance the reaction, with a list of molecules for a stage (a.xyz + b.xyz); "
                "H+ is a molecule too."
            )


def _formula(counts: Counter[str]) -> str:
    """The formula of so many atoms of each element."""
    symbols = list(counts.elements())
    positions = [[3.0 * index, 0, 0] for index in range(len(symbols))]
    electrons = sum(elements.atomic_number(symbol) for symbol in symbols)
    return formula(Molecule(symbols, positions, "bohr", multiplicity=electrons % 2 + 1))


def _checked_pins(
    atom_map: AtomMap | None, names: Sequence[str], structures: Sequence[Molecule]
) -> dict[int, dict[int, int]]:
    """The user's pairs of atoms, by the index of the later stage."""
    if atom_map is None:
        return {}
    if not isinstance(atom_map, Mapping) or not all(
        isinstance(pairs, Mapping) for pairs in atom_map.values()
    ):
        raise InputError(
            f"atom_map is {atom_map!r:.60}: for a stage, give the atoms of the stage before and "
            "what they become, as in {'product': {2: 5}}."
        )
    pins = {}
    for key, pairs in atom_map.items():
        stage: Any = names.index(key) if isinstance(key, str) and key in names else key
        if not (is_whole(stage) and 0 < stage < len(names)):
            raise InputError(
                f"atom_map names the stage {key!r}: give the name of one after the first, or its "
                "index from 0."
            )
        if not pairs:
            continue
        before, after = structures[stage - 1], structures[stage]
        checked_atoms("atom_map", list(pairs), len(before))
        checked_atoms("atom_map", list(pairs.values()), len(after))
        if len(set(pairs.values())) < len(pairs):
            raise InputError(f"atom_map gives two atoms one place in stage {stage + 1}: drop one.")
        for atom, image in pairs.items():
            if before.symbols[atom] != after.symbols[image]:
                raise InputError(
                    f"atom_map turns {label(before, atom)} into {label(after, image)} of stage "
                    f"{stage + 1}: pair atoms of one element, counted through each stage."
                )
        pins[stage] = dict(pairs)
    return pins


def reaction_of(model: Model, stages: Stages, atom_map: AtomMap | None = None) -> Reaction:
    """The checked stages, with their atoms mapped so that changes fall in the model's region."""
    names, molecules = _checked_stages(stages)
    structures = [side_by_side(stage) for stage in molecules]
    species = [molecule for stage in molecules for molecule in stage]
    _check_balance(structures)
    pins = _checked_pins(atom_map, names, structures)
    seems_alike = len(species) == len(names) and not pins and not difference_between(species)
    if model.quantum_model() is not model:
        if not seems_alike:
            raise InputError(
                f"{model} knows atoms by their indices, so its stages cannot be mapped: give one "
                "structure for each, with the same atoms in the same order, charge and spin."
            )
        return Reaction.of_alike(species, names)
    if seems_alike and _is_order_plausible(species):
        return Reaction.of_alike(species, names)
    if seems_alike:
        warn(
            "The structures list the same elements, but their bonds show the atoms in another "
            "order, so they are mapped by their bonds: if the order was meant, give atom_map."
        )
    active = model.active_atoms()
    preferred = np.zeros(len(structures[0]), dtype=bool)
    if active not in (None, "auto"):
        preferred[list(checked_atoms("active", active, len(preferred)))] = True
    steps = _steps(structures, pins, preferred, must_succeed=active is not None)
    orders: list[Indices] = [
        np.arange(len(preferred))
    ]  # for each stage, where it has each common atom
    for images, structure in zip(steps, structures[1:], strict=True):
        orders.append(
            _by_element(structures[0], structure) if images is None else images[orders[-1]]
        )
    if seems_alike and all(np.array_equal(order, orders[0]) for order in orders):
        return Reaction.of_alike(species, names)
    atoms: list[Indices] = []
    for stage, order in zip(molecules, orders, strict=True):
        atoms += np.split(np.argsort(order), np.cumsum([len(molecule) for molecule in stage[:-1]]))
    stage_indices = tuple(index for index, stage in enumerate(molecules) for _ in stage)
    ordered = [_reordered(*pair) for pair in zip(structures[1:], orders[1:], strict=True)]
    return Reaction(
        tuple(names),
        tuple(species),
        Layout(stage_indices, tuple(atoms)),
        (structures[0], *ordered),
        is_alike=False,
        is_mapped=all(images is not None for images in steps),
    )


def _graph(molecule: Molecule) -> BondGraph:
    return BondGraph(atomic_numbers(molecule), molecule.coordinates)


def _is_order_plausible(molecules: Sequence[Molecule]) -> bool:
    """Whether the atoms' own order changes hardly more bonds than the best map would.

    It may change a few more, as in a degenerate rearrangement, whose best map changes none.
    """
    nobody = np.zeros(len(molecules[0]), dtype=bool)
    for before, after in pairwise(molecules):
        changes = len(_bond_set(before) ^ _bond_set(after))
        if changes > _MOST_NEEDLESS_CHANGES:
            for best in best_matches(_graph(before), _graph(after), {}, nobody, nobody)[:1]:
                if changes - len(best.broken) - len(best.formed) > _MOST_NEEDLESS_CHANGES:
                    return False
    return True


def _steps(
    structures: Sequence[Molecule],
    pins: Mapping[int, Mapping[int, int]],
    active: Any,
    *,
    must_succeed: bool,
) -> list[Indices | None]:
    """For each stage but the last, what its atoms become in the next, or None if that is unknown.

    The last step is mapped first. So when the first stage has a symmetric choice, all atoms that
    will react are known, and can be put on its ``active`` ones.
    """
    graphs = [_graph(structure) for structure in structures]
    nobody = np.zeros_like(active)
    reacting = nobody
    steps: list[Indices | None] = []
    for stage in range(len(structures) - 1, 0, -1):
        before, after = graphs[stage - 1], graphs[stage]
        reacting = reacting | after.partly_bonded
        preferred = active if stage == 1 else nobody
        matches = best_matches(before, after, pins.get(stage, {}), preferred, reacting)
        if not matches and must_succeed:
            raise InputError(
                f"Too many bonds change from stage {stage} to stage {stage + 1} to tell which atom "
                "is which: put a stage between them, or pair the reacting atoms in atom_map "
                "(--atom-map)."
            )
        if not matches:
            steps.append(None)
            reacting = nobody
            continue
        best = matches[0]
        if len(matches) > 1:
            _warn_of_ambiguity(structures[stage - 1], stage, best, matches[1])
        reacting = reacting[best.images]
        reacting[np.vstack([best.broken, best.formed])] = True
        steps.append(best.images)
    return steps[::-1]


def _warn_of_ambiguity(before: Molecule, stage: int, best: Match, other: Match) -> None:
    def described(match: Match) -> str:
        changes = {"breaks": match.broken, "forms": match.formed}
        return " and ".join(
            f"{verb} {bond_names(before, pairs.tolist())}"
            for verb, pairs in changes.items()
            if len(pairs)
        )

    atoms = np.unique(np.vstack([other.broken, other.formed])).tolist()
    pairs = {atom: int(other.images[atom]) for atom in atoms}
    option = ",".join(f"{atom + 1}={image + 1}" for atom, image in pairs.items())
    warn(
        f"The atom map from stage {stage} to stage {stage + 1} is ambiguous. The one that is used "
        f"{described(best)}, counted through stage {stage}. Another {described(other)}: to take "
        f"that, give atom_map={{{stage}: {pairs}}} (--atom-map {stage + 1}:{option})."
    )


def _by_element(first: Molecule, other: Molecule) -> Indices:
    """For each atom of the first structure, one of its element in the other."""
    ranks = np.argsort(np.argsort(atomic_numbers(first), kind="stable"))
    return np.argsort(atomic_numbers(other), kind="stable")[ranks]


def _reordered(molecule: Molecule, order: Indices) -> Molecule:
    symbols = [molecule.symbols[atom] for atom in order]
    coordinates = molecule.coordinates[order]
    return Molecule(symbols, coordinates, "bohr", molecule.charge, molecule.multiplicity)
