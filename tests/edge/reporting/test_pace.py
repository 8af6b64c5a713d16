"""A quiet agent sends little, and the service can't tell the difference where it matters."""

import random
import threading
from itertools import pairwise
from types import SimpleNamespace

import pytest

from heavyspot import assess
from heavyspot.assessment.duty import running_shares
from heavyspot.history import RECENT_READINGS, select, tick_of, vectors_of
from heavyspot.jobs.settling import RUN_READINGS, at_one_speed, stretch_of
from heavyspot_edge.reporting import Pace, paced
from heavyspot_service.assessor.headline import status_of
from heavyspot_service.assessor.worker import _interval_us
from tests import rigs
from tests.rigs import at, bare, fan_x1, vector

X1 = fan_x1(0.4)


def fan(quiet_s=60, **more):
    return rigs.machine(acquisition={"quiet_every_s": quiet_s}, **more)


def reading(second, x1=X1, *, rpm=1480.0, name="de-h", **more):
    channel = {"unit": "mm/s rms", "x1": vector(x1), "overall": 2.0, "broadband_g": 0.3}
    channel |= {"kurtosis": 3.0, "envelope": envelope(0.1), **more}
    return rigs.readings(bare(x1, hours=second / 3600, rpm=rpm, channels={name: channel}))[0]


def envelope(depth):
    return {"band_hz": [2000, 3000], "resolution_hz": 0.5, "peaks": [[88.0, depth]]}


def seconds(readings):
    return [round((one.time - rigs.START).total_seconds()) for one in readings]


@pytest.fixture
def quiet(whole_ticks):
    """A pace that has gone quiet, and whose next reading is due at 1,140 s."""
    pace = Pace(fan())
    sent = [one for second in range(0, 1100, 4) for one in pace.take(reading(second))]
    assert seconds(sent)[-3:] == [960, 1020, 1080]
    return pace


def test_without_the_key_every_reading_is_sent():
    readings = [reading(second) for second in range(0, 2000, 20)]
    assert list(paced(rigs.machine(), readings)) == readings


@pytest.mark.parametrize(
    "change",
    [
        {"overall": 2.5},
        {"overall": 1.6},
        {"x1": 1.25 * X1},
        {"x1": X1 * at(1, 15)},
        {"x2": {"amp": 0.4}},
        {"peaks": [[11.0, 0.4]]},
        {"rpm": 1500.0},
        {"broadband_g": 0.37},
        {"kurtosis": 4.2},
        {"envelope": envelope(0.5)},
        {"quality": ["clipped"]},
        {"name": "another"},
    ],
    ids=str,
)
def test_a_change_goes_at_once_with_what_came_before_and_eight_minutes_after(quiet, change):
    assert [quiet.take(reading(second)) for second in (1100, 1104, 1108)] == [[], [], []]
    assert seconds(quiet.take(reading(1112, **change))) == [1100, 1108, 1112]
    later = range(1116, 1800, 4)
    sent = seconds(one for second in later for one in quiet.take(reading(second, **change)))
    assert sent[:121] == list(range(1116, 1600, 4))
    assert len(sent) < 130


def test_a_stop_and_a_start_go_at_once_and_a_standstill_is_quiet(quiet):
    still = {"x1": 0j, "rpm": 0.0, "overall": 0.05, "broadband_g": 0.001}
    sent = [one for second in range(1100, 1400, 4) for one in quiet.take(reading(second, **still))]
    assert seconds(sent) == [1096, 1100, 1160, 1220, 1280, 1340]
    sent = [one for second in range(1400, 1440, 4) for one in quiet.take(reading(second))]
    run = at_one_speed(points := [vectors_of(one) for one in sent], len(points))
    assert len(run) >= RUN_READINGS
    assert stretch_of(fan(), run).unrest(None) is None


@pytest.mark.parametrize(
    ("limits", "rise"),
    [
        ({"severity": {"zones_mm_s": [1, 2.05, 7]}}, {"overall": 2.1}),
        ({"severity": {"zones_mm_s": [0.5, 1, 2.05]}}, {"overall": 2.1}),
        ({"severity": {"broadband_g": 0.31}}, {"broadband_g": 0.32}),
        ({"alarms": [{"channel": "de-h", "limit_mm_s": 2.05}]}, {"overall": 2.1}),
        (
            {"alarms": [{"channel": "de-h", "band_hz": [140, 160], "limit_mm_s": 0.1}]},
            {"peaks": [[150.0, 0.15]]},
        ),
    ],
    ids=str,
)
def test_the_smallest_step_over_a_limit_goes_at_once(whole_ticks, limits, rise):
    for more, expected in (({}, []), (limits, [1100, 1104])):
        pace = Pace(fan(600, **more))
        sent = [one for second in range(0, 1104, 20) for one in pace.take(reading(second))]
        assert len(sent) < 40
        assert seconds(pace.take(reading(1104, **rise)))[-2:] == expected


def test_when_the_service_asks_every_reading_goes_for_eight_minutes(whole_ticks):
    wanted, sent = threading.Event(), []
    pace = Pace(fan(600), wanted)
    for second in range(0, 1800, 10):
        if second == 1110:
            wanted.set()
        sent += pace.take(reading(second))
    asked = [second for second in seconds(sent) if second >= 1110]
    assert asked[:48] == list(range(1110, 1590, 10))
    assert len(asked) < 56


def test_a_drift_adds_up_from_the_last_reading_sent(quiet):
    sent = [quiet.take(reading(1100 + 4 * n, overall=2.0 * 1.04**n)) for n in range(6)]
    assert [bool(one) for one in sent] == [False] * 5 + [True]


def test_a_restless_level_goes_quiet_but_hides_no_rise_of_three_fifths():
    chance, pace = random.Random(1), Pace(fan())
    noisy = [reading(s, overall=2 * chance.lognormvariate(0, 0.06)) for s in range(0, 2400, 4)]
    assert len([one for each in noisy for one in pace.take(each)]) < 200
    pace.take(reading(2400))
    assert seconds(pace.take(reading(2404, overall=3.2)))[-1] == 2404


@pytest.mark.parametrize(
    ("step_s", "quiet_s", "offline_s"),
    [
        (3, 60, None),
        (7, 600, None),
        (19, 300, None),
        (20, 600, None),
        (60, 600, None),
        (5, 600, 90),
    ],
)
def test_the_machine_never_seems_offline(step_s, quiet_s, offline_s):
    chance, machine = random.Random(step_s), fan(quiet_s, offline_after_s=offline_s)
    readings = [
        reading(step_s * (n + chance.uniform(-0.05, 0.05)), overall=2.0 + (n > 350))
        for n in range(1, 700)
    ]
    points = [vectors_of(one) for one in paced(machine, readings)]
    assert len(points) < 0.65 * len(readings)
    for end in range(2, len(points)):
        # The service knows nothing of the agent's setting.
        recent = SimpleNamespace(recent=points[:end][-RECENT_READINGS:])
        times = {"received_us": points[end - 1].time_us, "now_us": points[end].time_us}
        assert status_of(machine, interval_us=_interval_us(recent), **times) == "online"
    longest_s = max(b.time_us - a.time_us for a, b in pairwise(points)) / 1e6
    assert longest_s <= quiet_s + 10 + step_s


def test_trends_and_ticks_are_drawn_from_the_same_readings_as_at_the_full_rate():
    chance = random.Random(2)
    readings = [
        reading(second, overall=5.0 if second % 2550 == 1010 else chance.uniform(1.9, 2.1))
        for second in range(0, 8200, 10)
    ]
    sent = list(paced(fan(600), readings))
    assert len(sent) < 0.4 * len(readings)
    (full, _), (thin, latest) = select(readings), select(sent)
    assert [p.indicators for p in thin.rollups] == [p.indicators for p in full.rollups]
    firsts_us = {tick_of("fan", one.time_us): one.time_us for one in reversed(readings)}
    assert set(latest.ticks_us) <= set(firsts_us.values())
    assert assess(fan(), sent).verdict == "healthy"


def test_running_hours_are_counted_as_at_the_full_rate():
    still = {"x1": 0j, "rpm": 0.0, "overall": 0.05, "broadband_g": 0.001}
    readings = [
        reading(second, **(still if second % 14_400 > 9000 else {}))
        for second in range(0, 30_000, 15)
    ]

    def hours(taken):
        rollups = select(taken)[0].rollups
        spans_us = [later.time_us - earlier.time_us for earlier, later in pairwise(rollups)]
        return running_shares(rollups)[:-1] @ spans_us / 3.6e9

    assert hours(readings) == pytest.approx(5, rel=0.01)
    assert hours(paced(fan(300), readings)) == pytest.approx(5, rel=0.05)


def test_a_fault_is_named_at_the_same_reading_as_at_the_full_rate():
    readings = [reading(s, fan_x1(0.4 if s < 1510 else 1.3)) for s in range(0, 1600, 10)]
    pace, sent = Pace(fan(600)), []
    verdicts = []
    for count, one in enumerate(readings, 1):
        sent += pace.take(one)
        if count > 150:
            verdicts.append(assess(fan(), sent).verdict)
            assert verdicts[-1] == assess(fan(), readings[:count]).verdict
    assert (verdicts[0], verdicts[-1]) == ("healthy", "unbalance")


def test_each_set_of_sensors_is_heard_from(whole_ticks):
    readings = [
        reading(second + late, name=name)
        for second in range(0, 1400, 10)
        for late, name in enumerate("ab")
    ]
    late = [one for one in paced(fan(), readings) if 800 <= seconds([one])[0] < 1340]
    assert ["".join(one.channels) for one in late] == ["a", "b"] * 9
