"""The gradient of r2SCAN-3c's gCP term, which dftd3 had wrong for some pairs before 1.6."""

from dataclasses import replace

import pytest
from common import pair

import huzinumba as hz

pytest.importorskip("dftd3")

STEP = 0.005  # bohr


@pytest.mark.parametrize(
    "molecule",
    [pair("F", "Cl", 2.28), pair("Br", "Fe", 2.28, multiplicity=6)],
    ids=["F-Cl", "Br-Fe"],
)
def test_the_gcp_gradient_is_the_slope_of_its_energy(molecule):
    """The term is the difference between two models, which share their SCF."""
    arguments = {"basis": "STO-3G", "fitting": None, "convergence": "tight"}
    plain = hz.Single(method="HF", **arguments)
    with_gcp = replace(plain, method=hz.Method(functional="HF", counterpoise="r2SCAN-3c"))
    centre = plain.gradient(molecule)
    gradient = with_gcp.gradient(molecule, previous=centre).gradient - centre.gradient

    def gcp_energy(shift):
        moved = molecule.moved(molecule.coordinates + [[0, 0, 0], [0, 0, shift]])  # noqa: RUF005
        without = plain.energy(moved, previous=centre)
        return with_gcp.energy(moved, previous=without).energy - without.energy

    slope = (gcp_energy(STEP) - gcp_energy(-STEP)) / (2 * STEP)
    assert abs(slope) > 1e-4
    assert gradient[1, 2] == pytest.approx(slope, abs=2e-7)
