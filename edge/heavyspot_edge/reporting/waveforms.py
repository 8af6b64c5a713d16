"""Which windows' samples are kept as evidence, and how they get to the service.

They have their own file and their own connection, and one goes only after the service has
answered a reading of its machine. So no reading ever waits behind a waveform.
"""

import asyncio
import logging
import math
import sqlite3
import threading
import time
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import aiomqtt
import numpy as np
from pydantic import ValidationError

from heavyspot.machine import Machine
from heavyspot.reading import Reading
from heavyspot.topics import WAVEFORM, WAVEFORM_REPLY, WaveformReply, machine_of, topic
from heavyspot.waveform import MAX_WAVEFORM_VALUES, Capture, Reason, Sensor, Waveform, pack, unpack
from heavyspot_edge.address import BrokerAddress
from heavyspot_edge.block import Block
from heavyspot_edge.delivery import RECEIPT_S, client_of, together

SHARP_RATIO = 1.5  # 3.5 dB: more than a steady machine's level moves from window to window
_PART_OF_LEVEL = 0.25  # a smaller 1X comes and goes with the noise
# A level that keeps jumping gets this many waveforms at once, and then one in ten minutes.
_BURST, _REFILL_S = 6, 600.0
_EARLY_SHARE = 0.95  # a sensor that wakes once an hour is a little early half of the time
WAITING_BYTES = 100_000_000
_TRIES, _LONGEST_REST_S = 2, 3600.0
_SEND_S, _FINISH_S, _LOOK_S = 120.0, 15.0, 0.05
_LEAST_CUT_BYTES, _CUT_FOR_S = 20_000, 86_400.0  # a bad link looks like a broker's limit
_RECONNECT_S = (0.2, 60.0)

log = logging.getLogger(__name__)


def waveform_of(machine: Machine, reading: Reading, block: Block, reason: Reason) -> Waveform:
    """Return a block in its channels' own units, as far as one message holds it."""
    sensors = {
        name: Sensor(unit=one.unit or "g", calibrated=one.calibrated and one.unit is not None)
        for name, one in machine.channels.items()
    }
    capture = Capture(
        machine=machine.id,
        time=reading.time,
        reason=reason,
        sample_rate_hz=block.sample_rate_hz,
        rpm=None if reading.speed_source == "nominal" else reading.rpm,
        state="stopped" if reading.stopped else reading.state,
        channels=sensors,
    )
    count = MAX_WAVEFORM_VALUES // (len(sensors) + (block.tach is not None))
    scales = np.array([[one.scale] for one in machine.channels.values()])
    tach = None if block.tach is None else np.array(block.tach[:count], float)
    return Waveform(capture, block.samples[:, :count] * scales, tach)


class Schedule:
    """Picks the windows of one set of sensors, by the readings' own times."""

    def __init__(self) -> None:
        self.asked = False
        self._sent: Reading | None = None
        self._allowance = float(_BURST)

    def reason(self, reading: Reading, *, every_s: float) -> Reason | None:
        """Return why this reading's waveform is to be sent, if it is."""
        sent = self._sent
        reason: Reason | None = None
        since_s = abs((reading.time - sent.time).total_seconds()) if sent else 0.0
        allowance = min(_BURST, self._allowance + since_s / _REFILL_S)
        if self.asked:
            reason = "asked"
        elif not every_s:
            return None
        elif sent is None:
            reason = "first"
        elif reading.steady and allowance >= 1 and _has_changed(sent, reading):
            reason, allowance = "change", allowance - 1
        elif reading.steady and since_s >= _EARLY_SHARE * every_s:
            reason = "schedule"
        if reason:
            self.asked, self._sent, self._allowance = False, reading, allowance
        return reason


def _has_changed(before: Reading, now: Reading) -> bool:
    if not before.steady:
        return True
    for name in before.channels.keys() & now.channels.keys():
        old, new = before.channels[name], now.channels[name]
        pairs = [(old.overall, new.overall), (old.broadband_g, new.broadband_g)]
        if old.x1 and new.x1:
            least = _PART_OF_LEVEL * (old.overall or 0)
            pairs.append((max(old.x1.amp, least), max(new.x1.amp, least)))
        sizes = (sorted((a, b)) for a, b in pairs if a is not None and b is not None)
        if old.quality != new.quality or any(high > SHARP_RATIO * low for low, high in sizes):
            return True
    return False


class _Waiting:
    """The waveforms that have no receipt. When it is full, the oldest scheduled ones go first."""

    def __init__(self, path: Path | None, max_bytes: int) -> None:
        self._max_bytes, self._lock = max_bytes, threading.Lock()
        try:
            self._store = self._opened(path or ":memory:")
        except sqlite3.Error as error:
            log.warning("%s: %s; waveforms wait in memory instead", path, error)
            self._store = self._opened(":memory:")
        rows = self._store.execute("SELECT machine, time_us, reason, length(payload) FROM waiting")
        self._rows = {(name, time_us): (reason, size) for name, time_us, reason, size in rows}

    @staticmethod
    def _opened(path: Path | str) -> sqlite3.Connection:
        store = sqlite3.connect(path, isolation_level=None, check_same_thread=False, timeout=1)
        store.executescript(
            "PRAGMA auto_vacuum=FULL; PRAGMA journal_mode=WAL; PRAGMA synchronous=NORMAL;"
            "CREATE TABLE IF NOT EXISTS waiting"
            " (machine, time_us, reason, payload, PRIMARY KEY (machine, time_us))"
        )
        return store

    def add(self, name: str, time_us: int, reason: str, payload: bytes) -> None:
        with self._lock:
            row = (name, time_us, reason, payload)
            self._store.execute("INSERT OR REPLACE INTO waiting VALUES (?, ?, ?, ?)", row)
            rows = self._rows = {**self._rows, (name, time_us): (reason, len(payload))}
        over = sum(size for _, size in rows.values()) - self._max_bytes
        order = ("schedule", "change", "first", "asked")
        for key in sorted(rows, key=lambda key: (order.index(rows[key][0]), key[1])):
            if over <= 0:
                return
            over -= rows[key][1]
            self.remove(*key)

    def remove(self, name: str, time_us: int) -> None:
        with self._lock, suppress(sqlite3.Error):  # it is then sent once more after a restart
            self._rows = {key: row for key, row in self._rows.items() if key != (name, time_us)}
            self._store.execute(
                "DELETE FROM waiting WHERE machine=? AND time_us=?", (name, time_us)
            )

    def in_turn(self) -> list[tuple[str, int]]:
        """Return what someone waits for, and then the oldest first."""
        rows = self._rows
        return sorted(rows, key=lambda key: (rows[key][0] != "asked", key[1]))

    def payload(self, name: str, time_us: int) -> bytes | None:
        query = "SELECT payload FROM waiting WHERE machine=? AND time_us=?"
        with self._lock, suppress(sqlite3.Error):
            return next((row[0] for row in self._store.execute(query, (name, time_us))), None)
        return None

    def close(self) -> None:
        with self._lock:
            self._store.close()


@dataclass
class _Standing:
    """How the service answers one machine. A receipt for a reading earns `tries`."""

    tries: int = 0
    rest_s: float = RECEIPT_S
    not_before_s: float = 0.0


class WaveformSender:
    """Any thread may `offer` a window. `run` sends those that were picked, one at a time."""

    def __init__(self, path: Path | None = None, *, max_bytes: int = WAITING_BYTES) -> None:
        self._waiting = _Waiting(path, max_bytes)
        self._schedules: dict[str, dict[tuple[str, ...], Schedule]] = {}
        self._standings: dict[str, _Standing] = defaultdict(_Standing)
        self._stored: set[tuple[str, int]] = set()
        self._most_bytes, self._broken, self._cut_s = math.inf, 0, 0.0
        self._done_s, self._complained = time.monotonic(), False

    def offer(self, machine: Machine, reading: Reading, block: Block) -> None:
        """Keep a window if it is due. Whatever goes wrong here, the readings go on."""
        own = self._schedules.setdefault(machine.id, {})
        schedule = own.setdefault(tuple(machine.channels), Schedule())
        if reason := schedule.reason(reading, every_s=machine.acquisition.waveform_every_s):
            try:
                payload = pack(waveform_of(machine, reading, block, reason))
                self._waiting.add(machine.id, reading.time_us, reason, payload)
            except (sqlite3.Error, ValueError) as error:
                self._complain(f"{machine.id}: a waveform can't be kept: {error}")

    def answered(self, machine_id: str) -> None:
        """Note that the service has stored a reading of this machine."""
        standing = self._standings[machine_id]
        if not standing.tries and time.monotonic() >= standing.not_before_s:
            standing.tries = _TRIES

    async def run(self, broker: BrokerAddress) -> None:
        """Send until cancelled. An agent that has no samples never connects."""
        pause_s = _RECONNECT_S[0]
        while not (self._schedules or self._waiting.in_turn()):
            await asyncio.sleep(_LOOK_S)
        while True:
            began_s = time.monotonic()
            with suppress(aiomqtt.MqttError):  # the readings' connection reports it
                async with client_of(broker, "waveforms") as client:
                    await together(self._send(client), self._take_replies(client))
            lasted = time.monotonic() - began_s > _RECONNECT_S[1]
            pause_s = _RECONNECT_S[0] if lasted else min(1.5 * pause_s, _RECONNECT_S[1])
            await asyncio.sleep(pause_s)

    async def finish(self) -> None:
        """Wait for what `run` can still deliver. The rest goes at the next start."""
        self._done_s = time.monotonic()
        while self._next() and time.monotonic() - self._done_s < _FINISH_S:
            await asyncio.sleep(_LOOK_S)

    def close(self) -> None:
        """Close the file."""
        self._waiting.close()

    def _next(self) -> tuple[str, int] | None:
        return next((key for key in self._waiting.in_turn() if self._standings[key[0]].tries), None)

    async def _send(self, client: aiomqtt.Client) -> None:
        subscribed: set[str] = set()
        while True:
            key = self._next()
            for name in {*self._schedules.copy(), *(key or ())[:1]} - subscribed:
                await client.subscribe(topic(str(name), WAVEFORM_REPLY), qos=0)
                subscribed.add(str(name))
            if key:
                await self._deliver(client, *key)
            else:
                await asyncio.sleep(4 * _LOOK_S)

    async def _deliver(self, client: aiomqtt.Client, name: str, time_us: int) -> None:
        payload = await asyncio.to_thread(self._fitting, name, time_us)
        if payload:
            self._stored.clear()
            await self._publish(client, name, payload)
            until_s = time.monotonic() + RECEIPT_S
            while (name, time_us) not in self._stored:
                if time.monotonic() > until_s:
                    return self._unanswered(name)
                await asyncio.sleep(0.01)
        await asyncio.to_thread(self._waiting.remove, name, time_us)
        self._standings[name], self._done_s = _Standing(_TRIES), time.monotonic()
        return None

    async def _publish(self, client: aiomqtt.Client, name: str, payload: bytes) -> None:
        """A broker ends the connection of a message that is too large, and does not say why."""
        self._broken += 1
        await client.publish(topic(name, WAVEFORM), payload, qos=1, timeout=_SEND_S)
        self._broken = 0

    def _fitting(self, name: str, time_us: int) -> bytes | None:
        payload = self._waiting.payload(name, time_us)
        if time.monotonic() - self._cut_s > _CUT_FOR_S:
            self._most_bytes = math.inf
        if payload and self._broken >= _TRIES and len(payload) > _LEAST_CUT_BYTES:
            self._most_bytes, self._broken = min(self._most_bytes, len(payload)) / 2, 0
            self._cut_s = time.monotonic()
            log.warning("the broker takes no waveform this large; sending shorter ones")
        if payload and len(payload) > self._most_bytes:
            whole = unpack(payload)
            values = whole.samples.size + (0 if whole.tach is None else whole.tach.size)
            return pack(whole.within(int(values * self._most_bytes / len(payload))))
        return payload

    def _unanswered(self, name: str) -> None:
        standing = self._standings[name]
        standing.tries -= 1
        if not standing.tries:
            standing.rest_s = min(2 * standing.rest_s, _LONGEST_REST_S)
            standing.not_before_s = time.monotonic() + standing.rest_s
            self._complain(
                f"{name}: the service stores readings but no waveform; upgrade it, and let the "
                f"broker's access list pass the topics {WAVEFORM} and {WAVEFORM_REPLY}"
            )

    async def _take_replies(self, client: aiomqtt.Client) -> None:
        async for message in client.messages:
            name = machine_of(message.topic.value)
            with suppress(ValidationError):
                reply = WaveformReply.model_validate_json(message.payload)
                self._stored.update((name, time_us) for time_us in reply.stored_us)
                for schedule in [*self._schedules.get(name, {}).values()] if reply.wanted else ():
                    schedule.asked = True

    def _complain(self, why: str) -> None:
        if not self._complained:
            log.warning("%s", why)
        self._complained = True
