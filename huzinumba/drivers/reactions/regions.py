"""Choosing the active atoms for a set of structures."""

import warnings
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from huzinumba.atoms import bonds
from huzinumba.drivers.reactions import checks
from huzinumba.drivers.reactions.checks import Reference
from huzinumba.drivers.reactions.growth import (
    Reasons,
    atoms_to_add,
    neighbours,
    spread,
    with_hydrogens,
)
from huzinumba.drivers.surface import Structures, Surface, listed, log, opened
from huzinumba.embedding.bonding import spins
from huzinumba.errors import InputError, check_between, checked_atoms, warn
from huzinumba.models.embedding import Embedding
from huzinumba.models.qmmm import QMMM
from huzinumba.molecule import Molecule, atomic_numbers, label
from huzinumba.numerics.arrays import Array
from huzinumba.results.restart import Restart
from huzinumba.scf import guesses

TOLERANCE = 0.5
"""In kcal/mol."""
_PARTIAL = 1.5  # of a bond's radii: how long it may be in a saddle
_SPIN = 0.2
_STALLED = 0.8  # an error that falls no further may be the reference's own
_ROUGH = 2.0  # kcal/mol: about the error of a cut right beside a changing bond
_RELAXED = 0.4  # of the tolerance: what the corrected energies may lack themselves
Embedded = TypeVar("Embedded", Embedding, QMMM)


class Choice(NamedTuple):
    """With what the last trial has left, if there was one."""

    model: Any
    restarts: Sequence[Restart]
    reference: Reference | None


def choose_active(
    model: Embedded,
    structures: Structures,
    tolerance: float = TOLERANCE,
    *,
    executor: Executor | None = None,
) -> Embedded:
    """The model with a region whose relative energies are within ``tolerance``, in kcal/mol.

    Its ``reasons`` say why each atom was taken. docs/choosing.md has the method.
    """
    return chosen(model, listed(structures), tolerance, executor).model


def chosen(
    model: object,
    molecules: Sequence[Molecule],
    tolerance: float,
    executor: Executor | None,
    scanned: Sequence[int] = (),
) -> Choice:
    """The same, for checked structures. ``scanned`` atoms count as reacting ones."""
    if isinstance(model, QMMM):  # the choice is among the quantum atoms
        model.check(molecules[0])
        within = [model.atoms.index(atom) for atom in scanned if atom in model.atoms]
        inner = list(map(model.inner, molecules))
        found = chosen(model.inner_model, inner, tolerance, executor, within)
        return Choice(model.around(found.model), *found[1:])
    model = checks.check_embedding(model, "Choosing the region")
    check_between("tolerance (kcal/mol)", tolerance, 0)
    if model.n_active is not None:
        raise InputError("n_active would not fit a region that grows: leave it out.")
    if model.virtuals and model.virtuals.count is not None:
        raise InputError("A count of virtuals would not fit a region that grows: give a threshold.")
    count, is_automatic = len(molecules[0]), model.active == "auto"
    given = () if is_automatic else checked_atoms("active", model.active, count)
    centre = dict.fromkeys(scanned, "is scanned") | _changing(molecules)
    if is_automatic and not (centre or molecules[0].multiplicity > 1 or model.unrestricted):
        _refuse(molecules)
    trial = replace(model, active=given or list(centre) or range(count))
    with opened(trial, molecules, {}, None, None, executor) as surface:
        lows = checks.low_levels(surface, trial, molecules, "low level")
        reasons = (_spinning(trial, lows) if is_automatic else {}) | centre
        if not (reasons or given):
            _refuse(molecules)
        if tolerance < _ROUGH:
            pairs = bonds.changing(atomic_numbers(molecules[0]), [m.coordinates for m in molecules])
            metals = reasons.keys() & guesses.metals(trial.chain.job(molecules[0]).system.basis)
            around = neighbours(
                molecules, [*(pairs.ravel().tolist() or centre or reasons), *metals]
            )
            reasons = dict.fromkeys(around, "is next to the reacting atoms") | reasons
        reasons |= dict.fromkeys(given, "was given")
        search = _Search(surface, trial, lows, with_hydrogens(molecules, reasons))
        if len(molecules) > 1:
            with warnings.catch_warnings(action="ignore", category=UserWarning):  # of trials
                search.grow(tolerance)
        else:
            warn(
                "One structure has no relative energy, so the region's error is unknown: give "
                "the other structures of the reaction too."
            )
    for atom, reason in search.reasons.items():
        log.info("%s is active: %s", label(molecules[0], atom), reason)
    return Choice(search.model.explained(search.reasons), search.restarts, search.reference)


def _refuse(molecules: Sequence[Molecule]) -> None:
    finding = "there is one structure" if len(molecules) == 1 else "no bond changes"
    raise InputError(
        f"active='auto' has nothing to go on, since {finding} and no atom carries spin: give the "
        "structures of a reaction, or name some atoms to start from."
    )


def _changing(molecules: Sequence[Molecule]) -> Reasons:
    """Half-made bonds count too, but not the distance across an angle that only bends."""
    first, places = molecules[0], [own.coordinates for own in molecules]
    numbers, reasons = atomic_numbers(first), Reasons()
    pairs, stretch = bonds.compared(numbers, places, _PARTIAL)
    bound = np.eye(len(first), dtype=bool)
    bound[tuple(pairs[stretch.max(axis=0) < bonds.LONGEST].T)] = True
    bound |= bound.T
    for (a, b), own in zip(pairs.tolist(), stretch.T, strict=True):
        is_angle = own.min() > bonds.LONGEST and (bound[a] & bound[b]).any()
        if np.ptp(own) > bonds.CHANGE and not is_angle:
            reasons = {a: f"its bond to {label(first, b)} changes"} | reasons
            reasons = {b: f"its bond to {label(first, a)} changes"} | reasons
    return reasons


def _spinning(model: Embedding, lows: Sequence[Restart]) -> Reasons:
    each = [spins(model.chain.job(own.molecule).system, own.occupied or ()) for own in lows]
    most = np.abs(each).max(axis=0)
    atoms = np.flatnonzero(most > np.clip(0.7 * most.max(), _SPIN / 4, _SPIN)).tolist()
    return {atom: f"carries a spin of {most[atom]:.2f}" for atom in atoms}


class _Search:
    """A region that grows. The reference hardly depends on it, and is renewed only at the end."""

    def __init__(
        self, surface: Surface, model: Embedding, lows: list[Restart], reasons: Reasons
    ) -> None:
        self._surface, self.model, self.lows, self.reasons = surface, model, lows, Reasons()
        self._molecules = [own.molecule for own in lows]
        self.restarts: list[Restart] = []
        self.reference: Reference | None = None
        self._add(reasons)

    def _add(self, reasons: Reasons) -> None:
        self.reasons |= reasons
        before, self.model = self.model, replace(self.model, active=sorted(self.reasons))
        if before.low_level(self._molecules[0]) != self.model.low_level(self._molecules[0]):
            name = f"low level with {len(self.reasons)} atoms active"
            self.lows = checks.low_levels(self._surface, self.model, self._molecules, name)

    def grow(self, tolerance: float) -> None:
        """Until the energies agree with a reference from this very region."""
        better: Reference | None = None
        before = np.inf
        while True:
            # The low level's states have been tested. The high level's are when the region is used.
            quick = replace(self.model, stability=self.model.stability is True)
            results = checks.even_handed(self._surface, quick, self.lows, "trial")
            energies = np.array([own.energy for own in results])
            error = _error(energies, better, 1) if better else 0.0
            doubt = spread(better.relaxation) if better else 0.0
            if not better or error <= tolerance + doubt or error > _STALLED * before:
                better = checks.reference(self._surface, self.model, results)
                error = max(_error(energies, better, share) for share in (0, 1))
            before = error
            log.info("%d atoms active: off by %.2f kcal/mol", len(self.reasons), error)
            if error <= tolerance and spread(better.relaxation) <= _RELAXED * tolerance:
                self.restarts, self.reference = checks.restarts(results), better
                return
            errors = energies - better.energies - better.relaxation
            if not (more := atoms_to_add(self.model, checks.restarts(results), errors, tolerance)):
                raise InputError(
                    f"With all atoms active the error is still {error:.2g} kcal/mol: loosen the "
                    "tolerance, or keep more functions in LESS."
                )
            self._add(more)


def _error(energies: Array, better: Reference, share: float) -> float:
    """Against the corrected energies, with a ``share`` of what they still lack."""
    return spread(energies - better.energies - share * better.relaxation)
