"""OPC UA values and arrays, by subscription. A server gets one session for all its machines."""

import asyncio
import logging
import re
from collections.abc import AsyncGenerator, Mapping
from contextlib import aclosing, suppress
from datetime import UTC, datetime
from functools import partial
from typing import Any

import numpy as np
from asyncua import Client, ua

from heavyspot.machine import Link, Machine, Value
from heavyspot_edge.devices.message import AbsentError, Down, Message, UnusableError
from heavyspot_edge.devices.transports.held import Held, HeldMessage, Watcher
from heavyspot_edge.devices.transports.login import Login, login_named
from heavyspot_edge.devices.transports.opcua_security import connect
from heavyspot_edge.devices.transports.sharing import RETRY_S, Connections
from heavyspot_edge.devices.values import from_unix

_PUBLISHING_MS = 250
# An amplitude and its phase, or the axes of one capture, may come in successive notifications.
_SETTLING_S = 0.4
_LOOK_AGAIN_S = 30.0
_PATIENCE_S = 10.0
_SAME_CLOCK_S = 30.0
_BY_URI = re.compile(r"nsu=(?P<uri>[^;]+);(?P<rest>.+)")
_STALE_CODES = ("LastUsableValue", "NoCommunication")

logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # it logs every lost link with a traceback


class Session:
    """Keeps the nodes that its watchers want subscribed, and their last values."""

    def __init__(self, url: str, login: Login) -> None:
        self._url, self._login = url, login
        self._watchers: set[Watcher] = set()
        self._held: dict[str, Held] = {}
        self._names: dict[Any, set[str]] = {}  # by node id, which has several spellings
        self._handles: dict[Any, int] = {}
        self._changed: set[str] = set()
        self._new: set[Watcher] = set()
        self._lost: str | None = None
        self._ahead_s = 0.0

    def watch(self, watcher: Watcher) -> None:
        """Subscribe a watcher's nodes."""
        self._watchers.add(watcher)
        self._new.add(watcher)

    def forget(self, watcher: Watcher) -> None:
        """Undo `watch`."""
        self._watchers.discard(watcher)
        self._new.discard(watcher)

    def held(self, watcher: Watcher) -> HeldMessage | None:
        """Return a watcher's values, once each has come."""
        if self._lost or any(name not in self._held for name in watcher.names):
            return None
        return HeldMessage({name: self._held[name] for name in watcher.names}, None)

    async def run(self) -> None:
        pause_s = RETRY_S[0]
        while True:
            client = Client(self._url, timeout=_PATIENCE_S, watchdog_intervall=_PATIENCE_S / 2)
            try:
                await connect(client, self._login)
                pause_s = RETRY_S[0]
                await self._follow(client)
            except (OSError, ua.UaError, ValueError) as error:
                self._lost = f"{self._url}: {str(error) or 'it gives no answer'}"
                for watcher in self._watchers:
                    watcher.down(self._lost)
            finally:
                self._held, self._names, self._handles = {}, {}, {}
                with suppress(Exception):
                    await asyncio.wait_for(client.disconnect(), 1)
                client.disconnect_socket()
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, RETRY_S[1])

    def datachange_notification(self, node: Any, _value: Any, data: Any) -> None:
        """Called by the subscription."""
        held = _held(data.monitored_item.Value, self._ahead_s)
        for name in self._names.get(node.nodeid, ()):
            self._held[name] = held
            self._changed.add(name)

    def status_change_notification(self, _status: Any) -> None:
        """Called by the subscription, when it or the connection has ended."""
        self._lost = "the connection was lost"

    async def _follow(self, client: Client) -> None:
        self._lost, self._new = None, set(self._watchers)
        subscription = await client.create_subscription(_PUBLISHING_MS, self)
        loop = asyncio.get_running_loop()
        looked_at, earlier = loop.time(), set[str]()
        while not self._lost:
            await client.check_connection()
            again = loop.time() - looked_at > _LOOK_AGAIN_S
            if self._new or again:
                self._ahead_s = await _clock_ahead_s(client)
                await self._subscribe(client, subscription, again=again)
                looked_at = loop.time() if again else looked_at
            await asyncio.sleep(_SETTLING_S)
            earlier = self._hand_on(earlier)
        raise ConnectionError(self._lost)

    def _hand_on(self, earlier: set[str]) -> set[str]:
        """Tell the watchers whose values changed a moment ago. Return what has changed since."""
        since, told = self._changed, set()
        self._changed = set()
        for watcher in self._watchers:
            due = watcher in self._new or not earlier.isdisjoint(watcher.leading)
            if due and (message := self.held(watcher)):
                # A level found on arrival holds now, and is stale if it is old. A capture is dated.
                if watcher.sampled or watcher not in self._new:
                    stamps = (message.held[name].time for name in watcher.leading)
                    message.time = max(filter(None, stamps), default=None)
                watcher.put(message)
                self._new.discard(watcher)
                told |= watcher.leading
        waiting = (watcher.leading for watcher in self._watchers if not watcher.leading <= told)
        return since & set().union(*waiting)

    async def _subscribe(self, client: Client, subscription: Any, *, again: bool) -> None:
        wanted = {name for watcher in self._watchers for name in watcher.names}
        for node_id, names in list(self._names.items()):
            if names.isdisjoint(wanted):
                del self._names[node_id]
                self._held = {name: one for name, one in self._held.items() if name not in names}
                await subscription.unsubscribe(self._handles.pop(node_id))
        standing = set().union(*self._names.values())
        for name in wanted - standing - (set() if again else self._held.keys()):
            try:
                await self._subscribe_node(client, subscription, name)
            except (ua.UaStatusCodeError, ua.UaStringParsingError, ValueError) as error:
                why = f"the server has no such node, or keeps it back: {error}"
                self._held[name] = Held(problem=partial(AbsentError, why))

    async def _subscribe_node(self, client: Client, subscription: Any, name: str) -> None:
        node = await _node(client, name)
        if twins := self._names.get(node.nodeid):
            if held := self._held.get(next(iter(twins))):
                self._held[name] = held
            twins.add(name)
            return
        self._names[node.nodeid] = {name}
        try:
            self._handles[node.nodeid] = await subscription.subscribe_data_change(
                node, sampling_interval=_PUBLISHING_MS
            )
        except ua.UaStatusCodeError:
            del self._names[node.nodeid]
            raise


async def _node(client: Client, name: str) -> Any:
    """A namespace's index can change with a restart of the server, and its URI can't."""
    if not (by_uri := _BY_URI.fullmatch(name)):
        return client.get_node(name)
    namespaces = await client.get_namespace_array()
    if by_uri["uri"] not in namespaces:
        raise ValueError(f"its namespaces are {', '.join(namespaces)}")
    index, rest = namespaces.index(by_uri["uri"]), by_uri["rest"]
    if not rest.startswith("path="):
        return client.get_node(f"ns={index};{rest}")
    steps = [ua.QualifiedName(step, index) for step in rest.removeprefix("path=").split("/")]
    return await client.nodes.objects.get_child(steps)


async def _clock_ahead_s(client: Client) -> float:
    """A PLC's clock is often hours off, which would make each of its values stale."""
    with suppress(ua.UaStatusCodeError, TypeError):
        shown = await client.get_node(ua.ObjectIds.Server_ServerStatus_CurrentTime).read_value()
        ahead_s: float = (shown - datetime.now(UTC)).total_seconds()
        return ahead_s if abs(ahead_s) > _SAME_CLOCK_S else 0.0
    return 0.0


def _held(sent: Any, ahead_s: float) -> Held:
    stamp: datetime | None = sent.SourceTimestamp
    time = stamp and from_unix(stamp.replace(tzinfo=stamp.tzinfo or UTC).timestamp() - ahead_s)
    status, content = sent.StatusCode, sent.Value.Value if sent.Value else None
    if status is not None and not status.is_good():
        flag = "stale" if any(code in status.name for code in _STALE_CODES) else "bad-status"
        return Held(time=time, problem=partial(UnusableError, flag, f"its status is {status.name}"))
    if isinstance(content, list):
        with suppress(TypeError, ValueError):
            content = np.array(content, float)
    return Held(content, time)


async def messages(
    machine: Machine, link: Link, mapping: Mapping[str, Value], connections: Connections
) -> AsyncGenerator[Message | Down, None]:
    """Yield a device's values whenever one of its channels' changes."""
    url, login = link.target, login_named(link.login)
    host = f"[{url.host}]" if ":" in url.host else url.host
    address = f"opc.tcp://{host}:{url.port}/{url.path}".rstrip("/")
    watcher = Watcher(machine.id, mapping, link.every_s)
    async with connections.shared((url, login), partial(Session, address, login)) as session:
        session.watch(watcher)
        try:
            async with aclosing(watcher.messages(partial(session.held, watcher))) as found:
                async for message in found:
                    yield message
        finally:
            session.forget(watcher)
