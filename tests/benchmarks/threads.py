"""What a second thread gains, with the kernels loaded, beside what it gains a matrix product.

python tests/benchmarks/threads.py tamoxifen.xyz 46-57
"""

import argparse
import os
import time
from functools import partial

import huzinumba as hz  # before NumPy, as on the command line

# isort: split
import numpy as np
from threadpoolctl import threadpool_limits


def seconds(work, threads):
    os.environ["OMP_NUM_THREADS"] = str(threads)
    with threadpool_limits(threads):
        start = time.perf_counter()
        work()
        return time.perf_counter() - start


def gain(work, repeats):
    """The best time on one thread over the best on two, and the latter."""
    one, two = np.min([[seconds(work, n) for n in (1, 2)] for _ in range(repeats)], axis=0)
    return one / two, two


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file")
    parser.add_argument("active", help="counted from 1")
    options = parser.parse_args()
    molecule = hz.Molecule.read(options.file)
    active = molecule.select(options.active)
    matrix = np.random.default_rng(0).normal(size=(2500, 2500))
    of_product, best = gain(lambda: matrix @ matrix, 4)
    print(f"a matrix product: {of_product:.2f}, to {2 * len(matrix) ** 3 / best / 1e9:.0f} GFLOP/s")
    models = {
        "PBE": hz.Single(method="PBE", basis="def2-SVP"),
        "LESS PBE0-in-PBE": hz.Embedding(
            high="PBE0", low="PBE", basis="def2-SVP", active=active, less=hz.Less()
        ),
    }
    for name, model in models.items():
        of_job, best = gain(partial(model.gradient, molecule), 3)  # the first loads the kernels
        print(f"{name}: {of_job:.2f}, to {best:.1f} s, {of_job / of_product:.2f} of the product's")


if __name__ == "__main__":
    main()
