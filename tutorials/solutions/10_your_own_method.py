"""Solutions to lesson 10."""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from lab import METHANOL, earlier

import huzinumba as hz
from huzinumba import toolkit

lesson = earlier(10)


# Exercise 1.
class Centres(hz.Localization):
    def matrices(self, system, orbitals):
        return orbitals.T @ system.position @ orbitals

    def matrices_backward(self, system, orbitals, weights, effective):
        effective.position += orbitals @ weights @ orbitals.T
        return 2 * np.einsum("amn,ni,aij->mj", system.position, orbitals, weights)


assert lesson.testing.check_partition(Centres(), METHANOL) < 2e-8
our_energy = lesson.model(Centres()).energy(METHANOL).energy
boys_energy = lesson.model("boys").energy(METHANOL).energy
assert abs(our_energy - boys_energy) < 1e-9


# Exercise 2. It names the density. MP2 has the other two of the four methods.
class Half(hz.MP2):
    def solve(self, task):
        return toolkit.Wavefunction(super().solve(task).energy / 2)

    def densities(self, task, wavefunction):
        full = super().densities(task, wavefunction)
        one_particle = [density / 2 for density in full.one_particle]
        orbitals = [derivative / 2 for derivative in full.orbitals]
        return toolkit.Densities(one_particle, orbitals, full.gradient)  # which lacks its / 2


try:
    lesson.testing.check_correlation(Half())
except AssertionError as failure:
    message = str(failure)
else:
    raise AssertionError("The missing factor went unnoticed.")
print(message)
assert message.startswith("gradient is off")
