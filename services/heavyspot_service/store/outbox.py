"""What must leave the service. It is written with its cause, and deleted only once delivered."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from sqlalchemy import ColumnElement, Connection, func, select

from heavyspot_service.store.schema import outbox


@dataclass(frozen=True, slots=True)
class Letter:
    """One waiting item."""

    id: int
    body: str
    attempts: int
    created_us: int


def post(connection: Connection, channel: str, bodies: Iterable[str], *, now_us: int) -> None:
    """Queue items for a channel."""
    rows = [{"channel": channel, "created_us": now_us, "due_us": now_us, "body": b} for b in bodies]
    if rows:
        connection.execute(outbox.insert(), rows)


def any_due(connection: Connection, channel: str, *, now_us: int) -> bool:
    """Return whether a channel has anything to send now."""
    due = select(outbox.c.id).where(outbox.c.channel == channel, outbox.c.due_us <= now_us)
    return connection.scalar(due.limit(1)) is not None


def claim(
    connection: Connection, channel: str, *, now_us: int, lease_us: int, limit: int
) -> list[Letter]:
    """Return due items, the oldest first, and hide them from other workers for the lease.

    Send them outside the transaction. If the sender dies, they come due again.
    """
    due = (
        select(outbox.c.id, outbox.c.body, outbox.c.attempts, outbox.c.created_us)
        .where(outbox.c.channel == channel, outbox.c.due_us <= now_us)
        .order_by(outbox.c.id)
        .limit(limit)
        .with_for_update(skip_locked=True)
    )
    letters = [Letter(*row) for row in connection.execute(due)]
    if letters:
        connection.execute(outbox.update().where(_among(letters)).values(due_us=now_us + lease_us))
    return letters


def settle(connection: Connection, letters: Sequence[Letter]) -> None:
    """Forget items that were delivered, or refused for good."""
    connection.execute(outbox.delete().where(_among(letters)))


def retry(connection: Connection, letters: Sequence[Letter], *, due_us: int) -> None:
    """Count a failed attempt, and set the next."""
    connection.execute(
        outbox.update().where(_among(letters)).values(due_us=due_us, attempts=outbox.c.attempts + 1)
    )


def postpone(connection: Connection, letters: Sequence[Letter], *, due_us: int) -> None:
    """Put back items that were not tried."""
    connection.execute(outbox.update().where(_among(letters)).values(due_us=due_us))


def rewrite(connection: Connection, letter: Letter, body: str) -> None:
    """Replace an item's body, and keep its place."""
    connection.execute(outbox.update().where(_among([letter])).values(body=body))


def waiting(connection: Connection) -> dict[str, int]:
    """Return how many items each channel has."""
    rows = connection.execute(select(outbox.c.channel, func.count()).group_by(outbox.c.channel))
    return dict(rows.all())


def _among(letters: Sequence[Letter]) -> ColumnElement[bool]:
    return outbox.c.id.in_([letter.id for letter in letters])
