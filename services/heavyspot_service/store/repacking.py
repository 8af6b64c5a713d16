"""Packing the readings that an older release stored, in small transactions, as the service runs.

Both forms are read, so nothing waits for this, and it can be cut off at any moment.
"""

import logging
import shutil
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from sqlalchemy import (
    BigInteger,
    LargeBinary,
    Row,
    bindparam,
    column,
    func,
    select,
    table,
    tuple_,
)

from heavyspot_service import clock
from heavyspot_service.store.database import Database
from heavyspot_service.store.packing import is_packed, pack, shorten
from heavyspot_service.store.schema import counters

_BATCH_READINGS = 500
_REPORT_S, _VACUUM_S = 30.0, 3600.0
_VACUUMS = 20  # PostgreSQL reuses space only after one, so it grows by a twentieth at most
# Rewriting a file holds up storing. One of this size takes a few seconds.
_MOST_REWRITTEN_BYTES = 200_000_000

_WAITING = counters.c.name == "packing.waiting"  # the migration sets it
_stored = table(
    "readings",
    *map(column, ("rowid", "machine", "mark")),
    column("time_us", BigInteger),
    column("payload", LargeBinary),
)
_rowid, _key = _stored.c.rowid, (_stored.c.machine, _stored.c.time_us)
_ROWS = select(*_key, _stored.c.mark, _stored.c.payload)
_LAST_ROWID = select(func.max(_stored.alias("every").c.rowid))
_REPLACE = (
    _stored.update()
    .where(*(part == bindparam(f"its_{part.name}") for part in _key))
    .values(mark=bindparam("short"), payload=bindparam("packed"))
)
# A row that shrinks where it is frees no page of SQLite's. One that moves to the end does.
_MOVE = _REPLACE.values(rowid=_LAST_ROWID.scalar_subquery() + 1)

log = logging.getLogger(__name__)


def unpacked_readings(database: Database) -> int:
    """Return about how many readings are still to be packed."""
    with database.read() as connection:
        return connection.scalar(select(counters.c.value).where(_WAITING)) or 0


def pack_older_readings(database: Database, rest: Callable[[], bool] = bool) -> None:
    """Pack all that wait. `rest` is called between batches, and ends the work with True."""
    if not (left := unpacked_readings(database)):
        return
    report_at_s, vacuum_every, unvacuumed = 0.0, left // _VACUUMS, 0
    for rows in _in_file_order(database) if database.is_sqlite else _in_key_order(database):
        if time.monotonic() >= report_at_s:
            log.warning("packing stored readings to save disk: %s to go", f"{left:,}")
            report_at_s = time.monotonic() + _REPORT_S
        if older := [row for row in rows if not is_packed(row.payload)]:
            left, unvacuumed = max(1, left - len(older)), unvacuumed + len(older)
            _replace(database, older, left)
            if not database.is_sqlite and unvacuumed > vacuum_every:
                unvacuumed = 0
                _outside_a_transaction(database, "VACUUM (TRUNCATE false) readings")
        if rest():
            return
    with database.write() as connection:
        connection.execute(counters.delete().where(_WAITING))
    log.warning("the stored readings are packed, and the space that they took is free again")
    _give_back(database)


def _in_file_order(database: Database) -> Iterator[Sequence[Row[Any]]]:
    """Whole pages fall free from the first batch on, so the file needn't grow."""
    with database.read() as connection:
        rowid, last = 0, connection.scalar(_LAST_ROWID) or 0
    query = _ROWS.add_columns(_rowid).where(_rowid <= last).order_by(_rowid)
    while rows := _fetched(database, query.where(_rowid > rowid)):
        yield rows
        rowid = rows[-1].rowid


def _in_key_order(database: Database) -> Iterator[Sequence[Row[Any]]]:
    query, key = _ROWS.order_by(*_key), ("", -1)
    while rows := _fetched(database, query.where(tuple_(*_key) > key)):
        yield rows
        if len(rows) < _BATCH_READINGS:
            return
        key = rows[-1].machine, rows[-1].time_us


def _fetched(database: Database, query: Any) -> Sequence[Row[Any]]:
    with database.read() as connection:
        return connection.execute(query.limit(_BATCH_READINGS)).all()


def _replace(database: Database, rows: Sequence[Row[Any]], left: int) -> None:
    values = [
        {
            "its_machine": row.machine,
            "its_time_us": row.time_us,
            "short": shorten(row.mark),
            "packed": pack(row.payload),
        }
        for row in rows
    ]
    with database.write() as connection:
        connection.execute(counters.update().where(_WAITING).values(value=left))
        connection.execute(_MOVE if database.is_sqlite else _REPLACE, values)


def _give_back(database: Database) -> None:
    """Shrink a small SQLite file. In any other store, new readings fill the free space."""
    if not database.is_sqlite:
        _outside_a_transaction(database, "VACUUM readings")
        return
    with database.read() as connection:
        size, pages, free = (
            connection.exec_driver_sql(f"PRAGMA {name}").scalar_one()
            for name in ("page_size", "page_count", "freelist_count")
        )
    room_bytes = shutil.disk_usage(Path(database.name).parent).free
    # It is written twice: to a scratch file, and to the log.
    if size * (pages - free) < min(_MOST_REWRITTEN_BYTES, room_bytes / 3):
        _outside_a_transaction(database, "VACUUM", "PRAGMA wal_checkpoint(TRUNCATE)")


def _outside_a_transaction(database: Database, *statements: str) -> None:
    clock.beat(next_in_s=_VACUUM_S)
    with database.engine.connect() as connection:
        if not database.is_sqlite:
            connection.execution_options(isolation_level="AUTOCOMMIT")
        for statement in statements:
            connection.exec_driver_sql(statement).close()
