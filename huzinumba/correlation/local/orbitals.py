"""Orbitals that both spins share, and their semicanonical forms.

They come as three runs: doubly occupied (closed), singly occupied (open), and virtual. An open
orbital holds an α electron, so it is a hole for α and a particle for β.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from huzinumba.correlation.stage import Window
from huzinumba.numerics.arrays import Array, Matrices
from huzinumba.scf.mean_field import MeanField


class Excitable(NamedTuple):
    """The holes or the particles of the second order."""

    energies: Array
    vectors: Array
    """As columns of coefficients of the restricted orbitals."""
    spins: Array
    """[spin, orbital]: 1 where an electron of that spin can leave or enter, and else 0."""


@dataclass(frozen=True, eq=False)
class RestrictedOrbitals:
    """Orthonormal orbitals, as far as the Fock matrix tells of them."""

    fock: Matrices
    """Between the orbitals, for α and for β."""
    closed_count: int
    open_count: int

    @property
    def size(self) -> int:
        """The number of orbitals."""
        return self.fock.shape[1]

    @property
    def occupied_count(self) -> int:
        """The number of closed and open orbitals."""
        return self.closed_count + self.open_count

    @cached_property
    def holes(self) -> Excitable:
        """The closed orbitals in the mean of the two Fock matrices, then the open ones in α's."""
        closed = self._diagonalized(self.fock.mean(axis=0), 0, self.closed_count)
        singly = self._diagonalized(self.fock[0], self.closed_count, self.occupied_count)
        spins = np.ones((2, self.occupied_count))
        spins[1, self.closed_count :] = 0.0
        energies, vectors = map(np.hstack, zip(closed, singly, strict=True))
        return Excitable(energies, vectors, spins)

    @cached_property
    def particles(self) -> Excitable:
        """The open orbitals in β's Fock matrix, then the virtual ones in the mean."""
        singly = self._diagonalized(self.fock[1], self.closed_count, self.occupied_count)
        virtual = self._diagonalized(self.fock.mean(axis=0), self.occupied_count, self.size)
        spins = np.ones((2, self.size - self.closed_count))
        spins[0, : self.open_count] = 0.0
        energies, vectors = map(np.hstack, zip(singly, virtual, strict=True))
        return Excitable(energies, vectors, spins)

    def by_spin(self) -> Window:
        """Semicanonical orbitals for coupled cluster: one channel, or two if any is open."""
        counts = [self.occupied_count, self.closed_count][: 2 if self.open_count else 1]
        focks = self.fock if self.open_count else [self.fock.mean(axis=0)]
        channels = list(zip(focks, counts, strict=True))
        occupied = [self._diagonalized(fock, 0, count) for fock, count in channels]
        virtual = [self._diagonalized(fock, count, self.size) for fock, count in channels]
        occupied_energies, occupied_vectors = zip(*occupied, strict=True)
        virtual_energies, virtual_vectors = zip(*virtual, strict=True)
        return Window(occupied_vectors, virtual_vectors, occupied_energies, virtual_energies)

    def _diagonalized(self, fock: Array, start: int, stop: int) -> tuple[Array, Array]:
        """The eigenvalues of one run's block, and its eigenvectors among all the orbitals."""
        energies, rotation = np.linalg.eigh(fock[start:stop, start:stop])
        return energies, np.pad(rotation, ((start, self.size - stop), (0, 0)))


@dataclass(frozen=True, eq=False)
class RestrictedWindow(Window):
    """The window of a determinant whose β orbitals lie within the space of its α orbitals."""

    restricted: RestrictedOrbitals
    coefficients: Array
    """Of the restricted orbitals, as (AOs, orbitals)."""
    position: Array
    """⟨μ| r |ν⟩, by which they are localized."""

    @classmethod
    def of(cls, window: Window, state: MeanField, position: Array) -> "RestrictedWindow":
        """The ``window`` of that ``state``, with its orbitals in one set too."""
        closed = window.occupied[-1]
        if len(state.counts) == 1:
            coefficients = window.orbitals()[0]
            # These energies have any level shift, which the Fock matrix lacks.
            energies = np.hstack([*window.occupied_energies, *window.virtual_energies])
            fock = np.array([np.diag(energies)] * 2)
        else:
            coefficients = np.hstack([closed, _open_orbitals(state), window.virtual[0]])
            fock = coefficients.T @ state.fock @ coefficients
        open_count = state.counts[0] - state.counts[-1]
        restricted = RestrictedOrbitals(fock, closed.shape[1], open_count)
        return cls(
            **vars(window), restricted=restricted, coefficients=coefficients, position=position
        )


def _open_orbitals(state: MeanField) -> Array:
    """The combinations of occupied α orbitals that have no part in the β orbitals."""
    alpha, beta = state.occupied_vectors
    if not beta.size:
        return state.occupied[0]
    return np.asarray(state.occupied[0] @ scipy.linalg.null_space(beta.T @ alpha))
