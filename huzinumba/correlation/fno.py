"""Frozen natural orbitals (FNO): the stage that keeps only some virtual orbitals, and its gradient.

They are the most occupied eigenvectors of the virtual block of MP2's density D⁽²⁾, and

    E = E_method[kept] + E_MP2[all] − E_MP2[kept].

Of the rotations among virtual orbitals, only those between a kept orbital k and a dropped one d
change that. The conditions D⁽²⁾_dk = 0 fix them, and their multipliers ζ are known in closed form.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg

from huzinumba.correlation.mp2 import MP2
from huzinumba.correlation.stage import Densities, Task, Wavefunction
from huzinumba.correlation.virtuals import Counts, NaturalVirtuals, Virtuals, counts_to_keep
from huzinumba.numerics.arrays import Array, occupancy
from huzinumba.numerics.linalg import symmetric


def forward(task: Task, rule: Virtuals, carried: Counts | None) -> tuple[Task, NaturalVirtuals]:
    """The same task in the kept orbitals, and the natural orbitals that they were taken from.

    Counts that are ``carried`` from another structure take the place of the rule's.
    """
    window = task.window
    mp2_energy, densities = MP2().virtual_densities(task)
    spectra = [np.linalg.eigh(2 / occupancy(window.virtual) * density) for density in densities]
    occupations = tuple(eigenvalues[::-1] for eigenvalues, _ in spectra)
    natural = tuple(eigenvectors[:, ::-1] for _, eigenvectors in spectra)
    counts = counts_to_keep(rule, occupations, window.occupied_counts, carried)

    kept = []
    kept_energies = []
    for s, count in enumerate(counts):
        energies, orbitals = _semicanonical(natural[s], count, window.virtual_energies[s])
        kept.append(orbitals)
        kept_energies.append(energies)
    virtual = tuple(c @ orbitals for c, orbitals in zip(window.virtual, kept, strict=True))
    kept_window = replace(window, virtual=virtual, virtual_energies=tuple(kept_energies))
    kept_task = replace(task, window=kept_window)
    return kept_task, NaturalVirtuals(
        canonical=window.virtual,
        orbital_energies=window.virtual_energies,
        natural=natural,
        occupations=occupations,
        kept=tuple(kept),
        correction=mp2_energy - MP2().solve(kept_task).energy,
    )


def _semicanonical(natural: Array, count: int, orbital_energies: Array) -> tuple[Array, Array]:
    """The eigenvalues and eigenvectors of the Fock matrix among the first natural orbitals."""
    # Mixing in a level shift's 1e6 Eh would cost digits, so a whole space is left alone.
    kept = natural[:, :count] if count < len(orbital_energies) else np.eye(count)
    energies, rotation = np.linalg.eigh(kept.T * orbital_energies @ kept)
    return energies, kept @ rotation


def backward(task: Task, fno: NaturalVirtuals, method: Densities) -> Densities:
    """The derivatives of E in all orbitals, from the ``method``'s in the task's kept ones."""
    minus_mp2 = MP2(opposite_spin=-1.0, same_spin=-1.0).densities(task, Wavefunction(0.0))
    multipliers = []
    de_df = []
    de_dc = []
    for s, occupied in enumerate(task.window.occupied_counts):
        kept_de_df = method.one_particle[s] + minus_mp2.one_particle[s]
        kept_de_dc = method.orbitals[s] + minus_mp2.orbitals[s]
        virtual = slice(occupied, None)
        multipliers.append(
            _multipliers(fno, s, kept_de_df[virtual, virtual], kept_de_dc[:, virtual])
        )
        to_canonical = scipy.linalg.block_diag(np.eye(occupied), fno.kept[s])
        de_df.append(to_canonical @ kept_de_df @ to_canonical.T)
        de_dc.append(kept_de_dc @ to_canonical.T)
    window = replace(task.window, virtual=fno.canonical, virtual_energies=fno.orbital_energies)
    full_mp2 = MP2().lagrangian_densities(replace(task, window=window), multipliers)
    channels = range(len(multipliers))
    return Densities(
        tuple(de_df[s] + full_mp2.one_particle[s] for s in channels),
        tuple(de_dc[s] + full_mp2.orbitals[s] for s in channels),
        method.gradient + minus_mp2.gradient + full_mp2.gradient,
        method.pending,
        method.naf + minus_mp2.naf + full_mp2.naf,
    )


def _multipliers(fno: NaturalVirtuals, s: int, de_df: Array, de_dc: Array) -> Array:
    """ζ_dk = (∂E/∂θ_dk) / (n_k − n_d), as a symmetric matrix between the canonical virtuals.

    θ_dk is the angle of a rotation, and n are the occupations. The derivatives that are passed are
    by the Fock matrix and the coefficients of the kept, semicanonical orbitals of channel s.
    """
    count = fno.counts[s]
    semicanonical = fno.kept[s]
    de_dsemicanonical = fno.canonical[s].T @ de_dc
    de_dsemicanonical += 2 * fno.orbital_energies[s][:, None] * semicanonical @ de_df
    kept, dropped = np.split(fno.natural[s], [count], axis=1)
    de_dtheta = dropped.T @ de_dsemicanonical @ (semicanonical.T @ kept)
    n = occupancy(fno.canonical) / 2 * fno.occupations[s]
    zeta = de_dtheta / (n[:count] - n[count:, None])
    return symmetric(dropped @ zeta @ kept.T)
