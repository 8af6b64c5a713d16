"""The worker that takes the runs which balancing jobs wait for."""

import logging
from collections.abc import Callable

from sqlalchemy import select

from heavyspot.errors import HeavyspotError
from heavyspot.jobs.record import FieldJob
from heavyspot_service import clock
from heavyspot_service.jobs.lookup import job_row, jobs_on
from heavyspot_service.plant import Plant
from heavyspot_service.store.database import Database
from heavyspot_service.store.schema import jobs, machines

_WATCH_S = 0.25
_ASK_EVERY_US = 60_000_000  # an agent may have missed the request, and goes quiet again in time

log = logging.getLogger(__name__)


class RunTaker:
    """`ask` has a machine's agent send every reading, which a quiet one would not."""

    def __init__(
        self, plant: Plant, database: Database, ask: Callable[[str], None] = lambda _: None
    ) -> None:
        self._plant, self._database, self._ask = plant, database, ask
        self._looked_at: dict[int, int] = {}
        self._asked_us: dict[str, int] = {}
        self._failed: set[int] = set()
        self.tasks: list[clock.Task] = [("jobs", self.catch_up, _WATCH_S)]

    def catch_up(self) -> None:
        """Take the runs that new readings have completed."""
        awaited = (
            select(jobs.c.id, jobs.c.machine, jobs.c.state, machines.c.version)
            .join(machines, machines.c.id == jobs.c.machine)
            .where(jobs.c.waiting)
        )
        with self._database.read() as connection:
            rows = connection.execute(awaited).all()
        self._ask_for_readings({row.machine for row in rows if row.state == "open"})
        for row in rows:
            if self._looked_at.get(row.id) != row.version:
                try:
                    self._look(row.id, row.machine)
                except (HeavyspotError, ArithmeticError, LookupError, ValueError) as error:
                    if row.id not in self._failed:
                        log.error("job %d: %s; the other jobs go on", row.id, error)
                    self._failed.add(row.id)
        self._looked_at = {row.id: row.version for row in rows}

    def _ask_for_readings(self, machine_ids: set[str]) -> None:
        now_us = clock.now_us()
        self._asked_us = {
            name: asked_us
            for name, asked_us in self._asked_us.items()
            if name in machine_ids and 0 <= now_us - asked_us < _ASK_EVERY_US
        }
        for name in machine_ids - self._asked_us.keys():
            self._asked_us[name] = now_us
            self._ask(name)

    def _look(self, job_id: int, machine_id: str) -> None:
        """Most looks find nothing, and those don't hold up the ingest."""
        with self._database.read() as connection:
            on_machine = jobs_on(connection, self._plant, machine_id, lock=False)
            job = FieldJob.model_validate_json(job_row(connection, job_id).body)
            if not on_machine.is_overdue(job) and on_machine.sight(job).measurement is None:
                return
        with self._database.write() as connection:
            on_machine = jobs_on(connection, self._plant, machine_id, lock=True)
            if (row := job_row(connection, job_id)).waiting:
                job = FieldJob.model_validate_json(row.body)
                on_machine.save(on_machine.take(job, on_machine.sight(job)))
