"""No finished work is lost, and what would fail after a job is refused before it."""

import json
import os
import re
import shlex
import stat
import subprocess
import sys
from pathlib import Path

import pytest
from common import MINIMAL, MOLECULES, WATER, environment

import huzinumba as hz
from huzinumba.molecule import read_frames

HF = "--method HF --basis STO-3G --fitting none"
EMBEDDED = "methanol.xyz --method HF-in-HF --basis STO-3G --fitting none"
SCAN = f"scan water.xyz {HF} --atoms 1,2 --from 1 --to 1.2"


@pytest.fixture
def no_calculation(monkeypatch):
    for name in ("energy", "gradient"):
        monkeypatch.setattr(
            f"huzinumba.models.model.Model.{name}", lambda *_, **__: pytest.fail("the job started")
        )


def fail_after(monkeypatch, count):
    """Let the SCF fail after so many structures."""
    structures = []
    run_model = hz.Single._run

    def failing(model, molecule, *arguments, **keywords):
        if len(structures) == count:
            raise hz.ConvergenceError("The SCF did not converge.")
        structures.append(molecule)
        return run_model(model, molecule, *arguments, **keywords)

    monkeypatch.setattr(hz.Single, "_run", failing)
    return structures


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize(
    "line",
    [
        f"optimize water.xyz {HF} -o out.xyz --json out.json",
        f"energy water.xyz {HF} --molden out.xyz --json out.json",
        f"inspect water.xyz {HF} --json out.json",
        f"{SCAN} --points 2 --rigid --trajectory out.xyz --json out.json",
    ],
)
@pytest.mark.parametrize("is_closed", [False, True], ids=["full", "closed"])
def test_files_are_written_though_standard_output_fails(run, monkeypatch, line, is_closed):
    with open("/dev/full", "w") as full:
        monkeypatch.setattr(sys, "stdout", None if is_closed else full)
        status, _, err = run(line)
    assert status == 2 and "Cannot write to standard output" in err and "Molecule  " in err
    assert json.loads(Path("out.json").read_text())["model"]["method"] == "HF"
    assert os.path.exists("out.xyz") == ("out.xyz" in line)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_process_ends_cleanly_with_both_streams_full(run):
    words = shlex.split(f"optimize water.xyz {HF} -o out.xyz")
    with open("/dev/full", "w") as full:
        process = subprocess.run(
            [sys.executable, "-m", "huzinumba", *words], stdout=full, stderr=full, env=environment()
        )
    assert process.returncode == 2 and len(hz.Molecule.read("out.xyz")) == 3


@pytest.mark.parametrize(
    ("line", "count", "place", "finished"),
    [
        ("optimize bent.xyz", 2, "step 2.", ["step 0", "step 1"]),
        (
            "scan water.xyz --atoms 1,2 --from 1 --to 1.2 --points 3 --rigid",
            2,
            "point 3, distance O1-H2 (Å) = 1.2.",
            ["point 1, distance O1-H2 (Å) = 1", "point 2, distance O1-H2 (Å) = 1.1"],
        ),
        ("neb water.xyz bent.xyz --images 3", 3, "image 2.", ["image 1", "image 2", "image 3"]),
        (
            "irc bridged.xyz",
            4,
            "step 2 of the backward path.",
            ["the transition state", "step 1 of the backward path"],
        ),
        (
            "frequencies water.xyz",
            5,
            "displacement 5 of 18 of the structure (H2, y +0.005 bohr).",
            ["the structure"],
        ),
        ("profile water.xyz bent.xyz", 1, "structure 2 (bent).", ["structure 1 (water)"]),
    ],
)
def test_a_failed_scf_names_its_point_and_keeps_the_rest(
    run, monkeypatch, line, count, place, finished
):
    structures = fail_after(monkeypatch, count)
    status, out, err = run(f"{line} {HF}")
    assert status == 3 and err.endswith(f"did not converge. The job stopped at {place}\n")
    assert re.findall(r"^  (\S.*?) +-\d+\.\d{8} ", out, re.M) == finished
    (path,) = Path().glob("*.not-converged.xyz")
    saved = hz.Molecule.read(path).coordinates
    assert f"saved in {path}" in out
    assert any(abs(structure.coordinates - saved).max() < 1e-6 for structure in structures)


def test_running_out_of_steps_names_the_point_and_replaces_no_file(run):
    line = f"scan minimum.xyz {HF} --atoms 2,1,3 --from 100 --to 170 --points 2 --tolerance loose"
    hz.optimize(hz.Single(method="HF", **MINIMAL), WATER).molecule.write("minimum.xyz")
    status, out, err = run(f"{line} --max-steps 1")
    assert status == 3 and "at step 1 of point 2, angle H2-O1-H3 (degrees) = 170." in err
    assert re.search(r"point 1, angle H2-O1-H3 \(degrees\) = 100 +-74\.9", out)
    status, out, err = run(f"neb water.xyz bent.xyz {HF} --images 3 --max-steps 1 --max-force 1e-9")
    assert status == 3 and "with that force on image 2" in err and "image 3" in out
    assert "saved in water.not-converged.xyz" in out
    out = run(f"optimize water.not-converged.xyz {HF} --max-steps 1 --tolerance tight")[1]
    assert "saved in water.not-converged-2.xyz" in out
    os.mkdir("results")
    assert run(f"optimize bent.xyz {HF} --max-steps 1 -o results/end.xyz")[0] == 3
    assert os.listdir("results") == ["end.not-converged.xyz"]


def test_a_large_structure_is_saved_with_its_residues_and_not_printed(run, monkeypatch):
    monkeypatch.setattr("huzinumba.cli.unfinished._MOST_PRINTED_ATOMS", 10)
    layers = "--qm 'side chain of SER2' --force-field amber14-all.xml,amber14/tip3p.xml"
    line = f"optimize {MOLECULES / 'serine-water3.pdb'} {HF} {layers} --mobile 11-15 --max-steps 1"
    status, out, _ = run(line)
    assert status == 3 and len(out.splitlines()) < 10
    assert len(hz.Molecule.read("serine-water3.not-converged.pdb").select("SER2")) == 11


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"optimize water.xyz {HF} -o {'n' * 300}.xyz", "too long"),
        (f"energy water.xyz {HF} --json {'n' * 300}", "too long"),
        (f"energy water.xyz {HF} --cube {'é' * 200}", "too long"),
        (f"optimize water.xyz {HF} -o loop.xyz", "symbolic links"),
        (f"optimize water.xyz {HF} --checkpoint loop.xyz/job", "symbolic links"),
        (f"irc bridged.xyz {HF} --ends a.xyz water.xyz/b.xyz", "Cannot write"),
        (f"frequencies water.xyz {HF} --animation a.gjf", "only one structure"),
        (f"frequencies water.xyz {HF} --animation a.xyz --mode 4", "there are 3 modes"),
        (f"frequencies methanol.xyz {HF} --atoms 1,2 --animation a.xyz --mode 7", "are 6 modes"),
        (f"energy water.xyz {HF} --cube homo-5=a.cube", "no homo-5, since 5 of the 7"),
        (f"energy water.xyz {HF} --cube lumo+2=a.cube", "no lumo+2"),
        (f"energy water.xyz {HF} --charge 1 --mult 2 --cube 'homo-4 beta=a'", "no homo-4 beta"),
        (f"energy {EMBEDDED} --active 1,2 --cube 'active 10=a.cube'", "no active 10"),
        (f"energy water.xyz {HF} --cube a.cube --cube-spacing 1e-5", "limit is 50,000,000"),
        (f"energy water.xyz {HF} --cube a.cube --cube-spacing 1e-310", "wider spacing"),
        ("energy water.xyz --method HF/cc-pV5Z --molden a.molden", "ends at g functions"),
        (f"{SCAN} --points 1e6", "at most 10,000"),
        (f"{SCAN} --points {10**20}", "at most 10,000"),
        (f"scan water.xyz {HF} --atoms 1,2 --from 1 --to inf", "finite"),
        (f"neb water.xyz bent.xyz {HF} --images 1e8", "at most 200"),
        (f"frequencies water.xyz {HF} --symmetry-number {10**30}", "the limit is"),
        (f"{SCAN} --atoms 1,3", "a scan follows one coordinate"),
        (f"{SCAN} --from 0.9", "a scan follows one coordinate"),
        (f"optimize water.xyz {HF} --freeze 1 --freeze 2", "--freeze is given twice"),
        (f"frequencies water.xyz {HF} --atoms 1 --mobile 2", "--mobile is given twice"),
        (f"energy {EMBEDDED} --active 1 --active 2", "join them in one"),
        (f"energy water.xyz {HF} --basis O=3-21G", "'def2-SVP Fe=def2-TZVP'"),
        (f"energy water.xyz {HF} --point-charges a --point-charges b", "in one file"),
        (f"optimize water.xyz {HF} -o a.xyz -o a.pdb", "name one file"),
    ],
    ids=lambda text: text[:24],
)
def test_what_would_fail_later_is_refused_at_once(run, no_calculation, line, message):
    os.symlink("loop.xyz", "loop.xyz")
    status, out, err = run(line)
    assert (status, out) == (2, "") and message in err and err.count("\n") == 1


def test_the_last_orbitals_and_modes_that_exist_are_written(run):
    cubes = "--cube homo-4=a.cube --cube lumo+1=b.cube --cube-spacing 1"
    assert run(f"energy water.xyz {HF} {cubes}")[0] == 0 and os.path.exists("b.cube")
    oniom = "methanol.xyz --method 'ONIOM(HF/3-21G:HF/STO-3G)' --fitting none --active 1,2"
    assert run(f"energy {oniom} --cube homo-8=c.cube --cube-spacing 1")[0] == 0
    hz.Molecule(["H", "F"], [[0, 0, 0], [0, 0, 0.955]]).write("linear.xyz")
    assert run(f"frequencies linear.xyz {HF} --mode 1 --animation mode.pdb")[0] == 0
    assert len(read_frames("mode.pdb")) == 20


def test_a_later_setting_replaces_an_earlier_one_with_a_warning(run):
    status, out, err = run(f"inspect water.xyz {HF} --basis 3-21G --fitting none --json")
    assert status == 0 and json.loads(out)["model"]["basis"] == "3-21G"
    assert "--basis is given more than once" in err and "--fitting" not in err


def test_the_longest_names_work_and_permissions_are_kept(run):
    structure = Path("n" * 251 + ".xyz")
    structure.touch(0o600)
    Path("shared.json").touch()
    os.chmod("shared.json", 0o664)
    line = f"optimize water.xyz {HF} -o {structure} --checkpoint {'c' * 255} --json shared.json"
    assert run(line)[0] == 0 and len(hz.Molecule.read(structure)) == 3
    modes = [stat.S_IMODE(os.stat(path).st_mode) for path in (structure, "shared.json")]
    assert modes == [0o600, 0o664] and not list(Path().glob(".*"))


@pytest.mark.parametrize("method", ["HF", "'ONIOM(MP2:HF)' --active 1,2"])
def test_the_memory_that_inspect_states_is_the_least_that_runs(run, method):
    job = f"methanol.xyz --method {method} --basis STO-3G --fitting def2-universal-jfit"
    printed = re.search(r"at least (\S+) GiB", run(f"inspect {job}")[1])[1]
    least = json.loads(run(f"inspect {job} --json")[1])["least_memory"]
    assert least <= float(printed) < 1.1 * least
    assert run(f"energy {job} --memory {printed}")[0] == 0
    status, _, err = run(f"energy {job} --memory {0.99 * least}")
    assert status == 4 and f"at least {printed} GiB" in err
    assert "would be refused" in " ".join(run(f"inspect {job} --memory {0.99 * least}")[1].split())


def test_no_shortcuts_and_auxbasis(run):
    line = "energy water.xyz --method HF/STO-3G --auxbasis def2-universal-jfit"
    assert "Shortcuts" not in run(line)[1]
    assert re.search("Shortcuts +off", run(f"{line} --no-shortcuts --json a.json")[1])
    model = hz.Result.load("a.json").model
    assert model.shortcuts is False and model.fitting.lower() == "def2-universal-jfit"
