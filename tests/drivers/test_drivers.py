"""Minima, transition states, scans, NEBs, frequencies and profiles."""

import logging
from dataclasses import replace

import ase.io
import numpy as np
import pytest
from ase import units
from ase.md.verlet import VelocityVerlet
from common import METHANOL, MINIMAL, WATER, among, embedding, mole_of
from pyscf import scf
from pyscf.hessian import thermo

import huzinumba as hz
from huzinumba.ase import Calculator
from huzinumba.atoms.units import BOHR
from huzinumba.drivers import surface
from huzinumba.drivers.coordinates import measure

HF = hz.Single(method="HF", **MINIMAL)
EMBEDDED = embedding("MP2", "HF", **MINIMAL, convergence="default")


def ammonia(height):
    hydrogens = [[0.95 * np.cos(a), 0.95 * np.sin(a), -height] for a in (0, 2.1, 4.2)]
    return hz.Molecule(["N", "H", "H", "H"], [[0, 0, 0], *hydrogens])


@pytest.fixture(scope="module")
def water():
    return hz.optimize(HF, WATER, tolerance="tight")


def test_a_minimum_with_no_stray_file_or_output(tmp_path, monkeypatch, capfd, caplog):
    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.WARNING)
    root = (list(logging.root.handlers), logging.root.level)
    way = tmp_path / "way.xyz"
    minimum = hz.optimize(EMBEDDED, METHANOL, trajectory=way)
    assert np.abs(EMBEDDED.gradient(minimum.molecule).gradient).max() < 4.5e-4
    assert minimum.energy == minimum.energies[-1] < minimum.energies[0]
    assert list(tmp_path.iterdir()) == [way]
    assert (list(logging.root.handlers), logging.root.level) == root
    assert capfd.readouterr() == ("", "") and not caplog.records
    frames = ase.io.read(way, ":")
    assert len(frames) == len(minimum.trajectory)
    assert frames[-1].get_potential_energy() == pytest.approx(minimum.energy * units.Hartree)
    assert np.allclose(
        frames[-1].get_forces(), -minimum.result.gradient * units.Hartree / units.Bohr
    )


def test_frozen_atoms_and_constraints():
    constraints = {(0, 1): 1.05, (1, 0, 2): None, (1, 0, 2, 3): 150}
    constrained = hz.optimize(
        HF, among(METHANOL), frozen=[2, 3, 4], constraints=constraints
    ).molecule
    assert np.array_equal(constrained.coordinates[2:5], METHANOL.coordinates[2:5])
    targets = [1.05, measure(METHANOL, (1, 0, 2)), 150]
    assert [measure(constrained, atoms) for atoms in constraints] == pytest.approx(
        targets, abs=1e-3
    )
    assert np.abs(HF.gradient(constrained).gradient[5]).max() < 4.5e-4


def test_band_and_saddle_search_agree():
    reactant = hz.optimize(HF, ammonia(0.4)).molecule
    product = reactant.moved(reactant.coordinates * [1, 1, -1])
    band = hz.neb(HF, reactant, product, images=4)
    saddle = hz.optimize(HF, ammonia(0.1), transition_state=True, hessian=HF)
    assert band.energies.max() == pytest.approx(saddle.energy, abs=2e-5)
    assert band.barrier > 0.01 and np.all(np.diff(band.positions) > 0)
    assert np.sum(hz.frequencies(HF, saddle.molecule).frequencies < 0) == 1


def test_a_saddle_search_takes_fewer_gradients_than_a_hessian(monkeypatch):
    calls = []
    gradient = hz.Embedding.gradient
    monkeypatch.setattr(
        hz.Embedding, "gradient", lambda *a, **k: calls.append(1) or gradient(*a, **k)
    )
    start = METHANOL.to_ase()
    start.set_dihedral(3, 2, 0, 1, 15)
    transition_state = hz.optimize(EMBEDDED, hz.Molecule.from_ase(start), transition_state=True)
    assert np.cos(np.radians(measure(transition_state.molecule, (3, 2, 0, 1)))) > 0.999
    assert len(calls) == transition_state.gradient_calls < 18


def test_frequencies_and_thermochemistry_equal_pyscf(water):
    vibrations = hz.frequencies(
        HF, water.molecule, symmetry_number=2, masses=[15.999, 1.008, 1.008]
    )
    mean_field = scf.RHF(mole_of(water.molecule, "STO-3G")).run()
    analysis = thermo.harmonic_analysis(mean_field.mol, mean_field.Hessian().kernel())
    from_pyscf = thermo.thermo(mean_field, analysis["freq_au"], 298.15, 101325)
    assert vibrations.frequencies == pytest.approx(analysis["freq_wavenumber"], abs=0.5)
    assert vibrations.zero_point_energy == pytest.approx(from_pyscf["ZPE"][0], abs=2e-6)
    assert vibrations.enthalpy == pytest.approx(from_pyscf["H_tot"][0], abs=2e-6)
    assert vibrations.free_energy == pytest.approx(from_pyscf["G_tot"][0], abs=3e-6)
    for mode, intensity in zip(vibrations.modes, vibrations.intensities, strict=True):
        step = 0.005 * mode / np.sqrt([15.999, 1.008, 1.008] @ (mode**2).sum(axis=1))
        ends = [
            HF.gradient(water.molecule.moved(water.molecule.coordinates + s * step))
            for s in (1, -1)
        ]
        slope = (ends[0].dipole - ends[1].dipole) / 0.01
        assert intensity == pytest.approx(974.88 * slope @ slope, rel=2e-3)
    assert len(hz.frequencies(HF, water.molecule, [1]).frequencies) == 3


def test_frequencies_of_a_linear_molecule_and_off_a_minimum():
    with pytest.warns(UserWarning, match="optimize the structure first"):
        vibrations = hz.frequencies(HF, hz.Molecule(["H", "F"], [[0, 0, 0], [0.5, 0.5, 0.5]]))
    assert len(vibrations.frequencies) == 1 and vibrations.entropy > 0


@pytest.mark.filterwarnings("ignore:At point")
@pytest.mark.parametrize("less", [None, hz.Less(ao_threshold=3e-3)], ids=["all functions", "LESS"])
def test_a_rigid_scan_has_no_jumps(less):
    values = np.linspace(1.0, 1.4, 5)
    scan = hz.scan(replace(EMBEDDED, less=less), METHANOL, [0, 1], values, relaxed=False)
    axis = METHANOL.coordinates[1] - METHANOL.coordinates[0]
    slopes = np.array([result.gradient[1] @ axis / np.linalg.norm(axis) for result in scan.results])
    boole = 2 * 0.1 / BOHR / 45 * slopes @ [7, 32, 12, 32, 7]
    assert [measure(molecule, (0, 1)) for molecule in scan.molecules] == pytest.approx(values)
    assert boole == pytest.approx(scan.relative_energies[-1], abs=1e-5)


def test_a_relaxed_scan_lies_below_the_rigid_one():
    model = replace(EMBEDDED, n_active=4, less=hz.Less(ao_threshold=0.2))
    relaxed, rigid = (
        hz.scan(model, WATER, [1, 0, 2], [100, 120], relaxed=is_relaxed)
        for is_relaxed in (True, False)
    )
    assert [measure(molecule, (1, 0, 2)) for molecule in relaxed.molecules] == pytest.approx(
        [100, 120], abs=1e-3
    )
    assert np.all(relaxed.energies < rigid.energies)


@pytest.mark.filterwarnings("ignore:An orbital's population", "ignore:The active region misses")
def test_a_profile_is_even_handed():
    stretched = METHANOL.coordinates.copy()
    stretched[:2, 0] += 0.9
    pair = {"near": METHANOL, "far\x1b[2J": METHANOL.moved(stretched)}
    model = replace(EMBEDDED, less=hz.Less(ao_threshold=5e-3))
    bonds = [
        np.sort(model.energy(m).stages.partition.blocks[0][1].populations)[3] for m in pair.values()
    ]
    model = replace(model, population_threshold=np.mean(bonds))
    fresh = [model.energy(molecule) for molecule in pair.values()]
    assert fresh[0].n_active != fresh[1].n_active
    with pytest.warns(UserWarning, match="a fresh partition has 4 active orbitals, not 5"):
        profile = hz.profile(model, pair)
    assert [result.n_active for result in profile.results] == [(5,), (5,)]
    shells = [result.restart.less.shells for result in profile.results]
    assert np.array_equal(*shells) and all(
        (shells[0] >= result.restart.less.shells).all() for result in fresh
    )
    assert "\x1b" not in str(profile)


def test_an_optimization_goes_on_when_less_needs_more_functions(caplog):
    stretched = METHANOL.coordinates.copy()
    stretched[:2, 0] += 0.8
    model = replace(EMBEDDED, high="HF", less=hz.Less(ao_threshold=9e-3))
    first = model.energy(METHANOL.moved(stretched))
    with caplog.at_level("INFO", "huzinumba.drivers"):
        minimum = hz.optimize(model, first.molecule, tolerance="loose")
    assert "more shells" in caplog.text
    assert minimum.result.restart.less.size > first.restart.less.size


def test_every_driver_takes_oniom(tmp_path):
    model = hz.Oniom(
        high="HF", low="HF", basis="3-21G", low_basis="STO-3G", fitting=None, active=[0, 1]
    )
    minimum = hz.optimize(model, METHANOL, tolerance="loose", checkpoint=tmp_path / "job")
    assert (
        hz.optimize(model, METHANOL, tolerance="loose", checkpoint=tmp_path / "job").energy
        == minimum.energy
    )
    assert hz.profile(model, [minimum.molecule, METHANOL]).barrier == pytest.approx(
        minimum.energies[0] - minimum.energy, abs=1e-6
    )
    assert hz.scan(model, minimum.molecule, [0, 1], [0.97, 1.2], relaxed=False).barrier > 0.01


def test_the_calculator_speaks_ases_units_and_conserves_energy():
    atoms = METHANOL.to_ase()
    atoms.calc = Calculator(EMBEDDED)
    expected = EMBEDDED.gradient(METHANOL)
    assert atoms.get_potential_energy() == pytest.approx(expected.energy * units.Hartree, abs=1e-5)
    assert np.allclose(
        atoms.get_forces(), -expected.gradient * units.Hartree / units.Bohr, atol=1e-4
    )
    assert np.allclose(atoms.get_dipole_moment(), expected.dipole * units.Bohr, atol=1e-5)
    start = atoms.get_total_energy()
    VelocityVerlet(atoms, 0.25 * units.fs).run(8)
    assert atoms.get_kinetic_energy() > 100 * abs(atoms.get_total_energy() - start)
    assert atoms.calc.result.iterations["low-level SCF"] < expected.iterations["low-level SCF"]
    assert atoms.calc.drift() == []


def test_an_angle_can_be_held_nearly_straight():
    model = hz.Single(method="HF", **MINIMAL)
    straightened = hz.optimize(model, WATER, constraints={(2, 0, 1): 179.9})
    assert straightened.molecule.to_ase().get_angle(2, 0, 1) == pytest.approx(179.9, abs=0.02)


def test_a_minimization_goes_on_where_geometric_breaks_down(monkeypatch, water):
    import geometric

    monkeypatch.setattr(geometric.optimize.Optimizer, "step", lambda _: np.linalg.inv([[0]]))
    assert hz.optimize(HF, WATER).energy == pytest.approx(water.energy, abs=1e-6)


def test_a_scan_warns_of_its_widest_gap_to_a_lower_state():
    model = hz.Single(method="HF", unrestricted=True, **MINIMAL)
    with pytest.warns(UserWarning, match=r"At point 3 \(and at 1 more\).* 19\d.\d+ kcal/mol"):
        hz.scan(model, WATER, [0, 1], [1, 2, 3], relaxed=False)


@pytest.mark.parametrize("shortcuts", [True, False])
def test_thresholds_are_loosened_only_with_shortcuts(shortcuts, as_if_large, monkeypatch):
    as_if_large("loose_steps")
    is_loose = []
    compute = surface._compute

    def noting(model, request, start):
        is_loose.append(request.loose_thresholds)
        return compute(model, request, start)

    monkeypatch.setattr(surface, "_compute", noting)
    hz.optimize(hz.Single(method="HF", **MINIMAL, shortcuts=shortcuts), WATER)
    assert any(is_loose) == shortcuts and not is_loose[0] and not is_loose[-1]
