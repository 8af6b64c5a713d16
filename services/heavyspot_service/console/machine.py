"""One machine: the answer, and then its evidence."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise

from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse

from heavyspot.assessment import (
    plane_weights_words,
)
from heavyspot.events import (
    Balanced,
    BaselineReset,
    ChainChecked,
    Event,
    JobAbandoned,
    JobOpened,
    PlaneWeight,
    Reviewed,
    WorkDone,
    WorkWithdrawn,
)
from heavyspot_service import clock
from heavyspot_service.alerts import records
from heavyspot_service.alerts.alert import Alert
from heavyspot_service.api.context import TheService
from heavyspot_service.api.jobs import list_jobs
from heavyspot_service.assessor.headline import headline_of, machine_lines
from heavyspot_service.assessor.timeline import VerdictChange, timeline_of
from heavyspot_service.console.evidence.lead import lead_of
from heavyspot_service.console.fleet import standing_of
from heavyspot_service.console.rendering import page
from heavyspot_service.console.rotor_face import trim_faces
from heavyspot_service.console.work import act_words, work_part
from heavyspot_service.store.events import events_of
from heavyspot_service.store.rotations import rotation_of
from heavyspot_service.store.schema import alerts
from heavyspot_service.store.waveforms import latest_waveform_us

_HISTORY_LINES = 50

router = APIRouter()


@dataclass(frozen=True)
class Happening:
    """One line of a machine's history."""

    time: datetime
    text: str
    note: str = ""
    link: str | None = None
    weights: Sequence[PlaneWeight] = ()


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
        events = events_of(connection, machine.id)
        work = work_part(connection, machine, judged, events)
        history = _history(
            events,
            records.find(connection, own, limit=_HISTORY_LINES),
            timeline_of(connection, machine.id, before_us=2**62, limit=_HISTORY_LINES),
        )
        rotation = rotation_of(connection, machine.id)
        assessment = judged.assessment if judged else None
        line = line.model_copy(update={"brief": assessment and headline_of(assessment)})
        severities: list[str] = [alert.severity for alert in opened if alert.state != "shelved"]
        standing = standing_of(line, severities, clock.now())
        lead = judged and lead_of(service, connection, judged, channel, standing.forecast)
        waveform_us = latest_waveform_us(connection, machine.id)
    trim = assessment and (assessment.last_running or assessment).trim
    return page(
        request,
        "machine.html",
        machine=machine,
        standing=standing,
        assessment=assessment,
        alerts=opened,
        open_jobs=list_jobs(service, machine=machine.id, state="open"),
        rotation=rotation,
        faces=trim_faces(judged.profile.fitted, trim, rotation) if judged and trim else [],
        history=history,
        work=work,
        device_notice=service.devices and service.devices.notices.get(machine.id),
        reading=judged and (judged.newest.last_steady or judged.newest.latest),
        lead=lead,
        waveform_us=waveform_us,
    )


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
        by = f", by {name}" if (name := getattr(event, "by", "")) else ""
        if isinstance(event, BaselineReset):
            lines.append(Happening(event.time, f"Baseline reset{by}", event.note))
        elif isinstance(event, Reviewed | WorkDone | WorkWithdrawn):
            lines.append(Happening(event.time, act_words(event) + by, event.note))
        elif isinstance(event, ChainChecked):
            text = (
                "A tach mark or sensor was moved"
                if event.moved
                else "No tach mark or sensor was moved"
            )
            lines.append(Happening(event.time, text + by, event.note))
        elif isinstance(event, Balanced | JobOpened | JobAbandoned):
            text = "Job opened" if isinstance(event, JobOpened) else "Job abandoned"
            weights = event.weights if isinstance(event, Balanced) else ()
            if isinstance(event, Balanced):
                text = f"Trimmed: {plane_weights_words(weights) or 'weights not recorded'}"
            link = f"/jobs/{event.job}" if event.job else None
            lines.append(Happening(event.time, text + by, event.note, link, weights))
    for alert in alerts:
        link = f"/alerts/{alert.id}"
        lines.append(Happening(alert.raised_at, f"Alert raised: {alert.title}", alert.note, link))
        if alert.cleared_at:
            lines.append(Happening(alert.cleared_at, f"Alert cleared: {alert.title}", "", link))
    return sorted(lines, key=lambda line: line.time, reverse=True)[:_HISTORY_LINES]
