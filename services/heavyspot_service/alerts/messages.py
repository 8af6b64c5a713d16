"""The words that people get."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC

from pydantic import BaseModel

from heavyspot_service.alerts.alert import Alert
from heavyspot_service.settings.alerts import RANK, Severity

_LISTED = 20
_NAME_LENGTH = 80
_CONTROL = re.compile(r"[\s\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]+")
# Some services read a title as markup whatever apprise is told.
_TITLE_SAFE = str.maketrans("<>[]{}*`~|\\", "()()()·'-//")
_EMPHASIS = re.compile(r"(?<![^\W_])_|_(?![^\W_])")
# Mentions, mail's encoded words and Teams' templates, which no escaping switches off.
_LIVE = re.compile(r"(?<!\w)@(?=\w)|=(?=\?)|\{(?=\{)")


class Notice(BaseModel):
    """An alert as it stood when people were due to be told. The outbox holds these."""

    alert: Alert
    name: str
    area: str
    link: str


@dataclass(frozen=True)
class Message:
    """Plain text. `severity` is None for good news."""

    title: str
    body: str
    severity: Severity | None


def compose(notices: Sequence[Notice], *, url: str) -> Message:
    """Return one message: in full for one machine, and as a list for several."""
    newest = {n.alert.id: n for n in notices}.values()
    ordered = sorted(newest, key=lambda n: (_is_over(n), -RANK[n.alert.severity], n.alert.id))
    first, machines = ordered[0], {notice.alert.machine for notice in ordered}
    severity = None if _is_over(first) else first.alert.severity
    if len(machines) == 1:
        more = f" (and {len(ordered) - 1} more)" if len(ordered) > 1 else ""
        title = _EMPHASIS.sub(" ", _headline(first).translate(_TITLE_SAFE)) + more
        place = f", in {first.area}" if first.area else ""
        lines = [f"Machine: {first.name} ({first.alert.machine}){place}"] * bool(
            first.alert.machine
        )
        for notice in ordered[:_LISTED]:
            lines += _in_full(notice)
        link = first.link
    else:
        counts = Counter("cleared" if _is_over(n) else n.alert.severity for n in ordered)
        tally = ", ".join(f"{count} {label}" for label, count in counts.items())
        title = f"Alerts on {len(machines - {None})} machines: {tally}"
        lines, link = [_in_brief(notice) for notice in ordered[:_LISTED]], url
    if len(ordered) > _LISTED:
        lines.append(f"And {len(ordered) - _LISTED} more.")
    # A blank line is the only break that Markdown keeps.
    return Message(_line(title), "\n\n".join([*map(_line, lines), link]), severity)


def _is_over(notice: Notice) -> bool:
    return notice.alert.state == "cleared"


def _label(notice: Notice) -> str:
    return "Cleared" if _is_over(notice) else notice.alert.severity.capitalize()


def _headline(notice: Notice) -> str:
    return f"{_label(notice)}: {notice.name[:_NAME_LENGTH]}: {notice.alert.title}"


def _in_full(notice: Notice) -> list[str]:
    alert = notice.alert
    head = f"{_label(notice)}: {alert.title} (alert {alert.id})."
    if _is_over(notice):
        return [head]
    when = f"{alert.observed_at.astimezone(UTC):%Y-%m-%d %H:%M} UTC"
    evidence = "; ".join(piece.rstrip(".") for piece in alert.evidence)
    note = [f"Note: {alert.note}"] if alert.note else []
    return [head, f"Evidence, at {when}: {evidence}.", f"Action: {alert.action}", *note]


def _in_brief(notice: Notice) -> str:
    alert = notice.alert
    if _is_over(notice):
        return f"{_headline(notice)}."
    evidence = "".join(f" ({piece})" for piece in alert.evidence[:1])
    return f"{_headline(notice)}{evidence}. {alert.action.partition('. ')[0].rstrip('.')}."


def _line(text: str) -> str:
    return _LIVE.sub(r"\g<0> ", _CONTROL.sub(" ", text)).strip()[:3000]
