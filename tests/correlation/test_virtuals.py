"""Frozen natural orbitals: their energy, their gradient, and their count."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from common import HYDROXYMETHYL, METHANOL, MOLECULES, WATER, among, embedding, mole_of, pair
from pyscf import cc, mp, scf
from solvers import FCI, SCALED

import huzinumba as hz
from huzinumba.cli.main import main
from huzinumba.correlation.virtuals import common_counts
from huzinumba.drivers.coordinates import with_value
from huzinumba.qcschema.model import model_of
from huzinumba.testing import check_gradient

FEW = hz.Virtuals(threshold=1e-3)
EXACT = {"basis": "6-31G", "fitting": None}
CATION = hz.Molecule(WATER.symbols, WATER.coordinates, "bohr", 1, 2)
slow = pytest.mark.slow


def all_active(high, molecule=WATER, **arguments):
    return embedding(high, "HF", range(len(molecule)), **EXACT | {"virtuals": FEW} | arguments)


def test_the_energy_is_that_of_pyscfs_natural_orbitals():
    result = all_active("CCSD(T)").energy(WATER)
    mean_field = scf.RHF(mole_of(WATER, "6-31G")).run(conv_tol=1e-12)
    mp2 = mp.MP2(mean_field, frozen=1).run()
    frozen, orbitals = mp2.make_fno(thresh=FEW.threshold)
    ccsd = cc.CCSD(mean_field, frozen=frozen, mo_coeff=orbitals).run(conv_tol=1e-10)
    correction = mp2.e_corr - mp.MP2(mean_field, frozen=frozen, mo_coeff=orbitals).run().e_corr
    assert result.n_virtual == (ccsd.nmo - ccsd.nocc,) and correction < -1e-3
    assert result.components["dropped virtuals, MP2"] == pytest.approx(correction, abs=1e-8)
    assert result.energy == pytest.approx(ccsd.e_tot + ccsd.ccsd_t() + correction, abs=1e-8)


def test_an_open_shells_energy_is_that_of_pyscfs_natural_orbitals():
    result = all_active(SCALED, virtuals=hz.Virtuals(count=3)).energy(CATION)
    mean_field = scf.UHF(mole_of(CATION, "6-31G")).run(conv_tol=1e-13)
    mp2 = mp.UMP2(mean_field, frozen=1).run()
    frozen, orbitals = mp2.make_fno(nvir_act=[3, 4])
    kept = mp.UMP2(mean_field, frozen=frozen, mo_coeff=orbitals).run()
    expected = mp2.e_tot - kept.e_corr + 2 * kept.e_corr_os - kept.e_corr_ss
    assert result.n_virtual == (3, 4) and result.energy == pytest.approx(expected, abs=1e-7)


def test_an_unrestricted_singlet_keeps_what_the_restricted_one_does():
    restricted = all_active(SCALED, unrestricted=False).energy(WATER)
    unrestricted = all_active(SCALED, unrestricted=True).energy(WATER)
    assert unrestricted.n_virtual == 2 * restricted.n_virtual
    assert unrestricted.energy == pytest.approx(restricted.energy, abs=1e-9)


LESS = hz.Less(ao_threshold=1e-3)
NAF = hz.Less(ao_threshold=1e-3, fit_reduction="naf")
SHIFT = {"projector": "level-shift"}


@pytest.mark.parametrize(
    ("high", "molecule", "arguments"),
    [
        ("CCSD(T)", METHANOL, {"less": NAF}),
        pytest.param("CCSD(T)", METHANOL, {"less": LESS}, marks=slow),
        pytest.param(
            SCALED, HYDROXYMETHYL, {"active": [0, 1, 2], "n_active": (5, 4), **SHIFT}, marks=slow
        ),
        pytest.param("CCSD(T)", among(METHANOL), {"frozen_core": False}, marks=slow),
        pytest.param("CCSD(T)", METHANOL, SHIFT, marks=slow),
        pytest.param(
            "CCSD(T)", HYDROXYMETHYL, {"active": [0, 1, 2], "n_active": (5, 4)}, marks=slow
        ),
        pytest.param("CCSD", METHANOL, {"less": LESS, **SHIFT}, marks=slow),
        pytest.param("CCSD", METHANOL, {"less": NAF, "solvent": "water"}, marks=slow),
        pytest.param("CCSD", METHANOL, {"fitting": None, "partition": "ibo"}, marks=slow),
        pytest.param(
            SCALED,
            HYDROXYMETHYL,
            {"active": [0, 1, 2], "n_active": (5, 4), "less": NAF, "solvent": 5},
            marks=slow,
        ),
    ],
)
def test_the_gradient_is_exact(high, molecule, arguments, figure):
    model = embedding(high, "PBE", virtuals=FEW, **arguments)
    assert model.energy(molecule).components["dropped virtuals, MP2"] < -1e-3
    figure(f"{check_gradient(model, molecule, 5e-8):.1e} Eh/bohr")


@pytest.mark.parametrize("count", [0, 99])
def test_none_kept_is_mp2_and_all_kept_is_the_method(count):
    fno = all_active("CCSD", virtuals=hz.Virtuals(count=count)).gradient(WATER)
    plain = all_active("CCSD" if count else "MP2", virtuals=None).gradient(WATER)
    assert fno.n_virtual == (min(count, 8),)
    assert fno.energy == pytest.approx(plain.energy, abs=1e-10)
    assert np.allclose(fno.gradient, plain.gradient, rtol=0, atol=1e-8)


def test_a_spin_without_electrons_keeps_none():
    triplet = pair("H", "H", 1.1, multiplicity=3)
    model = all_active(FCI(), triplet, basis="6-311G", virtuals=hz.Virtuals(count=2))
    assert model.energy(triplet).n_virtual == (2, 0)
    assert check_gradient(model, triplet) < 2e-8


@pytest.mark.parametrize("high", ["MP2", "B2PLYP"])
def test_second_order_methods_lose_nothing(high):
    fno, plain = (all_active(high, virtuals=rule).energy(WATER) for rule in (FEW, None))
    assert fno.energy == plain.energy and fno.n_virtual is None


def test_a_cut_never_splits_equal_occupations():
    molecule = pair("H", "F", 0.95)
    model = all_active(SCALED, molecule, virtuals=hz.Virtuals(count=2))
    with pytest.warns(UserWarning, match="after 2 virtual orbitals.*so 3 are kept"):
        result = model.gradient(molecule)
    three = replace(model, virtuals=hz.Virtuals(count=3)).gradient(molecule)
    assert (
        np.array_equal(result.gradient, three.gradient) and abs(three.gradient[:, :2]).max() < 1e-9
    )
    assert model.energy(molecule, previous=result).n_virtual == (3,)  # with no second warning


def test_the_cut_goes_to_the_widest_gap_that_all_structures_have():
    rule = hz.Virtuals(threshold=1.0e-3)
    first = (1e-3 * np.array([3, 1.001, 0.999, 0.9, 0.89, 0.88, 0.87, 0.86, 0.85, 0.81, 0.79]),)
    second = (1e-3 * np.array([3, 2, 0.9, 0.9, 0.89, 0.82, 0.82, 0.81, 0.8, 0.7, 0.1]),)
    assert common_counts(rule, [first]) == (3,) and common_counts(rule, [second]) == (2,)
    assert common_counts(rule, [first, second]) == (9,)


STRETCHED = with_value(WATER, [0, 1], 1.35)
MOVING = all_active(SCALED, virtuals=hz.Virtuals(threshold=4e-4), convergence="default")


def test_the_count_is_carried_shared_and_stored(tmp_path):
    structures = [WATER, STRETCHED]
    fresh = [MOVING.energy(molecule) for molecule in structures]
    few, many = sorted(fresh, key=lambda result: result.n_virtual)
    assert few.n_virtual < many.n_virtual
    carried = MOVING.energy(many.molecule, previous=pickle.loads(pickle.dumps(few)))
    assert carried.n_virtual == few.n_virtual
    other = replace(MOVING, virtuals=hz.Virtuals(threshold=0))
    assert other.energy(WATER, previous=few).n_virtual == (8,)
    for _ in range(2):  # the second time from the checkpoint
        profile = hz.profile(MOVING, structures, checkpoint=tmp_path / "job")
        assert [result.n_virtual for result in profile.results] == [many.n_virtual] * 2
        assert profile.results[0].restart.correlation.virtual_counts == many.n_virtual
    carried.save(tmp_path / "result.json")
    loaded = hz.Result.load(tmp_path / "result.json")
    assert loaded.model.virtuals == MOVING.virtuals and loaded.n_virtual == few.n_virtual


def test_an_optimization_goes_on_with_more_if_it_needs_them():
    start = MOVING.energy(WATER)
    poor = start.restart.with_virtual_counts((2,))
    (finding,), wider = MOVING.chain.review(MOVING.energy(WATER, previous=poor).restart)
    assert (
        "more virtual orbitals" in finding and wider.correlation.virtual_counts == start.n_virtual
    )
    assert MOVING.chain.review(start.restart) == ([], None)
    assert hz.optimize(MOVING, WATER, previous=poor).result.n_virtual > (2,)


@slow
def test_the_check_the_choice_and_a_scan():
    model = embedding("CCSD", "PBE", less=LESS, virtuals=FEW, convergence="default")
    structures = [METHANOL, with_value(METHANOL, [0, 1], 1.3)]
    profile = hz.profile(model, structures, check=True, tolerance=50)
    plain = hz.profile(replace(model, virtuals=None), structures, check=True, tolerance=50)
    assert len({result.n_virtual for result in profile.results}) == 1
    corrections = [job.corrected_energies - job.energies for job in (profile, plain)]
    assert np.allclose(*corrections, rtol=0, atol=1e-6) and abs(corrections[0]).min() > 1e-3
    chosen = hz.choose_active(replace(model, active="auto"), structures, tolerance=3)
    assert chosen.virtuals == FEW and {0, 1} <= set(chosen.active)
    scan = hz.scan(MOVING, WATER, [0, 1], [0.95, 1.35])
    assert len({result.n_virtual for result in scan.results}) == 1


def test_the_command_line_and_qcschema(tmp_path, capsys):
    words = ["energy", str(MOLECULES / "water.xyz"), "--basis", "6-31G", "--fitting", "none"]
    region = ["--active", "1-3", "--virtual-count", "3", "--json", str(tmp_path / "out.json")]
    assert main([*words, "--method", "CCSD-in-HF", *region]) == 0
    assert "3 natural orbitals of 8" in capsys.readouterr().out
    assert json.loads((tmp_path / "out.json").read_text())["n_virtual"] == [3]
    assert main([*words, "--method", "CCSD", "--virtuals"]) == 2
    assert "--virtuals is for embeddings" in capsys.readouterr().err
    keywords = {"active": [0], "virtuals": {"threshold": 1e-3}}
    assert model_of("CCSD-in-HF", "6-31G", keywords).virtuals == FEW


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: hz.Virtuals(threshold=-1), "threshold is -1"),
        (lambda: hz.Virtuals(count=2.5), "count is 2.5"),
        (lambda: hz.Virtuals(count=(1, 2, 3)), "one for each spin"),
        (lambda: all_active("CCSD", virtuals=True), "such as Virtuals"),
        (lambda: all_active("PBE0"), "PBE0 has none"),
        (lambda: all_active(replace(SCALED, functional="PBE")), "needs Hartree–Fock"),
        (
            lambda: all_active("CCSD", virtuals=hz.Virtuals(count=(2, 3))).energy(WATER),
            "closed shell",
        ),
        (lambda: embedding("CCSD", active="auto", virtuals=hz.Virtuals(count=2)), "threshold"),
        (
            lambda: hz.choose_active(all_active("CCSD", virtuals=hz.Virtuals(count=2)), [WATER]),
            "region that grows",
        ),
    ],
)
def test_refusals(build, message):
    with pytest.raises(hz.InputError, match=message):
        build()


def test_a_high_level_with_other_counts_is_no_guess():
    options = {"active": [0, 1], "frozen_core": False, "separate_core": False}
    fewer, model = (replace(all_active(SCALED), n_active=n, **options) for n in (4, 5))
    (start,) = model.chain.even_handed([WATER], [fewer.energy(WATER).restart], connected=False)
    carried = model.energy(WATER, previous=start)
    fresh = replace(model, virtuals=hz.Virtuals(count=carried.n_virtual[0])).energy(WATER)
    assert carried.n_active == (5,) and carried.energy == pytest.approx(fresh.energy, abs=1e-9)
