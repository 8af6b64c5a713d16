"""The plan, from each machine's stored planned work."""

import logging
from datetime import datetime

from heavyspot.plan import Plan, PlannedWork, place, plan_of, planned_work_of
from heavyspot_service.assessor.worker import Assessor
from heavyspot_service.plant import Plant
from heavyspot_service.store.database import Database
from heavyspot_service.store.planned_work import load_planned_work

log = logging.getLogger(__name__)


def make_plan(
    plant: Plant,
    database: Database,
    assessor: Assessor,
    *,
    now: datetime,
    most_refreshed: int | None = None,
) -> Plan:
    """Return the plan. Machines that the worker hasn't caught up with are assessed here.

    A running service is only moments behind, so it bounds that work with `most_refreshed`.
    A machine with no planned work from its present file is assessed in any case.
    """
    machines, entries = plant.machines, []
    with database.read() as connection:
        rows = [row for row in load_planned_work(connection) if row.id in machines]
        behind = [row for row in rows if not (row.same_past and row.same_present)]
        behind.sort(key=lambda row: bool(row.same_past))
        refreshed = {row.id for row in behind[:most_refreshed]}
        for row in rows:
            machine = machines[row.id]
            if row.id in refreshed or row.files != plant.fingerprint(machine):
                try:
                    judged = assessor.current(connection, machine)
                    planned = judged and planned_work_of(machine, judged.profile, judged.assessment)
                except (ArithmeticError, LookupError, ValueError) as error:
                    log.error("%s is not in the plan: it could not be assessed: %s", row.id, error)
                    continue
            else:
                planned = PlannedWork.model_validate_json(row.body) if row.body else None
            if planned:
                entries.append(place(machine, planned, now=now, job=row.job))
    return plan_of(entries, now=now, machines=len(machines))
