"""How an SCF saves on exact exchange, where that is dear.

The energy and the residual need it on the occupied orbitals alone (Manzer and others 2015,
occ-RI-K). Where even that is dear, a sketch carries it from one density to the next, and it is
built only when the drafts are checked.
"""

import logging
from dataclasses import replace

import numpy as np

from huzinumba.basis.density import Density
from huzinumba.hamiltonian.hamiltonian import Fock, Hamiltonian
from huzinumba.hamiltonian.terms.two_electron import EXCHANGE, TwoElectron
from huzinumba.numerics.arrays import Matrices, occupancy
from huzinumba.numerics.linalg import largest, symmetric, trace

log = logging.getLogger(__name__)

_NEGLIGIBLE = 0.5  # tolerances; about a quarter of an element of K shows in the residual
_LEAST_SHARE = 0.01  # less is luck
_VIRTUAL = 5.0  # tolerances, as the virtual levels matter less than the residual
_NEAR_THE_END = 300.0  # tolerances


class RunningExchange:
    """The exchange term of one SCF, at the last density that it was asked for."""

    def __init__(self, level: Hamiltonian, tolerance: float) -> None:
        self._term, self._tolerance = TwoElectron(level), tolerance
        self._has_sketch = level.favours_sketch()
        self._density: Matrices | float = 0.0
        self._potential: Matrices | float = 0.0
        self._energy, self._stale = 0.0, 0.0
        """About how wrong the potential is among the virtual orbitals."""
        self._built: Matrices | None = None
        """The potential of the last exact build."""
        self._share = 1.0
        """How much of the change up to that build the sketches had wrong."""

    def __call__(self, density: Density) -> tuple[float, Matrices]:
        """The energy and the potential."""
        if self._has_sketch:
            change = density.matrices - self._density
            step = self._term.sketched_exchange(change)
            self._energy += trace(change, self._potential + step / 2)
            self._density, self._potential = density.matrices, self._potential + step
        else:
            self._build(density, whole=self._built is None)
        return self._energy, np.asarray(self._potential)

    def checked(self, fock: Fock, density: Density, residual: float) -> Fock:
        """With exact exchange, unless the sketches have drifted by less than the tolerance."""
        moved = np.inf if self._built is None else largest(self._potential - self._built)
        if (drift := self._share * moved) < _NEGLIGIBLE * self._tolerance:
            return fock
        old, is_first, bearable = self._potential, self._built is None, _VIRTUAL * self._tolerance
        is_near = not is_first and residual < _NEAR_THE_END * self._tolerance
        missed = self._build(density, whole=is_near and self._stale + drift > bearable)
        self._share = 1.0 if is_first else max(missed / moved, _LEAST_SHARE)
        log.debug("exact exchange differs from its sketch by %.1e", missed)
        return self._instead_of(old, fock)

    def completed(self, fock: Fock, density: Density) -> Fock:
        """With exchange that is right among the virtual orbitals too."""
        if self._stale <= _VIRTUAL * self._tolerance:
            return fock
        old = self._potential
        self._build(density, whole=True)
        return self._instead_of(old, fock)

    def _instead_of(self, old: Matrices | float, fock: Fock) -> Fock:
        matrices = fock.matrices + (self._potential - old)
        return replace(fock, energies=fock.energies | {EXCHANGE: self._energy}, matrices=matrices)

    def _build(self, density: Density, whole: bool) -> float:
        """Returns the largest change of the potential that the occupied orbitals feel."""
        term, old = self._term, np.broadcast_to(self._potential, density.matrices.shape)
        new = term.exchange(density) if whole or not term.favours_own_exchange else None
        mend = np.zeros(old.shape)
        if new is None or self._has_sketch:
            exact = term.own_exchange(density) if new is None else map(np.dot, new, density.left)
            for s, (c, applied) in enumerate(zip(density.left, exact, strict=True)):
                lack, dual = applied - old[s] @ c, term.level.system.overlap @ c / occupancy(old)
                mend[s] = symmetric((2 * lack - dual @ (c.T @ lack)) @ dual.T)
        self._potential = self._built = old + mend if new is None else new
        self._energy = 0.5 * trace(density.matrices, self._built)
        missed = largest(mend)
        self._stale = self._stale + missed if new is None else 0.0
        return missed
