"""What AO products interact with: auxiliary functions or point charges, as Hermite Gaussians."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from huzinumba.basis.shells import Basis, ShellArrays
from huzinumba.coulomb import hermite
from huzinumba.coulomb.interaction import SourceArrays
from huzinumba.numerics.arrays import Array, Indices


def hermite_weights(shells: ShellArrays) -> Array:
    """Return each primitive's factor: by Hobson's theorem, Y × a Gaussian is Y(∇/2q) of it."""
    q = shells.exponents
    ell = np.repeat(shells.ell, np.diff(shells.primitives))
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
        """Return unit point charges at these positions, in bohr."""
        sites = np.arange(len(positions))
        identity = csr_array((np.ones(len(sites)), (sites, sites)))
        return cls(np.array(positions), sites, np.zeros(len(sites)), np.zeros_like(sites), identity)

    @classmethod
    def of_basis(cls, basis: Basis) -> "Sources":
        """Return the functions of an auxiliary basis."""
        shells = basis.shells
        shell = np.repeat(np.arange(len(shells.ell)), np.diff(shells.primitives))
        order = np.lexsort((-shells.exponents, shells.atom[shell]))
        shell = shell[order]
        q = shells.exponents[order]
        ell = shells.ell[shell]
        scale = hermite_weights(shells)[order]
        size = len(hermite.powers(ell.max()))
        entries = []
        for momentum in np.unique(ell):
            powers, coefficients = hermite.harmonics(momentum)
            primitives = np.flatnonzero(ell == momentum)[:, None]
            m, u = np.nonzero(coefficients)
            rows, columns = (
                primitives * size + hermite.index(powers)[u],
                shells.offsets[shell[primitives]] + m,
            )
            values = scale[primitives] * coefficients[m, u]
            entries.append([values.ravel(), rows.ravel(), columns.ravel()])
        values, rows, columns = (np.concatenate(parts) for parts in zip(*entries, strict=True))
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
        """The matrix that sums each primitive with those before it on its site."""
        rank = np.arange(len(self.site)) - self._starts[self.site]
        rows, back = np.nonzero(np.arange(rank.max() + 1) <= rank[:, None])
        return csr_array((np.ones(len(rows)), (rows, rows - back)))

    @cached_property
    def arrays(self) -> SourceArrays:
        """The arrays that the kernel takes."""
        highest = (self._up_to * self.ell).max(axis=1).toarray().ravel().astype(np.int64)
        lowest = np.zeros_like(highest)
        degrees = np.column_stack([np.append(self.ell, lowest), np.append(self.ell, highest)])
        return SourceArrays(self.centres, self._starts, self.width, degrees)

    def weights(self, coefficients: Array) -> Array:
        """Return a linear combination of the functions, as [row of ``arrays``, u]."""
        of_primitives = (self.expansion @ coefficients).reshape(len(self.site), -1)
        return np.vstack([of_primitives, self._up_to @ of_primitives])

    def gathered(self, on_rows: Array) -> Array:
        """Return what the kernel left on the rows of ``arrays``, as [primitive, u]."""
        return on_rows[: len(self.site)] + self._up_to.T @ on_rows[len(self.site) :]
