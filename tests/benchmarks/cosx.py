"""Seminumerical exchange against fitted exchange, on barriers.

    python tests/benchmarks/cosx.py FOLDER [--only 0 3]

It runs whole-molecule PBE0/def2-SVP on the coarse grid. A row of FOLDER/index.jsonl names a
"minimum" and a "saddle", and has the "PBE0" barrier with fitted exchange, in kcal/mol.
"""

import argparse
import json
from pathlib import Path

import huzinumba as hz
from huzinumba.atoms.units import KCAL


def barriers(options):
    rows = [json.loads(line) for line in (options.path / "index.jsonl").read_text().splitlines()]
    model = hz.Single(method="RIJCOSX-PBE0", basis="def2-SVP", grid="coarse", stability=False)
    for row in (rows[k] for k in options.only or range(len(rows))):
        minimum, saddle = (hz.Molecule.read(options.path / row[k]) for k in ("minimum", "saddle"))
        barrier = KCAL * (model.energy(saddle).energy - model.energy(minimum).energy)
        print(f"{row['saddle']}: {barrier - row['PBE0']:+.3f} kcal/mol", flush=True)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("path", type=Path)
    parser.add_argument("--only", type=int, nargs="+", help="rows, from 0")
    barriers(parser.parse_args())


if __name__ == "__main__":
    main()
