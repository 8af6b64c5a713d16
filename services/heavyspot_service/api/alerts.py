"""Alerts: listing them, and what people do to them."""

from collections.abc import Callable
from typing import Annotated, Literal

from fastapi import APIRouter, HTTPException, Path, Query
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from heavyspot.events import Name
from heavyspot_service import clock
from heavyspot_service.alerts import alert, records
from heavyspot_service.alerts.alert import Alert, Change, Kind, State, Tracked
from heavyspot_service.api.context import Parts, TheService
from heavyspot_service.settings.alerts import Severity
from heavyspot_service.store.schema import alerts

router = APIRouter(prefix="/alerts", tags=["alerts"])
AlertId = Annotated[int, Path(ge=1, lt=2**53)]


class Note(BaseModel):
    """Why, and `by` whom, for the alert's history."""

    model_config = ConfigDict(extra="forbid")

    note: Annotated[str, Field(max_length=2000, pattern=r"^[^\x00]*$")] = ""
    by: Annotated[Name, Field(pattern=r"^[^\x00]*$")] = ""


class Shelf(Note):
    """`until` is when the alert comes back, if it has not cleared."""

    until: AwareDatetime


@router.get("")
def list_alerts(
    service: TheService,
    state: Literal["open", "all"] | State = "open",
    machine: Annotated[str | None, Query(pattern=r"^[^\x00]*$")] = None,
    area: str | None = None,
    kind: Kind | None = None,
    severity: Severity | None = None,
    before: Annotated[int | None, Query(ge=1, lt=2**53)] = None,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 1000,
) -> list[Alert]:
    """Alerts, the newest first. For the next page, give the last one's id as `before`."""
    column = alerts.c
    equal = {"machine": machine, "kind": kind, "severity": severity}
    conditions = [column[name] == value for name, value in equal.items() if value is not None]
    if state != "all":
        conditions.append(records.IS_OPEN if state == "open" else column.state == state)
    if area is not None:
        plant = service.plant.machines.values()
        ids = [one.id for one in plant if one.area.casefold() == area.casefold()]
        conditions.append(column.machine.in_(ids))
    if before is not None:
        conditions.append(column.id < before)
    with service.database.read() as connection:
        return list(records.find(connection, *conditions, limit=limit))


@router.get("/{alert_id}")
def get_alert(service: TheService, alert_id: AlertId) -> Alert:
    """One alert."""
    with service.database.read() as connection:
        found = records.find(connection, alerts.c.id == alert_id)
    if not found:
        raise _unknown(alert_id)
    return found[0]


@router.get("/{alert_id}/history")
def get_history(service: TheService, alert_id: AlertId) -> list[records.Entry]:
    """What happened to an alert, the oldest first."""
    with service.database.read() as connection:
        entries = records.history_of(connection, alert_id)
    if not entries:
        raise _unknown(alert_id)
    return entries


@router.post("/{alert_id}/acknowledge")
def acknowledge(service: TheService, alert_id: AlertId, body: Note | None = None) -> Alert:
    """Say that someone has seen it. It stays open until its condition ends."""
    note = body.note if body else ""
    return _change(service, alert_id, body, lambda one: alert.acknowledged(one, note, clock.now()))


@router.post("/{alert_id}/shelve")
def shelve(service: TheService, alert_id: AlertId, body: Shelf) -> Alert:
    """Silence it until a date, unless it gets worse."""
    return _change(
        service, alert_id, body, lambda one: alert.shelved(one, body.until, body.note, clock.now())
    )


@router.post("/{alert_id}/unshelve")
def unshelve(service: TheService, alert_id: AlertId, body: Note | None = None) -> Alert:
    """Raise a shelved alert again now."""
    note = body.note if body else ""
    return _change(service, alert_id, body, lambda one: alert.unshelved(one, note, clock.now()))


def _change(
    service: Parts, alert_id: int, body: Note | None, how: Callable[[Tracked], Change]
) -> Alert:
    by = body.by if body else ""
    try:
        changed = service.alerts.change(alert_id, lambda one: alert.signed(how(one), by))
    except alert.WrongState as error:
        raise HTTPException(409, str(error)) from None
    if changed is None:
        raise _unknown(alert_id)
    return changed


def _unknown(alert_id: int) -> HTTPException:
    return HTTPException(404, f"there is no alert {alert_id}")
