"""One history in; the kind of growth, its size and its forecast out.

`track` puts the readings on a clock of running time. `swings` and `seasons` take out what comes
back, `steps` finds jumps, and `bins` averages the rest. `models` weighs each shape of growth by its
Bayesian evidence, and `forecast` takes the interval from the 5th to the 95th percentile of the
futures drawn from them. The date is the fits' own median crossing, which is exact for a clean line.

>>> days = np.arange(21.0)
>>> track = Track(days * 86400, rpm=np.full(21, 1480.0), vectors=(600 + 20j * days)[:, None])
>>> round(track_growth(track, limits=np.array([1000.0])).forecast.limit_at_s / 86400)
40
"""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from heavyspot.basics.arrays import middle_vector
from heavyspot.growth.bins import MAX_BINS, Bins, bin_readings
from heavyspot.growth.forecast import (
    AHEAD_DAYS,
    SEASON_AHEAD_DAYS,
    Band,
    Course,
    Forecast,
    Projection,
)
from heavyspot.growth.models import GrowthModels, fit_trend
from heavyspot.growth.seasons import YEAR_S, Season, find_season
from heavyspot.growth.steps import LEVEL_READINGS, MIN_STEP, Jump, Step, find_jumps
from heavyspot.growth.swings import Swings, remove_swings
from heavyspot.growth.track import (
    DAY_S,
    Complexes,
    Flags,
    Floats,
    Series,
    Track,
    running_series,
)

Kind = Literal["unknown", "steady", "swinging", "gradual", "accelerating", "run-in", "step"]

# Fewer readings leave no scatter to judge by; in fewer days a daily cycle looks like growth.
MIN_READINGS = 6
MIN_RUN_DAYS = 3.0
# Older readings say little about the present pace, and would coarsen the bins.
TREND_DAYS = 180.0
# Under a season, growth shows best against the same months of the year before.
SEASON_TREND_S = 1.5 * YEAR_S
# Of a yearly swing. An early or a hot summer differs from the last one by up to this much.
YEAR_TO_YEAR = 0.4
# A date sends people to work, so growth must be four times likelier than none.
GROWING_PROBABILITY = 0.8
# Of the limit, so far or in the next month: sensors drift by as much.
MIN_GROWTH = 0.01
# A change of pace is named when it is this large in three draws of four.
PACE_RATIO = 1.25
PACE_PROBABILITY = 0.75
# A step that only the whole history shows must be this sure, as it is looked for at every call.
HIDDEN_STEP_PROBABILITY = 0.99
# For this long a step matters more than any growth around it.
STEP_NEWS_DAYS = 3.0
# Of the limit, from one extreme to the other.
MIN_SWING = 0.1


@dataclass(frozen=True)
class Growth:
    """What a history shows. Arrays are (k,) in the track's units, NaN where there are no readings.

    Vectors are those at `reference_rpm`, warm, at the average hour of the day. `present`
    and what lies ahead include a yearly swing; `operational` and the rate do not.
    """

    kind: Kind
    summary: str
    present: Complexes  # smoothed
    operational: Complexes  # the change since the last balancing, steps included
    rate_per_day: Complexes  # now, per running day; 0 unless growth is shown
    speed_swing: Floats  # from one extreme to the other; 0 unless shown
    heat_swing: Floats
    step: Step | None  # the last one
    forecast: Forecast | None
    reason: str | None  # why there is no forecast
    run_days: float = 0.0
    duty: float = 1.0  # the recent share of time running, which turns running days into dates
    reference_rpm: float = 0.0
    _course: Course | None = field(default=None, repr=False)

    def project(self, time_s: float | Floats) -> Complexes:
        """Return the vectors expected at a future time, (k,), or at several, (times, k)."""
        if self._course is None:
            return np.tile(self.present, (*np.shape(time_s), 1))
        return self._course.project(time_s)

    def band(self, time_s: Floats) -> Band | None:
        """Return the utilisation at future times; None without limits or enough history."""
        return None if self._course is None else self._course.band(time_s)


def track_growth(track: Track, *, limits: Floats | None) -> Growth:
    """Describe the change since the last balancing, and forecast when it meets the limits.

    >>> days = np.arange(21.0)
    >>> track = Track(days * 86400, np.full(21, 1480.0), (600 + 20j * days)[:, None])
    >>> growth = track_growth(track, limits=np.array([1000.0]))
    >>> growth.kind, round(growth.forecast.limit_at_s / 86400, 2)
    ('gradual', 40.0)
    """
    series = running_series(track, limits)
    if series is None:
        return _unseen(track.vectors.shape[1])
    swings = remove_swings(series)
    jumps, passing = find_jumps(series, swings.settled)
    season = find_season(series, swings.settled, [j.index for j in jumps if j.confirmed])
    values = swings.settled - season.at(series.time_s) if season else swings.settled
    first, ahead_days = _first_recent(series, season), SEASON_AHEAD_DAYS if season else AHEAD_DAYS
    passing[:first] = True
    jumps, bins, models = _fit(series, values, jumps, ~passing, ahead_days)
    steps = [jump for jump in jumps if jump.confirmed]
    still = np.zeros(len(series.scale), dtype=np.complex128)
    yearly = season.size if season else still.real
    shape = _shape(models, yearly)
    today = season.at(np.array(series.now_s)) if season else still

    projection = None
    if models is None:
        initial = middle_vector(bins.values[bins.levels == 0][:LEVEL_READINGS])
        present = (
            middle_vector(bins.values[bins.levels == bins.levels[-1]][-LEVEL_READINGS:]) + today
        )
    else:
        expected, possible = models.expected, models.possible
        if shape == "steady":
            expected = np.broadcast_to(middle_vector(expected[:, 0]), (1, *expected.shape[1:]))
        if season:
            ahead_s = series.now_s + ahead_days * DAY_S / series.pace
            expected = expected + season.at(ahead_s)
            possible = season.on_top_of(possible, ahead_s)
        if not series.phased:
            # A falling amplitude stops at zero; without phase, its return can't be foreseen.
            expected, possible = (np.maximum(x.real, 0) + 0j for x in (expected, possible))
        projection = Projection(series, ahead_days, expected, possible)
        initial, present = middle_vector(models.initial), middle_vector(expected[:, 0])
    if first:
        initial = middle_vector(values[:LEVEL_READINGS])
    rate = still if models is None or shape == "steady" else middle_vector(models.now_per_day)
    rate = rate * series.stretch

    kind = shape
    if steps and (
        shape in ("unknown", "steady")
        or (series.now_run_days - series.run_days[steps[-1].index]) * series.stretch
        < STEP_NEWS_DAYS
    ):
        kind = "step"
    elif shape == "steady" and np.max([swings.speed, swings.heat, yearly]) >= MIN_SWING:
        kind = "swinging"
    forecast: Forecast | None
    if (np.abs(present) >= series.limits).any():
        since_s = _over_since_s(series, swings, steps)
        forecast, reason = Forecast(since_s, since_s, since_s, reached=True), None
    else:
        forecast, reason = _forecast(series, shape, projection)
    return Growth(
        kind=kind,
        summary=_summary(series, kind, rate, swings, yearly, jumps, forecast),
        present=series.unscaled(present),
        operational=series.unscaled(present - today - initial),
        rate_per_day=series.unscaled(rate),
        speed_swing=series.unscaled(swings.speed + still).real,
        heat_swing=series.unscaled(swings.heat + still).real,
        step=jumps[-1].step(series) if jumps else None,
        forecast=forecast,
        reason=reason,
        run_days=series.now_run_days,
        duty=series.duty,
        reference_rpm=swings.rpm,
        _course=projection.course() if projection else None,
    )


def _unseen(columns: int) -> Growth:
    vectors, sizes = np.full(columns, np.nan, dtype=np.complex128), np.full(columns, np.nan)
    return Growth(
        kind="unknown",
        summary="There is no reading of the running machine since the last balancing.",
        present=vectors,
        operational=vectors,
        rate_per_day=vectors,
        speed_swing=sizes,
        heat_swing=sizes,
        step=None,
        forecast=None,
        reason="there is no reading of the running machine",
    )


def _first_recent(series: Series, season: Season | None) -> int:
    """Return the first reading that the trend is fitted to."""
    clock, back = (series.time_s, SEASON_TREND_S) if season else (series.trend_days, TREND_DAYS)
    first = int(np.searchsorted(clock, clock[-1] - back))
    return max(0, min(first, len(series.run_days) - MAX_BINS))


def _fit(
    series: Series, values: Complexes, jumps: list[Jump], usable: Flags, ahead_days: Floats
) -> tuple[list[Jump], Bins, GrowthModels | None]:
    """Fit the trend between the steps, and add any step that only the trend shows."""
    # Unconfirmed readings at the end stay out until the next ones show what they were.
    doubtful = [jump.index for jump in jumps if not jump.confirmed]
    if doubtful and not jumps[-1].confirmed:
        usable[doubtful[0] :] = False
    bins, models = _fit_between(series, values, jumps, usable, ahead_days)
    if models is not None and models.hidden_step > HIDDEN_STEP_PROBABILITY:
        jump = _locate(values, bins, models.hidden_step_bin)
        if np.abs(jump.after - jump.before).max() > MIN_STEP:
            jumps = sorted([*jumps, jump], key=lambda jump: jump.index)
            bins, models = _fit_between(series, values, jumps, usable, ahead_days)
    return jumps, bins, models


def _fit_between(
    series: Series, values: Complexes, jumps: list[Jump], usable: Flags, ahead_days: Floats
) -> tuple[Bins, GrowthModels | None]:
    steps = [jump.index for jump in jumps if jump.confirmed]
    days, now_days = series.trend_days, series.now_run_days * series.stretch
    bins = bin_readings(days, values, steps, usable)
    if len(bins.counts) - bins.levels[-1] < MIN_READINGS or np.ptp(days) < MIN_RUN_DAYS:
        return bins, None
    # The readings of one short run share whatever that start brought, so they count as one.
    if series.stretch > 1 and len(np.unique(series.time_s // DAY_S)) < MIN_READINGS:
        return bins, None
    return bins, fit_trend(bins, now_days, ahead_days, phased=series.phased)


def _locate(values: Complexes, bins: Bins, place: int) -> Jump:
    """Return the step near the start of this bin, at the reading that splits the levels best."""
    before = middle_vector(bins.values[max(0, place - LEVEL_READINGS) : place])
    after = middle_vector(bins.values[place : place + LEVEL_READINGS])
    first = int(bins.first[place - 1])
    near = values[first : bins.first[place + 1]]
    leaning = (np.abs(near - before) - np.abs(near - after)).sum(axis=1)
    return Jump(first + 1 + int(np.cumsum(leaning).argmin()), before, after, confirmed=True)


def _shape(models: GrowthModels | None, yearly: Floats) -> Kind:
    if models is None:
        return "unknown"
    grown = np.abs(middle_vector(models.grown))
    change = np.maximum(grown, np.abs(30 * middle_vector(models.now_per_day)))
    shown = (change >= MIN_GROWTH) & (grown >= YEAR_TO_YEAR * yearly.max())
    if models.growing < GROWING_PROBABILITY or not shown.any():
        return "steady"
    now, midway, mean = (
        np.linalg.norm(rate, axis=1)
        for rate in (models.now_per_day, models.midway_per_day, models.mean_per_day)
    )
    if np.mean(now > PACE_RATIO * midway) > PACE_PROBABILITY:
        return "accelerating"
    return "run-in" if np.mean(now * PACE_RATIO < mean) > PACE_PROBABILITY else "gradual"


def _over_since_s(series: Series, swings: Swings, steps: list[Jump]) -> float:
    """Return the time that best parts the readings within the limit from those past it."""
    over = (np.abs(swings.settled) / series.limits).max(axis=1) >= 1
    first = max(
        (step.index for step in steps if (abs(step.before) < series.limits).all()), default=0
    )
    lead = np.cumsum(np.where(over[first:], 1, -1)[::-1])
    return float(series.time_s[-1 - lead.argmax()])


def _forecast(
    series: Series, shape: Kind, projection: Projection | None
) -> tuple[Forecast | None, str | None]:
    if not np.isfinite(series.limits).any():
        return None, "there is no limit to forecast"
    seldom = series.stretch > 1
    if projection is None and seldom:
        return None, f"a forecast needs readings of the running machine on {MIN_READINGS} days"
    if projection is None:
        return None, f"a forecast needs {MIN_READINGS} readings over {MIN_RUN_DAYS:g} running days"
    if shape == "steady":
        return None, "no growth stands out from the scatter"
    forecast = projection.forecast()
    horizon = "four years at its usual duty" if seldom else "two years of running"
    return forecast, None if forecast else f"the limit is not expected within {horizon}"


def _summary(
    series: Series,
    kind: Kind,
    rate: Complexes,
    swings: Swings,
    yearly: Floats,
    jumps: list[Jump],
    forecast: Forecast | None,
) -> str:
    def amount(sizes: Floats) -> str:
        shares = sizes / np.minimum(series.limits, 1)
        share, of = shares.max(), "the limit" if series.limits[shares.argmax()] <= 1 else "its size"
        return f"{100 * share:.{0 if share >= 0.095 else 1 if share >= 0.00095 else 2}f} % of {of}"

    unit, hours = ("hour", 24) if series.cycle_s else ("day", 1)
    pace = f"{amount(np.abs(rate) / hours)} per running {unit}"
    if kind == "step":
        jump = next(jump for jump in reversed(jumps) if jump.confirmed)
        text = f"It changed suddenly by {amount(np.abs(jump.after - jump.before))}"
    elif kind == "swinging":
        causes = {"heat": swings.heat, "speed": swings.speed, "the seasons": yearly}
        cause, sizes = max(causes.items(), key=lambda pair: pair[1].max())
        text = f"It swings with {cause} by {amount(sizes)}, with no growth to be seen"
    else:
        text = {
            "unknown": "There is too little history to tell whether it is growing",
            "steady": "It is steady: no growth stands out from the scatter",
            "gradual": f"It is changing evenly, by {pace}",
            "accelerating": f"It is changing faster than before, now by {pace}",
            "run-in": f"It changed fast at first and has slowed to {pace}",
        }[kind]
    if kind != "swinging" and yearly.max() >= MIN_SWING:
        text += f", beside a yearly swing of {amount(yearly)}"
    if forecast and forecast.reached:
        text += "; it is already past the limit"
    if jumps and not jumps[-1].confirmed:
        text += "; the latest reading jumped, which is not yet confirmed"
    if not series.followed.all():
        text += "; a plane or channel with too few recent readings is left out"
    return text + "."
