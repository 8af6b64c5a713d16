"""Reviewing assessed machines against the alerts in the store."""

from collections.abc import Sequence
from datetime import datetime
from functools import partial

from sqlalchemy import Connection, bindparam, select

from heavyspot.assessment import Assessed
from heavyspot_service import clock
from heavyspot_service.alerts import records
from heavyspot_service.alerts.alert import Change
from heavyspot_service.alerts.ledger import Ledger
from heavyspot_service.alerts.persistence import Review
from heavyspot_service.settings.alerts import AlertSettings
from heavyspot_service.store.schema import alert_marks, machines

_MARKS = (
    select(machines.c.id, machines.c.event_us, alert_marks)
    .outerjoin(alert_marks, alert_marks.c.machine == machines.c.id)
    .where(machines.c.id.in_(bindparam("ids", expanding=True)))
)


class Reviewer:
    """Raises and clears the alerts that follow from assessments."""

    def __init__(self, ledger: Ledger, settings: AlertSettings) -> None:
        self._ledger, self._settings = ledger, settings

    def on_assessed(self, connection: Connection, batch: Sequence[Assessed]) -> None:
        """Listen to the assessor."""
        self._ledger.apply(connection, _review(connection, batch, self._settings, clock.now()))


def _review(
    connection: Connection, batch: Sequence[Assessed], settings: AlertSettings, now: datetime
) -> list[Change]:
    """Return the changes that these assessments make, which the caller must store.

    A batch of sound machines costs one query.
    """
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
        previous = partial(records.latest, connection, name)
        look = Review(one, settings, previous, now, mark.event_us or 0, mark.step_us or 0)
        found += look.changes(opened.get(name, ()))
        if look.step_us != (mark.step_us or 0):
            steps_us[name] = look.step_us
    records.mark(connection, "step_us", steps_us)
    return found


def _is_notable(one: Assessed) -> bool:
    last = one.assessment.last_running or one.assessment
    dated = last.forecast or last.vibration_forecast
    return bool(last.findings or last.symptoms or dated or (last.growth and last.growth.step))
