"""The pKa of five carboxylic acids against acetic acid's, from HA + AcO⁻ → A⁻ + AcOH in SMD.

    python tests/benchmarks/pka.py [--method M06-2X] [--basis "6-31+G(d,p)"] [--free-energies]

The structures are single conformers, optimized with GFN2-xTB in ALPB water. --free-energies
optimizes them again in SMD, and adds their vibrations and rotations.
"""

import argparse
from pathlib import Path

import numpy as np

import huzinumba as hz
from huzinumba.atoms.units import KCAL

FOLDER = Path(__file__).parents[1] / "molecules" / "acids"
PKA_UNIT = 1.3642  # RT ln 10 at 298.15 K, in kcal/mol
REFERENCE_PKA = 4.76
EXPERIMENT = {
    "propanoic": 4.87,
    "formic": 3.75,
    "chloroacetic": 2.87,
    "fluoroacetic": 2.59,
    "cyanoacetic": 2.47,
}


def acid_and_base(name, model, optimize):
    acid = hz.Molecule.read(FOLDER / f"{name}.xyz")
    base = hz.Molecule.read(FOLDER / f"{name}-anion.xyz", charge=-1)
    if optimize:
        return hz.optimize(model, acid).molecule, hz.optimize(model, base).molecule
    return acid, base


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--method", default="M06-2X")
    parser.add_argument("--basis", default="6-31+G(d,p)")
    parser.add_argument("--free-energies", action="store_true")
    options = parser.parse_args()
    model = hz.Single(method=options.method, basis=options.basis, solvent="SMD(water)")
    acetic_acid, acetate = acid_and_base("acetic", model, options.free_energies)
    computed = []
    measured = np.array(list(EXPERIMENT.values())) - REFERENCE_PKA
    print(f"{'pKa less that of acetic acid':<30}{'SMD':>8}{'experiment':>12}")
    for name, experiment in zip(EXPERIMENT, measured, strict=True):
        acid, base = acid_and_base(name, model, options.free_energies)
        stages = {"acid": [acid, acetate], "base": [base, acetic_acid]}
        profile = hz.profile(model, stages, free_energies=options.free_energies)
        before, after = profile.free_energies if options.free_energies else profile.energies
        computed.append(KCAL * (after - before) / PKA_UNIT)
        print(f"{name:<30}{computed[-1]:>8.2f}{experiment:>12.2f}", flush=True)
    error = np.abs(computed - measured).mean()
    slope = np.dot(computed, measured) / np.dot(computed, computed)
    print(f"Mean absolute error {error:.2f}; experiment is {slope:.2f} times SMD, by least squares")


if __name__ == "__main__":
    main()
