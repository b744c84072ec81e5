"""Dropping AOs and fitting functions."""

from dataclasses import replace

import numpy as np
import pytest
from common import HYDROXYMETHYL, METHANOL, assert_really_reduced, chain, costly, embedding
from hypothesis import given
from hypothesis import strategies as st

import huzinumba as hz
from huzinumba.atoms.units import KCAL
from huzinumba.report.text import report
from huzinumba.testing import check_gradient, rotations

LOOSE = hz.Less(ao_threshold=2e-3, fit_threshold=4.0)
BUTANOL, PROPANOL = chain(4), chain(3)
SMALL = {"basis": "STO-3G", "grid": (12, 26)}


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
    assert check_gradient(model, BUTANOL, 5e-8) > 0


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
    less, counts = replace(LOOSE, ao_threshold=5e-3), (5, 4) if molecule.multiplicity > 1 else 5
    model = embedding(high, "LDA", active, less=less, projector=projector, n_active=counts)
    stages = model.energy(molecule).stages
    assert stages.less.basis.size < stages.basis.size
    assert check_gradient(model, molecule, 5e-8) > 0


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
def test_turning_or_renumbering_keeps_the_same_functions(rotation, order, reduction):
    def kept(molecule, active):
        less = hz.Less(ao_threshold=1e-3, fit_reduction=reduction)
        result = embedding("HF", "HF", active, **SMALL, convergence="default", less=less).energy(
            molecule
        )
        bases = result.stages.less.basis, result.stages.less.fittings["SCF"].basis
        return np.array([own.by_atom(np.ones(own.size)) for own in bases]), result.energy

    other = hz.Molecule(
        [PROPANOL.symbols[a] for a in order], PROPANOL.coordinates[order] @ rotation, "bohr"
    )
    (before, first), (after, second) = (
        kept(PROPANOL, [0, 1]),
        kept(other, [order.index(0), order.index(1)]),
    )
    assert np.array_equal(before[:, order], after)
    assert second == pytest.approx(first, abs=1e-6)


def test_refusals(monkeypatch):
    with pytest.raises(hz.InputError, match="lower ao_threshold"):
        embedding("HF", "HF", [1], n_active=1, less=hz.Less(ao_threshold=5.0)).energy(METHANOL)
    with pytest.raises(hz.InputError, match="lower fit_threshold"):
        embedding("HF", "HF", less=hz.Less(fit_reduction="naf", fit_threshold=1e3)).energy(METHANOL)
    # With the environment's directions gone, nothing keeps the active orbitals out of its cores.
    monkeypatch.setattr("huzinumba.less.projection.directions_to_keep", lambda norms: 0)
    with pytest.raises(hz.InputError, match=r"collapsed into the environment.*ao_threshold"):
        embedding("HF", "HF", less=hz.Less(ao_threshold=1e-8)).energy(METHANOL)
