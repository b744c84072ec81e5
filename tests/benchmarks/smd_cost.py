"""SMD against C-PCM in a LESS embedding: the time of an energy and a gradient, in turns.

python tests/benchmarks/smd_cost.py tamoxifen.xyz [--active 46-57] [--solvent water] [--pairs 3]
"""

import argparse
from pathlib import Path
from statistics import median

from compare import measure, show

SMALL_MOLECULE = Path(__file__).parents[1] / "molecules" / "ethanol-distorted.xyz"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("--active", default="46-57")
    parser.add_argument("--solvent", default="water")
    parser.add_argument("--pairs", type=int, default=3)
    options = parser.parse_args()
    job = f"PBE0-in-PBE --active {options.active} --less --solvent"
    cpcm_job = f"{job} '{options.solvent}'"
    smd_job = f"{job} 'SMD({options.solvent})'"
    measure("HF --solvent 'SMD(water)'", SMALL_MOLECULE, "STO-3G")  # which compiles SMD's kernels
    ratios = []
    for _ in range(options.pairs):
        cpcm = measure(cpcm_job, options.file)
        show(cpcm_job, cpcm, cpcm)
        smd = measure(smd_job, options.file)
        show(smd_job, smd, cpcm)
        ratios.append(smd["seconds"] / cpcm["seconds"])
    print(f"SMD over C-PCM: {median(ratios):.2f}, the median of {options.pairs}")


if __name__ == "__main__":
    main()
