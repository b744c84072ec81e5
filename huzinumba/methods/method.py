"""Levels of theory: a functional, and perhaps correlation and dispersion on top."""

from dataclasses import dataclass, replace
from typing import Any, cast

from huzinumba.correlation.cc.method import CoupledCluster
from huzinumba.correlation.mp2 import MP2
from huzinumba.correlation.solvers import Solved, Solver, is_solver
from huzinumba.correlation.stage import Correlation
from huzinumba.errors import InputError, check_flag, one_of
from huzinumba.formats.values import storable
from huzinumba.hamiltonian import functional as functionals
from huzinumba.hamiltonian.counterpoise import Counterpoise
from huzinumba.hamiltonian.dispersion import MODELS, Dispersion
from huzinumba.hamiltonian.names import plain
from huzinumba.methods import dispersed, spelling

_LONGEST = 1000  # of a name or recipe


@storable
@dataclass(frozen=True, kw_only=True)
class Method:
    """A level of theory of your own. B2PLYP, for one, is::

    Method(
        functional="0.53*HF + 0.47*B88, 0.73*LYP",
        correlation=MP2(opposite_spin=0.27, same_spin=0.27),
    )
    """

    functional: str = "HF"
    """What the SCF solves: a name, or a recipe of Libxc names, exchange before the comma."""
    correlation: Correlation | None = None
    """A ``Solver`` may be given too."""
    dispersion: str | tuple[float, ...] | None = None
    """The name that dftd3 or dftd4 has for the parameters, or (s6, s8, a1, a2).

    For D3ZERO the numbers are (s6, s8, rs6, rs8).
    """
    dispersion_model: str = "D3BJ"
    """Or "D3ZERO", or "D4"."""
    counterpoise: str | None = None
    """The composite method whose geometrical counterpoise term is added."""
    basis: str | None = None
    """The one that it is defined with, if it is a composite."""
    unrestricted: bool | None = None
    """True for a U before the name and False for an R. None leaves it to the model."""
    name: str | None = None
    """For reports."""

    def __post_init__(self) -> None:
        if not isinstance(self.functional, str):
            raise InputError(f"The functional is {self.functional!r}: give a name or a recipe.")
        functionals.functional(self.functional, (*CORRELATED, *_COMPOSITES))
        given: Any = self.correlation
        if is_solver(given):
            object.__setattr__(self, "correlation", Solved(given))
        if not isinstance(self.correlation, Correlation | None) or isinstance(
            self.correlation, type
        ):
            raise InputError(f"The correlation is {self.correlation!r}: give a value like MP2().")
        if isinstance(self.correlation, Solved):
            check_hartree_fock(self, "A solver")
        if isinstance(self.dispersion, list):
            object.__setattr__(self, "dispersion", tuple(self.dispersion))
        model = one_of("dispersion_model", self.dispersion_model, map(str.lower, MODELS))
        object.__setattr__(self, "dispersion_model", model.upper())
        if self.dispersion is not None:
            Dispersion(self.dispersion, self.dispersion_model)
        elif self.dispersion_model != Method.dispersion_model:
            raise InputError(
                f"{self.dispersion_model} has no parameters: name them too, as in dispersion='PBE'."
            )
        if self.counterpoise is not None:
            Counterpoise(self.counterpoise)
        if not isinstance(self.basis, str | None):
            raise InputError(f"The method's basis is {self.basis!r}: give one name, or None.")
        if self.unrestricted is not None:
            check_flag("unrestricted", self.unrestricted)

    def __str__(self) -> str:
        return self.name or self.functional + (" + correlation" if self.correlation else "")


def check_hartree_fock(method: Method, purpose: str) -> None:
    """Refuse a functional, whose Fock matrix is not that of a Hamiltonian's determinant."""
    own = functionals.functional(method.functional)
    if own.components or own.exchange != ((0.0, 1.0),):
        raise InputError(
            f"{purpose} needs Hartree–Fock orbitals at the high level, and {method} has those of "
            f"{method.functional}: use HF there, or a method on top of it such as CCSD."
        )


_PBE0_2 = 0.5 ** (1 / 3)


def _scaled(opposite_spin: float, same_spin: float | None = None) -> MP2:
    same = opposite_spin if same_spin is None else same_spin
    return MP2(opposite_spin=opposite_spin, same_spin=same)


CORRELATED: dict[str, tuple[str, Correlation]] = {
    "MP2": ("HF", MP2()),
    "SCS-MP2": ("HF", _scaled(6 / 5, 1 / 3)),  # Grimme 2003
    "SOS-MP2": ("HF", _scaled(1.3, 0.0)),  # Jung, Lochan, Dutoi and Head-Gordon 2004
    "B2PLYP": ("0.53*HF + 0.47*B88, 0.73*LYP", _scaled(0.27)),  # Grimme 2006
    "PBE0-DH": ("0.5*HF + 0.5*PBE, 0.875*PBE", _scaled(0.125)),  # Brémond and Adamo 2011
    "PBE0-2": (f"{_PBE0_2}*HF + {1 - _PBE0_2}*PBE, 0.5*PBE", _scaled(0.5)),  # Chai and Mao 2012
    "CCSD": ("HF", CoupledCluster()),
    "CCSD(T)": ("HF", CoupledCluster(triples=True)),
}
_COMPOSITES = {"r2SCAN-3c": ("r2SCAN", "def2-mTZVPP")}  # Grimme and others 2021, with D4 and gCP


def resolve(method: object) -> Method:
    """The method that a name stands for. A ``Method`` stands for itself.

    A ``Solver`` stands for itself on top of Hartree–Fock.
    """
    if isinstance(method, Method):
        return method
    if is_solver(method):
        return Method(correlation=Solved(cast(Solver, method)), name=type(method).__name__)
    if not isinstance(method, str):
        raise InputError(
            f"The method is {method!r}: give a name such as 'PBE0', or a Method, or an object "
            "with solve(hamiltonian)."
        )
    if len(name := method.strip()) > _LONGEST:
        raise InputError(f"The method {name[:40]!r}… has {len(name)} letters: give only its name.")
    read = spelling.read(name, _is_known)
    found = _dispersed(name, read.core, read.suffix) if read.suffix else _undispersed(read.core)
    if read.suffix or read.unrestricted is not None:
        return replace(found, unrestricted=read.unrestricted, name=name)
    return found


def check_mean_field(low: str | Method) -> None:
    """Refuse a low level that is more than an SCF."""
    if resolve(low).correlation is not None:
        raise InputError(
            f"The low level {low} is correlated: use Hartree–Fock or a functional without MP2."
        )


def _is_known(name: str) -> bool:
    ours = map(plain, (*CORRELATED, *_COMPOSITES, *dispersed.INCOMPLETE))
    return plain(name) in ours or functionals.is_named(name)


def _undispersed(name: str) -> Method:
    for known, (recipe, correlation) in CORRELATED.items():
        if plain(known) == plain(name):
            return Method(functional=recipe, correlation=correlation, name=known)
    for known, (recipe, basis) in _COMPOSITES.items():
        if plain(known) == plain(name):
            with_d4 = Method(functional=recipe, dispersion=known, dispersion_model="D4")
            return replace(with_d4, counterpoise=known, basis=basis, name=known)
    dispersed.check_complete(name)
    return Method(functional=name)


def _dispersed(name: str, core: str, suffix: str) -> Method:
    if refitted := dispersed.REFITTED.get((plain(core), suffix)):
        recipe, model, parameters = refitted
        return Method(functional=recipe, dispersion=parameters, dispersion_model=model)
    dispersed.check_not_refitted(name, core)
    if (base := _undispersed(core)).dispersion is not None:
        raise InputError(f"{core} has its dispersion already: leave the suffix of {name} out.")
    own = dispersed.parameters(name, core, suffix)
    return replace(base, dispersion=own, dispersion_model=suffix)
