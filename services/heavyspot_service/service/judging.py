"""The tasks that judge machines, and all that needs a whole assessment.

They meet the rest of the service only in the store, so they can run in a process of their own.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from heavyspot_edge.address import BrokerAddress
from heavyspot_service.alerts.ledger import Ledger
from heavyspot_service.alerts.retained import Retained
from heavyspot_service.alerts.reviewer import Reviewer
from heavyspot_service.assessor.timeline import fill_gap
from heavyspot_service.assessor.worker import Assessor
from heavyspot_service.influx.judged import JudgedExport
from heavyspot_service.influx.status import post_alerts
from heavyspot_service.plant import Plant
from heavyspot_service.service.duty import Crew, Duty
from heavyspot_service.service.failure_alert import SUBJECT, FailureAlert
from heavyspot_service.service.tasks import Tasks
from heavyspot_service.settings import Settings
from heavyspot_service.store.database import Database
from heavyspot_service.store.indicators import sum_up_all

_LOOK_S, _SUM_S, _FORGET_S = 0.1, 5.0, 30.0
# While a round of the machines takes this long, the next follows at once, and other work waits.
_BUSY_S, _BUSY_REST, _LONGEST_WAIT_S = 0.7, 30, 3.0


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

    def __init__(
        self,
        setting: Setting,
        plant: Plant,
        database: Database,
        tasks: Tasks,
        crew: Callable[[], Crew],
    ) -> None:
        settings, self._database, self._tasks = setting.settings, database, tasks
        self._busy = False
        self._assessor = assessor = Assessor(plant, database)
        self._duty = duty = Duty(plant, database, assessor, crew)
        ledger = Ledger(database)
        subjects = [replace(setting, number=n + 1).named(SUBJECT) for n in range(setting.count)]
        self._failures = FailureAlert(database, ledger, setting.named(SUBJECT), subjects)
        self._retained = Retained(plant, database, assessor, setting.broker, sharers=setting.count)
        assessor.listeners += [Reviewer(ledger, settings.alerts).on_assessed, self._retained.note]
        self.influx = None
        if settings.influx:
            self.influx = JudgedExport(
                plant,
                database,
                assessor,
                max_waiting_mb=settings.influx.max_waiting_mb,
                stop=tasks.stop,
            )
            assessor.listeners.append(self.influx.on_assessed)
            ledger.listeners.append(post_alerts)
            for name, task, every_s in self.influx.tasks:
                tasks.repeat(name, task, every_s=every_s)
        tasks.repeat("assessor", self._assess, every_s=_LOOK_S)
        tasks.repeat("retained assessments", lambda: self._retained.run(tasks.stop), every_s=1)
        if setting.number == 1:
            tasks.repeat("indicators", lambda: sum_up_all(database, self._give_way), every_s=_SUM_S)
        tasks.repeat("timeline", lambda: fill_gap(duty.plant, database, self._give_way), every_s=1)
        if duty.crew.own:
            tasks.repeat("gained machines", self._take_over, every_s=1)
            tasks.repeat("lost machines", self._forget, every_s=_FORGET_S)

    def _assess(self) -> None:
        while not self._tasks.stop.is_set():
            busy_from_s = time.monotonic() + _BUSY_S
            self._duty.look(time.monotonic())
            while self._assessor.step() and not self._tasks.rest(0):
                self._busy |= time.monotonic() > busy_from_s
                self._duty.follow()
            self._busy = time.monotonic() > busy_from_s
            self._failures.report(self._assessor.failures, self._duty.crew)
            if not self._busy:
                return

    def _give_way(self, seconds: float = 0.1) -> bool:
        longer_s = min(seconds * _BUSY_REST, _LONGEST_WAIT_S) if self._busy else 0
        return self._tasks.rest(seconds + longer_s)

    def _take_over(self) -> None:
        """Send out the machines that have come to us, as their last owner may not have."""
        gained = self._duty.gained
        for name in list(gained):
            if name not in gained:
                continue
            # The assessor reports such errors, and the other machines must go on.
            with suppress(ArithmeticError, LookupError, ValueError), self._database.read() as store:
                if judged := self._assessor.current(store, self._duty.plant.machines[name]):
                    self._retained.note(store, [judged])
                    if self.influx:
                        self.influx.renew_trend(name)
            gained.discard(name)
            if self._give_way():
                return

    def _forget(self) -> None:
        if not self._duty.crew.cut_off:  # or else its machines will soon be back
            self._assessor.forget_others()
            if self.influx:
                self.influx.forget_others()
