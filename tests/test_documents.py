"""The tutorials run, the manual's examples run, and what the manual names exists."""

import functools
import importlib
import re
import runpy
import shlex

import pytest
from common import MOLECULES, ROOT

from huzinumba.cli.main import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIALS = sorted((ROOT / "tutorials").glob("[0-9]*.py"))


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.parametrize("path", TUTORIALS, ids=lambda path: path.stem)
def test_tutorial(path, monkeypatch, capsys):
    monkeypatch.syspath_prepend(path.parent)
    runpy.run_path(str(path))
    assert capsys.readouterr().out and "assert " in path.read_text().rpartition("# %%")[2]


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "(?:python|sh)")], ids=lambda page: page.stem
)
def test_examples(page, tmp_path, monkeypatch):
    """Blocks marked "text" are long runs, or need a cluster. .ci/run has the install lines."""
    (tmp_path / "tests").mkdir()
    (tmp_path / "tests" / "molecules").symlink_to(MOLECULES)
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(page, "python")), {"__name__": "__main__"})
    for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
        if line.startswith("huzinumba "):
            assert main(shlex.split(line)[1:]) == 0


def test_every_function_in_the_equation_table_exists():
    rows = [
        row
        for row in (ROOT / "docs" / "equations.md").read_text().splitlines()
        if row.startswith("|")
    ]
    names = [name for row in rows for name in re.findall(r"`([\w.]+):([\w.]+)`", row)]
    assert len(names) > 60
    for module, path in names:
        owner = importlib.import_module(f"huzinumba.{module}")
        assert functools.reduce(getattr, path.split("."), owner) is not None


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
