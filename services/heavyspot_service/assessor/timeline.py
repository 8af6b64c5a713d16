"""Each machine's timeline: when its verdict or its urgency changed.

Changes are noted as the assessor sees them. Where readings came faster than that, as from an
import or a spool, the gap is filled in afterwards by replaying one reading of each rollup.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from typing import Any

from pydantic import BaseModel
from sqlalchemy import Connection, bindparam, select

from heavyspot.assessment import Assessed, Assessment, assess_each
from heavyspot.diagnosis import Urgency
from heavyspot.history import HOUR_US
from heavyspot.reading import Reading, from_microseconds
from heavyspot_service import clock
from heavyspot_service.plant import Plant
from heavyspot_service.store.database import Database, upsert
from heavyspot_service.store.events import twin_of
from heavyspot_service.store.histories import load_history, reading_at
from heavyspot_service.store.schema import assessments, machines, verdicts

_SETTLE_US = 3_000_000  # a backlog that still arrives would only leave a new gap
_LIVE_US = 60_000_000
_SHARE = 0.1  # of one core
_KNOWN = select(
    assessments.c.machine, assessments.c.time_us, assessments.c.standing, assessments.c.unseen_us
).where(assessments.c.machine.in_(bindparam("ids", expanding=True)))


class VerdictChange(BaseModel):
    """From `time` until the next change, this was said of the machine."""

    time: datetime
    verdict: str
    urgency: Urgency | None
    summary: str


def timeline_of(
    connection: Connection, machine_id: str, *, before_us: int, limit: int
) -> list[VerdictChange]:
    """Return the last changes before a time, the oldest first."""
    query = select(verdicts).where(verdicts.c.machine == machine_id, verdicts.c.time_us < before_us)
    rows = connection.execute(query.order_by(verdicts.c.time_us.desc()).limit(limit)).all()
    return [
        VerdictChange(
            time=from_microseconds(row.time_us),
            verdict=row.verdict,
            urgency=row.urgency,
            summary=row.summary,
        )
        for row in reversed(rows)
    ]


def extend_timelines(connection: Connection, batch: Sequence[Assessed]) -> list[dict[str, Any]]:
    """Note the changes among these assessments. Return what each one's own row must remember."""
    rows = connection.execute(_KNOWN, {"ids": [one.machine.id for one in batch]}).all()
    known = {name: rest for name, *rest in rows}
    changes, kept = [], []
    for one in batch:
        then_us, standing, unseen_us = known.get(one.machine.id, (None, None, None))
        now_us = one.newest.latest.time_us
        if _standing(one.assessment) != standing and now_us >= (then_us or 0):
            changes.append(_row(one))
        if unseen_us is None and now_us - (seen_us := then_us or 0) > HOUR_US:
            passed = [
                *(point.time_us for point in one.newest.recent[:-1]),
                *one.newest.ticks_us[:1],
            ]
            unseen_us = seen_us if any(seen_us < t < now_us for t in passed) else None
        kept.append(
            {"time_us": now_us, "standing": _standing(one.assessment), "unseen_us": unseen_us}
        )
    _save(connection, changes)
    return kept


def fill_gap(plant: Plant, database: Database, rest: Callable[[float], bool]) -> bool:
    """Fill in one machine's gap, and say whether there was one.

    `rest` is given the seconds to wait after each reading, and ends the work by returning True.
    """
    settled = (machines.c.received_us < clock.now_us() - _SETTLE_US) | (
        machines.c.received_us - machines.c.latest_us < _LIVE_US
    )
    due = select(machines, assessments.c.unseen_us, assessments.c.time_us.label("until_us"))
    due = due.join(assessments, assessments.c.machine == machines.c.id)
    with database.read() as connection:
        rows = connection.execute(due.where(assessments.c.unseen_us.is_not(None), settled))
        known = plant.machines
        if (state := next((row for row in rows if row.id in known), None)) is None:
            return False
        rows.close()
        history, twin = load_history(connection, state), twin_of(connection, known[state.id], known)
    times_us = {one.time_us for one in history.rollups} | {one.time_us for one in history.baseline}

    def stored() -> Iterator[Reading]:
        for time_us in sorted(t for t in times_us if t < state.until_us):
            with database.read() as connection:
                reading = reading_at(connection, state.id, time_us)
            if reading:
                yield reading

    found, began_s = [], time.thread_time()
    try:
        for one in assess_each(known[state.id], stored(), history.events, twin=twin):
            if one.newest.latest.time_us > state.unseen_us:
                found.append(_row(one))
            if rest((time.thread_time() - began_s) * (1 / _SHARE - 1)):
                return False
            began_s = time.thread_time()
    except (ArithmeticError, LookupError, ValueError):
        pass  # the assessor reports it, and the other machines must go on
    _merge(database, state.id, found, state.unseen_us, state.until_us)
    return True


def _merge(
    database: Database, name: str, found: list[dict[str, Any]], after_us: int, until_us: int
) -> None:
    """What the assessor saw at the time stands. Of all that, only the changes are kept."""
    own = verdicts.c.machine == name
    with database.write() as connection:
        row = assessments.c.machine == name
        now_us = connection.scalar(select(assessments.c.time_us).where(row).with_for_update())
        seen = {
            one["time_us"]: dict(one)
            for one in connection.execute(select(verdicts).where(own)).mappings()
        }
        # The assessment at the gap's end may have been no change from the one at its start.
        if earlier := [t for t in seen if t <= until_us]:
            seen.setdefault(until_us, seen[max(earlier)] | {"time_us": until_us})
        every, changes = {one["time_us"]: one for one in found} | seen, list[dict[str, Any]]()
        for _, one in sorted(every.items()):
            if not changes or any(one[key] != changes[-1][key] for key in ("verdict", "urgency")):
                changes.append(one)
        connection.execute(verdicts.delete().where(own, verdicts.c.time_us > after_us))
        _save(connection, [one for one in changes if one["time_us"] > after_us])
        unseen_us = until_us if (now_us or 0) - until_us > HOUR_US else None
        connection.execute(assessments.update().where(row).values(unseen_us=unseen_us))


def _standing(assessment: Assessment) -> str:
    return f"{assessment.verdict} {assessment.urgency}"


def _row(one: Assessed) -> dict[str, Any]:
    said = one.assessment.model_dump(include={"verdict", "urgency", "summary"})
    return {"machine": one.machine.id, "time_us": one.newest.latest.time_us, **said}


def _save(connection: Connection, rows: Sequence[dict[str, Any]]) -> None:
    if rows:
        insert = upsert(connection, verdicts)
        newer = {name: insert.excluded[name] for name in ("verdict", "urgency", "summary")}
        connection.execute(
            insert.on_conflict_do_update(index_elements=["machine", "time_us"], set_=newer), rows
        )
