"""Which atoms move together when a coordinate is set, and what that does to the rest."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order
from scipy.spatial import KDTree

from huzinumba.atoms import bonds
from huzinumba.atoms.units import BOHR
from huzinumba.molecule import Molecule, atomic_numbers, label
from huzinumba.numerics.arrays import Array, Indices

# What a rigid scan may change without a warning:
_MOST_STRETCH = 0.02  # Å
_MOST_BEND = 5.0  # degrees


class Skeleton:
    """A molecule's bond graph."""

    def __init__(self, molecule: Molecule) -> None:
        self._molecule = molecule
        self._bonds = bonds.bonds(atomic_numbers(molecule), molecule.coordinates)

    def neighbours(self, atom: int) -> set[int]:
        """The atoms that are bonded to this one."""
        return set(bonds.leaving(self._bonds, [atom])[:, 1].tolist())

    def side(self, atom: int, without: Sequence[int]) -> set[int]:
        """The atoms that stay joined to ``atom`` when those in ``without`` are taken out."""
        kept_bonds = self._bonds[~np.isin(self._bonds, without).any(axis=1)]
        return set(bonds.fragment(kept_bonds, len(self._molecule), atom).tolist())

    def with_substituents(self, atom: int, others: Sequence[int]) -> set[int]:
        """An atom, and those of its branches that lead to none of the ``others``."""
        branches = (self.side(neighbour, [atom]) for neighbour in self.neighbours(atom))
        return {atom}.union(*(branch for branch in branches if branch.isdisjoint(others)))

    def between(self, start: int, end: int) -> list[int]:
        """The atoms on the shortest path of bonds from one to the other, without those two."""
        shape = len(self._molecule), len(self._molecule)
        graph = coo_array((np.ones(len(self._bonds)), tuple(self._bonds.T)), shape=shape)
        _, towards_end = breadth_first_order(graph, end, directed=False)
        path = [start]
        while towards_end[path[-1]] >= 0:
            path.append(int(towards_end[path[-1]]))
        return path[1:-1]

    def moving(self, atoms: Sequence[int]) -> set[int]:
        """The group that moves with a coordinate's last atom, if possible stretching no bond."""
        first, *axis, last = atoms
        # Bonds to an atom on the axis keep their lengths, so the molecule may come apart there.
        for cut in ([], axis[:1], axis[1:], axis):
            group = self.side(last, cut)
            if first not in group:
                is_far_end = len(cut) == 1 and cut != axis[:1]
                if is_far_end and axis[0] not in self.neighbours(cut[0]):  # a rotor with no bond
                    return group | self.with_substituents(axis[1], atoms[:2])
                return group
        for joint in self.between(last, first):
            group = self.side(last, [joint])
            if group.isdisjoint(atoms[:-1]):
                return group
        near = self.neighbours(first)
        if not axis and last in near and near & self.neighbours(last):  # a ligand bound side-on
            return self.side(last, [first])
        return self.with_substituents(last, atoms[:-1])

    def damage(self, moved: Molecule, atoms: Sequence[int]) -> str | None:
        """The worst side effect of setting the coordinate of ``atoms``, as "changes the bond …"."""
        return (
            self._stretched_bond(moved, atoms)
            or self._collision(moved, atoms)
            or self._bent_angle(moved, atoms)
        )

    def _name(self, *atoms: int) -> str:
        return "-".join(label(self._molecule, atom) for atom in atoms)

    def _distances(
        self, pairs: Indices, moved: Molecule, atoms: Sequence[int]
    ) -> tuple[Array, Array]:
        """The pairs' distances (Å) before and after. One that was set counts as unchanged."""

        def distances_in(molecule: Molecule) -> Array:
            ends = molecule.coordinates[pairs] * BOHR
            return np.asarray(np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1))

        old = distances_in(self._molecule)
        was_set = np.isin(pairs, atoms).all(axis=1) & (len(atoms) == 2)
        return old, np.where(was_set, old, distances_in(moved))

    def _stretched_bond(self, moved: Molecule, atoms: Sequence[int]) -> str | None:
        old, new = self._distances(self._bonds, moved, atoms)
        change = np.abs(new - old)
        if change.max(initial=0) <= _MOST_STRETCH:
            return None
        worst = change.argmax()
        bond = self._name(*self._bonds[worst])
        return f"changes the bond {bond} from {old[worst]:.2f} to {new[worst]:.2f} Å"

    def _collision(self, moved: Molecule, atoms: Sequence[int]) -> str | None:
        radii = bonds.covalent_radii(atomic_numbers(moved)) * BOHR
        reach = max(2.2 * radii.max(), 1.0) / BOHR
        close = KDTree(moved.coordinates).query_pairs(reach, output_type="ndarray")
        close = close[np.lexsort(close.T[::-1])]
        old, new = self._distances(close, moved, atoms)
        contact = np.maximum(1.1 * radii[close].sum(axis=1), 1.0)
        if len(atoms) == 2 and atoms[1] in self.neighbours(atoms[0]):
            # An atom that leaves one bond may enter another, as a proton does.
            entering = np.isin(close, atoms).any(axis=1)
            contact[entering] = 0.9 * radii[close[entering]].sum(axis=1)
        overlap = np.where(new < old - _MOST_STRETCH, contact - new, 0)
        if overlap.max(initial=0) <= 0:
            return None
        worst = overlap.argmax()
        first, second = (self._name(atom) for atom in close[worst])
        return f"makes {first} and {second} collide, {new[worst]:.2f} Å apart"

    def _bent_angle(self, moved: Molecule, atoms: Sequence[int]) -> str | None:
        """Only a dihedral whose middle atoms are not bonded can bend one."""
        if len(atoms) != 4 or atoms[1] in self.neighbours(atoms[2]):
            return None
        before = self._molecule.to_ase()
        after = moved.to_ase()
        for apex in atoms[1:3]:
            for i, j in combinations(sorted(self.neighbours(apex)), 2):
                bend = abs(after.get_angle(i, apex, j) - before.get_angle(i, apex, j))
                if bend > _MOST_BEND and not {i, j} <= set(atoms):
                    return f"bends the angle {self._name(i, apex, j)} by {bend:.0f} degrees"
        return None
