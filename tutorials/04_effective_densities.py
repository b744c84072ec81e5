# %% [markdown]
# # 4. Effective densities
#
# Csóka 2024, Eqs. 34–43. Tutorial 3 differentiated the Lagrangian as a whole. A program cannot
# afford that: derivative integrals are costly, so it collects all that multiplies each kind of
# integral, and passes over that kind once.

# %%
import numpy as np
from lab import earlier

t = earlier(3)
C, L, C_high, m, sym = t.C, t.L, t.C_high, t.m, t.sym
D_AB, D_A, D_high, lab = t.D_AB, t.D_A, t.D_high, t.lab

# %% [markdown]
# ## Collecting
#
# With no correlation $\tilde d$ is zero (Eq. 37). In Eq. 35 the first $J_{ii}$ should read
# $J_{ij}$.

# %%
P_S = C_high @ t.x_high @ C_high.T + C_high @ t.y @ L[:, ~t.active].T + C @ m["x"] @ C.T  # Eq. 34
P_loc = L @ t.boys_weights(m["z_loc"]) @ L.T  # Eqs. 35 and 36
d = sym(C @ (m["z"] + m["z_cv"]) @ C.T)  # Eq. 38
P_h = (D_AB - D_A) + D_high + d  # Eq. 39
P_A = D_high - D_A  # Eq. 41
P_AB = P_A + d  # Eq. 40

# %% [markdown]
# ## Contracting
#
# Each superscript (q) is a derivative at fixed densities. That of the XC terms includes the motion
# of the grid, which the paper leaves out.


# %%
def G(lab, D, exchange):
    return np.tensordot(lab.eri, D) - exchange / 2 * np.einsum("mlsn,ls->mn", lab.eri, D)


def xc(lab, D, P):
    """E_xc[D] + Tr(P F_xc[D]): what is left of LDA without h and G."""
    energy, fock = lab.fock("LDA", D)
    return energy + np.vdot(P, fock) - np.vdot(D + P, lab.h) - np.vdot(D / 2 + P, G(lab, D, 0))


terms = {  # Eq. 43
    "nuclei": lambda lab: lab.nuclear_repulsion,
    "h": lambda lab: np.vdot(P_h, lab.h),
    "S": lambda lab: np.vdot(P_S, lab.S),
    "J (Boys)": lambda lab: np.vdot(P_loc, lab.J),
    "XC, whole": lambda lab: xc(lab, D_AB, P_AB),
    "XC, active": lambda lab: -xc(lab, D_A, P_A),
    "G, whole": lambda lab: np.vdot(D_AB / 2 + P_AB, G(lab, D_AB, 0)),
    "G, active": lambda lab: -np.vdot(D_A / 2 + P_A, G(lab, D_A, 0)),
    "G, high level": lambda lab: np.vdot(D_high / 2, G(lab, D_high, 1)),
}
slopes = {name: t.derivative(term) for name, term in terms.items()}
for name, slope in (slopes | {"total": sum(slopes.values())}).items():
    print(f"{name:<14}{slope:14.8f}")

# %% [markdown]
# A small force is left of large terms, so every term has to be exact. $P^h$ is the energy's
# derivative by any one-electron operator, and so it gives the relaxed dipole too.

# %%
dipole = lab.Z @ lab.molecule.coordinates - np.tensordot(lab.J, P_h)
assert np.allclose(dipole, t.result.dipole, rtol=0, atol=1e-7)
assert abs(sum(slopes.values()) - t.exact) < 2e-8
