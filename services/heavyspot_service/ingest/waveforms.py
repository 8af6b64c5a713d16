"""The way in for waveforms, on a connection and a thread of its own.

Its session does not last, so no broker fills up with megabytes while the service is down.
An agent keeps each waveform until its receipt.
"""

import logging
import threading
from secrets import token_hex
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode
from sqlalchemy.exc import SQLAlchemyError

from heavyspot.errors import InputError
from heavyspot.topics import WAVEFORM, WAVEFORM_REPLY, WaveformReply, machine_of, topic
from heavyspot.waveform import MAX_WAVEFORM_BYTES, Waveform, unpack
from heavyspot_edge.address import BrokerAddress
from heavyspot_service import clock
from heavyspot_service.plant import Plant
from heavyspot_service.store.database import Database, cause
from heavyspot_service.store.readings import MAX_AHEAD_US
from heavyspot_service.store.refused import Refusal, add_refusals
from heavyspot_service.store.waveforms import add_waveform, onsets_of

_BEAT_S = 0.25

log = logging.getLogger(__name__)


class WaveformIngest:
    """Stores the agents' waveforms, and passes on users' requests for one."""

    def __init__(
        self,
        plant: Plant,
        database: Database,
        broker: BrokerAddress,
        *,
        budget_mb: float,
        share_group: str | None = None,
    ) -> None:
        self._plant, self._database, self._broker = plant, database, broker
        self._budget_bytes = 1e6 * budget_mb
        self._taking = threading.Lock()  # held by the client's thread while it has a message
        self._filter = f"$share/{share_group}/" * bool(share_group) + topic("+", WAVEFORM)
        self._client = Client(CallbackAPIVersion.VERSION2, f"heavyspot-waveforms-{token_hex(4)}")
        self._client.username_pw_set(broker.username, broker.password)
        if context := broker.tls_context():
            self._client.tls_set_context(context)
        self._client.reconnect_delay_set(1, 5)
        self._client.on_connect, self._client.on_message = self._on_connect, self._on_message

    def run(self, stop: threading.Event) -> None:
        """Take waveforms until the service stops."""
        self._client.connect_async(self._broker.host, self._broker.port, keepalive=30)
        self._client.loop_start()
        while not stop.wait(_BEAT_S):
            if self._taking.acquire(timeout=_BEAT_S):
                self._taking.release()
                clock.beat()
        self._client.disconnect()
        self._client.loop_stop()

    def ask(self, machine_id: str) -> bool:
        """Ask a machine's agent for its next window. Say whether the broker can be reached."""
        if connected := self._client.is_connected():
            self._reply(machine_id, WaveformReply(wanted=True))
        return connected

    def store(self, waveform: Waveform, payload: bytes) -> None:
        """Commit a waveform of a known machine."""
        with self._database.write() as connection:
            onsets_us = onsets_of(connection, waveform.capture.machine)
            add_waveform(
                connection, waveform, payload, budget_bytes=self._budget_bytes, onsets_us=onsets_us
            )

    def take(self, name: str, payload: bytes) -> int | None:
        """Store a message or its refusal. Return the time for a receipt, if it earns one."""
        try:
            waveform = unpack(payload)
        except InputError as error:
            kind = "oversized" if len(payload) > MAX_WAVEFORM_BYTES else "malformed"
            self._refuse(Refusal(name, kind, str(error), payload))
            return None
        capture = waveform.capture
        if capture.machine != machine_of(name):
            why = f"the waveform is of {capture.machine!r}, but came on another machine's topic"
            self._refuse(Refusal(name, "wrong-topic", why, payload))
            return None
        if capture.machine not in self._plant.machines:
            return None  # its readings are refused, and say so
        if capture.time_us > clock.now_us() + MAX_AHEAD_US:
            why = "the waveform is dated in the future; set the agent's clock"
            self._refuse(Refusal(name, "ahead", why, payload))
        else:
            self.store(waveform, payload)
        return capture.time_us

    def _refuse(self, refusal: Refusal) -> None:
        with self._database.write() as connection:
            add_refusals(connection, [refusal], now_us=clock.now_us())

    def _reply(self, machine_id: str, reply: WaveformReply) -> None:
        self._client.publish(topic(machine_id, WAVEFORM_REPLY), reply.model_dump_json())

    def _on_connect(self, client: Client, _d: Any, _f: Any, code: ReasonCode, _: Any) -> None:
        if not code.is_failure:
            client.subscribe(self._filter, qos=0)

    def _on_message(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        try:
            with self._taking:
                time_us = self.take(message.topic, bytes(message.payload))
            if time_us is not None:
                self._reply(machine_of(message.topic), WaveformReply(stored_us=[time_us]))
        except SQLAlchemyError as error:
            log.warning("a waveform can't be stored: %s; its agent keeps it", cause(error))
        except Exception:  # it would end the client's thread
            log.exception("a waveform could not be taken in; the others go on")
