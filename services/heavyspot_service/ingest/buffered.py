"""An MQTT client that needs few system calls.

By itself, paho makes five for each message, and wakes the broker with each acknowledgement.
"""

import select
import ssl
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from paho.mqtt.client import Client

_CHUNK_BYTES = 256 * 1024


class BufferedClient(Client):
    """For a loop of one's own, which calls `flush` at each turn and `forget` before connecting."""

    _received, _taken, _unsent, _holding = b"", 0, b"", False

    def forget(self) -> None:
        """Drop what was left of the last connection."""
        self._received, self._taken, self._unsent = b"", 0, b""

    def readable(self, wait_s: float = 0) -> bool:
        """Say whether there is anything to read, and wait so long for it."""
        link = self.socket()
        return link is not None and bool(
            self._taken < len(self._received)
            or (isinstance(link, ssl.SSLSocket) and link.pending())
            or select.select([link], [], [], wait_s)[0]
        )

    @contextmanager
    def together(self) -> Iterator[None]:
        """Send all that the block sends in one piece."""
        self._holding = True
        try:
            yield
        finally:
            self._holding = False
        self.flush()

    def flush(self) -> None:
        """Send as much of what waits as the connection takes."""
        with suppress(BlockingIOError):
            while self._unsent:
                self._unsent = self._unsent[super()._sock_send(self._unsent) :]

    def _sock_recv(self, bufsize: int) -> bytes:
        if self._taken == len(self._received):
            self._received, self._taken = super()._sock_recv(_CHUNK_BYTES), 0
        piece = self._received[self._taken : self._taken + bufsize]
        self._taken += len(piece)
        return piece

    def _sock_send(self, buf: bytes | bytearray) -> int:
        if not (self._holding or self._unsent):
            return super()._sock_send(buf)
        self._unsent += buf
        return len(buf)
