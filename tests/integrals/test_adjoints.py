"""A gradient runs each linear step backwards by its adjoint: y · (A x) = (Aᵀ y) · x."""

from functools import cache

import numpy as np
import pytest
from common import WATER, basis_of
from hypothesis import given, settings
from hypothesis import strategies as st

import huzinumba as hz
from huzinumba.fitting.metric import Metric
from huzinumba.integrals.libcint import Tables
from huzinumba.integrals.pairs import Pairs
from huzinumba.methods.method import resolve
from huzinumba.numerics.linalg import symmetric
from huzinumba.testing.strategies import seeded

GENERATORS = seeded(lambda random: random)
COUNTS = st.integers(1, 6)
AUXILIARY = "def2-universal-jfit"
# So far apart that some pairs of AOs are screened out.
DIMER = hz.Molecule(
    WATER.symbols * 2, np.vstack([WATER.coordinates, WATER.coordinates + 4]), "bohr"
)
fitted_and_exact = pytest.mark.parametrize("fitting", [AUXILIARY, None], ids=["fitted", "exact"])


def assert_adjoint(x, forward_of_x, y, backward_of_y):
    scale = np.linalg.norm(forward_of_x) * np.linalg.norm(y)
    assert abs(np.vdot(y, forward_of_x) - np.vdot(backward_of_y, x)) < 1e-12 * scale


@cache
def mo_integrals(fitting):
    job = hz.Single(method="HF", basis="3-21G", fitting=fitting).chain.job(DIMER)
    return job.hamiltonian(resolve("HF")).repulsion().mo


@fitted_and_exact
@settings(max_examples=50)
@given(GENERATORS, COUNTS)
def test_back_transform_is_the_adjoint_of_half_transform(fitting, random, count):
    integrals = mo_integrals(fitting)
    orbitals = random.normal(size=(integrals.basis.size, count))
    half = integrals.half_transform(orbitals)
    z = random.normal(size=half.shape)
    assert_adjoint(orbitals, half, z, integrals.back_transform(z.copy()))


@fitted_and_exact
@settings(max_examples=50)
@given(GENERATORS, COUNTS, COUNTS, COUNTS)
def test_opening_a_ket_is_the_adjoint_of_closing_it(fitting, random, rows, n_occupied, n_virtual):
    integrals = mo_integrals(fitting)
    occupied = random.normal(size=(integrals.basis.size, n_occupied))
    virtual = random.normal(size=(integrals.basis.size, n_virtual))
    weights = random.normal(size=(rows, n_occupied, n_virtual))
    # A mixture of real integrals, since exact ones must be symmetric in their AO pairs.
    half = integrals.half_transform(occupied[:, :1])[:, 0]
    bra = random.normal(size=(rows, len(half))) @ half
    with integrals.ket(occupied, virtual) as ket:
        closed = ket.close(bra)
        assert_adjoint(bra, closed, weights, ket.open(weights))
        assert np.allclose(ket.close(bra, 1), closed[:, :1], rtol=0, atol=1e-10)


@settings(max_examples=50)
@given(GENERATORS, st.sampled_from([0.0, 1e-10, 1e-3]), st.integers(1, 2))
def test_unpack_is_the_adjoint_of_pack(random, threshold, channels):
    pairs = Pairs.of(basis_of(DIMER, "3-21G"), threshold)
    matrices = symmetric(random.normal(size=(channels, pairs.basis.size, pairs.basis.size)))
    # Within a shell, both orders of a pair have a row, and integrals agree in the two.
    vectors = pairs.pack(symmetric(random.normal(size=matrices.shape))) / pairs.weight
    unpacked = pairs.unpack(vectors)
    assert np.array_equal(unpacked, unpacked.swapaxes(1, 2))
    assert_adjoint(matrices, pairs.pack(matrices), vectors, unpacked)


@settings(max_examples=50)
@given(GENERATORS, COUNTS, st.integers(8, 80), st.booleans())
def test_the_two_products_of_the_metric_are_adjoint(random, rows, panel_rows, with_nafs):
    auxiliary = basis_of(WATER, AUXILIARY)
    nafs = np.linalg.qr(random.normal(size=(auxiliary.size, 20)))[0] if with_nafs else None
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("huzinumba.fitting.metric._PANEL_ROWS", panel_rows)
        metric = Metric(auxiliary, nafs=nafs)
    x = random.normal(size=(rows, auxiliary.size))
    y = random.normal(size=(rows, metric.size))
    product = metric.times_inverse_root(x.copy())
    assert_adjoint(x, product, y, metric.to_coefficients(y.copy()))
    if not with_nafs:  # one after the other, they multiply by V⁻¹
        v = Tables.of(auxiliary).block("int2c2e")
        assert np.allclose(metric.to_coefficients(product) @ v, x, rtol=0, atol=1e-6)
