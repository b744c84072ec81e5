"""Levels of theory: a functional, and perhaps correlation and dispersion on top."""

from dataclasses import dataclass, replace
from typing import cast

from huzinumba.correlation.cc.method import CoupledCluster
from huzinumba.correlation.local.method import LocalCoupledCluster, RestrictedCorrelation
from huzinumba.correlation.mp2 import MP2
from huzinumba.correlation.solvers import Solved, Solver, is_solver
from huzinumba.correlation.stage import Correlation
from huzinumba.correlation.virtuals import Virtuals
from huzinumba.errors import InputError, check_flag, one_of
from huzinumba.formats.values import storable
from huzinumba.hamiltonian import functional as functionals
from huzinumba.hamiltonian.counterpoise import Counterpoise
from huzinumba.hamiltonian.dispersion import CHAI_HEAD_GORDON, MODELS, Dispersion
from huzinumba.hamiltonian.functional import BARE
from huzinumba.hamiltonian.names import plain
from huzinumba.methods import dispersed, spelling

_MAX_NAME_LENGTH = 1000  # letters of a name or recipe


@storable
@dataclass(frozen=True, kw_only=True)
class Method:
    """A level of theory of your own. It goes wherever the name of a method does.

    Example:
        >>> b2plyp = hz.Method(
        ...     functional="0.53*HF + 0.47*B88, 0.73*LYP",
        ...     correlation=hz.MP2(opposite_spin=0.27, same_spin=0.27),
        ... )
    """

    functional: str = "HF"
    """What the SCF solves: a name, or a recipe of Libxc names, exchange before the comma."""
    correlation: Correlation | None = None
    """The correlation method on top of the SCF, such as ``MP2()``, or a ``Solver``."""
    virtuals: Virtuals | None = None
    """The frozen natural orbitals (FNO) to correlate in. None is the whole virtual space."""
    dispersion: str | tuple[float, ...] | None = None
    """The name that dftd3 or dftd4 has for the parameters, or (s6, s8, a1, a2).

    For D3ZERO the numbers are (s6, s8, rs6, rs8), and for CHG they are (s6, a).
    """
    dispersion_model: str = "D3BJ"
    """One of "D3BJ", "D3ZERO", "D4", and "CHG" for that of Chai and Head-Gordon."""
    counterpoise: str | None = None
    """The composite method whose geometrical counterpoise term is added."""
    basis: str | None = None
    """The basis that a composite method is defined with."""
    unrestricted: bool | None = None
    """True for a U before the name and False for an R. None leaves it to the model."""
    name: str | None = None
    """What reports call the method."""

    def __post_init__(self) -> None:
        if not isinstance(self.functional, str):
            raise InputError(f"The functional is {self.functional!r}: give a name or a recipe.")
        functionals.functional(self.functional, (*CORRELATED, *_COMPOSITES))
        self._check_correlation()
        self._check_dispersion()
        if self.counterpoise is not None:
            Counterpoise(self.counterpoise)
        if not isinstance(self.basis, str | None):
            raise InputError(f"The method's basis is {self.basis!r}: give one name, or None.")
        if self.unrestricted is not None:
            check_flag("unrestricted", self.unrestricted)

    def _check_correlation(self) -> None:
        if is_solver(self.correlation):
            object.__setattr__(self, "correlation", Solved(cast(Solver, self.correlation)))
        correlation: object = self.correlation
        if isinstance(correlation, type) or not isinstance(correlation, Correlation | None):
            raise InputError(f"The correlation is {correlation!r}: give a value like MP2().")
        if isinstance(correlation, Solved):
            check_hartree_fock(self, "A solver")
        if self.has_restricted_reference:
            check_hartree_fock(self, "Local coupled cluster")
        if self.virtuals is not None:
            check_virtuals(self, self.virtuals)

    def _check_dispersion(self) -> None:
        if isinstance(self.dispersion, list):
            object.__setattr__(self, "dispersion", tuple(self.dispersion))
        models = map(str.lower, (*MODELS, CHAI_HEAD_GORDON))
        model = one_of("dispersion_model", self.dispersion_model, models)
        object.__setattr__(self, "dispersion_model", model.upper())
        if self.dispersion is not None:
            dispersed.check_no_vv10(self.functional)
            Dispersion(self.dispersion, self.dispersion_model)
        elif self.dispersion_model != Method.dispersion_model:
            raise InputError(
                f"{self.dispersion_model} has no parameters: name them too, as in dispersion='PBE'."
            )

    @property
    def has_restricted_reference(self) -> bool:
        """Whether both spins share their orbitals in an open shell too. It is for the package."""
        return isinstance(self.correlation, RestrictedCorrelation)

    def __str__(self) -> str:
        if self.name:
            return self.name
        return f"{self.functional} + correlation" if self.correlation else self.functional


def check_virtuals(level: str | Method, virtuals: object) -> None:
    """Refuse frozen natural orbitals for a level of theory that cannot use them."""
    if not isinstance(virtuals, Virtuals):
        raise InputError(f"virtuals is {virtuals!r}: give a value such as Virtuals(), or None.")
    method = resolve(level)
    if method.correlation is None:
        raise InputError(
            f"virtuals are dropped from a correlation method, and {level} has none: leave them "
            "out, or name a high level such as CCSD."
        )
    if method.has_restricted_reference:
        raise InputError(
            f"{level} has natural orbitals of its own: leave virtuals out, and set the threshold "
            "of its LocalCoupledCluster."
        )
    if type(method.correlation) is not MP2:
        check_hartree_fock(method, "The MP2 correction for dropped virtuals")


def check_hartree_fock(method: Method, purpose: str) -> None:
    """Refuse Kohn–Sham orbitals for a ``purpose`` that needs a determinant's Fock matrix."""
    functional = functionals.functional(method.functional)
    if functional.components or functional.exchange != ((0.0, 1.0),):
        raise InputError(
            f"{purpose} needs Hartree–Fock orbitals at the high level, and {method} has those of "
            f"{method.functional}: use HF there, or a method on top of it such as CCSD."
        )


_PBE0_2_EXCHANGE = 0.5 ** (1 / 3)
_PBE0_2_RECIPE = f"{_PBE0_2_EXCHANGE}*HF + {1 - _PBE0_2_EXCHANGE}*PBE, 0.5*PBE"


def _scaled_mp2(scale: float) -> MP2:
    """The MP2 part of a double hybrid, which scales both spin components alike."""
    return MP2(opposite_spin=scale, same_spin=scale)


CORRELATED: dict[str, tuple[str, Correlation]] = {
    "MP2": ("HF", MP2()),
    "SCS-MP2": ("HF", MP2(opposite_spin=6 / 5, same_spin=1 / 3)),  # Grimme 2003
    "SOS-MP2": ("HF", MP2(opposite_spin=1.3, same_spin=0.0)),  # Jung and others 2004
    "B2PLYP": ("0.53*HF + 0.47*B88, 0.73*LYP", _scaled_mp2(0.27)),  # Grimme 2006
    "PBE0-DH": ("0.5*HF + 0.5*PBE, 0.875*PBE", _scaled_mp2(0.125)),  # Brémond and Adamo 2011
    "PBE0-2": (_PBE0_2_RECIPE, _scaled_mp2(0.5)),  # Chai and Mao 2012
    "B2GP-PLYP": ("0.65*HF + 0.35*B88, 0.64*LYP", _scaled_mp2(0.36)),  # Karton and others 2008
    # Goerigk and Grimme 2011
    "PWPB95": (f"PWPB95{BARE}", MP2(opposite_spin=0.269, same_spin=0.0)),
    # Kozuch and Martin 2013, as fitted without dispersion
    "DSD-BLYP": ("0.75*HF + 0.25*B88, 0.53*LYP", MP2(opposite_spin=0.46, same_spin=0.60)),
    "CCSD": ("HF", CoupledCluster()),
    "CCSD(T)": ("HF", CoupledCluster(triples=True)),
    "LNO-CCSD": ("HF", LocalCoupledCluster(triples=False)),
    "LNO-CCSD(T)": ("HF", LocalCoupledCluster()),
}
"""The functional and the correlation method of each correlated name."""
_WB97X_D = "ωB97X-D"  # Chai and Head-Gordon 2008
_COMPOSITES = {"r2SCAN-3c": ("r2SCAN", "def2-mTZVPP")}  # Grimme and others 2021
"""The functional and the basis of each composite method, which also has D4 and gCP."""


def resolve(method: object) -> Method:
    """The ``Method`` that a ``method``'s name stands for. A ``Method`` stands for itself.

    A ``Solver`` stands for itself on top of Hartree–Fock.

    Example:
        >>> toolkit.resolve("B2PLYP").correlation.same_spin
        0.27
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
    name = method.strip()
    if "xtb" in name.lower():
        raise InputError(
            f"{name} is a model of its own, and no level of another: use hz.Xtb, or write "
            "--method GFN2-xTB with no basis."
        )
    parts = spelling_of(name)
    if parts.suffix:
        resolved = _with_dispersion(name, parts.core, parts.suffix)
    else:
        resolved = _without_suffix(parts.core)
    if parts.frozen_natural_orbitals:
        resolved = _with_frozen_natural_orbitals(name, resolved)
    if parts.suffix or parts.unrestricted is not None or "COSX" in parts.density_fitting:
        resolved = replace(resolved, unrestricted=parts.unrestricted, name=name)
    return resolved


def spelling_of(name: str) -> spelling.Spelling:
    """The prefixes, the core and the suffix of a method's name."""
    if len(name) > _MAX_NAME_LENGTH:
        raise InputError(f"The method {name[:40]!r}… has {len(name)} letters: give only its name.")
    return spelling.read(name, _is_known)


def check_mean_field(low: str | Method) -> None:
    """Refuse a low level that is more than an SCF."""
    if resolve(low).correlation is not None:
        raise InputError(
            f"The low level {low} is correlated: use Hartree–Fock or a functional without MP2."
        )


def _is_known(name: str) -> bool:
    """Whether this names a method as it stands, even one that cannot be computed."""
    tabulated_names = map(plain, (*CORRELATED, *_COMPOSITES, _WB97X_D, *dispersed.INCOMPLETE))
    return plain(name) in tabulated_names or functionals.is_named(name)


def _without_suffix(name: str) -> Method:
    """The method of a name that has no prefix and no dispersion suffix."""
    for usual_name, (recipe, correlation) in CORRELATED.items():
        if plain(usual_name) == plain(name):
            return Method(functional=recipe, correlation=correlation, name=usual_name)
    for usual_name, (recipe, basis) in _COMPOSITES.items():
        if plain(usual_name) == plain(name):
            with_d4 = Method(functional=recipe, dispersion=usual_name, dispersion_model="D4")
            return replace(with_d4, counterpoise=usual_name, basis=basis, name=usual_name)
    if plain(name) == plain(_WB97X_D):
        return Method(
            functional=f"{_WB97X_D}{BARE}",
            dispersion=(1.0, 6.0),
            dispersion_model=CHAI_HEAD_GORDON,
            name=_WB97X_D,
        )
    dispersed.check_complete(name)
    return Method(functional=name)


def _with_dispersion(name: str, core: str, suffix: str) -> Method:
    """The method ``core`` with the dispersion model ``suffix``. ``name`` is for messages."""
    if refitted := dispersed.REFITTED.get((plain(core), suffix)):
        recipe, model, parameter_name = refitted
        return Method(functional=recipe, dispersion=parameter_name, dispersion_model=model)
    if fit := dispersed.DOUBLE_HYBRIDS.get((plain(core), suffix)):
        return Method(
            functional=fit.recipe,
            correlation=MP2(opposite_spin=fit.opposite_spin, same_spin=fit.same_spin),
            dispersion=fit.damping,
            dispersion_model=suffix,
        )
    dispersed.check_not_refitted(name, core)
    method = _without_suffix(core)
    if method.dispersion is not None:
        raise InputError(f"{core} has its dispersion already: leave the suffix of {name} out.")
    dispersed.check_no_vv10(method.functional)
    parameters = dispersed.parameters(name, core, suffix)
    return replace(method, dispersion=parameters, dispersion_model=suffix)


def _with_frozen_natural_orbitals(name: str, method: Method) -> Method:
    """Coupled cluster in the frozen natural orbitals of the default threshold."""
    if not isinstance(method.correlation, CoupledCluster):
        raise InputError(
            f"{name} asks for frozen natural orbitals, which are made from MP2 and shorten only "
            "coupled cluster: leave FNO out, or use FNO-CCSD or FNO-CCSD(T)."
        )
    return replace(method, virtuals=Virtuals(), name=name)
