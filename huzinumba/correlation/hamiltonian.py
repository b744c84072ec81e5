"""The Hamiltonian between the correlated orbitals, whole, and the way back from its densities.

Its one-electron part is h = F − G[P], where P is the determinant's density in these orbitals. So
it has whatever the SCF's Fock matrix has: cores, embedding potential, shift, solvent and charges.
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import numpy as np

from huzinumba.correlation.stage import Densities, Task, Window
from huzinumba.formats import fcidump, files
from huzinumba.integrals.repulsion import Ket, PairTerm
from huzinumba.machine import parallel, ranks
from huzinumba.numerics.arrays import Array, Orbitals, occupancy
from huzinumba.numerics.linalg import symmetric

_SPINS = {1: ((0, 0),), 2: ((0, 0), (0, 1), (1, 1))}  # of the two-electron blocks
_PADDING = 10.0  # Eh
_SHRINK = "keep fewer orbitals, with Virtuals(count=...), LESS or fewer active atoms"


@dataclass(frozen=True, eq=False, repr=False)
class OrbitalHamiltonian:
    """H = constant + Σ h_pq p†q + ½ Σ (pq|rs) p†r†sq, in hartree, as PySCF's solvers take it.

    The orbitals are orthonormal and canonical, the occupied ones first. If one spin has fewer, it
    is padded with orbitals at 10 Eh that couple to nothing.
    """

    constant: float
    one_electron: Array
    """h, as (n, n). If unrestricted, as (2, n, n) for α and β."""
    two_electron: Array
    """(pq|rs), as (n, n, n, n). If unrestricted, as (3, n, n, n, n) for αα, αβ and ββ."""
    electrons: tuple[int, int]
    """Of α and of β spin."""
    tolerance: float
    """The residual that the model's ``convergence`` asks of a wavefunction."""

    @property
    def size(self) -> int:
        """n, the number of orbitals."""
        return self.one_electron.shape[-1]

    @property
    def unrestricted(self) -> bool:
        """Whether each spin has its own orbitals."""
        return self.one_electron.ndim == 3

    @property
    def determinant_energy(self) -> float:
        """That of the first orbitals, filled: the Hartree–Fock energy, with the constant."""
        one, two = by_spin(self.one_electron, self.two_electron)
        counts = self.electrons[: len(one)]
        channels = zip(one + _mean_field(two, counts) / 2, counts, strict=True)
        return self.constant + occupancy(one) * float(sum(h[:n, :n].trace() for h, n in channels))

    def write_fcidump(self, path: files.Place) -> None:
        """Write it for another program. A file that is there already is never replaced."""
        if ranks.leads():
            fcidump.check_new(path)
            blocks = by_spin(self.one_electron, self.two_electron)
            files.write(path, fcidump.pieces(self.constant, *blocks, self.electrons))

    def __repr__(self) -> str:
        return f"<OrbitalHamiltonian of {sum(self.electrons)} electrons in {self.size} orbitals>"


def by_spin(one: Array, two: Array) -> tuple[Array, Array]:
    """With a first axis for the spin blocks, even if there is only one."""
    return (one, two) if one.ndim == 3 else (one[None], two[None])


def expectation(hamiltonian: OrbitalHamiltonian, one: Array, two: Array) -> float:
    """The energy of these densities. The αβ block stands for βα too."""
    h, g = by_spin(hamiltonian.one_electron, hamiltonian.two_electron)
    blocks = zip(_SPINS[len(h)], g, two, strict=True)
    repulsion = sum(np.vdot(own, gamma) / (1 + (s == t)) for (s, t), own, gamma in blocks)
    return hamiltonian.constant + float(np.vdot(h, one) + repulsion)


def _mean_field(two: Array, counts: Sequence[int]) -> Array:
    """G[P] of each channel."""
    field = np.zeros((len(counts), *two.shape[-2:]))
    for s, t, block in _ordered(two):
        i = slice(counts[t])
        field[s] += occupancy(field) * np.einsum("pqii->pq", block[:, :, i, i])
        if s == t:
            field[s] -= np.einsum("piiq->pq", block[:, i, i])
    return field


def _ordered(two: Array) -> Iterator[tuple[int, int, Array]]:
    """The block for each spin of the first and of the second electron."""
    for (s, t), block in zip(_SPINS[min(len(two), 2)], two, strict=True):
        yield s, t, block
        if s != t:
            yield t, s, block.transpose(2, 3, 0, 1)


def _orbitals(window: Window) -> Orbitals:
    """Occupied and virtual, and then zeros for the spin that has fewer."""
    both = list(map(np.hstack, zip(window.occupied, window.virtual, strict=True)))
    size = max(c.shape[1] for c in both)
    return tuple(np.pad(c, ((0, 0), (0, size - c.shape[1]))) for c in both)


@contextmanager
def _kets(task: Task, orbitals: Orbitals) -> Iterator[list[Ket]]:
    with ExitStack() as stack:
        yield [stack.enter_context(task.repulsion.ket(c, c)) for c in orbitals]


@contextmanager
def forward(task: Task, copies: int) -> Iterator[OrbitalHamiltonian]:
    """With no constant, and room for so many ``copies`` of the two-electron integrals."""
    window, repulsion, orbitals = task.window, task.repulsion, _orbitals(task.window)
    spins, size = _SPINS[len(orbitals)], orbitals[0].shape[1]
    purpose = f"The integrals between {size} orbitals"
    with repulsion.budget.require(copies * len(spins) * size**4, purpose, _SHRINK):
        two = np.zeros((len(spins), *(size,) * 4))
        with _kets(task, orbitals) as kets:
            for block, (s, t) in zip(two, spins, strict=True):
                for batch in repulsion.orbital_batches(orbitals[s]):
                    half = repulsion.half_transform(orbitals[s][:, batch])
                    for k in parallel.hand(range(half.shape[1])):
                        block[batch.start + k] = kets[t].close(orbitals[s].T @ half[:, k])
        two, counts = parallel.total(two), tuple(map(len, window.occupied_levels))
        levels = map(np.hstack, zip(window.occupied_levels, window.virtual_levels, strict=True))
        padded = (np.pad(own, (0, size - len(own)), constant_values=_PADDING) for own in levels)
        one = symmetric(np.array(list(map(np.diag, padded))) - _mean_field(two, counts))
        one.flags.writeable = two.flags.writeable = False
        h, g = (one, two) if len(one) > 1 else (one[0], two[0])
        yield OrbitalHamiltonian(0.0, h, g, (counts[0], counts[-1]), task.tolerance)


def backward(task: Task, one: Array, two: Array) -> Densities:
    """From a state's densities, by spin, to those of its energy less the determinant's.

    That is F · (γ − P) + ½ (pq|rs) · Γ − (γ − ½ P) · G[P]. F_ia is always zero, and is left out.
    """
    window, repulsion, orbitals = task.window, task.repulsion, _orbitals(task.window)
    counts, size = tuple(map(len, window.occupied_levels)), one.shape[-1]
    determinant = occupancy(one) * np.array([np.diag(np.arange(size) < n) for n in counts])
    middle, blocks = symmetric(one) - determinant / 2, list(_ordered(two))

    def weights(s: int, t: int, gamma: Array, p: int) -> Array:
        """Of (pq|rs), symmetric in p and q and in the two electrons."""
        slab = (gamma[p] + gamma[:, p]) / 2
        m, filled = middle[s], determinant[s] / occupancy(one)
        if s == t:
            slab = (slab + (gamma[:, :, p] + gamma[:, :, :, p]).transpose(2, 0, 1) / 2) / 2
            slab += m[:, None, :] * filled[p, :, None] + filled[:, None, :] * m[p, :, None]
        slab -= np.multiply.outer(m[p], determinant[t])
        return (slab - np.multiply.outer(determinant[s, p], middle[t])) / 2

    by_orbitals, gradient = [], np.zeros((len(repulsion.basis.atoms), 3))
    naf: Array | float = 0.0
    with _kets(task, orbitals) as kets:
        for s, c in enumerate(orbitals):
            by_c, own = np.zeros_like(c), [block[1:] for block in blocks if block[0] == s]
            for batch in repulsion.orbital_batches(c):
                half = repulsion.half_transform(c[:, batch])
                z = np.zeros_like(half)
                for k in parallel.hand(range(half.shape[1])):
                    opened = sum(kets[t].open(weights(s, t, g, batch.start + k)) for t, g in own)
                    by_c += 4 * half[:, k] @ np.transpose(opened)  # once for each of p, q, r and s
                    z[:, k] = c @ opened
                pairs = [PairTerm(c[:, batch], half, parallel.total(z))]
                naf += repulsion.naf_derivative(pairs)
                gradient += repulsion.gradient(pairs)
            by_orbitals.append(parallel.total(by_c))
    sizes = [n + len(levels) for n, levels in zip(counts, window.virtual_levels, strict=True)]
    by_fock = middle - determinant / 2
    for matrix, n in zip(by_fock, counts, strict=True):
        matrix[:n, n:] = matrix[n:, :n] = 0.0
    return Densities(
        tuple(matrix[:n, :n] for matrix, n in zip(by_fock, sizes, strict=True)),
        tuple(by_c[:, :n] for by_c, n in zip(by_orbitals, sizes, strict=True)),
        gradient,
        naf=naf,
    )
