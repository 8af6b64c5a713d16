"""Each machine's planned work, kept so that a plan need not learn every history anew."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.metadata import version
from typing import Any

from sqlalchemy import BigInteger, Column, Connection, Table, Text, select

from heavyspot.assessment import Assessment
from heavyspot.machine import Machine
from heavyspot_service.store.database import upsert
from heavyspot_service.store.jobs import jobs
from heavyspot_service.store.schema import assessments, machines, metadata

# The first three columns say what `body` was made from. It is NULL when no work is in sight.
planned_work = Table(
    "prospects",
    metadata,
    Column("machine", Text, primary_key=True),
    Column("past_version", BigInteger, nullable=False),
    Column("files", Text, nullable=False),
    Column("state", Text, nullable=False),
    Column("body", Text),
)
Source = tuple[int, str, str]


class Fingerprints:
    """Tells machine files apart, working each one out once."""

    def __init__(self) -> None:
        self._known: dict[str, tuple[Machine, str]] = {}

    def of(self, machine: Machine, plant: Mapping[str, Machine]) -> str:
        """Return a mark of the machine's file, its twin's, and this release."""
        twin = plant.get(machine.twin or "")
        return self._one(machine) + (self._one(twin) if twin else "")

    def _one(self, machine: Machine) -> str:
        known = self._known.get(machine.id)
        if known is None or known[0] is not machine:
            digest = hashlib.sha256((_release() + machine.model_dump_json()).encode()).hexdigest()
            known = self._known[machine.id] = machine, digest[:16]
        return known[1]


def state_of(assessment: Assessment) -> str:
    """Return what, between two hourly rollups, is worth planning anew when it changes."""
    running = assessment.last_running or assessment
    used = running.unbalance.utilisation if running.unbalance else None
    size = round(math.log(used, 1.1)) if used and used > 1 else None
    kind = assessment.growth and assessment.growth.kind
    return f"{running.verdict} {sorted(found.fault for found in running.findings)} {kind} {size}"


def sources_of(connection: Connection, machine_ids: Sequence[str]) -> dict[str, Source]:
    """Return what these machines' planned work was made from."""
    columns = planned_work.c
    query = select(columns.machine, columns.past_version, columns.files, columns.state)
    rows = connection.execute(query.where(columns.machine.in_(machine_ids)))
    return {name: (past_version, files, state) for name, past_version, files, state in rows}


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
    """Return each machine that has a reading, with its planned work, how stale that is, and its job."""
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


@cache
def _release() -> str:
    return version("heavyspot")
