"""The correlation stage: the one interface between an SCF and any wavefunction method."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, runtime_checkable

import numpy as np

from huzinumba.correlation.virtuals import Counts, NaturalVirtuals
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

_SMALLEST_GAP = 1e-3  # Eh, between the HOMO and the LUMO


@dataclass(frozen=True, eq=False)
class Window:
    """The canonical orbitals to correlate, as (AOs, orbitals), and their energies in hartree.

    Tuples run over the spin channels: one for a closed shell, or α and β.
    """

    occupied: Orbitals
    virtual: Orbitals
    occupied_energies: tuple[Array, ...]
    virtual_energies: tuple[Array, ...]

    @property
    def occupied_counts(self) -> Counts:
        """The number of occupied orbitals in each channel."""
        return tuple(len(energies) for energies in self.occupied_energies)

    @property
    def virtual_counts(self) -> Counts:
        """The number of virtual orbitals in each channel."""
        return tuple(len(energies) for energies in self.virtual_energies)

    @property
    def has_pair(self) -> bool:
        """Whether there are two electrons, without which nothing is correlated."""
        return occupancy(self.occupied) * sum(self.occupied_counts) > 1

    @property
    def singles_gaps(self) -> Array:
        """ε_a − ε_i of the first channel, as [i, a]."""
        return np.add.outer(-self.occupied_energies[0], self.virtual_energies[0])

    def orbitals(self) -> Orbitals:
        """All the orbitals of each channel in one new array, the occupied ones first."""
        return tuple(np.hstack(pair) for pair in zip(self.occupied, self.virtual, strict=True))


@dataclass(frozen=True, eq=False)
class Task:
    """All that a correlation method is given, in atomic units.

    docs/how-to/extend.md says how to use it.
    """

    repulsion: MOIntegrals
    """Builds the two-electron integrals between orbitals, and their gradient."""
    window: Window
    """The ``occupied`` and ``virtual`` orbitals to correlate, and their orbital energies."""
    tolerance: float
    """The largest residual that the amplitude equations may keep."""
    response_tolerance: float
    """The same for the equations of any multipliers, such as Λ."""
    max_iterations: int
    """The limit for each set of equations."""
    guess: tuple[Array, ...] = ()
    """The amplitudes of an earlier geometry, projected onto these orbitals."""
    strategy: Strategy = DEFAULT
    """The shortcuts that the method may take."""


@dataclass(frozen=True, eq=False)
class Wavefunction:
    """The result of a correlation method, with the correlation energy in hartree.

    docs/how-to/extend.md says how to use it.
    """

    energy: float
    """The correlation energy."""
    amplitudes: tuple[Array, ...] = ()
    """If they are small enough to keep: each with its occupied axes, then as many virtual ones."""
    iterations: int = 0
    """How many the amplitudes took."""
    t1_diagnostic: float | None = None
    """That of Lee and Taylor 1989, if the method has singles."""
    series: dict[str, float] | None = None
    """Other correlation energies, which show the error of one that is extrapolated."""


@dataclass(frozen=True, eq=False)
class Densities:
    """The correlation energy's derivatives. Orbital axes run over the window, occupied first.

    docs/how-to/extend.md says how to use them.
    """

    one_particle: tuple[Array, ...]
    """∂E/∂F_pq of each channel, the unrelaxed density (Csóka 2024 Eq. 29)."""
    orbitals: Orbitals
    """∂E/∂C of each channel through the two-electron integrals, as (AOs, orbitals)."""
    gradient: Array
    """The two-particle density contracted with the derivative integrals, as (atoms, 3)."""
    pending: Sequence[PairTerm] = ()
    """A part of that density which is not contracted yet, and joins the mean field's later."""
    naf: Array | float = 0.0
    """With natural auxiliary functions, ``repulsion.naf_derivative`` of the contracted part."""

    @classmethod
    def of_nothing(cls, task: Task) -> "Densities":
        """Zeros, for a window that has no virtual orbitals."""
        window = task.window
        return cls(
            one_particle=tuple(np.zeros((count, count)) for count in window.occupied_counts),
            orbitals=tuple(np.zeros_like(c) for c in window.occupied),
            gradient=np.zeros((len(task.repulsion.basis.atoms), 3)),
        )


@runtime_checkable
class Correlation(Protocol):
    """A method whose energy does not change under rotations among occupied or virtual orbitals.

    ``MP2`` is one. docs/how-to/extend.md says how to write another.
    """

    def check(self, channels: int) -> None:
        """Refuse, before any work, a number of spin channels that the method cannot treat."""

    def working_numbers(self, occupied: int, virtual: int) -> int:
        """How many numbers of eight bytes it must hold at once, for so many orbitals."""

    def solve(self, task: Task) -> Wavefunction:
        """The correlation energy, in hartree, and whatever ``densities`` needs."""

    def densities(self, task: Task, wavefunction: Wavefunction) -> Densities:
        """The derivatives of that energy, in atomic units."""


@dataclass(frozen=True, eq=False)
class Correlated:
    """The result of the correlation stage: a wavefunction, and the orbitals that it is in."""

    method: Correlation
    wavefunction: Wavefunction
    frozen: tuple[Mask, ...]
    """Which occupied orbitals of each channel are frozen cores."""
    window: Window
    virtuals: NaturalVirtuals | None = None
    """The frozen natural orbitals, if the window has only those of the virtual orbitals."""


@dataclass(frozen=True, eq=False)
class Amplitudes:
    """The amplitudes of one geometry with their orbitals, as a guess for the next geometry."""

    values: tuple[Array, ...]
    """With two channels, each rank comes with ever more β electrons: α, β, αα, αβ, ββ."""
    occupied: Array
    virtual: Array
    beta: Orbitals = ()
    """The occupied and the virtual orbitals of a second channel."""

    @classmethod
    def of(cls, values: tuple[Array, ...], window: Window) -> "Amplitudes":
        """These amplitudes, with the window's orbitals."""
        beta = (*window.occupied[1:], *window.virtual[1:])
        return cls(values, window.occupied[0], window.virtual[0], beta)

    def mapped(self, transform: Callable[[Array], Array]) -> "Amplitudes":
        """The same amplitudes with transformed orbitals, as when the molecule has been rotated."""
        beta = tuple(transform(orbitals) for orbitals in self.beta)
        return Amplitudes(self.values, transform(self.occupied), transform(self.virtual), beta)

    def in_window(self, window: Window, overlap: Array) -> tuple[Array, ...]:
        """The amplitudes projected onto the window's orbitals, or none if its spin case differs."""
        old_occupied = self.occupied, *self.beta[:1]
        old_virtual = self.virtual, *self.beta[1:]
        channels = range(len(window.occupied))
        if len(old_occupied) != len(channels):
            return ()
        occupied_overlaps = [old_occupied[s].T @ overlap @ window.occupied[s] for s in channels]
        virtual_overlaps = [old_virtual[s].T @ overlap @ window.virtual[s] for s in channels]
        blocks_seen: Counter[int] = Counter()  # of each rank
        projected = []
        for block in self.values:
            rank = block.ndim // 2
            beta_electrons = blocks_seen[rank] if self.beta else 0
            blocks_seen[rank] += 1
            spins = [0 if electron < rank - beta_electrons else 1 for electron in range(rank)]
            # Each product takes the first axis and appends the new one, so the order comes back.
            for overlaps in (occupied_overlaps, virtual_overlaps):
                for spin in spins:
                    block = np.tensordot(block, overlaps[spin].astype(block.dtype), (0, 0))
            projected.append(block)
        return tuple(projected)


def task_of(level: Level, window: Window, max_iterations: int) -> Task:
    """The task of correlating a window, with the system and the auxiliary basis of ``level``."""
    system = level.system
    return Task(
        level.repulsion().mo,
        window,
        system.precision.amplitudes,
        system.precision.response,
        max_iterations,
        strategy=system.strategy,
    )


def valence(
    system: System, state: MeanField, frozen_atoms: Sequence[int]
) -> tuple[tuple[Mask, ...], Window]:
    """Which occupied orbitals are cores of the ``frozen_atoms``, and the window of all others."""
    frozen = tuple(find_cores(system, occupied, frozen_atoms) for occupied in state.occupied)
    _warn_if_cores_are_mixed(system, state, frozen, frozen_atoms)
    channels = range(len(frozen))
    energies = state.orbital_energies
    window = Window(
        occupied=tuple(state.occupied[s][:, ~frozen[s]] for s in channels),
        virtual=tuple(np.ascontiguousarray(state.virtual[s]) for s in channels),
        occupied_energies=tuple(energies[s][: state.counts[s]][~frozen[s]] for s in channels),
        virtual_energies=tuple(energies[s][state.counts[s] :] for s in channels),
    )
    gap = min(state.gaps[s][:, ~frozen[s]].min(initial=np.inf) for s in channels)
    if window.has_pair and gap < _SMALLEST_GAP:
        raise InputError(
            f"The HOMO–LUMO gap is {gap:.1e} Eh, so the correlation energy would diverge: try "
            "another multiplicity, or a mean-field method."
        )
    return frozen, window


def _warn_if_cores_are_mixed(
    system: System, state: MeanField, frozen: Sequence[Mask], atoms: Sequence[int]
) -> None:
    """Warn if a frozen orbital has much valence character."""
    least_core = 1.0
    for occupied, is_core in zip(state.occupied, frozen, strict=True):
        least_core = core_likeness(system, occupied[:, is_core], atoms).min(initial=least_core)
    if least_core < CLEAR_CORE:
        warn(
            f"A frozen orbital is only {least_core:.0%} core, so valence correlation is lost and "
            "the energy may jump between structures: set frozen_core=False, or in an embedding "
            "make sure that the active atoms' cores are among the active orbitals."
        )


def forward(
    method: Correlation, task: Task, system: System, guess: Amplitudes | None = None
) -> Wavefunction:
    """Run the method on the task, from the amplitudes of an earlier geometry if there are any."""
    if not task.window.has_pair:
        return Wavefunction(0.0)
    method.check(len(task.window.occupied))
    if guess is not None:
        task = replace(task, guess=guess.in_window(task.window, system.overlap))
    return method.solve(task)


def backward(
    task: Task,
    densities: Densities,
    state: MeanField,
    correlated: Correlated,
    effective: EffectiveDensities,
) -> OrbitalDerivatives:
    """The correlation energy's derivatives by all the SCF's orbitals and by its Fock matrix.

    These are the right-hand side of the Z-vector equations (Csóka 2024 Eq. A1). Any scaling is in
    the method's densities, so they need no further a_MP2. The two-particle density's part of the
    gradient is added to ``effective``.
    """
    effective.naf[task.repulsion] = effective.naf.get(task.repulsion, 0.0) + densities.naf
    effective.contracted += densities.gradient
    if densities.pending:
        effective.pairs.setdefault(task.repulsion, []).extend(densities.pending)
    dE_dC = []
    dE_dF = []
    for s, c in enumerate(state.coefficients):
        size = c.shape[1]
        in_window = ~np.pad(correlated.frozen[s], (0, size - state.counts[s]))
        dE_dC.append(np.zeros_like(c))
        dE_dC[s][:, in_window] = densities.orbitals[s]
        dE_dF.append(np.zeros((size, size)))
        dE_dF[s][np.ix_(in_window, in_window)] = densities.one_particle[s]
    return OrbitalDerivatives(tuple(dE_dC), correlated.frozen, dE_dF_mo=dE_dF)
