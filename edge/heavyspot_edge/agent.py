"""The agent: readings go into the spool, out over MQTT, and are dropped on a receipt."""

import asyncio
import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import aiomqtt

from heavyspot.reading import Reading
from heavyspot.topics import topic
from heavyspot_edge.address import BrokerAddress
from heavyspot_edge.delivery import RECEIPT_S, Delivery, keep_talking, publish, receipt_of, together
from heavyspot_edge.reporting.waveforms import WaveformSender
from heavyspot_edge.spool import Spool

_LOOK_S = 0.25
_CONNECT_S = 2.0  # however short the wait for receipts, a broker gets time to answer


@dataclass(frozen=True)
class Outcome:
    """How a source ended. `waiting` readings have no receipt yet, and stay in the spool."""

    measured: int
    waiting: int
    dropped: int


class Agent:
    """Publishes one machine's readings. A source is read in its own thread, so it never waits.

    Once the source has ended, it waits `linger_s` for a broker, and as long for a receipt.
    """

    def __init__(
        self,
        machine_id: str,
        broker: BrokerAddress,
        spool: Spool,
        *,
        linger_s: float = RECEIPT_S,
        waveforms: WaveformSender | None = None,
    ) -> None:
        self._waveforms = waveforms
        self._id, self._broker, self._spool, self._linger_s = machine_id, broker, spool, linger_s
        self._delivery = Delivery(spool)
        self.wanted = threading.Event()  # set when the service asks for every reading
        self._wake = asyncio.Event()
        self._measured = 0
        self._source_done = self._closed = self._connected = False
        self._failure: Exception | None = None

    async def run(self, readings: Iterable[Reading]) -> Outcome:
        """Publish until the source ends and all is sent. A source's error is raised after that."""
        loop = asyncio.get_running_loop()
        threading.Thread(target=self._read, args=(readings, loop), daemon=True).start()
        beside = [self._waveforms.run(self._broker)] if self._waveforms else []
        try:
            await together(self._deliver(), self._miss_broker(), *beside)
        finally:
            self._closed = True
        if self._failure:
            raise self._failure
        return Outcome(self._measured, len(self._spool), self._spool.dropped)

    async def _deliver(self) -> None:
        await keep_talking(self._broker, self._converse, finished=self._has_nothing_to_send)
        if self._waveforms:
            await self._waveforms.finish()

    async def _miss_broker(self) -> None:
        """Return when the source has ended, and there has been no broker for too long since."""
        missed_s = 0.0
        while missed_s <= max(self._linger_s, _CONNECT_S):
            await asyncio.sleep(_LOOK_S)
            missed_s = missed_s + _LOOK_S if self._source_done and not self._connected else 0.0

    def _has_nothing_to_send(self) -> bool:
        return self._source_done and bool(self._failure or not len(self._spool))

    def _read(self, readings: Iterable[Reading], loop: asyncio.AbstractEventLoop) -> None:
        try:
            for reading in readings:
                if self._closed:
                    return
                self._delivery.live.append((reading.time_us, self._spool.add(reading)))
                self._measured += 1
                loop.call_soon_threadsafe(self._wake.set)
        except Exception as error:
            self._failure = error
        self._source_done = True
        with suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(self._wake.set)

    async def _converse(self, client: aiomqtt.Client) -> None:
        self._connected = True
        try:
            # A lost receipt costs one repeat, so it needs no acknowledgement of its own.
            await client.subscribe(topic(self._id, "receipt"), qos=0)
            await together(self._send(client), self._take_receipts(client))
        except aiomqtt.MqttError:
            self._connected = False
            raise

    async def _take_receipts(self, client: aiomqtt.Client) -> None:
        async for message in client.messages:
            if receipt := receipt_of(message.payload):
                if receipt.wanted:
                    self.wanted.set()
                self._spool.release(receipt.stored_us)
                self._delivery.confirm(receipt.stored_us)
                if self._waveforms:
                    self._waveforms.answered(self._id)
                self._wake.set()

    async def _send(self, client: aiomqtt.Client) -> None:
        delivery = self._delivery
        await publish(client, [(self._id, payload) for payload in delivery.restart()])
        sent_at = time.monotonic()
        while True:
            self._wake.clear()
            ended = self._source_done
            if due := delivery.due():
                await publish(client, [(self._id, payload) for payload in due])
                sent_at = sent_at if delivery.repeating else time.monotonic()
                continue
            quiet_s = time.monotonic() - max(sent_at, delivery.heard_at)
            given_up = not delivery.passing and quiet_s > self._linger_s
            if ended and (not len(self._spool) or given_up):
                return
            with suppress(TimeoutError):
                await asyncio.wait_for(self._wake.wait(), _LOOK_S)
