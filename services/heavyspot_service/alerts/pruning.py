"""Deleting cleared alerts, with their history, under retention."""

from collections.abc import Callable
from datetime import datetime, timedelta

from sqlalchemy import select

from heavyspot.reading import microseconds
from heavyspot_service.alerts import records
from heavyspot_service.alerts.alert import Tracked
from heavyspot_service.store.database import Database
from heavyspot_service.store.schema import alert_history, alerts

_BATCH_ALERTS = 500


def prune_alerts(
    database: Database, *, days: float, now: datetime, rest: Callable[[], bool] = bool
) -> int:
    """Delete the alerts that cleared longer ago than this, and return how many.

    `rest` is called between transactions, and ends the work by returning True.
    """
    lately = select(alert_history.c.id).where(
        alert_history.c.alert == alerts.c.id,
        alert_history.c.time_us >= microseconds(now - timedelta(days=days)),
    )
    old = [alerts.c.state == "cleared", alerts.c.due_us.is_(None), ~lately.exists()]
    total, before_id = 0, 2**62
    while True:
        with database.read() as connection:
            found = records.find(connection, *old, alerts.c.id < before_id, limit=_BATCH_ALERTS)
        if ids := [alert.id for alert in found if not _still_shelves(alert, now)]:
            with database.write() as connection:
                records.lock(connection)
                connection.execute(alert_history.delete().where(alert_history.c.alert.in_(ids)))
                total += connection.execute(alerts.delete().where(alerts.c.id.in_(ids))).rowcount
        if not found or rest():
            return total
        before_id = found[-1].id


def _still_shelves(alert: Tracked, now: datetime) -> bool:
    """The next alert of its kind takes over its shelf."""
    return alert.shelved_until is not None and alert.shelved_until > now
