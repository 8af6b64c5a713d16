"""The one place where alerts change, in the service and in its judging processes alike."""

from collections.abc import Callable, Sequence

from sqlalchemy import Connection

from heavyspot_service import clock
from heavyspot_service.alerts import records
from heavyspot_service.alerts.alert import Change, Condition, Tracked
from heavyspot_service.alerts.own import own_changes, quiet
from heavyspot_service.store.database import Database
from heavyspot_service.store.schema import alerts

# Called inside the transaction that raises, escalates, acknowledges, shelves or clears alerts.
AlertListener = Callable[[Connection, Sequence[Change]], None]


class Ledger:
    """Stores each change of an alert, and tells its listeners."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self.listeners: list[AlertListener] = []

    def apply(self, connection: Connection, changes: Sequence[Change]) -> None:
        """Store changes that were worked out in this transaction, under the alerts' lock."""
        notable = records.save(connection, changes)
        for listener in self.listeners if notable else ():
            listener(connection, notable)

    def change(self, alert_id: int, how: Callable[[Tracked], Change]) -> Tracked | None:
        """Change one alert and return it; None if there is no such alert."""
        with self._database.write() as connection:
            records.lock(connection)
            changes = [how(one) for one in records.find(connection, alerts.c.id == alert_id)]
            self.apply(connection, changes)
        return changes[0].alert if changes else None

    def report(
        self,
        subject: str,
        condition: Condition | None,
        *,
        where: str | None = None,
        quietly: bool = False,
    ) -> None:
        """Raise, refresh or escalate an alert about the service itself; None clears it.

        Call it as often as you look: it writes only what has changed. `quietly` sends no message.
        """

        def changes(connection: Connection) -> list[Change]:
            found = own_changes(connection, subject, where, condition, clock.now())
            return [quiet(change) for change in found] if quietly else found

        with self._database.read() as connection:
            if not changes(connection):
                return
        with self._database.write() as connection:
            records.lock(connection)
            self.apply(connection, changes(connection))

    def is_open(self, subject: str, *, where: str | None = None) -> bool:
        """Return whether this alert about the service itself stands."""
        with self._database.read() as connection:
            return bool(own_changes(connection, subject, where, None, clock.now()))
