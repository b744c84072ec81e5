"""What VV10 costs: ωB97M-V over ωB97M-D4, as the high level of a LESS embedding in PBE-D4.

    python tests/benchmarks/vv10_cost.py tamoxifen.xyz --active 46-57

Each job is an energy and a gradient in a process of its own, as in compare.py. A small molecule
goes first, so that nothing is compiled while the clock runs.
"""

import argparse
import statistics
from pathlib import Path

from compare import measure, show

HIGH_LEVELS = "wB97M-D4", "wB97M-V"
WARM_UP = Path(__file__).parents[1] / "molecules" / "decanol.xyz"


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("file")
    parser.add_argument("--active", default="46-57")
    parser.add_argument("--low", default="PBE-D4")
    parser.add_argument("--basis", default="def2-SVP")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()

    measure(f"wB97M-V-in-{options.low} --active 1-5 --less", WARM_UP, options.basis)
    jobs = [f"{high}-in-{options.low} --active {options.active} --less" for high in HIGH_LEVELS]
    ratios = []
    for _ in range(options.repeats):
        records = [measure(job, options.file, options.basis) for job in jobs]
        for job, record in zip(jobs, records, strict=True):
            show(job, record, records[0])
        ratios.append(records[1]["seconds"] / records[0]["seconds"])
    print(f"VV10 takes {statistics.median(ratios):.2f} times as long, in the median")


if __name__ == "__main__":
    main()
