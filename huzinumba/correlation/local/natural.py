"""The local natural orbitals (LNOs) of each localized orbital (Rolik and others 2013).

They are the eigenvectors of that orbital's share in the second-order density. With the amplitudes
t_Iajb in which one electron leaves the localized orbital I, and their parts s and d that are
symmetric and antisymmetric in a and b,

    D^I_bc = Σ_aj (2 s_Iajb s_Iajc + 6 d_Iajb d_Iajc),    D^I_jk = Σ_ab (the same, for j and k).

Summed over I, these count the electrons that enter the virtual orbitals and leave the occupied.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from huzinumba.correlation.local import second_order
from huzinumba.correlation.local.orbitals import RestrictedOrbitals, RestrictedWindow
from huzinumba.localization.maximize import maximize
from huzinumba.machine import parallel
from huzinumba.machine.progress import Progress
from huzinumba.numerics.arrays import Array, Indices, batches
from huzinumba.numerics.linalg import complement

OCCUPIED_THRESHOLD_RATIO = 4.0
"""The threshold of the occupied LNOs over that of the virtual ones."""
_LOCALIZATION_TOLERANCE = 1e-6
_AMPLITUDES_AT_ONCE = 2**23


@dataclass(frozen=True, eq=False)
class Shares:
    """Each localized orbital's share in the second-order energy and density."""

    energies: Array
    """Of I with any combination of the holes as its partner, as [I, j, k]."""
    localized: Array
    """The localized orbitals, as columns of coefficients of the holes."""
    holes: Array
    """D^I_jk, as [I, j, k]."""
    particles: Array
    """D^I_bc, as [I, b, c]."""


@dataclass(frozen=True, eq=False)
class Domain:
    """The LNOs of one localized orbital: closed, open and virtual."""

    vectors: Array
    """As columns of coefficients of the molecule's restricted orbitals."""
    orbitals: RestrictedOrbitals
    central: Array
    """The localized orbital, as coefficients of the LNOs."""
    importance: Array
    """The highest threshold at which each LNO is kept."""
    pair_energies: Array
    """Of the localized orbital with each occupied LNO, in all the molecule's virtual orbitals."""

    def above(self, of_closed: float, of_virtual: float) -> tuple["Domain", Indices]:
        """The domain at higher thresholds, and which of these LNOs it keeps.

        Any open orbitals stay, or the spin polarization that they bring would be extrapolated.
        """
        thresholds = np.zeros(self.orbitals.size)
        thresholds[: self.orbitals.closed_count] = of_closed
        thresholds[self.orbitals.occupied_count :] = of_virtual
        kept = np.flatnonzero(self.importance > thresholds)
        closed_count = int((kept < self.orbitals.closed_count).sum())
        fock = self.orbitals.fock[:, kept][:, :, kept]
        orbitals = RestrictedOrbitals(fock, closed_count, self.orbitals.open_count)
        vectors = self.vectors[:, kept]
        by_orbital = self.central[kept], self.importance[kept], self.pair_energies[kept]
        return Domain(vectors, orbitals, *by_orbital), kept


def localized(window: RestrictedWindow) -> Array:
    """Boys's orbitals among the closed holes, and apart from those among the open ones."""
    holes = window.coefficients @ window.restricted.holes.vectors
    rotations = [
        maximize(run.T @ window.position @ run, None, _LOCALIZATION_TOLERANCE)
        if run.shape[1] > 1
        else np.eye(run.shape[1])
        for run in np.split(holes, [window.restricted.closed_count], axis=1)
    ]
    return np.asarray(scipy.linalg.block_diag(*rotations))


def shares_of(orbitals: RestrictedOrbitals, factors: Array, rotation: Array) -> Shares:
    """From B_ia^P and the ``rotation`` that localizes the holes, a few particles a at a time."""
    o, v, _ = factors.shape
    dtype = factors.dtype
    gaps = second_order.gaps_of(orbitals, dtype)
    allowed = second_order.allowed_of(orbitals, dtype)
    spin_weights = np.sqrt(allowed.mean(axis=0))
    to_localized = rotation.T.astype(dtype)
    energies = np.zeros((o, o, o))
    holes = np.zeros((o, o, o))
    particles = np.zeros((o, v, v), dtype)
    progress = Progress()
    for a in parallel.rank_share(batches(v, max(_AMPLITUDES_AT_ONCE // (o * o * v), 16))):
        integrals = np.tensordot(factors[:, a], factors, (2, 2))
        t = integrals / np.add.outer(gaps[:, a], gaps)
        exchanged = integrals.swapaxes(0, 2)
        weighted = second_order.weighted_integrals(integrals, exchanged, allowed[:, :, a], allowed)
        weighted = np.tensordot(to_localized, weighted, 1)
        energies += (np.tensordot(to_localized, t, 1) @ weighted.swapaxes(2, 3)).sum(axis=1)
        del weighted
        if orbitals.open_count:
            t *= spin_weights[:, a, None, None]
            t *= spin_weights
        for combine, weight in ((np.add, 2.0), (np.subtract, 6.0)):
            twice_the_part = combine(t, t.swapaxes(0, 2), out=integrals)
            by_orbital = np.tensordot(0.5 * weight**0.5 * to_localized, twice_the_part, 1)
            for index, part in enumerate(by_orbital):
                holes[index] += (part @ part.swapaxes(1, 2)).sum(axis=0)
                rows = part.reshape(-1, v)
                particles[index] += rows.T @ rows
        progress.report(f"natural orbitals {a.stop / v:.0%}", a.stop, v)
    energies, holes, particles = parallel.sum_over_ranks([energies, holes, particles])
    singles = np.diag(rotation.T @ second_order.singles_energies(orbitals) @ rotation)
    energies += np.einsum("I,jI,kI->Ijk", singles, rotation, rotation)  # as its own pair's
    return Shares(energies, rotation, holes, particles)


def domain_of(orbitals: RestrictedOrbitals, shares: Shares, index: int, threshold: float) -> Domain:
    """One localized orbital's LNOs above the threshold.

    The open orbitals are kept all or none, as if they were one occupied orbital. Without them the
    domain is a closed shell, and much cheaper.
    """
    closed_count, open_count = orbitals.closed_count, orbitals.open_count
    central = shares.localized[:, index]
    of_holes = shares.holes[index] / OCCUPIED_THRESHOLD_RATIO
    of_particles = shares.particles[index]
    if index < closed_count:
        others = complement(central[:closed_count, None])
        occupations, natural = np.linalg.eigh(
            others.T @ of_holes[:closed_count, :closed_count] @ others
        )
        of_closed = np.append(np.inf, occupations)
        closed = np.column_stack([central[:closed_count], others @ natural])
        leaving_open = of_holes[closed_count:, closed_count:].trace()
        entering_open = of_particles[:open_count, :open_count].trace()
        of_open = leaving_open + entering_open / OCCUPIED_THRESHOLD_RATIO
    else:
        of_closed, closed = np.linalg.eigh(of_holes[:closed_count, :closed_count])
        of_open = np.inf
    of_virtual, virtual = np.linalg.eigh(of_particles[open_count:, open_count:].astype(float))

    importance = np.hstack([of_closed, np.full(open_count, of_open), of_virtual])
    is_kept = importance > threshold
    is_closed, is_open, is_virtual = np.split(is_kept, [closed_count, orbitals.occupied_count])
    holes = orbitals.holes.vectors
    vectors = np.hstack(
        [
            holes[:, :closed_count] @ closed[:, is_closed],
            holes[:, closed_count:][:, is_open],
            orbitals.particles.vectors[:, open_count:] @ virtual[:, is_virtual],
        ]
    )
    fock = vectors.T @ orbitals.fock @ vectors
    kept = RestrictedOrbitals(fock, int(is_closed.sum()), int(is_open.sum()))
    in_holes = holes.T @ vectors
    pair_energies = np.diag(in_holes.T @ shares.energies[index] @ in_holes)
    return Domain(vectors, kept, in_holes.T @ central, importance[is_kept], pair_energies)
