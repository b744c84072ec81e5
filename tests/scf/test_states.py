"""The SCF's state: the lowest when it is fresh, and the carried one along a surface."""

import json
from dataclasses import replace

import numpy as np
import pytest
from common import METHANOL, MINIMAL, QUICK, ROOT, WATER, embedding, mole_of, pair, read
from pyscf import dft, scf

import huzinumba as hz
from huzinumba.ase import Calculator
from huzinumba.cli.main import main
from huzinumba.numerics import linalg
from huzinumba.testing import check_gradient

ROWS = list(map(json.loads, (ROOT / "tests" / "states.jsonl").read_text().splitlines()))
HF = hz.Single(method="HF", basis="3-21G", fitting=None)
C2 = hz.Molecule(["C", "C"], [[0, 0, 0], [0, 0, 1.243]])
STRETCHED = METHANOL.moved(METHANOL.coordinates + np.outer(np.arange(6) == 1, [1.2, -2.5, 0]))


def molecule_of(row):
    state = {"charge": row["charge"], "multiplicity": row["multiplicity"]}
    return hz.Molecule(row["symbols"], row["angstrom"], **state)


@pytest.mark.parametrize("row", ROWS, ids=lambda row: "".join(row["symbols"]))
def test_the_lowest_state_that_pyscf_found_from_several_guesses(row, figure):
    result = hz.Single(**row["arguments"]).energy(molecule_of(row))
    figure(f"{result.energy - row['energy']:+.1e}")
    assert result.energy < row["energy"] + 3e-4
    if result.energy < row["energy"] - 1e-6 and len(row["symbols"]) == 1:  # lower, and no artefact
        reference = scf.UHF(mole_of(result.molecule, "def2-SVP"))
        assert reference.energy_tot(result.stages.whole.density.matrices) == pytest.approx(
            result.energy, abs=1e-7
        )


@pytest.mark.parametrize("row", ROWS, ids=lambda row: "".join(row["symbols"]))
def test_the_rough_search_of_a_large_molecule_finds_it_too(row, as_if_large):
    as_if_large("rough_search", "seminumerical_exchange", "seminumerical_exchange_unfitted")
    assert hz.Single(**row["arguments"]).energy(molecule_of(row)).energy < row["energy"] + 3e-4


def pyscf_lowest(molecule, functional):
    """From several guesses, following internal instabilities."""
    energies = []
    for guess in ("minao", "1e", "atom"):
        mole = mole_of(molecule, "3-21G")
        solver = (dft.KS(mole, xc=functional) if functional != "HF" else scf.HF(mole)).newton()
        solver.kernel(dm0=solver.get_init_guess(key=guess))
        for _ in range(5):
            orbitals, _, is_stable, _ = solver.stability(return_status=True)
            if is_stable:
                break
            solver.kernel(orbitals, solver.mo_occ)
        energies.append(solver.e_tot)
    return min(energies)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("functional", "molecule"),
    [
        ("PBE0", pair("H", "H", 15)),
        ("HF", pair("N", "N", 2.0)),
        pytest.param("HF", pair("N", "O", 1.6, multiplicity=2), marks=pytest.mark.slow),
        pytest.param("PBE", pair("Fe", "H", 1.6, multiplicity=4), marks=pytest.mark.slow),
        pytest.param("B3LYP", pair("Ni", "O", 1.63, multiplicity=3), marks=pytest.mark.slow),
        pytest.param("PBE0", pair("Co", "H", 1.52, multiplicity=3), marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_other_molecules_and_functionals(functional, molecule, figure):
    gap = replace(HF, method=functional).energy(molecule).energy - pyscf_lowest(
        molecule, functional
    )
    figure(f"{gap:+.1e}")
    assert gap < 1e-4


def test_the_lowest_modes_are_those_of_the_whole_matrix():
    random = np.random.default_rng(0)
    diagonal = np.linspace(0.1, 5, 80)
    matrix = np.diag(diagonal - 0.2) + linalg.symmetric(random.normal(size=(80, 80))) / 20
    starts = random.normal(size=(4, 80)) / diagonal**2
    values, modes = linalg.lowest_modes(matrix.__matmul__, diagonal, starts, 3, 1e-3, np.inf)
    assert values[0] < 0 and np.allclose(values, np.linalg.eigvalsh(matrix)[:3], atol=5e-3)
    assert np.allclose(modes @ matrix @ modes.T, np.diag(values))


@pytest.mark.parametrize("method", ["HF", "PBE", "B3LYP-in-PBE"])
def test_an_ordinary_molecule_is_tested_only_if_asked(method):
    if "-in-" in method:
        model = embedding(*method.split("-in-"), convergence="default")
    else:
        model = hz.Single(method=method, **QUICK | {"convergence": "default"})
    results = [
        replace(model, stability=option).energy(read("ethanol-distorted"))
        for option in ("auto", True)
    ]
    tested = [(result.stages.high or result.stages.whole).is_stable for result in results]
    assert tested == [False, True] and results[0].energy == pytest.approx(
        results[1].energy, abs=1e-7
    )


def test_every_scf_of_every_model_is_tested():
    lowest = HF.energy(C2).energy
    assert replace(HF, stability=False).energy(C2).energy > lowest + 0.01
    shared = {"high": "HF", "active": [0, 1], "basis": "3-21G", "fitting": None}
    for model in (hz.Embedding(low="LDA", **shared), hz.Oniom(low="LDA", **shared)):
        assert model.energy(C2).energy == pytest.approx(lowest, abs=1e-6)


def test_a_carried_state_is_kept_and_a_guess_from_another_method_is_not():
    saddle = replace(HF, stability=False).energy(C2)
    moved = C2.moved(1.01 * C2.coordinates)
    lowest = HF.energy(moved).energy
    kept = HF.energy(moved, previous=saddle).energy
    assert kept == pytest.approx(replace(HF, stability=False).energy(moved).energy, abs=1e-9)
    with pytest.warns(UserWarning, match="has a state .* lower"):
        assert replace(HF, stability=True).energy(moved, previous=saddle).energy == kept > lowest
    other = replace(HF, method="LDA", stability=False).energy(C2)
    assert HF.energy(moved, previous=other).energy == pytest.approx(lowest, abs=1e-7)


def test_a_state_with_a_hole_below_its_homo_is_followed():
    model = hz.Single(method="LDA", **QUICK)
    atom = hz.Molecule(["C"], [[0, 0, 0]])
    first = model.energy(atom)
    again = model.energy(atom, previous=first)
    assert first.stages.whole.gaps[0].min() < 0 and again.iterations["low-level SCF"] < 4
    assert again.energy == pytest.approx(first.energy, abs=1e-10)


@pytest.mark.filterwarnings("ignore:The gradient is as large")
def test_drivers_warn_of_a_lower_state_at_their_end(tmp_path):
    model = replace(HF, unrestricted=True)
    short = pair("H", "H", 0.74)
    start = model.energy(short)
    with pytest.warns(UserWarning, match="has a state .* lower"):
        scanned = hz.scan(model, short, [0, 1], [0.8, 1.3, 1.8], relaxed=False)
    assert scanned.results[-1].spin_squared < 1e-6
    with pytest.warns(UserWarning, match="At the final structure, the SCF has a state"):
        hz.optimize(HF, C2, previous=replace(HF, stability=False).energy(C2))
    with pytest.warns(UserWarning, match="has a state .* lower"):
        hz.frequencies(model, pair("H", "H", 1.5), previous=start)
    atoms = short.to_ase()
    atoms.calc = Calculator(model)
    for distance, findings in ((0.8, 0), (1.6, 1)):
        atoms.set_distance(0, 1, distance)
        atoms.get_potential_energy()
        assert len(atoms.calc.drift()) == findings
    hz.optimize(model, short)  # and with no warning


@pytest.mark.filterwarnings("ignore:An orbital's population")
@pytest.mark.parametrize(
    "model",
    [
        hz.Single(method="MP2", **MINIMAL, convergence="tight"),
        embedding("PBE0", "PBE", less=hz.Less(ao_threshold=1e-3)),
        embedding("MP2", "HF", **MINIMAL, projector="level-shift", n_active=5),
        hz.Oniom(high="PBE0", low="HF", active=[0, 1], scheme="ee", **QUICK),
    ],
    ids=str,
)
def test_the_gradient_of_a_broken_singlet(model):
    broken = replace(model, unrestricted=True)
    result = broken.energy(STRETCHED)
    assert result.spin_squared > 0.3
    assert result.stages.whole.energy < model.energy(STRETCHED).stages.whole.energy - 1e-3
    assert check_gradient(broken, STRETCHED) < 2e-8


def test_an_unbroken_singlet_is_the_restricted_one():
    model = embedding("MP2", "HF", **MINIMAL)
    restricted = model.gradient(METHANOL)
    result = replace(model, unrestricted=True).gradient(METHANOL, previous=restricted)
    assert result.n_active == restricted.n_active * 2
    assert np.allclose(result.gradient, restricted.gradient, atol=1e-8)
    assert model.energy(METHANOL, previous=result).energy == pytest.approx(result.energy, abs=1e-9)


def test_what_cannot_be_unrestricted_is_refused_when_the_model_is_built():
    class ClosedShell(hz.MP2):
        def check(self, channels):
            if channels > 1:
                raise hz.InputError("This method is closed-shell.")

    with pytest.raises(hz.InputError, match="is closed-shell"):
        embedding(hz.Method(functional="HF", correlation=ClosedShell()), unrestricted=True)
    with pytest.raises(hz.InputError, match="give 'auto', True or False"):
        replace(HF, stability="yes")


def test_the_options_reach_the_command_line_and_the_stored_result(tmp_path, capsys):
    C2.write(path := tmp_path / "dicarbon.xyz")
    words = ["energy", str(path), "--method", "HF", "--basis", "3-21G", "--json"]
    results = []
    for more in (["--stability", "false"], [], ["--unrestricted", "--stability"]):
        assert main([*words, str(tmp_path / "out.json"), *more]) == 0
        results.append(hz.Result.load(tmp_path / "out.json"))
    report = capsys.readouterr().out
    assert "may not be the lowest" in report and "the lowest that" in report and "<S^2>" in report
    assert results[0].energy > results[1].energy > results[2].energy
    options = [(result.model.stability, result.model.unrestricted) for result in results]
    assert options == [(False, False), ("auto", False), (True, True)]


def test_a_search_takes_over_where_the_scf_fails(monkeypatch):
    expected = HF.energy(WATER).energy
    monkeypatch.setattr("huzinumba.numerics.diis.Diis.extrapolate", lambda self, fock, _: -fock)
    assert replace(HF, max_iterations=9).energy(WATER).energy == pytest.approx(expected, abs=1e-9)
    with pytest.raises(hz.ConvergenceError):
        replace(HF, max_iterations=9, stability=False).energy(WATER)
