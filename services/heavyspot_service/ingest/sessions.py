"""Ending the broker's sessions that nobody comes back for, whose queues would fill the disk.

nats-server's own `consumer_inactive_threshold` won't do. It drops the queue and keeps the session,
and a client that does return then hears nothing ever again, even if it subscribes anew.
"""

import base64
import json
import socket
import time
from collections.abc import Iterator
from datetime import datetime
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from heavyspot_edge.address import BrokerAddress
from heavyspot_service import clock

_TIMEOUT_S = 10.0


def end_session(broker: BrokerAddress, client_id: str) -> None:
    """Have any broker forget a client's subscriptions and queue, by a clean start in its name."""
    client = Client(CallbackAPIVersion.VERSION2, client_id, clean_session=True)
    client.username_pw_set(broker.username, broker.password)
    if context := broker.tls_context():
        client.tls_set_context(context)
    clock.beat(next_in_s=client.connect_timeout + _TIMEOUT_S)
    client.connect(broker.host, broker.port)
    until_s = time.monotonic() + _TIMEOUT_S
    try:
        while not client.is_connected():
            if client.loop(0.1) or time.monotonic() > until_s:
                raise ConnectionError(f"{broker} did not let {client_id} in")
    finally:
        client.disconnect()


def abandoned_sessions(
    address: tuple[str, int], login: dict[str, str], *, before: datetime
) -> set[str]:
    """Return nats-server's absent clients for which a message has waited since before a time."""
    with socket.create_connection(address, _TIMEOUT_S) as link:
        api = _JetStream(link, login)
        return {
            client_id
            for queue in api.queues()
            if not queue.get("push_bound")
            and (since := api.waiting_since(queue))
            and since < before
            and (client_id := api.client_of(queue))
        }


class _JetStream:
    """Questions to the server's disk queue, in its own protocol: a line, and then the payload."""

    def __init__(self, link: socket.socket, login: dict[str, str]) -> None:
        self._link, self._lines = link, link.makefile("rb")
        hello = json.dumps({"verbose": False, **login})
        link.sendall(f"CONNECT {hello}\r\nSUB _INBOX.heavyspot 1\r\n".encode())

    def queues(self) -> Iterator[dict[str, Any]]:
        offset = 0
        while page := self._ask("CONSUMER.LIST.$MQTT_msgs", offset=offset).get("consumers"):
            yield from page
            offset += len(page)

    def waiting_since(self, queue: dict[str, Any]) -> datetime | None:
        oldest = self._ask(
            "STREAM.MSG.GET.$MQTT_msgs",
            seq=queue["ack_floor"]["stream_seq"] + 1,
            next_by_subj=queue["config"]["filter_subject"],
        ).get("message")
        if not oldest or not (queue["num_pending"] or queue["num_ack_pending"]):
            return None
        return max(map(datetime.fromisoformat, (oldest["time"], queue["created"])))

    def client_of(self, queue: dict[str, Any]) -> str | None:
        subject = f"$MQTT.sess.{queue['name'].partition('_')[0]}"
        record = self._ask("STREAM.MSG.GET.$MQTT_sess", last_by_subj=subject).get("message")
        return json.loads(base64.b64decode(record["data"]))["id"] if record else None

    def _ask(self, what: str, **request: object) -> dict[str, Any]:
        clock.beat(next_in_s=_TIMEOUT_S)
        body = json.dumps(request)
        self._link.sendall(
            f"PUB $JS.API.{what} _INBOX.heavyspot {len(body)}\r\n{body}\r\n".encode()
        )
        while not (line := self._lines.readline()).startswith(b"MSG "):
            if not line or line.startswith(b"-ERR"):
                raise ConnectionError(
                    f"the embedded broker did not answer: {line.decode().strip()}"
                )
            if line.startswith(b"PING"):
                self._link.sendall(b"PONG\r\n")
        answer: dict[str, Any] = json.loads(self._lines.read(int(line.split()[-1])))
        return answer
