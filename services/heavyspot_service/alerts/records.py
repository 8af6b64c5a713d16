"""Where alerts are kept."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import datetime

from pydantic import BaseModel
from sqlalchemy import (
    ColumnElement,
    Connection,
    bindparam,
    func,
    select,
    text,
)

from heavyspot.reading import from_microseconds, microseconds
from heavyspot_service.alerts.alert import Action, Change, Key, Tracked
from heavyspot_service.store.database import upsert
from heavyspot_service.store.schema import alert_history, alert_marks, alerts

_LOCK = 0x414C_5254  # any number, as long as all workers use the same

IS_OPEN = alerts.c.state != text("'cleared'")  # a bound value would hide the index from planners


class Entry(BaseModel):
    """One line of an alert's history."""

    time: datetime
    action: Action
    note: str
    by: str = ""


def lock(connection: Connection) -> bool:
    """Take turns with other workers until the transaction ends. Return whether there can be any."""
    shared = connection.dialect.name != "sqlite"
    if shared:
        connection.execute(select(func.pg_advisory_xact_lock(_LOCK)))
    return shared


def find(
    connection: Connection, *conditions: ColumnElement[bool], limit: int | None = None
) -> list[Tracked]:
    """Return the alerts that meet the conditions, the newest first."""
    query = select(alerts.c.body).where(*conditions)
    if limit:  # otherwise the order would tempt the planner to walk the whole table
        query = query.order_by(alerts.c.id.desc()).limit(limit)
    found = map(Tracked.model_validate_json, connection.execute(query).scalars())
    return sorted(found, key=lambda alert: -alert.id)


def open_of(connection: Connection, machine_ids: Collection[str]) -> dict[str, list[Tracked]]:
    """Return the open alerts of those machines that have any."""
    by_machine: dict[str, list[Tracked]] = {}
    for alert in find(connection, IS_OPEN, alerts.c.machine.in_(machine_ids)):
        by_machine.setdefault(alert.machine or "", []).append(alert)
    return by_machine


def latest(connection: Connection, machine_id: str | None, key: Key) -> Tracked | None:
    """Return a machine's newest alert with this key."""
    same = (alerts.c.machine == (machine_id or ""), alerts.c.kind == key[0])
    return next(
        iter(
            find(
                connection,
                *same,
                alerts.c.subject == key[1],
                alerts.c.place == (key[2] or ""),
                limit=1,
            )
        ),
        None,
    )


def history_of(connection: Connection, alert_id: int) -> list[Entry]:
    """Return what happened to an alert, the oldest first."""
    query = select(alert_history).where(alert_history.c.alert == alert_id)
    return [
        Entry(time=from_microseconds(row.time_us), action=row.action, note=row.note, by=row.person)
        for row in connection.execute(query.order_by(alert_history.c.id))
    ]


def save(connection: Connection, changes: Sequence[Change]) -> list[Change]:
    """Store the changes. Return those that are history, with new alerts' ids filled in."""
    # Cleared first, since a new alert may take an old one's key.
    _update(connection, [change.alert for change in changes if change.alert.id])
    saved = [c if c.alert.id else replace(c, alert=_insert(connection, c.alert)) for c in changes]
    notable = [change for change in saved if change.action != "updated"]
    if notable:
        rows = [
            {
                "alert": c.alert.id,
                "time_us": microseconds(c.time),
                "action": c.action,
                "note": c.note,
                "person": c.by,
            }
            for c in notable
        ]
        connection.execute(alert_history.insert(), rows)
    return notable


def mark(connection: Connection, column: str, values: dict[str, int]) -> None:
    """Set one column of `alert_marks`, by machine."""
    if values:
        insert = upsert(connection, alert_marks)
        connection.execute(
            insert.on_conflict_do_update(
                index_elements=["machine"], set_={column: insert.excluded[column]}
            ),
            [{"machine": machine, column: value} for machine, value in values.items()],
        )


def _insert(connection: Connection, alert: Tracked) -> Tracked:
    key = {"machine": alert.machine or "", "kind": alert.kind, "subject": alert.subject}
    new_id = connection.execute(alerts.insert().returning(alerts.c.id), key | _row(alert))
    alert = alert.model_copy(update={"id": new_id.scalar_one()})
    _update(connection, [alert])
    return alert


def _update(connection: Connection, changed: Sequence[Tracked]) -> None:
    if changed:
        rows = [{"key": alert.id, **_row(alert)} for alert in changed]
        connection.execute(alerts.update().where(alerts.c.id == bindparam("key")), rows)


def _row(alert: Tracked) -> dict[str, object]:
    return {
        "place": alert.where or "",
        "severity": alert.severity,
        "state": alert.state,
        "due_us": alert.due_us,
        "body": alert.model_dump_json(),
    }
