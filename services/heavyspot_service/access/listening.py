"""Addresses that the service listens on."""

import errno
import ipaddress
import socket
from dataclasses import dataclass

from heavyspot.errors import InputError

LOOPBACK = "127.0.0.1"


def is_loopback(host: str) -> bool:
    """Return whether only this computer can reach an address."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


@dataclass(frozen=True)
class Endpoint:
    """A host and a port, and the flag that sets them. Port 0 is any free one."""

    host: str
    port: int
    flag: str

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def local_host(self) -> str:
        """The host by which this computer reaches it."""
        return {"0.0.0.0": LOOPBACK, "::": "::1"}.get(self.host, self.host)

    def require_guard(self, *, guarded: bool, by: str) -> None:
        """Raise InputError if other computers could connect, and nothing would stop them."""
        if not guarded and not is_loopback(self.host):
            raise InputError(
                f"{self.flag} {self} is open to other computers, so "
                f"it needs {by} in the --config file"
            )

    def bind(self) -> socket.socket:
        """Return a listening socket, or raise InputError that names the flag."""
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        try:
            return socket.create_server((self.host, self.port), family=family, backlog=512)
        except OSError as error:
            cause = "the port is in use" if error.errno == errno.EADDRINUSE else error.strerror
            raise InputError(
                f"can't listen on {self}: {cause}; choose another with {self.flag} HOST:PORT"
            ) from None


def parse_endpoint(text: str, *, flag: str) -> Endpoint:
    """Read HOST:PORT. Without a host it is this computer alone."""
    host, _, port = text.strip().rpartition(":")
    if (
        not (port.isascii() and port.isdecimal() and len(port) < 6 and int(port) < 65_536)
        or "/" in host
    ):
        raise InputError(f"{flag} must be HOST:PORT, like {LOOPBACK}:8470, not {text!r}")
    return Endpoint(host.strip("[]") or LOOPBACK, int(port), flag)
