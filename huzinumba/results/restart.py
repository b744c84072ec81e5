"""What ``previous=`` takes from a result, and how it is moved to a new geometry."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from huzinumba.basis.harmonics import Turn, turning
from huzinumba.basis.shells import Basis
from huzinumba.correlation.stage import Amplitudes
from huzinumba.errors import InputError
from huzinumba.less.reduction import Selection
from huzinumba.localization.partition import Partition
from huzinumba.molecule import Molecule
from huzinumba.numerics.arrays import Array, Indices, Matrices, Orbitals


@dataclass(frozen=True, eq=False)
class Restart:
    """Guesses and discrete choices. What is None is found afresh."""

    model: Any
    molecule: Molecule
    bases: tuple[str, ...] | None = None
    """The name of each atom's."""
    occupied: Orbitals | None = None
    dropped: int | None = None
    mixing: Orbitals | None = None
    """The CPKS solution, for ``occupied``."""
    draft_error: Matrices | None = None
    partition: Partition | None = None
    less: Selection | None = None
    high: Orbitals | None = None
    beyond_active: Orbitals | None = None
    """The part of ``high`` outside the low level's active space."""
    high_draft_error: Matrices | None = None
    amplitudes: Amplitudes | None = None
    """These four are in the AOs that ``less`` keeps."""
    cuts: Indices | None = None
    link_charge: float = 0.0
    parts: tuple["Restart", ...] = ()
    """ONIOM's model system, at the low and the high level."""
    zones: Indices | None = None
    """Of the subsystem's grid."""
    functionals: tuple[str | None, str | None] = (None, None)
    """Those whose states ``occupied`` and ``high`` are. For another, they are only a guess."""
    in_doubt: bool = True
    """Whether an SCF gave reason to test its state, and was not tested at this structure."""
    lower_states: tuple[str, ...] = ()
    """What the tests of carried states have found."""
    virtuals: tuple[int, ...] | None = None
    occupations: tuple[Array, ...] | None = None
    """How many natural virtual orbitals are kept, and the occupations that all of them had."""
    outer: object = None
    """What a model around this one keeps to save work. A checkpoint leaves it out."""
    on_the_way: bool = False
    """Set by a driver for which the next result need not be converged in full."""

    def guess(self) -> "Restart":
        """The whole molecule's orbitals, and no choice."""
        kept: Any = {name: getattr(self, name) for name in ("bases", "occupied", "functionals")}
        return Restart(self.model, self.molecule, **kept)

    def orbitals(self) -> "Restart":
        """All that belongs to the whole molecule's SCF, for a model with another region."""
        return replace(self.guess(), dropped=self.dropped, draft_error=self.draft_error)

    def choosing(self, less: Selection | None) -> "Restart":
        """With other functions for the high level, and so without what was found in the old."""
        unknown: Any = dict.fromkeys(("high", "beyond_active", "high_draft_error", "amplitudes"))
        return replace(self, less=less, virtuals=None, occupations=None, **unknown)

    def high_guess(self, active: Orbitals, overlap: Array) -> Orbitals:
        """The ``active`` orbitals have followed the atoms already: add what they lacked before."""
        if self.high is None or self.beyond_active is None:
            return self.high or active
        channels = zip(active, self.high, self.beyond_active, strict=True)
        return tuple(a @ (a.T @ overlap @ high) + beyond for a, high, beyond in channels)

    def moved(self, molecule: Molecule, basis: Basis) -> "Restart":
        """Coefficients move with their atoms, and turn with the molecule."""
        old, size = self.molecule, len(self.occupied[0]) if self.occupied else basis.size
        differences = {
            "other atoms": old.symbols != molecule.symbols,
            "another charge": old.charge != molecule.charge,
            "another multiplicity": old.multiplicity != molecule.multiplicity,
            "another basis": self.bases not in (None, tuple(atom.name for atom in basis.atoms)),
            f"{'spherical' if basis.cartesian else 'Cartesian'} functions": size != basis.size,
        }
        if found := next((what for what, differs in differences.items() if differs), None):
            raise InputError(f"The previous result has {found}: leave previous= out.")
        rotation = _best_rotation(old.coordinates, molecule.coordinates)
        kept = basis.keeping(self.less.shells if self.less else None)

        follow, follow_kept = turning(basis, rotation), turning(kept, rotation)

        def each(turn: Turn, orbitals: Orbitals | None) -> Orbitals | None:
            return orbitals and tuple(map(turn, orbitals))

        def both_sides(turn: Turn, matrices: Matrices | None) -> Matrices | None:
            return None if matrices is None else np.array([turn(turn(m).T) for m in matrices])

        return replace(
            self,
            molecule=molecule,
            in_doubt=self.in_doubt or not np.array_equal(old.coordinates, molecule.coordinates),
            occupied=each(follow, self.occupied),
            mixing=each(follow, self.mixing),
            draft_error=both_sides(follow, self.draft_error),
            partition=self.partition and self.partition.mapped(follow),
            high=each(follow_kept, self.high),
            beyond_active=each(follow_kept, self.beyond_active),
            high_draft_error=both_sides(follow_kept, self.high_draft_error),
            amplitudes=self.amplitudes and self.amplitudes.mapped(follow_kept),
        )


def _best_rotation(old: Array, new: Array) -> Array:
    """Kabsch's rotation. The small bias picks the least turn about a linear molecule's axis."""
    covariance = (new - new.mean(axis=0)).T @ (old - old.mean(axis=0))
    left, _, right = np.linalg.svd(covariance + 1e-3 * np.eye(3))
    return np.asarray(left * [1, 1, np.linalg.det(left @ right)] @ right)
