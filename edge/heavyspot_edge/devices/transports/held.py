"""The last of each value, for protocols that send only what has changed."""

import asyncio
from collections.abc import AsyncGenerator, Callable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from heavyspot.machine import Value
from heavyspot_edge.devices.message import Down, Message, UnusableError
from heavyspot_edge.devices.transports.sharing import Inbox

# A standing machine sends no change. A reading this often says that it is still being watched.
_HEARTBEAT_S = 60.0


@dataclass(frozen=True, slots=True)
class Held:
    """A value and when its device set it, or why it can't be used."""

    content: Any = None
    time: datetime | None = None
    problem: Callable[[], UnusableError] | None = None


class HeldMessage(Message):
    """All of a device's values at one moment, by node or metric."""

    def __init__(self, held: Mapping[str, Held], time: datetime | None) -> None:
        self.held, self.time = held, time

    def find(self, value: Value) -> Any:
        held = self.held[name_of(value)]
        if held.problem:
            raise held.problem()
        return held.content

    def changed_at(self, value: Value) -> datetime | None:
        return self.held[name_of(value)].time

    def raw(self) -> Any:
        return {name: _shown(held) for name, held in self.held.items()}


def name_of(value: Value) -> str:
    """Return a value's node or metric."""
    return value.node or value.metric or ""


def _shown(held: Held) -> dict[str, Any]:
    if held.problem:
        return {"problem": str(held.problem())}
    content = held.content.tolist() if isinstance(held.content, np.ndarray) else held.content
    return {"value": content, "time": held.time and held.time.isoformat()}


class Watcher:
    """One device's share of a connection: the names that it wants, and its messages."""

    def __init__(
        self, machine_id: str, mapping: Mapping[str, Value], every_s: float | None
    ) -> None:
        self.names = list(dict.fromkeys(map(name_of, mapping.values())))
        # A change of speed alone is no new measurement.
        sized = {name_of(one) for key, one in mapping.items() if key.startswith("channels.")}
        self.leading = sized or set(self.names)
        self.sampled = any(key.endswith(".waveform") for key in mapping)
        self._every_s = every_s
        self._inbox: Inbox[HeldMessage | Down] = Inbox(machine_id)

    def put(self, message: HeldMessage | None) -> None:
        """Hand on the values as they are now, if they are known."""
        if message:
            size = sum(getattr(one.content, "nbytes", 0) for one in message.held.values())
            self._inbox.put(message, size)

    def down(self, why: str) -> None:
        """Say that the values held so far are no longer known to be true."""
        self._inbox.put(Down(why))

    async def messages(
        self, now: Callable[[], HeldMessage | None]
    ) -> AsyncGenerator[Message | Down, None]:
        """Yield each change, or with `every_s` the latest. In a silence, yield what holds `now`."""
        patience_s = _HEARTBEAT_S
        while True:
            item = await self._inbox.within(patience_s)
            while self._every_s and len(self._inbox):
                item = await self._inbox.get()
            item, patience_s = item or now(), _HEARTBEAT_S
            if item:
                yield item
            if self._every_s and isinstance(item, HeldMessage):
                await asyncio.sleep(self._every_s)
                patience_s = 0
