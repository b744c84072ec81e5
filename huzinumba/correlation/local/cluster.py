"""CCSD in one domain, and the share of its energy that belongs to the central orbital."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from huzinumba.correlation.cc import solvers
from huzinumba.correlation.cc.amplitude_vector import SWAP_ELECTRONS, Doubles
from huzinumba.correlation.cc.blocks import Integrals
from huzinumba.correlation.cc.lagrangian import Lagrangian
from huzinumba.correlation.cc.layout import Layout
from huzinumba.correlation.local.factors import rotated
from huzinumba.correlation.local.natural import Domain
from huzinumba.correlation.stage import Window
from huzinumba.machine import parallel
from huzinumba.numerics.arrays import Array, Orbitals
from huzinumba.numerics.linalg import flatten

HISTORY = 6
"""Of DIIS. The few digits that a domain needs come in about as many iterations."""


@dataclass(frozen=True, eq=False)
class HigherOrders:
    """What coupled cluster has added to the first-order amplitudes, as a larger domain's guess."""

    singles: Sequence[Array]
    doubles: Doubles
    occupied: Orbitals
    virtual: Orbitals
    """Both as coefficients of the molecule's restricted orbitals."""


@dataclass(frozen=True, eq=False)
class Cluster:
    """A domain's amplitudes in semicanonical orbitals. Lists run over the spin channels."""

    window: Window
    factors: Sequence[Array]
    """B_pq^P, with the occupied orbitals first."""
    f_ov: Sequence[Array]
    """The Fock matrix's occupied–virtual block. A closed shell has none."""
    central: Sequence[Array]
    """The localized orbital, in the occupied ones. An open orbital has no part in β's."""
    t1: Sequence[Array]
    t2: Doubles
    """t[i, a, j, b], for every pair of channels."""
    iterations: int
    higher_orders: HigherOrders

    @property
    def occupancy(self) -> float:
        """n, the number of electrons in an occupied orbital."""
        return 2 / len(self.t1)

    def block(self, spin: int, spaces: str) -> Array:
        """The factors of one channel for "oo", "ov" or "vv"."""
        count = len(self.t1[spin])
        ranges = {"o": slice(count), "v": slice(count, None)}
        return self.factors[spin][ranges[spaces[0]], ranges[spaces[1]]]

    def of_central(self, spin: int, array: Array) -> Array:
        """An array whose first axis runs over the occupied orbitals, for the central one."""
        return np.tensordot(self.central[spin], array, 1)

    def energy(self) -> float:
        """n F_Ia t_Ia + ½ n τ_Iajb [n (Ia|jb) − (Ib|ja)], where only equal spins exchange."""
        n = self.occupancy
        energy = 0.0
        for s, f_ov in enumerate(self.f_ov):
            energy += n * float(self.of_central(s, f_ov) @ self.of_central(s, self.t1[s]))
        for (s, t), t2 in self.t2.items():
            tau = self.of_central(s, t2)
            tau += np.multiply.outer(self.of_central(s, self.t1[s]), self.t1[t])
            bra = self.of_central(s, self.block(s, "ov"))
            integrals = np.tensordot(bra, self.block(t, "ov"), (1, 2)).astype(float)
            weights = n * integrals - integrals.swapaxes(0, 2) if s == t else n * integrals
            energy += n / 2 * float(np.vdot(tau, weights))
        return energy

    def squared_singles(self) -> float:
        """Σ t_Ia² over the central orbital's electrons."""
        squares = [np.sum(self.of_central(s, t1) ** 2) for s, t1 in enumerate(self.t1)]
        return self.occupancy * float(sum(squares))


def solve(
    domain: Domain,
    factors: Array,
    guess: HigherOrders | None,
    tolerance: float,
    max_iterations: int,
) -> Cluster:
    """The CCSD amplitudes, in the precision of the ``factors`` between the domain's LNOs."""
    dtype = factors.dtype
    window = domain.orbitals.by_spin()
    by_spin = [rotated(factors, orbitals, orbitals) for orbitals in window.orbitals()]
    f_ov = []
    if domain.orbitals.open_count:
        channels = zip(window.occupied, domain.orbitals.fock, window.virtual, strict=True)
        f_ov = [(occupied.T @ fock @ virtual).astype(dtype) for occupied, fock, virtual in channels]

    counts = tuple(zip(window.occupied_counts, window.virtual_counts, strict=True))
    layout = Layout(counts, factors.shape[2])
    matrix = np.empty(layout.shape, dtype)
    for rows, of_spin in zip(layout.indices, by_spin, strict=True):
        matrix[rows] = of_spin
    lagrangian = Lagrangian(layout, cached_fraction=1.0, has_f_ov=bool(f_ov))
    inputs = lagrangian.inputs(Integrals(layout, matrix), window)
    inputs |= dict(zip(lagrangian.f_ov, f_ov, strict=True))

    occupied = tuple(domain.vectors @ vectors for vectors in window.occupied)
    virtual = tuple(domain.vectors @ vectors for vectors in window.virtual)
    with parallel.serial_blas():
        loop = lagrangian.amplitudes
        prepared = loop.prepare(inputs)
        denominators = lagrangian.denominators(window, dtype)
        limits = solvers.Limits(HISTORY, tolerance, max_iterations)
        solver = solvers.jacobi_solver(lagrangian, loop, prepared, denominators, limits)
        singles = f_ov or [np.zeros(shape, dtype) for shape in counts]
        first_order = -flatten([*singles, *lagrangian.first_residual.run(inputs)]) / denominators
        start = first_order
        if guess is not None:
            start = first_order + lagrangian.packed(*_projected(guess, occupied, virtual))
        outcome = solver.solve(solvers.amplitude_residual(lagrangian, prepared, solver), start)

    t1, t2 = lagrangian.unpacked(outcome.x)
    swapped = {(t, s): block.transpose(SWAP_ELECTRONS) for (s, t), block in t2.items()}
    return Cluster(
        window=window,
        factors=by_spin,
        f_ov=f_ov,
        central=[(vectors.T @ domain.central).astype(dtype) for vectors in window.occupied],
        t1=t1,
        t2=swapped | dict(t2),
        iterations=outcome.iterations,
        higher_orders=HigherOrders(
            *lagrangian.unpacked(outcome.x - first_order), occupied, virtual
        ),
    )


def _projected(
    guess: HigherOrders, occupied: Orbitals, virtual: Orbitals
) -> tuple[list[Array], Doubles]:
    """The guess's singles and doubles in these orbitals."""

    def in_new_orbitals(block: Array, spins: Sequence[int]) -> Array:
        # Each product takes the first axis and appends the new one, so the order comes back.
        for s in spins:
            for old, new in ((guess.occupied[s], occupied[s]), (guess.virtual[s], virtual[s])):
                block = np.tensordot(block, (old.T @ new).astype(block.dtype), (0, 0))
        return block

    singles = [in_new_orbitals(block, [s]) for s, block in enumerate(guess.singles)]
    return singles, {spins: in_new_orbitals(t2, spins) for spins, t2 in guess.doubles.items()}
