"""ωB97X-D and the double hybrids with several scale factors, against Psi4 and differences."""

import pickle

import numpy as np
import pytest
from common import (
    HYDROXYMETHYL,
    METHANOL,
    WATER,
    embedding,
    ignore_coarse_grid,
    ignore_marginal_orbitals,
    python,
)

import huzinumba as hz
from huzinumba import testing
from huzinumba.atoms import elements
from huzinumba.hamiltonian.chai_head_gordon import ChaiHeadGordon
from huzinumba.hamiltonian.functional import functional
from huzinumba.methods.conventions import convention
from huzinumba.methods.method import resolve
from huzinumba.molecule import atomic_numbers
from huzinumba.numerics.differences import slope
from huzinumba.report.citations import works_for

AMINO = hz.Molecule(
    ["N", "H", "H"], [[0, 0, 0.14], [0, 0.81, -0.49], [0, -0.8, -0.5]], multiplicity=2
)
WATER_AND_HCL = hz.Molecule(
    ["O", "H", "H", "Cl", "H"],
    [[0, 0.02, 0.115], [0.03, 0.78, -0.459], [0, -0.754, -0.48], [0.1, 0.2, 3.3], [0.05, 0.1, 2.0]],
)
HYDROGEN_TO_XENON = hz.Molecule(
    elements.SYMBOLS[:54],
    [[3 * (k % 4) + 0.1 * (k % 3), 3.1 * (k // 4 % 4), 3.2 * (k // 16)] for k in range(54)],
    multiplicity=2,
)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


# Psi4 1.11 in def2-SVP: exact SCF integrals, (99, 590) points, def2-SVP-RIFIT and frozen cores.
# Psi4 has no name for revDSD, and was given the numbers of Santra, Sylvetsky and Martin 2019.
PSI4 = [
    ("B2GP-PLYP", WATER, -76.2716102),
    ("DSD-BLYP", WATER, -76.2574703),
    ("DSD-BLYP-D3BJ", WATER, -76.2546395),
    ("PWPB95-D3BJ", WATER, -76.2962046),
    ("revDSD-PBEP86-D3(BJ)", WATER, -76.2113201),
    ("revDSD-PBEP86-D4", WATER, -76.2095739),
    ("ωB97X-D", WATER, -76.3366162),
    slow("PWPB95", WATER, -76.2961225),
    slow("UPWPB95", AMINO, -55.7747403),
    slow("DSD-BLYP-D3BJ", AMINO, -55.7429270),
    slow("revDSD-PBEP86-D4", AMINO, -55.7082309),
    slow("UwB97XD", AMINO, -55.8100704),
    slow("wB97X-D", WATER_AND_HCL, -537.0057513),
]


@pytest.mark.parametrize(("name", "molecule", "energy"), PSI4)
def test_against_psi4(name, molecule, energy, figure):
    fitting = {"correlation_fitting": "def2-SVP-RIFIT"} if resolve(name).correlation else {}
    result = hz.Single(method=name, basis="def2-SVP", fitting=None, **fitting).energy(molecule)
    figure(f"{result.energy - energy:+.1e} Eh")
    assert result.energy == pytest.approx(energy, abs=2e-5)


def test_the_dispersion_of_every_element_against_psi4_and_differences():
    numbers = atomic_numbers(HYDROGEN_TO_XENON)
    coordinates = HYDROGEN_TO_XENON.coordinates
    term = ChaiHeadGordon(1.0, 6.0)
    energy, gradient = term.energy_and_gradient(numbers, coordinates)
    assert energy == pytest.approx(-0.1962258, abs=2e-6)
    direction = np.random.default_rng(0).normal(size=coordinates.shape)
    numerical = slope(lambda t: term.energy_and_gradient(numbers, coordinates + t * direction)[0])
    assert abs(numerical) > 1e-3
    assert np.vdot(gradient, direction) == pytest.approx(numerical, abs=1e-9)


def test_the_dispersion_ends_at_xenon():
    with pytest.raises(hz.InputError, match=r"no coefficients for Au.*ωB97X-D3"):
        ChaiHeadGordon(1.0, 6.0).energy_and_gradient(np.array([79, 1]), 3 * np.eye(2, 3))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("revDSD-PBEP86", "revDSD-PBEP86-D4 or revDSD-PBEP86-D3BJ"),
        ("revDSD-PBEP86-D3", "revDSD-PBEP86-D3BJ or revDSD-PBEP86-D4"),
        ("DSD-BLYP-D4", "use DSD-BLYP-D3BJ"),
        ("ωB97X-D-D3BJ", "not available|has its dispersion already"),
    ],
)
def test_a_combination_that_was_never_fitted_is_refused(name, message):
    with pytest.raises(hz.InputError, match=message):
        resolve(name)


@pytest.mark.parametrize("parameters", ["PBE", (1.0,), (1.0, 0.0), (np.nan, 6.0)])
def test_chai_and_head_gordons_damping_takes_two_numbers(parameters):
    with pytest.raises(hz.InputError, match=r"\(s6, a\)"):
        hz.Method(functional="PBE", dispersion=parameters, dispersion_model="CHG")


def test_the_report_says_which_fit_was_run():
    assert "2013 with D3(BJ)" in convention(resolve("DSD-BLYP-D3BJ"))
    assert "2019" in convention(resolve("revDSD-PBEP86-D4"))
    assert convention(resolve("ωB97X-D")) is None


@ignore_coarse_grid
@pytest.mark.parametrize("high", ["PWPB95", slow("PW6B95")])
def test_b95_converges_beside_a_cut_bond(high):
    """Without smoothing, its SCF digs holes into the active density at grid points."""
    result = embedding(high, "PBE", convergence="default").energy(METHANOL)
    assert result.iterations["high-level SCF"] < 20


@pytest.mark.slow
def test_refitted_constants_reach_another_process(tmp_path):
    refitted = functional(resolve("PWPB95").functional)
    rho = np.array([[[0.3], [0.1], [0.2], [0.0], [0.4]]])
    (tmp_path / "job").write_bytes(pickle.dumps((refitted, rho)))
    script = (
        "import pickle; f, r = pickle.load(open('job', 'rb')); print(f.derivatives(r, 0)[0][0])"
    )
    assert float(python("-c", script, cwd=tmp_path).stdout) == refitted.derivatives(rho, 0)[0][0]


@pytest.mark.slow
@ignore_coarse_grid
@ignore_marginal_orbitals
@pytest.mark.parametrize(
    ("model", "molecule"),
    [
        (embedding("PWPB95-D4", "PBE-D4", less=hz.Less()), METHANOL),
        (embedding("DSD-BLYP-D3BJ", "ωB97X-D", active=(0, 1, 2)), HYDROXYMETHYL),
        (embedding("revDSD-PBEP86-D4", "PBE", solvent="water"), METHANOL),
    ],
)
def test_totals_against_differences(model, molecule):
    testing.check_gradient(model, molecule)


@pytest.mark.parametrize(
    ("name", "author"),
    [("PWPB95-D4", "Goerigk"), ("revDSD-PBEP86-D4", "Santra"), ("ωB97M-V", "Vydrov"),
     ("ωB97X-D", "Chai")],
)  # fmt: skip
def test_the_works_to_cite(name, author):
    works = " ".join(works_for(hz.Single(method=name, basis="STO-3G"), [("ma-def2-SVP", 8)]))
    assert author in works
    assert "Weigend" in works and "Truhlar" in works
