"""Which atom of one structure is which of another, from their bond graphs.

The map that is sought breaks and forms the fewest bonds. Bonds are taken out of both graphs, one
more at a time, until what is left of them is isomorphic. Colour refinement (Weisfeiler and Leman)
picks out the few promising pairs of graphs, and NetworkX's VF2 matches those.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, combinations, combinations_with_replacement, count, islice, product
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

from huzinumba.atoms import bonds
from huzinumba.numerics.arrays import Array, Indices, Mask

_MOST_GRAPHS = 300_000  # that are tried for one number of changed bonds
_MOST_MAPS = 2_000  # that are compared, of those that change equally few
_GRAPHS_AT_ONCE = 2_000
_MOST_REFINEMENTS = 25  # a colour tells of the atoms within so many bonds
_FULL_BOND = 1.1  # the stretch above which a bond counts as partial
_NO_BOND = 1.6  # and that at which nothing is left of it
_EQUAL_CHANGE = 0.25  # two maps whose changes of bond order differ by less are equally good
_PROHIBITIVE_COST = 1e3  # beside any difference in geometry
_FIRST_PIN_LABEL = 1000  # above every atomic number

Cut = tuple[int, ...]
"""Bonds that are taken out of a graph, as rows of its ``pairs``."""


@dataclass(frozen=True, eq=False)
class BondGraph:
    """The bonds of a structure, whose ``coordinates`` are in bohr."""

    numbers: Indices
    coordinates: Array

    @cached_property
    def pairs(self) -> Indices:
        """The bonded pairs of atoms."""
        return bonds.bonds(self.numbers, self.coordinates)

    @cached_property
    def stretch(self) -> Array:
        """The distance between any two atoms, over the sum of their radii."""
        radii = bonds.covalent_radii(self.numbers)
        return np.asarray(cdist(self.coordinates, self.coordinates) / np.add.outer(radii, radii))

    @cached_property
    def orders(self) -> Array:
        """For any two atoms: 1 for a bond, 0 for none, and between for a partial one."""
        return np.clip((_NO_BOND - self.stretch) / (_NO_BOND - _FULL_BOND), 0, 1)

    @cached_property
    def closeness(self) -> Array:
        """For any two atoms, a number that falls from 1 to 0 with their distance."""
        return np.exp(-self.stretch / 2)

    @cached_property
    def partly_bonded(self) -> Mask:
        """The atoms of stretched or half-made bonds. The distance across an angle is no bond."""
        is_bond = self.stretch < 1 + bonds.CHANGE
        within_two_bonds = (is_bond.astype(float) @ is_bond) > 0
        return np.asarray(((self.orders > 0) & ~within_two_bonds).any(axis=1))


class Match(NamedTuple):
    """One map between two structures. Bonds are pairs of the first structure's atoms."""

    images: Indices
    """For each atom of the first structure, which it is in the second."""
    broken: Indices
    formed: Indices


class _Ranked(NamedTuple):
    """A map, with what tells it from others that change as many bonds."""

    match: Match
    order_change: float
    reacting_outside: int
    geometry_change: float
    signature: tuple[Any, ...]
    """It is the same for maps that differ only by symmetry."""


def best_matches(
    first: BondGraph,
    second: BondGraph,
    pins: Mapping[int, int],
    preferred: Mask,
    reacting: Mask,
) -> list[Match]:
    """The best map, and then one of each other sort that is as good. None, if too much changes.

    ``pins`` fixes the images of some atoms. Of the maps that change the fewest bonds, the best
    follows any partial bonds. Next it puts the changes, and the atoms of the second structure that
    are known to be ``reacting``, on the ``preferred`` atoms of the first. Last it keeps the
    geometry most alike, so that the atoms' order has no say.
    """
    labels = first.numbers.copy(), second.numbers.copy()
    for label, (atom, image) in enumerate(pins.items(), _FIRST_PIN_LABEL):
        labels[0][atom] = labels[1][image] = label
    search = _Search(_Labelled(first, labels[0]), _Labelled(second, labels[1]), preferred, reacting)
    maps = search.with_fewest_changes()
    if not maps:
        return []
    least_change = min(ranked.order_change for ranked in maps)
    maps = [ranked for ranked in maps if ranked.order_change < least_change + _EQUAL_CHANGE]
    maps.sort(key=lambda ranked: (ranked.reacting_outside, ranked.geometry_change))
    if preferred.any():
        maps = [ranked for ranked in maps if ranked.reacting_outside == maps[0].reacting_outside]
    by_signature: dict[tuple[Any, ...], Match] = {}
    for ranked in maps:
        by_signature.setdefault(ranked.signature, ranked.match)
    return list(by_signature.values())


class _Labelled:
    """A bond graph in which only atoms of one label can be matched."""

    def __init__(self, graph: BondGraph, labels: Indices) -> None:
        self.graph = graph
        self._labels = labels
        self.bonds_by_type: dict[tuple[int, ...], list[int]] = defaultdict(list)
        for row, ends in enumerate(np.sort(labels[graph.pairs], axis=1).tolist()):
            self.bonds_by_type[tuple(ends)].append(row)
        self._uncut_colours = self.colours([()])[:, 0]

    def colours(self, cuts: Sequence[Cut]) -> Any:
        """(atoms, cuts): numbers that are equal for atoms in like surroundings, after each cut."""
        pairs = self.graph.pairs
        is_kept = np.ones((len(pairs), len(cuts)), dtype=np.uint64)
        is_kept[np.array(cuts, dtype=int), np.arange(len(cuts))[:, None]] = 0
        is_kept = np.vstack([is_kept, is_kept])
        senders, receivers = pairs.T.ravel(), pairs[:, ::-1].T.ravel()
        entries = np.ones(len(senders), dtype=np.uint64), (receivers, np.arange(len(senders)))
        incidence = csr_array(entries, shape=(len(self._labels), len(senders)))
        colours = np.tile(_hashed(self._labels.astype(np.uint64))[:, None], len(cuts))
        for _ in range(min(len(self._labels), _MOST_REFINEMENTS)):
            colours = _hashed(_hashed(colours) + incidence @ (colours[senders] * is_kept))
        return colours

    def count_cuts(self, sizes: Counter[tuple[int, ...]]) -> int:
        """In how many ways so many bonds of each type can be taken out."""
        return math.prod(math.comb(len(self.bonds_by_type[t]), n) for t, n in sizes.items())

    def cuts_by_hash(self, sizes: Counter[tuple[int, ...]]) -> dict[int, list[Cut]]:
        """All those ways, grouped so that isomorphic graphs are together."""
        choices = product(*(combinations(self.bonds_by_type[t], n) for t, n in sizes.items()))
        cuts = (tuple(chain.from_iterable(choice)) for choice in choices)
        groups = defaultdict(list)
        while batch := list(islice(cuts, _GRAPHS_AT_ONCE)):
            for cut, key in zip(batch, self.colours(batch).sum(axis=0).tolist(), strict=True):
                groups[key].append(cut)
        return groups

    def signature(self, cut: Cut) -> tuple[Any, ...]:
        """A value that two cuts share if they are symmetric to each other."""
        ends = np.sort(self._uncut_colours[self.graph.pairs[list(cut)]], axis=1)
        return tuple(sorted(map(tuple, ends.tolist())))


class _Remainder:
    """What a cut leaves of a graph: a ``core``, and ``loose`` atoms that are terminal or free.

    Only the core is matched as a graph, since every methyl group would give six times the maps.
    """

    def __init__(self, labelled: _Labelled, cut: Cut) -> None:
        import networkx

        self.cut_pairs = labelled.graph.pairs[list(cut)]
        self.colours = labelled.colours([cut])[:, 0]
        self.pairs = np.delete(labelled.graph.pairs, list(cut), axis=0)
        degrees = np.bincount(self.pairs.ravel(), minlength=len(self.colours))
        self.bearers = np.full(len(degrees), -1)
        """The atom that each terminal one is bound to, and −1 for the others."""
        for atom, other in np.vstack([self.pairs, self.pairs[:, ::-1]]):
            if degrees[atom] == 1 and degrees[other] > 1:
                self.bearers[atom] = other
        is_loose = (degrees == 0) | (self.bearers >= 0)
        self.loose = np.flatnonzero(is_loose)
        self.core = networkx.Graph()
        for atom in np.flatnonzero(~is_loose).tolist():
            self.core.add_node(atom, colour=int(self.colours[atom]))
        self.core.add_edges_from(self.pairs[~is_loose[self.pairs].any(axis=1)].tolist())


@dataclass(frozen=True)
class _Search:
    """The search for maps between two graphs. ``best_matches`` explains the masks."""

    first: _Labelled
    second: _Labelled
    preferred: Mask
    reacting: Mask

    def with_fewest_changes(self) -> list[_Ranked]:
        """The maps that change the fewest bonds, or none if there are too many graphs to try."""
        first_types, second_types = (
            Counter({bond_type: len(rows) for bond_type, rows in side.bonds_by_type.items()})
            for side in (self.first, self.second)
        )
        shared_types = first_types & second_types
        for extra in count():  # bonds that break while another of their type forms
            sizes = []
            graphs = 0
            for types in combinations_with_replacement(shared_types, extra):
                broken = first_types - second_types + Counter(types)
                formed = second_types - first_types + Counter(types)
                graphs += 1 + self.first.count_cuts(broken) + self.second.count_cuts(formed)
                if graphs > _MOST_GRAPHS:
                    return []
                if Counter(types) <= shared_types:
                    sizes.append((broken, formed))
            cuts = [pair for broken, formed in sizes for pair in self._like_cuts(broken, formed)]
            cuts.sort(key=lambda pair: self._count_outside(pair[0]))
            limit = max(_MOST_MAPS // max(len(cuts), 1), 1)
            maps = [m for pair in cuts[:_MOST_MAPS] for m in islice(self._maps(*pair), limit)]
            if maps or not sizes:
                break
        return maps

    def _like_cuts(
        self, broken: Counter[tuple[int, ...]], formed: Counter[tuple[int, ...]]
    ) -> Iterator[tuple[Cut, Cut]]:
        """The pairs of cuts of these sizes after which the graphs have the same colours."""
        second_cuts = self.second.cuts_by_hash(formed)
        for key, cuts in self.first.cuts_by_hash(broken).items():
            cuts.sort(key=self._count_outside)
            yield from islice(product(cuts, second_cuts.get(key, ())), _MOST_MAPS)

    def _count_outside(self, cut: Cut) -> int:
        return int(np.sum(~self.preferred[self.first.graph.pairs[list(cut)]]))

    def _maps(self, first_cut: Cut, second_cut: Cut) -> Iterator[_Ranked]:
        """One map for each isomorphism between the cores that two cuts leave."""
        from networkx.algorithms.isomorphism import GraphMatcher, categorical_node_match

        before, after = _Remainder(self.first, first_cut), _Remainder(self.second, second_cut)
        first, second = self.first.graph, self.second.graph
        signature = self.first.signature(first_cut), self.second.signature(second_cut)
        is_reacting = self.reacting.copy()
        is_reacting[after.cut_pairs] = True
        matcher = GraphMatcher(before.core, after.core, categorical_node_match("colour", None))
        for core_images in matcher.isomorphisms_iter():
            images = self._completed(before, after, core_images, is_reacting)
            broken = before.cut_pairs
            formed = np.sort(np.argsort(images)[after.cut_pairs], axis=1)
            mapped = np.ix_(images, images)
            changed = tuple(np.vstack([broken, formed]).T)
            order_change = np.abs(first.orders - second.orders[mapped])[changed].sum()
            is_outside = is_reacting[images]
            is_outside[broken] = True
            is_outside &= ~self.preferred
            geometry_change = np.sum((first.closeness - second.closeness[mapped]) ** 2)
            match = Match(images, broken, formed)
            yield _Ranked(match, order_change, is_outside.sum(), geometry_change, signature)

    def _completed(
        self, before: _Remainder, after: _Remainder, core: Mapping[int, int], is_reacting: Mask
    ) -> Indices:
        """The images of all atoms: the ``core``'s, and the loose ones' by linear assignment."""
        images = np.full(len(before.colours), -1)
        core_atoms = list(core)
        core_images = list(core.values())
        images[core_atoms] = core_images
        rows, columns = before.loose, after.loose
        to_core = self.first.graph.closeness[rows][:, core_atoms]
        to_images = self.second.graph.closeness[columns][:, core_images]
        costs = ((to_core[:, None] - to_images) ** 2).sum(axis=2)
        is_free_to_react = self.preferred.copy()
        is_free_to_react[before.cut_pairs] = True
        costs += _PROHIBITIVE_COST * np.outer(~is_free_to_react[rows], is_reacting[columns])
        bearers = np.where(before.bearers[rows] < 0, -1, images[before.bearers[rows]])
        costs[np.not_equal.outer(bearers, after.bearers[columns])] = np.inf
        costs[np.not_equal.outer(before.colours[rows], after.colours[columns])] = np.inf
        assigned_rows, assigned_columns = linear_sum_assignment(costs)
        images[rows[assigned_rows]] = columns[assigned_columns]
        return images


def _hashed(numbers: Any) -> Any:
    """Unsigned 64-bit integers, each scrambled so that sums of them do not coincide."""
    numbers = (numbers ^ (numbers >> np.uint64(31))) * np.uint64(0x9E3779B97F4A7C15)
    return (numbers ^ (numbers >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
