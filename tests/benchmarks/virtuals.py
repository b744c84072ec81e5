"""What frozen natural orbitals do to a CCSD(T)-in-PBE reaction energy (kcal/mol), and to its time.

The truncated job runs from nothing. The untruncated one takes its orbitals over, since all stages
before correlation are the same, and is charged the time that they took.
"""

import argparse
import json
import time
from dataclasses import replace
from pathlib import Path

import huzinumba as hz
from huzinumba.atoms.units import KCAL
from huzinumba.results.restart import CorrelationRestart

MOLECULES = Path(__file__).parents[1] / "molecules"
STAGES = ("virtuals", "correlation")


def seconds(results, stages=None):
    """The time that the results spent in these stages, or in all."""
    return sum(
        result.timings.get(name, 0) for result in results for name in stages or result.timings
    )


def deprotonation(model, options):
    """COOH and so many CH₂ are active. The two sides choose their counts apart."""
    results = []
    for name, count in (("decanoic-acid", 4), ("decanoate", 3)):
        region = replace(model, active=range(count + 3 * options.grow))
        results.append(region.energy(hz.Molecule.read(MOLECULES / f"{name}.xyz")))
    return results, seconds(results, STAGES)


def barrier(model, options):
    """The atoms whose bonds change are active, with their hydrogens and so many more bonds."""
    rows = map(json.loads, (options.reactions / "index.jsonl").read_text().splitlines())
    (row,) = (entry for entry in rows if entry["saddle"] == f"{options.reaction}TS.xyz")
    structures = [hz.Molecule.read(options.reactions / row[key]) for key in ("minimum", "saddle")]
    active = sorted({a for s in structures for a in s.grow(row["changing"], options.grow)})
    results = hz.profile(replace(model, active=active), structures).results
    # To share the count, a profile goes as far as the occupations once more.
    return results, seconds(results) + seconds(results, ["virtuals"])


def compare(name, fno_time, full_time):
    """Print a time with frozen natural orbitals against that with all the virtual orbitals."""
    ratio = fno_time / full_time
    print(f"  {name}: {fno_time:.0f} s against {full_time:.0f} s, a ratio of {ratio:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reaction", help="deprotonation, or one of the folder's such as BH9_07_6")
    parser.add_argument("--reactions", type=Path, help="the folder with index.jsonl")
    parser.add_argument("--basis", default="def2-SVP")
    parser.add_argument("--grow", type=int, default=0)
    parser.add_argument("--less", action=argparse.BooleanOptionalAction, default=True)
    parser.add_argument("--threshold", type=float, default=hz.Virtuals.threshold)
    options = parser.parse_args()
    model = hz.Embedding(
        high="CCSD(T)",
        low="PBE",
        basis=options.basis,
        active=[0],
        grid="coarse",
        less=hz.Less() if options.less else None,
        virtuals=hz.Virtuals(threshold=options.threshold),
    )
    start = time.perf_counter()
    reaction = deprotonation if options.reaction == "deprotonation" else barrier
    truncated_results, fno_only_seconds = reaction(model, options)
    job_time = time.perf_counter() - start
    print(
        f"{options.reaction}, {options.basis}, atoms {list(truncated_results[0].model.active)}:",
        flush=True,
    )
    full_results = []
    for result in truncated_results:
        kept = f"{result.n_virtual[0]} of {len(result.restart.correlation.occupations[0])}"
        print(f"  {result.n_active[0]} active orbitals, {kept} virtual ones", flush=True)
        orbitals = replace(result.restart, correlation=CorrelationRestart())
        full_results.append(
            replace(result.model, virtuals=None).energy(result.molecule, previous=orbitals)
        )
    cut = KCAL * (truncated_results[1].energy - truncated_results[0].energy)
    full = KCAL * (full_results[1].energy - full_results[0].energy)
    print(f"  {cut:.3f} truncated, {full:.3f} untruncated: a change of {cut - full:+.3f}")
    fno_time = seconds(truncated_results, STAGES)
    full_time = seconds(full_results, STAGES)
    compare("correlation", fno_time, full_time)
    compare("whole job", job_time, full_time + job_time - fno_only_seconds)


if __name__ == "__main__":
    main()
