"""A QCSchema input gives the model's own numbers, in a record that QCElemental accepts."""

import json
import sys
from dataclasses import fields

import numpy as np
import pytest
from common import METHANOL, MINIMAL, WATER
from qcelemental.models import v1, v2

import huzinumba as hz
from huzinumba import qcschema
from huzinumba.cli.main import main
from huzinumba.qcschema import atomic
from huzinumba.qcschema.model import model_of

needs_version_1 = pytest.mark.skipif(sys.version_info >= (3, 14), reason="needs Pydantic 1")

MOLECULE = {"symbols": list(WATER.symbols), "geometry": WATER.coordinates.ravel().tolist()}


def task(version=1, driver="energy", method="HF", molecule=MOLECULE, **keywords):
    model = {"method": method, "basis": "STO-3G"}
    specification = {"driver": driver, "model": model, "keywords": {"fitting": None} | keywords}
    return {"molecule": molecule} | (
        specification if version == 1 else {"specification": specification}
    )


@pytest.mark.parametrize(
    ("version", "models"), [pytest.param(1, v1, marks=needs_version_1), (2, v2)]
)
def test_energy_and_gradient(version, models, tmp_path):
    cation = hz.Molecule(WATER.symbols, WATER.coordinates, "bohr", 1, 2)
    expected = hz.Single(method="HF", basis="STO-3G", fitting=None).gradient(cation)
    molecule = MOLECULE | {"molecular_charge": 1}
    (path := tmp_path / "in.json").write_text(json.dumps(task(version, molecule=molecule)))
    energy = qcschema.compute(qcschema.load(path))
    assert energy.return_result == pytest.approx(expected.energy, abs=1e-7)
    answer = qcschema.compute(models.AtomicInput(**task(version, "gradient", molecule=molecule)))
    assert isinstance(answer, models.AtomicResult)
    stored = models.AtomicResult(**json.loads(text := qcschema.dumps(answer)))
    assert stored.success and stored.provenance.creator == "huzinumba"
    assert np.allclose(stored.return_result, expected.gradient, atol=1e-6)
    assert np.allclose(stored.extras["huzinumba"]["dipole"], expected.dipole, atol=1e-5)
    assert stored.properties.return_energy == pytest.approx(expected.energy, abs=1e-7)
    path.write_text(text)
    assert hz.Molecule.read(path).multiplicity == 2


def test_the_method_names_the_model():
    shared = {"basis": "6-31G", "active": (0, 1)}
    model = model_of("pbe0-IN-pbe", "6-31G", {"active": [0, 1], "less": True, "grid": [50, 194]})
    assert model == hz.Embedding(high="pbe0", low="pbe", less=hz.Less(), grid=(50, 194), **shared)
    model = model_of("ONIOM(B3LYP:HF)", "6-31G", {"active": [0, 1], "scheme": "ee"})
    assert model == hz.Oniom(high="B3LYP", low="HF", scheme="ee", **shared)


def test_hf_in_hf_is_hf():
    molecule = {"symbols": METHANOL.symbols, "geometry": METHANOL.coordinates}
    whole = qcschema.compute(task(molecule=molecule))
    embedded = qcschema.compute(task(method="HF-in-HF", molecule=molecule, active=[0, 1]))
    assert embedded.return_result == pytest.approx(whole.return_result, abs=1e-7)
    assert embedded.extras["huzinumba"]["n_active"] == [5]


@pytest.mark.parametrize(
    ("atomic_input", "error_type", "message"),
    [
        (task(driver="hessian"), "input", "'energy' or 'gradient'"),
        (v2.AtomicInput(**task(2, gird="fine")), "input", "Did you mean grid"),
        (task(method="HF-in-HF"), "input", "needs active atoms"),
        (task(method="HF-in-HF", active=[0], less={"size": 1}), "input", "'size' for Less"),
        (task(molecule=MOLECULE | {"molecular_multiplicity": 2}), "input", "no valid AtomicInput"),
        ({"driver": "energy"}, "input", "no valid AtomicInput"),
        ([], "input", "is a list"),
        (task(max_iterations=1), "convergence", "converge"),
    ],
)
def test_failures_are_records(atomic_input, error_type, message, capsys):
    answer = qcschema.compute(atomic_input)
    assert type(answer).__name__ == "FailedOperation"
    error = json.loads(qcschema.dumps(answer))["error"]
    assert error["error_type"] == f"{error_type}_error" and message in error["error_message"]
    assert not answer.success and not capsys.readouterr().out


@pytest.mark.parametrize("basis", ["", " ", None])
def test_a_composite_method_needs_no_basis(basis):
    assert model_of("r2SCAN-3c", basis, {}) == hz.Single(method="r2SCAN-3c")
    with pytest.raises(hz.InputError, match="needs a basis"):
        model_of("PBE", basis, {})


def test_every_argument_of_a_model_is_a_keyword():
    model = hz.Embedding(high="PBE0", low="PBE", basis="6-31G", active=[0], shortcuts=False)
    keywords = {field.name: getattr(model, field.name) for field in fields(model)}
    for name in ("high", "low", "basis"):
        del keywords[name]
    assert model_of("PBE0-in-PBE", "6-31G", keywords) == model


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("molecule_version", [2, 3])
def test_either_version_of_a_molecule_fits_either_input(version, molecule_version):
    molecule = MOLECULE | {"schema_name": "qcschema_molecule", "schema_version": molecule_version}
    assert qcschema.compute(task(version, molecule=molecule)).success


@pytest.mark.parametrize("arguments", [{"driver": "gradient"}, {"gird": "fine"}])
def test_version_1_without_pydantic_1_gives_the_same_json(arguments, monkeypatch):
    """This is the path that Python 3.14 takes."""
    expected = json.loads(qcschema.dumps(qcschema.compute(task(**arguments))))
    monkeypatch.setattr(atomic, "_HAS_PYDANTIC_1", False)
    answer = json.loads(qcschema.dumps(qcschema.compute(task(**arguments))))
    for key in ("success", "schema_name", "schema_version", "return_result", "error", "model"):
        assert answer.get(key) == expected.get(key)
    assert answer["success"] == ("driver" in arguments)


@pytest.mark.parametrize("version", [1, 2])
def test_the_command_answers_in_the_version_of_the_file(version, tmp_path, capsys):
    (path := tmp_path / "in.json").write_text(json.dumps(task(version)))
    main(["qcschema", str(path)])
    answer = json.loads(capsys.readouterr().out)
    assert answer["schema_version"] == version
    assert answer["return_result"] == pytest.approx(
        hz.Single(method="HF", **MINIMAL).energy(WATER).energy
    )
