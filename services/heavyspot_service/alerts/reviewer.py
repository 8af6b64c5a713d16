"""Reviewing assessed machines against the store."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

from sqlalchemy import Connection, bindparam, select

from heavyspot.assessment import MachineProfile, judge
from heavyspot.events import baseline_start_us
from heavyspot.history import FINE_US, HOUR_US
from heavyspot_service.alerts import records
from heavyspot_service.alerts.alert import Change, Key, Tracked
from heavyspot_service.alerts.conditions import Conditions, conditions_of, running_part
from heavyspot_service.alerts.persistence import Review
from heavyspot_service.assessor.worker import Assessed
from heavyspot_service.settings.alerts import AlertSettings
from heavyspot_service.store.events import events_of
from heavyspot_service.store.histories import reading_at
from heavyspot_service.store.schema import alert_marks, machines, readings, rollups

# The rollups say in which hour it last ran, which saves walking back through a long stop.
_RUNNING_SLOT = (
    select(rollups.c.slot)
    .where(rollups.c.machine == bindparam("machine"), rollups.c.span_h == FINE_US // HOUR_US)
    .where(rollups.c.slot <= bindparam("slot"), rollups.c.band >= 0)
    .where(rollups.c.time_us <= bindparam("time_us"))
    .order_by(rollups.c.slot.desc())
    .limit(1)
)
_STEADY = (
    select(readings.c.time_us)
    .where(readings.c.machine == bindparam("machine"), readings.c.band + 0 >= 0)
    .where(readings.c.time_us <= bindparam("time_us"))
    .order_by(readings.c.time_us.desc())
    .limit(1)
)
_MARKS = (
    select(machines.c.id, machines.c.event_us, alert_marks)
    .outerjoin(alert_marks, alert_marks.c.machine == machines.c.id)
    .where(machines.c.id.in_(bindparam("ids", expanding=True)))
)


@dataclass
class _StoredTrail:
    connection: Connection
    judged: Assessed
    _conditions: dict[int, Conditions | None] = field(default_factory=dict)

    def steady_before(self, time_us: int) -> int | None:
        where = {"machine": self.judged.machine.id, "time_us": time_us}
        slot = self.connection.scalar(_RUNNING_SLOT, {**where, "slot": time_us // FINE_US})
        if slot is None:
            return None
        where["time_us"] = min(time_us, (slot + 1) * FINE_US - 1)
        return self.connection.execute(_STEADY, where).scalar()

    def conditions_at(self, time_us: int) -> Conditions | None:
        if time_us not in self._conditions:
            one = self.judged
            reading = reading_at(self.connection, one.machine.id, time_us)
            then = replace(one.newest, latest=reading, last_steady=reading, recent=())
            try:
                running = running_part(judge(one.machine, one.profile, then))
            except (ArithmeticError, LookupError, ValueError):
                running = None  # as in the assessor, one such reading must not stop the others
            self._conditions[time_us] = conditions_of(running) if running else None
        return self._conditions[time_us]

    def repaired_us(self) -> int:
        return baseline_start_us(events_of(self.connection, self.judged.machine.id))

    def latest_alert(self, key: Key) -> Tracked | None:
        return records.latest(self.connection, self.judged.machine.id, key)


class Reviewer:
    """A batch of sound machines costs one query. What is kept here only saves work."""

    def __init__(self, settings: AlertSettings) -> None:
        self._settings = settings
        self._waits: dict[str, tuple[MachineProfile, dict[tuple[Key, str], int]]] = {}

    def review(
        self, connection: Connection, batch: Sequence[Assessed], now: datetime
    ) -> list[Change]:
        """Return the changes that these assessments make, which the caller must store."""
        opened = records.open_of(connection, [one.machine.id for one in batch])
        batch = [one for one in batch if one.machine.id in opened or _is_notable(one)]
        if not batch:
            return []
        ids = [one.machine.id for one in batch]
        if records.lock(connection):
            opened = records.open_of(connection, ids)
        marks = {row.id: row for row in connection.execute(_MARKS, {"ids": ids})}
        found, steps_us = [], {}
        for one in batch:
            name, mark = one.machine.id, marks[one.machine.id]
            # A late reading changes the profile, and may be one that was waited for.
            if name not in self._waits or self._waits[name][0] is not one.profile:
                self._waits[name] = (one.profile, {})
            review = Review(
                name,
                self._settings,
                _StoredTrail(connection, one),
                now,
                worked_us=mark.event_us or 0,
                step_us=mark.step_us or 0,
                waits=self._waits[name][1],
            )
            found += review.changes(one.assessment, opened.get(name, ()))
            if review.step_us != (mark.step_us or 0):
                steps_us[name] = review.step_us
        records.mark(connection, "step_us", steps_us)
        return found


def _is_notable(judged: Assessed) -> bool:
    assessment = judged.assessment
    last = assessment.last_running or assessment
    return bool(
        last.findings
        or last.observations
        or (last.severity and last.severity.zone in "CD")
        or last.forecast
        or last.vibration_forecast
        or (last.growth and last.growth.step)
    )
