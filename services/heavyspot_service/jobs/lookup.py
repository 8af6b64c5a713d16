"""Finding a job in the store, and its machine in the plant."""

from typing import Any

from sqlalchemy import Connection, Row, select

from heavyspot.errors import HeavyspotError
from heavyspot.jobs.record import OutOfTurn
from heavyspot_service.jobs.machine_jobs import MachineJobs
from heavyspot_service.plant import Plant
from heavyspot_service.store.schema import jobs


class NoSuchJob(HeavyspotError):
    """There is no job of this number."""


def job_row(connection: Connection, job_id: int) -> Row[Any]:
    """Return a job as it is stored."""
    row = connection.execute(select(jobs).where(jobs.c.id == job_id)).first()
    if row is None:
        raise NoSuchJob(f"there is no job {job_id}")
    return row


def jobs_on(connection: Connection, plant: Plant, machine_id: str, *, lock: bool) -> MachineJobs:
    """Return the jobs of a machine that the plant still has."""
    machines = plant.machines
    if machine_id not in machines:
        raise OutOfTurn(f"the plant no longer has {machine_id}.toml; put it back to go on")
    return MachineJobs(connection, machines, machines[machine_id], lock=lock)
