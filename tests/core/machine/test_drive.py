"""The [drive] table: its lines, and the facts that it refuses."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from heavyspot import Machine
from heavyspot_service.pages.charts import order_marks

PULLEYS = {"motor_pulley_mm": 100, "driven_pulley_mm": 200}


def driven(rpm=730, **drive):
    return Machine(rpm=rpm, channels={"a": {}}, drive=drive)


def lines(machine, shaft_hz):
    return {line.name: line.hz for line in machine.drive_lines(shaft_hz)}


@pytest.mark.parametrize(
    "drive",
    [
        {**PULLEYS, "belt_length_mm": 1476},
        {**PULLEYS, "centre_distance_mm": 500, "motor_rpm": 1450},
        {"motor_rpm": 1470, "motor_pulley_mm": 100, "belt_length_mm": 1476},
        {"motor_rpm": 1470, "driven_pulley_mm": 200, "centre_distance_mm": 500},
    ],
)
def test_each_way_to_describe_a_belt_gives_its_lines_at_any_speed(drive):
    found = lines(driven(**drive), 10)
    assert found["motor 1X"] == pytest.approx(20.2, rel=0.01)
    assert found["2 × belt"] == pytest.approx(2 * math.pi * 200 * 10 / 1476, rel=0.01)


def test_gears_and_toothed_belts_are_exact():
    machine = driven(motor_teeth=20, driven_teeth=41, belt_teeth=100)
    found = lines(machine, 10)
    names = ["motor 1X", "belt", "mesh", "mesh - 1X", "2 × mesh + motor 2X"]
    assert [found[name] for name in names] == pytest.approx([20.5, 4.1, 410, 400, 861])
    assert not any(line.slack_hz for line in machine.drive_lines(10))
    assert (41, "mesh") in order_marks(machine, 10)


def test_a_motor_at_the_shafts_own_speed_has_no_lines():
    assert lines(driven(motor_rpm=730), 12) == {}


@given(one=st.floats(50, 900), other=st.floats(50, 900), gap=st.floats(0, 3000))
def test_a_belt_goes_round_more_slowly_than_either_pulley(one, other, gap):
    centre_mm = (one + other) / 2 + gap
    found = lines(
        driven(motor_pulley_mm=one, driven_pulley_mm=other, centre_distance_mm=centre_mm), 1
    )
    assert 0 < found["belt"] < min(1, other / one)


@pytest.mark.parametrize(
    ("drive", "message"),
    [
        ({}, "give motor_rpm"),
        ({"motor_teeth": 20}, "both motor_teeth and driven_teeth"),
        ({"motor_rpm": 1470, "belt_length_mm": 1500}, "needs motor_pulley_mm"),
        ({"motor_rpm": 1470, "motor_pulley_mm": 200, "driven_pulley_mm": 100}, "swapped"),
        ({"motor_rpm": 730, **PULLEYS}, "rpm is the driven shaft's"),
        ({"motor_rpm": 1470, "motor_teeth": 20, "driven_teeth": 61}, "3.05 times"),
        ({**PULLEYS, "belt_length_mm": 58}, "inches"),
        ({**PULLEYS, "centre_distance_mm": 20}, "overlap"),
        ({**PULLEYS, "belt_length_mm": 2000, "centre_distance_mm": 500}, "need 1476"),
        ({"motor_teeth": 20, "driven_teeth": 40, "belt_teeth": 30}, "go round"),
    ],
)
def test_facts_that_are_missing_or_contradictory_are_refused(drive, message):
    with pytest.raises(ValidationError, match=message):
        driven(**drive)
