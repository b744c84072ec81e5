# %% [markdown]
# # 7. LESS: what is dropped, and what it costs
#
# Csóka 2025, §2. The active orbitals have short tails, so the high level needs few of the AOs and
# few of the fitting functions. We take the OH group of butanol.

# %%
import numpy as np
from lab import SETTINGS, Lab, orthonormal, scf

import huzinumba as hz

symbols, places = ["O", "H"], [[-1.2, 0.8, 0.0], [-2.0, 0.25, 0.1]]
for k in range(4):
    x, y, out = 1.27 * k, 0.85 * (k % 2), 0.63 if k % 2 else -0.63
    symbols += ["C", "H", "H"]
    places += [[x, y, 0.0], [x, y + out, 0.89], [x + 0.02, y + out, -0.88]]
butanol = hz.Molecule([*symbols, "H"], [*places, [4.7, 0.22, 0.0]])
lab, threshold = Lab(butanol, "STO-3G"), 1e-3
shared = {"high": "HF", "low": "LDA", "basis": "STO-3G", "active": [0, 1]} | SETTINGS
full = hz.Embedding(**shared).energy(butanol)
S, C_A, C_B = lab.S, full.stages.partition.active[0], full.stages.partition.environment[0]

# %% [markdown]
# ## Which AOs
#
# Eq. 8 is the net population $q_\mu = \sum_i C_{\mu i}^2$. Of all the ways to turn a shell we take
# the largest q, so that turning the molecule changes nothing.


# %%
def populations(vectors, shell):
    return np.array([np.linalg.norm(vectors[shell == own], 2) ** 2 for own in shell])


q = populations(C_A, lab.shell)
kept = (q >= threshold) | (lab.atom < 2)
for atom, symbol in enumerate(butanol.symbols):
    own = lab.atom == atom
    print(
        f"{symbol}{atom + 1:<3} q up to {q[own].max():.1e}, keeps {kept[own].sum()} of {own.sum()}"
    )

# %% [markdown]
# ## Carrying the orbitals over
#
# The paper cuts rows from the coefficients. Projecting onto the kept AOs is sturdier. Little is
# left of a distant environment orbital, and such directions are let go.

# %%
X = np.eye(len(S))[:, kept] @ orthonormal(S[np.ix_(kept, kept)])
a, b = X.T @ S @ C_A, X.T @ S @ C_B
directions, sizes, _ = np.linalg.svd(b)
print("left of each environment direction:", (sizes**2).round(3))
edges = np.array([1e-1, *(x for x in sizes**2 if 1e-3 < x < 1e-1), 1e-3])
widest = np.argmax(edges[:-1] / edges[1:])  # the gradient divides by this gap
count = np.sum(sizes**2 > np.sqrt(edges[widest] * edges[widest + 1]))
free = directions[:, count:]
A = X @ free @ np.linalg.qr(free.T @ a)[0]

D_A, D_AB = 2 * A @ A.T, full.stages.whole.density.matrices[0]
whole, alone = lab.fock("LDA", D_AB), lab.fock("LDA", D_A)
v, n = whole[1] - alone[1], A.shape[1]
C = scf(lambda D: lab.fock("HF", D)[1] + v, X @ free, n, D_A)[1][:, :n]
energy = (
    whole[0] - alone[0] + lab.fock("HF", 2 * C @ C.T)[0] + np.vdot(2 * C @ C.T - D_A, v)
)  # Eq. 1
energy += lab.nuclear_repulsion
print(f"{kept.sum()} of {len(kept)} AOs cost {627.5 * (energy - full.energy):+.3f} kcal/mol")
less = hz.Less(ao_threshold=threshold, fit_reduction=None)
assert abs(hz.Embedding(**shared, less=less).energy(butanol).energy - energy) < 1e-7

# %% [markdown]
# ## Which fitting functions
#
# Natural auxiliary functions are the eigenvectors of $W = \sum_{\mu i} J_{\mu i} J_{\mu i}^T$
# (Eq. 9). The generalized Mulliken charge treats them as Eq. 8 treats orbitals (Eq. 11). Domains
# need no integral of three centres, only the Schwarz test of Eq. 13. The last two always keep the
# primary domain: the atoms that hold more than 0.05 of the active orbitals.

# %%
name = "def2-universal-jkfit"
three, metric, atom, shell, ell = lab.fitting(name)


def power(matrix, exponent):
    values, vectors = np.linalg.eigh(matrix)
    return vectors * values**exponent @ vectors.T


J = (np.einsum("mnP,ni->miP", three[kept], A) @ power(metric, -0.5)).reshape(-1, len(metric))
values, N = np.linalg.eigh(J.T @ J)
N = N[:, values >= 5e-4]

primary = np.bincount(lab.atom, ((power(S, 0.5) @ C_A) ** 2).sum(axis=1)) > 0.05
by_charge = primary[atom] | (populations(N, shell) >= 0.3)

member = (lab.shell[:, None] == np.unique(lab.shell)).astype(float)
both = member[:, None] * member[None]
schwarz = np.einsum("mnls,mla,nsb->ab", lab.eri**2, both, both, optimize=True) ** 0.25
shell_atom = lab.atom[member.argmax(axis=0)]
reach = np.array([schwarz[np.ix_(primary[shell_atom], shell_atom == b)].max() for b in atom])
size = [metric.diagonal()[(atom == b) & (ell == k)].max() for b, k in zip(atom, ell, strict=True)]
by_domain = primary[atom] | (reach * np.sqrt(size) >= 2.0)

# %%
fitted = shared | {"fitting": name}
reference = hz.Embedding(**fitted, less=less).energy(butanol)
for reduction, ours in (
    ("naf", N.shape[1]),
    ("mulliken", by_charge.sum()),
    ("domains", by_domain.sum()),
):
    model = hz.Embedding(**fitted, less=hz.Less(ao_threshold=threshold, fit_reduction=reduction))
    result = model.energy(butanol, previous=reference)
    error = 627.5 * (result.energy - reference.energy)
    print(f"{reduction:<9} keeps {ours:3} of {len(metric)}, and costs {error:+.3f} kcal/mol")
    assert result.stages.less.fittings["SCF"].size == ours
