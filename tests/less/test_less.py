"""Dropping AOs and auxiliary functions."""

from dataclasses import replace

import numpy as np
import pytest
from common import (
    HYDROXYMETHYL,
    METHANOL,
    assert_really_reduced,
    chain,
    costly,
    embedding,
    ignore_coarse_grid,
)
from hypothesis import given
from hypothesis import strategies as st

import huzinumba as hz
from huzinumba.atoms.units import KCAL
from huzinumba.report.text import report
from huzinumba.testing import check_gradient, rotations

LOOSE = hz.Less(ao_threshold=2e-3, fit_threshold=4.0)
BUTANOL = chain(4)
PROPANOL = chain(3)
SMALL = {"basis": "STO-3G", "grid": (12, 26)}


@ignore_coarse_grid
@pytest.mark.parametrize(
    "model",
    [
        embedding("HF", "LDA", **SMALL, less=LOOSE),
        embedding(
            "MP2", "HF", **SMALL, less=replace(LOOSE, fit_reduction="mulliken", fit_threshold=None)
        ),
        embedding("MP2", "HF", **SMALL, less=LOOSE, projector="level-shift"),
    ],
    ids=["domains", "Mulliken", "Lee's truncation"],
)
def test_gradient_with_much_dropped(model):
    assert_really_reduced(model.energy(BUTANOL))
    assert check_gradient(model, BUTANOL, 5e-8) < 5e-8


@pytest.mark.parametrize(
    ("high", "molecule", "active", "projector"),
    [
        ("CAM-B3LYP", METHANOL, [0, 1], "huzinaga"),
        ("B2PLYP", HYDROXYMETHYL, [0, 1, 2], "huzinaga"),
        ("CCSD(T)", METHANOL, [0, 1], "huzinaga"),
        ("CCSD", METHANOL, [0, 1], "level-shift"),
    ],
)
def test_gradient_with_other_high_levels(high, molecule, active, projector):
    less = replace(LOOSE, ao_threshold=5e-3)
    counts = (5, 4) if molecule.multiplicity > 1 else 5
    model = embedding(high, "LDA", active, less=less, projector=projector, n_active=counts)
    stages = model.energy(molecule).stages
    assert stages.less.basis.size < stages.basis.size
    assert check_gradient(model, molecule, 5e-8) < 5e-8


@pytest.mark.parametrize("projector", ["huzinaga", "level-shift"])
@pytest.mark.parametrize("reduction", ["domains", "naf", "mulliken"])
def test_thresholds_of_zero_give_the_untruncated_result(reduction, projector):
    model = embedding("MP2", "HF", **SMALL, projector=projector)
    full = model.energy(METHANOL)
    less = hz.Less(ao_threshold=0, fit_reduction=reduction, fit_threshold=0)
    # Lee's reference is solved under the finite shift too, which removes part of the shift's error.
    tolerance = 1e-9 if projector == "huzinaga" else 1e-6
    assert replace(model, less=less).energy(METHANOL, previous=full).energy == pytest.approx(
        full.energy, abs=tolerance
    )


@ignore_coarse_grid
def test_default_thresholds_are_close_and_the_report_counts():
    model = embedding("PBE0", "PBE", **SMALL, fitting="def2-universal-jkfit", convergence="default")
    full = model.energy(BUTANOL)
    for reduction in ("domains", "naf", "mulliken"):
        result = replace(model, less=hz.Less(fit_reduction=reduction)).energy(
            BUTANOL, previous=full
        )
        kept = result.stages.less
        assert kept.fittings["SCF"].size < kept.fittings["SCF"].basis.keeping(None).size
        assert 0 < KCAL * abs(result.energy - full.energy) < 0.3
        assert f"{kept.basis.size} of 35 AOs, {kept.fittings['SCF'].size} of" in report(result)
        assert "MiB of integrals stored" in " ".join(report(result).split())


@costly
@given(rotations(), st.permutations(range(len(PROPANOL))), st.sampled_from(["domains", "mulliken"]))
def test_rotating_or_renumbering_keeps_the_same_functions(rotation, order, reduction):
    def counts_and_energy(molecule, active):
        """How many AOs and auxiliary functions each atom keeps, as (2, atoms), and the energy."""
        less = hz.Less(ao_threshold=1e-3, fit_reduction=reduction)
        model = embedding("HF", "HF", active, **SMALL, convergence="default", less=less)
        result = model.energy(molecule)
        bases = result.stages.less.basis, result.stages.less.fittings["SCF"].basis
        return np.array([basis.by_atom(np.ones(basis.size)) for basis in bases]), result.energy

    symbols = [PROPANOL.symbols[atom] for atom in order]
    moved = hz.Molecule(symbols, PROPANOL.coordinates[order] @ rotation, "bohr")
    counts, energy = counts_and_energy(PROPANOL, [0, 1])
    moved_counts, moved_energy = counts_and_energy(moved, [order.index(0), order.index(1)])
    assert np.array_equal(counts[:, order], moved_counts)
    assert moved_energy == pytest.approx(energy, abs=1e-6)


def test_refusals(monkeypatch):
    with pytest.raises(hz.InputError, match="lower ao_threshold"):
        embedding("HF", "HF", [1], n_active=1, less=hz.Less(ao_threshold=5.0)).energy(METHANOL)
    with pytest.raises(hz.InputError, match="lower fit_threshold"):
        embedding("HF", "HF", less=hz.Less(fit_reduction="naf", fit_threshold=1e3)).energy(METHANOL)
    # With the environment's directions gone, nothing keeps the active orbitals out of its cores.
    monkeypatch.setattr("huzinumba.less.projection.directions_to_keep", lambda norms: 0)
    with pytest.raises(hz.InputError, match=r"collapsed into the environment.*ao_threshold"):
        embedding("HF", "HF", less=hz.Less(ao_threshold=1e-8)).energy(METHANOL)
