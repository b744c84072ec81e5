"""Tripathy 2023 Fig. 6: a rigid O–H scan of an acid with two waters, against full B3LYP.

It prints each scheme's error in the relative energy, in kcal/mol, from 1.0 to 1.6 Å.
"""

import argparse
from pathlib import Path

import numpy as np

import huzinumba as hz
from huzinumba.atoms.units import KCAL
from huzinumba.chains.oniom import SCHEMES
from huzinumba.drivers.coordinates import with_value
from huzinumba.oniom.populations import CHARGE_MODELS

MOLECULES = Path(__file__).parents[1] / "molecules"


def curve(model, molecules):
    """The energies relative to the first molecule's, in kcal/mol."""
    energies = []
    result = None
    for molecule in molecules:
        result = model.energy(molecule, previous=result)
        energies.append(result.energy)
    return KCAL * (np.array(energies) - energies[0])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("acid", choices=["tfa", "perfluoropivalic-acid"])
    parser.add_argument("--points", type=int, default=4)
    parser.add_argument("--charges", choices=CHARGE_MODELS, default="mulliken")
    options = parser.parse_args()
    acid = hz.Molecule.read(MOLECULES / f"{options.acid}-water2.xyz")
    distances = np.linspace(1.0, 1.6, options.points)
    molecules = [with_value(acid, (6, 7), distance) for distance in distances]
    shared = {"basis": "6-31+G*", "fitting": "def2-universal-jkfit", "grid": "coarse"}
    full = curve(hz.Single(method="B3LYP", **shared), molecules)
    print(f"{'O-H':<14}", distances.round(2), f"\n{'B3LYP':<14}", full.round(2), flush=True)
    shared |= {"low_basis": "3-21G", "charges": options.charges}
    for scheme in SCHEMES:
        model = hz.Oniom(high="B3LYP", low="HF", active=range(10), scheme=scheme, **shared)
        print(f"{scheme:<14}", (curve(model, molecules) - full).round(2), flush=True)


if __name__ == "__main__":
    main()
