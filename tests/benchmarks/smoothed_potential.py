"""What smoothing a Minnesota low level's potential does to barriers, in CAM-B3LYP-in-M06-L/6-31G.

    python tests/benchmarks/smoothed_potential.py FOLDER [--only 0 3]

A row of FOLDER/index.jsonl names a "minimum" and a "saddle", and the atoms whose bonds are
"changing". The region is those and their neighbours. Without the smoothing the forces are noisy on
this grid, but the energies are good to 1e-6 Eh.
"""

import argparse
import json
from pathlib import Path
from unittest import mock

import numpy as np

import huzinumba as hz
from huzinumba.atoms.units import KCAL
from huzinumba.embedding import quadrature

smoothed = quadrature.smoothed


def with_plain_potential(*arguments):
    high, low, _ = smoothed(*arguments)
    return high, low, low


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", type=int, nargs="+", help="rows, from 0")
    options = parser.parse_args()
    rows = [json.loads(line) for line in (options.folder / "index.jsonl").read_text().splitlines()]
    for row in (rows[k] for k in options.only or range(len(rows))):
        structures = [hz.Molecule.read(options.folder / row[k]) for k in ("minimum", "saddle")]
        active = structures[0].grow(row["changing"])
        model = hz.Embedding(high="CAM-B3LYP", low="M06-L", basis="6-31G", active=active)
        profile = hz.profile(model, structures, check=False)
        with mock.patch.object(quadrature, "smoothed", with_plain_potential):
            plain = [model.energy(r.molecule, previous=r).energy for r in profile.results]
        shifts = KCAL * (np.array(profile.energies) - plain)
        print(f"{row['saddle']}: energies {shifts.round(3)}, barrier {np.diff(shifts)[0]:+.3f}")


if __name__ == "__main__":
    main()
