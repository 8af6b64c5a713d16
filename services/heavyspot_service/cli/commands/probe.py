"""heavyspot probe"""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from heavyspot.errors import InputError
from heavyspot_service.cli.output import JsonFlag, print_json, print_table, say

if TYPE_CHECKING:
    from heavyspot.machine import Machine
    from heavyspot.reading import ChannelReading, Reading
    from heavyspot_edge.devices.message import Message
    from heavyspot_edge.devices.probe import Probe

_SHOWN_ITEMS, _SHOWN_KEYS, _SHOWN_DEPTH, _SHOWN_LETTERS = 6, 60, 10, 700


def register(app: typer.Typer) -> None:
    app.command()(probe)


def probe(
    machine_file: Annotated[
        Path | None, typer.Argument(metavar="MACHINE.toml", help="A file with a [device].")
    ] = None,
    wait: Annotated[
        float, typer.Option(min=0.1, max=604_800, help="The seconds to wait for a message.")
    ] = 30,
    message: Annotated[
        Path | None, typer.Option(help="Decode an MQTT payload saved in this file instead.")
    ] = None,
    preset: Annotated[
        str | None, typer.Option(metavar="NAME", help="Print a preset, to copy and change it.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Show one message or poll of a device, raw and decoded, and what looks wrong.

    It exits with 1 if something does.
    """
    from heavyspot.basics.userfile import read_text
    from heavyspot.machine import load_machine, preset_file, preset_files

    if preset:
        say(read_text(preset_file(preset)).rstrip())
        return
    if machine_file is None:
        raise InputError(f"give a machine file, or --preset and one of {', '.join(preset_files())}")
    machine = load_machine(machine_file)
    if not machine.device:
        raise InputError(f"{machine_file}: has no [device]; add one with a url and a preset")
    from heavyspot_edge.delivery import run_loop
    from heavyspot_edge.devices import probe as probing

    saved = _saved(machine, message) if message else None
    found = run_loop(probing.probe(machine, wait_s=wait, saved=saved))
    if as_json:
        print_json({"devices": [_as_data(one) for one in found]})
    for one in () if as_json else found:
        _print(one)
    if any(one.problems for one in found):
        raise typer.Exit(1)


def _saved(machine: "Machine", path: Path) -> "Message":
    from heavyspot_edge.devices.transports.broker import MAX_MESSAGE_BYTES
    from heavyspot_edge.devices.transports.mqtt import MqttMessage

    if any(device.target.protocol != "mqtt" for device in machine.device):
        raise InputError("--message is for a device with an mqtt:// url")
    try:
        with path.open("rb") as file:
            return MqttMessage(path.name, file.read(MAX_MESSAGE_BYTES + 1))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _as_data(found: "Probe") -> dict[str, Any]:
    return {
        "url": found.url,
        "raw": _abridged(found.raw),
        "values": [dict(zip(("key", "where", "value"), row, strict=True)) for row in found.values],
        "reading": found.reading and json.loads(found.reading.to_json()),
        "problems": found.problems,
        "notes": found.notes,
    }


def _abridged(raw: Any, depth: int = 0) -> Any:
    """Return plain data that fits a screen."""
    if isinstance(raw, dict | list) and depth > _SHOWN_DEPTH:
        return "..."
    if isinstance(raw, dict):
        shown = list(raw.items())[: _SHOWN_ITEMS if len(raw) > _SHOWN_KEYS else None]
        more = {"...": f"{len(raw)} in all"} if len(shown) < len(raw) else {}
        return {key[:100]: _abridged(value, depth + 1) for key, value in shown} | more
    if isinstance(raw, list):
        more_items = [f"... {len(raw)} in all"] * (len(raw) > _SHOWN_ITEMS)
        return [_abridged(item, depth + 1) for item in raw[:_SHOWN_ITEMS]] + more_items
    if raw is None or (isinstance(raw, int | float) and abs(raw) < 1e300):
        return raw
    text = raw.hex() if isinstance(raw, bytes) else str(raw)
    return text[:_SHOWN_LETTERS] + "..." * (len(text) > _SHOWN_LETTERS)


def _print(found: "Probe") -> None:
    say(f"Device: {found.url}")
    if found.raw is not None:
        say(f"\nRaw:\n{json.dumps(_abridged(found.raw), indent=2)}")
    if found.values:
        say("\nDecoded:")
        print_table(("key", "where", "value"), found.values)
    if found.reading:
        say(f"\nThe reading, at {found.reading.time:%Y-%m-%d %H:%M:%S %Z}: {_speed(found.reading)}")
        for name, sent in found.reading.channels.items():
            say(f"  {name}: {_channel(sent)}")
    say("\nWhat looks wrong:" if found.problems else "\nNothing looks wrong.")
    for problem in found.problems:
        say(f"  - {problem}")
    for note in found.notes:
        say(note)


def _speed(reading: "Reading") -> str:
    if reading.stopped:
        return "the machine is stopped."
    if reading.speed_source == "nominal":
        return "it has no measured speed."
    return f"{reading.rpm:g} rpm, from the {reading.speed_source}."


def _channel(sent: "ChannelReading") -> str:
    if sent.quality:
        return f"flagged {', '.join(sent.quality)}, and left out"
    parts = [] if sent.overall is None else [f"overall {sent.overall:.4g} {sent.unit}"]
    if sent.x1:
        phase = "" if sent.x1.phase is None else f" at {sent.x1.phase:.0f}°"
        parts.append(f"1X {sent.x1.amp:.4g} {sent.unit}{phase}")
    if sent.broadband_g is not None:
        parts.append(f"broadband {sent.broadband_g:.4g} g rms")
    return ", ".join(parts) + " (its unit is assumed)" * sent.unit_assumed
