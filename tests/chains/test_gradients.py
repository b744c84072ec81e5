"""Relaxed gradients against finite differences, with each option in some combination."""

import numpy as np
import pytest
from common import (
    CHARGES,
    HYDROXYMETHYL,
    METHANOL,
    METHOXIDE,
    QUICK,
    WATER,
    among,
    costly,
    embedding,
)
from hypothesis import given

import huzinumba as hz
from huzinumba.numerics.differences import settled_slope, slope
from huzinumba.testing import check_gradient, distortions

SHIFT = {"projector": "level-shift"}
RADICAL = {"active": [0, 1, 2], "n_active": (4, 3)}
HYPOIODOUS = hz.Molecule(["O", "H", "I"], [[0, 0, 0], [0.93, 0.3, 0.05], [-0.1, -1.98, 0.1]])
CASES = {
    "PBE0-in-PBE": (embedding(), METHANOL, 2e-8),
    "Boys": (embedding("HF", "LDA", partition="boys"), METHANOL, 2e-8),
    "Pipek-Mezey, one block": (
        embedding("LDAX", "HF", partition="pipek-mezey", separate_core=False),
        METHANOL,
        2e-8,
    ),
    "n_active": (embedding("HF", "LDA", active=[0], n_active=3), WATER, 2e-8),
    "anion": (embedding("HF", "LDA", active=[0]), METHOXIDE, 2e-8),
    "range-separated in meta-GGA": (embedding("CAM-B3LYP", "M06-L", grid=(40, 110)), WATER, 5e-8),
    "meta-GGA in range-separated": (embedding("r2SCAN", "wB97X", grid=(40, 110)), WATER, 5e-8),
    "dispersion": (embedding("HF-D3BJ", "PBE-D3BJ"), METHANOL, 2e-8),
    "two bases, in charges": (
        embedding("HF", "LDA", basis="6-31G*", environment_basis="STO-3G"),
        among(METHANOL),
        2e-8,
    ),
    "ECP": (embedding("MP2", "HF", active=[2], basis="def2-SVP", n_active=12), HYPOIODOUS, 2e-8),
    "open shell": (embedding(**RADICAL, partition="boys"), HYDROXYMETHYL, 2e-8),
    "level shift, exact": (
        embedding("MP2", "LDA", **SHIFT, fitting=None, partition="pipek-mezey"),
        METHANOL,
        5e-8,
    ),
    "level shift, open shell": (
        embedding("MP2", "HF", **SHIFT, **RADICAL),
        among(HYDROXYMETHYL),
        5e-8,
    ),
    "MP2-in-HF": (embedding("MP2", "HF", partition="boys"), METHANOL, 1e-8),
    "all electrons": (embedding("SCS-MP2", "LDA", frozen_core=False), METHANOL, 2e-8),
    "double hybrid": (embedding("B2PLYP", "PBE"), METHANOL, 2e-8),
    "double hybrid, open shell": (embedding("PBE0-2", "PBE", **RADICAL), HYDROXYMETHYL, 2e-8),
    "CCSD": (embedding("CCSD", "LDA", frozen_core=False), among(METHANOL), 2e-8),
    "CCSD(T), level shift": (
        embedding("CCSD(T)", "HF", **SHIFT, fitting=None, partition="boys"),
        METHANOL,
        2e-8,
    ),
    "whole hybrid": (hz.Single(method="B3LYP-D3BJ", **QUICK), among(WATER), 2e-8),
    "whole open-shell MP2": (
        hz.Single(method="SOS-MP2", **QUICK | {"fitting": None}),
        HYDROXYMETHYL,
        2e-8,
    ),
    "whole double hybrid": (hz.Single(method="PBE0-DH", **QUICK), WATER, 2e-8),
    "whole CCSD(T)": (hz.Single(method="CCSD(T)", **QUICK), WATER, 2e-8),
}


@pytest.mark.parametrize("case", CASES)
def test_gradient(case):
    model, molecule, tolerance = CASES[case]
    assert check_gradient(model, molecule, tolerance) < tolerance


@costly
@given(distortions(WATER, 0.15))
def test_gradient_at_any_geometry(molecule):
    assert check_gradient(embedding(partition="boys", n_active=4), molecule) < 2e-8


def test_numerical_gradient():
    model = hz.Single(method="HF", basis="STO-3G", fitting=None, convergence="tight")
    assert np.allclose(
        hz.numerical_gradient(model, WATER), model.gradient(WATER).gradient, atol=1e-9
    )


def test_the_check_itself_fails_on_a_wrong_gradient(monkeypatch):
    monkeypatch.setattr("huzinumba.localization.spade.Spade.backward", lambda *_: (None, 0.0))
    with pytest.raises(AssertionError, match="gradient is off"):
        check_gradient(embedding("MP2", "HF", n_active=4), WATER)


def test_the_error_of_the_differences_falls_with_the_fourth_power_of_the_step():
    long, short = (slope(np.exp, step) - 1 for step in (0.04, 0.02))
    assert long / short == pytest.approx(16, rel=0.01)


def test_differences_shorten_their_step_to_follow_a_ripple():
    def rippled(t):
        return 0.3 * t + 1e-9 * np.tanh(t / 1e-3)

    assert abs(slope(rippled) - 0.300001) > 1e-7
    assert abs(settled_slope(rippled, 1e-8) - 0.300001) < 1e-9


def test_differences_stop_early_on_a_smooth_function_and_end_on_a_noisy_one():
    noise = np.random.default_rng(0)
    evaluated_at = []

    def sine(t):
        evaluated_at.append(t)
        return np.sin(t)

    assert settled_slope(sine, 1e-8) == pytest.approx(1, 1e-12)
    assert len(evaluated_at) == 6
    assert abs(settled_slope(lambda t: t + noise.normal(scale=1e-12), 1e-20) - 1) < 1e-8


def test_gradient_on_point_charges():
    model = embedding("MP2", "LDA", n_active=4)
    direction = np.random.default_rng(0).normal(size=(3, 3))
    centre = model.gradient(among(WATER))

    def energy(t):
        charges = hz.PointCharges(CHARGES.charges, CHARGES.coordinates + t * direction, "bohr")
        return model.energy(among(WATER, charges), previous=centre).energy

    numerical = slope(energy)
    assert abs(numerical) > 1e-4
    assert np.vdot(centre.point_charge_gradient, direction) == pytest.approx(numerical, abs=2e-8)


@pytest.mark.parametrize(
    "model",
    [
        embedding("B2PLYP", "LDA"),
        embedding("CCSD", "HF", less=hz.Less(ao_threshold=5e-3)),
        hz.Oniom(high="HF", low="LDA", active=[0, 1], **QUICK),
    ],
    ids=str,
)
def test_the_relaxed_dipole_is_the_response_to_distant_charges(model):
    axis = np.array([2.0, -1.0, 2.0]) / 3
    distance = 2000.0  # bohr
    centre = model.gradient(METHANOL)

    def energy(field):
        q = field * distance**2 / 2
        pair = hz.PointCharges([q, -q], [-distance * axis, distance * axis], "bohr")
        return model.energy(among(METHANOL, pair), previous=centre).energy

    assert centre.dipole @ axis == pytest.approx(-slope(energy, 5e-4), abs=2e-5)
