"""The alert that the machine files are gone, or would stop the service's next start."""

from sqlalchemy import select

from heavyspot_service import clock
from heavyspot_service.alerts.alert import Condition
from heavyspot_service.alerts.worker import Alerts
from heavyspot_service.plant import Plant
from heavyspot_service.store.database import Database
from heavyspot_service.store.schema import machines

_LASTING_US = 300_000_000  # time enough to mend a slip, or to copy the folder anew
_NAMED_FILES = 5
_EVER_HEARD = select(machines.c.id).where(machines.c.received_us.is_not(None)).limit(1)


class PlantAlert:
    """`look` is a task."""

    def __init__(self, plant: Plant, database: Database, alerts: Alerts) -> None:
        self._plant, self._database, self._alerts = plant, database, alerts
        self._since_us: int | None = None
        self._may_stand = True  # from before a restart

    def look(self) -> None:
        """Raise the alert once its cause has lasted, or clear it."""
        condition, now_us = self._condition(), clock.now_us()
        self._since_us = (self._since_us or now_us) if condition else None
        if self._since_us and now_us - self._since_us < _LASTING_US:
            return
        # A worker whose own folder is sound must not keep clearing another's alert.
        if condition or self._may_stand:
            self._alerts.report("plant", condition)
        self._may_stand = condition is not None

    def _condition(self) -> Condition | None:
        folder, problems = self._plant.folder, self._plant.problems
        put_back = "Put the machine files back, or mount the drive that holds them."
        if not self._plant.machines and not problems and self._has_watched():
            evidence = f"{folder} holds no machine file, so every reading is refused"
            return Condition("critical", "no machine is watched", (evidence,), put_back)
        if not folder.is_dir():
            evidence = f"{folder} can't be found; the machines are watched until the service stops"
            return Condition("warning", "the plant folder is gone", (evidence,), put_back)
        if problems:
            action = "Mend it now. The service can't start again while a file has a mistake."
            mistakes = tuple(sorted(problems.values())[:_NAMED_FILES])
            return Condition("warning", "a machine file has a mistake", mistakes, action)
        return None

    def _has_watched(self) -> bool:
        with self._database.read() as connection:
            return connection.scalar(_EVER_HEARD) is not None
