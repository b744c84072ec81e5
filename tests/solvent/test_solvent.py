"""The continuum: against PySCF's, against Born, and its forces in every kind of model."""

from dataclasses import replace

import numpy as np
import pytest
from common import (
    CHARGES,
    HYDROXYMETHYL,
    METHANOL,
    METHOXIDE,
    MINIMAL,
    QUICK,
    ROOT,
    WATER,
    among,
    basis_of,
    chain,
    embedding,
    ignore_marginal_orbitals,
    mole_of,
    pair,
)
from pyscf import mp, scf
from scipy.spatial.distance import cdist
from scipy.special import erf

import huzinumba as hz
from huzinumba.atoms.units import BOHR, KCAL
from huzinumba.cli.main import main
from huzinumba.coulomb.engine import Engine
from huzinumba.coulomb.sources import Sources
from huzinumba.coulomb.surface_charges import SurfaceCharges
from huzinumba.machine.memory import Budget
from huzinumba.molecule import atomic_numbers
from huzinumba.numerics.differences import slope
from huzinumba.solvent import cavity, names
from huzinumba.solvent.surface import Surface
from huzinumba.testing import check_gradient

AQUEOUS = {"solvent": "water"}
HF = hz.Single(method="HF", **MINIMAL, **AQUEOUS, convergence="tight")
ETHANOL = chain(2)


@pytest.mark.parametrize("molecule", [METHOXIDE, HYDROXYMETHYL, pair("Na", "Cl", 2.4)], ids=str)
def test_against_pyscf(molecule):
    result = replace(HF, basis="3-21G", solvent=8.93).gradient(molecule)
    reference = scf.HF(mole_of(molecule, "3-21G")).PCM()
    reference.with_solvent.eps = 8.93
    reference.conv_tol = 1e-12
    assert result.energy == pytest.approx(reference.kernel(), abs=1e-8)
    assert np.allclose(result.gradient, reference.nuc_grad_method().kernel(), rtol=0, atol=1e-6)
    assert result.components["solvation"] == pytest.approx(reference.with_solvent.e, abs=1e-6)
    assert result.cavity_area == pytest.approx(reference.with_solvent.surface["area"].sum())


def test_correlation_does_not_polarize_the_solvent_again():
    reference = scf.RHF(mole_of(WATER, "STO-3G")).PCM().run(conv_tol=1e-12)
    correlation = mp.MP2(reference.undo_solvent()).kernel(mo_energy=reference.mo_energy)[0]
    result = replace(HF, method="MP2", frozen_core=False).energy(WATER)
    assert result.components["correlation"] == pytest.approx(correlation, abs=1e-8)


def test_a_proton_has_borns_energy():
    result = HF.energy(hz.Molecule(["H"], [[0, 0, 0]], charge=1))
    radius = 1.2 * 1.1 / BOHR
    assert result.energy == pytest.approx(-(1 - 1 / 78.3553) / 2 / radius, abs=1e-9)
    assert result.cavity_area == pytest.approx(4 * np.pi * radius**2)


def test_the_escaped_charge_of_a_hydrogen_atom():
    model = replace(HF, basis="aug-cc-pVTZ", solvent=1)
    result = model.energy(hz.Molecule(["H"], [[0, 0, 0]], multiplicity=2))
    r = 1.2 * 1.1 / BOHR  # the cavity's radius
    assert result.escaped_charge == pytest.approx((1 + 2 * r + 2 * r**2) * np.exp(-2 * r), rel=0.1)


def test_a_loose_anion_escapes_the_cavity():
    hydride = hz.Molecule(["H"], [[0, 0, 0]], charge=-1)
    with pytest.warns(UserWarning, match="electrons lie outside the solvent's cavity"):
        replace(HF, basis="aug-cc-pVDZ", solvent=1.5).energy(hydride)


def oniom(scheme, high="PBE0"):
    return hz.Oniom(
        high=high, low="HF", active=range(5), scheme=scheme, **QUICK | MINIMAL, **AQUEOUS
    )


@pytest.mark.filterwarnings("ignore:.* point charges lie outside")
@ignore_marginal_orbitals
@pytest.mark.parametrize(
    ("model", "molecule"),
    [
        (HF, pair("Na", "H", 2.0)),
        (replace(HF, basis="LANL2DZ"), among(hz.Molecule(["I", "H"], [[0, 0, 0], [0, 1, 1.3]]))),
        (embedding(**AQUEOUS), METHANOL),
        (embedding(**AQUEOUS, less=hz.Less(ao_threshold=1e-3), **MINIMAL), chain(3)),
        (embedding("B2PLYP", active=[0], partition="boys", **AQUEOUS), METHOXIDE),
        (embedding("MP2", "HF", [0, 1, 2], **MINIMAL, **AQUEOUS), HYDROXYMETHYL),
        (embedding("CCSD", **MINIMAL, **AQUEOUS, partition="pipek-mezey"), METHANOL),
        (
            embedding(
                "HF",
                "LDA",
                **MINIMAL,
                **AQUEOUS,
                projector="level-shift",
                less=hz.Less(ao_threshold=1e-3),
            ),
            ETHANOL,
        ),
        (oniom("stepwise"), among(ETHANOL, hz.PointCharges([0.3], [[6, 6, 6]]))),
        (oniom("simultaneous", "MP2"), ETHANOL),
    ],
    ids=str,
)
def test_the_gradient(model, molecule, figure):
    figure(f"{check_gradient(model, molecule, 5e-8):.0e}")
    assert abs(model.energy(molecule).components["solvation"]) > 1e-3


@pytest.mark.parametrize(
    "model", [embedding("PBE", **AQUEOUS), replace(oniom("stepwise"), high="HF")], ids=str
)
def test_the_same_level_inside_and_out_is_exact(model):
    whole = model.low_level(ETHANOL).gradient(ETHANOL)
    split = model.gradient(ETHANOL)
    assert split.energy == pytest.approx(whole.energy, abs=1e-9)
    assert split.components["solvation"] == pytest.approx(whole.components["solvation"], abs=1e-9)
    assert np.allclose(split.gradient, whole.gradient, rtol=0, atol=1e-8)


def test_the_energy_is_smooth_as_two_ions_part():
    """The distances pass the one at which the ions' spheres stop overlapping."""
    distances = np.linspace(3.4, 4.6, 25)
    axis = np.array([2, 3, 6]) / 7
    result = None
    samples = []
    for distance in distances:
        ions = hz.Molecule(["Li", "F"], [[0, 0, 0], distance * axis])
        result = replace(HF, basis="3-21G", stability=False).gradient(ions, previous=result)
        samples.append((result.energy, result.gradient[1] @ axis))
    energies, slopes = np.transpose(samples)
    step = (distances[1] - distances[0]) / BOHR
    assert np.abs(np.diff(energies) - step * (slopes[1:] + slopes[:-1]) / 2).max() < 1e-5
    assert np.ptp(energies) > 1e-3


def surface_of(molecule, memory):
    spheres = molecule.coordinates, cavity.radii(atomic_numbers(molecule))
    return Surface(cavity.Cavity.of(*spheres, cavity.POINTS), Budget(memory), 1e-12)


def test_the_iterated_surface_against_a_plain_matrix():
    direct = surface_of(ETHANOL, memory=4)
    iterated = surface_of(ETHANOL, memory=0.01)
    points = direct.cavity.points
    zeta = direct.cavity.exponents
    r = cdist(points, points) + np.eye(len(zeta))
    plain = erf(np.outer(zeta, zeta) / np.hypot.outer(zeta, zeta) * r) / r
    np.fill_diagonal(plain, zeta * np.sqrt(2 / np.pi) / direct.cavity.exposure)
    v = np.cos(points @ [0.3, 0.2, 0.5])
    for surface in (direct, iterated):
        assert np.allclose(plain @ surface.solve(v), v, rtol=0, atol=1e-10)
    assert direct.factorize()
    assert not iterated.factorize()


def test_single_precision_against_the_general_kernel(as_if_large):
    """The charges fill two tiles, and some sit inside the molecule and on a nucleus."""
    strategy = as_if_large("single_precision_surface")
    random = np.random.default_rng(0)
    basis = basis_of(WATER, "def2-TZVP")
    places = np.vstack([WATER.coordinates[:1], random.uniform(-9, 9, (1300, 3))])
    sources = replace(Sources.of_points(places), width=random.uniform(0.01, 0.05, len(places)))
    charges = random.normal(size=(2, len(places)))
    densities = [np.cov(random.normal(size=(basis.size, 9))) for _ in charges]

    def contractions(engine):
        gradients = engine.gradient(sources, densities, charges)
        return (
            engine.matrix(sources, charges[0]),
            engine.integrals(sources, densities[0]),
            *gradients,
        )

    plain = Engine(basis, 1e-12, strategy)
    exact = contractions(plain)
    for threshold, bound in [(1e-8, 1e-6), (1e-12, 0)]:
        fast = contractions(SurfaceCharges(plain, threshold))
        for actual, expected in zip(fast, exact, strict=True):
            error = np.abs(actual - expected).max() / np.abs(expected).max()
            assert 1e-3 * bound <= error <= bound


@pytest.mark.parametrize("molecule", [METHOXIDE, HYDROXYMETHYL], ids=str)
@ignore_marginal_orbitals
def test_single_precision_against_tight_convergence(molecule, as_if_large):
    as_if_large("single_precision_surface")
    model = hz.Embedding(high="PBE0", low="PBE", basis="3-21G", active=[0, 1, 2], **AQUEOUS)
    default = model.gradient(molecule)
    tight = replace(model, convergence="tight").gradient(molecule)
    assert default.energy == pytest.approx(tight.energy, abs=3e-7)
    assert np.allclose(default.gradient, tight.gradient, rtol=0, atol=1e-6)


def test_points_of_two_spheres_may_coincide():
    """Both spheres have a pole on the axis, and these meet in the middle."""
    touching = pair("He", "He", 2 * 1.2 * 1.4, charge=4)

    def energy(shift):
        moved = touching.moved(touching.coordinates + shift * np.array([[0, 0, 0], [0, 0, 1]]))
        return HF.energy(moved).energy

    gradient = HF.gradient(touching).gradient
    assert gradient[1, 2] == pytest.approx(slope(energy), abs=1e-9)


def test_the_gradient_with_an_iterated_surface(as_if_large):
    model = embedding("HF", "LDA", **MINIMAL, **AQUEOUS)
    expected = model.gradient(METHANOL)
    as_if_large("iterative_surface_charges")
    result = model.gradient(METHANOL)
    assert 0 < np.abs(result.gradient - expected.gradient).max() < 1e-9
    assert result.energy == pytest.approx(expected.energy, abs=1e-10)


def test_names():
    spellings = {"H2O": "water", " MeCN": "acetonitrile", "DiethylEther": "diethyl ether", "4": 4.0}
    for spelled, name in spellings.items():
        assert replace(HF, solvent=spelled).solvent == name
    assert names.dielectric("toluene") == 2.3741 and len(names.DIELECTRICS) >= 30
    with pytest.raises(hz.InputError, match="Did you mean toluene"):
        replace(HF, solvent="tolune")
    for wrong in (0.5, "-3", float("nan"), "inf", True, ["water"]):
        with pytest.raises(hz.InputError, match="dielectric constant from 1"):
            replace(HF, solvent=wrong)
    vacuum = replace(HF, solvent=1).gradient(WATER)
    gas = replace(HF, solvent=None).gradient(WATER)
    assert np.allclose(vacuum.gradient, gas.gradient, atol=1e-10)
    assert gas.cavity_area is None


def test_point_charges_outside_the_cavity_draw_a_warning():
    with pytest.warns(UserWarning, match="3 of 3 point charges lie outside"):
        HF.energy(among(WATER, CHARGES))
    HF.energy(among(WATER, hz.PointCharges([0.1], [[0, 0, 1.5]])))


def test_the_command_line_the_report_and_the_stored_result(tmp_path, capsys):
    path = tmp_path / "water.xyz"
    WATER.write(path)
    words = [str(path), "--method", "HF", "--basis", "STO-3G", "--solvent", "DMSO"]
    assert main(["gradient", *words, "--json", str(tmp_path / "out.json")]) == 0
    report = capsys.readouterr().out
    loaded = hz.Result.load(tmp_path / "out.json")
    assert "dielectric 46.826" in report and "cavity area" in report and "escaped" in report
    assert loaded.model.solvent == "dimethyl sulfoxide" and 0 < loaded.escaped_charge < 0.2
    old = hz.Result.load(ROOT / "tests" / "stored" / "result-1.json")
    assert old.model.solvent is None and old.cavity_area is None
    assert main(["frequencies", *words, "--concentration", "1"]) == 0
    assert "298.15 K and 1 mol/L" in capsys.readouterr().out


def test_drivers_and_the_standard_state(tmp_path):
    minimum = hz.optimize(HF, WATER, checkpoint=tmp_path / "job").molecule
    with pytest.raises(hz.InputError, match="checkpoint of another model"):
        hz.optimize(replace(HF, solvent="ether"), WATER, checkpoint=tmp_path / "job")
    gas, solution = (
        hz.frequencies(HF, minimum, concentration=c, checkpoint=tmp_path / "f") for c in (None, 1)
    )
    assert KCAL * (solution.free_energy - gas.free_energy) == pytest.approx(1.894, abs=1e-3)
    with pytest.raises(hz.InputError, match="leave one out"):
        hz.frequencies(HF, minimum, concentration=1, pressure=1e5)


@pytest.mark.slow
def test_glycine_stays_a_zwitterion_in_water(figure):
    glycine = hz.Molecule(
        list("NCCOOHHHHH"),
        [[-1.85, 0.09, 0.0], [-0.62, -0.76, 0.0], [0.66, 0.12, 0.0], [0.42, 1.37, 0.0],
         [1.75, -0.49, 0.0], [-1.47, 1.07, 0.02], [-2.44, -0.04, 0.83], [-2.42, -0.01, -0.85],
         [-0.65, -1.39, 0.89], [-0.64, -1.39, -0.89]],
    )  # fmt: skip
    model = hz.Embedding(
        high="PBE0", low="PBE", basis="6-31+G*", active=[0, 2, 3, 4, 5, 6, 7], **AQUEOUS
    )
    places = hz.optimize(model, glycine).molecule.coordinates * BOHR
    to_nitrogen, to_oxygen = (np.linalg.norm(places[5:8] - places[k], axis=1) for k in (0, 3))
    figure(f"N-H at most {to_nitrogen.max():.3f} Å, O···H at least {to_oxygen.min():.3f} Å")
    assert to_nitrogen.max() < 1.1 and to_oxygen.min() > 1.6
