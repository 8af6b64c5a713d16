"""Storing what people did to a machine."""

from collections.abc import Mapping, Sequence
from datetime import datetime

from sqlalchemy import Connection, bindparam, case, select

from heavyspot.events import EVENT, Event, Reviewed, in_order, job_of
from heavyspot.machine import Machine
from heavyspot.reading import from_microseconds, microseconds
from heavyspot.unbalance import Twin
from heavyspot_service.store.schema import events, machines

_OWN = select(events.c.body).where(events.c.machine == bindparam("machine")).order_by(events.c.id)


def add_event(connection: Connection, machine_id: str, event: Event) -> None:
    """Store an event, and have the machine assessed anew."""
    time_us = microseconds(event.time)
    worked_us = case((machines.c.event_us > time_us, machines.c.event_us), else_=time_us)
    connection.execute(
        machines.update()
        .where(machines.c.id == machine_id)
        .values(
            # An opinion does nothing to the machine, so it excuses no step that follows it.
            event_us=machines.c.event_us if isinstance(event, Reviewed) else worked_us,
            version=machines.c.version + 1,
            past_version=machines.c.past_version + 1,
        )
    )
    row = {"machine": machine_id, "time_us": time_us, "body": event.model_dump_json()}
    connection.execute(events.insert(), row)


def remove_event(connection: Connection, machine_id: str, event: Event) -> None:
    """Forget an event, and have the machine assessed anew."""
    own = (events.c.machine == machine_id, events.c.time_us == microseconds(event.time))
    rows = connection.execute(select(events.c.id, events.c.body).where(*own)).all()
    same = [row.id for row in rows if EVENT.validate_json(row.body) == event]
    connection.execute(events.delete().where(events.c.id.in_(same)))
    reassess(connection, [machine_id])


def replace_job_events(
    connection: Connection, machine_id: str, job_id: int, wanted: Sequence[Event]
) -> bool:
    """Make these a job's events, as they follow from its record. Return whether any changed."""
    rows = connection.execute(
        select(events.c.id, events.c.body).where(events.c.machine == machine_id)
    )
    parsed = {row.id: EVENT.validate_json(row.body) for row in rows}
    stored = {key: event for key, event in parsed.items() if job_of(event) == job_id}
    if in_order(stored.values()) == in_order(wanted):
        return False
    connection.execute(events.delete().where(events.c.id.in_(stored)))
    for event in wanted:
        add_event(connection, machine_id, event)
    reassess(connection, [machine_id])
    return True


def reassess(connection: Connection, machine_ids: Sequence[str]) -> None:
    """Have these machines' pasts learned anew."""
    connection.execute(
        machines.update()
        .where(machines.c.id.in_(machine_ids))
        .values(version=machines.c.version + 1, past_version=machines.c.past_version + 1)
    )


def after_latest(connection: Connection, machine_id: str) -> datetime:
    """Return "now" on the machine's own clock, which may differ from the service's."""
    latest_us = connection.execute(
        select(machines.c.latest_us).where(machines.c.id == machine_id)
    ).scalar()
    return from_microseconds((latest_us or 0) + 1)


def events_of(connection: Connection, machine_id: str) -> tuple[Event, ...]:
    """Return a machine's events, the oldest first."""
    return in_order(map(EVENT.validate_json, connection.scalars(_OWN, {"machine": machine_id})))


def twin_of(connection: Connection, machine: Machine, plant: Mapping[str, Machine]) -> Twin | None:
    """Return the machine's twin, if it names one that the plant has."""
    twin = plant.get(machine.twin or "")
    return Twin(twin, events_of(connection, twin.id)) if twin else None


def kin_of(machine: Machine, plant: Mapping[str, Machine]) -> list[str]:
    """Return the machines that name this one as their twin, or share its twin."""
    names = (machine.id, machine.twin or machine.id)
    return [other.id for other in plant.values() if other.twin in names and other.id not in names]


def fleet_of(connection: Connection, machine: Machine, plant: Mapping[str, Machine]) -> list[Twin]:
    """Return up to 50 of the machine's kin that have a history."""
    if not (kin := kin_of(machine, plant)):
        return []
    known = select(machines.c.id).where(machines.c.id.in_(kin), machines.c.event_us.is_not(None))
    names = connection.scalars(known.order_by(machines.c.id).limit(50)).all()
    return [Twin(plant[name], events_of(connection, name)) for name in names]
