"""One line about a machine, for lists of many."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel
from sqlalchemy import Connection, Row, select

from heavyspot.assessment import Assessment, LimitDate
from heavyspot.diagnosis import Urgency
from heavyspot.machine import Machine
from heavyspot.reading import from_microseconds, microseconds
from heavyspot_service.store.schema import assessments, machines

# A machine is offline once it has missed this many of its usual readings, and a minute at least.
_MISSED_READINGS = 3
_LEAST_SILENCE_S = 60.0
_FIRST_SILENCE_S = 86_400.0  # until a second reading shows how often they come

Status = Literal["online", "offline", "waiting"]


class Headline(BaseModel):
    """The head of an assessment."""

    time: datetime
    verdict: str
    urgency: Urgency | None = None
    summary: str
    utilisation: float | None
    basis: str | None = None
    zone: str | None
    forecast: LimitDate | None
    vibration_forecast: LimitDate | None


class MachineLine(BaseModel):
    """A machine, whether it is heard from, and how it was last judged."""

    id: str
    name: str
    area: str
    status: Status
    readings: int
    received: datetime | None
    clock_ahead_s: float | None
    spool_waiting: int | None
    spool_dropped: int | None
    brief: Headline | None


class _Stored(Headline):
    """Only the store sees this: when the standing findings began, for their waveforms."""

    onsets_us: list[int]


def headline_of(assessment: Assessment) -> Headline:
    """Return an assessment's head. A stopped machine keeps the figures of its last run."""
    measured = assessment.last_running or assessment
    starts = (found.since for found in (*measured.findings, *measured.symptoms))
    return _Stored(
        onsets_us=[microseconds(time) for time in starts if time],
        time=assessment.time,
        verdict=assessment.verdict,
        urgency=assessment.urgency,
        summary=assessment.summary,
        utilisation=measured.unbalance.utilisation if measured.unbalance else None,
        basis=measured.unbalance.basis if measured.unbalance else None,
        zone=measured.severity.zone if measured.severity else None,
        forecast=assessment.forecast,
        vibration_forecast=assessment.vibration_forecast,
    )


def status_of(
    machine: Machine, *, received_us: int | None, interval_us: int | None, now_us: int
) -> Status:
    """Return whether a machine's agent is heard from. A stopped machine is still online."""
    if received_us is None:
        return "waiting"
    usual_s = (
        max(_LEAST_SILENCE_S, _MISSED_READINGS * interval_us / 1e6)
        if interval_us
        else _FIRST_SILENCE_S
    )
    return (
        "offline"
        if (now_us - received_us) / 1e6 > (machine.offline_after_s or usual_s)
        else "online"
    )


def machine_lines(
    connection: Connection, plant: dict[str, Machine], *, now_us: int
) -> list[MachineLine]:
    """Return a line for each of these machines, by id."""
    query = select(machines, assessments.c.interval_us, assessments.c.brief).outerjoin(
        assessments, assessments.c.machine == machines.c.id
    )
    if len(plant) == 1:
        query = query.where(machines.c.id.in_(plant))
    rows = connection.execute(query.order_by(machines.c.id))
    return [_line(plant[row.id], row, now_us) for row in rows if row.id in plant]


def _line(machine: Machine, row: Row[Any], now_us: int) -> MachineLine:
    return MachineLine(
        id=machine.id,
        name=machine.title,
        area=machine.area,
        status=status_of(
            machine, received_us=row.received_us, interval_us=row.interval_us, now_us=now_us
        ),
        readings=row.readings,
        received=row.received_us and from_microseconds(row.received_us),
        clock_ahead_s=row.clock_ahead_us and row.clock_ahead_us / 1e6,
        spool_waiting=row.spool_waiting,
        spool_dropped=row.spool_dropped,
        brief=Headline.model_validate_json(row.brief) if row.brief else None,
    )
