"""Solutions to lesson 6."""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from lab import density, earlier, orthonormal, scf

import huzinumba as hz

lesson = earlier(6)

# Exercise 1.
up, down = (
    lesson.exact(lesson.lab, lesson.fixed_operator + s * lesson.lab.J[0])[0] for s in (1e-4, -1e-4)
)
numerical = (up - down) / 2e-4
analytic = np.vdot(lesson.d_rel, lesson.lab.J[0])
print(f"by differences {numerical:.6f}, by the density {analytic:.6f}")
assert abs(numerical - analytic) < 1e-6


# Exercise 2. Nothing else in the lesson changes.
def hartree_fock(lab, operator):
    C = scf(lambda D: lab.fock("HF", D)[1] + operator, orthonormal(lab.S), 1, lesson.gamma_A)[1]
    D = density(C[:, :1])
    return lab.fock("HF", D)[0] + np.vdot(D, operator), D


_, D_HF = hartree_fock(lesson.lab, lesson.fixed_operator)
slope = sum(lesson.slopes_of(hartree_fock, D_HF).values())
result = hz.Embedding(high="HF", **lesson.arguments).gradient(lesson.METHANOL)
assert abs(slope - np.vdot(result.gradient, lesson.lesson3.direction)) < 1e-7
