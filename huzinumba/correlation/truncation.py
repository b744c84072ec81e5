"""The stage that keeps only some virtual orbitals: frozen natural orbitals.

They are the most occupied eigenvectors of the virtual block of MP2's density D⁽²⁾, and

    E = E_method[kept] + E_MP2[all] − E_MP2[kept].

Only turning a kept orbital k into a dropped one d changes that. The conditions D⁽²⁾_dk = 0 fix
those turns, and their multipliers ζ are known in closed form.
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
    """The task in the kept orbitals, and how they were found."""
    window = task.window
    energy, densities = MP2().virtual_densities(task)
    spectra = [np.linalg.eigh(2 / occupancy(window.virtual) * own) for own in densities]
    occupations = tuple(values[::-1] for values, _ in spectra)
    natural = tuple(vectors[:, ::-1] for _, vectors in spectra)
    counts = counts_to_keep(rule, occupations, tuple(map(len, window.occupied_levels)), carried)

    kept, kept_levels = [], []
    for vectors, levels, count in zip(natural, window.virtual_levels, counts, strict=True):
        # Mixing in a level shift's 1e6 Eh would cost digits, so a whole space is left alone.
        first = vectors[:, :count] if count < len(levels) else np.eye(count)
        values, turn = np.linalg.eigh(first.T * levels @ first)
        kept.append(first @ turn)
        kept_levels.append(values)
    virtual = tuple(map(np.matmul, window.virtual, kept))
    task = replace(task, window=replace(window, virtual=virtual, virtual_levels=tuple(kept_levels)))
    correction = energy - MP2().solve(task).energy
    found = window.virtual, window.virtual_levels, natural, occupations, tuple(kept), correction
    return task, NaturalVirtuals(*found)


def backward(task: Task, found: NaturalVirtuals, method: Densities) -> Densities:
    """From a ``method``'s densities in the kept orbitals of ``task`` to E's in all of them."""
    less_mp2 = MP2(opposite_spin=-1.0, same_spin=-1.0).densities(task, Wavefunction(0.0))
    multipliers, by_fock, by_orbitals = [], [], []
    for s, count in enumerate(map(len, task.window.occupied_levels)):
        by_f = method.one_particle[s] + less_mp2.one_particle[s]
        by_c = method.orbitals[s] + less_mp2.orbitals[s]
        multipliers.append(_multipliers(found, s, by_f[count:, count:], by_c[:, count:]))
        turn = scipy.linalg.block_diag(np.eye(count), found.kept[s])
        by_fock.append(turn @ by_f @ turn.T)
        by_orbitals.append(by_c @ turn.T)
    window = replace(task.window, virtual=found.canonical, virtual_levels=found.levels)
    whole = MP2().lagrangian_densities(replace(task, window=window), multipliers)
    return Densities(
        tuple(map(np.add, by_fock, whole.one_particle)),
        tuple(map(np.add, by_orbitals, whole.orbitals)),
        method.gradient + less_mp2.gradient + whole.gradient,
        method.pending,
        method.naf + less_mp2.naf + whole.naf,
    )


def _multipliers(found: NaturalVirtuals, s: int, by_fock: Array, by_orbitals: Array) -> Array:
    """ζ_dk = (∂E/∂θ_dk) / (n_k − n_d), as a symmetric matrix between the canonical orbitals."""
    kept, count = found.kept[s], found.counts[s]
    by_kept = found.canonical[s].T @ by_orbitals + 2 * found.levels[s][:, None] * kept @ by_fock
    first, rest = np.split(found.natural[s], [count], axis=1)
    n = occupancy(found.canonical) / 2 * found.occupations[s]
    zeta = rest.T @ by_kept @ (kept.T @ first) / np.add.outer(-n[count:], n[:count])
    return symmetric(rest @ zeta @ first.T)
