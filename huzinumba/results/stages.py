"""What the stages of a calculation have produced."""

from dataclasses import dataclass

from huzinumba.basis.shells import Basis
from huzinumba.correlation.stage import Correlated
from huzinumba.embedding.subsystem import Embedded
from huzinumba.less.reduction import ReducedBases
from huzinumba.localization.partition import Partition
from huzinumba.numerics.arrays import Array, Indices
from huzinumba.response.cpks import Multipliers
from huzinumba.scf.mean_field import MeanField


@dataclass(frozen=True, eq=False, repr=False)
class Stages:
    """The values that the stages produced, for study. Those that did not run are None."""

    basis: Basis
    whole: MeanField
    """The SCF of the whole molecule. In an embedding it is the low level's."""
    partition: Partition | None = None
    less: ReducedBases | None = None
    embedded: Embedded | None = None
    high: MeanField | None = None
    """The high-level SCF of the active region."""
    correlated: Correlated | None = None
    high_multipliers: Multipliers | None = None
    localization_multipliers: tuple[Array, ...] | None = None
    whole_multipliers: Multipliers | None = None
    model_low: "Stages | None" = None
    model_high: "Stages | None" = None
    """ONIOM's model system. The other fields are the real system's."""
    zones: Indices | None = None
    """For each atom, how far the subsystem's grid is refined there."""
