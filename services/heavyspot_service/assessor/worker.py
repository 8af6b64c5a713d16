"""Assessing the machines whose readings, events or file have changed."""

import logging
import time
from collections.abc import Callable, Sequence, Set
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from statistics import median_high
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, UpdateBase, bindparam, func, select
from sqlalchemy.exc import SQLAlchemyError

from heavyspot.assessment import Assessed, judge
from heavyspot.history import LatestReadings
from heavyspot.machine import Machine
from heavyspot.plan import planned_work_of
from heavyspot_service import clock
from heavyspot_service.assessor.headline import headline_of
from heavyspot_service.assessor.latest import LatestCache
from heavyspot_service.assessor.profiles import Profiles
from heavyspot_service.assessor.timeline import extend_timelines
from heavyspot_service.assessor.vibration import Vibrations
from heavyspot_service.plant import Plant
from heavyspot_service.store.database import Database, dialect_insert, each
from heavyspot_service.store.events import reassess
from heavyspot_service.store.histories import load_latest
from heavyspot_service.store.planned_work import (
    Source,
    files_of,
    save_planned_work,
    sources_of,
    state_of,
)
from heavyspot_service.store.schema import assessments, machines

# A batch has a cost of its own, so it is longer on the clock where the cores are shared.
_BATCH, _BATCH_WORK_S, _BATCH_S = 100, 0.075, 0.3
_LIST_S = 0.3  # in a longer round, who goes next is settled anew
_RETRY_S = 60.0  # a machine that failed may have lacked only memory
_STALE = (
    select(machines)
    .select_from(machines.outerjoin(assessments, assessments.c.machine == machines.c.id))
    .where(
        machines.c.latest_us.is_not(None),
        machines.c.version > func.coalesce(assessments.c.version, -1),
    )
)
_STALE_OF = _STALE.where(machines.c.id.in_(bindparam("ids", expanding=True)))

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Recorded(Assessed):
    """An assessment of the machine's row at this version. Its `fetch` no longer works."""

    version: int


# Called in the transaction that records them, once per version even with several workers.
# While readings come faster than they are judged, versions in between are skipped.
AssessmentListener = Callable[[Connection, Sequence[Recorded]], None]
_Planned = dict[str, tuple[Source, str | None]]


class _Failure(NamedTuple):
    version: int
    at_s: float
    why: str


class Assessor:
    """Judges in short batches, so that each verdict is recorded soon after it is made.

    `elsewhere` are the machines that it leaves to other workers.
    """

    def __init__(self, plant: Plant, database: Database) -> None:
        self._plant, self._database = plant, database
        self._profiles, self._latest, self._vibrations = (
            Profiles(plant),
            LatestCache(),
            Vibrations(),
        )
        self.elsewhere: Set[str] = frozenset()
        self._queue: list[str] = []
        self._batch, self._round_left, self._listed_s = _BATCH, 0, 0.0
        self._covered_us: dict[str, int] = {}  # when the last reading that was judged came in
        self._checked: dict[str, Machine] | None = None
        self._failed: dict[str, _Failure] = {}
        self.listeners: list[AssessmentListener] = []

    @property
    def failures(self) -> dict[str, str]:
        """Why each machine that can't be assessed failed."""
        failed = (self._failed.keys() & self._plant.machines.keys()) - self.elsewhere
        return {name: self._failed[name].why for name in failed}

    def forget_others(self) -> None:
        """Free what is kept of the machines that are judged elsewhere. Any thread may call this."""
        if self._profiles.forget(self.elsewhere):
            self._latest, self._vibrations = LatestCache(), Vibrations()  # quickly filled again

    def current(self, connection: Connection, machine: Machine) -> Recorded | None:
        """Return the assessment of all that this transaction sees, if there is one to make here."""
        state = connection.execute(select(machines).where(machines.c.id == machine.id)).one()
        if state.latest_us is None or machine.id in self.elsewhere:
            return None
        return self._assess(connection, machine, state, load_latest(connection, state))

    def step(self) -> bool:
        """Assess and record one batch of the machines that have changed. Say if the round goes on.

        A round has as many turns as there were such machines at its start.
        """
        begins = self._round_left <= 0 or not self._queue
        if begins or time.monotonic() > self._listed_s + _LIST_S:
            self._queue, self._listed_s = self._stale(), time.monotonic()
        if waiting := len(self._queue):
            self._round_left = waiting if begins else self._round_left
            self._record(*self._judge_some(self._queue, paced=True))
            self._round_left -= waiting - len(self._queue)
        return self._round_left > 0 and bool(self._queue)

    def catch_up(self) -> int:
        """Assess and record every machine that has changed, however long it takes. Count them."""
        queue, count = self._stale(), 0
        while queue:
            count += self._record(*self._judge_some(queue, paced=False))
        return count

    def _stale(self) -> list[str]:
        """Return the machines that have changed, those with the oldest verdict first.

        A stream that can't be judged at each reading then gets its turn just after one has come,
        so its readings wait up to a whole interval less than by plain turns.
        """
        if (plant := self._plant.machines) is not self._checked:
            self._follow_files(plant)
            self._checked = plant
        with self._database.read() as connection:
            stale = connection.scalars(_STALE.with_only_columns(machines.c.id)).all()
        due = (plant.keys() & stale) - self.elsewhere
        return sorted(due, key=lambda name: (self._covered_us.get(name, 0), name))

    def _follow_files(self, plant: dict[str, Machine]) -> None:
        """Have all judged anew that was judged by another file, a twin's included."""
        with self._database.read() as connection:
            judged_by = files_of(connection)
        outdated = [
            name
            for name, files in sorted(judged_by.items())
            if name in plant and files != self._plant.fingerprint(plant[name])
        ]
        for first in range(0, len(outdated), _BATCH):
            with self._database.write() as connection:
                reassess(connection, outdated[first : first + _BATCH])

    def _judge_some(self, queue: list[str], *, paced: bool) -> tuple[list[Recorded], _Planned]:
        """Judge machines from the front of the queue, and take them off it."""
        judged: list[Recorded] = []
        planned_work: _Planned = {}
        ids, plant = queue[: self._batch], self._plant.machines
        until_s, until_work_s = time.monotonic() + _BATCH_S, time.thread_time() + _BATCH_WORK_S
        with self._database.read() as connection:
            sources = sources_of(connection, ids)
            states = {
                state.id: state
                for state in connection.execute(_STALE_OF, {"ids": ids}).all()
                if state.id in plant and self._is_due(plant[state.id], state, paced=paced)
            }
            self._latest.prepare(connection, states.values())
            for count, name in enumerate(ids):
                if judged and (time.thread_time() > until_work_s or time.monotonic() > until_s):
                    self._batch = count + 1  # so that no more is read than there is time for
                    break
                del queue[0]
                self._covered_us[name] = clock.now_us()  # to the back, unless it is judged
                if state := states.get(name):
                    clock.beat()
                    if one := self._tried(connection, plant[name], state, sources, planned_work):
                        self._covered_us[name] = state.received_us or 0
                        judged.append(one)
            else:
                self._batch = min(_BATCH, self._batch + self._batch // 4 + 1)
        return judged, planned_work

    def _is_due(self, machine: Machine, state: Row[Any], *, paced: bool) -> bool:
        if machine.id in self.elsewhere or self._has_just_failed(machine.id, state.version):
            return False
        return not (paced and self._profiles.is_resting(machine, state))

    def _tried(
        self,
        connection: Connection,
        machine: Machine,
        state: Row[Any],
        sources: dict[str, Source],
        planned_work: _Planned,
    ) -> Recorded | None:
        """Return an assessment, and add its planned work if that has changed; or note a failure."""
        name = machine.id
        try:
            one = self._assess(connection, machine, state, self._latest.of(connection, state))
            source = state.past_version, self._plant.fingerprint(machine), state_of(one.assessment)
            if sources.get(name) != source:
                planned = planned_work_of(machine, one.profile, one.assessment)
                planned_work[name] = source, planned.model_dump_json() if planned else None
        except SQLAlchemyError:
            raise
        except Exception as error:
            if name not in self._failed:
                log.exception("%s could not be assessed; the others go on", name)
            why = f"{type(error).__name__}: {error}".partition("\n")[0][:200]
            self._failed[name] = _Failure(state.version, time.monotonic(), why)
            return None
        self._failed.pop(name, None)
        return one

    def _has_just_failed(self, name: str, version: int) -> bool:
        failure = self._failed.get(name)
        return bool(
            failure and failure.version == version and time.monotonic() < failure.at_s + _RETRY_S
        )

    def _assess(
        self, connection: Connection, machine: Machine, state: Row[Any], newest: LatestReadings
    ) -> Recorded:
        profile = self._profiles.of(connection, machine, state, newest.fetch)
        return Recorded(machine, newest, profile, judge(machine, profile, newest), state.version)

    def _record(self, judged: list[Recorded], planned_work: _Planned) -> int:
        if not judged:
            return 0
        judged.sort(key=lambda one: one.machine.id)
        rows: list[dict[str, Any]] = [
            {
                "machine": one.machine.id,
                "version": one.version,
                "interval_us": _interval_us(one.newest),
                "brief": headline_of(one.assessment).model_dump_json(),
                "vibration": level.model_dump_json()
                if (level := self._vibrations.of(one))
                else None,
            }
            for one in judged
        ]
        with self._database.write() as connection:
            rows = [
                row | more
                for row, more in zip(rows, extend_timelines(connection, judged), strict=True)
            ]
            won = {name for (name,) in each(connection, _if_newer(connection.dialect.name), rows)}
            save_planned_work(
                connection, {name: planned_work[name] for name in won & planned_work.keys()}
            )
            for listener in self.listeners if won else ():
                listener(connection, [one for one in judged if one.machine.id in won])
        return len(won)


@cache
def _if_newer(dialect: str) -> UpdateBase:
    insert = dialect_insert(dialect, assessments)
    columns = (column.name for column in assessments.c if not column.primary_key)
    return insert.on_conflict_do_update(
        index_elements=["machine"],
        set_={name: insert.excluded[name] for name in columns},
        where=assessments.c.version < insert.excluded.version,
    ).returning(assessments.c.machine)


def _interval_us(newest: LatestReadings) -> int | None:
    """Return the usual time between readings. Sensors that report in bursts have long gaps too."""
    gaps = [later.time_us - earlier.time_us for earlier, later in pairwise(newest.recent)]
    return max(median_high(gaps), sorted(gaps)[-2:][0]) if gaps else None
