"""A user's correlation method under natural auxiliary functions (NAFs).

Its gradient needs ``Densities.naf``, which such a method does not know of. So it is handed
integrals that work that derivative out for each two-particle density that they are given.
"""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import replace

from huzinumba.correlation.stage import Correlation, Densities, Task, Wavefunction
from huzinumba.errors import InputError
from huzinumba.integrals.repulsion import Ket, MOIntegrals, PairTerm
from huzinumba.numerics.arrays import Array
from huzinumba.numerics.linalg import largest


def densities_with_naf(method: Correlation, task: Task, wavefunction: Wavefunction) -> Densities:
    """``method.densities``, with ``naf`` filled in if the method is not the package's."""
    if not task.repulsion.has_nafs or type(method).__module__.startswith("huzinumba."):
        return method.densities(task, wavefunction)
    recorder = _Recorder(task.repulsion)
    densities = method.densities(replace(task, repulsion=recorder), wavefunction)
    if largest(densities.gradient - recorder.summed_gradient) > 1e-10:
        raise InputError(
            "With natural auxiliary functions, a correlation method's gradient must be the plain "
            "sum of what task.repulsion.gradient gave it: put any weights into the densities, as "
            "MP2's opposite_spin does, or take another fit_reduction."
        )
    return replace(densities, naf=recorder.summed_naf_derivative)


class _Recorder(MOIntegrals):
    """The same integrals, which sum the derivatives of all that ``gradient`` is given."""

    def __init__(self, integrals: MOIntegrals) -> None:
        super().__init__(integrals.tensor)
        self._integrals = integrals
        self.auxiliary_size = integrals.auxiliary_size
        self.summed_gradient: Array | float = 0.0
        self.summed_naf_derivative: Array | float = 0.0

    def prepare_for_all_orbitals(self) -> None:
        self._integrals.prepare_for_all_orbitals()

    def half_transform(self, orbitals: Array) -> Array:
        return self._integrals.half_transform(orbitals)

    def back_transform(self, z: Array) -> Array:
        return self._integrals.back_transform(z)

    def ket(self, occupied: Array, virtual: Array) -> AbstractContextManager[Ket]:
        return self._integrals.ket(occupied, virtual)

    def gradient(self, pairs: Sequence[PairTerm] = ()) -> Array:
        self.summed_naf_derivative += self._integrals.naf_derivative(pairs)
        gradient = self._integrals.gradient(pairs)
        self.summed_gradient += gradient
        return gradient
