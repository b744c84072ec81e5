"""What was stored with release 0.2 opens whole, and goes on."""

import dataclasses
import gzip
import pickle
import shutil
from functools import cached_property

import numpy as np
import pytest
from common import METHANOL, MINIMAL, ROOT, WATER, read

import huzinumba as hz
from huzinumba.drivers.checkpoint import Checkpoint
from huzinumba.report.text import report

STORED = ROOT / "tests" / "stored"


def unpickled(release):
    return pickle.loads(gzip.decompress((STORED / f"pickles-{release}.pkl.gz").read_bytes()))


OLD = unpickled("0.2")
SMALL = {"basis": "STO-3G", "grid": (30, 110)}
BESIDE_THE_FIELDS = {"reasons", "energy", "molecule", "_labels", "_namings", "_sources"}
HF = hz.Single(method="HF", **MINIMAL)


def our_objects(value, seen):
    """Everything of the package's that can be reached from a value."""
    if id(value) in seen:
        return
    seen.add(id(value))
    if isinstance(value, dict):
        children = value.values()
    elif isinstance(value, list | tuple):
        children = value
    elif type(value).__module__.startswith("huzinumba"):
        yield value
        children = vars(value).values()
    else:
        return
    for child in children:
        yield from our_objects(child, seen)


@pytest.mark.parametrize("release", ["0.1", "0.2"])
def test_no_field_of_a_pickle_is_missing_or_left_under_an_old_name(release):
    values = [v for v in our_objects(unpickled(release), set()) if dataclasses.is_dataclass(v)]
    assert len(values) > 100
    for value in values:
        cls = type(value)
        fields = {field.name for field in dataclasses.fields(value)}
        assert all(hasattr(value, name) for name in fields), cls
        for name in set(vars(value)) - fields - BESIDE_THE_FIELDS:
            assert isinstance(getattr(cls, name, None), cached_property), (cls, name)


@pytest.mark.parametrize("old", OLD["results"], ids=lambda old: str(old.model))
def test_a_pickled_result_runs_again(old, tmp_path):
    new = old.model.gradient(old.molecule, previous=old)
    assert new.energy == pytest.approx(old.energy, abs=1e-6)
    assert np.allclose(new.gradient, old.gradient, rtol=0, atol=1e-5)
    assert f"{old.energy:.10f}" in report(old)
    assert np.allclose(old.stages.whole.levels[0], new.stages.whole.levels[0], atol=1e-4)
    old.write_molden(tmp_path / "old.molden")
    old.save(tmp_path / "old.json")
    assert hz.Result.load(tmp_path / "old.json").model == old.model


@pytest.mark.parametrize("driver", OLD["texts"])
def test_what_a_driver_returned_keeps_its_numbers(driver, tmp_path):
    def numbers(text):
        return {word for word in text.split() if word.lstrip("-").replace(".", "", 1).isdigit()}

    assert numbers(OLD["texts"][driver]) <= numbers(str(OLD[driver]))
    OLD[driver].save(tmp_path / "old.json")


def test_a_chosen_region_keeps_its_reasons():
    assert set(OLD["chosen"].reasons) == set(OLD["chosen"].active)


@pytest.mark.parametrize("name", ["result", "solvent", "optimization"])
def test_a_stored_result_runs_again(name):
    loaded = hz.Result.load(STORED / f"{name}-0.2.json")
    assert loaded.model.energy(loaded.molecule).energy == pytest.approx(loaded.energy, abs=1e-6)


def copied(name, tmp_path):
    return shutil.copy(STORED / f"{name}-0.2.npz", tmp_path)


@pytest.fixture
def no_gradient(monkeypatch):
    monkeypatch.setattr(hz.Single, "gradient", lambda *_, **__: pytest.fail("a step ran again"))


def test_finished_frequencies_are_not_computed_again(tmp_path, no_gradient):
    minimum = OLD["optimization"].molecule
    vibrations = hz.frequencies(HF, minimum, checkpoint=copied("frequencies", tmp_path))
    assert np.allclose(vibrations.frequencies, OLD["vibrations"].frequencies)


def test_a_finished_scan_is_not_computed_again(tmp_path, no_gradient):
    scan = hz.scan(HF, WATER, (0, 1), [0.95, 1.05], checkpoint=copied("scan", tmp_path))
    assert np.allclose(scan.energies, OLD["scan"].energies, rtol=0, atol=1e-9)


def test_a_finished_band_is_not_computed_again(tmp_path, no_gradient):
    first, *_, last = OLD["irc"].molecules
    band = hz.neb(HF, first, last, images=5, checkpoint=copied("neb", tmp_path))
    assert np.allclose(band.energies, OLD["neb"].energies, rtol=0, atol=1e-9)


def test_a_finished_irc_keeps_its_points(tmp_path):
    old = OLD["irc"]
    path = hz.irc(HF, old.highest.molecule, checkpoint=copied("irc", tmp_path))
    assert len(set(old.energies) - set(path.energies)) <= 1  # for a step that was tried twice
    assert np.array_equal(path.energies[[0, -1]], old.energies[[0, -1]])
    assert "from an older release" in " ".join(str(path).split())


@pytest.mark.slow
def test_a_stopped_irc_goes_on_from_its_points(tmp_path, monkeypatch):
    read_journal = Checkpoint.read

    def first_steps(checkpoint):
        journal = read_journal(checkpoint)
        del journal.steps["backward"][2:]
        for track in ("backward minimum", "forward", "forward minimum"):
            del journal.steps[track], journal.restarts[track]
        return journal

    monkeypatch.setattr(Checkpoint, "read", first_steps)
    old = OLD["irc"]
    path = hz.irc(HF, old.highest.molecule, checkpoint=copied("irc", tmp_path))
    assert path.energies[path.positions.index(0) - 1] == old.energies[old.positions.index(0) - 1]
    for end in (0, -1):
        assert np.allclose(
            path.molecules[end].coordinates, old.molecules[end].coordinates, atol=0.05
        )


@pytest.mark.filterwarnings("ignore:The relative energies differ")
def test_a_checked_profile_resumes(tmp_path):
    old = OLD["profile"]
    structures = dict(zip("ab", old.molecules, strict=True))
    new = hz.profile(old.model, structures, check=True, checkpoint=copied("profile", tmp_path))
    assert np.array_equal(new.corrected_energies, old.corrected_energies)


@pytest.mark.parametrize(
    ("name", "model", "molecule"),
    [
        (
            "optimization",
            hz.Embedding(
                high="PBE0", low="PBE", active=[0, 1], less=hz.Less(), solvent="water", **SMALL
            ),
            METHANOL,
        ),
        (
            "oniom",
            hz.Oniom(high="MP2", low="HF", active=range(5), **SMALL),
            read("ethanol-distorted"),
        ),
    ],
)
def test_a_stopped_optimization_goes_on_from_its_orbitals(
    name, model, molecule, tmp_path, monkeypatch
):
    starts = []
    gradient = type(model).gradient

    def recording(self, structure, *, previous=None):
        starts.append(previous)
        return gradient(self, structure, previous=previous)

    monkeypatch.setattr(type(model), "gradient", recording)
    with pytest.raises(hz.ConvergenceError):
        hz.optimize(model, molecule, max_steps=3, checkpoint=copied(name, tmp_path))
    assert len(starts) == 1 and starts[0] is not None
