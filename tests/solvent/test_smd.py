"""SMD: IEF-PCM against Born and PySCF, its forces in every kind of model, and its interface."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from common import (
    HYDROXYMETHYL,
    METHANOL,
    METHOXIDE,
    MINIMAL,
    QUICK,
    WATER,
    among,
    chain,
    embedding,
    ignore_coarse_grid,
    ignore_marginal_orbitals,
    mole_of,
    pair,
)
from pyscf import scf

import huzinumba as hz
from huzinumba import qcschema
from huzinumba.atoms.units import BOHR, KCAL
from huzinumba.cli.main import main
from huzinumba.machine.memory import Budget
from huzinumba.numerics.differences import slope
from huzinumba.numerics.strategy import AS_IF_LARGE, PLAIN
from huzinumba.solvent.cavity import DIELECTRIC_POINTS, Cavity
from huzinumba.solvent.dielectric import Dielectric
from huzinumba.solvent.medium import Polarization
from huzinumba.testing import check_gradient

WET = {"solvent": "SMD(water)"}
OILY = {"solvent": "SMD(toluene)"}
HF = hz.Single(method="HF", **MINIMAL, **WET, convergence="tight")
HYDROXIDE = hz.Molecule(["O", "H"], [[0, 0, 0], [0.3, 0.5, 0.78]], charge=-1)
HYDRONIUM = hz.Molecule(
    list("OHHH"),
    [[0, 0, 0.1], [0.94, 0, -0.2], [-0.47, 0.81, -0.2], [-0.47, -0.81, -0.2]],
    charge=1,
)
CENTRES = np.array([[0, 0, 0], [0.5, 0.9, 1.5]])
slow = pytest.mark.slow


def dielectric(strategy, centres=CENTRES, radii=(2.9, 2.3)):
    cavity = Cavity.of(centres, np.array(radii), DIELECTRIC_POINTS)
    return Dielectric(cavity, 4.0, Budget(2), 1e-13, strategy)


def two_potentials(medium):
    points = medium.cavity.points
    return np.cos(points @ [0.3, 0.2, 0.5]), np.sin(points @ [0.1, 0.6, 0.2] + 1)


def test_a_charge_and_a_dipole_in_a_sphere_have_the_energies_of_born_and_onsager():
    medium = dielectric(PLAIN, CENTRES[:1], [3.0])
    of_charge = np.full(DIELECTRIC_POINTS, 1 / 3)
    of_dipole = medium.cavity.points[:, 2] / 3**3
    assert of_charge @ medium.induced(of_charge) == pytest.approx(-(1 - 1 / 4) / 3, rel=1e-4)
    assert of_dipole @ medium.induced(of_dipole) == pytest.approx(-3 / 4.5 / 3**3, rel=1e-3)


def test_the_response_is_symmetric_and_the_same_by_iteration():
    direct = dielectric(PLAIN)
    iterated = dielectric(AS_IF_LARGE)
    assert direct.factorize() and not iterated.factorize()
    a, b = two_potentials(direct)
    assert a @ direct.induced(b) == pytest.approx(b @ direct.induced(a), abs=1e-13)
    # The later ones are sums of the earlier ones, with small and with huge coefficients.
    for v in (a, 1e-7 * b, 0 * a, b, a - 2 * b, a * b):
        assert np.allclose(iterated.induced(v), direct.induced(v), rtol=0, atol=1e-11)


def test_the_derivative_of_the_response():
    medium = dielectric(PLAIN)
    a, b = two_potentials(medium)
    direction = np.random.default_rng(0).normal(size=CENTRES.shape)
    derivatives = medium.backward([(Polarization(a, medium.induced(a)), b)])
    gradient = medium.cavity.gradient(derivatives.on_points, derivatives.on_log_exposures)
    numerical = slope(lambda h: a @ dielectric(PLAIN, CENTRES + h * direction).induced(b), 1e-6)
    assert np.vdot(gradient, direction) == pytest.approx(numerical, abs=1e-8)
    assert abs(numerical) > 1e-3


@pytest.mark.parametrize(
    ("molecule", "solvent"),
    [
        (HYDROXIDE, "water"),
        (HYDRONIUM, "toluene"),
        *(
            pytest.param(molecule, solvent, marks=slow)
            for molecule in (METHOXIDE, HYDRONIUM, HYDROXYMETHYL, pair("Na", "Cl", 2.4))
            for solvent in ("water", "DMSO", "chloroform")
        ),
    ],
    ids=str,
)
def test_against_pyscf(molecule, solvent, figure):
    result = replace(HF, basis="3-21G", solvent=f"SMD({solvent})").energy(molecule)
    reference = scf.HF(mole_of(molecule, "3-21G")).SMD()
    reference.with_solvent.solvent = solvent
    reference.conv_tol = 1e-10
    error = result.energy - reference.kernel()
    figure(f"{error:.0e}")
    assert abs(error) < 1e-6
    assert result.components["solvation"] == pytest.approx(reference.with_solvent.e, abs=1e-5)
    assert result.components["solvation, CDS"] == pytest.approx(
        reference.with_solvent.e_cds, abs=1e-6
    )


def oniom(scheme, high="PBE0"):
    return hz.Oniom(high=high, low="HF", active=range(5), scheme=scheme, **QUICK | MINIMAL, **OILY)


TRUNCATED = {"less": hz.Less(ao_threshold=1e-3), **MINIMAL}
SLOW_CASES = [
    (embedding(**WET, **TRUNCATED), chain(3)),
    (embedding("B2PLYP", active=[0], partition="boys", **WET), METHOXIDE),
    (embedding("MP2", "HF", [0, 1, 2], **MINIMAL, **OILY), HYDROXYMETHYL),
    (embedding("CCSD", **MINIMAL, **WET, partition="pipek-mezey"), METHANOL),
    (embedding("HF", "LDA", **OILY, **TRUNCATED, projector="level-shift"), chain(2)),
    (oniom("stepwise"), among(chain(2), hz.PointCharges([0.3], [[6, 6, 6]]))),
    (oniom("simultaneous", "MP2"), chain(2)),
]


@pytest.mark.filterwarnings("ignore:.* point charges lie outside")
@ignore_marginal_orbitals
@ignore_coarse_grid
@pytest.mark.parametrize(
    ("model", "molecule"),
    [
        (embedding("MP2", "HF", **MINIMAL, **OILY), WATER),
        *(pytest.param(*case, marks=slow) for case in SLOW_CASES),
    ],
    ids=str,
)
def test_the_gradient(model, molecule, figure):
    figure(f"{check_gradient(model, molecule, 5e-8):.0e}")


@ignore_marginal_orbitals
def test_the_shortcuts_of_a_large_molecule(as_if_large):
    model = embedding("HF", "LDA", **MINIMAL, **OILY, convergence="default")
    plain = replace(model, shortcuts=False, convergence="tight").gradient(WATER)
    as_if_large("iterative_dielectric")
    result = model.gradient(WATER)
    assert result.energy == pytest.approx(plain.energy, abs=1e-7)
    assert np.allclose(result.gradient, plain.gradient, rtol=0, atol=1e-6)


@slow
@pytest.mark.parametrize(
    "model", [embedding("HF", "HF", **MINIMAL, **OILY), oniom("stepwise", "HF")], ids=str
)
def test_the_same_level_inside_and_out_is_exact(model):
    whole = model.low_level(chain(2)).gradient(chain(2))
    split = model.gradient(chain(2))
    assert split.energy == pytest.approx(whole.energy, abs=1e-9)
    assert split.components["solvation, CDS"] == whole.components["solvation, CDS"]
    assert np.allclose(split.gradient, whole.gradient, rtol=0, atol=1e-8)


@slow
def test_the_check_has_the_cds_term():
    model = hz.Embedding(high="HF", low="HF", active=[0, 1], **MINIMAL, **WET)
    stretched = METHANOL.moved(1.1 * METHANOL.coordinates)
    profile = hz.profile(model, [METHANOL, stretched], check=True)
    assert np.allclose(profile.corrected_energies, profile.energies, rtol=0, atol=1e-6)


@pytest.mark.parametrize("solvent", ["water", "SMD(water)"])
def test_a_ghost_atom_has_no_sphere_and_no_surface_tension(solvent):
    coordinates = np.vstack([[[2.5, 0, 0.4]], HYDROXIDE.coordinates])
    haunted = hz.Molecule(["H", "O", "H"], coordinates, "bohr", charge=-1, ghosts=[0])
    model = replace(HF, solvent=solvent)
    with_ghost = model.energy(haunted)
    alone = model.energy(HYDROXIDE)
    assert with_ghost.cavity_area == alone.cavity_area
    assert with_ghost.components.get("solvation, CDS") == alone.components.get("solvation, CDS")
    check_gradient(model, haunted, 5e-8)


def test_names_and_descriptors():
    assert replace(HF, solvent=" smd( MeCN ) ").solvent == "SMD(acetonitrile)"
    assert replace(HF, solvent="SMD(1,2-dichloroethane)").solvent == "SMD(1,2-dichloroethane)"
    described = replace(
        HF, solvent="SMD(n=1.4961 eps = 2.3741,alpha=0,BETA=.14,gamma=40.2,phi=.857)"
    )
    assert pickle.loads(pickle.dumps(described)) == replace(described) == described
    proton = hz.Molecule(["H"], [[0, 0, 0]], charge=1)
    assert described.energy(HYDROXIDE).energy == replace(HF, **OILY).energy(HYDROXIDE).energy
    born = -(1 - 1 / 78.3553) / 2 / (1.2 / BOHR)
    assert HF.energy(proton).components["solvation"] == pytest.approx(born, abs=1e-6)


@pytest.mark.parametrize(
    ("solvent", "message"),
    [
        ("SMD", "as 'SMD\\(water\\)'"),
        ("SMD(water", "as 'SMD\\(water\\)'"),
        ("SMD(tolune)", "Did you mean toluene"),
        ("SMD(4.5)", "or descriptors"),
        ("SMD()", "or descriptors"),
        ("SMD(eps=4)", "lacks n, alpha, beta, gamma"),
        ("SMD(eps=4, eps=5)", "given twice"),
        ("SMD(eps=nan)", "a number from 1"),
        ("SMD(eps=4, psi=50)", "a number from 0 to 1"),
        ("SMD(water, eps=60)", "no descriptor 'water'"),
        ("SMD(gama=30)", "Did you mean gamma"),
    ],
)
def test_a_wrong_solvent_is_refused(solvent, message):
    with pytest.raises(hz.InputError, match=message):
        replace(HF, solvent=solvent)


def test_the_free_energy_of_solvation():
    solvation = hz.solvation(HF, HYDROXIDE)
    in_vacuum = replace(HF, solvent=None).energy(HYDROXIDE).energy
    assert solvation.free_energy == pytest.approx(HF.energy(HYDROXIDE).energy - in_vacuum, abs=1e-9)
    assert solvation.cds == solvation.solution.components["solvation, CDS"]
    assert solvation.solution.components["solvation"] < solvation.electrostatic < -0.1
    for solvent in (None, "water"):
        with pytest.raises(hz.InputError, match="only SMD gives"):
            hz.solvation(replace(HF, solvent=solvent), HYDROXIDE)


def test_the_command_line_the_report_and_the_stored_result(tmp_path, capsys):
    structure = tmp_path / "hydroxide.xyz"
    stored = tmp_path / "out.json"
    HYDROXIDE.write(structure)
    words = [str(structure), "--method", "HF", "--basis", "STO-3G", "--solvent", "smd(DMSO)"]
    assert main(["energy", *words, "--json", str(stored)]) == 0
    report = " ".join(capsys.readouterr().out.split())
    loaded = hz.Result.load(stored)
    cds = loaded.components["solvation, CDS"]
    assert loaded.model.solvent == "SMD(dimethyl sulfoxide)"
    assert f"CDS {KCAL * cds:.2f} kcal/mol" in report and "electrostatic only" not in report
    assert main(["solvation", *words, "--json", str(stored)]) == 0
    record = json.loads(stored.read_text())
    assert f"{KCAL * record['free_energy']:.2f}" in capsys.readouterr().out
    assert record["cds"] == cds
    assert record["vacuum"]["energy"] + record["free_energy"] == pytest.approx(loaded.energy)


def test_qcschema():
    molecule = {"symbols": ["O", "H"], "geometry": HYDROXIDE.coordinates.ravel().tolist()}
    specification = {
        "driver": "energy",
        "model": {"method": "HF", "basis": "STO-3G"},
        "keywords": {"fitting": None, **WET},
    }
    task = {"molecule": molecule | {"molecular_charge": -1}, "specification": specification}
    answer = qcschema.compute(task)
    expected = HF.energy(HYDROXIDE)
    assert answer.return_result == pytest.approx(expected.energy, abs=1e-7)
    assert answer.extras["huzinumba"]["components"] == pytest.approx(expected.components, abs=1e-6)
