# %% [markdown]
# # 3. The Lagrangian, one multiplier at a time
#
# Csóka 2024, Eqs. 10–25. The embedding energy is not stationary in the low-level orbitals. So we
# add each condition that fixed them, times a multiplier, and choose the multipliers to make the
# sum stationary. Then its derivative at fixed orbitals is the gradient.

# %%
import numpy as np
from lab import METHANOL, SETTINGS, Lab, solve

import huzinumba as hz

model = hz.Embedding(
    high="HF", low="LDA", basis="3-21G", active=[0, 1], partition="boys", **SETTINGS
)
result, lab = model.gradient(METHANOL), Lab(METHANOL)
core, valence = result.stages.partition.blocks[0]
L = np.hstack([core.orbitals, valence.orbitals])  # the Boys orbitals
C = np.hstack([L, result.stages.whole.virtual[0]])
C_high = result.stages.high.occupied[0]
active, o, n = np.concatenate([core.active, valence.active]), L.shape[1], C.shape[1]


def density(C):
    return 2 * C @ C.T


def sym(M):
    return (M + M.swapaxes(-1, -2)) / 2


S, D_AB, D_A, D_high = lab.S, density(L), density(L[:, active]), density(C_high)
F, V_AB, V_A = lab.fock("LDA", D_AB)[1], lab.response("LDA", D_AB), lab.response("LDA", D_A)
F_high = lab.fock("HF", D_high)[1] + F - lab.fock("LDA", D_A)[1]  # Eq. 7

# %% [markdown]
# ## What the energy wants of the orbitals
#
# The high level's own multipliers are explicit (Eq. 16). With them,
# $A_{pq} = \sum_\omega C_{\omega p}\, \partial E / \partial C_{\omega q}$ (Eq. 18). The potential
# v depends on the low-level densities, and that brings in the response V.

# %%
x_high = -2 * C_high.T @ F_high @ C_high
y = -4 * C_high.T @ F_high @ L[:, ~active]


def A_of(change, active, by_environment):
    """For a density ``change`` that multiplies v, and the projector's own ∂/∂C^B."""
    G = np.zeros((len(C), o))
    G[:, active] = -4 * (F + lab.response("LDA", density(L[:, active]))(change)) @ L[:, active]
    G[:, ~active] = by_environment
    return np.pad(C.T @ (G + 4 * (F + V_AB(change)) @ L), ((0, 0), (0, n - o)))


# %% [markdown]
# ## What each condition offers
#
# The Brillouin and core–valence conditions (Eqs. 10, 14) both read $\sum Z_{pq} F_{pq}$, and give
# Eqs. 19 and 20. The Boys condition is $r_{ij} = \sum_\alpha (J_{ii} - J_{jj}) J_{ij}$ (Eq. 11,
# whose first factor is misprinted), and gives Eq. 21.


# %%
def A_fock(Z):
    A = 2 * C.T @ F @ C @ sym(Z)
    A[:, :o] += 4 * C.T @ V_AB(sym(C @ Z @ C.T)) @ L
    return A


def boys_weights(z):
    """W, such that Σ z_ij r_ij changes by Σ W · δJ."""
    J, z = L.T @ lab.J @ L, (z - z.T)[:o, :o]
    centres = np.einsum("aii->ai", J)
    return z * (centres[:, :, None] - centres[:, None]) / 2 + np.eye(o) * (z * J).sum(2)[:, None]


def B(z):
    return np.pad(2 * C.T @ (lab.J @ L @ boys_weights(z)).sum(axis=0), ((0, 0), (0, n - o)))


# %% [markdown]
# ## Three linear systems, one after another
#
# The antisymmetric part of the total must vanish (Eq. 22). Within the core and within the valence
# that fixes $z^{loc}$ (Eq. 23), between them $z^{cv}$ (Eq. 24), and between occupied and virtual
# orbitals z (Eq. 25, the CPKS equations). The symmetric part that is left is x (Eq. 17).

# %%
block = np.repeat([0, 1, 2], [len(core.active), len(valence.active), n - o])
p, q = np.meshgrid(block, block, indexing="ij")
CONDITIONS = {
    "z_loc": (B, np.tril((p == q) & (p < 2), -1)),
    "z_cv": (A_fock, (p == 0) & (q == 1)),
    "z": (A_fock, (p == 2) & (q < 2)),
}


def multipliers(A, without=None):
    found = {}
    for name, (offer, where) in CONDITIONS.items():

        def matrix(vector, where=where):
            Z = np.zeros((n, n))
            Z[where] = vector
            return Z

        def torque(vector, offer=offer, where=where):
            M = offer(matrix(vector))
            return (M - M.T)[where]

        found[name] = matrix(0 if name == without else solve(torque, (A.T - A)[where]))
        A = A + offer(found[name])
    return found | {"x": -sym(A) / 2 * (without != "x")}


def constraints(lab, m):
    """The terms that Eq. 15 adds to the Huzinaga Lagrangian."""
    J = L.T @ lab.J @ L
    centres = np.einsum("aii->ai", J)
    r = ((centres[:, :, None] - centres[:, None]) * J).sum(axis=0)
    return (
        np.vdot(m["z"] + m["z_cv"], C.T @ lab.fock("LDA", D_AB)[1] @ C)
        + np.vdot(m["z_loc"][:o, :o], r)
        + np.vdot(m["x"], C.T @ lab.S @ C)
    )


def huzinaga_lagrangian(lab, y):
    """Eq. 5, less a constant."""
    whole, alone = lab.fock("LDA", D_AB), lab.fock("LDA", D_A)
    energy = whole[0] - alone[0] + lab.fock("HF", D_high)[0] + lab.nuclear_repulsion
    energy += np.vdot(D_high - D_A, whole[1] - alone[1])
    return energy + np.vdot(C_high @ x_high + L[:, ~active] @ y.T, lab.S @ C_high)


# %% [markdown]
# ## What each one is worth
#
# We move all the nuclei along one direction, and leave the multipliers out in turn.

# %%
direction = np.random.default_rng(0).normal(size=(6, 3)) / np.sqrt(18)
derivative, exact, errors = lab.derivative(direction), np.vdot(result.gradient, direction), {}
for without in ("x", "y", "z_loc", "z_cv", "z", "nothing"):
    own_y = y * (without != "y")
    m = multipliers(A_of(D_high - D_A, active, S @ C_high @ own_y), without)
    slope = derivative(lambda lab, m=m, y=own_y: huzinaga_lagrangian(lab, y) + constraints(lab, m))
    errors[without] = abs(slope - exact)
    print(f"without {without:<8} {slope:12.8f}   error {errors[without]:.0e}")

# %%
assert errors.pop("nothing") < 2e-8
assert min(errors.values()) > 1e-7
