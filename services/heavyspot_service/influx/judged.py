"""The points that need what the assessor has learned, and so are made beside it."""

import time
from collections.abc import Sequence
from threading import Event

from sqlalchemy import Connection

from heavyspot.assessment import Assessed, MachineProfile
from heavyspot_service import clock
from heavyspot_service.assessor.worker import Assessor
from heavyspot_service.influx.assessments import assessment_lines
from heavyspot_service.influx.queue import Bound, post_lines
from heavyspot_service.influx.trends import post_trend
from heavyspot_service.plant import Plant
from heavyspot_service.store.database import Database
from heavyspot_service.store.refused import count, counted
from heavyspot_service.store.schema import mirrored

_BOUND_S = 10.0
_ASSESSMENT_US = 60_000_000
_FORGOTTEN = "trends.forgotten"
_TREND_SHARE = 0.1  # of one core


class JudgedExport:
    """Queues assessments and trends. Its owner sets `problem` while InfluxDB takes no points."""

    def __init__(
        self,
        plant: Plant,
        database: Database,
        assessor: Assessor,
        *,
        max_waiting_mb: float,
        stop: Event,
    ) -> None:
        self._plant, self._database, self._assessor, self._stop = plant, database, assessor, stop
        self.problem: str | None = None
        # By machine: the reading time and verdict last posted, and the time and past last seen.
        self._posted: dict[str, tuple[int, str]] = {}
        self._seen: dict[str, tuple[int, MachineProfile]] = {}
        # At first all of them: the last run may have ended before it sent theirs.
        self._trends_due = set(plant.machines)
        self._forgotten: dict[str, int] = {}
        self._bound = Bound(database, max_waiting_mb * 1e6)
        self.tasks: list[clock.Task] = [
            ("influx bound", self._trim, _BOUND_S),
            ("influx trends", self._post_trends, 1),
        ]

    def on_assessed(self, connection: Connection, batch: Sequence[Assessed]) -> None:
        """Post every change of verdict, but a steady one only once a minute of readings."""
        lines: list[str] = []
        for one in batch:
            name, time_us = one.machine.id, one.newest.latest.time_us
            posted_us, verdict = self._posted.get(name, (0, ""))
            seen_us, profile = self._seen.get(name, (0, None))
            self._seen[name] = (time_us, one.profile)
            if one.profile is not profile:
                self._trends_due.add(name)
            elif (
                verdict == one.assessment.verdict and seen_us < time_us < posted_us + _ASSESSMENT_US
            ):
                continue
            self._posted[name] = (time_us, one.assessment.verdict)
            lines += assessment_lines(name, one.assessment)
        post_lines(connection, lines)

    def renew_trend(self, name: str) -> None:
        """Have whatever InfluxDB lacks of a machine's trend sent."""
        self._trends_due.add(name)

    def forget_others(self) -> None:
        """Let go of the machines that are judged elsewhere."""
        for name in self._assessor.elsewhere:
            self._posted.pop(name, None)
            self._seen.pop(name, None)

    def _trim(self) -> None:
        if self._bound.enforce():
            # Part of a trend may be among them, and trends can be made again.
            with self._database.write() as connection:
                connection.execute(mirrored.delete())
                count(connection, {_FORGOTTEN: 1})
        with self._database.read() as connection:  # another process may have dropped them
            forgotten = counted(connection, _FORGOTTEN)
        if forgotten != self._forgotten:
            self._forgotten = forgotten
            self._trends_due.update(self._plant.machines)

    def _post_trends(self) -> None:
        for name in list(self._trends_due):
            if self.problem or self._stop.is_set():
                return
            began_s = time.thread_time()
            self._trends_due.discard(name)
            more = True
            try:
                more = self._post_trend(name)
            finally:
                if more:
                    self._trends_due.add(name)
            rest_s = (time.thread_time() - began_s) * (1 / _TREND_SHARE - 1)
            clock.beat(next_in_s=rest_s)
            self._stop.wait(rest_s)

    def _post_trend(self, name: str) -> bool:
        machine = self._plant.machines.get(name)
        try:
            with self._database.read() as connection:
                judged = self._assessor.current(connection, machine) if machine else None
            return judged is not None and post_trend(self._database, name, judged.profile)
        except (ArithmeticError, LookupError, ValueError):
            return False  # the assessor reports it, and the other machines must go on
