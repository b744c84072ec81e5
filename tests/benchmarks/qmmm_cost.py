"""A QM/MM gradient against the same capped atoms in vacuum, in one box of villin and in more.

What the classical atoms add is less than the noise of a whole gradient, so it is timed alone too.
Each time is the best of a few, and the two gradients run in turn.

python tests/benchmarks/qmmm_cost.py [--method PBE0] [--copies 1 3 10] [--cpu]
"""

import argparse
import itertools
import time
from pathlib import Path

import numpy as np
from openmm import app, unit

import huzinumba as hz
from huzinumba.coulomb.engine import Engine
from huzinumba.hamiltonian import core
from huzinumba.numerics.precision import PRECISIONS

VILLIN = Path(app.__file__).parent / "data" / "test.pdb"
AMBER = ["amber14-all.xml", "amber14/tip3p.xml"]
RESIDUES = "PHE6", "PHE10", "PHE17", "LEU28"


def tiled(pdb, copies):
    """The box and its nearest periodic images, as a topology and a structure."""
    sides = np.array(pdb.topology.getUnitCellDimensions().value_in_unit(unit.angstrom))
    shifts = sorted(
        itertools.product((0, 1, -1), repeat=3), key=lambda k: np.linalg.norm(sides * k)
    )
    whole = app.Modeller(pdb.topology, pdb.positions)
    for _ in range(copies - 1):
        whole.add(pdb.topology, pdb.positions)
    places = np.array(pdb.positions.value_in_unit(unit.angstrom))
    symbols = [atom.element.symbol for atom in whole.topology.atoms()]
    coordinates = np.vstack([places + sides * shift for shift in shifts[:copies]])
    return whole.topology, hz.Molecule(symbols, coordinates)


def in_charges(engine, charges, density):
    """All that a gradient does with its point charges."""
    sites = core.Sites.of(engine.basis, charges)
    core.core_hamiltonian(engine, sites)
    core.core_gradient(engine, sites, density)
    sites.repulsion()
    sites.repulsion_gradient()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="PBE")
    parser.add_argument("--copies", type=int, nargs="+", default=[1, 3, 10])
    parser.add_argument("--cpu", action="store_true", help="count CPU time, on a busy machine")
    options = parser.parse_args()
    clock = time.process_time if options.cpu else time.perf_counter

    def timed(function, *arguments, **keywords):
        start = clock()
        return function(*arguments, **keywords), clock() - start

    inner = hz.Single(method=options.method, basis="def2-SVP")
    pdb = app.PDBFile(str(VILLIN))
    small = hz.Single(method=options.method, basis="STO-3G")
    warm = hz.QMMM(model=small, atoms=range(422, 433), topology=VILLIN, force_field=AMBER)
    protein = warm.read(VILLIN)
    warm.gradient(protein)  # loads the kernels
    atoms = protein.select(",".join(f"side chain of {residue}" for residue in RESIDUES))
    capped = hz.QMMM(model=inner, atoms=atoms, topology=warm.topology).inner(protein)
    bare = hz.Molecule(capped.symbols, capped.coordinates, "bohr")
    inner.energy(hz.Molecule(["C", "H"], [[0, 0, 0], [0, 0, 1.1]], charge=1))  # and the free atoms
    print(f"{len(atoms)} quantum atoms and {len(RESIDUES)} links")

    def best(function, *arguments):
        return min(timed(function, *arguments)[1] for _ in range(3))

    first_added = None
    for copies in options.copies:
        topology, structure = tiled(pdb, copies)
        model, built = timed(
            hz.QMMM, model=inner, atoms=atoms, topology=topology, force_field=AMBER
        )
        capped, prepared = timed(model.inner, structure)
        whole = best(model.layers.classical_part, structure, None)
        vacuum = total = np.inf
        for _ in range(2):
            vacuum = min(vacuum, timed(inner.gradient, bare)[1])
            result, seconds = timed(model.gradient, structure)
            total = min(total, seconds)
        places = structure.coordinates.copy()
        places[protein.select("within 6 of 423-433")] += 0.01
        update = best(model.layers.classical_part, structure.moved(places), result.restart.outer)
        engine = Engine(result.stages.basis, PRECISIONS["default"].integrals)
        density = result.stages.whole.density.matrices[0]
        charges = best(in_charges, engine, capped.point_charges, density)
        charges += best(model.inner, structure) - best(in_charges, engine, None, density)
        if first_added is None:
            first_added = whole + charges
        print(
            f"{len(structure)} atoms: {total:.1f} s, {total / vacuum:.2f} of {vacuum:.1f} s in "
            f"vacuum; set-up, once, {built + prepared:.1f} s\n  the charges add {charges:.2f} s "
            f"and the force field {whole:.2f} s ({update:.2f} with a frozen part): "
            f"{(whole + charges) / first_added:.1f} times the first",
            flush=True,
        )


if __name__ == "__main__":
    main()
