"""A functional that is smoothed at the near-nodes of an embedding's active density.

Beside an atom that a cut bond leads to, the active density has minima and saddle points of about
1e-4 e/bohr³. The reduced gradient falls from tens to zero within thousandths of a bohr of them, so
a GGA's potential has a spike there. Each grid point that crosses one puts a ripple on the energy.
A finer grid has smaller weights but more such points, and is no smoother.

So near those atoms ∇ρ gets a fourth component η, which keeps |∇ρ| away from zero:

    σ → σ + η²,    τ → τ + η² / 8ρ,    η = δ(r) ρ / √(ρ² + ρ₀²),
    δ(r) = Σ_A (δ₀ / L_A) (1 − (|r − R_A| / L_A)⁴)⁴ within L_A of atom A.

τ − τ_W stays as it is, and η vanishes with the density. Each spin has half of δ and of ρ₀.
A grid-sensitive functional has such spikes further out too, and its potential gets a longer L.
"""

import itertools
from typing import NamedTuple

import numpy as np

from huzinumba.grid.atomic import radius
from huzinumba.grid.quadrature import Patch, Quadrature
from huzinumba.hamiltonian.functional import Functional
from huzinumba.numerics.arrays import Array


class Smoothing(NamedTuple):
    """How strong it is, and how far it reaches."""

    gradient_floor: float
    """δ₀, in e/bohr³."""
    fading_density: float
    """ρ₀, in e/bohr³."""
    range_in_radii: float
    """L over the atom's bonding radius."""


NARROW = Smoothing(8e-4, 5e-5, 1.6)
WIDE = Smoothing(4e-3, 1e-3, 2.5)

# The indices of a channel's components.
_RHO = 0
_NABLA = range(1, 4)
_TAU = 4
_DELTA = -1


class _Variable(NamedTuple):
    """One of Libxc's variables, with its derivatives by (channel, component) that are not zero."""

    values: Array
    first: list[tuple[tuple[int, int], Array | float]]
    second: list[tuple[tuple[int, int, int, int], Array | float]]
    """Half of the second derivatives: the transpose is added to these."""


def _sigma(rho: Array, delta: Array, rho_0: float, s: int, t: int) -> _Variable:
    """σ_st = ∇ρ_s · ∇ρ_t + η_s η_t, where η = δ h(ρ) and h = ρ / √(ρ² + ρ₀²)."""
    squares = rho[:, _RHO] ** 2 + rho_0**2
    h = rho[:, _RHO] / np.sqrt(squares)
    dh = rho_0**2 / (squares * np.sqrt(squares))
    d2h = -3 * rho[:, _RHO] * dh / squares
    eta = delta * h
    deta = {_RHO: delta * dh, _DELTA: h}
    sigma = _Variable((rho[s, 1:4] * rho[t, 1:4]).sum(axis=0) + eta[s] * eta[t], [], [])
    for a, b in ((s, t), (t, s)):
        sigma.first.extend(((a, x), rho[b, x]) for x in _NABLA)
        sigma.first.extend(((a, c), deta[c][a] * eta[b]) for c in deta)
        sigma.second.append(((a, _RHO, a, _RHO), delta * d2h[a] * eta[b] / 2))
        sigma.second.append(((a, _RHO, a, _DELTA), dh[a] * eta[b]))
    sigma.second.extend(((s, x, t, x), 1.0) for x in _NABLA)
    sigma.second.extend(((s, c, t, d), deta[c][s] * deta[d][t]) for c in deta for d in deta)
    return sigma


def _tau(rho: Array, delta: Array, rho_0: float, s: int) -> _Variable:
    """τ + η² / 8ρ = τ + δ² k(ρ), where k = ρ / 8(ρ² + ρ₀²)."""
    density = rho[s, _RHO]
    squares = density**2 + rho_0**2
    k = density / (8 * squares)
    dk = (rho_0**2 - density**2) / (8 * squares**2)
    d2k = density * (density**2 - 3 * rho_0**2) / (4 * squares**2 * squares)
    return _Variable(
        rho[s, _TAU] + delta**2 * k,
        [((s, _TAU), 1.0), ((s, _RHO), delta**2 * dk), ((s, _DELTA), 2 * delta * k)],
        [
            ((s, _RHO, s, _RHO), delta**2 * d2k / 2),
            ((s, _RHO, s, _DELTA), 2 * delta * dk),
            ((s, _DELTA, s, _DELTA), k),
        ],
    )


def _density_with(rho: Array, sigmas: list[_Variable], taus: list[_Variable]) -> Array:
    """A density with these σ and τ, whose gradients lie in the xy plane."""
    equivalent = np.zeros_like(rho)
    equivalent[:, _RHO] = rho[:, _RHO]
    length = np.sqrt(sigmas[0].values)
    equivalent[0, 1] = length
    if len(rho) == 2:
        parallel = np.divide(sigmas[1].values, length, out=np.zeros_like(length), where=length > 0)
        equivalent[1, 1] = parallel
        equivalent[1, 2] = np.sqrt(np.maximum(sigmas[2].values - parallel**2, 0.0))
    for s, tau in enumerate(taus):
        equivalent[s, _TAU] = tau.values
    return equivalent


def _smoothing_of(functional: Functional) -> Smoothing:
    return WIDE if functional.is_smoothed_widely else NARROW


def smoothed_derivatives(
    functional: Functional, rho: Array, delta: Array, order: int
) -> list[Array]:
    """The smoothed e, v and, for order 2, f, in the shapes of ``Functional.derivatives``.

    ``delta`` is δ at each point. v and f have one more component than ``rho``: the derivative by
    that channel's part of δ.
    """
    channels, components, points = rho.shape
    delta = delta / channels
    rho_0 = _smoothing_of(functional).fading_density / channels
    spin_pairs = itertools.combinations_with_replacement(range(channels), 2)
    densities = [_Variable(rho[s, _RHO], [((s, _RHO), 1.0)], []) for s in range(channels)]
    sigmas = [_sigma(rho, delta, rho_0, s, t) for s, t in spin_pairs]
    taus = [_tau(rho, delta, rho_0, s) for s in range(channels) if components > _TAU]
    variables = densities + sigmas + taus
    packed = functional.libxc_derivatives(_density_with(rho, sigmas, taus), order)
    e = packed[0] * rho[:, _RHO].sum(axis=0)
    de_du = packed[1 : 1 + len(variables)]

    v = np.zeros((channels, components + 1, points))
    for variable, slope in zip(variables, de_du, strict=True):
        for place, du in variable.first:
            v[place] += slope * du
    if order == 1:
        return [e, v]

    # f = Σ_ij e_ij u_i′ u_j′ + Σ_i e_i u_i″. Half of it is summed, and then the transpose added.
    half = np.zeros((channels, components + 1, *v.shape))
    for variable, slope in zip(variables, de_du, strict=True):
        for places, d2u in variable.second:
            half[places] += slope * d2u
    d2e_du2 = iter(packed[1 + len(variables) :])  # the upper triangle, row by row
    for i, variable in enumerate(variables):
        row = np.zeros_like(v)
        for j, other in enumerate(variables[i:], i):
            curvature = next(d2e_du2) * (0.5 if i == j else 1.0)
            for place, du in other.first:
                row[place] += curvature * du
        for place, du in variable.first:
            half[place] += du * row
    return [e, v, half + half.transpose(2, 3, 0, 1, 4)]


class PatchFunctional:
    """A functional on the patches of one grid, smoothed around its ``smoothed_near`` atoms."""

    def __init__(self, functional: Functional, quadrature: Quadrature) -> None:
        self._functional = functional
        self._quadrature = quadrature
        self._smoothing = _smoothing_of(functional)
        atoms = quadrature.basis.atoms
        self._ranges = {
            atom: self._smoothing.range_in_radii * radius(atoms[atom].number)
            for atom in functional.smoothed_near
        }

    def _floors(self, patch: Patch) -> dict[int, tuple[Array, Array]]:
        """Each atom's term of δ on the patch, and its gradient (3, points), if it reaches it."""
        blocks = self._quadrature.grid.blocks
        floors = {}
        for atom, reach in self._ranges.items():
            if blocks.distances[patch.members, atom].min() < reach:
                points = blocks.points[patch.members].swapaxes(0, 1).reshape(3, -1)
                x = (points - self._quadrature.basis.coordinates[atom, :, None]) / reach
                x2 = (x * x).sum(axis=0)
                inside = np.maximum(1 - x2 * x2, 0.0)
                cubed = self._smoothing.gradient_floor / reach * inside * inside * inside
                floors[atom] = cubed * inside, -16 / reach * cubed * x2 * x
        return floors

    def derivatives(self, patch: Patch, rho: Array, order: int) -> list[Array]:
        """e, v and, for order 2, f, as ``Functional.derivatives`` gives them."""
        floors = self._floors(patch)
        if not floors:
            return self._functional.derivatives(rho, order)
        delta = np.add.reduce([floor for floor, _ in floors.values()])
        e, v, *kernels = smoothed_derivatives(self._functional, rho, delta, order)
        return [e, v[:, :_DELTA], *(f[:, :_DELTA, :, :_DELTA].copy() for f in kernels)]

    def add_smoothing_gradient(
        self, patch: Patch, rho: Array, rho_p: Array | None, with_energy: bool, gradient: Array
    ) -> None:
        """Add the gradient of ∫ (e + v · rho_p) through δ. ``with_energy`` False leaves e out.

        δ moves with its atom, and each point with the atom that owns it.
        """
        floors = self._floors(patch)
        if not floors:
            return
        delta = np.add.reduce([floor for floor, _ in floors.values()])
        order = 1 if rho_p is None else 2
        _, v, *kernels = smoothed_derivatives(self._functional, rho, delta, order)
        dL_ddelta = float(with_energy) * v[:, _DELTA].mean(axis=0)
        if rho_p is not None:
            dv_ddelta = kernels[0][:, _DELTA, :, :_DELTA].mean(axis=0)
            dL_ddelta += np.einsum("scg,scg->g", dv_ddelta, rho_p)
        owners = self._quadrature.grid.blocks.owners[patch.members].ravel()
        for atom, (_, slope) in floors.items():
            on_points = patch.weights * dL_ddelta * slope
            gradient[atom] -= on_points.sum(axis=1)
            for axis in range(3):
                gradient[:, axis] += np.bincount(owners, on_points[axis], len(gradient))
