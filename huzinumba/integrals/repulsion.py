"""What the theory asks of the two-electron integrals, whether they are fitted or exact."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from huzinumba.integrals.tensor import PairTensor
from huzinumba.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Ket:
    """The right half |jb) of the integrals (ia|jb) = Σ_P (ia|P) c[P, j, b]."""

    close: Callable[..., Array]
    """[…, P] → […, j, b]: sum over P with c. A second argument asks for only so many j."""
    open: Callable[[Array], Array]
    """[…, j, b] → […, P]: sum over j and b with c."""


class PairTerm(NamedTuple):
    """Σ G (μi|jb) for some orbitals i. Over all such terms, G is symmetric in the electrons."""

    orbitals: Array
    half: Array
    """Their (μi|P)."""
    z: Array
    """``ket.open(G)``. Taking the gradient may overwrite it."""


class Repulsion(Protocol):
    """(μν|λσ) for one basis and one operator, 1/r or erf(ωr)/r."""

    tensor: PairTensor

    def favours_sketch(self, effort: float) -> bool:
        """Whether ``effort`` times ``own_exchange`` takes much longer than a sketch on a grid."""

    @property
    def favours_own_exchange(self) -> bool:
        """Whether ``own_exchange`` would now be much cheaper than ``exchange``."""

    def coulomb(self, density: Array, scale: float | None = None) -> Array:
        """J_μν = Σ (μν|λσ) D_λσ. It may be screened as if D's largest element were ``scale``."""

    def coulomb_term(self, density: Array) -> tuple[float, Array]:
        """½ Tr(D J) and J, for a density that may be close to the last one."""

    def exchange(self, left: Array, right: Array) -> Array:
        """K_μν = Σ (μλ|νσ) D_λσ for D = ½ (L Rᵀ + R Lᵀ). It is cheaper if L is R."""

    def exchange_on(self, density: Array, orbitals: Array) -> Array:
        """K[D] C. With fitting, its cost does not depend on the rank of D."""

    def own_exchange(self, orbitals: Array) -> Array:
        """K[C Cᵀ] C. With fitting, only the pairs of these orbitals meet the metric."""

    def gradient(
        self,
        coulomb: Sequence[tuple[Array, Array]] = (),
        exchange: Sequence[tuple[Array, Array]] = (),
        pairs: Sequence[PairTerm] = (),
    ) -> Array:
        """∇ of Σ Tr(P J[D]) over ``coulomb``'s (D, P) and Σ Tr(P K[C Cᵀ]) over the (C, P).

        The ``pairs`` join them in the same pass over the derivative integrals.
        """

    def half_transform(self, orbitals: Array) -> Array:
        """(μi|P) as [μ, i, P], where P is the index that a ``Ket`` closes."""

    def back_transform(self, z: Array) -> Array:
        """The derivative of Z · half_transform(C) with respect to C."""

    def ket(self, occupied: Array, virtual: Array) -> AbstractContextManager[Ket]:
        """The products of these two sets of orbitals, which take memory while in use."""
