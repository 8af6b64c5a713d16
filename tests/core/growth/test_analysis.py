import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from heavyspot.growth import Track, find_step, track_growth

DAY_S = 86_400.0
LIMIT = np.array([1000.0])
DAYS = np.arange(60 * 4 + 1) / 4
HOURLY = np.arange(42 * 24 + 1) / 24


@pytest.mark.parametrize(
    ("kind", "change", "rate"),
    [
        ("steady", 0 * DAYS, 0),
        ("gradual", 8 * DAYS, 8),
        ("accelerating", DAYS**2 / 8, 15),
        ("run-in", -400 * np.expm1(-DAYS / 6), 0),
    ],
)
@pytest.mark.parametrize("limits", [LIMIT, None])
def test_kinds_of_growth(make, kind, change, rate, limits):
    growth = track_growth(make(DAYS, 300j - 1j * change, noise=20), limits=limits)
    assert growth.kind == kind
    assert growth.operational == pytest.approx([-1j * change[-1]], abs=25)
    assert growth.present == pytest.approx([300j - 1j * change[-1]], abs=15)
    assert growth.rate_per_day == pytest.approx([-1j * rate], abs=1.5)
    assert (growth.speed_swing, growth.heat_swing) == ([0], [0])


def test_the_summary_gives_the_pace_against_the_limit(make):
    summary = track_growth(make(DAYS, 100 + 12 * DAYS), limits=LIMIT).summary
    assert summary == "It is changing evenly, by 1.2 % of the limit per running day."


def test_a_daily_cycle_is_heat(make):
    track = make(HOURLY, 400 + 100j * np.sin(2 * np.pi * HOURLY + 1), noise=20)
    growth = track_growth(track, limits=LIMIT)
    assert (growth.kind, growth.speed_swing) == ("swinging", [0])
    assert growth.heat_swing == pytest.approx([200], rel=0.05)
    assert growth.present == pytest.approx([400], abs=5)


def test_a_warm_up_is_heat(make):
    hour = np.arange(len(HOURLY)) % 168
    vectors = 400 + 250j * np.exp(-hour / 2) * (HOURLY > 6)
    growth = track_growth(make(HOURLY, vectors, rpm=1480 * (hour < 120), noise=15), limits=LIMIT)
    assert (growth.kind, growth.step) == ("swinging", None)
    assert growth.heat_swing == pytest.approx([250], rel=0.15)
    assert growth.present == pytest.approx([400], abs=10)


def test_growth_is_forecast_at_the_top_speed_in_regular_use(make):
    rpm = np.where(HOURLY * 24 % 17 < 11, 1000, 1480)
    vectors = (300 + 10 * HOURLY) * (rpm / 1480) ** 2
    growth = track_growth(make(HOURLY, vectors, rpm=rpm, noise=15), limits=LIMIT)
    assert (growth.kind, growth.reference_rpm) == ("gradual", 1480)
    assert growth.speed_swing == pytest.approx([720 * (1 - (1000 / 1480) ** 2)], rel=0.05)
    assert growth.forecast.limit_at_s / DAY_S == pytest.approx(70, abs=1.5)


def test_a_dead_sensor_is_left_out_and_named(make):
    dead = np.where(DAYS < 40, 300, np.nan)
    track = make(DAYS, np.column_stack([dead, 200 + 10 * DAYS]))
    growth = track_growth(track, limits=np.array([1000.0, 1000.0]))
    assert np.isnan(growth.present[0])
    assert "left out" in growth.summary
    assert growth.forecast.limit_at_s / DAY_S == pytest.approx(80, abs=0.02)


def test_sensors_that_take_turns_are_both_followed(make):
    vectors = np.column_stack([300 + 0 * DAYS, 200 + 10 * DAYS])
    vectors[::2, 0] = vectors[1::2, 1] = np.nan
    growth = track_growth(make(DAYS, vectors, noise=10), limits=np.array([1000.0, 1000.0]))
    assert growth.present == pytest.approx([300, 800], abs=10)


@pytest.mark.parametrize("factor", [1e-6, 1e9j])
def test_units_and_the_phase_mark_do_not_move_the_date(make, factor):
    track = make(DAYS, 200 + 10 * DAYS, noise=40)
    turned = Track(track.time_s, track.rpm, track.vectors * factor)
    date_s = track_growth(track, limits=LIMIT).forecast.limit_at_s
    assert track_growth(turned, limits=LIMIT * abs(factor)).forecast.limit_at_s == pytest.approx(
        date_s, abs=0.2 * DAY_S
    )


def test_the_same_history_gives_the_same_forecast(make):
    track = make(DAYS, 200 + 10 * DAYS, noise=40)
    assert track_growth(track, limits=LIMIT).forecast == track_growth(track, limits=LIMIT).forecast


ODD = [0.0, -1.0, 1e-320, 1e-20, 1e20, 1.7e308, -1.7e308, np.inf, np.nan]


@settings(max_examples=120)
@given(
    count=st.sampled_from([0, 1, 2, 3, 5, 6, 7, 9, 14, 40, 130]),
    columns=st.sampled_from([1, 2, 9]),
    spacing_s=st.sampled_from([0, 1e-9, 1, 3600, DAY_S, 3 * DAY_S, 1e12]),
    pattern=st.sampled_from(["constant", "line", "noise", "stairs", "every size"]),
    odd=st.lists(
        st.tuples(st.integers(0, 4), st.sampled_from(ODD), st.sampled_from([0.1, 0.5, 1]))
    ),
    seed=st.integers(0, 2**20),
)
@example(count=40, columns=1, spacing_s=1e12, pattern="every size", odd=[], seed=3804)
@example(5, 1, 0, "constant", [(0, 0.0, 0.1), (1, 0.0, 0.5), (1, 1e-320, 0.5)], 2)
def test_no_history_raises_or_warns(count, columns, spacing_s, pattern, odd, seed):
    rng, index = np.random.default_rng(seed), np.arange(count)[:, None]
    noise = rng.standard_normal((count, columns, 2)).view(complex)[..., 0]
    vectors = (
        np.ones_like(noise)
        * {
            "constant": seed % 2,
            "line": index,
            "noise": noise,
            "stairs": index // 3 * 5 + noise / 100,
            "every size": noise * 10.0 ** rng.integers(-25, 25, (count, 1)),
        }[pattern]
    )
    time_s = np.cumsum(spacing_s * rng.choice([0.0, 1, 1, 1, 30], count))
    rpm, duty, limits = np.full(count, 1480.0), np.ones(count), np.full(columns, 10.0)
    for place, value, share in odd[:3]:
        array = (time_s, rpm, vectors, duty, limits)[place]
        array[rng.random(array.shape) < share] = value
    track = Track(time_s, rpm, vectors, phased=seed % 3 > 0, duty=duty if seed % 5 else None)

    find_step(track, limits=limits)
    growth = track_growth(track, limits=limits)
    assert growth.project(1e9).shape == (columns,)
    growth.band(np.array([0.0, 1e9]))
    assert (growth.forecast is None) != (growth.reason is None)
    if forecast := growth.forecast:
        assert forecast.earliest_s <= forecast.limit_at_s <= (forecast.latest_s or np.inf)


@pytest.mark.parametrize("order", [1, -1])
def test_a_step_is_told_by_the_plane_that_it_takes_furthest_over_its_limit(order):
    """Both planes grow by the same share of their own size."""
    vectors = np.outer(np.where(DAYS < 20, 0.25, 1 + 0j), [2000, 8000][::order])
    track = Track(DAYS * DAY_S, np.full(len(DAYS), 1480.0), vectors)
    summary = track_growth(track, limits=np.array([1000.0, 1000.0])).summary
    assert "suddenly by 600 % of the limit" in summary
