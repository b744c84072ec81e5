"""Intrinsic atomic and bond orbitals."""

from dataclasses import replace

import numpy as np
import pytest
from common import HYDROXYMETHYL, METHANOL, METHOXIDE, MINIMAL, chain, embedding, mole_of, pair
from pyscf import lo
from test_localization import BENZENE

import huzinumba as hz
from huzinumba.basis.functions import Shell
from huzinumba.basis.shells import Basis
from huzinumba.localization.intrinsic import IntrinsicAtoms
from huzinumba.localization.maximize import Objective
from huzinumba.localization.minimal import minimal_basis
from huzinumba.numerics.differences import slope
from huzinumba.numerics.linalg import rotation, symmetric
from huzinumba.testing import check_gradient

IODOMETHANE = hz.Molecule(
    ["I", "C", "H", "H", "H"],
    [[0, 0, 2.15], [0.02, 0, 0], [1.03, 0, -0.3], [-0.5, 0.91, -0.35], [-0.52, -0.88, -0.33]],
)
LESS = hz.Less(ao_threshold=2e-3, fit_threshold=4.0)


def ibo(high="HF", low="HF", active=(0, 1), **arguments):
    return embedding(high, low, active, partition="ibo", **arguments)


@pytest.mark.parametrize(
    ("model", "molecule"),
    [
        (ibo("HF", "LDA", n_active=5), METHANOL),
        (ibo(n_active=5, separate_core=False, projector="level-shift", basis="6-31G"), METHANOL),
        (ibo("MP2", active=[0, 1, 2], n_active=(5, 4)), HYDROXYMETHYL),
        (ibo("MP2", active=[0], basis={"I": "def2-SVP", "default": "3-21G"}), IODOMETHANE),
        (ibo("MP2", basis="STO-3G", n_active=5, less=LESS), chain(3)),
    ],
    ids=["closed", "one block", "open", "ECP", "LESS"],
)
def test_gradient(model, molecule):
    assert check_gradient(model, molecule, 5e-8) < 5e-8


def test_the_derivatives_of_a_sum_of_fourth_powers():
    random = np.random.default_rng(0)
    objective = Objective(symmetric(random.normal(size=(3, 4, 4))), 4)
    x = random.normal(size=6)

    def fall(t):
        return objective.gain(rotation(t * objective.antisymmetric(x)))

    assert objective.gradient @ x == pytest.approx(-slope(fall), rel=1e-7)
    assert objective.hessian(x) @ x == pytest.approx(-(fall(1e-4) + fall(-1e-4)) / 1e-8, rel=1e-5)
    hessian = np.array([objective.hessian(unit) for unit in np.eye(6)])
    assert np.allclose(np.abs(hessian.diagonal()) + 1e-4, objective.diagonal)


def as_shells(basis, atom):
    """The minimal basis of one atom, as contractions of its primitives."""
    atom_basis = basis.atoms[atom]
    alone = Basis(np.zeros((1, 3)), (atom_basis,))
    shells = []
    for column in minimal_basis(alone)[0][alone.shells.offsets[:-1]].T:
        parts = [(c, s) for c, s in zip(column, atom_basis.shells, strict=True) if abs(c) > 1e-12]
        if parts:
            exponents = np.concatenate([s.exponents for _, s in parts])
            weights = np.concatenate([c * np.array(s.coefficients) for c, s in parts])
            shells.append(Shell(parts[0][1].ell, tuple(exponents), tuple(weights)))
    return replace(atom_basis, shells=tuple(shells))


def test_against_pyscf():
    model = ibo(basis="def2-SVP", separate_core=False, n_active=5)
    stages = model.energy(METHANOL).stages
    system = model.chain.job(METHANOL).system
    occupied = stages.whole.occupied[0]
    _, block = stages.partition.blocks[0]
    intrinsic = IntrinsicAtoms(system, occupied)
    s = system.overlap
    mole = mole_of(METHANOL, stages.basis)
    atoms = tuple(as_shells(stages.basis, atom) for atom in range(len(METHANOL)))
    minimal = mole_of(METHANOL, replace(stages.basis, atoms=atoms)).basis

    iaos = lo.iao.iao(mole, occupied, minimal)
    expected = lo.orth.vec_lowdin(iaos, s).T @ s @ occupied
    assert np.allclose(intrinsic.coordinates(occupied), expected, atol=1e-10)

    def active_density(iaos):
        bonds = lo.ibo.ibo(mole, occupied, iaos=iaos, grad_tol=1e-10, max_iter=1000, verbose=0)
        rows = (lo.orth.vec_lowdin(iaos, s).T @ s @ bonds)[intrinsic.atom < 2]
        populations = (rows**2).sum(axis=0)
        active = bonds[:, np.argsort(populations)[-5:]]
        return np.sort(populations)[-5:], active @ active.T

    active = stages.partition.active[0]
    # With our minimal basis, and with PySCF's own, which is that of Knizia 2013.
    for pyscf_iaos, tolerance in ((iaos, 1e-6), (lo.iao.iao(mole, occupied), 0.02)):
        populations, density = active_density(pyscf_iaos)
        assert np.allclose(np.sort(block.populations)[-5:], populations, atol=tolerance)
        assert np.allclose(active @ active.T, density, atol=tolerance)


def test_populations_stay_put_in_a_diffuse_basis():
    def populations(partition, basis):
        model = hz.Embedding(
            high="HF", low="HF", active=[0], basis=basis, partition=partition, n_active=5
        )
        return np.sort(model.energy(METHOXIDE).stages.partition.blocks[0][1].populations)

    def change(partition):
        return np.abs(populations(partition, "aug-cc-pVDZ") - populations(partition, "cc-pVDZ"))

    assert change("ibo").max() < 0.02 < 0.06 < change("pipek-mezey").max()


def test_a_benzene_ring_has_a_definite_partition():
    """Pipek and Mezey's is refused here."""
    model = ibo("MP2", active=[0, 1, 6, 7], basis="STO-3G", n_active=8)
    assert check_gradient(model, BENZENE, 5e-8) < 5e-8


def test_a_spin_with_no_electron():
    ion = pair("H", "H", 1.0, charge=1, multiplicity=2)
    assert ibo(**MINIMAL).gradient(ion).n_active == (1, 0)


def test_an_orbital_beyond_the_free_atoms_shells_is_refused():
    with pytest.raises(hz.InputError, match=r"no intrinsic atomic orbitals.*spade"):
        ibo(active=[0], fitting=None).energy(hz.Molecule(["He"], [[0, 0, 0]], multiplicity=3))
