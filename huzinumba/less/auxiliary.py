"""Three ways to shrink the auxiliary basis of the subsystem terms (Csóka 2025 §2.3).

They are local density fitting (LDF) domains, natural auxiliary functions (NAFs), and generalized
Mulliken charges.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from huzinumba.basis.functions import AtomBasis
from huzinumba.basis.shells import Basis
from huzinumba.fitting.auxiliary import AuxiliaryBasis
from huzinumba.fitting.metric import Metric
from huzinumba.fitting.repulsion import FittedRepulsion
from huzinumba.hamiltonian.system import System
from huzinumba.less.functions import net_populations
from huzinumba.numerics.arrays import Array, Mask, Orbitals

THRESHOLDS = {"domains": 2.0, "naf": 5e-4, "mulliken": 0.3}
"""The paper's recommendations."""

_LEAST_CHARGE_IN_DOMAIN = 0.05


def primary_domain(whole: System, active: Orbitals, atoms: Sequence[int]) -> Mask:
    """The active atoms, and those on which the active orbitals have a Löwdin charge above 0.05.

    SPADE's orbitals are not localized one by one, so the charges are summed over them.
    """
    charges = [whole.basis.by_atom(((whole.overlap_root @ c) ** 2).sum(axis=1)) for c in active]
    primary = np.max(charges, axis=0) > _LEAST_CHARGE_IN_DOMAIN
    primary[list(atoms)] = True
    return np.asarray(primary)


def domain_shells(whole: System, auxiliary: Basis, primary: Mask, threshold: float) -> Mask:
    """The LDF domain: all shells of the primary one, and those that pass the test of Eq. 13."""
    pairs = whole.pairs.shell_pairs
    largest_bound = np.zeros(len(whole.basis.atoms))  # of √(μν|μν), with μ in the primary domain
    first, second = whole.basis.shells.atom[pairs.shells].T
    for atom_of_mu, atom_of_nu in ((first, second), (second, first)):
        inside = primary[atom_of_mu]
        np.maximum.at(largest_bound, atom_of_nu[inside], pairs.bounds[inside])
    self_repulsion = np.concatenate([_largest_of_each_l(atom) for atom in auxiliary.atoms])
    on_atom = auxiliary.shells.atom
    return primary[on_atom] | (largest_bound[on_atom] * self_repulsion >= threshold)


@functools.cache
def _largest_of_each_l(atom: AtomBasis) -> Array:
    """For each shell, the largest √(P|P) among the atom's functions of its angular momentum."""
    basis = Basis(np.zeros((1, 3)), (atom,))
    bounds = Metric(basis).bounds
    return np.array([bounds[basis.shells.ell == ell].max() for ell in basis.shells.ell])


@dataclass(frozen=True, eq=False)
class NaturalFunctions:
    """The NAFs: the eigenvalues, falling, and eigenvectors N of W = Σ_μi J_μi J_μiᵀ (Eq. 9)."""

    values: Array
    vectors: Array
    exchange: Array
    """A matrix between them, whose trace is the active orbitals' exchange energy."""
    repulsion: FittedRepulsion
    """With the whole auxiliary basis."""

    @classmethod
    def of(
        cls, system: System, auxiliary: Basis, active: Orbitals, omega: float
    ) -> "NaturalFunctions":
        """Those of the active orbitals, for one range of the repulsion."""
        repulsion = system.new_fitted_repulsion(AuxiliaryBasis(auxiliary), omega)
        w, exchange = np.zeros((2, auxiliary.size, auxiliary.size))
        for orbitals in active:
            for batch in repulsion.mo.orbital_batches(orbitals):
                half = repulsion.mo.half_transform(orbitals[:, batch])
                pairs = np.tensordot(orbitals, half, (0, 0)).reshape(-1, auxiliary.size)
                half = half.reshape(-1, auxiliary.size)
                w += half.T @ half / len(active)
                exchange -= pairs.T @ pairs / len(active)
        values, vectors = np.linalg.eigh(w)
        values, vectors = values[::-1], vectors[:, ::-1]
        return cls(np.maximum(values, 0.0), vectors, vectors.T @ exchange @ vectors, repulsion)


def mulliken_shells(
    system: System, auxiliary: Basis, active: Orbitals, primary: Mask, threshold: float
) -> Mask:
    """The primary domain's shells, and those that the NAFs populate (Eq. 11).

    Eq. 11 alone drops tight shells of an active chlorine, which costs over 2 kcal/mol. N refers to
    functions that the symmetric V^−½ has made: Cholesky's would depend on the atoms' order.
    """
    nafs = NaturalFunctions.of(system, auxiliary, active, 0.0)
    leading = nafs.vectors[:, nafs.values >= THRESHOLDS["naf"]]
    kept = nafs.repulsion.integrals.metric.to_symmetric(leading)
    return primary[auxiliary.shells.atom] | (net_populations(auxiliary, kept) >= threshold)
