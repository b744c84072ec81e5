"""From a saddle to a finished study: paths, modes, free energies, cubes and batch jobs."""

import os
import re
import subprocess
import sys

import ase.io
import numpy as np
import pytest
from ase.build import molecule as built
from ase.io.cube import read_cube_data
from ase.thermochemistry import MSRRHOThermo
from common import HYDROXYMETHYL, METHANOL, MINIMAL, WATER, embedding, environment, mole_of, read
from pyscf import scf
from scipy.spatial.transform import Rotation

import huzinumba as hz
from huzinumba.atoms.symmetry import point_group
from huzinumba.atoms.units import BOHR, KCAL
from huzinumba.cli.main import main
from huzinumba.drivers.vibrations.thermochemistry import Conditions, thermochemistry

HF = hz.Single(method="HF", **MINIMAL)
BRIDGED = hz.Molecule(["C", "N", "H"], [[0, 0, 0], [1.22, 0, 0], [0.35, 1.15, 0]])


@pytest.fixture(scope="module")
def saddle():
    return hz.optimize(HF, BRIDGED, transition_state=True, hessian=HF, tolerance="tight").molecule


def test_hydrogen_cyanide_isomerizes_along_the_steepest_way(saddle, tmp_path, monkeypatch):
    path = hz.irc(HF, saddle, checkpoint=tmp_path / "job", trajectory=tmp_path / "path.xyz")
    top = int(path.energies.argmax())
    for index in (0, top, -1):
        expected = scf.RHF(mole_of(path.molecules[index], "STO-3G")).run()
        assert path.energies[index] == pytest.approx(expected.e_tot, abs=1e-7)
        assert np.abs(expected.nuc_grad_method().kernel()).max() < 5e-4
    nearest = [
        np.linalg.norm(m.coordinates[:2] - m.coordinates[2], axis=1).argmin()
        for m in path.molecules
    ]
    assert {nearest[0], nearest[-1]} == {0, 1} and path.positions[top] == 0
    assert np.all(np.diff(path.energies[: top + 1]) > 0) and np.all(
        np.diff(path.energies[top:]) < 0
    )
    assert np.diff(path.positions).min() > 0
    roots = np.sqrt([12, 14.003, 1.008])[:, None]
    falls = np.abs(np.gradient(path.energies, np.array(path.positions) / BOHR))
    steepest = [np.linalg.norm(point.gradient / roots) for point in path.results]
    assert np.median(falls / steepest) == pytest.approx(1, abs=0.03)
    assert len(ase.io.read(tmp_path / "path.xyz", ":")) == len(path.energies)

    monkeypatch.setattr("huzinumba.drivers.surface._compute", lambda *_: pytest.fail("it ran"))
    assert np.array_equal(hz.irc(HF, saddle, checkpoint=tmp_path / "job").energies, path.energies)


def test_a_path_that_is_cut_short_resumes_and_a_minimum_has_none(saddle, tmp_path):
    model = embedding("HF", "HF", [0, 1, 2], **MINIMAL, convergence="default", less=hz.Less())
    with pytest.raises(hz.ConvergenceError, match="backward end in 3 steps"):
        hz.irc(model, saddle, step=0.2, max_steps=3, checkpoint=tmp_path / "job")
    path = hz.irc(model, saddle, step=0.2, checkpoint=tmp_path / "job")
    assert KCAL * abs(path.relative_energies[-1]) > 10 and path.plot().axes
    with pytest.raises(hz.InputError, match="no imaginary mode"):
        hz.irc(HF, hz.optimize(HF, WATER).molecule)


def test_modes_can_be_looked_at(saddle, tmp_path):
    vibrations = hz.frequencies(HF, saddle)
    vibrations.write_molden(tmp_path / "modes.molden")
    vibrations.write_animation(tmp_path / "mode.xyz")
    text = (tmp_path / "modes.molden").read_text()
    listed = np.array(text.partition("[FREQ]")[2].partition("[")[0].split(), float)
    assert np.allclose(listed, vibrations.frequencies) and text.count("vibration") == 3
    swing = ase.io.read(tmp_path / "mode.xyz", 5).positions - saddle.coordinates * BOHR
    assert abs(np.vdot(swing, vibrations.modes[0])) == pytest.approx(np.linalg.norm(swing))
    axes = vibrations.plot().axes[0]
    assert min(axes.get_xlim()) < vibrations.frequencies[0] < 0
    assert axes.texts[0].get_text().strip() == f"{-vibrations.frequencies[0]:.0f}i"


GROUPS = {
    "H2O": ("C2v", 2), "NH3": ("C3v", 3), "CH4": ("Td", 12), "C6H6": ("D6h", 12),
    "C2H6": ("D3d", 6), "C2H4": ("D2h", 4), "C3H4_D2d": ("D2d", 4), "H2O2": ("C2", 2),
    "trans-butane": ("C2h", 2), "CH3OH": ("Cs", 1), "BF3": ("D3h", 6), "C60": ("Ih", 60),
    "CO2": ("Dinfh", 2), "HCN": ("Cinfv", 1),
}  # fmt: skip


@pytest.mark.parametrize("name", GROUPS)
def test_the_point_group_of_a_roughly_optimized_structure(name):
    atoms = built(name)
    atoms.rattle(2e-3, seed=1)
    places = Rotation.random(random_state=0).apply(atoms.positions / BOHR)
    assert (
        point_group(atoms.get_masses(), places, is_linear="inf" in GROUPS[name][0]) == GROUPS[name]
    )


def test_the_symmetry_number_is_found_and_always_reported(tmp_path):
    minimum = hz.optimize(HF, WATER).molecule
    plain, automatic, heavy = (
        hz.frequencies(HF, minimum, checkpoint=tmp_path / "job", **arguments)
        for arguments in (
            {},
            {"symmetry_number": "auto"},
            {"symmetry_number": "auto", "masses": [16, 1, 2]},
        )
    )
    assert (plain.symmetry_number, automatic.symmetry_number, heavy.point_group) == (1, 2, "Cs")
    assert KCAL * (automatic.free_energy - plain.free_energy) == pytest.approx(0.4107, abs=1e-4)
    assert "Symmetry number 1 was used. The point group is C2v." in str(plain)


def test_quasi_rrho_against_ases():
    from ase import units

    wavenumbers = np.array([15.0, 60, 110, 900])
    result = HF.energy(WATER)
    thermal = thermochemistry(result, wavenumbers, Conditions.of(298.15, 101325.0, None, 1), None)
    atoms = WATER.to_ase()
    inertia = 1e-44 / 1e-20 / units._amu  # ASE takes the molecule's mean, so give it Grimme's
    atoms.set_masses(atoms.get_masses() * inertia / atoms.get_moments_of_inertia().mean())
    from_ase = MSRRHOThermo(wavenumbers * units.invcm, atoms, tau=100.0).get_entropy(
        298.15, verbose=False
    )
    entropy = (thermal["enthalpy"] - thermal["quasi_rrho_free_energy"]) / 298.15
    assert (
        entropy == pytest.approx(from_ase / units.Hartree, rel=1e-5)
        and entropy < thermal["entropy"]
    )


def test_a_profile_gives_free_energy_barriers(saddle):
    straight = hz.Molecule(saddle.symbols, [[0, 0, 0], [0, 0, 1.153], [0, 0, -1.07]])
    structures = [straight, saddle]
    profile = hz.profile(HF, structures, free_energies=True, temperature=400)
    separate = [
        hz.frequencies(HF, structure, temperature=400, symmetry_number="auto")
        for structure in structures
    ]
    assert profile.free_energies == pytest.approx(
        [vibrations.quasi_rrho_free_energy for vibrations in separate], abs=1e-6
    )
    assert "Imaginary modes  0, 1" in str(profile) and profile.plot().axes[0].get_legend()


def test_a_result_has_populations_and_levels_and_prints_briefly(tmp_path):
    result = HF.gradient(HYDROXYMETHYL)
    pyscf_scf = scf.UHF(mole_of(HYDROXYMETHYL, "STO-3G")).run(conv_tol=1e-11)
    (alpha, beta), charges = pyscf_scf.mulliken_pop(verbose=0)
    assert np.allclose(result.charges, charges, atol=1e-5)
    assert np.allclose(
        result.spin_populations, result.stages.basis.by_atom(alpha - beta), atol=1e-5
    )
    orbital_energies = np.ravel(pyscf_scf.mo_energy)
    occupied = np.ravel(pyscf_scf.mo_occ) > 0
    expected = orbital_energies[occupied].max(), orbital_energies[~occupied].min()
    assert result.frontier_levels["SCF"] == pytest.approx(expected, abs=1e-5)
    result.save(tmp_path / "out.json")
    loaded = hz.Result.load(tmp_path / "out.json")
    assert np.array_equal(loaded.charges, result.charges) and str(loaded) == str(result)
    assert "\n" not in repr(result) and str(result).count("\n") < 8 and "array" not in str(result)
    assert f"{result.energy:.10f}" in result._repr_html_() and len(result._repr_html_()) < 1200


def test_cubes_against_pyscfs_functions(tmp_path):
    model = embedding("HF", "LDA", [0, 1, 2], fitting=None, less=hz.Less(), n_active=(5, 4))
    result = model.energy(HYDROXYMETHYL)
    mole = mole_of(HYDROXYMETHYL, "3-21G")

    def cube(what):
        result.write_cube(tmp_path / "out.cube", what, spacing=0.5)
        field, atoms = read_cube_data(tmp_path / "out.cube")
        assert np.allclose(atoms.positions / BOHR, HYDROXYMETHYL.coordinates, atol=1e-5)
        return field

    origin = HYDROXYMETHYL.coordinates.min(axis=0) - 5
    ao = mole.eval_gto("GTOval", origin + 0.5 / BOHR * np.argwhere(np.ones(cube("spin").shape)))
    spread = result.stages.less.basis.spread
    active = [((ao @ spread(c)) ** 2).sum(axis=1) for c in result.stages.high.occupied]
    outer = [((ao @ c) ** 2).sum(axis=1) for c in result.stages.partition.environment]
    for what, expected in {
        "active": sum(active),
        "density": sum(active) + sum(outer),
        "spin": active[0] + outer[0] - active[1] - outer[1],
        "LUMO+1 beta": ao @ result.stages.whole.virtual[1][:, 1],
        "homo": ao @ result.stages.whole.occupied[0][:, -1],
    }.items():
        assert np.allclose(cube(what).ravel(), expected, rtol=1e-5, atol=1e-7)
    for what, message in {"spinn": "Did you mean spin", "homo-99": "There is no homo-99"}.items():
        with pytest.raises(hz.InputError, match=message):
            cube(what)


def test_every_driver_refuses_an_oversized_job_with_one_status(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("huzinumba.scf.solver.converge", lambda *_: pytest.fail("an SCF started"))
    acid = read("alkanoic-acid-c40")
    acid.write(a := tmp_path / "a.xyz")
    acid.moved(1.01 * acid.coordinates).write(b := tmp_path / "b.xyz")
    words = ["--method", "CCSD-in-PBE", "--basis", "def2-SVP", "--active", "1-40", "--memory", "2"]
    scan = "scan --atoms 1,2 --from 1.2 --to 1.3"
    for line in (
        "energy",
        "optimize",
        "optimize --transition-state",
        scan,
        "frequencies",
        "irc",
        "neb",
        "profile",
    ):
        files = [a, b] if line in ("neb", "profile") else [a]
        assert main([*line.split(), *map(str, files), *words]) == 4
        assert "raise memory" in capsys.readouterr().err


def test_a_batch_log_is_timed_and_says_where_it_resumes(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    METHANOL.write(path := tmp_path / "a.xyz")
    words = ["optimize", str(path), "--method", "HF", "--basis", "STO-3G", "--fitting", "none"]
    words += ["--checkpoint", str(tmp_path / "job")]
    assert main([*words, "--max-steps", "1"]) == 3 and "resuming" not in capsys.readouterr().err
    assert main(words) == 0
    lines = capsys.readouterr().err.splitlines()
    assert "job with 2 steps done, after step 2 of round 1" in lines[0]
    assert all(re.search(r"\[[-\d]+ [:\d]+ +\d+\.\d s\]$", line) for line in lines)
    assert any("gradient assembly" in line for line in lines) and "step   2" in "".join(lines)


def test_a_checkpoint_in_use_is_refused_until_its_job_dies(tmp_path):
    first = hz.profile(HF, [WATER], checkpoint=(path := tmp_path / "job"))
    script = (
        "import sys; from huzinumba.drivers.locks import locked\n"
        "with locked(sys.argv[1]): print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    before = path.read_bytes()
    with subprocess.Popen(
        [sys.executable, "-c", script, path], env=environment(), **pipes
    ) as holder:
        holder.stdout.readline()
        for _ in range(2):
            with pytest.raises(hz.InputError, match="Another job is using"):
                hz.profile(HF, [WATER], checkpoint=path)
        holder.kill()
    assert path.read_bytes() == before
    assert hz.profile(HF, [WATER], checkpoint=path).energies == first.energies
    assert os.listdir(tmp_path) == ["job"]
