"""Learning what is normal, from bare readings."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from heavyspot import assess
from heavyspot.events import BaselineReset
from tests import rigs
from tests.rigs import at, bare, fan_x1

PLAIN = rigs.machine('rpm = 1480\n[channels.de-h]\nunit = "g"\ncalibrated = false')


def history(x1_on_day, days, *, rpm_on_day=lambda _: 1480):
    chance = random.Random(1)
    return rigs.readings(
        *(
            bare(
                x1_on_day(n / 4) * (1 + at(0.03, chance.uniform(0, 360))),
                hours=6 * n,
                rpm=rpm_on_day(n / 4),
            )
            for n in range(4 * days)
        )
    )


def test_a_slow_fault_is_not_absorbed():
    assert assess(PLAIN, history(lambda day: 1 + day / 100, 200)).verdict == "unbalance"
    assert assess(PLAIN, history(lambda day: 1, 200)).verdict == "healthy"


def test_a_vector_that_turns_has_changed_but_one_that_fell_is_no_fault():
    turned = assess(PLAIN, history(lambda day: at(1, 60 * (day > 9)), 10))
    assert (turned.verdict, "change of its vector" in turned.summary) == ("unbalance", True)
    # The RK-4 rig: 30 g·mm at 270 degrees lowers 1X from 0.774 to 0.329 mil.
    fell = assess(PLAIN, history(lambda day: 0.718 + 0.289j + (day > 9) * at(0.46, -165), 10))
    assert (fell.verdict, "1X at de-h fell" in fell.notes[-1]) == ("healthy", True)


def test_each_speed_has_its_own_baseline():
    def rpm(day):
        return 1480 if int(day) % 2 else 900

    readings = history(lambda day: (rpm(day) / 900) ** 3, 20, rpm_on_day=rpm)
    assert {assess(PLAIN, readings[:count]).verdict for count in range(70, 80)} == {"healthy"}


def test_a_speed_first_seen_after_a_change_is_not_learned():
    def rpm(day):
        return 1480 if day < 30 else 1200

    assert (
        assess(PLAIN, history(lambda day: 1 + 3 * (day > 20), 40, rpm_on_day=rpm)).baseline is None
    )
    assert assess(PLAIN, history(lambda day: 1, 40, rpm_on_day=rpm)).baseline.rpm == 1200


def test_a_reset_learns_anew():
    readings = history(lambda day: 1 if day < 10 else at(2, 90), 20)
    assert assess(PLAIN, readings).verdict == "unbalance"
    assert assess(PLAIN, readings, [BaselineReset(time=readings[44].time)]).verdict == "healthy"


def test_run_ups_stay_out_of_trends_and_verdicts():
    fan, readings = rigs.machine(), history(lambda day: fan_x1(0.4), 10)
    sweeps = rigs.readings(*(bare(40, hours=25 * n + 1, state="run-up") for n in range(11)))
    with_sweeps, without = assess(fan, readings + sweeps), assess(fan, readings)
    assert (with_sweeps.state, with_sweeps.verdict) == ("run-up", "healthy")
    assert (with_sweeps.growth, with_sweeps.unbalance) == (without.growth, without.unbalance)


def test_a_stopped_machine_keeps_its_last_advice():
    assessment = assess(rigs.machine(), rigs.readings(bare(fan_x1(1.4)), bare(0, hours=1, rpm=0)))
    assert (assessment.verdict, assessment.trim) == ("stopped", None)
    assert assessment.last_running.trim.corrections["left"].angle == pytest.approx(31)


def test_a_step_within_the_limit_is_raised_by_its_second_reading():
    readings = history(lambda day: fan_x1(0.2) + (day >= 9) * fan_x1(0.5, 100), 10)
    verdicts = [assess(rigs.machine(), readings[:count]).verdict for count in (36, 37, 38)]
    assert verdicts == ["healthy", "healthy", "unbalance"]
    assert "must confirm" in assess(rigs.machine(), readings[:37]).summary


def test_1x_that_is_a_small_part_of_the_level_gets_no_trim():
    payload = bare(fan_x1(1.1))
    payload["channels"]["de-h"]["overall"] = 14.0
    assessment = assess(rigs.machine(), rigs.readings(payload))
    assert (assessment.verdict, assessment.trim, assessment.severity.zone) == (
        "undetermined",
        None,
        "D",
    )
    assert "elsewhere" in assessment.trim_reason


@given(
    st.lists(
        st.tuples(
            st.sampled_from([0, 1e-300, 0.5, 3, 1e12]),
            st.sampled_from([0, 1, 1480, 1500, 1e6]),
            st.booleans(),
        ),
        min_size=1,
        max_size=25,
    ),
    st.randoms(use_true_random=False),
)
def test_any_valid_history_in_any_order_gives_one_assessment(values, chance):
    payloads = [
        bare(at(amp, 50 * n), hours=9 * n, rpm=rpm) for n, (amp, rpm, _) in enumerate(values)
    ]
    for payload, (amp, _, phased) in zip(payloads, values, strict=True):
        payload["channels"]["de-h"]["x1"] = {"amp": amp, "phase": 10.0 if phased else None}
    readings = rigs.readings(*payloads)
    shuffled = chance.sample(readings * 2, 2 * len(readings))
    for spec in (PLAIN, rigs.machine()):
        assert assess(spec, shuffled).model_dump_json() == assess(spec, readings).model_dump_json()


def test_a_limit_set_for_a_lower_speed_gives_no_clean_bill():
    assessment = assess(rigs.machine(rpm=980), rigs.readings(bare(fan_x1(1.1))))
    assert assessment.unbalance.utilisation < 1
    assert (assessment.verdict, "max_rpm" in assessment.summary) == ("undetermined", True)
