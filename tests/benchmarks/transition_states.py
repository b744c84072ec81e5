"""The gradients of a transition-state search from each guess, with confirmation, in HF/3-21G.

    python tests/benchmarks/transition_states.py baker.jsonl --first 8

Each line of the file is JSON, with a "guess" (an XYZ file beside it) and the "energy" of its
transition state in hartree, as published for the guesses of Baker and Chan 1996.
"""

import argparse
import json
from pathlib import Path

import huzinumba as hz

ENERGY_TOLERANCE = 1e-4  # Eh


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("file", type=Path)
    parser.add_argument("--first", type=int, help="take only so many lines")
    parser.add_argument("--skip", type=int, default=0, help="leave out so many of those")
    options = parser.parse_args()
    lines = options.file.read_text().splitlines()[options.skip : options.first]
    model = hz.Single(method="HF", basis="3-21G", fitting=None)
    gradient_calls = 0
    matches = 0
    for case in map(json.loads, lines):
        guess = hz.Molecule.read(options.file.parent / case["guess"])
        try:
            saddle = hz.optimize(model, guess, transition_state=True, max_steps=80)
        except hz.ConvergenceError as error:
            print(f"{case['guess']}: {error}", flush=True)
            continue
        deviation = saddle.energy - case["energy"]
        gradient_calls += saddle.gradient_calls
        matches += abs(deviation) < ENERGY_TOLERANCE
        print(
            f"{case['guess']}: {deviation:+.1e} Eh from the reference, {saddle.gradient_calls} "
            f"gradients, of which {len(saddle.trajectory)} are steps",
            flush=True,
        )
    print(f"{matches} of {len(lines)} match; those that converged took {gradient_calls} gradients")


if __name__ == "__main__":
    main()
