"""Time jobs in turn on one molecule, each in a process of its own, against the first.

    python tests/benchmarks/compare.py tamoxifen.xyz PBE pyfock:PBE pyscf:PBE0 \\
        "PBE0-in-PBE --active 46-57 --less"

A job is our --method with any further options, or a peer's. "2x1:" before one of ours runs it on
two MPI ranks of one thread, and "1x1:" on one thread. Every job is an energy and a gradient, and
its time includes starting Python. Run each program once beforehand, so that it has compiled.

"pyscf:CCSD exact" has exact integrals, and "pyscf:PBE0 sgx" seminumerical exchange.
"psi4:PBE" needs --peer-python to name the Python of a conda environment with Psi4.
"pyfock:PBE uncached" has no cache of AO values.
The cache makes PyFock faster, but can exhaust the machine: taxol then needs 18 GiB. It serves only
the XC term of the SCF, so the time without that term is printed too, as a floor for any setting.
"""

import argparse
import json
import os
import re
import shlex
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

PEERS = "pyscf", "pyfock", "psi4"
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()


def command(job, file, basis, output, peer_python):
    """What to run, and with how many threads."""
    prefix, method, tail = re.fullmatch(r"(?:(pyscf|pyfock|psi4|\dx\d):)?(\S+) ?(.*)", job).groups()
    options = shlex.split(tail)
    if prefix in PEERS:
        script = Path(__file__).with_name("peers.py")
        mode = " ".join(options) or "fitted"
        return [peer_python, script, prefix, file, method, basis, mode, output], CORES
    ranks = 1
    threads = CORES
    if prefix:
        ranks, threads = (int(count) for count in prefix.split("x"))
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    program = [sys.executable, "-m", "huzinumba", "gradient", file, "--method", method]
    return [*launcher, *program, "--basis", basis, *options, "--json", output], threads


def measure(job, file, basis="def2-SVP", limit=None, peer_python=sys.executable):
    """The job's record with its seconds and peak GiB. If it was stopped, there are only these."""
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "result.json")
        printed = Path(folder, "printed.txt")
        words, threads = command(job, str(file), basis, output, peer_python)
        pools = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], str(threads))
        start = time.perf_counter()
        with printed.open("w") as stream:
            process = subprocess.Popen(words, env=os.environ | pools, stdout=stream)
        timer = threading.Timer(limit or 1e6, process.kill)
        timer.start()
        _, status, usage = os.wait4(process.pid, 0)
        timer.cancel()
        seconds = time.perf_counter() - start
        process.returncode = status
        record = {"seconds": seconds, "peak": usage.ru_maxrss / 2**20}
        if status and not (limit and seconds >= limit):
            raise SystemExit(f"{job} failed.")
        if status:
            return record
        text = " ".join(printed.read_text().split())
        kept = re.search(r"LESS keeps +(.*?stored)", text)
        xc = re.search(r"Exchange-Correlation Term ([\d.]+)", text)
        record["kept"] = kept[1] if kept else None
        record["floor"] = seconds - float(xc[1]) if xc else None
        return record | json.loads(output.read_text())


def show(job, record, first):
    """Print a job's record, against the record of the first job."""
    over = "" if "energy" in record else "stopped after "
    print(
        f"{job}: {over}{record['seconds']:.1f} s, {record['seconds'] / first['seconds']:.2f} times "
        f"the first, peak {record['peak']:.2f} GiB"
    )
    if "energy" in record:
        stages = (f"{name} {seconds:.1f}" for name, seconds in record["timings"].items() if seconds)
        print("  " + ", ".join(stages))
        print(f"  energy {record['energy']:.8f}", end="")
        if np.shape(record["gradient"]) == np.shape(first["gradient"]) and record is not first:
            apart = np.abs(np.subtract(record["gradient"], first["gradient"])).max()
            print(
                f", {record['energy'] - first['energy']:+.1e} from the first; gradient {apart:.1e}",
                end="",
            )
        print(f"\n  LESS keeps {record['kept']}" if record["kept"] else "")
        if floor := record["floor"]:
            times = floor / first["seconds"]
            print(f"  without the XC term of its SCF: {floor:.1f} s, {times:.2f} times the first")
    sys.stdout.flush()


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("file")
    parser.add_argument("jobs", nargs="+")
    parser.add_argument("--basis", default="def2-SVP")
    parser.add_argument("--give-up", type=float, help="stop a peer at this multiple of the first")
    parser.add_argument("--peer-python", default=sys.executable, help="one that has the peers")
    options = parser.parse_args()
    first = None
    for job in options.jobs:
        limited = first and options.give_up and job.startswith(PEERS)
        limit = options.give_up * first["seconds"] if limited else None
        record = measure(job, options.file, options.basis, limit, options.peer_python)
        if first is None:
            first = record
        show(job, record, first)


if __name__ == "__main__":
    main()
