"""What ``previous=`` takes from a result, and how it is moved to a new geometry."""

from dataclasses import dataclass, replace

import numpy as np

from huzinumba.arrays import Array, Indices, Matrices, Orbitals
from huzinumba.basis.harmonics import turned
from huzinumba.basis.shells import Basis
from huzinumba.correlation.stage import Amplitudes
from huzinumba.errors import InputError
from huzinumba.less.reduction import Selection
from huzinumba.localization.partition import Partition
from huzinumba.models.options import Options
from huzinumba.molecule import Molecule


@dataclass(frozen=True, eq=False)
class Carry:
    """Guesses and discrete choices. What is None is found afresh."""

    model: Options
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
    amplitudes: Amplitudes | None = None
    """Like ``high``, in the AOs that ``less`` keeps."""
    cuts: Indices | None = None
    link_charge: float = 0.0
    parts: tuple["Carry", ...] = ()
    """ONIOM's model system, at the low and the high level."""

    def guess(self) -> "Carry":
        """The whole molecule's orbitals, and no choice."""
        return Carry(self.model, self.molecule, self.bases, self.occupied)

    def moved(self, molecule: Molecule, basis: Basis) -> "Carry":
        """Coefficients move with their atoms, and turn with the molecule."""
        old = self.molecule
        differences = {
            "other atoms": old.symbols != molecule.symbols,
            "another charge": old.charge != molecule.charge,
            "another multiplicity": old.multiplicity != molecule.multiplicity,
            "another basis": self.bases not in (None, tuple(atom.name for atom in basis.atoms)),
        }
        if found := next((what for what, differs in differences.items() if differs), None):
            raise InputError(f"The previous result has {found}: leave previous= out.")
        rotation = _best_rotation(old.coordinates, molecule.coordinates)
        kept = basis.keeping(self.less.shells if self.less else None)

        def follow(orbitals: Array, own: Basis = basis) -> Array:
            return turned(own, orbitals, rotation)

        error = self.draft_error
        amplitudes = self.amplitudes and replace(
            self.amplitudes,
            occupied=follow(self.amplitudes.occupied, kept),
            virtual=follow(self.amplitudes.virtual, kept),
        )
        return replace(
            self,
            molecule=molecule,
            occupied=self.occupied and tuple(map(follow, self.occupied)),
            mixing=self.mixing and tuple(map(follow, self.mixing)),
            draft_error=error if error is None else np.array([follow(follow(e).T) for e in error]),
            partition=self.partition and self.partition.mapped(follow),
            high=self.high and tuple(follow(orbitals, kept) for orbitals in self.high),
            amplitudes=amplitudes,
        )


def _best_rotation(old: Array, new: Array) -> Array:
    """Kabsch's rotation. The small bias picks the least turn about a linear molecule's axis."""
    covariance = (new - new.mean(axis=0)).T @ (old - old.mean(axis=0))
    left, _, right = np.linalg.svd(covariance + 1e-3 * np.eye(3))
    return np.asarray(left * [1, 1, np.linalg.det(left @ right)] @ right)
