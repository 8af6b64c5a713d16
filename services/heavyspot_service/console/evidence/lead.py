"""The two plots under a machine's answer: those that bear on its leading finding."""

from dataclasses import dataclass, replace

from sqlalchemy import Connection

from heavyspot.assessment import Assessed, LimitDate, choose_trend, level_trend, sentence
from heavyspot.diagnosis import Finding
from heavyspot.growth import Growth
from heavyspot.history import History, TrendPoint
from heavyspot.unbalance import Influences
from heavyspot_service.api.context import Parts
from heavyspot_service.console.evidence import history
from heavyspot_service.console.evidence.trends import finding_plot
from heavyspot_service.console.trend_plot import trend_plot
from heavyspot_service.pages import charts
from heavyspot_service.pages.charts import Plot
from heavyspot_service.store.events import twin_of

_SAME_DATE_S = 1.0


@dataclass(frozen=True)
class Lead:
    """`channel` is the one that shows the finding. `detail` is its peaks or its polar trend."""

    channel: str
    trend: Plot | None
    detail: Plot | None


def lead_of(
    service: Parts,
    connection: Connection,
    judged: Assessed,
    channel: str,
    forecast: LimitDate | None,
) -> Lead:
    """Return the plots. `forecast` is the one that the page states: no other may be drawn."""
    running = judged.assessment.last_running or judged.assessment
    found = next(iter((*running.findings, *running.symptoms)), None)
    if running.verdict == "healthy":
        found = None
    shown_at = found and (found.trend.channel if found.trend else found.channel)
    if channel not in judged.machine.channels:
        channel = shown_at or next(iter(judged.machine.channels))
    trend = None
    if found and shown_at and found.fault != "unbalance":
        series = history.up_to_now(judged, judged.profile.series)
        trend = finding_plot(judged, series, found, shown_at)
    if found and trend and found.indicator != "1X":
        peaks = history.reading_peaks(judged, channel)
        if found.trend:
            trend = replace(trend, caption=sentence(found.trend.summary))
        return Lead(channel, trend, next(iter(peaks[::-1] if found.of_a_bearing else peaks), None))
    past = history.history_of(connection, judged)
    # A rollup is its hour's first reading, so the latest ones bring the plots up to now.
    points = history.running_points(judged, (*judged.newest.recent, *past.rollups))
    trend = trend or _followed(service, connection, judged, past, points, forecast, found)
    detail = history.polar_trend(judged, points, channel)
    return Lead(channel, trend, detail or next(iter(history.reading_peaks(judged, channel)), None))


def _followed(
    service: Parts,
    connection: Connection,
    judged: Assessed,
    past: History,
    points: list[TrendPoint],
    forecast: LimitDate | None,
    found: Finding | None,
) -> Plot | None:
    """Return the series whose growth is followed: the unbalance, 1X, or the level."""
    machine, profile = judged.machine, judged.profile
    trend, growth, shown = profile.trend, profile.growth, [point for point in points if point.x1]
    if trend is None and shown:  # just after a trim, the new cycle has no rollup yet
        twin = twin_of(connection, machine, service.plant.machines)
        trusted = Influences(machine, past.events, twin=twin, now_us=shown[-1].time_us).trusted
        trend = choose_trend(
            machine, shown, influence=trusted, baselines=profile.baselines, runout=profile.runout
        )
    if trend is None or (profile.levels and _gives(profile.levels[1], forecast)):
        shown = [point for point in points if point.indicators]
        trend, growth = profile.levels or (level_trend(machine, shown), None)
    if not (trend and shown):
        return None
    plot = trend_plot(
        machine, trend, growth if _gives(growth, forecast) else None, shown, past.events
    )
    if found and found.since:
        charts.add_onset(plot.figure["layout"], found.since)
    report = judged.assessment.growth
    if found and found.fault != "unbalance":  # "it is steady" would pass for that fault's state
        return plot
    fresh = "A new cycle has begun." if trend.of_unbalance else ""
    return replace(plot, caption=report.summary if report else fresh)


def _gives(growth: Growth | None, date: LimitDate | None) -> bool:
    own = growth.forecast if growth else None
    return bool(own and date and abs(own.limit_at_s - date.limit_at.timestamp()) < _SAME_DATE_S)
