"""What ``previous=`` takes over from a result: each stage's guesses and discrete choices."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from huzinumba.basis.harmonics import OrbitalRotation, orbital_rotation
from huzinumba.basis.shells import Basis
from huzinumba.correlation.stage import Amplitudes
from huzinumba.errors import InputError
from huzinumba.fock.caches import Memory
from huzinumba.hamiltonian.system import System
from huzinumba.less.reduction import Selection
from huzinumba.localization.partition import Partition
from huzinumba.molecule import Molecule
from huzinumba.numerics.arrays import Array, Indices, Orbitals
from huzinumba.results.prediction import History, best_rotation, predict
from huzinumba.scf.mean_field import MeanField


def _rotated(orbitals: Orbitals | None, rotate: OrbitalRotation) -> Orbitals | None:
    return None if orbitals is None else tuple(rotate(c) for c in orbitals)


@dataclass(frozen=True, eq=False)
class WholeScfRestart:
    """From the SCF of all the electrons, and from its CPKS equations."""

    occupied: Orbitals | None = None
    functional: str | None = None
    """The one whose state ``occupied`` is. For another, the orbitals are only a guess."""
    dropped: int | None = None
    """How many directions of the basis were left out as linearly dependent."""
    z_vector: Orbitals | None = None
    """C_a z_ai, for the orbitals ``occupied``."""
    fock_memory: Memory = field(default_factory=Memory)
    solved: MeanField | None = None
    """This very SCF at this very structure, from another part of a Composite. No result has it."""
    history: History = ()
    """Its solutions at the last few structures, each as it lay there, with the ``z_vector``."""

    def predicted(self, system: System) -> "WholeScfRestart":
        """After ``rotated``: with better guesses for this system, if the history has any."""
        guess = predict(self.history, system)
        if guess is None:
            return self
        memory = replace(self.fock_memory, expected_residual=guess.residual)
        return replace(self, occupied=guess.occupied, z_vector=guess.attached, fock_memory=memory)

    def rotated(self, rotate: OrbitalRotation) -> "WholeScfRestart":
        """The same for a molecule that has been rotated."""
        return replace(
            self,
            occupied=_rotated(self.occupied, rotate),
            z_vector=_rotated(self.z_vector, rotate),
            fock_memory=self.fock_memory.mapped(rotate),
        )


@dataclass(frozen=True, eq=False)
class HighScfRestart:
    """From an embedding's high-level SCF, in the AOs that LESS keeps."""

    occupied: Orbitals | None = None
    functional: str | None = None
    beyond_active: Orbitals | None = None
    """The part of ``occupied`` outside the low level's active space."""
    fock_memory: Memory = field(default_factory=Memory)
    history: History = ()
    """Its solutions at the last few structures, each as it lay there, with ``beyond_active``."""

    def predicted(self, system: System) -> "HighScfRestart":
        """After ``rotated``: with better guesses for this system, if the history has any."""
        guess = predict(self.history, system)
        if guess is None:
            return self
        memory = replace(self.fock_memory, expected_residual=guess.residual)
        return replace(
            self, occupied=guess.occupied, beyond_active=guess.attached, fock_memory=memory
        )

    def rotated(self, rotate: OrbitalRotation) -> "HighScfRestart":
        """The same for a molecule that has been rotated."""
        return replace(
            self,
            occupied=_rotated(self.occupied, rotate),
            beyond_active=_rotated(self.beyond_active, rotate),
            fock_memory=self.fock_memory.mapped(rotate),
        )

    def guess(self, active: Orbitals, overlap: Array) -> Orbitals:
        """The ``active`` orbitals have followed the atoms already: add what they lacked before."""
        if self.occupied is None or self.beyond_active is None:
            return self.occupied or active
        channels = zip(active, self.occupied, self.beyond_active, strict=True)
        return tuple(a @ (a.T @ overlap @ high) + beyond for a, high, beyond in channels)


@dataclass(frozen=True, eq=False)
class CorrelationRestart:
    """From the correlation stage and its frozen natural orbitals."""

    amplitudes: Amplitudes | None = None
    virtual_counts: tuple[int, ...] | None = None
    """How many natural virtual orbitals are kept, in each spin channel."""
    occupations: tuple[Array, ...] | None = None
    """Those that all the natural virtual orbitals had."""

    def rotated(self, rotate: OrbitalRotation) -> "CorrelationRestart":
        """The same for a molecule that has been rotated."""
        if self.amplitudes is None:
            return self
        return replace(self, amplitudes=self.amplitudes.mapped(rotate))


@dataclass(frozen=True, eq=False)
class OniomRestart:
    """From ONIOM's model system."""

    cuts: Indices | None = None
    """The bonds that bear link atoms."""
    link_charge: float = 0.0
    low: "Restart | None" = None
    high: "Restart | None" = None


@dataclass(frozen=True)
class LowerState:
    """A state that the stability analysis has found below one that was carried."""

    description: str
    gap: float = 0.0
    """How far below, in hartree. Release 0.2 did not store it."""

    def __str__(self) -> str:
        return self.description


@dataclass(frozen=True)
class Stability:
    """What is known of the stability of a result's SCF solutions."""

    is_pending: bool = True
    """Whether an SCF gave reason for a stability analysis, and had none at this structure."""
    lower_states: tuple[LowerState, ...] = ()


@dataclass(frozen=True, eq=False)
class Restart:
    """One value for each stage. What is None in them is found afresh."""

    model: Any
    molecule: Molecule
    bases: tuple[str, ...] | None = None
    """The name of each atom's basis."""
    whole: WholeScfRestart = field(default_factory=WholeScfRestart)
    partition: Partition | None = None
    less: Selection | None = None
    grid_zones: Indices | None = None
    """Where the subsystem's grid is refined."""
    high: HighScfRestart = field(default_factory=HighScfRestart)
    correlation: CorrelationRestart = field(default_factory=CorrelationRestart)
    oniom: OniomRestart = field(default_factory=OniomRestart)
    stability: Stability = field(default_factory=Stability)
    outer: object = None
    """What a model around this one keeps to save work. A checkpoint leaves it out."""
    loose_thresholds: bool = False
    """Set by a driver for which the next result need not be converged in full."""
    one_scf_step: bool = False
    """Set by a refinement whose orbitals are the solution in a smaller basis, and nearly right."""
    summands: tuple["Restart", ...] = ()
    """From a Composite: the restart of each of its parts."""

    def only_orbitals(self) -> "Restart":
        """The whole molecule's orbitals and no choice, for another kind of model."""
        whole = WholeScfRestart(
            self.whole.occupied, self.whole.functional, solved=self.whole.solved
        )
        return Restart(self.model, self.molecule, self.bases, whole)

    def only_whole_scf(self) -> "Restart":
        """All that belongs to the whole molecule's SCF, for an embedding with another region."""
        return Restart(self.model, self.molecule, self.bases, replace(self.whole, z_vector=None))

    def with_less(self, less: Selection | None) -> "Restart":
        """With other functions for the high level, and so without what was found in the old."""
        return replace(self, less=less, high=HighScfRestart(), correlation=CorrelationRestart())

    def with_virtual_counts(self, counts: tuple[int, ...] | None) -> "Restart":
        """With another number of frozen natural orbitals, or with that left to be chosen."""
        return replace(self, correlation=replace(self.correlation, virtual_counts=counts))

    def moved(self, molecule: Molecule, basis: Basis) -> "Restart":
        """The same at another geometry. Coefficients move and rotate with their atoms."""
        self._check_fits(molecule, basis)
        rotation = best_rotation(self.molecule.coordinates, molecule.coordinates)
        rotate = orbital_rotation(basis, rotation)
        kept_basis = basis.keeping(self.less.shells if self.less else None)
        rotate_kept = orbital_rotation(kept_basis, rotation)
        has_moved = not np.array_equal(self.molecule.coordinates, molecule.coordinates)
        return replace(
            self,
            molecule=molecule,
            whole=self.whole.rotated(rotate),
            partition=self.partition.mapped(rotate) if self.partition else None,
            high=self.high.rotated(rotate_kept),
            correlation=self.correlation.rotated(rotate_kept),
            stability=replace(self.stability, is_pending=self.stability.is_pending or has_moved),
        )

    def _check_fits(self, molecule: Molecule, basis: Basis) -> None:
        old = self.molecule
        size = len(self.whole.occupied[0]) if self.whole.occupied else basis.size
        differences = {
            "other atoms": old.symbols != molecule.symbols,
            "other ghost atoms": old.ghosts != molecule.ghosts,
            "another charge": old.charge != molecule.charge,
            "another multiplicity": old.multiplicity != molecule.multiplicity,
            "another basis": self.bases not in (None, tuple(atom.name for atom in basis.atoms)),
            f"{'spherical' if basis.cartesian else 'Cartesian'} functions": size != basis.size,
        }
        for difference, differs in differences.items():
            if differs:
                raise InputError(f"The previous result has {difference}: leave previous= out.")
