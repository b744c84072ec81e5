"""Options that have little to do with each other work in one model."""

import pytest
from common import METHANOL, METHOXIDE, QUICK, WATER, chain, embedding
from scipy.spatial.transform import Rotation

import huzinumba as hz
from huzinumba.drivers.coordinates import with_value
from huzinumba.testing import check_gradient, check_symmetry

POLARIZED = {"basis": "6-31G*", "cartesian": True}


@pytest.mark.parametrize(
    ("model", "molecule"),
    [
        (embedding("HF", "HF", [0, 1], **POLARIZED, partition="ibo"), WATER),
        (
            hz.Oniom(
                high="HF",
                low="HF",
                active=[0, 1],
                charges="lowdin",
                low_basis="3-21G",
                **QUICK | POLARIZED,
            ),
            METHANOL,
        ),
    ],
    ids=str,
)
def test_cartesian_populations_rotate_with_the_molecule(model, molecule):
    rotation = Rotation.from_rotvec([0.3, -0.8, 0.5]).as_matrix()
    assert check_symmetry(model, molecule, rotation=rotation) < 1e-8
    assert check_gradient(model, molecule) < 2e-8


def test_spin_dispersion_cartesian_shells_ibo_nafs_and_solvent_at_once():
    less = hz.Less(fit_reduction="naf")
    model = embedding(
        "UPBE0-D4", "PBE-D4", [0], **POLARIZED, partition="ibo", less=less, solvent="THF"
    )
    assert check_gradient(model, METHOXIDE, 5e-8) < 5e-8


def test_a_composite_low_level_in_a_profile_with_its_check():
    model = hz.Embedding(
        high="PBE0-D4", low="r2SCAN-3c", basis="def2-SVP", active=[0, 1], grid=(20, 50)
    )
    structures = [chain(1), with_value(chain(1), [0, 1], 1.2)]
    profile = hz.profile(model, structures, check=True, tolerance=50)
    assert set(profile.results[0].restart.bases) == {"def2-SVP", "def2-mTZVPP"}
    assert "counterpoise" in profile.results[0].components
    corrected_barrier = profile.corrected_energies[1] - profile.corrected_energies[0]
    assert corrected_barrier == pytest.approx(profile.barrier, abs=3e-3)
