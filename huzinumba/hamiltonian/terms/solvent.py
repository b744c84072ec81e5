"""The solvent's terms: the polarization ½ qᵀv, which is quadratic in D, and SMD's CDS energy."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from huzinumba.basis.density import Density
from huzinumba.hamiltonian.system import System
from huzinumba.hamiltonian.term import GeometryTerm, Level, Response, Term, TermDensities
from huzinumba.numerics.arrays import Array, Indices, Matrices
from huzinumba.solvent.reaction import ReactionField, Solute
from huzinumba.solvent.smd import cds_energy
from huzinumba.solvent.table import Descriptors


class Solvent(Term):
    """C-PCM or IEF-PCM. ``solvent/reaction.py`` has its equations."""

    @staticmethod
    def applies(level: Level) -> bool:
        return level.system.continuum is not None

    def at(self, density: Density) -> tuple[dict[str, float], Matrices]:
        solute = Solute(density.matrices.sum(axis=0), self.level.system.sites.charges)
        energy, potential = self.level.reaction_field().at(solute)
        return {"solvation": energy}, potential

    def response(self, density: Density) -> Response:
        field = self.level.reaction_field()

        def response(change: Density) -> Matrices:
            electrons = Solute(change.matrices.sum(axis=0), np.zeros(0))
            return np.broadcast_to(field.response(electrons), change.matrices.shape)

        return response

    @classmethod
    def gradient(cls, system: System, densities: TermDensities, /) -> Array:
        """In each share, D and the nuclei interact with half of themselves, and with P."""
        nuclei = system.sites.charges
        pairs: dict[ReactionField, list[tuple[Solute, Solute]]] = defaultdict(list)
        for share in densities.shares:
            if cls.applies(share.level):
                solute = Solute(share.density.matrices.sum(axis=0), nuclei)
                other = Solute(share.weighted(0.5).sum(axis=0), 0.5 * share.energy_weight * nuclei)
                pairs[share.level.reaction_field()].append((solute, other))
        parts = [field.gradient(solutes) for field, solutes in pairs.items()]
        return np.sum(parts, axis=0) if parts else np.zeros((0, 3))


@dataclass(frozen=True)
class Cds(GeometryTerm):
    """SMD's energy of cavitation, dispersion and solvent structure. See ``solvent/smd.py``."""

    solvent: Descriptors
    name = "solvation, CDS"

    def energy_and_gradient(
        self, atomic_numbers: Indices, coordinates: Array, charge: float, /
    ) -> tuple[float, Array]:
        return cds_energy(atomic_numbers, coordinates, self.solvent)
