"""Stored results, Molden files, and the notebook's view."""

import json
from dataclasses import dataclass, replace

import numpy as np
import pytest
from common import HYDROXYMETHYL, METHANOL, MINIMAL, ROOT, WATER, among, embedding
from pyscf.tools import molden

import huzinumba as hz
from huzinumba.localization.criteria import Boys
from huzinumba.results.result import numbers_of

STORED = ROOT / "tests" / "stored"
USERS_METHOD = hz.Method(
    functional="HF", correlation=hz.MP2(same_spin=0.5), dispersion=(1, 1, 0.4, 4), name="<b>mine"
)


@pytest.mark.parametrize(
    "model",
    [
        embedding(
            USERS_METHOD,
            "HF",
            basis={"default": "STO-3G", 0: "3-21G"},
            less=hz.Less(),
            fitting=None,
        ),
        hz.Oniom(high="CCSD", low="HF", active=[0, 1], scheme="simultaneous", **MINIMAL),
    ],
    ids=["embedding", "oniom"],
)
def test_a_saved_result_comes_back_whole_and_runs_again(model, tmp_path):
    result = model.gradient(among(METHANOL))
    result.save(tmp_path / "result.json")
    loaded = hz.Result.load(tmp_path / "result.json")
    record = json.loads((tmp_path / "result.json").read_text())
    np.testing.assert_equal(numbers_of(loaded), numbers_of(result))
    assert loaded.model == model
    assert loaded.model.energy(loaded.molecule).energy == result.energy == record["energy"]
    assert record["units"]["gradient"] == "hartree/bohr" and "pyscf" in record["versions"]
    assert "<b>" not in loaded._repr_html_() and f"{result.energy:.10f}" in loaded._repr_html_()
    with pytest.raises(hz.InputError, match="has no orbitals"):
        model.energy(loaded.molecule, previous=loaded)


def test_a_result_of_format_1_opens():
    loaded = hz.Result.load(STORED / "result-1.json")
    again = loaded.model.gradient(loaded.molecule)
    assert again.energy == pytest.approx(loaded.energy, abs=1e-7)
    assert np.allclose(again.gradient, loaded.gradient, rtol=0, atol=1e-6)


def test_a_users_own_object_is_named_but_not_stored(tmp_path):
    @dataclass(frozen=True)
    class Mine(Boys):
        weight: float = 2.0

    result = embedding("HF", "HF", partition=Mine(), **MINIMAL).energy(METHANOL)
    result.save(tmp_path / "result.json")
    loaded = hz.Result.load(tmp_path / "result.json")
    with pytest.raises(hz.InputError, match="Mine, which is not part"):
        loaded.model.energy(METHANOL)
    assert replace(loaded.model, partition=Mine()).energy(METHANOL).energy == loaded.energy


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:200], "damaged"),
        (lambda text: "[]", "not a huzinumba result"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 99'), "upgrade"),
        (lambda text: text.replace('"type": "Embedding"', '"type": "os.system"'), "damaged"),
    ],
)
def test_other_files_are_refused(change, message, tmp_path):
    (tmp_path / "result.json").write_text(change((STORED / "result-1.json").read_text()))
    with pytest.raises(hz.InputError, match=message):
        hz.Result.load(tmp_path / "result.json")


def test_no_output_overwrites_an_input(tmp_path):
    path = tmp_path / "water.xyz"
    WATER.write(path)
    link = tmp_path / "link.json"
    link.symlink_to(path)
    before = path.read_text()
    molecule = hz.Molecule.read(path)
    result = hz.Single(method="HF", **MINIMAL).energy(molecule.moved(molecule.coordinates))
    for write in (result.save, result.write_molden, result.molecule.write):
        with pytest.raises(hz.InputError, match="overwrite an input"):
            write(link)
    assert path.read_text() == before


@pytest.mark.parametrize(
    ("molecule", "basis", "active", "count"),
    [
        (WATER, {"O": "cc-pVQZ", "H": "STO-3G"}, [0, 1], 4),
        (HYDROXYMETHYL, "6-31G*", [0, 1, 2], None),
    ],
    ids=["g", "open"],
)
def test_pyscf_loads_the_molden_file(molecule, basis, active, count, tmp_path):
    model = embedding("HF", "HF", active, basis=basis, n_active=count, convergence="default")
    result = replace(model, population_threshold=0.2).energy(molecule)
    for name in ("active", "environment"):
        result.write_molden(tmp_path / "orbitals.molden", name)
        mole, _, coefficients, *_ = molden.load(str(tmp_path / "orbitals.molden"))
        channels = coefficients if isinstance(coefficients, tuple) else [coefficients]
        for loaded, written in zip(channels, getattr(result.stages.partition, name), strict=True):
            overlaps = loaded.T @ mole.intor("int1e_ovlp") @ loaded
            assert np.allclose(overlaps, np.eye(written.shape[1]), atol=1e-8)
            assert np.allclose(loaded @ loaded.T, written @ written.T, atol=1e-8)
