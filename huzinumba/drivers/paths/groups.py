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

_STRETCHED, _BENT = 0.02, 5.0  # ångström and degrees


class Skeleton:
    """A molecule's bonds."""

    def __init__(self, molecule: Molecule) -> None:
        self._molecule, self._count = molecule, len(molecule)
        self._pairs = bonds.bonds(atomic_numbers(molecule), molecule.coordinates)

    def neighbours(self, atom: int) -> set[int]:
        """The atoms that are bonded to it."""
        return set(bonds.leaving(self._pairs, [atom])[:, 1].tolist())

    def side(self, atom: int, without: Sequence[int]) -> set[int]:
        """All that stays joined to an atom when others are taken out."""
        kept = self._pairs[~np.isin(self._pairs, without).any(axis=1)]
        return set(bonds.fragment(kept, self._count, atom).tolist())

    def hanging(self, atom: int, others: Sequence[int]) -> set[int]:
        """An atom, and those of its branches that lead to none of the others."""
        branches = (self.side(own, [atom]) for own in self.neighbours(atom))
        return {atom}.union(*(own for own in branches if own.isdisjoint(others)))

    def between(self, start: int, end: int) -> list[int]:
        """The atoms on the shortest way from one to the other."""
        shape = self._count, self._count
        graph = coo_array((np.ones(len(self._pairs)), tuple(self._pairs.T)), shape=shape)
        onward, way = breadth_first_order(graph, end, directed=False)[1], [start]
        while onward[way[-1]] >= 0:
            way.append(int(onward[way[-1]]))
        return way[1:-1]

    def moving(self, atoms: Sequence[int]) -> set[int]:
        """The last atom's group: one that moves with no bond stretched, if there is one."""
        first, *axis, last = atoms
        # Bonds to an atom on the axis keep their lengths, so the molecule may come apart there.
        for cut in ([], axis[:1], axis[1:], axis):
            if first not in (group := self.side(last, cut)):
                is_rotor = (
                    len(cut) == 1 and cut != axis[:1] and axis[0] not in self.neighbours(*cut)
                )
                return group | self.hanging(axis[1], atoms[:2]) if is_rotor else group
        for joint in self.between(last, first):
            if (group := self.side(last, [joint])).isdisjoint(atoms[:-1]):
                return group
        near = self.neighbours(first)
        if not axis and last in near and near & self.neighbours(last):  # a ligand bound side-on
            return self.side(last, [first])
        return self.hanging(last, atoms[:-1])

    def damage(self, moved: Molecule, atoms: Sequence[int]) -> str | None:
        """The worst that setting a coordinate has done besides, as in "changes the bond …"."""
        molecule = self._molecule

        def lengths(pairs: Indices) -> tuple[Array, Array]:
            """Before and after, where the distance that was set counts as unchanged."""
            ends = (own.coordinates[pairs] * BOHR for own in (molecule, moved))
            old, new = (np.linalg.norm(own[:, 0] - own[:, 1], axis=1) for own in ends)
            return old, np.where(np.isin(pairs, atoms).all(axis=1) & (len(atoms) == 2), old, new)

        def named(*which: int) -> str:
            return "-".join(label(molecule, atom) for atom in which)

        old, new = lengths(self._pairs)
        if (change := np.abs(new - old)).max(initial=0) > _STRETCHED:
            k = change.argmax()
            return f"changes the bond {named(*self._pairs[k])} from {old[k]:.2f} to {new[k]:.2f} Å"
        radii = bonds.covalent_radii(atomic_numbers(molecule)) * BOHR
        reach = max(2.2 * radii.max(), 1.0) / BOHR
        close = KDTree(moved.coordinates).query_pairs(reach, output_type="ndarray")
        old, new = lengths(close := close[np.lexsort(close.T[::-1])])
        touching = np.maximum(1.1 * radii[close].sum(axis=1), 1.0)
        if len(atoms) == 2 and atoms[1] in self.neighbours(atoms[0]):
            # An atom that leaves one bond may enter another, as a proton does.
            entering = np.isin(close, atoms).any(axis=1)
            touching[entering] = 0.9 * radii[close[entering]].sum(axis=1)
        overlap = np.where(new < old - _STRETCHED, touching - new, 0)
        if overlap.max(initial=0) > 0:
            i, j = close[k := overlap.argmax()]
            return f"makes {named(i)} and {named(j)} collide, {new[k]:.2f} Å apart"
        if len(atoms) == 4 and atoms[1] not in self.neighbours(atoms[2]):
            before, after = molecule.to_ase(), moved.to_ase()
            for apex in atoms[1:3]:
                for i, j in combinations(sorted(self.neighbours(apex)), 2):
                    bend = abs(after.get_angle(i, apex, j) - before.get_angle(i, apex, j))
                    if bend > _BENT and not {i, j} <= set(atoms):
                        return f"bends the angle {named(i, apex, j)} by {bend:.0f} degrees"
        return None
