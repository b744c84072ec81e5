"""The check of an embedding's error, the choice of its region, and atoms by name."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from common import HYDROXYMETHYL, METHANOL, MINIMAL, WATER, among, chain, embedding, mole_of, read
from pyscf import dft

import huzinumba as hz
from huzinumba.atoms.units import BOHR, KCAL
from huzinumba.chains.check import forecast
from huzinumba.cli.main import main
from huzinumba.drivers.coordinates import with_value
from huzinumba.models.single import single_like
from huzinumba.report import drawing

SMALL = {"basis": "STO-3G", "convergence": "default", "grid": (30, 110)}


def stretched(molecule, bond=(0, 1), to=1.35):
    return [molecule, with_value(molecule, bond, to)]


def whole(model, structures):
    return hz.profile(single_like(model, model.high), structures).energies


def error(energies, exact):
    return KCAL * np.ptp(energies - exact)


def test_the_corrected_energy_is_pyscfs_at_the_embedded_density():
    model = embedding("CAM-B3LYP", "LDA", **MINIMAL, grid=(75, 302))
    profile = hz.profile(model, [METHANOL], check=True)
    stages = profile.results[0].stages
    pyscf_scf = dft.RKS(mole_of(METHANOL, "STO-3G"), xc="CAM-B3LYP")
    occupied = np.hstack([stages.high.occupied[0], stages.partition.environment[0]])
    pyscf_scf.grids.atom_grid = (75, 302)
    expected = pyscf_scf.energy_tot(2 * occupied @ occupied.T)
    assert profile.corrected_energies[0] == pytest.approx(expected, abs=1e-5)


IODO = hz.Molecule(
    ["O", "H", "C", "H", "H", "I"],
    np.vstack([METHANOL.coordinates[:5], [-2.6, -1.8, -3.4]]),
    "bohr",
)


@pytest.mark.filterwarnings("ignore:.* point charges lie outside")
@pytest.mark.parametrize(
    ("model", "structures"),
    [
        (
            embedding("PBE0-D3BJ", "PBE-D3BJ", **SMALL, less=hz.Less()),
            stretched(chain(3)),
        ),
        (embedding("wB97X", "PBE", [0, 1, 2], **SMALL, n_active=(5, 4)), stretched(HYDROXYMETHYL)),
        (embedding(**SMALL | {"basis": "LANL2DZ"}, solvent="water"), stretched(among(IODO))),
        (
            embedding(**SMALL, projector="level-shift", less=hz.Less()),
            stretched(chain(2)),
        ),
    ],
    ids=["less", "open", "ecp-charges-solvent", "level-shift"],
)
def test_the_check_removes_most_of_the_error(model, structures, figure):
    profile = hz.profile(model, structures, check=True, tolerance=50)
    exact = whole(model, structures)
    before, after = (
        error(energies, exact) for energies in (profile.energies, profile.corrected_energies)
    )
    figure(f"{before:.2f} to {after:.2f} kcal/mol")
    assert after < 0.1 < before
    assert np.all(profile.corrected_energies > exact) and "whole molecule" in str(profile)


@pytest.mark.parametrize("high", ["MP2", "CCSD"])
def test_a_correlated_level_is_checked_against_a_larger_region(high, tmp_path):
    model = embedding(high, "HF", **MINIMAL)
    structures = stretched(chain(2))
    profile, again = (
        hz.profile(model, structures, check=True, tolerance=50, checkpoint=tmp_path / "job")
        for _ in range(2)
    )
    exact = whole(model, structures)
    assert error(profile.corrected_energies, exact) < error(profile.energies, exact) / 2
    assert "MP2-in-HF with 9 atoms active" in str(profile)
    assert np.array_equal(profile.corrected_energies, again.corrected_energies)


@pytest.mark.filterwarnings("ignore:The relative energies differ")
def test_a_poor_density_puts_the_correction_in_doubt():
    model = embedding(**SMALL, less=hz.Less(ao_threshold=1e-3))
    with pytest.warns(UserWarning, match="corrected energies are themselves off"):
        profile = hz.profile(model, structures := stretched(chain(3)), check=True, tolerance=0.2)
    assert error(profile.corrected_energies, whole(model, structures)) > 0.2


@pytest.mark.filterwarnings("ignore:The corrected energies")
def test_the_warning_names_atoms_that_help():
    model = embedding(**SMALL)
    structures = stretched(chain(3), to=1.6)
    with pytest.warns(UserWarning, match="more than the tolerance of 0.05") as caught:
        before = hz.profile(model, structures, check=True, tolerance=0.05)
    more = structures[0].select(re.search(r"add (\S+) to", str(caught[-1].message))[1])
    after = hz.profile(replace(model, active=[0, 1, *more]), structures)
    exact = before.corrected_energies
    assert error(after.energies, exact) < error(before.energies, exact) / 2


def test_a_forecast_is_the_first_order_of_the_energy():
    model = embedding(**SMALL)
    molecule = chain(3)
    lows = [model.low_level(molecule).energy(molecule).restart]
    energies = forecast([model.chain], lows, range(len(molecule)))
    small, large = (replace(model, active=range(n)).energy(molecule).energy for n in (2, 8))
    change = energies(range(8)) - energies(range(2))
    assert 0 < change[0] - (large - small) < 0.1 * abs(large - small)


@pytest.mark.parametrize("active", ["auto", [0, 1]])
def test_the_choice_meets_its_tolerance_with_part_of_the_molecule(active):
    seed = embedding(active=active, **SMALL, less=hz.Less())
    structures = stretched(chain(5), to=1.6)
    model = hz.choose_active(seed, structures, tolerance=0.1)
    assert error(hz.profile(model, structures).energies, whole(model, structures)) < 0.12
    assert {0, 1} < set(model.active) and len(model.active) < len(structures[0])
    assert sorted(model.reasons) == list(model.active) and replace(model, active=active) == seed
    assert hz.choose_active(seed, structures, tolerance=20).active == (0, 1)


def test_the_choice_with_a_correlated_level_and_a_smaller_basis_outside():
    seed = embedding("MP2", "HF", "auto", fitting=None, environment_basis="STO-3G")
    model = hz.choose_active(seed, structures := stretched(chain(3)), tolerance=1.0)
    profile = hz.profile(model, structures, check=True, tolerance=1.0)
    assert error(profile.energies, profile.corrected_energies) < 1.0


def test_one_structure_gives_only_its_spin_to_go_on():
    seed = embedding(active="auto", **SMALL)
    with pytest.warns(UserWarning, match="the region's error is unknown"):
        assert "spin" in hz.choose_active(seed, [HYDROXYMETHYL]).reasons[0]
    for refused in (
        lambda: hz.choose_active(seed, [WATER]),
        lambda: hz.profile(seed, [WATER, WATER]),
        lambda: seed.gradient(WATER),
        lambda: hz.optimize(seed, WATER),
    ):
        with pytest.raises(hz.InputError, match="nothing to go on"):
            refused()


def test_what_cannot_be_checked_or_chosen_is_refused():
    single = hz.Single(method="HF", **MINIMAL)
    structures = stretched(WATER)
    for message, refused in {
        "The check is for an Embedding": lambda: hz.profile(single, structures, check=True),
        "region is for an Embedding": lambda: hz.choose_active(single, structures),
        "only an Embedding takes 'auto'": lambda: hz.Oniom(
            high="HF", low="HF", active="auto", **MINIMAL
        ),
        "n_active cannot be known": lambda: embedding(active="auto", n_active=3),
        "tolerance": lambda: hz.choose_active(embedding(), structures, tolerance=0),
    }.items():
        with pytest.raises(hz.InputError, match=message):
            refused()


def test_a_changing_bond_outside_the_region_draws_a_warning():
    model = embedding("HF", "HF", [5, 6, 7, 8], **MINIMAL)
    ethanol = chain(2)
    layered = hz.Oniom(high="HF", low="HF", active=model.active, scheme="mechanical", **MINIMAL)
    for job in (
        lambda: hz.profile(model, stretched(ethanol)),
        lambda: hz.profile(layered, stretched(ethanol)),
        lambda: hz.scan(model, ethanol, [0, 1], [1.0, 1.3], relaxed=False),
        lambda: hz.neb(model, *stretched(ethanol), images=3, max_force=1),
    ):
        with pytest.warns(UserWarning, match=r"misses a bond that changes \(O1-H2\).* add O1,H2"):
            job()


def test_the_commands(tmp_path, capsys):
    for name, structure in zip("ab", stretched(chain(2)), strict=True):
        structure.write(tmp_path / f"{name}.xyz")
    a, b, out = (str(tmp_path / name) for name in ("a.xyz", "b.xyz", "out.json"))
    words = ["--method", "PBE0-in-PBE", "--basis", "STO-3G", "--grid", "20,50", "--active"]
    assert main(["profile", a, b, *words, "auto", "--check", "--json", out]) == 0
    report = capsys.readouterr().out
    record = json.loads((tmp_path / "out.json").read_text())
    assert "its bond to H2 changes" in report and "corrected, hartree" in report
    assert len(record["corrected_energies"]) == 2 and record["model"]["active"][:2] == [0, 1]
    scan = ["--atoms", "O1,H2", "--from", "1", "--to", "1.1", "--points", "2", "--rigid"]
    assert main(["scan", a, *words, "auto", *scan]) == 0
    assert main(["neb", a, b, *words, "auto", "--images", "3", "--max-force", "1"]) == 0
    assert main(["profile", a, b, *words, "C6", "--choose", "--tolerance", "5"]) == 0
    assert "is scanned" in (text := capsys.readouterr().out) and "C6: was given" in text


@pytest.fixture
def protein(tmp_path):
    """The C40 acid, as ten residues in each of two chains."""
    acid = read("alkanoic-acid-c40")
    lines = []
    for k, (symbol, (x, y, z)) in enumerate(
        zip(acid.symbols, acid.coordinates * BOHR, strict=True)
    ):
        residue = k // 7
        name = f"{symbol}{'ABGDEZH'[k % 7]}"
        where = f"{('ALA', 'GLY')[residue % 2]} {'AB'[residue // 12]}{residue % 12 + 1:4}"
        lines.append(f"ATOM  {k + 1:5}  {name:<3} {where}    {x:8.3f}{y:8.3f}{z:8.3f}{symbol:>24}")
    (path := tmp_path / "chain.pdb").write_text("\n".join(lines))
    return path


def test_selections(protein):
    molecule = hz.Molecule.read(protein)
    molecule = molecule.moved(molecule.coordinates)
    first = molecule.symbols[0]
    name = molecule.symbols[49]
    for text, atoms in {
        f"3, {first.lower()}1": [2, 0],
        "gly8": range(49, 56),
        ":8-9": range(49, 63),
        "B/ALA1": range(84, 91),
        f"GLY8@{name}A, 50": [49],
        f"GLY8:{name}A": [49],
        "within 0.1 of 50": molecule.grow([49], 0),
        "within 1.6 of 50": molecule.grow([49], 1),
    }.items():
        assert molecule.select(text) == list(atoms)
    for text, message in {
        "N1": f"atom 1 is {first}1",
        "GLX8": "Did you mean GLY8",
        "ALA1": "in the chains A, B",
        "GLY8@XX": "no atom named XX",
        "200": "does not exist",
        "1,1-2": "listed 2 times",
        "within 3": "Cannot read",
    }.items():
        with pytest.raises(hz.InputError, match=message):
            molecule.select(text)
    with pytest.raises(hz.InputError, match="need a PDB file"):
        WATER.select("HOH1")


def test_a_large_molecule_is_drawn_twice_and_labelled_near_its_region(protein, tmp_path, capsys):
    molecule = hz.Molecule.read(protein)
    overview, close_up = drawing.structure(molecule, molecule.select("GLY8")).axes
    assert [text.get_text() for text in overview.texts] == ["GLY8"] and 7 < len(close_up.texts) < 30
    assert len(drawing.structure(molecule, ()).axes) == 1
    words = ["--method", "PBE0-in-PBE", "--basis", "STO-3G", "--active", "GLY8", "--plot"]
    assert main(["inspect", str(protein), *words, str(tmp_path / "region.png")]) == 0
    assert "Their residues   GLY8" in capsys.readouterr().out
