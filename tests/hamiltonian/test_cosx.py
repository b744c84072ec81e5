"""Seminumerical exchange as an energy of its own: ``exchange="cosx"``."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from common import HYDROXYMETHYL, METHANOL, QUICK, WATER, embedding, mole_of, read
from pyscf import dft, scf

import huzinumba as hz
from huzinumba import toolkit
from huzinumba.cli.main import main
from huzinumba.coulomb.pointwise import PotentialDerivatives
from huzinumba.hamiltonian.overlap_fit import numerical_overlap
from huzinumba.numerics.linalg import symmetric
from huzinumba.report.text import report
from huzinumba.testing import check_gradient

COSX = {"exchange": "cosx", "stability": False}
WITH_H_SHELL = """BASIS "ao basis" SPHERICAL
O S
  9.0 1.0
O S
  0.8 1.0
O P
  1.1 1.0
O H
  1.3 1.0
H S
  0.5 1.0
END
"""


def system_of(molecule, **arguments):
    return hz.Single(method="HF", **COSX | arguments).chain.job(molecule).system


def plain_exchange(system, molecule, density, omega):
    """The equations as they stand, with PySCF's AO values and potentials on our grid."""
    mole = mole_of(molecule, system.basis)
    grid = system.grid(system.exchange_rule)
    points = grid.blocks.points.transpose(0, 2, 1).reshape(-1, 3)
    weights = grid.weights.ravel()
    values = mole.eval_gto("GTOval", points)
    shift = 1e-4 * np.eye(len(density))
    numerical = values.T * weights @ values + shift
    fit = scipy.linalg.sqrtm((mole.intor("int1e_ovlp") + shift) @ np.linalg.inv(numerical)).real
    fitted = values @ fit.T
    with mole.with_range_coulomb(omega):
        potentials = mole.intor("int1e_grids", grids=points)
    return symmetric(fitted.T * weights @ np.einsum("gmn,gn->gm", potentials, fitted @ density))


@pytest.mark.parametrize(
    ("basis", "omega", "convergence", "bound"),
    [
        ("def2-TZVP", 0.0, "tight", 1e-10),
        ("def2-SVP", 0.4, "tight", 1e-10),
        ("def2-SVP", 0.0, "default", 3e-7),
        ("h.nw", 0.0, "tight", 1e-10),
    ],
)
def test_the_kernel_against_the_plain_equations(basis, omega, convergence, bound, tmp_path):
    if basis.endswith(".nw"):
        basis = str(tmp_path / basis)
        (tmp_path / "h.nw").write_text(WITH_H_SHELL)
    system = system_of(WATER, basis=basis, grid=(20, 50), convergence=convergence, fitting=None)
    density = symmetric(np.random.default_rng(0).normal(size=(system.basis.size,) * 2)) / 10
    reference = plain_exchange(system, WATER, density, omega)
    assert np.abs(system.cosx(omega).of_density(density) - reference).max() < bound


@pytest.mark.parametrize(
    ("basis", "cartesian", "omega"),
    [("def2-SVP", False, 0.4), ("6-31G*", True, 0.0), ("def2-TZVP", False, 0.0)],
)
def test_the_unrolled_kernels_against_the_general_ones(basis, cartesian, omega):
    """Without shortcuts all is in double precision, which the unrolled kernels do not have."""
    arguments = {"basis": basis, "cartesian": cartesian, "grid": (12, 26)}
    unrolled, general = (
        system_of(METHANOL, shortcuts=shortcuts, **arguments).cosx(omega)
        for shortcuts in (True, False)
    )
    size = len(general.fit.matrix)
    density, other = symmetric(np.random.default_rng(0).normal(size=(2, size, size))) / 10
    small = 1e-4 * density  # so that no term needs double precision
    difference = np.abs(unrolled.of_density(small) - 1e-4 * general.of_density(density)).max()
    assert 0 < difference < 2e-8
    for multiplier in (density, other):
        results, references = (
            cosx.derivatives(density, multiplier, PotentialDerivatives(cosx.potentials))
            for cosx in (unrolled, general)
        )
        for result, reference in zip(results, references, strict=True):
            assert np.abs(result - reference).max() < 1e-5 * np.abs(reference).max()


def test_a_heavy_core_leaves_no_round_off_in_the_gradient():
    molecule = hz.Molecule(["Br", "H"], [[0, 0, 0], [0.3, 0.2, 1.4]])
    model = hz.Single(method="HF", basis="def2-SVP", grid=(40, 110), **COSX)
    density = model.energy(molecule).stages.whole.density.matrices[0]
    gradients = []
    for shortcuts in (True, False):
        cosx = replace(model, shortcuts=shortcuts).chain.job(molecule).system.cosx(0.0)
        slopes = PotentialDerivatives(cosx.potentials)
        gradients.append(cosx.derivatives(density, density, slopes).gradient / 4)
    assert np.allclose(*gradients, rtol=0, atol=3e-7)


@pytest.mark.parametrize("size", [1e-1, 6e-5, 1e-6])
def test_an_incremental_build_is_the_plain_one(size):
    model = hz.Single(method="HF", basis="STO-3G", grid=(90, 590), **COSX)
    job = model.chain.job(WATER)
    incremental = job.hamiltonian(model.chain.high).cosx(0.0)
    density, change = (symmetric(m) for m in np.random.default_rng(0).normal(size=(2, 7, 7)))
    incremental.energy_and_matrix(density)
    energy, matrix = incremental.energy_and_matrix(density + size * change)
    plain_energy, plain_matrix = job.system.cosx(0.0).energy_and_matrix(density + size * change)
    assert energy == pytest.approx(plain_energy, abs=1e-7)
    assert np.allclose(matrix, plain_matrix, rtol=0, atol=1e-6)


def test_the_fitted_aos_have_the_true_overlap():
    system = system_of(METHANOL, basis="6-31G", grid=(20, 50))
    fit = system.cosx(0.0).fit
    numerical = numerical_overlap(fit.quadrature)
    error_before = np.abs(numerical - system.overlap).max()
    error_after = np.abs(fit.matrix @ numerical @ fit.matrix.T - system.overlap).max()
    assert error_after < error_before / 100


def test_each_derivative_at_fixed_densities():
    arguments = {"basis": "6-31G*", "grid": (12, 26), "convergence": "tight"}
    random = np.random.default_rng(0)
    system = system_of(WATER, **arguments)
    density, multiplier = (symmetric(m) for m in random.normal(size=(2, *system.overlap.shape)))
    direction = random.normal(size=WATER.coordinates.shape)

    cosx = system.cosx(0.0)
    slopes = PotentialDerivatives(cosx.potentials)
    derivatives = cosx.derivatives(density, multiplier, slopes)
    through_fit, fit_by_weights = cosx.fit.gradient(derivatives.dL_dQ)
    grid = cosx.fit.quadrature.grid
    at_fixed_fit = derivatives.gradient + grid.weight_gradient(derivatives.dL_dweights)
    through_fit += grid.weight_gradient(fit_by_weights)

    def lagrangian(step, moves_fit):
        moved = system_of(WATER.moved(WATER.coordinates + step * direction), **arguments).cosx(0.0)
        if not moves_fit:
            moved.fit.matrix = cosx.fit.matrix
        return np.vdot(multiplier, moved.of_density(density))

    for moves_fit, gradient in ((False, at_fixed_fit), (True, at_fixed_fit + through_fit)):
        slope = toolkit.slope(lambda step, moves_fit=moves_fit: lagrangian(step, moves_fit), 2e-4)
        assert np.vdot(gradient, direction) == pytest.approx(slope, abs=1e-6)
    assert abs(np.vdot(through_fit, direction)) > 1e-2


@pytest.mark.parametrize(("method", "molecule"), [("HF", WATER), ("CAM-B3LYP", HYDROXYMETHYL)])
def test_energy_and_gradient_against_pyscfs_analytic_exchange(method, molecule):
    mole = mole_of(molecule, "6-31G")
    peer = scf.HF(mole) if method == "HF" else dft.KS(mole, xc=method)
    result = hz.Single(method=method, basis="6-31G", fitting=None, **COSX).gradient(molecule)
    assert result.energy == pytest.approx(peer.run(verbose=0).e_tot, abs=2e-5)
    assert np.allclose(result.gradient, peer.Gradients().kernel(), rtol=0, atol=5e-5)


MODELS = {
    "two ranges, open shell": (hz.Single(method="CAM-B3LYP", **QUICK | COSX), HYDROXYMETHYL),
    "both levels, with LESS": (embedding("MP2", "PBE0", less=hz.Less(), **COSX), METHANOL),
    "NAFs": (embedding("MP2", "LDA", less=hz.Less(fit_reduction="naf"), **COSX), METHANOL),
    "level shift": (
        embedding("HF", "LDAX", less=hz.Less(), projector="level-shift", **COSX),
        METHANOL,
    ),
    "ONIOM": (hz.Oniom(high="PBE0", low="HF", active=[0, 1], **QUICK | COSX), METHANOL),
}


@pytest.mark.filterwarnings("ignore::huzinumba.hamiltonian.grid_check.CoarseGridWarning")
@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=pytest.mark.slow if k > 1 else ()) for k, n in enumerate(MODELS)]
)
def test_the_gradient(name):
    assert check_gradient(*MODELS[name]) < 2e-8


def test_the_shortcuts_and_the_default_thresholds_change_little():
    model = embedding("HF", "LDAX", **COSX)
    plain = replace(model, shortcuts=False).gradient(METHANOL)
    for convergence, bound in (("tight", 3e-9), ("default", 1e-6)):
        result = replace(model, convergence=convergence).gradient(METHANOL)
        assert result.energy == pytest.approx(plain.energy, abs=bound)
        assert np.allclose(result.gradient, plain.gradient, rtol=0, atol=bound)


def test_same_in_same_is_exact_and_the_check_is_the_whole_molecules():
    structures = [METHANOL, METHANOL.moved(1.02 * METHANOL.coordinates)]
    whole = hz.profile(hz.Single(method="HF", **QUICK | COSX), structures)
    same = hz.profile(embedding("HF", "HF", **COSX), structures, check=True)
    assert np.allclose(same.energies, whole.energies, rtol=0, atol=1e-9)
    assert np.allclose(same.corrected_energies, whole.energies, rtol=0, atol=1e-9)


@pytest.mark.parametrize("name", ["RIJCOSX-PBE0", "rijcosx PBE0-D3BJ", "U-RIJCOSX-MP2"])
def test_a_prefix_asks_for_it(name):
    assert hz.Single(method=name, basis="STO-3G").exchange == "cosx"
    assert hz.Single(method=toolkit.resolve(name), basis="STO-3G").exchange == "cosx"
    assert hz.Embedding(high=name, low="PBE", basis="STO-3G", active=[0]).exchange == "cosx"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "PBE0", "exchange": "cosy"}, "cosx"),
        ({"method": "RIJK-PBE0", "exchange": "cosx"}, "asks for fitted exchange"),
        ({"method": "RIJCOSX-PBE0", "fitting": None}, "asks for density fitting"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(hz.InputError, match=message):
        hz.Single(basis="STO-3G", **arguments)


def test_it_is_on_the_command_line_and_is_stored_and_reported(tmp_path):
    WATER.write(tmp_path / "water.xyz")
    job = [str(tmp_path / "water.xyz"), "--method", "HF/def2-SVP", "--exchange", "cosx"]
    assert main(["energy", *job, "--json", str(tmp_path / "out.json")]) == 0
    model = hz.Result.load(tmp_path / "out.json").model
    assert model.exchange == "cosx" and pickle.loads(pickle.dumps(model)) == model
    text = " ".join(report(model.energy(WATER)).split())
    assert "seminumerical (COSX)" in text and "Neese" in text and "JKFIT" not in text.upper()


def test_inspect_says_when_to_switch(tmp_path, capsys):
    def notes(name, *options):
        read(name).write(tmp_path / "job.xyz")
        main(["inspect", str(tmp_path / "job.xyz"), "--basis", "def2-SVP", *options, "--json"])
        return " ".join(json.loads(capsys.readouterr().out)["notes"])

    assert "cosx" in notes("alkanoic-acid-c40", "--method", "PBE0")
    assert not notes("alkanoic-acid-c40", "--method", "RIJCOSX-PBE0")
    assert not notes("alkanoic-acid-c40", "--method", "PBE")
    assert not notes("decanol", "--method", "PBE0")


@pytest.mark.slow
def test_the_default_thresholds_in_a_diffuse_basis(figure):
    molecule = read("chloropropane-distorted")
    model = hz.Single(method="HF", basis="aug-cc-pVDZ", **COSX)
    default, tight = (
        replace(model, convergence=c).gradient(molecule) for c in ("default", "tight")
    )
    difference = np.abs(default.gradient - tight.gradient).max()
    figure(f"{default.energy - tight.energy:+.1e} Eh, {difference:.1e} Eh/bohr")
    assert difference < 1.5e-6
