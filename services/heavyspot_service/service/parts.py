"""The running service: its parts, started in order and stopped in reverse."""

import secrets
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Self

from filelock import FileLock, Timeout
from sqlalchemy.exc import SQLAlchemyError

from heavyspot.errors import InputError
from heavyspot_edge.address import BrokerAddress
from heavyspot_service import clock
from heavyspot_service.access.listening import Endpoint
from heavyspot_service.alerts.pruning import prune_alerts
from heavyspot_service.alerts.watchdog import (
    OutgoingHeartbeat,
    Watchdog,
    report_namesake,
    report_worker,
)
from heavyspot_service.alerts.worker import Alerts
from heavyspot_service.assessor.worker import Assessor
from heavyspot_service.clock import Task
from heavyspot_service.influx.status import post_alerts
from heavyspot_service.influx.worker import InfluxExport
from heavyspot_service.ingest.batches import Ingest
from heavyspot_service.ingest.broker import GREETING_S, EmbeddedBroker
from heavyspot_service.ingest.devices import DeviceReader
from heavyspot_service.ingest.roster import SHARE_GROUP, Roster, client_id_of, namesake_words
from heavyspot_service.ingest.subscriber import Subscriber
from heavyspot_service.ingest.waveforms import WaveformIngest
from heavyspot_service.jobs.actions import Jobs
from heavyspot_service.jobs.worker import RunTaker
from heavyspot_service.plant import Plant
from heavyspot_service.service.disk_alert import DiskAlert
from heavyspot_service.service.duty import Crew
from heavyspot_service.service.judge_process import JudgeProcess
from heavyspot_service.service.judging import Judging, Setting
from heavyspot_service.service.plant_alert import PlantAlert, check_start
from heavyspot_service.service.shares import judges_for
from heavyspot_service.service.tasks import Tasks
from heavyspot_service.service.unlike_plants import UnlikePlants
from heavyspot_service.settings import Settings
from heavyspot_service.store.database import Database
from heavyspot_service.upkeep.disk import DiskWatch
from heavyspot_service.upkeep.worker import packing_task, retention_task

_DISK_S, _PRUNE_S, _FILES_S = 60.0, 3600.0, 10.0
_RELOAD_S, _CHECKPOINT_S, _SESSIONS_S = 2.0, 1.0, 3600.0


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
    judge_apart: bool = True  # in a process of its own, and not in threads

    @property
    def client_id(self) -> str:
        """The name of the broker's session that queues readings while the service is down."""
        return client_id_of(self.worker or _own_name(self.data))


class Service:
    """Everything but HTTP. It runs while the block lasts."""

    def __init__(self, options: Options) -> None:
        self.options = options
        self.settings, self.simulated = options.settings, options.simulated
        self.url = (options.settings.url or options.address).rstrip("/")
        self.plant = Plant.despite_mistakes(options.plant)
        # Each of several workers would read every device.
        self.devices = None if options.worker else DeviceReader(self.plant, options.data)
        self.influx: InfluxExport | None = None
        self.roster: Roster | None = None
        self._tasks = Tasks(self.settings.health.stall_s)
        self.stop, self.heartbeats = self._tasks.stop, self._tasks.heartbeats
        self.rest, self.repeat = self._tasks.rest, self._tasks.repeat
        self._parts = ExitStack()

    def __enter__(self) -> Self:
        options = self.options
        with ExitStack() as parts:
            self.database = Database(
                options.data, options.database_url, stall_s=self.settings.health.stall_s
            )
            parts.callback(self.database.close)
            if not options.worker:
                _hold(options.data, parts)
            check_start(self.plant, self.database)
            self.plant.register(self.database)
            self.embedded: EmbeddedBroker | None = None
            if isinstance(options.broker, Endpoint):
                self.embedded = parts.enter_context(
                    EmbeddedBroker(options.data / "broker", options.broker, self.settings)
                )
                self.broker = self.embedded.address
            else:
                self.broker = options.broker
            self.ingest = Ingest(self.plant, self.database)
            self.assessor = Assessor(self.plant, self.database)  # for pages, and records nothing
            self.subscriber = Subscriber(
                self.ingest,
                self.broker,
                client_id=options.client_id,
                share_group=SHARE_GROUP if options.worker else None,
            )
            parts.callback(self._sign_off)
            parts.callback(self._tasks.join)
            for name, task, every_s in self._listeners():
                self.repeat(name, task, every_s=every_s)
            self.repeat("ingest", lambda: self.subscriber.run(self.stop), every_s=1)
            self.repeat(
                "plant",
                lambda: self.plant.reload(self.database),
                every_s=_RELOAD_S + len(self.plant.machines) / 200,
            )
            self._start_judging()
            self.repeat("checkpoint", self.database.checkpoint, every_s=_CHECKPOINT_S)
            self._parts = parts.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._parts.close()

    @property
    def problem(self) -> str | None:
        """Why readings can't be taken in now, if they can't."""
        if self.options.worker and self.roster and self.roster.has_namesake:
            return namesake_words(self.options.worker)
        return self.subscriber.problem or (
            None if self.subscriber.subscribed.is_set() else "not subscribed"
        )

    @property
    def stalls(self) -> dict[str, str]:
        """What is wrong with each part that is stalled. This asks nothing of the store."""
        parts = self.heartbeats.copy()
        return {name: why for name, heartbeat in parts.items() if (why := heartbeat.stall)}

    def _start_judging(self) -> None:
        options, influx = self.options, self.influx
        setting = Setting(
            options.plant, options.data, options.database_url, self.broker, self.settings
        )
        if not options.judge_apart:
            Judging(setting, self.plant, self.database, self._tasks, self._crew)
            return
        share = len(self.plant.machines) / (1 + len(self._crew().others))
        count = self.settings.judges or judges_for(share)
        for own in (replace(setting, number=n + 1, count=count) for n in range(count)):
            judge = JudgeProcess(
                own, self.plant, self._tasks, lambda: influx.problem if influx else None, self._crew
            )
            self.repeat(own.named("judge"), judge.run, every_s=1)

    def _crew(self) -> Crew:
        worker, roster = self.options.worker, self.roster
        if not (worker and roster):
            return Crew()
        return Crew(worker, roster.others, cut_off=not self.subscriber.subscribed.is_set())

    def _listeners(self) -> list[Task]:
        """Build the parts that listen to the ingest, and return their tasks."""
        plant, database, settings = self.plant, self.database, self.settings
        self.jobs = Jobs(plant, database)
        self.alerts = Alerts(
            plant, database, settings.alerts, url=self.url, problem=lambda: self.problem
        )
        self.waveforms = WaveformIngest(
            plant,
            database,
            self.broker,
            budget_mb=settings.waveforms.budget_mb,
            share_group="heavyspot-waveforms" if self.options.worker else None,
        )
        runs = RunTaker(plant, database, self.subscriber.ask_for_readings)
        tasks = [*runs.tasks, *self.alerts.tasks, *self._watch(), *self._sessions()]
        tasks.append(("waveforms", lambda: self.waveforms.run(self.stop), 1))
        if self.embedded:
            tasks.append(("refused clients", self.embedded.refused.read, 1))
            tasks.append(("broker watch", self.embedded.end_if_frozen, GREETING_S))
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
            self.alerts.listeners.append(post_alerts)
            tasks += self.influx.tasks
        return [*tasks, *self._upkeep()]

    def _upkeep(self) -> list[Task]:
        """Return the tasks that keep the disk from filling."""
        database, settings = self.database, self.settings
        self.disk = DiskWatch(database, self.options.data, settings)
        disk_alert = DiskAlert(
            self.disk, self.alerts, warn_days=settings.disk.warn_days, shared=not database.is_sqlite
        )
        tasks = [packing_task(database, self.stop), ("disk", disk_alert.look, _DISK_S)]
        if retention := settings.retention:
            days = retention.alerts_days or retention.readings_days

            def prune() -> None:
                prune_alerts(database, days=days, now=clock.now(), rest=lambda: self.rest(0.05))

            tasks.append(retention_task(database, self.stop, days=retention.readings_days))
            tasks.append(("alert retention", prune, _PRUNE_S))
        return tasks

    def _watch(self) -> list[Task]:
        """Return the tasks that watch the service itself."""
        settings, worker = self.settings, self.options.worker
        watchdog = Watchdog(lambda: self.stalls, self.alerts, settings, url=self.url, worker=worker)
        outgoing = OutgoingHeartbeat(settings.health, lambda: not (self.problem or self.stalls))
        files = PlantAlert(self.plant, self.database, self.alerts)
        return [*watchdog.tasks, *outgoing.tasks, ("machine files", files.look, _FILES_S)]

    def _sessions(self) -> list[Task]:
        """Return the tasks that look after the broker's sessions of absent clients."""
        options = self.options
        if self.embedded:
            ending = partial(self.embedded.end_abandoned_sessions, options.client_id)
            return [("broker sessions", ending, _SESSIONS_S)]
        if not options.database_url:
            return []
        self.roster = Roster(
            self.database,
            self.ingest,
            self.broker,
            own=options.worker,
            gone_s=2 * self.settings.health.stall_s,  # time enough for a restart
            taking=self.subscriber.subscribed.is_set,
            stop=self.stop,
        )
        self.roster.listeners.append(partial(report_worker, self.alerts))
        self.roster.namesake_listeners.append(partial(report_namesake, self.alerts))
        self.roster.sign_on()
        if not options.worker:
            return self.roster.tasks
        stall_s = self.settings.health.stall_s
        files = UnlikePlants(self.plant, self.database, self.alerts, self._crew, lasting_s=stall_s)
        return [*self.roster.tasks, ("workers' files", files.look, min(_FILES_S, stall_s / 4))]

    def _sign_off(self) -> None:
        if self.roster and not self.stalls:  # or the store might never answer
            with suppress(SQLAlchemyError):
                self.roster.sign_off()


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
