"""How a device is reached."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Any, Literal
from urllib.parse import unquote, urlsplit

from pydantic import Field, StrictInt, field_validator, model_validator

from heavyspot.basics.userfile import AnyCase, Positive, Table
from heavyspot.machine.device_value import Text

Protocol = Literal["mqtt", "sparkplug", "modbus", "opcua", "audio"]

_SCHEMES: dict[str, tuple[Protocol, int]] = {
    "mqtt": ("mqtt", 1883),
    "mqtts": ("mqtt", 8883),
    "sparkplug": ("sparkplug", 1883),
    "sparkplugs": ("sparkplug", 8883),
    "modbus": ("modbus", 502),
    "modbus-rtu": ("modbus", 502),
    "opc.tcp": ("opcua", 4840),
}
_SERIAL_PORT = re.compile(r"(?i)modbus-rtu:(?://)?(/[^?]+|COM\d+)")
_FORMS = (
    "must look like modbus://HOST:502, modbus-rtu:/dev/ttyUSB0, opc.tcp://HOST:4840, "
    "mqtt://HOST:1883, sparkplug://HOST:1883/GROUP/NODE/DEVICE or audio:NAME"
)
_NO_SECRETS = (
    'a machine file holds no user name or password; write login = "gateway", and set '
    "HEAVYSPOT_DEVICE_GATEWAY_USER and HEAVYSPOT_DEVICE_GATEWAY_PASSWORD for the agent"
)
_TOPIC_FILTER = re.compile(r"(?:(?:\+|[^+#/\x00]*)/)*(?:[+#]|[^+#/\x00]*)")
_SPARKPLUG_NAME = re.compile(r"[^+#/\x00]+(/[^+#/\x00]+){1,2}")


@dataclass(frozen=True)
class Url:
    """A device's address. Without a `host`, `path` names a serial port or a sound card."""

    scheme: str
    protocol: Protocol
    host: str = ""
    port: int = 0
    path: str = ""


@lru_cache(maxsize=4096)
def parse_url(url: str) -> Url:
    """Read a device's address. An error never repeats it, in case it holds a password."""
    if url.lower().startswith("audio:"):
        return Url("audio", "audio", path=url[len("audio:") :].removeprefix("//"))
    if serial := _SERIAL_PORT.fullmatch(url):
        return Url("modbus-rtu", "modbus", path=serial[1])
    if "@" in url:
        raise ValueError(_NO_SECRETS)
    try:
        parts = urlsplit(url)
        protocol, usual_port = _SCHEMES[parts.scheme]
        host, port, path = parts.hostname, parts.port or usual_port, parts.path.strip("/")
    except (ValueError, KeyError):
        raise ValueError(_FORMS) from None
    if not host or parts.query or parts.fragment or (path and protocol in ("mqtt", "modbus")):
        raise ValueError(f"{_FORMS}; topic, unit_id and baud are keys of their own")
    return Url(parts.scheme, protocol, host, port, unquote(path))


class Link(Table):
    """An address, and how and how often it is read."""

    url: Text | None = None
    topic: Text | None = None
    login: Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]{1,64}$")] | None = None
    unit_id: Annotated[StrictInt, Field(ge=0, le=255)] = 1
    baud: Annotated[int, Field(ge=300, le=4_000_000)] = 19200
    parity: Annotated[Literal["none", "even", "odd"], AnyCase] = "none"
    stop_bits: Literal[1, 2] = 1
    timeout_s: Annotated[Positive, Field(ge=0.05, le=60)] = 1.0
    every_s: Annotated[Positive, Field(ge=0.05, le=604_800)] | None = None
    stale_after_s: Positive | None = None
    rebirth: bool = False

    @model_validator(mode="before")
    @classmethod
    def _no_secrets(cls, data: Any) -> Any:
        keys = {str(key).lower() for key in data} if isinstance(data, dict) else set()
        if keys & {"password", "user", "username", "user_name"}:
            raise ValueError(_NO_SECRETS)
        return data

    @field_validator("url")
    @classmethod
    def _known_url(cls, url: str) -> str:
        parse_url(url.strip())
        return url.strip()

    @property
    def target(self) -> Url:
        """The address, in its parts."""
        return parse_url(self.url or "")

    @property
    def sparkplug_name(self) -> str:
        """GROUP/NODE, or GROUP/NODE/DEVICE."""
        return self.topic or self.target.path

    def check_link(self) -> None:
        """Raise ValueError if the protocol needs more than is given."""
        if self.url is None:
            raise ValueError("url: is missing; add it")
        protocol = self.target.protocol
        if protocol == "mqtt" and self.topic is None:
            raise ValueError("topic: is missing; add the one on which the device publishes")
        if protocol == "mqtt" and not _TOPIC_FILTER.fullmatch(self.topic or ""):
            raise ValueError("topic: + stands for one whole level, and # only for the last")
        if protocol == "sparkplug" and not _SPARKPLUG_NAME.fullmatch(self.sparkplug_name):
            raise ValueError("url: must end in /GROUP/NODE, or in /GROUP/NODE/DEVICE")
