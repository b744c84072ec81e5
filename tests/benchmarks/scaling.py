"""How LESS PBE0-in-PBE grows along the C20, C40 and C100 acids, with COOH and two CH2 active."""

import math
import re
from pathlib import Path

from compare import measure, show

MOLECULES = Path(__file__).parents[1] / "molecules"
JOB = "PBE0-in-PBE --active 1-10 --less"


def main():
    runs = []
    for carbons in (20, 40, 100):
        runs.append(measure(JOB, MOLECULES / f"alkanoic-acid-c{carbons}.xyz"))
        show(f"C{carbons}", runs[-1], runs[0])

    def growth(read):
        return read(runs[-1]) / read(runs[0])

    atoms = math.log(growth(lambda run: len(run["gradient"])))
    for what in ("seconds", "peak"):
        print(f"{what} grow as atoms^{math.log(runs[-1][what] / runs[0][what]) / atoms:.2f}")
    high = growth(lambda run: run["timings"]["high-level SCF"])
    store = growth(lambda run: float(re.search(r"([\d.]+) MiB", run["kept"])[1]))
    print(f"C20 to C100: the high-level SCF's time {high - 1:+.0%}, its store {store - 1:+.0%}")


if __name__ == "__main__":
    main()
