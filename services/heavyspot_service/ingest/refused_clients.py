"""Clients that the embedded broker turns away. It tells only its log, so that is where we look."""

import logging
import os
import re
from collections import OrderedDict
from datetime import datetime, timedelta
from pathlib import Path

from pydantic import BaseModel

from heavyspot_service import clock

KEPT_CLIENTS = 100
_SHOWN_FOR = timedelta(days=1)
_SHOWN_LETTERS = 100
_MOST_BYTES = 1_000_000  # at one look; a client that hammers must not keep the service busy

_OR_ANOTHER = "If it can't be changed, run Mosquitto, and join that with --broker."
_USE_3_1_1 = f"Set it to MQTT 3.1.1, which some programs call version 4. {_OR_ANOTHER}"
_OWN_TOPICS = "Log in with the id of the machine in the topic, or as one of access.plant_agents."
# How nats-server's message begins; what that means; and the remedy.
_CAUSES = (
    ("unacceptable protocol version of 5", "It speaks MQTT 5.", _USE_3_1_1),
    ("older protocol|unacceptable protocol version", "It speaks MQTT 3.1.", _USE_3_1_1),
    (
        "invalid character in client ID",
        "Its client id has a dot, a blank, * or >.",
        f"Give it an id without these, such as plc-line1. {_OR_ANOTHER}",
    ),
    (
        "when client ID is empty",
        "It has no client id, but asks for a lasting session.",
        "Give it a client id, or switch on its clean session.",
    ),
    (
        "(invalid topic .*)?character not supported for MQTT topics",
        "Its topic has a blank.",
        f"Use a topic without blanks. {_OR_ANOTHER}",
    ),
    (
        "MQTT clients over websocket",
        "It connects by WebSocket.",
        f"Set it to plain MQTT over TCP. {_OR_ANOTHER}",
    ),
    (
        "invalid fixed header flags 6 for packet type 10",  # TLS's first byte, read as MQTT
        "It uses TLS, and the broker has none.",
        "Switch its TLS off, or give the service a certificate under [tls].",
    ),
    (
        "TLS handshake error: ((local|remote) error: )?tls: ",  # one without TLS is not logged
        "Its TLS handshake failed.",
        "Have it trust the service's certificate, and use TLS 1.2 or newer.",
    ),
    (
        "authentication error",
        "Its user name or password is wrong.",
        "Log in with a name and password from [access] in the settings file.",
    ),
    ("Publish Violation", "It publishes to a topic that its login may not use.", _OWN_TOPICS),
    (
        "Subscription Violation",
        "It subscribes to a topic that its login may not read.",
        "Subscribe to its own machine's topics, or to assessments as one of access.readers.",
    ),
)
_LINE = re.compile(
    r"\[\d+\] \S+ \S+ \[ERR\] \[?(?P<host>\S+?)\]?:\d+ - mid:\d+ - "
    r'(?:"(?P<client_id>(?:[^"\\]|\\.)*)" - )?(?P<said>.*)'
)

log = logging.getLogger(__name__)


class RefusedClient(BaseModel):
    """One computer's tries that failed for one reason, with the client id of the last.

    The id is empty if the broker did not read that far.
    """

    host: str
    client_id: str
    reason: str
    remedy: str
    tries: int
    last: datetime


class RefusedClients:
    """Follows the broker's log from its present end. One thread reads, and any may ask."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file_id, self._read_bytes = 0, 0
        if path.exists():
            self._file_id, self._read_bytes = path.stat().st_ino, path.stat().st_size
        self._clients: OrderedDict[tuple[str, str], RefusedClient] = OrderedDict()

    def latest(self) -> list[RefusedClient]:
        """Return those of the last day, in an order that their next tries don't change."""
        since = clock.now() - _SHOWN_FOR
        return [one for _, one in sorted(self._clients.copy().items()) if one.last > since]

    def read(self) -> None:
        """Take in what the broker has logged since the last call."""
        for line in self._new_lines():
            if found := _LINE.match(line):
                self._note(found["host"], found["client_id"] or "", found["said"])

    def _new_lines(self) -> list[str]:
        """The file is open for a moment only, since Windows could not rotate it otherwise."""
        try:
            with self._path.open("rb") as file:
                status = os.fstat(file.fileno())
                if status.st_ino != self._file_id or status.st_size < self._read_bytes:
                    self._file_id, self._read_bytes = status.st_ino, 0
                start = file.seek(max(self._read_bytes, status.st_size - _MOST_BYTES))
                lines, end, _unfinished = file.read(_MOST_BYTES).rpartition(b"\n")
        except FileNotFoundError:
            return []
        self._read_bytes = start + len(lines) + len(end)
        return [line.decode(errors="replace") for line in lines.splitlines()]

    def _note(self, host: str, client_id: str, said: str) -> None:
        cause = next((words for sign, *words in _CAUSES if re.match(sign, said)), None)
        if cause is None:
            return
        reason, remedy = cause
        # Not by client id, since many clients make up a new one for each try.
        key, client_id = (host, reason), client_id[:_SHOWN_LETTERS]
        before = self._clients.get(key)
        if before is None:
            who = f"{client_id!r} at {host}" if client_id else f"a client at {host}"
            log.warning("the broker refused %s. %s %s", who, reason, remedy)
        self._clients[key] = RefusedClient(
            host=host,
            client_id=client_id,
            reason=reason,
            remedy=remedy,
            tries=before.tries + 1 if before else 1,
            last=clock.now(),
        )
        self._clients.move_to_end(key)
        if len(self._clients) > KEPT_CLIENTS:
            self._clients.popitem(last=False)
