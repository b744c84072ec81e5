"""Solutions to lesson 11."""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from lab import earlier

lesson = earlier(11)

# Exercise 1. D̃^A + D^B is one determinant's density, and the true SCF has the lowest of all those.
above = np.array(lesson.corrected) - lesson.whole.energies
print("above the true energies, in Eh:", above.round(6).tolist())
assert (above > 0).all() and (np.diff(above, axis=0) < 0).all()

# Exercise 2. It is worse, since the density is now wrong just where the reaction changes it.
pairs = zip(lesson.labs, lesson.embedded[0], strict=True)
plain = [lesson.high_level(lab, result.stages.whole.density.matrices[0]) for lab, result in pairs]
print(
    f"off by {lesson.reaction(plain) - lesson.truth:.3f} kcal/mol, against {lesson.residues[0]:.3f}"
)
assert abs(lesson.reaction(plain) - lesson.truth) > abs(lesson.residues[0])
