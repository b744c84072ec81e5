"""How LESS PBE0-in-PBE grows along the C20, C40 and C100 acids, with COOH and two CH2 active.

From the largest it projects a 571-atom job on several nodes like this one. For that it measures the
time in loops and products that MPI ranks share out, and the size of the sums that they exchange.
"""

import math
import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import huzinumba as hz
from huzinumba.machine import parallel, ranks

MOLECULES = Path(__file__).parents[1] / "molecules"
ATOMS = 571  # of a small protein
FUNCTIONS = 5400  # its AOs in def2-SVP
BANDWIDTH = 10e9  # bytes a second


def run(carbons):
    """The costs of one acid's gradient. It patches the package, so it needs a fresh process."""
    costs = {"shared": 0.0, "products": 0.0, "bytes": 0}
    on_threads = parallel.on_threads

    def timed(work, tasks):
        start = time.perf_counter()
        outcome = on_threads(work, tasks)
        costs["shared"] += time.perf_counter() - start
        return outcome

    def counted(array):
        costs["bytes"] += array.nbytes
        return array

    def timed_rows(function, array):
        start = time.perf_counter()
        before = costs["shared"]
        outcome = counted(function(array))
        costs["products"] += time.perf_counter() - start
        costs["shared"] = before
        return outcome

    parallel.on_threads = timed
    parallel.rows_over_ranks = timed_rows
    ranks.total = counted
    molecule = hz.Molecule.read(MOLECULES / f"alkanoic-acid-c{carbons}.xyz")
    model = hz.Embedding(high="PBE0", low="PBE", basis="def2-SVP", active=range(10), less=hz.Less())
    start = time.perf_counter()
    result = model.gradient(molecule)
    return costs | {
        "seconds": time.perf_counter() - start,
        "GiB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
        "high-level SCF": result.timings["high-level SCF"],
        "in-core MiB": result.stages.less.stored_bytes / 2**20,
        "atoms": len(molecule),
        "AOs": result.stages.basis.size,
        "timings": {name: round(seconds, 1) for name, seconds in result.timings.items()},
    }


def main():
    runs = []
    for carbons in (20, 40, 100):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            runs.append(fresh.submit(run, carbons).result())
        print(f"C{carbons}: {runs[-1]}", flush=True)
    first, *_, last = runs
    for cost in ("seconds", "GiB"):
        power = math.log(last[cost] / first[cost]) / math.log(last["atoms"] / first["atoms"])
        print(f"{cost} grow as atoms^{power:.2f}")
    for cost in ("high-level SCF", "in-core MiB"):
        print(f"{cost}, from C20 to C100: {last[cost] / first[cost] - 1:+.0%}")

    size = FUNCTIONS / last["AOs"]
    repeated = last["seconds"] - last["shared"] - last["products"]
    print(f"every rank would repeat {repeated / last['seconds']:.0%} of the last")
    serial = repeated * size**3
    shared = last["shared"] * size**2 + last["products"] * size**3
    for nodes in (1, 2, 4, 8, 16, 32):
        messages = 2 * math.log2(nodes) * last["bytes"] * size**2 / BANDWIDTH
        total = serial + shared / nodes + messages
        print(
            f"projected, {ATOMS} atoms on {nodes} nodes: {total / 60:.0f} min, "
            f"{messages / 60:.1f} in messages"
        )


if __name__ == "__main__":
    main()
