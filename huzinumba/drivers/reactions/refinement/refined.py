"""What a refinement returns, and how it is reported."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from huzinumba.atoms.units import KCAL
from huzinumba.drivers.reactions.refinement import cost
from huzinumba.drivers.reactions.refinement.recipe import SOURCES, total
from huzinumba.numerics.arrays import Array
from huzinumba.report import text


@dataclass(frozen=True, eq=False)
class Refinement:
    """The refined energies of a profile, with what they are made of. Energies are in hartree."""

    method: str
    """As in "CCSD(T)/CBS"."""
    species_energies: Array
    """One for each molecule."""
    sources: dict[str, Array]
    """The uncertainty of the difference between any two stages, by the setting that leaves it."""
    description: str
    """The bases and thresholds, in words."""
    spin_squared: tuple[float, ...]
    """⟨S²⟩ of each molecule's unrestricted Hartree–Fock determinant."""
    t1_diagnostics: tuple[float | None, ...]
    """Of each molecule, with coupled cluster."""
    operations: float
    """An estimate of the floating-point operations that it took."""
    works: dict[str, str] = field(repr=False)
    """From each reference to what it is cited for."""

    @property
    def uncertainties(self) -> Array:
        """Of the difference between any two stages, as (stages, stages)."""
        return total(self.sources)

    def lines(self) -> Iterator[str]:
        """The lines of a report."""
        yield text.field("Refined", f"is {self.method}: {self.description}")
        largest = f"{KCAL * self.uncertainties.max():.2f} kcal/mol at most between any two stages"
        yield text.field("Uncertainty", f"{largest}; {self.spelled_sources()}")
        diagnostics = [value for value in self.t1_diagnostics if value is not None]
        if diagnostics:
            yield text.field("T1 diagnostic", f"{max(diagnostics):.4f} at most")
        if max(self.spin_squared) > 1e-4:
            values = ", ".join(f"{value:z.3f}" for value in self.spin_squared)
            yield text.field("<S^2> of UHF", values)
        yield text.field("Refinement cost", f"about {cost.spelled(self.operations)}")

    def spelled_sources(self) -> str:
        """The largest uncertainty from each source, in kcal/mol."""
        sources = self.sources.items()
        return ", ".join(f"{SOURCES[name]} {KCAL * size.max():.2f}" for name, size in sources)

    def numbers(self) -> dict[str, Any]:
        """The entries of a profile's JSON."""
        numbers = {name: value for name, value in vars(self).items() if name != "works"}
        return numbers | {"uncertainties": self.uncertainties}
