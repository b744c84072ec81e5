"""The arguments of ``virtuals=``, and how many natural orbitals they keep."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from huzinumba.errors import InputError, check_between, is_whole, warn
from huzinumba.formats.values import storable
from huzinumba.numerics.arrays import Array, Orbitals

Counts = tuple[int, ...]
"""One for each spin channel."""
Occupations = tuple[Array, ...]
"""For each channel, falling. An unrestricted one's are doubled, so that one threshold serves."""

_LEEWAY = 0.8  # of the threshold: how far down a cut may look for a wide gap
_DRIFT = 2.0  # thresholds that a dropped occupation may reach before a carried count is too small
_DEGENERATE = 1e-4  # of an occupation
_ROUND_OFF = 1e-14


@storable
@dataclass(frozen=True, kw_only=True)
class Virtuals:
    """``Embedding(..., virtuals=Virtuals())``: frozen natural orbitals, with an MP2 correction."""

    threshold: float = 5e-5
    """MP2's natural virtual orbitals with more electrons than this are kept. Zero keeps all."""
    count: int | Sequence[int] | None = None
    """Keep so many instead; or (alpha, beta). One count is alpha's, and beta gets as many more as
    it has fewer electrons."""

    def __post_init__(self) -> None:
        if self.threshold != 0:
            check_between("The virtuals' threshold", self.threshold, 0, 1)
        if self.count is None:
            return
        counts = tuple(self.count) if isinstance(self.count, Iterable) else (self.count,)
        if len(counts) not in (1, 2) or not all(is_whole(n) and n >= 0 for n in counts):
            raise InputError(
                f"The virtuals' count is {self.count!r}: give a whole number, or one a spin."
            )
        object.__setattr__(self, "count", counts if counts[1:] else counts[0])


@dataclass(frozen=True, eq=False)
class NaturalVirtuals:
    """What the stage produces. Tuples run over the spin channels."""

    canonical: Orbitals
    levels: tuple[Array, ...]
    """All the virtual orbitals, and their levels."""
    natural: tuple[Array, ...]
    """The natural orbitals in terms of those."""
    occupations: Occupations
    kept: tuple[Array, ...]
    """Likewise the first natural orbitals, turned so that F is diagonal among them."""
    correction: float
    """MP2's energy with all the orbitals, less that with the kept ones."""

    @property
    def counts(self) -> Counts:
        """How many are kept."""
        return tuple(own.shape[1] for own in self.kept)


def check_channels(rule: Virtuals, channels: int) -> None:
    """Refuse two counts for a closed shell."""
    if isinstance(rule.count, Sequence) and channels == 1:
        raise InputError("The virtuals' count does not fit this closed shell: give one count.")


def _gap(occupations: Array, count: int) -> float:
    """By how much the first dropped occupation falls short of the last kept one, as a share."""
    if not 0 < count < len(occupations):
        return 1.0
    last, first = np.maximum(occupations[count - 1 : count + 1], _ROUND_OFF)
    return float(1 - first / last)


def _past_degeneracy(spectra: Sequence[Array], count: int) -> int:
    while min(_gap(own, count) for own in spectra) < _DEGENERATE:
        count += 1
    return count


def common_counts(rule: Virtuals, structures: Sequence[Occupations]) -> Counts:
    """All that the threshold keeps in any structure, and on to the widest gap just below it.

    The gradient divides by that gap, so a wide one makes for a smooth surface.
    """

    def count(spectra: Sequence[Array]) -> int:
        least, most = (
            max(int((np.maximum(own, _ROUND_OFF) > bound).sum()) for own in spectra)
            for bound in (rule.threshold, _LEEWAY * rule.threshold)
        )
        widest = max(range(least, most + 1), key=lambda n: min(_gap(own, n) for own in spectra))
        return _past_degeneracy(spectra, widest)

    return tuple(map(count, zip(*structures, strict=True)))


def counts_to_keep(
    rule: Virtuals, occupations: Occupations, electrons: Counts, carried: Counts | None
) -> Counts:
    """The ``carried`` counts, or else the rule's. ``electrons`` counts the occupied orbitals."""
    if carried is not None:
        wanted = carried
    elif rule.count is None:
        wanted = common_counts(rule, [occupations])
    elif isinstance(rule.count, Sequence):
        wanted = tuple(rule.count)
    else:
        wanted = tuple(max(rule.count + electrons[0] - own, 0) for own in electrons)
    channels = zip(wanted, occupations, electrons, strict=True)
    wanted = tuple(min(count, len(own)) if filled else 0 for count, own, filled in channels)
    counts = tuple(_past_degeneracy([own], n) for own, n in zip(occupations, wanted, strict=True))
    if counts != wanted:
        warn(
            f"A cut after {spelled(wanted)} virtual orbitals would split equal occupations, and "
            f"has no derivative, so {spelled(counts)} are kept and the energy takes a small step: "
            "compare only energies with the same n_virtual."
        )
    return counts


def is_enough(rule: Virtuals, occupations: Occupations, counts: Counts) -> bool:
    """Whether counts from another structure drop nothing that is well above the threshold."""
    dropped = (own[n:].max(initial=0.0) for own, n in zip(occupations, counts, strict=True))
    return rule.count is not None or max(dropped) <= _DRIFT * rule.threshold


def spelled(counts: Iterable[int]) -> str:
    """For messages and reports."""
    first, *rest = counts
    return f"{first} alpha and {rest[0]} beta" if rest else str(first)
