import shlex

import pytest
from common import METHANOL, WATER

import huzinumba as hz
from huzinumba.cli.main import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command line in a folder with some structures, for its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    METHANOL.write("methanol.xyz")
    WATER.write("water.xyz")
    WATER.moved(WATER.coordinates * [1, 1.15, 0.9]).write("bent.xyz")
    hz.Molecule(["C", "N", "H"], [[0, 0, 0], [1.221, 0, 0], [0.354, 1.149, 0]]).write("bridged.xyz")
    return lambda line: (main(shlex.split(line)), *capsys.readouterr())
