"""Which sets are refused, the ECPs that they bring, auxiliary bases, and the heavy elements."""

import basis_set_exchange as bse
import numpy as np
import pytest
from common import WATER, basis_of, mole_of, pair
from pyscf import gto, scf

import huzinumba as hz
from huzinumba.atoms import bonds, elements
from huzinumba.atoms.units import BOHR
from huzinumba.basis import library
from huzinumba.hamiltonian.dispersion import Dispersion
from huzinumba.integrals.one_electron import overlap
from huzinumba.scf import atoms


def nwchem(name, symbol):
    return bse.get_basis(name, [symbol], fmt="nwchem", header=False).partition("ECP\n")


def pyscf_with_ecp(molecule, names):
    """Hartree–Fock, with an ECP on the first atom."""
    heavy = molecule.symbols[0]
    sets = zip(molecule.symbols, names, strict=True)
    mole = gto.M(
        atom=list(zip(molecule.symbols, molecule.coordinates, strict=True)), unit="bohr", verbose=0,
        basis={s: gto.parse(nwchem(name, s)[0]) for s, name in sets},
        ecp={heavy: gto.basis.parse_ecp(nwchem(names[0], heavy)[2])}, charge=molecule.charge,
    )  # fmt: skip
    return scf.RHF(mole).run(conv_tol=1e-11, init_guess="1e").e_tot


@pytest.mark.parametrize("name", ["def2-mTZVP", "def2-mTZVPP"])
def test_the_modified_def2_sets_end_where_an_ecp_is_needed(name):
    with pytest.raises(hz.InputError, match=r"For I, .* without its ECP"):
        hz.Single(method="HF", basis=name).energy(pair("I", "H", 1.61))
    assert library.atom_basis(name, 36).shells
    for number in (37, 55, 58, 68, 70, 72, 86, 103):
        with pytest.raises(hz.InputError, match="without its ECP"):
            library.atom_basis(name, number)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("PAW-L1", "PAW method"),
        ("sap_helfem_large", "potential for guesses"),
        ("PB4-D", "for protons"),
        ("def2-ECP", "ECP without functions"),
        ("cc-pVDZ-F12-OPTRI", "auxiliary set"),
    ],
)
def test_what_is_no_orbital_basis_is_refused_by_name(name, message):
    with pytest.raises(hz.InputError, match=message):
        hz.Single(method="HF", basis=name)


@pytest.mark.parametrize(
    ("name", "symbol", "message"),
    [
        ("def2-mTZVP", "U", "without its ECP"),
        ("DFO-1-BHS", "Si", "without its ECP"),
        ("CRENBL", "Cf", "no s functions"),
    ],
)
def test_functions_that_leave_out_a_shell_are_refused(name, symbol, message):
    with pytest.raises(hz.InputError, match=message):
        hz.Single(method="HF", basis=name).energy(hz.Molecule([symbol], [[0, 0, 0]]))


@pytest.mark.parametrize("name", ["STO-2G", "MINI", "3-21G"])
def test_the_smallest_all_electron_sets_are_accepted(name):
    for number in (1, 2, 3, 10, 11, 18, 20):
        assert library.atom_basis(name, number).ecp_electrons == 0


@pytest.mark.parametrize(
    "name", ["cc-pVTZ-DK", "x2c-SVPall", "ANO-RCC-MB", "jorge-DZP-ZORA", "dyall-v2z"]
)
def test_relativistic_sets_warn_on_heavy_atoms_every_time(name):
    library.atom_basis(name, 8)
    for _ in range(2):
        with pytest.warns(UserWarning, match="relativistic Hamiltonian"):
            library.atom_basis(name, 35)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The basis .* relativistic")
def test_only_the_known_orbital_sets_are_refused():
    refused = set()
    for name, entry in bse.get_metadata().items():
        numbers = sorted(map(int, entry["versions"][entry["latest_version"]]["elements"]))
        if entry["role"] == "orbital" and entry["family"] not in ("paw", "pb"):
            for number in {*numbers[::20], numbers[-1]}:
                try:
                    library.atom_basis(name, number)
                except hz.InputError as error:
                    if "has no functions" not in str(error):
                        refused.add(name)
    assert refused == {"crenbl", "def2-mtzvp", "def2-mtzvpp", "dfo-1-bhs"}


@pytest.mark.parametrize(("symbol", "charge"), [("Ce", 2), ("Gd", 2), ("Eu", 1)])
def test_parity_counts_the_electrons_outside_an_odd_core(symbol, charge):
    names = ["lcecp-0-SVP" if symbol == "Eu" else "lcecp-1-SVP", "STO-3G"]
    model = hz.Single(method="HF", basis=names, fitting=None)
    molecule = pair(symbol, "H", 2.0, charge=charge)
    expected = pyscf_with_ecp(molecule, names)
    assert model.energy(molecule).energy == pytest.approx(expected, abs=1e-7)
    with pytest.raises(hz.InputError, match=r"10 electrons outside the \d\d in ECPs"):
        model.energy(pair(symbol, "H", 2.0, charge=charge, multiplicity=2))


@pytest.mark.parametrize(
    ("name", "number", "electrons"),
    [
        ("lcecp-0-SVP", 64, [4, 6, 0, 0]),  # its 54 electrons are not xenon's
        ("lcecp-2-SVP", 58, [4, 6, 2, 0]),
        ("CRENBL", 64, [2, 0, 0, 8]),
        ("LANL2DZ", 57, [4, 6, 1, 0]),
    ],
)
def test_a_free_lanthanide_holds_what_its_ecp_leaves(name, number, electrons):
    element = library.atom_basis(name, number)
    counts = elements.electrons_by_l(number, element.ecp_electrons, f_in_core=element.f_in_core)
    assert counts.tolist() == electrons
    if not electrons[3]:
        basis = basis_of(hz.Molecule([number], [[0, 0, 0]]), name)
        count = np.vdot(atoms.superposition(basis).matrices[0], overlap(basis))
        assert count == pytest.approx(sum(electrons))
        assert atoms.core_count(basis, [0]) == 0


@pytest.mark.parametrize("name", ["STO-3G", "3-21G", "6-31G", "6-31G**", "6-31+G*", "6-311G**"])
def test_small_sets_are_fitted_well(name):
    exact = scf.RHF(mole_of(WATER, name)).run(conv_tol=1e-11)
    fitted = hz.Single(method="MP2", basis=name).energy(WATER)
    correlation = fitted.components["correlation"]
    assert fitted.energy - correlation == pytest.approx(exact.e_tot, abs=5e-5)
    assert correlation == pytest.approx(exact.MP2(frozen=1).run().e_corr, abs=5e-5)


def test_a_set_with_no_p_functions_is_fitted():
    zinc = hz.Molecule(["Zn"], [[0, 0, 0]])
    fitted, exact = (hz.Single(method="HF", basis="CRENBS", fitting=f) for f in ("auto", None))
    assert fitted.energy(zinc).energy == pytest.approx(exact.energy(zinc).energy, abs=1e-3)


def test_dispersion_ends_at_lawrencium():
    places = np.array([[0, 0, 0], [0, 0, 4.0]])
    assert Dispersion("pbe").energy_and_gradient(np.array([103, 1]), places)[0] < -1e-4
    with pytest.raises(hz.InputError, match="no coefficients for Rf"):
        Dispersion("pbe").energy_and_gradient(np.array([104, 1]), places)


def test_every_element_is_read_and_bonded(tmp_path):
    for number in range(3, 119):
        distance = 0.31 + BOHR * float(bonds.covalent_radii(number))
        molecule = pair(number, "H", distance, multiplicity=2 - number % 2)
        molecule.write(tmp_path / "hydride.xyz")
        assert hz.Molecule.read(tmp_path / "hydride.xyz").grow([1]) == [0, 1]
        assert elements.electrons_by_l(number, 0).sum() == number


def test_oniom_counts_the_electrons_outside_an_odd_core():
    places = [[0, 0, 0], [0, 0, 2.0], [0, 3.0, 0]]
    molecule = hz.Molecule(["Gd", "H", "He"], places, charge=2)
    shared = {"basis": {"Gd": "lcecp-1-SVP", "default": "STO-3G"}, "fitting": None}
    layered = hz.Oniom(high="HF", low="HF", active=[0, 1], scheme="mechanical", **shared)
    expected = hz.Single(method="HF", **shared).energy(molecule).energy
    assert layered.energy(molecule).energy == pytest.approx(expected, abs=1e-8)
