"""The part of a machine's page on which work is recorded."""

from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy import Connection

from heavyspot.assessment import (
    WORK_NAMES,
    WORSE,
    Assessed,
    name_of,
    why_not_overruled,
)
from heavyspot.basics.units import Quantity
from heavyspot.diagnosis import Finding
from heavyspot.events import Event, Reviewed, WorkDone, WorkWithdrawn
from heavyspot.history import alarm_level, points_of
from heavyspot.machine import Alarm, Machine
from heavyspot_service.assessor.before_after import Comparison, compare

_DECISIONS = {"confirmed": "Confirmed", "overruled": "Overruled", "reopened": "Review taken back"}


@dataclass(frozen=True)
class WorkPart:
    """`reviewable` has each finding with its name, and `alarms` each alarm with its level now."""

    log: list[Comparison]
    reviewable: list[tuple[str, Finding]]
    alarms: list[tuple[Alarm, float | None]]
    is_probe: dict[str, bool]  # for each channel that can have an alarm
    uncalibrated: list[str]
    names = WORK_NAMES
    worse = WORSE


def work_part(
    connection: Connection, machine: Machine, judged: Assessed | None, events: Sequence[Event]
) -> WorkPart:
    """Return what the page shows of work, reviews and alarms."""
    running = judged and (judged.assessment.last_running or judged.assessment)
    found = (*running.findings, *running.symptoms, *running.overruled) if running else ()
    reading = judged.newest.last_steady if judged else None
    points = points_of(machine, reading, judged.profile.runout) if judged and reading else []
    rpm = reading.rpm_or(machine.rpm) if reading else machine.rpm
    assumed = {point.name for point in points if not point.calibrated}
    channels = machine.channels.items()
    uncalibrated = [name for name, one in channels if not one.calibrated or name in assumed]
    return WorkPart(
        log=compare(connection, machine, events),
        reviewable=[
            (name_of(one.fault, one.kind, one.where), one)
            for one in found
            if not why_not_overruled(one)
        ],
        alarms=[
            (one, next((alarm_level(one, p, rpm) for p in points if p.name == one.channel), None))
            for one in machine.alarms
        ],
        is_probe={
            name: one.quantity is Quantity.DISPLACEMENT
            for name, one in channels
            if name not in uncalibrated
        },
        uncalibrated=uncalibrated,
    )


def act_words(event: Reviewed | WorkDone | WorkWithdrawn) -> str:
    """Return a line of the machine's history."""
    if isinstance(event, WorkDone):
        return WORK_NAMES[event.work] + (f" at {event.where}" if event.where else "")
    if isinstance(event, WorkWithdrawn):
        return f"Entry withdrawn: {WORK_NAMES[event.work].lower()}"
    seen = event.finding
    return f"{_DECISIONS[event.decision]}: {name_of(seen.fault, seen.kind, seen.where)}"
