"""Sparkplug B: an edge node's births, aliases, data and deaths."""

import asyncio
import time
from collections.abc import AsyncGenerator, Mapping
from contextlib import aclosing
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Any

from heavyspot.basics.userfile import suggest
from heavyspot.machine import Link, Machine, Value
from heavyspot_edge.devices.message import AbsentError, Down, Message, UnusableError
from heavyspot_edge.devices.transports import sparkplug_payload as payloads
from heavyspot_edge.devices.transports.broker import Broker, Publication, broker_key, broker_of
from heavyspot_edge.devices.transports.held import Held, HeldMessage, Watcher
from heavyspot_edge.devices.transports.sharing import Connections
from heavyspot_edge.devices.values import from_unix

_ROOT = "spBv1.0"
_SEQUENCE = 256
_REBIRTH_S = 10.0  # a birth is the node's largest message, and goes to every reader
_MOST_METRICS = 100_000
_NO_BIRTH = ("no-birth", "its node's birth, which says what an alias means, is still to come")
_GAP = ("lost-packets", "a message of its node is missing, so a new birth is needed")


@dataclass
class _Device:
    """The node's own metrics, or those of one of its devices."""

    born: bool = False
    dead: bool = False
    names: dict[int, str] = field(default_factory=dict)
    types: dict[str, int] = field(default_factory=dict)
    held: dict[str, Held] = field(default_factory=dict)


class Node:
    """One edge node. Its messages are numbered in one sequence, over all of its devices."""

    def __init__(self, broker: Broker, group: str, name: str) -> None:
        self._broker, self._group, self._name = broker, group, name
        self._devices: dict[str, _Device] = {}
        self._watchers: dict[str, list[Watcher]] = {}
        self._askers: set[Watcher] = set()
        self._seq: int | None = None
        self._birth_seq: int | None = None
        self._ahead = timedelta(0)
        self._asked_at = -_REBIRTH_S

    async def run(self) -> None:
        topic = f"{_ROOT}/{self._group}/+/{self._name}/#"
        self._broker.listen(topic, self.hear)
        try:
            while True:
                if not any(device.born or device.dead for device in self._devices.values()):
                    self._ask_for_birth()
                await asyncio.sleep(_REBIRTH_S)
        finally:
            self._broker.forget(topic, self.hear)

    def watch(self, device: str, watcher: Watcher, *, rebirth: bool) -> None:
        """Hand a device's values to a watcher. The node's own device is ""."""
        self._watchers.setdefault(device, []).append(watcher)
        if rebirth:
            self._askers.add(watcher)
        watcher.put(self.held(device, watcher))

    def forget(self, device: str, watcher: Watcher) -> None:
        """Undo `watch`."""
        self._watchers[device].remove(watcher)
        self._askers.discard(watcher)

    def held(self, name: str, watcher: Watcher, at: datetime | None = None) -> HeldMessage | None:
        """Return a watcher's values, unless the device is dead or has not been heard.

        They are always dated by the node's clock, so that a wrong one mixes up nothing.
        """
        device = self._devices.get(name)
        if device is None or device.dead:
            return None
        held = {one: device.held.get(one) or self._lacking(device, one) for one in watcher.names}
        return HeldMessage(held, at or datetime.now(UTC) + self._ahead)

    def hear(self, heard: Publication | Down) -> None:
        """Take in one message, or the news that some may have been missed."""
        if isinstance(heard, Down):
            self._devices, self._seq, self._birth_seq = {}, None, None
            self._tell_all(heard.why)
            return
        _, _, kind, _, *rest = heard.topic.split("/")
        # A retained birth may be of an earlier session, with other aliases.
        if heard.retained or kind[1:] not in ("BIRTH", "DATA", "DEATH") or len(rest) > 1:
            return
        payload, name = payloads.parse(heard.payload), "".join(rest)
        if payload is None:
            self._lose()
        elif kind == "NDEATH":
            self._die(payload)
        else:
            if sent_at := from_unix(payload.timestamp):
                self._ahead = sent_at - datetime.now(UTC)
            self._count(kind, payload)
            self._take(kind, name, payload)

    def _count(self, kind: str, payload: Any) -> None:
        if kind == "NBIRTH":
            self._devices, self._birth_seq = {}, _birth_seq(payload)
        elif self._seq is not None and payload.seq != (self._seq + 1) % _SEQUENCE:
            self._lose()
        self._seq = payload.seq if payload.HasField("seq") else None

    def _take(self, kind: str, name: str, payload: Any) -> None:
        if kind == "DDEATH":
            self._devices[name] = _Device(dead=True)
            for watcher in self._watchers.get(name, ()):
                watcher.down(f"the Sparkplug device {name} has announced its death")
            return
        if kind.endswith("BIRTH"):
            self._devices[name] = _Device(born=True)
        device = self._devices.setdefault(name, _Device())
        device.dead = False
        is_birth = kind.endswith("BIRTH")
        moments = _moments(_values(device, payload, is_birth=is_birth))
        if not device.born and self._watchers.get(name):
            self._ask_for_birth()
        if is_birth:
            moments = [{one: held for moment in moments for one, held in moment.items()}]
        for changed in moments:
            device.held |= changed
            for watcher in self._watchers.get(name, ()):
                stamps = [changed[one].time for one in watcher.leading if one in changed]
                if stamps or is_birth or (not device.born and not device.held):
                    newest = max(filter(None, stamps), default=None)
                    sent = from_unix(payload.timestamp) if is_birth else newest
                    watcher.put(self.held(name, watcher, sent or newest))

    def _lose(self) -> None:
        """What was missed may have been any change, or a birth with other aliases."""
        lost = [name for name, device in self._devices.items() if not device.dead]
        self._devices |= {name: _Device() for name in lost}
        self._ask_for_birth()
        for name in lost:
            for watcher in self._watchers.get(name, ()):
                gap = dict.fromkeys(watcher.names, Held(problem=partial(UnusableError, *_GAP)))
                watcher.put(HeldMessage(gap, datetime.now(UTC) + self._ahead))

    def _die(self, payload: Any) -> None:
        """The broker may send an earlier session's will after the next birth."""
        of_session = _birth_seq(payload)
        if None in (of_session, self._birth_seq) or of_session == self._birth_seq:
            self._devices, self._seq = {"": _Device(dead=True)}, None
            self._tell_all(f"the Sparkplug node {self._name} has announced its death")

    def _tell_all(self, why: str) -> None:
        for watchers in self._watchers.values():
            for watcher in watchers:
                watcher.down(why)

    def _lacking(self, device: _Device, name: str) -> Held:
        if not device.born:
            return Held(problem=partial(UnusableError, *_NO_BIRTH))
        known = list(device.types)
        return Held(problem=lambda: AbsentError(f"no metric is named so; {suggest(name, known)}"))

    def _ask_for_birth(self) -> None:
        if not self._askers or time.monotonic() - self._asked_at < _REBIRTH_S:
            return
        self._asked_at = time.monotonic()
        request = payloads.Payload(timestamp=round(time.time() * 1000))
        request.metrics.add(
            name=b"Node Control/Rebirth", datatype=payloads.BOOLEAN, boolean_value=True
        )
        self._broker.send(f"{_ROOT}/{self._group}/NCMD/{self._name}", request.SerializeToString())


def _birth_seq(payload: Any) -> int | None:
    sent = (metric for metric in payload.metrics if metric.name == b"bdSeq")
    return next((metric.long_value or metric.int_value for metric in sent), None)


def _values(device: _Device, payload: Any, *, is_birth: bool) -> list[tuple[str, Held]]:
    """Note a payload's aliases and types, and return its values with their names."""
    found = []
    for metric in payload.metrics:
        aliased = metric.HasField("alias")
        whole = payloads.text(metric.name) or (device.names.get(metric.alias) if aliased else None)
        if not whole or len(device.types) > _MOST_METRICS:
            continue
        if is_birth and aliased:
            device.names[metric.alias] = whole
        sent_at = from_unix(metric.timestamp) or from_unix(payload.timestamp)
        for name, member in payloads.members(whole, metric):
            datatype = member.datatype or device.types.get(name, 0)
            if not datatype:
                continue
            device.types[name] = datatype
            if not (metric.is_historical or member.is_historical):  # a backlog is not the present
                found.append((name, _held(member, datatype, sent_at)))
    return found


def _moments(found: list[tuple[str, Held]]) -> list[dict[str, Held]]:
    """Part a payload's values in the order of time, so that each part has a metric only once."""
    moments: list[dict[str, Held]] = [{}]
    for name, held in sorted(found, key=lambda one: one[1].time.timestamp() if one[1].time else 0):
        last = moments[-1]
        if name in last:
            # What bears the new value's time goes with it, as a phase does with its amplitude.
            later = [one for one in last if last[one].time == held.time != last[name].time]
            moments.append({one: last.pop(one) for one in later})
        moments[-1][name] = held
    return moments


def _held(metric: Any, datatype: int, sent_at: datetime | None) -> Held:
    content, flag = payloads.content(metric, datatype), payloads.quality_flag(metric)
    if flag or content is None:
        why = "its quality is not good" if flag else "it is null, or of a type that is not read"
        return Held(time=sent_at, problem=partial(UnusableError, flag or "bad-status", why))
    return Held(content, sent_at)


async def messages(
    machine: Machine, link: Link, mapping: Mapping[str, Value], connections: Connections
) -> AsyncGenerator[Message | Down, None]:
    """Yield a device's values whenever one of its channels' changes."""
    group, name, *rest = link.sparkplug_name.split("/")
    device, watcher = "".join(rest), Watcher(machine.id, mapping, link.every_s)
    async with (
        broker_of(link, connections) as broker,
        connections.shared(
            (broker_key(link), group, name), partial(Node, broker, group, name)
        ) as node,
    ):
        node.watch(device, watcher, rebirth=link.rebirth)
        try:
            async with aclosing(watcher.messages(partial(node.held, device, watcher))) as found:
                async for message in found:
                    yield message
        finally:
            node.forget(device, watcher)
