# %% [markdown]
# # 6. Any wavefunction, through its relaxed density
#
# Lee 2019, Eqs. 1–35. To a wavefunction method, the embedding is only a one-electron operator
# $v + \mu P^B$. To the embedding, the method is only its relaxed density. Neither needs to know
# more of the other.
#
# We make one O–H bond active. For two electrons CCSD is exact, so that diagonalizing a matrix
# does its job, and the plain density is the relaxed one.

# %%
import numpy as np
from lab import METHANOL, SETTINGS, earlier, orthonormal

import huzinumba as hz

t = earlier(3)  # its molecule and Boys orbitals, and its equations for the low level's multipliers
lab, L, S, mu = t.lab, t.L, t.S, 1e3
on_hydrogen = (L * (S @ L))[lab.atom == 1].sum(axis=0)
active = on_hydrogen == on_hydrogen.max()
gamma_A, gamma_B = t.density(L[:, active]), t.density(L[:, ~active])


def operator(lab):
    """Eqs. 2 and 4."""
    v = lab.fock("LDA", gamma_A + gamma_B)[1] - lab.fock("LDA", gamma_A)[1]
    return v + mu * lab.S @ gamma_B @ lab.S


def low_level(lab):
    """The terms of Eq. 1 that have no wavefunction in them."""
    whole, alone = lab.fock("LDA", gamma_A + gamma_B), lab.fock("LDA", gamma_A)
    return whole[0] - alone[0] - np.vdot(gamma_A, whole[1] - alone[1]) + lab.nuclear_repulsion


def wavefunction(lab, operator):
    """The energy and density of two electrons, Ψ = Σ c_pq φ_p(1) φ_q(2)."""
    X = orthonormal(lab.S)
    h, one = X.T @ (lab.h + operator) @ X, np.eye(X.shape[1])
    g = np.einsum("mnls,mp,nr,lq,st->pqrt", lab.eri, X, X, X, X, optimize=True)
    levels, states = np.linalg.eigh(np.kron(h, one) + np.kron(one, h) + g.reshape(h.size, -1))
    c = X @ states[:, 0].reshape(h.shape)
    return levels[0], 2 * c @ c.T


fixed = operator(lab)
E_WF, d_rel = wavefunction(lab, fixed)
X = orthonormal(S)
print("natural occupations:", np.linalg.eigvalsh(X.T @ S @ d_rel @ S @ X)[::-1][:4].round(4))

# %% [markdown]
# ## The gradient
#
# The matrix E of Eqs. 13 and B2 is tutorial 3's A, with $\tilde d_{rel} - \gamma^A$ multiplying v
# and the level shift in the place of y. The multipliers follow as before (Eqs. 17–23). Then Eq. 26
# has the method's own gradient under a fixed operator, and the operator's derivative traced with
# the relaxed density.

# %%
m = t.multipliers(t.A_of(d_rel - gamma_A, active, 4 * mu * S @ d_rel @ S @ L[:, ~active]))
slopes = {
    "the wavefunction's own": t.derivative(lambda lab: wavefunction(lab, fixed)[0]),
    "Tr(d_rel operator')": np.vdot(d_rel, t.derivative(operator)),
    "low level": t.derivative(low_level),
    "constraints": t.derivative(lambda lab: t.constraints(lab, m)),
}
for name, slope in (slopes | {"total": sum(slopes.values())}).items():
    print(f"{name:<24}{slope:14.8f}")

# %%
result = hz.Embedding(
    high="CCSD", low="LDA", basis="3-21G", active=[1], n_active=1, partition="boys",
    projector="level-shift", level_shift=mu, **SETTINGS,
).gradient(METHANOL)  # fmt: skip
assert abs(E_WF + low_level(lab) - result.energy) < 1e-8
assert abs(sum(slopes.values()) - np.vdot(result.gradient, t.direction)) < 1e-7
