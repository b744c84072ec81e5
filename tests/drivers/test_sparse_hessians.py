"""The sparse scheme and the use of symmetry, against plain central differences."""

import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from ase.build import molecule as ase_molecule
from mm_common import PEPTIDE, layered
from scipy.spatial.transform import Rotation

import huzinumba as hz
from huzinumba.atoms.units import KCAL
from huzinumba.drivers import surface
from huzinumba.drivers.vibrations import prior
from huzinumba.drivers.vibrations.completion import LocalErrors, Products
from huzinumba.drivers.vibrations.equivalent import symmetry_of
from huzinumba.drivers.vibrations.scaled import ScaledCoordinates
from huzinumba.formats.values import storable
from huzinumba.models.wrapper import Wrapper

pytestmark = pytest.mark.filterwarnings(
    "ignore::huzinumba.drivers.vibrations.stationary.NotStationaryWarning"
)
MOLECULES = Path(__file__).parents[1] / "molecules"
XTB = hz.Xtb()
HF = hz.Single(method="HF", basis="STO-3G", fitting=None)
TURN = Rotation.from_rotvec([0.3, -0.7, 0.5]).as_matrix()


def turned(name, charge=0):
    """One of ASE's molecules, away from the origin and from the axes."""
    atoms = ase_molecule(name)
    return hz.Molecule(list(atoms.symbols), atoms.positions @ TURN + 1.0, charge=charge)


def plain_differences(model, molecule, atoms=None, step=0.005):
    """The Hessian and the dipole's derivatives, with none of the drivers' code."""
    atoms = list(range(len(molecule)) if atoms is None else atoms)
    centre = model.gradient(molecule)
    rows = []
    for atom in atoms:
        for axis in range(3):
            shift = np.zeros((len(molecule), 3))
            shift[atom, axis] = step
            ahead, behind = (
                model.gradient(molecule.moved(molecule.coordinates + move), previous=centre)
                for move in (shift, -shift)
            )
            changes = (ahead.gradient - behind.gradient)[atoms], ahead.dipole - behind.dipole
            rows.append(np.append(*changes) / (2 * step))
    return np.array(rows)[:, :-3], np.array(rows)[:, -3:]


@storable
@dataclass(frozen=True, kw_only=True)
class Spring(Wrapper):
    """A spring between two atoms, which neither a first guess nor a point group knows of."""

    pair: tuple
    length: float
    constant: float = 0.05
    noise: float = 0.0

    def outer(self, molecule, inner):
        vector = np.subtract(*molecule.coordinates[list(self.pair)])
        stretch = np.linalg.norm(vector) - self.length
        gradient = inner.gradient + self.noise * np.sin(1e7 * molecule.coordinates)
        force = self.constant * stretch * vector / np.linalg.norm(vector)
        gradient[list(self.pair)] += [force, -force]
        energy = inner.energy + self.constant * stretch**2 / 2
        return replace(inner, energy=energy, gradient=gradient)


def with_spring(model, molecule, pair, **settings):
    length = float(np.linalg.norm(np.subtract(*molecule.coordinates[list(pair)])))
    return Spring(model=model, pair=pair, length=length, **settings)


@pytest.fixture
def computed(monkeypatch):
    """The requests that are really computed, with their models."""
    calls = []
    compute = surface._compute

    def counted(model, request, start):
        calls.append(model)
        return compute(model, request, start)

    monkeypatch.setattr(surface, "_compute", counted)
    return calls


@pytest.fixture
def gfn1_first(monkeypatch):
    """GFN2-xTB is then a model whose first guess is another surface."""
    monkeypatch.setattr(prior, "_xtb_for", lambda model, molecule: hz.Xtb(method="GFN1-xTB"))


def assert_agree(sparse, central, rms=3.0):
    error = np.sqrt(np.mean((sparse.frequencies - central.frequencies) ** 2))
    assert error < min(rms, 3 * sparse.frequency_error + 0.5)
    assert (sparse.frequencies < 0).sum() == (central.frequencies < 0).sum()
    off = KCAL * abs(sparse.quasi_rrho_free_energy - central.quasi_rrho_free_energy)
    assert off < min(0.15, 3 * KCAL * sparse.free_energy_error + 0.02)


def test_products_are_imposed_by_the_least_symmetric_change():
    random = np.random.default_rng(0)
    matrix, guess = (square + square.T for square in random.normal(size=(2, 7, 7)))
    directions = random.normal(size=(7, 3))
    imposed = Products.fitted(directions, matrix @ directions, 0.01).imposed_on(guess)
    others = np.linalg.svd(directions)[0][:, 3:]
    assert imposed @ directions == pytest.approx(matrix @ directions)
    assert others.T @ imposed @ others == pytest.approx(others.T @ guess @ others)
    assert imposed == pytest.approx(imposed.T)


@pytest.mark.slow
def test_a_spring_that_no_guess_has_is_found_with_few_gradients(gfn1_first, computed):
    molecule = hz.Molecule.read(MOLECULES / "perfluoropivalic-acid-water2.xyz")
    model = with_spring(XTB, molecule, (0, 20))
    sparse = hz.frequencies(model, molecule)
    assert sparse.scheme == "sparse" and "sparse scheme" in str(sparse)
    assert computed.count(model) < 3 * len(molecule)
    assert_agree(sparse, hz.frequencies(model, molecule, scheme="central"))


def test_a_local_error_is_predicted_along_directions_that_were_not_measured():
    molecule = hz.Molecule.read(MOLECULES / "chlorodecane.xyz")
    coordinates = ScaledCoordinates(molecule, range(len(molecule)))
    random = np.random.default_rng(0)
    rows = coordinates.internal
    error = (rows.T * random.normal(0, 0.2, len(rows))) @ rows  # every force constant is 20 % off
    directions = np.linalg.qr(random.normal(size=(coordinates.size, 25)))[0]
    products = Products(directions, error @ directions)
    local_errors = LocalErrors(coordinates, random)
    local_errors.refit(products)
    missed = np.linalg.norm(local_errors.completed(products) - error)
    assert missed < 0.1 * np.linalg.norm(products.imposed_on(0 * error) - error)
    assert missed < 2 * np.linalg.norm(local_errors.unseen(directions))


@pytest.mark.parametrize("name", ["H2", "CO2", "H2O"])
def test_the_sparse_scheme_works_without_tblite(name, monkeypatch):
    for module in ("tblite", "tblite.interface"):
        monkeypatch.setitem(sys.modules, module, None)
    sparse, central = (hz.frequencies(HF, turned(name), scheme=s) for s in ("sparse", "central"))
    assert sparse.frequencies == pytest.approx(central.frequencies, rel=0.01)
    assert sparse.dipole_derivatives == pytest.approx(central.dipole_derivatives, abs=0.01)


def test_an_imaginary_mode_has_a_central_difference_of_its_own(gfn1_first, caplog):
    with caplog.at_level("INFO"):
        sparse = hz.frequencies(XTB, _flat_ammonia(), scheme="sparse")
    assert "soft mode 2 of 2" in caplog.text
    central = hz.frequencies(XTB, _flat_ammonia(), scheme="central")
    assert sparse.frequencies[0] == pytest.approx(central.frequencies[0], abs=1)
    assert sparse.frequencies[0] < 0 < sparse.frequencies[1]


def test_on_a_slope_an_imaginary_mode_takes_one_gradient(gfn1_first, caplog):
    squeezed = _flat_ammonia(0.96)
    with caplog.at_level("INFO"):
        sparse = hz.frequencies(XTB, squeezed, scheme="sparse")
    assert "soft mode 1 of 1" in caplog.text
    central = hz.frequencies(XTB, squeezed, scheme="central")
    assert sparse.frequencies[0] == pytest.approx(central.frequencies[0], abs=3)
    assert sparse.frequencies[0] < 0 < sparse.frequencies[1]


def _flat_ammonia(length=0.993):
    hydrogens = [[np.cos(angle), np.sin(angle), 0] for angle in np.radians([0, 120, 240])]
    return hz.Molecule(list("NHHH"), length * np.array([[0, 0, 0], *hydrogens]) @ TURN)


def test_noisy_gradients_draw_a_warning():
    molecule = turned("CH3CH2OH")
    with pytest.warns(UserWarning, match="contradict each other"):
        hz.frequencies(with_spring(XTB, molecule, (0, 1), noise=1e-4), molecule, scheme="sparse")


def test_central_differences_warn_of_a_mode_that_they_cannot_measure():
    apart = hz.Molecule(["He", "He"], [[0, 0, 0], [0, 0, 6]])
    with pytest.warns(UserWarning, match=r"softest modes of the structure \(5.1 1/cm\)"):
        hz.frequencies(with_spring(HF, apart, (0, 1), constant=2e-6), apart)
    stiffer = hz.frequencies(with_spring(HF, apart, (0, 1), constant=2e-5), apart)
    assert stiffer.frequencies == pytest.approx([16.3], abs=0.1)


def test_a_sparse_job_resumes_and_serves_other_masses(tmp_path, computed):
    molecule = turned("H2O")
    settings = {"scheme": "sparse", "checkpoint": tmp_path / "job.chk"}
    with ThreadPoolExecutor(1) as pool:
        first = hz.frequencies(HF, molecule, executor=pool, **settings)
    assert first.gradient_calls == computed.count(HF)
    computed.clear()
    masses = first.masses * [1, 2, 1]
    again = hz.frequencies(HF, molecule, masses=masses, **settings)
    assert not computed
    assert again.frequencies == pytest.approx(first.at(masses=masses).frequencies)
    again.save(tmp_path / "job.json")
    assert hz.Vibrations.load(tmp_path / "job.json").free_energy_error == again.free_energy_error


def test_a_checkpoint_of_central_differences_goes_on_with_them(tmp_path, monkeypatch, computed):
    molecule = hz.Molecule.read(MOLECULES / "ethanol-distorted.xyz")
    hz.frequencies(XTB, molecule, [0, 1], checkpoint=tmp_path / "job.chk")
    computed.clear()
    monkeypatch.setattr(sys.modules[hz.frequencies.__module__], "_MOST_CENTRAL_ATOMS", 3)
    assert hz.frequencies(XTB, molecule, checkpoint=tmp_path / "job.chk").scheme == "central"
    assert len(computed) == 6 * 7
    assert hz.frequencies(XTB, molecule).scheme == "sparse"


def test_a_misspelt_scheme_is_refused():
    with pytest.raises(hz.InputError, match="sparse"):
        hz.frequencies(XTB, turned("H2O"), scheme="spars")


@pytest.mark.parametrize(
    ("name", "charge", "operations", "most"),
    [
        ("C6H6", 0, 24, 10),
        ("CH4", 0, 24, 7),
        ("C2H2", 0, 8, 10),
        ("CH3", 1, 12, 10),
        ("CH3OH", 0, 2, 28),
    ],
)
def test_symmetry_saves_displacements(name, charge, operations, most, computed):
    molecule = turned(name, charge)
    vibrations = hz.frequencies(XTB, molecule)
    assert vibrations.symmetry_operations == operations and len(computed) <= most
    hessian, dipole_derivatives = plain_differences(XTB, molecule)
    assert vibrations.hessian == pytest.approx(hessian, abs=2e-4)
    assert vibrations.dipole_derivatives == pytest.approx(dipole_derivatives, abs=1e-3)


def test_the_sparse_scheme_uses_symmetry_too(computed):
    benzene = turned("C6H6")
    model = with_spring(XTB, benzene, (0, 3), constant=0.0)
    sparse = hz.frequencies(model, benzene, scheme="sparse")
    assert sparse.symmetry_operations == 24 and computed.count(model) < 10
    central = hz.frequencies(XTB, benzene)
    assert_agree(sparse, central)
    assert sparse.intensities == pytest.approx(central.intensities, rel=0.02, abs=0.1)


@pytest.mark.parametrize("scheme", ["central", "sparse"])
def test_a_symmetry_that_only_the_structure_has_is_not_used(scheme):
    benzene = turned("C6H6")
    model = with_spring(XTB, benzene, (0, 7), constant=0.02)
    vibrations = hz.frequencies(model, benzene, scheme=scheme)
    assert vibrations.symmetry_operations == 1
    assert vibrations.hessian == pytest.approx(plain_differences(model, benzene)[0], abs=4e-3)


def test_the_active_region_and_the_moving_atoms_lower_the_symmetry():
    ethane = turned("C2H6")
    result = XTB.gradient(ethane)

    def order(active, moving=range(8)):
        model = hz.Embedding(high="HF", low="PBE", basis="STO-3G", active=active)
        return len(symmetry_of(model, result, list(moving)))

    assert (order([0, 1]), order([0, 2, 3, 4]), order([0, 1], [0, 1, 2, 3])) == (12, 6, 2)


SMALL = {"basis": "STO-3G", "grid": "coarse"}
MODELS = {
    "solvent": hz.Single(method="HF", basis="STO-3G", solvent="water"),
    "LESS": hz.Embedding(high="PBE0", low="PBE", active=[2, 3], less=hz.Less(), **SMALL),
    "coupled cluster": hz.Embedding(high="CCSD", low="HF", active=[2, 3], basis="STO-3G"),
    "ONIOM": hz.Oniom(high="MP2", low="HF", active=[1, 2, 3, 4, 5], basis="STO-3G"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_every_model_has_sparse_frequencies_and_intensities(name):
    molecule = turned("CH3CH2OH")
    sparse = hz.frequencies(MODELS[name], molecule, [2, 3], scheme="sparse")
    hessian, dipole_derivatives = plain_differences(MODELS[name], molecule, [2, 3])
    assert sparse.hessian == pytest.approx(hessian, abs=5e-3)
    assert sparse.dipole_derivatives == pytest.approx(dipole_derivatives, abs=0.01)


@pytest.mark.slow
def test_quantum_and_classical_atoms_have_them_too():
    model = layered(hz.Single(method="HF", basis="STO-3G"))
    atoms = [8, 13, 14, 26]
    sparse = hz.frequencies(model, PEPTIDE, mobile=atoms, scheme="sparse")
    hessian, dipole_derivatives = plain_differences(model, PEPTIDE, atoms)
    assert sparse.hessian == pytest.approx(hessian, abs=5e-3)
    assert sparse.dipole_derivatives == pytest.approx(dipole_derivatives, abs=0.01)
