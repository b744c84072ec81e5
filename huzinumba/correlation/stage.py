"""The correlation stage: the one interface between an SCF and any wavefunction method."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, runtime_checkable

import numpy as np

from huzinumba.correlation.virtuals import NaturalVirtuals
from huzinumba.errors import InputError, warn
from huzinumba.gradient.effective import EffectiveDensities
from huzinumba.hamiltonian.system import System
from huzinumba.hamiltonian.term import Level
from huzinumba.integrals.repulsion import MOIntegrals, PairTerm
from huzinumba.numerics.arrays import Array, Mask, Orbitals, occupancy
from huzinumba.numerics.strategy import DEFAULT, Strategy
from huzinumba.response.cpks import OrbitalDerivatives
from huzinumba.scf.atoms import CLEAR_CORE, core_likeness, find_cores
from huzinumba.scf.mean_field import MeanField

_SMALLEST_GAP = 1e-3


@dataclass(frozen=True, eq=False)
class Window:
    """The canonical orbitals to correlate. Tuples run over the spin channels."""

    occupied: Orbitals
    virtual: Orbitals
    occupied_levels: tuple[Array, ...]
    virtual_levels: tuple[Array, ...]

    @property
    def has_pair(self) -> bool:
        """Whether there are two electrons, without which nothing is correlated."""
        return occupancy(self.occupied) * sum(map(len, self.occupied_levels)) > 1

    @property
    def singles_gaps(self) -> Array:
        """ε_a − ε_i of the first channel, as [i, a]."""
        return np.add.outer(-self.occupied_levels[0], self.virtual_levels[0])


@dataclass(frozen=True, eq=False)
class Task:
    """All that a correlation method is given, in atomic units."""

    repulsion: MOIntegrals
    window: Window
    tolerance: float
    response_tolerance: float
    max_iterations: int
    guess: tuple[Array, ...] = ()
    """Earlier amplitudes, in these orbitals."""
    strategy: Strategy = DEFAULT
    """The shortcuts that the method may take."""


@dataclass(frozen=True, eq=False)
class Wavefunction:
    """What a correlation method finds. The energy is in hartree."""

    energy: float
    amplitudes: tuple[Array, ...] = ()
    """If they are small enough to keep: each with its occupied axes, then as many virtual ones."""
    iterations: int = 0
    t1_diagnostic: float | None = None


@dataclass(frozen=True, eq=False)
class Densities:
    """The correlation energy's derivatives. Orbital axes run over the window, occupied first."""

    one_particle: tuple[Array, ...]
    """∂E/∂F_pq (Csóka 2024 Eq. 29)."""
    orbitals: Orbitals
    """∂E/∂C through the two-electron integrals."""
    gradient: Array
    """The two-particle density, already contracted with the derivative integrals."""
    pending: Sequence[PairTerm] = ()
    """A part of it that is not yet."""
    naf: Array | float = 0.0
    """``repulsion.naf_derivative`` of the part that is in ``gradient``."""

    @classmethod
    def of_nothing(cls, task: Task) -> "Densities":
        """For a window with nowhere to excite to."""
        occupied, atoms = task.window.occupied, task.repulsion.basis.atoms
        one_particle = tuple(np.zeros((c.shape[1],) * 2) for c in occupied)
        return cls(one_particle, tuple(map(np.zeros_like, occupied)), np.zeros((len(atoms), 3)))


@runtime_checkable
class Correlation(Protocol):
    """A method whose energy does not change under rotations among occupied or virtual orbitals."""

    def check(self, channels: int) -> None:
        """Refuse, before any work, a spin case that the method lacks."""

    def working_numbers(self, occupied: int, virtual: int) -> int:
        """How many numbers it must hold at once."""

    def solve(self, task: Task) -> Wavefunction:
        """The correlation energy, in hartree."""

    def densities(self, task: Task, wavefunction: Wavefunction) -> Densities:
        """Its derivatives, in atomic units."""


@dataclass(frozen=True, eq=False)
class Correlated:
    """What the stage produces."""

    method: Correlation
    wavefunction: Wavefunction
    frozen: tuple[Mask, ...]
    """Which occupied orbitals were left out."""
    window: Window
    virtuals: NaturalVirtuals | None = None
    """Where the window's virtual orbitals came from, if it has only some."""


@dataclass(frozen=True, eq=False)
class Amplitudes:
    """Those of an earlier geometry, and the orbitals that they refer to."""

    values: tuple[Array, ...]
    """With two channels, each rank comes with ever more β electrons: α, β, αα, αβ, ββ."""
    occupied: Array
    virtual: Array
    beta: Orbitals = ()
    """The occupied and the virtual orbitals of a second channel."""

    @classmethod
    def of(cls, values: tuple[Array, ...], window: Window) -> "Amplitudes":
        """In the window's orbitals."""
        beta = (*window.occupied[1:], *window.virtual[1:])
        return cls(values, window.occupied[0], window.virtual[0], beta)

    def mapped(self, turn: Callable[[Array], Array]) -> "Amplitudes":
        """The same, for orbitals that have been turned."""
        beta = tuple(map(turn, self.beta))
        return Amplitudes(self.values, turn(self.occupied), turn(self.virtual), beta)

    def in_window(self, window: Window, overlap: Array) -> tuple[Array, ...]:
        """Projected onto new orbitals. Those of another spin case are no use."""
        old = self.occupied, self.virtual, *self.beta
        new = [own for both in zip(window.occupied, window.virtual, strict=True) for own in both]
        if len(old) != len(new):
            return ()
        turns = [before.T @ overlap @ after for before, after in zip(old, new, strict=True)]
        projected: list[Array] = []
        for value in self.values:
            rank = value.ndim // 2
            betas = sum(own.ndim == value.ndim for own in projected) if self.beta else 0
            for space, electron in itertools.product((0, 1), range(rank)):
                turn = turns[2 * (electron >= rank - betas) + space]
                value = np.tensordot(value, turn.astype(value.dtype), (0, 0))
            projected.append(value)
        return tuple(projected)


def task_of(level: Level, window: Window, max_iterations: int) -> Task:
    """With the system and the fitting of ``level``."""
    precision, repulsion = level.system.precision, level.repulsion().mo
    return Task(
        repulsion,
        window,
        precision.amplitudes,
        precision.response,
        max_iterations,
        strategy=level.system.strategy,
    )


def valence(
    system: System, state: MeanField, frozen_atoms: Sequence[int]
) -> tuple[tuple[Mask, ...], Window]:
    """The cores of ``frozen_atoms``, and the window of all the other orbitals."""
    frozen = tuple(find_cores(system, occupied, frozen_atoms) for occupied in state.occupied)
    _warn_if_mixed(system, state, frozen, frozen_atoms)
    levels = [
        np.split(own, [n]) for own, n in zip(state.orbital_energies, state.counts, strict=True)
    ]
    window = Window(
        occupied=tuple(c[:, ~own] for c, own in zip(state.occupied, frozen, strict=True)),
        virtual=tuple(map(np.ascontiguousarray, state.virtual)),
        occupied_levels=tuple(both[0][~own] for both, own in zip(levels, frozen, strict=True)),
        virtual_levels=tuple(both[1] for both in levels),
    )
    gap = min(g[:, ~own].min(initial=np.inf) for g, own in zip(state.gaps, frozen, strict=True))
    if window.has_pair and gap < _SMALLEST_GAP:
        raise InputError(
            f"The HOMO–LUMO gap is {gap:.1e} Eh, so the correlation energy would diverge: try "
            "another multiplicity, or a mean-field method."
        )
    return frozen, window


def forward(
    method: Correlation, task: Task, system: System, guess: Amplitudes | None = None
) -> Wavefunction:
    """Correlate the task's window."""
    if not task.window.has_pair:
        return Wavefunction(0.0)
    method.check(len(task.window.occupied))
    if guess is not None:
        task = replace(task, guess=guess.in_window(task.window, system.overlap))
    return method.solve(task)


def _warn_if_mixed(
    system: System, state: MeanField, frozen: Sequence[Mask], atoms: Sequence[int]
) -> None:
    cores = (occupied[:, own] for occupied, own in zip(state.occupied, frozen, strict=True))
    least = min(core_likeness(system, own, atoms).min(initial=1.0) for own in cores)
    if least < CLEAR_CORE:
        warn(
            f"A frozen orbital is only {least:.0%} core, so valence correlation is lost and the "
            "energy may jump between structures: set frozen_core=False, or in an embedding make "
            "sure that the active atoms' cores are among the active orbitals."
        )


def backward(
    task: Task,
    densities: Densities,
    state: MeanField,
    correlated: Correlated,
    effective: EffectiveDensities,
) -> OrbitalDerivatives:
    """What the correlation energy asks of the SCF under it.

    Any scaling is in the method's densities, so Csóka 2024 Eq. A1 needs no further a_MP2.
    """
    effective.naf[task.repulsion] = effective.naf.get(task.repulsion, 0.0) + densities.naf
    effective.contracted += densities.gradient
    if densities.pending:
        effective.pairs.setdefault(task.repulsion, []).extend(densities.pending)
    by_orbitals, by_levels = [], []
    for s, c in enumerate(state.coefficients):
        inside = ~np.pad(correlated.frozen[s], (0, c.shape[1] - state.counts[s]))
        by_orbitals.append(np.zeros_like(c))
        by_orbitals[s][:, inside] = densities.orbitals[s]
        by_levels.append(np.zeros((len(inside), len(inside))))
        by_levels[s][np.ix_(inside, inside)] = densities.one_particle[s]
    return OrbitalDerivatives(tuple(by_orbitals), correlated.frozen, mo_fock=by_levels)
