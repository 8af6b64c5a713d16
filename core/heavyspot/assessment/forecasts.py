"""Growth and forecasts, as an assessment reports them."""

from collections.abc import Mapping, Sequence
from datetime import datetime

import numpy as np
from pydantic import BaseModel, ConfigDict

from heavyspot.assessment.profile import MachineProfile
from heavyspot.basics.kept import per_object
from heavyspot.basics.vectors import angle_deg
from heavyspot.diagnosis import has_fallen
from heavyspot.growth import Forecast, Growth, Step, Track, find_step
from heavyspot.history import LAST_READINGS, TrendPoint, all_as_declared
from heavyspot.reading import from_microseconds

_STEP_NEWS_S = 3 * 86_400
_NO_RISE = "no level has stayed over its baseline"


class _Report(BaseModel):
    model_config = ConfigDict(frozen=True)


class LimitDate(_Report):
    """When a limit is reached, with a 90 % interval. `latest` is None if it may never be."""

    limit_at: datetime
    earliest: datetime
    latest: datetime | None
    reached: bool


class Change(_Report):
    """One plane's or channel's change since the last balancing, and its rate per running day."""

    unit: str
    amp: float
    angle: float | None
    rate_per_day: float


class SuddenChange(_Report):
    """A step. `share` is its size over the limit, or over the usual size if that is larger."""

    time: datetime
    share: float
    confirmed: bool
    fell: bool = False


class GrowthReport(_Report):
    """How the unbalance, or failing that the 1X or the level, has changed in this cycle."""

    of: str
    kind: str
    summary: str
    since: datetime | None
    operational: dict[str, Change]
    step: SuddenChange | None


def fresh_step(profile: MachineProfile, recent: Sequence[TrendPoint]) -> Step | None:
    """Return a step that is still news: among the latest readings, or in the last three days."""
    trend, tail = profile.trend, profile.tail
    if profile.job_spans_us:
        recent = [point for point in recent if not profile.in_job(point.time_us)]
    trend_points = all_as_declared(
        profile.machine, [point for point in recent if point.time_us >= profile.cycle_us]
    )
    if trend is None or tail is None or not trend_points or profile.job_open:
        return None
    latest = trend.track(trend_points)
    step = find_step(_joined(tail, latest), limits=trend.limits)
    older = profile.growth.step if profile.growth else None
    if step or not older or older.time_s < latest.time_s[-1] - _STEP_NEWS_S:
        return step
    if older.confirmed:
        return older
    # The rollups need another hour to confirm it, and a stream has crowded it out of the news.
    return find_step(_joined(tail, latest.last(LAST_READINGS)), limits=trend.limits)


def _joined(tail: Track, latest: Track) -> Track:
    before = slice(tail.time_s.searchsorted(latest.time_s[0]))
    return Track(
        np.concatenate((tail.time_s[before], latest.time_s)),
        np.concatenate((tail.rpm[before], latest.rpm)),
        np.concatenate((tail.vectors[before], latest.vectors)),
        latest.phased,
    )


def report_growth(profile: MachineProfile, step: Step | None) -> GrowthReport | None:
    """Return the growth in this cycle."""
    return _report(profile, step) if step else _without_news(profile)


@per_object
def _without_news(profile: MachineProfile) -> GrowthReport | None:
    return _report(profile, None)


def _report(profile: MachineProfile, step: Step | None) -> GrowthReport | None:
    trend, growth = profile.trend, profile.growth
    if profile.levels and (
        trend is None
        or (
            profile.levels[1].forecast
            and not trend.of_unbalance
            and not (growth and growth.forecast)
        )
    ):
        trend, growth = profile.levels
    if trend is None or growth is None:
        return None
    kind, summary = growth.kind, growth.summary
    if step and kind != "step":
        sure = "" if step.confirmed else ", which the next reading must confirm"
        kind, summary = "step", f"It changed suddenly{sure}."
    step = step or (growth.step if growth.step and growth.step.confirmed else None)
    subject = "The level" if trend.of_levels else "The unbalance" if trend.of_unbalance else "1X"
    summary = subject + summary[2:] if summary.startswith("It ") else summary
    if trend.of_levels:  # a level jumps with the process too, so its jumps are judged as symptoms
        step = None
    columns = zip(
        trend.names,
        trend.units,
        growth.operational.tolist(),
        growth.rate_per_day.tolist(),
        strict=True,
    )
    return GrowthReport(
        of="unbalance" if trend.of_unbalance else "vibration",
        kind=kind,
        summary=summary,
        since=from_microseconds(profile.cycle_us) if profile.cycle_us else None,
        operational={
            name: Change(
                unit=unit,
                amp=abs(change),
                angle=angle_deg(change) if trend.phased else None,
                rate_per_day=abs(rate),
            )
            for name, unit, change, rate in columns
            if change == change  # NaN: no readings
        },
        step=step
        and SuddenChange(
            time=_time(step.time_s),
            share=step.share,
            confirmed=step.confirmed,
            fell=has_fallen(step),
        ),
    )


def limit_date(growth: Growth | None) -> tuple[LimitDate | None, str | None]:
    """Return the date on which the followed series meets its limit, or why there is none."""
    if growth is None:
        return None, "there is too little steady running since the last balancing"
    forecast: Forecast | None = growth.forecast
    if forecast is None:
        return None, growth.reason
    if forecast.reached and growth.kind == "unknown":
        return None, "it is already past its limit"
    latest = None if forecast.latest_s is None else _time(forecast.latest_s)
    return LimitDate(
        limit_at=_time(forecast.limit_at_s),
        earliest=_time(forecast.earliest_s),
        latest=latest,
        reached=forecast.reached,
    ), None


def _time(time_s: float) -> datetime:
    return from_microseconds(round(min(time_s, 2e11)) * 1_000_000)


@per_object
def forecasts_of(profile: MachineProfile) -> Mapping[str, LimitDate | str | None]:
    """Return the assessment's two forecasts, and why there is none of the unbalance."""
    trend, (date, reason) = profile.trend, limit_date(profile.growth)
    level_date, level_reason = limit_date(profile.levels[1]) if profile.levels else (None, _NO_RISE)
    if (trend and trend.of_unbalance) or not (trend or len(profile.series.rpm)):
        return {"forecast": date, "forecast_reason": reason, "vibration_forecast": level_date}
    first = min(filter(None, (date, level_date)), key=lambda one: one.limit_at, default=None)
    why = reason if trend else level_reason
    instead = "see vibration_forecast" if first else f"for the vibration limit, {why}"
    reason = f"the unbalance in g·mm is not measured; {instead}"
    return {"vibration_forecast": first, "forecast_reason": reason}
