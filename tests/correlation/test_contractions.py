"""The pieces that coupled cluster is computed with, each against the plain sum."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from huzinumba.correlation.cc.amplitude_vector import SWAP_ELECTRONS, VectorFormat
from huzinumba.correlation.cc.ladder import Ladder
from huzinumba.correlation.cc.layout import Layout
from huzinumba.correlation.contractions import graph
from huzinumba.correlation.contractions.plan import Plan
from huzinumba.correlation.contractions.products import product

SEEDS = st.integers(0, 999)
CONTRACTIONS = ["kcda,ijcd->ijka", "kcP,ic->kiP", "ia,jb->ijab", "kcld,ilda->kcia", "iajb,ijab->"]


@settings(max_examples=200)
@given(st.sampled_from(CONTRACTIONS), SEEDS)
def test_a_contraction_and_its_derivatives(indices, seed):
    random = np.random.default_rng(seed)
    a, b, out = indices.replace("->", ",").split(",")
    size = {letter: random.integers(0, 6) for letter in sorted(a + b)}
    x, y, w = (random.normal(size=[size[k] for k in letters]) for letters in (a, b, out))
    first, second, weights = (graph.Node(array.shape) for array in (x, y, w))
    result = graph.as_node(product(a, b, out, graph.as_terms(first), graph.as_terms(second)))
    plan = Plan([result, *graph.derivatives({result: weights}, [first, second])])
    contraction, d_dx, d_dy = plan.run({first: x, second: y, weights: w})
    assert np.allclose(contraction, np.einsum(indices, x, y))
    assert np.allclose(d_dx, np.einsum(f"{out},{b}->{a}", w, y))
    assert np.allclose(d_dy, np.einsum(f"{out},{a}->{b}", w, x))


@settings(max_examples=100)
@given(
    st.lists(st.tuples(st.integers(0, 4), st.integers(0, 7)), min_size=1, max_size=2),
    st.integers(1, 8),
    SEEDS,
)
def test_pair_packing_is_orthonormal_and_loses_nothing(counts, tile_edge, seed):
    random = np.random.default_rng(seed)
    vectors = VectorFormat(Layout(tuple(counts), 5, tile_edge))
    for (s, t), packing in vectors.packings.items():
        x = random.normal(size=packing.full_shape)
        packed = random.normal(size=packing.packed_shape)
        adjoint_product = np.vdot(x, packing.transposed(packed))
        assert np.vdot(packing.forward(x), packed) == pytest.approx(adjoint_product)
        if s == t:
            x = x + x.transpose(SWAP_ELECTRONS)
            if len(counts) == 2:
                x = x - x.swapaxes(1, 3)
        assert np.allclose(packing.transposed(packing.forward(x)), x)


@pytest.mark.parametrize("spaces", ["vv", "vo", "oo"])
@pytest.mark.parametrize(("s", "t"), [(0, 0), (0, 1)])
def test_the_ladder_term_and_its_density(spaces, s, t):
    random = np.random.default_rng(0)
    layout = Layout(((4, 7), (3, 8))[: 1 + t], 5, 3)
    vectors = VectorFormat(layout)
    source = vectors.packings[s, t]
    target = vectors.packing(s, t, spaces)
    matrix = random.normal(size=layout.shape)
    packed = source.forward(random.normal(size=source.full_shape))
    left, right = (
        matrix[layout.index(space, layout.virtual[space.spin])]
        for space in (target.pairs.first, target.pairs.second)
    )
    ladder = Ladder(layout, target, source, 0.5)
    term = ladder.apply(matrix, packed, ladder.cached_tiles(matrix))
    expected = np.einsum("pcP,qdP,icjd->ipjq", left, right, source.transposed(packed))
    assert np.allclose(target.transposed(term), expected)

    change = random.normal(size=matrix.shape)
    weights = random.normal(size=term.shape)
    slope = (ladder.apply(matrix + change, packed) - ladder.apply(matrix - change, packed)) / 2
    density = ladder.density(matrix, packed, weights)
    assert np.vdot(density, change) == pytest.approx(np.vdot(weights, slope))
