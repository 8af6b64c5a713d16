"""Each machine's assessment as a retained MQTT message, for SCADA."""

import logging
import threading
import time
from collections.abc import Sequence
from secrets import token_hex
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode
from sqlalchemy import Connection, select

from heavyspot.assessment import Assessment
from heavyspot.topics import topic
from heavyspot_edge.address import BrokerAddress
from heavyspot_service import clock
from heavyspot_service.assessor.worker import Assessor, Recorded
from heavyspot_service.plant import Plant
from heavyspot_service.store.database import Database
from heavyspot_service.store.schema import assessments

_TICK_S = 0.2
_PACED_A_TICK = 4  # of assessments whose verdict has not changed
_REST_S = 5.0  # between two of those for one machine

log = logging.getLogger(__name__)


class Retained:
    """A changed verdict goes out at once, and the others in turn, so the last always arrives."""

    def __init__(
        self,
        plant: Plant,
        database: Database,
        assessor: Assessor,
        broker: BrokerAddress,
        *,
        sharers: int = 1,
    ) -> None:
        """`sharers` is how many processes share the plant, and so the pace."""
        self._paced = max(1, _PACED_A_TICK // sharers)
        self._plant, self._database, self._assessor = plant, database, assessor
        self._lock = threading.Lock()
        self._newest: dict[str, tuple[int, Assessment]] = {}
        self._waiting: dict[str, None] = {}  # in the order of their turns
        self._sent: dict[str, tuple[str, float]] = {}
        self._connected = threading.Event()
        self._refusal: str | None = None
        self._broker = broker
        self._client = Client(CallbackAPIVersion.VERSION2, f"heavyspot-{token_hex(6)}")
        self._client.username_pw_set(broker.username, broker.password)
        if context := broker.tls_context():
            self._client.tls_set_context(context)
        self._client.reconnect_delay_set(1, 5)
        self._client.on_connect = self._on_connect

    def note(self, _: Connection, batch: Sequence[Recorded]) -> None:
        """Take in new assessments."""
        with self._lock:
            for one in batch:
                self._newest[one.machine.id] = (one.version, one.assessment)
                self._waiting[one.machine.id] = None

    def run(self, stop: threading.Event) -> None:
        """Publish until the service stops."""
        self._client.connect_async(self._broker.host, self._broker.port, keepalive=30)
        self._client.loop_start()
        try:
            while not stop.wait(_TICK_S):
                clock.beat()
                if self._client.is_connected():
                    self._publish_due()
        finally:
            self._client.disconnect()
            self._client.loop_stop()

    def _on_connect(self, _c: Client, _data: Any, _flags: Any, code: ReasonCode, _: Any) -> None:
        if not code.is_failure:
            self._connected.set()
        elif self._refusal != str(code):
            self._refusal = str(code)
            log.warning("assessments are not published: the broker refused: %s", code)

    def _publish_due(self) -> None:
        plant, now_s = self._plant.machines, time.monotonic()
        with self._lock:
            if self._connected.is_set():  # the broker may have forgotten them all
                self._connected.clear()
                self._waiting |= dict.fromkeys(plant)
            for name in (self._sent.keys() | self._waiting.keys()) - plant.keys():
                self._client.publish(topic(name, "assessment"), b"", qos=1, retain=True)
                for kept in (self._sent, self._newest, self._waiting):
                    kept.pop(name, None)
            for name in self._sent.keys() & self._assessor.elsewhere:
                del self._sent[name]  # should it come back, another has published since
                self._newest.pop(name, None)
            changed: list[str] = []
            paced: list[str] = []
            for name in self._waiting:
                verdict, sent_s = self._sent.get(name, (None, -_REST_S))
                if name in self._newest and self._newest[name][1].verdict != verdict:
                    changed.append(name)
                elif len(paced) < self._paced and now_s - sent_s >= _REST_S:
                    paced.append(name)
            due = {name: self._newest.get(name) for name in changed + paced}
            for name in due:
                del self._waiting[name]
        if due:
            self._publish(due, now_s)

    def _publish(self, due: dict[str, tuple[int, Assessment] | None], now_s: float) -> None:
        query = select(assessments.c.machine, assessments.c.version)
        with self._database.read() as connection:
            stored = dict(connection.execute(query.where(assessments.c.machine.in_(due))).all())
            for name, newest in due.items():
                clock.beat()
                assessment = newest and newest[1]
                # From before our start, or another worker has judged it since.
                if stored.get(name, -1) > (newest[0] if newest else -1):
                    assessment = self._current(connection, name)
                if assessment:
                    payload = assessment.model_dump_json()
                    self._client.publish(topic(name, "assessment"), payload, qos=1, retain=True)
                    self._sent[name] = (assessment.verdict, now_s)

    def _current(self, connection: Connection, name: str) -> Assessment | None:
        machine = self._plant.machines.get(name)
        try:
            judged = machine and self._assessor.current(connection, machine)
        except (ArithmeticError, LookupError, ValueError):
            return None  # the assessor reports it
        return judged.assessment if judged else None
