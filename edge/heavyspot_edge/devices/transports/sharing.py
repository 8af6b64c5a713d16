"""Connections that several devices share, and the queue from a connection to one device."""

import asyncio
import logging
from collections import Counter, deque
from collections.abc import AsyncIterator, Awaitable, Callable, Hashable
from contextlib import asynccontextmanager, suppress
from typing import Any, Generic, Protocol, TypeVar

from heavyspot.errors import InputError
from heavyspot_edge.delivery import stop

_MOST_WAITING, _MOST_WAITING_BYTES = 2000, 64_000_000
RETRY_S = (0.5, 10.0)

log = logging.getLogger(__name__)
T = TypeVar("T")


class Connection(Protocol):
    async def run(self) -> None:
        """Keep the connection until cancelled, and then close it."""


C = TypeVar("C", bound=Connection)


class Connections:
    """A gateway or a PLC takes only a few connections, so each is opened once, while it is used."""

    def __init__(self) -> None:
        self._open: dict[Hashable, tuple[Any, asyncio.Task[None]]] = {}
        self._users: Counter[Hashable] = Counter()

    @asynccontextmanager
    async def shared(self, key: Hashable, make: Callable[[], C]) -> AsyncIterator[C]:
        """Lend the connection of this key."""
        if key not in self._open:
            made = make()
            self._open[key] = made, asyncio.create_task(kept_up("a connection", made.run))
        connection, task = self._open[key]
        self._users[key] += 1
        try:
            yield connection
        finally:
            self._users[key] -= 1
            if not self._users[key]:
                del self._open[key], self._users[key]
                await stop(task)


async def kept_up(name: str, work: Callable[[], Awaitable[None]]) -> None:
    """Run until cancelled. No device's oddity may end the agent, or silence it for good."""
    task = asyncio.current_task()
    while True:
        try:
            await work()
        except InputError as error:
            log.warning("%s: %s; it is not read", name, error)
            await asyncio.Event().wait()
        except (Exception, asyncio.CancelledError):  # a library may cancel a request of its own
            if task and task.cancelling():
                raise asyncio.CancelledError from None
            log.exception("%s: reading it failed in an unforeseen way, and begins anew", name)
        await asyncio.sleep(RETRY_S[1])


class Inbox(Generic[T]):
    """What waits for one device. A flood pushes out its own oldest, and delays nobody else."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._items: deque[tuple[T, int]] = deque()
        self._bytes, self._warned = 0, False
        self._filled = asyncio.Event()

    def __len__(self) -> int:
        return len(self._items)

    def put(self, item: T, size: int = 0) -> None:
        """Add an item of this many bytes."""
        self._items.append((item, size))
        self._bytes += size
        while len(self._items) > _MOST_WAITING or self._bytes > max(size, _MOST_WAITING_BYTES):
            self._bytes -= self._items.popleft()[1]
            if not self._warned:
                log.warning("%s: messages come faster than they can be measured", self._name)
            self._warned = True
        self._filled.set()

    async def get(self) -> T:
        """Wait for the oldest item."""
        await asyncio.sleep(0)
        while not self._items:
            self._filled.clear()
            await self._filled.wait()
        item, size = self._items.popleft()
        self._bytes -= size
        return item

    async def within(self, seconds: float) -> T | None:
        """Return the oldest item, or None if none comes in this time."""
        if not self._items:
            self._filled.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await self._filled.wait()
        return await self.get() if self._items else None
