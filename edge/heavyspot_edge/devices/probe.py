"""One message or poll of a device, raw and decoded, with what looks wrong."""

import asyncio
from collections.abc import Iterator, Mapping
from contextlib import aclosing, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from heavyspot.machine import TYPE_BYTES, WORD_ORDERS, Check, Device, Link, Machine, Value
from heavyspot.reading import Reading
from heavyspot_edge.devices import transports, values
from heavyspot_edge.devices.decoder import Decoded, Decoder
from heavyspot_edge.devices.feed import SpeedFeed
from heavyspot_edge.devices.message import AbsentError, Down, Message, UnusableError
from heavyspot_edge.devices.shaft_speed import SentSpeed
from heavyspot_edge.devices.transports import Connections
from heavyspot_edge.dsp.speed import SEARCH_SHARE

_SERIES = ("waveform", "tach", "peak_hz", "peak_amp")
_SHOWN_IN = {"speed": "rpm", "sample_rate": "Hz", "peak_hz": "Hz"}
_SHOWN_IN |= {"x1_phase": "deg", "x2_phase": "deg"}
_OLD_S, _AHEAD_S = 3600.0, 60.0
_USUAL_SIZES = (1e-4, 1e4)  # of any level, gap or temperature, in any usual unit
_SPEED_S = 5.0
# Manuals count from 1 behind a digit for the function: 45201 is address 5200 of function 3.
_PREFIXES = {40_001: 3, 30_001: 4}


@dataclass
class Probe:
    """What one device gave. A row of `values` is the key, its place, and its value in words."""

    url: str
    raw: Any = None
    values: list[tuple[str, str, str]] = field(default_factory=list)
    reading: Reading | None = None
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


async def probe(machine: Machine, *, wait_s: float, saved: Message | None = None) -> list[Probe]:
    """Wait for one message of each device, or decode a saved one."""
    connections = Connections()
    found = await asyncio.gather(
        *(_probe(machine, device, connections, wait_s, saved) for device in machine.device)
    )
    fed = {name for device in machine.device for name in machine.fed_by(device).values()}
    sent = ", ".join(one.channel_name(own) for one in machine.device for own in one.channels)
    found[0].problems += [
        f"channels.{name}: no device feeds it; set its source to one of {sent}"
        for name in machine.channels
        if name not in fed
    ]
    return found


async def _probe(
    machine: Machine, device: Device, connections: Connections, wait_s: float, saved: Message | None
) -> Probe:
    result = Probe(device.url or "", notes=[f"Unconfirmed: {one}" for one in device.unconfirmed])
    mapping = device.mapping()
    shown = {f"also_show.{name}": value for name, value in device.shown().items()}
    message = saved or await _first(machine, device, mapping | shown, connections, wait_s, result)
    if message is None:
        return result
    speed = None if saved else await _speed(machine, device, connections, result)
    retained, message.retained = message.retained, False
    now, decoder = datetime.now(UTC), Decoder(machine, device)
    own_time = decoder.time_of(message)
    decoded = decoder.decode(message, now=(saved and own_time) or now, speed=speed)
    result.raw, result.reading = message.raw(), decoded.reading
    result.values[:0] = _rows(message, mapping | shown, decoded)
    result.problems += _problems(machine, decoded)
    result.problems += _word_order(machine, message, mapping)
    result.problems += _addressing(mapping, decoded)
    if {"+", "#"} & set(device.topic or "") and not device.sender_id:
        result.notes.append(
            "The topic has a wildcard. If it takes in a second sensor, the agent flags both."
        )
    if own_time:
        ahead_s = (own_time - now).total_seconds()
        if ahead_s > _AHEAD_S:
            result.problems.append(f"time: it is {ahead_s:.0f} s ahead; set the device's clock")
        elif ahead_s < -_OLD_S:
            result.notes.append(
                "It is dated over an hour ago. If it is new, set the device's clock."
            )
    elif retained:
        result.notes.append(
            "The broker had kept it. It has no time, so the agent waits for the next."
        )
    return result


async def _first(
    machine: Machine,
    link: Link,
    mapping: Mapping[str, Value],
    connections: Connections,
    wait_s: float,
    result: Probe,
) -> Message | None:
    """Return the first message that is the device's own, or else the last one that came."""
    last = None
    with suppress(TimeoutError):
        async with (
            asyncio.timeout(wait_s),
            aclosing(transports.messages(machine, link, mapping, connections)) as found,
        ):
            async for message in found:
                if isinstance(message, Down):
                    result.problems.append(message.why)
                    return None
                last = message
                if not (isinstance(link, Device) and _is_worth_waiting(machine, link, message)):
                    break
    if last is None:
        heard = f" on {link.topic}" if link.topic else ""
        hint = "check the address, or wait for longer with --wait"
        if link.target.protocol == "sparkplug" and not link.rebirth:
            hint += "; rebirth = true asks the node for its values"
        result.problems.append(f"nothing came from {link.url}{heard} in {wait_s:g} s; {hint}")
    return last


def _is_worth_waiting(machine: Machine, device: Device, message: Message) -> bool:
    """Say whether a better one may follow: this is another sensor's, or a birth was asked for."""
    retained, message.retained = message.retained, False
    decoded = Decoder(machine, device).decode(message, now=datetime.now(UTC))
    message.retained = retained
    unborn = any(problem.flag == "no-birth" for problem in decoded.problems.values())
    return bool(decoded.skipped and not decoded.foreign) or (unborn and device.rebirth)


async def _speed(
    machine: Machine, device: Device, connections: Connections, result: Probe
) -> SentSpeed | None:
    if (elsewhere := device.speed_elsewhere()) is None:
        return None
    feed = SpeedFeed(machine, device, *elsewhere)
    mapping = {"speed": feed.value}
    message = await _first(machine, feed.link, mapping, connections, _SPEED_S, result)
    if message is None:
        return None
    message.retained = False
    feed.take(message)
    where = f"{feed.link.url}, {feed.value.where}"
    result.values.append(("speed", where, _in_words(message, "speed", feed.value, "rpm")))
    result.problems += _word_order(machine, message, mapping)
    return await feed.at(None)


def _rows(
    message: Message, mapping: Mapping[str, Value], decoded: Decoded
) -> Iterator[tuple[str, str, str]]:
    for key, value in mapping.items():
        unit = _SHOWN_IN.get(key.rpartition(".")[2], value.unit or "")
        matching = next((one for one in _alternatives(value) if _is_there(message, one)), None)
        if matching or key in decoded.problems:
            place = matching or value
            yield key, place.where, _in_words(message, key, place, unit)


def _alternatives(value: Value) -> list[Value]:
    return [value.model_copy(update={"path": (path,)}) for path in value.path] or [value]


def _is_there(message: Message, value: Value) -> bool:
    try:
        values.located(message, value)
    except UnusableError as problem:
        return not isinstance(problem, AbsentError)
    return True


def _in_words(message: Message, key: str, value: Value, unit: str) -> str:
    try:
        if key.endswith(_SERIES):
            series = values.series(message, value)
            span = f", from {series.min():.5g} to {series.max():.5g} {unit}" if len(series) else ""
            return f"{len(series)} values{span}"
        if key == "time":
            return values.time(message, value).isoformat()
        found = values.located(message, value)
        if isinstance(found, bool):
            return str(found).lower()
        if isinstance(found, str) and (key == "sender" or isinstance(value, Check)):
            return found[:60]
        raw, number = values.unscaled(message, value), values.number(message, value)
    except UnusableError:
        return "can't be used"
    return f"{number:.6g} {unit}".strip() + (f" (sent as {raw:.6g})" if raw != number else "")


def _problems(machine: Machine, decoded: Decoded) -> list[str]:
    keys_by_cause: dict[str, list[str]] = {}
    for key, problem in decoded.problems.items():
        keys_by_cause.setdefault(str(problem), []).append(key)
    found = [f"{', '.join(keys)}: {cause}" for cause, keys in keys_by_cause.items()]
    if decoded.skipped:
        found.append(f"the agent would pass over this message, because {decoded.skipped}")
    if (reading := decoded.reading) is None:
        return found
    explained = {problem.flag for problem in decoded.problems.values()}
    found += [
        f"channel {name} is flagged {', '.join(sent.quality)}"
        for name, sent in reading.channels.items()
        if set(sent.quality) - explained
    ]
    if reading.speed.tach_problem:
        found.append(f"speed: {reading.speed.tach_problem}")
    if reading.rpm and not _is_likely_rpm(machine, reading.rpm):
        found.append(
            f"speed: {reading.rpm:g} rpm is far from the file's {machine.rpm:g}; "
            "check its scale, or min_rpm and max_rpm"
        )
    return found


def _is_likely_rpm(machine: Machine, rpm: float) -> bool:
    lowest, highest = machine.min_rpm or machine.rpm, machine.max_rpm or machine.rpm
    return (1 - SEARCH_SHARE) * lowest <= rpm <= (1 + SEARCH_SHARE) * highest


def _word_order(machine: Machine, message: Message, mapping: Mapping[str, Value]) -> list[str]:
    """Try every order on the values of several bytes, and name one that makes more sense."""
    wide = {
        key: value
        for key, value in mapping.items()
        if TYPE_BYTES[value.type or "uint8"] > 2 and key != "time" and not key.endswith(_SERIES)
    }

    def tried(order: str | None) -> dict[str, float]:
        sensible = {}
        for key, value in wide.items():
            with suppress(UnusableError):
                swapped = value.model_copy(update={"word_order": order or value.word_order})
                number = values.number(message, swapped)
                if _makes_sense(machine, key, number):
                    sensible[key] = number
        return sensible

    own = tried(None)
    best = max(WORD_ORDERS, key=lambda order: len(tried(order)))
    if len(better := tried(best)) <= len(own):
        return []
    gains = [f"{key} = {number:.6g}" for key, number in better.items() if key not in own]
    return [f'the word order gives nonsense; word_order = "{best}" gives {", ".join(gains[:3])}']


def _makes_sense(machine: Machine, key: str, number: float) -> bool:
    if number == 0:
        return True
    if key == "speed":
        return _is_likely_rpm(machine, abs(number))
    if key.endswith("_phase"):
        return _USUAL_SIZES[0] < abs(number) <= 360
    signed = not key.startswith("channels.") or key.endswith(".status")
    return _USUAL_SIZES[0] < (abs(number) if signed else number) < _USUAL_SIZES[1]


def _addressing(mapping: Mapping[str, Value], decoded: Decoded) -> list[str]:
    refused = (
        mapping[key].address or 0
        for key, problem in decoded.problems.items()
        if key in mapping and "no such address" in str(problem)
    )
    if (address := next(refused, None)) is None:
        return []
    for first, function in _PREFIXES.items():
        if first <= address < first + 9999:
            return [
                f"a manual's register {address} is address = {address - first} "
                f"with function = {function}"
            ]
    return [
        "addresses count from 0, so a manual's may be one more; input registers are function = 4"
    ]
