"""The running service: its parts, started in order and stopped in reverse."""

import logging
import secrets
import threading
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from filelock import FileLock, Timeout
from sqlalchemy.exc import SQLAlchemyError

from heavyspot.errors import InputError
from heavyspot_edge.address import BrokerAddress
from heavyspot_service import clock
from heavyspot_service.access.listening import Endpoint
from heavyspot_service.alerts.retained import Retained
from heavyspot_service.alerts.worker import Alerts
from heavyspot_service.assessor.timeline import fill_gap
from heavyspot_service.assessor.worker import Assessor
from heavyspot_service.clock import Heartbeat, Task
from heavyspot_service.influx.worker import InfluxExport
from heavyspot_service.ingest.batches import Ingest
from heavyspot_service.ingest.broker import EmbeddedBroker
from heavyspot_service.ingest.devices import DeviceReader
from heavyspot_service.ingest.subscriber import Subscriber
from heavyspot_service.ingest.waveforms import WaveformIngest
from heavyspot_service.jobs.worker import Jobs
from heavyspot_service.plant import Plant
from heavyspot_service.settings import Settings
from heavyspot_service.store.database import Database, cause
from heavyspot_service.store.indicators import sum_up_all
from heavyspot_service.upkeep.worker import packing_task, retention_task

_RELOAD_S, _CHECKPOINT_S = 2.0, 1.0
_SUM_S, _SUM_REST_S = 5.0, 0.1
_TRIES = 4  # that a failing task gets, at least, before it counts as stalled

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Options:
    """How to run. `broker` is one to join, or the endpoint for the embedded one."""

    plant: Path
    data: Path
    broker: BrokerAddress | Endpoint
    settings: Settings = field(default_factory=Settings)
    address: str = "http://127.0.0.1:8470"
    database_url: str | None = None
    simulated: bool = False  # the console then says so on every page
    worker: str | None = None  # its name among several that share the readings

    @property
    def client_id(self) -> str:
        """The name of the broker's session that queues readings while the service is down."""
        return f"heavyspot-{self.worker or _own_name(self.data)}"


class Service:
    """Everything but HTTP. It runs while the block lasts."""

    def __init__(self, options: Options) -> None:
        self.options = options
        self.settings, self.simulated = options.settings, options.simulated
        self.url = (options.settings.url or options.address).rstrip("/")
        self.plant = Plant(options.plant)
        # Each of several workers would read every device.
        self.devices = None if options.worker else DeviceReader(self.plant, options.data)
        self.influx: InfluxExport | None = None
        self.stop = threading.Event()
        self.heartbeats: dict[str, Heartbeat] = {}
        self._threads: list[threading.Thread] = []
        self._parts = ExitStack()

    def __enter__(self) -> Self:
        options = self.options
        with ExitStack() as parts:
            self.database = Database(options.data, options.database_url)
            parts.callback(self.database.close)
            if not options.worker:
                _hold(options.data, parts)
            self.plant.register(self.database)
            self.embedded = None
            if isinstance(options.broker, Endpoint):
                self.embedded = parts.enter_context(
                    EmbeddedBroker(options.data / "broker", options.broker, self.settings)
                )
                self.broker = self.embedded.address
            else:
                self.broker = options.broker
            self.ingest = Ingest(self.plant, self.database)
            self.assessor = Assessor(self.plant, self.database)
            self.ingest.listeners.append(self.assessor.note)
            self.subscriber = Subscriber(
                self.ingest,
                self.broker,
                client_id=options.client_id,
                share_group="heavyspot" if options.worker else None,
                between=_guarded("assessor", self.assessor.step),
            )
            parts.callback(self._join)
            for name, task, every_s in self._listeners():
                self.repeat(name, task, every_s=every_s)
            self.repeat("ingest", lambda: self.subscriber.run(self.stop), every_s=1)
            self.repeat(
                "plant",
                lambda: self.plant.reload(self.database),
                every_s=_RELOAD_S + len(self.plant.machines) / 200,
            )
            self.repeat(
                "indicators",
                lambda: sum_up_all(self.database, lambda: self.rest(_SUM_REST_S)),
                every_s=_SUM_S,
            )
            self.repeat(
                "timeline", lambda: fill_gap(self.plant, self.database, self.rest), every_s=1
            )
            self.repeat("checkpoint", self.database.checkpoint, every_s=_CHECKPOINT_S)
            self._parts = parts.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._parts.close()

    @property
    def problem(self) -> str | None:
        """Why readings can't be taken in now, if they can't."""
        return self.subscriber.problem or (
            None if self.subscriber.subscribed.is_set() else "not subscribed"
        )

    @property
    def stalls(self) -> dict[str, str]:
        """What is wrong with each part that is stalled. This asks nothing of the store."""
        parts = self.heartbeats.copy()
        return {name: why for name, heartbeat in parts.items() if (why := heartbeat.stall)}

    def rest(self, seconds: float) -> bool:
        """Beat for this thread's task, and wait. Return whether the service is stopping."""
        clock.beat(next_in_s=seconds)
        return self.stop.wait(seconds)

    def repeat(
        self, name: str, task: Callable[[], object], *, every_s: float, watched: bool = True
    ) -> None:
        """Run a task in its own thread until the service stops.

        Each turn is a heartbeat. A task whose turn can be long calls `clock.beat` as it goes.
        """
        stall_s = self.settings.health.stall_s
        heartbeat = Heartbeat(stall_s)
        if watched:
            self.heartbeats[name] = heartbeat

        def turn() -> bool:
            try:
                task()
            except Exception as error:
                heartbeat.fail(cause(error))
                raise
            heartbeat.succeed()
            return True

        attempt = _guarded(name, turn)

        def loop() -> None:
            clock.own_heartbeat.set(heartbeat)
            while not self.stop.is_set():
                self.rest(every_s if attempt() else min(every_s, stall_s / _TRIES))

        self._threads.append(threading.Thread(target=loop, name=name, daemon=True))
        self._threads[-1].start()

    def _listeners(self) -> list[Task]:
        """Build the parts that listen to the ingest and the assessor, and return their tasks."""
        plant, database, settings = self.plant, self.database, self.settings
        self.jobs = Jobs(plant, database)
        self.alerts = Alerts(
            plant, database, settings.alerts, url=self.url, problem=lambda: self.problem
        )
        retained = Retained(plant, database, self.assessor, self.broker)
        self.assessor.listeners += [self.alerts.on_assessed, retained.note]
        self.waveforms = WaveformIngest(
            plant,
            database,
            self.broker,
            budget_mb=settings.waveforms.budget_mb,
            share_group="heavyspot-waveforms" if self.options.worker else None,
        )
        self.assessor.listeners.append(lambda _, batch: self.waveforms.note_assessed(batch))
        tasks = [*self.jobs.tasks, *self.alerts.tasks]
        tasks.append(("waveforms", lambda: self.waveforms.run(self.stop), 1))
        tasks.append(("retained assessments", lambda: retained.run(self.stop), 1))
        if devices := self.devices:
            tasks.append(("devices", lambda: devices.run(self.broker, self.stop), 1))
        if settings.influx:
            self.influx = InfluxExport(
                plant,
                database,
                self.assessor,
                settings.influx,
                stop=self.stop,
                ready=lambda: not self.problem,
            )
            self.ingest.listeners.append(self.influx.on_stored)
            self.assessor.listeners.append(self.influx.on_assessed)
            self.alerts.listeners.append(self.influx.on_alerts)
            tasks += self.influx.tasks
        tasks.append(packing_task(database, self.stop))
        if settings.retention:
            tasks.append(retention_task(database, self.stop, days=settings.retention.readings_days))
        return tasks

    def _join(self) -> None:
        self.stop.set()
        for thread in self._threads:
            thread.join(10)


def _guarded(name: str, task: Callable[[], object]) -> Callable[[], bool]:
    """Return the task so that it never raises. A failure is logged once, until it changes."""
    last = None

    def attempt() -> bool:
        nonlocal last
        try:
            result, last = task(), None
        except Exception as error:
            if cause(error) != last:
                expected = isinstance(error, SQLAlchemyError | OSError)
                log.error("%s: %s; trying again", name, cause(error), exc_info=not expected)
            result, last = False, cause(error)
        return bool(result)

    return attempt


def _hold(data: Path, parts: ExitStack) -> None:
    try:
        parts.enter_context(FileLock(data / "service.lock", timeout=0))
    except Timeout:
        raise InputError(
            f"{data}: another heavyspot serves from it; give this one its own --data"
        ) from None


def _own_name(data: Path) -> str:
    """A broker gives a session to whoever names it, so the name is this folder's own, and lasts."""
    path = data / "client-id"
    if not path.exists() or not path.stat().st_size:
        path.write_text(secrets.token_hex(6), encoding="ascii")
    return path.read_text(encoding="ascii").strip()
