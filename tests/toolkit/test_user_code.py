"""A user's term or method is part of the model, wherever the model goes."""

import multiprocessing
import pickle
import shutil
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
from common import METHANOL, METHOXIDE, MINIMAL, ROOT, WATER, embedding, mole_of, read
from mm_common import PEPTIDE, layered
from pyscf import scf
from user_code import Field, HalfMP2, Tether

import huzinumba as hz
from huzinumba import testing
from huzinumba.report.text import report
from huzinumba.toolkit import TERMS, Term

HF = hz.Single(method="HF", **MINIMAL)
IN_FIELD = replace(HF, terms=[Field])


@contextmanager
def registered(term):
    TERMS.append(term)
    try:
        yield
    finally:
        TERMS.remove(term)


def test_the_field_against_pyscf():
    mole = mole_of(METHOXIDE, "STO-3G")
    reference = scf.RHF(mole)
    core = reference.get_hcore() + np.tensordot(Field.field, mole.intor("int1e_r"), 1)
    reference.get_hcore = lambda *_: core
    nuclei = -mole.atom_charges() @ mole.atom_coords() @ Field.field
    result = IN_FIELD.gradient(METHOXIDE)
    assert result.energy == pytest.approx(reference.run(conv_tol=1e-12).e_tot + nuclei, abs=1e-8)
    assert np.allclose(result.gradient.sum(axis=0), Field.field, rtol=0, atol=1e-7)  # −q 𝓔
    assert "Field" in report(result)


def test_the_field_passes_the_checks_on_an_ion():
    assert testing.check_term(Field, METHOXIDE, symmetry=False) < 2e-8


def test_a_wrong_geometry_term_is_caught():
    class Wrong(Tether):
        def energy_and_gradient(self, *arguments):
            energy, gradient = super().energy_and_gradient(*arguments)
            return energy, 2 * gradient

    with pytest.raises(AssertionError, match="The term's force is off"):
        testing.check_term(Wrong, WATER)


@pytest.mark.parametrize(
    ("model", "molecule"),
    [
        (embedding("PBE0", "PBE", projector="level-shift", less=hz.Less(), solvent=5), METHANOL),
        (
            hz.Oniom(high="MP2", low="HF", active=range(5), convergence="tight", **MINIMAL),
            read("ethanol-distorted"),
        ),
    ],
    ids=["embedding", "ONIOM"],
)
def test_terms_count_once_and_have_exact_forces(model, molecule):
    without = model.gradient(molecule)
    tethered = replace(model, terms=Tether()).energy(molecule, previous=without)
    tether = Tether().energy_and_gradient(None, molecule.coordinates, 0)[0]
    assert tethered.energy - without.energy == pytest.approx(tether, abs=1e-9)
    in_field = replace(model, terms=[Field]).energy(molecule, previous=without)
    first_order = -without.dipole @ Field.field
    assert in_field.energy - without.energy == pytest.approx(first_order, abs=2e-3)
    both = replace(model, terms=[Field, Tether()])
    assert testing.check_gradient(both, molecule, symmetry=False) < 2e-8


def test_the_check_of_an_embedding_has_the_terms():
    model = embedding("HF", "HF", **MINIMAL, terms=[Field, Tether()])
    structures = [METHANOL, METHANOL.moved(1.03 * METHANOL.coordinates)]
    profile = hz.profile(model, structures, check=True)
    assert np.allclose(profile.corrected_energies, profile.energies, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ([Field, Field], "Field twice"),
        (["field"], "subclasses of toolkit.Term"),
        ([Field(None)], "no parentheses"),
        ([Term], "lacks at and gradient"),
    ],
)
def test_what_is_no_term_is_refused_when_the_model_is_built(terms, message):
    with pytest.raises(hz.InputError, match=message):
        replace(HF, terms=terms)


@pytest.mark.parametrize("through_the_list", [False, True], ids=["terms", "TERMS"])
def test_a_stored_result_names_its_term(through_the_list, tmp_path):
    if through_the_list:
        with registered(Field):
            result = HF.energy(WATER)
    else:
        result = IN_FIELD.energy(WATER)
    assert result.model == IN_FIELD == pickle.loads(pickle.dumps(result)).model
    result.save(tmp_path / "result.json")
    loaded = hz.Result.load(tmp_path / "result.json")
    assert loaded.energy == result.energy
    with pytest.raises(hz.InputError, match=r"had the term Field.*terms=\[Field\]"):
        loaded.model.energy(WATER)
    restored = replace(loaded.model, terms=[Field])
    assert restored.energy(WATER).energy == pytest.approx(result.energy, abs=1e-10)
    with registered(Field):
        assert loaded.model.energy(WATER).energy == pytest.approx(result.energy, abs=1e-10)


def test_a_result_without_the_term_does_not_gain_it_later(tmp_path):
    result = HF.energy(WATER)
    with registered(Field):
        result.save(tmp_path / "result.json")
        pickled = pickle.dumps(result)
    assert hz.Result.load(tmp_path / "result.json").model == HF == pickle.loads(pickled).model


def test_a_wrapper_records_a_registered_term():
    with registered(Field):
        result = layered().energy(PEPTIDE)
    assert result.model.model.terms == (Field,) and "field" in result.components


def stop_early(model, checkpoint):
    with pytest.raises(hz.ConvergenceError):
        hz.optimize(model, WATER, max_steps=1, checkpoint=checkpoint)


def test_a_checkpoint_resumes_only_with_its_term(tmp_path, monkeypatch):
    tethered = replace(HF, terms=[Tether()])
    stop_early(tethered, tmp_path / "job")
    for other in (HF, replace(HF, terms=[Tether(0.02)])):
        with pytest.raises(hz.InputError, match="another model, which differs in Tether"):
            hz.optimize(other, WATER, checkpoint=tmp_path / "job")
    with monkeypatch.context() as patch:
        patch.setattr(Tether, "energy_and_gradient", lambda _, z, r, q: (0.0, 0 * r))
        with pytest.raises(hz.InputError, match="so Tether has changed"):
            hz.optimize(tethered, WATER, checkpoint=tmp_path / "job")
    resumed = hz.optimize(tethered, WATER, checkpoint=tmp_path / "job")
    assert resumed.energy == pytest.approx(hz.optimize(tethered, WATER).energy, abs=1e-8)


def test_a_checkpoint_knows_of_a_registered_term(tmp_path):
    with registered(Field):
        stop_early(HF, tmp_path / "job")
    with pytest.raises(hz.InputError, match="differs in Field"):
        hz.optimize(HF, WATER, checkpoint=tmp_path / "job")


def test_a_checkpoint_that_could_not_record_terms_is_judged_by_its_energies(tmp_path):
    path = shutil.copy(ROOT / "tests" / "stored" / "scan-0.2.npz", tmp_path)
    with pytest.raises(hz.InputError, match="Field has changed, or was not in the model"):
        hz.scan(IN_FIELD, WATER, (0, 1), [0.95, 1.05], checkpoint=path)
    assert (
        len(
            hz.scan(
                replace(HF, terms=Tether(0.0)), WATER, (0, 1), [0.95, 1.05], checkpoint=path
            ).energies
        )
        == 2
    )


def test_a_spawned_worker_has_the_registered_term(monkeypatch):
    structures = [WATER, WATER.moved(1.02 * WATER.coordinates)]
    expected = [IN_FIELD.energy(structure).energy for structure in structures]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        with registered(Field):
            alone = executor.submit(HF.energy, WATER).result().energy
            profile = hz.profile(HF, structures, executor=executor)
        assert np.allclose([alone, *profile.energies], [expected[0], *expected], rtol=0, atol=1e-9)
        monkeypatch.setattr(Field, "field", 2 * Field.field)
        with pytest.raises(hz.InputError, match="In the worker process, Field has other attrib"):
            hz.profile(IN_FIELD, structures, executor=executor)


def test_a_subclass_of_mp2_is_not_taken_for_mp2(tmp_path):
    half, whole = (
        replace(HF, method=hz.Method(correlation=correlation))
        for correlation in (HalfMP2(), hz.MP2())
    )
    half.energy(WATER).save(tmp_path / "result.json")
    with pytest.raises(hz.InputError, match="used HalfMP2"):
        hz.Result.load(tmp_path / "result.json").model.energy(WATER)
    stop_early(half, tmp_path / "job")
    with pytest.raises(hz.InputError, match="differs in HalfMP2"):
        hz.optimize(whole, WATER, checkpoint=tmp_path / "job")


def test_a_result_with_a_subclass_of_any_of_our_classes_opens(tmp_path):
    class MyLess(hz.Less):
        pass

    class MySingle(hz.Single):
        pass

    models = {
        "MyLess": embedding("HF", "HF", **MINIMAL, less=MyLess()),
        "MySingle": MySingle(method="HF", **MINIMAL),
    }
    for name, model in models.items():
        result = model.energy(METHANOL)
        result.save(tmp_path / "result.json")
        loaded = hz.Result.load(tmp_path / "result.json")
        assert loaded.energy == result.energy and name in str(loaded)
        with pytest.raises(hz.InputError, match=name):
            loaded.model.energy(METHANOL)


def test_a_users_correlation_method_has_an_exact_gradient_with_nafs():
    high = hz.Method(correlation=HalfMP2())
    less = hz.Less(fit_reduction="naf", fit_threshold=5e-3)
    assert testing.check_gradient(embedding(high, "HF", less=less), METHANOL) < 2e-8
