"""Energies from other implementations. Each record names its source."""

import json

import pytest
from common import MOLECULES, ROOT, ignore_marginal_orbitals

import huzinumba as hz

RECORDS = [
    json.loads(line) for line in (ROOT / "tests" / "references.jsonl").read_text().splitlines()
]
QUICK_RECORDS = (0, 5, 7, 10, 12, 20, 21, 27, 41, 48)
UNCONVERGED = 40  # the record whose source used too small a grid


def case(index, record):
    """A record as a test's parameter, with its name and marks."""
    arguments = record["arguments"]
    levels = arguments.get("method") or f"{arguments['high']}-in-{arguments['low']}"
    name = "-".join(
        [str(index), levels, arguments.get("scheme") or arguments.get("partition", "whole")]
    )
    marks = [] if index in QUICK_RECORDS else [pytest.mark.slow]
    if index == UNCONVERGED:
        marks.append(pytest.mark.xfail(strict=True, reason="its source's grid is not converged"))
    return pytest.param(record, id=name, marks=marks)


@ignore_marginal_orbitals
@pytest.mark.parametrize("record", [case(index, record) for index, record in enumerate(RECORDS)])
def test_record(record, request, figure):
    folder = request.getfixturevalue("geometries") if record["public"] else MOLECULES
    molecule = hz.Molecule.read(
        folder / record["molecule"],
        charge=record["charge"],
        multiplicity=record["multiplicity"],
        point_charges=MOLECULES / record["point_charges"] if "point_charges" in record else None,
    )
    model = getattr(hz, record["model"])(**record["arguments"], grid="fine", convergence="tight")
    result = model.energy(molecule)
    figure(f"{result.energy - record['energy']:+.1e} of {record['tolerance']:.0e}")
    assert result.energy == pytest.approx(record["energy"], abs=record["tolerance"])
    if "n_active" in record:
        assert list(result.n_active) == record["n_active"]
    if "link_charge" in record:
        assert result.link_charge == pytest.approx(record["link_charge"], abs=1e-4)


@pytest.mark.slow
def test_the_record_that_misses_is_the_unconverged_one(geometries, figure):
    """Our energy is the same on a far larger grid, and the part that needs no grid agrees."""
    uncorrelated = RECORDS[UNCONVERGED - 1]
    record = RECORDS[UNCONVERGED]
    molecule = hz.Molecule.read(geometries / record["molecule"])
    fine, large = (
        hz.Embedding(**record["arguments"], grid=grid).energy(molecule)
        for grid in ("fine", (200, 2030))
    )
    figure(f"{fine.energy - large.energy:+.1e}")
    assert fine.energy == pytest.approx(large.energy, abs=1e-6)
    correlation = record["energy"] - uncorrelated["energy"]
    assert fine.components["correlation"] == pytest.approx(correlation, abs=record["tolerance"])
