"""Limits on PostgreSQL's waiting, so that one dead client or link can't hold up the rest."""

import logging
from contextlib import suppress
from typing import Any

from sqlalchemy import URL, Connection, Engine, event, func, select, text
from sqlalchemy.exc import DBAPIError, SQLAlchemyError

# A silent writer loses its locks before the others give up waiting for them.
IDLE_S, _LOCK_S = 20.0, 30.0
_LOCK_NOT_AVAILABLE, _READ_ONLY = "55P03", "25006"
_MIGRATION_LOCK = 0x4845_4156  # any number, as long as all workers use the same
# Either end drops a link whose other end has lost its power, within a minute and not hours.
_CLIENT = {
    "application_name": "heavyspot",
    "connect_timeout": "10",
    "keepalives_idle": "15",
    "keepalives_interval": "5",
    "keepalives_count": "3",
    "tcp_user_timeout": "60000",
}
_SERVER = {
    "tcp_keepalives_idle": "15",
    "tcp_keepalives_interval": "5",
    "tcp_keepalives_count": "3",
    "tcp_user_timeout": "60000",
}
# A client that froze in the middle of a batch counts as active, and no timeout ends it.
_END_FROZEN = text("""
    SELECT pid, pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE application_name = current_setting('application_name') AND usename = current_user
    AND datname = current_database() AND state = 'active' AND wait_event = 'ClientRead'
    AND state_change < now() - make_interval(secs => :idle_s)
""")

log = logging.getLogger(__name__)


def with_tcp_limits(url: URL) -> URL:
    """Return the URL with the client's limits, except those that it sets itself."""
    return url.update_query_dict({k: v for k, v in _CLIENT.items() if k not in url.query})


class Timeouts:
    """The limits of one engine's sessions. A wait for a lock fails well within `stall_s`."""

    def __init__(self, engine: Engine, stall_s: float) -> None:
        self._engine, self._lock_s = engine, min(_LOCK_S, stall_s / 2)
        event.listen(engine, "connect", self._prepare)

    def begin_write(self, connection: Connection) -> None:
        """Limit this transaction's pauses. Readers may pause, as an export to a slow disk does."""
        idle_ms = round(1000 * IDLE_S)
        connection.exec_driver_sql(f"SET LOCAL idle_in_transaction_session_timeout = {idle_ms}")

    def begin_migration(self, connection: Connection) -> None:
        """Take turns with other workers, however long theirs is."""
        connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = '10min'")
        if not connection.scalar(select(func.pg_try_advisory_xact_lock(_MIGRATION_LOCK))):
            log.warning("waiting for another worker, which is bringing the store up to date")
            connection.exec_driver_sql("SET LOCAL lock_timeout = 0")
            connection.execute(select(func.pg_advisory_xact_lock(_MIGRATION_LOCK)))

    def after(self, error: DBAPIError) -> None:
        """Clear away what would make the next try fail as this one did."""
        state = getattr(error.orig, "sqlstate", None)
        if state == _READ_ONLY:  # a session stays so, or with a standby, after the cause has gone
            self._engine.dispose()
        elif state == _LOCK_NOT_AVAILABLE:
            self._end_frozen()

    def _end_frozen(self) -> None:
        """End our own frozen sessions, which may hold a lock."""
        with suppress(SQLAlchemyError), self._engine.connect() as connection:
            for pid, _ in connection.execute(_END_FROZEN, {"idle_s": IDLE_S}):
                log.warning("ended PostgreSQL's session %d, whose worker no longer answers", pid)

    def _prepare(self, connection: Any, _: object) -> None:
        # Set here, since a pooler such as PgBouncer refuses them among the connection's options.
        for name, value in {**_SERVER, "lock_timeout": round(1000 * self._lock_s)}.items():
            connection.execute(f"SET {name} = {value}")
        connection.commit()
