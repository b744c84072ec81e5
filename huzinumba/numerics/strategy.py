"""Every shortcut that makes a calculation faster, and the size from which it is taken.

No shortcut changes a result by more than the convergence thresholds allow. ``shortcuts=False``
takes none, and so runs the algorithm of the papers as it is written.
"""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, fields, replace

log = logging.getLogger(__name__)

_taken: ContextVar[set[str] | None] = ContextVar("shortcuts taken", default=None)


@dataclass(frozen=True)
class Shortcut:
    """One way to save time, which pays once some measure of the job is ``above`` a threshold."""

    description: str
    above: float = 0.0

    def suits(self, size: float = 1.0) -> bool:
        """Whether a job of this size should take it."""
        return size > self.above

    def is_taken(self, size: float = 1.0) -> bool:
        """The same, for a caller that acts on the answer. The log then names the shortcut."""
        if self.suits(size) and (taken := _taken.get()) is not None:
            taken.add(self.description)
        return self.suits(size)


@dataclass(frozen=True)
class Strategy:
    """The shortcuts of one calculation. Each docstring names the measure that its threshold bounds.

    "Metric operations" are those of multiplying all the three-centre integrals by V^−½: the number
    of AO pairs times the square of the number of auxiliary functions.
    """

    coarse_grid: Shortcut = Shortcut("early iterations on a coarse grid")
    incremental_builds: Shortcut = Shortcut("incremental Fock builds")
    """J, the semilocal term and the solvent work on the change since their last density."""
    density_screening: Shortcut = Shortcut("screening by the size of a density")
    """A small density is screened more loosely, and in single precision where that errs less."""
    occ_ri_k: Shortcut = Shortcut("occ-RI-K", 2e10)
    """Metric operations."""
    seminumerical_exchange: Shortcut = Shortcut("early iterations with COSX", 2e10)
    """Metric operations."""
    seminumerical_exchange_unfitted: Shortcut = Shortcut("early iterations with COSX", 200)
    """AOs, when the integrals are exact."""
    finer_exchange_grid: Shortcut = Shortcut("a finer COSX grid", 899)
    """AOs. Then one exact build more would cost more than all the seminumerical ones."""
    rough_search: Shortcut = Shortcut("rough Fock matrices in stability analysis", 200)
    """AOs."""
    charge_guess: Shortcut = Shortcut("a first guess with self-consistent atomic charges", 150)
    """Atoms."""
    pseudodiagonalization: Shortcut = Shortcut("level shift and pseudodiagonalization", 299)
    """Orbitals of one spin."""
    single_precision: Shortcut = Shortcut("single precision for loosely screened work", 200)
    """AOs. With fewer, it saves too little to be worth its compilation or its noise."""
    single_precision_diis: Shortcut = Shortcut("DIIS history in single precision", 40_000)
    """Elements of the residual."""
    single_precision_amplitudes: Shortcut = Shortcut("amplitudes in single precision", 50_000)
    """Coupled-cluster amplitudes."""
    tiled_triples: Shortcut = Shortcut("(T) in tiles, by one kernel", 1e7)
    """The triples o³v³."""
    single_precision_surface: Shortcut = Shortcut("solvent integrals in single precision", 1e8)
    """The square of the number of AOs, times the number of surface charges."""
    single_precision_vv10: Shortcut = Shortcut("VV10's pairs in single precision", 4000)
    """Grid points in the double sum."""
    iterative_surface_charges: Shortcut = Shortcut("surface charges by iteration", 16_000)
    """Surface points. Factorizing more costs more than iterating."""
    iterative_dielectric: Shortcut = Shortcut("SMD's surface charges by iteration", 2000)
    """Surface points. It has two matrices to factorize, and iterates in single precision."""
    far_field: Shortcut = Shortcut("a multipole expansion of distant point charges", 1500)
    """Point charges."""
    pair_sum_mesh: Shortcut = Shortcut("distant force-field pairs on a mesh", 16_000)
    """Moving particles, whose pairs then cost as much as the mesh does for all."""
    predicted_orbitals: Shortcut = Shortcut("orbitals predicted from the last few structures", 200)
    """AOs. With fewer, it is worth more that a resumed job repeats one that was not stopped."""
    loose_steps: Shortcut = Shortcut("loose thresholds far from an optimization's end", 200)
    """AOs."""

    def with_thresholds(self, above: float, *names: str) -> "Strategy":
        """The same with another threshold for the shortcuts of these names, or for all of them."""
        names = names or tuple(field.name for field in fields(self))
        return replace(self, **{name: replace(getattr(self, name), above=above) for name in names})


DEFAULT = Strategy()
PLAIN = DEFAULT.with_thresholds(math.inf)
AS_IF_LARGE = DEFAULT.with_thresholds(0.0)
"""Every shortcut at any size. Tests put it in the place of ``DEFAULT``."""


def strategy_for(*, shortcuts: bool) -> Strategy:
    """The strategy that a model's ``shortcuts=`` stands for."""
    return DEFAULT if shortcuts else PLAIN


@contextmanager
def logging_shortcuts() -> Iterator[None]:
    """End a calculation with one line in the log that names the shortcuts it took."""
    if _taken.get() is not None:  # it is part of a larger one
        yield
        return
    taken: set[str] = set()
    token = _taken.set(taken)
    try:
        yield
    finally:
        _taken.reset(token)
    log.info("shortcuts taken: %s", "; ".join(sorted(taken)) or "none")
