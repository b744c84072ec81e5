"""The functions and the ECP of one element, as values."""

from dataclasses import dataclass, replace

_LEAST_4F_EXPONENT = 10.0  # a 4f shell has some above 30, and polarization all below 4


@dataclass(frozen=True)
class Shell:
    """R(r) = Σ c exp(−α r²), such that R(r) rˡ Y_lm has unit norm."""

    ell: int
    exponents: tuple[float, ...]
    coefficients: tuple[float, ...]


@dataclass(frozen=True)
class EcpTerm:
    """c rⁿ⁻² exp(−α r²), acting on angular momentum ``ell``, or on all if that is −1."""

    ell: int
    power: int
    exponent: float
    coefficient: float


@dataclass(frozen=True)
class AtomBasis:
    """The functions of one element, in order of angular momentum, and its ECP if it has one."""

    name: str
    number: int
    shells: tuple[Shell, ...]
    ecp_electrons: int = 0
    ecp: tuple[EcpTerm, ...] = ()
    is_ghost: bool = False

    def as_ghost(self) -> "AtomBasis":
        """The same functions, with no nucleus, no electrons and no ECP."""
        return replace(self, ecp_electrons=0, ecp=(), is_ghost=True)

    @property
    def nuclear_charge(self) -> int:
        """Z, less the electrons that an ECP replaces. A ghost has none."""
        return 0 if self.is_ghost else self.number - self.ecp_electrons

    @property
    def f_in_core(self) -> bool:
        """Whether this is a lanthanide with 5s and 5p electrons, but no functions for its 4f."""
        f_shells = (shell for shell in self.shells if shell.ell == 3)
        has_4f = any(max(shell.exponents) > _LEAST_4F_EXPONENT for shell in f_shells)
        is_lanthanide = 57 <= self.number <= 71
        return is_lanthanide and 46 <= self.ecp_electrons <= self.number - 10 and not has_4f
