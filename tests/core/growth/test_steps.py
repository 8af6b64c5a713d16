from dataclasses import replace

import numpy as np
import pytest

from benchmarks.forecast import false_steps_per_year
from benchmarks.histories import REPORTING, history
from heavyspot.growth import find_step, track_growth

DAY_S = 86_400.0
LIMIT = np.array([1000.0])
DAILY = np.arange(61.0)
HOURLY = np.arange(30 * 24) / 24


def last(days, count):
    return np.arange(len(days)) >= len(days) - count


@pytest.mark.parametrize(
    "days", [DAILY[:8], DAILY, HOURLY, np.append(HOURLY, 30 + HOURLY[:4] / 900)]
)
@pytest.mark.parametrize("noise", [0, 30])
@pytest.mark.parametrize("limits", [LIMIT, None])
def test_a_step_is_flagged_at_once_and_confirmed_by_the_next_reading(make, days, noise, limits):
    for count in (1, 2, 3):
        # The amplitude stays the same: only the vector shows it.
        track = make(days, np.where(last(days, count), 400j, 400), noise=noise)
        step, growth = find_step(track, limits=limits), track_growth(track, limits=limits)
        assert (step.time_s, step.confirmed) == (track.time_s[-count], count > 1)
        assert [*step.before, *step.after] == pytest.approx([400, 400j], abs=80)
        assert step.size == pytest.approx([566], abs=90)
        assert (growth.step.time_s, growth.kind == "step") == (step.time_s, step.confirmed)
        assert growth.present == pytest.approx([400j if step.confirmed else 400], abs=60)
        assert growth.forecast is None


@pytest.mark.parametrize("length", [1, 2, 4])
@pytest.mark.parametrize("end", [30, 58, 60])
def test_a_disturbance_that_has_passed_is_no_step(make, length, end):
    track = make(DAILY, 400 + 900 * ((end - length <= DAILY) & (end > DAILY)), noise=20)
    growth = track_growth(track, limits=LIMIT)
    assert (growth.kind, growth.step, find_step(track, limits=LIMIT)) == ("steady", None, None)


def test_a_wild_first_reading_is_neither_step_nor_run_in(make):
    growth = track_growth(make(DAILY, 400 + 900 * (DAILY == 0), noise=20), limits=LIMIT)
    assert (growth.kind, growth.step) == ("steady", None)


@pytest.mark.parametrize("day", [6, 30, 55])
@pytest.mark.parametrize(("size", "noise"), [(400, 20), (200, 60)])
def test_a_past_step_is_not_growth(make, day, size, noise):
    days = np.arange(240) / 4
    growth = track_growth(make(days, 300 + size * (days >= day), noise=noise), limits=LIMIT)
    assert (growth.kind, growth.forecast) == ("step", None)
    assert growth.step.time_s / DAY_S == pytest.approx(day, abs=0.6)
    assert growth.operational == pytest.approx([size], abs=noise)
    assert growth.rate_per_day == [0]


def test_a_step_too_small_to_report_is_not_growth_either(make):
    growth = track_growth(make(DAILY, 700 + 100 * (DAILY >= 30), noise=10), limits=LIMIT)
    assert (growth.kind, growth.step, growth.forecast) == ("steady", None, None)


def test_growth_carries_on_through_a_shed_deposit(make):
    track = make(DAILY, 400 + 12 * DAILY - 360 * (DAILY >= 30))
    growth = track_growth(track, limits=LIMIT)
    assert (growth.kind, growth.step.time_s) == ("gradual", 30 * DAY_S)
    assert growth.step.size == pytest.approx([360])
    assert growth.forecast.limit_at_s / DAY_S == pytest.approx(80, abs=0.02)
    assert find_step(track, limits=LIMIT) is None  # no longer news


@pytest.mark.parametrize("vectors", [100 + 200 * DAILY[:9], 100 + np.exp(DAILY[:30] / 4)])
def test_fast_growth_is_no_step(make, vectors):
    track = make(DAILY[: len(vectors)], vectors)
    assert find_step(track, limits=LIMIT) is None
    assert track_growth(track, limits=LIMIT).present == pytest.approx(vectors[-1:], rel=0.03)


@pytest.mark.parametrize("count", [1, 3, 100])
def test_a_change_of_speed_is_no_step(make, count):
    rpm = np.where(last(HOURLY, count), 1480, 1000)
    track = make(HOURLY, 800 * (rpm / 1480) ** 2, rpm=rpm, noise=20)
    assert find_step(track, limits=LIMIT) is None
    growth = track_growth(track, limits=LIMIT)
    assert (growth.step, growth.forecast) == (None, None)


def test_a_step_shows_on_a_machine_that_changes_speed(make):
    rpm = np.where(np.arange(len(HOURLY)) % 5 < 2, 1000, 1480)
    vectors = (800 + 500j * last(HOURLY, 3)) * (rpm / 1480) ** 2
    step = find_step(make(HOURLY, vectors, rpm=rpm, noise=20), limits=LIMIT)
    assert (step.time_s, step.confirmed) == (HOURLY[-3] * DAY_S, True)


@pytest.mark.parametrize("starts", [1, 4])
@pytest.mark.parametrize("hours", [1, 2, 3, 6, 11])
def test_a_warm_up_is_never_a_confirmed_step(make, starts, hours):
    hour = np.arange(168 * starts + hours)
    vectors = 400 + 350j * np.exp(-(hour % 168) / 2) * (hour >= 168)
    step = find_step(
        make(hour / 24, vectors, rpm=1480 * (hour % 168 < 120), noise=15), limits=LIMIT
    )
    assert step is None or (starts == 1 and not step.confirmed)


@pytest.mark.parametrize("starts", [1, 4])
def test_a_step_during_a_stop_is_not_taken_for_a_warm_up(make, starts):
    hour = np.arange(168 * starts + 2)
    track = make(hour / 24, 400 + 700j * last(hour, 2), rpm=1480 * (hour % 168 < 120), noise=15)
    assert find_step(track, limits=LIMIT).confirmed


def test_day_and_night_shifts_are_no_steps(make):
    for hours in range(500, 524, 3):
        days = HOURLY[:hours]
        track = make(days, 400 + 300 * (days % 1 < 0.4), noise=15)
        assert find_step(track, limits=LIMIT) is None
        assert track_growth(track, limits=LIMIT).kind == "swinging"


def test_healthy_machines_raise_no_confirmed_steps():
    settings = replace(REPORTING, per_day=(1, 4))
    cases = [history(seed, "steady", settings) for seed in range(5000, 5012)]
    flagged, confirmed, years = false_steps_per_year(cases)
    assert years > 1.5
    assert flagged > 0  # the wild readings were noticed
    assert confirmed == 0
