"""Solutions to lesson 9."""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from lab import KCAL, earlier

import huzinumba as hz

lesson = earlier(9)

# Exercise 1. It rises. The transition state has lost a vibration, whose zero-point energy lowered
# the barrier, and a deuteron has less of that to lose.
masses = (15.994915, 2.014102)
spectra = [lesson.squared_frequencies(vibrations.hessian, masses) for vibrations in lesson.modes]
heavy = [lesson.zero_point(squares) for squares in spectra]
light = [vibrations.zero_point_energy for vibrations in lesson.modes]
rise = lesson.profile.barrier + heavy[1] - heavy[0] - lesson.corrected
print(f"deuterium raises the barrier by {KCAL * rise:.2f} kcal/mol")
assert 0 < KCAL * rise < 1 and np.all(np.less(heavy, light))

# Exercise 2. Little: the water is at the other end of the molecule.
bare = [hz.Molecule(acid.symbols, acid.coordinates, "bohr") for acid in lesson.structures.values()]
effect = lesson.profile.barrier - hz.profile(lesson.model, bare).barrier
print(f"the water changes the barrier by {KCAL * effect:+.2f} kcal/mol")
assert 1e-3 < KCAL * abs(effect) < 2
