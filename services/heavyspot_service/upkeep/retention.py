"""Deleting old readings that no assessment reads."""

from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any

from sqlalchemy import (
    Connection,
    Row,
    case,
    select,
)

from heavyspot.history import COARSE_US, DAY_US, HOUR_US
from heavyspot_service.store.database import Database, upsert
from heavyspot_service.store.histories import load_history, load_latest
from heavyspot_service.store.indicators import sum_up
from heavyspot_service.store.refused import count
from heavyspot_service.store.schema import deleted, machines, readings, rollups

_BATCH_READINGS = 1000


def prune(
    database: Database,
    machine_id: str,
    *,
    days: float,
    now_us: int,
    rest: Callable[[], bool] = bool,
) -> int:
    """Delete a machine's old readings, and return how many.

    `rest` is called between transactions, and ends the work by returning True.
    """
    own = select(machines).where(machines.c.id == machine_id)
    total, after_us = 0, -1
    needed: set[int] = set()
    needed_at = None
    while sum_up(database, machine_id):  # a rollup needs its readings once
        if rest():
            return total
    while True:
        with database.read() as connection:
            state = connection.execute(own).one()
            if state.latest_us is None:
                return total
            # The machine's own latest time too, so that no jump of our clock can empty the store.
            before_us = min(now_us, state.latest_us) - round(days * DAY_US)
            old = _old(connection, machine_id, after_us, before_us)
            if not old:
                return total
            if needed_at != state.past_version:
                needed, needed_at = _needed(connection, state), state.past_version
        if doomed := [time_us for time_us in old if time_us not in needed]:
            with database.write() as connection:
                if connection.execute(own.with_for_update()).one().past_version != needed_at:
                    return total  # an event or a backlog is changing what is needed
                total += _delete(connection, machine_id, doomed)
        after_us = old[-1]
        if rest():
            return total


def _old(connection: Connection, machine_id: str, after_us: int, before_us: int) -> Sequence[int]:
    """Return old readings' times. Those of coarse rollups stay: baselines are drawn from them."""
    stands_for_a_span = select(rollups.c.slot).where(
        rollups.c.machine == machine_id,
        rollups.c.span_h == COARSE_US // HOUR_US,
        rollups.c.slot == readings.c.time_us // COARSE_US,
        rollups.c.time_us == readings.c.time_us,
    )
    query = select(readings.c.time_us).where(
        readings.c.machine == machine_id,
        readings.c.time_us > after_us,
        readings.c.time_us < before_us,
        ~stands_for_a_span.exists(),
    )
    return connection.scalars(query.order_by(readings.c.time_us).limit(_BATCH_READINGS)).all()


def _needed(connection: Connection, state: Row[Any]) -> set[int]:
    history, newest = load_history(connection, state), load_latest(connection, state)
    whole = (*history.baseline, *history.sweeps, newest.latest, newest.last_steady or newest.latest)
    points = (*history.rollups, *newest.recent)
    return (
        {one.time_us for one in whole}
        | {p.time_us for p in points}
        | {*newest.ticks_us, *newest.last_us}
    )


def _delete(connection: Connection, machine_id: str, times_us: Sequence[int]) -> int:
    gone = connection.execute(
        readings.delete().where(readings.c.machine == machine_id, readings.c.time_us.in_(times_us))
    ).rowcount
    hours = {hour: list(times) for hour, times in groupby(times_us, lambda t: t // HOUR_US)}
    insert = upsert(connection, deleted)
    new, old = insert.excluded, deleted.c
    widened = {
        "first_us": case((new.first_us < old.first_us, new.first_us), else_=old.first_us),
        "last_us": case((new.last_us > old.last_us, new.last_us), else_=old.last_us),
    }
    connection.execute(
        insert.on_conflict_do_update(index_elements=["machine", "hour"], set_=widened),
        [
            {"machine": machine_id, "hour": hour, "first_us": times[0], "last_us": times[-1]}
            for hour, times in hours.items()
        ],
    )
    count(connection, {"retention.deleted": gone})
    return gone
