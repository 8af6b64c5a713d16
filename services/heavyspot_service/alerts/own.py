"""Alerts about the service itself, which concern no machine."""

from dataclasses import replace
from datetime import datetime

from sqlalchemy import Connection

from heavyspot.reading import microseconds
from heavyspot_service.alerts import records
from heavyspot_service.alerts.alert import (
    Change,
    Condition,
    Key,
    cleared,
    escalated,
    raised,
    updated,
)
from heavyspot_service.settings.alerts import RANK


def quiet(change: Change) -> Change:
    """Return the change, with nobody to be told of it."""
    return replace(change, alert=change.alert.model_copy(update={"due_us": None}))


def own_changes(
    connection: Connection,
    subject: str,
    where: str | None,
    condition: Condition | None,
    now: datetime,
) -> list[Change]:
    """Return what makes the stored alert say this condition; None means that it has ended."""
    key: Key = ("service", subject, where)
    last = records.latest(connection, None, key)
    if last is None or last.state == "cleared":
        if condition is None:
            return []
        return [raised(None, key, condition, observed=now, now=now, previous=last)]
    if condition is None:
        return [cleared(last, "it is put right", now)]
    if RANK[condition.severity] > RANK[last.severity]:
        return [escalated(last, condition, seen_us=microseconds(now), now=now)]
    if (condition.title, condition.evidence) != (last.title, last.evidence):
        return [updated(last, now, condition, seen_us=microseconds(now))]
    return []
