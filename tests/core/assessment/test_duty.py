"""Running hours, as the rollups give them."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.forecast_calendar import counted_share
from benchmarks.forecast_readings import assessed_dates, readings_of
from benchmarks.histories import DAY_S, START_S, STOP_MESSAGES, History, part_time_history
from heavyspot.assessment.duty import running_shares
from heavyspot.growth import Track
from heavyspot.history import select


def rollups_of(running_h, stopped_h=()):
    hours = np.append(running_h, stopped_h)
    rpm = np.where(np.arange(len(hours)) < len(running_h), 1480.0, 0.0)
    track = Track(START_S + 3600 * hours, rpm, np.full((len(hours), 1), 0.3 + 0j))
    return select(readings_of(History(track, np.ones(1), "", 0, 0, None, None)))[0].rollups


def hours_run(rollups):
    return np.diff([rollup.time_us for rollup in rollups]) @ running_shares(rollups)[:-1] / 3.6e9


def weekly(weeks, start_h=10.0):
    return np.add.outer(168 * np.arange(weeks) + start_h, np.arange(6) / 3).ravel()


@pytest.mark.parametrize("stops", STOP_MESSAGES)
@pytest.mark.parametrize("schedule", ["2 h a week", "2 h a week, read hourly", "8 h a day"])
def test_hours_are_counted_however_stops_are_reported(schedule, stops):
    if (schedule, stops) == ("2 h a week", "hourly"):
        schedule = "20 min in 3 h"  # which has fewer readings to build
    assert counted_share(part_time_history(1, schedule, stops)) == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("start_h", [10.0, 15.2, 23.0], ids=["inside", "straddles", "midnight"])
def test_a_stop_a_run_and_a_stop_in_one_span(start_h):
    stops = np.append(168 * np.arange(20) + start_h + 2, 24 * np.arange(140) + 9)
    assert hours_run(rollups_of(weekly(20, start_h), stops)) == pytest.approx(40, rel=0.01)


def test_short_runs_in_one_span_are_not_joined():
    assert counted_share(part_time_history(2, "20 min in 3 h", "never")) == pytest.approx(
        1, abs=0.06
    )


def test_a_lost_stop_message_is_no_week_of_running():
    stops = np.delete(168 * np.arange(20) + 12.0, 7)
    assert hours_run(rollups_of(weekly(20), stops)) == pytest.approx(40, rel=0.06)


def test_counts_stand_in_for_last_times_that_were_pruned():
    rollups = rollups_of(weekly(20), 24 * np.arange(135) + 9)
    old_us = rollups[-1].time_us - 30 * DAY_S * 1e6
    pruned = [replace(r, last_us=r.time_us) if r.time_us < old_us else r for r in rollups]
    assert hours_run(pruned) == pytest.approx(40, rel=0.02)


@pytest.mark.parametrize(
    "hours",
    [
        np.r_[0:300, 500:700, 900:1000],
        np.r_[0:600:24, 600:640:0.1],
        np.add.outer(np.arange(0, 900, 6), np.arange(3) / 360).ravel(),
        np.random.default_rng(0).exponential(1.5, 500).cumsum(),
    ],
    ids=["outages", "a faster sensor", "bursts", "at random"],
)
def test_a_machine_that_never_stops_runs_through_its_silences(hours):
    assert hours_run(rollups_of(hours)) == pytest.approx(np.ptp(hours), rel=0.01)


def test_what_was_let_go_after_the_origin_ran_like_the_rest():
    rollups = rollups_of(weekly(150), 168 * np.arange(150) + 12.0)
    assert hours_run(rollups) == pytest.approx(300, rel=0.03)


@pytest.mark.parametrize(
    ("schedule", "stops", "days"),
    [("2 h a week", "daily", 10), ("2 h a week", "never", 10), ("30 min a month", "never", 45)],
)
def test_a_standby_machine_is_dated_and_a_steady_one_is_not(schedule, stops, days):
    case = part_time_history(3, schedule, stops)
    expected_s, earliest_s, latest_s = assessed_dates(case)
    assert expected_s == pytest.approx(case.limit_at_s, abs=days * DAY_S)
    assert earliest_s < case.limit_at_s < latest_s
    assert assessed_dates(part_time_history(3, schedule, stops, growing=False)) is None


@pytest.mark.parametrize(("runs", "dated"), [(3, False), (8, True)])
def test_a_few_runs_date_plain_growth(runs, dated):
    hours = weekly(runs)
    vectors = 0.3 + 0.7 * np.arange(len(hours)) / 96 + 0j
    track = Track(START_S + 3600 * hours, np.full(len(hours), 1480.0), vectors[:, None])
    dates = assessed_dates(History(track, np.ones(1), "", 0, 0, None, None))
    assert bool(dates) == dated
    if dated:
        assert dates[0] == pytest.approx(START_S + 16 * 7 * DAY_S, abs=7 * DAY_S)


def test_any_history_gives_shares_between_0_and_1():
    rng = np.random.default_rng(0)
    for _ in range(100):
        gaps_h = rng.choice([0.001, 0.2, 1, 9, 200, 9000], rng.integers(1, 40))
        hours, running = gaps_h.cumsum(), rng.random(len(gaps_h)) < rng.choice([0, 0.3, 0.8, 1])
        rollups = rollups_of(hours[running], hours[~running])
        shares = running_shares(rollups)
        assert len(shares) == len(rollups)
        assert ((shares >= 0) & (shares <= 1)).all()
