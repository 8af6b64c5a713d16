"""Each machine's planned work, kept so that a plan need not learn every history anew."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from sqlalchemy import Connection, bindparam, select

from heavyspot.assessment import Assessment
from heavyspot_service.store.database import upsert
from heavyspot_service.store.schema import assessments, jobs, machines, planned_work

Source = tuple[int, str, str]

_SOURCES = select(
    planned_work.c.machine, planned_work.c.past_version, planned_work.c.files, planned_work.c.state
).where(planned_work.c.machine.in_(bindparam("ids", expanding=True)))


def state_of(assessment: Assessment) -> str:
    """Return what, between two hourly rollups, is worth planning anew when it changes."""
    running = assessment.last_running or assessment
    used = running.unbalance.utilisation if running.unbalance else None
    size = round(math.log(used, 1.1)) if used and used > 1 else None
    found = [one.key for one in (*running.findings, *running.symptoms)]
    kind = assessment.growth and assessment.growth.kind
    return f"{running.verdict} {running.urgency} {found} {kind} {size}"


def sources_of(connection: Connection, machine_ids: Sequence[str]) -> dict[str, Source]:
    """Return what these machines' planned work was made from."""
    rows = connection.execute(_SOURCES, {"ids": machine_ids}).all()
    return {name: (past_version, files, state) for name, past_version, files, state in rows}


def files_of(connection: Connection) -> dict[str, str]:
    """Return the fingerprint of the files by which each machine was last judged."""
    return dict(connection.execute(select(planned_work.c.machine, planned_work.c.files)).all())


def save_planned_work(
    connection: Connection, made: Mapping[str, tuple[Source, str | None]]
) -> None:
    """Store these machines' planned work, each with its source."""
    names = ("past_version", "files", "state", "body")
    rows = [
        {"machine": machine, **dict(zip(names, (*source, body), strict=True))}
        for machine, (source, body) in sorted(made.items())
    ]
    if rows:
        insert = upsert(connection, planned_work)
        newer = {name: insert.excluded[name] for name in names}
        connection.execute(
            insert.on_conflict_do_update(index_elements=["machine"], set_=newer), rows
        )


def load_planned_work(connection: Connection) -> Sequence[Any]:
    """Return each machine with a reading: its planned work, how stale that is, and its job."""
    query = (
        select(
            machines.c.id,
            planned_work.c.files,
            planned_work.c.body,
            (planned_work.c.past_version == machines.c.past_version).label("same_past"),
            (assessments.c.version == machines.c.version).label("same_present"),
            jobs.c.id.label("job"),
        )
        .outerjoin(planned_work, planned_work.c.machine == machines.c.id)
        .outerjoin(assessments, assessments.c.machine == machines.c.id)
        .outerjoin(jobs, (jobs.c.machine == machines.c.id) & (jobs.c.state == "open"))
        .where(machines.c.latest_us.is_not(None))
    )
    return connection.execute(query).all()
