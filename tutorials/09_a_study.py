# %% [markdown]
# # 9. A study, from file to barrier
#
# Formic acid turns its OH group, next to a water of point charges. The steps are those of an
# enzyme study. Only the basis and grid are smaller than a real one would allow.

# %%
import tempfile
from pathlib import Path

import numpy as np

import huzinumba as hz

folder = Path((scratch := tempfile.TemporaryDirectory()).name)
(folder / "acid.xyz").write_text("""5
charge=0 multiplicity=1
O   1.13  -0.09   0.00
H   1.05  -1.07   0.05
C  -0.10   0.47   0.00
O  -1.15  -0.15   0.00
H   0.02   1.56   0.00
""")
(folder / "water.pc").write_text("""3
-0.834  -3.9  -0.9   0.3
 0.417  -3.0  -0.6   0.2
 0.417  -4.4  -0.1   0.4
""")
acid = hz.Molecule.read(folder / "acid.xyz", point_charges=folder / "water.pc")
active, frozen = acid.grow([0], by=0), [2, 3, 4]  # the oxygen, with its hydrogen
model = hz.Embedding(
    high="PBE0", low="LDA", basis="3-21G", fitting=None, grid=(25, 86), active=active
)

# %% [markdown]
# ## The two stationary points
#
# Point charges have no repulsion to hold a molecule off, so we freeze its backbone. With a
# checkpoint, a job that is killed goes on where it stopped.

# %%
minimum = hz.optimize(model, acid, frozen=frozen, checkpoint=folder / "minimum.chk")
turned = minimum.molecule.to_ase()
turned.set_dihedral(3, 2, 0, 1, 90)
guess = hz.Molecule.from_ase(turned, point_charges=acid.point_charges)
saddle = hz.optimize(model, guess, transition_state=True, frozen=frozen)
print(saddle)

# %% [markdown]
# ## The barrier
#
# `profile` gives both structures the same number of active orbitals, so that their energies can
# be subtracted. The frequencies confirm the saddle, and give the zero-point correction.

# %%
profile = hz.profile(model, {"minimum": minimum.molecule, "saddle": saddle.molecule})
profile.plot(folder / "profile.png")
modes = [
    hz.frequencies(model, end.molecule, active, previous=end.result) for end in (minimum, saddle)
]
print(modes[1])

# %% [markdown]
# The frequencies are $\omega^2 = $ the eigenvalues of $M^{-1/2} H M^{-1/2}$, and the zero-point
# energy is $\sum \hbar\omega/2$ over the real ones.

# %%
roots = np.sqrt(np.repeat([15.994915, 1.007825], 3) * 1822.888486)
squares = [np.linalg.eigvalsh(own.hessian / np.outer(roots, roots)) for own in modes]
zero_point = [np.sqrt(own[own > 0]).sum() / 2 for own in squares]
barrier = saddle.energy - minimum.energy
corrected = barrier + zero_point[1] - zero_point[0]
print(f"barrier {627.509 * barrier:.2f} kcal/mol, with zero-point energy {627.509 * corrected:.2f}")
scratch.cleanup()

assert [np.sum(own < 0) for own in squares] == [0, 1]
assert np.allclose(zero_point, [own.zero_point_energy for own in modes], rtol=0, atol=1e-7)
assert abs(barrier - profile.barrier) < 1e-6
