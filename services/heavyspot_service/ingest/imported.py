"""Storing readings that people bring. That they come now is no sign of life from a sensor."""

from collections.abc import Sequence

from sqlalchemy import BigInteger, bindparam, func, select

from heavyspot_service import clock
from heavyspot_service.ingest.batches import Ingest
from heavyspot_service.store.database import Database
from heavyspot_service.store.readings import Arrival, add_readings
from heavyspot_service.store.schema import machines

_TAKEN_US = bindparam("taken_us", type_=BigInteger)
_HEARD = select(machines.c.id.label("key"), machines.c.received_us).order_by(machines.c.id)
_UPDATE = machines.update().where(machines.c.id == bindparam("key"))
_HEARD_LATER = _UPDATE.where(func.coalesce(machines.c.received_us, 0) < _TAKEN_US)


class Import:
    """Once it is closed, each machine counts as heard from when its newest reading was taken.

    Not sooner, or a history that reaches up to now would be offline on its way there.
    """

    def __init__(self, database: Database, ingest: Ingest) -> None:
        self._database, self._ingest = database, ingest
        self._newest_us: dict[str, int] = {}

    def store(self, batch: Sequence[Arrival]) -> int:
        """Commit readings that the ingest has checked, and return how many were new."""
        heard = _HEARD.where(machines.c.id.in_({one.machine for one in batch}))
        with self._database.write() as connection:
            before = [row._asdict() for row in connection.execute(heard.with_for_update())]
            new = add_readings(connection, batch, now_us=clock.now_us())
            connection.execute(_UPDATE, before)
            for listener in self._ingest.listeners if new else ():
                listener(connection, new)
        for one in batch:
            known_us = self._newest_us.get(one.machine, 0)
            self._newest_us[one.machine] = max(one.trend_point.time_us, known_us)
        return len(new)

    def close(self) -> None:
        """End the import."""
        now_us, newest = clock.now_us(), sorted(self._newest_us.items())
        if rows := [{"key": name, "taken_us": min(time_us, now_us)} for name, time_us in newest]:
            with self._database.write() as connection:
                connection.execute(_HEARD_LATER.values(received_us=_TAKEN_US), rows)
