"""The views that are drawn from readings: the trends, the polar trend and the Bode plots."""

from collections import deque
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from sqlalchemy import Connection, select

from heavyspot.assessment import Assessed, IndicatorSeries, MachineProfile
from heavyspot.history import (
    DAY_US,
    History,
    TrendPoint,
    as_declared,
    bode_curves,
    points_of,
    stands_still,
)
from heavyspot.waveform import UNCALIBRATED
from heavyspot_service.alerts import records
from heavyspot_service.assessor.timeline import timeline_of
from heavyspot_service.console.channel_plots import peak_plots, track_plot
from heavyspot_service.console.evidence.trends import Spell, trends_plot
from heavyspot_service.console.evidence.view import Choice, View
from heavyspot_service.console.trend_plot import event_name
from heavyspot_service.pages import charts, words
from heavyspot_service.pages.charts import Plot
from heavyspot_service.pages.quantities import stated_unit
from heavyspot_service.store import schema
from heavyspot_service.store.histories import load_history
from heavyspot_service.store.thinning import KeptWaveform

_MOST_VERDICTS, _MOST_ALERTS = 2000, 300
_NOT_RUN = "There is nothing to show until the machine has run at a steady speed."

# An open page asks every few seconds, and a year of rollups takes most of its time to read.
_lately: deque[tuple[MachineProfile, History]] = deque(maxlen=4)


def history_of(connection: Connection, judged: Assessed) -> History:
    """Return the rollups and events that the assessment rests on. They last as its profile does."""
    for profile, known in _lately.copy():
        if profile is judged.profile:
            return known
    row = select(schema.machines).where(schema.machines.c.id == judged.machine.id)
    history = load_history(connection, connection.execute(row).one())
    _lately.appendleft((judged.profile, history))
    return history


def running_points(judged: Assessed, points: Sequence[TrendPoint]) -> list[TrendPoint]:
    """Return, in time order, the points at which the machine ran without trial weights."""
    machine, profile = judged.machine, judged.profile
    by_time = {point.time_us: as_declared(machine, point) for point in points}
    outside = (by_time[time_us] for time_us in sorted(by_time) if not profile.in_job(time_us))
    return [point for point in outside if not stands_still(point, profile.baselines)]


def up_to_now(judged: Assessed, rollups: IndicatorSeries) -> IndicatorSeries:
    """Return the rollups' series, with the latest readings at its end."""
    profile, newest = judged.profile, judged.newest
    latest = IndicatorSeries.joined(
        [profile.tick_series(newest), profile.series_of([newest.last_steady])]
    )
    series = IndicatorSeries.joined([latest, rollups])
    return series[np.unique(series.time_us, return_index=True)[1]]


def trends_view(
    connection: Connection, judged: Assessed, kept: Sequence[KeptWaveform], choice: Choice
) -> View:
    """Return every indicator of a channel, under the timeline."""
    history = history_of(connection, judged)
    span_us = 2**62 if choice.days == "all" else int(choice.days) * DAY_US
    since_us = judged.newest.latest.time_us - span_us
    points = running_points(judged, [one for one in history.rollups if one.time_us >= since_us])
    series = up_to_now(judged, judged.profile.yardstick.series([p for p in points if p.rpm > 0]))
    series = series[series.time_us >= since_us]
    if not len(series.time_us):
        return View(caption=_NOT_RUN)
    lanes: dict[str, Sequence[Spell]] = {
        "Verdict": _verdicts(connection, judged),
        "Alerts": _alerts(connection, judged),
        "Work": [
            Spell(one.time, None, text) for one in history.events if (text := event_name(one))
        ],
        "Waveforms": [Spell(one.time, None, "waveform") for one in kept],
    }
    caption = "The blue line is the baseline at that speed. Drag across a plot to zoom them all"
    caption += ", or click a point to see the nearest spectrum." if kept else "."
    return View([trends_plot(judged, series, choice.channel, lanes)], caption)


def vector_view(connection: Connection, judged: Assessed, channel: str) -> View:
    """Return the polar trend of 1X, and the Bode plots if there was a run-up."""
    machine, profile, history = judged.machine, judged.profile, history_of(connection, judged)
    points = running_points(judged, (*judged.newest.recent, *history.rollups))
    track = polar_trend(judged, points, channel)
    sent = machine.renamed(judged.newest.latest.channels).get(channel)
    curves = {
        name: curve
        for name, curve in bode_curves(machine, history.sweeps, profile.runout).items()
        if name == channel
    }
    uncalibrated = [channel] * (stated_unit(machine, channel, sent, "") == UNCALIBRATED)
    plots = [
        Plot(f"Bode plot: {one['layout']['yaxis']['title']['text']}", charts.with_legend(one))
        for one in charts.bode_figures(curves, profile.resonances, uncalibrated)
    ]
    caption = "" if track else "There is no polar trend without a phase, which needs a tach. "
    caption += "" if plots else "A Bode plot needs a run-up or a coast-down with a tach."
    return View([track, *plots] if track else plots, caption)


def polar_trend(judged: Assessed, points: Sequence[TrendPoint], channel: str) -> Plot | None:
    """Return the path of a channel's 1X vector."""
    machine, profile, reading = judged.machine, judged.profile, judged.newest.last_steady
    for point in points_of(machine, reading, profile.runout) if reading else ():
        if reading and point.name == channel:
            baseline = profile.baselines.at(rpm := reading.rpm_or(machine.rpm))
            usual = baseline.channels.get(channel) if baseline else None
            return track_plot(machine, profile, points, point, usual, rpm=rpm)
    return None


def reading_peaks(judged: Assessed, channel: str) -> list[Plot]:
    """Return the last steady reading's peaks against the baseline's: the orders, the envelope."""
    machine, profile, reading = judged.machine, judged.profile, judged.newest.last_steady
    for point in points_of(machine, reading, profile.runout) if reading else ():
        if reading and point.name == channel and (point.has_orders or point.peaks):
            baseline = profile.baselines.at(rpm := reading.rpm_or(machine.rpm))
            usual, usual_rpm = (
                (baseline.channels.get(channel), baseline.rpm) if baseline else (None, rpm)
            )
            return peak_plots(machine, point, usual, rpm=rpm, usual_rpm=usual_rpm)
    return []


def _verdicts(connection: Connection, judged: Assessed) -> list[Spell]:
    changes = timeline_of(connection, judged.machine.id, before_us=2**62, limit=_MOST_VERDICTS)
    times = pairwise([*(one.time for one in changes), judged.newest.latest.time])
    return [
        Spell(
            start,
            end,
            words.verdict(one.verdict) + f" ({one.urgency})" * bool(one.urgency),
            "act" if one.urgency == "act" else "fine" if one.verdict == "healthy" else "watch",
        )
        for one, (start, end) in zip(changes, times, strict=True)
        if one.verdict != "stopped"
    ]


def _alerts(connection: Connection, judged: Assessed) -> list[Spell]:
    own, now = schema.alerts.c.machine == judged.machine.id, judged.newest.latest.time
    tones = {"critical": "act", "warning": "watch"}
    return [
        Spell(
            min(one.raised_at, now),
            one.cleared_at or now,
            one.title,
            tones.get(one.severity, "fine"),
        )
        for one in records.find(connection, own, limit=_MOST_ALERTS)
    ]
