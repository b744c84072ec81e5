"""Coupled cluster: open shells, and that no way of saving time or memory changes the answer."""

import logging
import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from common import HYDROXYMETHYL, METHANOL, MINIMAL, WATER, among, embedding, mole_of, pair
from pyscf import cc, fci, scf

import huzinumba as hz
from huzinumba.correlation.cc import blocks, footprint, triples
from huzinumba.correlation.cc.lagrangian import lagrangian_of
from huzinumba.correlation.cc.layout import Layout
from huzinumba.correlation.cc.method import CoupledCluster
from huzinumba.correlation.contractions import arithmetic
from huzinumba.correlation.stage import Densities, Task
from huzinumba.numerics.strategy import PLAIN
from huzinumba.testing import check_gradient

AMINO = hz.Molecule(
    ["N", "H", "H"], [[0, 0.02, 0.14], [0.03, 0.8, -0.5], [0, -0.82, -0.48]], multiplicity=2
)
TIGHT = {"basis": "6-31G", "convergence": "tight"}
slow = pytest.mark.slow


def test_a_radical_equals_pyscf():
    mean_field = scf.UHF(mole_of(AMINO, "6-31G")).run(conv_tol=1e-13, conv_tol_grad=1e-9)
    pyscf = cc.UCCSD(mean_field, frozen=1).run(conv_tol=1e-11, conv_tol_normt=1e-8)
    result = hz.Single(method="CCSD", fitting=None, **TIGHT).gradient(AMINO)
    assert result.energy == pytest.approx(pyscf.e_tot, abs=1e-9)
    assert np.allclose(result.gradient, pyscf.nuc_grad_method().kernel(), rtol=0, atol=1e-7)
    norms = list(map(np.linalg.norm, result.stages.correlated.wavefunction.amplitudes))
    assert np.allclose(norms, list(map(np.linalg.norm, (*pyscf.t1, *pyscf.t2))), atol=1e-6)
    result = hz.Single(method="CCSD(T)", fitting=None, **TIGHT).energy(AMINO)
    assert result.energy == pytest.approx(pyscf.e_tot + pyscf.ccsd_t(), abs=1e-9)


LESS = hz.Less(ao_threshold=5e-3, fit_reduction="naf")
WET = {"solvent": "water", "basis": "STO-3G"}
ONIOM = hz.Oniom(high="CCSD(T)", low="HF", active=[0, 1, 2], convergence="tight", **MINIMAL)
RADICAL = {"active": [0, 1, 2], "n_active": (5, 4)}


@pytest.mark.parametrize(
    ("model", "molecule"),
    [
        pytest.param(embedding("CCSD(T)", "PBE", n_active=(4, 3)), AMINO, id="small"),
        pytest.param(embedding("CCSD(T)", "PBE", **RADICAL), HYDROXYMETHYL, id="PBE", marks=slow),
        pytest.param(
            embedding("CCSD(T)", "HF", **RADICAL, **MINIMAL, projector="level-shift"),
            among(HYDROXYMETHYL), id="exact, level shift, charges", marks=slow,
        ),
        pytest.param(
            embedding("CCSD", "HF", **RADICAL, less=LESS), HYDROXYMETHYL, id="LESS", marks=slow
        ),
        pytest.param(
            embedding("CCSD", "HF", **RADICAL, **WET), HYDROXYMETHYL, id="solvent", marks=slow
        ),
        pytest.param(ONIOM, HYDROXYMETHYL, id="ONIOM", marks=slow),
    ],
)  # fmt: skip
def test_a_radicals_gradient(model, molecule, figure):
    error = check_gradient(model, molecule)
    figure(f"{error:.1e}")
    assert error < 2e-8


def test_an_unrestricted_singlet_equals_the_restricted_one():
    model = hz.Single(method="CCSD(T)", **TIGHT)
    result = replace(model, unrestricted=True).gradient(WATER)
    expected = replace(model, unrestricted=False).gradient(WATER)
    assert len(result.stages.correlated.wavefunction.amplitudes) == 5
    assert result.energy == pytest.approx(expected.energy, abs=1e-10)
    assert result.t1_diagnostic == pytest.approx(expected.t1_diagnostic, abs=1e-9)
    assert np.allclose(result.gradient, expected.gradient, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("molecule", "basis"),
    [
        (pair("H", "H", 1.2, multiplicity=3), "cc-pVDZ"),
        (pair("H", "H", 1.2, multiplicity=3), "STO-3G"),
        (pair("He", "He", 1.1, charge=1, multiplicity=2), "STO-3G"),
        pytest.param(pair("H", "F", 1.0, charge=1, multiplicity=2), "STO-3G", marks=slow),
        (pair("H", "N", 1.0, multiplicity=5), "STO-3G"),
    ],
    ids=["no β electron", "nowhere to go", "one β excitation", "one α virtual", "no α virtual"],
)
def test_channels_that_lack_electrons_or_virtuals(molecule, basis):
    """None has a triple excitation that counts, so full CI is the answer."""
    model = hz.Single(method="CCSD(T)", basis=basis, convergence="tight", frozen_core=False)
    exact = replace(model, fitting=None)
    mean_field = scf.UHF(mole_of(molecule, basis)).run(conv_tol=1e-12)
    tolerance = 1e-4 if "F" in molecule.symbols else 1e-8  # that one has a few
    assert exact.energy(molecule).energy == pytest.approx(
        fci.FCI(mean_field).kernel()[0], abs=tolerance
    )
    assert check_gradient(model, molecule) < 2e-8


@pytest.mark.parametrize(
    ("molecule", "fitting"),
    [(WATER, None), pytest.param(AMINO, "auto", marks=slow)],
    ids=["exact", "fitted radical"],
)
def test_tiles_batches_threads_and_a_short_history_change_nothing(molecule, fitting, monkeypatch):
    model = hz.Single(method="CCSD(T)", fitting=fitting, **TIGHT)
    expected = model.gradient(molecule)
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    monkeypatch.setattr(blocks, "TILE", 3 if fitting is None else 5)
    monkeypatch.setattr(triples, "_TRIPLES_PER_BATCH", 2000)
    monkeypatch.setattr(
        "huzinumba.integrals.tensor.batches",
        lambda n, _: [slice(k, min(k + 5, n)) for k in range(0, n, 5)],
    )
    if fitting is None:
        monkeypatch.setattr(arithmetic, "CHUNK", 512)
    else:
        monkeypatch.setattr(footprint.Footprint, "grown", lambda least, _: least)
    result = model.gradient(molecule)
    assert result.energy == pytest.approx(expected.energy, abs=1e-10)
    assert np.allclose(result.gradient, expected.gradient, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("convergence", "dtype", "bound"), [("default", np.float32, 1e-7), ("tight", np.float64, 1e-11)]
)
def test_single_precision_stays_only_where_it_is_enough(convergence, dtype, bound, as_if_large):
    model = hz.Single(method="CCSD(T)", basis="6-31G*", convergence=convergence)
    expected = model.gradient(WATER)
    as_if_large("single_precision_amplitudes")
    result = model.gradient(WATER)
    assert result.stages.correlated.wavefunction.amplitudes[1].dtype == dtype
    assert result.energy == pytest.approx(expected.energy, abs=bound)
    assert np.allclose(result.gradient, expected.gradient, rtol=0, atol=max(bound, 2e-9))


def test_without_shortcuts_the_amplitudes_are_in_double_precision(as_if_large):
    as_if_large("single_precision_amplitudes")
    model = hz.Single(method="CCSD", basis="6-31G")
    fast = model.energy(WATER)
    plain = replace(model, shortcuts=False).energy(WATER, previous=fast)
    assert fast.stages.correlated.wavefunction.amplitudes[1].dtype == np.float32
    assert plain.stages.correlated.wavefunction.amplitudes[1].dtype == np.float64
    assert plain.energy == pytest.approx(fast.energy, abs=1e-7)


def test_amplitudes_of_both_channels_are_carried_over():
    model = hz.Single(method="CCSD", basis="6-31G")
    first = pickle.loads(pickle.dumps(model.energy(AMINO)))
    turned = AMINO.moved(AMINO.coordinates[:, [1, 2, 0]])
    again = model.energy(turned, previous=first)
    assert again.energy == pytest.approx(first.energy, abs=1e-7)
    assert again.iterations["amplitudes"] < first.iterations["amplitudes"] - 3
    assert model.energy(AMINO, previous=first).iterations["amplitudes"] == 1


def test_a_long_job_tells_the_time_left(monkeypatch, caplog):
    monkeypatch.setattr("huzinumba.machine.progress._SECONDS_BETWEEN_LINES", 0.0)
    with caplog.at_level(logging.INFO, "huzinumba"):
        hz.Single(method="CCSD(T)", basis="6-31G").gradient(WATER)
    lines = [line for line in caplog.messages if line.endswith(" s left")]
    for start in ("CCSD iteration 2,", "(T) 100%", "(T) densities", "Λ iteration 2,"):
        assert any(line.startswith(start) for line in lines)


@pytest.mark.parametrize("has_triples", [False, pytest.param(True, marks=slow)])
def test_the_memory_that_is_asked_for_is_what_is_used(has_triples, monkeypatch):
    monkeypatch.setattr(footprint.Footprint, "grown", lambda least, _: least)
    model = hz.Single(method="MP2", basis="cc-pVDZ")
    method = CoupledCluster(triples=has_triples)
    window = model.energy(METHANOL).stages.correlated.window
    job = model.chain.job(METHANOL)
    task = Task(
        job.system.repulsion(job.bases.auxiliary("auto", "rifit")).mo, window, 1e-3, 1e-3, 20
    )
    monkeypatch.setattr(blocks, "TILE", 11)
    task = replace(task, strategy=PLAIN)  # in double precision
    # The back-transformation works in the budget's batches, and so is not counted.
    monkeypatch.setattr(blocks, "backward", lambda task, *_: Densities.of_nothing(task))
    method.solve(replace(task, tolerance=1.0))
    tracemalloc.start()
    method.densities(task, method.solve(task))
    peak = tracemalloc.get_traced_memory()[1] / 8
    tracemalloc.stop()
    asked = footprint.Footprint(lagrangian_of(blocks.layout_of(task)), np.float64, has_triples)
    assert 0.4 * asked.numbers < peak < asked.numbers


def test_the_plans_at_the_size_of_a_catalyst():
    o, v = 40, 280
    lagrangian = lagrangian_of(Layout(((o, v),), 1400))
    loops = lagrangian.amplitudes, lagrangian.multipliers
    for plan in (
        lagrangian.densities,
        *(part for loop in loops for part in (loop.setup, loop.iteration)),
    ):
        assert max(node.size for node, *_ in plan.steps) == (o * v) ** 2
    for loop in loops:
        assert sum(node.flops == 2 * (o * v) ** 3 for node, *_ in loop.iteration.steps) == 4
    assert 8 * CoupledCluster().working_numbers(o, v) < 11 * 2**30
