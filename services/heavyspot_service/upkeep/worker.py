"""Retention and packing, as tasks of the running service."""

from functools import partial
from threading import Event

from sqlalchemy import select

from heavyspot_service import clock
from heavyspot_service.store.database import Database
from heavyspot_service.store.repacking import pack_older_readings
from heavyspot_service.store.schema import machines
from heavyspot_service.upkeep.retention import prune

_EVERY_S, _RETRY_S = 3600.0, 60.0
_REST_S = 0.05  # between transactions, so that new readings get the store first


def packing_task(database: Database, stop: Event) -> clock.Task:
    """Return the packing of what an older release stored."""
    return "packing", lambda: pack_older_readings(database, partial(_rest, stop)), _RETRY_S


def retention_task(database: Database, stop: Event, *, days: float) -> clock.Task:
    """Return the hourly pruning of every machine in the store, also those whose file is gone."""

    def prune_all() -> None:
        with database.read() as connection:
            ids = connection.scalars(select(machines.c.id)).all()
        for name in ids:
            if stop.is_set():
                return
            clock.beat()
            prune(database, name, days=days, now_us=clock.now_us(), rest=partial(_rest, stop))

    return "retention", prune_all, _EVERY_S


def _rest(stop: Event) -> bool:
    clock.beat()
    return stop.wait(_REST_S)
