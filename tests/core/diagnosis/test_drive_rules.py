"""Belts, gears and the motor's unbalance, from samples to findings."""

import numpy as np
import pytest

from heavyspot import assess
from heavyspot.assessment import judge, learn
from heavyspot.history import select
from heavyspot.plan import planned_work_of
from tests import rigs

RATE_HZ = 8000
BELT = {"motor_pulley_mm": 160, "driven_pulley_mm": 200, "belt_length_mm": 1900}
GEARS = {"motor_teeth": 23, "driven_teeth": 61}
# In orders of the driven shaft. The pulleys' pitch circles are not quite as declared.
MOTOR, PASS = 1.275, 0.336
SOUND_BELT = {1: 0.8, 2: 0.2, MOTOR: 0.4, PASS: 0.1, 2 * PASS: 0.2}
SOUND_GEARS = {1: 0.8, 2: 0.2, 61 / 23: 0.3, 61: 0.03, 60: 0.002, 62: 0.002}


def reading(machine, tones, *, share=0.99, hours=0):
    rpm, geared = share * machine.rpm, machine.drive.driven_teeth
    turns = rigs.turns_of(rpm, seconds=3, rate_hz=RATE_HZ)
    to_g = 2j * np.pi * rpm / 60 / 9806.65
    row = rigs.velocity_tones(turns, {k: k * to_g * mm_s for k, mm_s in tones.items()})
    row += np.random.default_rng(hours).normal(0, 0.01 if geared else 0.05, len(row))
    key = rigs.pulses(turns) if machine.acquisition.tach else None
    return rigs.measured(machine, [row], tach=key, rate_hz=RATE_HZ, hours=hours)


def faults(drive, sound, changes, *, baseline=True):
    machine = rigs.machine("rpm = 1200", channels={"a": {"unit": "g"}}, drive=drive)
    now = reading(machine, sound | changes, share=0.985, hours=1)
    findings = assess(machine, [now], baseline=[reading(machine, sound)] * baseline).findings
    return {(f.fault, f.kind) if f.kind == "motor" else f.fault for f in findings}


@pytest.mark.parametrize("baseline", [True, False])
@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, set()),
        ({1: 6}, {"unbalance"}),
        ({MOTOR: 6}, {("unbalance", "motor")}),
        ({1: 6, MOTOR: 5}, {"unbalance", ("unbalance", "motor")}),
        ({2 * PASS: 5}, {"belt"}),
        ({PASS: 2, 2 * PASS: 4, 4 * PASS: 2, 5 * PASS: 1}, {"belt"}),
    ],
)
def test_a_belt_drives_faults_are_told_apart(changes, expected, baseline):
    assert faults(BELT, SOUND_BELT, changes, baseline=baseline) == expected


def test_a_line_at_no_harmonic_of_the_belt_is_not_blamed_on_it():
    assert "belt" not in faults(BELT, SOUND_BELT, {0.55: 3})


def test_a_motor_whose_2x_leads_is_not_called_unbalanced():
    assert ("unbalance", "motor") not in faults(BELT, SOUND_BELT, {MOTOR: 2, 2 * MOTOR: 4})


@pytest.mark.parametrize(
    ("changes", "found"),
    [
        ({}, False),
        ({61: 0.06, 60: 0.004, 62: 0.004}, False),  # as under more load
        ({61: 0.15}, True),
        ({60: 0.012, 62: 0.012, 63: 0.006}, True),
        ({61 - 61 / 23: 0.012, 61 + 61 / 23: 0.012}, True),
        ({61.5: 0.02}, False),
    ],
)
def test_a_mesh_that_is_small_in_velocity_is_judged_against_its_baseline(changes, found):
    assert ("gear" in faults(GEARS, SOUND_GEARS, changes)) == found


def test_without_a_baseline_only_a_mesh_that_makes_the_machine_rough_counts():
    assert faults(GEARS, SOUND_GEARS, {61: 0.3}, baseline=False) == set()
    assert faults(GEARS, SOUND_GEARS, {61: 5, 60: 2, 62: 2}, baseline=False) == {"gear"}


@pytest.mark.parametrize("limit", [True, False])
def test_the_motors_unbalance_leads_to_no_trim_on_the_fan(limit):
    more = {} if limit else {"rotor": {}}
    machine = rigs.machine(drive=BELT, acquisition={"tach": "key"}, **more)
    readings = [
        reading(machine, SOUND_BELT | ({MOTOR: 7} if day > 7 else {}), hours=24 * day)
        for day in range(14)
    ]
    history, newest = select(readings, ())
    profile = learn(machine, history)
    result = judge(machine, profile, newest)
    assert planned_work_of(machine, profile, result).alone.action == "repair"
    assert [(f.fault, f.kind) for f in result.findings] == [("unbalance", "motor")]
    assert result.trim is None
    assert "motor" in result.findings[0].action
    assert "motor" in result.summary
