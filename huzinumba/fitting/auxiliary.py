"""The auxiliary basis that a set of two-electron integrals is fitted with."""

from dataclasses import dataclass, field

from huzinumba.basis.shells import Basis
from huzinumba.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class AuxiliaryBasis:
    """Auxiliary functions on the atoms, or natural auxiliary functions (NAFs) made from them."""

    basis: Basis
    natural: dict[float, Array] = field(default_factory=dict)
    """For each range ω, the NAFs: the kept combinations N of the orthonormalized functions."""
    lost_exchange: dict[float, float] = field(default_factory=dict)
    """For each range, the active orbitals' exchange energy in the combinations that are dropped."""

    @property
    def size(self) -> int:
        """The number of functions that fit the full-range operator."""
        return self.natural[0.0].shape[1] if self.natural else self.basis.size
