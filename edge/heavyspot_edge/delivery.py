"""How agents get readings to the service: live ones first, and each until its receipt."""

import asyncio
import logging
import secrets
import ssl
import time
from collections import deque
from collections.abc import Awaitable, Callable, Coroutine, Iterable
from typing import Any, Protocol, TypeVar

import aiomqtt
from pydantic import ValidationError

from heavyspot.topics import Receipt, topic
from heavyspot_edge.address import BrokerAddress

# Fewer than the 1,000 that a default Mosquitto queues, so a backlog can't push out live readings.
IN_FLIGHT = 100
RECEIPT_S = 5.0
_BURST = 10
_LONGEST_RETRY_S = 300.0
_RECONNECT_S = (0.2, 10.0)
_LIVE_READINGS = 1000

log = logging.getLogger("heavyspot_edge.agent")
# paho reports each broken link again, with a traceback.
_client_log = logging.getLogger(f"{__name__}.client")
_client_log.disabled = True

Row = tuple[int, bytes]
_Result = TypeVar("_Result")


class Backlog(Protocol):
    """One machine's readings that have no receipt, as (time in µs, payload)."""

    def __len__(self) -> int: ...

    def after(self, time_us: int, count: int) -> list[Row]: ...

    def newest(self) -> list[Row]: ...


class Delivery:
    """Which of one machine's readings go next. In between live ones, it goes through the spool."""

    def __init__(self, backlog: Backlog) -> None:
        self._backlog = backlog
        self.live: deque[Row] = deque(maxlen=_LIVE_READINGS)
        self.heard_at = -RECEIPT_S
        self._sent_at: dict[int, float] = {}
        self._from_spool: set[int] = set()
        self._cursor_us: int | None = -1
        self._passed_at, self._retry_s = time.monotonic(), RECEIPT_S

    @property
    def passing(self) -> bool:
        """Whether a pass through the spool is under way."""
        return self._cursor_us is not None

    @property
    def repeating(self) -> bool:
        """Whether the spool has been sent before, and nobody has answered."""
        return self._retry_s > RECEIPT_S

    @property
    def backlog_under_way(self) -> int:
        """How many readings of the spool wait for their receipt."""
        return len(self._from_spool)

    def restart(self) -> list[bytes]:
        """Begin anew on a fresh link, and return the latest reading."""
        self.live.clear()  # what was measured while the link was down is backlog now
        self._forget(list(self._sent_at))
        self._cursor_us, self._passed_at = -1, time.monotonic()
        return self._sending(self._backlog.newest())

    def confirm(self, times_us: Iterable[int]) -> None:
        """Note a receipt."""
        self._forget(times_us)
        self._retry_s, self.heard_at = RECEIPT_S, time.monotonic()

    def due(self, *, room: int = IN_FLIGHT) -> list[bytes]:
        """Return the next few payloads to send, with at most `room` of them from the spool."""
        now = time.monotonic()
        if self._sent_at:
            self._forget([t for t, at in self._sent_at.items() if now - at >= RECEIPT_S])
        while self.live:
            if due := self._sending(
                [self.live.popleft() for _ in range(min(_BURST, len(self.live)))]
            ):
                return due
        # With nobody to answer, repeats grow rarer. The next receipt brings them back.
        overdue = self._cursor_us is None and now - self._passed_at > self._retry_s + 1
        if overdue and len(self._backlog) > len(self._sent_at):
            self._cursor_us, self._retry_s = -1, min(2 * self._retry_s, _LONGEST_RETRY_S)
        while self._cursor_us is not None and room > 0 and len(self._sent_at) < IN_FLIGHT:
            rows = self._backlog.after(self._cursor_us, min(_BURST, room))
            self._cursor_us, self._passed_at = (rows[-1][0] if rows else None), now
            self._from_spool.update(time_us for time_us, _ in rows if time_us not in self._sent_at)
            if due := self._sending(rows):
                return due
        return []

    def _sending(self, rows: list[Row]) -> list[bytes]:
        due = {time_us: payload for time_us, payload in rows if time_us not in self._sent_at}
        self._sent_at.update(dict.fromkeys(due, time.monotonic()))
        return list(due.values())

    def _forget(self, times_us: Iterable[int]) -> None:
        for time_us in times_us:
            self._sent_at.pop(time_us, None)
            self._from_spool.discard(time_us)


def receipt_of(payload: bytes) -> Receipt | None:
    """Return a receipt, or None if the message is none."""
    try:
        return Receipt.model_validate_json(payload)
    except ValidationError:
        return None


async def publish(client: aiomqtt.Client, readings: Iterable[tuple[str, bytes]]) -> None:
    """Send (machine's id, payload) pairs, and wait until the broker has them."""
    sends = (client.publish(topic(name), payload, qos=1) for name, payload in readings)
    for result in await asyncio.gather(*sends, return_exceptions=True):
        if isinstance(result, BaseException):
            raise result


def run_loop(main: Coroutine[Any, Any, _Result]) -> _Result:
    """Run a coroutine to its end. Windows' default loop can't watch aiomqtt's socket."""
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        return runner.run(main)


async def together(*works: Coroutine[Any, Any, None]) -> None:
    """Run these until one of them ends or fails, and then end the others."""
    tasks = [asyncio.create_task(work) for work in works]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        await stop(*tasks)
        errors = [task.exception() for task in tasks if task.done() and not task.cancelled()]
    if error := done.pop().exception() or next(filter(None, errors), None):
        raise error


async def stop(*tasks: asyncio.Task[Any]) -> None:
    """Cancel tasks, and wait for their end. It repeats, as `wait_for` can swallow one."""
    interrupted = None
    while running := [task for task in tasks if not task.done()]:
        for task in running:
            task.cancel()
        try:
            await asyncio.wait(running, timeout=2)
        except asyncio.CancelledError as error:
            interrupted = error  # giving up now would leave them running
    if interrupted:
        raise interrupted


async def keep_talking(
    broker: BrokerAddress,
    converse: Callable[[aiomqtt.Client], Awaitable[None]],
    *,
    finished: Callable[[], bool] = lambda: False,
) -> None:
    """Connect again and again, until a conversation comes to its end or none is needed."""
    pause_s, last_error = _RECONNECT_S[0], None
    while not finished():
        try:
            async with client_of(broker, "edge") as client:
                if last_error:
                    log.warning("connected to %s", broker)
                pause_s, last_error = _RECONNECT_S[0], None
                await converse(client)
                return
        except aiomqtt.MqttError as error:
            if last_error is None:
                log.warning("%s: %s; spooling, and trying again", broker, error)
            last_error = error
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, _RECONNECT_S[1])


def client_of(
    broker: BrokerAddress, role: str, tls: ssl.SSLContext | None = None
) -> aiomqtt.Client:
    """Return a client that is not yet connected."""
    return aiomqtt.Client(
        broker.host,
        broker.port,
        username=broker.username,
        password=broker.password,
        tls_context=tls or broker.tls_context(),
        identifier=f"heavyspot-{role}-{secrets.token_hex(4)}",
        keepalive=15,
        logger=_client_log,
    )
