"""What only a large job does to save time, forced on small ones: it must change no answer."""

import logging
from dataclasses import fields, replace

import numpy as np
import pytest
from ase.build import molecule as ase_molecule
from common import HYDROXYMETHYL, METHANOL, QUICK, WATER, basis_of, chain, embedding, mole_of, read
from pyscf import df, scf

import huzinumba as hz
from huzinumba.chains.job import Job
from huzinumba.correlation.cc import triples_tiles
from huzinumba.coulomb.engine import Engine
from huzinumba.coulomb.sources import Sources
from huzinumba.fitting.builders import FittedExchange
from huzinumba.fock import seminumerical
from huzinumba.fock.seminumerical import CoarseCosx
from huzinumba.grid.atomic import RULES
from huzinumba.integrals.tensor import PairTensor
from huzinumba.numerics import strategy
from huzinumba.numerics.linalg import symmetric
from huzinumba.results.restart import Restart
from huzinumba.testing import check_gradient

_APART = np.vstack([WATER.coordinates, WATER.coordinates + 5])
TWO_WATERS = hz.Molecule(WATER.symbols * 2, _APART, "bohr")
LARGE_BASIS = ("single_precision", "occ_ri_k", "pseudodiagonalization", "loose_steps")
COSX = (*LARGE_BASIS, "seminumerical_exchange", "seminumerical_exchange_unfitted")


def calls_of(monkeypatch, cls, name):
    """A list that grows with each call of a method."""
    calls = []
    method = getattr(cls, name)

    def counted(*arguments):
        calls.append(name)
        return method(*arguments)

    monkeypatch.setattr(cls, name, counted)
    return calls


@pytest.mark.parametrize("name", ["def2-SVP", "def2-TZVP"])
def test_the_engine_in_single_precision(as_if_large, name):
    random = np.random.default_rng(0)
    basis = basis_of(TWO_WATERS, name)
    auxiliary = basis_of(TWO_WATERS, "def2-universal-jkfit")
    integrals = df.incore.aux_e2(mole_of(TWO_WATERS, basis), mole_of(TWO_WATERS, auxiliary))
    coefficients = random.normal(size=auxiliary.size)
    density = symmetric(random.normal(size=integrals.shape[:2]))
    sources = Sources.of_basis(auxiliary)

    def contractions(engine):
        return engine.matrix(sources, coefficients), engine.integrals(sources, density)

    in_double = contractions(Engine(basis, 1e-7))
    in_single = contractions(Engine(basis, 1e-7, as_if_large("single_precision")))
    references = integrals @ coefficients, np.tensordot(density, integrals)
    for single, double, reference in zip(in_single, in_double, references, strict=True):
        assert 0 < np.abs(single - double).max() < 5e-7 * np.abs(reference).max()
        assert np.abs(single - reference).max() < 2e-6 * np.abs(reference).max()


def orbital_energies(result):
    return (result.stages.high or result.stages.whole).orbital_energies[0]


def assert_same(result, reference):
    assert result.energy == pytest.approx(reference.energy, abs=2e-10)
    assert np.allclose(result.gradient, reference.gradient, rtol=0, atol=3e-9)
    assert np.allclose(orbital_energies(result), orbital_energies(reference), rtol=0, atol=1e-8)


SPLIT = {"basis": "def2-SVP", "stability": False}
MODELS = {
    "hybrid": (embedding(**SPLIT), METHANOL),
    "two ranges": (embedding("CAM-B3LYP", less=hz.Less(), **SPLIT), METHANOL),
    "NAFs": (embedding(less=hz.Less(fit_reduction="naf"), **SPLIT), METHANOL),
    "correlated": (embedding("MP2", "LDA", **SPLIT), METHANOL),
    "open shell": (embedding("HF", "LDA", [0, 1, 2], n_active=(5, 4), **SPLIT), HYDROXYMETHYL),
    "direct": (hz.Single(method="HF", **QUICK | SPLIT | {"memory": 0.015}), METHANOL),
}


@pytest.mark.parametrize(("model", "molecule"), MODELS.values(), ids=MODELS)
def test_occ_ri_k_changes_no_answer(as_if_large, monkeypatch, model, molecule):
    reference = model.gradient(molecule)
    calls = calls_of(monkeypatch, FittedExchange, "times_occupied")
    as_if_large(*LARGE_BASIS)
    assert_same(model.gradient(molecule), reference)
    assert len(calls) > 5


FOR_COSX = MODELS | {
    "hybrid low level": (embedding("HF", "wB97X", **SPLIT), METHANOL),
    "no grid": (hz.Single(method="MP2", **QUICK | SPLIT), HYDROXYMETHYL),
    "no fitting": (hz.Single(method="PBE0", **QUICK | SPLIT | {"fitting": None}), WATER),
    "Cartesian": (embedding(cartesian=True, less=hz.Less(), **SPLIT), METHANOL),
    "solvent": (embedding("HF", "PBE0", solvent="water", **SPLIT), METHANOL),
}


@pytest.mark.parametrize(("model", "molecule"), FOR_COSX.values(), ids=FOR_COSX)
def test_cosx_iterations_change_no_answer(as_if_large, monkeypatch, model, molecule):
    reference = model.gradient(molecule)
    calls = calls_of(monkeypatch, CoarseCosx, "of_density")
    as_if_large(*COSX)
    assert_same(model.gradient(molecule), reference)
    assert len(calls) > 5


@pytest.mark.parametrize("grid", [(), ("finer_exchange_grid",)], ids=["usual", "finer"])
def test_cosx_spares_most_exact_builds(as_if_large, monkeypatch, grid):
    model = hz.Single(method="B2PLYP", **SPLIT)
    reference = model.gradient(METHANOL)
    as_if_large(*COSX, *grid)
    builds = [calls_of(monkeypatch, FittedExchange, name) for name in ("matrix", "times_occupied")]
    result = model.energy(METHANOL)
    assert sum(map(len, builds)) <= 3 < result.stages.whole.iterations / 2
    assert result.energy == pytest.approx(reference.energy, abs=2e-8)
    assert np.allclose(orbital_energies(result), orbital_energies(reference), rtol=0, atol=1e-6)
    assert np.allclose(model.gradient(METHANOL).gradient, reference.gradient, rtol=0, atol=5e-7)


@pytest.mark.parametrize(("name", "omega"), [("def2-TZVP", 0.0), ("def2-SVP", 0.4)])
def test_seminumerical_exchange_in_single_precision_on_a_good_grid(monkeypatch, name, omega):
    monkeypatch.setattr(seminumerical, "EXCHANGE_GRID", RULES["coarse"])
    system = hz.Single(method="HF", basis=name).chain.job(TWO_WATERS).system
    density = 1e-5 * symmetric(np.random.default_rng(0).normal(size=system.overlap.shape))
    mole = mole_of(TWO_WATERS, system.basis)
    exact = scf.hf.get_jk(mole, density, with_j=False, omega=omega)[1]
    exchange = replace(CoarseCosx.of(system), omega=omega).of_density(density)
    assert np.abs(exchange - exact).max() < 3e-3 * np.abs(exact).max()


BENZENE = hz.Molecule.from_ase(ase_molecule("C6H6"))
NEARLY_DEPENDENT = {"basis": "6-311++G", "stability": False, "grid": "coarse"}


def test_round_off_does_not_stall_an_scf_near_linear_dependence(as_if_large):
    model = hz.Single(method="LDA", **NEARLY_DEPENDENT)
    shifts = np.random.default_rng(0).normal(scale=0.03, size=(len(BENZENE), 3))
    molecule = BENZENE.moved(BENZENE.coordinates + shifts)
    reference = model.energy(molecule)
    as_if_large("single_precision")
    result = model.energy(molecule)
    assert result.energy == pytest.approx(reference.energy, abs=1e-9)
    assert result.stages.whole.iterations <= reference.stages.whole.iterations + 2


def test_the_small_grid_is_not_upset_by_a_nearly_dependent_orbital():
    """A few hundredths of it give the density large elements, as an early iteration may."""
    model = hz.Single(method="HF", **NEARLY_DEPENDENT)
    system = model.chain.job(BENZENE).system
    values, vectors = system.overlap_spectrum
    orthonormal = vectors / np.sqrt(values)
    occupied = model.energy(BENZENE).stages.whole.occupied[0] + 0.02 * orthonormal[:, :1]
    density = occupied @ occupied.T
    exact = scf.hf.get_jk(mole_of(BENZENE, system.basis), density, with_j=False)[1]
    error = CoarseCosx.of(system).of_density(density) - exact
    assert np.abs(orthonormal.T @ error @ occupied).max() < 0.1


def test_the_small_grid_resolves_a_metals_d_shell():
    zinc_hydride = hz.Molecule(["Zn", "H", "H"], [[0, 0, 0], [0.9, 0.9, 0.9], [-0.9, -0.9, -0.8]])
    model = hz.Single(method="HF", **SPLIT)
    system = model.chain.job(zinc_hydride).system
    density = model.energy(zinc_hydride).stages.whole.density.matrices[0]
    exact = scf.hf.get_jk(mole_of(zinc_hydride, system.basis), density, with_j=False)[1]
    is_d = system.basis.function_ell == 2
    error = CoarseCosx.of(system).of_density(density) - exact
    assert np.abs(error[np.ix_(is_d, is_d)]).max() < 2e-3


@pytest.mark.parametrize(
    "model", [hz.Single(method="HF", **QUICK | SPLIT), embedding("PBE0", "HF", **SPLIT)]
)
def test_too_few_in_core_integrals_give_way_to_wide_batches(model, monkeypatch):
    molecule = chain(2)
    reference = model.gradient(molecule)
    widths = []
    batches_of = PairTensor.orbital_batches

    def noting(tensor, orbitals):
        widths.append(tensor.batch / tensor.budget.batch)
        return batches_of(tensor, orbitals)

    monkeypatch.setattr(PairTensor, "orbital_batches", noting)
    assert_same(replace(model, memory=0.04).gradient(molecule), reference)
    assert max(widths) > 4


def test_default_thresholds_and_finite_differences(as_if_large):
    model = embedding(basis="6-31G", less=hz.Less())
    molecule = chain(2)
    tight = model.gradient(molecule)
    as_if_large(*LARGE_BASIS)
    result = replace(model, convergence="default").gradient(molecule)
    assert result.energy == pytest.approx(tight.energy, abs=2e-7)
    assert np.allclose(result.gradient, tight.gradient, rtol=0, atol=1e-6)
    assert check_gradient(model, molecule, 2e-8) < 2e-8


def shortcuts_in_the_log(caplog, model, molecule):
    """A gradient, and the shortcuts that its log names."""
    caplog.clear()
    with caplog.at_level(logging.INFO, "huzinumba"):
        result = model.gradient(molecule)
    (line,) = (message for message in caplog.messages if message.startswith("shortcuts taken: "))
    return result, set(line.removeprefix("shortcuts taken: ").split("; "))


@pytest.mark.filterwarnings("ignore:.*point charges lie outside")
@pytest.mark.parametrize(
    ("low", "solvent", "not_applicable"),
    [
        ("PBE0", "water", {"iterative_dielectric", "single_precision_vv10"}),
        pytest.param(
            "ωB97X-V", "SMD(water)", {"iterative_surface_charges"}, marks=pytest.mark.slow
        ),
    ],
)
def test_every_shortcut_at_once_against_none(as_if_large, caplog, low, solvent, not_applicable):
    """Those of drivers, stability analysis, force fields and (T) have no part in this job."""
    random = np.random.default_rng(0)
    directions = random.normal(size=(200, 3))
    places = 25 * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    charges = hz.PointCharges(random.normal(size=len(places)) / 10, places)
    molecule = hz.Molecule(METHANOL.symbols, METHANOL.coordinates, "bohr", point_charges=charges)
    model = hz.Embedding(
        high="CCSD", low=low, basis="6-31G", active=[0, 1], less=hz.Less(), solvent=solvent
    )
    every_shortcut = as_if_large()
    plain, none_taken = shortcuts_in_the_log(caplog, replace(model, shortcuts=False), molecule)
    result, taken = shortcuts_in_the_log(caplog, model, molecule)

    names = {field.name for field in fields(every_shortcut)}
    names -= {"loose_steps", "predicted_orbitals", "rough_search", "pair_sum_mesh", "tiled_triples"}
    assert taken == {getattr(every_shortcut, name).description for name in names - not_applicable}
    assert none_taken == {"none"}
    assert result.energy == pytest.approx(plain.energy, abs=1e-6)
    assert np.allclose(result.gradient, plain.gradient, rtol=0, atol=2e-6)


@pytest.mark.parametrize("molecule", [WATER, HYDROXYMETHYL], ids=["closed", "open"])
def test_the_triples_in_tiles(as_if_large, caplog, monkeypatch, molecule):
    model = hz.Single(method="CCSD(T)", **QUICK | {"stability": False})
    reference = model.energy(molecule)
    description = as_if_large("tiled_triples").tiled_triples.description
    monkeypatch.setattr(triples_tiles, "_LONGEST_EDGE", 3)
    with caplog.at_level(logging.INFO, "huzinumba"):
        assert model.energy(molecule).energy == pytest.approx(reference.energy, abs=1e-12)
    assert description in caplog.text


PLAIN_CASES = {
    "ONIOM": (
        hz.Oniom(high="PBE0", low="PBE", active=range(5), **QUICK),
        read("ethanol-distorted"),
    ),
    "level shift": (embedding("MP2", "LDA", projector="level-shift", less=hz.Less()), METHANOL),
    "open shell in a solvent": (hz.Single(method="TPSS", solvent=10, **QUICK), HYDROXYMETHYL),
}


@pytest.mark.parametrize(("model", "molecule"), PLAIN_CASES.values(), ids=PLAIN_CASES)
def test_the_plain_algorithm_gives_the_same_answer(model, molecule):
    reference = model.gradient(molecule)
    plain = replace(model, shortcuts=False).gradient(molecule)
    assert plain.energy == pytest.approx(reference.energy, abs=1e-9)
    assert np.allclose(plain.gradient, reference.gradient, rtol=0, atol=1e-8)


@pytest.mark.slow
def test_the_plain_algorithm_on_decanol(figure):
    decanol = read("decanol")
    model = hz.Embedding(high="PBE0", low="PBE", basis="def2-SVP", active=range(5), less=hz.Less())
    assert strategy.DEFAULT.single_precision.suits(model.chain.size(decanol).functions["AOs"])
    default = model.gradient(decanol)
    plain = replace(model, shortcuts=False).gradient(decanol)
    difference = np.abs(plain.gradient - default.gradient).max()
    figure(f"{plain.energy - default.energy:+.1e} Eh, {difference:.1e} Eh/bohr")
    assert difference < 2e-6


@pytest.fixture
def loose_by_job(as_if_large, monkeypatch):
    """For each job from here on that has run, whether it had the loose thresholds."""
    as_if_large(*LARGE_BASIS)
    is_loose = {}
    hamiltonian = Job.hamiltonian

    def noting(job, method):
        is_loose[job] = job.system.precision.is_loose
        return hamiltonian(job, method)

    monkeypatch.setattr(Job, "hamiltonian", noting)
    return is_loose


DEFAULT_THRESHOLDS = QUICK | {"convergence": "default", "grid": "coarse"}


@pytest.mark.parametrize("constraints", [None, {(0, 1): 1.15}], ids=["free", "constrained"])
def test_an_optimization_has_loose_thresholds_until_it_is_near(loose_by_job, constraints, tmp_path):
    model = embedding(**DEFAULT_THRESHOLDS)
    arguments = {"constraints": constraints, "checkpoint": tmp_path / "job.chk"}
    minimum = hz.optimize(model, METHANOL, **arguments)
    is_loose = list(loose_by_job.values())
    assert not is_loose[0] and is_loose[1] and not is_loose[len(minimum.energies) - 1]
    again = [model.energy(step, previous=minimum.result).energy for step in minimum.trajectory]
    assert np.allclose(again, minimum.energies, rtol=0, atol=3e-6)
    assert again[-1] == pytest.approx(minimum.energy, abs=2e-8)
    loose_by_job.clear()
    assert hz.optimize(model, METHANOL, **arguments).energy == minimum.energy
    assert not any(loose_by_job.values())


def test_a_search_that_ends_on_a_loose_step_is_confirmed_in_full(loose_by_job, monkeypatch):
    # Neither the energy nor the gradient may say that the end is near.
    monkeypatch.setattr("huzinumba.drivers.optimization._FAR_ENERGY", 0.0)
    monkeypatch.setattr("huzinumba.drivers.optimization.largest_gradient", lambda *_: 1.0)
    model = hz.Single(method="PBE", **DEFAULT_THRESHOLDS)
    minimum = hz.optimize(model, WATER, constraints={(0, 1): 1.15})
    assert list(loose_by_job.values())[len(minimum.energies) - 2 :][:2] == [True, False]
    assert np.array_equal(*(step.coordinates for step in minimum.trajectory[-2:]))
    just_enough = len(minimum.energies) - 2  # neither the start nor the confirmation is a step
    again = hz.optimize(model, WATER, constraints={(0, 1): 1.15}, max_steps=just_enough)
    assert again.energy == minimum.energy


def test_tight_convergence_is_never_loosened(loose_by_job):
    hz.optimize(hz.Single(method="PBE", **QUICK), WATER)
    assert len(loose_by_job) > 2 and not any(loose_by_job.values())


@pytest.mark.parametrize(("basis", "screening"), [("def2-SVP", 1e-8), ("ma-def2-TZVP", 1e-10)])
def test_loose_thresholds_screen_in_full_near_linear_dependence(basis, screening):
    """There the screening's noise would be above the residual that is asked for."""
    model = hz.Single(method="HF", basis=basis)
    job = model.chain.job(BENZENE, Restart(model, BENZENE, loose_thresholds=True))
    assert (job.system.precision.orbitals, job.system.precision.integrals) == (2e-5, screening)
