"""What was written or stored with release 0.1 goes on working."""

import gzip
import pickle
import runpy
import shutil
import sys

import numpy as np
import pytest
from common import ROOT, python

import huzinumba as hz
from huzinumba.report.text import report

STORED = ROOT / "tests" / "stored"
OLD = pickle.loads(gzip.decompress((STORED / "pickles-0.1.pkl.gz").read_bytes()))


@pytest.mark.parametrize("old", OLD["results"], ids=lambda old: str(old.model))
def test_a_pickled_result_is_whole_and_runs_again(old, tmp_path):
    for previous in (old, pickle.loads(pickle.dumps(old)), None):
        new = old.model.gradient(old.molecule, previous=previous)
        assert new.energy == pytest.approx(old.energy, abs=1e-6)
        assert np.allclose(new.gradient, old.gradient, atol=1e-5)
    assert f"{old.energy:.10f}" in report(old)
    assert np.allclose(old.stages.whole.levels[0], new.stages.whole.levels[0], atol=1e-5)
    assert [(a.name, a.ecp) for a in old.stages.basis.atoms] == [
        (a.name, a.ecp) for a in new.stages.basis.atoms
    ]
    for stored, fresh in zip(old.stages.basis.shells, new.stages.basis.shells, strict=True):
        assert np.allclose(stored, fresh, rtol=1e-14, atol=0)  # processors differ in the last bit
    old.write_molden(tmp_path / "old.molden")
    old.save(tmp_path / "old.json")
    assert hz.Result.load(tmp_path / "old.json").model == old.model


@pytest.mark.parametrize("driver", OLD["texts"])
def test_what_a_driver_returned_is_whole(driver, tmp_path):
    assert str(OLD[driver]) == OLD["texts"][driver]
    OLD[driver].save(tmp_path / "old.json")


def test_a_pickled_model_still_knows_what_it_lacks():
    with pytest.raises(hz.InputError, match="used Mine"):
        OLD["foreign"].energy(OLD["optimization"].molecule)


def test_the_old_paths_work_in_a_fresh_process():
    done = python(
        "-c",
        "from huzinumba.scf.diis import Diis; import huzinumba.density, huzinumba.models.method; "
        "from huzinumba.differences import slope; from huzinumba import toolkit; "
        "assert huzinumba.density.Density is toolkit.Density and Diis is toolkit.Diis; "
        "assert huzinumba.models.method.resolve is toolkit.resolve and slope is toolkit.slope",
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("number", ["01", "07", "08"])
def test_tutorials_run_with_the_old_lab_module(number, tmp_path, monkeypatch):
    shutil.copy(STORED / "lab-0.1.txt", tmp_path / "lab.py")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "lab", None)  # so that it is put back afterwards
    del sys.modules["lab"]
    runpy.run_path(str(STORED / f"lesson-{number}-0.1.txt"))
    assert "_job" in vars(sys.modules["lab"].Lab(OLD["optimization"].molecule))
