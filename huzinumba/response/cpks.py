"""The multipliers of one SCF (Csóka 2024 Eqs. 16–25 for the low level, A1–A7 for the high level).

Both levels solve the same problem. Later stages depend on the canonical orbitals and on the Fock
matrix; the SCF's conditions, F_ai = 0, F_cv = 0 and CᵀSC = 1, take that dependence up.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from huzinumba.basis.density import Density
from huzinumba.gradient.effective import EffectiveDensities
from huzinumba.hamiltonian.hamiltonian import Hamiltonian
from huzinumba.hamiltonian.term import MeanFieldShare
from huzinumba.machine.parallel import product
from huzinumba.numerics import linalg
from huzinumba.numerics.arrays import Array, Mask, Orbitals, occupancy
from huzinumba.scf.acceleration import solve_response
from huzinumba.scf.hessian import Hessian
from huzinumba.scf.mean_field import MeanField


@dataclass(frozen=True, eq=False)
class OrbitalDerivatives:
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
    def of_operator(cls, state: MeanField, operator: Array) -> "OrbitalDerivatives":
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
    later: OrbitalDerivatives | None,
    effective: EffectiveDensities,
    max_iterations: int = 100,
    weight: float = 1.0,
) -> Multipliers:
    """Add weight × (E[D] + the SCF's constraints). With nothing ``later``, E is stationary."""
    system, n = hamiltonian.system, occupancy(state.fock)
    z: list[Array]
    if later is None:
        relaxation, mixing, iterations = None, None, 0
        z = [np.zeros((len(levels), len(levels))) for levels in state.levels]
        explicit = [np.zeros_like(c) for c in state.coefficients]
    else:
        z, mixing, response, iterations = _relax(hamiltonian, state, later, max_iterations)
        relaxation = _to_density(state, z)
        relaxation = relaxation + later.fock if later.fock else relaxation
        explicit = [derivative.copy() for derivative in later.orbitals]
        for total, on_occupied in zip(explicit, response, strict=True):
            total[:, : on_occupied.shape[1]] += 2 * n * on_occupied

    relaxed, derivatives = [], []
    for s, (c, levels, count) in enumerate(
        zip(state.coefficients, state.levels, state.counts, strict=True)
    ):
        relaxed.append(z[s] + n * np.diag(np.arange(len(levels)) < count))
        derivatives.append(explicit[s] + 2 * product(state.fock[s], c, relaxed[s]))
        # Eq. 17 gives x. The levels stand in for CᵀFC, because they hold any level shift too.
        x = -0.5 * linalg.symmetric(product(c.T, explicit[s]) + 2 * levels[:, None] * relaxed[s])
        dependence = state.spaces[s].backward(system, c, derivatives[s])
        effective.add_overlap(weight * (product(c, x, c.T) + dependence), system.basis)
    effective.shares.append(MeanFieldShare(hamiltonian, weight, state.density, relaxation))
    return Multipliers(relaxation, tuple(relaxed), tuple(derivatives), iterations, mixing)


def first_order(
    hamiltonian: Hamiltonian, state: MeanField, operator: Array, tolerance: float, limit: int
) -> Density:
    """∂D/∂s when s O joins the core Hamiltonian: the same equations, for a perturbation."""
    hessian = Hessian(state, hamiltonian.draft.response(state.density))
    torque = hessian.virtual_occupied(np.broadcast_to(operator, state.fock.shape))
    nothing = _to_density(state, [np.zeros((len(levels),) * 2) for levels in state.levels])
    return hessian.density(_solve(hamiltonian, state, torque, nothing, tolerance, limit)[0])


def _relax(
    hamiltonian: Hamiltonian, state: MeanField, later: OrbitalDerivatives, max_iterations: int
) -> tuple[list[Array], Density, Orbitals, int]:
    """The multipliers between the orbitals, the mixing, V[d] C_i, and the count of iterations."""
    n, z, torques = occupancy(state.fock), [], []
    for s, (c, levels, count) in enumerate(
        zip(state.coefficients, state.levels, state.counts, strict=True)
    ):
        a = product(c.T, later.orbitals[s])  # Eq. 18
        z.append(np.zeros_like(a) if later.levels is None else later.levels[s].copy())
        # Eqs. 24 and A4, in closed form since F is diagonal.
        core, valence = np.flatnonzero(later.cores[s]), np.flatnonzero(~later.cores[s])
        gaps = np.subtract.outer(levels[core], levels[valence])
        z_cv = (a.T - a)[np.ix_(core, valence)] / gaps / 2
        z[s][np.ix_(core, valence)], z[s][np.ix_(valence, core)] = z_cv, z_cv.T
        torques.append((a - a.T)[count:, :count] / (2 * n))

    known = _to_density(state, z)
    known = known + later.fock if later.fock else known
    tolerance, start = hamiltonian.system.precision.response, None
    if guess := later.guess:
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
    """Eqs. 25 and A5. Returns x, V[known + d(x)] C_i, and the count of iterations."""

    def residual(x: Array, response: Orbitals) -> Array:
        """Of (ε_a − ε_i) x_ai + V[known + d(x)]_ai + torque_ai = 0."""
        coupling = [virtual.T @ own for virtual, own in zip(state.virtual, response, strict=True)]
        return -torque - linalg.flatten(state.gaps) * x - linalg.flatten(coupling)

    return solve_response(hamiltonian, state, known, residual, tolerance, max_iterations, start)
