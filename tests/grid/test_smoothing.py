"""An energy surface without ripples from the near-nodes of the active density."""

from dataclasses import replace

import numpy as np
import pytest
from common import HYDROXYMETHYL, METHANOL, WATER, ignore_marginal_orbitals, read

import huzinumba as hz
from huzinumba.grid.atomic import RULES, rule
from huzinumba.hamiltonian import smoothing
from huzinumba.hamiltonian.functional import functional
from huzinumba.hamiltonian.smoothing import smoothed_derivatives
from huzinumba.numerics.differences import STEP, slope
from huzinumba.testing import check_gradient

pytestmark = ignore_marginal_orbitals
TINY = {"basis": "STO-3G", "fitting": None, "grid": "coarse", "convergence": "tight"}
THIOGLYCOLATE = hz.Molecule(
    ["S", "H", "C", "H", "H", "C", "O", "O"],
    [[-1.72, 0.12, 0.05], [-1.38, 1.31, -0.47], [-0.12, -0.76, -0.08], [-0.15, -1.55, 0.68],
     [-0.07, -1.24, -1.06], [1.17, 0.09, 0.06], [1.06, 1.31, 0.33], [2.22, -0.58, -0.14]],
    charge=-1,
)  # fmt: skip


def embedding(method, active=(0, 1), **arguments):
    high, low = method.split("-in-")
    return hz.Embedding(high=high, low=low, active=active, **arguments)


def near_node(channels, components):
    """ρ, ∇ρ and τ of three orbitals at 20 points, with ρ and |∇ρ| near 1e-4."""
    orbitals = 5e-3 * np.random.default_rng(0).normal(size=(channels, 4, 3, 20))
    products = np.einsum("saig,sbig->sabg", orbitals, orbitals)
    tau = np.einsum("saag->sg", products[:, 1:, 1:]) / 2
    rho = np.concatenate([products[:, 0, :1], 2 * products[:, 0, 1:], tau[:, None]], axis=1)
    return rho[:, :components]


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize("name", ["PBE", "B3LYP", "TPSS", "M06-L"])
def test_the_smoothed_functional_and_its_derivatives(name, channels):
    level = functional(name)
    rho = near_node(channels, level.components)
    e, v, f = smoothed_derivatives(level, rho, np.zeros(20), 2)
    for unsmoothed, plain in zip(
        (e, v[:, :-1], f[:, :-1, :, :-1]), level.derivatives(rho, 2), strict=True
    ):
        assert np.allclose(unsmoothed, plain, rtol=1e-7, atol=0)

    delta = np.full(20, 2e-4)
    change = rho * np.random.default_rng(1).normal(size=rho.shape)
    with_delta = np.concatenate([change, np.broadcast_to(delta / channels, (channels, 1, 20))], 1)

    def moved(distance):
        return smoothed_derivatives(level, rho + distance * change, (1 + distance) * delta, 1)

    smoothed, v, f = smoothed_derivatives(level, rho, delta, 2)
    assert np.median(np.abs(smoothed / e - 1)) > 1e-3
    de = np.einsum("scg,scg->g", v, with_delta)
    dv = np.einsum("sctdg,tdg->scg", f, with_delta)
    assert np.allclose(de, slope(lambda x: moved(x)[0], 1e-4), rtol=1e-6, atol=1e-14)
    assert np.allclose(dv, slope(lambda x: moved(x)[1], 1e-4), rtol=1e-6, atol=1e-9)


def test_two_equal_spins_are_smoothed_as_a_closed_shell_is():
    level = functional("TPSS")
    rho = near_node(1, 5)
    closed, unrestricted = (
        smoothed_derivatives(level, density, np.full(20, 2e-4), 1)[0]
        for density in (rho, np.vstack([rho, rho]) / 2)
    )
    assert np.allclose(closed, unrestricted, rtol=1e-10, atol=0)


@pytest.mark.parametrize(
    ("method", "molecule", "active"),
    [("HF-in-PBE", METHANOL, [0, 1]), ("HF-in-TPSS", HYDROXYMETHYL, [0, 1, 2])],
    ids=["closed shell", "open shell"],
)
def test_the_gradient_follows_the_smoothing(method, molecule, active, monkeypatch):
    """The smoothing is made 30 times stronger, so that its own force is far above the bound."""
    monkeypatch.setattr(smoothing, "NARROW", smoothing.NARROW._replace(gradient_floor=2.4e-2))
    small = replace(rule((16, 38)), smooths_nodes=True)
    monkeypatch.setitem(RULES, "coarse", small)
    assert check_gradient(embedding(method, active, **TINY), molecule) < 2e-8


@pytest.mark.parametrize(
    ("method", "molecule", "arguments"),
    [
        ("HF-in-M06-L", METHANOL, {}),
        ("HF-in-M06-2X", HYDROXYMETHYL, {"active": [0, 1, 2], "less": hz.Less()}),
        ("HF-in-M06-L", METHANOL, {"projector": "level-shift", "less": hz.Less()}),
    ],
    ids=["plain", "open shell, hybrid and LESS", "type in type"],
)
def test_the_gradient_with_a_potential_that_is_smoothed_more(
    method, molecule, arguments, monkeypatch
):
    monkeypatch.setitem(RULES, "coarse", replace(rule((16, 38)), smooths_nodes=True))
    model = embedding(method, **TINY | arguments)
    assert check_gradient(model, molecule) < 2e-8
    smoothed = model.energy(molecule)
    monkeypatch.setattr(smoothing, "WIDE", smoothing.NARROW)
    assert 1e-7 < abs(model.energy(molecule).energy - smoothed.energy) < 1e-3


def test_a_minnesota_functional_in_itself_stays_exact():
    whole = hz.Single(method="M06-L", **TINY).energy(WATER)
    same = embedding("M06-L-in-M06-L", [1], n_active=2, **TINY).energy(WATER)
    assert same.energy == pytest.approx(whole.energy, abs=1e-10)


def test_the_memory_estimate_counts_a_minnesota_functionals_points():
    """On the fine grid, this job was seen to take 1.0 GiB beside the libraries."""
    model = embedding("CAM-B3LYP-in-M06-L", basis="6-31G", grid="fine")
    assert 1.0 < model.chain.size(read("ethanol-distorted")).least / 2**30 < 2.5


def test_the_smoothing_hardly_moves_the_energy(monkeypatch):
    model = embedding("PBE0-in-PBE", **TINY | {"basis": "6-31G"})
    smoothed = model.energy(METHANOL)
    monkeypatch.setitem(RULES, "coarse", replace(RULES["coarse"], smooths_nodes=False))
    plain = model.energy(METHANOL, previous=smoothed)
    assert 1e-9 < abs(smoothed.energy - plain.energy) < 5e-7


def slope_errors(model, molecule, count):
    """Four-point slopes less the gradient, at ``count`` structures 0.001 bohr apart on a line."""
    direction = np.random.default_rng(0).normal(size=molecule.coordinates.shape)
    direction /= np.linalg.norm(direction)
    energies = {}
    analytic = {}
    result = None
    for k in range(-2, count + 2):
        moved = molecule.moved(molecule.coordinates + k * STEP * direction)
        if 0 <= k < count:
            result = model.gradient(moved, previous=result)
            analytic[k] = np.vdot(result.gradient, direction)
        else:
            result = model.energy(moved, previous=result)
        energies[k] = result.energy
    return np.array(
        [slope(lambda x, k=k: energies[k + round(x / STEP)]) - analytic[k] for k in analytic]
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "method", "grid", "count", "bound"),
    [
        ("propanoate", "B3LYP-in-PBE", "default", 6, 1e-7),
        ("thioglycolate", "B3LYP-in-PBE", "default", 6, 1e-7),
        ("thioglycolate", "wB97M-D4-in-M06-L", "default", 1, 2e-6),  # the manual's exceptions
        ("propanoate", "PBE0-in-PBE", "fine", 8, 2e-6),
    ],
)
def test_the_slope_at_a_fixed_step(name, method, grid, count, bound, figure):
    if name == "propanoate":
        molecule = read("propanoate-distorted")
        active = [0, 1, 2]
    else:
        molecule = THIOGLYCOLATE
        active = [0, 1]
    model = embedding(method, active, basis="6-31G", grid=grid, convergence="tight")
    error = np.abs(slope_errors(model, molecule, count)).max()
    figure(f"largest {error:.1e} Eh/bohr")
    assert error < bound


def test_the_ample_estimate_counts_its_second_derivatives():
    """With all the room that it wanted, this job was seen to take 1.31 GiB beside the libraries."""
    model = embedding("CAM-B3LYP-in-M06-L", range(10), basis="def2-SVP")
    size = model.chain.size(read("decanoic-acid"))
    assert 1.31 < (size.least + size.ample) / 2**30 < 2.2
