"""Starting the demo, and waiting for its verdicts."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from heavyspot.assessment import Assessment
from heavyspot.errors import HeavyspotError, InputError
from heavyspot_service import clock
from heavyspot_service.access.listening import Endpoint
from heavyspot_service.assessor.headline import machine_lines
from heavyspot_service.demo.field import HISTORY_READINGS, SimulatedMachine
from heavyspot_service.demo.level_sensor import level_sensor, send_history
from heavyspot_service.demo.plant import STORIES, write_machine
from heavyspot_service.jobs.fitting import Fitting
from heavyspot_service.service import Options, Service
from heavyspot_service.settings import Settings
from heavyspot_service.store.rotations import set_rotation

_PATIENCE_S = 120.0


@dataclass(frozen=True)
class Demo:
    """The running service, and the simulated machines that feed it."""

    service: Service
    field: dict[str, SimulatedMachine]
    polled: str  # the machine on the Modbus sensor

    def verdicts(self) -> dict[str, Assessment]:
        """Return each machine's assessment, once its history and a live reading are stored."""
        service, deadline = self.service, time.monotonic() + _PATIENCE_S
        plant = service.plant.machines
        while time.monotonic() < deadline:
            with service.database.read() as connection:
                lines = machine_lines(connection, plant, now_us=clock.now_us())
                if all(line.readings > HISTORY_READINGS for line in lines):
                    judged = (
                        service.assessor.current(connection, plant[name])
                        for name in (*self.field, self.polled)
                    )
                    return {one.machine.id: one.assessment for one in judged if one}
            time.sleep(0.1)
        raise HeavyspotError(f"the demo's readings did not arrive: {service.problem}")


@contextmanager
def running_demo(folder: Path, mqtt: Endpoint, settings: Settings, address: str) -> Iterator[Demo]:
    """Run the plant in an empty folder while the block lasts."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder}: the demo needs an empty folder for --data")
    plant, now = folder / "plant", clock.now()
    plant.mkdir(parents=True)
    field = {
        story.id: SimulatedMachine(story, write_machine(story, plant, now), seed=seed, now=now)
        for seed, story in enumerate(STORIES, start=2)
    }
    with (
        level_sensor(plant) as dryer,
        Service(
            Options(
                plant=plant,
                data=folder,
                broker=mqtt,
                settings=settings,
                address=address,
                simulated=True,
            )
        ) as service,
    ):
        for one in field.values():
            if one.story.trim:
                service.jobs.record_weights(one.machine, [one.story.trim], time=one.trimmed_at)
        with service.database.write() as connection:
            for name in field:
                set_rotation(connection, name, "clockwise")

        def fit(fitting: Fitting) -> None:
            if fitting.machine in field:  # a visitor may add files to the plant
                field[fitting.machine].fit(fitting)

        service.jobs.listeners.append(fit)
        service.subscriber.subscribed.wait(_PATIENCE_S)
        send_history(dryer, service.broker, folder / "spool" / f"{dryer.id}.sqlite", now)
        for name, machine in field.items():
            agent = partial(
                machine.run, service.broker, folder / "spool" / f"{name}.sqlite", service.stop
            )
            service.repeat(name, agent, every_s=1, watched=False)
        yield Demo(service, field, dryer.id)
