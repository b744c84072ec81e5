"""The time of a LESS PBE0-in-PBE gradient after a step of 0.02 bohr, against one from scratch."""

import argparse
import time

import numpy as np

import huzinumba as hz


def timed(model, molecule, previous=None):
    start = time.perf_counter()
    result = model.gradient(molecule, previous=previous)
    stages = ", ".join(f"{name} {seconds:.1f}" for name, seconds in result.timings.items())
    print(f"{stages}; iterations {result.iterations}")
    return result, time.perf_counter() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("first", type=int, help="the first active atom, from 1")
    parser.add_argument("last", type=int)
    options = parser.parse_args()
    molecule, active = hz.Molecule.read(options.file), range(options.first - 1, options.last)
    model = hz.Embedding(high="PBE0", low="PBE", basis="def2-SVP", active=active, less=hz.Less())
    hydrogen = hz.Molecule(["H", "H"], [[0, 0, 0], [0, 0, 0.74]])
    hz.Single(method="PBE0", basis="def2-SVP").gradient(hydrogen)  # loads the kernels
    result, cold = timed(model, molecule)
    step = -0.02 * result.gradient / np.linalg.norm(result.gradient)
    _, warm = timed(model, molecule.moved(molecule.coordinates + step), result)
    print(f"{cold:.1f} s from scratch, {warm:.1f} s with previous=: {warm / cold:.0%}")


if __name__ == "__main__":
    main()
