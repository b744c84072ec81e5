"""Names of functionals, those that are incomplete, and meta-GGAs on one orbital."""

import numpy as np
import pytest
from common import QUICK, WATER, embedding, mole_of, pair
from pyscf import dft
from pyscf.dft import libxc

import huzinumba as hz
from huzinumba.hamiltonian.functional import functional
from huzinumba.methods.method import resolve
from huzinumba.testing import check_gradient

CATION = hz.Molecule(WATER.symbols, WATER.coordinates, "bohr", charge=1, multiplicity=2)


@pytest.mark.parametrize(
    ("name", "pyscf_name"),
    [("LDA_X", "LDA_X"), ("lda-x", "LDA_X"), ("LDAX", "0.5*HF + 0.5*LDA_X, LDA_C_VWN")],
)
def test_slater_exchange_is_not_ldax(name, pyscf_name):
    expected = dft.RKS(mole_of(WATER, "STO-3G"), xc=pyscf_name).run().e_tot
    result = hz.Single(method=name, basis="STO-3G", fitting=None).energy(WATER)
    assert result.energy == pytest.approx(expected, abs=1e-5)


def accepted(name):
    """The functional of this name, or None if it is refused."""
    try:
        method = resolve(name)
    except hz.InputError:
        return None
    assert method.correlation is None
    return functional(method.functional)


def test_no_alias_shadows_a_libxc_name():
    numbers = libxc.available_libxc_functionals()
    functionals = {name: accepted(name) for name in numbers}
    functionals = {name: full for name, full in functionals.items() if full}
    assert len(functionals) > 500
    meta_gga_rho = np.array([[[0.3], [0.1], [0.2], [0.0], [0.4]]])
    for name, full in functionals.items():
        assert [number for number, _ in libxc.parse_xc(full.code)[1]] == [numbers[name]]
        if "_XC_" in name:
            short = accepted(name.split("_XC_")[1])
            rho = meta_gga_rho[:, : full.components]
            assert short.exchange == full.exchange
            assert short.derivatives(rho, 0)[0] == pytest.approx(full.derivatives(rho, 0)[0])


@pytest.mark.parametrize(
    "name",
    [
        "CF22D", "CF22D-D3BJ", "HYB_MGGA_X_CF22D, MGGA_C_CF22D", "SSB_D, SPBE", "GGA_X_REVSSB_D",
        "S12G, PBE", "HYB_GGA_X_CAM_S12H", "OPTB88_VDW, PW", "B97-3c", "LDA_C_EPC17",
    ],
)  # fmt: skip
def test_an_incomplete_functional_is_refused(name):
    with pytest.raises(hz.InputError, match="cannot be computed in full"):
        resolve(name)


@pytest.mark.filterwarnings("ignore:Only .* of the spin density", "ignore:With one active orbital")
@pytest.mark.parametrize(
    ("model", "molecule"),
    [
        (embedding("HF", "TPSS", [1], n_active=1), WATER),
        (embedding("TPSS", "PBE", [1], n_active=1), WATER),
        (embedding("HF", "TPSS", [1], n_active=(1, 0)), CATION),
        (embedding("HF", "r2SCAN", [1], n_active=1), WATER),
        (embedding("HF", "M06-L", [1], n_active=1), WATER),
        (hz.Single(method="SCAN", **QUICK), pair("H", "H", 0.8)),
        (hz.Single(method="TPSS", **QUICK), pair("H", "H", 0.9, charge=1, multiplicity=2)),
    ],
    ids=str,
)
def test_meta_gga_gradient_on_one_orbital(model, molecule):
    assert check_gradient(model, molecule) < 2e-8


@pytest.mark.filterwarnings("ignore:Only .* of the spin density")
def test_one_active_orbital_under_a_singular_potential():
    for low in ("SCAN", "SCAN0", "revSCAN", "MVS"):
        with pytest.raises(hz.InputError, match="diverges at that orbital's nodes"):
            embedding("HF", low, [1], n_active=1).energy(WATER)
    for low, molecule, count in (("BLYP", WATER, 1), ("M06-L", WATER, 1), ("TPSS", CATION, (1, 1))):
        with pytest.warns(UserWarning, match="singular at that orbital's nodes"):
            embedding("HF", low, [1], n_active=count).energy(molecule)
    for low in ("HF", "PBE", "TPSS", "r2SCAN"):  # and these without a warning
        embedding("HF", low, [1], n_active=1).energy(WATER)
