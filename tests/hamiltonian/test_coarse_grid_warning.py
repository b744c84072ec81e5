"""A grid that is given by its size draws a warning when it is far too coarse."""

import re
import warnings

import pytest
from common import METHANOL, WATER, read

import huzinumba as hz
from huzinumba.hamiltonian.grid_check import CoarseGridWarning

FAR_TOO_COARSE = (10, 14)
MOLECULES = pytest.mark.parametrize("molecule", [WATER, METHANOL], ids=["water", "methanol"])


def single(method, grid):
    return hz.Single(method=method, basis="3-21G", grid=grid)


def grid_warnings(model, molecule):
    """The messages of the warnings about its grid that an energy draws."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CoarseGridWarning)
        model.energy(molecule)
    return [str(warning.message) for warning in caught if warning.category is CoarseGridWarning]


@MOLECULES
def test_the_warning_names_the_grid_and_the_remedy(molecule):
    (message,) = grid_warnings(single("PBE", FAR_TOO_COARSE), molecule)
    assert "grid=(10, 14) is too coarse" in message
    assert "use grid='default'" in message


@MOLECULES
@pytest.mark.parametrize(("high", "low"), [("PBE", "HF"), ("HF", "PBE"), ("PBE0", "PBE")])
def test_an_embedding_warns_once_whichever_level_has_the_grid(high, low, molecule):
    model = hz.Embedding(
        high=high, low=low, basis="3-21G", active=[0, 1], n_active=4, grid=FAR_TOO_COARSE
    )
    assert len(grid_warnings(model, molecule)) == 1


def test_errors_that_cancel_in_the_number_of_electrons_do_not_hide_a_coarse_grid():
    """The energy on this grid is 0.11 Eh too high."""
    (message,) = grid_warnings(single("PBE", (16, 38)), read("chloropropane-distorted"))
    counted = re.search(r"to ([\d.]+) electrons instead of 42", message)
    assert float(counted[1]) == pytest.approx(42, abs=2e-3)


@MOLECULES
@pytest.mark.parametrize("grid", [(20, 50), "coarse", "default", "fine"], ids=str)
def test_a_fair_grid_draws_no_warning(grid, molecule):
    assert grid_warnings(single("PBE", grid), molecule) == []


def test_hartree_fock_has_no_grid_to_warn_of():
    assert grid_warnings(single("HF", FAR_TOO_COARSE), WATER) == []
