"""The service's own figures, for Prometheus and for InfluxDB alike."""

from dataclasses import dataclass

from sqlalchemy import Connection, func, select

from heavyspot.machine import Machine
from heavyspot_service.assessor.headline import MachineLine, machine_lines
from heavyspot_service.store.outbox import waiting
from heavyspot_service.store.refused import counted
from heavyspot_service.store.schema import assessments, machines


@dataclass(frozen=True)
class Vitals:
    """Counts are since the store began, and the same from every worker."""

    machines: list[MachineLine]
    unassessed: int
    refused: dict[str, int]
    outbox: dict[str, int]
    influx: dict[str, int]
    deleted: int


def read_vitals(connection: Connection, plant: dict[str, Machine], *, now_us: int) -> Vitals:
    """Return the figures, with a few queries however large the plant."""
    behind = (
        select(machines.c.id)
        .outerjoin(assessments, assessments.c.machine == machines.c.id)
        .where(
            machines.c.latest_us.is_not(None),
            machines.c.version > func.coalesce(assessments.c.version, -1),
        )
    )
    return Vitals(
        machines=machine_lines(connection, plant, now_us=now_us),
        unassessed=sum(name in plant for name in connection.execute(behind).scalars()),
        refused=counted(connection, "refused"),
        outbox=waiting(connection),
        influx={"written": 0, "refused": 0, "dropped": 0} | counted(connection, "influx"),
        deleted=counted(connection, "retention").get("deleted", 0),
    )
