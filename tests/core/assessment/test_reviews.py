"""Overruled findings, and the user's own alarms."""

import math
from datetime import timedelta

import pytest

from heavyspot import assess
from heavyspot.assessment import assess_each, judge, learn, seen_finding
from heavyspot.basics.userfile import validate
from heavyspot.errors import InputError
from heavyspot.events import Reviewed
from heavyspot.history import select
from heavyspot.machine import Machine
from heavyspot.plan import planned_work_of
from tests.core.assessment.test_lasting import PUMP, pump
from tests.four_sensor_fan import fan, file, history, x1


def judged(machine, taken, events=()):
    past, newest = select(taken, events)
    profile = learn(machine, past)
    return profile, newest, judge(machine, profile, newest)


def review(machine, taken, fault, decision="overruled"):
    profile, newest, found = judged(machine, taken)
    (one,) = (one for one in found.findings if one.fault == fault)
    seen = seen_finding(one, profile, newest, taken[-1])
    time = taken[-1].time + timedelta(seconds=1)
    return Reviewed(time=time, decision=decision, finding=seen, by="the analyst", note="seen to")


def test_an_overruled_finding_returns_only_when_clearly_worse_and_then_stays():
    def level_g(index):
        return (
            0.3
            if index < 20
            else 1.1
            if 50 <= index < 56
            else 2.0
            if index == 44
            else 0.6 + 0.15 * (index >= 36)
        )

    taken = pump(lambda i, at: (level_g(i), 0.9 * (i >= 20)) if at == "de" else (0.3, 0), 64)
    events = [review(PUMP, taken[:34], "bearing-outer")]
    seen = [one.assessment for one in assess_each(PUMP, taken, events)]
    assert {one.verdict for one in seen[34:44] + seen[45:50]} == {"healthy"}
    assert "Overruled: bearing damage" in seen[40].summary
    assert seen[40].overruled[0].review.by == "the analyst"
    assert {one.verdict for one in seen[52:]} == {"bearing-outer"}
    assert "clearly worse than when the analyst" in seen[-1].findings[0].evidence[-1]


def test_a_confirmation_changes_nothing_but_who_vouches():
    taken = pump(lambda i, at: (0.9, 0.9) if at == "de" and i >= 20 else (0.3, 0), 30)
    plain = assess(PUMP, taken)
    confirmed = assess(PUMP, taken, [review(PUMP, taken, "bearing-outer", "confirmed")])
    assert confirmed.findings[0].review.decision == "confirmed"
    assert (confirmed.summary, confirmed.urgency) == (plain.summary, plain.urgency)


def harmonics(size):
    def more(index, _):
        return {f"x{k}": {"amp": size / k if index >= 20 else 0.02} for k in range(2, 9)}

    return more


@pytest.mark.parametrize("used", [0.9, 1.02, 1.6])
def test_overruling_another_fault_frees_no_weight(used):
    machine = fan()
    taken = history(lambda i: x1(0.4 if i < 20 else used), 32, more_of=harmonics(2.5))
    (other,) = {one.fault for one in assess(machine, taken).findings} - {"unbalance"}
    profile, _, found = judged(machine, taken, [review(machine, taken, other)])
    assert [one.fault for one in found.overruled] == [other]
    assert found.trim is None
    assert "the analyst overruled that, which frees no weight" in found.trim_reason
    planned = planned_work_of(machine, profile, found)
    assert planned is None or not planned.alone.weights


def test_overruled_unbalance_gets_no_weight_and_a_rough_machine_is_not_healthy():
    machine, taken = fan(), history(lambda i: x1(0.4 if i < 20 else 4), 32)
    assert assess(machine, taken).trim
    profile, _, found = judged(machine, taken, [review(machine, taken, "unbalance")])
    assert (found.trim, planned_work_of(machine, profile, found).alone.weights) == (None, ())
    assert (found.severity.zone, found.verdict) == ("C", "undetermined")


def alarmed(alarm, more_of, count=30):
    machine = fan(alarms=[{"channel": "de-h", **alarm}])
    taken = history(lambda _: x1(0.5), count, more_of=more_of)
    return [
        [one for one in each.assessment.symptoms if one.kind.startswith("alarm")]
        for each in assess_each(machine, taken)
    ], taken


def test_an_alarm_ignores_one_reading_holds_near_its_limit_and_ends():
    levels = [1.0] * 5 + [1.5] + [1.0] * 4 + [1.3] * 5 + [1.15] * 5 + [1.0] * 5
    shown, taken = alarmed({"limit_mm_s": 1.2}, lambda i, _: {"overall": levels[i]}, len(levels))
    assert [at for at, one in enumerate(shown) if one] == list(range(12, 22))
    assert (shown[14][0].since, shown[14][0].where) == (taken[10].time, "de-h")


@pytest.mark.parametrize("band", [{"band_hz": [40, 100]}, {"band_orders": [1.5, 4]}])
def test_a_band_adds_up_its_lines_once(band):
    peaks = [(49.3, 0.3), (61.0, 0.4), (300.0, 0.2)]  # the first is 2X
    alarm = {**band, "limit_mm_s": 0.45, "urgency": "act"}
    shown, _ = alarmed(alarm, lambda *_: {"x2": {"amp": 0.3}, "peaks": peaks}, 4)
    assert f"is {math.hypot(0.3, 0.4):g} mm/s rms, over your alarm" in shown[-1][0].evidence[0]
    assert shown[-1][0].urgency == "act"


@pytest.mark.parametrize(
    ("alarm", "cause"),
    [
        ({"channel": "de-x", "limit_g": 1}, "did you mean"),
        ({"channel": "de-h"}, "give one of limit_mm_s"),
        ({"channel": "de-h", "limit_um_pp": 50}, "is no proximity probe"),
        ({"channel": "de-h", "limit_mm_s": 1, "band_hz": [90, 40]}, "swap them"),
    ],
)
def test_an_alarm_that_could_never_sound_is_refused(alarm, cause):
    with pytest.raises(InputError, match=cause):
        validate(Machine, file(alarms=[alarm]), where="fan")
