"""Carrying an earlier result's orbitals over to a new geometry."""

from dataclasses import dataclass

import numpy as np

from huzinumba.arrays import Array, Orbitals
from huzinumba.basis.harmonics import turned
from huzinumba.basis.shells import Basis
from huzinumba.errors import InputError
from huzinumba.less.reduction import Kept
from huzinumba.localization.partition import Partition
from huzinumba.models.result import Result
from huzinumba.molecule import Molecule
from huzinumba.scf.mean_field import MeanField


@dataclass(frozen=True, eq=False)
class Carried:
    """What an embedding takes over. What is None, it finds afresh."""

    partition: Partition | None = None
    kept: Kept | None = None
    high: Orbitals | None = None


class Previous:
    """Coefficients move with their atoms, and turn with the molecule."""

    def __init__(self, result: object, molecule: Molecule, basis: Basis) -> None:
        if not isinstance(result, Result):
            raise InputError(f"previous is a {type(result).__name__}: give an earlier Result.")
        old = result.molecule
        differences = {
            "other atoms": old.symbols != molecule.symbols,
            "another charge": old.charge != molecule.charge,
            "another multiplicity": old.multiplicity != molecule.multiplicity,
            "another basis": result.stages.basis.atoms != basis.atoms,
        }
        if found := next((what for what, differs in differences.items() if differs), None):
            raise InputError(f"The previous result has {found}: leave previous= out.")
        self.model, self.stages = result.model, result.stages
        self._rotation = _best_rotation(old.coordinates, molecule.coordinates)

    def follow(self, coefficients: Array, basis: Basis | None = None) -> Array:
        """Orbitals of the old geometry, as they would be if they had been carried along."""
        return turned(basis or self.stages.basis, coefficients, self._rotation)

    def embedding(self, *, with_high_level: bool) -> Carried:
        """The old partition, and perhaps the old functions and orbitals of the high level."""
        old = self.stages
        partition = old.partition.mapped(self.follow) if old.partition else None
        if not with_high_level or old.high is None:
            return Carried(partition)
        return Carried(
            partition, old.less, self.occupied(old.high, old.less.basis if old.less else None)
        )

    def occupied(self, state: MeanField, basis: Basis | None = None) -> Orbitals:
        """The occupied orbitals of one of the old SCFs."""
        return tuple(self.follow(orbitals, basis) for orbitals in state.occupied)


def _best_rotation(old: Array, new: Array) -> Array:
    """Kabsch's rotation. The small bias picks the least turn about a linear molecule's axis."""
    covariance = (new - new.mean(axis=0)).T @ (old - old.mean(axis=0))
    left, _, right = np.linalg.svd(covariance + 1e-3 * np.eye(3))
    return np.asarray(left * [1, 1, np.linalg.det(left @ right)] @ right)
