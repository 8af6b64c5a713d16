"""Sensors that send a level alone: what is said, and which alerts come."""

from datetime import timedelta

import numpy as np
import pytest

from heavyspot.machine import Machine
from heavyspot_service.alerts.replay import replay
from tests.rigs import START, readings

SOUND = (1.5, 0.3)
AT_REST = (0.05, 0.008)


def judged(levels_of, count, *, every_h=8.0, rpm_of=None, noise=0.04, **sent):
    """`levels_of(index)` gives mm/s and g, for one channel or by name."""
    chance, taken = np.random.default_rng(7), []
    for index in range(count):
        levels = levels_of(index)
        channels = {}
        for name, pair in (levels if isinstance(levels, dict) else {"x": levels}).items():
            overall, g = np.array(pair) * np.exp(noise * chance.normal(size=2))
            channels[name] = {"unit": "mm/s rms", "overall": overall, "broadband_g": g, **sent}
        time = START + timedelta(hours=index * every_h)
        speed = {"rpm": rpm_of(index)} if rpm_of else {}
        taken.append({"machine": "m", "time": time, "channels": channels, **speed})
    names = taken[0]["channels"]
    machine = Machine(id="m", rpm=1480, min_rpm=700, channels={n: {"unit": "g"} for n in names})
    return replay(machine, readings(*taken))


def told(replayed):
    return [(c.action, c.alert.kind, c.alert.severity) for c in replayed.changes]


def test_growth_gets_a_forecast_a_zone_and_alerts_that_escalate_but_no_cause():
    done = judged(lambda i: (1.5 * 1.025 ** max(0, i - 30), 0.3), 105)
    assert told(done)[0] == ("raised", "forecast", "info")
    assert ("escalated", "limit", "critical") in told(done)
    assert done.assessments[-1].severity.zone == "D"
    assert not any(one.findings for one in done.assessments)
    # 4.5 mm/s is reached 44.5 readings after the 30th.
    off = done.assessments[65].vibration_forecast.limit_at - (START + timedelta(hours=8 * 74.5))
    assert abs(off) < timedelta(days=2)


def test_an_assumed_unit_gets_no_limit_and_no_date():
    done = judged(lambda i: (1.5 * 1.025 ** max(0, i - 30), 0.3), 105, unit_assumed=True)
    assert {kind for _, kind, _ in told(done)} == {"fault"}


@pytest.mark.parametrize(
    "levels_of",
    [
        lambda i: (1.9, 0.5) if 6 <= i % 24 < 22 else (1.1, 0.25),
        lambda i: SOUND if 8 <= i % 24 < 18 else AT_REST,
        lambda i: (12, 3) if i % 23 == 22 else SOUND,
    ],
    ids=["day and night", "one shift", "lone spikes"],
)
def test_a_sound_machine_raises_nothing(levels_of):
    assert told(judged(levels_of, 100, every_h=1)) == []


def test_one_count_of_a_coarse_sensor_is_no_change():
    assert told(judged(lambda i: (0.8, 0.01 if i < 30 else 0.02), 50, noise=0)) == []


def test_a_damaging_level_counts_though_it_comes_only_now_and_then():
    done = judged(lambda i: (12, 3) if i > 30 and i % 3 == 0 else SOUND, 70)
    assert ("raised", "limit", "critical") in told(done)
    assert {(one.verdict, one.urgency) for one in done.assessments[50:]} == {
        ("undetermined", "act")
    }


def test_a_trip_does_not_keep_its_alert_waiting_for_a_third_reading():
    done = judged(lambda i: SOUND if i < 30 else (20, 5) if i < 32 else AT_REST, 34)
    assert ("raised", "limit", "critical") in told(done)


def test_a_new_speed_does_not_excuse_ten_times_the_acceleration():
    done = judged(
        lambda i: SOUND if i < 30 else (1.5, 3), 50, rpm_of=lambda i: 1480 - 90 * (i >= 30)
    )
    assert done.assessments[-1].urgency == "act"


def test_slow_growth_on_a_standby_machine_is_growth():
    last = judged(lambda i: (1.5, 0.3 * 1.12 ** max(0, i - 8)), 24, every_h=168).assessments[-1]
    assert last.symptoms[0].trend.doubling_days == pytest.approx(43, rel=0.25)


def test_a_sensor_that_falls_mute_is_missed_and_takes_nothing_back():
    def failing(index):
        return {"y": SOUND} | ({"x": SOUND if index < 30 else (9, 2)} if index < 40 else {})

    done = judged(failing, 100)
    assert ("raised", "sensor", "warning") in told(done)
    assert not any(action == "cleared" for action, _, _ in told(done))
    assert done.assessments[-1].urgency == "act"


def test_a_sensor_that_fell_off_is_a_sensor_fault():
    last = judged(lambda i: {"x": SOUND if i < 30 else (0.1, 0.02), "y": SOUND}, 36).assessments[-1]
    assert [(one.fault, one.where) for one in last.findings] == [("sensor", "x")]


def test_a_value_that_sticks_is_a_sensor_fault():
    done = judged(lambda i: (1.5 + 0.05 * np.sin(min(i, 20)), 0.3), 50, noise=0)
    assert "has stuck at" in done.assessments[-1].summary


def test_a_speed_that_sticks_at_zero_is_no_stop():
    done = judged(lambda _: SOUND, 36, rpm_of=lambda i: 1480 * (i < 30))
    assert told(done) == [("raised", "sensor", "warning")]
    at_rest = judged(lambda i: SOUND if i < 30 else AT_REST, 36, rpm_of=lambda i: 1480 * (i < 30))
    assert (told(at_rest), at_rest.assessments[-1].verdict) == ([], "stopped")


def test_the_zone_is_the_roughest_sensors_though_they_report_apart():
    def in_turn(index):
        return {"y": SOUND} if index % 2 else {"x": SOUND if index < 30 else (9, 0.3)}

    done = judged(lambda i: in_turn(i) if i else {"x": SOUND, "y": SOUND}, 40, every_h=1)
    assert {one.severity.zone for one in done.assessments[31:]} == {"D"}
