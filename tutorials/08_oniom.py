# %% [markdown]
# # 8. ONIOM, with electrostatic embedding and charge transfer
#
# Tripathy 2023. ONIOM cuts atoms, not orbitals: it caps the cut bond with a hydrogen, and takes
# $E = E_{RL} + E_{MH} - E_{ML}$ (Eq. 2). The model system then knows nothing of what was cut off,
# and the schemes differ in what they tell it.

# %%
import numpy as np
from lab import SETTINGS, Lab, orthonormal, scf

import huzinumba as hz

real = hz.Molecule(  # 2-fluoroethanol, with CH2OH active
    ["O", "H", "C", "H", "H", "C", "F", "H", "H"],
    [[-1.16, 0.71, -0.6], [-2.06, 0.4, -0.75], [-0.42, -0.32, 0], [-0.34, -1.22, -0.63],
     [-0.88, -0.67, 0.93], [1.0, 0.19, 0.21], [0.95, 1.28, 1.05], [1.44, 0.52, -0.73],
     [1.6, -0.6, 0.67]],
)  # fmt: skip
g, R = 0.709, real.coordinates
link = R[2] + g * (R[5] - R[2])
model = hz.Molecule([*real.symbols[:5], "H"], [*R[:5], link], "bohr")
RL, ML, MH = Lab(real, "STO-3G"), Lab(model, "STO-3G"), Lab(model, "3-21G")


def hartree_fock(lab, operator=0.0):
    """The energy and density. Repulsion that involves the added charges cancels in MH − ML."""
    n = lab.occupied
    C = scf(lambda D: lab.fock("HF", D)[1] + operator, orthonormal(lab.S), n, lab.guess())[1][:, :n]
    D = 2 * C @ C.T
    return lab.fock("HF", D)[0] + np.sum(D * operator) + lab.nuclear_repulsion, D


def mulliken(lab, D):
    return lab.Z - np.bincount(lab.atom, (D * lab.S).sum(axis=1))  # Eq. 12


E_RL, D_RL = hartree_fock(RL)
q = mulliken(RL, D_RL)
print(f"charge on CH2OH: {q[:5].sum():+.4f} in the real system, ", end="")
print(f"{mulliken(ML, hartree_fock(ML)[1])[:5].sum():+.4f} in the model")

# %% [markdown]
# The CH2F group pulls electrons that a hydrogen does not. ONIOM-CT adds a charge z to the link's
# nucleus until the two numbers agree. ONIOM-EE surrounds the model with the real system's Mulliken
# charges, except for the carbon that the link replaces.


# %%
def background(lab):
    return lab.attraction(R[6:], q[6:])


def model_system(lab, z, polarized):
    return hartree_fock(lab, lab.attraction([link], [z]) + polarized * background(lab))


def balanced(polarized):
    """Newton's method. We take 1/B of Eq. 9 from a difference, and the package from a response."""

    def miss(z):
        return mulliken(ML, model_system(ML, z, polarized)[1])[:5].sum() - q[:5].sum()

    z = 0.0
    while abs(now := miss(z)) > 1e-9:
        z -= now * 1e-4 / (miss(z + 1e-4) - now)
    return z


def oniom(z, polarized, first_order=False):
    (E_MH, D_MH), (E_ML, D_ML) = (model_system(lab, z, polarized) for lab in (MH, ML))
    interaction = np.vdot(D_MH, background(MH)) - np.vdot(D_ML, background(ML))  # Eq. 15
    return E_RL + E_MH - E_ML + first_order * interaction, z


z = balanced(polarized=False)
schemes = {
    "mechanical": oniom(0.0, False),  # Eq. 2
    "ee": oniom(0.0, True),  # Eq. 10
    "ct": oniom(z, False),  # Eq. 4
    "stepwise": oniom(z, False, first_order=True),  # Eq. 14
    "simultaneous": oniom(balanced(polarized=True), True),  # Eq. 35
}

# %%
for scheme, (energy, z) in schemes.items():
    print(f"{scheme:<13}{energy:15.8f}   z = {z:+.5f}")
    result = hz.Oniom(
        high="HF", low="HF", basis="3-21G", low_basis="STO-3G", active=range(5), scheme=scheme,
        link_scale=g, **SETTINGS,
    ).energy(real)  # fmt: skip
    assert abs(result.energy - energy) < 1e-8
    assert abs(result.link_charge - z) < 1e-7
