"""A replay, for a terminal or as data."""

from collections.abc import Sequence
from dataclasses import asdict
from datetime import datetime, tzinfo
from typing import Any

from heavyspot.machine import Machine
from heavyspot_service.alerts.replay import Replayed
from heavyspot_service.cli.output import print_table, say
from heavyspot_service.pages.spells import PAST_WEIGHTS, no_alert_words, span_words, verdict_spells
from heavyspot_service.upkeep.source import Account

_PROBLEMS_SHOWN = 20
_ROWS_SHOWN = 60  # a machine that stops each night has two spells a day


def say_account(account: Account) -> None:
    """Say on standard error what was assumed and what was left out."""
    skipped = [f"Skipped {reason}" for reason in account.reasons[:_PROBLEMS_SHOWN]]
    if more := account.bad_lines - len(skipped):
        skipped.append(f"Skipped {more:,} more.")
    skipped += [f"Skipped {reason}" for reason in account.cell_reasons]
    for line in (*account.remarks, *skipped):
        say(f"heavyspot: {line}", err=True)


def replay_data(machine: Machine, replayed: Replayed, account: Account) -> dict[str, Any]:
    """Return what `replay --json` prints."""
    alerts = [alert.model_dump(mode="json") for alert in replayed.alerts]
    kept = ("kind", "subject", "where", "severity", "title", "evidence", "action")
    return {
        "machine": machine.id,
        "assessments": [one.model_dump(mode="json") for one in replayed.assessments],
        "alerts": [
            {key: alert[key] for key in kept}
            | {"raised": alert["raised_at"], "cleared": alert["cleared_at"]}
            for alert in alerts
        ],
        "changes": [
            {"time": change.time.isoformat().replace("+00:00", "Z"), "action": change.action}
            | change.alert.model_dump(mode="json", include=set(kept[:5]))
            for change in replayed.changes
        ],
        **asdict(account),
    }


def print_replay(machine: Machine, replayed: Replayed, account: Account, zone: tzinfo) -> None:
    """Print what was said and when, the alerts, and how it stood at the end."""

    def when(time: datetime) -> str:
        return f"{time.astimezone(zone):%Y-%m-%d %H:%M}"

    assessments = replayed.assessments
    first, last = assessments[0], assessments[-1]
    left_out = f" Left out: {account.left_out}." * bool(account.left_out)
    say(
        f"{machine.title}: {len(assessments):,} reading{'s' * (len(assessments) > 1)} from "
        f"{when(first.time)} to {when(last.time)}, {zone}.{left_out}\n"
    )
    _print_some(
        ("from", "for", "readings", "verdict", "where", "urgency"),
        [
            (
                when(one.first),
                span_words(one.until - one.first) if one.until > one.first else "",
                f"{one.readings:,}",
                one.name,
                one.where or "",
                one.urgency or "",
            )
            for one in verdict_spells(assessments)
        ],
    )
    if replayed.changes:
        standing = sum(alert.cleared_at is None for alert in replayed.alerts)
        say(f"\nAlerts: {len(replayed.alerts):,}. Still open at the end: {standing:,}.")
        _print_some(
            ("time", "change", "severity", "alert"),
            [
                (when(one.time), one.action, one.alert.severity, one.alert.title)
                for one in replayed.changes
            ],
        )
    else:
        say(f"\n{no_alert_words(last)}")
    say(f"\nAt the end, {when(last.time)}: {last.summary}")
    ran = last.last_running or last
    for finding in ran.findings or ran.symptoms[:1]:
        place = f" at {finding.where}" if finding.where else ""
        since = f", since {when(finding.since)}" if finding.since else ""
        say(f"  - {finding.fault}{place}{since}: {finding.urgency}. {finding.action}")
    if ran.trim:
        say(PAST_WEIGHTS)


def _print_some(header: Sequence[str], rows: list[tuple[str, ...]]) -> None:
    """Print a table, or the two ends of a long one."""
    hidden, half = len(rows) - _ROWS_SHOWN, _ROWS_SHOWN // 2
    if hidden > 0:
        rows[half:-half] = [("...", *[""] * (len(header) - 1))]
    print_table(header, rows)
    if hidden > 0:
        say(f"{hidden:,} rows in the middle are not shown; --json and --report have them.")
