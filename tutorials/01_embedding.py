# %% [markdown]
# # 1. Localize, partition and embed
#
# Csóka 2024, Eqs. 1–9. We put Hartree–Fock, and then MP2, on the OH group of methanol, and LDA
# on the rest. Level 2 is the low one and level 1 the high one, A is active and B the environment.

# %%
import numpy as np
from lab import METHANOL, SETTINGS, Lab, orthonormal, scf

import huzinumba as hz

lab = Lab(METHANOL)
S, h, X = lab.S, lab.h, orthonormal(lab.S)


def density(C):
    return 2 * C @ C.T


# %% [markdown]
# ## The two levels
#
# Eqs. 2 and 3: $E[D] = \mathrm{Tr}(hD) + \frac12 \mathrm{Tr}(D\,G[D]) + E_{xc}$. We write
# Hartree–Fock out, and take LDA, which needs a grid, from the bench.


# %%
def high(D):
    G = np.einsum("mnls,ls->mn", lab.eri, D) - 0.5 * np.einsum("mlsn,ls->mn", lab.eri, D)
    return np.vdot(D, h + G / 2), h + G


def low(D):
    return lab.fock("LDA", D)


C = scf(lambda D: low(D)[1], X, lab.occupied, lab.guess())[1][:, : lab.occupied]
D_AB = density(C)

# %% [markdown]
# ## Localize and partition
#
# Rotating the occupied orbitals changes no density, so we may turn them until each is either on
# the active atoms or off them. The paper uses Boys orbitals, which tutorial 3 takes up. SPADE
# needs no iteration: it diagonalizes the active atoms' Löwdin population. The two 1s orbitals and
# the valence are turned separately.

# %%
values, vectors = np.linalg.eigh(S)
rows = (vectors * np.sqrt(values) @ vectors.T)[np.isin(lab.atom, [0, 1])]
populations, L = [], []
for block in np.split(C, [2], axis=1):
    own, turn = np.linalg.eigh((rows @ block).T @ (rows @ block))
    populations += list(own)
    L.append(block @ turn)
L, active = np.hstack(L), np.array(populations) > 0.4
for population, is_active in zip(populations, active, strict=True):
    print(f"{population:6.3f} on OH  {'active' if is_active else 'environment'}")
C_A, C_B = L[:, active], L[:, ~active]
D_A = density(C_A)

# %% [markdown]
# The orbital in between is the C–O bond.
#
# ## Embed
#
# The active electrons feel the rest through $v = F_2[D^{AB}] - F_2[D^A]$ (Eq. 7). They must also
# stay orthogonal to it (Eqs. 5 and 6), which the Huzinaga matrix of Eq. 8 sees to. In that
# equation $D^B$ is $C^B C^{B\dagger}$, with no factor 2.

# %%
v = low(D_AB)[1] - low(D_A)[1]


def huzinaga(D):
    F = high(D)[1] + v
    return F - S @ C_B @ C_B.T @ F - F @ C_B @ C_B.T @ S


n = int(active.sum())
levels, C_high = scf(huzinaga, X, n, D_A)
D_high = density(C_high[:, :n])
print(f"overlap with the environment: {np.abs(C_high[:, :n].T @ S @ C_B).max():.0e}")

E_12 = low(D_AB)[0] - low(D_A)[0] + high(D_high)[0] + lab.nuclear_repulsion  # Eq. 1
E_scf = E_12 + np.vdot(D_high - D_A, v)  # Eq. 4
print(f"Eq. 1: {E_12:.8f}   Eq. 4: {E_scf:.8f}")

# %% [markdown]
# ## Correlate
#
# Eq. 9 adds any correlation energy of the embedded orbitals. The environment's orbitals are still
# among the eigenvectors, with their energies' signs flipped, and must not serve as virtual ones.

# %%
is_virtual = (np.arange(len(levels)) >= n) & (np.linalg.norm(C_B.T @ S @ C_high, axis=0) < 0.5)
occupied, virtual = C_high[:, 1:n], C_high[:, is_virtual]  # oxygen's 1s is frozen
g = np.einsum(
    "mnls,mi,na,lj,sb->iajb", lab.eri, occupied, virtual, occupied, virtual, optimize=True
)
gaps = np.subtract.outer(levels[1:n], levels[is_virtual])
E_tot = E_scf + np.sum(g * (2 * g - g.swapaxes(1, 3)) / np.add.outer(gaps, gaps))
print(f"Eq. 9: {E_tot:.8f}")

# %%
for method, ours in (("HF", E_scf), ("MP2", E_tot)):
    model = hz.Embedding(high=method, low="LDA", basis="3-21G", active=[0, 1], **SETTINGS)
    assert abs(model.energy(METHANOL).energy - ours) < 1e-8
