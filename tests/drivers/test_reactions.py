"""Stages that differ in atoms, order, charge or spin, with one region and one environment."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from ase.build import molecule as from_g2
from scipy.spatial.transform import Rotation

import huzinumba as hz
from huzinumba.atoms.units import KCAL
from huzinumba.cli.main import main
from huzinumba.drivers.reactions.species import species_models
from huzinumba.drivers.reactions.stages import reaction_of
from huzinumba.models.wrapper import Wrapper

CHEAP = {"basis": "STO-3G", "grid": "coarse", "stability": False}
HF = hz.Single(method="HF", **CHEAP)
PROTON = hz.Molecule(["H"], [[0, 0, 0]], charge=1)
HYDROGEN = hz.Molecule(["H"], [[0, 0, 0]], multiplicity=2)
pytestmark = pytest.mark.filterwarnings("ignore:.*a fresh partition")


def g2(name, without=(), charge=0, multiplicity=1):
    atoms = from_g2(name)
    del atoms[list(without)]
    return hz.Molecule(atoms.symbols, atoms.positions, "angstrom", charge, multiplicity)


def shuffled(molecule, seed=0):
    order = np.random.default_rng(seed).permutation(len(molecule))
    symbols = [molecule.symbols[atom] for atom in order]
    state = molecule.charge, molecule.multiplicity
    return hz.Molecule(symbols, molecule.coordinates[order], "bohr", *state)


def embedding(active, **options):
    return hz.Embedding(**{"high": "HF", "low": "LDA", "active": active} | CHEAP | options)


ETHANOL = g2("CH3CH2OH")  # C C O H(O), two H on the second carbon, and three on the first
ETHOXIDE = g2("CH3CH2OH", [3], charge=-1)
CH2OH = [1, 2, 3, 4, 5]
DEPROTONATION = {"acid": ETHANOL, "base": [shuffled(ETHOXIDE), PROTON]}
WATER = g2("H2O")
HYDRATION = [[g2("C2H4"), WATER], ETHANOL]


def changes(stages, model=HF, **arguments):
    """For each step, the elements of the bonds that form, and of those that break."""
    reaction = reaction_of(model, stages, **arguments)
    symbols = reaction.structures[0].symbols
    assert all(structure.symbols == symbols for structure in reaction.structures)
    return [
        [sorted("".join(sorted(symbols[a] + symbols[b])) for a, b in pairs) for pairs in step]
        for step in reaction.bond_changes()
    ]


@pytest.mark.parametrize("seed", range(5))
def test_atoms_are_mapped_in_any_order(seed):
    def mixed(stages):
        return [[shuffled(molecule, seed + 7 * k) for molecule in s] for k, s in enumerate(stages)]

    assert changes(mixed([HYDRATION[0], [ETHANOL]])) == [[["CH", "CO"], ["HO"]]]
    abstraction = [
        [g2("isobutane"), g2("OH", multiplicity=2)],
        [g2("C3H9C", multiplicity=2), WATER],
    ]
    assert changes(mixed(abstraction)) == [[["HO"], ["CH"]]]
    assert changes(mixed([[g2("C2H2")] * 3, [g2("C6H6")]])) == [[["CC"] * 3, []]]
    combustion = [[g2("CH4"), *[g2("O2", multiplicity=3)] * 2], [g2("CO2"), WATER, WATER]]
    assert changes(mixed(combustion)) == [[["CO"] * 2 + ["HO"] * 4, ["CH"] * 4 + ["OO"] * 2]]


@pytest.mark.parametrize("carbon", [1, 2])
def test_a_symmetric_choice_falls_in_the_region(carbon):
    propane = g2("C3H8")
    end = propane.grow([carbon], 0)
    propyl = g2("C3H8", propane.grow([1], 0)[-1:], multiplicity=2)
    reaction = reaction_of(embedding(end), [propane, [propyl, HYDROGEN]])
    ((broken,),) = [step.broken for step in reaction.bond_changes()]
    assert set(broken) <= set(end)


def test_an_ambiguous_map_says_how_to_give_the_other():
    hydrolysis = [[g2("HCOOCH3"), WATER], [g2("HCOOH"), g2("CH3OH")]]
    with pytest.warns(UserWarning, match="is ambiguous") as caught:
        chosen = reaction_of(HF, hydrolysis).bond_changes()
    offered = str(caught[0].message).split("atom_map=")[1].split(" (--")[0]
    other = reaction_of(HF, hydrolysis, eval(offered)).bond_changes()
    assert other[0].broken != chosen[0].broken
    assert len(other[0].broken) == len(chosen[0].broken) == 2


def test_alike_structures_keep_their_order_unless_the_bonds_belie_it():
    def with_order(order):
        return [ETHANOL, ETHANOL.moved(ETHANOL.coordinates[order])]

    assert reaction_of(HF, with_order([0, 1, 2, 6, 4, 5, 3, 7, 8])).is_alike
    with pytest.warns(UserWarning, match="atoms in another order"):
        assert changes(with_order([1, 0, 2, 3, 4, 5, 6, 7, 8])) == [[[], []]]


class Unchanged(Wrapper):
    def outer(self, molecule, inner):
        return inner


def test_what_cannot_be_compared_is_refused():
    cation = g2("CH3CH2OH", charge=1, multiplicity=2)
    refusals = {
        "it lacks H\\.": lambda: hz.profile(HF, [ETHANOL, ETHOXIDE]),
        "has O too much and lacks C2H2": lambda: hz.profile(HF, [g2("C2H4"), WATER]),
        "Stage 2 is empty": lambda: hz.profile(HF, [WATER, []]),
        "O3-H4.*add H4 ": lambda: hz.profile(embedding([1, 2]), DEPROTONATION),
        "n_active cannot fit": lambda: hz.profile(embedding(CH2OH, n_active=9), DEPROTONATION),
        "turns C1 into H": lambda: hz.profile(HF, DEPROTONATION, atom_map={"base": {0: 8}}),
        "names the stage 'acid'": lambda: hz.profile(HF, DEPROTONATION, atom_map={"acid": {0: 0}}),
        "different environments.*add .*O3": lambda: hz.profile(
            embedding([0, 6, 7, 8], high="LDA", low="HF"), [ETHANOL, cation]
        ),
        "cannot be mapped": lambda: hz.profile(Unchanged(model=HF), DEPROTONATION),
        "None of the finished": lambda: hz.profile(HF, [WATER], free_energies=[]),
    }
    for message, call in refusals.items():
        with pytest.raises(hz.InputError, match=message):
            call()


@pytest.fixture(scope="module")
def deprotonation(tmp_path_factory):
    checkpoint = tmp_path_factory.mktemp("reaction") / "job.chk"
    model = embedding(CH2OH, less=hz.Less(ao_threshold=1e-2))
    arguments = {"check": True, "tolerance": 50, "checkpoint": checkpoint}
    return model, arguments, hz.profile(model, DEPROTONATION, **arguments)


def test_a_deprotonation_has_one_environment_and_its_check_finds_the_whole_molecule(deprotonation):
    _, _, profile = deprotonation
    acid, base, proton = profile.results
    assert acid.n_active == base.n_active == (9,)
    assert profile.energies == pytest.approx([acid.energy, base.energy + proton.energy])
    assert profile.bond_changes == [([], [(2, 3)])]
    exact = hz.profile(HF, DEPROTONATION).relative_energies[1]
    corrected = np.diff(profile.corrected_energies)[0]
    assert abs(corrected - exact) < 0.5 * abs(profile.relative_energies[1] - exact)
    assert "base implies" not in str(profile)
    assert str(pickle.loads(pickle.dumps(profile))) == str(profile)


def test_less_keeps_the_same_shells_on_mapped_atoms(deprotonation):
    _, _, profile = deprotonation
    kept = []
    for result, atoms in zip(profile.results[:2], profile.atom_map, strict=False):
        basis = result.model.chain.job(result.molecule).system.basis
        shell_atoms = np.array(atoms)[basis.shells.atom]
        shells = result.restart.less.shells
        kept.append([shells[shell_atoms == atom].tolist() for atom in (0, 6, 7, 8)])
    assert kept[0] == kept[1]
    assert not all(np.concatenate(kept[0]))


def test_a_checkpoint_replays_and_keeps_each_species_choices(deprotonation, monkeypatch):
    model, arguments, first = deprotonation
    monkeypatch.setattr("huzinumba.drivers.surface._compute", lambda *_: pytest.fail("it ran"))
    again = hz.profile(model, DEPROTONATION, **arguments)
    assert again.corrected_energies == pytest.approx(first.corrected_energies, abs=1e-12)
    base = again.results[1]
    assert base.restart.model == base.model
    with pytest.raises(hz.InputError, match="checkpoint of another"):
        hz.profile(replace(model, active=[0, *CH2OH]), DEPROTONATION, **arguments)


@pytest.mark.filterwarnings("ignore:.*near the threshold")
def test_shuffled_structures_give_what_alike_ones_do():
    stretched = ETHANOL.coordinates.copy()
    stretched[3] += 0.3 * (stretched[3] - stretched[2])
    model = embedding([2, 3], high="MP2", low="HF", less=hz.Less(ao_threshold=3e-3))
    alike = hz.profile(model, [ETHANOL, ETHANOL.moved(stretched)])
    with ThreadPoolExecutor(1) as executor:
        mapped = hz.profile(model, [ETHANOL, shuffled(alike.molecules[1])], executor=executor)
    assert mapped.energies == pytest.approx(alike.energies, abs=2e-6)


@pytest.mark.filterwarnings("ignore:.*near the threshold")
def test_a_stage_with_more_environment_orbitals_gives_one_up():
    """At this threshold, the C-C bond is active in the anion alone."""
    stages = [ETHANOL, [ETHOXIDE, PROTON]]
    alone = [
        embedding(region, low="HF").energy(molecule).stages.partition.blocks[0][1]
        for region, molecule in ((CH2OH, ETHANOL), ([1, 2, 3, 4], ETHOXIDE))
    ]
    cut_bonds = [block.populations[block.active].min() for block in alone]
    model = embedding(CH2OH, low="HF", population_threshold=float(np.mean(cut_bonds)))
    assert [result.n_active for result in hz.profile(model, stages).results[:2]] == [(9,), (9,)]


@pytest.mark.parametrize(
    "stages",
    [
        [ETHANOL, [g2("CH3CH2OH", [3], multiplicity=2), HYDROGEN]],
        [[ETHANOL, WATER], [WATER, g2("CH3CH2OH", charge=1, multiplicity=2)]],
        [g2("CH3CHO"), shuffled(g2("CH3CHO", multiplicity=3))],
    ],
    ids=["homolysis", "ionization beside a spectator", "singlet-triplet gap"],
)
def test_open_shells_are_exact_with_one_level_in_itself(stages):
    first = stages[0] if isinstance(stages[0], hz.Molecule) else stages[0][0]
    model = embedding(first.grow([first.symbols.index("O")], 1), low="HF")
    profile = hz.profile(model, stages, check=True)
    exact = hz.profile(HF, stages)
    assert profile.energies == pytest.approx(exact.energies, abs=1e-6)
    assert profile.corrected_energies == pytest.approx(exact.energies, abs=1e-6)
    assert ("implies 1 electron given off" in str(profile)) == (len(profile.results) == 4)


@pytest.mark.slow
def test_the_region_of_a_reaction_is_chosen_in_solvent():
    stages = [ETHANOL, [shuffled(ETHOXIDE), PROTON]]
    profile = hz.profile(embedding("auto", solvent="water"), stages, check=True, tolerance=20)
    assert profile.model.reasons[3] == "its bond to O3 changes"
    assert len(profile.model.active) < len(ETHANOL)
    exact = hz.profile(replace(HF, solvent="water"), stages).energies
    assert KCAL * np.ptp(profile.corrected_energies - exact) < 8
    assert "Bare proton" in str(profile)


def test_a_proton_needs_no_natural_auxiliary_functions():
    model = embedding([1, 3], low="HF", less=hz.Less(fit_reduction="naf"))
    stages = [g2("CH3OH"), [g2("CH3OH", [3], charge=-1), PROTON]]
    exact = hz.profile(HF, stages).relative_energies
    assert hz.profile(model, stages).relative_energies == pytest.approx(exact, abs=0.1 / KCAL)


def test_oniom_and_a_basis_by_atom_follow_the_map():
    bases = {"default": "STO-3G", 2: "3-21G"}
    model = hz.Oniom(high="HF", low="HF", basis=bases, low_basis="STO-3G", active=CH2OH)
    by_hand = replace(model, active=[1, 2, 3, 4])
    expected = by_hand.energy(ETHOXIDE).energy - model.energy(ETHANOL).energy
    assert hz.profile(model, DEPROTONATION).relative_energies[1] == pytest.approx(
        expected, abs=1e-6
    )
    charged = replace(model, active_charge=-1)  # the low level's share of the charge is carried
    models = species_models(charged, reaction_of(charged, DEPROTONATION))
    assert [member.active_charge for member in models] == [-1, -2, None]


@pytest.fixture(scope="module")
def dissociation():
    """H₂ → H + H, with the frequencies of each."""
    molecule = hz.optimize(HF, g2("H2")).molecule
    stages = {"bound": molecule, "apart": [HYDROGEN, HYDROGEN]}
    return stages, hz.profile(HF, stages, free_energies=True, concentration=1)


def test_each_species_has_its_own_translation_and_standard_state(dissociation):
    stages, profile = dissociation
    molecule, atom = (
        hz.frequencies(HF, species, symmetry_number="auto").quasi_rrho_free_energy
        for species in (stages["bound"], HYDROGEN)
    )
    standard_state = 1.894 / KCAL  # RT ln 24.46, for one more particle
    expected = 2 * atom - molecule + standard_state
    assert np.diff(profile.free_energies)[0] == pytest.approx(expected, abs=2e-6)
    assert "G - E, kcal/mol" in str(profile)


def test_corrections_come_from_a_cheaper_model_or_from_finished_frequencies(dissociation, tmp_path):
    stages, cheap = dissociation
    high = hz.Single(method="MP2", basis="6-31G")
    turned = stages["bound"].moved(
        Rotation.random(random_state=0).apply(stages["bound"].coordinates.copy())
    )
    hz.frequencies(HF, turned, temperature=500).save(tmp_path / "h2.json")
    for source in (HF, [hz.frequencies(HF, HYDROGEN), tmp_path / "h2.json"]):
        profile = hz.profile(high, stages, free_energies=source, concentration=1)
        expected = profile.energies + cheap.free_energies - cheap.energies
        assert profile.free_energies == pytest.approx(expected, abs=1e-6)
        assert "from HF/STO-3G" in str(profile)
    heavy = hz.frequencies(HF, turned, masses=[1.008, 2.014], symmetry_number="auto")
    profile = hz.profile(HF, [turned], free_energies=heavy)
    assert profile.free_energies[0] == pytest.approx(heavy.quasi_rrho_free_energy, abs=1e-7)


def test_flawed_structures_are_named(dissociation):
    hydrogen = dissociation[0]["bound"]
    far_apart = np.vstack([hydrogen.coordinates, np.add(hydrogen.coordinates, [20, 0, 0])])
    straight = hz.Molecule(["H", "O", "H"], [[0, 0, -0.933], [0, 0, 0], [0, 0, 0.933]])
    flaws = {
        "holds 2 separate molecules": {"pair": hz.Molecule(["H"] * 4, far_apart, "bohr")},
        "product is taken as a minimum": {"product": straight},
        "'TS' is named as a transition state": {"TS": hydrogen},
        "for long with HF, which gives": {"long": hydrogen.moved(1.2 * hydrogen.coordinates)},
    }
    for message, stages in flaws.items():
        with pytest.warns(UserWarning) as caught:
            hz.profile(HF, stages, free_energies=True)
        assert any(message in str(warning.message) for warning in caught)


def test_the_command_line_joins_files_with_a_plus(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    WATER.write("water.xyz")
    g2("OH", charge=-1).write("hydroxide.xyz")
    (tmp_path / "h.xyz").write_text("1\n\nH 0 0 0\n")
    command = "profile hydroxide.xyz + h.xyz:1 water.xyz --method HF-in-HF/STO-3G --active O1,H2-H3"
    assert main([*command.split(), "--json", "out.json", "--atom-map", "2:3=2"]) == 0
    assert "to water: O1-H3 formed" in capsys.readouterr().out
    record = json.loads((tmp_path / "out.json").read_text())
    assert record["positions"] == ["hydroxide + h:1", "water"]
    assert record["stages"] == [[0, 1], [2]]
    assert record["atom_map"][2] == [0, 2, 1]
    for wrong, message in (("--charge 1", "every molecule"), ("--atom-map 3:1=1", "2 stages")):
        assert main([*command.split(), *wrong.split()]) == 2
        assert message in capsys.readouterr().err
    assert main(["profile", "water.xyz", "+", "--method", "HF/STO-3G"]) == 2


def test_the_supporting_information_has_the_settings_as_resolved(deprotonation, tmp_path):
    _, _, profile = deprotonation
    profile.write_supporting_information(tmp_path / "si.txt")
    written = " ".join((tmp_path / "si.txt").read_text().split())
    for page in (written, " ".join(str(profile).split())):
        for phrase in (hz.__version__, "LESS AOs 0.01", "JKFIT for the high", "145, 064107"):
            assert phrase in page
        assert "Pipek" not in page
    assert written.count("corrected energy ") == 4  # in the methods, and for each molecule
    assert f"{profile.results[1].energy:.8f} hartree" in written
    assert "charge -1, multiplicity 1" in written


def test_the_check_of_one_structure_claims_no_error():
    report = str(hz.profile(embedding([0, 1]), [WATER], check=True))
    assert "Largest change   is unknown" in report


def test_one_radical_gets_the_atoms_with_spin_and_keeps_them():
    radical = g2("CH3CH2O", multiplicity=2)
    model = embedding("auto", low="HF")
    with pytest.warns(UserWarning, match="error is unknown"):
        result = model.energy(radical)
    oxygen = radical.symbols.index("O")
    assert list(result.model.active) == radical.grow([oxygen], 1)
    assert model.energy(radical, previous=result).model.active == result.model.active
    with pytest.raises(hz.InputError, match="nothing to go on"):
        model.energy(WATER)
    with pytest.warns(UserWarning, match="error is unknown"):
        optimization = hz.optimize(model, g2("OH", multiplicity=2))
    assert len(optimization.result.model.active) == 2
