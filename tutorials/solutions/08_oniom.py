"""Solutions to lesson 8."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))
from lab import earlier

lesson = earlier(8)

# Exercise 1. Both SCFs are stationary, so Hellmann and Feynman's theorem holds for each.
up, down = (
    lesson.oniom(lambda lab, s=s: lesson.on_link(lab, lesson.z + s))[0] for s in (1e-3, -1e-3)
)
(difference,) = lesson.MH.potential(lesson.D_MH, [lesson.link]) - lesson.ML.potential(
    lesson.D_ML, [lesson.link]
)
print(f"dE/dz {(up - down) / 2e-3:.6f}, and the difference in potential {difference:.6f}")
assert abs((up - down) / 2e-3 - difference) < 1e-6
assert abs(difference) > 1e-3

# Exercise 2. A quarter too much: the model's polarization takes that back.
plain, D_MH, D_ML = lesson.oniom(lambda lab: 0.0)
first_order = lesson.q[6:] @ (
    lesson.MH.potential(D_MH, lesson.R[6:]) - lesson.ML.potential(D_ML, lesson.R[6:])
)
fraction = first_order / (lesson.energies["ee"] - plain)
print(f"first order has {fraction:.0%} of the effect")
assert 1.1 < fraction < 1.4
