"""How large a job is, and the least memory that it can run in."""

from dataclasses import dataclass, field

from huzinumba.basis.shells import Basis
from huzinumba.errors import InputError
from huzinumba.memory import GIB, LIBRARIES, Budget

# Rough estimates. The store of integrals is not counted: it can be made direct.
_MATRICES = 50  # of the AO basis's size, for each spin channel, most of them DIIS's
_METRICS = 2
_PER_ATOM = 250_000  # numbers for the grids, the fields on them and the Coulomb engine


@dataclass(frozen=True)
class Size:
    """Counts of functions by their use, and bytes."""

    functions: dict[str, int]
    least: float
    """Of the job's own arrays, with every integral made directly."""
    ample: float = 0.0
    """More, for the store that makes exchange and correlation fast."""
    notes: list[str] = field(default_factory=list)

    def check(self, budget: Budget) -> None:
        """Refuse a job that cannot fit."""
        if self.least > budget.total:
            raise InputError(
                f"This job needs at least {(self.least + LIBRARIES) / GIB:.1f} GiB, and has "
                f"{budget.total / GIB:.3g}: raise memory, or take a smaller basis or molecule."
            )


def mean_field_bytes(basis: Basis, channels: int, fitting: int) -> float:
    """What an SCF and its gradient hold, whatever the budget."""
    numbers = _MATRICES * channels * basis.size**2 + _METRICS * fitting**2
    return 8.0 * (numbers + _PER_ATOM * len(basis.atoms))


def store_bytes(functions: int, columns: int | None) -> float:
    """The screened three-centre store, or the four-centre one if there are no fitting columns."""
    pairs = functions * min(functions / 2, 250)  # an AO overlaps some 500 others at most
    return 8.0 * pairs * (pairs if columns is None else columns)
