"""One machine: the answer, and then its evidence."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from typing import Any

from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse
from sqlalchemy import Connection, select

from heavyspot.assessment import (
    Assessed,
    Assessment,
    choose_trend,
    level_trend,
    plane_weights_words,
)
from heavyspot.events import Balanced, BaselineReset, ChainChecked, Event, JobAbandoned, JobOpened
from heavyspot.history import as_declared, bode_curves, points_of, stands_still
from heavyspot.unbalance import Influences
from heavyspot_service import clock
from heavyspot_service.alerts import records
from heavyspot_service.alerts.alert import Alert
from heavyspot_service.api.context import Parts, TheService
from heavyspot_service.api.jobs import list_jobs
from heavyspot_service.assessor.headline import headline_of, machine_lines
from heavyspot_service.assessor.timeline import VerdictChange, timeline_of
from heavyspot_service.console.channel_plots import peak_plots, track_plot
from heavyspot_service.console.fleet import standing_of
from heavyspot_service.console.rendering import page
from heavyspot_service.console.rotor_face import trim_faces
from heavyspot_service.console.trend_plot import trend_plot
from heavyspot_service.pages import charts
from heavyspot_service.store import schema
from heavyspot_service.store.events import events_of, twin_of
from heavyspot_service.store.histories import load_history
from heavyspot_service.store.rotations import rotation_of
from heavyspot_service.store.schema import alerts

_HISTORY_LINES = 50

router = APIRouter()


@dataclass(frozen=True)
class Happening:
    """One line of a machine's history."""

    time: datetime
    text: str
    note: str = ""
    link: str | None = None


@router.get("/machines/{machine_id}")
def machine_page(
    request: Request, service: TheService, machine_id: str, channel: str = ""
) -> HTMLResponse:
    """`channel` picks the sensor whose plots are shown."""
    machine = service.plant.machines.get(machine_id)
    if machine is None:
        return page(request, "absent.html", status=404, what=f"The plant has no {machine_id}.toml.")
    with service.database.read() as connection:
        (line,) = machine_lines(connection, {machine.id: machine}, now_us=clock.now_us())
        judged = service.assessor.current(connection, machine)
        own = alerts.c.machine == machine.id
        opened = records.find(connection, own, records.IS_OPEN)
        history = _history(
            events_of(connection, machine.id),
            records.find(connection, own, limit=_HISTORY_LINES),
            timeline_of(connection, machine.id, before_us=2**62, limit=_HISTORY_LINES),
        )
        rotation = rotation_of(connection, machine.id)
        evidence = _evidence(service, connection, judged, channel) if judged else {}
    assessment = judged.assessment if judged else None
    line = line.model_copy(update={"brief": assessment and headline_of(assessment)})
    severities: list[str] = [alert.severity for alert in opened if alert.state != "shelved"]
    trim = assessment and (assessment.last_running or assessment).trim
    return page(
        request,
        "machine.html",
        machine=machine,
        standing=standing_of(line, severities, clock.now()),
        assessment=assessment,
        alerts=opened,
        open_jobs=list_jobs(service, machine=machine.id, state="open"),
        rotation=rotation,
        faces=trim_faces(judged.profile.fitted, trim, rotation) if judged and trim else [],
        history=history,
        device_notice=service.devices and service.devices.notices.get(machine.id),
        **evidence,
    )


def _evidence(
    service: Parts, connection: Connection, judged: Assessed, channel: str
) -> dict[str, Any]:
    machine, profile, newest = judged.machine, judged.profile, judged.newest
    row = select(schema.machines).where(schema.machines.c.id == machine.id)
    history = load_history(connection, connection.execute(row).one())
    # A rollup is its hour's first reading, so the latest ones bring the plots up to now.
    by_time = {p.time_us: as_declared(machine, p) for p in (*newest.recent, *history.rollups)}
    running = [by_time[t] for t in sorted(by_time) if not profile.in_job(t)]
    running = [point for point in running if not stands_still(point, profile.baselines)]
    trend_points = [point for point in running if point.x1]
    trend, growth, shown_points = profile.trend, profile.growth, trend_points
    if trend is None and trend_points:  # just after a trim, the new cycle has no rollup yet
        twin = twin_of(connection, machine, service.plant.machines)
        trend = choose_trend(
            machine,
            trend_points,
            influence=Influences(
                machine, history.events, twin=twin, now_us=trend_points[-1].time_us
            ).trusted,
            baselines=profile.baselines,
            runout=profile.runout,
        )
    if trend is None:  # its sensors send levels alone
        shown_points = [point for point in running if point.indicators]
        trend, growth = profile.levels or (level_trend(machine, shown_points), None)
    reading, track, peaks = newest.last_steady, None, []
    points = {p.name: p for p in points_of(machine, reading, profile.runout)} if reading else {}
    if channel not in points:
        channel = _telling_channel(judged.assessment, list(points))
    if reading and points:
        rpm = reading.rpm_or(machine.rpm)
        baseline, point = profile.baselines.at(rpm), points[channel]
        usual = baseline.channels.get(channel) if baseline else None
        track = track_plot(machine, profile, trend_points, point, usual, rpm=rpm)
        if point.has_orders or point.peaks:
            usual_rpm = baseline.rpm if baseline else rpm
            peaks = peak_plots(machine, point, usual, rpm=rpm, usual_rpm=usual_rpm)
    curves = bode_curves(machine, history.sweeps, profile.runout)
    shown = {channel: curves[channel]} if channel in curves else curves
    return {
        "reading": reading or newest.latest,
        "channel": channel,
        "channels": list(points),
        "trend": trend_plot(machine, trend, growth, shown_points, history.events)
        if trend and shown_points
        else None,
        "track": track,
        "peaks": peaks,
        "bode": [charts.with_legend(f) for f in charts.bode_figures(shown, profile.resonances)],
    }


def _telling_channel(assessment: Assessment, names: Sequence[str]) -> str:
    """Return the channel that shows the leading finding, or else the first."""
    running = assessment.last_running or assessment
    trends = (found.trend for found in (*running.findings, *running.symptoms) if found.trend)
    return next((one.channel for one in trends if one.channel in names), None) or "".join(names[:1])


def _history(
    events: Sequence[Event], alerts: Sequence[Alert], verdicts: Sequence[VerdictChange]
) -> list[Happening]:
    # Each stop and start is in the timeline too, and would crowd out all else here.
    ran = [one for one in verdicts if one.verdict != "stopped"]
    lines = [
        Happening(one.time, f"Verdict: {one.summary}")
        for before, one in pairwise(ran)
        if (one.verdict, one.urgency) != (before.verdict, before.urgency)
    ]
    for event in events:
        if isinstance(event, BaselineReset):
            lines.append(Happening(event.time, "Baseline reset", event.note))
        elif isinstance(event, ChainChecked):
            text = (
                "A tach mark or sensor was moved"
                if event.moved
                else "No tach mark or sensor was moved"
            )
            lines.append(Happening(event.time, text, event.note))
        elif isinstance(event, Balanced | JobOpened | JobAbandoned):
            text = "Job opened" if isinstance(event, JobOpened) else "Job abandoned"
            if isinstance(event, Balanced):
                text = f"Trimmed: {plane_weights_words(event.weights) or 'weights not recorded'}"
            link = f"/jobs/{event.job}" if event.job else None
            lines.append(Happening(event.time, text, event.note, link))
    for alert in alerts:
        link = f"/alerts/{alert.id}"
        lines.append(Happening(alert.raised_at, f"Alert raised: {alert.title}", alert.note, link))
        if alert.cleared_at:
            lines.append(Happening(alert.cleared_at, f"Alert cleared: {alert.title}", "", link))
    return sorted(lines, key=lambda line: line.time, reverse=True)[:_HISTORY_LINES]
