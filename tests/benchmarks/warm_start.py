"""The time of each step of a LESS PBE0-in-PBE optimization, as a share of the first.

    python tests/benchmarks/warm_start.py tamoxifen.xyz 46-57

The last step is then taken again with the full thresholds, as previous= does, for its error.
With --dynamics the steps are ASE's, of 0.5 fs at 300 K, and all have the full thresholds.
"""

import argparse
import time
from contextlib import suppress
from dataclasses import replace

import numpy as np
from ase import units
from ase.md.verlet import VelocityVerlet

import huzinumba as hz
from huzinumba.ase import Calculator
from huzinumba.drivers import surface
from huzinumba.drivers.kept_results import without_matrices


def dynamics(model, molecule, steps):
    atoms = molecule.to_ase()
    atoms.calc = Calculator(model)
    speeds = np.sqrt(300 * units.kB / atoms.get_masses())[:, None]
    atoms.set_velocities(speeds * np.random.default_rng(0).normal(size=(len(atoms), 3)))
    verlet = VelocityVerlet(atoms, 0.5 * units.fs)
    seconds = []
    for step in [atoms.get_forces, *[verlet.step] * (steps - 1)]:
        begun = time.perf_counter()
        step()
        seconds.append(time.perf_counter() - begun)
        result = atoms.calc.result
        stages = ", ".join(f"{name} {t:.1f}" for name, t in result.timings.items() if t > 0.1)
        print(
            f"{len(seconds)}: {seconds[-1] / seconds[0]:.0%}; {atoms.get_total_energy():.4f} eV; "
            f"{stages}; {list(result.iterations.values())}",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("file")
    parser.add_argument("active", help="counted from 1, such as 34-39,95-97")
    parser.add_argument("--steps", type=int, default=6)
    parser.add_argument("--dynamics", action="store_true")
    options = parser.parse_args()
    molecule = hz.Molecule.read(options.file)
    active = molecule.select(options.active)
    model = hz.Embedding(high="PBE0", low="PBE", basis="def2-SVP", active=active, less=hz.Less())
    water = hz.Molecule(list("OHH"), [[0, 0, 0], [0, 0.76, 0.59], [0, -0.76, 0.59]])
    replace(model, active=[0]).gradient(water)  # loads the kernels
    if options.dynamics:
        dynamics(model, molecule, options.steps)
        return
    compute = surface._compute
    seconds = []
    last_step = []

    def timed(model, request, start):
        begun = time.perf_counter()
        result = compute(model, request, start)
        seconds.append(time.perf_counter() - begun)
        last_step[:] = request, start, without_matrices(result)
        stages = ", ".join(
            f"{name} {spent:.1f}" for name, spent in result.timings.items() if spent > 0.3
        )
        print(
            f"{len(seconds)}: {seconds[-1]:.1f} s, {seconds[-1] / seconds[0]:.0%}; gradient "
            f"{np.abs(result.gradient).max():.1e}; {stages}; {list(result.iterations.values())}",
            flush=True,
        )
        return result

    surface._compute = timed
    with suppress(hz.ConvergenceError):
        hz.optimize(model, molecule, max_steps=options.steps - 1)
    print(f"the steps after the third: {np.mean(seconds[3:]) / seconds[0]:.0%} of the first")
    request, start, loose = last_step
    full = timed(model, request, replace(start, loose_thresholds=False))
    apart = np.abs(loose.gradient - full.gradient).max()
    print(f"the last step errs by {loose.energy - full.energy:.1e} Eh and {apart:.1e} Eh/bohr")


if __name__ == "__main__":
    main()
