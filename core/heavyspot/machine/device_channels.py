"""Joining a file's devices to its channels: a device brings its own, and the file adds to them."""

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from heavyspot.basics.userfile import describe, key_name
from heavyspot.machine.device import Device
from heavyspot.machine.presets import with_preset

MAX_DEVICES = 16


def with_devices(data: Mapping[str, Any], folder: Path | None) -> Mapping[str, Any]:
    """Return a machine's tables with its devices read, and their channels among its own."""
    keys = {key_name(key): key for key in data}
    written = data.get(keys.get("device", ""))
    declared = data.get(keys.get("channels", ""), {})
    if written in (None, (), []):
        return data
    if not isinstance(declared, Mapping):
        raise ValueError("channels: should be a table of keys and values")
    several = isinstance(written, list | tuple)
    tables = list(written) if several else [written]
    if len(tables) > MAX_DEVICES:
        raise ValueError(f"device: a machine has {MAX_DEVICES} devices at most")
    channels = {name: _lower_keys(channel) for name, channel in declared.items()}
    acquisition = _lower_keys(data.get(keys.get("acquisition", "")))
    tach = acquisition.get("tach") if isinstance(acquisition, dict) else None
    devices = [
        _device(table, f"device[{number}]" if several else "device", folder, channels, tach)
        for number, table in enumerate(tables, start=1)
    ]
    _add_channels(channels, devices)
    return {**data, keys["device"]: devices, keys.get("channels", "channels"): channels}


def fed_channel(name: str, sources: Mapping[str, object]) -> str | None:
    """Return the channel whose source a device's channel is, or else the one of its name."""
    by_source = next((own for own, source in sources.items() if source == name), None)
    return by_source or (name if name in sources else None)


def _lower_keys(table: Any) -> Any:
    if not isinstance(table, Mapping):
        return table
    lowered = {key_name(key): value for key, value in table.items()}
    return lowered if len(lowered) == len(table) else dict(table)  # a key twice is refused later


def _device(
    table: Any, where: str, folder: Path | None, channels: Mapping[str, Any], tach: object
) -> Device:
    if isinstance(table, Device):
        return table
    if not isinstance(table, Mapping):
        raise ValueError(f"{where}: should be a table of keys and values")
    try:
        merged = with_preset(_lower_keys(table), folder)
        if "channels" not in merged and str(merged.get("url")).lower().startswith("audio:"):
            merged = _inputs(channels, tach) | merged
        return Device.model_validate(merged)
    except ValidationError as error:
        if [(one["loc"], one["type"]) for one in error.errors()] == [(("channels",), "missing")]:
            raise ValueError(
                f"{where}: name a preset, or say under [device.channels.NAME] where a value is"
            ) from None
        raise ValueError(f"{where}: {describe(error)}") from None
    except ValueError as error:
        raise ValueError(f"{where}: {error}") from None


def _inputs(channels: Mapping[str, Any], tach: object) -> dict[str, Any]:
    """A sound card's inputs are numbered like a recording's columns."""

    def number(source: object) -> int:
        return int(str(source)) if str(source).isdecimal() else 0

    if tach is not None and not number(tach):
        raise ValueError("acquisition.tach must be the number of the sound card's input")
    sources = _sources(channels) or {"a": 1}
    taken = {number(source) for source in (*sources.values(), tach)}
    free = (at for at in itertools.count(1) if at not in taken)
    inputs = {name: number(source) or next(free) for name, source in sources.items()}
    mapped = {"channels": {name: {"waveform": {"input": at}} for name, at in inputs.items()}}
    return mapped | ({"tach": {"input": number(tach)}} if tach else {})


def _sources(channels: Mapping[str, Any]) -> dict[str, object]:
    return {
        name: channel.get("source") if isinstance(channel, dict) else None
        for name, channel in channels.items()
    }


def _add_channels(channels: dict[str, Any], devices: Sequence[Device]) -> None:
    sources, fed = _sources(channels), set()
    for device in devices:
        for own, mapped in device.channels.items():
            full = device.channel_name(own)
            name = fed_channel(full, sources) or full
            if name in fed:
                raise ValueError(
                    f"device: two values feed the channel {name!r}; "
                    'give each device a name, like name = "de"'
                )
            fed.add(name)
            channel = channels.setdefault(name, {})
            if isinstance(channel, dict) and mapped.sample_unit:
                channel.setdefault("unit", mapped.sample_unit)
