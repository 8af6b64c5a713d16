"""One history in; the kind of growth, its size and its forecast out."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from heavyspot.growth.bins import MAX_BINS, Bins, bin_readings
from heavyspot.growth.forecast import AHEAD_DAYS, Band, Course, Forecast, Projection
from heavyspot.growth.models import GrowthModels, fit_trend
from heavyspot.growth.steps import LEVEL_READINGS, MIN_STEP, Jump, Step, find_jumps
from heavyspot.growth.swings import Swings, remove_swings
from heavyspot.growth.track import Complexes, Flags, Floats, Series, Track, centre, running_series

Kind = Literal["unknown", "steady", "swinging", "gradual", "accelerating", "run-in", "step"]

# Fewer readings leave no scatter to judge by; in fewer days a daily cycle looks like growth.
MIN_READINGS = 6
MIN_RUN_DAYS = 3.0
# Older readings say little about the present pace, and would coarsen the bins.
TREND_DAYS = 180.0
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

    Vectors are those at `reference_rpm`, warm, at the average hour of the day.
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
    jumps, bins, models = _fit(series, swings.settled)
    steps = [jump for jump in jumps if jump.confirmed]
    shape = _shape(models)
    still = np.zeros(len(series.scale), dtype=np.complex128)

    projection = None
    if models is None:
        initial = centre(bins.values[bins.levels == 0][:LEVEL_READINGS])
        present = centre(bins.values[bins.levels == bins.levels[-1]][-LEVEL_READINGS:])
    else:
        expected, possible = models.expected, models.possible
        if shape == "steady":
            expected = np.broadcast_to(centre(expected[:, 0]), (1, *expected.shape[1:]))
        if not series.phased:
            # A falling amplitude stops at zero; without phase, its return can't be foreseen.
            expected, possible = (np.maximum(x.real, 0) + 0j for x in (expected, possible))
        projection = Projection(series, expected, possible)
        initial, present = centre(models.initial), centre(expected[:, 0])
    if _first_recent(series):
        initial = centre(swings.settled[:LEVEL_READINGS])
    rate = still if models is None or shape == "steady" else centre(models.now_per_day)

    kind = shape
    if steps and (
        shape in ("unknown", "steady")
        or series.now_run_days - series.run_days[steps[-1].index] < STEP_NEWS_DAYS
    ):
        kind = "step"
    elif shape == "steady" and max(swings.speed.max(), swings.heat.max()) >= MIN_SWING:
        kind = "swinging"
    forecast, reason = _forecast(
        series, shape, present, projection, _over_since_s(series, swings, steps)
    )
    return Growth(
        kind=kind,
        summary=_summary(series, kind, rate, swings, jumps, forecast),
        present=series.unscaled(present),
        operational=series.unscaled(present - initial),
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


def _first_recent(series: Series) -> int:
    """Return the first reading that the trend is fitted to."""
    first = int(np.searchsorted(series.run_days, series.run_days[-1] - TREND_DAYS))
    return max(0, min(first, len(series.run_days) - MAX_BINS))


def _fit(series: Series, values: Complexes) -> tuple[list[Jump], Bins, GrowthModels | None]:
    """Find the steps and fit the trend between them."""
    jumps, passing = find_jumps(series, values)
    usable = ~passing
    usable[: _first_recent(series)] = False
    # Unconfirmed readings at the end stay out until the next ones show what they were.
    doubtful = [jump.index for jump in jumps if not jump.confirmed]
    if doubtful and not jumps[-1].confirmed:
        usable[doubtful[0] :] = False
    bins, models = _fit_between(series, values, jumps, usable)
    if models is not None and models.hidden_step > HIDDEN_STEP_PROBABILITY:
        jump = _locate(values, bins, models.hidden_step_bin)
        if np.abs(jump.after - jump.before).max() > MIN_STEP:
            jumps = sorted([*jumps, jump], key=lambda jump: jump.index)
            bins, models = _fit_between(series, values, jumps, usable)
    return jumps, bins, models


def _fit_between(
    series: Series, values: Complexes, jumps: list[Jump], usable: Flags
) -> tuple[Bins, GrowthModels | None]:
    steps = [jump.index for jump in jumps if jump.confirmed]
    bins = bin_readings(series.run_days, values, steps, usable)
    if len(bins.counts) - bins.levels[-1] < MIN_READINGS or np.ptp(series.run_days) < MIN_RUN_DAYS:
        return bins, None
    return bins, fit_trend(bins, series.now_run_days, AHEAD_DAYS, phased=series.phased)


def _locate(values: Complexes, bins: Bins, place: int) -> Jump:
    """Return the step near the start of this bin, at the reading that splits the levels best."""
    before = centre(bins.values[max(0, place - LEVEL_READINGS) : place])
    after = centre(bins.values[place : place + LEVEL_READINGS])
    first = int(bins.first[place - 1])
    near = values[first : bins.first[place + 1]]
    leaning = (np.abs(near - before) - np.abs(near - after)).sum(axis=1)
    return Jump(first + 1 + int(np.cumsum(leaning).argmin()), before, after, confirmed=True)


def _shape(models: GrowthModels | None) -> Kind:
    if models is None:
        return "unknown"
    change = np.abs([centre(models.grown), 30 * centre(models.now_per_day)]).max()
    if models.growing < GROWING_PROBABILITY or change < MIN_GROWTH:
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
    series: Series, shape: Kind, present: Complexes, projection: Projection | None, since_s: float
) -> tuple[Forecast | None, str | None]:
    if not np.isfinite(series.limits).any():
        return None, "there is no limit to forecast"
    if (np.abs(present) >= series.limits).any():
        return Forecast(since_s, since_s, since_s, reached=True), None
    if projection is None:
        return None, f"a forecast needs {MIN_READINGS} readings over {MIN_RUN_DAYS:g} running days"
    if shape == "steady":
        return None, "no growth stands out from the scatter"
    forecast = projection.forecast()
    return forecast, None if forecast else "the limit is not expected within two years of running"


def _summary(
    series: Series,
    kind: Kind,
    rate: Complexes,
    swings: Swings,
    jumps: list[Jump],
    forecast: Forecast | None,
) -> str:
    def amount(sizes: Floats) -> str:
        column = sizes.argmax()
        limit = series.limits[column]
        share, of = (
            (sizes[column] / limit, "the limit") if limit <= 1 else (sizes[column], "its size")
        )
        return f"{100 * share:.{0 if share >= 0.095 else 1 if share >= 0.00095 else 2}f} % of {of}"

    pace = f"{amount(np.abs(rate))} per running day"
    if kind == "step":
        jump = next(jump for jump in reversed(jumps) if jump.confirmed)
        text = f"It changed suddenly by {amount(np.abs(jump.after - jump.before))}"
    elif kind == "swinging":
        by_speed = swings.speed.max() > swings.heat.max()
        cause, sizes = ("speed", swings.speed) if by_speed else ("heat", swings.heat)
        text = f"It swings with {cause} by {amount(sizes)}, with no growth to be seen"
    else:
        text = {
            "unknown": "There is too little history to tell whether it is growing",
            "steady": "It is steady: no growth stands out from the scatter",
            "gradual": f"It is changing evenly, by {pace}",
            "accelerating": f"It is changing faster than before, now by {pace}",
            "run-in": f"It changed fast at first and has slowed to {pace}",
        }[kind]
    if forecast and forecast.reached:
        text += "; it is already past the limit"
    if jumps and not jumps[-1].confirmed:
        text += "; the latest reading jumped, which is not yet confirmed"
    if not series.followed.all():
        text += "; a plane or channel with too few recent readings is left out"
    return text + "."
