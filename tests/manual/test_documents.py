"""The manual's examples run, what it names exists, and what is public has a docstring."""

import functools
import importlib
import inspect
import re
import shlex

import pytest
from common import MOLECULES, ROOT

import huzinumba as hz
from huzinumba.cli.main import main
from huzinumba.drivers.outcome import Outcome

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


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
    for page in [*PAGES, ROOT / "CHANGELOG.md", ROOT / "tutorials" / "README.md"]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_every_public_name_has_a_docstring():
    things = Outcome.__subclasses__()
    for own in ("", ".ase", ".qcschema", ".testing", ".toolkit"):
        module = importlib.import_module(f"huzinumba{own}")
        things += filter(callable, (getattr(module, name) for name in module.__all__))
    # A dataclass with no docstring is given its signature for one.
    bare = [t.__name__ for t in things if (t.__doc__ or "").startswith(f"{t.__name__}(")]
    bare += [thing.__name__ for thing in things if not thing.__doc__]
    for kind in filter(inspect.isclass, things):
        ours = [vars(own) for own in kind.__mro__ if own.__module__.startswith("huzinumba")]
        for name in {name for own in ours for name in own if not name.startswith("_")}:
            members = [own[name] for own in ours if name in own]  # an override may say no more
            if hasattr(members[0], "__get__") and not any(own.__doc__ for own in members):
                bare.append(f"{kind.__name__}.{name}")
    assert len(things) > 40 and not bare


def test_the_citation_and_the_changelog_are_of_this_version():
    assert f"\nversion: {hz.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert f"\n## {hz.__version__}\n" in (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")
