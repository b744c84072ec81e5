"""Solutions to lesson 4."""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from lab import earlier

lesson = earlier(4)

# Exercise 1. Without d, the low level's orbitals would not respond to the field.
nuclei = lesson.lab.Z @ lesson.lab.molecule.coordinates
dipoles = [nuclei - np.tensordot(lesson.lab.J, P) for P in (lesson.P_h, lesson.P_h - lesson.d)]
with_d, without = np.linalg.norm(dipoles - lesson.lesson3.result.dipole, axis=1)
print(f"the dipole is off by {with_d:.0e} with d, and by {without:.0e} without")
assert with_d < 1e-7 and without > 1e-3

# Exercise 2.
printed = lesson.boys_density(lambda J, i, j: J[:, i, i])
error = lesson.lesson3.derivative(lambda lab: np.vdot(printed - lesson.P_loc, lab.J))
print(f"Eq. 35 as printed is off by {error:.1e} Eh/bohr")
assert abs(error) > 1e-5

# Exercise 3. Only J knows of the origin. It changes by S, and Tr(P^loc S) is zero.
along_x = lesson.lab.derivative(np.tile([1.0, 0, 0], (6, 1)))
assert max(abs(along_x(term)) for term in lesson.terms.values()) < 1e-8
