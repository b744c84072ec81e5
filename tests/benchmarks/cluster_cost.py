"""What coupled cluster costs at a given size: operations, memory, and the time of one iteration.

    python tests/benchmarks/cluster_cost.py OCCUPIED VIRTUAL AUXILIARY_FUNCTIONS [--run] [--triples]

The operations are counted from the plans, so that any size answers at once. With --run, one
iteration for the amplitudes is timed on random integrals in single precision, or else the triples.
"""

import argparse
import time

import numpy as np

from huzinumba.correlation.cc import triples_tiles
from huzinumba.correlation.cc.blocks import Integrals
from huzinumba.correlation.cc.footprint import Footprint
from huzinumba.correlation.cc.lagrangian import lagrangian_of
from huzinumba.correlation.cc.layout import Layout
from huzinumba.correlation.cc.triples import Triples
from huzinumba.correlation.cc.triples_backward import derivatives
from huzinumba.correlation.stage import Window
from huzinumba.machine import parallel
from huzinumba.machine.memory import GIB, Budget


def timed(name, operations, work):
    """Call ``work``, and print its time and its rate for so many floating-point operations."""
    wall = time.perf_counter()
    cpu = time.process_time()
    work()
    wall = time.perf_counter() - wall
    cpu = time.process_time() - cpu
    print(f"{name}: {wall:.1f} s, {cpu:.1f} s of CPU, {operations / cpu / 1e9:.0f} GFLOP/s a core")


def keep_some_tiles(triples, every):
    """Leave the triples every n-th tile of b ≥ c, and return the share of the work that is left."""
    tiles = triples._tiles()
    triples._tiles = lambda: tiles[every // 2 :: every]
    pairs = [b.size * c.size / (2 if b == c else 1) for _, b, c in tiles]
    return sum(pairs[every // 2 :: every]) / sum(pairs)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sizes", nargs=3, type=int)
    parser.add_argument("--memory", type=float, default=16.0)
    parser.add_argument("--run", action="store_true")
    parser.add_argument("--triples", action="store_true")
    parser.add_argument("--derivatives", action="store_true", help="of the triples")
    parser.add_argument("--every", type=int, default=1, help="time only every n-th tile of those")
    options = parser.parse_args()
    o, v, auxiliary_size = options.sizes
    budget = Budget(options.memory)
    layout = Layout(((o, v),), auxiliary_size)
    least = Footprint(lagrangian_of(layout), np.float32, options.triples)
    grown = least.grown(budget)
    lagrangian = grown.lagrangian
    loops = {"amplitudes": lagrangian.amplitudes, "multipliers": lagrangian.multipliers}
    for name, loop in loops.items():
        print(f"{name}: {loop.iteration.flops:.2e} an iteration, after {loop.setup.flops:.2e}")
    print(f"densities: {lagrangian.densities.flops:.2e}")
    fits = "fits" if least.fits(budget) else "does not fit"
    print(
        f"at least {8 * least.numbers / GIB:.1f} GiB, which {fits}; "
        f"{8 * grown.numbers / GIB:.1f} with histories of "
        f"{grown.amplitude_history} and {grown.lambda_history}"
    )
    if not options.run:
        return
    random = np.random.default_rng(0)
    integrals = Integrals(layout, random.standard_normal(layout.shape, np.float32) / 100)
    window = Window((), (), (np.linspace(-1.5, -0.4, o),), (np.linspace(0.1, 4, v),))
    t = random.standard_normal(lagrangian.size, np.float32) / 1000
    with parallel.serial_blas():
        if options.triples:
            triples = Triples(integrals, *lagrangian.unpacked(t), window)
            count = (o * v) ** 3 * (o + v)
            square = random.standard_normal((3000, 3000))
            timed("a matrix product in double precision", 2 * 3000**3, lambda: square @ square)
            single = square.astype(np.float32)
            timed("and in single, as the triples are", 2 * 3000**3, lambda: single @ single)
            if options.derivatives:
                share = keep_some_tiles(triples, options.every)
                timed("the derivatives of (T)", 11 * count * share, lambda: derivatives(triples))
            else:
                timed("(T)", 2 * count, lambda: triples_tiles.energy(triples))
            return
        loop = lagrangian.amplitudes
        inputs = loop.prepare(lagrangian.inputs(integrals, window))
        inputs |= dict(zip(lagrangian.t, lagrangian.split(t), strict=True))
        timed("one iteration", loop.iteration.flops, lambda: loop.iteration.run(inputs))


if __name__ == "__main__":
    main()
