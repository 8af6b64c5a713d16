"""The service's alerts: what the passing of time does to them, and telling people."""

import logging
from collections.abc import Callable
from functools import partial

from sqlalchemy import Connection, select

from heavyspot.basics.userfile import suggest
from heavyspot.jobs.record import FieldJob
from heavyspot.reading import microseconds
from heavyspot_service import clock
from heavyspot_service.alerts import records
from heavyspot_service.alerts.alert import Change, cleared, unshelved
from heavyspot_service.alerts.announcing import Announcer
from heavyspot_service.alerts.forgotten import reminders
from heavyspot_service.alerts.ledger import Ledger
from heavyspot_service.alerts.sending import Sender
from heavyspot_service.alerts.silence import OUTAGE, Link, Roll
from heavyspot_service.plant import Plant
from heavyspot_service.settings.alerts import AlertSettings
from heavyspot_service.store.database import Database
from heavyspot_service.store.schema import alert_marks, alerts, assessments, jobs, machines

TARGET = "target"  # the subject of the alert that one is failing
_ROLL_S, _ANNOUNCE_S, _SEND_S = 2.0, 0.5, 1.0
_PAUSE_US = 30_000_000  # a longer gap between roll calls means that the service stood still
# A file may be away while it is edited or copied, and its alerts must not then come a second time.
_LEFT_US = 600_000_000
_LINKS = (
    select(
        machines.c.id,
        machines.c.received_us,
        machines.c.clock_ahead_us,
        machines.c.spool_dropped,
        assessments.c.interval_us,
        alert_marks.c.spool_dropped.label("known_dropped"),
    )
    .outerjoin(assessments, assessments.c.machine == machines.c.id)
    .outerjoin(alert_marks, alert_marks.c.machine == machines.c.id)
    .where(machines.c.received_us.is_not(None))
)

log = logging.getLogger(__name__)


class Alerts(Ledger):
    """Raises and clears alerts, and has people told. `problem` is why no reading comes in."""

    def __init__(
        self,
        plant: Plant,
        database: Database,
        settings: AlertSettings,
        *,
        url: str,
        problem: Callable[[], str | None],
    ) -> None:
        super().__init__(database)
        self._plant, self._settings, self._problem = plant, settings, problem
        self._announcer = Announcer(settings.targets, url=url)
        self._since_us = self._called_us = clock.now_us()
        self._missed_us: dict[str, int] = {}  # since when a machine with alerts has had no file
        self.tasks: list[clock.Task] = [
            ("roll call", self.call_roll, _ROLL_S + min(4, len(plant.machines) / 250)),
            ("announcer", self.announce, _ANNOUNCE_S),
        ]
        areas = {machine.area.casefold() for machine in plant.machines.values()}
        for name, target in self._settings.targets.items():
            report = partial(self.report, TARGET, where=name, quietly=True)
            sender = Sender(name, target, database, url=url, report=report)
            self.tasks.append((f"alert target {name}", sender.deliver, _SEND_S))
            for area in (area for area in target.areas if area.casefold() not in areas):
                fix = suggest(area, sorted(areas - {""}))
                log.warning("alert target %s: no machine is in the area %r; %s", name, area, fix)

    def call_roll(self) -> None:
        """Do what the passing of time asks: silent machines, clocks, spools, shelves and jobs."""
        now_us = clock.now_us()
        if now_us - self._called_us > _PAUSE_US:
            self._since_us = now_us
        self._called_us = now_us
        # Most calls change nothing, and those keep clear of the store's one writer.
        with self._database.read() as connection:
            if not any(self._roll(connection)):
                return
        with self._database.write() as connection:
            records.lock(connection)
            changes, dropped = self._roll(connection)
            self.apply(connection, changes)
            records.mark(connection, "spool_dropped", dropped)

    def announce(self) -> None:
        """Post the news that is due to the outbox."""
        now = clock.now()
        is_due = alerts.c.due_us <= microseconds(now)
        with self._database.read() as connection:
            if not connection.scalar(select(alerts.c.id).where(is_due).limit(1)):
                return
        with self._database.write() as connection:
            records.lock(connection)
            due, plant = records.find(connection, is_due), self._plant.machines
            self.apply(connection, self._announcer.announce(connection, due, plant, now))

    def _roll(self, connection: Connection) -> tuple[list[Change], dict[str, int]]:
        now, plant = clock.now(), self._plant.machines
        links, dropped = [], {}
        for name, received_us, ahead_us, count, interval_us, known in connection.execute(_LINKS):
            if name not in plant:
                continue
            new = 0
            if count is not None and count != (known or 0):
                dropped[name] = count
                new = count - known if known and count > known else count  # or a new spool
            links.append(Link(plant[name], received_us, interval_us, ahead_us, new))
        outage = records.latest(connection, None, OUTAGE)
        ended_us = microseconds(outage.cleared_at) if outage and outage.cleared_at else 0
        roll = Roll(
            now,
            since_us=max(self._since_us, ended_us),
            clear_s=self._settings.clear_s,
            previous=partial(records.latest, connection),
            problem=self._problem(),
        )
        opened = records.find(connection, records.IS_OPEN)
        missing = {one.machine for one in opened if one.machine and one.machine not in plant}
        left, changes = self._left(missing - self._plant.unread, microseconds(now)), {}
        for alert in opened:
            if alert.machine in left:
                why = "the machine has left the plant"
                changes[alert.id] = cleared(alert, why, now, quietly=True)
            elif alert.key[:2] == ("service", TARGET) and alert.where not in self._settings.targets:
                changes[alert.id] = cleared(alert, "the target has been removed", now, quietly=True)
            elif alert.shelved_until and alert.shelved_until <= now:
                changes[alert.id] = unshelved(alert, "its time on the shelf is over", now)
        bodies = connection.scalars(select(jobs.c.body).where(jobs.c.state == "open"))
        open_jobs = [j for j in map(FieldJob.model_validate_json, bodies) if j.machine in plant]
        opened = [alert for alert in opened if alert.machine not in missing]
        reminded = reminders(
            open_jobs, opened, roll.previous, now=now, idle_s=self._settings.idle_job_s
        )
        rolled = [c for c in (*roll.changes(links, opened), *reminded) if c.alert.id not in changes]
        return [*changes.values(), *rolled], dropped

    def _left(self, missing: set[str], now_us: int) -> set[str]:
        """Return those of the machines without a file that have been so for long."""
        self._missed_us = {name: self._missed_us.get(name, now_us) for name in missing}
        return {name for name, since_us in self._missed_us.items() if now_us - since_us >= _LEFT_US}
