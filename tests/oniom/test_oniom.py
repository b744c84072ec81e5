"""ONIOM's five schemes."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from common import METHANOL, MINIMAL, WATER, among, chain, read

import huzinumba as hz
from huzinumba.chains.oniom import SCHEMES
from huzinumba.integrals.one_electron import overlap
from huzinumba.report.text import report
from huzinumba.testing import check_gradient

ETHANOL = read("ethanol-distorted")
DIMER = hz.Molecule(
    WATER.symbols * 2,
    np.vstack([WATER.coordinates, WATER.coordinates[:, ::-1] + [1.5, 4.5, -2.5]]),
    "bohr",
)
SHAPES = {
    "one link": (ETHANOL, range(5)),
    "two links": (chain(3), [5, 6, 7]),
    "none": (DIMER, range(3)),
}


def oniom(active, high="HF", low="HF", **arguments):
    shared = {
        "basis": "3-21G",
        "low_basis": "STO-3G",
        "fitting": None,
        "grid": (20, 50),
        "convergence": "tight",
    }
    return hz.Oniom(high=high, low=low, active=active, **shared | arguments)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_gradient(scheme, shape):
    molecule, active = SHAPES[shape]
    assert check_gradient(oniom(active, scheme=scheme), molecule) < 2e-8


RADICAL = hz.Molecule(ETHANOL.symbols[:-1], ETHANOL.coordinates[:-1], "bohr", multiplicity=2)


@pytest.mark.parametrize(
    ("model", "molecule"),
    [
        (
            oniom(range(5), "B3LYP-D3BJ", "LDA", fitting="def2-universal-jfit"),
            among(ETHANOL, hz.PointCharges([0.5], [[0, 3, 2]])),
        ),
        (oniom(range(5), "MP2", scheme="simultaneous"), ETHANOL),
        (oniom([0, 1], "CCSD(T)", scheme="ee"), METHANOL),
        (oniom([5, 6, 7]), RADICAL),
        (oniom(range(5), scheme="simultaneous", active_multiplicity=1), RADICAL),
    ],
    ids=["DFT in charges", "MP2", "CCSD(T)", "open model", "open surroundings"],
)
def test_gradient_with_other_levels(model, molecule):
    assert check_gradient(model, molecule) < 2e-8


@pytest.mark.parametrize("scheme", ["ee", "ct", "stepwise", "simultaneous"])
def test_gradient_with_lowdin_charges(scheme):
    assert check_gradient(oniom([0, 1], scheme=scheme, charges="lowdin"), METHANOL) < 2e-8


@pytest.mark.parametrize(
    ("model", "molecule"),
    [
        (oniom([0, 1], "CCSD(T)"), among(METHANOL)),
        (oniom([0, 1], "MP2", solvent="water", charges="lowdin"), METHANOL),
        (oniom([5, 6, 7], "MP2", charges="lowdin"), RADICAL),
    ],
    ids=["CCSD(T) in charges", "MP2 in a solvent", "open shell"],
)
def test_gradient_of_a_correlated_level_in_the_stepwise_scheme(model, molecule):
    assert check_gradient(model, molecule) < 2e-8


def lowdin_charges(stages):
    root = scipy.linalg.sqrtm(overlap(stages.basis))
    populations = np.diag(root @ stages.whole.density.matrices[0] @ root)
    return stages.basis.nuclear_charges - stages.basis.by_atom(populations)


def test_the_stepwise_scheme_has_the_first_order_interaction_of_the_correlated_density():
    stepwise, without = (
        oniom(range(3), "MP2", scheme=scheme, charges="lowdin").energy(DIMER)
        for scheme in ("stepwise", "ct")
    )

    def energy(method, basis, strength):
        q = strength * lowdin_charges(stepwise.stages)[3:]
        water = among(WATER, hz.PointCharges(q, DIMER.coordinates[3:], "bohr"))
        model = hz.Single(method=method, basis=basis, fitting=None, convergence="tight")
        return model.energy(water).energy

    levels = ("MP2", "3-21G"), ("HF", "3-21G"), ("HF", "STO-3G")
    mp2, hf, low = ((energy(*level, 0.01) - energy(*level, -0.01)) / 0.02 for level in levels)
    interaction = stepwise.energy - without.energy
    assert abs(mp2 - hf) > 1e-5
    assert interaction == pytest.approx(mp2 - low, abs=0.05 * abs(mp2 - hf))


def test_the_link_charge_balances_the_lowdin_charges():
    result = oniom([0, 1], charges="lowdin").energy(METHANOL)
    model, real = (lowdin_charges(s)[:2].sum() for s in (result.stages.model_low, result.stages))
    assert model == pytest.approx(real, abs=1e-9) and abs(result.link_charge) > 1e-3


def test_mechanical_is_three_plain_calculations():
    result = oniom([0, 1], scheme="mechanical", link_scale=0.7).energy(METHANOL)
    o, h, c = METHANOL.coordinates[:3]
    capped = hz.Molecule(["O", "H", "H"], [o, h, o + 0.7 * (c - o)], "bohr")
    real, high, low = (
        hz.Single(method="HF", basis=basis, fitting=None).energy(molecule).energy
        for basis, molecule in (("STO-3G", METHANOL), ("3-21G", capped), ("STO-3G", capped))
    )
    assert result.energy == pytest.approx(real + high - low, abs=1e-9)
    assert result.link_charge == 0


@pytest.mark.parametrize("scheme", ["ct", "simultaneous"])
def test_the_link_charge_balances_the_mulliken_charges(scheme):
    model = oniom(range(5), scheme=scheme)
    result = model.energy(ETHANOL)

    def electrons(stages):
        populations = (stages.whole.density.matrices[0] * overlap(stages.basis)).sum(axis=1)
        return stages.basis.by_atom(populations)[:5].sum()

    assert electrons(result.stages.model_low) == pytest.approx(electrons(result.stages), abs=1e-9)
    assert abs(result.link_charge) > 1e-3 and result.iterations["link charge"] <= 5
    assert model.energy(ETHANOL, previous=result).iterations["link charge"] <= 1


def test_all_atoms_active_is_the_high_level():
    expected = hz.Single(method="HF", basis="3-21G", fitting=None).gradient(among(WATER))
    result = oniom(range(3)).gradient(among(WATER))
    assert result.energy == pytest.approx(expected.energy, abs=1e-9)
    assert np.allclose(result.point_charge_gradient, expected.point_charge_gradient, atol=1e-6)


def test_previous_keeps_a_link_on_a_bond_that_has_stretched():
    model = oniom([0, 1], scheme="mechanical", convergence="default")
    moved = METHANOL.coordinates.copy()
    moved[:2, 0] += 1.0
    start = model.energy(METHANOL)
    assert (
        len(model.energy(METHANOL.moved(moved), previous=start).stages.model_low.basis.atoms) == 3
    )
    with pytest.raises(hz.InputError, match="O1 H2 and 0 link atoms"):
        model.energy(METHANOL.moved(moved))


def test_refusals_and_warnings():
    with pytest.raises(hz.InputError, match="O1–H2, a bond to hydrogen"):
        oniom([0]).energy(METHANOL)
    with pytest.raises(hz.InputError, match=r"O1 H2 .* 9 electrons"):
        oniom([0, 1], active_charge=1).energy(METHANOL)
    with pytest.raises(hz.InputError, match="lowdin"):
        oniom([0, 1], charges="loewdin")
    with (
        pytest.warns(UserWarning, match="multiple bond"),
        pytest.raises(hz.InputError, match="electrons"),
    ):
        oniom([0], active_charge=0).energy(read("propanoate-distorted"))
    charged = oniom(
        range(5), scheme="ct", active_charge=1, active_multiplicity=2, convergence="default"
    )
    state = pytest.warns(UserWarning, match="The model system has")
    with state, pytest.warns(UserWarning, match="link charge is"):
        charged.energy(ETHANOL)
    state = pytest.warns(UserWarning, match="The model system has")
    with state, pytest.raises(hz.ConvergenceError, match="link charge did not converge"):
        replace(charged, active_charge=4, active_multiplicity=1).energy(ETHANOL)


@pytest.mark.parametrize("scheme", ["mechanical", "stepwise"])
def test_a_model_system_in_the_wrong_state_draws_a_warning(scheme):
    """Methanol's cation has its hole on the oxygen."""
    cation = hz.Molecule(METHANOL.symbols, METHANOL.coordinates, "bohr", 1, 2)
    model = hz.Oniom(high="HF", low="HF", active=[2, 3, 4, 5], scheme=scheme, **MINIMAL)
    with pytest.warns(UserWarning, match=r"charge 1 and multiplicity 2, but .* 0.0 unpaired"):
        model.energy(cation)
    right = replace(model, active_charge=0, active_multiplicity=1).energy(cation)
    assert "CH4, charge 0, multiplicity 1" in report(right)


def test_a_double_charge_outside_the_model_system_draws_a_warning():
    places = np.vstack([WATER.coordinates, [0, 0, 8]])
    ion = hz.Molecule([*WATER.symbols, "Mg"], places, "bohr", 2)
    with pytest.warns(UserWarning, match=r"charge 2 and multiplicity 1, but .* [-+]0.0 and"):
        hz.Oniom(high="HF", low="HF", active=[0, 1, 2], **MINIMAL).energy(ion)
