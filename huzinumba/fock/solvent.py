"""Faster ways to the reaction field: from the change of the solute, or on fewer points."""

from typing import NamedTuple

from huzinumba.coulomb.surface_charges import SurfaceCharges
from huzinumba.hamiltonian.system import System
from huzinumba.numerics.arrays import Array
from huzinumba.numerics.linalg import largest
from huzinumba.solvent.medium import Polarization
from huzinumba.solvent.reaction import ReactionField, Solute, gaussians_at, scale_of
from huzinumba.solvent.skeleton import Skeleton

COARSE_SPHERE_POINTS = 38
MEDIUM_SPHERE_POINTS = 110
_COARSE_THRESHOLD = 1e-4  # of an AO product's charge
_COARSE_ERROR = 2e-3  # of the matrix, over the largest element of the density


class _Build(NamedTuple):
    solute: Solute
    polarization: Polarization
    matrix: Array


def _reciprocal(last: Polarization, v_change: Array, q_change: Array) -> Array:
    """The change of the charges, corrected so that vᵀΔq = qᵀΔv, as the exact one has it.

    A subsystem's v is huge, and would magnify the error that an iteration leaves in Δq.
    """
    v, q = last
    if last.energy == 0 or v_change @ v_change >= v @ v:
        return q_change
    return q_change + (q @ v_change - v @ q_change) / (q @ v) * q


class IncrementalReactionField(ReactionField):
    """It works on the change since its last solute, and hands a slight one to ``coarse``.

    That field must have the same surface.
    """

    def __init__(self, system: System, coarse: "CoarseReactionField | None" = None) -> None:
        assert system.continuum is not None
        super().__init__(system.continuum, system.engine, system.sites.positions)
        self._coarse = coarse
        self._last: _Build | None = None

    def _field_for(self, size: float) -> ReactionField:
        """The coarse field, if its error on a change of this size is below the tolerance."""
        is_slight = _COARSE_ERROR * size < self._continuum.precision.surface_charges
        return self._coarse if self._coarse and is_slight else self

    def _from_last(self, solute: Solute) -> tuple[Polarization, float | None]:
        """v and q, and the size of the change if they were reached from the last ones."""
        last = self._last
        if last is not None:
            assert solute.density is not None and last.solute.density is not None
            density_change = solute.density - last.solute.density
            charge_change = solute.charges - last.solute.charges
            size = max(largest(density_change), largest(charge_change))
            if size < largest(solute.density):
                v_change = self._field_for(size).potentials(Solute(density_change, charge_change))
                v, q = last.polarization
                q_change = self.induced(v_change)
                if not self._continuum.is_conductor:
                    q_change = _reciprocal(last.polarization, v_change, q_change)
                return Polarization(v + v_change, q + q_change), size
        return super().polarization(solute), None

    def polarization(self, solute: Solute) -> Polarization:
        return self._from_last(solute)[0]

    def at(self, solute: Solute) -> tuple[float, Array]:
        polarization, size = self._from_last(solute)
        last = self._last
        if last is None or size is None:
            matrix = self.matrix(polarization.q)
        else:
            q_change = polarization.q - last.polarization.q
            matrix = last.matrix + self._field_for(size).matrix(q_change, size)
        if size is None or self._field_for(size) is self:  # so that no coarse errors add up
            self._last = _Build(solute, polarization, matrix)
        return polarization.energy, matrix

    def response(self, change: Solute) -> Array:
        size = scale_of(change)
        field = self._field_for(size)
        return field.matrix(self.induced(field.potentials(change)), size)


class CoarseReactionField(IncrementalReactionField):
    """It meets the electrons on a few of the surface's points, and interpolates between them.

    With ``sphere_points`` it has a coarser surface, whose charges are cheaper to find. With no
    skeleton it meets the electrons on all of that surface's points.
    """

    def __init__(
        self, system: System, skeleton: Skeleton | None, sphere_points: int | None = None
    ) -> None:
        super().__init__(system)
        self._engine = SurfaceCharges(system.engine, _COARSE_THRESHOLD)
        self._skeleton = skeleton
        self._surface = self._continuum.surface(sphere_points)
        points = slice(None) if skeleton is None else skeleton.members
        cavity = self._surface.cavity
        self._sources = gaussians_at(cavity.points[points], cavity.exponents[points])

    def potentials(self, solute: Solute) -> Array:
        v = super().potentials(solute)
        return self._skeleton.spread(v) if self._skeleton else v

    def matrix(self, q: Array, scale: float | None = None) -> Array:
        return super().matrix(self._skeleton.gather(q) if self._skeleton else q, scale)
