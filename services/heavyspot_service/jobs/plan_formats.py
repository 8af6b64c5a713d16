"""The plan for spreadsheets and for calendars."""

import csv
import io
import re
import uuid
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING

from heavyspot.assessment import plane_weights_words
from heavyspot.plan import Entry, Plan, window_end

if TYPE_CHECKING:
    from icalendar import Event

COLUMNS = (
    "machine",
    "name",
    "area",
    "status",
    "action",
    "limit",
    "due",
    "limit_at",
    "latest",
    "utilisation",
    "window",
    "window_start",
    "window_end",
    "next_window_start",
    "weights",
    "basis",
    "instruction",
    "warnings",
    "urgency",
)
_FLAGS = {"overdue": "Over its limit", "no-window": "No window saves it"}
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
# A spreadsheet that splits at semicolons or tabs starts a cell after each of them too.
_FORMULA = re.compile(r"(^|[;\t\n])(?=[\s\"]*[=+\-@\uff1d\uff0b\uff0d\uff20])")
_UIDS = uuid.UUID("6f0d1b7e-52c4-4f6b-9d0a-8e3c1a7b5d24")  # changing it would double every event


def plan_csv(plan: Plan) -> str:
    """Return the plan as CSV, with the byte-order mark by which Excel knows UTF-8."""
    out = io.StringIO()
    writer = csv.writer(out)
    writer.writerow(COLUMNS)
    for entry in plan.entries:
        forecast, window, trim = entry.forecast, entry.window, entry.trim
        cells = (
            entry.machine,
            entry.name,
            entry.area,
            entry.status,
            entry.action,
            entry.limit,
            entry.due,
            forecast and forecast.limit_at,
            forecast and forecast.latest,
            None if entry.utilisation is None else f"{entry.utilisation:.2f}",
            window and window.name,
            window and window.start,
            window and window.end,
            entry.next_window and entry.next_window.start,
            plane_weights_words(entry.weights),
            trim and trim.basis,
            entry.instruction,
            trim and ". ".join(trim.warnings),
            entry.urgency,
        )
        writer.writerow(map(_cell, cells))
    return "\ufeff" + out.getvalue()


def plan_calendar(plan: Plan) -> bytes:
    """Return an iCalendar feed. A machine keeps its event, which moves, until it is balanced."""
    from icalendar import Calendar  # large, and seldom needed

    calendar = Calendar()
    calendar.add("prodid", "-//heavyspot//plan//EN")
    calendar.add("version", "2.0")
    calendar.add("x-wr-calname", "heavyspot plan")
    for entry in plan.entries:
        calendar.add_component(_event(entry, plan.time))
    return bytes(calendar.to_ical())


def _cell(value: object) -> str:
    if isinstance(value, datetime):
        return _utc(value)
    return _FORMULA.sub(r"\1'", _clean(str(value or "")))


def _event(entry: Entry, now: datetime) -> "Event":
    from icalendar import Event

    event, cycle = Event(), entry.cycle and _utc(entry.cycle)
    event.add("uid", str(uuid.uuid5(_UIDS, f"{entry.machine} {cycle}")))
    event.add("dtstamp", entry.assessed.astimezone(UTC))
    if entry.window:
        event.add("dtstart", entry.window.start.astimezone(UTC))
        event.add("dtend", window_end(entry.window).astimezone(UTC))
    else:
        day = max(entry.due or now, now).astimezone(UTC).date()
        event.add("dtstart", day)
        event.add("dtend", day + timedelta(days=1))
    flag = f"{_FLAGS[entry.status]}: " if entry.flagged else ""
    event.add("summary", _clean(f"{flag}{entry.name} ({entry.action})"))
    lines = [entry.instruction, *(entry.trim.warnings if entry.trim else ())]
    if entry.forecast and entry.limit and not entry.over_limit:
        lines.append(
            f"The {entry.limit} limit is expected on {entry.forecast.limit_at:%Y-%m-%d}, "
            f"and on {entry.forecast.earliest:%Y-%m-%d} at the earliest."
        )
    event.add("description", _clean("\n".join(lines)))
    if entry.area:
        event.add("location", _clean(entry.area))
    event.add("transp", "TRANSPARENT")
    return event


def _clean(text: str) -> str:
    return _CONTROL.sub(" ", text)


def _utc(time: datetime) -> str:
    return f"{time.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}"
