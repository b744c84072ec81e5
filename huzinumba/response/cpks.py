"""The multipliers of one SCF (Csóka 2024 Eqs. 16–25 for the low level, A1–A7 for the high level).

Later stages depend on an SCF's orbitals, and the orbitals depend on the geometry. To avoid their
derivatives, the Lagrangian adds the three conditions that fix them, each with a multiplier:

    z_ai F_ai                  the SCF has converged;
    z^cv_ij F_ij               core and valence orbitals do not mix;
    x_pq (CᵀSC − 1)_pq         the orbitals are orthonormal.

The multipliers make the Lagrangian stationary in the orbitals: Cᵀ ∂L/∂C = 0 (Eq. 17). The
antisymmetric part of that (Eq. 22) has no x in it. Its core–valence block gives z^cv (Eq. 24), and
its virtual–occupied block gives the Z-vector z (Eq. 25). The symmetric part then gives x.

Here n is an orbital's occupation, 2 or 1, and V[d] is the change in F when d is added to D. All
that multiplies F_pq is one symmetric matrix, with z/2 and z^cv/2 on each side of its diagonal. In
the AOs it is d. With G = Cᵀ ∂E/∂C for the later stages' energy E, the blocks of Eq. 22 read

    (G_cv − G_vc) + (ε_c − ε_v) z^cv_cv             = 0        (Eq. 24)
    (G_ai − G_ia) + (ε_a − ε_i) z_ai + 2n V[d]_ai   = 0        (Eq. 25)

G is the paper's A + B (Eqs. 18, 21), except for A's part through F, which is in V[d]. The terms in
z and z^cv are its Ã and Ã^cv (Eqs. 19, 20). Since z^cv is in d, it is solved for first.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from huzinumba.basis.density import Density
from huzinumba.fock.builder import FockBuilder
from huzinumba.gradient.effective import EffectiveDensities
from huzinumba.hamiltonian.term import MeanFieldShare
from huzinumba.machine.parallel import product
from huzinumba.numerics import linalg
from huzinumba.numerics.arrays import Array, Mask, Orbitals, occupancy
from huzinumba.response.refinement import solve_cpks
from huzinumba.scf.hessian import rotation_density, virtual_occupied
from huzinumba.scf.mean_field import MeanField


@dataclass(frozen=True, eq=False)
class OrbitalDerivatives:
    """How the energy of the later stages depends on an SCF. Tuples run over the spin channels.

    That energy must be invariant to rotations within the core, the valence or the virtual orbitals.
    """

    dE_dC: Orbitals
    """∂E/∂C at fixed F, for all the orbitals, with the localization's conditions counted in E."""
    cores: Sequence[Mask]
    """Which occupied orbitals form the core block."""
    dE_dF_ao: Density | None = None
    """∂E/∂F_μν, from an embedding potential that holds this Fock matrix."""
    dE_dF_mo: Sequence[Array] | None = None
    """∂E/∂F_pq between the orbitals: a correlation method's one-particle density."""

    @classmethod
    def of_nothing(cls, state: MeanField) -> "OrbitalDerivatives":
        """Those of an energy that does not depend on the SCF."""
        zeros = tuple(np.zeros_like(c) for c in state.coefficients)
        return cls(zeros, [np.zeros(count, dtype=bool) for count in state.counts])

    def plus_expectation(self, state: MeanField, operator: Array) -> "OrbitalDerivatives":
        """The same, with Tr(D O) of a symmetric operator on both spins added to the energy."""
        dE_dC = tuple(derivative.copy() for derivative in self.dE_dC)
        for derivative, c_i in zip(dE_dC, state.occupied, strict=True):
            derivative[:, : c_i.shape[1]] += 2 * occupancy(state.fock) * operator @ c_i
        return replace(self, dE_dC=dE_dC)


@dataclass(frozen=True, eq=False)
class Multipliers:
    """What makes an SCF's share of the Lagrangian stationary."""

    relaxation: Density | None
    """d, all that multiplies the Fock matrix, in the AOs.

    For the high level it is d̃ of Csóka 2024 Eq. 37. For the low level it is P^AB of Eq. 40.
    """
    relaxed: tuple[Array, ...]
    """The relaxed density between the orbitals. Its off-diagonal blocks hold z/2, z^cv/2."""
    orbital_derivative: Orbitals
    """∂L/∂C without the orthogonality terms and any level shift."""
    iterations: int
    z_vector: Density | None = None
    """z/2n in the AOs, as the factors C_a z_ai/2n and C_i. It is a guess for a geometry nearby."""


def backward(
    hamiltonian: FockBuilder,
    state: MeanField,
    energy_derivatives: OrbitalDerivatives | None,
    effective: EffectiveDensities,
    max_iterations: int = 100,
    *,
    weight: float = 1.0,
    guess: Density | None = None,
) -> Multipliers:
    """Solve Eq. 17, and add weight × (E[D] + the SCF's conditions) to the effective densities.

    With no ``energy_derivatives``, E is stationary by itself, and z and z^cv are zero.
    """
    system = hamiltonian.system
    n = occupancy(state.fock)
    if energy_derivatives is None:
        response = _no_response(state)
    else:
        response = _orbital_response(hamiltonian, state, energy_derivatives, max_iterations, guess)

    relaxed, dL_dC = [], []
    for s, c in enumerate(state.coefficients):
        energies = state.orbital_energies[s]
        occupations = n * (np.arange(len(energies)) < state.counts[s])
        relaxed.append(response.z[s] + np.diag(occupations))
        # The Lagrangian holds Σ relaxed_pq F_pq, in which both orbitals of F_pq = CᵀFC vary.
        dL_dC.append(response.dL_dC_rest[s] + 2 * product(state.fock[s], c, relaxed[s]))
        x = orthonormality_multipliers(c, response.dL_dC_rest[s], energies, relaxed[s])
        effective.add_overlap(product(weight * c, x, c.T), system.basis)
        # Zero, unless nearly dependent combinations of AOs were dropped: those move with S.
        linear_dependence = state.spaces[s].backward(system, c, dL_dC[s])
        effective.add_overlap(weight * linear_dependence, system.basis)
    effective.shares.append(MeanFieldShare(hamiltonian, weight, state.density, response.d))
    return Multipliers(
        response.d, tuple(relaxed), tuple(dL_dC), response.iterations, response.z_vector
    )


def orthonormality_multipliers(
    c: Array, dL_dC_rest: Array, orbital_energies: Array, relaxed: Array
) -> Array:
    """x, from the symmetric part of Eq. 17 (and Eq. A6): Cᵀ rest + 2 ε relaxed + 2 x = 0.

    2 ε relaxed comes from the two orbitals of each F_pq, and ``dL_dC_rest`` is the rest of ∂L/∂C.
    The orbital energies stand in for CᵀFC, because they hold any level-shift projector too.
    """
    through_fock_orbitals = 2 * orbital_energies[:, None] * relaxed
    return -0.5 * linalg.symmetrize(product(c.T, dL_dC_rest) + through_fock_orbitals)


def orbital_gradient(c: Array, dE_dC: Array) -> Array:
    """G_pq − G_qp with G = Cᵀ ∂E/∂C: the later stages' part of Eq. 22.

    It is the energy's slope along the rotation that mixes orbital p into orbital q.
    """
    g = product(c.T, dE_dC)
    return g - g.T


def core_valence_multipliers(gradient: Array, orbital_energies: Array, is_core: Mask) -> Array:
    """z^cv/2 from Eqs. 24 and A4, as a symmetric matrix between all the orbitals.

    F is diagonal, so each pair has an equation of its own: (ε_c − ε_v) z^cv + gradient_cv = 0.
    """
    core, valence = np.flatnonzero(is_core), np.flatnonzero(~is_core)
    gaps = np.subtract.outer(orbital_energies[core], orbital_energies[valence])
    z = np.zeros_like(gradient)
    z[np.ix_(core, valence)] = -gradient[np.ix_(core, valence)] / gaps / 2
    z[np.ix_(valence, core)] = z[np.ix_(core, valence)].T
    return z


class _Response(NamedTuple):
    """All that the multipliers of F add to the Lagrangian."""

    z: list[Array]
    """What multiplies F_pq between the orbitals: z/2, z^cv/2 and any correlation's density."""
    d: Density | None
    """The same in the AOs, with what multiplies F_μν added."""
    dL_dC_rest: list[Array]
    """The later stages' ∂E/∂C, and that of Tr(d F[D]) through D."""
    z_vector: Density | None = None
    iterations: int = 0


def _no_response(state: MeanField) -> _Response:
    z: list[Array] = [np.zeros((len(e), len(e))) for e in state.orbital_energies]
    return _Response(z, None, [np.zeros_like(c) for c in state.coefficients])


def _orbital_response(
    hamiltonian: FockBuilder,
    state: MeanField,
    energy_derivatives: OrbitalDerivatives,
    max_iterations: int,
    guess: Density | None,
) -> _Response:
    """Eq. 22, block by block: first z^cv, and then the Z-vector, whose equations hold z^cv."""
    n = occupancy(state.fock)
    z, gradient_ai = [], []
    for s, count in enumerate(state.counts):
        gradient = orbital_gradient(state.coefficients[s], energy_derivatives.dE_dC[s])
        z.append(
            core_valence_multipliers(
                gradient, state.orbital_energies[s], energy_derivatives.cores[s]
            )
        )
        if energy_derivatives.dE_dF_mo is not None:
            z[s] += energy_derivatives.dE_dF_mo[s]
        gradient_ai.append(gradient[count:, :count] / (2 * n))
        del gradient  # a protein's matrices are large

    # Eqs. 25 and A5, divided by 2n. The unknown is u = z/2n, so that z/2 is n u.
    solution = solve_cpks(
        hamiltonian,
        state,
        linalg.flatten(gradient_ai),
        fixed_density=_in_aos(state, z, energy_derivatives.dE_dF_ao),
        tolerance=hamiltonian.system.precision.response,
        max_iterations=max_iterations,
        guess=_in_these_orbitals(guess, state, hamiltonian.system.overlap) if guess else None,
    )
    u_ai = linalg.unflatten(solution.u, state.gaps)
    dL_dC_rest = [derivative.copy() for derivative in energy_derivatives.dE_dC]
    for s, count in enumerate(state.counts):
        z[s][count:, :count] = n * u_ai[s]
        z[s][:count, count:] = n * u_ai[s].T
        dL_dC_rest[s][:, :count] += 2 * n * solution.response_on_occupied[s]
    c_a_times_u = tuple(c_a @ block for c_a, block in zip(state.virtual, u_ai, strict=True))
    z_vector = Density(c_a_times_u, state.occupied)
    d = _in_aos(state, z, energy_derivatives.dE_dF_ao)
    return _Response(z, d, dL_dC_rest, z_vector, solution.iterations)


def first_order_density(
    hamiltonian: FockBuilder,
    state: MeanField,
    operator: Array,
    tolerance: float,
    max_iterations: int,
) -> Density:
    """∂D/∂s when s O joins the core Hamiltonian: the same equations, for a perturbation O."""
    gradient_ai = virtual_occupied(state, np.broadcast_to(operator, state.fock.shape))
    no_density = _in_aos(state, _no_response(state).z)
    solution = solve_cpks(hamiltonian, state, gradient_ai, no_density, tolerance, max_iterations)
    return rotation_density(state, solution.u)


def _in_aos(state: MeanField, matrices: Sequence[Array], plus: Density | None = None) -> Density:
    """C M Cᵀ + ``plus``, with factors only as wide as the lower triangle of M has columns."""
    left, right = [], []
    for c, matrix in zip(state.coefficients, matrices, strict=True):
        # A ``Density`` is the symmetric part of its factors' product, and M is that of ``lower``.
        lower = np.tril(matrix) + np.tril(matrix, -1)
        used = lower.any(axis=0)
        left.append(c @ lower[:, used])
        right.append(c[:, used])
    density = Density(tuple(left), tuple(right))
    return density + plus if plus else density


def _in_these_orbitals(z_vector: Density, state: MeanField, overlap: Array) -> Array:
    """The u_ai of another geometry, projected onto this state's orbitals."""
    channels = zip(state.virtual, z_vector.left, z_vector.right, state.occupied, strict=True)
    return linalg.flatten(
        [c_a.T @ (overlap @ left) @ (right.T @ overlap @ c_i) for c_a, left, right, c_i in channels]
    )
