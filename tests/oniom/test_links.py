"""Where the sites of a model system lie, and how forces on them return to the real atoms."""

import numpy as np
from common import chain
from hypothesis import given, settings
from hypothesis import strategies as st

from huzinumba.atoms.bonds import covalent_radii
from huzinumba.molecule import atomic_numbers
from huzinumba.oniom.links import Links, find_cuts
from huzinumba.testing.strategies import seeded

PENTANOL = chain(5)
GROUPS = [[0, 1], [2, 3, 4], [5, 6, 7], [8, 9, 10], [11, 12, 13], [14, 15, 16, 17]]
REGIONS = st.lists(st.sampled_from(GROUPS), min_size=1, max_size=5, unique_by=tuple).map(
    lambda groups: [atom for group in groups for atom in group]
)
SCALES = st.none() | st.floats(0.5, 0.9)


@settings(max_examples=100)
@given(REGIONS, SCALES)
def test_links_lie_on_their_bonds_and_other_sites_on_their_atoms(active, scale):
    links = Links.of(PENTANOL, active, find_cuts(PENTANOL, active), scale)
    atoms = PENTANOL.coordinates
    sites = links.placement @ atoms
    assert np.array_equal(sites[: len(active)], atoms[active])
    assert np.array_equal(sites[links.background_sites], atoms[links.background])
    assert len(links.cuts) >= 1
    radii = covalent_radii(atomic_numbers(PENTANOL))
    for link, (inner, outer) in zip(sites[links.link_sites], links.cuts, strict=True):
        fraction = scale
        if scale is None:
            fraction = (radii[inner] + covalent_radii(1)) / (radii[inner] + radii[outer])
        expected = atoms[inner] + fraction * (atoms[outer] - atoms[inner])
        assert np.allclose(link, expected, rtol=0, atol=1e-13)


@settings(max_examples=100)
@given(REGIONS, SCALES, seeded(lambda random: random))
def test_the_adjoint_of_the_placement_keeps_the_net_force_and_its_moment(active, scale, random):
    placement = Links.of(PENTANOL, active, find_cuts(PENTANOL, active), scale).placement
    atoms = PENTANOL.coordinates
    sites = placement @ atoms
    on_sites = random.normal(size=sites.shape)
    on_atoms = placement.T @ on_sites
    assert np.allclose(on_atoms.sum(axis=0), on_sites.sum(axis=0), rtol=0, atol=1e-12)
    moment = np.cross(sites, on_sites).sum(axis=0)
    assert np.allclose(np.cross(atoms, on_atoms).sum(axis=0), moment, rtol=0, atol=1e-11)
