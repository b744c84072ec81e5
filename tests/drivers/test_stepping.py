"""The internal coordinates of the searches, against finite differences."""

import numpy as np
import pytest
from common import METHANOL, read

import huzinumba as hz
from huzinumba.drivers.coordinates import FixedCoordinates, measure, with_value
from huzinumba.drivers.stepping.frame import Frame, constraint_errors, onto_constraints
from huzinumba.numerics.differences import slope

NEARLY_STRAIGHT = with_value(METHANOL, (1, 0, 2), 174)


@pytest.mark.parametrize("frozen", [(), (2, 4)])
@pytest.mark.parametrize(
    "molecule", [METHANOL, NEARLY_STRAIGHT, read("chloroethane-sn2-saddle", charge=-1)]
)
def test_a_displacement_is_found_again_and_has_the_right_jacobian(molecule, frozen):
    frame = Frame(molecule, FixedCoordinates(frozen, ()))
    step, direction, weights = np.random.default_rng(0).normal(0, 0.08, (3, 3 * len(frame.mobile)))
    moved = frame.displaced(step)
    located, jacobian = frame.locate(moved)
    assert located == pytest.approx(step, abs=1e-8)

    def component(distance):
        coordinates = moved.coordinates.copy()
        coordinates[frame.mobile] += distance * direction.reshape(-1, 3)
        return weights @ frame.locate(moved.moved(coordinates))[0]

    assert slope(component) == pytest.approx(weights @ jacobian @ direction, abs=1e-8)


@pytest.mark.parametrize(
    ("coordinate", "value"),
    [((0, 1), 1.4), ((1, 0, 2), 60), ((1, 0, 2, 3), -10), (((0, 1), (0, 2)), 0.3)],
)
def test_a_constraint_has_the_right_derivative_and_is_met(coordinate, value):
    held = FixedCoordinates((), ((coordinate, value),))
    direction = np.random.default_rng(1).normal(size=(6, 3))

    def error(distance):
        return constraint_errors(METHANOL.moved(METHANOL.coordinates + distance * direction), held)[
            0
        ][0]

    assert slope(error) == pytest.approx(np.vdot(constraint_errors(METHANOL, held)[1], direction))
    moved = onto_constraints(METHANOL, held)
    assert measure(moved, coordinate) == pytest.approx(value % 360, abs=1e-6)
    assert measure(moved, (2, 4)) == pytest.approx(measure(METHANOL, (2, 4)), abs=0.01)


@pytest.mark.parametrize(
    ("molecule", "frozen", "count"),
    [
        (METHANOL, (), 12),
        (METHANOL, (0,), 12),
        (METHANOL, (0, 2), 11),
        (METHANOL, (0, 2, 3), 9),
        (hz.Molecule(["H", "C", "N"], np.outer([-1, 0, 1.1], [0.6, 0.8, 0])), (), 4),
    ],
)
def test_motions_that_cost_nothing_are_left_out(molecule, frozen, count):
    assert Frame(molecule, FixedCoordinates(frozen, ())).space.shape[1] == count
