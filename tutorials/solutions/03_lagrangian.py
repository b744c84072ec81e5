"""Solutions to lesson 3."""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from lab import earlier

lesson = earlier(3)

# Exercise 1. Those within the active orbitals, and likewise those within the environment's.
orbital_gradient = (lesson.A - lesson.A.T)[: lesson.o, : lesson.o]
is_across = np.not_equal.outer(lesson.active, lesson.active)
within = np.abs(orbital_gradient[~is_across]).max()
across = np.abs(orbital_gradient[is_across]).max()
print(f"within {within:.0e}, across {across:.0e}")
assert within < 1e-8 and across > 1e-3

# Exercise 2. The term with y cancels A between A and B, and Brillouin's condition the virtual rows.
# The energy is the whole molecule's, which is stationary by itself.
C_A = lesson.L[:, lesson.active]
y = -4 * C_A.T @ lesson.F @ lesson.C_B
A = lesson.A_of(0 * lesson.D_A, lesson.active, lesson.S @ C_A @ y)
print(f"LDA-in-LDA: A misses being symmetric by {np.abs(A - A.T).max():.0e}")
assert np.abs(A - A.T).max() < 1e-7 < np.abs(A).max()

# Exercise 3. B reaches into the virtual orbitals, and so spoils what z had balanced.
z = lesson.multiplier(lesson.A, lesson.A_tilde, lesson.VIRTUAL_OCCUPIED)
total = lesson.A + lesson.A_tilde(z)
z_cv = lesson.multiplier(total, lesson.A_tilde, lesson.CORE_VALENCE)
total = total + lesson.A_tilde(z_cv)
z_loc = lesson.multiplier(total, lesson.B, lesson.SAME_BLOCK)
total = total + lesson.B(z_loc)
print(f"in the wrong order, by {np.abs(total - total.T).max():.0e}")
assert np.abs(lesson.total - lesson.total.T).max() < 1e-7
assert np.abs(total - total.T).max() > 1e-3
