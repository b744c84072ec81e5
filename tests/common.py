"""Small molecules, cheap models, and PySCF as an independent reference."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from ase.data import s22
from hypothesis import Phase, settings
from pyscf import gto

import huzinumba as hz
from huzinumba.atoms.units import EV, KCAL
from huzinumba.basis.library import atom_basis
from huzinumba.basis.shells import Basis
from huzinumba.integrals.libcint import Tables
from huzinumba.molecule import atomic_numbers

ROOT = Path(__file__).parents[1]
MOLECULES = ROOT / "tests" / "molecules"

# The gradient is exact on any grid, so a tiny one tests it as well as a good one.
QUICK = {
    "basis": "3-21G",
    "fitting": "def2-universal-jfit",
    "grid": (20, 50),
    "convergence": "tight",
}
MINIMAL = {"basis": "STO-3G", "fitting": None}
# For a property whose every example runs whole calculations.
costly = settings(max_examples=3, phases=[Phase.generate])
ignore_marginal_orbitals = pytest.mark.filterwarnings(
    "ignore::huzinumba.localization.partition.MarginalOrbitalWarning"
)
ignore_coarse_grid = pytest.mark.filterwarnings(
    "ignore::huzinumba.hamiltonian.grid_check.CoarseGridWarning"
)


def read(name, **arguments):
    """The molecule in tests/molecules/<name>.xyz."""
    return hz.Molecule.read(MOLECULES / f"{name}.xyz", **arguments)


def s22_dimer(name):
    """Its molecules apart and together, and CCSD(T)/CBS in kcal/mol (Takatani and others 2010)."""
    atoms = s22.create_s22_system(name)
    count, _ = s22.get_number_of_dimer_atoms(name)
    *apart, together = map(hz.Molecule.from_ase, (atoms[:count], atoms[count:], atoms))
    return [apart, together], s22.get_interaction_energy_cc(name) * KCAL / EV


WATER = hz.Molecule(["O", "H", "H"], [[0, 0.02, 0.115], [0.03, 0.78, -0.459], [0, -0.754, -0.48]])
METHANOL = hz.Molecule(
    ["O", "H", "C", "H", "H", "H"],
    [[0.76, 0.11, 0.02], [1.15, -0.78, -0.05], [-0.66, -0.02, -0.01], [-1.07, 1.0, 0.06],
     [-1.05, -0.58, 0.87], [-1.02, -0.49, -0.93]],
)  # fmt: skip
HYDROXYMETHYL = hz.Molecule(
    ["C", "H", "H", "O", "H"],
    [[-0.69, 0.03, -0.06], [-1.23, -0.89, 0.1], [-1.12, 1.0, 0.17], [0.67, -0.13, 0.02],
     [1.11, 0.74, -0.05]],
    multiplicity=2,
)  # fmt: skip
METHOXIDE = hz.Molecule(
    ["O", "C", "H", "H", "H"],
    [[0.8, 0.02, 0], [-0.53, 0, 0.01], [-1.03, 1.02, 0.03], [-1.05, -0.5, 0.9],
     [-1.02, -0.53, -0.88]],
    charge=-1,
)  # fmt: skip
CHARGES = hz.PointCharges([-0.8, 0.4, 0.4], [[2.2, -2.3, 0.2], [3.1, -2.4, 0.6], [2.0, -3.1, -0.4]])


def among(molecule, charges=CHARGES):
    """The same molecule among point charges."""
    state = molecule.charge, molecule.multiplicity, charges
    return hz.Molecule(molecule.symbols, molecule.coordinates, "bohr", *state)


def pair(first, second, distance, **state):
    """A diatomic molecule along z, with its distance in Å."""
    return hz.Molecule([first, second], [[0, 0, 0], [0, 0, distance]], **state)


def chain(carbons):
    """A distorted 1-alkanol, cut from decanol. Its first two atoms are the hydroxyl group."""
    decanol = read("decanol")
    count = 2 + 3 * carbons
    last_carbon, next_carbon = decanol.coordinates[[count - 3, count]]
    cap = last_carbon + 0.71 * (next_carbon - last_carbon)
    noise = np.random.default_rng(1).uniform(-0.05, 0.05, (count + 1, 3))
    coordinates = np.vstack([decanol.coordinates[:count], cap]) + noise
    return hz.Molecule([*decanol.symbols[:count], "H"], coordinates, "bohr")


def embedding(high="PBE0", low="PBE", active=(0, 1), **arguments):
    """A cheap, tightly converged embedding. The arguments override those of QUICK."""
    if arguments.get("fitting", "named") is not None:
        arguments.setdefault("correlation_fitting", "def2-SVP-RIFIT")
    return hz.Embedding(high=high, low=low, active=active, **QUICK | arguments)


def assert_really_reduced(result):
    """LESS dropped a fifth of the AOs and auxiliary functions, and an environment direction."""
    stages = result.stages
    kept = stages.less
    assert kept.basis.size <= 0.8 * stages.basis.size
    for auxiliary in kept.fittings.values():
        assert auxiliary.size <= 0.8 * auxiliary.basis.keeping(None).size
    assert kept.selection.directions[0] < stages.partition.environment[0].shape[1]


def basis_of(molecule, name):
    """The library's basis of this name on the molecule's atoms."""
    atoms = tuple(atom_basis(name, int(number)) for number in atomic_numbers(molecule))
    return Basis(molecule.coordinates, atoms)


def _pyscf_shell(shell):
    """A shell as PySCF takes it: [ℓ, [exponent, coefficient], …], for normalized primitives."""
    coefficients = shell.coefficients / gto.gto_norm(shell.ell, np.array(shell.exponents))
    return [shell.ell, *np.column_stack([shell.exponents, coefficients]).tolist()]


def mole_of(molecule, basis):
    """PySCF's molecule, with exactly our exponents and coefficients."""
    if isinstance(basis, str):
        basis = basis_of(molecule, basis)
    shells = {}
    for symbol, atom in zip(molecule.symbols, basis.atoms, strict=True):
        shells[symbol] = [_pyscf_shell(shell) for shell in atom.shells]
    mole = gto.M(
        atom=list(zip(molecule.symbols, basis.coordinates, strict=True)), unit="bohr", basis=shells,
        charge=molecule.charge, spin=molecule.multiplicity - 1, verbose=0,
    )  # fmt: skip
    assert np.allclose(mole.intor("int1e_ovlp"), Tables.of(basis).block("int1e_ovlp"))
    return mole


def environment(**variables):
    """The environment variables for a child process that imports the same package as the tests."""
    return os.environ | {"PYTHONPATH": str(Path(hz.__file__).parents[1])} | variables


def python(*words, cwd=None, launcher=(), **variables):
    """Run Python in a child process with these environment variables, and capture its output."""
    return subprocess.run(
        [*launcher, sys.executable, *map(str, words)],
        capture_output=True, text=True, cwd=cwd, env=environment(**variables), timeout=900,
    )  # fmt: skip
