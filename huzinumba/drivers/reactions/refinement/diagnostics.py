"""Whether one Hartree–Fock determinant is a sound reference for a refinement."""

from huzinumba.drivers.reactions.refinement.refined import Refinement
from huzinumba.drivers.reactions.stages import Reaction
from huzinumba.errors import warn
from huzinumba.molecule import Molecule

_MOST_CONTAMINATION = 0.075  # of ⟨S²⟩, which is a tenth of a doublet's
_LARGEST_T1 = 0.02  # Lee and Taylor 1989
_LARGEST_OPEN_SHELL_T1 = 0.045  # they also polarize the spin (Rienstra-Kiracofe and others 2000)


def _pure_spin_squared(molecule: Molecule) -> float:
    return (molecule.multiplicity**2 - 1) / 4


def _is_contaminated(molecule: Molecule, spin_squared: float) -> bool:
    return spin_squared > _pure_spin_squared(molecule) + _MOST_CONTAMINATION


def warn_of_references(reaction: Reaction, refinement: Refinement) -> None:
    """Warn of spin contamination and of large T1 diagnostics."""
    contaminated = []
    multireference = []
    for species, name in enumerate(reaction.species_names()):
        molecule = reaction.species[species]
        name = f"stage {name}" if name[:1].isdigit() else name
        spin_squared = refinement.spin_squared[species]
        if _is_contaminated(molecule, spin_squared):
            pure = _pure_spin_squared(molecule)
            contaminated.append(f"{name} has <S^2> = {spin_squared:.2f} for {pure:g}")
        t1 = refinement.t1_diagnostics[species] or 0.0
        if t1 > (_LARGEST_OPEN_SHELL_T1 if molecule.multiplicity > 1 else _LARGEST_T1):
            multireference.append(f"{t1:.3f} for {name}")
    if contaminated:
        warn(
            f"Unrestricted Hartree–Fock is spin-contaminated: {'; '.join(contaminated)}. The "
            "refinement's restricted reference has no contamination, but so much spin polarization "
            f"may put {refinement.method} off by more than its stated uncertainty: compare with a "
            "functional."
        )
    if multireference:
        warn(
            f"The T1 diagnostic is {' and '.join(multireference)}, so one determinant may be a "
            f"poor reference, and {refinement.method} may err by more than its stated uncertainty: "
            "compare with a multireference method."
        )
