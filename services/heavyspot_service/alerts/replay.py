"""What the service would have said of a machine's past readings, and when. It needs no store."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from heavyspot.assessment import Assessment, assess_each
from heavyspot.events import Event, in_order
from heavyspot.machine import Machine
from heavyspot.reading import Reading, microseconds
from heavyspot.unbalance import Twin
from heavyspot_service.alerts.alert import Change, Key, Tracked
from heavyspot_service.alerts.persistence import Review
from heavyspot_service.settings.alerts import AlertSettings


@dataclass
class Replayed:
    """One assessment for each reading; each alert as it ended; and what happened to them."""

    assessments: list[Assessment] = field(default_factory=list)
    alerts: list[Tracked] = field(default_factory=list)
    changes: list[Change] = field(default_factory=list)


def replay(
    machine: Machine,
    readings: Iterable[Reading],
    *,
    events: Iterable[Event] = (),
    twin: Twin | None = None,
    settings: AlertSettings | None = None,
) -> Replayed:
    """Judge readings that come in time order. Alerts bear the readings' own times."""
    replayed, happened, step_us = Replayed(), in_order(events), 0
    newest: dict[Key, Tracked] = {}
    for one in assess_each(machine, readings, happened, twin=twin):
        now = one.newest.latest.time
        worked_us = max((microseconds(e.time) for e in happened if e.time <= now), default=0)
        review = Review(one, settings or AlertSettings(), newest.get, now, worked_us, step_us)
        for change in review.changes([alert for alert in replayed.alerts if not alert.cleared_at]):
            alert = change.alert
            if alert.id:
                replayed.alerts[alert.id - 1] = alert
            else:
                replayed.alerts.append(
                    alert := alert.model_copy(update={"id": len(replayed.alerts) + 1})
                )
            newest[alert.key] = alert
            if change.action != "updated":
                replayed.changes.append(replace(change, alert=alert))
        step_us = review.step_us
        replayed.assessments.append(one.assessment.model_copy(update={"time": now}))
    return replayed
