"""``refine="CCSD(T)/CBS"`` on barriers of BH9 (Prasad and others 2022) and on an iron complex.

    python tests/benchmarks/refinement.py GEOMETRIES [--run FOLDER] [--only NAME ...] [--steps N]

GEOMETRIES has iron-complex-reactant.xyz and iron-complex-ts.xyz of MOBH35, and a folder
bimolecular with an index.jsonl whose lines name a barrier's "reactants", its "saddle" and its
"dlpno_ccsd_t" in kcal/mol. Without --run it prints the estimated costs, and computes nothing.
With it, FOLDER keeps a checkpoint and a finished row for each barrier, so that it resumes. The
measured cost is the CPU time, in operations of a matrix product on one thread; that of a run which
was resumed lacks what came before. With --steps, the LNO threshold starts so many steps lower.
"""

import argparse
import json
import logging
import resource
import time
import timeit
import warnings
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

import huzinumba as hz
from huzinumba.atoms.units import KCAL
from huzinumba.drivers.reactions.refinement import refine
from huzinumba.drivers.reactions.refinement.recipe import Recipe
from huzinumba.drivers.reactions.refinement.refine import Refiner
from huzinumba.drivers.reactions.stages import reaction_of

METHOD = "CCSD(T)/CBS"
IRON_BARRIER = 15.76  # kcal/mol
REFERENCE_UNCERTAINTY = 0.5


def barriers(folder):
    """Each barrier's stages and its reference, by its name."""
    listed = {}
    bimolecular = folder / "bimolecular"
    for line in (bimolecular / "index.jsonl").read_text().splitlines():
        row = json.loads(line)
        reactants = [hz.Molecule.read(bimolecular / name) for name in row["reactants"]]
        stages = {"reactants": reactants, "TS": hz.Molecule.read(bimolecular / row["saddle"])}
        listed[row["saddle"].removesuffix("TS.xyz")] = stages, row["dlpno_ccsd_t"]
    files = {"reactant": "iron-complex-reactant.xyz", "TS": "iron-complex-ts.xyz"}
    iron = {stage: hz.Molecule.read(folder / name) for stage, name in files.items()}
    return listed | {"iron": (iron, IRON_BARRIER)}


def print_estimates(model, listed, tolerance):
    print("Operations of the first recipe, and of the recipe one step further in each setting")
    print(f"{'':<11}{'first':>11}{'domains':>11}{'basis':>11}")
    for name, (stages, _) in listed.items():
        refiner = Refiner(METHOD, model, reaction_of(model, stages), tolerance)
        first = refiner.cost_of(refiner.first_recipe)
        steps = [refiner.first_recipe.stepped(setting) for setting in ("domains", "basis")]
        costs = [first, *map(refiner.cost_of, steps)]
        print(f"{name:<11}{''.join(f'{cost:11.1e}' for cost in costs)}", flush=True)


def product_speed():
    """Operations for each second of CPU time, in a large matrix product."""
    matrix = np.ones((2000, 2000))
    with threadpool_limits(1):
        seconds = min(timeit.repeat(lambda: matrix @ matrix, number=1, timer=time.process_time))
    return 2 * len(matrix) ** 3 / seconds


def run(model, stages, tolerance, checkpoint):
    start = time.process_time()
    with warnings.catch_warnings(record=True, action="always") as caught:
        profile = hz.profile(
            model, stages, refine=METHOD, tolerance=tolerance, checkpoint=checkpoint
        )
    return {
        "barrier": KCAL * float(np.diff(profile.refined_energies)[0]),
        "uncertainty": KCAL * float(profile.refined_uncertainties[1]),
        "measured": (time.process_time() - start) * product_speed(),
        "peak GiB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
        "sources": profile.refinement.spelled_sources(),
        "estimated": profile.refinement.operations,
        "recipe": profile.refinement.description,
        "warnings": sorted({str(warning.message) for warning in caught}),
    }


def print_summary(rows):
    errors = np.abs([row["error"] for row in rows])
    covered = errors <= np.add([row["uncertainty"] for row in rows], REFERENCE_UNCERTAINTY)
    print(
        f"{len(rows)} of BH9: mean error {errors.mean():.2f}, largest {errors.max():.2f} kcal/mol; "
        f"{covered.sum()} within the uncertainty plus {REFERENCE_UNCERTAINTY}; mean cost "
        f"{np.mean([row['measured'] for row in rows]):.1e} operations"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("geometries", type=Path)
    parser.add_argument("--run", type=Path, metavar="FOLDER")
    parser.add_argument("--only", nargs="+", metavar="NAME")
    parser.add_argument("--tolerance", type=float, default=0.5)
    parser.add_argument("--steps", type=int, default=0)
    parser.add_argument("--memory", type=float, default=16.0)
    options = parser.parse_args()
    first_recipe = partial(Recipe, domains=Recipe.domains + options.steps)
    mock.patch.object(refine, "Recipe", first_recipe).start()
    listed = barriers(options.geometries)
    listed = {name: listed[name] for name in options.only or listed}
    # The refined energies do not depend on the model's level, so it is a cheap one.
    model = hz.Single(method="PBE", basis="STO-3G", stability=False, memory=options.memory)
    if options.run is None:
        print_estimates(model, listed, options.tolerance)
        return
    logging.basicConfig(format="%(relativeCreated)8.0f ms  %(message)s")
    logging.getLogger("huzinumba.drivers").setLevel(logging.INFO)
    options.run.mkdir(exist_ok=True)
    rows = {}
    for name, (stages, reference) in listed.items():
        finished = options.run / f"{name}-{options.tolerance:g}{'+' * options.steps}.json"
        if not finished.exists():
            row = run(model, stages, options.tolerance, options.run / f"{name}.npz")
            finished.write_text(json.dumps(row, indent=1))
        row = rows[name] = json.loads(finished.read_text())
        row["error"] = row["barrier"] - reference
        print(
            f"{name:<11}{row['barrier']:7.2f} +/- {row['uncertainty']:.2f}, error "
            f"{row['error']:+.2f}; {row['measured']:.1e} operations, of {row['estimated']:.1e}"
        )
    if of_bh9 := [row for name, row in rows.items() if name != "iron"]:
        print_summary(of_bh9)


if __name__ == "__main__":
    main()
