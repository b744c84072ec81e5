"""Checks of a new term, partition or correlation method: each derivative alone, then in a model.

All three run a closed and an open shell unless they are given a molecule, and pass their
``options`` to the models. The first atom and its hydrogens are active, unless those say otherwise.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from huzinumba.basis.density import Density
from huzinumba.correlation.mp2 import MP2
from huzinumba.correlation.solvers import Solver
from huzinumba.correlation.stage import Correlation, Task
from huzinumba.errors import InputError
from huzinumba.gradient.effective import EffectiveDensities
from huzinumba.hamiltonian.term import MeanFieldShare, Term, TermDensities
from huzinumba.hamiltonian.terms import TERMS
from huzinumba.integrals.one_electron import overlap_gradient, position_gradient
from huzinumba.less.options import Less
from huzinumba.localization.criteria import Localization
from huzinumba.methods.method import Method, resolve
from huzinumba.molecule import Molecule
from huzinumba.numerics.arrays import Array
from huzinumba.numerics.linalg import largest, symmetric
from huzinumba.testing.bench import SMALL, TOLERANCE, Bench, confirm, molecules, require_signal
from huzinumba.testing.checks import noting, within


@contextmanager
def _registered(term: type[Term]) -> Iterator[None]:
    before = list(TERMS)
    TERMS[:] = dict.fromkeys([*before, term])
    try:
        yield
    finally:
        TERMS[:] = before


def check_term(
    term: type[Term],
    molecule: Molecule | None = None,
    *,
    method: str | Method = "HF",
    symmetry: bool = True,
    **options: Any,
) -> float:
    """Its potential, response and force against differences, and then an embedding under LESS.

    The term need not be registered. It returns the largest error of a model's gradient, in Eh/bohr.
    """
    errors, less = [], Less(fit_reduction=None)
    high = Method(functional=resolve(method).functional, correlation=MP2())
    # The shares of equal levels would cancel.
    low = "HF" if high.functional == resolve("LDA").functional else "LDA"
    for own in molecules(molecule):
        with noting(f"That was in {own!r}."):
            _term_alone(term, bench := Bench(own, method, options))
            with _registered(term):
                errors.append(
                    bench.check_embedding(high=high, low=low, less=less, symmetry=symmetry)
                )
    return max(errors)


def _term_alone(kind: type[Term], bench: Bench) -> None:
    level, density = bench.job().hamiltonian(bench.method), bench.stages.whole.density
    if not kind.applies(level):
        raise AssertionError("The term does not apply: give the method or option that it needs.")
    steps = tuple(map(bench.noise, density.left))
    change = Density(tuple(2 * step for step in steps), density.left)

    def at(own: Any, distance: float = 0.0) -> tuple[float, Array]:
        moved = tuple(c + distance * d for c, d in zip(density.left, steps, strict=True))
        named, potential = kind(own).at(Density(moved, moved))
        return sum(named.values()), np.broadcast_to(potential, density.matrices.shape)

    predicted = np.vdot(at(level)[1], change.matrices)
    require_signal(confirm(predicted, lambda t: at(level, t)[0], "The potential"), "The energy")
    response = 0.0 if kind.is_linear else kind(level).response(density)(change)
    confirm(response, lambda t: at(level, t)[1], "The response")

    def lagrangian(distance: float) -> float:
        energy, potential = at(bench.job(distance).hamiltonian(bench.method))
        return -0.7 * energy - 0.3 * float(np.vdot(potential, change.matrices))

    wanted = TermDensities(level.system.basis)
    wanted.shares.append(MeanFieldShare(level, -0.7, density, change))
    wanted.shares.append(MeanFieldShare(level, 0.4, density, change, with_energy=False))
    confirm(bench.along(kind.gradient(level.system, wanted)), lagrangian, "The term's force")


def check_partition(partition: Any, molecule: Molecule | None = None, **options: Any) -> float:
    """Both halves of a ``Localization``'s backward step, and then any partition in MP2-in-HF.

    It returns the largest error of a model's gradient, in Eh/bohr.
    """
    errors = []
    for own in molecules(molecule):
        with noting(f"That was in {own!r}."):
            bench = Bench(own, "HF", options)
            if isinstance(partition, Localization):
                _localization_alone(partition, bench)
            errors.append(bench.check_embedding(partition=partition))
    return max(errors)


def _localization_alone(rule: Localization, bench: Bench) -> None:
    system, orbitals = bench.job().system, bench.stages.whole.occupied[0]
    q, step = rule.matrices(system, orbitals), bench.noise(orbitals)
    within(largest(q - symmetric(q)), TOLERANCE, "The matrices miss being symmetric")
    weights = symmetric(bench.noise(q)) / SMALL
    # The real weights have no trace, and so do not see where the origin of ``position`` is.
    weights -= np.multiply.outer(np.einsum("aii->a", weights), np.eye(q.shape[1])) / q.shape[1]
    effective, basis = EffectiveDensities(system.basis), system.basis
    by_orbitals = rule.matrices_backward(system, orbitals, weights, effective)
    force = effective.contracted + overlap_gradient(basis, effective.overlap)
    force += position_gradient(basis, effective.position)
    confirm(
        np.vdot(by_orbitals, step),
        lambda t: np.vdot(weights, rule.matrices(system, orbitals + t * step)),
        "The derivative by the orbitals",
    )
    confirm(
        bench.along(force),
        lambda t: np.vdot(weights, rule.matrices(bench.job(t).system, orbitals)),
        "The derivative by the integrals",
    )


def check_correlation(
    solver: Correlation | Solver, molecule: Molecule | None = None, **options: Any
) -> float:
    """Its three densities against differences, and then its gradient in an embedding.

    An open shell is left out if it refuses one. It returns the largest error of a model's gradient,
    in Eh/bohr.
    """
    errors, method = list[float](), Method(correlation=solver)  # type: ignore[arg-type]
    correlation: Any = method.correlation  # a solver comes back wrapped
    for own in molecules(molecule):
        try:
            correlation.check(2 if own.multiplicity > 1 else 1)
        except InputError:
            if errors:
                continue
            raise
        with noting(f"That was in {own!r}."):
            _correlation_alone(correlation, bench := Bench(own, method, options))
            errors.append(bench.check_embedding(high=method))
    return max(errors)


def _correlation_alone(solver: Correlation, bench: Bench) -> None:
    assert bench.stages.correlated is not None
    window = bench.stages.correlated.window

    def task_at(distance: float) -> Task:
        job = bench.job(distance)
        repulsion = job.system.repulsion(job.bases.for_correlation(bench.method)).mo
        limits = job.system.precision.amplitudes, job.system.precision.response
        return Task(repulsion, window, *limits, bench.model.max_iterations)

    found = solver.densities(task := task_at(0.0), solver.solve(task))

    def compare(derivatives: Any, names: tuple[str, str], what: str) -> float:
        steps = {name: tuple(map(bench.noise, getattr(window, name))) for name in names}

        def energy(t: float) -> float:
            pairs = {name: zip(getattr(window, name), steps[name], strict=True) for name in names}
            moved = {name: tuple(c + t * d for c, d in own) for name, own in pairs.items()}
            return solver.solve(replace(task, window=replace(window, **moved))).energy

        whole = map(np.hstack, zip(*steps.values(), strict=True))
        return confirm(sum(map(np.vdot, derivatives, whole)), energy, what)

    compare(map(np.diag, found.one_particle), ("occupied_levels", "virtual_levels"), "one_particle")
    require_signal(compare(found.orbitals, ("occupied", "virtual"), "orbitals"), "The energy")
    force = found.gradient + (task.repulsion.gradient(pairs=found.pending) if found.pending else 0)
    confirm(bench.along(force), lambda t: solver.solve(task_at(t)).energy, "gradient")
