"""Machines, their readings and their baselines."""

from codecs import BOM_UTF8
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Response
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, PlainSerializer
from pydantic_core import from_json, to_json
from sqlalchemy import select

from heavyspot.assessment import Assessment
from heavyspot.errors import InputError
from heavyspot.events import BaselineReset, ChainChecked, Event, Name
from heavyspot.history import Curve, Resonance, bode_curves
from heavyspot.reading import Reading, microseconds, parse_reading
from heavyspot_service import clock
from heavyspot_service.api.context import TheMachine, TheService
from heavyspot_service.assessor.headline import MachineLine, headline_of, machine_lines
from heavyspot_service.assessor.timeline import VerdictChange, timeline_of
from heavyspot_service.store import schema
from heavyspot_service.store.events import add_event, after_latest, events_of
from heavyspot_service.store.histories import load_sweeps

router = APIRouter(prefix="/machines", tags=["machines"])
SentReading = Annotated[
    Reading, PlainSerializer(lambda sent: sent.model_dump(mode="json", exclude_unset=True))
]


class MachineState(MachineLine):
    """A machine's line, its latest reading as it was sent, and its assessment."""

    reading: SentReading | None
    assessment: Assessment | None


class Reset(BaseModel):
    """`time` is from when the machine was sound; by default, just after its latest reading."""

    model_config = ConfigDict(extra="forbid")

    time: AwareDatetime | None = None
    note: Annotated[str, Field(max_length=2000)] = ""
    by: Name = ""


class ChainAnswer(BaseModel):
    """`moved` says that it was as the question has it. If not, the rotor itself has changed."""

    model_config = ConfigDict(extra="forbid")

    moved: bool
    note: Annotated[str, Field(max_length=2000)] = ""
    by: Name = ""


class Bode(BaseModel):
    curves: dict[str, Curve]
    resonances: tuple[Resonance, ...]


@router.get("")
def list_machines(service: TheService) -> list[MachineLine]:
    """Every machine, in brief."""
    with service.database.read() as connection:
        return machine_lines(connection, service.plant.machines, now_us=clock.now_us())


@router.get("/{machine_id}")
def get_machine(service: TheService, machine: TheMachine) -> MachineState:
    """The assessment of everything that is stored at this moment."""
    with service.database.read() as connection:
        (line,) = machine_lines(connection, {machine.id: machine}, now_us=clock.now_us())
        judged = service.assessor.current(connection, machine)
    if judged is None:
        return MachineState(**dict(line), reading=None, assessment=None)
    current = {**dict(line), "brief": headline_of(judged.assessment)}
    return MachineState(**current, reading=judged.newest.latest, assessment=judged.assessment)


@router.get("/{machine_id}/readings", response_model=list[SentReading])
def list_readings(
    service: TheService,
    machine: TheMachine,
    after: AwareDatetime | None = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
) -> Response:
    """Stored readings, the oldest first. For the next page, give the last one's time as `after`."""
    readings = schema.readings
    query = (
        select(readings.c.payload)
        .where(
            readings.c.machine == machine.id,
            readings.c.time_us > (microseconds(after) if after else -1),
        )
        .order_by(readings.c.time_us)
        .limit(limit)
    )
    with service.database.read() as connection:
        sent = [_as_sent(payload) for payload in connection.execute(query).scalars()]
    return Response(to_json(sent, inf_nan_mode="null"), media_type="application/json")


def _as_sent(payload: bytes) -> object:
    known = parse_reading(payload).model_dump(mode="json", exclude_unset=True)
    return _with_unknown_keys(known, from_json(payload.removeprefix(BOM_UTF8).rstrip(b"\x00")))


def _with_unknown_keys(known: object, sent: object) -> object:
    if isinstance(known, dict) and isinstance(sent, dict):
        return sent | {key: _with_unknown_keys(one, sent.get(key)) for key, one in known.items()}
    if isinstance(known, list) and isinstance(sent, list) and known and isinstance(known[0], dict):
        return [_with_unknown_keys(*pair) for pair in zip(known, sent, strict=True)]
    return known


@router.get("/{machine_id}/timeline")
def list_verdicts(
    service: TheService,
    machine: TheMachine,
    before: AwareDatetime | None = None,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 1000,
) -> list[VerdictChange]:
    """The last changes of verdict or urgency, the oldest first. `before` gives earlier ones."""
    with service.database.read() as connection:
        before_us = microseconds(before) if before else 2**62
        return timeline_of(connection, machine.id, before_us=before_us, limit=limit)


@router.get("/{machine_id}/events")
def list_events(service: TheService, machine: TheMachine) -> tuple[Event, ...]:
    """Work, reviews, baseline resets and balancings, the oldest first."""
    with service.database.read() as connection:
        return events_of(connection, machine.id)


@router.get("/{machine_id}/bode")
def get_bode(service: TheService, machine: TheMachine) -> Bode:
    """1X against speed, from the latest run-ups and coast-downs."""
    with service.database.read() as connection:
        judged = service.assessor.current(connection, machine)
        sweeps = load_sweeps(connection, machine.id)
    if judged is None:
        return Bode(curves={}, resonances=())
    curves = bode_curves(machine, sweeps, judged.profile.runout)
    return Bode(curves=curves, resonances=judged.profile.resonances)


@router.post("/{machine_id}/chain")
def answer_chain(service: TheService, machine: TheMachine, answer: ChainAnswer) -> ChainChecked:
    """Answer the assessment's first question: was the tach mark or a sensor moved?"""
    with service.database.write() as connection:
        judged = service.assessor.current(connection, machine)
        questions = (
            (judged.assessment.last_running or judged.assessment).questions if judged else ()
        )
        if not questions:
            raise HTTPException(
                409, f"nothing suggests that a sensor or the tach of {machine.id} was moved"
            )
        asked = questions[0]
        event = ChainChecked(time=asked.time, note=answer.note, by=answer.by)
        if answer.moved:
            entries = tuple((e.rpm, e.channel, e.plane, e.phase) for e in machine.influence)
            change = asked.model_dump(exclude={"resized"})
            event = ChainChecked(**change, entries=entries, note=answer.note, by=answer.by)
        add_event(connection, machine.id, event)
    return event


@router.post("/{machine_id}/baseline/reset")
def reset_baseline(service: TheService, machine: TheMachine, reset: Reset) -> BaselineReset:
    """Learn anew what is normal, after a repair or a change."""
    with service.database.write() as connection:
        time = reset.time or after_latest(connection, machine.id)
        if time > max(clock.now(), after_latest(connection, machine.id)):
            raise InputError("time: a baseline can't be reset in the future")
        event = BaselineReset(time=time, note=reset.note, by=reset.by)
        add_event(connection, machine.id, event)
    return event
