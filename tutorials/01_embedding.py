# %% [markdown]
# # 1. Localize, partition and embed
#
# **Question.** How can a few atoms get a better method than the rest, when a bond joins the two?
#
# **Assumes.** Hartree–Fock and Kohn–Sham theory in a basis, and NumPy.
#
# **Equations.** Csóka 2024 Eqs. 1–4 and 7–9.
#
# The idea is to divide the *orbitals*, not the atoms. We put Hartree–Fock, and then MP2, on the OH
# group of methanol, and LDA on the rest. That is wavefunction-in-DFT embedding, and DFT-in-DFT
# goes the same way. As in the paper, level 1 is the high one and level 2 the low one, A is active
# and B the environment, and a tilde marks the high level's orbitals and densities.

# %%
import numpy as np
from lab import BLUE, GREY, METHANOL, RED, SETTINGS, Lab, draw, orthonormal, panels, scf, show

import huzinumba as hz

lab = Lab(METHANOL)
S = lab.S
h = lab.h
X = orthonormal(S)  # Xᵀ S X = 1


def density(C):
    return 2 * C @ C.T


# %% [markdown]
# ## The two levels
#
# **Csóka 2024 Eqs. 2 and 3**
# $$E_i[D] = \mathrm{Tr}(hD) + \tfrac12 \mathrm{Tr}(D\,G^i[D]) + E_i^{xc}$$
# $$G^i_{\mu\nu}[D] = \sum_{\lambda\sigma} D_{\lambda\sigma}
#   \left[(\mu\nu|\lambda\sigma) - \tfrac12 c_{HFx} (\mu\lambda|\sigma\nu)\right]$$
#
# Each level returns its energy and its Fock matrix $F^i = \partial E_i/\partial D$. We write
# Hartree–Fock out, and take LDA, which needs a grid, from `lab.py`.


# %%
def high(D):
    G = np.einsum("mnls,ls->mn", lab.eri, D) - 0.5 * np.einsum("mlsn,ls->mn", lab.eri, D)
    return np.vdot(D, h + G / 2), h + G


def low(D):
    return lab.fock("LDA", D)


# %% [markdown]
# It all starts with an ordinary low-level SCF on the whole molecule.

# %%
_, C_all = scf(lambda D: low(D)[1], X, lab.occupied, lab.guess())
C = C_all[:, : lab.occupied]
D_AB = density(C)

# %% [markdown]
# ## Localize and partition
#
# Rotating the occupied orbitals changes no density, so we may mix them until each is either on
# the active atoms or off them. The paper uses Boys orbitals, which lesson 3 takes up. SPADE
# (Claudino and Mayhall 2019) needs no iteration: it diagonalizes $R^T R$, where R is the active
# atoms' rows of $S^{1/2} C$. The eigenvalues are the new orbitals' populations there.

# %%
atoms = [0, 1]  # O and H
cores = 2  # the 1s orbitals of O and C are localized apart from the valence
eigenvalues, eigenvectors = np.linalg.eigh(S)
S_root = eigenvectors * np.sqrt(eigenvalues) @ eigenvectors.T
rows = S_root[np.isin(lab.atom, atoms)]
populations = []
localized_blocks = []
for block in np.split(C, [cores], axis=1):
    R = rows @ block
    block_populations, rotation = np.linalg.eigh(R.T @ R)
    populations += list(block_populations)
    localized_blocks.append(block @ rotation)
L = np.hstack(localized_blocks)
active = np.array(populations) > 0.4
for population, is_active in zip(populations, active, strict=True):
    print(f"{population:6.3f} on the active atoms: {'active' if is_active else 'environment'}")
C_A = L[:, active]
C_B = L[:, ~active]
n = int(active.sum())
D_A = density(C_A)

# %% [markdown]
# The orbital in between is the C–O bond. It goes to the active side whole: no bond is cut.
#
# ## Embed
#
# The active electrons feel all the others through the embedding potential v.
#
# **Csóka 2024 Eq. 7**
# $$\tilde F = F^1[\tilde D^A] + v, \qquad v = F^2[D^{AB}] - F^2[D^A]$$

# %%
v = low(D_AB)[1] - low(D_A)[1]

# %% [markdown]
# Nothing in v keeps them out of the orbitals that the environment occupies. The Huzinaga matrix
# does, and an ordinary SCF on it finds the high-level orbitals.
#
# **Csóka 2024 Eq. 8**, where $D^B$ must be $C^B C^{BT}$, with no factor 2
# $$H = \tilde F - S D^B \tilde F - \tilde F D^B S$$


# %%
def huzinaga(D):
    F = high(D)[1] + v
    return F - S @ C_B @ C_B.T @ F - F @ C_B @ C_B.T @ S


orbital_energies, C_high = scf(huzinaga, X, n, D_A)
D_high = density(C_high[:, :n])
print(f"overlap with the environment: {np.abs(C_high[:, :n].T @ S @ C_B).max():.0e}")

# %% [markdown]
# ## The energy
#
# Take the active part out at the low level, and put it back at the high one.
#
# **Csóka 2024 Eq. 1**
# $$E_{12} = E_2[D^{AB}] - E_2[D^A] + E_1[\tilde D^A]$$

# %%
E_12 = low(D_AB)[0] - low(D_A)[0] + high(D_high)[0] + lab.nuclear_repulsion

# %% [markdown]
# The active density has changed, and so has its interaction with the environment. To first order:
#
# **Csóka 2024 Eq. 4**, where $\partial E_{12}/\partial D^A$ is v
# $$E^{SCF}_{tot} = E_{12} + \mathrm{Tr}\{(\tilde D^A - D^A)\, v\}$$

# %%
E_scf = E_12 + np.vdot(D_high - D_A, v)
print(f"Eq. 1: {E_12:.8f}   Eq. 4: {E_scf:.8f}")

# %% [markdown]
# ## Correlate
#
# The environment's orbitals are still among the eigenvectors of H, and must not serve as virtual
# ones. With them left out, any wavefunction method can go on from here.
#
# **Csóka 2024 Eq. 9**, with MP2 for the wavefunction
# $$E_{tot} = E^{SCF}_{tot} + E_1^{WF}, \qquad E_1^{WF} = \sum_{ijab}
#   \frac{(ia|jb)\,[2(ia|jb) - (ib|ja)]}{\epsilon_i + \epsilon_j - \epsilon_a - \epsilon_b}$$

# %%
is_empty = np.arange(len(orbital_energies)) >= n
is_outside_B = np.linalg.norm(C_B.T @ S @ C_high, axis=0) < 0.5
is_virtual = is_empty & is_outside_B
C_i = C_high[:, 1:n]  # the 1s orbital is frozen
C_a = C_high[:, is_virtual]
g = np.einsum("mnls,mi,na,lj,sb->iajb", lab.eri, C_i, C_a, C_i, C_a, optimize=True)
gaps = np.subtract.outer(orbital_energies[1:n], orbital_energies[is_virtual])
E_tot = E_scf + np.sum(g * (2 * g - g.swapaxes(1, 3)) / np.add.outer(gaps, gaps))
print(f"Eq. 9: {E_tot:.8f}")

# %% [markdown]
# ## What we found
#
# The two densities overlap in space, although their orbitals are orthogonal. The high level
# reshapes only the active one.

# %%
figure, (left, right) = panels(2)
draw(left, lab, {GREY: density(C_B), BLUE: D_A}, "Active (blue) and environment density")
change = D_high - D_A
draw(right, lab, {BLUE: change, RED: -change}, "HF adds (blue) and removes (red)", 3e-4)
show(figure)

# %% [markdown]
# The package computes the same in one line.

# %%
for method, our_energy in (("HF", E_scf), ("MP2", E_tot)):
    model = hz.Embedding(high=method, low="LDA", basis="3-21G", active=atoms, **SETTINGS)
    assert abs(model.energy(METHANOL).energy - our_energy) < 1e-8

# %% [markdown]
# ## Exercises
#
# 1. Embed LDA in LDA. Show that the active density does not change, so that the energy is that of
#    the whole molecule.
# 2. Take one SCF step with $\tilde F$ in the place of H. Where do the active electrons go?
# 3. Make the methyl group active instead. Which side gets the C–O bond now?
