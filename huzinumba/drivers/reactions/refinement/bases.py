"""The bases that a refinement climbs through, and orbitals carried from one to the next."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.linalg

from huzinumba.atoms import elements
from huzinumba.basis import choice
from huzinumba.basis.choice import BasisChoice
from huzinumba.basis.shells import Basis
from huzinumba.integrals.one_electron import overlap
from huzinumba.molecule import Molecule
from huzinumba.numerics.arrays import Orbitals

_KARLSRUHE = {2: "def2-SVP", 3: "def2-TZVPP", 4: "def2-QZVPP"}
_BEARS_A_CHARGE = {"C", "N", "O", "F", "P", "S", "Cl", "Se", "Br", "Te", "I"}
_MOST_ATOMS_FULLY_AUGMENTED = 8  # heavier than hydrogen
_LINEAR_DEPENDENCE = 1e-8


def basis_for(species: Sequence[Molecule], cardinal: int) -> BasisChoice:
    """The def2 basis of double (2), triple (3) or quadruple (4) zeta that all the species share.

    Nonmetals get diffuse s and p functions. Without those, atoms that touch borrow each other's,
    and that binds too much even at the extrapolated limit. With an anion among the species, metals
    get them too, and small molecules get more. Hydrogen gets any only for a hydride.
    """
    name = _KARLSRUHE[cardinal]
    anions = [molecule for molecule in species if molecule.charge < 0]
    if not anions:
        symbols = {symbol for molecule in species for symbol in molecule.symbols}
        of_metals = dict.fromkeys(sorted(symbols - elements.NONMETALS), name)
        if of_metals:
            return choice.checked({"default": f"ma-{name}", **of_metals}, "basis")
        return f"ma-{name}"
    if any(_BEARS_A_CHARGE.isdisjoint(anion.symbols) for anion in anions):
        return f"{name}D"
    heavy_atoms = max(len(molecule) - molecule.symbols.count("H") for molecule in species)
    if heavy_atoms > _MOST_ATOMS_FULLY_AUGMENTED:
        return f"ma-{name}"
    if any("H" in molecule.symbols for molecule in species):
        return choice.checked({"default": f"{name}D", "H": name}, "basis")
    return f"{name}D"


def fitting_for(basis: BasisChoice) -> str:
    """The SCF's auxiliary basis. That which "auto" makes for an ma- set is thrice as large."""
    return "def2-universal-JKFIT" if choice.spelled(basis).startswith("ma-") else "auto"


def projected(orbitals: Orbitals, old: Basis, new: Basis) -> Orbitals:
    """The combinations of the new functions that are nearest to the orbitals, S⁻¹ ⟨new|old⟩ C."""
    coordinates = np.vstack([new.coordinates, old.coordinates])
    joint = overlap(replace(new, coordinates=coordinates, atoms=new.atoms + old.atoms))
    inverse = scipy.linalg.pinvh(joint[: new.size, : new.size], atol=_LINEAR_DEPENDENCE)
    return tuple(inverse @ (joint[: new.size, new.size :] @ c) for c in orbitals)
