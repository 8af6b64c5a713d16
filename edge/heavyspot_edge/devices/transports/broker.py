"""One connection to an MQTT broker, for all the devices that publish there."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass

import aiomqtt
from paho.mqtt.matcher import MQTTMatcher

from heavyspot.errors import InputError
from heavyspot.machine import Link
from heavyspot_edge.address import BrokerAddress
from heavyspot_edge.delivery import client_of, together
from heavyspot_edge.devices.message import Down
from heavyspot_edge.devices.transports.login import Login, login_named
from heavyspot_edge.devices.transports.sharing import RETRY_S, Connections

MAX_MESSAGE_BYTES = 16_000_000
_AT_ONCE = 50


@dataclass(frozen=True, slots=True)
class Publication:
    """An MQTT message."""

    topic: str
    payload: bytes
    retained: bool


Listener = Callable[[Publication | Down], None]


class Broker:
    """Keeps the listeners' subscriptions, and tells them when the link is down."""

    def __init__(self, address: BrokerAddress, login: Login) -> None:
        self._address, self._tls = address, address.tls_context()
        if self._tls and login.certificate:
            try:
                self._tls.load_cert_chain(login.certificate, login.key, "")
            except OSError:
                raise InputError(
                    f"{login.certificate} and {login.key} must be a PEM certificate and its key, "
                    "without a passphrase"
                ) from None
        self._listeners: dict[str, list[Listener]] = {}
        self._matcher = MQTTMatcher()  # type: ignore[no-untyped-call]
        self._outbox: list[tuple[str, bytes]] = []
        self._changed = asyncio.Event()
        self._down: Down | None = None

    def listen(self, topic: str, listener: Listener) -> None:
        """Have a topic's messages handed to a listener."""
        self._matcher[topic] = self._listeners.setdefault(topic, [])
        self._listeners[topic].append(listener)
        self._changed.set()
        if self._down:
            listener(self._down)

    def forget(self, topic: str, listener: Listener) -> None:
        """Undo `listen`."""
        self._listeners[topic].remove(listener)
        if not self._listeners[topic]:
            del self._listeners[topic], self._matcher[topic]
            self._changed.set()

    def send(self, topic: str, payload: bytes) -> None:
        """Publish once the subscriptions stand. Only a request for a Sparkplug birth does this."""
        if (topic, payload) not in self._outbox:
            self._outbox.append((topic, payload))
        self._changed.set()

    async def run(self) -> None:
        pause_s = RETRY_S[0]
        while True:
            try:
                async with client_of(self._address, "in", self._tls) as client:
                    pause_s, self._down = RETRY_S[0], None
                    await together(self._subscribe(client), self._deliver(client))
            except aiomqtt.MqttError as error:
                self._down = Down(f"{self._address}: {error}")
                self._outbox.clear()
                for listeners in list(self._listeners.values()):
                    for listener in listeners:
                        listener(self._down)
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, RETRY_S[1])

    async def _subscribe(self, client: aiomqtt.Client) -> None:
        standing: set[str] = set()
        while True:
            self._changed.clear()
            if gone := list(standing - self._listeners.keys()):
                await client.unsubscribe(gone)
                standing.difference_update(gone)
            elif new := list(self._listeners.keys() - standing)[:_AT_ONCE]:
                codes = await client.subscribe([(topic, 1) for topic in new])
                standing.update(new)
                for topic, code in zip(new, codes, strict=False):
                    for listener in self._listeners.get(topic, ()) if code == 0x80 else ():
                        listener(Down(f"{self._address} refuses a subscription to {topic}"))
            elif self._outbox:
                await client.publish(*self._outbox.pop(0))
            else:
                await self._changed.wait()

    async def _deliver(self, client: aiomqtt.Client) -> None:
        async for message in client.messages:
            heard = Publication(message.topic.value, message.payload, bool(message.retain))
            for listeners in self._matcher.iter_match(heard.topic):  # type: ignore[no-untyped-call]
                for listener in listeners:
                    listener(heard)


def broker_key(link: Link) -> tuple[object, ...]:
    """Return what two links have in common if they can share a connection."""
    url = link.target
    return "broker", url.host, url.port, url.scheme.endswith("s"), link.login


@asynccontextmanager
async def broker_of(link: Link, connections: Connections) -> AsyncIterator[Broker]:
    """Lend the connection to a link's broker."""
    url, login = link.target, login_named(link.login)
    tls = url.scheme.endswith("s")
    address = BrokerAddress(url.host, url.port, tls, login.user, login.password, login.trusted)
    async with connections.shared(broker_key(link), lambda: Broker(address, login)) as broker:
        yield broker
