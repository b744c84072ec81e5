"""Small molecules, cheap models, and PySCF as a plain twin."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from hypothesis import Phase, settings
from pyscf import gto

import huzinumba as hz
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
costly = settings(max_examples=3, phases=[Phase.generate])


def read(name, **arguments):
    return hz.Molecule.read(MOLECULES / f"{name}.xyz", **arguments)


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
    state = molecule.charge, molecule.multiplicity, charges
    return hz.Molecule(molecule.symbols, molecule.coordinates, "bohr", *state)


def pair(first, second, distance, **state):
    return hz.Molecule([first, second], [[0, 0, 0], [0, 0, distance]], **state)


def chain(carbons):
    """A 1-alkanol cut from decanol and distorted, from O and H on."""
    decanol = read("decanol")
    keep, places = 2 + 3 * carbons, decanol.coordinates
    cap = places[keep - 3] + 0.71 * (places[keep] - places[keep - 3])
    noise = np.random.default_rng(1).uniform(-0.05, 0.05, (keep + 1, 3))
    return hz.Molecule(
        [*decanol.symbols[:keep], "H"], np.vstack([places[:keep], cap]) + noise, "bohr"
    )


def embedding(high="PBE0", low="PBE", active=(0, 1), **arguments):
    if arguments.get("fitting", "named") is not None:
        arguments.setdefault("correlation_fitting", "def2-SVP-RIFIT")
    return hz.Embedding(high=high, low=low, active=active, **QUICK | arguments)


def assert_really_reduced(result):
    """A fifth of the AOs and of the fitting functions are gone, and an environment direction."""
    kept, stages = result.stages.less, result.stages
    assert kept.basis.size <= 0.8 * stages.basis.size
    assert all(f.size <= 0.8 * f.basis.keeping(None).size for f in kept.fittings.values())
    assert kept.selection.directions[0] < stages.partition.environment[0].shape[1]


def basis_of(molecule, name):
    atoms = tuple(atom_basis(name, int(number)) for number in atomic_numbers(molecule))
    return Basis(molecule.coordinates, atoms)


def mole_of(molecule, basis):
    """PySCF's molecule, with our very exponents and coefficients."""
    basis = basis_of(molecule, basis) if isinstance(basis, str) else basis
    shells = {}
    for symbol, atom in zip(molecule.symbols, basis.atoms, strict=True):
        shells[symbol] = [
            [
                shell.ell,
                *(
                    [a, c / gto.gto_norm(shell.ell, a)]
                    for a, c in zip(shell.exponents, shell.coefficients, strict=True)
                ),
            ]
            for shell in atom.shells
        ]
    mole = gto.M(
        atom=list(zip(molecule.symbols, basis.coordinates, strict=True)), unit="bohr", basis=shells,
        charge=molecule.charge, spin=molecule.multiplicity - 1, verbose=0,
    )  # fmt: skip
    assert np.allclose(mole.intor("int1e_ovlp"), Tables.of(basis).block("int1e_ovlp"))
    return mole


def environment(**more):
    """For a child process that imports the same package as the tests."""
    return os.environ | {"PYTHONPATH": str(Path(hz.__file__).parents[1])} | more


def python(*words, cwd=None, launcher=(), **more):
    return subprocess.run(
        [*launcher, sys.executable, *map(str, words)],
        capture_output=True, text=True, cwd=cwd, env=environment(**more), timeout=900,
    )  # fmt: skip
