"""Solutions to lesson 12."""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from lab import earlier

lesson = earlier(12)


# Exercise 1. They do not: they are a constant in v. And V does not depend on D.
def response(d):
    return lesson.lab.attraction(
        lesson.points,
        lesson.induced(lesson.lab.potential(d, lesson.points, lesson.zeta)),
        lesson.zeta,
    )


d = lesson.D - lesson.lab.guess()
assert np.abs(response(d)).max() > 1e-4
assert np.allclose(
    response(d), lesson.solvent(lesson.D + d)[1] - lesson.solvent(lesson.D)[1], rtol=0, atol=1e-9
)

# Exercise 2. The hydrogens' spheres hold the solvent further off.
v = 1 / np.linalg.norm(lesson.points - lesson.R[0], axis=1)
q = lesson.induced(v)
born = -lesson.f / (2 * lesson.radii[0])
print(
    f"q sums to {q.sum() / lesson.f:.4f} f; the energy is {q @ v / 2:.4f} Eh, and Born's {born:.4f}"
)
assert abs(q.sum() / lesson.f + 1) < 2e-3 and born < q @ v / 2 < 0.85 * born
