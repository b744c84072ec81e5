"""What the backward pass collects: the matrices that multiply each kind of derivative integral."""

import numpy as np

from huzinumba.basis.shells import Basis
from huzinumba.hamiltonian.system import System
from huzinumba.hamiltonian.term import TermDensities
from huzinumba.integrals.repulsion import MOIntegrals
from huzinumba.machine.parallel import product
from huzinumba.numerics.arrays import Array
from huzinumba.numerics.linalg import symmetrize


class EffectiveDensities(TermDensities):
    """The Lagrangian's explicit dependence on the geometry. Each stage adds its own part."""

    def __init__(self, basis: Basis) -> None:
        super().__init__(basis)
        self.overlap = np.zeros((basis.size, basis.size))
        """P^S (Csóka 2024 Eq. 34)."""
        self.position = np.zeros((3, basis.size, basis.size))
        """P^loc (Csóka 2024 Eq. 36)."""
        self.contracted = np.zeros((len(basis.atoms), 3))
        """The gradient of terms whose densities are too large to keep, and so meet their integrals
        batch by batch: the last term of Csóka 2024 Eq. 43."""
        self.cds = np.zeros((0, 3))
        """The gradient of SMD's CDS term. In QM/MM it has rows for the classical atoms too."""
        self.naf: dict[MOIntegrals, Array | float] = {}
        """The derivatives of the ``contracted`` terms by any natural auxiliary functions."""

    def add_overlap(self, matrix: Array | float, basis: Basis | None = None) -> None:
        """Add ∂L/∂S, over the functions of ``basis`` if that is only part of the whole."""
        functions = (basis or self.basis).functions
        is_whole = len(functions) == len(self.overlap)  # then nothing need be copied
        self.overlap[np.s_[:] if is_whole else np.ix_(functions, functions)] += matrix
        symmetrize(self.overlap)

    def add_overlap_root(self, system: System, left: Array, right: Array) -> None:
        """Add ∂L/∂S^½ = left rightᵀ.

        S^½ moves by δS_pq / (√λ_p + √λ_q) between the eigenvectors of S.
        """
        values, vectors = system.overlap_spectrum
        dL_droot = product(product(vectors.T, left), product(right.T, vectors))
        roots = np.sqrt(values)
        self.add_overlap(product(vectors, dL_droot / np.add.outer(roots, roots), vectors.T))
