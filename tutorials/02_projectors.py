# %% [markdown]
# # 2. Huzinaga against the level shift
#
# Both keep the active orbitals out of the environment's. The level shift does so only as μ → ∞,
# and the Huzinaga matrix only if the environment's orbital energies are negative enough.

# %%
import numpy as np
from lab import METHANOL, SETTINGS, Lab, orthonormal, scf

import huzinumba as hz


class Problem:
    """HF-in-LDA, with the partition that tutorial 1 made, here taken from the package."""

    def __init__(self, molecule, basis, **arguments):
        self.model = {"high": "HF", "low": "LDA", "basis": basis, **arguments, **SETTINGS}
        self.result, self.lab = hz.Embedding(**self.model).energy(molecule), Lab(molecule, basis)
        partition = self.result.stages.partition
        self.C_A, self.C_B = partition.active[0], partition.environment[0]
        self.D_A, self.D_B = 2 * self.C_A @ self.C_A.T, 2 * self.C_B @ self.C_B.T
        whole, alone = (self.lab.fock("LDA", D) for D in (self.D_A + self.D_B, self.D_A))
        self.constant = whole[0] - alone[0] + self.lab.nuclear_repulsion
        self.v = whole[1] - alone[1]

    def fock(self, D):
        return self.lab.fock("HF", D)[1] + self.v

    def solve(self, matrix_of, X):
        n = self.C_A.shape[1]
        C = scf(matrix_of, X, n, self.D_A)[1][:, :n]
        D = 2 * C @ C.T
        return self.constant + self.lab.fock("HF", D)[0] + np.vdot(D - self.D_A, self.v), C


# %% [markdown]
# ## The level shift
#
# Lee 2019 Eq. 4 adds $\mu S \gamma^B S$ to the Fock matrix, and Eq. 1 keeps its trace in the
# energy. What leaks into the environment falls as 1/μ, and so does the error.

# %%
p = Problem(METHANOL, "3-21G", active=[0, 1])
S = p.lab.S
print("      mu   energy - exact   overlap with B")
for mu in (1e1, 1e2, 1e3, 1e4):
    energy, C = p.solve(lambda D, mu=mu: p.fock(D) + mu * S @ p.D_B @ S, orthonormal(S))
    leak = C.T @ S @ p.C_B
    energy += 4 * mu * np.sum(leak**2)  # the trace, without subtracting large numbers
    print(f"{mu:8.0f} {energy - p.result.energy:16.2e} {np.abs(leak).max():16.1e}")
    shifted = hz.Embedding(**p.model, projector="level-shift", level_shift=mu)
    assert abs(shifted.energy(METHANOL).energy - energy) < 1e-7

# %% [markdown]
# ## An anion on which Eq. 8 fails
#
# The Huzinaga matrix leaves the active block of F alone, and flips the sign of the environment's
# block. That moves negative levels safely up. But take methoxide with the oxygen in the
# environment: its lone pairs have positive energies, and flipping moves them down.

# %%
methoxide = hz.Molecule(
    ["O", "C", "H", "H", "H"],
    [[0.8, 0.02, 0], [-0.53, 0, 0.01], [-1.03, 1.02, 0.03], [-1.05, -0.5, 0.9],
     [-1.02, -0.53, -0.88]],
    charge=-1,
)  # fmt: skip
p = Problem(methoxide, "STO-3G", active=[1, 2, 3, 4], n_active=4)
S, F = p.lab.S, p.result.stages.high.fock[0]
H = F - S @ p.D_B @ F / 2 - F @ p.D_B @ S / 2
X = orthonormal(S)
levels, U = np.linalg.eigh(X.T @ H @ X)
in_B = ((p.C_B.T @ S @ X @ U) ** 2).sum(axis=0)
print("   level   share in B")
for k in range(8):
    print(f"{levels[k]:8.3f} {in_B[k]:8.2f}   {'occupied' if k < 4 else ''}")
assert in_B[:4].max() > 0.99  # even at the exact solution, Eq. 8 would occupy the environment

# %% [markdown]
# The cure is not to offer those orbitals at all. We solve the plain equations in the orthogonal
# complement of the environment, as the package does.

# %%
complement = X @ np.linalg.svd(X.T @ S @ p.C_B)[0][:, p.C_B.shape[1] :]
energy, C = p.solve(p.fock, complement)
assert np.abs(C.T @ S @ p.C_B).max() < 1e-12
assert abs(energy - p.result.energy) < 1e-8
