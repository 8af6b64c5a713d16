"""MQTT messages of JSON, or of bare bytes."""

import json
from collections.abc import AsyncGenerator, Mapping
from functools import cached_property
from typing import Any

from heavyspot.basics.userfile import marked_encoding
from heavyspot.machine import Link, Machine, Value
from heavyspot_edge.devices.message import AbsentError, Down, Message, UnusableError
from heavyspot_edge.devices.transports.broker import MAX_MESSAGE_BYTES, Publication, broker_of
from heavyspot_edge.devices.transports.sharing import Connections, Inbox

_HEAVY_BYTES = 8000
_SHOWN_BYTES = 2000


class MqttMessage(Message):
    """A payload. A value without a path is read from its bytes."""

    def __init__(self, topic: str, payload: bytes, *, retained: bool = False) -> None:
        self.topic, self._payload = topic, payload
        self.retained, self.heavy = retained, len(payload) > _HEAVY_BYTES

    def find(self, value: Value) -> Any:
        if len(self._payload) > MAX_MESSAGE_BYTES:
            raise UnusableError("out-of-range", f"the message has over {MAX_MESSAGE_BYTES:,} bytes")
        if not value.path:
            return self._payload.decode("latin-1").strip() if value.encoding else self._payload
        document, problem = self._parsed
        if problem:
            raise AbsentError(problem)
        return document

    def raw(self) -> Any:
        if len(self._payload) <= MAX_MESSAGE_BYTES and not self._parsed[1]:
            return {"topic": self.topic, "payload": self._parsed[0]}
        head = self._payload[:_SHOWN_BYTES]
        readable = head.isascii() and head.decode().replace("\n", "").isprintable()
        return {"topic": self.topic} | (
            {"text": head.decode()} if readable else {"hex": head.hex()}
        )

    @cached_property
    def _parsed(self) -> tuple[Any, str | None]:
        try:
            text = self._payload.decode(marked_encoding(self._payload[:400]) or "utf-8", "replace")
            return json.loads(text.rstrip("\x00")), None  # as PLCs end their strings
        except RecursionError:
            return None, "the message is nested too deeply"
        except ValueError as error:
            return None, f"the message is not JSON: {error}"


async def messages(
    machine: Machine, link: Link, mapping: Mapping[str, Value], connections: Connections
) -> AsyncGenerator[Message | Down, None]:
    """Yield each message on the link's topic."""
    inbox: Inbox[Message | Down] = Inbox(machine.id)

    def hear(heard: Publication | Down) -> None:
        if isinstance(heard, Down):
            inbox.put(heard)
        else:
            message = MqttMessage(heard.topic, heard.payload, retained=heard.retained)
            inbox.put(message, len(heard.payload))

    async with broker_of(link, connections) as broker:
        broker.listen(link.topic or "", hear)
        try:
            while True:
                yield await inbox.get()
        finally:
            broker.forget(link.topic or "", hear)
