"""Any options together pass orthogonality, symmetry and finite differences, or are refused."""

import pytest
from hypothesis import Phase, given, settings

import huzinumba as hz
from huzinumba.testing import cases, check_model, samples
from huzinumba.testing.combinations import AXES

# Such as a population near the threshold, or point charges beside a solvent.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

WITH_GHOST = hz.Molecule(list("OHOHN"), samples.CLOSED.coordinates, unit="bohr", ghosts=[4])


def is_built(case):
    try:
        return case.build() is not None
    except hz.InputError:
        return False


CHEAP_AXES = {"high": ["MP2", "HF"], "low": ["HF", "LDA"], "solvent": [None, None, "water"]}


@pytest.mark.parametrize(
    ("count", "axes"),
    [
        pytest.param(3, CHEAP_AXES, id="few"),
        pytest.param(60, {}, id="many", marks=pytest.mark.slow),
        pytest.param(12, {"molecule": [WITH_GHOST]}, id="ghost", marks=pytest.mark.slow),
    ],
)
def test_every_combination_holds_or_is_refused(count, axes):
    @settings(max_examples=count, phases=[Phase.generate])
    @given(cases(**axes).filter(is_built))
    def holds(case):
        assert check_model(case.build(), case.molecule) < 2e-8

    holds()


SWITCHES = {
    "molecule": (samples.CLOSED, samples.RADICAL),
    "projector": ("huzinaga", "level-shift"),
    "less": (None, hz.Less()),
    "solvent": (None, "water"),
    "virtuals": (None, hz.Virtuals(count=3)),
    "cartesian": (False, True),
    "stability": (False, True),
    "shortcuts": (False, True),
}
ALL_ON = 8  # the row in which every switch is on


@pytest.mark.parametrize(
    "row", [pytest.param(k, marks=() if k == ALL_ON else pytest.mark.slow) for k in range(16)]
)
def test_any_three_switches_meet_in_all_their_settings(row):
    """Random draws leave that to luck. The rows of the Reed–Muller code RM(1, 3) do not."""
    axes = {}
    for column, (name, values) in enumerate(SWITCHES.items()):
        is_on = (row & (8 | column)).bit_count() % 2
        axes[name] = [values[is_on]]
    axes |= {"kind": [hz.Embedding], "high": ["CCSD"], "basis": AXES["basis"][1:]}

    @settings(max_examples=1, phases=[Phase.generate])
    @given(cases(**axes).filter(is_built))
    def holds(case):
        assert check_model(case.build(), case.molecule) < 2e-8

    holds()


def test_every_value_is_drawn_and_few_cases_are_refused():
    drawn = []

    @settings(max_examples=150)
    @given(cases())
    def note(case):
        drawn.append(case)

    note()
    assert sum(is_built(case) for case in drawn[:30]) > 18
    assert {case.kind for case in drawn} == set(AXES["kind"])
    assert {case.molecule.multiplicity for case in drawn} == {1, 2}
    for name in AXES.keys() - {"kind", "molecule"}:
        seen = [case.arguments[name] for case in drawn if name in case.arguments]
        assert all(value in seen for value in AXES[name]), name


@given(cases(kind=[hz.Embedding], level_shift=[1e4], partition=["boys"]))
@settings(max_examples=3)
def test_an_axis_is_added_or_replaced_by_a_keyword(case):
    assert (case.arguments["level_shift"], case.arguments["partition"]) == (1e4, "boys")


def test_a_misspelt_axis_is_refused():
    with pytest.raises(hz.InputError, match="Did you mean solvent"):
        cases(solvnt=["water"])
    with pytest.raises(hz.InputError, match="list the values"):
        cases(solvent="water")
