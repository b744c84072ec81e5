"""D4, D3 with zero damping, the functionals that were fitted with them, and r2SCAN-3c."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from common import METHANOL, METHOXIDE, MINIMAL, QUICK, WATER, embedding, pair, python, read
from dftd3.interface import DispersionModel as D3
from dftd3.interface import ZeroDampingParam
from dftd4.interface import DampingParam
from dftd4.interface import DispersionModel as D4
from pyscf import gto

import huzinumba as hz
from huzinumba.basis.library import atom_basis
from huzinumba.chains.shared import corrections_of, evaluate_among
from huzinumba.methods.method import resolve
from huzinumba.molecule import atomic_numbers
from huzinumba.testing import check_gradient

ANION = read("propanoate-distorted", charge=-1)
HYDROXIDE = pair("O", "H", 1.02, charge=-1)
DIMER = hz.Molecule(
    ["O", "H", "H"] * 2,
    [
        [-1.551007, -0.114520, 0],
        [-1.934259, 0.762503, 0],
        [-0.599677, 0.040712, 0],
        [1.350625, 0.111469, 0],
        [1.680398, -0.373741, -0.758561],
        [1.680398, -0.373741, 0.758561],
    ],
)
COMPOSITE = QUICK | {"basis": "def2-mTZVPP", "fitting": "auto"}


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def term(method, molecule, name="dispersion"):
    """The energy and gradient of the method's correction of this name."""
    corrections = {correction.name: correction for correction in corrections_of(resolve(method))}
    return evaluate_among(corrections[name], molecule, range(len(molecule)))


def d4(molecule, name, charge, atoms=slice(None)):
    """The energy and gradient straight from dftd4, by its name for the functional."""
    model = D4(atomic_numbers(molecule)[atoms], np.array(molecule.coordinates[atoms]), charge)
    return model.get_dispersion(DampingParam(method=name), grad=True)


@pytest.mark.parametrize(
    ("method", "dftd4_name"),
    [
        ("PBE-D4", "pbe"),
        ("PBE1PBE-D4", "pbe0"),
        ("B3LYP5-D4", "b3lyp"),
        ("M06-L-D4", "m06l"),
        ("PBE0-2-D4", "pbe0-2"),
        ("BHandHLYP-D4", "bhlyp"),
        ("wB97M-D4", "wb97m"),
        ("ωB97X-D4", "wb97x"),
        ("B97M-D4", "b97m"),
        ("B97D-D4", "b97d"),
        (
            hz.Method(dispersion=(1, 0.5093, 0.0662, 5.4487), dispersion_model="d4"),
            "wb97x",  # Najibi and Goerigk's numbers, and not those for the ωB97X of 2008
        ),
    ],
    ids=str,
)
def test_d4_is_the_default_of_dftd4(method, dftd4_name):
    energy, gradient = term(method, ANION)
    expected = d4(ANION, dftd4_name, -1.0)
    assert energy == pytest.approx(expected["energy"], abs=1e-12)
    assert np.allclose(gradient, expected["gradient"], rtol=0, atol=1e-12)
    assert abs(energy - d4(ANION, dftd4_name, 0.0)["energy"]) > 1e-6


@pytest.mark.parametrize(
    ("name", "numbers"),  # s6, s8, rs6 and rs8, as Gaussian's manual and Lin 2013 have them
    [
        ("B3LYP-D3(0)", (1, 1.703, 1.261, 1)),
        ("PBE1PBE-GD3", (1, 0.928, 1.287, 1)),
        ("M06-L-D3ZERO", (1, 0, 1.581, 1)),
        ("M062X-D3zero", (1, 0, 1.619, 1)),
        ("B2PLYP-D3(0)", (0.64, 1.022, 1.427, 1)),
        ("ωB97X-D3", (1, 1, 1.281, 1.094)),
    ],
)
def test_zero_damping_is_two_body_with_the_published_numbers(name, numbers):
    s6, s8, rs6, rs8 = numbers
    damping = ZeroDampingParam(s6=s6, s8=s8, rs6=rs6, rs8=rs8, s9=0)
    model = D3(atomic_numbers(ANION), np.array(ANION.coordinates))
    expected = model.get_dispersion(damping, grad=False)["energy"]
    for method in (name, hz.Method(dispersion=numbers, dispersion_model="D3ZERO")):
        assert term(method, ANION)[0] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("name", "basis", "expected"),  # of Q-Chem and ORCA, from Psi4's test_dft_benchmarks.py
    [
        ("wB97X-D3", "6-31G", -0.0148666307),
        slow("B97-D3(0)", "6-31G", -0.0144570179),
        slow("wB97X-D3BJ", "cc-pVDZ", -0.01295664452),
        slow("wB97M-D3BJ", "cc-pVDZ", -0.01351626999),
        slow("B97M-D3BJ", "cc-pVDZ", -0.01242543212),
    ],
)
def test_a_refitted_functional_binds_water_as_in_other_programs(name, basis, expected):
    model = hz.Single(method=name, basis=basis, fitting=None, grid=(75, 302))
    binding = model.energy(DIMER).energy
    for coordinates in np.split(DIMER.coordinates, 2):
        binding -= model.energy(hz.Molecule(WATER.symbols, coordinates, "bohr")).energy
    assert binding == pytest.approx(expected, abs=5e-5)
    if name.endswith("BJ"):
        assert resolve(name.replace("D3BJ", "D4")).functional == resolve(name).functional


def test_the_active_atoms_bear_their_share_of_the_charge():
    def dispersion(high, active):
        settings = MINIMAL | {"convergence": "default", "population_threshold": 0.2}
        model = embedding(high, "HF-D4", active, **settings)
        return model.energy(METHOXIDE).components["dispersion"]

    whole = d4(METHOXIDE, "hf", -1.0)["energy"]
    low = d4(METHOXIDE, "hf", -14 / 17, slice(2))["energy"]
    high = d4(METHOXIDE, "pbe", -14 / 17, slice(2))["energy"]
    assert dispersion("PBE-D4", [0, 1]) == pytest.approx(whole - low + high, abs=1e-12)
    assert dispersion("HF-D4", [0, 1]) == pytest.approx(whole, abs=1e-12)
    everything = d4(METHOXIDE, "pbe", -1.0)["energy"]
    assert dispersion("PBE-D4", range(5)) == pytest.approx(everything, abs=1e-12)


def test_the_model_system_of_oniom_has_its_own_charge():
    ions = hz.Molecule(
        ["O", "H", "H", "F"], [*WATER.coordinates, [0.3, 0.2, 5.2]], "bohr", charge=-1
    )
    shared = {"low": "HF", "active": range(3), "active_charge": 0, "scheme": "mechanical"}
    with_d4 = hz.Oniom(high="HF-D4", **shared, **MINIMAL).energy(ions)
    without = hz.Oniom(high="HF", **shared, **MINIMAL).energy(ions)
    assert with_d4.energy - without.energy == pytest.approx(
        d4(WATER, "hf", 0.0)["energy"], abs=1e-9
    )


def oniom(high, low, **arguments):
    return hz.Oniom(high=high, low=low, active=[0, 1], **QUICK | arguments)


@pytest.mark.parametrize(
    ("model", "molecule"),
    [
        (hz.Single(method="wB97M-D4", **QUICK), HYDROXIDE),
        slow(hz.Single(method="wB97X-D3", **QUICK), WATER),
        slow(hz.Single(method="r2SCAN-3c", **COMPOSITE), HYDROXIDE),
        (embedding("wB97X-D4", "PBE-D3ZERO", basis="STO-3G", n_active=8), METHOXIDE),
        (embedding("HF-D3ZERO", "r2SCAN-3c", **COMPOSITE), WATER),
        slow(embedding("r2SCAN-3c", "PBE-D4", **COMPOSITE, environment_basis="STO-3G"), METHOXIDE),
        slow(embedding("PBE0-2-D4", "wB97M-D4"), METHANOL),
        slow(oniom("M06-2X-D3ZERO", "r2SCAN-3c", low_basis="def2-mTZVPP"), METHANOL),
        (oniom("wB97X-D3", "HF-D4", low_basis="STO-3G"), METHANOL),
        slow(oniom("r2SCAN-3c", "HF-D3ZERO", **COMPOSITE, low_basis="STO-3G"), METHANOL),
    ],
    ids=lambda value: "" if isinstance(value, hz.Molecule) else str(value),
)
def test_gradient(model, molecule):
    assert check_gradient(model, molecule) < 2e-8


def test_r2scan_3c_is_that_of_psi4():
    """From its tests/gcp/r2scan3c, with its grid and auxiliary basis."""
    y = 0.96 * np.sin(np.radians(52.25))
    z = 0.96 * np.cos(np.radians(52.25))
    water = hz.Molecule(WATER.symbols, [[0, 0, 0], [0, -y, z], [0, y, z]])
    settings = {"basis": "def2-mTZVPP", "fitting": "def2-universal-jkfit", "grid": (99, 590)}
    result = hz.Single(method="r²SCAN-3c", **settings).gradient(water)
    assert result.energy == pytest.approx(-76.41835894, abs=3e-7)
    expected = [[0, 0, 0.00270896], [0, 0.00079913, -0.00135448], [0, -0.00079913, -0.00135448]]
    assert np.allclose(result.gradient, expected, rtol=0, atol=5e-6)


def test_the_parts_of_r2scan_3c_are_those_of_dftd4_gcp_and_pyscf():
    """The two energies are from the tests of dftd4 and of mctc-gcp."""
    dispersion = term("r2SCAN-3c", read("mindless-d4"))[0]
    assert dispersion == pytest.approx(-0.008016697276824889, abs=1e-9)
    counterpoise = term("r2SCAN-3c", read("mindless-04"), "counterpoise")[0]
    assert counterpoise == pytest.approx(1.1501835545305577e-2, abs=1e-8)
    for number in (1, 6, 7, 8, 17, 26, 35):
        shells = atom_basis(resolve("r2SCAN-3c").basis, number).shells
        pyscf_shells = gto.basis.load("def2-mtzvpp", gto.elements.ELEMENTS[number])
        exponents = sorted(row[0] for shell in pyscf_shells for row in shell[1:])
        assert sorted(a for shell in shells for a in shell.exponents) == pytest.approx(exponents)


def test_r2scan_3c_in_itself_is_exact():
    settings = COMPOSITE | {"convergence": "default"}
    whole = hz.Single(method="r2SCAN-3c", **settings).energy(WATER)
    embedded = embedding("r2SCAN-3c", "r2SCAN-3c", **settings).energy(WATER)
    assert embedded.energy == pytest.approx(whole.energy, abs=1e-9)
    assert embedded.components["counterpoise"] > 1e-3


def test_elements_beyond_the_tables_are_refused():
    with pytest.raises(hz.InputError, match="no coefficients for U, since they end at Rn"):
        term("r2SCAN-3c", pair("U", "O", 1.8), "counterpoise")
    with pytest.raises(hz.InputError, match="D4 has no coefficients for Rf"):
        term("PBE-D4", pair("Rf", "O", 1.8))


def test_a_method_is_stored_whole(tmp_path):
    method = replace(resolve("Ur2SCAN-3c"), name="mine")
    result = hz.Single(method=method, **COMPOSITE).energy(pair("H", "H", 0.8))
    result.save(tmp_path / "result.json")
    assert hz.Result.load(tmp_path / "result.json").model.method == method


@pytest.mark.parametrize(
    ("package", "refused", "unaffected"),
    [("dftd3", ["PBE-D3BJ", "r2SCAN-3c"], "PBE-D4"), ("dftd4", ["PBE-D4"], "PBE-D3ZERO")],
)
def test_a_missing_package_is_named(package, refused, unaffected, monkeypatch):
    monkeypatch.setitem(sys.modules, f"{package}.interface", None)
    for name in refused:
        with pytest.raises(hz.InputError, match=f"pip install {package}"):
            resolve(name)
    assert term(unaffected, WATER)[0] < 0


def test_the_package_runs_without_dftd3_and_dftd4():
    done = python(
        "-c",
        "import sys; sys.modules.update(dftd3=None, dftd4=None); import huzinumba as hz; "
        "hydrogen = hz.Molecule(['H', 'H'], [[0, 0, 0], [0, 0, 0.74]]); "
        "assert hz.Single(method='HF', basis='STO-3G', fitting=None).energy(hydrogen).energy < -1",
    )
    assert done.returncode == 0, done.stderr
