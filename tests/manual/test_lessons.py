"""The lessons run, draw their picture and have one form, and their exercises are solved."""

import os
import re
import runpy
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from common import ROOT, python
from matplotlib.figure import Figure
from matplotlib.image import imread

import huzinumba as hz

FOLDER = ROOT / "tutorials"
lessons = pytest.mark.parametrize("path", sorted(FOLDER.glob("[0-9]*.py")), ids=lambda p: p.stem)


@lessons
def test_a_lesson_and_its_solutions(path, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LESSON_PICTURES", "pictures")
    import lab

    found, earlier, own = runpy.run_path(str(path)), lab.earlier, (int(path.name[:2]),)
    assert [str(file.relative_to(tmp_path)) for file in sorted(tmp_path.rglob("*"))] == [
        "pictures",
        f"pictures/{path.stem}.png",
    ]
    assert np.std(imread(f"pictures/{path.stem}.png")) > 0.05
    monkeypatch.setattr(  # so that it need not run again
        lab, "earlier", lambda *given: SimpleNamespace(**found) if given == own else earlier(*given)
    )
    runpy.run_path(str(FOLDER / "solutions" / path.name))


@lessons
def test_the_form_of_a_lesson(path):
    lesson, _, exercises = path.read_text(encoding="utf-8").partition("# ## Exercises\n")
    opening = lesson.partition("\n# %%\n")[0]
    assert all(f"# **{head}.**" in opening for head in ("Question", "Assumes", "Equations"))
    assert "\nassert " in lesson or "\n    assert " in lesson
    numbers = re.findall(r"(?m)^# (\d)\. ", exercises)
    solved = (FOLDER / "solutions" / path.name).read_text(encoding="utf-8")
    assert len(numbers) in (2, 3) and re.findall(r"# Exercise (\d)", solved) == numbers
    assert all("assert " in part for part in solved.split("# Exercise ")[1:])
    assert f"({path.name})" in (FOLDER / "README.md").read_text(encoding="utf-8")


def test_a_picture_sees_a_molecule_at_any_depth(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    import lab

    def outline(depth):
        atom = lab.Lab(hz.Molecule(["He"], [[0, 0, depth]], "bohr"), "STO-3G")
        axes = Figure().subplots()
        lab.draw(axes, atom, {lab.BLUE: np.array([[2.0]])}, "")
        return axes.collections[0].get_paths()[0].get_extents().size

    assert outline(9) == pytest.approx(outline(0)) and outline(0).min() > 2


@pytest.mark.slow
@lessons
def test_a_lesson_alone_and_elsewhere(path, tmp_path, figure):
    """This gives the times of the index."""
    shutil.copytree(FOLDER, copy := tmp_path / "lessons")
    (here := tmp_path / "here").mkdir()
    start = sum(os.times()[2:4])
    done = python(copy / path.name, cwd=here, TMPDIR=str(tmp_path), DISPLAY="", OMP_NUM_THREADS="1")
    figure(f"{sum(os.times()[2:4]) - start:.0f} s of CPU time")
    assert done.returncode == 0, done.stderr
    assert not list(here.iterdir()) and list(tmp_path.glob(f"huzinumba-*/{path.stem}.png"))
