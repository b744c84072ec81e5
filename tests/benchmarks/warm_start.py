"""The time of a LESS PBE0-in-PBE gradient with previous=, against the same one from scratch.

    python tests/benchmarks/warm_start.py tamoxifen.xyz 46-57

One step is 0.02 bohr long, down the gradient. The other moves every atom that far, at random.
"""

import argparse
import time

import numpy as np

import huzinumba as hz


def atoms(text):
    ranges = [[int(number) for number in part.split("-")] for part in text.split(",")]
    return [atom for ends in ranges for atom in range(ends[0] - 1, ends[-1])]


def timed(name, model, molecule, previous=None):
    start = time.perf_counter()
    result = model.gradient(molecule, previous=previous)
    seconds = time.perf_counter() - start
    stages = ", ".join(f"{stage} {own:.1f}" for stage, own in result.timings.items() if own > 0.3)
    print(f"{name}: {seconds:.1f} s ({stages}); iterations {list(result.iterations.values())}")
    return seconds


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("file")
    parser.add_argument("active", type=atoms, help="counted from 1, such as 34-39,95-97")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    molecule = hz.Molecule.read(options.file)
    model = hz.Embedding(
        high="PBE0", low="PBE", basis="def2-SVP", active=options.active, less=hz.Less()
    )
    first = model.gradient(molecule)  # this also loads the kernels and solves the free atoms
    random = np.random.default_rng(0).normal(size=first.gradient.shape)
    down = molecule.moved(
        molecule.coordinates - 0.02 * first.gradient / np.linalg.norm(first.gradient)
    )
    shaken = molecule.moved(
        molecule.coordinates + 0.02 * random / np.linalg.norm(random, axis=1, keepdims=True)
    )
    jobs = {
        "from scratch": (down,),
        "down the gradient": (down, first),
        "every atom": (shaken, first),
    }
    rounds = [
        [timed(name, model, *job) for name, job in jobs.items()] for _ in range(options.rounds)
    ]
    seconds = np.array(rounds)
    for name, own in zip(list(jobs)[1:], seconds.T[1:], strict=True):
        each = ", ".join(f"{share:.0%}" for share in own / seconds[:, 0])
        print(f"{name}: {own.sum() / seconds[:, 0].sum():.0%} of the time from scratch ({each})")


if __name__ == "__main__":
    main()
