"""The tasks that judge machines, and all that needs a whole assessment.

They meet the rest of the service only in the store, so they can run in a process of their own.
"""

import time
from dataclasses import dataclass, replace
from pathlib import Path

from heavyspot_edge.address import BrokerAddress
from heavyspot_service.alerts.alert import Condition
from heavyspot_service.alerts.ledger import Ledger
from heavyspot_service.alerts.retained import Retained
from heavyspot_service.alerts.reviewer import Reviewer
from heavyspot_service.assessor.timeline import fill_gap
from heavyspot_service.assessor.worker import Assessor
from heavyspot_service.influx.judged import JudgedExport
from heavyspot_service.influx.status import post_alerts
from heavyspot_service.plant import Plant
from heavyspot_service.service.tasks import Tasks
from heavyspot_service.settings import Settings
from heavyspot_service.settings.file import MOST_JUDGES
from heavyspot_service.store.database import Database
from heavyspot_service.store.indicators import sum_up_all

_LOOK_S, _SUM_S = 0.1, 5.0
# While a round of the machines takes this long, the next follows at once, and other work waits.
_BUSY_S, _BUSY_REST, _LONGEST_WAIT_S = 0.7, 30, 3.0
_FAILURE, _NAMED = "assessment", 8


@dataclass(frozen=True)
class Setting:
    """What the judging needs to know of its service. It is judge `number` of `count`."""

    plant: Path
    data: Path
    database_url: str | None
    broker: BrokerAddress
    settings: Settings
    number: int = 1
    count: int = 1

    def named(self, part: str) -> str:
        """Return what this judge's own part is called."""
        return part if self.number == 1 else f"{part} {self.number}"


class Judging:
    """Starts its tasks at once. `influx` is told by its owner whether InfluxDB takes points."""

    def __init__(self, setting: Setting, plant: Plant, database: Database, tasks: Tasks) -> None:
        settings, self._setting, self._tasks = setting.settings, setting, tasks
        self._busy = False
        self._reported: dict[str, str] | None = None
        self._assessor = assessor = Assessor(plant, database)
        self._alerts = Ledger(database)
        retained = Retained(plant, database, assessor, setting.broker, sharers=setting.count)
        assessor.listeners += [Reviewer(self._alerts, settings.alerts).on_assessed, retained.note]
        self.influx = None
        if settings.influx:
            self.influx = JudgedExport(plant, database, assessor, settings.influx, stop=tasks.stop)
            assessor.listeners.append(self.influx.on_assessed)
            self._alerts.listeners.append(post_alerts)
            for name, task, every_s in self.influx.tasks:
                tasks.repeat(name, task, every_s=every_s)
        tasks.repeat("assessor", self._assess, every_s=_LOOK_S)
        tasks.repeat("retained assessments", lambda: retained.run(tasks.stop), every_s=1)
        if setting.number == 1:
            tasks.repeat("indicators", lambda: sum_up_all(database, self._give_way), every_s=_SUM_S)
        tasks.repeat("timeline", lambda: fill_gap(plant, database, self._give_way), every_s=1)

    def _assess(self) -> None:
        while not self._tasks.stop.is_set():
            busy_from_s = time.monotonic() + _BUSY_S
            while self._assessor.step() and not self._tasks.rest(0):
                self._busy |= time.monotonic() > busy_from_s
            self._busy = time.monotonic() > busy_from_s
            self._report_failures()
            if not self._busy:
                return

    def _give_way(self, seconds: float = 0.1) -> bool:
        longer_s = min(seconds * _BUSY_REST, _LONGEST_WAIT_S) if self._busy else 0
        return self._tasks.rest(seconds + longer_s)

    def _report_failures(self) -> None:
        """A machine that can't be assessed would keep its last verdict, which may be `healthy`."""
        failures = self._assessor.failures
        if failures != self._reported:
            named = [f"{name}: {why}" for name, why in sorted(failures.items())[:_NAMED]]
            condition = Condition(
                severity="critical",
                title=f"{len(failures)} of the machines can't be assessed",
                evidence=tuple(named),
                action="Their verdicts are out of date. Report this with the service's log.",
            )
            self._alerts.report(self._setting.named(_FAILURE), condition if failures else None)
            if self._setting.number == 1 and self._reported is None:  # there may have been more
                for gone in range(self._setting.count + 1, MOST_JUDGES + 1):
                    self._alerts.report(replace(self._setting, number=gone).named(_FAILURE), None)
            self._reported = failures
