"""The value that an SCF produces."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from huzinumba.basis.density import Density
from huzinumba.numerics.arrays import Array, Matrices, Orbitals, occupancy
from huzinumba.numerics.linalg import complement, flatten, unflatten
from huzinumba.scf.space import Space


@dataclass(frozen=True, eq=False)
class MeanField:
    """Canonical orbitals, the occupied ones first. Tuples run over the spin channels."""

    spaces: tuple[Space, ...]
    frames: tuple[Array, ...]
    """The orbitals' coordinates in ``spaces``."""
    levels: tuple[Array, ...]
    counts: tuple[int, ...]
    """Of occupied orbitals."""
    fock: Matrices
    """With any embedding potential, but no level shift."""
    energies: dict[str, float]
    """The terms of E[D], with neither."""
    iterations: int
    draft_error: Matrices | None = None
    """What the draft grid lacks of F here. It serves the next geometry too."""
    is_tested: bool = False
    """Whether a search for a lower state has found none."""

    @classmethod
    def canonical(
        cls,
        spaces: Sequence[Space],
        occupied: Sequence[Array],
        fock: Matrices,
        energies: dict[str, float],
        iterations: int,
    ) -> "MeanField":
        """Diagonalize F among the occupied coordinates and among the rest, which leaves D alone."""
        levels, frames = [], []
        for space, own, f in zip(spaces, occupied, map(Space.project, spaces, fock), strict=True):
            parts = [space.diagonalize(f, within) for within in (own, complement(own))]
            levels.append(np.concatenate([part[0] for part in parts]))
            frames.append(np.hstack([part[1] for part in parts]))
        counts = tuple(own.shape[1] for own in occupied)
        return cls(tuple(spaces), tuple(frames), tuple(levels), counts, fock, energies, iterations)

    @property
    def energy(self) -> float:
        """E[D], without the nuclei's own energy."""
        return sum(self.energies.values())

    @cached_property
    def coefficients(self) -> Orbitals:
        """C, all orbitals."""
        return tuple(s.vectors @ frame for s, frame in zip(self.spaces, self.frames, strict=True))

    @property
    def occupied(self) -> Orbitals:
        """C_i."""
        return tuple(c[:, :n] for c, n in zip(self.coefficients, self.counts, strict=True))

    @property
    def virtual(self) -> Orbitals:
        """C_a."""
        return tuple(c[:, n:] for c, n in zip(self.coefficients, self.counts, strict=True))

    @cached_property
    def density(self) -> Density:
        """D."""
        return Density.of(self.occupied)

    @property
    def gaps(self) -> tuple[Array, ...]:
        """ε_a − ε_i."""
        pairs = zip(self.levels, self.counts, strict=True)
        return tuple(np.subtract.outer(levels[n:], levels[:n]) for levels, n in pairs)

    @property
    def frontier(self) -> tuple[float | None, float | None]:
        """The highest occupied and the lowest empty level, of either spin."""
        channels = [np.split(own, [n]) for own, n in zip(self.levels, self.counts, strict=True)]
        occupied, empty = (np.concatenate(own).tolist() for own in zip(*channels, strict=True))
        return max(occupied, default=None), min(empty, default=None)

    @property
    def coordinates(self) -> tuple[Array, ...]:
        """Of the occupied orbitals."""
        return tuple(frame[:, :n] for frame, n in zip(self.frames, self.counts, strict=True))

    @property
    def gradient(self) -> Array:
        """F_ai of all channels, with any level shift. It vanishes at a solution."""
        channels = zip(self.spaces, self.fock, self.frames, self.counts, strict=True)
        return flatten([s.between(s.project(f), u[:, n:], u[:, :n]) for s, f, u, n in channels])

    def turned(self, x: Array) -> tuple[Array, ...]:
        """The occupied coordinates after the rotation exp(x_ai − x_ia)."""
        turned = []
        for frame, n, block in zip(self.frames, self.counts, unflatten(x, self.gaps), strict=True):
            particles, angles, holes = np.linalg.svd(block, full_matrices=False)
            lost, gained = frame[:, :n] @ holes.T, frame[:, n:] @ particles
            change = lost * (np.cos(angles) - 1) + gained * np.sin(angles)
            turned.append(frame[:, :n] + change @ holes)
        return tuple(turned)

    @property
    def shift_energy(self) -> float:
        """The trace of the level shift with D."""
        channels = zip(self.spaces, self.frames, self.counts, strict=True)
        traces = (space.shift_trace(frame[:, :n]) for space, frame, n in channels)
        return occupancy(self.frames) * float(sum(traces))


def spin_squared(density: Matrices, overlap: Array) -> float:
    """⟨S²⟩ of the determinant with this density."""
    if len(density) == 1:
        return 0.0
    alpha, beta = density @ overlap
    projection = (np.trace(alpha) - np.trace(beta)) / 2
    return float(projection * (projection + 1) + np.trace(beta) - np.vdot(alpha, beta.T))
