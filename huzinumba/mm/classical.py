"""The force field's energy, less what the quantum atoms have among themselves."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from xml.etree.ElementTree import Element

import numpy as np
from scipy.spatial.distance import cdist

from huzinumba.mm import nonbonded, terms
from huzinumba.mm.boundary import Boundary
from huzinumba.mm.library import Forces
from huzinumba.mm.pairs import PairSum, PairTerms
from huzinumba.mm.splitting import SplitSum
from huzinumba.numerics.arrays import Array, Indices, Mask, batches

_FEW = 0.2  # of the particles: an update takes their pairs twice
_MANY = 16_000  # moving particles, whose pairs cost as much as the split sum over all


@dataclass(frozen=True, eq=False)
class Anchor:
    """The whole pair sum at one structure. Others need only the pairs of what has moved since."""

    terms: str
    """A digest of what was summed."""
    positions: Array
    energy: float
    gradient: Array


class Classical:
    """On the particles, whose ``charges`` are zero where they are quantum."""

    def __init__(self, system: Element, boundary: Boundary, owner: Indices, charges: Array) -> None:
        quantum, owners = np.isin(owner, boundary.atoms), owner.tolist()
        near = {str(k) for k in np.flatnonzero(np.isin(owner, boundary.origin))}
        for force in (bonded := terms.forces(system, *terms.BONDED)):
            listed = terms.holder(force)
            listed[:] = [
                own
                for own in listed
                if own.get("p1", own.get("a1")) not in near
                or not boundary.is_quantum([owners[k] for k in terms.particles(own)])
            ]
        (force,) = terms.forces(system, "NonbondedForce")
        table, exceptions = nonbonded.standard(force, charges, quantum)
        custom = [
            nonbonded.custom(f, quantum) for f in terms.forces(system, "CustomNonbondedForce")
        ]
        self._tables = [table, *(own for own in custom if isinstance(own, PairTerms))]
        slow = [own for own in custom if isinstance(own, Element)]
        self.is_slow = bool(slow)
        """Whether OpenMM sums over all pairs itself."""
        others = [*bonded, *terms.forces(system, *terms.RESTRAINTS)]
        for force in others:
            force.attrib |= {"usesPeriodic": "0"} if "usesPeriodic" in force.attrib else {}
        self.rest = Forces(len(owner), [*others, exceptions, *slow])
        """All but the pair sums."""
        arrays = (own.tobytes() for table in self._tables for own in vars(table).values())
        self._digest = hashlib.sha256(b"".join(arrays)).hexdigest()

    def sums(self, moving: Mask) -> list[PairSum] | list[SplitSum]:
        """Those of the pairs with a moving particle, or of all pairs if that is faster."""
        if np.count_nonzero(moving) > _MANY:
            return self._split
        return [PairSum(table, moving) for table in self._tables]

    @cached_property
    def _split(self) -> list[SplitSum]:
        return list(map(SplitSum, self._tables))

    def __call__(self, positions: Array, anchor: object) -> tuple[float, Array, Anchor]:
        """The energy and its gradient, and the anchor for the next structure."""
        energy, gradient = self.rest(positions)
        if isinstance(anchor, Anchor) and anchor.terms == self._digest:
            moved = (positions != anchor.positions).any(axis=1)
            if np.count_nonzero(moved) < _FEW * min(len(moved), _MANY):
                for own in self.sums(moved):
                    new, old = own(positions), own(anchor.positions)
                    energy, gradient = energy + (new[0] - old[0]), gradient + (new[1] - old[1])
                return energy + anchor.energy, gradient + anchor.gradient, anchor
        parts = [own(positions) for own in self.sums(np.ones(len(positions), dtype=bool))]
        total, slopes = sum(own[0] for own in parts), np.sum([own[1] for own in parts], axis=0)
        return energy + total, gradient + slopes, Anchor(self._digest, positions, total, slopes)


def coulomb(first: Array, at: Array, second: Array, there: Array) -> tuple[float, Array, Array]:
    """The energy between two sets of charges, and its gradient on each."""
    energy, on_first, on_second = 0.0, np.zeros_like(at), np.zeros_like(there)
    for own in batches(len(first), 2**21 // max(len(second), 1)):
        inverse = 1 / cdist(at[own], there)
        energies = first[own, None] * second * inverse
        push = energies * inverse**2
        energy += float(energies.sum())
        on_first[own] = push @ there - push.sum(axis=1)[:, None] * at[own]
        on_second += push.T @ at[own] - push.sum(axis=0)[:, None] * there
    return energy, on_first, on_second
