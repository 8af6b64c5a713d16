"""One module for each protocol. Each yields a device's messages for ever, and reconnects."""

import importlib
from collections.abc import AsyncGenerator, Mapping

from heavyspot.errors import InputError
from heavyspot.machine import Link, Machine, Value
from heavyspot_edge.devices.message import Down, Message
from heavyspot_edge.devices.transports.sharing import Connections, kept_up

__all__ = ["Connections", "Messages", "kept_up", "messages"]

Messages = AsyncGenerator[Message | Down, None]
_EXTRAS = {"opcua": ("OPC UA", "asyncua"), "audio": ("A sound card", "sounddevice")}


def messages(
    machine: Machine, link: Link, mapping: Mapping[str, Value], connections: Connections
) -> Messages:
    """Return the messages that hold these values. InputError means that trying again is no use."""
    protocol = link.target.protocol
    if protocol in _EXTRAS:
        _require(protocol, *_EXTRAS[protocol])
    module = importlib.import_module(f"{__name__}.{protocol}")
    wanted = dict(mapping)
    for key, value in mapping.items():
        wanted |= {f"{key}.{at}": factor for at, factor in enumerate(value.factors) if factor}
    found: Messages = module.messages(machine, link, wanted, connections)
    return found


def _require(extra: str, what: str, library: str) -> None:
    try:
        importlib.import_module(library)
    except ImportError:
        raise InputError(f"{what} needs an extra: pip install 'heavyspot[{extra}]'") from None
    except OSError:
        raise InputError(f"{what} needs PortAudio: apt install libportaudio2") from None
