"""What AO products interact with: fitting functions or point charges, as Hermite Gaussians."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from huzinumba.basis.shells import Basis, ShellArrays
from huzinumba.coulomb import hermite
from huzinumba.coulomb.interaction import Poles
from huzinumba.numerics.arrays import Array, Indices


def hermite_weights(shells: ShellArrays) -> Array:
    """For each primitive: Y × a Gaussian is Y(∇/2q) of the Gaussian, by Hobson's theorem."""
    q, ell = shells.exponents, np.repeat(shells.ell, np.diff(shells.primitives))
    return np.asarray(shells.coefficients * (np.pi / q) ** 1.5 * (-2 * q) ** -ell.astype(float))


@dataclass(frozen=True, eq=False)
class Sources:
    """Functions on sites. Arrays run over their primitives, site by site and narrowest first."""

    centres: Array
    site: Indices
    width: Array
    ell: Indices
    expansion: csr_array
    """From functions to [primitive, u], flattened, with the sign (−1)^|u| taken in."""

    @classmethod
    def of_points(cls, positions: Array) -> "Sources":
        """Unit point charges."""
        each = np.arange(len(positions))
        identity = csr_array((np.ones(len(each)), (each, each)))
        return cls(np.array(positions), each, np.zeros(len(each)), np.zeros_like(each), identity)

    @classmethod
    def of_basis(cls, basis: Basis) -> "Sources":
        """Fitting functions."""
        shells = basis.shells
        shell = np.repeat(np.arange(len(shells.ell)), np.diff(shells.primitives))
        order = np.lexsort((-shells.exponents, shells.atom[shell]))
        shell, q = shell[order], shells.exponents[order]
        ell, scale = shells.ell[shell], hermite_weights(shells)[order]
        size, entries = len(hermite.powers(ell.max())), []
        for own_ell in np.unique(ell):
            powers, coefficients = hermite.harmonics(own_ell)
            own, (m, u) = np.flatnonzero(ell == own_ell)[:, None], np.nonzero(coefficients)
            rows, columns = own * size + hermite.index(powers)[u], shells.offsets[shell[own]] + m
            entries.append(
                [part.ravel() for part in (scale[own] * coefficients[m, u], rows, columns)]
            )
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        expansion = csr_array((values, (rows, columns)), shape=(len(q) * size, basis.size))
        return cls(shells.centres, shells.atom[shell], 1 / q, ell, expansion)

    @property
    def degree(self) -> int:
        """The highest angular momentum."""
        return int(self.ell.max())

    @cached_property
    def _starts(self) -> Indices:
        return np.searchsorted(self.site, np.arange(len(self.centres) + 1))

    @cached_property
    def _up_to(self) -> csr_array:
        """Ones from each primitive to itself and to those before it on its site."""
        rank = np.arange(len(self.site)) - self._starts[self.site]
        rows, back = np.nonzero(np.arange(rank.max() + 1) <= rank[:, None])
        return csr_array((np.ones(len(rows)), (rows, rows - back)))

    @cached_property
    def poles(self) -> Poles:
        """The form that the kernel takes."""
        highest = (self._up_to * self.ell).max(axis=1).toarray().ravel().astype(np.int64)
        degrees = np.column_stack([np.append(self.ell, 0 * highest), np.append(self.ell, highest)])
        return Poles(self.centres, self._starts, self.width, degrees)

    def weights(self, coefficients: Array) -> Array:
        """A sum of the functions, as [row of ``poles``, u]."""
        own = (self.expansion @ coefficients).reshape(len(self.site), -1)
        return np.vstack([own, self._up_to @ own])

    def gathered(self, by_row: Array) -> Array:
        """What the kernel left on the rows of ``poles``, as [primitive, u]."""
        return by_row[: len(self.site)] + self._up_to.T @ by_row[len(self.site) :]
