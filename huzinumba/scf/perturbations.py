"""Orbitals near an SCF solution from which going downhill may lead to another one."""

import logging
from collections.abc import Iterator

import numpy as np

from huzinumba.numerics.arrays import Array
from huzinumba.numerics.linalg import flatten, unflatten
from huzinumba.scf import guesses, stability
from huzinumba.scf.mean_field import MeanField, OccupiedVectors
from huzinumba.scf.problem import Problem

log = logging.getLogger(__name__)

# Curvatures are eigenvalues of the orbital Hessian, in hartree.
_UNSTABLE_CURVATURE = -2e-5
_FLAT_CURVATURE = 2e-4  # such a mode only rotates an atom or a linear molecule
_SOFT_CURVATURE = 0.06  # below it, another minimum may lie on the far side of the mode
_SOFT_CURVATURE_PER_EXCHANGE = 0.12  # exact exchange leaves more to relaxation
_MODES = 3
_MODES_PER_METAL = 5
_MOST_MODES = 13
_ANGLE_ALONG_INSTABILITY = 0.4  # radians
_BROKEN_PAIR_OVERLAP = 0.95  # between an α orbital and its β partner
_MOST_PAIRS = 4
_RANDOM_ROTATIONS = 6


class Perturbations:
    """Building one finds the softest modes. A ``wide`` search has more and stiffer ones."""

    def __init__(self, problem: Problem, state: MeanField, *, wide: bool) -> None:
        self._problem = problem
        self._state = state
        self._is_wide = wide
        hamiltonian = problem.hamiltonian
        width = 2 if wide else 1
        metals = len(guesses.metals(hamiltonian.system.basis))
        count = min(_MODES * width + _MODES_PER_METAL * metals, _MOST_MODES)
        exchange = hamiltonian.functional.exchange_share
        self._soft = (_SOFT_CURVATURE + _SOFT_CURVATURE_PER_EXCHANGE * exchange) * width
        self._curvatures, self._modes = stability.softest_modes(
            hamiltonian, state, count, self._soft
        )
        log.debug("stability analysis: lowest modes %s", np.round(self._curvatures, 4).tolist())

    def along_instabilities(self) -> Iterator[OccupiedVectors]:
        """Both ways along the worst instability, and along all of them at once."""
        unstable = self._modes[self._curvatures < _UNSTABLE_CURVATURE]
        directions = list(unstable[:1])
        if len(unstable) > 1:
            directions.append(unstable.sum(axis=0))
        for direction in directions:
            yield self._rotated(direction, _ANGLE_ALONG_INSTABILITY)
            yield self._rotated(direction, -_ANGLE_ALONG_INSTABILITY)

    def other_occupations(self) -> Iterator[OccupiedVectors]:
        """With broken pairs' spins flipped, an electron moved along a soft mode, or at random."""
        yield from self._with_spins_flipped()
        is_soft = (np.abs(self._curvatures) > _FLAT_CURVATURE) & (self._curvatures < self._soft)
        for mode in self._modes[is_soft]:
            yield self._rotated(mode, np.pi / 2)
        if self._is_wide:
            random = np.random.default_rng(0)
            gaps = flatten(self._state.gaps)
            weights = (gaps - gaps.min() + 0.2) ** -3  # mostly between the frontier orbitals
            for _ in range(_RANDOM_ROTATIONS):
                yield self._rotated(random.normal(size=len(gaps)) * weights, np.pi / 2)

    def _rotated(self, kappa: Array, angle: float) -> OccupiedVectors:
        """Rotated along κ, so far that the orbital which turns most does so by this angle."""
        blocks = unflatten(kappa, self._state.gaps)
        widest = max(np.linalg.norm(block, 2) for block in blocks if block.size)
        return self._state.rotated(angle * kappa / widest)

    def _with_spins_flipped(self) -> Iterator[OccupiedVectors]:
        """The pairs of α and β orbitals are the corresponding orbitals of Amos and Hall 1961."""
        state = self._state
        if len(state.counts) == 1 or not min(state.counts):
            return
        alpha, beta = state.occupied
        left, overlaps, right = np.linalg.svd(
            alpha.T @ self._problem.hamiltonian.system.overlap @ beta
        )
        alpha = alpha @ left
        beta = beta @ right.T
        broken = np.flatnonzero(overlaps < _BROKEN_PAIR_OVERLAP)[::-1]
        choices = [broken] if len(broken) > 1 else []
        choices += [np.array([pair]) for pair in broken[:_MOST_PAIRS]]
        for pairs in choices:
            new_alpha, new_beta = alpha.copy(), beta.copy()
            new_alpha[:, pairs] = beta[:, pairs]
            new_beta[:, pairs] = alpha[:, pairs]
            yield self._problem.nearest((new_alpha, new_beta))
