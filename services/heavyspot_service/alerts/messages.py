"""The words that people get."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC

from pydantic import BaseModel

from heavyspot_service.alerts.alert import Alert, Condition
from heavyspot_service.settings.alerts import RANK, Severity

_LISTED = 20
_NAME_LENGTH = 80
_BREAK = "\n\n"  # the only one that Markdown keeps
_NUMBERING = len(" (10/10)")
_JOINT = 20  # what a service without titles puts around one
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
    served: frozenset[str] = frozenset()  # marks of the recipients who need it no more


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
        count = len(machines - {None})
        title = f"Alerts on {count} machine{'s' * (count != 1)}: {tally}"
        lines, link = [_in_brief(notice) for notice in ordered[:_LISTED]], url
    if len(ordered) > _LISTED:
        lines.append(f"And {len(ordered) - _LISTED} more.")
    return Message(_line(title), _BREAK.join([*map(_line, lines), link]), severity)


def own_message(title: str, condition: Condition | None, *, url: str) -> Message:
    """Return a message about the service itself. Without a condition, it is good news."""
    if condition is None:
        return Message(
            _line(f"Cleared: {title}"), _BREAK.join([_line(f"Cleared: {title}."), url]), None
        )
    head = f"{condition.severity.capitalize()}: {title}"
    lines = (
        f"{head}.",
        f"Evidence: {'; '.join(condition.evidence)}.",
        f"Action: {condition.action}",
    )
    return Message(_line(head), _BREAK.join([*map(_line, lines), url]), condition.severity)


def split(
    message: Message, *, limit: int, title_limit: int, size: Callable[[str], int]
) -> list[Message]:
    """Return the message in numbered parts, each within `limit` together with its title."""
    title = message.title
    if len(title) <= title_limit and size(title) + _JOINT + size(message.body) <= limit:
        return [message]
    while title and size(title) > min(limit // 3, title_limit - _NUMBERING):
        title = title[:-1].rstrip()
    room = limit - size(title) - _NUMBERING - _JOINT
    bodies = list(_packed(message.body, lambda text: size(text) <= room, (_BREAK, " ", "")))
    if len(bodies) == 1:
        return [replace(message, title=title)]
    return [
        replace(message, title=f"{title} ({number}/{len(bodies)})", body=body)
        for number, body in enumerate(bodies, 1)
    ]


def _packed(text: str, fits: Callable[[str], bool], joints: Sequence[str]) -> Iterator[str]:
    """Yield the text in pieces that fit, cut at the first kind of joint that makes them so."""
    if not joints or fits(text):
        yield text
        return
    joint, piece = joints[0], ""
    for unit in text.split(joint) if joint else text:
        if piece and fits(piece + joint + unit):
            piece += joint + unit
            continue
        *whole, last = _packed(unit, fits, joints[1:])
        yield from filter(None, (piece, *whole))
        piece = last
    yield piece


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
