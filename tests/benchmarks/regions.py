"""Choose the region for reactions, and compare the barriers with whole-molecule PBE0.

    python tests/benchmarks/regions.py FOLDER [--start changing] [--only 0 3]

A row of FOLDER/index.jsonl names a "minimum" and a "saddle", the atoms whose bonds are "changing",
and the whole molecule's "PBE" and "PBE0" barriers in kcal/mol, in def2-SVP on the coarse grid.
"""

import argparse
import json
import logging
import time
import warnings
from pathlib import Path

import numpy as np

import huzinumba as hz
from huzinumba.atoms.units import KCAL


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--start", choices=("auto", "changing"), default="auto")
    parser.add_argument("--only", type=int, nargs="+", help="rows, from 0")
    parser.add_argument("--verbose", action="store_true")
    options = parser.parse_args()
    figures = []
    warnings.simplefilter("default", UserWarning)
    if options.verbose:
        logging.basicConfig(format="  %(relativeCreated)d %(message)s")
        logging.getLogger("huzinumba.drivers").setLevel(logging.INFO)
    rows = [json.loads(line) for line in (options.folder / "index.jsonl").read_text().splitlines()]
    for row in (rows[k] for k in options.only or range(len(rows))):
        structures = [hz.Molecule.read(options.folder / row[k]) for k in ("minimum", "saddle")]
        active = row.get(options.start, "auto")
        start = time.perf_counter()
        model = hz.Embedding(
            high="PBE0", low="PBE", basis="def2-SVP", grid="coarse", active=active, less=hz.Less()
        )
        if active != "auto":
            model = hz.choose_active(model, structures)
        profile = hz.profile(model, structures, check=True)
        barriers = KCAL * np.diff([profile.energies, profile.corrected_energies]).ravel()
        share = len(profile.model.active) / len(structures[0])
        figures.append([share, *(np.append(row["PBE"], barriers) - row["PBE0"])])
        errors = "PBE {:+.2f}, embedded {:+.2f}, corrected {:+.2f}".format(*figures[-1][1:])
        seconds = time.perf_counter() - start
        print(f"{row['saddle']}: {share:.0%} active; {errors}; {seconds:.0f} s", flush=True)
    print(
        "mean",
        np.abs(figures).mean(axis=0).round(2),
        "largest",
        np.abs(figures).max(axis=0).round(2),
    )


if __name__ == "__main__":
    main()
