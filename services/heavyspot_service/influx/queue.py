"""The points that wait in the outbox, many to a letter, and the bound on them."""

import logging
from collections import deque
from collections.abc import Sequence

from sqlalchemy import Connection, func, select

from heavyspot.reading import from_microseconds
from heavyspot_service import clock
from heavyspot_service.influx.link import Link, Refused
from heavyspot_service.store import outbox
from heavyspot_service.store.database import Database
from heavyspot_service.store.refused import count
from heavyspot_service.store.schema import outbox as table

CHANNEL = "influx"
_LETTER_POINTS, _REQUEST_POINTS = 500, 5000
_LETTERS_AT_ONCE = 100
_LEASE_US = 30_000_000

log = logging.getLogger(__name__)


def post_lines(connection: Connection, lines: Sequence[str]) -> None:
    """Queue points in this transaction."""
    starts = range(0, len(lines), _LETTER_POINTS)
    bodies = ("\n".join(lines[at : at + _LETTER_POINTS]) for at in starts)
    outbox.post(connection, CHANNEL, bodies, now_us=clock.now_us())


def deliver(database: Database, link: Link) -> tuple[bool, Refused]:
    """Write the oldest points. Return whether more may wait, and what was refused."""
    with database.write() as connection:
        letters = outbox.claim(
            connection, CHANNEL, now_us=clock.now_us(), lease_us=_LEASE_US, limit=_LETTERS_AT_ONCE
        )
    if not letters:
        return False, Refused()
    lines = [line for letter in letters for line in letter.body.split("\n")]
    try:
        answers = [
            link.write(lines[at : at + _REQUEST_POINTS])
            for at in range(0, len(lines), _REQUEST_POINTS)
        ]
    except OSError:
        with database.write() as connection:
            outbox.retry(connection, letters, due_us=0)
        raise
    refused = sum(answer.points for answer in answers)
    with database.write() as connection:
        outbox.settle(connection, letters)
        count(connection, {"influx.written": len(lines) - refused, "influx.refused": refused})
    reason = next((answer.reason for answer in answers if answer.points), "")
    return len(letters) == _LETTERS_AT_ONCE, Refused(refused, reason)


class Bound:
    """Drops the oldest points beyond a size. Each letter is measured only once."""

    def __init__(self, database: Database, max_bytes: float) -> None:
        self._database, self._max_bytes = database, max_bytes
        self._sizes: deque[tuple[int, int]] = deque()
        self._bytes = 0

    def enforce(self) -> int:
        """Return how many points were dropped."""
        self._measure()
        dropped, times_us = 0, []
        while self._bytes > self._max_bytes:
            ids: list[int] = []
            while self._bytes > self._max_bytes and len(ids) < _LETTERS_AT_ONCE:
                ids.append(self._pop())
            with self._database.write() as connection:
                gone = table.delete().where(table.c.channel == CHANNEL, table.c.id <= ids[-1])
                rows = connection.execute(gone.returning(table.c.body, table.c.created_us)).all()
                points = sum(row.body.count("\n") + 1 for row in rows)
                count(connection, {"influx.dropped": points})
            dropped += points
            times_us += [row.created_us for row in rows]
        if dropped:
            first, last = (from_microseconds(pick(times_us)) for pick in (min, max))
            log.warning(
                "dropped %d points for InfluxDB, queued from %s to %s: more than "
                "influx.max_waiting_mb were waiting. The store still has their readings",
                dropped,
                first.isoformat(timespec="seconds"),
                last.isoformat(timespec="seconds"),
            )
        return dropped

    def _measure(self) -> None:
        ours = table.c.channel == CHANNEL
        with self._database.read() as connection:
            oldest = connection.execute(select(func.min(table.c.id)).where(ours)).scalar()
            while self._sizes and (oldest is None or self._sizes[0][0] < oldest):
                self._pop()
            known = self._sizes[-1][0] if self._sizes else -1
            sizes = select(table.c.id, func.length(table.c.body)).where(ours, table.c.id > known)
            for letter, size in connection.execute(sizes.order_by(table.c.id)):
                self._sizes.append((letter, size))
                self._bytes += size

    def _pop(self) -> int:
        letter, size = self._sizes.popleft()
        self._bytes -= size
        return letter
