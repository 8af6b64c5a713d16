"""The alert that the machine files are gone, or that one has a mistake."""

from sqlalchemy import ColumnElement, select

from heavyspot.errors import InputError
from heavyspot_service import clock
from heavyspot_service.alerts.alert import Condition
from heavyspot_service.alerts.worker import Alerts
from heavyspot_service.plant import Plant
from heavyspot_service.store.database import Database
from heavyspot_service.store.schema import machines

_LASTING_US = 300_000_000  # time enough to mend a slip, or to copy the folder anew
_NAMED_FILES = 5
_WITH_READINGS = select(machines.c.id).where(machines.c.readings > 0).limit(1)


def check_start(plant: Plant, database: Database) -> None:
    """Log each faulty file. Refuse only a first start with no good one: somebody is at hand."""
    if plant.problems and not plant.machines and not _has_readings(database):
        raise InputError(min(plant.problems.values()))
    plant.log_problems()


class PlantAlert:
    """`look` is a task."""

    def __init__(self, plant: Plant, database: Database, alerts: Alerts) -> None:
        self._plant, self._database, self._alerts = plant, database, alerts
        # A mistake that is there at the start is no slip that somebody is about to mend.
        self._since_us = clock.now_us() - _LASTING_US if plant.problems else None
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
        if not self._plant.machines and not problems and _has_readings(self._database):
            evidence = f"{folder} holds no machine file, so every reading is refused"
            return Condition("critical", "no machine is watched", (evidence,), put_back)
        if not folder.is_dir():
            evidence = f"{folder} can't be found; the machines are watched until the service stops"
            return Condition("warning", "the plant folder is gone", (evidence,), put_back)
        unread = self._plant.unread
        worst_first = sorted(problems, key=lambda name: (name not in unread, name))
        mistakes = tuple(problems[name] for name in worst_first[:_NAMED_FILES])
        if unread and _has_readings(self._database, machines.c.id.in_(unread)):
            title = "a machine is not watched, as its file has a mistake"
            action = "Mend it now. Readings that come meanwhile are stored, and are judged then."
            return Condition("critical", title, mistakes, action)
        if problems:
            action = "Mend it now. A machine's last good file lasts only until the service stops."
            return Condition("warning", "a machine file has a mistake", mistakes, action)
        return None


def _has_readings(database: Database, *which: ColumnElement[bool]) -> bool:
    with database.read() as connection:
        return connection.scalar(_WITH_READINGS.where(*which)) is not None
