"""Which products a threshold leaves, in compact clusters, and how far each one reaches."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from huzinumba.coulomb.kernels import Gaussians
from huzinumba.coulomb.products import Products, from_clusters, to_clusters
from huzinumba.machine import parallel
from huzinumba.machine.clusters import clusters
from huzinumba.machine.simd import WIDTH
from huzinumba.numerics.arrays import Array, Indices, Mask

_MARGIN = 3.0  # e-foldings, for the powers of distance that a bare Gaussian estimate leaves out
_LEAST_SEPARATION = 12.0  # α R² below which a point multipole could blow up


def rank_batches(products: Products) -> list[Products]:
    """Return this MPI rank's share of the products, in batches that are compact in space."""
    members, is_real = clusters(products.gaussian()[1], 4 * WIDTH)
    chosen = parallel.rank_share(members)[parallel.rank_share(is_real)]
    return products.taking(chosen).in_batches() if len(chosen) else []


@dataclass(frozen=True, eq=False)
class Screened:
    """The products of a batch that pass a threshold, in clusters for the kernel."""

    products: Products
    members: Indices
    is_real: Mask
    """False for the members that only pad the last cluster."""
    gaussians: Gaussians
    cells: Indices
    """The far-field cell of each cluster, in rising order."""
    threshold: float

    @classmethod
    def of(cls, products: Products, threshold: float, cells: Array | None = None) -> "Screened":
        """Return the products whose charge exceeds the threshold. There must be one.

        With the centres of ``cells``, a cluster holds only products that are nearest to one.
        """
        kept = np.flatnonzero(products.sizes > threshold)
        separation = np.log(products.sizes[kept] / threshold) + _MARGIN
        separation = np.maximum(separation, _LEAST_SEPARATION)
        # A cluster is as near as its nearest product, so group by reach as well as by place.
        p, centres = products.taking(kept).gaussian()
        places = np.column_stack([centres, np.sqrt(separation / p)])
        if cells is None:
            order, is_real = clusters(places, WIDTH)
            nearest = np.zeros(len(kept), dtype=np.int64)
        else:
            nearest = KDTree(cells).query(centres)[1]
            groups = [np.flatnonzero(nearest == cell) for cell in np.unique(nearest)]
            orders = []
            masks = []
            for group in groups:
                rows, mask = clusters(places[group], WIDTH)
                orders.append(group[rows])
                masks.append(mask)
            order = np.vstack(orders)
            is_real = np.vstack(masks)
        members = kept[order.ravel()]
        gaussians = products.taking(members).clustered(separation[order.ravel()])
        return cls(products, members, is_real.ravel(), gaussians, nearest[order[:, 0]], threshold)

    def cell(self, number: int) -> slice:
        """Return the range of the clusters that belong to a far-field cell."""
        return slice(*np.searchsorted(self.cells, [number, number + 1]))

    def part(self, cluster_range: slice) -> "Screened":
        """Return a range of the clusters."""
        lanes = slice(WIDTH * cluster_range.start, WIDTH * cluster_range.stop)
        gaussians = Gaussians(*(array[cluster_range] for array in self.gaussians))
        members = self.members[lanes]
        is_real = self.is_real[lanes]
        return Screened(
            self.products, members, is_real, gaussians, self.cells[cluster_range], self.threshold
        )

    def boxes(self, source_width: float) -> Array:
        """Return (clusters, 7): a box's middle, its half sides, and a squared distance.

        Beyond that distance from the box, a source of this width acts as a point charge.
        """
        centres, width, nearness = self.gaussians
        low, high = centres.min(axis=2), centres.max(axis=2)
        reach = ((width + source_width) / nearness).max(axis=1)
        return np.column_stack([0.5 * (high + low), 0.5 * (high - low), reach])

    def to_lanes(self, array: Array) -> Array:
        """Return an array over all the batch's products as (clusters, …, WIDTH)."""
        chosen = array[self.members]
        chosen[~self.is_real] = 0.0
        return to_clusters(chosen)

    def from_lanes(self, array: Array) -> Array:
        """Return the inverse of ``to_lanes``, with zeros for the products that are left out."""
        unscreened = np.zeros((len(self.products.first), *array.shape[1:-1]))
        unscreened[self.members[self.is_real]] = from_clusters(array)[self.is_real]
        return unscreened
