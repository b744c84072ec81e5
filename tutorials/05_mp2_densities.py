# %% [markdown]
# # 5. MP2 and double-hybrid densities
#
# Csóka 2024, Eqs. 26–33 and Appendix A. With correlation, the energy is not stationary in the
# high-level orbitals either. So they get multipliers of their own, before the low level's turn.

# %%
import numpy as np
from lab import METHANOL, SETTINGS, Lab, solve

import huzinumba as hz

lab = Lab(METHANOL)


def sym(M):
    return (M + M.T) / 2


def high_level(name, a_MP2):
    model = hz.Embedding(high=name, low="LDA", basis="3-21G", active=[0, 1], **SETTINGS)
    result = model.gradient(METHANOL)
    state, C_B = result.stages.high, result.stages.partition.environment[0]
    C, F, levels, o = state.coefficients[0], state.fock[0], state.levels[0], state.counts[0]
    V, n = lab.response(name, state.density.matrices[0]), len(levels)
    i, a = slice(1, o), slice(o, n)  # oxygen's 1s is frozen

    # Eqs. 28 and 29, with T[i, a, j, b].
    half = np.einsum("mnls,lj,sb->mnjb", lab.eri, C[:, i], C[:, a], optimize=True)
    g = np.einsum("mnjb,mi,na->iajb", half, C[:, i], C[:, a], optimize=True)
    gaps = np.subtract.outer(levels[i], levels[a])
    T = g / np.add.outer(gaps, gaps)
    T_tilde = 2 * T - T.swapaxes(1, 3)
    D2 = np.zeros((n, n))
    D2[i, i] = -2 * np.einsum("iakb,jakb->ij", T, T_tilde)
    D2[a, a] = 2 * np.einsum("iajc,ibjc->ab", T, T_tilde)

    # Eqs. 26 and 27. The amplitude term needs the factor 2 that Eq. 43 has.
    hylleraas = a_MP2 * (2 * np.vdot(T_tilde, g) + np.vdot(D2, C.T @ F @ C))

    def by_fock(Z):
        """∂/∂C of Σ Z_pq F_pq: Eqs. A2 and A3, before the last multiplication by C."""
        G = 2 * F @ C @ sym(Z)
        G[:, :o] += 4 * V(sym(C @ Z @ C.T)) @ C[:, :o]
        return G

    # Eq. A1. E_tot holds a_MP2 already, so that it enters only once.
    G = a_MP2 * by_fock(D2)
    G[:, :o] += 4 * F @ C[:, :o]
    G[:, i] += 4 * a_MP2 * np.einsum("mnjb,na,iajb->mi", half, C[:, a], T_tilde, optimize=True)
    G[:, a] += 4 * a_MP2 * np.einsum("mnjb,ni,iajb->ma", half, C[:, i], T_tilde, optimize=True)

    # Eq. A4 for the frozen core's condition (Eq. 32), then Eq. A5 for Brillouin's (Eq. 31).
    parts = {"D2": a_MP2 * D2}
    for label, where in (("z_cv", np.s_[:1, i]), ("z", np.s_[a, :o])):

        def matrix(vector, where=where):
            Z = np.zeros((n, n))
            Z[where].flat = vector
            return Z

        def torque(G, where=where):
            return (C.T @ G - G.T @ C)[where].ravel()

        parts[label] = matrix(solve(lambda z: torque(by_fock(matrix(z))), -torque(G)))
        G = G + by_fock(parts[label])

    x, y = -C.T @ G / 2, -G.T @ C_B  # Eqs. A6 and A7, for the conditions of Eq. 30
    assert np.allclose(x, x.T, atol=1e-8)
    return result, hylleraas, y, {label: sym(C @ Z @ C.T) for label, Z in parts.items()}


# %% [markdown]
# The three parts add up to $\tilde d$ (Eq. 37). From here on tutorial 3 applies, with
# $\tilde D^A + \tilde d$ in the place of $\tilde D^A$ (Eqs. 33 and A8; the latter must include the
# term of Eq. 32). What do the parts do to the dipole?

# %%
for name, a_MP2 in (("MP2", 1.0), ("B2PLYP", 0.27)):
    result, energy, y, parts = high_level(name, a_MP2)
    print(f"{name}: correlation energy {energy:.8f}")
    for label, d in parts.items():
        print(f"  {label:<5} moves the dipole by {np.linalg.norm(np.tensordot(lab.J, d)):.5f} a.u.")

    theirs, C_B = result.stages.high_multipliers, result.stages.partition.environment[0]
    assert abs(energy - result.components["correlation"]) < 1e-9
    assert np.allclose(sum(parts.values()), theirs.relaxation.matrices[0], rtol=0, atol=1e-7)
    assert np.allclose(y, -theirs.orbital_derivative[0].T @ C_B, rtol=0, atol=1e-7)
