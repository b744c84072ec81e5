"""Local natural orbital coupled cluster: its limit, its truncation, and its place in the models."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from ase.build import molecule as ase_molecule
from common import HYDROXYMETHYL, METHANOL, MOLECULES, ROOT, WATER, among, mole_of, pair, read
from pyscf import ao2mo, cc, scf
from scipy.spatial.transform import Rotation

import huzinumba as hz
from huzinumba.atoms.units import KCAL
from huzinumba.cli.main import main
from huzinumba.correlation.local.extrapolation import Point, extrapolated
from huzinumba.correlation.local.method import RestrictedMP2
from huzinumba.correlation.local.natural import Domain
from huzinumba.correlation.local.orbitals import RestrictedOrbitals
from huzinumba.correlation.local.triples import ritz_vectors
from huzinumba.drivers.reactions.refinement.bases import projected
from huzinumba.results.restart import Restart, WholeScfRestart

AMINO = hz.Molecule(["N", "H", "H"], WATER.coordinates, "bohr", multiplicity=2)
METHYLENE = hz.Molecule(["C", "H", "H"], WATER.coordinates, "bohr", multiplicity=3)
# So large an auxiliary basis leaves the fit an error of a few 1e-7 Eh.
NEARLY_EXACT = {"basis": "6-31G", "fitting": None, "correlation_fitting": "cc-pV5Z-RIFIT"}
SECOND_ORDER = hz.Method(correlation=RestrictedMP2())


def local(threshold=1e-14, **arguments):
    return hz.Method(correlation=hz.LocalCoupledCluster(threshold=threshold, **arguments))


def restricted_reference(molecule):
    mole = mole_of(molecule, "6-31G")
    return (scf.ROHF if mole.spin else scf.RHF)(mole).run(conv_tol=1e-12)


def semicanonical(restricted):
    """ROHF's determinant in the orbitals that PySCF's UCCSD(T) needs."""
    by_spin = scf.addons.convert_to_uhf(restricted)
    coefficients = np.array(by_spin.mo_coeff)
    energies = np.zeros(coefficients.shape[:2])
    for s, fock in enumerate(by_spin.get_fock(dm=by_spin.make_rdm1())):
        for run in (by_spin.mo_occ[s] > 0, by_spin.mo_occ[s] == 0):
            c = coefficients[s][:, run]
            energies[s, run], rotation = np.linalg.eigh(c.T @ fock @ c)
            coefficients[s][:, run] = c @ rotation
    by_spin.mo_coeff, by_spin.mo_energy = coefficients, energies
    return by_spin


@pytest.mark.parametrize("molecule", [WATER, AMINO, METHYLENE], ids=lambda m: m.multiplicity)
def test_with_no_truncation_it_is_pyscfs_coupled_cluster(molecule):
    reference = restricted_reference(molecule)
    orbitals = semicanonical(reference) if molecule.multiplicity > 1 else reference
    ccsd = cc.CCSD(orbitals).run(conv_tol=1e-9)
    for has_triples in (False, True):
        model = hz.Single(method=local(triples=has_triples), frozen_core=False, **NEARLY_EXACT)
        result = model.energy(molecule)
        correlation = result.components["correlation"]
        assert result.energy - correlation == pytest.approx(reference.e_tot, abs=1e-8)
        triples = ccsd.ccsd_t() if has_triples else 0.0
        assert correlation == pytest.approx(ccsd.e_corr + triples, abs=1e-6)
    assert result.spin_squared == pytest.approx((molecule.multiplicity**2 - 1) / 4, abs=1e-10)
    squares = np.sum(ccsd.t1**2) * 2 if molecule.multiplicity == 1 else 0.0
    squares = squares or sum(np.sum(t1**2) for t1 in ccsd.t1)
    t1_diagnostic = np.sqrt(squares / (2 * reference.mol.nelectron))
    assert result.t1_diagnostic == pytest.approx(t1_diagnostic, abs=1e-5)


def test_the_second_order_of_a_doublet_is_its_sum_over_spin_orbitals():
    reference = restricted_reference(AMINO)
    by_spin = scf.addons.convert_to_uhf(reference)
    c = reference.mo_coeff.copy()
    focks = by_spin.get_fock(dm=by_spin.make_rdm1())
    for run in (reference.mo_occ == 2, reference.mo_occ == 0):
        c[:, run] = c[:, run] @ np.linalg.eigh(c[:, run].T @ focks.mean(axis=0) @ c[:, run])[1]
    focks = c.T @ focks @ c
    is_open = reference.mo_occ == 1
    energies = [np.where(is_open, f.diagonal(), focks.mean(axis=0).diagonal()) for f in focks]
    integrals = ao2mo.restore(1, ao2mo.full(reference.mol, c), len(c))
    holes = [np.flatnonzero(reference.mo_occ > s)[1:] for s in (0, 1)]  # without the core
    particles = [np.flatnonzero(reference.mo_occ <= s) for s in (0, 1)]
    gaps = [np.subtract.outer(energies[s][holes[s]], energies[s][particles[s]]) for s in (0, 1)]
    expected = sum(np.sum(focks[s][np.ix_(holes[s], particles[s])] ** 2 / gaps[s]) for s in (0, 1))
    for s, t in np.ndindex(2, 2):
        block = integrals[np.ix_(holes[s], particles[s], holes[t], particles[t])]
        weights = block - block.swapaxes(1, 3) if s == t else block
        expected += 0.5 * np.sum(block * weights / np.add.outer(gaps[s], gaps[t]))
    alone = hz.Single(method=SECOND_ORDER, **NEARLY_EXACT).energy(AMINO)
    assert alone.components["correlation"] == pytest.approx(expected, abs=1e-6)
    series = hz.Single(method="LNO-CCSD", **NEARLY_EXACT).energy(AMINO).correlation_series
    assert series["MP2"] == pytest.approx(alone.components["correlation"], abs=1e-10)


def test_the_default_is_near_the_canonical_energy():
    canonical, result = (
        hz.Single(method=method, basis="def2-SVP").energy(METHANOL)
        for method in ("CCSD(T)", "LNO-CCSD(T)")
    )
    error = abs(result.energy - canonical.energy)
    assert 1e-6 < error < 0.15 / KCAL
    assert -0.01 < result.correlation_series["MP2 beyond the domains"] < -1e-4


@pytest.mark.slow
def test_the_extrapolation_mends_mp2s_dispersion_between_stacked_double_bonds():
    ethene = ase_molecule("C2H4")
    monomer = hz.Molecule.from_ase(ethene)
    positions = np.vstack([ethene.positions, np.add(ethene.positions, [3.2, 0, 0])])
    dimer = hz.Molecule(list(ethene.symbols) * 2, positions)

    def binding(method, energy_of):
        results = map(hz.Single(method=method, basis="def2-SVP").energy, (dimer, monomer))
        return KCAL * np.array([energy_of(result) for result in results]).T @ [1, -2]

    exact = binding("CCSD(T)", lambda result: result.components["correlation"])
    ours, mp2, dropped, raw = binding(
        "LNO-CCSD(T)", lambda r: [r.components["correlation"], *r.correlation_series.values()]
    )
    assert abs(ours - exact) < min(abs(raw - exact), abs(mp2 - exact), 0.1 * abs(dropped))


@pytest.mark.parametrize("molecule", [METHANOL, HYDROXYMETHYL], ids=["closed", "open"])
def test_neither_turning_nor_the_order_of_the_atoms_nor_precision_matters(molecule):
    model = hz.Single(method="LNO-CCSD(T)", basis="def2-SVP")
    turned = molecule.coordinates @ Rotation.from_rotvec([0.3, -0.7, 0.5]).as_matrix()
    other = hz.Molecule(molecule.symbols[::-1], turned[::-1], "bohr", 0, molecule.multiplicity)
    in_double_precision = replace(model, shortcuts=False).energy(other)
    assert in_double_precision.energy == pytest.approx(model.energy(molecule).energy, abs=5e-6)


def test_distant_molecules_add_up_though_one_has_a_spin():
    model = hz.Single(method=local(1e-4), basis="6-31G")
    coordinates = np.vstack([AMINO.coordinates, WATER.coordinates + 300.0])
    both = hz.Molecule([*AMINO.symbols, *WATER.symbols], coordinates, "bohr", 0, 2)
    apart = model.energy(AMINO).energy + model.energy(WATER).energy
    assert model.energy(both).energy == pytest.approx(apart, abs=2e-6)


@pytest.mark.parametrize(
    "molecule",
    [
        read("hydrogen-atom"),
        pair("H", "H", 0.74),
        pair("H", "H", 1.5, multiplicity=3),
        hz.Molecule(["Li"], [[0, 0, 0]], multiplicity=2),
        hz.Molecule(["H"], [[0, 0, 0]], charge=1),
    ],
    ids=["H", "H2", "triplet", "Li", "proton"],
)
def test_few_electrons_have_the_exact_energy(molecule):
    exact, ours = (
        hz.Single(method=method, basis="cc-pVDZ").energy(molecule) for method in ("CCSD", local())
    )
    assert ours.energy == pytest.approx(exact.energy, abs=1e-6)


@pytest.mark.parametrize(
    "build",
    [
        lambda high: hz.Embedding(high=high, low="PBE", active=[0, 1], basis="6-31G"),
        lambda high: hz.Embedding(
            high=high, low="HF", active=[0, 1], basis="6-31G", less=hz.Less()
        ),
        lambda high: hz.Embedding(
            high=high, low="HF", active=[0, 1], basis="6-31G", projector="level-shift"
        ),
        lambda high: hz.Oniom(high=high, low="HF", active=[0, 1], basis="6-31G"),
        lambda high: hz.Composite.focal_point(
            hz.Single(method="MP2", basis="6-31G"), high, "3-21G"
        ),
    ],
    ids=["embedding", "LESS", "level shift", "ONIOM", "composite"],
)
def test_it_is_a_high_level_of_every_model(build):
    canonical, ours = (build(high).energy(among(METHANOL)) for high in ("CCSD(T)", local()))
    assert ours.energy == pytest.approx(canonical.energy, abs=2e-6)


def test_an_open_shell_keeps_its_own_reference_in_a_sum_and_in_oniom():
    parts = [hz.Single(method=method, basis="6-31G") for method in ("LNO-CCSD(T)", "MP2")]
    energies = [part.energy(HYDROXYMETHYL).energy for part in parts]
    for order in (1, -1):
        mean = hz.Composite([(0.5, part) for part in parts[::order]])
        assert mean.energy(HYDROXYMETHYL).energy == pytest.approx(np.mean(energies), abs=1e-6)
    whole = hz.Oniom(high="LNO-CCSD(T)", low="HF", active=range(5), basis="6-31G")
    assert whole.energy(HYDROXYMETHYL).energy == pytest.approx(energies[0], abs=1e-6)


@pytest.mark.parametrize("molecule", [WATER, AMINO], ids=["closed", "open"])
def test_one_scf_step_gains_most_of_a_larger_basis(molecule):
    small, large = (hz.Single(method=SECOND_ORDER, basis=f"def2-{x}ZVPP") for x in "TQ")
    start, converged = small.energy(molecule), large.energy(molecule)
    orbitals = projected(start.stages.whole.occupied, start.stages.basis, converged.stages.basis)
    guess = Restart(large, molecule, whole=WholeScfRestart(orbitals), one_scf_step=True)
    one_step = large.energy(molecule, previous=guess)
    assert one_step.iterations["low-level SCF"] == 1
    gain = abs(converged.energy - start.energy)
    assert 1e-6 < abs(one_step.energy - converged.energy) < 0.02 * gain


def test_a_smaller_domain_keeps_the_open_orbitals():
    orbitals = RestrictedOrbitals(np.array([np.eye(5)] * 2), closed_count=2, open_count=1)
    importance = np.array([np.inf, 1e-4, 1e-4, 1e-4, 1e-2])
    domain = Domain(np.eye(5), orbitals, np.eye(5)[0], importance, np.zeros(5))
    smaller, kept = domain.above(1e-3, 1e-3)
    assert list(kept) == [0, 2, 4]
    assert (smaller.orbitals.closed_count, smaller.orbitals.open_count) == (1, 1)


def test_two_ritz_vectors_give_the_first_four_moments():
    energies = np.linspace(-1.3, -0.3, 9)
    start = np.random.default_rng(0).normal(size=9)
    start /= np.linalg.norm(start)
    values, vectors = ritz_vectors(energies, start, 2)
    for power in range(4):
        assert (start @ vectors) ** 2 @ values**power == pytest.approx(start**2 @ energies**power)


def test_strong_and_weak_pairs_are_extrapolated_each_with_its_own_slope():
    def point(strong, weak, dropped_pairs):
        return Point(7.0 + 0.02 * strong + 0.2 * weak, strong + weak, dropped_pairs)

    near = point(-3.0, -4.0, -4.0), point(-1.0, -4.0, -4.0)
    assert extrapolated(*near, point(-1.0, -1.5, -1.0)) == pytest.approx(7.0)
    tiny_step = extrapolated(*near, point(-1.0, -3.99, -3.9))
    assert tiny_step == pytest.approx(7.0 - 0.2 * (3.99 - 3 * 0.01))
    assert extrapolated(*near, near[1]) == pytest.approx(7.0 - 0.2 * 4.0)


def test_the_command_line_stores_its_threshold_and_its_series(tmp_path, capsys):
    words = ["energy", str(MOLECULES / "water.xyz"), "--method", "LNO-CCSD(T)/6-31G"]
    assert main([*words, "--lno-threshold", "1e-4", "--json", str(tmp_path / "water.json")]) == 0
    report = " ".join(capsys.readouterr().out.split())
    assert (
        "LNO occupation 0.0001" in report and "Rolik" in report and "beyond the domains" in report
    )
    loaded = hz.Result.load(tmp_path / "water.json")
    assert loaded.model.method.correlation == hz.LocalCoupledCluster(threshold=1e-4)
    stored = json.loads((tmp_path / "water.json").read_text())["correlation_series"]
    again = pickle.loads(pickle.dumps(loaded.model)).energy(loaded.molecule)
    assert again.correlation_series == pytest.approx(stored, abs=1e-9)
    assert main([*words[:-1], "MP2/6-31G", "--lno-threshold", "1e-4"]) != 0


def test_a_stored_result_gives_its_energy_again():
    loaded = hz.Result.load(ROOT / "tests" / "stored" / "local-0.3.json")
    again = loaded.model.energy(loaded.molecule)
    assert again.correlation_series == pytest.approx(loaded.correlation_series, abs=1e-6)


@pytest.mark.parametrize(
    ("message", "build"),
    [
        ("has restricted orbitals", lambda: hz.Single(method="ULNO-CCSD", basis="3-21G")),
        ("density fitting", lambda: hz.Single(method="LNO-CCSD", basis="3-21G", fitting=None)),
        ("of its own", lambda: replace(local(), virtuals=hz.Virtuals())),
        ("Hartree–Fock orbitals", lambda: replace(local(), functional="PBE")),
        ("LNO threshold", lambda: local(0)),
    ],
)
def test_refusals_when_the_model_is_built(message, build):
    with pytest.raises(hz.InputError, match=message):
        build()


def test_gradients_and_embedded_open_shells_are_refused_before_any_scf(monkeypatch):
    monkeypatch.setattr("huzinumba.chains.shared.whole_scf", lambda *_, **__: pytest.fail("an SCF"))
    model = hz.Single(method="LNO-CCSD(T)", basis="3-21G")
    in_a_sum = hz.Composite([(0.5, replace(model, method="HF")), (0.5, model)])
    jobs = [
        model.gradient,
        in_a_sum.gradient,
        lambda molecule: hz.optimize(model, molecule),
        lambda molecule: hz.profile(model, [molecule] * 2, free_energies=True),
    ]
    for job in jobs:
        with pytest.raises(hz.InputError, match="energies only"):
            job(WATER)
    embedded = hz.Embedding(high="LNO-CCSD(T)", low="PBE", basis="3-21G", active=[0])
    with pytest.raises(hz.InputError, match="needs restricted orbitals"):
        embedded.energy(AMINO)
