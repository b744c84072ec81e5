"""The Coulomb engine against libcint's three-centre integrals."""

import numpy as np
import pytest
from common import CHARGES, WATER, basis_of, mole_of
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import df

import huzinumba as hz
from huzinumba.coulomb.engine import Engine
from huzinumba.coulomb.sources import Sources
from huzinumba.numerics import linalg, strategy

FAR_APART = hz.Molecule(
    WATER.symbols * 2, np.vstack([WATER.coordinates, WATER.coordinates + 9]), "bohr"
)


def symmetric(size):
    return linalg.symmetric(np.random.default_rng(size).normal(size=(size, size)))


def test_coulomb_engine_with_near_and_far_sources():
    random = np.random.default_rng(0)
    basis = basis_of(FAR_APART, "def2-TZVP")
    auxiliary = basis_of(FAR_APART, "def2-universal-jkfit")
    mole = mole_of(FAR_APART, basis)
    fitted = df.incore.aux_e2(mole, mole_of(FAR_APART, auxiliary))
    points = np.vstack([CHARGES.coordinates, FAR_APART.coordinates])
    charges = mole.intor("int1e_grids", grids=points).transpose(1, 2, 0)
    engine = Engine(basis, 1e-14)
    density = symmetric(basis.size)
    for sources, plain in (
        (Sources.of_basis(auxiliary), fitted),
        (Sources.of_points(points), charges),
    ):
        c = random.normal(size=plain.shape[2])
        assert np.allclose(engine.matrix(sources, c), plain @ c, rtol=0, atol=1e-10)
        assert np.allclose(
            engine.integrals(sources, density), np.tensordot(density, plain), rtol=0, atol=1e-9
        )


def test_coulomb_engines_gradient_with_several_densities():
    random = np.random.default_rng(0)
    basis = basis_of(FAR_APART, "def2-SVP")
    auxiliary = basis_of(FAR_APART, "def2-universal-jfit")
    moles = mole_of(FAR_APART, basis), mole_of(FAR_APART, auxiliary)
    densities = linalg.symmetric(random.normal(size=(2, basis.size, basis.size)))
    c = random.normal(size=(2, auxiliary.size))
    on_atoms, on_sites = Engine(basis, 1e-14).gradient(Sources.of_basis(auxiliary), densities, c)
    bra, ket = (df.incore.aux_e2(*moles, f"int3c2e_ip{k}", comp=3) for k in (1, 2))
    on_aos = np.einsum("xmnp,smn,sp->mx", bra, densities, c, optimize=True)
    on_auxiliary = np.einsum("xmnp,smn,sp->px", ket, densities, c, optimize=True)
    assert np.allclose(on_atoms, -2 * basis.by_atom(on_aos), rtol=0, atol=1e-9)
    assert np.allclose(on_sites, -auxiliary.by_atom(on_auxiliary), rtol=0, atol=1e-9)


@settings(max_examples=50)
@given(st.integers(0, 2**32 - 1), st.integers(1, 40))
def test_the_matrix_and_the_integrals_are_adjoint(seed, count):
    random = np.random.default_rng(seed)
    basis = basis_of(WATER, "6-31G")
    engine = Engine(basis, 1e-12, strategy.PLAIN)
    sources = Sources.of_points(4 * random.normal(size=(count, 3)))
    charges = random.normal(size=count)
    density = linalg.symmetric(random.normal(size=(basis.size, basis.size)))
    energy = np.vdot(density, engine.matrix(sources, charges))
    assert charges @ engine.integrals(sources, density) == pytest.approx(energy, abs=1e-11)


@pytest.mark.parametrize("shortcuts", [True, False])
def test_only_shortcuts_let_a_small_density_lose_digits(shortcuts):
    basis = basis_of(WATER, "6-31G")
    engine = Engine(basis, 1e-10, strategy.AS_IF_LARGE if shortcuts else strategy.PLAIN)
    sources = Sources.of_points(CHARGES.coordinates)
    density = 10 * symmetric(basis.size)
    scale = 2.0**-30  # scaling by it is exact
    whole = engine.integrals(sources, density)
    small = engine.integrals(sources, scale * density) / scale
    assert np.allclose(small, whole, rtol=0, atol=1e-2 * np.abs(whole).max())
    assert np.array_equal(small, whole) != shortcuts
