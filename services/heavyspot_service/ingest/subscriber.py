"""The service's MQTT client: store first, acknowledge second, then send receipts."""

import logging
import socket
import threading
import time
from collections import defaultdict
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode
from sqlalchemy.exc import SQLAlchemyError

from heavyspot.topics import READINGS, Receipt, topic
from heavyspot_edge.address import BrokerAddress
from heavyspot_service import clock
from heavyspot_service.ingest.batches import Ingest
from heavyspot_service.ingest.buffered import BufferedClient
from heavyspot_service.store.database import cause
from heavyspot_service.store.readings import Arrival
from heavyspot_service.store.refused import Refusal

_BATCH_MESSAGES, _BATCH_BYTES = 1000, 16_000_000
_IDLE_S, _QUIET_S = 0.05, 0.5
_LONGEST_READ_S = 1.5
# A commit costs as much as twenty readings, so under a steady flow each one gathers for a moment.
_GATHER_S, _PAUSE_S, _FEW = 0.1, 0.02, 100
_RECONNECT_S, _STORE_AGAIN_S = (0.1, 5.0), 0.25

log = logging.getLogger(__name__)


class Subscriber:
    """One thread reads, stores and acknowledges, so the broker's window is the only queue."""

    def __init__(
        self,
        ingest: Ingest,
        broker: BrokerAddress,
        *,
        client_id: str,
        share_group: str | None = None,
    ) -> None:
        self._ingest, self._broker = ingest, broker
        self._filter = f"$share/{share_group}/{READINGS}" if share_group else READINGS
        self._batch: list[MQTTMessage] = []
        self._window, self._stored_s = 0, 0.0
        self._reported: str | None = None
        self._refusal: str | None = None
        self._wanted: set[str] = set()
        self.subscribed = threading.Event()
        self.problem: str | None = f"not yet connected to {broker}"
        # The session outlives us, so the broker queues readings while the service is down.
        self._client = BufferedClient(
            CallbackAPIVersion.VERSION2, client_id, clean_session=False, manual_ack=True
        )
        self._client.username_pw_set(broker.username, broker.password)
        if context := broker.tls_context():
            self._client.tls_set_context(context)
        self._client.on_connect = self._on_connect
        self._client.on_subscribe = self._on_subscribe
        self._client.on_message = lambda _client, _data, message: self._batch.append(message)

    def run(self, stop: threading.Event) -> None:
        """Take readings until told to stop. What is not acknowledged comes again."""
        pause_s = _RECONNECT_S[0]
        while not stop.is_set():
            try:
                self._connect()
                self._converse(stop)
            except OSError as error:
                self._report(self._refusal or f"{self._broker}: {error.strerror or error}")
            pause_s = (
                _RECONNECT_S[0] if self.subscribed.is_set() else min(2 * pause_s, _RECONNECT_S[1])
            )
            self.subscribed.clear()
            self._batch.clear()
            self._client.disconnect()
            stop.wait(pause_s)

    def ask_for_readings(self, machine_id: str) -> None:
        """Have a machine's agent send every reading for a while. Any thread may call this."""
        self._wanted.add(machine_id)

    def drain(self, stop: threading.Event) -> int:
        """In place of `run`: give up the subscription, and store what the session still holds.

        Return how many messages that was. Only a pass that finds none shows that all have come.
        """
        client, left, count = self._client, threading.Event(), 0

        def leave(*_: object) -> None:
            client.unsubscribe([self._filter, READINGS])

        client.on_connect = leave
        client.on_unsubscribe = lambda *_: left.set()
        self._connect()
        try:
            while not stop.is_set():
                had_left = left.is_set()
                count += (taken := self._turn(stop, wait_s=_QUIET_S))
                if had_left and not taken:
                    return count
            return 0
        finally:
            client.disconnect()

    def _connect(self) -> None:
        client = self._client
        clock.beat(next_in_s=client.connect_timeout + _RECONNECT_S[1])
        client.forget()
        client.connect(self._broker.host, self._broker.port, keepalive=30)
        link = client.socket()
        assert isinstance(link, socket.socket)
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _converse(self, stop: threading.Event) -> None:
        self._window, self._refusal = 0, None
        while not stop.is_set():
            self._turn(stop, wait_s=_IDLE_S)

    def _turn(self, stop: threading.Event, *, wait_s: float) -> int:
        """Take one batch, and return its size."""
        client = self._client
        clock.beat(next_in_s=wait_s)
        client.readable(wait_s)
        self._gather(stop)
        while self._wanted and self.subscribed.is_set():
            request = Receipt(stored_us=[], wanted=True).model_dump_json()
            client.publish(topic(self._wanted.pop(), "receipt"), request)
        client.flush()
        _check(client.loop_write() or client.loop_misc())
        if count := len(self._batch):
            self._take_batch(stop)
            _check(client.loop_write())
            self._window, self._stored_s = max(self._window, count), time.monotonic()
        return count

    def _gather(self, stop: threading.Event) -> None:
        """Read on while few have come and more keep coming, if the last commit was just now."""
        self._read_batch()
        # A backlog fills the broker's window, which may be as small as one message.
        count, enough = 0, min(_FEW, self._window)
        while count < len(self._batch) < enough and time.monotonic() < self._stored_s + _GATHER_S:
            count = len(self._batch)
            stop.wait(_PAUSE_S)
            self._read_batch()

    def _read_batch(self) -> None:
        size_bytes, until_s = 0, time.monotonic() + _LONGEST_READ_S
        while (
            len(self._batch) < _BATCH_MESSAGES
            and size_bytes < _BATCH_BYTES
            and self._client.readable()
        ):
            count = len(self._batch)
            _check(self._client.loop_read())
            size_bytes += sum(len(message.payload) for message in self._batch[count:])
            if time.monotonic() > until_s:
                return

    def _take_batch(self, stop: threading.Event) -> None:
        messages, self._batch = self._batch, []
        checked = [
            self._ingest.check(_topic_of(message), bytes(message.payload)) for message in messages
        ]
        if not self._store(checked, stop):
            return
        asked: dict[str, list[int]] = defaultdict(list)
        for item in checked:
            if isinstance(item, Arrival) and item.spool:
                asked[item.machine].append(item.trend_point.time_us)
        with self._client.together():
            for message in messages:
                self._client.ack(message.mid, message.qos)
            for machine_id, times_us in asked.items():
                receipt = Receipt(stored_us=times_us).model_dump_json(exclude_defaults=True)
                self._client.publish(topic(machine_id, "receipt"), receipt)

    def _store(self, checked: list[Arrival | Refusal], stop: threading.Event) -> bool:
        """Try until the store takes the batch, since what came at QoS 0 would not come again."""
        heartbeat = clock.own_heartbeat.get()
        while True:
            try:
                self._ingest.store(checked)
            except SQLAlchemyError as error:
                self._report(f"readings can't be stored: {cause(error)}")
                heartbeat.fail(cause(error))
                if stop.wait(_STORE_AGAIN_S):
                    return False
            else:
                heartbeat.succeed()
                self.problem = self._reported = None
                return True

    def _on_connect(
        self, client: Client, _data: Any, _flags: Any, code: ReasonCode, _: Any
    ) -> None:
        if code.is_failure:
            self._refusal = f"{self._broker} refused the connection: {code}"
        else:
            client.subscribe(self._filter, qos=1)

    def _on_subscribe(
        self, _client: Client, _data: Any, _id: int, codes: list[ReasonCode], _: Any
    ) -> None:
        if codes[0].is_failure:
            self._report(f"{self._broker} refused the subscription to {self._filter}")
            return
        self.problem = self._reported = None
        self.subscribed.set()

    def _report(self, problem: str) -> None:
        if problem != self._reported:
            log.warning("%s; trying again", problem)
        self.problem = self._reported = problem


def _check(code: MQTTErrorCode) -> None:
    if code != MQTTErrorCode.MQTT_ERR_SUCCESS:
        raise ConnectionError("the connection was lost")


def _topic_of(message: MQTTMessage) -> str:
    try:
        return message.topic
    except UnicodeDecodeError:
        return "(not UTF-8)"
