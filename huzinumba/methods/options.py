"""The arguments that all models share, and their checks."""

from collections.abc import Iterable
from dataclasses import dataclass

from huzinumba.basis import choice
from huzinumba.basis.choice import BasisChoice
from huzinumba.correlation.solvers import is_solver
from huzinumba.errors import InputError, check_between, check_count, check_flag, one_of
from huzinumba.formats.values import UserObject
from huzinumba.grid import atomic
from huzinumba.methods.demands import is_unrestricted, layer_bases
from huzinumba.methods.method import Method, resolve
from huzinumba.numerics.precision import PRECISIONS
from huzinumba.numerics.strategy import Strategy, strategy_for
from huzinumba.solvent import names as solvents


@dataclass(frozen=True, kw_only=True)
class Options:
    """docs/reference.md describes each argument."""

    basis: BasisChoice = None  # type: ignore[assignment]
    """Only a composite method, which has its own, may be given none."""
    fitting: BasisChoice | None = "auto"
    correlation_fitting: BasisChoice | None = "auto"
    frozen_core: bool = True
    grid: str | tuple[int, int] = "default"
    convergence: str = "default"
    max_iterations: int = 100
    memory: float | None = None
    """In GiB."""
    stability: bool | str = "auto"
    unrestricted: bool = False
    solvent: str | float | None = None
    cartesian: bool = False
    shortcuts: bool = True

    def __post_init__(self) -> None:
        self._set("basis", choice.checked(self.basis, "basis"))
        for argument in ("method", "high"):  # only as a Method has a solver a name and a record
            if is_solver(level := getattr(self, argument, None)):
                self._set(argument, resolve(level))
        for argument in ("fitting", "correlation_fitting"):
            value = getattr(self, argument)
            if isinstance(value, str) and value.lower() == "auto":
                self._set(argument, "auto")
            elif value is not None:
                self._set(argument, choice.checked(value, argument, orbital=False))
        check_flag("cartesian", self.cartesian)
        check_flag("shortcuts", self.shortcuts)
        check_flag("frozen_core", self.frozen_core)
        if isinstance(self.grid, Iterable):
            self._set("grid", self.grid.lower() if isinstance(self.grid, str) else tuple(self.grid))
        atomic.rule(self.grid)
        self._set("convergence", one_of("convergence", self.convergence, PRECISIONS))
        check_count("max_iterations", self.max_iterations)
        if self.memory is not None:
            check_between("memory (GiB)", self.memory, 0)
        if isinstance(self.stability, str) and self.stability.strip().lower() == "auto":
            self._set("stability", "auto")
        elif self.stability in (True, False):
            self._set("stability", bool(self.stability))
        else:
            raise InputError(f"stability is {self.stability!r}: give 'auto', True or False.")
        check_flag("unrestricted", self.unrestricted)
        if self.solvent is not None:
            self._set("solvent", solvents.checked(self.solvent))

    @property
    def strategy(self) -> Strategy:
        """The shortcuts that calculations may take. It is for the package's own use."""
        return strategy_for(shortcuts=self.shortcuts)

    def _check_spin_case(self, *levels: str | Method) -> None:
        """Heed a U before a name. Refuse a high level that cannot be unrestricted, and should."""
        self._set("unrestricted", is_unrestricted(self.unrestricted, *levels))
        correlation = resolve(levels[0]).correlation
        if self.unrestricted and not isinstance(correlation, UserObject | None):
            correlation.check(2)

    def _set_bases(self, high: str | Method, low: str | Method, outer: str) -> None:
        """Of a layered model, where ``outer`` names the low level's argument."""
        found = layer_bases(high, low, self.basis, getattr(self, outer), outer)
        self._set("basis", found[0])
        self._set(outer, found[1] if found[1] is None else choice.checked(found[1], outer))

    def _set(self, argument: str, value: object) -> None:
        """Store an argument in its checked form, while the model is being built."""
        object.__setattr__(self, argument, value)
