"""The arguments that all models share, and their checks."""

import copy
from collections.abc import Iterable, Sequence
from dataclasses import InitVar, dataclass
from multiprocessing.reduction import ForkingPickler
from typing import Any, Self

from huzinumba.basis import choice
from huzinumba.basis.choice import BasisChoice
from huzinumba.correlation.solvers import is_solver
from huzinumba.errors import InputError, check_between, check_count, check_flag, one_of
from huzinumba.formats.values import UserObject
from huzinumba.grid import atomic
from huzinumba.methods import terms
from huzinumba.methods.demands import (
    check_density_fitting,
    check_local_correlation,
    exchange_scheme,
    is_unrestricted,
    layer_bases,
)
from huzinumba.methods.method import Method, resolve
from huzinumba.numerics.precision import PRECISIONS
from huzinumba.numerics.strategy import Strategy, strategy_for
from huzinumba.solvent import names as solvents

EXCHANGE_SCHEMES = ("fitted", "cosx")

_NOT_GIVEN: Any = ...


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments that ``Single``, ``Embedding`` and ``Oniom`` share."""

    basis: BasisChoice = None  # type: ignore[assignment]
    """A name, a file, a list with one for each atom, or a mapping from atoms and elements.

    An example is ``{"default": "def2-SVP", "Fe": "def2-TZVP"}``. A method such as r2SCAN-3c, which
    has its own basis, needs none.
    """
    fitting: BasisChoice | None = "auto"
    """The auxiliary basis of density fitting in the SCF, or None for exact integrals."""
    auxbasis: InitVar[BasisChoice | None] = _NOT_GIVEN
    """Another name for ``fitting``, under which the model keeps it."""
    correlation_fitting: BasisChoice | None = "auto"
    """The same for MP2 and coupled cluster. "auto" is exact if ``fitting`` is None."""
    exchange: str = "fitted"
    """How the SCF gets exact exchange: "fitted" as ``fitting`` says, or "cosx" on a grid.

    COSX is seminumerical exchange, which is faster for a hybrid on a large molecule.
    """
    frozen_core: bool = True
    """Whether the cores are left out of the correlation."""
    grid: str | tuple[int, int] = "default"
    """The DFT grid: "coarse", "default", "fine", or (radial, angular) points with no pruning."""
    convergence: str = "default"
    """"default", or "tight" for finite differences."""
    max_iterations: int = 100
    """The limit for each SCF, response and amplitude equation."""
    memory: float | None = None
    """GiB for this process. None is 80 % of what the machine allows."""
    stability: bool | str = "auto"
    """When to look for a lower SCF state: always, never, or "auto" for where one is likely."""
    unrestricted: bool = False
    """Whether a singlet may break its spin symmetry. Other multiplicities are unrestricted."""
    solvent: str | float | None = None
    """A continuum: "SMD(water)", or for C-PCM a name such as "water" or a dielectric constant."""
    cartesian: bool = False
    """Whether shells have six d and ten f functions, as Gaussian runs 6-31G(d)."""
    terms: Sequence[Any] = ()
    """The user's own: subclasses of ``toolkit.Term``, and objects of ``toolkit.GeometryTerm``."""
    shortcuts: bool = True
    """False runs the plain algorithm, with none of the tuning of ``numerics/strategy.py``."""

    def __init_subclass__(cls) -> None:
        ForkingPickler.register(cls, _for_another_process)

    def __post_init__(self, auxbasis: BasisChoice | None) -> None:
        self._set("basis", choice.checked(self.basis, "basis"))
        for argument in ("method", "high"):  # only as a Method has a solver a name and a record
            level = getattr(self, argument, None)
            if is_solver(level):
                self._set(argument, resolve(level))
        self._set_auxiliary_bases(auxbasis)
        for flag in ("cartesian", "frozen_core", "unrestricted", "shortcuts"):
            check_flag(flag, getattr(self, flag))
        if isinstance(self.grid, Iterable):
            self._set("grid", self.grid.lower() if isinstance(self.grid, str) else tuple(self.grid))
        atomic.rule(self.grid)
        self._set("exchange", one_of("exchange", self.exchange, EXCHANGE_SCHEMES))
        self._set("convergence", one_of("convergence", self.convergence, PRECISIONS))
        check_count("max_iterations", self.max_iterations)
        if self.memory is not None:
            check_between("memory (GiB)", self.memory, 0)
        if _is_auto(self.stability):
            self._set("stability", "auto")
        elif self.stability in (True, False):
            self._set("stability", bool(self.stability))
        else:
            raise InputError(f"stability is {self.stability!r}: give 'auto', True or False.")
        if self.solvent is not None:
            self._set("solvent", solvents.checked(self.solvent))
        self._set("terms", terms.checked(self.terms))

    @property
    def strategy(self) -> Strategy:
        """The shortcuts that calculations may take. It is for the package's own use."""
        return strategy_for(shortcuts=self.shortcuts)

    def with_registered_terms(self) -> Self:
        """The model that runs now: this one, with all that ``toolkit.TERMS`` adds in ``terms``."""
        all_terms = terms.with_registered(self.terms)
        if all_terms == self.terms:
            return self
        model = copy.copy(self)
        object.__setattr__(model, "terms", all_terms)
        return model

    def _set_auxiliary_bases(self, auxbasis: BasisChoice | None) -> None:
        if auxbasis is not _NOT_GIVEN:
            if not _is_auto(self.fitting) and self.fitting != auxbasis:
                raise InputError(
                    f"auxbasis is another name for fitting, but they are {auxbasis!r} and "
                    f"{self.fitting!r}: give only one of them."
                )
            self._set("fitting", auxbasis)
        for argument in ("fitting", "correlation_fitting"):
            auxiliary = getattr(self, argument)
            if _is_auto(auxiliary):
                self._set(argument, "auto")
            elif auxiliary is not None:
                self._set(argument, choice.checked(auxiliary, argument, orbital=False))

    def _check_levels(self, *levels: str | Method) -> None:
        """Heed what the methods' names ask for, such as a U. The first is the high level."""
        self._set("unrestricted", is_unrestricted(self.unrestricted, *levels))
        self._set("exchange", exchange_scheme(self.exchange, *levels))
        correlation = resolve(levels[0]).correlation
        if self.unrestricted and not isinstance(correlation, UserObject | None):
            correlation.check(2)
        if resolve(levels[0]).has_restricted_reference:
            is_exact = self.fitting is None and self.correlation_fitting == "auto"
            is_fitted = self.correlation_fitting is not None and not is_exact
            check_local_correlation(levels[0], unrestricted=self.unrestricted, is_fitted=is_fitted)
        for level in levels:
            check_density_fitting(level, self.fitting, self.correlation_fitting)

    def _set_bases(self, high: str | Method, low: str | Method, low_argument: str) -> None:
        """Check the two bases of a layered model. ``low_argument`` names the low level's."""
        low_basis = getattr(self, low_argument)
        high_basis, low_basis = layer_bases(high, low, self.basis, low_basis, low_argument)
        self._set("basis", high_basis)
        if low_basis is not None:
            low_basis = choice.checked(low_basis, low_argument)
        self._set(low_argument, low_basis)

    def _set(self, argument: str, value: object) -> None:
        """Store an argument in its checked form, while the model is being built."""
        object.__setattr__(self, argument, value)


def _for_another_process(model: Options) -> Any:
    """How ``multiprocessing`` pickles a model. A spawned process has a ``TERMS`` of its own."""
    return model.with_registered_terms().__reduce_ex__(2)


def _is_auto(value: object) -> bool:
    return isinstance(value, str) and value.strip().lower() == "auto"
