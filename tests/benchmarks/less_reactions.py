"""What LESS does to two reaction energies, in kcal/mol against untruncated PBE0-in-PBE.

Three carbons are active. OH⁻, Cl⁻ and H⁺ are wholly active, so they cancel in these differences.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import huzinumba as hz
from huzinumba.atoms.units import KCAL

MOLECULES = Path(__file__).parents[1] / "molecules"
REACTIONS = {  # each side's file, and how many of its leading atoms are active
    "deprotonation": (("decanoic-acid", 10), ("decanoate", 9)),
    "substitution": (("chlorodecane", 10), ("decanol", 11)),
}
REDUCTIONS = (None, "domains", "naf", "mulliken")


def errors(name, active, basis):
    """What LESS adds to a molecule's energy in Eh, for each of REDUCTIONS."""
    molecule = hz.Molecule.read(MOLECULES / f"{name}.xyz")
    model = hz.Embedding(high="PBE0", low="PBE", basis=basis, active=range(active))
    full = model.energy(molecule)
    return [
        replace(model, less=hz.Less(fit_reduction=reduction)).energy(molecule, previous=full).energy
        - full.energy
        for reduction in REDUCTIONS
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reaction", choices=REACTIONS)
    parser.add_argument("--basis", default="def2-SVP")
    options = parser.parse_args()
    before, after = (errors(*side, options.basis) for side in REACTIONS[options.reaction])
    changes = [KCAL * (b - a) for a, b in zip(before, after, strict=True)]
    print(f"{options.reaction}, {options.basis}: AO reduction alone {changes[0]:+.3f}")
    for reduction, change in zip(REDUCTIONS[1:], changes[1:], strict=True):
        print(
            f"  with {reduction:<9}{change:+.3f}, "
            f"of which the auxiliary basis {change - changes[0]:+.4f}"
        )


if __name__ == "__main__":
    main()
