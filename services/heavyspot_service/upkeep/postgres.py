"""Copying a whole store between PostgreSQL and an SQLite file.

The migrations say which tables there are, so none can be forgotten.
"""

import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.util import CommandError
from sqlalchemy import (
    URL,
    Connection,
    MetaData,
    NullPool,
    Table,
    create_engine,
    func,
    select,
    text,
)

from heavyspot.errors import InputError
from heavyspot_service import store
from heavyspot_service.store.database import Database, postgres_url
from heavyspot_service.store.timeouts import with_tcp_limits

_BATCH_ROWS, _BATCH_WAVEFORMS = 1000, 20
_OTHER_CLIENTS = text(
    "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() "
    "AND backend_type = 'client backend' AND pid <> pg_backend_pid()"
)


def dump_postgres(url: str, target: Path) -> None:
    """Copy one snapshot into a new SQLite file of the same schema version."""
    address = postgres_url(url)
    with _connected(with_tcp_limits(address)) as source, _connected(_file(target)) as copy:
        source.execution_options(isolation_level="REPEATABLE READ")
        revisions = MigrationContext.configure(source).get_current_heads()
        if not revisions:
            raise InputError(f"{address.render_as_string()}: holds no heavyspot store")
        config = Config(attributes={"connection": copy})
        folder = Path(store.__file__).parent / "migrations"
        config.set_main_option("script_location", str(folder).replace("%", "%%"))
        try:
            for revision in revisions:
                command.upgrade(config, revision)
        except CommandError:
            raise InputError("a newer heavyspot wrote this store; back up with that one") from None
        tables = _tables(copy)
        _copy(source, _tables(source, like=tables), copy, tables)
        copy.commit()


def load_postgres(source: Path, url: str, *, data: Path, overwrite: bool) -> None:
    """Replace a PostgreSQL store's rows by those of an SQLite file, in one transaction."""
    with (
        closing(Database(data, url)) as database,
        _connected(_file(source)) as copy,
        database.write() as target,
    ):
        originals = _tables(copy)
        tables = _tables(target, like=originals)
        if any(target.execute(select(table).limit(1)).first() for table in tables):
            if not overwrite:
                raise InputError(
                    f"{database.name}: holds a store; restore to an empty database, "
                    "or give --overwrite to replace it"
                )
            _check_alone(target, database.name)
        _copy(copy, originals, target, tables)
        for table in tables:
            if (serial := table.autoincrement_column) is not None:
                sequence = func.pg_get_serial_sequence(table.name, serial.name)
                following = func.coalesce(func.max(serial), 0) + 1
                target.execute(select(func.setval(sequence, following, False)))


def _check_alone(connection: Connection, name: str) -> None:
    for _ in range(20):  # the server takes a moment to notice that a client has left
        connection.execute(select(func.pg_stat_clear_snapshot()))
        if not connection.scalar(_OTHER_CLIENTS):
            return
        time.sleep(0.1)
    raise InputError(f"{name}: other clients are connected; stop every worker first")


def _tables(connection: Connection, like: Sequence[Table] | None = None) -> list[Table]:
    found = MetaData()
    found.reflect(connection, only=[table.name for table in like] if like else None)
    if like:
        return [found.tables[table.name] for table in like]
    # The spans of deleted readings come last, or they would keep out those that were spared.
    tables = (table for table in found.sorted_tables if table.name != "alembic_version")
    return sorted(tables, key=lambda table: table.name == "deleted")


def _copy(
    source: Connection, originals: Sequence[Table], target: Connection, tables: Sequence[Table]
) -> None:
    for table in reversed(tables):
        target.execute(table.delete())
    for original, table in zip(originals, tables, strict=True):
        count = _BATCH_WAVEFORMS if table.name == "waveforms" else _BATCH_ROWS
        rows = source.execute(select(original).execution_options(yield_per=count))
        for batch in rows.mappings().partitions():
            target.execute(table.insert(), [dict(row) for row in batch])


def _file(path: Path) -> URL:
    return URL.create("sqlite", database=str(path))


@contextmanager
def _connected(url: URL) -> Iterator[Connection]:
    try:
        engine = create_engine(url, poolclass=NullPool, hide_parameters=True)
    except ImportError:
        raise InputError('PostgreSQL needs its driver: pip install ".[postgres]"') from None
    with engine.connect() as connection:
        yield connection
