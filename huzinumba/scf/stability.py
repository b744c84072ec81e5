"""Whether an SCF solution is a minimum (Seeger and Pople 1977), and whether to ask."""

import itertools
import math

import numpy as np
from scipy.spatial.distance import cdist

from huzinumba.basis.shells import ShellArrays
from huzinumba.fock.builder import FockBuilder
from huzinumba.hamiltonian.term import Level
from huzinumba.numerics import linalg
from huzinumba.numerics.arrays import Array
from huzinumba.scf import guesses
from huzinumba.scf.hessian import OrbitalHessian
from huzinumba.scf.mean_field import MeanField

_FRONTIER_ORBITALS = 8  # on each side of the gap
_MODE_RESIDUAL = 5e-3
_CLEARLY_STABLE = 0.02  # Eh; a rough Hessian errs by far less
_RANDOM_ADMIXTURE = 0.3  # the norm of what is added to each starting excitation
_LOW_EXCITATION = 0.025  # Eh
_LOW_EXCITATION_PER_EXCHANGE = 0.045  # Eh more, for each unit of exact exchange


def needs_analysis(level: Level, state: MeanField) -> bool:
    """An open shell, a d or f metal, or a low excitation is reason to look for a lower state."""
    if len(state.counts) > 1 or guesses.metals(level.system.basis):
        return True
    lowest_excitation = linalg.flatten(excitation_energies(level, state)).min(initial=1.0)
    threshold = _LOW_EXCITATION + _LOW_EXCITATION_PER_EXCHANGE * level.functional.exchange_share
    return bool(lowest_excitation < threshold)


def excitation_energies(level: Level, state: MeanField) -> tuple[Array, ...]:
    """ε_a − ε_i − c (ii|aa), which is about the orbital Hessian's diagonal, with no integral.

    Unlike the gap, it means the same with any share c of exact exchange. Each AO's Löwdin
    population repels as a cloud of that AO's size. Only frontier orbitals get the second term.
    """
    estimates = state.gaps
    if not level.functional.exchange:
        return estimates
    shells = level.system.basis.shells
    centres = shells.centres[shells.atom]
    radii = _mean_square_radii(shells)
    squared_distances = cdist(centres, centres, "sqeuclidean")
    squared_distances += np.pi / 6 * np.add.outer(radii, radii)  # exact for Gaussians on one centre
    repulsion = sum(
        weight / np.sqrt(squared_distances + (np.pi / 4 / omega**2 if omega else 0.0))
        for omega, weight in level.functional.exchange
    )

    def shell_populations(orbitals: Array) -> Array:
        return np.add.reduceat((level.system.overlap_root @ orbitals) ** 2, shells.offsets[:-1])

    n = _FRONTIER_ORBITALS
    for gaps, occupied, virtual in zip(estimates, state.occupied, state.virtual, strict=True):
        particles = shell_populations(virtual[:, :n])
        holes = shell_populations(occupied[:, -n:])
        gaps[:n, -n:] -= particles.T @ repulsion @ holes
    return estimates


def _mean_square_radii(shells: ShellArrays) -> Array:
    """⟨r²⟩ of each shell."""
    radii = []
    for ell, (start, stop) in zip(shells.ell, itertools.pairwise(shells.primitives), strict=True):
        alpha = shells.exponents[start:stop]
        c = shells.coefficients[start:stop]
        radii.append(math.gamma(ell + 2.5) / 2 * c @ np.add.outer(alpha, alpha) ** -(ell + 2.5) @ c)
    return np.array(radii)


def softest_modes(
    hamiltonian: FockBuilder, state: MeanField, count: int, ceiling: float
) -> tuple[Array, Array]:
    """The orbital Hessian's lowest eigenvalues, roughly and up to a ceiling, and their vectors.

    Along a negative one the energy falls. The search starts from the likeliest excitations, each
    with a little of all the others, since an instability may have any symmetry.
    """
    if rough := hamiltonian.rough_response(state.density):
        curvatures, modes = _lowest_modes(hamiltonian, OrbitalHessian(state, rough), count, ceiling)
        if curvatures[0] > _CLEARLY_STABLE:
            return curvatures, modes
    hessian = OrbitalHessian(state, hamiltonian.approximate_response(state.density))
    return _lowest_modes(hamiltonian, hessian, count, ceiling)


def _lowest_modes(
    level: Level, hessian: OrbitalHessian, count: int, ceiling: float
) -> tuple[Array, Array]:
    likeliest = np.argsort(linalg.flatten(excitation_energies(level, hessian.state)))[: count + 2]
    starts = np.random.default_rng(0).normal(size=(len(likeliest), len(hessian.diagonal)))
    starts /= hessian.diagonal**2
    starts *= _RANDOM_ADMIXTURE / np.linalg.norm(starts, axis=1, keepdims=True)
    starts[np.arange(len(likeliest)), likeliest] += 1
    return linalg.lowest_modes(hessian, hessian.diagonal, starts, count, _MODE_RESIDUAL, ceiling)
