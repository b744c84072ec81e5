"""What an embedding must be, whatever the geometry."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from common import (
    HYDROXYMETHYL,
    METHANOL,
    METHOXIDE,
    MINIMAL,
    QUICK,
    WATER,
    among,
    costly,
    embedding,
    ignore_marginal_orbitals,
    read,
)
from hypothesis import given, settings
from hypothesis import strategies as st

import huzinumba as hz
from huzinumba.hamiltonian.dispersion import Dispersion
from huzinumba.integrals.one_electron import overlap
from huzinumba.localization.partition import MarginalOrbitalWarning
from huzinumba.molecule import atomic_numbers
from huzinumba.testing import (
    check_orthogonality,
    check_symmetry,
    distortions,
    rotations,
    translations,
)

partitions = st.sampled_from(["spade", "boys", "pipek-mezey"])
# Distorted water would keep a mirror plane, and so two orbitals with equal populations.
AMMONIA = hz.Molecule(
    ["N", "H", "H", "H"],
    [[0, 0, 0.12], [0, 0.94, -0.27], [0.81, -0.47, -0.27], [-0.81, -0.47, -0.27]],
)


@costly
@given(distortions(METHANOL), partitions)
def test_active_orbitals_are_orthogonal_to_the_environment(molecule, partition):
    result = embedding("HF", "LDA", partition=partition, convergence="default").energy(molecule)
    assert check_orthogonality(result) < 1e-12


@settings(max_examples=50)
@given(distortions(AMMONIA, 0.2), partitions, st.integers(2, 4), st.booleans())
def test_the_two_regions_are_orthonormal_and_add_up_to_the_whole_density(
    molecule, partition, count, separate_core
):
    model = hz.Embedding(
        high="HF", low="HF", active=[0], n_active=count, partition=partition,
        separate_core=separate_core, stability=False, **MINIMAL,
    )  # fmt: skip
    result = model.energy(molecule)
    assert check_orthogonality(result) < 1e-12
    stages = result.stages
    assert stages.partition.active[0].shape[1] == count
    orbitals = np.hstack([stages.partition.active[0], stages.partition.environment[0]])
    assert np.allclose(orbitals.T @ overlap(stages.basis) @ orbitals, np.eye(5), rtol=0, atol=1e-12)
    whole_density = stages.whole.density.matrices[0]
    assert np.allclose(2 * orbitals @ orbitals.T, whole_density, rtol=0, atol=1e-12)


@costly
@given(distortions(METHANOL), partitions)
def test_same_in_same_is_the_low_level(molecule, partition):
    whole = hz.Single(method="PBE", **QUICK).gradient(molecule)
    embedded = embedding("PBE", "PBE", partition=partition).gradient(molecule)
    assert embedded.energy == pytest.approx(whole.energy, abs=1e-9)
    assert np.allclose(embedded.gradient, whole.gradient, rtol=0, atol=1e-8)


@costly
@given(distortions(WATER), st.sampled_from(["PBE0", "MP2", "B2PLYP"]))
def test_all_atoms_active_is_the_high_level(molecule, high):
    model = embedding(high, "LDA", active=range(3))
    whole = hz.Single(method=high, correlation_fitting=model.correlation_fitting, **QUICK)
    embedded = model.gradient(molecule)
    expected = whole.gradient(molecule)
    assert embedded.energy == pytest.approx(expected.energy, abs=1e-9)
    assert np.allclose(embedded.gradient, expected.gradient, rtol=0, atol=1e-8)


@costly
@given(translations(), st.permutations(range(6)), partitions)
def test_translation_and_atom_order_change_nothing(translation, order, partition):
    model = embedding("HF", "LDA", partition=partition, basis="STO-3G")
    assert check_symmetry(model, among(METHANOL), translation=translation, order=order) < 1e-8


@costly
@given(rotations())
def test_rotation_changes_only_the_grids_error(rotation):
    assert check_symmetry(embedding("MP2", "HF", n_active=4), WATER, rotation=rotation) < 1e-8
    model = embedding(grid="default", convergence="default", n_active=4)
    assert check_symmetry(model, WATER, 5e-5, rotation=rotation) < 5e-5


@ignore_marginal_orbitals
@pytest.mark.parametrize("active", [[0], [0, 1], [0, 1, 2]])
def test_the_projectors_agree_on_water(active):
    model = embedding("MP2", "LDA", active=active, partition="boys")
    shifted = replace(model, projector="level-shift").energy(read("water"))
    assert shifted.energy == pytest.approx(model.energy(read("water")).energy, abs=1e-5)


def test_the_projectors_agree_on_an_anion_with_a_positive_homo():
    model = embedding("PBE0", "PBE", active=[1, 2, 3, 4], n_active=4)
    exact, shifted = (
        replace(model, projector=p).energy(METHOXIDE) for p in ("huzinaga", "level-shift")
    )
    whole = exact.stages.whole
    homo_energy = whole.orbital_energies[0][whole.counts[0] - 1]
    assert homo_energy > 0
    assert shifted.energy == pytest.approx(exact.energy, abs=1e-5)


def test_the_solution_is_that_of_the_huzinaga_matrix():
    stages = embedding("HF", "LDA").energy(METHANOL).stages
    s = overlap(stages.basis)
    fock = stages.high.fock[0]
    b = stages.partition.environment[0]
    lowest = scipy.linalg.eigh(fock - s @ b @ b.T @ fock - fock @ b @ b.T @ s, s)[1][:, :5]
    assert np.allclose(2 * lowest @ lowest.T, stages.high.density.matrices[0], atol=1e-9)


@ignore_marginal_orbitals
def test_previous_keeps_the_choice_that_a_fresh_run_would_change():
    model = embedding("MP2", "HF", active=[0], **MINIMAL, partition="boys")
    stretched = WATER.coordinates.copy()
    stretched[1] += 0.3 * (stretched[1] - stretched[0])
    far = WATER.moved(stretched)
    weakest = [
        model.energy(m).stages.partition.blocks[0][1].populations.min() for m in (WATER, far)
    ]
    model = replace(model, population_threshold=np.mean(weakest))
    near = model.energy(WATER)
    assert model.energy(far).n_active != near.n_active
    assert model.energy(far, previous=near).n_active == near.n_active


def test_runs_repeat_and_previous_saves_iterations():
    model = embedding("CCSD", "LDA", basis="STO-3G", convergence="default")
    first = model.energy(METHANOL)
    second = pickle.loads(pickle.dumps(model)).energy(METHANOL)
    rotated = METHANOL.moved(METHANOL.coordinates[:, [1, 2, 0]])
    again = model.energy(rotated, previous=pickle.loads(pickle.dumps(first)))
    assert second.energy == first.energy
    assert again.energy == pytest.approx(first.energy, abs=1e-7)
    assert all(again.iterations[name] < count for name, count in first.iterations.items())


def test_threads_and_small_memory_change_nothing(monkeypatch):
    model = embedding("B2PLYP", "LDA", convergence="default")
    results = []
    for threads, memory in (("1", None), ("3", None), ("2", 0.015)):
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        results.append(replace(model, memory=memory).gradient(METHANOL))
    for other in results[1:]:
        assert other.energy == pytest.approx(results[0].energy, abs=1e-9)
        assert np.allclose(other.gradient, results[0].gradient, rtol=0, atol=1e-8)


def test_integrals_that_do_not_fit_are_made_directly():
    model = embedding("B2PLYP", "LDA", basis="def2-SVP", less=hz.Less(ao_threshold=0))
    ample = model.gradient(METHANOL)
    small = replace(model, memory=0.013).gradient(METHANOL)
    assert small.stages.less.stored_bytes < ample.stages.less.stored_bytes
    assert small.energy == pytest.approx(ample.energy, abs=1e-10)
    assert np.allclose(small.gradient, ample.gradient, rtol=0, atol=1e-9)


def test_dispersion_is_subtractive():
    def d3(name, atoms):
        return Dispersion(name).energy_and_gradient(
            atomic_numbers(METHANOL)[atoms], METHANOL.coordinates[atoms]
        )[0]

    result = embedding("HF-D3BJ", "PBE-D3BJ", **MINIMAL, convergence="default").energy(METHANOL)
    expected = d3("pbe", slice(None)) - d3("pbe", slice(2)) + d3("hf", slice(2))
    assert result.components["dispersion"] == pytest.approx(expected, abs=1e-12)
    assert sum(result.components.values()) == pytest.approx(result.energy, abs=1e-12)


def test_an_open_shell_reports_its_spin_and_warns_if_that_is_elsewhere():
    model = embedding("HF", "HF", active=[0, 1, 2], population_threshold=0.2, **MINIMAL)
    result = model.energy(HYDROXYMETHYL)
    assert result.n_active[0] == result.n_active[1] + 1
    assert 0.75 < result.spin_squared < 0.8
    with pytest.warns(UserWarning, match="spin density"):
        replace(model, active=[3, 4]).energy(HYDROXYMETHYL)


def test_a_population_near_the_threshold_draws_a_warning():
    model = embedding("HF", "HF", **MINIMAL)
    valence = model.energy(METHANOL).stages.partition.blocks[0][1]
    weakest = valence.populations[valence.active].min()
    with pytest.warns(MarginalOrbitalWarning, match="near the threshold"):
        replace(model, population_threshold=weakest - 0.01).energy(METHANOL)


def test_a_level_shift_that_lets_the_cores_fill_twice_draws_a_warning():
    model = hz.Embedding(high="HF", low="HF", active=[0, 1], projector="level-shift", **MINIMAL)
    with pytest.warns(UserWarning, match="1 Eh lets 2 active electrons"):
        replace(model, level_shift=1).energy(METHANOL)
    mild, strict = (replace(model, level_shift=mu).energy(METHANOL) for mu in (100, 1e6))
    assert 0 < strict.energy - mild.energy < 1e-3
