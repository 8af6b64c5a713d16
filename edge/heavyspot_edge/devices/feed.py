"""All of one machine's devices, read for ever, as one series of readings."""

import asyncio
import logging
import threading
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import aclosing, suppress
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import TypeVar

from heavyspot.machine import Device, Link, Machine, Value
from heavyspot.reading import Reading
from heavyspot_edge.block import Witness
from heavyspot_edge.delivery import together
from heavyspot_edge.devices import transports
from heavyspot_edge.devices.decoder import Decoded, Decoder
from heavyspot_edge.devices.freshness import Origins
from heavyspot_edge.devices.message import Down, Message
from heavyspot_edge.devices.rounds import Rounds
from heavyspot_edge.devices.shaft_speed import SentSpeed, sent_speed
from heavyspot_edge.devices.transports import Connections, kept_up
from heavyspot_edge.reporting import Pace

_SPEED_EVERY_S = 2.0
_SPEED_HOLDS_S = 180.0
_FIRST_SPEED_S = 3.0
_EARLY_SHARE = 0.9  # a device that sends every `every_s` is a little early half of the time
_LOG_EVERY_S = 600.0

log = logging.getLogger(__name__)
T = TypeVar("T")
# Measuring takes the processor, so more threads would only take more memory.
_measuring = ThreadPoolExecutor(2, thread_name_prefix="measuring")


class SpeedFeed:
    """The latest speed from an address of its own."""

    def __init__(self, machine: Machine, device: Device, link: Link, value: Value) -> None:
        self._machine, self.value = machine, value
        self._source = device.speed.source if device.speed else "drive"
        polled = link.target.protocol == "modbus" and not link.every_s
        every_s = min(_SPEED_EVERY_S, device.every_s or _SPEED_EVERY_S)
        self.link = link.model_copy(update={"every_s": every_s}) if polled else link
        self._holds_s = link.stale_after_s or max(_SPEED_HOLDS_S, 3 * (link.every_s or 0))
        self._speed, self._heard_s = SentSpeed(), time.monotonic()
        self._heard, self._topics = asyncio.Event(), Origins()

    async def run(self, connections: Connections) -> None:
        """Follow the speed."""
        found = transports.messages(self._machine, self.link, {"speed": self.value}, connections)
        async with aclosing(found):
            async for message in found:
                self.take(message)

    def take(self, message: Message | Down) -> None:
        """Note the speed in a message. One that the broker had kept may be of any age."""
        if isinstance(message, Down):
            self._speed = SentSpeed(problem=f"the speed can't be read: {message.why}")
        elif message.retained:
            return
        else:
            sent = sent_speed(self._machine, message, self.value, self._source)
            if sent == SentSpeed():  # one of the topic's other messages
                return
            mixed = sent.rpm is not None and self._topics.mixed(message.topic or "")
            self._speed = SentSpeed(problem=f"speeds come on {mixed}") if mixed else sent
        self._heard_s = time.monotonic()
        self._heard.set()

    async def at(self, measured: datetime | None) -> SentSpeed:
        """Return the speed for a measurement. One that comes late was made at another."""
        if not self._heard.is_set():
            with suppress(TimeoutError):
                async with asyncio.timeout(_FIRST_SPEED_S):
                    await self._heard.wait()
            self._heard.set()
        if time.monotonic() - self._heard_s > self._holds_s:
            return SentSpeed(problem=f"no speed has come for over {self._holds_s:g} s")
        late = measured and (datetime.now(UTC) - measured).total_seconds() > self._holds_s
        return SentSpeed() if late else self._speed


class _Thinning:
    """Lets each kind of news through once in `every_s`, so that a summary displaces no waveform."""

    def __init__(self, every_s: float) -> None:
        self._least_s = _EARLY_SHARE * every_s
        self._passed: dict[tuple[str, str], datetime] = {}

    def passes(self, reading: Reading, *, sampled: bool) -> bool:
        kind = "waveform" if sampled else "level"
        news = [(name, "flag" if one.quality else kind) for name, one in reading.channels.items()]
        last = [self._passed.get(one) for one in news]
        if all(at and abs((reading.time - at).total_seconds()) < self._least_s for at in last):
            return False
        self._passed |= dict.fromkeys(news, reading.time)
        return True


class _Notices:
    """Logs a device's trouble when it begins and ends, and not with every message."""

    def __init__(self, name: str) -> None:
        self._name, self._down = name, False
        self._told_s: dict[tuple[str, str], float] = {}

    def down(self, why: str) -> None:
        if not self._down:
            log.warning("%s: %s; trying again", self._name, why)
        self._down = True

    def decoded(self, decoded: Decoded) -> None:
        if self._down:
            log.warning("%s: the device is back", self._name)
        self._down, now_s = False, time.monotonic()
        channels = decoded.reading.channels.values() if decoded.reading else ()
        flags = {flag for channel in channels for flag in channel.quality}
        # An axis that is switched off is among the problems too, and is not the cause.
        causes = [
            one for one in decoded.problems.items() if decoded.foreign or one[1].flag in flags
        ]
        if not causes:
            return
        key, problem = causes[0]
        if now_s - self._told_s.get((key, problem.flag), -_LOG_EVERY_S) >= _LOG_EVERY_S:
            self._told_s[key, problem.flag] = now_s
            log.warning("%s: device.%s: %s", self._name, key, problem)


async def feed(
    machine: Machine,
    connections: Connections,
    publish: Callable[[Reading], None],
    witness: Witness | None = None,
    wanted: threading.Event | None = None,
) -> None:
    """Read a machine's devices until cancelled."""
    pace = Pace(machine, wanted)

    def report(reading: Reading) -> None:
        for due in pace.take(reading):
            publish(due)

    rounds = Rounds(len(machine.device), report)
    works: list[Callable[[], Awaitable[None]]] = []
    for number, device in enumerate(machine.device):
        elsewhere = device.speed_elsewhere()
        speed = SpeedFeed(machine, device, *elsewhere) if elsewhere else None
        works += [partial(speed.run, connections)] if speed else []
        works.append(partial(_read, machine, number, speed, connections, rounds, witness))
    try:
        await together(*(kept_up(machine.id, work) for work in works))
    finally:
        rounds.flush()
        for held in pace.rest():
            publish(held)


async def _read(
    machine: Machine,
    number: int,
    speed: SpeedFeed | None,
    connections: Connections,
    rounds: Rounds,
    witness: Witness | None,
) -> None:
    device = machine.device[number]
    decoder, notices = Decoder(machine, device), _Notices(machine.id)
    # The other transports keep `every_s` themselves.
    thinned = device.target.protocol in ("mqtt", "audio")
    thinning = _Thinning((device.every_s or 0) * thinned)
    async with aclosing(
        transports.messages(machine, device, decoder.mapping, connections)
    ) as found:
        async for message in found:
            if isinstance(message, Down):
                notices.down(message.why)
                rounds.excuse(number)
                continue
            now = datetime.now(UTC)
            sent = await speed.at(await _off_loop(message, decoder.time_of)) if speed else None
            decode = partial(decoder.decode, now=now, speed=sent)
            decoded = await _off_loop(message, decode, heavy=decoder.sampled)
            notices.decoded(decoded)
            reading = decoded.reading
            if reading and thinning.passes(reading, sampled=bool(decoded.window)):
                rounds.add(number, reading)
                if witness and decoded.window:
                    # Two devices may sample at one instant, and a time is a waveform's identity.
                    at = reading.time + timedelta(microseconds=number)
                    sampled, block = decoded.window
                    dated = reading.model_copy(update={"time": at})
                    await asyncio.to_thread(witness, sampled, dated, block)


async def _off_loop(message: Message, work: Callable[[Message], T], *, heavy: bool = False) -> T:
    if heavy or message.heavy:
        return await asyncio.get_running_loop().run_in_executor(_measuring, work, message)
    return work(message)
