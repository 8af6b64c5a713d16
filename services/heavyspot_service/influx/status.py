"""Points on the service's own clock: alerts, each machine's present state, and the pipeline."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

from sqlalchemy import Connection

from heavyspot.basics.vectors import polar
from heavyspot.plan import Entry
from heavyspot.reading import microseconds
from heavyspot_service.alerts.alert import Change, Tracked
from heavyspot_service.assessor.headline import MachineLine
from heavyspot_service.influx.protocol import Value, line
from heavyspot_service.influx.queue import CHANNEL, post_lines
from heavyspot_service.upkeep.vitals import Vitals

_CIRCLE_STEP_DEG = 10


def post_alerts(connection: Connection, changes: Sequence[Change]) -> None:
    """Queue what happened to alerts, in the transaction that stores it."""
    lines = [alert_line(change) for change in changes]
    lines += [alert_state_line(change.alert, change.time) for change in changes]
    post_lines(connection, lines)


def alert_line(change: Change) -> str:
    """Return an alert as it is after a change."""
    alert = change.alert
    tags = {"alert": str(alert.id), "machine": alert.machine or "", "kind": alert.kind}
    fields: dict[str, Value] = {
        "change": change.action,
        "state": alert.state,
        "severity": alert.severity,
        "title": alert.title,
        "evidence": "; ".join(alert.evidence),
        "action": alert.action,
        "note": change.note,
    }
    return line("alert", tags, fields, microseconds(change.time))


def alert_state_line(alert: Tracked, now: datetime) -> str:
    """Return an alert's row in the fleet. Repeating it spares queries a look at all time."""
    fields: dict[str, Value] = {
        "state": alert.state,
        "severity": alert.severity,
        "title": alert.title,
        "action": alert.action,
    }
    tags = {"alert": str(alert.id), "machine": alert.machine or ""}
    return line("alert_state", tags, fields, microseconds(now))


def status_line(state: MachineLine, entry: Entry | None, now: datetime) -> str:
    """Return a machine's row in the fleet and in the plan. Dates are milliseconds since 1970."""
    fields: dict[str, Value] = {
        "title": state.name,
        "area": state.area,
        "status": state.status,
        "received_ms": _ms(state.received),
        "spool_waiting": state.spool_waiting,
        "spool_dropped": state.spool_dropped,
        "clock_ahead_s": state.clock_ahead_s,
    }
    if headline := state.brief:
        fields |= {
            "verdict": headline.verdict,
            "urgency": headline.urgency or "",
            "summary": headline.summary,
            "utilisation": headline.utilisation,
            "zone": headline.zone,
        }
        if date := headline.forecast or headline.vibration_forecast:
            fields |= {
                "limit_of": "unbalance" if headline.forecast else "vibration",
                "limit_ms": _ms(date.limit_at),
                "days_left": round(max(0.0, (date.limit_at - now) / timedelta(days=1)), 2),
                "earliest_ms": _ms(date.earliest),
                "latest_ms": _ms(date.latest),
            }
    if entry:
        stop = entry.window or entry.next_window
        fields |= {
            "plan": entry.status,
            "action": entry.action,
            "instruction": entry.instruction,
            "due_ms": _ms(entry.due),
            "stop": stop.name if stop else None,
            "stop_ms": _ms(stop.start) if stop else None,
        }
    return line("status", {"machine": state.id}, fields, microseconds(now))


def pipeline_line(vitals: Vitals, *, ready: bool, now: datetime) -> str:
    """Return the service's figures. Counts are since the store began."""
    machines = vitals.machines
    statuses = Counter(machine.status for machine in machines)
    fields: dict[str, Value] = {
        "ready": ready,
        "readings": sum(machine.readings for machine in machines),
        "refused": sum(vitals.refused.values()),
        "unassessed": vitals.unassessed,
        "online": statuses["online"],
        "offline": statuses["offline"],
        "waiting": statuses["waiting"],
        "over_limit": sum((m.brief.utilisation or 0) > 1 for m in machines if m.brief),
        "faulty": sum(m.brief.verdict not in ("healthy", "stopped") for m in machines if m.brief),
        "urgent": sum(m.brief.urgency == "act" for m in machines if m.brief),
        "spool_waiting": sum(machine.spool_waiting or 0 for machine in machines),
        "spool_dropped": sum(machine.spool_dropped or 0 for machine in machines),
        "outbox_influx": vitals.outbox.get(CHANNEL, 0),
        "outbox_other": sum(size for name, size in vitals.outbox.items() if name != CHANNEL),
        **{f"influx_{outcome}": points for outcome, points in vitals.influx.items()},
    }
    return line("pipeline", {}, fields, microseconds(now))


def circle_lines(now: datetime) -> Iterator[str]:
    """Yield the unit circle. Grafana has no polar plot, and can only draw what a query returns."""
    for angle in range(0, 360 + _CIRCLE_STEP_DEG, _CIRCLE_STEP_DEG):
        point = polar(1, angle)
        fields = {"x": round(point.real, 4), "y": round(point.imag, 4)}
        yield line("circle", {}, fields, microseconds(now) - 1000 * angle)


def _ms(time: datetime | None) -> int | None:
    return microseconds(time) // 1000 if time else None
