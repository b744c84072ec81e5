"""Additive QM/MM with electrostatic embedding: E = E_QM(capped, among charges) + E_MM."""

import functools
from typing import NamedTuple

import numpy as np

from huzinumba.errors import InputError, warn
from huzinumba.mm import terms
from huzinumba.mm.boundary import Boundary
from huzinumba.mm.classical import Anchor, Classical, coulomb
from huzinumba.mm.parameters import Parameters
from huzinumba.mm.sites import Particles
from huzinumba.molecule import (
    Molecule,
    PointCharges,
    atomic_numbers,
    label,
    may_have,
    standing_for,
)
from huzinumba.numerics.arrays import Array
from huzinumba.numerics.strategy import DEFAULT, Strategy
from huzinumba.oniom.links import Links

FORCE_FIELD, AMONG_CHARGES = "force field", "force field in charges"
"""The classical components of the energy."""


class Outside(NamedTuple):
    """What the classical atoms add."""

    components: dict[str, float]
    gradient: Array
    """On the atoms."""
    on_charges: Array
    """On the structure's own point charges."""
    dipole: Array
    anchor: Anchor


class Layers:
    """One force field around one region. It holds nothing of any structure."""

    def __init__(
        self,
        parameters: Parameters,
        atoms: tuple[int, ...],
        charge: int | None,
        scale: float | None,
        strategy: Strategy = DEFAULT,
    ) -> None:
        self._parameters, self._scale, system = parameters, scale, parameters.tree()
        self.boundary, self.particles = Boundary(parameters, atoms), Particles(system)
        (force,) = terms.forces(system, "NonbondedForce")
        charges = terms.columns(force.iterfind("Particles/Particle"), "q")[:, 0]
        owner, of_atom = self.particles.owner, self.particles.of_atom
        self.fixed_charges: Array = np.bincount(owner, charges).astype(float)
        """The force field's own, with each site's on its atom."""
        self.charge, self.remainders, self._doubts = self.boundary.balance(
            self.fixed_charges, charge
        )
        charges[np.isin(owner, atoms)] = 0.0
        charges[of_atom[self.boundary.cuts[:, 1]]] += self.remainders
        self._charges = charges
        self.felt, self.placement = self.boundary.embedding(charges, of_atom, owner)
        """The embedding charges, and their places as a linear map of the particles'."""
        self.classical = Classical(system, self.boundary, owner, charges, strategy)

    def review(self, molecule: Molecule) -> None:
        """The checks that one structure of a job is enough for."""
        self._parameters.check_atoms(molecule)
        self._parameters.check_bonds(molecule, self.boundary.atoms)
        for doubt in (*self.boundary.doubts(molecule), *self._doubts):
            warn(doubt)
        if molecule.charge not in (0, self.charge, round(self.charge + self._charges.sum())):
            warn(
                f"The structure's charge, {molecule.charge}, is not used: the force field makes it "
                f"{self._parameters.charge:zg}, with {self.charge} on the quantum atoms. To set "
                "theirs, give QMMM the charge (--qm-charge)."
            )

    def _links(self, molecule: Molecule) -> Links:
        return Links.of(molecule, self.boundary.atoms.tolist(), self.boundary.cuts, self._scale)

    def capped(self, molecule: Molecule, multiplicity: int) -> Molecule:
        """The quantum atoms and the links, among the embedding charges and the structure's own."""
        self._parameters.check_atoms(molecule)
        atoms, hosts = self.boundary.atoms, self.boundary.cuts[:, 1]
        numbers = np.append(atomic_numbers(molecule)[atoms], np.ones_like(hosts))
        if not may_have(numbers, self.charge, multiplicity):
            raise InputError(
                f"The {len(atoms)} quantum atoms and {len(hosts)} links have "
                f"{numbers.sum() - self.charge} electrons at charge {self.charge}, which cannot "
                f"have multiplicity {multiplicity}: give QMMM the charge or the multiplicity "
                "(--qm-charge, --qm-multiplicity), or cut only single bonds."
            )
        bare = self._links(molecule).model_system(molecule, self.charge, multiplicity)
        values, places = self.felt, self.placement @ self.particles.positions(molecule.coordinates)
        if own := molecule.point_charges:
            values, places = np.append(values, own.charges), np.vstack([places, own.coordinates])
        labels = [label(molecule, a) for a in atoms] + [f"H({label(molecule, a)})" for a in hosts]
        return standing_for(
            bare, labels, PointCharges(values, places, "bohr") if len(values) else None
        )

    def outside(self, molecule: Molecule, anchor: object) -> Outside:
        """The ``anchor`` of an earlier structure spares the pairs that have not moved."""
        positions = self.particles.positions(molecule.coordinates)
        energy, gradient, kept = self.classical(positions, anchor)
        components = {FORCE_FIELD: energy}
        on_charges: Array = np.zeros((0, 3))
        if own := molecule.point_charges:
            met = coulomb(self._charges, positions, own.charges, own.coordinates)
            components[AMONG_CHARGES], gradient, on_charges = met[0], gradient + met[1], met[2]
        on_atoms = self.particles.on_atoms(molecule.coordinates, gradient)
        return Outside(components, on_atoms, on_charges, self._charges @ positions, kept)

    def returned(self, molecule: Molecule, on_capped: Array, on_felt: Array) -> Array:
        """The quantum gradient on the structure's atoms: through the links, shifts and sites."""
        on_particles = self.placement.T @ on_felt
        through_links = self._links(molecule).placement[: len(on_capped)].T @ on_capped
        return through_links + self.particles.on_atoms(molecule.coordinates, on_particles)

    def by_atom(self, populations: Array, *, with_classical: bool) -> Array:
        """Those of the capped molecule for the structure, where a link's counts for its atom."""
        spread = np.bincount(self.particles.owner, self._charges * with_classical).astype(float)
        np.add.at(spread, np.append(self.boundary.atoms, self.boundary.cuts[:, 0]), populations)
        return spread


layers_for = functools.lru_cache(maxsize=3)(Layers)
"""They take a second to set up, and drivers make many models of one region."""
