"""What only a large job does to save time, forced on small ones: it must change no answer."""

from dataclasses import replace

import numpy as np
import pytest
from common import HYDROXYMETHYL, METHANOL, QUICK, WATER, basis_of, chain, embedding, mole_of
from pyscf import df, scf

import huzinumba as hz
from huzinumba.chains.job import Job
from huzinumba.coulomb.engine import Engine
from huzinumba.coulomb.sources import Sources
from huzinumba.fitting.fitted import FittedRepulsion
from huzinumba.grid.atomic import RULES
from huzinumba.grid.molecular import Grid
from huzinumba.hamiltonian.seminumerical import Seminumerical
from huzinumba.integrals.tensor import PairTensor
from huzinumba.numerics.linalg import symmetric
from huzinumba.numerics.precision import ON_THE_WAY
from huzinumba.testing import check_gradient

_APART = np.vstack([WATER.coordinates, WATER.coordinates + 5])
TWO_WATERS = hz.Molecule(WATER.symbols * 2, _APART, "bohr")


@pytest.fixture
def as_if_large(monkeypatch):
    def switch():
        monkeypatch.setattr("huzinumba.numerics.precision.LARGE", 0)
        monkeypatch.setattr("huzinumba.fitting.fitted._DEAR", 0)
        monkeypatch.setattr("huzinumba.scf.acceleration._TURNING_FROM", 0)

    return switch


def calls_of(monkeypatch, kind, name):
    calls, method = [], getattr(kind, name)
    monkeypatch.setattr(kind, name, lambda *given: calls.append(given[0]) or method(*given))
    return calls


@pytest.mark.parametrize("name", ["def2-SVP", "def2-TZVP"])
def test_the_engine_in_single_precision(as_if_large, name):
    pair, random = TWO_WATERS, np.random.default_rng(0)
    basis, fitting = basis_of(pair, name), basis_of(pair, "def2-universal-jkfit")
    plain = df.incore.aux_e2(mole_of(pair, basis), mole_of(pair, fitting))
    c, density = random.normal(size=fitting.size), symmetric(random.normal(size=plain.shape[:2]))
    engine, sources = Engine(basis, 1e-7), Sources.of_basis(fitting)

    def both():
        return engine.matrix(sources, c), engine.integrals(sources, density)

    double = both()
    as_if_large()
    exact = plain @ c, np.tensordot(density, plain)
    for single, before, wanted in zip(both(), double, exact, strict=True):
        assert 0 < np.abs(single - before).max() < 5e-7 * np.abs(wanted).max()
        assert np.abs(single - wanted).max() < 2e-6 * np.abs(wanted).max()


def assert_same(found, plain):
    assert found.energy == pytest.approx(plain.energy, abs=2e-10)
    assert np.allclose(found.gradient, plain.gradient, rtol=0, atol=3e-9)
    ours, theirs = ((own.stages.high or own.stages.whole).levels[0] for own in (found, plain))
    assert np.allclose(ours, theirs, rtol=0, atol=1e-8)


SPLIT = {"basis": "def2-SVP", "stability": False}
MODELS = {
    "hybrid": (embedding(**SPLIT), METHANOL),
    "two ranges": (embedding("CAM-B3LYP", less=hz.Less(), **SPLIT), METHANOL),
    "natural": (embedding(less=hz.Less(fit_reduction="naf"), **SPLIT), METHANOL),
    "correlated": (embedding("MP2", "LDA", **SPLIT), METHANOL),
    "open shell": (embedding("HF", "LDA", [0, 1, 2], n_active=(5, 4), **SPLIT), HYDROXYMETHYL),
    "direct": (hz.Single(method="HF", **QUICK | SPLIT | {"memory": 0.015}), METHANOL),
}


@pytest.mark.parametrize(("model", "molecule"), MODELS.values(), ids=MODELS)
def test_exchange_on_the_occupied_orbitals_alone(as_if_large, monkeypatch, model, molecule):
    plain, calls = model.gradient(molecule), calls_of(monkeypatch, FittedRepulsion, "own_exchange")
    as_if_large()
    found = model.gradient(molecule)
    assert len(calls) > 5
    assert_same(found, plain)


@pytest.fixture
def with_sketches(as_if_large, monkeypatch):
    def switch():
        as_if_large()
        monkeypatch.setattr("huzinumba.fitting.fitted._VERY_DEAR", 0)
        return calls_of(monkeypatch, Seminumerical, "exchange")

    return switch


SKETCHED = MODELS | {
    "hybrid low level": (embedding("HF", "wB97X", **SPLIT), METHANOL),
    "no grid": (hz.Single(method="MP2", **QUICK | SPLIT), HYDROXYMETHYL),
    "no fitting": (hz.Single(method="PBE0", **QUICK | SPLIT | {"fitting": None}), WATER),
    "Cartesian": (embedding(cartesian=True, less=hz.Less(), **SPLIT), METHANOL),
    "solvent": (embedding("HF", "PBE0", solvent="water", **SPLIT), METHANOL),
}


@pytest.mark.parametrize(("model", "molecule"), SKETCHED.values(), ids=SKETCHED)
def test_sketches_of_exchange_leave_no_trace(with_sketches, model, molecule):
    plain, calls = model.gradient(molecule), with_sketches()
    found = model.gradient(molecule)
    assert len(calls) > 5
    assert_same(found, plain)


@pytest.mark.parametrize("finer_from", [0, 1000])
def test_sketches_spare_most_exact_builds(with_sketches, monkeypatch, finer_from):
    monkeypatch.setattr("huzinumba.hamiltonian.seminumerical._FINER_FROM", finer_from)
    model = hz.Single(method="B2PLYP", **SPLIT)
    plain = model.gradient(METHANOL)
    with_sketches()
    builds = [calls_of(monkeypatch, FittedRepulsion, n) for n in ("exchange", "own_exchange")]
    found = model.energy(METHANOL)
    assert sum(map(len, builds)) <= 3 < found.stages.whole.iterations / 2
    assert found.energy == pytest.approx(plain.energy, abs=2e-8)
    assert np.allclose(found.stages.whole.levels, plain.stages.whole.levels, rtol=0, atol=1e-6)
    assert np.allclose(model.gradient(METHANOL).gradient, plain.gradient, rtol=0, atol=5e-7)


@pytest.mark.parametrize(("name", "omega"), [("def2-TZVP", 0.0), ("def2-SVP", 0.4)])
def test_seminumerical_exchange_on_a_good_grid(name, omega):
    basis = basis_of(TWO_WATERS, name)
    density = 1e-5 * symmetric(np.random.default_rng(0).normal(size=(basis.size,) * 2))
    exact = scf.hf.get_jk(mole_of(TWO_WATERS, basis), density, with_j=False, omega=omega)[1]
    grid = Grid.of(np.array([8, 1, 1] * 2), basis.coordinates, RULES["coarse"])
    found = Seminumerical(basis, grid, omega, 1e-8).exchange(density)
    assert np.abs(found - exact).max() < 3e-3 * np.abs(exact).max()


@pytest.mark.parametrize(
    "model", [hz.Single(method="HF", **QUICK | SPLIT), embedding("PBE0", "HF", **SPLIT)]
)
def test_a_store_that_is_too_small_gives_way_to_wide_batches(model, monkeypatch):
    plain, widths = model.gradient(molecule := chain(2)), []
    batches_of = PairTensor.orbital_batches

    def noting(tensor, orbitals):
        widths.append(tensor.batch / tensor.budget.batch)
        return batches_of(tensor, orbitals)

    monkeypatch.setattr(PairTensor, "orbital_batches", noting)
    found = replace(model, memory=0.04).gradient(molecule)
    assert max(widths) > 4
    assert_same(found, plain)


def test_default_thresholds_and_finite_differences(as_if_large):
    model = embedding(basis="6-31G", less=hz.Less())
    exact = model.gradient(molecule := chain(2))
    as_if_large()
    found = replace(model, convergence="default").gradient(molecule)
    assert found.energy == pytest.approx(exact.energy, abs=2e-7)
    assert np.allclose(found.gradient, exact.gradient, rtol=0, atol=1e-6)
    check_gradient(model, molecule, 2e-8)


@pytest.fixture
def haste(as_if_large, monkeypatch):
    """For each job from here on that has walked, whether it had the looser thresholds."""
    as_if_large()
    seen, hamiltonian = {}, Job.hamiltonian

    def noting(job, method):
        seen[job] = job.system.precision is ON_THE_WAY
        return hamiltonian(job, method)

    monkeypatch.setattr(Job, "hamiltonian", noting)
    return seen


LOOSER = QUICK | {"convergence": "default", "grid": "coarse"}


@pytest.mark.parametrize("constraints", [None, {(0, 1): 1.15}], ids=["free", "constrained"])
def test_an_optimization_hurries_until_it_is_near(haste, constraints, tmp_path):
    model = embedding(**LOOSER)
    arguments = {"constraints": constraints, "checkpoint": tmp_path / "job.chk"}
    found = hz.optimize(model, METHANOL, **arguments)
    hurried = list(haste.values())
    assert not hurried[0] and hurried[1] and not hurried[len(found.energies) - 1]
    again = [model.energy(own, previous=found.result).energy for own in found.trajectory]
    assert np.allclose(again, found.energies, rtol=0, atol=3e-6)
    assert again[-1] == pytest.approx(found.energy, abs=2e-8)
    haste.clear()
    assert hz.optimize(model, METHANOL, **arguments).energy == found.energy
    assert not any(haste.values())


def test_a_search_that_ends_in_haste_is_confirmed_in_full(haste, monkeypatch):
    monkeypatch.setattr("huzinumba.drivers.optimization._FAR_ENERGY", 0.0)
    model = hz.Single(method="PBE", **LOOSER)
    found = hz.optimize(model, WATER, constraints={(0, 1): 1.15})
    assert list(haste.values())[len(found.energies) - 2 :][:2] == [True, False]
    assert np.array_equal(*(own.coordinates for own in found.trajectory[-2:]))
    just_enough = len(found.energies) - 2  # neither the start nor the confirmation is a step
    again = hz.optimize(model, WATER, constraints={(0, 1): 1.15}, max_steps=just_enough)
    assert again.energy == found.energy


def test_tight_convergence_never_hurries(haste):
    hz.optimize(hz.Single(method="PBE", **QUICK), WATER)
    assert len(haste) > 2 and not any(haste.values())
