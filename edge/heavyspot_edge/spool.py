"""Readings on disk, from when they are measured until the service's receipt."""

import logging
import sqlite3
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from heavyspot.errors import InputError
from heavyspot.reading import Reading, SpoolState

FORMAT = 1
DEFAULT_BYTES = 500_000_000
_MEMORY_READINGS = 2000  # held while the disk is full; about 10 MB

_SCHEMA = f"""
BEGIN;
CREATE TABLE readings (time_us INTEGER PRIMARY KEY, payload BLOB NOT NULL);
CREATE TABLE spool (machine TEXT NOT NULL, dropped INTEGER NOT NULL);
PRAGMA user_version = {FORMAT};
"""

log = logging.getLogger(__name__)


@contextmanager
def opening(path: Path) -> Iterator[tuple[sqlite3.Connection, bool]]:
    """Open a spool for this agent alone, and say if it is new. It stays open if all goes well."""
    try:
        with ExitStack() as on_failure:
            path.parent.mkdir(parents=True, exist_ok=True)
            db = sqlite3.connect(path, timeout=1, check_same_thread=False)
            on_failure.callback(db.close)
            db.executescript("PRAGMA locking_mode=EXCLUSIVE; PRAGMA journal_mode=WAL")
            (version,) = db.execute("PRAGMA user_version").fetchone()
            if version > FORMAT:
                raise InputError(f"{path}: a newer heavyspot wrote this spool; upgrade the agent")
            yield db, version == 0
            on_failure.pop_all()
    except (OSError, sqlite3.Error) as error:
        causes = {"locked": "another agent is using it", "no such": "it is another kind of agent's"}
        cause = next((words for sign, words in causes.items() if sign in str(error)), error)
        raise InputError(f"{path}: the spool can't be opened: {cause}; --spool moves it") from None


class Spool:
    """One machine's waiting readings. When it is full, the oldest go, and are counted."""

    def __init__(self, path: Path, machine_id: str, *, max_bytes: int = DEFAULT_BYTES) -> None:
        self.path, self._max_bytes = path, max_bytes
        self._lock = threading.Lock()
        self._memory: dict[int, bytes] = {}
        with opening(path) as (self._db, is_new):
            with self._db:
                if is_new:
                    self._db.executescript(_SCHEMA)
                    self._db.execute("INSERT INTO spool VALUES (?, 0)", (machine_id,))
            owner, self.dropped = self._db.execute("SELECT machine, dropped FROM spool").fetchone()
            totals = "SELECT count(*), total(length(payload)) FROM readings"
            self._count, self._bytes = self._db.execute(totals).fetchone()
        if owner != machine_id:
            self._db.close()
            raise InputError(f"{path}: is the spool of {owner!r}; give each machine its own")

    def __len__(self) -> int:
        return int(self._count + len(self._memory))

    def add(self, reading: Reading) -> bytes:
        """Keep a reading, and return its payload, which asks the service for a receipt."""
        with self._lock:
            state = SpoolState(waiting=len(self), dropped=self.dropped)
            payload = reading.model_copy(update={"spool": state}).to_json().encode()
            was_stuck = bool(self._memory)
            self._memory[reading.time_us] = payload
            try:
                self._flush()
            except sqlite3.Error as error:
                if not was_stuck:
                    log.warning("%s: %s; holding readings in memory", self.path, error)
                if len(self._memory) > _MEMORY_READINGS:
                    del self._memory[min(self._memory)]
                    self._note_dropped(1)
            return payload

    def after(self, time_us: int, count: int) -> list[tuple[int, bytes]]:
        """Return the oldest readings that are later than this time."""
        with self._lock:
            query = "SELECT time_us, payload FROM readings WHERE time_us > ? ORDER BY 1 LIMIT ?"
            rows = self._db.execute(query, (time_us, count)).fetchall()
            return sorted([*rows, *(row for row in self._memory.items() if row[0] > time_us)])[
                :count
            ]

    def newest(self) -> list[tuple[int, bytes]]:
        """Return the latest reading, if there is one."""
        with self._lock:
            rows = self._db.execute("SELECT * FROM readings ORDER BY 1 DESC LIMIT 1").fetchall()
            return sorted([*rows, *self._memory.items()])[-1:]

    def release(self, times_us: Iterable[int]) -> None:
        """Drop readings that the service has stored. On a full disk they stay, and are resent."""
        with self._lock, suppress(sqlite3.Error):
            on_disk = [t for t in times_us if self._memory.pop(t, None) is None and abs(t) < 2**63]
            with self._db:
                sizes = [size for time_us in on_disk for size in self._delete(time_us)]
            self._count, self._bytes = self._count - len(sizes), self._bytes - sum(sizes)

    def close(self) -> None:
        """Write what is still in memory, if the disk allows, and close the file."""
        with self._lock:
            try:
                self._flush()
            except sqlite3.Error as error:
                log.warning("%s: %s; %d readings are lost", self.path, error, len(self._memory))
            self._db.close()

    def _delete(self, time_us: int) -> list[int]:
        size = self._db.execute(
            "SELECT length(payload) FROM readings WHERE time_us = ?", (time_us,)
        ).fetchall()
        self._db.execute("DELETE FROM readings WHERE time_us = ?", (time_us,))
        return [row[0] for row in size]

    def _flush(self) -> None:
        count, size, dropped = self._count, self._bytes, 0
        with self._db:
            for row in self._memory.items():
                if self._db.execute("INSERT OR IGNORE INTO readings VALUES (?, ?)", row).rowcount:
                    count, size = count + 1, size + len(row[1])
            while size > self._max_bytes and count > 1:
                (oldest,) = self._db.execute("SELECT min(time_us) FROM readings").fetchone()
                count, size, dropped = count - 1, size - sum(self._delete(oldest)), dropped + 1
            self._db.execute(
                "UPDATE spool SET dropped = ?1 WHERE dropped != ?1", (self.dropped + dropped,)
            )
        self._memory.clear()
        self._count, self._bytes = count, size
        self._note_dropped(dropped)

    def _note_dropped(self, count: int) -> None:
        before, self.dropped = self.dropped, self.dropped + count
        if (
            self.dropped.bit_length() > before.bit_length()
        ):  # at 1, 2, 4, ... so the log stays short
            log.warning(
                "%s is full: %d of the oldest readings dropped so far", self.path, self.dropped
            )
