"""What share of this machine's matrix-product rate the XC and exchange builds reach.

Only the builds' matrix products are counted as work, but all of their time is.
"""

import argparse
import time

import numpy as np

import huzinumba as hz
from huzinumba.basis.density import Density
from huzinumba.grid.kernels import BLOCK
from huzinumba.hamiltonian.terms.two_electron import TwoElectron
from huzinumba.hamiltonian.xc import Semilocal
from huzinumba.methods.method import resolve
from huzinumba.scf.space import Space


def best_of(count, work):
    """The seconds of the fastest of so many calls."""
    times = []
    for _ in range(count):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    molecule = hz.Molecule.read(parser.parse_args().file)
    job = hz.Single(method="PBE0", basis="def2-SVP").chain.job(molecule)
    level = job.hamiltonian(resolve("PBE0"))
    system = job.system
    occupied = job.counts[0]
    density = Density.of((Space.of(system).vectors[:, -occupied:],))
    matrix = np.random.default_rng(0).normal(size=(2000, 2000))
    peak = 2 * 2000**3 / best_of(4, lambda: matrix @ matrix)
    print(f"matrix product: {peak / 1e9:.0f} GFLOP/s")

    quadrature = system.quadrature(system.rule)
    sizes = quadrature.counts
    tensor = level.repulsion().tensor
    size = system.basis.size
    builds = {
        "XC": (
            2 * BLOCK * np.sum(sizes * (sizes + np.minimum(sizes, 2 * occupied))),
            lambda: Semilocal(level.functional, quadrature).at(density),
        ),
        "exchange": (
            (4 * len(tensor.pairs) + size**2) * occupied * tensor.columns,
            lambda: TwoElectron(level).exchange(density),
        ),
    }
    for name, (operations, build) in builds.items():
        seconds = best_of(3, build)
        print(f"{name}: {seconds:.2f} s, {operations / seconds / peak:.0%} of that")


if __name__ == "__main__":
    main()
