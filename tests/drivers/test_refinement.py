"""``profile(refine=)``: its sums, its choices, its uncertainty and its warnings."""

import json
import logging
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from common import METHANOL, METHOXIDE, MINIMAL, WATER, mole_of, pair, read, s22_dimer
from mm_common import PEPTIDE, layered
from pyscf import cc, scf

import huzinumba as hz
from huzinumba.atoms.units import KCAL
from huzinumba.basis import choice
from huzinumba.basis.extrapolation import extrapolation_from
from huzinumba.cli.main import main
from huzinumba.drivers import surface
from huzinumba.drivers.reactions.refinement import calculations, refine
from huzinumba.drivers.reactions.refinement.bases import basis_for
from huzinumba.drivers.reactions.refinement.recipe import THRESHOLDS, Energies, Formula, Recipe
from huzinumba.errors import TooLittleMemory

HF = hz.Single(method="HF", **MINIMAL)
PROTON = hz.Molecule(["H"], [[0, 0, 0]], charge=1)
ATOM = read("hydrogen-atom")
HYDROGEN = pair("H", "H", 0.741)
HYDROXIDE = pair("O", "H", 0.964, charge=-1)
EXCHANGE = {
    "reactants": [HYDROGEN, ATOM],
    "TS": hz.Molecule(["H"] * 3, [[0, 0, -0.93], [0, 0, 0], [0, 0, 0.93]], multiplicity=2),
}
DEPROTONATION = [METHANOL, [METHOXIDE, PROTON]]
allow_uncertainty = pytest.mark.filterwarnings("ignore:The refined energies are uncertain")


def relative(energies):
    return KCAL * (energies - energies[0])


@pytest.fixture
def small_bases(monkeypatch):
    """Stand-ins for the bases of double to quadruple zeta, which make whole molecules cheap."""
    names = {2: "STO-3G", 3: "3-21G", 4: "6-31G"}
    weights = {
        names[x]: extrapolation_from(f"cc-pV{letter}Z") for x, letter in ((3, "T"), (4, "Q"))
    }
    monkeypatch.setattr(calculations, "basis_for", lambda species, x: names[x])
    monkeypatch.setattr(refine, "extrapolation_from", weights.get)
    return weights


def canonical(molecule, basis):
    """PySCF's SCF energy and CCSD(T) correlation energy, with exact integrals."""
    mole = mole_of(molecule, basis)
    mean_field = (scf.UHF if molecule.multiplicity > 1 else scf.RHF)(mole).run()
    if mole.nelectron < 2:
        return np.array([mean_field.e_tot, 0.0])
    cores = sum(symbol != "H" for symbol in molecule.symbols)
    cluster = cc.CCSD(mean_field, frozen=cores).run()
    return np.array([mean_field.e_tot, cluster.e_corr + cluster.ccsd_t()])


@pytest.mark.slow
def test_a_radicals_barrier_is_within_its_uncertainty_of_pyscf():
    def limit(molecule):
        triple, quadruple = (canonical(molecule, f"cc-pV{x}Z") for x in "TQ")
        return quadruple[0] + (64 * quadruple[1] - 27 * triple[1]) / 37

    expected = KCAL * (limit(EXCHANGE["TS"]) - limit(HYDROGEN) - limit(ATOM))
    profile = hz.profile(HF, EXCHANGE, refine="CCSD(T)/CBS")
    uncertainty = KCAL * profile.refined_uncertainties[1]
    assert abs(relative(profile.refined_energies)[1] - expected) < uncertainty < 0.5


def test_the_refined_energies_are_the_composite_that_they_describe(tmp_path, caplog):
    stages = [HYDROGEN, pair("H", "H", 0.8)]
    with caplog.at_level(logging.INFO, "huzinumba.drivers"):
        profile = hz.profile(HF, stages, refine="ccsd/cbs", tolerance=2)
    assert caplog.messages[0].startswith("refining to CCSD/CBS will take")
    assert "extrapolated from ma-def2-SVP and ma-def2-TZVPP" in profile.refinement.description
    in_triple_zeta = hz.Single(method="MP2", basis="ma-def2-TZVPP", fitting="def2-universal-JKFIT")
    mp2 = hz.Composite.extrapolated(in_triple_zeta)
    local = hz.LocalCoupledCluster(threshold=THRESHOLDS[0], triples=False)
    model = hz.Composite.focal_point(mp2, hz.Method(correlation=local), "ma-def2-TZVPP")
    expected = [model.energy(molecule).energy for molecule in stages]
    assert profile.refined_energies == pytest.approx(expected, abs=1e-7)
    profile.save(tmp_path / "profile.json")
    record = json.loads((tmp_path / "profile.json").read_text())
    assert record["refined_energies"] == list(profile.refined_energies)
    assert record["refined_uncertainties"] == [0, record["refinement"]["uncertainties"][0][1]]


@allow_uncertainty
def test_the_domains_are_within_their_uncertainty_and_resume(
    small_bases, tmp_path, monkeypatch, figure
):
    job = {"refine": "CCSD(T)/CBS", "checkpoint": tmp_path / "job"}
    with ThreadPoolExecutor(2) as executor:
        loose = hz.profile(HF, DEPROTONATION, tolerance=100, executor=executor, **job)

    # The domains' error alone, against PySCF's CCSD(T) for the whole molecules.
    def reference(molecule):
        mp2 = [hz.Single(method="MP2", basis=b).energy(molecule) for b in ("STO-3G", "3-21G")]
        correlation = np.array([result.components["correlation"] for result in mp2])
        hartree_fock = np.array([result.energy for result in mp2]) - correlation
        limit = small_bases["3-21G"]
        beyond = limit.scf_weight * np.diff(hartree_fock)
        beyond += limit.correlation_weight * np.diff(correlation)
        return hartree_fock[1] + beyond[0] + canonical(molecule, "3-21G")[1]

    expected = KCAL * (reference(METHOXIDE) - reference(METHANOL))
    stated = KCAL * loose.refinement.sources["domains"].max()
    error = relative(loose.refined_energies)[1] - expected
    figure(f"methoxide's domains: error {error:.2f}, stated {stated:.2f}")
    assert 0.001 < abs(error) < stated

    monkeypatch.setattr(surface, "_compute", lambda *_: pytest.fail("a part was computed again"))
    resumed = hz.profile(HF, DEPROTONATION, tolerance=100, **job)
    assert np.array_equal(resumed.refined_energies, loose.refined_energies)


def test_a_lower_tolerance_goes_further_and_one_out_of_reach_is_warned_of(monkeypatch):
    stages = [HYDROGEN, pair("H", "H", 1.0)]
    loose, tight = (hz.profile(HF, stages, refine="CCSD/CBS", tolerance=t) for t in (2, 0.15))
    assert tight.refined_uncertainties[1] < 0.15 / KCAL < loose.refined_uncertainties[1]
    assert tight.refinement.operations > loose.refinement.operations
    change = relative(tight.refined_energies - loose.refined_energies)[1]
    assert abs(change) < KCAL * loose.refined_uncertainties[1]
    monkeypatch.setattr(refine.Refiner, "_spent", lambda refiner: refiner.budget)
    with pytest.warns(UserWarning, match="uncertain by.*a step in the .* takes"):
        hz.profile(HF, stages, refine="CCSD/CBS", tolerance=0.15)


@pytest.mark.slow
def test_free_energies_supporting_information_and_the_command_line(small_bases, tmp_path, capsys):
    lengths = {"relaxed": 0.712, "stretched": 0.9}
    for name, length in lengths.items():
        pair("H", "H", length).write(tmp_path / f"{name}.xyz")
    words = ["profile", *(str(tmp_path / f"{name}.xyz") for name in lengths)]
    words += ["--method", "HF/STO-3G", "--refine", "CCSD(T)/CBS", "--tolerance", "50"]
    words += ["--free-energies", "--si", str(tmp_path / "si.txt"), "--json", str(tmp_path / "j")]
    with warnings.catch_warnings(action="ignore"):  # the second is not stationary
        assert main(words) == 0
    assert "+/-" in capsys.readouterr().out
    record = json.loads((tmp_path / "j").read_text())
    free_energies = np.add(record["refined_energies"], record["thermal_corrections"])
    assert record["free_energies"] == pytest.approx(free_energies, abs=1e-12)
    information = " ".join((tmp_path / "si.txt").read_text().split())
    assert f"refined energy {record['refined_energies'][1]:.8f}" in information
    assert f"free energy {free_energies[1]:.8f}" in information
    assert "Neese" in information


@pytest.mark.slow
def test_solvent_and_force_field_stay_in_the_refined_energies(small_bases):
    def mp2_limit(model, molecule, wrap=lambda model: model):
        limit = small_bases["3-21G"]
        weights = {
            "HF": limit.scf_weight - limit.correlation_weight,
            "MP2": limit.correlation_weight,
        }
        parts = [(1, replace(model, method="MP2", basis="3-21G", fitting="auto"))]
        for method, weight in weights.items():
            for sign, basis in ((1, "3-21G"), (-1, "STO-3G")):
                parts.append((sign * weight, replace(parts[0][1], method=method, basis=basis)))
        return wrap(hz.Composite(parts)).energy(molecule).energy

    in_water = replace(HF, solvent="SMD(water)")
    profile = hz.profile(in_water, [WATER, [HYDROXIDE, PROTON]], refine="MP2/CBS", tolerance=100)
    assert profile.refined_energies[0] == pytest.approx(mp2_limit(in_water, WATER), abs=1e-6)
    moved = PEPTIDE.coordinates.copy()
    moved[14] += 0.1
    structures = [PEPTIDE, PEPTIDE.moved(moved)]
    profile = hz.profile(layered(HF), structures, refine="MP2/CBS", tolerance=100)
    expected = mp2_limit(HF, structures[1], layered)
    assert profile.refined_energies[1] == pytest.approx(expected, abs=1e-6)


@pytest.mark.slow
def test_a_step_that_fails_leaves_the_energies_before_it(small_bases, monkeypatch):
    stages = [HYDROGEN, pair("H", "H", 0.8)]
    before = hz.profile(HF, stages, refine="MP2/CBS", tolerance=100)
    monkeypatch.setattr(refine, "_ROUGH_TOLERANCE", 0.0)
    compute = surface._compute

    def unless_largest(model, *arguments):
        if model.basis == "6-31G":
            raise TooLittleMemory("It does not fit.")
        return compute(model, *arguments)

    monkeypatch.setattr(surface, "_compute", unless_largest)
    with pytest.warns(UserWarning, match=r"basis of MP2 failed \(It does not fit\)"):
        after = hz.profile(HF, stages, refine="MP2/CBS", tolerance=0.1)
    assert after.refined_energies == pytest.approx(before.refined_energies, abs=1e-9)


def test_doubtful_references_are_warned_of(small_bases):
    chain = [[0, 0, 0], [0, 0, 0.75], [0, 0, 3.0]], [[0, 0, 0], [0, 0, 1.5], [0, 0, 3.0]]
    stages = [hz.Molecule(["H"] * 3, positions, multiplicity=2) for positions in chain]
    with pytest.warns(UserWarning, match="reference|T1") as caught:
        hz.profile(HF, stages, refine="CCSD/CBS", tolerance=500)
    contamination, t1 = (str(warning.message) for warning in caught)
    assert "spin-contaminated: stage 2 has <S^2> = 1." in contamination
    assert "for stage 2" in t1
    assert "stage 1" not in contamination + t1


@pytest.mark.parametrize(
    ("species", "names"),
    [
        ([METHANOL], "ma-def2-TZVPP"),
        ([WATER, pair("Na", "Cl", 2.36)], "ma-def2-TZVPP Na=def2-TZVPP"),
        ([METHANOL, METHOXIDE, PROTON], "def2-TZVPPD H=def2-TZVPP"),
        ([WATER, hz.Molecule(["H"], [[0, 0, 0]], charge=-1)], "def2-TZVPPD"),
        ([pair("I", "Cl", 2.6, charge=-1, multiplicity=2)], "def2-TZVPPD"),
        ([read("decanoic-acid"), read("decanoate"), PROTON], "ma-def2-TZVPP"),
    ],
)
def test_nonmetals_get_diffuse_functions_and_anions_more(species, names):
    assert choice.spelled(basis_for(species, 3)) == names
    assert extrapolation_from(basis_for(species, 3)).smaller == basis_for(species, 2)


def test_a_step_that_is_small_by_accident_leaves_an_uncertainty():
    """No basis and no threshold changes anything, but coupled cluster adds much to MP2."""
    nothing = np.zeros(2)
    energies = Energies(nothing, nothing, np.array([0.0, 0.01]), nothing, nothing)
    limits = {x: extrapolation_from(f"def2-{letter}ZVPP") for x, letter in ((3, "T"), (4, "Q"))}
    sources = Formula(lambda part: energies, np.asarray, limits).uncertainties(Recipe())
    assert [sources[name][0, 1] for name in ("basis", "domains")] == pytest.approx([0.0005] * 2)
    assert KCAL * sources["mp2_basis"][0, 1] == pytest.approx(0.1)


@pytest.mark.parametrize(("domains", "dropped"), [(1, -8.0), (2, -4.0), (3, -2.0)])
def test_larger_domains_do_not_hide_what_the_bases_lack_in_a_contact(domains, dropped):
    """As in a stacked dimer, the step to quadruple zeta changes nothing."""
    energies = Energies(*np.outer([5.0, -10.0, 2.0, dropped, 0.0], [0.0, 1 / KCAL]))
    limits = {4: extrapolation_from("def2-QZVPP")}
    formula = Formula(lambda part: energies, np.asarray, limits)
    sources = formula.uncertainties(Recipe(domains=domains))
    in_kcal = {name: KCAL * source[0, 1] for name, source in sources.items()}
    assert in_kcal == pytest.approx({"mp2_basis": 0.2, "basis": 0.8, "domains": -dropped / 10})


@pytest.mark.slow
@allow_uncertainty
@pytest.mark.parametrize(
    "name",
    [
        "Formamide_dimer",
        "Benzene_dimer_parallel_displaced",
        pytest.param(
            "Pyrazine_dimer",
            marks=pytest.mark.xfail(strict=True, reason="1.14 kcal/mol too low; it states 0.95"),
        ),
    ],
)
def test_a_dimer_of_s22_is_within_its_uncertainty_of_the_published_limit(name):
    stages, expected = s22_dimer(name)
    profile = hz.profile(HF, stages, refine="CCSD(T)/CBS", tolerance=1.5)
    error = relative(profile.refined_energies)[1] - expected
    assert abs(error) < KCAL * profile.refined_uncertainties[1] < 1.2


def test_a_long_job_says_so_before_any_scf(monkeypatch):
    monkeypatch.setattr(surface, "_compute", lambda *_: pytest.fail("the job has started"))
    acid = read("alkanoic-acid-c20")
    conformers = [acid, acid.moved(acid.coordinates * 1.01)]
    with pytest.raises(UserWarning, match=r"least refinement .* operations"):
        hz.profile(replace(HF, memory=100), conformers, refine="CCSD(T)/CBS")


@pytest.mark.parametrize(
    ("message", "model", "stages", "name"),
    [
        ("give 'CCSD", HF, EXCHANGE, "CCSD(T)/cc-pVTZ"),
        ("two or more", HF, [WATER], "MP2/CBS"),
        ("in ALPB", hz.Xtb(solvent="water"), EXCHANGE, "MP2/CBS"),
        (
            "differ in solvent",
            hz.Composite([(2, HF), (-1, replace(HF, solvent=4))]),
            EXCHANGE,
            True,
        ),
        ("needs at least", replace(HF, memory=0.001), EXCHANGE, "MP2/CBS"),
    ],
)
def test_refusals(message, model, stages, name):
    with pytest.raises(hz.InputError, match=message):
        hz.profile(model, stages, refine=name)
