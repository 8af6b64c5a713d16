"""An alert, and the changes of state that it can go through."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from heavyspot.diagnosis import Urgency
from heavyspot.errors import InputError
from heavyspot.reading import microseconds
from heavyspot_service.settings.alerts import RANK, Severity

Kind = Literal[
    "limit",
    "forecast",
    "step",
    "fault",
    "sensor",
    "offline",
    "outage",
    "clock",
    "spool",
    "job",
    "service",
]
State = Literal["raised", "acknowledged", "shelved", "cleared"]
# "updated" brings the evidence up to date. It is stored, but is no part of the history.
Action = Literal[
    "raised", "escalated", "acknowledged", "shelved", "unshelved", "cleared", "updated"
]
Key = tuple[Kind, str, str | None]  # with its subject and its place

LONGEST_SHELF = timedelta(days=366)
_REPEAT_US = 7 * 86_400_000_000


class WrongState(InputError):
    """The alert's state does not allow this change."""


class Alert(BaseModel):
    """One spell of one condition. `machine` is None for the whole plant.

    `observed_at` is on the readings' clock, and the other times are on the service's.
    """

    model_config = ConfigDict(frozen=True)

    id: int
    machine: str | None
    kind: Kind
    subject: str
    where: str | None = None
    urgency: Urgency | None = None
    severity: Severity
    state: State
    title: str
    evidence: tuple[str, ...]
    action: str
    observed_at: datetime
    raised_at: datetime
    acknowledged_at: datetime | None = None
    shelved_until: datetime | None = None
    cleared_at: datetime | None = None
    note: str = ""
    by: str = ""  # who last acted on it

    @property
    def key(self) -> Key:
        """A machine has at most one open alert with this key."""
        return self.kind, self.subject, self.where


class Tracked(Alert):
    """An alert with what only the service needs. Its `id` is 0 until it is stored."""

    seen_us: int  # when the condition last held
    repeat: bool = False  # it came back soon after clearing
    due_us: int | None = None  # when to tell people of its state
    told: Severity | None = None


@dataclass(frozen=True, slots=True)
class Condition:
    """A condition as it shows at one moment."""

    severity: Severity
    title: str
    evidence: tuple[str, ...]
    action: str
    urgency: Urgency | None = None


@dataclass(frozen=True)
class Change:
    """What happened to an alert, and the alert afterwards."""

    action: Action
    time: datetime
    alert: Tracked
    note: str = ""
    by: str = ""


def raised(
    machine: str | None,
    key: Key,
    condition: Condition,
    *,
    observed: datetime,
    now: datetime,
    previous: Tracked | None = None,
) -> Change:
    """Return a new alert. A shelf outlasts a clearing, or a flickering alert would escape it."""
    seen_us, until = microseconds(observed), None
    if previous and RANK[condition.severity] <= RANK[previous.severity]:
        until = previous.shelved_until if (previous.shelved_until or now) > now else None
    alert = Tracked(
        id=0,
        machine=machine,
        kind=key[0],
        subject=key[1],
        where=key[2],
        urgency=condition.urgency,
        severity=condition.severity,
        state="shelved" if until else "raised",
        **_words(condition),
        observed_at=observed,
        raised_at=now,
        shelved_until=until,
        note=previous.note if previous and until else "",
        by=previous.by if previous and until else "",
        seen_us=seen_us,
        repeat=previous is not None and seen_us - previous.seen_us < _REPEAT_US,
        due_us=None if until else microseconds(now),
    )
    return Change("raised", now, alert)


def escalated(alert: Tracked, condition: Condition, *, seen_us: int, now: datetime) -> Change:
    """Return the alert made worse. People accepted a lesser one, so they are told again."""
    fields = {
        "severity": condition.severity,
        "urgency": condition.urgency,
        "seen_us": seen_us,
        "acknowledged_at": None,
    }
    return _change("escalated", alert, now, "", **_awake(now), **_words(condition), **fields)


def updated(
    alert: Tracked, now: datetime, condition: Condition | None = None, **fields: Any
) -> Change:
    """Return the alert in the same state, with fresh evidence or bookkeeping."""
    return _change("updated", alert, now, "", **(_words(condition) if condition else {}), **fields)


def cleared(alert: Tracked, why: str, now: datetime, *, quietly: bool = False) -> Change:
    """Return the alert ended. Only those who heard of it are told."""
    tell = alert.told and not quietly and alert.state != "shelved"
    due_us = microseconds(now) if tell else None
    return _change("cleared", alert, now, why, state="cleared", cleared_at=now, due_us=due_us)


def acknowledged(alert: Tracked, note: str, now: datetime) -> Change:
    """Return the alert as seen by someone. It stays open until its condition ends."""
    _require(alert, "acknowledged", "raised", "acknowledged")
    fields = {"state": "acknowledged", "acknowledged_at": alert.acknowledged_at or now}
    return _change("acknowledged", alert, now, note, **fields, note=note or alert.note)


def shelved(alert: Tracked, until: datetime, note: str, now: datetime) -> Change:
    """Return the alert silenced until a date."""
    _require(alert, "shelved", "raised", "acknowledged", "shelved")
    if not now < until <= now + LONGEST_SHELF:
        raise InputError(f"until: must be in the future, and within {LONGEST_SHELF.days} days")
    fields = {"state": "shelved", "shelved_until": until, "note": note or alert.note}
    return _change("shelved", alert, now, note, **fields)


def unshelved(alert: Tracked, note: str, now: datetime) -> Change:
    """Return the alert raised again, to be acknowledged anew."""
    _require(alert, "unshelved", "shelved")
    return _change("unshelved", alert, now, note, **_awake(now), acknowledged_at=None)


def signed(change: Change, by: str) -> Change:
    """Return a person's change with their name, on the alert and in its history."""
    return replace(change, alert=change.alert.model_copy(update={"by": by}), by=by)


def _awake(now: datetime) -> dict[str, Any]:
    return {"state": "raised", "shelved_until": None, "due_us": microseconds(now)}


def _words(condition: Condition) -> dict[str, Any]:
    return {"title": condition.title, "evidence": condition.evidence, "action": condition.action}


def _require(alert: Alert, verb: str, *states: State) -> None:
    if alert.state not in states:
        raise WrongState(f"alert {alert.id} is {alert.state}, so it can't be {verb}")


def _change(action: Action, alert: Tracked, now: datetime, why: str, /, **fields: Any) -> Change:
    return Change(action, now, alert.model_copy(update=fields), why)
