"""The cost of the check and of the choice, against whole-molecule PBE0, for one stretched bond.

python tests/benchmarks/check_cost.py tamoxifen.xyz 46,47
"""

import argparse
import time

import numpy as np

import huzinumba as hz
from huzinumba.atoms.units import KCAL
from huzinumba.drivers.coordinates import measure, with_value
from huzinumba.models.check import Check


def timed(function, *arguments, **options):
    """What the call returns, and its seconds."""
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("bond", help="two atoms, from 1")
    options = parser.parse_args()
    first = hz.Molecule.read(options.file)
    bond = first.select(options.bond)
    structures = [first, with_value(first, bond, 1.3 * measure(first, bond))]
    seed = hz.Embedding(high="PBE0", low="PBE", basis="def2-SVP", active="auto", less=hz.Less())

    _, scf = timed(hz.Single(method="PBE0", basis="def2-SVP").energy, first)
    print(f"one PBE0 SCF: {scf:.1f} s", flush=True)
    profile, choice = timed(hz.profile, seed, structures, check=True)
    _, check = timed(Check(profile.model).energy, first, previous=profile.results[0])
    print(f"one check: {check:.1f} s, {check / scf:.2f} of that")
    print(f"choice, energies and checks: {choice:.1f} s, {choice / scf / 2:.2f} of two such SCFs")
    rises = KCAL * np.diff([profile.energies, profile.corrected_energies]).ravel()
    print(
        f"{len(profile.model.active)} atoms active; rise {rises[0]:.2f}, corrected {rises[1]:.2f}"
    )


if __name__ == "__main__":
    main()
