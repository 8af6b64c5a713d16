"""The stretches of a history over which heavyspot said the same."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise

from heavyspot.assessment import Assessment

PAST_WEIGHTS = "Weights in a replay are those of that time. Measure again before you fit any."
_UNCONFIRMED = "No alert would have been raised yet: an alert waits until more readings agree."
_GAP_INTERVALS, _GAP_SHARE = 10, 0.005


@dataclass
class Spell:
    """`last` is the time of its last reading, and `until` that of the next spell's first."""

    name: str
    where: str | None
    urgency: str | None
    first: datetime
    last: datetime
    until: datetime
    summary: str
    readings: int = 0


Said = tuple[str, str | None, str | None]  # a verdict or a fault, its place, and its urgency


def verdict_spells(assessments: Sequence[Assessment]) -> list[Spell]:
    """Return the spells of one verdict, at one place, with one urgency."""

    def said(one: Assessment) -> list[Said]:
        where = next((found.where for found in one.findings if found.fault == one.verdict), None)
        return [(one.verdict, where, None if one.verdict == "stopped" else one.urgency)]

    return _spells(assessments, said)


def finding_spells(assessments: Sequence[Assessment]) -> list[Spell]:
    """Return the spells of each finding, whether or not it was the verdict."""
    return _spells(assessments, lambda one: [(f.fault, f.where, f.urgency) for f in one.findings])


def gaps(times: Sequence[datetime]) -> list[int]:
    """Return the readings after which none came for long enough to show as a gap."""
    steps = [later - earlier for earlier, later in pairwise(times)]
    if not steps:
        return []
    longest = max(
        _GAP_INTERVALS * sorted(steps)[len(steps) // 2], _GAP_SHARE * (times[-1] - times[0])
    )
    return [at for at, step in enumerate(steps) if step > longest]


def span_words(span: timedelta) -> str:
    """Return a length of time in one unit.

    >>> span_words(timedelta(hours=74)), span_words(timedelta(minutes=90))
    ('3.1 days', '90 min')
    """
    seconds = span.total_seconds()
    for size, unit in ((86_400, "days"), (3600, "h"), (60, "min")):
        if seconds >= 2 * size:
            return f"{round(seconds / size, 1 if seconds < 10 * size else 0):,g} {unit}"
    return f"{seconds:.0f} s"


def _spells(
    assessments: Sequence[Assessment], said: Callable[[Assessment], Iterable[Said]]
) -> list[Spell]:
    spells: list[Spell] = []
    running: dict[Hashable, Spell] = {}
    for one in assessments:
        for spell in running.values():
            spell.until = one.time
        running = {
            key: running.get(key) or Spell(*key, one.time, one.time, one.time, one.summary)
            for key in said(one)
        }
        for spell in running.values():
            spells += [spell] * (not spell.readings)
            spell.last, spell.readings = one.time, spell.readings + 1
    return spells


def no_alert_words(last: Assessment) -> str:
    """Say that no alert was raised, and why if the last verdict calls for one."""
    is_serious = (last.last_running or last).urgency in ("plan", "act")
    return _UNCONFIRMED if is_serious else "No alert would have been raised."
