"""VV10: the pair sums against their formula, the term against differences, and whole jobs."""

import numpy as np
import pytest
from common import (
    HYDROXYMETHYL,
    METHANOL,
    MINIMAL,
    QUICK,
    WATER,
    among,
    embedding,
    ignore_coarse_grid,
    ignore_marginal_orbitals,
    read,
)
from scipy.spatial.transform import Rotation

import huzinumba as hz
from huzinumba import testing
from huzinumba.basis.density import Density
from huzinumba.embedding.forecast import Forecast
from huzinumba.grid.pair_sums import PairSums
from huzinumba.hamiltonian.functional import functional
from huzinumba.hamiltonian.term import Level
from huzinumba.hamiltonian.terms.nonlocal_correlation import NonlocalCorrelation
from huzinumba.methods.method import resolve
from huzinumba.numerics.differences import slope
from huzinumba.testing.bench import Bench
from huzinumba.testing.parts import _term_alone

pytestmark = [ignore_coarse_grid, ignore_marginal_orbitals]

AMINO = hz.Molecule(
    ["N", "H", "H"], [[0, 0, 0.14], [0, 0.81, -0.49], [0, -0.8, -0.5]], multiplicity=2
)
HYDROXIDE = hz.Molecule(["O", "H"], [[0, 0, 0], [0.3, 0.5, 0.77]], charge=-1)


def plain_sums(variables, positions):
    """Σ_j q_j Φ_ij, and its derivatives by ω_i and κ_i, as the paper has them."""
    q, omega, kappa = variables
    r2 = ((positions[:, :, None] - positions[:, None]) ** 2).sum(axis=0)
    g = omega[:, None] * r2 + kappa[:, None]
    phi = -1.5 / (g * g.T * (g + g.T))
    dphi_dg = -phi * (1 / g + 1 / (g + g.T))
    return np.array([phi @ q, (dphi_dg * r2) @ q, dphi_dg @ q])


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-8), (np.float32, 1e-5)])
@pytest.mark.parametrize("count", [5, 288, 600])
def test_the_pair_sums_against_their_plain_twin(count, dtype, tolerance):
    random = np.random.default_rng(count)
    variables = random.uniform(0.5, 3.0, (3, count))
    positions = 500 + 2 * random.normal(size=(3, count))  # far from the origin, as in a protein
    changes, motion = random.normal(size=(2, 3, count))
    pairs = PairSums(variables, positions, dtype)

    def assert_close(actual, expected):
        assert np.abs(actual - expected).max() < tolerance * np.abs(expected).max()

    def lagrangian(distance):
        sums = plain_sums(variables, positions + distance * motion)
        change = changes[0] @ sums[0] + variables[0] @ (changes[1:] * sums[1:]).sum(axis=0)
        return 0.7 * variables[0] @ sums[0] / 2 + change

    assert_close(pairs.sums(), plain_sums(variables, positions))
    expected_changes = slope(lambda t: plain_sums(variables + t * changes, positions), step=2e-4)
    assert_close(pairs.changes(changes), expected_changes)
    sum_changes, gradient = pairs.changes_and_gradient(changes, 0.7)
    assert_close(sum_changes, expected_changes)
    assert_close(np.vdot(gradient, motion), slope(lagrangian, step=2e-4))


def test_no_points_have_no_sums():
    assert PairSums(np.empty((3, 0)), np.empty((3, 0))).sums().shape == (3, 0)


@pytest.mark.parametrize("molecule", [WATER, AMINO], ids=["closed", "open"])
def test_the_potential_the_response_and_the_force_of_the_term_alone(molecule):
    _term_alone(NonlocalCorrelation, Bench(molecule, "VV10", {}))


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("ωB97M-V", (6.0, 0.01)), ("wB97X-V", (6.0, 0.01)), ("UB97M-V", (6.0, 0.01)),
        ("VV10", (5.9, 0.0093)), ("LC-VV10", (6.3, 0.0089)), ("SCAN, SCAN_VV10", (14.0, 0.0093)),
        ("ωB97M-D4", None), ("ωB97X-D3BJ", None), ("B97M-D4", None), ("ωB97X", None),
    ],
)  # fmt: skip
def test_which_names_have_it(name, parameters):
    assert functional(resolve(name).functional).vv10 == parameters


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("ωB97M-V-D4", "twice"), ("B97M-V-D3BJ", "twice"), ("ωB97M", "ωB97M-V, ωB97M-D4"),
        ("SCAN, SCAN_RVV10", "rVV10"), ("0.5*HF + 0.5*GGA_XC_VV10", "scales VV10"),
        ({"functional": "ωB97M-V", "dispersion": "wB97M"}, "twice"),
    ],
)  # fmt: skip
def test_what_is_refused(arguments, message):
    with pytest.raises(hz.InputError, match=message):
        resolve(arguments) if isinstance(arguments, str) else hz.Method(**arguments)


# PySCF 2.15 with exact integrals, (99, 590) points, and (50, 194) unpruned ones for VV10.
PYSCF = [
    ("wB97M-V", WATER, "6-31G", -76.3527089),
    ("wB97X-V", HYDROXIDE, "6-31+G", -75.7489761),
    ("B97M-V", AMINO, "6-31G", -55.8391729),
]


@pytest.mark.parametrize(("name", "molecule", "basis", "energy"), PYSCF)
def test_against_pyscf(name, molecule, basis, energy):
    result = hz.Single(method=name, basis=basis, fitting=None).energy(molecule)
    assert result.energy == pytest.approx(energy, abs=2e-5)


@pytest.mark.parametrize("molecule", [WATER, AMINO], ids=["closed", "open"])
def test_same_in_same_is_exact(molecule):
    options = QUICK | MINIMAL
    whole = hz.Single(method="VV10", **options).gradient(molecule)
    embedded = hz.Embedding(high="VV10", low="VV10", active=[0, 1], **options).gradient(molecule)
    assert abs(whole.components["non-local correlation"]) > 0.01
    assert embedded.energy == pytest.approx(whole.energy, abs=1e-8)
    assert embedded.gradient == pytest.approx(whole.gradient, abs=1e-7)


def test_the_forecast_of_a_region_has_it():
    model = hz.Single(method="PBE", **QUICK)
    occupied = model.energy(METHANOL).stages.whole.occupied
    job = model.chain.job(METHANOL)
    high = Level(job.system, functional("VV10"), job.bases.auxiliary("auto", "jkfit"))
    active = (occupied[0][:, 3:],)
    forecast = Forecast(high, functional("VV10 (bare)"), occupied, range(len(METHANOL)))
    energies, _ = NonlocalCorrelation(high).at(Density.of(active))
    assert forecast.difference(active) == pytest.approx(sum(energies.values()), abs=3e-4)


LESS = hz.Less(fit_reduction="mulliken")
MODELS = {
    "whole": (hz.Single(method="ωB97X-V", **QUICK), among(HYDROXYMETHYL)),
    "high, LESS, solvent": (embedding("ωB97M-V", "PBE", less=LESS, solvent="water"), METHANOL),
    "low, open": (embedding("MP2", "VV10", active=(0, 1, 2)), HYDROXYMETHYL),
    "both, level shift": (
        embedding("LC-VV10", "VV10", projector="level-shift", less=LESS),
        METHANOL,
    ),
    "ONIOM": (hz.Oniom(high="ωB97X-V", low="VV10", active=(0, 1), **QUICK), METHANOL),
}


def test_an_embedding_against_differences():
    model = hz.Embedding(high="LC-VV10", low="VV10", active=[0, 1], **QUICK | MINIMAL)
    testing.check_gradient(model, WATER, symmetry=False)


@pytest.mark.slow
@pytest.mark.parametrize("case", MODELS)
def test_totals_against_differences(case):
    model, molecule = MODELS[case]
    testing.check_gradient(model, molecule)


@pytest.mark.slow
def test_the_shortcuts_change_nothing(as_if_large):
    as_if_large()
    options = {"high": "ωB97X-V", "low": "VV10", "active": [0, 1], "basis": "3-21G"}
    fast = hz.Embedding(**options, grid=(20, 50)).gradient(METHANOL)
    plain = hz.Embedding(**options, grid=(20, 50), shortcuts=False).gradient(METHANOL)
    assert fast.energy == pytest.approx(plain.energy, abs=1e-6)
    assert fast.gradient == pytest.approx(plain.gradient, abs=2e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("high", "low"), [("ωB97X-V", "PBE"), ("PBE0", "VV10")])
def test_the_forces_turn_with_the_molecule(high, low, figure):
    model = hz.Embedding(high=high, low=low, active=[0, 1], basis="6-31G")
    rotation = Rotation.from_rotvec([0.4, -0.9, 0.7]).as_matrix()
    change = testing.check_symmetry(model, read("ethanol-distorted"), 5e-5, rotation=rotation)
    figure(f"{change:.1e}")
