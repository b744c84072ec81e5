"""The Hamiltonian for other programs, and other programs' solvers in ours."""

import json
import pickle
from dataclasses import dataclass, replace

import numpy as np
import pytest
from common import HYDROXYMETHYL, METHANOL, MINIMAL, QUICK, WATER, among, embedding, mole_of, pair
from pyscf import fci, mcscf, scf
from pyscf.tools import fcidump
from solvers import FCI

import huzinumba as hz
from huzinumba.cli.main import main
from huzinumba.drivers.coordinates import with_value
from huzinumba.testing import check_gradient

BOND = {"active": [1], "n_active": 1}  # two electrons, in the O–H bond
LESS = hz.Less(ao_threshold=1e-3)
CATION = hz.Molecule(WATER.symbols, WATER.coordinates, "bohr", 1, 2)
COMPLEX = hz.Molecule(
    ["H", "H", *WATER.symbols], [[0, 2.5, 3], [0.3, 3.1, 4.3], *WATER.coordinates], "bohr"
)
slow = pytest.mark.slow


def fci_energy_of(path):
    read = fcidump.read(str(path), verbose=False)
    integrals = read["H1"], read["H2"], read["NORB"], read["NELEC"]
    return fci.direct_spin1.FCI().kernel(*integrals, ecore=read["ECORE"], pspace_size=999)[0]


@pytest.mark.parametrize(
    ("model", "molecule"),
    [
        (embedding("CCSD", "PBE", **BOND), WATER),
        (
            embedding(
                "CCSD", "PBE-D3BJ", **BOND, less=LESS, virtuals=hz.Virtuals(count=4), solvent=9
            ),
            METHANOL,
        ),
        (embedding("CCSD", "PBE", **BOND, projector="level-shift", fitting=None), among(WATER)),
        (
            hz.Single(method="CCSD", basis="6-31G", convergence="tight"),
            pair("Be", "H", 1.3, charge=1),
        ),
        (hz.Oniom(high="CCSD", low="HF", active=[0, 1], **QUICK), COMPLEX),
    ],
    ids=["plain", "LESS, virtuals, solvent, dispersion", "shift, charges", "cores", "ONIOM"],
)
def test_pyscfs_fci_of_our_file_is_our_ccsd_for_two_electrons(model, molecule, tmp_path):
    ccsd = model.energy(molecule)
    hamiltonian = model.hamiltonian(molecule, previous=ccsd)
    hamiltonian.write_fcidump(tmp_path / "FCIDUMP")
    assert hamiltonian.electrons == (1, 1) and hamiltonian.determinant_energy > ccsd.energy + 1e-3
    assert fci_energy_of(tmp_path / "FCIDUMP") == pytest.approx(ccsd.energy, abs=1e-8)


def test_many_electrons_give_pyscfs_casci(tmp_path):
    model = hz.Single(method="HF", **MINIMAL, convergence="tight")
    model.hamiltonian(WATER).write_fcidump(tmp_path / "FCIDUMP")
    casci = mcscf.CASCI(scf.RHF(mole_of(WATER, "STO-3G")).run(conv_tol=1e-12), 6, 8).run().e_tot
    assert fci_energy_of(tmp_path / "FCIDUMP") == pytest.approx(casci, abs=1e-8)
    assert replace(model, method=FCI()).energy(WATER).energy == pytest.approx(casci, abs=1e-8)


def test_an_open_shell_has_molpros_layout(tmp_path):
    model = hz.Single(method="HF", **MINIMAL, frozen_core=False)
    model.hamiltonian(CATION).write_fcidump(tmp_path / "FCIDUMP")
    head, body = (tmp_path / "FCIDUMP").read_text().split("&END\n")
    assert "NORB=7,NELEC=9,MS2=1," in head and "IUHF=1," in head
    one = np.zeros((2, 7, 7))
    two = np.zeros((3, 7, 7, 7, 7))
    block = 0
    rows = np.loadtxt(body.splitlines())
    for integral, *indices in rows:
        p, q, r, s = (int(index) - 1 for index in indices)
        if p < 0:
            block += 1
        elif r < 0:
            one[block - 3, [p, q], [q, p]] = integral
        else:
            two[(0, 2, 1)[block], [p, p, q, q], [q, q, p, p], [r, s, r, s], [s, r, s, r]] = integral
            if block < 2:
                two[2 * block, [r, s, r, s], [s, r, s, r], [p, p, q, q], [q, q, p, p]] = integral
    energy = fci.direct_uhf.FCI().kernel(one, two, 7, (5, 4), ecore=rows[-1, 0], pspace_size=999)[0]
    restricted = scf.ROHF(mole_of(CATION, "STO-3G")).run()  # FCI does not mind the orbitals
    assert block == 6 and energy == pytest.approx(fci.FCI(restricted).kernel()[0], abs=1e-8)


def test_a_spin_with_fewer_orbitals_is_padded():
    triplet = hz.Molecule(
        ["H"] * 4, [[0, 0, 0], [0, 0.1, 0.9], [0, 1, 2], [0.9, 0, 2.9]], multiplicity=3
    )
    model = embedding(FCI(), "HF", range(4), virtuals=hz.Virtuals(count=(2, 2)))
    hamiltonian = model.hamiltonian(triplet)
    assert hamiltonian.size == 5 and not hamiltonian.two_electron[2, 3:].any()
    energy, one, _ = FCI().solve(hamiltonian)
    assert abs(one[1][3:]).max() < 1e-12
    assert model.energy(triplet).energy == pytest.approx(hamiltonian.constant + energy, abs=1e-9)
    assert check_gradient(model, triplet) < 2e-8


def test_the_solver_has_our_ccsd_gradient_for_two_electrons():
    model = embedding(FCI(), "PBE", **BOND)
    ccsd = replace(model, high="CCSD").gradient(WATER)
    solved = model.gradient(WATER)
    assert solved.energy == pytest.approx(ccsd.energy, abs=1e-9) and str(model) == "FCI-in-PBE"
    assert np.allclose(solved.gradient, ccsd.gradient, rtol=0, atol=1e-8)
    assert np.allclose(solved.dipole, ccsd.dipole, rtol=0, atol=1e-7)
    assert check_gradient(model, WATER) < 2e-8


THREE = hz.Virtuals(count=3)


@pytest.mark.parametrize(
    ("model", "molecule"),
    [
        (hz.Single(method=FCI(), **MINIMAL, convergence="tight"), WATER),
        pytest.param(
            embedding(
                FCI(), virtuals=hz.Virtuals(count=2), less=hz.Less(fit_reduction="naf"), solvent=9
            ),
            METHANOL,
            marks=slow,
        ),
        pytest.param(
            embedding(
                FCI(), active=[0, 1, 2], n_active=(4, 3), virtuals=THREE, projector="level-shift"
            ),
            HYDROXYMETHYL,
            marks=slow,
        ),
        pytest.param(
            hz.Oniom(high=FCI(), low="HF", active=[0, 1], **QUICK | MINIMAL), METHANOL, marks=slow
        ),
    ],
    ids=str,
)
def test_the_gradient_is_exact(model, molecule, figure):
    figure(f"{check_gradient(model, molecule):.1e} Eh/bohr")


def test_a_result_is_stored_without_the_solver_and_drivers_run(tmp_path):
    method = hz.Method(correlation=FCI(900), dispersion="HF", name="mine")
    model = pickle.loads(pickle.dumps(embedding(method, "HF", **BOND, **MINIMAL)))
    assert hash(model) == hash(replace(model))
    structures = [WATER, with_value(WATER, [0, 1], 1.05)]
    with pytest.warns(UserWarning, match="misses a bond|differ from the corrected"):
        profile = hz.profile(model, structures, check=True, checkpoint=tmp_path / "job")
    assert "MP2-in-HF" in profile.compared_with
    profile.results[0].save(tmp_path / "result.json")
    loaded = hz.Result.load(tmp_path / "result.json")
    assert str(loaded.model) == "mine-in-HF" and "900" in (tmp_path / "result.json").read_text()
    with pytest.raises(hz.InputError, match="used FCI"):
        loaded.model.energy(WATER)
    again = replace(loaded.model, high=method).energy(WATER)
    assert again.energy == pytest.approx(loaded.energy, abs=1e-9)


@dataclass
class Spoilt:
    change: object

    def solve(self, hamiltonian):
        return self.change(*FCI().solve(hamiltonian))


class Partial:
    """FCI without the last orbital."""

    def solve(self, h):
        one = h.one_electron[:-1, :-1]
        two = h.two_electron[:-1, :-1, :-1, :-1]
        energy, *densities = FCI().solve(replace(h, one_electron=one, two_electron=two))
        return energy, *(np.pad(density, (0, 1)) for density in densities)


@pytest.mark.parametrize(
    ("solver", "message"),
    [
        (Spoilt(lambda e, one, two: (e, one / 2, two)), "one-particle trace 4.0"),
        (Spoilt(lambda e, one, two: (e, one, two / 2)), "two-particle trace 28.0"),
        (Spoilt(lambda e, one, two: (e, one, two.swapaxes(1, 2))), "two-particle trace"),
        (Spoilt(lambda e, one, two: (e + 1e-4, one, two)), "give the energy"),
        (Spoilt(lambda e, one, two: (e, one, two * np.nan)), "nan"),
        (Spoilt(lambda e, one, two: (np.nan, one, two)), "the energy nan"),
        (Spoilt(lambda e, one, two: (e, one)), "with the shapes"),
        (Spoilt(lambda e, one, two: (e, one, two * 1j)), "complex"),
        (Spoilt(lambda e, one, two: None), "with the shapes"),
        (Spoilt(lambda e, one, two: e), "only an energy"),
        (Partial(), "turn among themselves"),
    ],
)
def test_a_wrong_answer_is_refused(solver, message):
    molecule = (
        WATER if isinstance(solver, Spoilt) else hz.Molecule(["H"] * 2, [[0, 0, 0], [0, 0, 1]])
    )
    basis = "STO-3G" if isinstance(solver, Spoilt) else "6-31G"
    with pytest.raises(hz.InputError, match=message):
        hz.Single(method=solver, basis=basis, fitting=None).gradient(molecule)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: hz.Method(functional="PBE", correlation=FCI()), "needs Hartree–Fock"),
        (lambda: embedding(FCI), "or an object with solve"),
        (lambda: embedding("HF", FCI()), "is correlated"),
        (lambda: embedding("B2PLYP").hamiltonian(WATER), "needs Hartree–Fock"),
        (
            lambda: hz.Single(method="HF", **MINIMAL).hamiltonian(
                pair("H", "H", 1, charge=1, multiplicity=2)
            ),
            "nothing to solve",
        ),
        (
            lambda: hz.Single(method="HF", basis="cc-pVQZ", memory=1).hamiltonian(WATER),
            "1.[0-9] GiB",
        ),
        (lambda: embedding("HF", memory=0.02, basis="cc-pVDZ").hamiltonian(METHANOL), "GiB"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(hz.InputError, match=message):
        build()


def test_the_command_writes_once(tmp_path, capsys):
    source = tmp_path / "water.xyz"
    WATER.write(source)
    words = ["fcidump", str(source), "--method", "CCSD-in-HF", "--basis", "6-31G", "--active", "2"]
    words += ["--n-active", "1", "--virtual-count", "3", "-o"]
    path = tmp_path / "FCIDUMP"
    assert main([*words, str(path), "--json"]) == 0
    record = json.loads(capsys.readouterr().out)
    text = path.read_text()
    assert record["size"] == 4 and record["constant"] == float(text.split()[-5])
    model = hz.Embedding(high="CCSD", low="HF", basis="6-31G", **BOND, virtuals=THREE)
    assert fci_energy_of(path) == pytest.approx(model.energy(WATER).energy, abs=1e-7)
    for taken in (path, source):
        assert main([*words, str(taken)]) == 2 and "would overwrite" in capsys.readouterr().err
    with pytest.raises(hz.InputError, match="would overwrite"):
        hz.Single(method="HF", **MINIMAL).hamiltonian(WATER).write_fcidump(path)
    assert path.read_text() == text
