"""A QCSchema input gives the model's own numbers, in a record that QCElemental accepts."""

import json

import numpy as np
import pytest
from common import METHANOL, WATER
from qcelemental.models import v1, v2

import huzinumba as hz
from huzinumba import qcschema
from huzinumba.qcschema.model import model_of

MOLECULE = {"symbols": list(WATER.symbols), "geometry": WATER.coordinates.ravel().tolist()}


def task(version=1, driver="energy", method="HF", molecule=MOLECULE, **keywords):
    model = {"method": method, "basis": "STO-3G"}
    asked = {"driver": driver, "model": model, "keywords": {"fitting": None} | keywords}
    return {"molecule": molecule} | (asked if version == 1 else {"specification": asked})


@pytest.mark.parametrize(("version", "models"), [(1, v1), (2, v2)])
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
    found = model_of("pbe0-IN-pbe", "6-31G", {"active": [0, 1], "less": True, "grid": [50, 194]})
    assert found == hz.Embedding(high="pbe0", low="pbe", less=hz.Less(), grid=(50, 194), **shared)
    found = model_of("ONIOM(B3LYP:HF)", "6-31G", {"active": [0, 1], "scheme": "ee"})
    assert found == hz.Oniom(high="B3LYP", low="HF", scheme="ee", **shared)


def test_hf_in_hf_is_hf():
    molecule = {"symbols": METHANOL.symbols, "geometry": METHANOL.coordinates}
    whole = qcschema.compute(task(molecule=molecule))
    embedded = qcschema.compute(task(method="HF-in-HF", molecule=molecule, active=[0, 1]))
    assert embedded.return_result == pytest.approx(whole.return_result, abs=1e-7)
    assert embedded.extras["huzinumba"]["n_active"] == [5]


@pytest.mark.parametrize(
    ("given", "kind", "message"),
    [
        (task(driver="hessian"), "input", "'energy' or 'gradient'"),
        (v2.AtomicInput(**task(2, gird="fine")), "input", "Did you mean grid"),
        (task(method="HF-in-HF"), "input", "needs active atoms"),
        (task(method="HF-in-HF", active=[0], less={"size": 1}), "input", "'size' for Less"),
        (task(molecule=MOLECULE | {"real": [True, True, False]}), "input", "ghost"),
        (task(molecule=MOLECULE | {"molecular_multiplicity": 2}), "input", "no valid AtomicInput"),
        ({"driver": "energy"}, "input", "no valid AtomicInput"),
        ([], "input", "is a list"),
        (v1.AtomicInput(**task(max_iterations=1)), "convergence", "converge"),
    ],
)
def test_failures_are_records(given, kind, message, capsys):
    answer = qcschema.compute(given)
    assert isinstance(answer, v1.FailedOperation | v2.FailedOperation)
    error = json.loads(qcschema.dumps(answer))["error"]
    assert error["error_type"] == f"{kind}_error" and message in error["error_message"]
    assert not answer.success and not capsys.readouterr().out
