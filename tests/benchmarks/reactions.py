"""Reactions of several molecules: LESS PBE0-in-PBE with active="auto", against whole PBE0.

The folder holds the reactants and transition states of BH9 (Prasad and others 2022), with an
index.jsonl whose lines name a barrier's "reactants" and "saddle". The other structures are built
here from standard bond lengths, and are not optimized. Each finished row is appended to --results,
and is not run again. Errors are in kcal/mol.
"""

import argparse
import json
import time
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

import huzinumba as hz
from huzinumba.atoms.units import BOHR, KCAL

MOLECULES = Path(__file__).parents[1] / "molecules"
OPTIONS = {"basis": "def2-SVP", "grid": "coarse"}
PROTON = hz.Molecule(["H"], [[0, 0, 0]], charge=1)
HYDROGEN = hz.Molecule(["H"], [[0, 0, 0]], multiplicity=2)


def unit(vector):
    return vector / np.linalg.norm(vector)


def placed(bonded, second, third, length, angle, dihedral):
    """The position that a line of a Z-matrix gives, in ångström and degrees."""
    axis = unit(bonded - second)
    normal = unit(np.cross(second - third, axis))
    direction = Rotation.from_rotvec((180 - angle) * normal, degrees=True).apply(axis)
    return bonded + length * Rotation.from_rotvec(dihedral * axis, degrees=True).apply(direction)


def hydrocarbon(carbons, tetrahedral=()):
    """Carbons with their hydrogens. All are trigonal but the ``tetrahedral`` ones."""
    carbons = np.array(carbons)
    distances = np.linalg.norm(carbons[:, None] - carbons, axis=2)
    neighbours = [np.flatnonzero((row > 0) & (row < 1.7)) for row in distances]
    hydrogens = []
    for atom, (carbon, bonded) in enumerate(zip(carbons, neighbours, strict=True)):
        bonds = [unit(carbons[other] - carbon) for other in bonded]
        outward = -np.sum(bonds, axis=0)
        missing = (4 if atom in tetrahedral else 3) - len(bonded)
        if missing == 1:
            hydrogens.append(carbon + 1.09 * unit(outward))
        elif missing == 2 and atom in tetrahedral:
            normal = unit(np.cross(*bonds))
            hydrogens += [carbon + 0.65 * unit(outward) + side * normal for side in (0.88, -0.88)]
        elif missing == 2:
            third = next(other for other in neighbours[bonded[0]] if other != atom)
            anchors = carbon, carbons[bonded[0]], carbons[third]
            hydrogens += [placed(*anchors, 1.09, 121, dihedral) for dihedral in (0, 180)]
    return hz.Molecule(["C"] * len(carbons) + ["H"] * len(hydrogens), [*carbons, *hydrogens])


def extended(chain, lengths):
    """The carbons that continue a chain all-trans, with bonds of these lengths."""
    chain = list(chain)
    for length in lengths:
        chain.append(placed(chain[-1], chain[-2], chain[-3], length, 124, 180))
    return chain[3:]


def polyene(double_bonds):
    start = [np.array([-0.75, 1.12, 0]), np.zeros(3), np.array([1.45, 0, 0])]
    lengths = [1.35, 1.45] * double_bonds
    return hydrocarbon([*start, *extended(start, lengths[: 2 * double_bonds - 3])])


def diels_alder_adduct():
    """Cyclohexene with two octatetraenyl chains, both equatorial."""
    half = np.array([[0.667, 1.30, 0.0], [1.50, 0.05, 0.11], [0.69, -1.19, -0.32]])
    ring = np.vstack([half, half[::-1] * [-1, 1, -1]])
    candidates = (placed(ring[2], ring[1], ring[0], 1.50, 111, turn) for turn in range(0, 360, 2))
    first = min(candidates, key=lambda p: abs(np.linalg.norm(p - ring[3]) - 2.52) + abs(p[2]))
    second = placed(first, ring[2], ring[1], 1.34, 125, 120)
    chain = [first, second, *extended([ring[2], first, second], [1.45, 1.35] * 3)]
    return hydrocarbon([*ring, *chain, *np.array(chain) * [-1, 1, -1]], tetrahedral=(1, 2, 3, 4))


def pentacene(is_hydrogenated):
    """Pentacene, or planar 6,13-dihydropentacene."""
    step = 1.40 * np.sqrt(3) / 2
    shift = 0.08 * is_hydrogenated
    carbons = [[0, side * (1.40 + shift), 0] for side in (1, -1)]
    for column in range(1, 6):
        height = 0.70 if column % 2 else 1.40
        x = column * step + shift
        carbons += [[left * x, side * height, 0] for left in (1, -1) for side in (1, -1)]
    return hydrocarbon(carbons, tetrahedral=(0, 1) if is_hydrogenated else ())


def read(name):
    return hz.Molecule.read(MOLECULES / f"{name}.xyz")


def changed(molecule, atoms, charge=0, multiplicity=1):
    """Some of a molecule's atoms, in this order and state."""
    symbols = [molecule.symbols[atom] for atom in atoms]
    return hz.Molecule(symbols, molecule.coordinates[list(atoms)], "bohr", charge, multiplicity)


def bound_to(molecule, atom, symbol):
    distances = np.linalg.norm(molecule.coordinates - molecule.coordinates[atom], axis=1) * BOHR
    return [
        a for a in np.flatnonzero(distances < 1.6) if a != atom and molecule.symbols[a] == symbol
    ]


def built_cases():
    acid, alcohol = read("decanoic-acid"), read("decanol")
    hydroxide = hz.Molecule(["O", "H"], [[0, 0, 0], [0, 0, 0.97]], charge=-1)
    chloride = hz.Molecule(["Cl"], [[0, 0, 0]], charge=-1)
    dihydrogen = hz.Molecule(["H", "H"], [[0, 0, 0], [0, 0, 0.75]])
    (carbon,) = bound_to(alcohol, alcohol.symbols.index("O"), "C")
    hydrogen = bound_to(alcohol, carbon, "H")[0]
    radical = changed(alcohol, np.delete(range(len(alcohol)), hydrogen), multiplicity=2)
    anion = read("decanoate")
    return {
        "deprotonation": [acid, [anion, PROTON]],
        "substitution": [[read("chlorodecane"), hydroxide], [alcohol, chloride]],
        "hydrogenation": [[pentacene(False), dihydrogen], pentacene(True)],
        "Diels-Alder": [[polyene(9), polyene(2)], diels_alder_adduct()],
        "singlet-triplet": [acid, changed(acid, range(len(acid)), multiplicity=3)],
        "ionization": [anion, changed(anion, range(len(anion)), multiplicity=2)],
        "C-H": [alcohol, [radical, HYDROGEN]],
    }


def barriers(folder):
    cases = {}
    for line in (folder / "index.jsonl").read_text().splitlines():
        entry = json.loads(line)
        reactants = [hz.Molecule.read(folder / name) for name in entry["reactants"]]
        name = entry["saddle"].removeprefix("BH9_").removesuffix("TS.xyz")
        cases[name] = [reactants, hz.Molecule.read(folder / entry["saddle"])]
    return cases


def shuffled(stage, random):
    if isinstance(stage, list):
        return [shuffled(member, random) for member in stage]
    return changed(stage, random.permutation(len(stage)), stage.charge, stage.multiplicity)


def embedded(stages):
    model = hz.Embedding(high="PBE0", low="PBE", active="auto", less=hz.Less(), **OPTIONS)
    profile = hz.profile(model, stages, check=True)
    low = [result.components["low level, whole"] for result in profile.results]
    first = len(stages[0]) if isinstance(stages[0], list) else 1
    return {
        "atoms": sum(len(molecule) for molecule in profile.molecules[:first]),
        "active": len(profile.model.active),
        "PBE": KCAL * (sum(low[first:]) - sum(low[:first])),
        "embedded": KCAL * profile.relative_energies[1],
        "corrected": KCAL * np.diff(profile.corrected_energies)[0],
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*", help="such as 05_7, C-H or C-H/shuffled; default: all")
    parser.add_argument("--results", type=Path, default=Path("reactions.jsonl"))
    options = parser.parse_args()
    cases = barriers(options.folder) | built_cases()
    lines = options.results.read_text().splitlines() if options.results.exists() else []
    rows = {row["case"]: row for row in map(json.loads, lines)}
    for name in options.cases or [*cases, *(f"{case}/shuffled" for case in cases)]:
        case, _, is_shuffled = name.partition("/")
        if name not in rows:
            start = time.process_time()
            stages = shuffled(cases[case], np.random.default_rng(0)) if is_shuffled else cases[case]
            row = {"case": name} | embedded(stages) | {"seconds": time.process_time() - start}
            if case in rows:
                row["PBE0"] = rows[case]["PBE0"]
            else:
                # A hybrid's stability analysis of a whole radical costs more than all the rest.
                whole = hz.profile(hz.Single(method="PBE0", stability=False, **OPTIONS), stages)
                row["PBE0"] = KCAL * whole.relative_energies[1]
            rows[name] = row
            with options.results.open("a") as file:
                print(json.dumps(row), file=file)
        row = rows[name]
        errors = (
            f"{key} {row[key] - row['PBE0']:+.3f}" for key in ("PBE", "embedded", "corrected")
        )
        print(
            f"{name}: PBE0 {row['PBE0']:.2f}; {row['active']} of {row['atoms']} atoms active; "
            f"errors: {', '.join(errors)}; {row['seconds']:.0f} s",
            flush=True,
        )


if __name__ == "__main__":
    main()
