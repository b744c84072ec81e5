"""The gradient with natural auxiliary functions."""

from dataclasses import replace

import numpy as np
import pytest
from common import HYDROXYMETHYL, METHANOL, embedding, pair

import huzinumba as hz
from huzinumba.testing import check_gradient

# So loose that the change of the functions themselves is far above the tolerance.
NAF = hz.Less(ao_threshold=5e-3, fit_reduction="naf", fit_threshold=2e-3)


@pytest.mark.parametrize(
    ("model", "molecule"),
    [
        (embedding("PBE0", "LDA", less=NAF, n_active=5), METHANOL),
        (embedding("CAM-B3LYP", "HF", less=NAF, n_active=5), METHANOL),
        (embedding("MP2", "LDA", [0, 1, 2], less=NAF, n_active=(5, 4)), HYDROXYMETHYL),
        (embedding("CCSD", "HF", less=NAF, n_active=5, projector="level-shift"), METHANOL),
    ],
    ids=["hybrid", "range-separated", "open-shell MP2", "CCSD in Lee's truncation"],
)
def test_gradient(model, molecule):
    kept = model.energy(molecule).stages.less
    assert all(nafs.size < 0.8 * nafs.basis.size for nafs in kept.fittings.values())
    assert check_gradient(model, molecule, 5e-8) < 5e-8


def test_little_memory_gives_the_same_gradient():
    model = embedding("MP2", "LDA", less=NAF, n_active=5, basis="def2-SVP")
    ample = model.gradient(METHANOL)
    tight = replace(model, memory=0.013).gradient(METHANOL)
    assert tight.stages.less.stored_bytes != ample.stages.less.stored_bytes
    assert np.allclose(tight.gradient, ample.gradient, rtol=0, atol=1e-9)


def test_a_threshold_of_zero_gives_the_gradient_of_the_whole_auxiliary_basis():
    keep_all = hz.Less(ao_threshold=0, fit_reduction="naf", fit_threshold=0)
    with_nafs = embedding("MP2", "HF", less=keep_all).gradient(METHANOL)
    whole = embedding("MP2", "HF").gradient(METHANOL)
    assert np.allclose(with_nafs.gradient, whole.gradient, rtol=0, atol=1e-8)


def test_a_cut_between_equal_eigenvalues_has_no_gradient():
    """W has a lower rank than there are auxiliary functions, and this cut is in its round-off."""
    less = hz.Less(fit_reduction="naf", fit_threshold=1e-30)
    with pytest.raises(hz.InputError, match=r"same eigenvalue.*fit_threshold"):
        embedding("HF", "HF", less=less).gradient(pair("H", "H", 0.8))
