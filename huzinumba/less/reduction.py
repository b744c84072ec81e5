"""The LESS stage: choose the functions, and carry the orbitals into them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from huzinumba.arrays import Mask, Orbitals
from huzinumba.basis.shells import Basis
from huzinumba.errors import InputError
from huzinumba.fitting.choice import Fitting
from huzinumba.gradient.effective import EffectiveDensities
from huzinumba.hamiltonian.system import System
from huzinumba.less import fitting as schemes
from huzinumba.less.functions import needed_shells
from huzinumba.less.options import Less, fit_threshold, remedy
from huzinumba.less.projection import Projection, Projector
from huzinumba.localization.partition import Partition
from huzinumba.scf.mean_field import MeanField
from huzinumba.scf.space import Space

_LEAST_FIDELITY = 0.9
_MOST_LEAK = 0.05


@dataclass(frozen=True, eq=False)
class Kept:
    """The discrete choices of LESS, which ``previous=`` carries over."""

    basis: Basis
    dropped: int
    """Near-dependent directions among the kept AOs."""
    directions: tuple[int, ...]
    """Of the environment, in each spin channel."""
    fittings: dict[str, Fitting]
    """For "SCF" and for "correlation", where they are fitted."""
    stored_bytes: int
    """Of the subsystem's two-electron integrals."""


class Reduction:
    """The subsystem's own ``system``, with the ``active`` and ``environment`` orbitals in it."""

    def __init__(
        self,
        less: Less,
        whole: System,
        partition: Partition,
        atoms: Sequence[int],
        previous: Kept | None,
    ) -> None:
        self._less, self._whole, self._partition = less, whole, partition
        self._atoms, self._previous, self._fittings = atoms, previous, dict[str, Fitting]()
        shells = (
            previous.basis.kept
            if previous
            else needed_shells(whole.basis, partition.active, atoms, less.ao_threshold or 0.0)
        )
        self.system = whole.keeping(shells)
        self.space = Space.of(self.system, previous.dropped if previous else None)
        projector = Projector(whole, self.system, self.space)
        directions = previous.directions if previous else [None] * len(partition.counts)
        self._projections = [
            Projection(projector, *channel)
            for channel in zip(partition.active, partition.environment, directions, strict=True)
        ]
        self.active = tuple(projection.active for projection in self._projections)
        self.environment = tuple(projection.environment for projection in self._projections)
        fidelity = min(projection.fidelity for projection in self._projections)
        if fidelity < _LEAST_FIDELITY:
            raise InputError(
                f"The kept AOs represent only {max(fidelity, 0):.0%} of an active orbital: lower "
                f"ao_threshold (now {less.ao_threshold:g})."
            )

    def fitting(
        self, use: str, full: Fitting | None, omegas: Sequence[float] = ()
    ) -> Fitting | None:
        """What is left of a fitting basis, for 1/r and for the long-range operators ``omegas``."""
        if full is None:
            return None
        before = self._previous.fittings.get(use) if self._previous else None
        if before and before.basis.atoms != full.basis.atoms:
            before = None
        reduced = self._reduced(full.basis, before, sorted({0.0, *omegas}))
        self._fittings[use] = reduced
        return reduced

    def _reduced(self, basis: Basis, before: Fitting | None, omegas: Sequence[float]) -> Fitting:
        scheme, threshold = self._less.fit_reduction, fit_threshold(self._less)
        if scheme == "naf":
            natural = {}
            for omega in omegas:
                values, vectors, _ = schemes.natural_functions(
                    self.system, basis, self.active, omega
                )
                old = before.natural.get(omega) if before else None
                count = self._some(values >= threshold) if old is None else old.shape[1]
                natural[omega] = vectors[:, :count].copy()
            return Fitting(basis, natural)
        if scheme is None or before:
            return Fitting(basis.keeping(before.basis.kept if before else None))
        shells = (
            schemes.domain_shells(
                self._whole, basis, self._partition.active, self._atoms, threshold
            )
            if scheme == "domains"
            else schemes.mulliken_shells(self.system, basis, self.active, threshold)
        )
        self._some(np.repeat(shells, np.diff(basis.shells.offsets)))
        return Fitting(basis.keeping(shells))

    def _some(self, functions: Mask) -> int:
        """How many fitting functions are kept, if that is at least one for each orbital."""
        if (count := int(np.sum(functions))) < max(self._partition.counts):
            raise InputError(
                f"Only {count} fitting functions are left: lower fit_threshold "
                f"(now {fit_threshold(self._less):g})."
            )
        return count

    def check(self, high: MeanField) -> None:
        """Refuse a high level that has left the active space for room that LESS opened up."""
        rows = self._whole.overlap[self.system.basis.functions]
        for occupied, active, environment in zip(
            high.occupied, self.active, self._partition.environment, strict=True
        ):
            leak = float(np.sum((occupied.T @ rows @ environment) ** 2))
            stayed = np.linalg.svd(occupied.T @ self.system.overlap @ active, compute_uv=False)
            if leak > _MOST_LEAK or (leak > _MOST_LEAK / 10 and stayed.min(initial=1.0) < 0.5):
                raise InputError(
                    f"The high-level density has collapsed into the environment (by {leak:.2f} "
                    f"orbitals): {remedy(self._less)}."
                )

    def kept(self) -> Kept:
        """What was chosen, and how large the store has become."""
        directions = tuple(orbitals.shape[1] for orbitals in self.environment)
        stored = self.system.stored_bytes()
        return Kept(self.system.basis, self.space.dropped, directions, self._fittings, stored)

    def backward(
        self, by_active: Orbitals, by_environment: Orbitals, effective: EffectiveDensities
    ) -> tuple[Orbitals, Orbitals]:
        """From ∂E/∂ of the projected orbitals to ∂E/∂C^A and ∂E/∂C^B."""
        channels = zip(self._projections, by_active, by_environment, strict=True)
        by_a, by_b = zip(*(own.backward(a, b, effective) for own, a, b in channels), strict=True)
        return by_a, by_b
