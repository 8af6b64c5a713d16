"""The agent of a whole plant's devices: one spool, and one connection to the service's broker."""

import asyncio
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import aiomqtt

from heavyspot.reading import Reading
from heavyspot.topics import machine_of, topic
from heavyspot_edge.address import BrokerAddress
from heavyspot_edge.agent import Outcome
from heavyspot_edge.delivery import (
    IN_FLIGHT,
    RECEIPT_S,
    Delivery,
    keep_talking,
    publish,
    receipt_of,
    together,
)
from heavyspot_edge.devices.plant import PlantDevices
from heavyspot_edge.devices.plant_spool import Entry, PlantSpool
from heavyspot_edge.reporting.waveforms import WaveformSender

_COMMIT_S = 0.2
_BACKLOG_IN_FLIGHT = 400  # of all machines; with the live ones, still under a broker's queue
# A machine that the service does not know must not use up the others' share.
_UNANSWERED_IN_FLIGHT = 2
_AT_ONCE = 50
# Each broker or name that does not answer holds a thread for some seconds.
_WAITING_THREADS = 256
_OPEN_FILES = 16_384


def allow_many_connections() -> None:
    """Lift the usual limit of 1,024 open files, as far as the system lets a process."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        most = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _OPEN_FILES)
        with suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, most), hard))


class PlantAgent:
    """A reading is committed to the spool before it is sent, and leaves it on its receipt."""

    def __init__(
        self,
        devices: PlantDevices,
        broker: BrokerAddress,
        spool: PlantSpool,
        waveforms: WaveformSender | None = None,
    ) -> None:
        self._waveforms = waveforms or WaveformSender()
        self._devices, self._broker, self._spool = devices, broker, spool
        self._deliveries = {name: Delivery(spool.of(name)) for name in spool.counts}
        self._added: list[Entry] = []
        self._released: list[tuple[str, int]] = []
        self._committed = asyncio.Event()
        self._disk = asyncio.Lock()  # so that the loop never waits for the disk
        self._measured = self._turn = 0
        self._connected = False

    @property
    def outcome(self) -> Outcome:
        """What has been done so far."""
        return Outcome(self._measured, self._spool.counts.total(), self._spool.dropped.total())

    async def run_until_signalled(self) -> None:
        """Run as a process's main task. Ctrl-C and SIGTERM end it in good order."""
        loop, signalled = asyncio.get_running_loop(), asyncio.Event()
        loop.set_default_executor(ThreadPoolExecutor(_WAITING_THREADS))
        for number in (signal.SIGINT, signal.SIGTERM):
            try:
                loop.add_signal_handler(number, signalled.set)
            except NotImplementedError:  # Windows
                signal.signal(number, lambda *_: loop.call_soon_threadsafe(signalled.set))

        async def wait() -> None:
            await signalled.wait()

        await together(self.run(), wait())

    async def run(self) -> None:
        """Read and publish until cancelled."""
        try:
            await together(
                self._devices.run(self._add, self._waveforms.offer),
                self._waveforms.run(self._broker),
                self._commit(),
                keep_talking(self._broker, self._converse),
            )
        finally:
            self._spool.commit(self._added, self._released)

    def _add(self, reading: Reading) -> None:
        self._added.append(self._spool.entry(reading))
        self._measured += 1

    async def _commit(self) -> None:
        while True:
            await asyncio.sleep(_COMMIT_S)
            async with self._disk:
                added, released, self._added, self._released = self._added, self._released, [], []
                try:
                    if added or released:
                        await asyncio.to_thread(self._spool.commit, added, released)
                except asyncio.CancelledError:
                    self._added += added  # writing them twice does no harm
                    raise
                for name, time_us in released:
                    self._deliveries[name].confirm([time_us])
                for name, time_us, payload in added:
                    if name not in self._deliveries:
                        self._deliveries[name] = Delivery(self._spool.of(name))
                    if self._connected:
                        self._deliveries[name].live.append((time_us, payload))
            self._committed.set()

    async def _converse(self, client: aiomqtt.Client) -> None:
        self._connected = True
        try:
            await together(self._send(client), self._take_receipts(client))
        finally:
            self._connected = False

    async def _take_receipts(self, client: aiomqtt.Client) -> None:
        async for message in client.messages:
            name = machine_of(message.topic.value)
            if name in self._deliveries and (receipt := receipt_of(message.payload)):
                if receipt.wanted:
                    self._devices.wanted[name].set()
                self._waveforms.answered(name)
                self._released += [(name, time_us) for time_us in receipt.stored_us]

    async def _send(self, client: aiomqtt.Client) -> None:
        subscribed: set[str] = set()
        while True:
            await self._committed.wait()
            self._committed.clear()
            new = [name for name in self._deliveries if name not in subscribed]
            for at in range(0, len(new), _AT_ONCE):
                names = new[at : at + _AT_ONCE]
                await client.subscribe([(topic(name, "receipt"), 0) for name in names])
            subscribed.update(new)
            async with self._disk:
                due = [(name, one) for name in new for one in self._deliveries[name].restart()]
                due += self._due([name for name in self._deliveries if name in subscribed])
            await publish(client, due)

    def _due(self, names: list[str]) -> list[tuple[str, bytes]]:
        """Return all live readings, and of the backlog a share that goes round the machines."""
        due: list[tuple[str, bytes]] = []
        room = _BACKLOG_IN_FLIGHT - sum(one.backlog_under_way for one in self._deliveries.values())
        now, self._turn = time.monotonic(), (self._turn + 1) % max(1, len(names))
        for name in (*names[self._turn :], *names[: self._turn]):
            delivery = self._deliveries[name]
            before = delivery.backlog_under_way
            answered = now - delivery.heard_at < RECEIPT_S
            most = min(IN_FLIGHT if answered else _UNANSWERED_IN_FLIGHT, before + room)
            while payloads := delivery.due(room=most - delivery.backlog_under_way):
                due += [(name, payload) for payload in payloads]
            room -= delivery.backlog_under_way - before
        return due
