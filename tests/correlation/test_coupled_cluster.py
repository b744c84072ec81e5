"""Coupled cluster: open shells, and that no way of saving time or memory changes the answer."""

import logging
import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from common import HYDROXYMETHYL, METHANOL, MINIMAL, WATER, among, embedding, mole_of, pair
from hypothesis import given
from hypothesis import strategies as st
from pyscf import cc, fci, scf

import huzinumba as hz
from huzinumba.correlation.cc import blocks, footprint, triples
from huzinumba.correlation.cc.ladder import Ladder
from huzinumba.correlation.cc.lagrangian import lagrangian_of
from huzinumba.correlation.cc.layout import Layout
from huzinumba.correlation.cc.method import CoupledCluster
from huzinumba.correlation.contractions import arithmetic, graph
from huzinumba.correlation.contractions.plan import Plan
from huzinumba.correlation.contractions.products import product
from huzinumba.correlation.stage import Task
from huzinumba.testing import check_gradient

AMINO = hz.Molecule(
    ["N", "H", "H"], [[0, 0.02, 0.14], [0.03, 0.8, -0.5], [0, -0.82, -0.48]], multiplicity=2
)
TIGHT = {"basis": "6-31G", "convergence": "tight"}
slow = pytest.mark.slow


def test_a_radical_equals_pyscf():
    mean_field = scf.UHF(mole_of(AMINO, "6-31G")).run(conv_tol=1e-13, conv_tol_grad=1e-9)
    theirs = cc.UCCSD(mean_field, frozen=1).run(conv_tol=1e-11, conv_tol_normt=1e-8)
    ours = hz.Single(method="CCSD", fitting=None, **TIGHT).gradient(AMINO)
    assert ours.energy == pytest.approx(theirs.e_tot, abs=1e-9)
    assert np.allclose(ours.gradient, theirs.nuc_grad_method().kernel(), rtol=0, atol=1e-7)
    norms = list(map(np.linalg.norm, ours.stages.correlated.wavefunction.amplitudes))
    assert np.allclose(norms, list(map(np.linalg.norm, (*theirs.t1, *theirs.t2))), atol=1e-6)
    ours = hz.Single(method="CCSD(T)", fitting=None, **TIGHT).energy(AMINO)
    assert ours.energy == pytest.approx(theirs.e_tot + theirs.ccsd_t(), abs=1e-9)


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
    figure(f"{(error := check_gradient(model, molecule)):.1e}")
    assert 0 < error < 2e-8


def test_an_unrestricted_singlet_equals_the_restricted_one():
    model = hz.Single(method="CCSD(T)", **TIGHT)
    ours, expected = (replace(model, unrestricted=own).gradient(WATER) for own in (True, False))
    assert len(ours.stages.correlated.wavefunction.amplitudes) == 5
    assert ours.energy == pytest.approx(expected.energy, abs=1e-10)
    assert ours.t1_diagnostic == pytest.approx(expected.t1_diagnostic, abs=1e-9)
    assert np.allclose(ours.gradient, expected.gradient, rtol=0, atol=1e-8)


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
    monkeypatch.setattr(triples, "_BATCH", 2000)
    monkeypatch.setattr(
        "huzinumba.integrals.tensor.batches",
        lambda n, _: [slice(k, min(k + 5, n)) for k in range(0, n, 5)],
    )
    if fitting is None:
        monkeypatch.setattr(arithmetic, "CHUNK", 512)
    else:
        monkeypatch.setattr(footprint.Footprint, "grown", lambda least, _: least)
    found = model.gradient(molecule)
    assert found.energy == pytest.approx(expected.energy, abs=1e-10)
    assert np.allclose(found.gradient, expected.gradient, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("convergence", "kind", "bound"), [("default", np.float32, 1e-7), ("tight", np.float64, 1e-11)]
)
def test_single_precision_stays_only_where_it_is_enough(convergence, kind, bound, monkeypatch):
    model = hz.Single(method="CCSD(T)", basis="6-31G*", convergence=convergence)
    expected = model.gradient(WATER)
    monkeypatch.setattr(footprint, "LARGE", 0)
    found = model.gradient(WATER)
    assert found.stages.correlated.wavefunction.amplitudes[1].dtype == kind
    assert found.energy == pytest.approx(expected.energy, abs=bound)
    assert np.allclose(found.gradient, expected.gradient, rtol=0, atol=max(bound, 2e-9))


def test_amplitudes_of_both_channels_are_carried_over():
    model = hz.Single(method="CCSD", basis="6-31G")
    first = pickle.loads(pickle.dumps(model.energy(AMINO)))
    turned = AMINO.moved(AMINO.coordinates[:, [1, 2, 0]])
    again = model.energy(turned, previous=first)
    assert again.energy == pytest.approx(first.energy, abs=1e-7)
    assert again.iterations["amplitudes"] < first.iterations["amplitudes"] - 3
    assert model.energy(AMINO, previous=first).iterations["amplitudes"] == 1


def test_a_long_job_tells_the_time_left(monkeypatch, caplog):
    monkeypatch.setattr("huzinumba.machine.progress._QUIET", 0.0)
    with caplog.at_level(logging.INFO, "huzinumba"):
        hz.Single(method="CCSD(T)", basis="6-31G").gradient(WATER)
    lines = [line for line in caplog.messages if line.endswith(" s left")]
    for start in ("CCSD iteration 2,", "(T) 100%", "(T) densities", "Λ iteration 2,"):
        assert any(line.startswith(start) for line in lines)


@pytest.mark.parametrize("has_triples", [False, pytest.param(True, marks=slow)])
def test_the_memory_that_is_asked_for_is_what_is_used(has_triples, monkeypatch):
    monkeypatch.setattr(footprint.Footprint, "grown", lambda least, _: least)
    model, method = hz.Single(method="MP2", basis="cc-pVDZ"), CoupledCluster(triples=has_triples)
    window, job = model.energy(METHANOL).stages.correlated.window, model.chain.job(METHANOL)
    task = Task(job.system.repulsion(job.bases.fitting("auto", "rifit")).mo, window, 1e-3, 1e-3, 20)
    monkeypatch.setattr(blocks, "TILE", 11)
    monkeypatch.setattr(footprint, "LARGE", 10**9)
    monkeypatch.setattr(blocks, "backward", lambda *_: ((), 0))  # it works in the budget's batches
    method.solve(replace(task, tolerance=1.0))
    tracemalloc.start()
    method.densities(task, method.solve(task))
    peak = tracemalloc.get_traced_memory()[1] / 8
    tracemalloc.stop()
    asked = footprint.Footprint(lagrangian_of(blocks.layout_of(task)), np.float64, has_triples)
    assert 0.4 * asked.numbers < peak < asked.numbers


def test_the_plans_at_the_size_of_a_catalyst():
    o, v = 40, 280
    own = lagrangian_of(Layout(((o, v),), 1400))
    loops = own.amplitudes, own.multipliers
    for plan in (own.densities, *(part for loop in loops for part in (loop.once, loop.each))):
        assert max(node.size for node, *_ in plan.steps) == (o * v) ** 2
    for loop in loops:
        assert sum(node.flops == 2 * (o * v) ** 3 for node, *_ in loop.each.steps) == 4
    assert 8 * CoupledCluster().working_numbers(o, v) < 11 * 2**30


@pytest.mark.parametrize("spaces", ["vv", "vo", "oo"])
@pytest.mark.parametrize("channels", [(0, 0), (0, 1)])
def test_a_ladder_and_its_density_against_the_plain_sum(spaces, channels):
    (s, t), random = channels, np.random.default_rng(0)
    own = lagrangian_of(layout := Layout(((4, 7), (3, 8))[: 1 + t], 5, 3))
    source, target = own.foldings[s, t], own.folding(s, t, spaces)
    matrix, x = random.normal(size=layout.shape), random.normal(size=source.shapes[0])
    x = source.transposed(folded := source.forward(x))
    left, right = (
        matrix[layout.index(run, layout.virtual[run.spin])]
        for run in (target.pairing.first, target.pairing.second)
    )
    ladder = Ladder(layout, target, source, 0.5)
    found = ladder.climb(matrix, folded, ladder.store(matrix))
    assert np.allclose(target.transposed(found), np.einsum("pcP,qdP,icjd->ipjq", left, right, x))
    change, weights = random.normal(size=matrix.shape), random.normal(size=found.shape)
    slope = (ladder.climb(matrix + change, folded) - ladder.climb(matrix - change, folded)) / 2
    density = ladder.density(matrix, folded, weights)
    assert np.vdot(density, change) == pytest.approx(np.vdot(weights, slope))


@given(
    st.sampled_from(
        ["kcda,ijcd->ijka", "kcP,ic->kiP", "ia,jb->ijab", "kcld,ilda->kcia", "iajb,ijab->"]
    ),
    st.integers(0, 99),
)
def test_a_contraction_and_its_derivatives(indices, seed):
    random = np.random.default_rng(seed)
    a, b, out = indices.replace("->", ",").split(",")
    size = {letter: random.integers(0, 6) for letter in sorted(a + b)}
    x, y, w = arrays = [random.normal(size=[size[k] for k in own]) for own in (a, b, out)]
    first, second, weights = nodes = [graph.Node(own.shape) for own in arrays]
    result = graph.array_of(product(a, b, out, graph.whole(first), graph.whole(second)))
    plan = Plan([result, *graph.derivatives({result: weights}, [first, second])])
    found, by_x, by_y = plan.run(dict(zip(nodes, arrays, strict=True)))
    assert np.allclose(found, np.einsum(indices, x, y))
    assert np.allclose(by_x, np.einsum(f"{out},{b}->{a}", w, y))
    assert np.allclose(by_y, np.einsum(f"{out},{a}->{b}", w, x))
