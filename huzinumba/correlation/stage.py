"""The correlation stage: the one interface between an SCF and any wavefunction method."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from huzinumba.arrays import Array, Mask, Orbitals
from huzinumba.errors import InputError
from huzinumba.gradient.effective import EffectiveDensities
from huzinumba.hamiltonian.system import System
from huzinumba.integrals.repulsion import Repulsion
from huzinumba.response.cpks import Demand
from huzinumba.scf.atoms import find_cores
from huzinumba.scf.mean_field import MeanField

_SMALLEST_GAP = 1e-3


@dataclass(frozen=True, eq=False)
class Window:
    """The canonical orbitals to correlate. Tuples run over the spin channels."""

    occupied: Orbitals
    virtual: Orbitals
    occupied_levels: tuple[Array, ...]
    virtual_levels: tuple[Array, ...]


@dataclass(frozen=True, eq=False)
class Densities:
    """The correlation energy's derivatives. Orbital axes run over the window, occupied first."""

    one_particle: tuple[Array, ...]
    """∂E/∂F_pq (Csóka 2024 Eq. 29)."""
    orbitals: Orbitals
    """∂E/∂C through the two-electron integrals."""
    gradient: Array
    """The two-particle density, already contracted with the derivative integrals."""


@runtime_checkable
class Correlation(Protocol):
    """A method whose energy does not change under rotations among occupied or virtual orbitals."""

    def energy(self, repulsion: Repulsion, window: Window) -> float:
        """The correlation energy."""

    def densities(self, repulsion: Repulsion, window: Window) -> Densities:
        """Its derivatives."""


@dataclass(frozen=True, eq=False)
class Correlated:
    """What the stage produces."""

    method: Correlation
    energy: float
    frozen: tuple[Mask, ...]
    """Which occupied orbitals were left out."""
    window: Window


def forward(
    method: Correlation,
    system: System,
    repulsion: Repulsion,
    state: MeanField,
    frozen_atoms: Sequence[int],
) -> Correlated:
    """Correlate all the orbitals but the cores of ``frozen_atoms``."""
    frozen = tuple(find_cores(system, occupied, frozen_atoms) for occupied in state.occupied)
    if all(cores.all() for cores in frozen):
        raise InputError(
            "There is no valence orbital to correlate, only frozen cores: add active atoms, or "
            "set frozen_core=False."
        )
    gap = min(
        gaps[:, ~own].min(initial=np.inf) for gaps, own in zip(state.gaps, frozen, strict=True)
    )
    if gap < _SMALLEST_GAP:
        raise InputError(
            f"The HOMO–LUMO gap is {gap:.1e} Eh, so the correlation energy would diverge: try "
            "another multiplicity, or a mean-field method."
        )
    levels = [np.split(own, [n]) for own, n in zip(state.levels, state.counts, strict=True)]
    window = Window(
        occupied=tuple(c[:, ~own] for c, own in zip(state.occupied, frozen, strict=True)),
        virtual=tuple(map(np.ascontiguousarray, state.virtual)),
        occupied_levels=tuple(both[0][~own] for both, own in zip(levels, frozen, strict=True)),
        virtual_levels=tuple(both[1] for both in levels),
    )
    return Correlated(method, method.energy(repulsion, window), frozen, window)


def backward(
    repulsion: Repulsion,
    state: MeanField,
    correlated: Correlated,
    effective: EffectiveDensities,
) -> Demand:
    """What the correlation energy asks of the SCF under it.

    Any scaling is in the method's densities, so Csóka 2024 Eq. A1 needs no further a_MP2.
    """
    densities = correlated.method.densities(repulsion, correlated.window)
    effective.contracted += densities.gradient
    by_orbitals, by_levels = [], []
    for s, c in enumerate(state.coefficients):
        inside = ~np.pad(correlated.frozen[s], (0, c.shape[1] - state.counts[s]))
        by_orbitals.append(np.zeros_like(c))
        by_orbitals[s][:, inside] = densities.orbitals[s]
        by_levels.append(np.zeros((len(inside), len(inside))))
        by_levels[s][np.ix_(inside, inside)] = densities.one_particle[s]
    return Demand(tuple(by_orbitals), correlated.frozen, levels=by_levels)
