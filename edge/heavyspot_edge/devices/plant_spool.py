"""Many machines' readings in one file, from when they are measured until the service's receipt."""

import logging
import sqlite3
import threading
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from heavyspot.reading import Reading, SpoolState
from heavyspot_edge.spool import DEFAULT_BYTES, FORMAT, opening

_MEMORY_BYTES = 20_000_000  # held while the disk is full
_SCHEMA = f"""
BEGIN;
CREATE TABLE waiting (
    machine TEXT NOT NULL, time_us INTEGER NOT NULL, payload BLOB NOT NULL,
    UNIQUE (machine, time_us)
);
CREATE TABLE dropped (machine TEXT PRIMARY KEY, readings INTEGER NOT NULL);
PRAGMA user_version = {FORMAT};
COMMIT;
"""

log = logging.getLogger(__name__)
Entry = tuple[str, int, bytes]  # the machine's id, the time in µs, the payload


class PlantSpool:
    """Writes in batches, since a disk can't commit a plant's readings one by one.

    When it is full, those that came first go, and are counted.
    """

    def __init__(self, path: Path, *, max_bytes: int = DEFAULT_BYTES) -> None:
        self.path, self._max_bytes = path, max_bytes
        self._lock = threading.Lock()
        self._unwritten: list[Entry] = []
        self._stuck = False
        with opening(path) as (self._db, is_new):
            if is_new:
                self._db.executescript(_SCHEMA)
            totals = "SELECT machine, count(*), total(length(payload)) FROM waiting GROUP BY 1"
            rows = self._db.execute(totals).fetchall()
            self.dropped = Counter(dict(self._db.execute("SELECT * FROM dropped")))
        self.counts = Counter({machine: count for machine, count, _ in rows})
        self._bytes = sum(size for _, _, size in rows)

    def entry(self, reading: Reading) -> Entry:
        """Return a reading as it is kept and sent, which asks the service for a receipt."""
        name = reading.machine
        state = SpoolState(waiting=self.counts[name], dropped=self.dropped[name])
        return name, reading.time_us, reading.model_copy(update={"spool": state}).to_json().encode()

    def commit(self, added: list[Entry], released: Iterable[tuple[str, int]] = ()) -> None:
        """Keep readings, and drop those that the service has stored."""
        with self._lock:
            gone = {key for key in released if abs(key[1]) < 2**63}
            self._unwritten = [one for one in (*self._unwritten, *added) if one[:2] not in gone]
            try:
                self._write(gone)
            except sqlite3.Error as error:
                self._hold(error)

    def of(self, machine_id: str) -> "_Share":
        """Return one machine's part."""
        return _Share(self, machine_id)

    def rows(self, query: str, *parameters: object) -> list[tuple[int, bytes]]:
        """Return the times and payloads that a query's ending selects."""
        with self._lock:
            return self._db.execute(
                f"SELECT time_us, payload FROM waiting WHERE {query}", parameters
            ).fetchall()

    def close(self) -> None:
        """Write what is still in memory, if the disk allows, and close the file."""
        self.commit([])
        with self._lock:
            if self._unwritten:
                log.warning("%s: %d readings are lost", self.path, len(self._unwritten))
            self._db.close()

    def _write(self, released: set[tuple[str, int]]) -> None:
        change: Counter[str] = Counter()
        dropped: Counter[str] = Counter()
        size = self._bytes
        with self._db:
            for key in released:
                select = "SELECT rowid, length(payload) FROM waiting WHERE machine=? AND time_us=?"
                for row, length in self._db.execute(select, key).fetchall():
                    self._db.execute("DELETE FROM waiting WHERE rowid = ?", (row,))
                    change[key[0]], size = change[key[0]] - 1, size - length
            for one in self._unwritten:
                if self._db.execute("INSERT OR IGNORE INTO waiting VALUES (?, ?, ?)", one).rowcount:
                    change[one[0]], size = change[one[0]] + 1, size + len(one[2])
            size = self._make_room(size, dropped)
            changed = {*dropped, *(self.dropped if self._stuck else ())}
            totals = [(name, self.dropped[name] + dropped[name]) for name in changed]
            self._db.executemany("INSERT OR REPLACE INTO dropped VALUES (?, ?)", totals)
        self._unwritten, self._bytes, self._stuck = [], size, False
        change.subtract(dropped)
        self.counts.update(change)
        self._note_dropped(dropped)

    def _make_room(self, size: int, dropped: Counter[str]) -> int:
        first = "SELECT rowid, machine, length(payload) FROM waiting ORDER BY 1 LIMIT 1"
        while size > self._max_bytes:
            row, machine, length = self._db.execute(first).fetchone()
            self._db.execute("DELETE FROM waiting WHERE rowid = ?", (row,))
            dropped[machine], size = dropped[machine] + 1, size - length
        return int(size)

    def _hold(self, error: sqlite3.Error) -> None:
        if not self._stuck:
            log.warning("%s: %s; holding readings in memory", self.path, error)
        self._stuck = True
        excess, count = sum(len(one[2]) for one in self._unwritten) - _MEMORY_BYTES, 0
        while excess > 0:
            excess, count = excess - len(self._unwritten[count][2]), count + 1
        self._note_dropped(Counter(one[0] for one in self._unwritten[:count]))
        del self._unwritten[:count]

    def _note_dropped(self, dropped: Counter[str]) -> None:
        if not dropped:
            return
        before = self.dropped.total()
        self.dropped.update(dropped)
        if (now := self.dropped.total()).bit_length() > before.bit_length():  # at 1, 2, 4, ...
            log.warning("%s is full: %d of the oldest readings dropped so far", self.path, now)


@dataclass(frozen=True)
class _Share:
    spool: PlantSpool
    machine_id: str

    def __len__(self) -> int:
        return self.spool.counts[self.machine_id]

    def after(self, time_us: int, count: int) -> list[tuple[int, bytes]]:
        query = "machine = ? AND time_us > ? ORDER BY 1 LIMIT ?"
        return self.spool.rows(query, self.machine_id, time_us, count)

    def newest(self) -> list[tuple[int, bytes]]:
        return self.spool.rows("machine = ? ORDER BY 1 DESC LIMIT 1", self.machine_id)
