"""Opening the store, bringing it to the current schema, and its transactions."""

import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import lru_cache, partial
from operator import itemgetter
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Select, Table, UpdateBase, create_engine, event, make_url
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import ArgumentError, DBAPIError, OperationalError, SQLAlchemyError

from heavyspot.errors import InputError
from heavyspot_service.store.timeouts import Timeouts, with_tcp_limits

FILE_NAME = "heavyspot.sqlite"
_LEAST_SQLITE = (3, 35)  # for RETURNING
_BUSY_MS, _READERS_MS = 30_000, 1000
_LONGEST_LOG_PAGES = 25_000  # 100 MB


class Database:
    """The store in a data folder, or at a PostgreSQL URL.

    A `judging` process finds it migrated, and writes only what can be worked out again.
    """

    def __init__(
        self, data: Path, url: str | None = None, *, stall_s: float = 60, judging: bool = False
    ) -> None:
        if url is None and sqlite3.sqlite_version_info < _LEAST_SQLITE:
            raise InputError(
                f"this Python has SQLite {sqlite3.sqlite_version}, and the store needs 3.35 or "
                "newer; use a newer system or Python, or PostgreSQL with --database"
            )
        self.url = (
            postgres_url(url) if url else URL.create("sqlite", database=str(data / FILE_NAME))
        )
        self.is_sqlite, self._longest_log_pages = url is None, _LONGEST_LOG_PAGES
        self.name = str(data / FILE_NAME) if self.is_sqlite else self.url.render_as_string()
        # SQLite has one writer, and its own waiting is by long sleeps.
        self._writer: AbstractContextManager[Any] = (
            threading.RLock() if self.is_sqlite else nullcontext()
        )
        try:
            data.mkdir(parents=True, exist_ok=True)
            self.engine = create_engine(
                self.url if self.is_sqlite else with_tcp_limits(self.url),
                pool_size=8,
                max_overflow=48,
                pool_use_lifo=True,  # the last connection's page cache is still warm
                hide_parameters=True,
                pool_pre_ping=not self.is_sqlite,
            )
            if self.is_sqlite:
                event.listen(self.engine, "connect", partial(_prepare_sqlite, judging=judging))
            self._timeouts = None if self.is_sqlite else Timeouts(self.engine, stall_s)
            if not judging:
                self._migrate()
        except ImportError:
            raise InputError('PostgreSQL needs its driver: pip install ".[postgres]"') from None
        except (OSError, SQLAlchemyError) as error:
            raise InputError(f"{self.name}: the store can't be opened: {cause(error)}") from None

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """Return a transaction that is on disk once the block ends."""
        try:
            with self._writer, self.engine.begin() as connection:
                if self._timeouts:
                    self._timeouts.begin_write(connection)
                else:
                    connection.exec_driver_sql("BEGIN IMMEDIATE")
                yield connection
        except DBAPIError as error:
            if self._timeouts:
                self._timeouts.after(error)
            raise

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """Return a view of the store that holds still."""
        with self.engine.connect() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN")
            else:
                connection.execution_options(isolation_level="REPEATABLE READ")
            yield connection

    def checkpoint(self) -> None:
        """Copy SQLite's log into its file now, so that no commit has to wait for all of that.

        The log starts over only at a moment when nobody reads it, which busy judges never leave.
        So a long one is made to, by holding up the writers until the present readers have ended.
        """
        if not self.is_sqlite:
            return
        with self.engine.connect() as connection:
            ask = connection.exec_driver_sql
            _, pages, _ = ask("PRAGMA wal_checkpoint(PASSIVE)").one()
            if pages < self._longest_log_pages:
                return
            ask(f"PRAGMA busy_timeout={_READERS_MS}")
            try:
                with self._writer:
                    busy, _, _ = ask("PRAGMA wal_checkpoint(RESTART)").one()
            finally:
                ask(f"PRAGMA busy_timeout={_BUSY_MS}")
            # A backup or an export reads for minutes, and must not hold up the intake each second.
            self._longest_log_pages = _LONGEST_LOG_PAGES + (pages if busy else 0)

    def close(self) -> None:
        """Close every connection."""
        self.engine.dispose()

    def _migrate(self) -> None:
        from alembic import command  # a judging process is the smaller without it
        from alembic.config import Config
        from alembic.util import CommandError

        config = Config()
        folder = Path(__file__).parent / "migrations"
        config.set_main_option("script_location", str(folder).replace("%", "%%"))
        with self.write() as connection:
            if self._timeouts:
                self._timeouts.begin_migration(connection)
            config.attributes["connection"] = connection
            try:
                command.upgrade(config, "head")
            except CommandError:
                why = "a newer heavyspot wrote this store; upgrade"
                raise InputError(f"{self.name}: {why}") from None


def upsert(connection: Connection, table: Table) -> sqlite.Insert | postgresql.Insert:
    """Return an INSERT that can take an ON CONFLICT clause."""
    return dialect_insert(connection.dialect.name, table)


def dialect_insert(dialect: str, table: Table) -> sqlite.Insert | postgresql.Insert:
    """Return the same for a dialect's name, so that a statement can be built once."""
    return sqlite.insert(table) if dialect == "sqlite" else postgresql.insert(table)


def each(
    connection: Connection, statement: UpdateBase, rows: Sequence[dict[str, Any]]
) -> list[tuple[Any, ...]]:
    """Run a statement for each row of plain values, and return what it returns.

    On SQLite this goes to the driver: SQLAlchemy's work per row is several times the database's.
    """
    if not rows:
        return []
    if connection.dialect.name != "sqlite":
        result = connection.execute(statement, rows)
        return [tuple(row) for row in result] if result.returns_rows else []
    (sql, names, _), cursor = _for_sqlite(statement, tuple(rows[0])), connection.connection.cursor()
    values = list(map(itemgetter(*names), rows))
    try:
        if statement.exported_columns:
            return [returned for row in values for returned in cursor.execute(sql, row).fetchall()]
        cursor.executemany(sql, values)
    except sqlite3.Error as error:
        raise OperationalError(None, None, error) from None
    return []


def plain_rows(connection: Connection, query: Select[Any], **where: object) -> Sequence[Any]:
    """Return a query's rows, to be read by position. Its types must need no conversion.

    On SQLite this goes to the driver too.
    """
    if connection.dialect.name != "sqlite":
        return connection.execute(query, where).all()
    (sql, names, fixed), cursor = _for_sqlite(query, ()), connection.connection.cursor()
    values = [where[name] if name in where else fixed[name] for name in names]
    try:
        return [*cursor.execute(sql, values).fetchall()]
    except sqlite3.Error as error:
        raise OperationalError(None, None, error) from None


@lru_cache(maxsize=64)
def _for_sqlite(
    statement: UpdateBase | Select[Any], columns: tuple[str, ...]
) -> tuple[str, list[str], dict[str, Any]]:
    """Return a statement's text, its parameters in order, and the values of its own."""
    compiled = statement.compile(dialect=sqlite.dialect(), column_keys=list(columns))
    own = {name: one.value for one, name in compiled.bind_names.items() if not one.required}
    return str(compiled), compiled.positiontup or [], own


def cause(error: Exception) -> str:
    """Return a database error's first line, without the statement or its values."""
    return str(getattr(error, "orig", None) or error).partition("\n")[0]


def postgres_url(url: str) -> URL:
    try:
        parsed = make_url(url)
    except (ArgumentError, ValueError):
        parsed = None
    if parsed is None or not parsed.drivername.startswith("postgres"):
        raise InputError("--database must look like postgresql://user@host/name")
    return parsed.set(drivername="postgresql+psycopg")


def _prepare_sqlite(connection: Any, _: object, *, judging: bool) -> None:
    connection.isolation_level = None  # transactions are begun above, not by the driver
    connection.executescript(
        f"PRAGMA busy_timeout={_BUSY_MS}; PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL;"
        f" PRAGMA journal_size_limit={2 * 4096 * _LONGEST_LOG_PAGES};"
        " PRAGMA wal_autocheckpoint=16000; PRAGMA cache_size=-6000"
    )
    if judging:
        # The intake's commits empty its cache anyway, and put its own on the disk too.
        connection.executescript(
            "PRAGMA synchronous=NORMAL; PRAGMA wal_autocheckpoint=0; PRAGMA cache_size=-2000"
        )
