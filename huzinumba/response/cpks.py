"""The multipliers of one SCF (Csóka 2024 Eqs. 16–25 for the low level, A1–A7 for the high level).

Both levels solve the same problem. Later stages depend on the canonical orbitals and on the Fock
matrix; the SCF's conditions, F_ai = 0, F_cv = 0 and CᵀSC = 1, take that dependence up.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from huzinumba import linalg
from huzinumba.arrays import Array, Mask, Orbitals, occupancy
from huzinumba.density import Density
from huzinumba.errors import ConvergenceError
from huzinumba.gradient.effective import EffectiveDensities, MeanFieldTerm
from huzinumba.hamiltonian.hamiltonian import Hamiltonian
from huzinumba.scf.hessian import Hessian
from huzinumba.scf.mean_field import MeanField

_DRAFT_ACCURACY = 2e-3  # about the relative error of a response on the draft grid


@dataclass(frozen=True, eq=False)
class Demand:
    """How the later stages depend on an SCF. They may not depend on rotations within a block."""

    orbitals: Orbitals
    """∂E/∂C, for all the orbitals."""
    cores: Sequence[Mask]
    """Which occupied orbitals form the core block. The other blocks are valence and virtual."""
    fock: Density | None = None
    """∂E/∂F_μν."""
    levels: Sequence[Array] | None = None
    """∂E/∂F_pq between the orbitals: a correlation method's one-particle density."""
    guess: Density | None = None
    """The ``mixing`` of a geometry nearby."""

    @classmethod
    def of_operator(cls, state: MeanField, operator: Array) -> "Demand":
        """For the expectation value Tr(D O) of a symmetric operator on both spins."""
        derivatives = tuple(map(np.zeros_like, state.coefficients))
        for derivative, occupied in zip(derivatives, state.occupied, strict=True):
            derivative[:, : occupied.shape[1]] = 2 * occupancy(state.fock) * operator @ occupied
        return cls(derivatives, [np.zeros(count, dtype=bool) for count in state.counts])


@dataclass(frozen=True, eq=False)
class Multipliers:
    """What made an SCF's share of the Lagrangian stationary."""

    relaxation: Density | None
    """d, all that multiplies the Fock matrix (Csóka 2024 Eqs. 37, 38)."""
    relaxed: tuple[Array, ...]
    """The relaxed density between the orbitals. Its off-diagonal blocks hold z and z^cv."""
    orbital_derivative: Orbitals
    """∂L/∂C without the orthogonality terms and any level shift."""
    iterations: int
    mixing: Density | None = None
    """z, as the virtual combinations that mix into the occupied orbitals, and those."""


def backward(
    hamiltonian: Hamiltonian,
    state: MeanField,
    demand: Demand | None,
    effective: EffectiveDensities,
    max_iterations: int = 100,
    weight: float = 1.0,
) -> Multipliers:
    """Add weight × (E[D] + the SCF's constraints). With no ``demand``, E is stationary already."""
    system, n = hamiltonian.system, occupancy(state.fock)
    z: list[Array]
    if demand is None:
        relaxation, mixing, iterations = None, None, 0
        z = [np.zeros((len(levels), len(levels))) for levels in state.levels]
        explicit = [np.zeros_like(c) for c in state.coefficients]
    else:
        z, mixing, response, iterations = _relax(hamiltonian, state, demand, max_iterations)
        relaxation = _to_density(state, z)
        relaxation = relaxation + demand.fock if demand.fock else relaxation
        explicit = [derivative.copy() for derivative in demand.orbitals]
        for total, on_occupied in zip(explicit, response, strict=True):
            total[:, : on_occupied.shape[1]] += 2 * n * on_occupied

    relaxed, derivatives = [], []
    for s, (c, levels, count) in enumerate(
        zip(state.coefficients, state.levels, state.counts, strict=True)
    ):
        relaxed.append(z[s] + n * np.diag(np.arange(len(levels)) < count))
        derivatives.append(explicit[s] + 2 * state.fock[s] @ c @ relaxed[s])
        # Eq. 17 gives x. The levels stand in for CᵀFC, because they hold any level shift too.
        x = -0.5 * linalg.symmetric(c.T @ explicit[s] + 2 * levels[:, None] * relaxed[s])
        dependence = state.spaces[s].backward(system, c, derivatives[s])
        effective.add_overlap(weight * (c @ x @ c.T + dependence), system.basis)
    effective.terms.append(MeanFieldTerm(hamiltonian, weight, state.density, relaxation))
    return Multipliers(relaxation, tuple(relaxed), tuple(derivatives), iterations, mixing)


def first_order(
    hamiltonian: Hamiltonian, state: MeanField, operator: Array, tolerance: float, limit: int
) -> Density:
    """∂D/∂s when s O joins the core Hamiltonian: the same equations, for a perturbation."""
    hessian = Hessian(state, hamiltonian.response(state.density))
    torque = hessian.virtual_occupied(np.broadcast_to(operator, state.fock.shape))
    nothing = _to_density(state, [np.zeros((len(levels),) * 2) for levels in state.levels])
    return hessian.density(_solve(hamiltonian, state, torque, nothing, tolerance, limit)[0])


def _relax(
    hamiltonian: Hamiltonian, state: MeanField, demand: Demand, max_iterations: int
) -> tuple[list[Array], Density, Orbitals, int]:
    """The multipliers between the orbitals, the mixing, V[d] C_i, and the count of iterations."""
    n, z, torques = occupancy(state.fock), [], []
    for s, (c, levels, count) in enumerate(
        zip(state.coefficients, state.levels, state.counts, strict=True)
    ):
        a = c.T @ demand.orbitals[s]  # Eq. 18
        z.append(np.zeros_like(a) if demand.levels is None else demand.levels[s].copy())
        # Eqs. 24 and A4, in closed form since F is diagonal.
        core, valence = np.flatnonzero(demand.cores[s]), np.flatnonzero(~demand.cores[s])
        z_cv = (
            (a.T - a)[np.ix_(core, valence)] / np.subtract.outer(levels[core], levels[valence]) / 2
        )
        z[s][np.ix_(core, valence)], z[s][np.ix_(valence, core)] = z_cv, z_cv.T
        torques.append((a - a.T)[count:, :count] / (2 * n))

    known = _to_density(state, z)
    known = known + demand.fock if demand.fock else known
    tolerance, start = hamiltonian.system.precision.response, None
    if guess := demand.guess:
        overlap = hamiltonian.system.overlap
        channels = zip(state.virtual, guess.left, guess.right, state.occupied, strict=True)
        start = linalg.flatten(
            [a.T @ (overlap @ mixed) @ (old.T @ overlap @ i) for a, mixed, old, i in channels]
        )
    x, response, iterations = _solve(
        hamiltonian, state, linalg.flatten(torques), known, tolerance, max_iterations, start
    )
    blocks = linalg.unflatten(x, state.gaps)
    for own, block, count in zip(z, blocks, state.counts, strict=True):
        own[count:, :count], own[:count, count:] = n * block, n * block.T
    mixing = Density(tuple(map(np.matmul, state.virtual, blocks)), state.occupied)
    return z, mixing, response, iterations


def _to_density(state: MeanField, matrices: Sequence[Array]) -> Density:
    """C M Cᵀ, with factors only as wide as the lower triangle of M has columns."""
    left, right = [], []
    for c, matrix in zip(state.coefficients, matrices, strict=True):
        lower = np.tril(matrix) + np.tril(matrix, -1)
        used = lower.any(axis=0)
        left.append(c @ lower[:, used])
        right.append(c[:, used])
    return Density(tuple(left), tuple(right))


def _solve(
    hamiltonian: Hamiltonian,
    state: MeanField,
    torque: Array,
    known: Density,
    tolerance: float,
    max_iterations: int,
    start: Array | None = None,
) -> tuple[Array, Orbitals, int]:
    """Eqs. 25 and A5: (ε_a − ε_i) x + V[known + d(x)]_ai + torque = 0. Returns x and that V C_i.

    Corrections to x are solved for on the draft grid, but the residual is always the true one.
    """
    occupied, drafts = state.occupied, hamiltonian.uses_grid
    kernels = {draft: hamiltonian.kernel(state.density, draft=draft) for draft in {False, drafts}}

    def respond(change: Density, draft: bool) -> Orbitals:
        grid = map(np.matmul, kernels[draft](change), occupied)
        return tuple(map(np.add, hamiltonian.repulsion_on(change, occupied), grid))

    hessian = Hessian(
        state, lambda d: hamiltonian.coulomb(d) + hamiltonian.exchange(d) + kernels[drafts](d)
    )
    # A start from nearby is as good as the first round of drafts.
    x, true = (np.zeros_like(torque), not drafts) if start is None else (start, True)
    response = respond(known if start is None else known + hessian.density(x), not true)
    iterations, last = 0, np.inf
    while True:
        blocks = [virtual.T @ own for virtual, own in zip(state.virtual, response, strict=True)]
        residual = -torque - linalg.flatten(state.gaps) * x - linalg.flatten(blocks)
        error = linalg.largest(residual)
        if true and error < tolerance:
            return x, response, iterations
        if true and error > last / (15 if drafts else 3):
            if not drafts:
                raise ConvergenceError(
                    f"The coupled-perturbed equations stall at a residual of {error:.1e}: the "
                    "basis may be nearly dependent. Take one with fewer diffuse functions."
                )
            drafts = False  # they have stopped helping
        found = linalg.solve(
            hessian, residual, hessian.diagonal,
            max(tolerance / 2, _DRAFT_ACCURACY * error * drafts),
            name="coupled-perturbed", max_iterations=max_iterations,
        )  # fmt: skip
        x, iterations, last = x + found.x, iterations + found.iterations, error if true else np.inf
        if true:
            response = tuple(map(np.add, response, respond(hessian.density(found.x), False)))
        else:
            response, true = respond(known + hessian.density(x), False), True
