"""Two-electron integrals from AOs to orbitals, and a two-particle density back again.

Every correlation method goes through here, one orbital p of (pq|rs) = Σ_P (pq|P) |rs) at a time.
The orbitals come in batches that fit the memory, and each MPI rank works on its share of a batch.
P runs over the auxiliary functions or, with exact integrals, over the AO pairs.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import numpy as np

from huzinumba.correlation.stage import Densities
from huzinumba.integrals.repulsion import Ket, MOIntegrals, PairTerm
from huzinumba.machine import parallel
from huzinumba.numerics.arrays import Array, Orbitals

ThreeIndexDensity = Callable[[int, int, Array], Array]
"""From a spin channel, an orbital p and its (μp|P), it returns Σ_rs Γ_pqrs |rs) as [q, P]."""


@contextmanager
def kets(repulsion: MOIntegrals, first: Orbitals, second: Orbitals) -> Iterator[list[Ket]]:
    """The |rs) of each spin channel, with r among the ``first`` orbitals and s the ``second``."""
    with ExitStack() as stack:
        yield [stack.enter_context(repulsion.ket(r, s)) for r, s in zip(first, second, strict=True)]


def half_transformed(repulsion: MOIntegrals, orbitals: Array) -> Iterator[tuple[int, Array]]:
    """The number p of each orbital in this rank's share, with its integrals (μp|P) as [μ, P]."""
    for batch in repulsion.orbital_batches(orbitals):
        half = repulsion.half_transform(orbitals[:, batch])
        for p in parallel.rank_share(range(batch.start, batch.stop)):
            yield p, half[:, p - batch.start]
        del half  # before the next batch is made


def back_transform(
    repulsion: MOIntegrals,
    three_index_density: ThreeIndexDensity,
    first: Orbitals,
    second: Orbitals | None = None,
    *,
    leaves_last_batch: bool = False,
) -> Densities:
    """The derivatives of E = Σ Γ_pqrs (pq|rs) by the orbitals and the nuclei, at a fixed Γ.

    p and r run over the ``first`` orbitals, and q and s over the ``second``. Γ must be symmetric in
    the two electrons. The columns of ∂E/∂C are those of the first set and then of the second.
    With no second set, all four indices run over the first, and Γ is symmetric in p and q too.

    With ``leaves_last_batch``, that batch is left ``pending``, to share the mean field's pass over
    the derivative integrals. The caller fills in the ``one_particle`` density.
    """
    de_dc = []
    gradient = np.zeros((len(repulsion.basis.atoms), 3))
    naf_derivative: Array | float = 0.0
    pending: list[PairTerm] = []
    for s, c_p in enumerate(first):
        c_q = c_p if second is None else second[s]
        de_dc_p = np.zeros_like(c_p)
        de_dc_q = np.zeros_like(c_q)
        for batch in repulsion.orbital_batches(c_p):
            if pending:
                naf_derivative += repulsion.naf_derivative(pending)
                gradient += repulsion.gradient(pairs=[pending.pop()])
            half = repulsion.half_transform(c_p[:, batch])
            z = np.zeros_like(half)  # Γ with q taken back to the AOs, as [μ, p, P]
            for k in parallel.rank_share(range(half.shape[1])):
                gamma = three_index_density(s, batch.start + k, half[:, k])
                de_dc_q += half[:, k] @ gamma.T
                z[:, k] = c_q @ gamma
            z = parallel.sum_over_ranks(z)
            if second is not None:
                de_dc_p[:, batch] = repulsion.back_transform(z)
            pending.append(PairTerm(c_p[:, batch], half, z))
            del half, z
        de_dc_q = parallel.sum_over_ranks(de_dc_q)
        # By the symmetry of Γ, an orbital counts as much in each place where it can stand.
        de_dc.append(4 * de_dc_q if second is None else 2 * np.hstack([de_dc_p, de_dc_q]))
    if pending and not leaves_last_batch:
        naf_derivative += repulsion.naf_derivative(pending)
        gradient += repulsion.gradient(pairs=[pending.pop()])
    return Densities((), tuple(de_dc), gradient, pending, naf_derivative)
