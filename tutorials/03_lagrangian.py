# %% [markdown]
# # 3. The Lagrangian, one multiplier at a time
#
# **Question.** When the nuclei move, all orbitals follow. How do we get the force without finding
# out how they follow?
#
# **Assumes.** Lesson 1, and Lagrange multipliers.
#
# **Equations.** Csóka 2024 Eqs. 5 and 10–25.
#
# An SCF energy is stationary in its orbitals, so their motion does not matter. The embedding energy
# is not stationary in the *low-level* ones: other conditions fixed them. So we add each condition
# times a multiplier. That adds zero, and we choose the multipliers to make the sum stationary.

# %%
import numpy as np
from lab import METHANOL, SETTINGS, Lab, bars, density, panels, show, solve, sym

import huzinumba as hz

arguments = {"low": "LDA", "basis": "3-21G", "active": [0, 1], "partition": "boys", **SETTINGS}
result = hz.Embedding(high="HF", **arguments).gradient(METHANOL)
lab = Lab(METHANOL)

core, valence = result.stages.partition.blocks[0]
L = np.hstack([core.orbitals, valence.orbitals])  # the occupied low-level orbitals, Boys-localized
C = np.hstack([L, result.stages.whole.virtual[0]])  # and the virtual ones after them
active = np.concatenate([core.active, valence.active])
o = L.shape[1]  # the number of occupied orbitals
n = C.shape[1]  # and of all
C_B = L[:, ~active]
C_high = result.stages.high.occupied[0]

S = lab.S
D_AB = density(L)
D_A = density(L[:, active])
D_high = density(C_high)
F = lab.fock("LDA", D_AB)[1]
F_high = lab.fock("HF", D_high)[1] + F - lab.fock("LDA", D_A)[1]  # Eq. 7

# %% [markdown]
# ## Why it is needed
#
# We move all nuclei along one direction. `derivative` gives what the paper marks with (q): the
# slope as the integrals change and all coefficients stay. Try it on the energy of lesson 1.

# %%
direction = np.random.default_rng(0).normal(size=(6, 3)) / np.sqrt(18)
derivative = lab.derivative(direction)
exact = np.vdot(result.gradient, direction)


def energy(lab):
    E_AB, F_AB = lab.fock("LDA", D_AB)
    E_A, F_A = lab.fock("LDA", D_A)
    E_12 = E_AB - E_A + lab.fock("HF", D_high)[0] + lab.nuclear_repulsion
    return E_12 + np.vdot(D_high - D_A, F_AB - F_A)


slopes = {"the energy": derivative(energy)}
print(f"at fixed orbitals {slopes['the energy']:.8f}, but the true slope is {exact:.8f}")

# %% [markdown]
# ## The high level's multipliers
#
# Its orbitals are orthonormal, and orthogonal to the environment's.
#
# **Csóka 2024 Eq. 5**
# $$\mathcal L_{Huzinaga} = E^{SCF}_{tot}
#   + \sum_{ij} \tilde x_{ij} (\tilde C^{AT} S \tilde C^A - 1)_{ij}
#   + \sum_{ij} y_{ij} (\tilde C^{AT} S C^B)_{ij}$$
#
# The high-level SCF has made this stationary already, so its multipliers can be read off.
#
# **Csóka 2024 Eq. 16**
# $$\tilde x = -2\, \tilde C^{AT} \tilde F \tilde C^A, \qquad y = -4\, \tilde C^{AT} \tilde F C^B$$

# %%
x_high = -2 * C_high.T @ F_high @ C_high
y = -4 * C_high.T @ F_high @ C_B
slopes["x̃: high level orthonormal"] = derivative(
    lambda lab: np.vdot(C_high @ x_high, lab.S @ C_high)
)
slopes["y: orthogonal to B"] = derivative(lambda lab: np.vdot(C_B @ y.T, lab.S @ C_high))

# %% [markdown]
# ## The energy's derivative by the low-level orbitals
#
# $A_{pq}$ is the gain from mixing a little of orbital p into orbital q.
#
# **Csóka 2024 Eq. 18**
# $$A_{pq} = \sum_\omega C_{\omega p} \frac{\partial}{\partial C_{\omega q}}
#   \left[E^{SCF}_{tot} + \sum_{ij} y_{ij} (\tilde C^{AT} S C^B)_{ij}\right]$$
#
# Take it in two steps. Write F for $F^2[D^{AB}]$, and $V^{AB}[d]$ and $V^A[d]$ for the change of
# $F^2$ at those densities when they change by d. With $\Delta = \tilde D^A - D^A$, Eq. 4 gives
# $$\frac{\partial E}{\partial D^{AB}} = F + V^{AB}[\Delta], \qquad
#   \frac{\partial E}{\partial D^A} = -F^2[D^A] - v - V^A[\Delta] = -F - V^A[\Delta]$$
# Then any $\partial E/\partial D = M$ gives $\partial E/\partial L = 4ML$.

# %%
V_AB = lab.response("LDA", D_AB)


def A_of(change, active, dE_dC_B):
    """``change`` multiplies v, and ``dE_dC_B`` is ∂/∂C^B of the orthogonality term."""
    V_A = lab.response("LDA", density(L[:, active]))
    dE_dL = 4 * (F + V_AB(change)) @ L
    dE_dL[:, active] -= 4 * (F + V_A(change)) @ L[:, active]
    dE_dL[:, ~active] += dE_dC_B
    dE_dC = np.zeros_like(C)
    dE_dC[:, :o] = dE_dL
    return C.T @ dE_dC


A = A_of(D_high - D_A, active, S @ C_high @ y)

# %% [markdown]
# ## The conditions' derivatives
#
# The low-level SCF made $F_{ai} = 0$ between virtual and occupied orbitals. Cores and valence are
# localized apart, so $F_{ij} = 0$ between them too. Both conditions have one form.
#
# **Csóka 2024 Eqs. 10 and 14**, and their derivatives, **Eqs. 19 and 20**
# $$\sum_{rs} z_{rs} F_{rs}, \qquad \tilde A_{pq}[z] = \sum_{rs} z_{rs}
#   \sum_\omega C_{\omega p} \frac{\partial F_{rs}}{\partial C_{\omega q}}$$


# %%
def fock_term(lab, z):
    return np.vdot(z, C.T @ lab.fock("LDA", D_AB)[1] @ C)


def A_tilde(z):
    A = 2 * C.T @ F @ C @ sym(z)  # the orbitals r and s change
    A[:, :o] += 4 * C.T @ V_AB(sym(C @ z @ C.T)) @ L  # and so does the density inside F
    return A


# %% [markdown]
# Boys orbitals have their centres as far apart as can be. J are the integrals of x, y and z.
#
# **Csóka 2024 Eqs. 11 and 12**, with a misprint in Eq. 11 put right, and the derivative, **Eq. 21**
# $$\sum_{i>j} z^{loc}_{ij} r_{ij}, \quad r_{ij} = \sum_\alpha (J^\alpha_{ii} - J^\alpha_{jj})
#   J^\alpha_{ij}, \qquad B_{pq}[z^{loc}] = \sum_{i>j} z^{loc}_{ij}
#   \sum_\omega C_{\omega p} \frac{\partial r_{ij}}{\partial C_{\omega q}}$$


# %%
def centre_differences(J):
    """J_ii − J_jj, as [α, i, j]."""
    centres = np.einsum("aii->ai", J)
    return centres[:, :, None] - centres[:, None]


def boys_term(lab, z):
    J = L.T @ lab.J @ L
    return np.vdot(z[:o, :o], (centre_differences(J) * J).sum(axis=0))


def B(z):
    J = L.T @ lab.J @ L
    z = (z - z.T)[:o, :o]
    dr_dJ = z * centre_differences(J) / 2 + np.eye(o) * (z * J).sum(axis=2)[:, None]
    return np.pad(2 * C.T @ (lab.J @ L @ dr_dJ).sum(axis=0), ((0, 0), (0, n - o)))


# %% [markdown]
# ## Three linear systems, one after another
#
# We want the sum of A and the conditions' derivatives to vanish (Eq. 17). The multiplier x of
# orthonormality can cancel anything symmetric. So the others need only cancel the antisymmetric
# part, which is the orbital gradient.
#
# **Csóka 2024 Eq. 22**
# $$\sum_\omega C_{\omega p} \frac{\partial \mathcal L}{\partial C_{\omega q}}
#   - \sum_\omega C_{\omega q} \frac{\partial \mathcal L}{\partial C_{\omega p}} = 0$$


# %%
def multiplier(A, condition, pairs):
    """The z, zero outside ``pairs``, that makes A + condition(z) symmetric within them."""

    def matrix(vector):
        z = np.zeros(A.shape)
        z[pairs] = vector
        return z

    def orbital_gradient(M):
        return (M - M.T)[pairs]

    def gradient_from(vector):
        return orbital_gradient(condition(matrix(vector)))

    return matrix(solve(gradient_from, -orbital_gradient(A)))


CORE, VALENCE, VIRTUAL = range(3)
block = np.repeat([CORE, VALENCE, VIRTUAL], [len(core.active), len(valence.active), n - o])
p, q = np.meshgrid(block, block, indexing="ij")
SAME_BLOCK = np.tril((p == q) & (p != VIRTUAL), -1)
CORE_VALENCE = (p == CORE) & (q == VALENCE)
VIRTUAL_OCCUPIED = (p == VIRTUAL) & (q != VIRTUAL)

# %% [markdown]
# Each condition controls its own pairs of orbitals. In this order, no step spoils an earlier one.
#
# **Csóka 2024 Eq. 23**, within the cores and within the valence
# $$B_{ij}[z^{loc}] - B_{ji}[z^{loc}] + A_{ij} - A_{ji} = 0$$

# %%
z_loc = multiplier(A, B, SAME_BLOCK)
total = A + B(z_loc)

# %% [markdown]
# **Csóka 2024 Eq. 24**, between a core and a valence orbital
# $$\tilde A_{ij}[z^{cv}] - \tilde A_{ji}[z^{cv}] + B_{ij} - B_{ji} + A_{ij} - A_{ji} = 0$$

# %%
z_cv = multiplier(total, A_tilde, CORE_VALENCE)
total = total + A_tilde(z_cv)

# %% [markdown]
# **Csóka 2024 Eq. 25**, the CPKS equations for the Z-vector: the only costly ones in a real program
# $$\tilde A_{ai}[z] - \tilde A_{ia}[z] + \tilde A_{ai}[z^{cv}] + B_{ai} + A_{ai} - A_{ia} = 0$$

# %%
z = multiplier(total, A_tilde, VIRTUAL_OCCUPIED)
total = total + A_tilde(z)

# %% [markdown]
# **Csóka 2024 Eq. 17**, which gives x now that the rest is symmetric
# $$\sum_\omega C_{\omega p} \frac{\partial \mathcal L}{\partial C_{\omega q}}
#   = (A + B + \tilde A[z^{cv}] + \tilde A[z] + 2x)_{pq} = 0$$

# %%
x = -sym(total) / 2

# %% [markdown]
# ## What we found
#
# The whole is stationary in every orbital, so its slope at fixed orbitals is the true one.
#
# **Csóka 2024 Eq. 15**
# $$\mathcal L = \mathcal L_{Huzinaga} + \sum_{pq} x_{pq} (C^T S C - 1)_{pq}
#   + \sum_{ai} z_{ai} F_{ai} + \sum_{i>j} z^{loc}_{ij} r_{ij} + \sum_{ij} z^{cv}_{ij} F_{ij}$$

# %%
slopes["x: low level orthonormal"] = derivative(lambda lab: np.vdot(x, C.T @ lab.S @ C))
slopes["z: Brillouin"] = derivative(lambda lab: fock_term(lab, z))
slopes["z_loc: Boys"] = derivative(lambda lab: boys_term(lab, z_loc))
slopes["z_cv: cores apart"] = derivative(lambda lab: fock_term(lab, z_cv))
for name, slope in (slopes | {"total": sum(slopes.values())}).items():
    print(f"{name:<28}{slope:14.8f}")

figure, axes = panels()
bars(axes, slopes | {"error of their sum": sum(slopes.values()) - exact}, "slope (Eh/bohr)")
axes.set_title("What each term of Eq. 15 is worth")
show(figure)

# %%
assert abs(sum(slopes.values()) - exact) < 2e-8
assert all(abs(slope) > 1e-7 for slope in slopes.values())  # none could have been left out

# %% [markdown]
# ## Exercises
#
# 1. Rotating two active orbitals into each other changes no energy. Which elements of $A - A^T$
#    must vanish, then? Check them, and check that those across the boundary do not.
# 2. For LDA-in-LDA, $\tilde D^A = D^A$ and $y = -4\, C^{AT} F C^B$. Show that A is symmetric then,
#    so that every z is zero.
# 3. Solve Eq. 25 first and Eq. 23 last. How far from symmetric is the total?
