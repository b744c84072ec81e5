"""Minima and transition states that are what they are said to be, under any constraints."""

import json
import re

import numpy as np
import pytest
from common import METHANOL, MINIMAL, WATER

import huzinumba as hz
from huzinumba.cli.main import main
from huzinumba.drivers import surface
from huzinumba.drivers.coordinates import measure, with_value

HF = hz.Single(method="HF", **MINIMAL)
WORDS = ["--method", "HF", "--basis", "STO-3G", "--fitting", "none"]
STRAIGHT_HCN = hz.Molecule(["H", "C", "N"], [[0, 0, -1.07], [0, 0, 0], [0, 0, 1.153]])
BRIDGED_HCN = hz.Molecule(["H", "C", "N"], [[1.15, 0, 0.2], [0, 0, 0], [0, 0, 1.2]])
HCN_SADDLE_ENERGY = -91.564851
STRAIGHT_WATER = hz.Molecule(["O", "H", "H"], [[0, 0, 0], [0.6, 0.6, 0.4], [-0.6, -0.6, -0.4]])
PLANAR_AMMONIA = hz.Molecule(
    ["N", "H", "H", "H"], [[0, 0, 0], [1, 0, 0], [-0.5, 0.866, 0], [-0.5, -0.866, 0]]
)
PEROXIDE = with_value(
    hz.Molecule(["H", "O", "O", "H"], [[-0.19, 0.98, 0], [0, 0, 0], [1.4, 0, 0], [1.59, 0.98, 0]]),
    (0, 1, 2, 3),
    121,
)
ISOCYANIC_ACID = hz.Molecule(
    ["H", "N", "C", "O"], [[-0.45, 0.93, 0], [0, 0, 0], [1.25, 0, 0], [2.42, -0.2, 0]]
)
ECLIPSED_METHANOL = hz.Molecule(
    ["O", "H", "C", "H", "H", "H"],
    [[1.43, 0, 0], [1.7, 0.95, 0], [0, 0, 0], [-0.38, 1.02, 0], [-0.38, -0.51, 0.89],
     [-0.38, -0.51, -0.89]],
)  # fmt: skip


def imaginary_count(molecule):
    return (hz.frequencies(HF, molecule).frequencies < 0).sum()


@pytest.fixture
def computed(monkeypatch):
    """The requests of all the gradients that are computed."""
    requests = []
    compute = surface._compute

    def noting(model, request, start):
        requests.append(request)
        return compute(model, request, start)

    monkeypatch.setattr(surface, "_compute", noting)
    return requests


def test_a_search_from_a_minimum_climbs_out_of_it(computed, tmp_path):
    saddle = hz.optimize(HF, STRAIGHT_HCN, True, checkpoint=tmp_path / "job")
    assert saddle.energy == pytest.approx(HCN_SADDLE_ENERGY, abs=2e-6)
    resumed = hz.optimize(HF, STRAIGHT_HCN, True, checkpoint=tmp_path / "job")
    assert resumed.gradient_calls == saddle.gradient_calls == len(computed) > len(saddle.trajectory)
    assert re.search(r"distance H1-N3 \(Å\) +2\.2230 +1\.4\d+ +partial bond", str(saddle))


def test_a_search_that_has_no_top_to_reach_says_so():
    with pytest.raises(hz.ConvergenceError, match="pulls the molecule apart"):
        hz.optimize(HF, hz.Molecule(["H", "H"], [[0, 0, 0], [0, 0, 0.74]]), True)


@pytest.mark.slow
def test_a_search_leaves_a_symmetric_saddle_point_of_second_order():
    planar = hz.Molecule(
        ["N", "H", "H", "O", "H"],
        [[0, 0, 0], [-0.5, 0.87, 0], [-0.5, -0.87, 0], [1.4, 0, 0], [1.65, 0.95, 0]],
    )
    assert imaginary_count(hz.optimize(HF, planar, True).molecule) == 1


@pytest.mark.parametrize(
    ("start", "energy"),
    [
        (PLANAR_AMMONIA, -55.455420),
        (STRAIGHT_WATER, -74.965901),
        (with_value(PEROXIDE, (0, 1, 2, 3), 0), -148.764997),
        pytest.param(ECLIPSED_METHANOL, -113.549193, marks=pytest.mark.slow),
    ],
)
def test_symmetry_does_not_hold_a_minimization_on_a_saddle_point(start, energy):
    assert hz.optimize(HF, start).energy == pytest.approx(energy, abs=3e-6)


@pytest.mark.parametrize(
    ("start", "most_probes"),
    [(with_value(STRAIGHT_WATER, (1, 0, 2), 100), 0), (STRAIGHT_HCN, 1), (PEROXIDE, 1)],
)
def test_the_check_of_an_ordinary_minimum_is_cheap(start, most_probes):
    minimum = hz.optimize(HF, start)
    assert minimum.gradient_calls - len(minimum.trajectory) <= most_probes


@pytest.mark.parametrize(
    "controls",
    [
        {"follow": (0, 1, 2)},
        {"follow": ((0, 1), (0, 2))},
        {"follow": 0},
        {"recompute_hessian": 2},
        {"hessian": HF},
        {"frozen": [1]},
    ],
    ids=str,
)
def test_every_control_reaches_the_same_transition_state(controls):
    saddle = hz.optimize(HF, BRIDGED_HCN, True, **controls)
    assert saddle.energy == pytest.approx(HCN_SADDLE_ENERGY, abs=2e-6)


def test_the_trust_radius_bounds_each_step():
    saddle = hz.optimize(HF, BRIDGED_HCN, True, trust_radius=0.02)
    moves = np.diff([molecule.to_ase().positions for molecule in saddle.trajectory], axis=0)
    assert np.linalg.norm(moves, axis=2).max() == pytest.approx(0.02, rel=0.05)


@pytest.mark.slow
def test_the_coordinate_that_is_followed_decides_the_transition_state():
    amine = hz.Molecule(
        ["N", "H", "H", "O", "H"],
        [[0, 0, 0], [-0.3, 0.55, 0.82], [-0.3, 0.55, -0.82], [1.43, 0, 0], [1.65, -0.95, 0.2]],
    )
    twisted = hz.optimize(HF, amine, True, follow=(1, 0, 3, 4)).molecule
    inverted = hz.optimize(HF, amine, True, follow=(1, 0, 3, 2)).molecule
    assert abs(measure(twisted, (1, 0, 3, 2)) - 180) > 50
    assert abs(measure(inverted, (1, 0, 3, 2)) - 180) < 25


def test_a_transition_state_under_a_constraint():
    saddle = hz.optimize(HF, BRIDGED_HCN, True, constraints={(1, 2): 1.3})
    angle = measure(saddle.molecule, (0, 1, 2))
    nearby = hz.scan(
        HF, saddle.molecule, (0, 1, 2), [angle - 2, angle + 2], constraints={(1, 2): 1.3}
    )
    assert measure(saddle.molecule, (1, 2)) == pytest.approx(1.3, abs=1e-7)
    assert np.all(nearby.energies < saddle.energy)
    assert np.ptp(nearby.energies) < 0.1 * (saddle.energy - nearby.energies.max())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"follow": (0, 1)}, "for a transition-state search"),
        ({"transition_state": True, "follow": 3}, "only 3 modes"),
        ({"transition_state": True, "follow": (0, 1), "constraints": {(1, 0): 1}}, "is held"),
        ({"transition_state": True, "trust_radius": 0}, "trust_radius"),
        ({"transition_state": True, "recompute_hessian": 0}, "recompute_hessian"),
        ({"constraints": {((0, 1), (1, 0)): 0}}, "two different pairs"),
        ({"constraints": {((0, 1), (0, 2)): 0, ((2, 0), (0, 1)): 0}}, "held twice"),
        ({"constraints": {(0, 1, 2): 181}}, "up to 180"),
    ],
)
def test_controls_that_make_no_sense_are_refused(arguments, message):
    with pytest.raises(hz.InputError, match=message):
        hz.optimize(HF, WATER, **arguments)


def test_a_dihedral_is_held_far_from_where_it_starts():
    held = hz.optimize(HF, PEROXIDE, constraints={(0, 1, 2, 3): -60})
    assert held.energy == pytest.approx(-148.760051, abs=2e-6)
    assert re.search(r"dihedral H1-O2-O3-H4 \(degrees\) +\S+ +-60\.00 +held", str(held))


@pytest.mark.slow
@pytest.mark.parametrize("angle", [175, 180])
def test_an_angle_with_torsions_through_it_is_held_straight(angle):
    held = hz.optimize(HF, METHANOL, constraints={(1, 0, 2): angle})
    assert measure(held.molecule, (1, 0, 2)) == pytest.approx(angle, abs=1e-4)
    assert np.abs(held.result.gradient[3:]).max() < 4.5e-4 and len(held.trajectory) < 25


@pytest.mark.parametrize("relaxed", [True, False])
def test_an_angle_is_scanned_to_180_degrees_and_back(relaxed):
    scan = hz.scan(HF, WATER, (1, 0, 2), [170, 180, 170], relaxed=relaxed)
    angles = [measure(molecule, (1, 0, 2)) for molecule in scan.molecules]
    assert angles == pytest.approx([170, 180, 170], abs=1e-4)
    assert scan.energies[1] > scan.energies[0] == pytest.approx(scan.energies[2], abs=1e-6)


@pytest.mark.slow
def test_a_torsion_through_an_angle_that_straightens_names_it():
    with pytest.raises(hz.ConvergenceError, match=r"angle N2-C3-O4 \(degrees\) is 17") as stopped:
        hz.scan(HF, ISOCYANIC_ACID, (0, 1, 2, 3), [180, 150, 60])
    assert len(stopped.value.finished) == 2


@pytest.mark.slow
def test_constraints_that_no_structure_meets_are_named():
    with pytest.raises(hz.ConvergenceError, match=r"No structure .* O1-H2 minus O1-H3 \(Å\) at 2"):
        hz.optimize(HF, WATER, constraints={((0, 1), (0, 2)): 2, (1, 2): 1.5})


def test_a_difference_of_distances_is_held_at_its_lowest_energy():
    difference = ((0, 1), (0, 2))
    held = hz.optimize(HF, WATER, frozen=[0, 2], constraints={difference: 0.2})
    plain = hz.optimize(HF, WATER, constraints={(0, 1): measure(WATER, (0, 2)) + 0.2, (0, 2): None})
    assert measure(held.molecule, difference) == pytest.approx(0.2, abs=1e-7)
    assert held.energy == pytest.approx(plain.energy, abs=2e-6)
    report = str(held)
    assert re.search(r"Frozen +2 of the atoms: O1 H3", report)
    last_gradient = re.findall(r"\d\.\de-\d\d", report.partition("largest projected gradient")[2])[
        -1
    ]
    assert float(last_gradient) < 4.5e-4 < 0.01 < np.abs(held.result.gradient[1]).max()


def test_a_scan_of_two_coordinates(tmp_path):
    lengths = [1.0, 0.9]
    angles = [100, 110, 120]
    grid = hz.scan(HF, WATER, (0, 1), lengths, second=((1, 0, 2), angles), relaxed=False)
    for (row, column), energy in np.ndenumerate(grid.energies):
        structure = with_value(with_value(WATER, (0, 1), lengths[row]), (1, 0, 2), angles[column])
        assert energy == pytest.approx(HF.energy(structure).energy, abs=1e-7)
    assert grid.energies.shape == (2, 3) and grid.gradient_calls == 6
    assert grid.plot(tmp_path / "grid.png").axes[0].get_xlabel() == "distance O1-H2 (Å)"


def test_the_command_line_spells_a_difference_with_a_word(tmp_path, capsys):
    WATER.write(start := tmp_path / "water.xyz")
    first = ["--atoms", "1,2 minus 1,3", "--from", "-0.1", "--to", "0.1", "--points", "2"]
    second = ["--second-atoms", "2,1,3", "--second-from", "100", "--second-to", "110"]
    more = ["--second-points", "2", "--json", str(tmp_path / "grid.json")]
    assert main(["scan", str(start), *WORDS, *first, *second, *more]) == 0
    assert "distance O1-H2 minus O1-H3 (Å)" in capsys.readouterr().out
    record = json.loads((tmp_path / "grid.json").read_text())
    assert record["energies"][0] == pytest.approx(record["energies"][1], abs=1e-6)
    assert record["gradient_calls"] >= 8
    assert main(["scan", str(start), *WORDS, *first, *second[:4]]) == 2
    assert main(["scan", str(start), *WORDS, *first, "--rigid"]) == 2
    assert re.search(r"(?s)lacks --second-to.*relax the scan", capsys.readouterr().err)


def test_the_command_line_has_the_controls(tmp_path):
    BRIDGED_HCN.write(start := tmp_path / "hcn.xyz")
    controls = ["--follow-mode", "1", "--recompute-hessian", "3", "--trust-radius", "0.1"]
    controls += ["--constrain", "2,3=1.2", "--json", str(tmp_path / "top.json")]
    assert main(["optimize", str(start), *WORDS, "--transition-state", *controls]) == 0
    job = json.loads((tmp_path / "top.json").read_text())["job"]
    assert (job["follow"], job["recompute_hessian"], job["trust_radius"]) == (0, 3, 0.1)
