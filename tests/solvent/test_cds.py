"""SMD's surface area and its energy of cavitation, dispersion and solvent structure."""

import numpy as np
import pytest
from ase.collections import g2
from common import read
from pyscf import gto
from pyscf.solvent import smd as pyscf_smd
from scipy.spatial.transform import Rotation

from huzinumba.atoms.units import BOHR, KCAL
from huzinumba.grid.atomic import SPHERES
from huzinumba.molecule import atomic_numbers
from huzinumba.numerics.differences import slope
from huzinumba.solvent import names
from huzinumba.solvent.area import areas_and_gradient
from huzinumba.solvent.smd import cds_energy, coulomb_radii
from huzinumba.solvent.table import DESCRIPTORS

# Between them they have every term of the surface tensions.
SOLUTES = ["CH3CN", "CH3CONH2", "C3H9N", "CH3NO2", "H2O2", "CH3COF", "CH3CH2Cl", "C2H6SO"]
SOLUTES += ["CH3SiH3", "C6H6", "CO2", "C2H2"]
SOLVENTS = ["water", "methanol", "chlorobenzene"]
# A made-up molecule, whose carbon bears N, P, Br and I, and whose phosphorus bears O and S.
HEAVY = (
    np.array([6, 7, 15, 35, 53, 8, 16]),
    np.array(
        [[0, 0, 0], [0.85, 0.85, 0.8], [-1.05, -1.05, 1.0], [-1.1, 1.15, -1.1], [1.2, -1.25, -1.2],
         [-0.4, -1.9, 2.1], [-2.9, -0.5, 1.4]]
    ) / BOHR,
)  # fmt: skip


def atoms_of(name):
    return HEAVY if name == "heavy" else (g2[name].numbers, g2[name].positions / BOHR)


def areas_of(centres, radii):
    return areas_and_gradient(np.array(centres, float), np.array(radii), np.ones(len(radii)))[0]


@pytest.mark.parametrize("name", [*SOLUTES, "heavy"])
def test_against_pyscf(name):
    numbers, coordinates = atoms_of(name)
    atoms = list(zip(numbers.tolist(), coordinates, strict=True))
    basis = {"default": [[0, [1, 1]]]}
    mole = gto.M(atom=atoms, unit="bohr", basis=basis, spin=numbers.sum() % 2, verbose=0)
    for solvent in SOLVENTS:
        energy, _ = cds_energy(numbers, coordinates, DESCRIPTORS[solvent])
        reference = pyscf_smd.SMD(mole, solvent=solvent).get_cds()
        assert KCAL * energy == pytest.approx(KCAL * reference, abs=0.003)


@pytest.mark.parametrize("name", [*SOLUTES, "heavy"])
def test_the_gradient(name):
    numbers, coordinates = atoms_of(name)
    direction = np.random.default_rng(0).normal(size=coordinates.shape)
    direction /= np.linalg.norm(direction)
    for solvent in map(DESCRIPTORS.get, SOLVENTS):

        def energy(step, solvent=solvent):
            return cds_energy(numbers, coordinates + step * direction, solvent)[0]

        analytic = np.vdot(cds_energy(numbers, coordinates, solvent)[1], direction)
        assert analytic == pytest.approx(slope(energy, 1e-5), abs=1e-10)
        assert abs(analytic) > 1e-7


def test_a_rotation_and_another_order_of_the_atoms_change_nothing():
    acid = read("decanoic-acid")
    numbers = atomic_numbers(acid)
    rotation = Rotation.from_rotvec([0.3, -1.1, 0.7]).as_matrix()
    energy, gradient = cds_energy(numbers, acid.coordinates, DESCRIPTORS["water"])
    turned = cds_energy(numbers[::-1], acid.coordinates[::-1] @ rotation + 5, DESCRIPTORS["water"])
    assert turned[0] == pytest.approx(energy, abs=1e-12)
    assert np.allclose(turned[1], gradient[::-1] @ rotation, rtol=0, atol=1e-12)


@pytest.mark.parametrize("seed", range(10))
def test_the_areas_against_counted_points(seed):
    random = np.random.default_rng(seed)
    centres = random.uniform(-3, 3, (9, 3))
    radii = random.uniform(1, 4, 9)
    directions, weights = SPHERES[5810]
    for k, area in enumerate(areas_of(centres, radii)):
        points = centres[k] + radii[k] * directions.T
        is_covered = np.linalg.norm(points[:, None] - centres, axis=2) < radii - 1e-9
        assert area / radii[k] ** 2 == pytest.approx(weights @ ~is_covered.any(axis=1), abs=0.04)


def test_spheres_on_a_line_even_if_they_meet_in_one_circle():
    assert areas_of([[0, 0, 0]], [2.0]) == pytest.approx([16 * np.pi])
    assert areas_of([[0, 0, 0], [0, 0, 1]], [1.0, 3.0]) == pytest.approx([0, 36 * np.pi])
    # All three pass through the circle of radius 12 at z = 0. A zone's area is 2π R h.
    areas = areas_of([[0, 0, -5], [0, 0, 9], [0, 0, 16]], [13.0, 15.0, 20.0])
    assert areas == pytest.approx([2 * np.pi * 13 * 18, 0, 2 * np.pi * 20 * 36], abs=1e-6)


def test_the_force_sets_in_gradually_where_two_spheres_touch():
    distances = np.linspace(5.8, 6.2, 81)
    results = [
        areas_and_gradient(np.array([[0, 0, 0], [0, 0, d]]), np.array([3.0, 3.0]), np.ones(2))
        for d in distances
    ]
    areas = np.array([areas.sum() for areas, _ in results])
    slopes = np.array([gradient[1, 2] for _, gradient in results])
    assert slopes[[0, -1]] == pytest.approx([6 * np.pi, 0])
    assert np.abs(np.diff(slopes)).max() < 0.05 * slopes[0]
    assert np.allclose(np.diff(areas) / 0.005, (slopes[1:] + slopes[:-1]) / 2, rtol=0, atol=0.01)


def test_the_radii():
    numbers = np.array([1, 8, 35, 11, 26, 110])
    in_water = BOHR * coulomb_radii(numbers, DESCRIPTORS["water"])
    assert in_water == pytest.approx([1.2, 1.52, 3.06, 2.27, 2.0, 2.0])
    assert BOHR * coulomb_radii(numbers, DESCRIPTORS["toluene"])[1] == pytest.approx(2.294)


def test_every_solvent_of_the_database():
    known = {}
    for name, (n, _, alpha, beta, gamma, eps, phi, psi) in pyscf_smd.solvent_db.items():
        if name not in ("", "water"):
            known[eps, n, alpha, beta, gamma, phi, psi, False] = name
    for usual_name, descriptors in DESCRIPTORS.items():
        assert names.smd_descriptors(names.checked(f"smd({usual_name.upper()})")) == descriptors
        assert usual_name == "water" or known.pop(descriptors)
    assert not known
