"""Setting a coordinate moves whole groups, and a nearly straight molecule keeps its bends."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule as built
from common import METHANOL, MINIMAL, WATER, read
from scipy.spatial.transform import Rotation

import huzinumba as hz
from huzinumba.atoms import bonds
from huzinumba.atoms.units import BOHR, KCAL
from huzinumba.drivers.coordinates import measure, with_value
from huzinumba.drivers.paths.groups import Skeleton
from huzinumba.drivers.vibrations.hessian import rigid_motions
from huzinumba.molecule import atomic_numbers

HF = hz.Single(method="HF", **MINIMAL)


def ring(count, radius, height):
    turns = 2 * np.pi * np.arange(count) / count
    return np.column_stack([radius * np.cos(turns), radius * np.sin(turns), [height] * count])


def along_z(*heights):
    return np.outer(heights, [0, 0, 1])


def molecule(formula, *places):
    return hz.Molecule.from_ase(Atoms(formula, np.vstack(places)))


BUTYNE = molecule(
    "C4H6", along_z(-2.07, -0.6, 0.6, 2.07), ring(3, 1.02, -2.46), ring(3, 1.02, 2.46)
)
ALLENE = molecule(
    "C3H4", along_z(-1.31, 0, 1.31), ring(2, 0.93, -1.87), ring(2, 0.93, 1.87)[:, [1, 0, 2]]
)
FERROCENE = molecule(
    "FeC5H5C5H5", along_z(0), *(ring(5, r, z) for z in (1.65, -1.65) for r in (1.21, 2.29))
)
DIMER = molecule("OH2OH2", WATER.coordinates * BOHR, WATER.coordinates * BOHR + [2.9, 0.3, 0.5])
PROPANE, BENZENE, BUTANE, CYCLOBUTANE = (
    hz.Molecule.from_ase(built(name)) for name in ("C3H8", "C6H6", "trans-butane", "cyclobutane")
)


def lengths(moved, start):
    pairs = bonds.bonds(atomic_numbers(start), start.coordinates)
    return np.linalg.norm(np.subtract(*moved.coordinates[pairs.T]), axis=1)


def test_butyne_turns_freely():
    scan = hz.scan(HF, BUTYNE, [4, 0, 3, 7], [0, 60, 120], relaxed=False)
    assert 1e-4 < KCAL * np.ptp(scan.energies) < 0.1
    assert scan.energies[2] == pytest.approx(scan.energies[0], abs=1e-7)


@pytest.mark.parametrize("order", [1, -1], ids=["forward", "reversed"])
@pytest.mark.parametrize(
    ("start", "atoms", "change"),
    [
        (BUTYNE, (4, 0, 3, 7), 100),
        (ALLENE, (3, 0, 2, 5), 40),
        (METHANOL, (1, 0, 2, 3), 50),
        (METHANOL, (1, 0, 2), 10),
        (PROPANE, (1, 2), 0.2),
        (METHANOL, (1, 2), -0.2),
        (DIMER, (1, 3), 1.0),
        (DIMER, (0, 3, 4), 30),
        (DIMER, (1, 0, 3, 4), 70),
        (FERROCENE, (1, 0, 11), 10),
        (FERROCENE, (6, 1, 0, 13), 10),
        (CYCLOBUTANE, (2, 0, 1, 3), 10),
        (BENZENE, (2, 1, 0, 6), 20),
    ],
)
def test_no_bond_changes_where_none_need(start, atoms, change, order):
    value = measure(start, atoms) + change
    moved = with_value(start, atoms[::order], value)
    assert (measure(moved, atoms) - value + 180) % 360 == pytest.approx(180, abs=1e-6)
    assert lengths(moved, start) == pytest.approx(lengths(start, start), abs=1e-9)


@pytest.mark.parametrize(
    ("start", "atoms", "group"),
    [
        (DIMER, (0, 3, 4), {3, 4, 5}),
        (FERROCENE, (0, 1), set(range(1, 11))),
        (BENZENE, (0, 1), {1, 7}),
        (BENZENE, (6, 3), set(range(12)) - {0, 6}),
        (METHANOL, (2, 0, 1), {1}),
    ],
)
def test_the_group_that_moves(start, atoms, group):
    assert Skeleton(start).moving(atoms) == group


def test_the_other_end_moves_if_one_is_frozen():
    moved = with_value(METHANOL, (0, 2), 1.8, frozen=[3])
    assert measure(moved, (0, 2)) == pytest.approx(1.8)
    assert np.array_equal(moved.coordinates[2:], METHANOL.coordinates[2:])
    assert measure(moved, (0, 1)) == pytest.approx(measure(METHANOL, (0, 1)))


@pytest.mark.parametrize(
    ("start", "atoms", "value", "message"),
    [
        (BENZENE, (0, 1), 1.7, "changes the bond C2-C3"),
        (BENZENE, (0, 1, 2, 3), 40, "changes the bond C4-C5"),
        (WATER, (1, 2), 2.4, "changes the bond O1-H3"),
        (WATER, (1, 0, 2), 30, "makes H2 and H3 collide"),
        (BUTANE, (6, 0, 3, 7), 60, "bends the angle"),
    ],
)
def test_a_rigid_scan_is_not_strained_silently(start, atoms, value, message):
    with pytest.raises(UserWarning, match=message):  # before any SCF
        hz.scan(HF, start, atoms, [value], relaxed=False)


def test_a_proton_that_is_handed_over_does_not_collide():
    acid = read("tfa-water2")
    atoms = (6, 7)
    assert Skeleton(acid).damage(with_value(acid, atoms, 1.6), atoms) is None
    assert "O1 and H8 collide" in Skeleton(acid).damage(with_value(acid, atoms, 1.9), atoms)


def bent(symbols, left, right, angle):
    turn = np.radians(angle)
    places = [[0, 0, left], [0, 0, 0], [right * np.sin(turn), 0, right * np.cos(turn)]]
    return hz.Molecule(symbols, Rotation.from_rotvec([0.3, 1.1, -0.7]).apply(places))


@pytest.mark.filterwarnings("ignore::huzinumba.drivers.vibrations.stationary.NotStationaryWarning")
@pytest.mark.parametrize(
    ("symbols", "left", "right", "angle"), [("OCO", 1.188, 1.188, 179.5), ("HCN", 1.07, 1.153, 178)]
)
def test_a_nearly_straight_molecule_is_linear(symbols, left, right, angle):
    kinked, straight = (hz.frequencies(HF, bent([*symbols], left, right, a)) for a in (angle, 180))
    assert len(straight.frequencies) == 4
    assert kinked.frequencies == pytest.approx(straight.frequencies, abs=2)
    assert kinked.free_energy - kinked.result.energy == pytest.approx(
        straight.free_energy - straight.result.energy, abs=2e-5
    )


@pytest.mark.parametrize("masses", [(1, 1, 1), (1, 12, 127), (200, 16, 1)])
@pytest.mark.parametrize(
    ("angle", "minimum", "motions"),
    [(179.99, 180, 5), (178, 180, 5), (172, 180, 5), (178, 178, 6), (172, 172, 6), (105, 105, 6)],
)
def test_a_quasi_linear_minimum_stays_bent(angle, minimum, motions, masses):
    start = bent(["O", "C", "S"], 1.2, 1.5, angle)

    def energy(flat):
        a, b = flat.reshape(3, 3)[::2] - flat[3:6]
        ra, rb = np.linalg.norm([a, b], axis=1)
        q2 = 2 + 2 * a @ b / (ra * rb)
        well = 2 + 2 * np.cos(np.radians(minimum))
        stretches = (ra - 1.2 / BOHR) ** 2 + (rb - 1.5 / BOHR) ** 2
        return stretches / 2 + (0.1 * (q2 - well) ** 2 if minimum < 180 else 1e-3 * q2)

    def curvature(u, v):
        flat = start.coordinates.ravel()
        return sum(s * t * energy(flat + s * u + t * v) for s in (1, -1) for t in (1, -1)) / 4e-6

    hessian = np.array([[curvature(u, v) for u in 1e-3 * np.eye(9)] for v in 1e-3 * np.eye(9)])
    columns = rigid_motions(start, np.sqrt(masses), hessian)
    assert columns.T @ columns == pytest.approx(np.eye(motions), abs=1e-9)


def test_atoms_and_slender_tops():
    for start, motions in ((hz.Molecule(["He"], [[0, 0, 0]]), 3), (BUTYNE, 6), (ALLENE, 6)):
        count = len(start)
        assert rigid_motions(start, np.ones(count), np.eye(3 * count)).shape[1] == motions
