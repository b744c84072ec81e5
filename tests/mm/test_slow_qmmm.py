"""QM/MM on the solvated villin that OpenMM ships, with the histidine's side chain quantum."""

from dataclasses import replace

import numpy as np
import pytest
from ase import units
from ase.constraints import FixAtoms
from ase.md.verlet import VelocityVerlet
from common import embedding
from mm_common import HF, VILLIN, layered, system_of, water_sum

import huzinumba as hz
from huzinumba.ase import Calculator
from huzinumba.report.text import report
from huzinumba.testing import check_gradient

pytestmark = pytest.mark.slow
HISTIDINE = range(422, 433)
FITTED = replace(HF, fitting="def2-universal-jfit")


@pytest.fixture(scope="module")
def villin():
    model = layered(replace(FITTED, convergence="default"), HISTIDINE, VILLIN)
    protein = model.read(VILLIN)
    return model, protein, protein.select("within 6 of side chain of HIE27")


@pytest.mark.parametrize(
    "inner", [FITTED, embedding(active=range(425, 433), basis="STO-3G")], ids=str
)
def test_finite_differences(villin, inner, figure):
    model, protein, near = villin
    model = replace(model, model=inner)
    regions = {"side chain and backbone": range(418, 435), "6 Å": near, "all atoms": None}
    for name, atoms in list(regions.items())[: 3 if inner is FITTED else 1]:
        figure(f"{name}: {check_gradient(model, protein, 2e-7, atoms=atoms):.1e} Eh/bohr")
    result = model.gradient(protein)
    net_force = np.abs(result.gradient.sum(axis=0)).max()
    figure(f"net force {net_force:.1e}")
    assert net_force < 1e-9
    page = report(result)
    assert "finite cluster" in page and page.count("\n") < 120


def test_finite_differences_and_the_error_of_the_split_sum(villin, as_if_large, figure):
    model, protein, _ = villin
    model = replace(model, model=FITTED)
    exact = model.gradient(protein)
    as_if_large("pair_sum_mesh")
    split = model.gradient(protein)
    energy_error = split.energy - exact.energy
    force_error = np.abs(split.gradient - exact.gradient).max()
    difference_error = check_gradient(model, protein, 2e-7)
    net_force = np.abs(split.gradient.sum(axis=0)).max()
    figure(f"{energy_error:.1e} Eh, {force_error:.1e} Eh/bohr")
    figure(f"differences {difference_error:.1e}, net force {net_force:.1e}")
    assert 0 < abs(energy_error) < 2e-6 and force_error < 5e-8 and net_force < 1e-9


def test_a_quantum_water(villin, figure):
    model, protein, _ = villin
    water = protein.select("HOH38")
    energy = replace(model, model=HF, atoms=water).energy(protein).energy
    error = energy - water_sum(system_of(path=VILLIN)[0], protein, water)
    figure(f"{error:.1e} Eh")
    assert abs(error) < 1e-6


def test_charmm_with_its_tables_maps_and_terms_across_angles(tmp_path):
    lines = [line for line in VILLIN.read_text().splitlines() if line.startswith("ATOM")]
    path = tmp_path / "dry.pdb"
    path.write_text("\n".join([*lines[:593], "END", ""]))
    system = system_of(["charmm36.xml", "charmm36/water.xml"], path)[0]
    protein = hz.Molecule.read(path)
    model = layered(FITTED, [584, 585, 586], system, None)
    assert replace(model, atoms=HISTIDINE).cuts == ((422, 420),)
    energy = replace(model, model=HF).energy(protein).energy
    assert energy == pytest.approx(water_sum(system, protein, [584, 585, 586]), abs=1e-7)
    assert not model.layers.classical.is_slow


def test_the_surroundings_cost_few_gradients(villin, figure):
    model, protein, near = villin
    alone = hz.optimize(model, protein, mobile=HISTIDINE)
    wider = hz.optimize(model, protein, mobile=near)
    figure(f"{len(alone.trajectory)} alone, {len(wider.trajectory)} with {len(near)} atoms mobile")
    assert len(wider.trajectory) <= 3 * len(alone.trajectory)
    assert np.linalg.norm(model.gradient(wider.molecule).gradient[near], axis=1).max() < 4.5e-4


def test_dynamics(villin, figure):
    model, protein, near = villin

    def energies(step, count):
        atoms = protein.to_ase()
        totals = []
        atoms.calc = Calculator(model)
        atoms.constraints = FixAtoms(np.setdiff1d(range(len(protein)), near))
        dynamics = VelocityVerlet(atoms, step * units.fs)
        dynamics.attach(lambda: totals.append(atoms.get_total_energy() / units.Hartree))
        dynamics.run(count)
        return np.array(totals), atoms.get_kinetic_energy() / units.Hartree

    long, kinetic = energies(0.5, 200)
    short, _ = energies(0.25, 40)
    drift = long[100:].mean() - long[:100].mean()
    ratio = long[:21].std() / short[::2].std()
    figure(f"RMS {long.std():.1e} Eh, drift {drift:.1e}, kinetic energy {kinetic:.1e}")
    figure(f"half the step makes the fluctuation {ratio:.2f} times smaller")
    assert abs(drift) < long.std() < 0.01 * kinetic and 3.5 < ratio < 4.5
