"""Findings that are raised on evidence, hold still, escalate, and end."""

from datetime import timedelta
from itertools import groupby

import numpy as np
import pytest

from heavyspot import assess
from heavyspot.assessment import assess_each
from heavyspot.machine import Machine
from tests.four_sensor_fan import fan, history, ramp, x1
from tests.rigs import START, readings

ORDERS = {"bpfo": 3.58, "bpfi": 5.42, "bsf": 4.71, "ftf": 0.4}
PUMP = Machine(
    id="pump",
    rpm=1500,
    bearings={name: {"orders": ORDERS} for name in ("de", "nde")},
    channels={name: {"unit": "g", "bearing": name} for name in ("de", "nde")},
)


def pump(state_of, count, *, every_h=8):
    """`state_of(index, bearing)` gives the broadband level in g, and the outer race's depth."""
    chance = np.random.default_rng(3)

    def channel(index, name):
        broadband_g, depth = state_of(index, name)
        lines = [(25 * 3.58 * k, depth / k**0.5) for k in (1, 2, 3) if depth]
        return {
            "unit": "mm/s rms",
            "x1": {"amp": 0.8 + 0.02 * chance.normal()},
            "overall": 1.1,
            "broadband_g": broadband_g * (1 + 0.03 * chance.normal()),
            "kurtosis": 3 + 2 * depth,
            "envelope": {"band_hz": (2000, 4000), "resolution_hz": 0.5, "peaks": lines},
        }

    return readings(
        *(
            {
                "machine": "pump",
                "time": START + timedelta(hours=index * every_h),
                "rpm": 1500,
                "channels": {name: channel(index, name) for name in PUMP.channels},
            }
            for index in range(count)
        )
    )


def spells(machine, taken):
    seen = [one.assessment for one in assess_each(machine, taken)]
    return [state for state, _ in groupby((one.verdict, one.urgency) for one in seen)]


def failing(index, name):
    grown = ramp(index, 30, 90)
    return (0.3 * 12 ** (grown**2), 0.9 * (index >= 30)) if name == "de" else (0.3, 0)


def test_a_failing_bearing_has_a_place_a_start_a_trend_and_a_rising_urgency():
    taken = pump(failing, 90)
    (found,) = assess(PUMP, taken).findings
    assert (found.fault, found.where, found.urgency) == ("bearing-outer", "de", "act")
    assert abs(found.since - taken[30].time) <= timedelta(hours=16)
    assert found.trend.ratio == pytest.approx(11, rel=0.2)
    assert 1 < found.trend.doubling_days < 8
    states = spells(PUMP, taken)
    assert {verdict for verdict, _ in states[1:]} == {"bearing-outer"}
    assert (states[0], len(states) <= 5) == (("healthy", None), True)


def test_a_replay_gives_what_each_assessment_gives():
    taken = pump(failing, 70, every_h=5)
    for count, one in enumerate(assess_each(PUMP, taken), 1):
        if count % 9 == 0:
            assert one.assessment == assess(PUMP, taken[:count][::-1])


def test_damage_that_shows_in_some_readings_is_held():
    def flickering(index, name):
        return (0.3, 0.8 * (name == "de" and index >= 20 and index % 7 < 3))

    assert [
        verdict for verdict, _ in groupby(v for v, _ in spells(PUMP, pump(flickering, 70)))
    ] == [
        "healthy",
        "bearing-outer",
    ]


def test_a_shallow_line_that_was_always_there_is_no_news():
    taken = pump(lambda index, _: (0.3, 0.28 + 0.1 * (index % 3 == 2)), 50)
    assert spells(PUMP, taken[:5] + taken[5:])[-1:] == [("healthy", None)]
    assert all(one.assessment.verdict == "healthy" for one in list(assess_each(PUMP, taken))[12:])


def test_a_finding_ends_once_the_readings_say_so():
    taken = pump(lambda i, name: (1.5, 1.0) if name == "de" and 20 <= i < 40 else (0.3, 0), 56)
    assert assess(PUMP, taken[:45]).verdict == "bearing-outer"
    assert assess(PUMP, taken).verdict == "healthy"


def test_all_channels_falling_silent_is_a_stop_and_keeps_the_finding():
    taken = pump(failing, 80)
    quiet = {"unit": "mm/s rms", "overall": 0.02, "broadband_g": 0.002}
    rest = {"machine": "pump", "time": taken[-1].time + timedelta(hours=1), "rpm": 1500}
    found = assess(PUMP, taken + readings({**rest, "channels": {"de": quiet, "nde": quiet}}))
    assert (found.verdict, found.last_running.verdict) == ("stopped", "bearing-outer")


PLAIN = fan(influence=False)


@pytest.mark.parametrize(
    ("factor", "verdict"), [(1.8, "unbalance"), (1.3, "healthy"), (0.5, "healthy")]
)
def test_a_clean_1x_is_judged_against_its_scatter(factor, verdict):
    assert (
        assess(PLAIN, history(lambda i: x1(0.8 * (factor if i >= 30 else 1)), 40)).verdict
        == verdict
    )


def test_unbalance_is_remembered_at_speeds_where_it_cannot_be_measured():
    def rpm(index):
        return 1480.0 if index % 6 < 3 else 900.0

    taken = history(lambda i: x1(0.4 + 1.2 * (i >= 30)) * (rpm(i) / 1480) ** 3, 60, rpm_of=rpm)
    seen = [one.assessment.verdict for one in assess_each(fan(min_rpm=800), taken)]
    assert set(seen[33:]) == {"unbalance"}


def test_a_fault_that_comes_with_a_new_speed_is_not_learned_as_normal():
    def rpm(index):
        return 1480.0 if index < 30 else 900.0

    def taken(grown):
        return history(
            lambda i: x1(grown if i >= 30 else 0.4) * (rpm(i) / 1480) ** 3, 60, rpm_of=rpm
        )

    assert "run it at that speed to tell" in assess(fan(min_rpm=800), taken(2.2)).summary
    assert assess(fan(min_rpm=800), taken(0.4)).verdict == "healthy"


def test_last_summers_swing_is_no_fault_this_summer():
    def seasons(index):
        return x1(0.7 * (1 - 0.3 * np.cos(2 * np.pi * index / 73)))

    taken = history(seasons, 110, every_h=120)
    assert assess(PLAIN, taken[:37]).verdict == "unbalance"
    assert assess(PLAIN, taken).summary == "Healthy."


def test_a_renamed_channel_keeps_its_history_or_says_why_not():
    taken = history(lambda i: x1(0.5 if i < 30 else 1.5), 40, names=["de-h"])
    taken[30:] = [r.model_copy(update={"channels": {"a": r.channels["de-h"]}}) for r in taken[30:]]

    def judged(**more):
        return assess(fan(influence=False, channels={"a": {"unit": "g", **more}}), taken)

    assert judged(formerly="de-h").verdict == "unbalance"
    assert any('formerly = "de-h"' in note for note in judged().notes)


@pytest.mark.parametrize(("last_g", "urgency"), [(0.55, "watch"), (0.95, "plan")])
def test_old_damage_that_has_just_jumped_is_not_called_steady(last_g, urgency):
    """Four readings are too few for a trend, but enough to doubt that it holds still."""

    def jumping(index, name):
        return (0.3, 0) if name != "de" or index < 80 else (0.5 if index < 400 else last_g, 0.9)

    found = assess(PUMP, pump(jumping, 404, every_h=1)).findings[0]
    assert found.fault == "bearing-outer"
    assert found.urgency == urgency
    assert ("is not growing" in found.trend.summary) == (urgency == "watch")
