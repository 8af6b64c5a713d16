"""The export to InfluxDB, as tasks of the running service. The judging adds its own points."""

import logging
import math
import time
from collections.abc import Callable, Sequence
from threading import Event

from sqlalchemy import Connection

from heavyspot.plan import Entry
from heavyspot.reading import microseconds
from heavyspot_service import clock
from heavyspot_service.alerts import records
from heavyspot_service.assessor.headline import MachineLine
from heavyspot_service.assessor.worker import Assessor
from heavyspot_service.influx import status
from heavyspot_service.influx.link import Link, Outage
from heavyspot_service.influx.queue import deliver, post_lines
from heavyspot_service.influx.readings import post_readings
from heavyspot_service.jobs.planner import make_plan
from heavyspot_service.plant import Plant
from heavyspot_service.settings.influx import InfluxSettings
from heavyspot_service.store.database import Database
from heavyspot_service.store.readings import Arrival
from heavyspot_service.upkeep.vitals import read_vitals

_SEND_S, _LONGEST_PAUSE_S = 0.5, 15.0
_PIPELINE_S = 10.0
_STATUS_S, _CIRCLE_S, _COMPLAINT_S = 60.0, 3600.0, 60.0

log = logging.getLogger(__name__)


class InfluxExport:
    """`problem` is why the last write failed, if it did."""

    def __init__(
        self,
        plant: Plant,
        database: Database,
        assessor: Assessor,
        settings: InfluxSettings,
        *,
        stop: Event,
        ready: Callable[[], bool],
    ) -> None:
        self._plant, self._database, self._assessor = plant, database, assessor
        self._stop, self._ready = stop, ready
        self.problem: str | None = None
        self._pause_s = 0.0
        self._done_s: dict[str, float] = {}
        self._shown: dict[str, tuple[object, ...]] = {}
        self._link = Link(settings, stop.is_set)
        self.tasks: list[clock.Task] = [
            ("influx", self._send, _SEND_S),
            ("influx status", self._post_status, _PIPELINE_S),
        ]

    def on_stored(self, connection: Connection, arrivals: Sequence[Arrival]) -> None:
        """Post new readings."""
        post_readings(connection, self._plant.machines, arrivals)

    def _send(self) -> None:
        stop, more = self._stop, True
        try:
            while more and not stop.is_set():
                more, refused = deliver(self._database, self._link)
                if refused.points and self._is_due("complaint", _COMPLAINT_S):
                    log.warning("InfluxDB refused %d points: %s", refused.points, refused.reason)
        except InterruptedError:
            pass
        except Outage as outage:
            if self.problem is None or self._is_due("outage", 10 * _COMPLAINT_S):
                self._done_s["outage"] = time.monotonic()
                log.warning("%s; its points wait", outage)
            self.problem = str(outage)
            self._pause_s = min(2 * self._pause_s + _SEND_S, _LONGEST_PAUSE_S)
            clock.beat(next_in_s=self._pause_s)
            stop.wait(self._pause_s)
        else:
            self.problem, self._pause_s = None, 0.0
        if stop.is_set():
            self._link.close()

    def _post_status(self) -> None:
        now = clock.now()
        plant = self._plant.machines
        with self._database.read() as connection:
            vitals = read_vitals(connection, plant, now_us=microseconds(now))
        lines = [status.pipeline_line(vitals, ready=self._ready(), now=now)]
        if self._is_due("status", _STATUS_S):
            self._shown.clear()
            with self._database.read() as connection:
                still_open = records.find(connection, records.IS_OPEN)
            lines += [status.alert_state_line(alert, now) for alert in still_open]
        plan = make_plan(self._plant, self._database, self._assessor, now=now, most_refreshed=0)
        entries = {entry.machine: entry for entry in plan.entries}
        for state in vitals.machines:
            entry = entries.get(state.id)
            gist = _gist(state, entry)
            if self._shown.get(state.id) != gist:
                self._shown[state.id] = gist
                lines.append(status.status_line(state, entry, now))
        if self._is_due("circle", _CIRCLE_S):
            lines += status.circle_lines(now)
        with self._database.write() as connection:
            post_lines(connection, lines)

    def _is_due(self, chore: str, every_s: float) -> bool:
        now_s = time.monotonic()
        is_due = now_s - self._done_s.get(chore, -math.inf) >= every_s
        if is_due:
            self._done_s[chore] = now_s
        return is_due


def _gist(state: MachineLine, entry: Entry | None) -> tuple[object, ...]:
    """Return what is worth showing at once when it changes."""
    work = (entry.status, entry.action, entry.window) if entry else None
    return state.status, state.brief.verdict if state.brief else None, work
