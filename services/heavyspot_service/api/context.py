"""What routes are given."""

from typing import Annotated, Protocol

from fastapi import Depends, HTTPException, Request

from heavyspot.machine import Machine
from heavyspot_service.alerts.worker import Alerts
from heavyspot_service.assessor.worker import Assessor
from heavyspot_service.clock import Heartbeat
from heavyspot_service.influx.worker import InfluxExport
from heavyspot_service.ingest.batches import Ingest
from heavyspot_service.ingest.broker import EmbeddedBroker
from heavyspot_service.ingest.devices import DeviceReader
from heavyspot_service.ingest.roster import Roster
from heavyspot_service.ingest.waveforms import WaveformIngest
from heavyspot_service.jobs.actions import Jobs
from heavyspot_service.plant import Plant
from heavyspot_service.settings import Settings
from heavyspot_service.store.database import Database
from heavyspot_service.upkeep.disk import DiskWatch


class Parts(Protocol):
    """The parts of the running service that routes may use."""

    plant: Plant
    database: Database
    settings: Settings
    embedded: EmbeddedBroker | None
    ingest: Ingest
    devices: DeviceReader | None
    roster: Roster | None
    assessor: Assessor
    waveforms: WaveformIngest
    disk: DiskWatch
    jobs: Jobs
    alerts: Alerts
    influx: InfluxExport | None
    heartbeats: dict[str, Heartbeat]
    url: str
    simulated: bool

    @property
    def problem(self) -> str | None:
        """Why readings can't be taken in now, if they can't."""

    @property
    def stalls(self) -> dict[str, str]:
        """What is wrong with each part that is stalled."""


async def _service(request: Request) -> Parts:
    """It takes no thread of the pool, since all of them may be waiting for the store."""
    service: Parts = request.app.state.service
    return service


TheService = Annotated[Parts, Depends(_service)]


def _machine(service: TheService, machine_id: str) -> Machine:
    machine = service.plant.machines.get(machine_id)
    if machine is None:
        raise HTTPException(404, f"the plant has no machine {machine_id!r}")
    return machine


TheMachine = Annotated[Machine, Depends(_machine)]
