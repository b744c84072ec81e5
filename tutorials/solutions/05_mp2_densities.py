"""Solutions to lesson 5."""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from lab import earlier, sym

lesson = earlier(5)

# Exercise 1. What leaves the occupied orbitals arrives in the virtual ones, and z has no diagonal.
mp2 = earlier(5, ('name = "B2PLYP"', 'name = "MP2"'), ("a_MP2 = 0.27", "a_MP2 = 1.0"))
print(f"MP2 moves {np.trace(mp2.D2[mp2.a, mp2.a]):.4f} electrons")
assert abs(np.vdot(mp2.d_tilde, mp2.lab.S)) < 1e-10 < np.trace(mp2.D2[mp2.a, mp2.a])

# Exercise 2. The first term is linear in T and the second quadratic, so the minimum is at s = 0.
linear = 2 * np.vdot(lesson.T_tilde, lesson.g)
quadratic = np.vdot(lesson.D2, lesson.C.T @ lesson.F @ lesson.C)
assert quadratic > 0 and abs(-linear / (2 * quadratic) - 1) < 1e-8

# Exercise 3.
low = lesson.lesson3
D_high = lesson.state.density.matrices[0]
A = low.A_of(D_high + lesson.d_tilde - low.D_A, low.active, low.S @ lesson.C @ lesson.y)
A = A + low.B(low.multiplier(A, low.B, low.SAME_BLOCK))
z = low.multiplier(A, low.A_tilde, low.CORE_VALENCE)
z += low.multiplier(A + low.A_tilde(z), low.A_tilde, low.VIRTUAL_OCCUPIED)
P_h = low.D_AB - low.D_A + D_high + lesson.d_tilde + sym(low.C @ z @ low.C.T)
dipole = lesson.lab.Z @ lesson.lab.molecule.coordinates - np.tensordot(lesson.lab.J, P_h)
print("the relaxed dipole:", dipole.round(6))
assert np.allclose(dipole, lesson.result.dipole, rtol=0, atol=1e-7)
