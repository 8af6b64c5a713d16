"""Recording the work: repairs and changes, reviews of findings, and the user's own alarms."""

from datetime import datetime
from typing import Annotated, Literal

from fastapi import APIRouter, Depends, HTTPException
from pydantic import Field
from sqlalchemy import Connection

from heavyspot.assessment import (
    Assessed,
    Assessment,
    left_standing,
    seen_finding,
    why_not_overruled,
    with_levels_before,
)
from heavyspot.basics.units import Quantity
from heavyspot.basics.userfile import NonNegative, Positive, suggest
from heavyspot.basics.vectors import angle_deg
from heavyspot.diagnosis import Finding
from heavyspot.errors import InputError
from heavyspot.events import (
    Decision,
    Fact,
    MeanVector,
    Measurement,
    Moment,
    Name,
    Note,
    Reviewed,
    Work,
    WorkDone,
    WorkWithdrawn,
)
from heavyspot.history import points_of
from heavyspot.machine import Machine
from heavyspot.reading import Reading, microseconds
from heavyspot_service import clock
from heavyspot_service.api.context import TheMachine, TheService
from heavyspot_service.api.files import Saved, editing, statuses
from heavyspot_service.assessor.before_after import Comparison, compare, readings_before
from heavyspot_service.plant.changes import Change, with_changes
from heavyspot_service.plant.files import ChangedMeanwhile, version_of
from heavyspot_service.store.events import add_event, after_latest, events_of, remove_event

Signed = Annotated[Name, Field(min_length=1)]
Place = Annotated[str, Field(max_length=128)]

router = APIRouter(prefix="/machines", tags=["work"])


class Logged(Fact):
    """`time` is any moment of the stop; by default, just after the latest reading.

    `where` names the bearing or the channel. `alike` says that a new sensor has the old one's
    type, place and direction. A tach mark was moved by `moved_deg`, `with` or `against` rotation.
    """

    work: Work
    by: Signed
    note: Note = ""
    time: Moment | None = None
    where: Place | None = None
    alike: bool = False
    moved_deg: Annotated[float, Field(ge=0, le=360)] | None = None
    moved: Literal["with", "against"] | None = None


class Withdrawn(Fact):
    """`recorded` is that of the entry which was a mistake."""

    recorded: Moment
    by: Signed


class Opinion(Fact):
    """`fault`, `where` and `kind` are the finding's. To overrule one takes a note."""

    decision: Decision
    fault: Place
    where: Place | None = None
    kind: Place | None = None
    by: Signed
    note: Note = ""


class NewAlarm(Fact):
    """`limit` is in the channel's reported unit, or in g for the broadband level."""

    channel: Place
    on: Literal["overall", "broadband", "band_hz", "band_orders"] = "overall"
    low: NonNegative | None = None
    high: Positive | None = None
    limit: Positive
    name: Place = ""
    urgency: Literal["plan", "act"] = "plan"
    by: Signed


class OldAlarm(Fact):
    """`number` counts from 1. Its `channel` and `limit` make sure that it is still that one."""

    number: Annotated[int, Field(ge=1)]
    channel: Place
    limit: Positive
    by: Signed


@router.get("/{machine_id}/work")
def list_work(service: TheService, machine: TheMachine) -> list[Comparison]:
    """The logged work, the newest first, each with its levels before and after."""
    with service.database.read() as connection:
        return compare(connection, machine, events_of(connection, machine.id))


@router.post("/{machine_id}/work", status_code=201)
def log_work(service: TheService, machine: TheMachine, logged: Logged) -> WorkDone:
    """Log a repair or a change."""
    _check(machine, logged)
    with service.database.write() as connection:
        judged = service.assessor.current(connection, machine)
        if judged and judged.assessment.job_open:
            raise HTTPException(409, "a balancing job is open; finish or abandon it first")
        latest = after_latest(connection, machine.id) if judged else clock.now()
        if logged.time and logged.time > max(clock.now(), latest):
            raise InputError("time: work can't be logged before it is done")
        work = WorkDone(
            **logged.model_dump(include={"work", "by", "note", "where", "alike"}),
            time=logged.time or latest,
            recorded=clock.now(),
        )
        if work.changes_chain:
            entries = tuple((e.rpm, e.channel, e.plane, e.phase) for e in machine.influence)
            work = work.model_copy(update={"entries": entries})
        if judged:
            running, reading = _running(judged)
            work = _with_turn(connection, work, logged, judged)
            findings = _findings(running)
            standing = left_standing(work, findings, judged.profile, judged.newest, reading)
            work = work.model_copy(update={"standing": standing})
            work = with_levels_before(work, findings, judged.profile, judged.newest, reading)
        add_event(connection, machine.id, work)
    return work


@router.post("/{machine_id}/work/withdraw", status_code=204)
def withdraw_work(service: TheService, machine: TheMachine, entry: Withdrawn) -> None:
    """Take back a mistaken entry, with all its effects. The history says who did."""
    with service.database.write() as connection:
        for event in events_of(connection, machine.id):
            if isinstance(event, WorkDone) and event.recorded == entry.recorded:
                remove_event(connection, machine.id, event)
                taken = WorkWithdrawn(time=event.time, work=event.work, by=entry.by)
                return add_event(connection, machine.id, taken)
    raise HTTPException(404, "no work was recorded at that time")


@router.post("/{machine_id}/reviews", status_code=201)
def review_finding(service: TheService, machine: TheMachine, opinion: Opinion) -> Reviewed:
    """Confirm or overrule a finding that stands, or take either back (`reopened`)."""
    if opinion.decision == "overruled" and not opinion.note.strip():
        raise InputError("note: say why the finding is wrong, for whoever meets it next")
    with service.database.write() as connection:
        judged = service.assessor.current(connection, machine)
        running, reading = _running(judged) if judged else (None, None)
        meant = [
            one
            for one in (_findings(running) if running else ())
            if one.fault == opinion.fault
            and opinion.where in (None, one.where)
            and opinion.kind in (None, one.kind)
        ]
        if not (judged and reading and meant):
            raise HTTPException(409, f"{machine.id} has no such finding now")
        if meant[1:]:
            raise InputError("several findings have that fault; give where, or kind")
        if opinion.decision == "overruled" and (why := why_not_overruled(meant[0])):
            raise HTTPException(409, f"this can't be overruled: {why}")
        event = Reviewed(
            **opinion.model_dump(include={"decision", "by", "note"}),
            time=after_latest(connection, machine.id),
            recorded=clock.now(),
            finding=seen_finding(meant[0], judged.profile, judged.newest, reading),
        )
        add_event(connection, machine.id, event)
    return event


@router.post("/{machine_id}/alarms", status_code=201, dependencies=[Depends(statuses)])
def add_alarm(service: TheService, machine: TheMachine, new: NewAlarm) -> Saved:
    """Add an entry to the machine file's `[[alarms]]`."""
    channel = machine.channels.get(new.channel)
    if channel and not channel.calibrated:
        raise InputError(f"{new.channel} is not calibrated; give its unit and scale first")
    probe = channel is not None and channel.quantity is Quantity.DISPLACEMENT
    key = "limit_g" if new.on == "broadband" else "limit_um_pp" if probe else "limit_mm_s"
    entry: dict[str, object] = {"name": new.name or None, "channel": new.channel, key: new.limit}
    if new.on.startswith("band_"):
        if new.low is None or new.high is None:
            raise InputError("give both ends of the band")
        entry[new.on] = [new.low, new.high]
    with editing(service) as files:
        path = files.machine_path(machine.id)
        old = files.existing(path)
        place = ("alarms", len(files.checked(path, old).alarms))
        added = Change.model_validate({"path": place, "value": {**entry, "urgency": new.urgency}})
        content = with_changes(old, path, [added])
        files.checked(path, content)
        files.save({path: (old, content)}, by=new.by, what=f"set an alarm on {new.channel}")
    return Saved(id=machine.id, version=version_of(content))


@router.post("/{machine_id}/alarms/remove", dependencies=[Depends(statuses)])
def remove_alarm(service: TheService, machine: TheMachine, alarm: OldAlarm) -> Saved:
    """Take an entry out of the machine file's `[[alarms]]`."""
    with editing(service) as files:
        path = files.machine_path(machine.id)
        old = files.existing(path)
        there = files.checked(path, old).alarms[alarm.number - 1 : alarm.number]
        if [(one.channel, one.limit) for one in there] != [(alarm.channel, alarm.limit)]:
            raise ChangedMeanwhile("the alarms were changed meanwhile; look at them again")
        content = with_changes(old, path, [Change(path=("alarms", alarm.number - 1))])
        files.save({path: (old, content)}, by=alarm.by, what=f"removed an alarm on {alarm.channel}")
    return Saved(id=machine.id, version=version_of(content))


def _check(machine: Machine, logged: Logged) -> None:
    places = {"bearing-replaced": [*machine.bearings], "sensor-replaced": [*machine.channels]}
    known = places.get(logged.work, [])
    if logged.where is not None and logged.where not in known:
        fix = suggest(logged.where, known) if known else "leave it out"
        raise InputError(f"where: {logged.where!r} is not a place for this work; {fix}")
    if logged.moved_deg is not None and (logged.work != "tach-moved" or not logged.moved):
        raise InputError("moved_deg: is for a tach mark; say if it moved with or against rotation")
    if logged.work == "other" and not logged.note.strip():
        raise InputError("note: say what was done")


def _running(judged: Assessed) -> tuple[Assessment, Reading | None]:
    """Return the last assessment of the running machine, and the reading that it rests on."""
    running = judged.assessment.last_running or judged.assessment
    reading = judged.newest.fetch(microseconds(running.time))
    return running, reading if reading and reading.steady and running.verdict != "stopped" else None


def _findings(running: Assessment) -> list[Finding]:
    return [*running.findings, *running.symptoms, *running.overruled]


def _with_turn(
    connection: Connection, work: WorkDone, logged: Logged, judged: Assessed
) -> WorkDone:
    """A turn that the readings have measured is better than a typed one, which they must check."""
    if work.work != "tach-moved":
        return work
    asked = _running(judged)[0].questions
    if len(asked) == 1 and asked[0].where == "tach" and asked[0].likely:
        return work.model_copy(update={"turned_deg": asked[0].turned_deg, "time": asked[0].time})
    before = _last_vectors(connection, judged, work.time)
    if logged.moved_deg is None or before is None:
        return work
    # A mark that has moved with rotation reaches the tach sooner, so every lag grows.
    turned_deg = logged.moved_deg if logged.moved == "with" else -logged.moved_deg
    return work.model_copy(update={"turned_deg": turned_deg, "before": before})


def _last_vectors(connection: Connection, judged: Assessed, time: datetime) -> Measurement | None:
    machine = judged.machine
    for reading in readings_before(connection, machine.id, microseconds(time)):
        x1 = {
            point.name: MeanVector(amp=abs(point.x1), phase=angle_deg(point.x1), unit=point.unit)
            for point in points_of(machine, reading, judged.profile.runout)
            if point.phased
        }
        if x1:
            rpm = reading.rpm_or(machine.rpm)
            return Measurement(began=reading.time, time=reading.time, rpm=rpm, readings=1, x1=x1)
    return None
