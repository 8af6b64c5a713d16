"""Reading, inside the service, the devices of machines that say `read_by = "service"`."""

import asyncio
import logging
import threading
from contextlib import closing
from pathlib import Path

from heavyspot_edge.address import BrokerAddress
from heavyspot_service import clock
from heavyspot_service.plant import Plant

_LOOK_S = 0.2


class DeviceReader(logging.Handler):
    """It is the plant's agent, and publishes through the broker as any other does.

    `notices` keeps the last thing that it logged of each machine, for that machine's page.
    """

    def __init__(self, plant: Plant, data: Path) -> None:
        super().__init__(logging.WARNING)
        self._plant, self._spool = plant, data / "devices.spool"
        self.notices: dict[str, str] = {}

    def emit(self, record: logging.LogRecord) -> None:
        name, _, notice = record.getMessage().partition(": ")
        if name in self._plant.machines:
            self.notices[name] = notice

    def run(self, broker: BrokerAddress, stop: threading.Event) -> None:
        """Read until the service stops, if there is anything to read."""
        if not any(m.device and m.read_by == "service" for m in self._plant.machines.values()):
            return
        from heavyspot_edge.delivery import run_loop, together
        from heavyspot_edge.devices.plant import PlantDevices
        from heavyspot_edge.devices.plant_agent import PlantAgent
        from heavyspot_edge.devices.plant_spool import PlantSpool

        async def stopped() -> None:
            while not stop.is_set():
                clock.beat()
                await asyncio.sleep(_LOOK_S)

        devices = PlantDevices(self._plant.folder, read_by="service")
        log = logging.getLogger("heavyspot_edge.devices")
        log.addHandler(self)
        try:
            with closing(PlantSpool(self._spool)) as spool:
                run_loop(together(PlantAgent(devices, broker, spool).run(), stopped()))
        finally:
            log.removeHandler(self)
