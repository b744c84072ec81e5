# %% [markdown]
# # 10. Your own method
#
# We add Pipek–Mezey localization with Löwdin's populations, from outside the package. It maximizes
# $\sum_A \sum_i (Q^A_{ii})^2$, as Boys and Pipek–Mezey do (Lee 2019 Eq. 7), so all it needs is its
# matrices Q and their derivative. The package supplies the maximizer and the multipliers.
# The last part needs Hypothesis, which `pip install ".[test]"` brings.

# %%
from dataclasses import dataclass

import numpy as np
from hypothesis import given, settings
from lab import METHANOL, SETTINGS

import huzinumba as hz
from huzinumba import testing

# %% [markdown]
# With $R = S^{1/2} L$, $Q^A = R_A^T R_A$, where $R_A$ are the rows on atom A. Going backwards, we
# are handed $W = \partial E/\partial Q$. We return $\partial E/\partial L$, and add
# $\partial E/\partial S$ to the effective densities. Between the eigenvectors of S,
# $\delta S^{1/2}_{pq} = \delta S_{pq} / (\sqrt{\lambda_p} + \sqrt{\lambda_q})$.


# %%
@dataclass(frozen=True)
class Lowdin(hz.Localization):
    with_overlap_term: bool = True

    def matrices(self, system, orbitals):
        R, atom = system.overlap_root @ orbitals, system.basis.function_atom
        return np.array([R[atom == a].T @ R[atom == a] for a in np.unique(atom)])

    def matrices_backward(self, system, orbitals, weights, effective):
        R = system.overlap_root @ orbitals
        by_R = 2 * np.einsum("mi,mij->mj", R, weights[system.basis.function_atom])
        values, U = np.linalg.eigh(system.overlap)
        by_root = U.T @ by_R @ orbitals.T @ U
        if self.with_overlap_term:
            effective.add_overlap(U @ (by_root / np.add.outer(values**0.5, values**0.5)) @ U.T)
        return system.overlap_root @ by_R


def model(partition):
    return hz.Embedding(
        high="MP2", low="HF", basis="3-21G", active=[0, 1], partition=partition, **SETTINGS
    )


for partition in ("boys", "pipek-mezey", "spade", Lowdin()):
    print(f"{partition!s:<32}{model(partition).energy(METHANOL).energy:.6f}")

# %% [markdown]
# ## Is it right?
#
# A gradient is right when finite differences say so. First, let us see that they notice the term
# that is easiest to forget.

# %%
try:
    testing.check_gradient(model(Lowdin(with_overlap_term=False)), METHANOL)
except AssertionError as failure:
    print(failure)
else:
    raise AssertionError("The missing term went unnoticed.")

# %% [markdown]
# Then the properties that any embedding must have, on geometries that Hypothesis draws.


# %%
@settings(max_examples=2, deadline=None, derandomize=True, database=None)
@given(testing.distortions(METHANOL), testing.rotations(), testing.translations())
def holds(molecule, rotation, translation):
    ours = model(Lowdin())
    assert testing.check_orthogonality(ours.energy(molecule)) < 1e-12
    assert testing.check_symmetry(ours, molecule, rotation=rotation, translation=translation) < 1e-8
    assert testing.check_gradient(ours, molecule) < 2e-8


holds()
