"""Methods by the names that other programs give them, and what those names ask of a model."""

import pickle
from dataclasses import replace

import pytest
from common import QUICK, WATER, mole_of
from pyscf import dft
from pyscf.dft import libxc

import huzinumba as hz
from huzinumba.formats.values import decode, encode
from huzinumba.hamiltonian.functional import functional
from huzinumba.hamiltonian.names import CONVENTIONS, SYNONYMS, plain
from huzinumba.methods import demands
from huzinumba.methods.conventions import convention
from huzinumba.methods.method import resolve
from huzinumba.testing import check_gradient


def content(name):
    """What a name stands for, whatever it is called."""
    method = resolve(name)
    dispersion = (method.dispersion, method.dispersion_model) if method.dispersion else None
    parts = libxc.parse_xc(functional(method.functional).code)
    return parts, method.correlation, method.virtuals, dispersion


@pytest.mark.parametrize(
    ("typed", "meant", "unrestricted"),
    [
        ("PBE1PBE", "PBE0", None),
        ("RPBEPBE", "PBE", False),
        ("RHF", "HF", False),
        ("uhf", "HF", True),
        ("UB3LYP", "B3LYP", True),
        ("RB3LYP", "B3LYP", False),
        ("UKS-PBE", "PBE", True),
        ("B3LYP/G", "B3LYP", None),
        ("UMP2", "MP2", True),
        ("RI-MP2", "MP2", None),
        ("DF-UMP2", "MP2", True),
        ("SCS-RI-MP2", "SCS-MP2", None),
        ("DF-CCSD(T)", "CCSD(T)", None),
        ("DF-MP2", "MP2", None),
        ("DF-HF", "HF", None),
        ("RIJK-B3LYP", "B3LYP", None),
        ("RI-JK-UB3LYP-D4", "B3LYP-D4", True),
        ("URIJK-HF", "HF", True),
        ("RIJK-RI-MP2", "MP2", None),
        ("SVWN5", "LDA", None),
        ("CAM–B3LYP", "CAM-B3LYP", None),
        ("RO3LYP", "O3LYP", False),
        ("URPBE", "RPBE", True),
        ("Rr2SCAN", "r2SCAN", False),
        ("UPBE1PBE-GD3BJ", "PBE0-D3BJ", True),
        ("TPSSTPSS D3(BJ)", "TPSS-D3BJ", None),
        ("B3LYP+D4", "B3LYP-D4", None),
        ("UwB97X-D3", "ωB97X-D3(0)", True),
        ("UM062X-GD3", "M06-2X-D3ZERO", True),
    ],
)
def test_spelling(typed, meant, unrestricted):
    assert content(typed) == content(meant)
    assert resolve(typed).unrestricted is unrestricted


@pytest.mark.parametrize(
    ("typed", "canonical", "unrestricted"),
    [
        ("FNO-CCSD", "CCSD", None),
        ("fno-ccsd(t)", "CCSD(T)", None),
        ("DF-FNO-CCSD(T)", "CCSD(T)", None),
        ("FNO-DF-CCSD(T)", "CCSD(T)", None),
        ("UFNO-CCSD", "CCSD", True),
        ("FNO-UCCSD(T)", "CCSD(T)", True),
        ("U-DF-FNO-CCSD", "CCSD", True),
        ("DF-UFNO-CCSD", "CCSD", True),
        ("UDF-FNO-CCSD", "CCSD", True),
        ("RFNO–CCSD", "CCSD", False),
    ],
)
def test_fno_names_coupled_cluster_in_frozen_natural_orbitals(typed, canonical, unrestricted):
    changes = {"virtuals": hz.Virtuals(), "unrestricted": unrestricted, "name": typed}
    assert resolve(typed) == replace(resolve(canonical), **changes)


@pytest.mark.parametrize("name", ["FNO-MP2", "FNO-HF", "DF-FNO-B2PLYP", "FNO-B3LYP-D4"])
def test_fno_is_refused_without_coupled_cluster(name):
    with pytest.raises(hz.InputError, match="leave FNO out, or use FNO-CCSD"):
        resolve(name)


def test_a_methods_virtuals_are_checked():
    with pytest.raises(hz.InputError, match="give a value such as Virtuals"):
        replace(resolve("CCSD"), virtuals=True)
    with pytest.raises(hz.InputError, match="PBE has none"):
        hz.Method(functional="PBE", virtuals=hz.Virtuals())
    with pytest.raises(hz.InputError, match="needs Hartree–Fock orbitals"):
        replace(resolve("FNO-CCSD"), functional="PBE")


def test_a_methods_virtuals_are_stored_and_default_to_none():
    method = replace(resolve("FNO-CCSD"), virtuals=hz.Virtuals(count=(4, 5)))
    assert decode(encode(method)) == pickle.loads(pickle.dumps(method)) == method
    older_record = encode(resolve("CCSD"))
    del older_record["virtuals"]
    older_method = resolve("CCSD")
    del vars(older_method)["virtuals"]
    assert decode(older_record) == pickle.loads(pickle.dumps(older_method)) == resolve("CCSD")


def test_a_density_fitting_prefix_against_exact_integrals():
    with pytest.raises(hz.InputError, match="fitting=None turns that off: leave fitting out"):
        demands.check_density_fitting("RI-JK-MP2", None, "auto")
    for name in ("DF-PBE", "RI-MP2"):
        with pytest.warns(UserWarning, match="but fitting=None"):
            demands.check_density_fitting(name, None, "auto")
    with pytest.warns(UserWarning, match="but correlation_fitting=None"):
        demands.check_density_fitting("DF-FNO-CCSD", "auto", None)


@pytest.mark.filterwarnings("error")
def test_a_density_fitting_prefix_leaves_the_other_stage_free():
    demands.check_density_fitting("RI-MP2", None, "cc-pVDZ-RI")
    demands.check_density_fitting("RIJK-MP2", "auto", None)
    demands.check_density_fitting("MP2", None, None)


def test_no_spelling_shadows_a_name_of_libxc_or_pyscf():
    full_names = libxc.available_libxc_functionals()
    short_names = [name.split("_XC_")[1] for name in full_names if "_XC_" in name]
    library_names = set(map(plain, [*short_names, *libxc.XC_ALIAS, *full_names]))
    assert not library_names & set(SYNONYMS)
    assert library_names & set(CONVENTIONS) == {"B3LYP", "LDAX"}
    for other, name in SYNONYMS.items():
        assert functional(other) == functional(name)
    for name in ("RPBE", "rSCAN", "r2SCAN", "revPBE", "rCAM-B3LYP"):
        assert resolve(name) == hz.Method(functional=name)


@pytest.mark.parametrize(
    ("name", "expected"),  # of Q-Chem, from Psi4's test_dft_benchmarks.py
    [
        ("B1B95", 0.4535328884),
        ("B97-0", 0.4555394941),
        ("BHHLYP", 0.4474902387),
        ("BMK", 0.4586754862),
        ("BP86", 0.4599766012),
        ("B3LYP/G", 0.4572870674),
        ("HCTH", 0.4627707723),
        ("M062X", 0.4584074697),
        ("mPW1PW91", 0.454429221),
        ("PBE1PBE", 0.4530422829),
        ("tHCTH", 0.4623451143),
        ("tHCTHhyb", 0.4601544314),
        ("VSXC", 0.4547894146),
    ],
)
def test_water_is_ionized_as_in_another_program(name, expected):
    places = [[-1.551007, -0.114520, 0], [-1.934259, 0.762503, 0], [-0.599677, 0.040712, 0]]
    model = hz.Single(method=name, basis="6-31G", fitting=None, grid=(75, 302), stability=False)
    neutral, cation = (
        model.energy(hz.Molecule(WATER.symbols, places, charge=n, multiplicity=n + 1)).energy
        for n in (0, 1)
    )
    assert cation - neutral == pytest.approx(expected, abs=5e-5)


@pytest.mark.parametrize(
    ("name", "pyscf_name"),
    [
        ("SVWN", "SLATER, VWN5"),
        ("LSDA", "SLATER, VWN_RPA"),
        ("PWLDA", "SLATER, PW"),
        ("HFS", "SLATER,"),
        ("BPW91", "B88, PW91"),
        ("mPWLYP", "MPW91, LYP"),
    ],
)
def test_a_combination_is_that_of_pyscf(name, pyscf_name):
    expected = dft.RKS(mole_of(WATER, "STO-3G"), xc=pyscf_name).run().e_tot
    result = hz.Single(method=name, basis="STO-3G", fitting=None).energy(WATER)
    assert result.energy == pytest.approx(expected, abs=1e-5)


def test_gradient_of_a_functional_in_two_parts():
    assert check_gradient(hz.Single(method="BMK-GD3BJ", **QUICK), WATER) < 2e-8


def test_the_prefix_sets_the_spin_case():
    assert demands.is_unrestricted(False, "UB3LYP", "HF") and demands.is_unrestricted(True, "HF")
    assert not demands.is_unrestricted(False, "RB3LYP", "RPBE")
    for asked, *levels in ((True, "RHF"), (False, "UMP2", "RHF")):
        with pytest.raises(hz.InputError, match=r"RHF is restricted and .* is not"):
            demands.is_unrestricted(asked, *levels)
    for name, multiplicity in (("RHF", 1), ("UHF", 2), ("RPBE", 2)):
        demands.check_multiplicity(resolve(name), multiplicity)
    with pytest.raises(hz.InputError, match="RB3LYP is restricted, but the multiplicity is 3"):
        demands.check_multiplicity(resolve("RB3LYP"), 3)


def test_a_composite_brings_its_basis():
    composite = "r2SCAN-3c"
    its_basis = "def2-mTZVPP"
    assert demands.basis_for(composite, None, "basis") == its_basis
    assert demands.basis_for(composite, "DEF2-MTZVPP", "basis") == "DEF2-MTZVPP"
    for basis in ("def2-SVP", {"default": its_basis, "H": "def2-SVP"}, [its_basis, "def2-SVP"]):
        with pytest.raises(hz.InputError, match="defined with def2-mTZVPP, but basis has def2-SVP"):
            demands.basis_for(composite, basis, "basis")
    with pytest.raises(hz.InputError, match="PBE needs a basis"):
        demands.basis_for("PBE", None, "basis")

    def bases(high, low, basis, low_basis):
        return demands.layer_bases(high, low, basis, low_basis, "low_basis")

    assert bases("MP2", composite, "cc-pVTZ", None) == ("cc-pVTZ", its_basis)
    assert bases("MP2", composite, None, None) == (its_basis, its_basis)
    assert bases(composite, "HF", None, "3-21G") == (its_basis, "3-21G")
    assert bases("MP2", "HF", "cc-pVTZ", None) == ("cc-pVTZ", None)
    with pytest.raises(hz.InputError, match="but low_basis has 3-21G"):
        bases("MP2", composite, "cc-pVTZ", "3-21G")


def test_the_sentence_says_which_was_run():
    words = {
        "UB3LYP-D3BJ": ["has VWN-RPA", "no three-body"],
        "SVWN": ["has VWN5"],
        "LSDA": ["has VWN-RPA"],
        "BP86": ["Perdew and Zunger"],
        "RPBE": ["Hammer"],
        "RCAM-B3LYP": ["not restricted"],
        "wB97X-D4": ["ωB97X-V, without VV10", "includes its three-body"],
    }
    for name, expected in words.items():
        assert all(phrase in convention(resolve(name)) for phrase in expected)
    assert {convention(resolve(name)) for name in ("HF", "MP2", "PBE", "B3LYP5")} == {None}
