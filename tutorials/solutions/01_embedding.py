"""Solutions to lesson 1."""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from lab import earlier, scf

lesson = earlier(1)


# Exercise 1. With F¹ = F², F̃ is the whole molecule's Fock matrix at D^A, so nothing moves.
def same_in_same(D):
    F = lesson.low(D)[1] + lesson.v
    return F - lesson.S @ lesson.C_B @ lesson.C_B.T @ F - F @ lesson.C_B @ lesson.C_B.T @ lesson.S


_, C = scf(same_in_same, lesson.X, lesson.n, lesson.D_A)
D = lesson.density(C[:, : lesson.n])
change = lesson.low(D)[0] - lesson.low(lesson.D_A)[0] + np.vdot(D - lesson.D_A, lesson.v)
print(f"LDA-in-LDA differs from LDA by {change:.0e} Eh")
assert abs(change) < 1e-9 and np.abs(D - lesson.D_A).max() < 1e-7

# Exercise 2. They fall into the environment's lowest orbitals, carbon's 1s first of all.
C = np.linalg.eigh(lesson.X.T @ (lesson.high(lesson.D_A)[1] + lesson.v) @ lesson.X)[1][
    :, : lesson.n
]
fallen = 2 * np.sum((lesson.C_B.T @ lesson.S @ lesson.X @ C) ** 2)
print(f"the first step puts {fallen:.2f} electrons into orbitals that are full already")
assert fallen > 2

# Exercise 3. The bond has 0.39 there, just below the threshold, so it stays with the oxygen. The
# two populations add up to 1, and the package warns when one is that close.
rows = lesson.S_root[lesson.lab.atom >= 2]
on_methyl = ((rows @ lesson.L) ** 2).sum(axis=0)
print("on the methyl group:", on_methyl.round(3))
assert np.allclose(on_methyl + lesson.populations, 1) and np.sum(on_methyl > 0.4) == 4
