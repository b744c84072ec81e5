"""Solutions to lesson 2."""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from lab import earlier

lesson = earlier(2)

# Exercise 1. As 1/μ². This is the perturbative correction that Lee 2019 mentions after Eq. 4.
errors = np.abs(np.add(lesson.energies, lesson.traces) - lesson.methanol.result.energy)
print("errors:", errors)
assert 50 < errors[1] / errors[2] < 200

# Exercise 2. With C^Bᵀ S C^B = 1, each of the two terms takes the block of F away once.
C_B = lesson.anion.C_B
orbital_energies = np.linalg.eigvalsh(C_B.T @ lesson.F @ C_B)
print("the environment's orbital energies in F:", orbital_energies.round(3))
assert np.allclose(C_B.T @ lesson.H @ C_B, -C_B.T @ lesson.F @ C_B)
assert np.abs(lesson.complement.T @ lesson.H @ C_B).max() < 1e-10
assert np.abs(lesson.complement.T @ lesson.F @ C_B).max() > 1e-10
