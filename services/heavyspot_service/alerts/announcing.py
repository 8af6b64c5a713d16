"""Deciding when people are told, and posting that to each target's channel of the outbox."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime
from urllib.parse import quote

from sqlalchemy import Connection, select

from heavyspot.machine import Machine
from heavyspot.reading import microseconds
from heavyspot_service.alerts.alert import Change, Tracked, updated
from heavyspot_service.alerts.messages import Notice
from heavyspot_service.alerts.persistence import KINDS
from heavyspot_service.alerts.sending import CHANNEL_PREFIX
from heavyspot_service.settings.alerts import Target
from heavyspot_service.store import outbox
from heavyspot_service.store.schema import machines

_LIVE_US = 60_000_000  # a reading this young is no history
_SETTLE_US = 5_000_000
_REPLAY_SPEED = 3  # times the clock's


class Announcer:
    """Holds a machine's news while its history is replayed, and then tells what still stands."""

    def __init__(self, targets: Mapping[str, Target], *, url: str) -> None:
        self._targets, self._url = targets, url
        self._watched: dict[str, tuple[int, int]] = {}  # when, and its latest reading's time then

    def announce(
        self,
        connection: Connection,
        due: Sequence[Tracked],
        plant: Mapping[str, Machine],
        now: datetime,
    ) -> list[Change]:
        """Post these alerts' news. Return the changes that say so, for the caller to store."""
        now_us = microseconds(now)
        held = self._replaying(
            connection, {a.machine or "" for a in due if a.kind in KINDS}, now_us
        )
        done, bodies = [], defaultdict(list)
        for alert in reversed(due):
            if alert.machine in held and alert.kind in KINDS:
                continue
            told = alert.severity if alert.state == "raised" else alert.told
            done.append(updated(alert, now, due_us=None, told=told))
            if told and alert.state in ("raised", "cleared"):
                notice = self._notice(alert, plant.get(alert.machine or ""))
                for name, target in self._targets.items():
                    if target.wants(notice.area if alert.machine else None, told):
                        bodies[name].append(notice.model_dump_json())
        for name, posted in bodies.items():
            outbox.post(connection, CHANNEL_PREFIX + name, posted, now_us=now_us)
        return done

    def _replaying(self, connection: Connection, ids: set[str], now_us: int) -> set[str]:
        """Return the machines whose readings are old and may still be racing ahead."""
        before, self._watched = self._watched, {}
        for row in connection.execute(select(machines).where(machines.c.id.in_(ids))):
            if row.latest_us is None or now_us - row.latest_us < _LIVE_US:
                continue
            then_us, latest_us = before.get(row.id, (now_us, row.latest_us))
            if now_us - then_us < _SETTLE_US:
                self._watched[row.id] = (then_us, latest_us)
            elif row.latest_us - latest_us > _REPLAY_SPEED * (now_us - then_us):
                self._watched[row.id] = (now_us, row.latest_us)
        return set(self._watched)

    def _notice(self, alert: Tracked, machine: Machine | None) -> Notice:
        page = f"/machines/{quote(alert.machine, safe='')}" if alert.machine else "/"
        return Notice(
            alert=alert,
            name=machine.title if machine else alert.machine or "The plant",
            area=machine.area if machine else "",
            link=self._url + page,
        )
