"""Bad input is refused in one line, before any heavy work."""

import numpy as np
import pytest
from common import HYDROXYMETHYL, METHANOL, MINIMAL, WATER, among, embedding, read

import huzinumba as hz

PAIR = [[0, 0, 0], [0, 0, 1]]


def single(method="HF", basis="STO-3G", **arguments):
    return hz.Single(method=method, basis=basis, **arguments)


REFUSED = {
    "Unknown element 'Xx'": lambda: hz.Molecule(["Xx", "H"], PAIR),
    "on top of each other": lambda: hz.Molecule(["H", "H"], [[0, 0, 0], [0, 0, 0.01]]),
    "cannot have multiplicity 2": lambda: hz.Molecule(["H", "H"], PAIR, multiplicity=2),
    "leaves no electrons, and takes 1 more": lambda: hz.Molecule(["H", "H"], PAIR, charge=3),
    "0 electrons, which cannot": lambda: hz.Molecule(["H", "H"], PAIR, charge=2, multiplicity=3),
    "no electrons outside the 10 in ECPs": lambda: single(basis="LANL2DZ").energy(
        hz.Molecule(["Na"], PAIR[:1], charge=2, multiplicity=2)
    ),
    "NaN or an infinity": lambda: hz.Molecule(["H", "H"], [[0, 0, 0], [0, 0, np.nan]]),
    "have shape": lambda: hz.Molecule(["H", "H", "O"], PAIR),
    "Did you mean angstrom": lambda: hz.Molecule(["H", "H"], PAIR, unit="angstroms"),
    "on top of it": lambda: among(WATER, hz.PointCharges([1], WATER.coordinates[:1], "bohr")),
    "Unknown method.*Did you mean PBE0": lambda: single("PBEO0"),
    "Unknown basis.*Did you mean def2-SVP": lambda: single(basis="def2-SVPP_"),
    "is an auxiliary set": lambda: single(basis="def2-universal-jkfit"),
    "has no functions for Au": lambda: single(basis="6-31G").energy(hz.Molecule(["Au", "H"], PAIR)),
    "rVV10": lambda: single("VCML-rVV10"),
    "Laplacian": lambda: single("MGGA_X_BR89"),
    "D2 kind.*such as B97-D3BJ,": lambda: single("B97-D"),
    "B97D cannot be computed in full": lambda: single("UB97D"),
    "ambiguous.*B3LYP-D3BJ or B3LYP-D3ZERO": lambda: single("B3LYP-D3"),
    "ambiguous.*B97D-D4": lambda: single("B97-D4"),
    "restricted or revised": lambda: single("RPBE0"),
    "no D3.BJ. parameters.*use M06-L-D3ZERO or M06-L-D4": lambda: single("M06-L-D3BJ"),
    "no D4 parameters for MP2": lambda: single("MP2-D4"),
    "D3.BJ.-ATM asks for a model of dispersion": lambda: single("PBE-D3(BJ)-ATM"),
    "B3LYP-D asks for a model of dispersion": lambda: single("B3LYP-D"),
    "has its dispersion already": lambda: single("r2SCAN-3c-D4"),
    "D4 has no parameters": lambda: hz.Method(functional="PBE", dispersion_model="D4"),
    "Unknown dispersion_model": lambda: hz.Method(dispersion="PBE", dispersion_model="D3"),
    "Unknown counterpoise": lambda: hz.Method(counterpoise="HF-3c"),
    "restricted open-shell.*use UHF": lambda: single("ROHF"),
    "restricted open-shell.*use UB3LYP": lambda: single("ROB3LYP"),
    "names no functional": lambda: single("UKS"),
    "No Lebedev sphere": lambda: single(grid=(50, 300)),
    "max_iterations is 0": lambda: single(max_iterations=0),
    "give True or False": lambda: single(frozen_core="no"),
    "needs at least .* GiB": lambda: single("PBE", "def2-TZVP", memory=1).energy(
        read("alkanoic-acid-c100")
    ),
    "low level MP2 is correlated": lambda: embedding(low="MP2"),
    "Active atom 6 does not exist": lambda: embedding(active=[0, 6]).energy(METHANOL),
    "Active atom -1 does not exist": lambda: embedding(active=[-1]),
    "listed 2 times": lambda: embedding(active=[0, 0]),
    "list atoms' indices": lambda: embedding(active=[]),
    "Did you mean pipek-mezey": lambda: embedding(partition="pipek_mezey"),
    "asks for 20 of 9": lambda: embedding(n_active=20).energy(METHANOL),
    "two counts": lambda: embedding(n_active=3).energy(HYDROXYMETHYL),
    "fit_threshold needs": lambda: hz.Less(fit_reduction=None, fit_threshold=1),
    "give a Molecule": lambda: single().energy("water.xyz"),
    "give an earlier Result": lambda: single().energy(WATER, previous=WATER),
    "give 2 for a distance": lambda: hz.scan(single(), WATER, [0], [1.0]),
    "above 0 and up to 180": lambda: hz.optimize(single(), WATER, constraints={(1, 0, 2): 200}),
    "All the atoms are frozen": lambda: hz.optimize(single(), WATER, frozen=range(3)),
    "differs from the first": lambda: hz.profile(single(), [WATER, METHANOL]),
    "are one structure": lambda: hz.neb(single(), WATER, WATER),
    "one in daltons": lambda: hz.frequencies(single(), WATER, masses=[16, 1]),
    "folder that you may write to": lambda: hz.optimize(
        single(), WATER, checkpoint="no/such/folder"
    ),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refused_before_any_scf(message, monkeypatch):
    monkeypatch.setattr("huzinumba.scf.solver.solve", lambda *_: pytest.fail("an SCF was started"))
    with pytest.raises(hz.InputError, match=message) as refusal:
        REFUSED[message]()
    assert "\n" not in str(refusal.value)


def test_active_atoms_that_hold_no_orbital():
    with pytest.raises(hz.InputError, match="hold no orbital"):
        embedding("HF", "HF", [1], **MINIMAL, population_threshold=0.9).energy(WATER)


def test_previous_of_another_job_is_refused():
    before = single(fitting=None).energy(WATER)
    with pytest.raises(hz.InputError, match="other atoms"):
        single().energy(METHANOL, previous=before)
    with pytest.raises(hz.InputError, match="another basis"):
        single(basis="3-21G").energy(WATER, previous=before)


def test_a_close_charge_draws_a_warning():
    with pytest.warns(UserWarning, match="overpolarize"):
        among(WATER, hz.PointCharges([0.1], [[0, 0, 0.9]]))


def test_models_are_values_that_ignore_letter_case():
    assert embedding(partition="BOYS", active=np.arange(2)) == embedding(partition="boys")
    assert len({embedding(), embedding()}) == 1
    with pytest.raises(AttributeError):
        embedding().high = "HF"


def test_a_molecules_own_coordinates_are_not_quietly_taken_as_angstrom():
    with pytest.warns(UserWarning, match="own are in bohr"):
        stretched = hz.Molecule(WATER.symbols, WATER.coordinates)
    meant = hz.Molecule(WATER.symbols, WATER.coordinates, unit="angstrom")
    assert np.array_equal(stretched.coordinates, meant.coordinates)
