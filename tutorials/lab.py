"""The tutorials' bench: integrals, and a functional's energy and derivatives, as plain arrays.

Everything is closed-shell, with exact integrals and a small grid. This file reaches into the
package so that the tutorials need not.
"""

import contextlib
import functools
import io
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np

import huzinumba as hz
from huzinumba.density import Density
from huzinumba.differences import slope
from huzinumba.hamiltonian import core
from huzinumba.integrals.libcint import Tables
from huzinumba.models.method import resolve
from huzinumba.scf import atoms
from huzinumba.scf.diis import Diis

SETTINGS = {"fitting": None, "grid": (20, 50), "convergence": "tight"}
"""With these, the package computes just what a ``Lab`` does."""

METHANOL = hz.Molecule(
    ["O", "H", "C", "H", "H", "H"],
    [[0.76, 0.11, 0.02], [1.15, -0.78, -0.05], [-0.66, -0.02, -0.01], [-1.07, 1.0, 0.06],
     [-1.05, -0.58, 0.87], [-1.02, -0.49, -0.93]],
)  # fmt: skip


class Lab:
    """One molecule in one basis."""

    def __init__(self, molecule, basis="3-21G"):
        self.molecule, self._name = molecule, basis
        self._job = hz.Single(method="HF", basis=basis, **SETTINGS)._job(molecule)
        self._system = self._job.system
        own = self._system.basis
        self.S, self.h = self._system.overlap, self._system.core
        self.J = Tables.of(own).block("int1e_r")
        self.nuclear_repulsion = self._system.sites.repulsion()
        self.Z, self.occupied = own.nuclear_charges, self._job.counts[0]
        self.atom, self.shell = own.function_atom, _shell_of(own)

    def _level(self, name):
        return self._job.hamiltonian(resolve(name))

    def fock(self, name, D):
        """E[D] without the nuclei's repulsion, and F[D] = ∂E/∂D."""
        found = self._level(name).fock(_density(D))
        return found.energy, found.matrices[0]

    def response(self, name, D):
        """The function d ↦ V[d] = (∂F/∂D) d."""
        response = self._level(name).response(_density(D))
        return lambda d: response(_density(d))[0]

    def guess(self):
        """The sum of the free atoms' densities."""
        return atoms.superposition(self._system.basis).matrices[0]

    @functools.cached_property
    def eri(self):
        """(μν|λσ)."""
        unpack = self._system.pairs.unpack
        return unpack(unpack(self._system.repulsion(None).tensor.stored).transpose(1, 2, 0))

    def fitting(self, name):
        """(μν|P), (P|Q), and each fitting function's atom, shell and angular momentum."""
        fitting = self._job._fitting(name, "jkfit")
        three = self._system.pairs.unpack(self._system.repulsion(fitting).tensor.stored.T)
        own, shell = fitting.basis, _shell_of(fitting.basis)
        metric = Tables.of(own).block("int2c2e")
        return three.transpose(1, 2, 0), metric, own.function_atom, shell, own.shells.ell[shell]

    def attraction(self, positions, charges):
        """−Σ q ⟨μ| 1/|r − R| |ν⟩, for positions in bohr."""
        return core.attraction(self._system.engine, np.array(positions), np.array(charges, float))

    def derivative(self, direction):
        """A function that gives X^(q) for any X(lab), as the nuclei move along ``direction``.

        The package has analytic derivative integrals. Differences of the integrals are as good
        here, and make it plain what is held fixed.
        """

        @functools.cache
        def moved(t):
            return Lab(self.molecule.moved(self.molecule.coordinates + t * direction), self._name)

        return lambda quantity: slope(lambda t: quantity(moved(t)))


def _density(D):
    return Density((D,), (np.eye(len(D)),))


def _shell_of(basis):
    return np.repeat(np.arange(len(basis.shells.ell)), np.diff(basis.shells.offsets))


def orthonormal(S, smallest=1e-9):
    """X with Xᵀ S X = 1."""
    values, vectors = np.linalg.eigh(S)
    return vectors[:, values > smallest] / np.sqrt(values[values > smallest])


def scf(matrix_of, X, count, D):
    """Occupy the lowest eigenvectors of ``matrix_of(D)`` within X, until nothing changes."""
    diis, F = Diis(), X.T @ matrix_of(D) @ X
    for _ in range(100):
        U = np.linalg.eigh(F)[1][:, :count]
        F = X.T @ matrix_of(2 * X @ U @ U.T @ X.T) @ X
        residual = F @ U @ U.T - U @ U.T @ F
        if np.abs(residual).max() < max(1e-10, 1e-14 * np.abs(F).max()):
            levels, U = np.linalg.eigh(F)
            return levels, X @ U
        F = diis.extrapolate(F.ravel(), residual.ravel()).reshape(F.shape)
    raise hz.ConvergenceError("The SCF did not converge.")


def solve(linear, rhs):
    """x with linear(x) = rhs, from the explicit matrix. The package never builds one."""
    matrix = np.array([linear(unit) for unit in np.eye(len(rhs))]).T
    return np.linalg.lstsq(matrix, rhs, rcond=1e-12)[0]


def earlier(number):
    """All that an earlier tutorial has defined."""
    (path,) = Path(__file__).parent.glob(f"{number:02}_*.py")
    with contextlib.redirect_stdout(io.StringIO()):
        return SimpleNamespace(**runpy.run_path(str(path)))
