"""The commands, as a user types them."""

import json
import os
import pty
import re
import shlex
import subprocess
import sys
from pathlib import Path

import ase.io
import basis_set_exchange as bse
import numpy as np
import pytest
from common import METHANOL, MINIMAL, environment, python

import huzinumba as hz

HF = "--method HF --basis STO-3G --fitting none"
EMBEDDED = "methanol.xyz --method mp2-IN-hf --basis sto-3g --fitting none"


def test_no_input_is_lost_to_an_output(run):
    Path("own.gbs").write_text(bse.get_basis("STO-3G", [1, 8], fmt="gaussian94"))
    before = {name: Path(name).read_text() for name in ("water.xyz", "own.gbs")}
    for line in (
        f"profile {HF} --json water.xyz bent.xyz bent.xyz",
        "energy water.xyz --method HF --basis own.gbs --json own.gbs",
        "energy water.xyz --method HF/own.gbs --molden own.gbs",
        "energy water.xyz --method HF --basis 'STO-3G O=own.gbs' --molden own.gbs",
    ):
        status, _, err = run(line)
        assert status == 2 and "would overwrite" in err
    assert before == {name: Path(name).read_text() for name in before}
    assert [run(f"energy water.xyz {HF} --json again.json")[0] for _ in range(2)] == [0, 0]
    assert "results, not a structure" in run(f"energy again.json {HF}")[2]


@pytest.mark.parametrize(
    ("method", "high", "low"),
    [
        ("ONIOM(MP2:HF)/6-31G(d)", "6-31G*", None),
        ("ONIOM(MP2:HF/STO-3G)/3-21G", "3-21G", "STO-3G"),
        ("ONIOM(CCSD(T)/6-31G(d):HF)/3-21G", "6-31G*", "3-21G"),
        ("ONIOM(MP2/3-21G:HF/6-31G(d))", "3-21G", "6-31G*"),
    ],
)
def test_a_basis_after_oniom_is_for_the_layers_without_one(run, method, high, low):
    line = f"inspect methanol.xyz --method '{method}' --active 1,2 --json"
    model = json.loads(run(line)[1])["model"]
    assert (model["basis"], model["low_basis"]) == (high, low)
    assert "leave one out" in run(f"{line} --basis STO-3G")[2]


def test_a_cube_that_fails_costs_no_other_file(run):
    cubes = "--cube 'active 8=a.cube' --cube b.cube --cube-spacing 1"
    status, out, err = run(f"energy {EMBEDDED} --active 1,2 {cubes}")
    assert status == 2 and "no active 8" in err and "Energy" in out and Path("b.cube").exists()
    for words, cause in (("homo", "names no file"), ("active=a.cube", "Only an embedding")):
        status, out, err = run(f"energy water.xyz {HF} --cube {words}")
        assert (status, out) == (2, "") and cause in err and "SCF" not in err


def test_a_drivers_report_and_record_say_what_was_run(run):
    out = run(f"optimize water.xyz {HF} --constrain 1,2=1.3 --json held.json")[1]
    assert re.search(r"Held +distance O1-H2 \(Å\) at 1.3\nBasis +STO-3G\n", out)
    assert json.loads(Path("held.json").read_text())["job"]["held"]["values"] == [[[0, 1], 1.3]]
    assert hz.Result.load("held.json").gradient.shape == (3, 3)
    more = "--active 1,2 --less --environment-basis 'STO-3G 3=3-21G'"
    out = run(f"scan {EMBEDDED} {more} --atoms 1,2 --from 1 --to 1.1 --points 2 --rigid")[1]
    assert re.search(
        r"Scan +rigid\n.*\n.*STO-3G 3=3-21G\nTruncation +Less\(ao_threshold=0.0001", out
    )
    run(f"profile water.xyz bent.xyz {HF} --free-energies --temperature 400 --json hot.json")
    stored = json.loads(Path("hot.json").read_text())["vibrations"]
    assert [
        (vibrations["temperature"], len(vibrations["frequencies"])) for vibrations in stored
    ] == [(400, 3)] * 2
    with pytest.raises(hz.InputError, match="but a 'huzinumba profile'"):
        hz.Result.load("hot.json")


def test_an_option_without_effect_is_named(run):
    assert "no effect" in run(f"inspect {EMBEDDED} --active 1,2 --level-shift 100")[2]
    assert "no effect" in run(f"profile water.xyz bent.xyz {HF} --temperature 400")[2]
    assert "count from 1" in run("inspect water.xyz --method HF --basis 'STO-3G 0=3-21G'")[2]


def test_the_report_and_the_json_hold_the_librarys_result(run):
    expected = hz.Embedding(high="MP2", low="HF", active=[0, 1], **MINIMAL).gradient(METHANOL)
    status, out, err = run(
        f"gradient {EMBEDDED} --active 1 --grow 0 --json out.json --molden out.molden"
    )
    assert status == 0 and re.search(r"^high-level SCF +\[[-\d]+ [:\d]+ +\d+\.\d s\]$", err, re.M)
    for fragment in (
        "O1 H2\n",
        "5 of 9",
        "Iterations",
        f"{expected.energy:.7f}"[:-1],
        "Gradient",
        "Time",
    ):
        assert fragment in out
    assert np.allclose(hz.Result.load("out.json").gradient, expected.gradient, atol=1e-8)
    assert os.path.getsize("out.molden") > 1000
    record = json.loads(run(f"energy {EMBEDDED} --active 1-2 --less --json")[1])
    assert record["n_active"] == [5] and record["gradient"] is None and record["model"]["less"]


def test_oniom_and_coupled_cluster(run):
    line = "gradient methanol.xyz --method 'ONIOM(CCSD(T):HF)' --basis 3-21G"
    status, out, _ = run(f"{line} --low-basis STO-3G --fitting none --active 1-2 --scheme ct")
    assert status == 0 and "on O1-C3, charge" in out and "T1 diagnostic" in out


def test_inspect_runs_no_scf(run, monkeypatch):
    monkeypatch.setattr(
        "huzinumba.scf.solver.converge", lambda *_: pytest.fail("an SCF was started")
    )
    status, out, _ = run(f"inspect {EMBEDDED} --active 1-2 --plot picture.svg")
    assert status == 0 and "O1-C3" in out and "14 AOs" in out and "GiB" in out
    assert os.path.getsize("picture.svg") > 1000


@pytest.mark.parametrize(
    ("line", "key"),
    [
        (
            "optimize water.xyz --constrain 1,2=1.1 --freeze 1 -o end.xyz --trajectory way.xyz",
            "trajectory",
        ),
        ("scan water.xyz --atoms 2,1,3 --from 100 --to 110 --points 2 --rigid", "positions"),
        ("neb water.xyz bent.xyz --images 3 --no-climb --max-force 5e-3 -o top.xyz", "barrier"),
        ("frequencies water.xyz --atoms 2-3 --temperature 310", "free_energy"),
        ("profile water.xyz bent.xyz", "relative_energies"),
    ],
)
def test_each_driver(run, line, key):
    status, out, err = run(f"{line} {HF} --plot figure.png --json out.json --checkpoint job")
    assert status == 0 and "hartree" in out and err and "\x1b" not in err
    with open("out.json") as stream, open("figure.png", "rb") as figure:
        assert key in json.load(stream) and figure.read(4) == b"\x89PNG"
    assert run(f"{line} {HF} --checkpoint job")[:2] == (0, out)


def test_running_out_of_steps_prints_the_last_structure_and_fails(run):
    status, out, err = run(f"optimize bent.xyz {HF} --max-steps 1 -o end.xyz")
    assert status == 3 and "not converged" in out and "raise max_steps" in err
    assert not os.path.exists("end.xyz")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"gradient {EMBEDDED} --active 1-12", "methanol.xyz has 6 atoms, counted from 1"),
        (f"gradient {EMBEDDED} --active 1,1", "listed 2 times"),
        (f"gradient {EMBEDDED} --active one", "Cannot read"),
        (f"gradient {EMBEDDED}", "needs active atoms"),
        (f"gradient {EMBEDDED} --active 1 --partition boyz", "Did you mean boys"),
        ("gradient water.xyz --metod HF --basis STO-3G", "Did you mean --method"),
        ("gradiant water.xyz", "Did you mean gradient"),
        (f"energy water.xyz {HF} --less", "--less is for embeddings"),
        (f"energy water.xyz {HF} --charge 1", "multiplicity"),
        (f"energy missing.xyz {HF}", "Cannot read missing.xyz"),
        (f"energy water.xyz {HF} --json ./water.xyz", "overwrite an input"),
        (f"optimize water.xyz {HF} -o a.xyz --trajectory a.xyz", "overwrite another output"),
        (f"optimize water.xyz {HF} --plot a.doc", "picture format"),
        ("", "required"),
    ],
)
def test_bad_input_is_one_line(run, line, message, monkeypatch):
    monkeypatch.setattr("huzinumba.scf.solver.solve", lambda *_: pytest.fail("an SCF was started"))
    status, out, err = run(line)
    assert (status, out) == (2, "") and message in err and err.count("\n") == 1


def test_help_compiles_nothing_and_imports_no_mpi(tmp_path):
    script = """
import sys
from huzinumba.cli.main import main
try:
    main(["gradient", "--help"])
finally:
    print({"mpi4py", "matplotlib", "geometric", "rich"} & set(sys.modules))
"""
    done = python("-c", script, NUMBA_CACHE_DIR=str(tmp_path))
    assert done.returncode == 0 and "--active" in done.stdout and "set()" in done.stdout
    assert not list(tmp_path.rglob("*.nb?"))


def test_a_terminal_gets_bars(run):
    reading_end, terminal = pty.openpty()
    words = shlex.split(f"profile water.xyz bent.xyz {HF}")
    command = [sys.executable, "-m", "huzinumba", *words]
    shown = b""
    with subprocess.Popen(
        command, stderr=terminal, stdout=subprocess.PIPE, env=environment(TERM="xterm")
    ) as process:
        os.close(terminal)
        try:
            while chunk := os.read(reading_end, 4096):
                shown += chunk
        except OSError:  # how Linux ends a terminal
            pass
        assert b"\x1b" not in process.stdout.read()
    os.close(reading_end)
    assert process.returncode == 0 and b"\x1b" in shown and b"structure 2 of 2" in shown


def test_a_level_of_theory_as_other_programs_spell_it(run):
    def model(words):
        status, out, err = run(f"inspect methanol.xyz {words} --json")
        return json.loads(out)["model"] if status == 0 else err

    stored = model("--method UB3LYP/6-31G(d) --mult 1 --memory 4GB --cartesian")
    assert [stored[k] for k in ("basis", "memory", "unrestricted", "cartesian")] == [
        "6-31G*",
        4,
        True,
        True,
    ]
    assert model("--method B3LYP/G/def2svp --memory 512mb")["memory"] == 0.5
    stored = model("--method 'ONIOM(MP2/6-31G:HF/3-21G)' --active 1-2 --charges lowdin")
    assert (stored["basis"], stored["low_basis"], stored["charges"]) == ("6-31G", "3-21G", "lowdin")
    stored = model("--method PBE0-in-r2SCAN-3c --basis def2-TZVP --active 1-2")
    assert (stored["basis"], stored["environment_basis"]) == ("def2-TZVP", "def2-mTZVPP")
    assert model("--method r2scan-3c")["basis"] == "def2-mTZVPP"
    for words, message in {
        "--method HF": "needs a basis",
        "--method HF/STO-3G --basis 3-21G": "leave one out",
        "--method r2SCAN-3c/def2-SVP": "is defined with def2-mTZVPP",
        "--method RHF/STO-3G --charge 1 --mult 2": "is restricted",
        "--method HF/STO-3G --memory lots": "not a size",
    }.items():
        assert message in model(words)
    report = run("energy water.xyz --method B3LYP/STO-3G --grid 20,50")[1]
    assert "VWN-RPA" in report and "7 spherical functions" in report and "Mulliken" in report


def test_files_in_and_out(run):
    assert run(f"optimize water.xyz {HF} -o end.pdb --trajectory way.xyz")[0] == 0
    assert len(ase.io.read("end.pdb")) == 3
    frames = len(ase.io.read("way.xyz", ":"))
    assert len(json.loads(run(f"profile way.xyz {HF} --json")[1])["energies"]) == frames > 1
    assert "only one structure" in run(f"optimize water.xyz {HF} --trajectory way.gjf")[2]

    Path("field.txt").write_text("0 0 8 0.3\n")
    words = "--point-charges field.txt --charge-columns xyzq --charge-unit bohr --json"
    around = json.loads(run(f"energy water.xyz {HF} {words}")[1])["molecule"]["point_charges"]
    assert around == {"charges": [0.3], "coordinates": [[0, 0, 8]]}

    molecule = {"symbols": ["H", "H"], "geometry": [0, 0, 0, 0, 0, 1.4]}
    for method, expected in (("HF", 0), ("HFF", 2)):
        model = {"method": method, "basis": "STO-3G"}
        Path("in.json").write_text(
            json.dumps({"molecule": molecule, "driver": "energy", "model": model})
        )
        status, out, _ = run("qcschema in.json")
        assert (status, json.loads(out)["success"]) == (expected, not expected)
