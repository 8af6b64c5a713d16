"""A new machine's first file: from a template, a device's preset, or a reading."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import Any

import tomlkit
from pydantic_core import from_json

from heavyspot.basics.units import sample_unit_name
from heavyspot.basics.userfile import key_name, read_text, read_toml, suggest
from heavyspot.errors import InputError
from heavyspot.machine import preset_files

# A template says how a machine is built, and holds no figure of it: a limit would rest on that.
TEMPLATES = {
    "direct-fan": "Direct-driven fan",
    "belt-fan": "Belt-driven fan",
    "overhung-fan": "Overhung fan",
    "pump": "Pump",
    "motor": "Motor",
}


@dataclass(frozen=True)
class Preset:
    """`asks` are the keys that only the user can know, and `polled` says that it is Modbus."""

    name: str
    about: str
    unconfirmed: tuple[str, ...]
    asks: tuple[str, ...]
    polled: bool


def from_template(name: str) -> bytes:
    """Return a template, which still lacks its speed."""
    if name not in TEMPLATES:
        raise InputError(f"template: there is none named {name!r}; {suggest(name, TEMPLATES)}")
    return (Path(__file__).with_name("templates") / f"{name}.toml").read_bytes()


def from_preset(name: str) -> bytes:
    """Return a file that still lacks its speed and the device's address."""
    device = tomlkit.dumps({"device": {"preset": name}})
    return f'# The preset brings the channels.\nrpm = "?"\n\n{device}'.encode()


def presets_of(plant: Path) -> list[Preset]:
    """Return the presets that can be read, with what their opening remarks say."""
    presets = []
    for name, path in preset_files(plant).items():
        with suppress(InputError, KeyError, AttributeError, TypeError):
            tables = {key_name(key): value for key, value in read_toml(path).items()}
            remarks = takewhile(lambda line: line.startswith("#"), read_text(path).split("\n"))
            device = tables["device"]
            presets.append(
                Preset(
                    name,
                    " ".join(line.lstrip("# ") for line in remarks),
                    tuple(device.get("unconfirmed", ())),
                    tuple(key for key, value in device.items() if value == "?"),
                    polled="'address'" in repr(device),
                )
            )
    return presets


def sent_facts(payload: bytes) -> tuple[float | None, dict[str, dict[str, Any]]]:
    """Return the speed and the channels of a reading, or of as much of one as was kept."""
    rpm, channels = None, dict[str, dict[str, Any]]()
    with suppress(ValueError, AttributeError, KeyError, TypeError):
        sent = from_json(payload.removeprefix(b"\xef\xbb\xbf").rstrip(b"\0"), allow_partial=True)
        steady = sent.get("state", "steady") == "steady"
        rpm = round(sent["rpm"]) if steady and (sent.get("rpm") or 0) >= 1 else None
        for name, one in sent["channels"].items():
            channels[name] = {"unit": sample_unit_name(one["unit"].split()[0])}
            if one.get("unit_assumed"):
                channels[name] = {"calibrated": False}
    return rpm, channels


def from_reading(payload: bytes) -> bytes:
    """Return a file for the machine that sent this."""
    rpm, channels = sent_facts(payload)
    text = tomlkit.dumps({"rpm": rpm or "?", "channels": channels})
    return f"# Written from a reading that this machine sent.\n{text}".encode()
