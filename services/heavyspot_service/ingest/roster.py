"""The workers that share the readings, and what becomes of the share of one that has gone.

A broker goes on dealing readings to an absent worker's session. So another worker takes that
session out of the share, and stores what it holds. The absent one loses nothing by this: it
subscribes anew when it returns.
"""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from datetime import datetime
from typing import Literal

from pydantic import BaseModel
from sqlalchemy import select

from heavyspot.errors import InputError
from heavyspot.reading import from_microseconds
from heavyspot_edge.address import BrokerAddress
from heavyspot_service import clock
from heavyspot_service.ingest.batches import Ingest
from heavyspot_service.ingest.sessions import end_session
from heavyspot_service.ingest.subscriber import Subscriber
from heavyspot_service.store.database import Database, upsert
from heavyspot_service.store.schema import workers

SHARE_GROUP = "heavyspot"
_CALLS = 12  # that a worker misses before it has gone
_HAND_OVER_S = 0.5
_NAMESAKE_CALLS = 3  # a worker that is replaced may answer once more, and then sign off
# Its machines are dealt to the others much sooner, since that costs little if it was only slow.
_CALL_S, _PRESENT_S = 2.0, 15.0
_LISTED = select(workers.c.name, workers.c.state, workers.c.seen_us).order_by(workers.c.name)

log = logging.getLogger(__name__)


class StillRunning(InputError):
    """A worker that runs can't be retired."""


class Worker(BaseModel):
    """`seen` is when it was last taking readings."""

    name: str
    state: Literal["running", "stopped", "gone", "retiring"]
    seen: datetime | None


def client_id_of(name: str) -> str:
    """Return the name of the broker's session that queues a worker's readings."""
    return f"heavyspot-{name}"


def namesake_words(name: str) -> str:
    """Return what is wrong when two workers have this name, and the remedy."""
    return (
        f"two workers run under the name {name}, and throw each other off the broker; "
        "stop one, or give it its own --worker name"
    )


class Roster:
    """One service's view. It goes by whether others' times move, so clocks need not agree.

    `own` is this worker's name, if it has one. `taking` says whether it takes readings now.
    `others` are the workers that have answered lately, and is replaced, never changed.
    """

    def __init__(
        self,
        database: Database,
        ingest: Ingest,
        broker: BrokerAddress,
        *,
        own: str | None,
        gone_s: float,
        taking: Callable[[], bool],
        stop: threading.Event,
    ) -> None:
        self._database, self._ingest, self._broker = database, ingest, broker
        self._own, self._gone_s, self._taking, self._stop = own, gone_s, taking, stop
        self._called_s = 0.0
        self._unmoved: dict[str, tuple[datetime | None, float]] = {}  # its time, and since when
        self._gone: set[str] = set()
        self._retiring: list[str] = []
        self._leads = False
        self.others: frozenset[str] = frozenset()
        self._emptied_s: dict[tuple[str, bool], float] = {}
        self._own_us: int | None = None  # the time in this worker's row, as we last knew it
        # For each of the last calls, whether somebody else had answered in our name.
        self._overwritten = deque[bool](maxlen=_CALLS)
        self.has_namesake = False
        # Called again and again, with a name and whether two workers go by it.
        self.namesake_listeners: list[Callable[[str, bool], None]] = []
        # Called again and again: with a worker that has gone, or None for one back or retired.
        self.listeners: list[Callable[[str, Worker | None], None]] = []
        self.tasks: list[clock.Task] = [
            ("roster", self.call, min(_CALL_S, gone_s / _CALLS)),
            ("handover", self.hand_over, _HAND_OVER_S),
        ]

    def listed(self) -> list[Worker]:
        """Return every worker that the store knows."""
        with self._database.read() as connection:
            rows = connection.execute(_LISTED).all()
        return [
            Worker(
                name=name,
                state="gone" if name in self._gone and state == "running" else state,
                seen=seen_us and from_microseconds(seen_us),
            )
            for name, state, seen_us in rows
        ]

    def retire(self, name: str) -> None:
        """Have a worker's session emptied and ended. The store need not know the name."""
        if any(one.name == name and one.state == "running" for one in self.listed()):
            raise StillRunning(
                f"the worker {name} seems to be running; stop it first, or if it has died, "
                f"give it {self._gone_s:g} s to be missed"
            )
        self._set(name, state="retiring")

    def sign_on(self) -> None:
        """Say that this worker runs. Do so before it subscribes, or it could go unmissed."""
        self._answer()
        self.others = self._present(self.listed(), time.monotonic())

    def sign_off(self) -> None:
        """Say that this worker has been stopped, so that it can be retired at once."""
        if self._own:
            self._set(self._own, state="stopped")

    def call(self) -> None:
        """Answer for this worker, and see who else does."""
        self._listen_for_namesake()
        if not self._taking():
            self._leads = False
            return
        self._answer()
        listed, now_s = self.listed(), time.monotonic()
        for name in self._unmoved.keys() - {one.name for one in listed}:  # retired
            self._tell(name, None)
            del self._unmoved[name]
        if now_s - self._called_s > self._gone_s / 2:
            self._unmoved.clear()  # what kept us away may have kept the others too
        self._called_s, gone = now_s, set()
        for one in listed:
            seen, since_s = self._unmoved.setdefault(one.name, (one.seen, now_s))
            if seen != one.seen:
                self._unmoved[one.name] = one.seen, now_s
                self._tell(one.name, None)
            elif now_s - since_s > self._gone_s and one.state != "retiring":
                gone.add(one.name)
                self._tell(one.name, one)
                self._tell_namesake(one.name, found=False)
        self._gone, self.others = gone, self._present(listed, now_s)
        self._retiring = [one.name for one in listed if one.state == "retiring"]
        present = (w.name for w in listed if w.state in ("running", "gone") and w.name not in gone)
        self._leads = next(present, None) == self._own

    def hand_over(self) -> None:
        """If this is the first worker present, take over the shares of the absent."""
        absent = dict.fromkeys(self._gone, False) | dict.fromkeys(self._retiring, True)
        self._emptied_s = {k: at_s for k, at_s in self._emptied_s.items() if k in absent.items()}
        for name, for_good in absent.items() if self._leads else ():
            # Again now and then: a worker that is cut off from the store alone subscribes anew.
            if time.monotonic() < self._emptied_s.get((name, for_good), -math.inf) + self._gone_s:
                continue
            try:
                self._take_over(name, for_good=for_good)
            except OSError as error:
                log.warning("the share of the worker %s can't be taken over: %s", name, error)
            self._emptied_s[name, for_good] = time.monotonic()

    def _answer(self) -> None:
        if self._own:
            now_us = clock.now_us()
            self._set(self._own, state="running", seen_us=now_us)
            self._own_us = now_us

    def _listen_for_namesake(self) -> None:
        """Two of one name throw each other off the broker, which tells neither of them why."""
        if not self._own:
            return
        own = select(workers.c.seen_us).where(workers.c.name == self._own)
        with self._database.read() as connection:
            seen_us = connection.scalar(own)
        self._overwritten.append(seen_us not in (None, self._own_us))
        if self._overwritten[-1]:
            self._answer()  # even while thrown off, so that the other notices too
        if sum(self._overwritten) >= _NAMESAKE_CALLS:
            if not self.has_namesake:
                log.error("%s", namesake_words(self._own))
            self._tell_namesake(self._own, found=True)
            self.has_namesake = True
        elif len(self._overwritten) == _CALLS and not any(self._overwritten):
            self._tell_namesake(self._own, found=False)
            self.has_namesake = False

    def _present(self, listed: list[Worker], now_s: float) -> frozenset[str]:
        since_s = now_s - min(_PRESENT_S, self._gone_s)
        silent = {name for name, (_, moved_s) in self._unmoved.items() if moved_s < since_s}
        running = (one.name for one in listed if one.state in ("running", "gone"))
        return frozenset(name for name in running if name != self._own) - silent

    def _take_over(self, name: str, *, for_good: bool) -> None:
        client_id = client_id_of(name)
        session = Subscriber(
            self._ingest, self._broker, client_id=client_id, share_group=SHARE_GROUP
        )
        while count := session.drain(self._stop):
            log.warning("took in %s messages that waited for the worker %s", f"{count:,}", name)
        if for_good and not self._stop.is_set():
            end_session(self._broker, client_id)
            self._tell_namesake(name, found=False)
            self._tell(name, None)
            with self._database.write() as connection:
                retired = (workers.c.name == name, workers.c.state == "retiring")
                connection.execute(workers.delete().where(*retired))

    def _tell(self, name: str, gone: Worker | None) -> None:
        for listener in self.listeners:
            listener(name, gone)

    def _tell_namesake(self, name: str, *, found: bool) -> None:
        for listener in self.namesake_listeners:
            listener(name, found)

    def _set(self, name: str, **fields: object) -> None:
        with self._database.write() as connection:
            insert = upsert(connection, workers).values(name=name, **fields)
            connection.execute(insert.on_conflict_do_update(index_elements=["name"], set_=fields))
