from dataclasses import replace

import numpy as np
import pytest

from benchmarks.forecast import forecast_dates, outcomes, scores
from benchmarks.forecast_readings import assessed_dates
from benchmarks.histories import DAY_S, History, yearly_history
from heavyspot.growth import track_growth

LIMIT = np.array([1000.0])


def summer(days):
    """A long winter and a short summer, from 0 to 300."""
    return 300 * np.sin(np.pi * days / 365.25) ** 4


@pytest.mark.parametrize("phased", [True, False])
@pytest.mark.parametrize("now", [440, 480, 520, 850])
def test_a_second_spring_is_no_growth(make, now, phased):
    days = np.arange(now + 1)
    growth = track_growth(make(days, 400 + summer(days), noise=20, phased=phased), limits=LIMIT)
    assert (growth.kind, growth.forecast) == ("swinging", None)
    assert growth.summary.startswith("It swings with the seasons by ")
    assert growth.present == pytest.approx([400 + summer(now)], abs=15)
    assert abs(growth.operational) < 25
    assert growth.project((now + 200) * DAY_S) == pytest.approx([400 + summer(now + 200)], abs=20)


def test_the_first_spring_cannot_be_known(make):
    days = np.arange(140)
    assert track_growth(make(days, 400 + summer(days), noise=20), limits=LIMIT).forecast


@pytest.mark.parametrize("phased", [True, False])
@pytest.mark.parametrize(("now", "per_day"), [(400, 1.3), (480, 1.0), (600, 0.8)])
def test_growth_on_top_is_dated_with_the_swing_to_come(make, now, per_day, phased):
    days = np.arange(1200)
    truth = 200 + per_day * days + summer(days)
    track = make(days[:now], truth[:now], noise=20, phased=phased)
    growth = track_growth(track, limits=LIMIT)
    limit_day = (truth >= 1000).argmax()
    assert growth.rate_per_day == pytest.approx([per_day], abs=0.08)
    assert growth.forecast.limit_at_s / DAY_S == pytest.approx(limit_day, abs=12)


@pytest.mark.parametrize(
    "curve",
    [
        lambda days: days,
        lambda days: (days / 20) ** 2,
        lambda days: 4 * np.maximum(days - 330, 0),
        lambda days: 120 * (days > 200),
        lambda days: days % 170 * 2,
    ],
    ids=["even", "faster", "late", "a small step", "deposits shed"],
)
def test_growth_is_no_season(make, curve):
    days = np.arange(420)
    growth = track_growth(make(days, 200 + curve(days), noise=30), limits=LIMIT)
    assert "season" not in growth.summary
    assert "yearly" not in growth.summary


def test_a_step_leaves_the_season_known(make):
    days = np.arange(480)
    track = make(days, 200 + summer(days) + 400j * (days > 250), noise=20)
    growth = track_growth(track, limits=LIMIT)
    assert (growth.kind, growth.forecast) == ("step", None)


@pytest.mark.parametrize("seed", range(12))
def test_sparse_or_seasonal_running_gives_a_finite_answer(make, seed):
    rng = np.random.default_rng(seed)
    days = np.arange(0, 800, rng.choice([1, 7, 30]))
    days = days[(days + rng.integers(365)) % 365 < rng.choice([60, 180, 365])]
    growth = track_growth(make(days, 400 + summer(days), noise=20, seed=seed), limits=LIMIT)
    assert growth.present == pytest.approx([400 + summer(days[-1])], abs=120)
    assert np.isfinite(growth.project(1000 * DAY_S)).all()


def test_uneven_years_with_weather():
    steady = [yearly_history(seed, "steady", phased=seed % 2 > 0) for seed in range(30)]
    assert sum(forecast_dates(case) is not None for case in steady) <= 1
    growing = [yearly_history(seed, "linear") for seed in range(20)]
    _, error, held, _ = scores(outcomes(growing, forecast_dates))
    assert error < 0.15
    assert held >= 0.8


def test_the_rollups_reach_back_far_enough(make):
    days = np.arange(0, 490, 0.5)
    track = make(days + 20_000, 400 + summer(days), noise=20)
    case = History(track, LIMIT, "steady", 2, 0.02, None, None)
    last_months = replace(case, track=track.last(300))
    assert assessed_dates(last_months)
    assert assessed_dates(case) is None
