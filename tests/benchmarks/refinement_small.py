"""Each approximation of ``profile(refine=)`` apart, against CCSD(T) on the whole molecules.

    python tests/benchmarks/refinement_small.py [REACTION ...]

The smallest reactions judge the bases, against canonical CCSD(T) extrapolated from triple and
quadruple zeta. The larger ones judge the domains, in def2-SVP. A REACTION may also be an XYZ file
with the stages of one molecule. The dimers of S22 judge the whole recipe, against their published
limits. Each row has the error of a stage's energy above the first, in kcal/mol.
"""

import argparse
import sys
import warnings
from pathlib import Path

import ase.build
import ase.io
import numpy as np

import huzinumba as hz
from huzinumba.atoms.units import KCAL
from huzinumba.drivers.reactions.profile import _job
from huzinumba.drivers.reactions.refinement.recipe import ROUGH, THRESHOLDS, Recipe, total
from huzinumba.drivers.reactions.refinement.refine import Refiner
from huzinumba.drivers.reactions.stages import reaction_of
from huzinumba.drivers.surface import opened

sys.path.insert(0, str(Path(__file__).parents[1]))
from common import s22_dimer

MODEL = hz.Single(method="HF", basis="STO-3G")


def read(name):
    return hz.Molecule.read(Path(__file__).parents[1] / "molecules" / "refinement" / f"{name}.xyz")


def molecule(symbols, *positions, **state):
    return hz.Molecule(list(symbols), positions, **state)


HYDROGEN = molecule("H", [0, 0, 0], multiplicity=2)
PROTON = molecule("H", [0, 0, 0], charge=1)
WATER = molecule("OHH", [0, 0, 0], [0.958, 0, 0], [-0.24, 0.927, 0])
SMALLEST = {
    "HCN": [
        molecule("CNH", [0, 0, 0], [1.153, 0, 0], [-1.065, 0, 0]),
        molecule("CNH", [0, 0, 0], [1.187, 0, 0], [0.363, 1.127, 0]),
        molecule("CNH", [0, 0, 0], [1.169, 0, 0], [2.164, 0, 0]),
    ],
    "hydroxide": [WATER, [molecule("OH", [0, 0, 0], [0.964, 0, 0], charge=-1), PROTON]],
    "hydroxyl": [
        [
            molecule("OH", [0, 0, 0], [0.97, 0, 0], multiplicity=2),
            molecule("HH", [0, 0, 0], [0.741, 0, 0]),
        ],
        molecule(
            "OHHH", [0, 0, 0], [-0.12, 0.962, 0], [1.34, 0, 0], [2.13, 0.24, 0], multiplicity=2
        ),
        [WATER, HYDROGEN],
    ],
}


def dimer(name, shift):
    """Two of ASE's molecules apart, and then with their planes parallel at this shift in Å."""
    atoms = ase.build.molecule(name)
    centred = atoms.positions - atoms.positions.mean(axis=0)
    skeleton = centred[atoms.numbers > 1]
    flat = centred @ np.linalg.svd(skeleton - skeleton.mean(axis=0))[2].T
    monomer = hz.Molecule(list(atoms.symbols), flat)
    positions = np.vstack([flat, flat * [1, -1, 1] + shift])
    return [[monomer, monomer], hz.Molecule(list(atoms.symbols) * 2, positions)]


LARGER = {
    "butadiene-dimer": dimer("butadiene", [0, 0, 3.2]),
    "propane-dimer": dimer("C3H8", [0, 0.8, 3.7]),
    "butadiene": [[read("butadiene"), HYDROGEN], read("butadiene-hydrogen")],
}
S22 = [
    "Formic_acid_dimer",
    "Formamide_dimer",
    "Benzene_dimer_parallel_displaced",
    "Pyrazine_dimer",
    "Uracil_dimer_stack",
]


def show(reaction, title, errors, uncertainties=None):
    """A row, from an error for each species and the uncertainties between the stages."""
    by_stage = KCAL * reaction.layout.total(errors)
    cells = [f"{error - by_stage[0]:+8.2f}" for error in by_stage[1:]]
    if uncertainties is not None:
        stated = KCAL * uncertainties[0, 1:]
        cells = [f"{cell} (stated {size:.2f})" for cell, size in zip(cells, stated, strict=True)]
    print(f"  {title:<36}{''.join(cells)}", flush=True)


def judge_bases(reaction):
    refiner = Refiner("CCSD(T)/CBS", MODEL, reaction, tolerance=0.5)
    formula = refiner.formula
    largest = hz.Single(method="CCSD(T)", basis=refiner.calculations.bases[4], stability=False)
    limit = hz.Composite.extrapolated(largest)
    reference = np.array([limit.energy(molecule).energy for molecule in reaction.species])
    with opened(MODEL, reaction.species, _job(MODEL, reaction), None, None, None) as surface:
        for title, recipe in (("the rough recipe", ROUGH), ("the usual recipe", Recipe())):
            refiner.calculations.run(surface, formula.parts(recipe))
            stated = total(formula.uncertainties(recipe))
            show(reaction, title, formula.energy(recipe) - reference, stated)


def judge_recipe(name):
    stages, published = s22_dimer(name)
    profile = hz.profile(MODEL, stages, refine="CCSD(T)/CBS")
    error = KCAL * np.diff(profile.refined_energies)[0] - published
    stated = KCAL * profile.refined_uncertainties[1]
    print(f"  {published:.2f} is published: {error:+.2f} (stated {stated:.2f})")
    print(f"  {profile.refinement.description}", flush=True)


def judge_domains(reaction):
    def results(method):
        model = hz.Single(method=method, basis="def2-SVP", stability=False)
        return [model.energy(molecule) for molecule in reaction.species]

    def local(threshold):
        return hz.Method(correlation=hz.LocalCoupledCluster(threshold=threshold))

    is_open = any(molecule.multiplicity > 1 for molecule in reaction.species)
    exact = results(local(THRESHOLDS[3]) if is_open else "CCSD(T)")  # which would be on UHF
    reference = np.array([result.components["correlation"] for result in exact])
    found = results("LNO-CCSD(T)")
    for name in ("MP2", "not extrapolated"):
        show(reaction, name, [result.correlation_series[name] for result in found] - reference)
    show(
        reaction, "LNO-CCSD(T)", [result.components["correlation"] for result in found] - reference
    )
    dropped = [result.correlation_series["MP2 beyond the domains"] for result in found]
    show(reaction, "(the energy beyond the domains)", np.array(dropped))


def main():
    reactions = SMALLEST | LARGER
    names = [*reactions, *S22]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="REACTION", help=", ".join(names))
    warnings.showwarning = lambda message, *_: print(f"  warning: {str(message)[:80]}")
    for name in parser.parse_args().names or names:
        print(name)
        if name in S22:
            judge_recipe(name)
            continue
        stages = reactions.get(name) or list(map(hz.Molecule.from_ase, ase.io.read(name, ":")))
        judge = judge_bases if name in SMALLEST else judge_domains
        judge(reaction_of(MODEL, stages))


if __name__ == "__main__":
    main()
