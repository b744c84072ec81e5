"""What a method's name asks of a model's other arguments, such as a spin case or a basis."""

from huzinumba.basis import choice
from huzinumba.basis.choice import BasisChoice
from huzinumba.correlation.virtuals import Virtuals
from huzinumba.errors import InputError, warn
from huzinumba.hamiltonian.names import plain
from huzinumba.methods.method import Method, check_virtuals, resolve, spelling_of


def is_unrestricted(requested: bool, *levels: str | Method) -> bool:
    """Whether a singlet is treated as unrestricted.

    It is if the model's ``unrestricted`` has ``requested`` that, or if a level's name has a U.
    """
    restricted_levels = [level for level in levels if _is_restricted(resolve(level))]
    unrestricted_levels = [level for level in levels if resolve(level).unrestricted]
    if restricted_levels and (requested or unrestricted_levels):
        other = unrestricted_levels[-1] if unrestricted_levels else "unrestricted=True"
        raise InputError(
            f"{restricted_levels[-1]} is restricted and {other} is not, but all levels share one "
            "spin case: leave the R out, or the other."
        )
    return requested or bool(unrestricted_levels)


def _is_restricted(method: Method) -> bool:
    """Whether the method was asked to be, as by the R of RHF."""
    return method.unrestricted is not None and not method.unrestricted


def check_multiplicity(method: Method, multiplicity: int) -> None:
    """Refuse an open shell for a method that was asked to be restricted."""
    if multiplicity > 1 and _is_restricted(method) and not method.has_restricted_reference:
        raise InputError(
            f"{method} is restricted, but the multiplicity is {multiplicity}, and open shells are "
            "always unrestricted here: leave the R out, or write U for it."
        )


def exchange_scheme(requested: str, *levels: str | Method) -> str:
    """The model's ``exchange``, or "cosx" if a level's name has RIJCOSX. All levels share it."""
    asking = [level for level in levels if "RIJCOSX" in plain(str(level))]
    if requested != "cosx" and not asking:
        return requested
    for level in levels:
        if isinstance(level, str) and "JK" in spelling_of(level.strip()).density_fitting:
            other = asking[0] if asking else "exchange='cosx'"
            raise InputError(
                f"{level} asks for fitted exchange and {other} for seminumerical, but all levels "
                "share one kind: leave one of them out."
            )
    return "cosx"


def check_density_fitting(
    level: str | Method, fitting: BasisChoice | None, correlation_fitting: BasisChoice | None
) -> None:
    """Flag a name that asks for density fitting, in a model whose arguments turn that off.

    RIJK- and RIJCOSX- are about the SCF. DF- and RI- are about a correlated method's correlation
    energy, since RI-MP2 commonly follows an exact SCF. They only warn, so that stored results with
    them open.
    """
    if not isinstance(level, str):
        return
    prefixes = spelling_of(level.strip()).density_fitting
    if "J" in prefixes and fitting is None:
        raise InputError(
            f"{level} asks for density fitting in the SCF, and fitting=None turns that off: leave "
            "fitting out, or the prefix of the name."
        )
    is_correlated = resolve(level).correlation is not None
    if is_correlated and correlation_fitting != "auto":
        argument = "correlation_fitting"
        auxiliary_basis = correlation_fitting
    else:  # "auto" follows the SCF into exact integrals
        argument = "fitting"
        auxiliary_basis = fitting
    if prefixes and auxiliary_basis is None and not prefixes.endswith(("JK", "COSX")):
        warn(
            f"{level} asks for density fitting, but {argument}=None turns that off, so exact "
            f"integrals are used: leave {argument} out, or the prefix of the name."
        )


def check_local_correlation(level: str | Method, *, unrestricted: bool, is_fitted: bool) -> None:
    """Refuse what local coupled cluster cannot do."""
    if unrestricted:
        raise InputError(
            f"{level} has restricted orbitals, also for an open shell: leave unrestricted=True "
            "and any U out, or use FNO-CCSD(T)."
        )
    if not is_fitted:
        raise InputError(
            f"{level} needs density fitting: leave fitting=None and correlation_fitting=None out, "
            "or name a correlation_fitting."
        )


def check_truncation(level: str | Method, virtuals: Virtuals, *, is_automatic: bool) -> None:
    """Refuse frozen natural orbitals where they mean nothing, or their count cannot be known.

    ``is_automatic`` says that the active region is yet to be chosen, and so has no size.
    """
    check_virtuals(level, virtuals)
    if is_automatic and virtuals.count is not None:
        raise InputError("A count of virtuals cannot be known for active='auto': give a threshold.")


def basis_for(level: str | Method, requested: BasisChoice | None, argument: str) -> BasisChoice:
    """The basis of the atoms that a level describes, from the model's ``argument`` for it.

    A composite method is defined with one basis, and takes no other.
    """
    composite_basis = resolve(level).basis
    if requested is None:
        if composite_basis is None:
            raise InputError(f"{level} needs a basis: give one, as in {argument}='def2-SVP'.")
        return composite_basis
    basis = choice.checked(requested, argument)
    entries = basis if isinstance(basis, tuple) else [basis]
    for entry in entries:
        name = entry[1] if isinstance(entry, tuple) else entry
        if composite_basis is not None and plain(str(name)) != plain(composite_basis):
            raise InputError(
                f"{level} is defined with {composite_basis}, but {argument} has {name}: leave "
                f"{argument} out, or choose a method that is no composite, such as r2SCAN-D4."
            )
    return basis


def layer_bases(
    high: str | Method,
    low: str | Method,
    basis: BasisChoice | None,
    outer_basis: BasisChoice | None,
    outer_argument: str,
) -> tuple[BasisChoice, BasisChoice | None]:
    """The bases of a layered model's high level and of the atoms outside its active region.

    A composite low level fixes the outer basis, and lends it to a high level that is given none.
    """
    if resolve(low).basis is not None:
        outer_basis = basis_for(low, outer_basis, outer_argument)
    if basis is None and resolve(high).basis is None:
        basis = resolve(low).basis
    return basis_for(high, basis, "basis"), outer_basis
