"""What the theory asks of the two-electron integrals: J, K, the MO integrals, and their gradient.

``integrals/exact.py`` answers with four-centre integrals, and ``fitting`` with density fitting.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from numpy.typing import DTypeLike

from huzinumba.errors import InputError
from huzinumba.integrals.tensor import PairTensor
from huzinumba.numerics.arrays import Array
from huzinumba.numerics.linalg import trace

CoulombTerm = tuple[Array, Array]
"""(D, P), which stands for Tr(P J[D])."""
ExchangeTerm = tuple[Array, Array]
"""(C, P), which stands for Tr(P K[C Cᵀ])."""


@dataclass(frozen=True, eq=False)
class Ket:
    """The right half |jb) of the integrals (ia|jb) = Σ_P (ia|P) c[P, j, b]."""

    close: Callable[..., Array]
    """[…, P] → […, j, b]: sum over P with c. A second argument asks for only so many j."""
    open: Callable[[Array], Array]
    """[…, j, b] → […, P]: sum over j and b with c."""


class PairTerm(NamedTuple):
    """Σ G (μi|jb) for some orbitals i: one batch of a two-particle density G with its integrals.

    Over all the batches, G is symmetric in the two electrons.
    """

    orbitals: Array
    half: Array
    """Their half-transformed integrals (μi|P)."""
    z: Array
    """``ket.open(G)``. Taking the gradient may overwrite it."""


class CoulombBuilder(ABC):
    """Builds the Coulomb matrix."""

    @abstractmethod
    def matrix(self, density: Array, scale: float | None = None) -> Array:
        """J_μν = Σ (μν|λσ) D_λσ. It may be screened as if D's largest element were ``scale``."""

    def energy_and_matrix(self, density: Array) -> tuple[float, Array]:
        """The Coulomb energy ½ Tr(D J), and J."""
        coulomb = self.matrix(density)
        return 0.5 * trace(density, coulomb), coulomb

    @property
    def is_direct(self) -> bool:
        """Whether each build screens its integrals anew, so that a smaller density costs less."""
        return False


class ExchangeBuilder(Protocol):
    """Builds the exchange matrix, K_μν = Σ (μλ|νσ) D_λσ."""

    def matrix(self, left: Array, right: Array) -> Array:
        """K[D] for D = ½ (L Rᵀ + R Lᵀ). It is cheaper if L is R."""

    def times_orbitals(self, density: Array, orbitals: Array) -> Array:
        """K[D] C. With density fitting, its cost does not depend on the rank of D."""

    def times_occupied(self, occupied: Array) -> Array:
        """K[C Cᵀ] C, which is all that the energy and the orbital gradient need."""


class MOIntegrals(ABC):
    """Builds the integrals (ia|jb) between orbitals for a correlation method, half by half.

    The index P runs over the auxiliary functions or, with exact integrals, over the AO pairs.
    """

    auxiliary_size: int | None = None
    """The number of auxiliary functions, or None with exact integrals."""
    has_nafs = False
    """Whether those are natural auxiliary functions, with some left out."""

    def __init__(self, tensor: PairTensor) -> None:
        self.tensor = tensor
        self.basis = tensor.pairs.basis
        self.budget = tensor.budget

    def orbital_batches(self, orbitals: Array) -> list[slice]:
        """As many orbitals at a time as ``half_transform`` has room for."""
        return self.tensor.orbital_batches(orbitals)

    def prepare_for_all_orbitals(self) -> None:  # noqa: B027
        """Announce that every orbital is about to be transformed, and not only the occupied."""

    def ao_factors(self, dtype: DTypeLike) -> AbstractContextManager[Array]:
        """The fitted factors B_μν^P as [μ ≥ ν, P], halved where μ is ν. They take much memory."""
        raise InputError("Exact integrals have no fitted factors: leave fitting=None out.")

    @abstractmethod
    def half_transform(self, orbitals: Array) -> Array:
        """(μi|P) as [μ, i, P], where P is the index that a ``Ket`` closes."""

    @abstractmethod
    def back_transform(self, z: Array) -> Array:
        """The derivative of Z · half_transform(C) with respect to C."""

    @abstractmethod
    def ket(self, occupied: Array, virtual: Array) -> AbstractContextManager[Ket]:
        """The products of these two sets of orbitals, which take memory while in use."""

    @abstractmethod
    def gradient(self, pairs: Sequence[PairTerm] = ()) -> Array:
        """The nuclear gradient (atoms, 3) of these terms, at fixed orbitals and densities."""

    def naf_derivative(self, pairs: Sequence[PairTerm]) -> Array | float:
        """The derivative of these terms by the NAFs' coefficients, or zero if there are none.

        Ask for it before ``gradient``, which may overwrite the terms.
        """
        return 0.0


class Repulsion(Protocol):
    """(μν|λσ) for one basis and one operator, 1/r or erf(ωr)/r, with its three builders."""

    @property
    def tensor(self) -> PairTensor:
        """The integrals that the builders share."""

    @property
    def coulomb(self) -> CoulombBuilder: ...

    @property
    def exchange(self) -> ExchangeBuilder: ...

    @property
    def mo(self) -> MOIntegrals: ...

    def gradient(
        self,
        coulomb: Sequence[CoulombTerm] = (),
        exchange: Sequence[ExchangeTerm] = (),
        pairs: Sequence[PairTerm] = (),
    ) -> Array:
        """The nuclear gradient of all these terms, in one pass over the derivative integrals."""
