"""What a calculation returns."""

from dataclasses import dataclass, field

from huzinumba.arrays import Array
from huzinumba.basis.shells import Basis
from huzinumba.correlation.stage import Correlated
from huzinumba.embedding.subsystem import Embedded
from huzinumba.less.reduction import Kept
from huzinumba.localization.partition import Partition
from huzinumba.models.options import Options
from huzinumba.molecule import Molecule
from huzinumba.response.cpks import Multipliers
from huzinumba.scf.mean_field import MeanField


@dataclass(frozen=True, eq=False, repr=False)
class Stages:
    """The values that the stages produced, for study. Those that did not run are None."""

    basis: Basis
    whole: MeanField
    partition: Partition | None = None
    less: Kept | None = None
    embedded: Embedded | None = None
    high: MeanField | None = None
    correlated: Correlated | None = None
    high_multipliers: Multipliers | None = None
    localization_multipliers: tuple[Array, ...] | None = None
    whole_multipliers: Multipliers | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """Everything is in atomic units. ``model.energy`` leaves the three derivatives None."""

    energy: float
    gradient: Array | None
    """(atoms, 3)."""
    point_charge_gradient: Array | None
    """(charges, 3), or None if there are none."""
    dipole: Array | None
    """Relaxed, of the nuclei and electrons, about the origin."""
    components: dict[str, float]
    """They sum to the energy."""
    timings: dict[str, float] = field(repr=False)
    """Seconds in each stage."""
    iterations: dict[str, int] = field(repr=False)
    n_active: tuple[int, ...] | None
    """Active orbitals in each spin channel, in an embedding."""
    spin_squared: float
    """⟨S²⟩ of the final determinant."""
    model: Options = field(repr=False)
    molecule: Molecule = field(repr=False)
    stages: Stages = field(repr=False)
