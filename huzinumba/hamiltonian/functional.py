"""Density functionals by name, and their derivatives at points. The one door to Libxc."""

import ctypes
import functools
import itertools
import re
import warnings
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from pyscf import lib
from pyscf.dft import libxc

from huzinumba.errors import InputError, suggestion
from huzinumba.hamiltonian.names import CONVENTIONS, DASHES, SYNONYMS, plain
from huzinumba.numerics.arrays import Array

BARE = " (bare)"
"""After a name: without the VV10, dispersion or MP2 part that the functional was fitted with."""

_COMPONENTS = {"HF": 0, "LDA": 1, "GGA": 4, "MGGA": 5}
# Libxc has no flag for these. CF22D and Swart's S12 family include D3 with zero damping,
# and COACH a three-body term.
_FITTED_WITH_CORRECTION = re.compile(r".*(_D|_D3|_3C|VDW|_CF22D|_COACH|_S12[GH])")
_MIN_TAU_OVER_WEIZSACKER = 1 + 1e-9

_BOUNDED_AT_NODES = re.compile(r"LDA_.*|GGA_[XC]_PBE(_SOL)?|HYB_GGA_XC_PBEH")
_WITH_B95 = re.compile(r".*(BC?95|B1K|B6K)")
_GRID_SENSITIVE = re.compile(r".*MGGA_(?!.*(TPSS|R2SCAN)).*|.*_(WB97|N12|SOGGA11|GAM).*")

# From Libxc's xc.h: one kind of functional, and then flags.
_KINETIC = 3
_HAS_ENERGY = 1
_HAS_KERNEL = 4
_THREE_DIMENSIONS = 128
_YUKAWA = 512 | 4096
_VV10 = 1024
_LAPLACIAN = 32768

# Goerigk and Grimme 2011 refitted both parts of PWPB95. Libxc takes mPW91's b, c and d, with c for
# the reduced gradient s and not for x, and B95's c_ss and c_opp.
_X_OVER_S = 2 * (6 * np.pi**2) ** (1 / 3)
_REPARAMETRIZED = {
    f"PWPB95{BARE}": (
        "0.5*HF + 0.5*GGA_X_MPW91, 0.731*MGGA_C_BC95",
        {
            "GGA_X_MPW91": (0.00444, 0.3262 * _X_OVER_S**2, 3.7868),
            "MGGA_C_BC95": (0.03241, 0.0025),
        },
    )
}
"""Functionals with other constants than Libxc's: the recipe, and the constants of each part."""


class VV10Parameters(NamedTuple):
    """The b and C of Vydrov and Van Voorhis 2010."""

    b: float
    c: float


@dataclass(frozen=True)
class Functional:
    """A semilocal part, exact exchange in one or two ranges, and perhaps VV10."""

    code: str
    """A name or recipe that PySCF's interface to Libxc reads, or one of ``_REPARAMETRIZED``."""
    components: int
    """How many components of the density it needs: 0 for HF, 1 with ρ, 4 with ∇ρ, 5 with τ."""
    exchange: tuple[tuple[float, float], ...]
    """(ω, weight) of each exchange operator: 1/r where ω is 0, and erf(ωr)/r otherwise."""
    smoothed_near: tuple[int, ...] = ()
    """The atoms, by index, around which it is smoothed (see ``hamiltonian.smoothing``)."""
    is_smoothed_widely: bool = False
    """Whether that reaches into the density's tails, as only a potential can afford."""
    vv10: VV10Parameters | None = None
    """Those of its non-local correlation, if it has any."""

    @property
    def recipe(self) -> str:
        """The code as PySCF can parse it, which is without any constants of its own."""
        return _recipe(self.code)

    @property
    def exchange_share(self) -> float:
        """The fraction of exact exchange, at short or long range, whichever has more."""
        return max(itertools.accumulate(weight for _, weight in self.exchange), default=0.0)

    @property
    def is_smooth_at_nodes(self) -> bool:
        """Whether it is smooth at a density's nodes, by levelling off at large reduced gradient."""
        return all(_BOUNDED_AT_NODES.fullmatch(part) for part in _part_names(self.code))

    @property
    def collapses_at_nodes(self) -> bool:
        """Whether it has B95, whose energy falls as −τ / ρ^⅓ at a density's minimum.

        An SCF can then gain without end by deepening a minimum at a grid point.
        """
        return any(_WITH_B95.fullmatch(part) for part in _part_names(self.code))

    @property
    def is_grid_sensitive(self) -> bool:
        """Whether it is grid-sensitive, and so needs a finer grid (Wheeler and Houk 2010)."""
        return any(_GRID_SENSITIVE.fullmatch(part) for part in _part_names(self.code))

    @property
    def potential_at_node(self) -> float:
        """The size of v close to the node of a single, doubly occupied orbital.

        PBE's vanishes there, and Becke's exchange jumps. SCAN's goes nearly as 1/x², since its α
        divides τ − τ_W by a τ that vanishes there.
        """
        if not self.components:
            return 0.0
        orbital = 3e-4
        slope = 0.1
        rho = np.array([2 * orbital**2, 4 * orbital * slope, 0, 0, slope**2])[: self.components]
        _, potential = self.derivatives(rho[None, :, None], 1)
        return float(np.abs(potential).max())

    def derivatives(self, rho: Array, order: int) -> list[Array]:
        """The energy density e(rho), then v = ∂e/∂rho, then f = ∂²e/∂rho², up to ``order``.

        ``rho`` and v are (channels, components, points). f has the first two axes twice.
        """
        spin = len(rho) - 1
        n_points = rho.shape[-1]
        libxc_rho = rho if spin else rho[0]
        packed = self.libxc_derivatives(rho, order)
        family = libxc.xc_type(self.recipe)
        derivatives = [packed[0] * rho[:, 0].sum(axis=0)]  # Libxc's energy is for one electron
        for n in range(1, order + 1):
            unpacked = libxc.xc_deriv.transform_xc(libxc_rho, packed, family, spin, n)
            derivatives.append(unpacked.reshape(*(rho.shape[:2] * n), n_points))
        return derivatives

    def libxc_derivatives(self, rho: Array, order: int) -> Array:
        """Rows of e/ρ, its derivatives by Libxc's ρ, σ and τ, then the second ones' triangle."""
        spin = len(rho) - 1
        if self.components == _COMPONENTS["MGGA"]:
            rho = _above_weizsacker(rho)
        code = _registered(self.code)
        return np.asarray(libxc.eval_xc1(code, rho if spin else rho[0], spin, order))


def _recipe(code: str) -> str:
    return _REPARAMETRIZED[code][0] if code in _REPARAMETRIZED else code


@functools.cache
def _registered(code: str) -> str:
    """The name under which PySCF evaluates a code. It is told of new constants once a process."""
    if code not in _REPARAMETRIZED:
        return code
    recipe, constants = _REPARAMETRIZED[code]
    name = f"huzinumba {code}"
    by_number = {_libxc_numbers()[part]: values for part, values in constants.items()}
    libxc.register_custom_functional_(name, recipe, ext_params=by_number)
    return name


def _above_weizsacker(rho: Array) -> Array:
    """A copy of a density whose τ is at least a little above τ_W = |∇ρ|² / 8ρ.

    A one-orbital density has τ = τ_W, where Libxc clamps, and round-off would decide whether a
    point gets the functional's derivatives or the clamp's.
    """
    density = rho[:, 0]
    sigma = (rho[:, 1:4] ** 2).sum(axis=1)
    tau_w = np.divide(sigma, 8 * density, out=np.zeros_like(sigma), where=density > 0)
    lifted = rho.copy()
    lifted[:, 4] = np.maximum(rho[:, 4], _MIN_TAU_OVER_WEIZSACKER * tau_w)
    return lifted


@functools.cache
def _libxc_numbers() -> dict[str, int]:
    return {name: int(number) for name, number in libxc.available_libxc_functionals().items()}


@functools.cache
def _part_names(code: str) -> tuple[str, ...]:
    """Libxc's full names of the semilocal parts of a name or recipe."""
    numbers = {int(number) for number, _ in libxc.parse_xc(_recipe(code))[1]}
    return tuple(name for name, number in _libxc_numbers().items() if number in numbers)


@functools.cache
def _known_names() -> dict[str, str]:
    """The code of each name in ``plain`` form. Where names collide, the later table wins.

    Only functionals with both exchange and correlation go by their short names.
    """
    recipes = {
        name: recipe
        for name, recipe in libxc.XC_CODES.items()
        if isinstance(recipe, str) and "HF" in recipe
    }
    short_names = {name.split("_XC_")[1]: name for name in _libxc_numbers() if "_XC_" in name}
    aliases = {name: name for name in libxc.XC_ALIAS}
    full_names = {name: name for name in _libxc_numbers()}
    codes = recipes | short_names | aliases | full_names | CONVENTIONS
    known = {plain(name): code for name, code in codes.items()}
    synonyms = {synonym: known[name] for synonym, name in SYNONYMS.items() if name in known}
    return synonyms | known


def _code(name: str) -> str | None:
    """A name's code, or None. A full Libxc name goes before any alias: LDA_X is not LDAX."""
    spelled = re.sub(r"[-_\s]+", "_", name.translate(DASHES).strip()).upper()
    return spelled if spelled in _libxc_numbers() else _known_names().get(plain(name))


def is_named(name: str) -> bool:
    """Whether a functional has this name, even one that cannot be computed."""
    return _code(name) is not None


def functional(name: str, also_known: tuple[str, ...] = ()) -> Functional:
    """A functional by name, or by a recipe such as "0.25*HF + 0.75*PBE, PBE".

    ``also_known`` has further names of methods to suggest for a misspelt one.
    """
    if name in _REPARAMETRIZED:
        return replace(functional(_recipe(name)), code=name)
    is_recipe = any(mark in name for mark in ",*+")
    if is_recipe and re.search(r"-\s*(D[34]|3C)", name.upper()):
        raise InputError(f"{name} mixes a recipe with a correction: pass Method(dispersion=...).")
    code = name if is_recipe else _code(name.removesuffix(BARE))
    if code is None:
        hint = suggestion(plain(name), [*_known_names(), *also_known])
        raise InputError(f"Unknown method {name!r}: use HF or a Libxc name such as PBE0.{hint}")
    try:
        parts = [int(number) for number, _ in libxc.parse_xc(code)[1]]
    except (KeyError, ValueError, IndexError, AssertionError, NotImplementedError):
        raise InputError(
            f"Cannot read the functional {name!r}: write Libxc names as in "
            "'0.25*HF + 0.75*PBE, PBE'."
        ) from None
    for number in parts:
        if reason := _why_unsupported(number, name.endswith(BARE)):
            raise InputError(f"{name} cannot be computed in full: {reason}. Choose another.")
    return Functional(
        code,
        _COMPONENTS[libxc.xc_type(code)],
        _exact_exchange(name, code),
        vv10=None if name.endswith(BARE) else _vv10(name, code),
    )


def _vv10(name: str, code: str) -> VV10Parameters | None:
    """Libxc's b and C, if a part of the functional has VV10."""
    parts = libxc.parse_xc(code)[1]
    nonlocal_parts = [(int(n), weight) for n, weight in parts if _kind_and_flags(int(n))[1] & _VV10]
    if not nonlocal_parts:
        return None
    number, weight = nonlocal_parts[0]
    if len(nonlocal_parts) > 1 or weight != 1:
        raise InputError(
            f"{name} scales VV10, or has it twice: give one functional with VV10, at full weight."
        )
    (b, c), _ = libxc.nlc_coeff(str(number))[0]
    return VV10Parameters(float(b), float(c))


def _exact_exchange(name: str, code: str) -> tuple[tuple[float, float], ...]:
    """The (ω, weight) of each exchange operator, as in ``Functional.exchange``."""
    try:
        with warnings.catch_warnings(action="ignore"):  # PySCF's remarks on another library
            omega, long_range, extra_short_range = map(float, libxc.rsh_coeff(code))
    except (KeyError, ValueError, AssertionError, AttributeError):
        raise InputError(f"The parts of {name} disagree on ω: give them one range.") from None
    if omega:
        ranges = [(0.0, long_range + extra_short_range), (abs(omega), -extra_short_range)]
    else:
        ranges = [(0.0, float(libxc.hybrid_coeff(code)))]
    return tuple((w, weight) for w, weight in ranges if abs(weight) > 1e-12)


def _why_unsupported(number: int, is_bare: bool) -> str | None:
    """The reason why Libxc's functional of this number cannot be computed, or None.

    This must be asked before evaluating it: Libxc ends the process when a derivative is missing.
    """
    name = next((name for name, n in _libxc_numbers().items() if n == number), None)
    if name is None:
        return f"Libxc has no functional {number}"
    kind, flags = _kind_and_flags(number)
    reasons = {
        "its non-local part is rVV10, and not VV10": "_RVV10" in name and not is_bare,
        "it needs the Laplacian of the density": flags & _LAPLACIAN,
        "its range separation is of the Yukawa kind": flags & _YUKAWA,
        "Libxc has no energy or no kernel for it": ~flags & (_HAS_ENERGY | _HAS_KERNEL),
        "it is not for molecules": kind == _KINETIC or not flags & _THREE_DIMENSIONS,
        "it is for electrons with quantum protons": "_EPC" in name,
        "it is defined with a correction of its own": (
            _FITTED_WITH_CORRECTION.fullmatch(name) and not is_bare
        ),
    }
    return next((reason for reason, holds in reasons.items() if holds), None)


@functools.cache
def _kind_and_flags(number: int) -> tuple[int, int]:
    """A functional's kind and flags, from Libxc's C interface.

    The library is opened anew, so that the prototypes that PySCF has declared stay as they are.
    """
    library = ctypes.CDLL(lib.load_library("libxc_itrf")._name)
    library.xc_func_alloc.restype = library.xc_func_get_info.restype = ctypes.c_void_p
    handle = ctypes.c_void_p(library.xc_func_alloc())
    library.xc_func_init(handle, number, 1)
    info = ctypes.c_void_p(library.xc_func_get_info(handle))
    kind = library.xc_func_info_get_kind(info)
    flags = library.xc_func_info_get_flags(info)
    library.xc_func_end(handle)
    library.xc_func_free(handle)
    return kind, flags
